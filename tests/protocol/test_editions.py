import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfera.protocol.editions import EDITIONS, edition_named, find_edition


@given(st.sampled_from(EDITIONS), st.text("0123456789", min_size=1))
def test_the_major_number_decides(edition, minor):
    for version in (edition.name, str(edition.major), f" {edition.major}.{minor} "):
        assert edition_named(version) is edition


@pytest.mark.parametrize("version", ["", "1.91", "5.00", "40", "4.x", "4.0.0", "v4", "4.\u0660", "9" * 5000])
def test_other_versions_have_no_edition(version):
    assert find_edition(version) is None
    with pytest.raises(ValueError, match=r"the editions are 2\.01, 3\.00, 4\.00"):
        edition_named(version)
