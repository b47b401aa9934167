"""Lists the names, commands, routes, topics and settings of the released program.

The lists are never edited. They are made again only if surface/ comes to describe more, and always in a
checkout of the release:

    make .venv/.dev
    PYTHONPATH=<this checkout>/tests .venv/bin/python -m promises.write_surface
"""

import json

from .release import demand_the_released_code
from .surface import commands, names, routes, settings, topics


def _laid_out(node, indent=""):
    """JSON with a line for each entry."""
    if not isinstance(node, dict) or not any(isinstance(each, dict) and each for each in node.values()):
        return json.dumps(node)
    inner = indent + "  "
    lines = ",\n".join(f"{inner}{json.dumps(name)}: {_laid_out(each, inner)}" for name, each in node.items())
    return f"{{\n{lines}\n{indent}}}"


def main():
    folder = demand_the_released_code()
    for part in (names, commands, routes, topics, settings):
        file = folder / f"{part.__name__.rpartition('.')[2]}.json"
        file.write_text(_laid_out(part.describe()) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
