"""How soon a cab that comes out of a tunnel has the JP that it missed."""

import time
from collections.abc import Iterator

from benchmarks.rig import Rig, rig
from benchmarks.table import Row, spread
from tests.support import xml

_CABS = 30


def _wait(site: Rig, number: int, *, speaks: bool) -> float:
    """The JP is pushed just before the cab is back, which is when it has to wait the longest."""
    names = {"train": site.journey.train(number), "company": site.journey.company}
    site.gateway.connect(**names).close()
    site.gateway.push(site.journey.jp(number, 2))
    time.sleep(0.05)
    cab = site.gateway.device(**names)
    started = time.perf_counter()
    if speaks:
        cab.send(cab.message("Event", xml.report()))
    cab.take("JourneyProfile")
    return time.perf_counter() - started


def cabs() -> Iterator[Row]:
    for embedded, speaks, how in (
        (True, False, "behind the door, from its subscription"),
        (True, True, "behind the door, from its first message"),
        (False, True, "without a door, from its first message"),
    ):
        with rig(embedded=embedded) as site:
            site.store_journeys(_CABS)
            seconds = [_wait(site, number, speaks=speaks) for number in range(_CABS)]
        yield Row(f"A returning cab has its JP, {how}", spread(seconds), "2 s", max(seconds) <= 2)
