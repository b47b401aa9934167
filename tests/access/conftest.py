import pytest

from tests.access.undertaking import Undertaking


@pytest.fixture
def ru(tmp_path):
    return Undertaking(tmp_path)
