"""Where the back office's work is done: a little in the gateway's own process, and much in a worker's."""

from collections.abc import Callable
from functools import partial
from typing import Final, Generic, TypeVar, cast

from sfera.archives.unpacking import JSON_OR_XML, unpack
from sfera.gateway.bulk.desk import Desk, FarDesk
from sfera.gateway.bulk.workers import USUAL_BYTES, Worker
from sfera.gateway.settings import Rules
from sfera.gateway.state import stored_plans
from sfera.plans.model import PLAN_KINDS
from sfera.protocol.faults import InvalidInput, TooLarge
from sfera.protocol.schemas.validation import Schemas

Q = TypeVar("Q")
T = TypeVar("T")

# Up to these sizes, no single call into a library keeps the interpreter from the trains for long.
_SMALL_BYTES: Final = 256_000
_FEW_PLANS: Final = 50
_FEW_ELEMENTS: Final = 1000
# The active one, the one before it, and the next.
LOADED_VERSIONS: Final = 3
_BYTES_OF_AN_ELEMENT: Final = 8000
# In seconds. The worker for plans has the track data loaded.
_PUSHES_LINGER: Final = 60.0
_PLANS_LINGER: Final = 3600.0


class Workshop(Generic[Q]):
    """The work and its result must be picklable. `body` is what it has to read."""

    def __init__(self, desk: Desk, queue: Q, make_queue: Callable[[Desk], Q]) -> None:
        self._desk, self._queue = desk, queue
        rules, schemas = desk.context.rules, desk.context.schemas
        # One each, so that a restriction does not wait for a day's journeys.
        self._pushes = Worker(partial(FarDesk, rules, schemas), desk, _PUSHES_LINGER)
        self._plans = Worker(partial(_far_queue, make_queue, rules, schemas), desk, _PLANS_LINGER)

    def close(self) -> None:
        self._pushes.close()
        self._plans.close()

    def on_profiles(self, work: Callable[[Desk], T], body: bytes) -> T:
        return cast("T", self._pushes.call(work)) if is_large(body) else work(self._desk)

    def on_plans(self, work: Callable[[Q], T], body: bytes = b"") -> T:
        is_heavy = self._is_much_stored() or is_large(body)
        return cast("T", self._plans.call(work)) if is_heavy else work(self._queue)

    def _is_much_stored(self) -> bool:
        with self._desk.view() as (view, _):
            versions = stored_plans.read_head(view).versions
            loaded = sorted(each.elements for each in versions)[-LOADED_VERSIONS:]
            self._plans.most_bytes = USUAL_BYTES + _BYTES_OF_AN_ELEMENT * sum(loaded)
            kinds = [*map(stored_plans.plans_of, PLAN_KINDS)]
            kinds += (stored_plans.waiting_for(each.name) for each in versions)
            return (
                any(each.elements > _FEW_ELEMENTS for each in versions)
                or view.count_records(kinds, _FEW_PLANS + 1) > _FEW_PLANS
            )


def _far_queue(make_queue: Callable[[Desk], Q], rules: Rules, schemas: Schemas) -> Q:
    return make_queue(FarDesk(rules, schemas))


def is_large(body: bytes) -> bool:
    """As it is, or once it is unpacked."""
    if len(body) > _SMALL_BYTES:
        return True
    try:
        unpack(body, JSON_OR_XML, _SMALL_BYTES)
    except InvalidInput as error:
        return isinstance(error, TooLarge)
    return False
