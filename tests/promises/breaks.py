"""What would break a program that was written against an earlier surface.

A surface is a tree of tables. A table is an entry, such as a class, a flag or a parameter; any other value
is a fact about its entry. Entries and facts must stay as they are, and more may come, except that:

- a list, such as `choices`, may grow;
- a limit may be loosened or dropped, but not tightened or added;
- `required` may be dropped, but not added, and a new entry beside old ones must not have it.
"""

import operator

LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
# For each limit, whether the second value allows all that the first does.
_LIMITS = {
    **dict.fromkeys(LOWER_BOUNDS, operator.ge),
    **dict.fromkeys(UPPER_BOUNDS, operator.le),
    "choices": lambda before, now: set(before) <= set(now),
    "pattern": operator.eq,
    "required": operator.eq,
}


def breaks(released, today, place=()):
    """One line for each break."""
    for name in released | today:
        before, now, here = released.get(name), today.get(name), (*place, name)
        if isinstance(before, dict) and isinstance(now, dict):
            yield from breaks(before, now, here)
        elif cause := _cause(name, before, now):
            yield f"{' > '.join(here)}: {cause}"


def _cause(name, before, now):
    if isinstance(before, dict):
        return "is gone"
    if isinstance(now, dict):
        return "is new and required" if now.get("required") is True else None
    if name in _LIMITS:
        holds = now is None or (before is not None and _LIMITS[name](before, now))
    elif isinstance(before, list):
        holds = set(before) <= set(now or ())
    else:
        holds = before is None or before == now
    return None if holds else f"was {_shown(before)}, is {_shown(now)}"


def _shown(fact):
    return "not set" if fact is None else fact
