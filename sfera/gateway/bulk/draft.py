"""A unit of work that is never committed: it shows what a change would do, away from the trains' thread."""

from collections.abc import Collection, Iterable
from typing import Any, Final, cast

from sfera.gateway.state.model import Document, Profile, Train
from sfera.gateway.state.storage import Unit, View
from sfera.gateway.state.transaction import Context, Transaction
from sfera.protocol.identity import TrainKey

_IN_A_QUERY: Final = 200


def draft_of(context: Context, view: View, now: float) -> Transaction:
    return Transaction(context, cast("Unit", _Draft(view)), now)


class _Draft:
    """It reads its own trains, profiles and documents, and forgets all else that is written."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._trains: dict[TrainKey, Train | None] = {}
        self._profiles: dict[str, list[Profile]] = {}
        self._documents: dict[str, Document] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._view, name)

    def hold(self, keys: Iterable[TrainKey]) -> None:
        missing = [key for key in set(keys) if key not in self._trains]
        for start in range(0, len(missing), _IN_A_QUERY):
            some = missing[start : start + _IN_A_QUERY]
            self._trains |= dict.fromkeys(some) | self._view.peek_all(some)

    def train(self, key: TrainKey) -> Train | None:
        if key not in self._trains:
            self.hold([key])
        return self._trains[key]

    def save(self, train: Train, _due_at: float) -> None:
        self._trains[train.key] = train

    def delete(self, key: TrainKey) -> None:
        self._trains[key] = None

    def document(self, document_id: str) -> Document | None:
        return self._documents.get(document_id) or self._view.document(document_id)

    def put_document(self, document: Document) -> None:
        self._documents[document.id] = document

    def profiles(self, names: Collection[str]) -> dict[str, list[Profile]]:
        missing = [name for name in names if name not in self._profiles]
        for start in range(0, len(missing), _IN_A_QUERY):
            self._profiles |= self._view.profiles(missing[start : start + _IN_A_QUERY])
        return {name: self._profiles[name] for name in names}

    def put_profile(self, profile: Profile, in_place_of: str | None = None) -> None:
        name = profile.ref.name
        self._profiles[name] = [
            *(each for each in self.profiles([name])[name] if each.ref != profile.ref),
            profile,
        ]

    def _forget(self, *_: object) -> None:
        pass

    add_exchange = add_to_feed = put_record = put_records = delete_record = retire_documents = _forget
