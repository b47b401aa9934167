"""A compiled journey's profiles, and the versions that they get."""

import hashlib
from collections.abc import Iterator, Sequence
from datetime import tzinfo

from sfera.plans.compile import trains
from sfera.plans.compile.journey import Journey, marks_of, shown_runs
from sfera.plans.compile.journey_profile import (
    journey_content,
    journey_profile,
    timing_points,
    withdrawn_profile,
)
from sfera.plans.compile.markup import Profile
from sfera.plans.compile.records import Outcome, Records
from sfera.plans.compile.restrictions import Hit
from sfera.plans.compile.segment_profile import Segment, SegmentState
from sfera.plans.model import Plan
from sfera.plans.track.network import Way
from sfera.plans.track.routing import Tracks


def _characteristics(journey: Journey) -> dict[int, tuple[str, Profile]]:
    used = sorted({placed.unit for placed in marks_of(journey)})
    return {index: trains.characteristics(journey.units[index], index, journey.company) for index in used}


class Publisher:
    def __init__(self, tracks: Tracks, im: str, zone: tzinfo) -> None:
        self.tracks, self.im, self.local_time = tracks, im, trains.LocalTime(zone)
        self._segments: dict[str, Segment] = {}

    def segment(self, element: str, way: Way) -> Segment:
        track = self.tracks[element]
        if (sp_id := track.sp_id_for(way)) not in self._segments:
            self._segments[sp_id] = Segment(track.used(way), self.im, self.local_time.utc_offset)
        return self._segments[sp_id]

    def _offsets(self, journey: Journey) -> Iterator[tuple[Segment, list[int]]]:
        """Each SP that the JP refers to and the infrastructure has, with where it needs a timing point."""
        runs = {journey.runs[number].sp_id: journey.runs[number] for number in shown_runs(journey)}
        offsets: dict[str, list[int]] = {sp_id: [] for sp_id in runs}
        for placed in timing_points(journey):
            offsets[journey.runs[placed.run].sp_id].append(placed.offset)
        for sp_id, run in runs.items():
            if track := self.tracks.get(run.element):
                for way in track.ways:
                    if track.sp_id_for(way) == sp_id:
                        yield self.segment(run.element, way), offsets[sp_id]

    def profiles(self, journey: Journey, records: Records) -> Iterator[Profile]:
        for segment, offsets in self._offsets(journey):
            state = records.segment(segment.track.sp_id)
            if state and state.digest == segment.digest:
                yield segment.profile(state, state.minor_for(offsets))
        yield from (profile for _, profile in _characteristics(journey).values())

    def publish(
        self,
        plan: Plan,
        journey: Journey,
        hits: Sequence[Hit],
        previous: Journey | None,
        records: Records,
        outcome: Outcome,
    ) -> str:
        """Adds the profiles that are new to `outcome`, and gives the digest of the JP."""
        versions = {}
        for segment, offsets in self._offsets(journey):
            state = _state(segment, offsets, records, outcome)
            versions[segment.track.sp_id] = state.major, state.minor_for(offsets)
        characteristics = _characteristics(journey)
        tc_ids = {index: tc_id for index, (tc_id, _) in characteristics.items()}
        content = journey_content(plan, journey, self.im, versions, tc_ids, hits, self.local_time)
        digest = hashlib.sha256(content.encode()).hexdigest()[:32]
        if previous and previous.runs and not set(previous.trains) & set(journey.trains):
            outcome.profiles.append(withdrawn_profile(previous))
        if previous is None or previous.digest != digest:
            outcome.profiles += [profile for _, profile in characteristics.values()]
            outcome.profiles.append(journey_profile(journey, content))
        return digest


def _state(segment: Segment, offsets: list[int], records: Records, outcome: Outcome) -> SegmentState:
    sp_id = segment.track.sp_id
    published = outcome.segments.get(sp_id) or records.segment(sp_id)
    state = segment.state_with(published, offsets)
    if state is not published:
        outcome.segments[sp_id] = state
        outcome.profiles.append(segment.profile(state, state.minor))
    return state
