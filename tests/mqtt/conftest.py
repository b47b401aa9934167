import pytest

from tests.mqtt.sites import EmbeddedSite, FrontDoorSite
from tests.support.brokers import needs_mosquitto


@pytest.fixture(params=[EmbeddedSite, pytest.param(FrontDoorSite, marks=needs_mosquitto)])
def door(request, tmp_path):
    """A site whose door asks for tokens, before each kind of broker."""
    with request.param(tmp_path) as site:
        yield site
