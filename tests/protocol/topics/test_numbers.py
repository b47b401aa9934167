"""Running numbers as a spreadsheet writes them."""

import pytest

from sfera.protocol.identity import TrainKey
from sfera.protocol.topics.numbers import meant, misspelling
from sfera.protocol.topics.spellings import covers

WRITTEN = ["4711.0", "4711,0", "4711.000", "4711.", "4.711E+03", "4,711e3", "4.71100E+3", "4,711.00"]
AS_TEXT = [" 4711", "4711\xa0", "'4711", '="4711"', "\u20194711", "\ufeff4711", "4711\u200b"]


@pytest.mark.parametrize("text", WRITTEN + AS_TEXT)
def test_the_number_is_found_again(text):
    assert meant(text) == "4711" and "it stands for 4711" in misspelling(text)


@pytest.mark.parametrize(
    "text", ["4.71E+03", "5E+03", "4.7115E+03", "4,711", "4 711", "471.000", "#N/A", "#####", "nan"]
)
def test_one_that_may_be_several_is_not_guessed(text):
    assert meant(text) is None and "write it in full" in misspelling(text)


@pytest.mark.parametrize("text", ["4711", "004712", "1E05", "2e10", "4711.5", "ICE 7", "S1.0", "47/11", ""])
def test_any_other_stays_as_it_is(text):
    assert meant(text) == text and misspelling(text) is None


@pytest.mark.parametrize(
    ("level", "plain"),
    [
        ("004712.0_2027-03-02", "004712_2027-03-02"),
        ("2027-03-02_4711.0", "4711_2027-03-02"),
        ("4.711E~2B03_2027-03-02_2.0", "4711_2027-03-02_2"),
    ],
)
def test_a_topic_level_stands_for_the_plain_one(level, plain):
    assert TrainKey("9910", level).plain == ("9910", plain) and TrainKey("9910", plain).plain is None
    assert covers(level, plain) and covers(plain, level) and not covers(level, "1" + plain)
