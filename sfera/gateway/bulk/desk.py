"""What the back office's work needs of the engine, whether it is done in its process or in a worker's."""

import gc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from operator import methodcaller
from typing import Any, Final, Protocol, TypeVar, cast

from sfera.gateway.bulk.workers import Worker, ask
from sfera.gateway.settings import Rules
from sfera.gateway.state.library import Cache, Library
from sfera.gateway.state.storage import StoreDown, View
from sfera.gateway.state.transaction import Context, Transaction
from sfera.protocol.schemas.validation import Schemas

T = TypeVar("T")

_CACHE_BYTES: Final = 32_000_000
_ASSISTANT_LINGERS: Final = 20.0


class Desk(Protocol):
    """A job must be picklable, and so must its result."""

    @property
    def context(self) -> Context: ...

    @property
    def clock(self) -> Callable[[], float]: ...

    def run(self, job: Callable[[Transaction], T]) -> T: ...

    def pause(self) -> None: ...

    def view(self) -> AbstractContextManager[tuple[View, Library]]: ...


class FarDesk:
    """In a worker. It has no connection to the database, and asks the gateway for all."""

    def __init__(self, rules: Rules, schemas: Schemas) -> None:
        _collect_seldom()
        self.context = Context(rules, schemas, Cache(_CACHE_BYTES))
        self._assistant = Worker(_collect_seldom, None, _ASSISTANT_LINGERS)
        self._errands = ThreadPoolExecutor(1)

    def clock(self) -> float:
        return float(ask(_clock))

    def run(self, job: Callable[[Transaction], T]) -> T:
        return cast("T", ask(_run, job))

    def pause(self) -> None:
        """The trains do not wait for this process."""

    @contextmanager
    def view(self) -> Iterator[tuple[View, Library]]:
        view = cast("View", _FarView())
        yield view, Library(view, self.context.cache, self.context.rules.company)

    def aside(self, errand: Callable[[], T]) -> Callable[[], T]:
        return self._errands.submit(self._see_to, errand).result

    def _see_to(self, errand: Callable[[], T]) -> T:
        try:
            return cast("T", self._assistant.call(_do, errand))
        except StoreDown:
            return errand()


def aside(desk: Desk, errand: Callable[[], T]) -> Callable[[], T]:
    """Gives the way to the result of a pure function. A worker has another process work it out."""
    return desk.aside(errand) if isinstance(desk, FarDesk) else errand


class _FarView:
    def __getattr__(self, name: str) -> Callable[..., Any]:
        return lambda *arguments, **named: ask(_read, methodcaller(name, *arguments, **named))


def _collect_seldom() -> None:
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


def _do(_state: None, errand: Callable[[], T]) -> T:
    return errand()


def _clock(engine: Desk) -> float:
    return engine.clock()


def _run(engine: Desk, job: Callable[[Transaction], T]) -> T:
    return engine.run(job)


def _read(engine: Desk, query: Callable[[View], T]) -> T:
    with engine.view() as (view, _):
        return query(view)
