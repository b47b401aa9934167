from contextlib import ExitStack

import pytest

from tests.gateway.rig import Rig
from tests.support import xml


@pytest.fixture
def start_rig(tmp_path):
    with ExitStack() as stack:

        def start(database=None, **rules):
            rig = Rig(tmp_path / "data", database, **rules)
            stack.callback(rig.stop)
            return rig

        yield start


@pytest.fixture
def rig(start_rig):
    """It has `xml.journey()`."""
    rig = start_rig()
    rig.push(xml.journey())
    return rig


@pytest.fixture
def pair(start_rig, database):
    """Two gateways on PostgreSQL. On SQLite both are the same one."""
    first = start_rig(database)
    if not first.engine.store.shared:
        return first, first
    second = start_rig(database)
    second.link.published = first.link.published
    return first, second
