"""What devices of the other editions will not get of a push. It is only told, so it is worked out aside."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from sfera.gateway.state.library import translation_report
from sfera.protocol import xmlio
from sfera.protocol.editions import LATEST, Edition
from sfera.protocol.profiles import JP
from sfera.protocol.xmlio import Element

Json = dict[str, Any]


class Losses(NamedTuple):
    """Each in the order of the push."""

    of_profiles: Sequence[Json] = ()
    of_journeys: Sequence[Json] = ()

    def added_to(self, entries: Iterable[Json]) -> list[Json]:
        of_profiles, of_journeys, told = iter(self.of_profiles), iter(self.of_journeys), []
        for entry in entries:
            is_journey = entry["kind"] == "JP"
            lost = next(of_journeys if is_journey else of_profiles, {})
            is_told = entry["result"] == "stored" or (entry["result"] == "unchanged" and not is_journey)
            told.append(entry | lost if is_told else entry)
        return told


def losses_of(
    parts: Iterable[tuple[Iterable[Element], Edition]], pause: Callable[[], None] = lambda: None
) -> Losses:
    of_profiles, of_journeys = list[Json](), list[Json]()
    for elements, edition in parts:
        for element in elements:
            pause()
            # The gateway numbers JPs itself for editions that need an integer, so that is no loss.
            version = element.attrib.pop("JP_Version", None)
            (of_journeys if element.tag == JP else of_profiles).append(translation_report(element, edition))
            if version is not None:
                element.set("JP_Version", version)
    return Losses(of_profiles, of_journeys)


def losses_of_compiled(documents: Iterable[bytes]) -> Losses:
    return losses_of([(map(xmlio.parse, documents), LATEST)])
