"""What an initiator in a stock tracker remembers, and what it reads from that tracker's tracks."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import takewhile

from stonesoup.types.detection import Detection
from stonesoup.types.state import State
from stonesoup.types.track import Track

from stonesoup_msab.components.states import in_order
from stonesoup_msab.components.trackers.snapshot import Snapshot
from stonesoup_msab.core.birth.undetected import Undetected
from stonesoup_msab.core.step import TrackerState
from stonesoup_msab.models.scan import Scan
from stonesoup_msab.saving.records import saved_as

_LANDINGS = 3  # Births on copied tracks, of which one or two may be chance.
_FORGETTING = 0.9  # Of that count, in each call that adds none.


@saved_as("shadow", "state sensors labels doubts")
@dataclass(frozen=True)
class Shadow:
    """A labelled filter that follows a stock tracker, after some scan."""

    state: TrackerState
    sensors: Sequence[str]  # their names
    labels: Mapping[Track, int] = field(default_factory=dict)  # of the tracker's tracks
    doubts: tuple[Snapshot, ...] = ()  # its other tracks, in this scan and those before


@saved_as(
    "initiator state",
    "undetected time scan_number born handed tracks landings before after declined",
)
@dataclass(frozen=True)
class InitiatorState:
    """What ``initiate`` keeps between calls. Replaced whole, so a failed call changes nothing."""

    undetected: Undetected  # before the shadow's first scan
    time: datetime | None = None
    scan_number: int = -1
    born: int = 0  # tracks started in the latest scan
    handed: Scan = field(default_factory=Scan)  # the detections left over in it so far
    # Each returned track; its last state when last seen; and that when the latest scan began.
    # Their times tell if it has grown: stock wrappers replace states, or keep only a few.
    tracks: tuple[tuple[Track, State, State | None], ...] = ()
    landings: float = 0  # recent births on tracks that were dropped in good health
    before: Shadow | None = None  # the latest scan,
    after: Shadow | None = None  # and after what has come of it
    # In that scan, each track that was offered detections and took none.
    declined: tuple[tuple[Track, frozenset[Detection]], ...] = ()

    def offered(self, detections: Scan, time: datetime) -> InitiatorState:
        """The memory once a tracker has left these detections over."""
        memory = self
        if self.time is not None and (
            time < self.time or (time == self.time and not self.handed.isdisjoint(detections))
        ):
            warnings.warn(
                f"the initiator has had the scan at {time} or a later one already, so it starts "
                f"afresh. One initiator serves one tracker: make one for each",
                stacklevel=4,
            )
            memory = InitiatorState(self.undetected, scan_number=self.scan_number)
        first, left = time != memory.time, frozenset(detections)
        memory = memory._next_scan(time) if first else memory
        declined = tuple(
            (track, left)
            for track, seen, _ in memory.tracks
            if track.state is not seen and not detected(track.state)
        )
        handed = detections if first else memory.handed | detections
        return replace(memory, handed=handed, declined=memory.declined + declined)

    def _next_scan(self, time: datetime) -> InitiatorState:
        """It forgets the tracks that have stopped growing."""
        grown = tuple(
            (track, seen, seen)
            for track, seen, _ in self.tracks
            if len(track) and track.timestamp != seen.timestamp
        )
        number = self.scan_number + 1
        return InitiatorState(
            self.undetected, time, number, tracks=grown, landings=self.landings, before=self.after
        )

    def recent(self, others: Iterable[Track]) -> dict[Track, Sequence[State]]:
        """The states from this scan of each remembered track, and of each other live one."""
        known = {track.id for track, *_ in self.tracks}
        recent = {track: _since(track, start) for track, _, start in self.tracks}
        for track in in_order(track for track in others if len(track) and track.id not in known):
            earlier = (old for old in reversed(track.states) if old.timestamp != track.timestamp)
            recent[track] = _since(track, next(earlier, None))
        return recent

    def with_tracks(self, new: Sequence[Track], after: Shadow) -> InitiatorState:
        """Remember each track's present state, and the ``new`` tracks."""
        old = tuple((track, track.state, start) for track, _, start in self.tracks)
        added = tuple(
            (track, track.state, track.states[-2] if len(track) > 1 else None) for track in new
        )
        return replace(self, tracks=old + added, born=self.born + len(new), after=after)

    def count_landings(self, labels: Iterable[int]) -> InitiatorState:
        """Warn if new tracks, with these labels, keep following ones that ended in good health."""
        earlier = self.before.labels.items() if self.before else ()
        landed = {label for track, label in earlier if len(track) and detected(track.state)}
        landings = _FORGETTING * self.landings if landed.isdisjoint(labels) else self.landings + 1
        if landings >= _LANDINGS > self.landings:
            warnings.warn(
                "births keep landing on tracks that this initiator started and that nothing has "
                "extended. If your tracker copies them, as NoHistoryMultiMeasurementInitiator "
                "does, set initiator.live_tracks = tracker",
                stacklevel=4,
            )
        return replace(self, landings=landings)


def _since(track: Track, start: State | None) -> Sequence[State]:
    """Its states after ``start``, and at least its last."""
    time = start and start.timestamp
    later = list(takewhile(lambda state: state.timestamp != time, reversed(track.states)))
    return later[::-1] or [track.state]


def detected(state: State) -> bool:
    """Whether a detection updated this state."""
    return bool(getattr(state, "hypothesis", None))
