"""A journey may have a running number and a TAF/TAP identifier. Both lead to one train."""

from collections.abc import Sequence
from typing import Final

from sfera.gateway.model import Train
from sfera.gateway.versions import VersionConflict
from sfera.gateway.work import Work
from sfera.protocol.faults import Fault
from sfera.protocol.identity import TrainKey

# A second name has no timers of its own, and goes when its train does.
_NEVER: Final = 1e18


def train_named(work: Work, keys: Sequence[TrainKey]) -> Train:
    """The train of a JP with these names. Devices that waited under either become its devices."""
    known = {train.key: train for key in keys if (train := work.train(key))}
    with_journey = [train for train in known.values() if train.journeys]
    if len(with_journey) > 1:
        both = " and ".join(str(train.key) for train in with_journey)
        raise VersionConflict(Fault(f"the JP names two trains that each have a JP of their own: {both}"))
    train = with_journey[0] if with_journey else work.train_or_new(keys[0])
    for key in keys:
        if key == train.key or key in train.aliases:
            continue
        if other := known.get(key):
            train.sessions = other.sessions | train.sessions
            train.report = train.report or other.report
            work.unit.delete(key)
        train.aliases.append(key)
        work.unit.save(Train(key.company, key.train, work.now, same_as=train.key), _NEVER)
    return train
