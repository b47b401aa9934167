"""Fixtures for all tests. `conftest.py` loads them."""

from contextlib import ExitStack

import pytest

from tests.support import brokers, postgres, xml
from tests.support.gateway import Gateway


@pytest.fixture
def start_gateway(tmp_path):
    """Starts a gateway in this process, with these settings and no tokens unless they say otherwise."""
    with ExitStack() as stack:
        yield lambda name="data", **settings: stack.enter_context(Gateway(tmp_path / name, **settings))


@pytest.fixture
def gateway(start_gateway):
    return start_gateway()


@pytest.fixture
def loaded(gateway):
    """A gateway that has `xml.journey()`."""
    gateway.push(xml.journey())
    return gateway


@pytest.fixture
def mosquitto(tmp_path):
    if brokers.MOSQUITTO is None:
        pytest.skip(brokers.needs_mosquitto.kwargs["reason"])
    with brokers.Mosquitto(tmp_path / "mosquitto") as broker:
        yield broker


@pytest.fixture(params=["embedded", "mosquitto"])
def on_each_broker(request):
    """Settings for `start_gateway`."""
    return {} if request.param == "embedded" else {"broker": request.getfixturevalue("mosquitto").url}


@pytest.fixture(scope="session")
def postgres_server():
    if postgres.INITDB is None:
        pytest.skip(postgres.NO_POSTGRES)
    with postgres.Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    """The URL of an empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/data/sfera.db"
    return request.getfixturevalue("postgres_server").new_database()


@pytest.fixture(params=xml.EDITIONS)
def edition(request):
    return request.param
