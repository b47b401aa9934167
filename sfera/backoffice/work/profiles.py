"""A push of profiles, from its body to its answer."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Final

from sfera.archives.wrappings import wrapping_of
from sfera.backoffice.work.answers import Answer, counted, encoded
from sfera.gateway.bulk import pushing
from sfera.gateway.bulk.desk import Desk, FarDesk
from sfera.gateway.profiles import push
from sfera.gateway.profiles.losses import Losses, losses_of
from sfera.gateway.profiles.pushed import PushOptions
from sfera.gateway.uploads import Upload
from sfera.protocol import xmlio
from sfera.protocol.editions import Edition
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.profiles import profiles_in
from sfera.protocol.xmlio import Element

_AUDITED_JOURNEYS: Final = 20
# A smaller document is not worth a second process, nor a larger one the memory of a second tree.
_SHARED_BYTES: Final = range(1_000_000, 8_000_000)

Parts = Sequence[tuple[Sequence[Element], Edition]]


def validate(body: bytes, edition: Edition | None, desk: Desk) -> Answer:
    schemas = desk.context.schemas
    return Answer(encoded(_upload(body, desk).xml_files(schemas, edition).as_json(schemas)))


def take_push(
    body: bytes, edition: Edition | None, options: PushOptions, receipt: str | None, desk: Desk
) -> Answer:
    files = _upload(body, desk).xml_files(desk.context.schemas, edition)
    parts = files.profiles()
    if options.pedantic and files.warnings:
        raise InvalidInput(files.warnings)
    losses = None
    if isinstance(desk, FarDesk) and len(body) in _SHARED_BYTES and wrapping_of(body) is None:
        losses = desk.aside(partial(_losses_in, body, parts[0][1], desk.context.rules.limits.depth))
    return store(desk, parts, options, receipt, files.warnings, losses)


def store(
    desk: Desk,
    parts: Parts,
    options: PushOptions,
    receipt: str | None,
    warnings: Sequence[Fault] = (),
    losses: Callable[[], Losses] | None = None,
) -> Answer:
    """`parts` has the profiles of each file, with its edition."""
    lost = Losses() if losses else losses_of(parts, desk.pause)
    result = pushing.store(
        desk, push.prepare(parts, desk.context.rules.company, desk.pause), options, receipt
    )
    entries = (losses() if losses else lost).added_to(result["profiles"])
    told = [*(each.as_json() for each in warnings), *result["warnings"]]
    counts = counted(entries)
    journeys = (
        f"{each['company']}/{each['train']} {each['version']}" for each in entries if each["kind"] == "JP"
    )
    audited = {
        "profiles": {" ".join(labels): count for labels, count in counts.items()},
        "journeys": list(islice(journeys, _AUDITED_JOURNEYS)),
    }
    return Answer(
        encoded({"edition": parts[0][1].name, "profiles": entries, "warnings": told}), counts, audited
    )


def _upload(body: bytes, desk: Desk) -> Upload:
    return Upload(body, desk.context.rules.limits, desk.pause)


def _losses_in(body: bytes, edition: Edition, depth: int) -> Losses:
    return losses_of([(list(profiles_in(xmlio.parse(body, max_depth=depth))), edition)])
