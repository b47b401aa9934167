"""A token can name any topic level as its train, but only some are the name of one."""

import re
from datetime import date

from sfera.protocol.editions import LATEST
from sfera.protocol.identity import TrainKey, identification_xml


def misnaming(company: str, train: str) -> str | None:
    """Why no train can have this name, or None if one can."""
    if cause := TrainKey(company, train).ambiguity:
        return cause
    found = re.search("StartDate>([^<]+)<", identification_xml(TrainKey(company, train), LATEST) or "")
    if found is None:
        return f"no train is named {train} in a topic; the form is <number>_<YYYY-MM-DD>"
    try:
        date.fromisoformat(found[1])
    except ValueError:
        return f"no train is named {train}: {found[1]} is not a date; the form is <number>_<YYYY-MM-DD>"
    return None
