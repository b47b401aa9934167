"""The comparison of answers lets additions pass, and nothing else."""

import pytest

from tests.promises.losses import losses

FIRST, SECOND = {"cursor": 1}, {"cursor": 2}
BEFORE = {"aliases": ["a", "b"], "entries": [FIRST, SECOND], "jp": {"version": "2"}}


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        ({}, []),
        ({"new": 1, "jp": {"version": "2", "new": 1}}, []),
        ({"aliases": ["c", "b", "a"]}, []),
        ({"entries": [FIRST, {"cursor": 9}, SECOND | {"new": 1}]}, []),
        ({"jp": {}}, ["jp version is gone"]),
        ({"jp": {"version": "1"}}, ["jp version was '2' and is '1'"]),
        ({"jp": None}, ["jp was {'version': '2'} and is None"]),
        ({"aliases": ["a"]}, ["aliases[1] was 'b' and is 'a'"]),
        ({"entries": [FIRST]}, ["entries[1] is gone"]),
        ({"entries": [SECOND, FIRST]}, ["entries[1] is gone"]),
        ({"entries": [FIRST, {"cursor": 3}]}, ["entries[1] cursor was 2 and is 3"]),
    ],
)
def test_what_counts_as_a_loss(change, lost):
    assert list(losses(BEFORE, BEFORE | change)) == lost
