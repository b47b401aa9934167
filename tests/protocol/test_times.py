import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfera.protocol.times import format_time, parse_time


@given(st.datetimes())
def test_a_time_comes_back_as_it_was_written(moment):
    text = moment.isoformat(timespec="seconds") + "Z"
    assert format_time(parse_time(text)) == text


@pytest.mark.parametrize(
    "text",
    ["1970-01-02T00:00:00Z", " 1970-01-02T00:00:00 ", "1970-01-02T01:00:00+01:00", "1970-01-01T24:00:00.0Z"],
)
def test_the_spellings_of_one_moment(text):
    assert parse_time(text) == 86400


@pytest.mark.parametrize("text", [None, "", "soon", "2027-02-30T00:00:00Z", "10000-01-01T00:00:00Z"])
def test_what_is_not_a_time(text):
    assert parse_time(text) is None


def test_times_are_whole_seconds_within_the_calendar():
    assert format_time(1.9) == "1970-01-01T00:00:01Z"
    assert format_time(parse_time("0001-01-01T00:00:00+14:00")) == "0001-01-01T00:00:00Z"
    assert format_time(parse_time("9999-12-31T24:00:00Z")) == "9999-12-31T23:59:59Z"
