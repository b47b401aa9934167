"""What an answer of the released program had, and today's answer lacks."""


def losses(before, now, place=""):
    """Fields and items may be added. Records keep their order; plain values, such as aliases, need not."""
    if isinstance(before, dict) and isinstance(now, dict):
        for name, value in before.items():
            inside = f"{place} {name}".strip()
            yield from losses(value, now[name], inside) if name in now else [f"{inside} is gone"]
    elif isinstance(before, list) and isinstance(now, list):
        start = 0
        for index, item in enumerate(before):
            matches = (at for at in range(start, len(now)) if not any(losses(item, now[at])))
            if (found := next(matches, None)) is None:
                inside = f"{place}[{index}]"
                yield from losses(item, now[start], inside) if now[start:] else [f"{inside} is gone"]
            elif isinstance(item, dict):
                start = found + 1
    elif before != now:
        yield f"{place} was {before!r:.200} and is {now!r:.200}"
