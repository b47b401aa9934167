import pytest

from tests.access.cases import COMPANY, OTHER_TRAIN, TRAIN
from tests.support import xml
from tests.support.gateway import Gateway


@pytest.fixture
def secured(start_gateway):
    """A gateway that asks for tokens, and has `xml.journey()`."""
    gateway = start_gateway(no_auth=False)
    gateway.push(xml.journey())
    return gateway


@pytest.fixture(scope="module")
def two_undertakings(tmp_path_factory):
    """Asks for tokens. Two undertakings have trains of the same names, and each first train has reported."""
    with Gateway(tmp_path_factory.mktemp("two") / "data", no_auth=False) as gateway:
        gateway.devices = {}
        for company in COMPANY, "2185":
            for train in TRAIN, OTHER_TRAIN:
                gateway.push(xml.journey(company=company, train=train))
            token = gateway.token("train", company, TRAIN)
            device = gateway.devices[company] = gateway.connect(company=company, train=TRAIN, password=token)
            device.tell(xml.report(xml.position()))
            device.exchange(b"not XML")
        yield gateway
