"""What replay needs of the gateway's HTTP interface."""

from typing import Any, Protocol
from urllib.parse import quote

from sfera.protocol.identity import TrainKey


class Office(Protocol):
    def __call__(self, method: str, path: str, **options: Any) -> Any:
        """The JSON that the route answers. `options` are httpx's. Raises InvalidInput if it refuses."""


def train_path(train: TrainKey) -> str:
    return f"/v1/trains/{quote(train.company, safe='')}/{quote(train.train, safe='')}"
