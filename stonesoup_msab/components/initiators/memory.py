"""What an initiator in a stock tracker remembers of the tracks that it has started."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import takewhile

from stonesoup.types.state import State
from stonesoup.types.track import Track

from stonesoup_msab.components.states import in_order
from stonesoup_msab.core.birth.undetected import Undetected
from stonesoup_msab.core.learning.health import Health
from stonesoup_msab.core.numerics.arrays import Bools
from stonesoup_msab.models.scan import Scan
from stonesoup_msab.saving.records import saved_as

_LANDINGS = 3  # Births on copied tracks, of which one or two may be chance.
_FORGETTING = 0.9  # Of that count, in each scan that adds none.


@saved_as(
    "initiator state",
    "undetected remaining time scan_number born handed waiting tracks landings elapsed health",
)
@dataclass(frozen=True)
class InitiatorState:
    """What ``initiate`` keeps between calls. Replaced whole, so a failed call changes nothing."""

    undetected: Undetected  # before the latest scan
    remaining: Undetected  # after it
    time: datetime | None = None
    scan_number: int = -1
    born: int = 0  # tracks started in the latest scan
    handed: Scan = field(default_factory=Scan)  # all its detections so far,
    waiting: Scan = field(default_factory=Scan)  # and those that started no track
    # Each returned track; its last state when last seen; and that when the latest scan began.
    # Their times tell if it has grown: stock wrappers replace states, or keep only a few.
    tracks: tuple[tuple[Track, State, State | None], ...] = ()
    landings: float = 0  # recent births on tracks that were dropped in good health
    elapsed: timedelta | None = None  # between the latest two scans
    health: Health | None = None

    @classmethod
    def start(cls, undetected: Undetected, scan_number: int = -1) -> InitiatorState:
        return cls(undetected, undetected, scan_number=scan_number)

    def at(self, time: datetime) -> tuple[InitiatorState, list[Track]]:
        """The memory at a later scan; and the tracks that it forgets, as they stopped growing."""
        if time == self.time:
            return self, []
        known = [(track, seen) for track, seen, _ in self.tracks if len(track)]
        grown = tuple(
            (track, seen, seen) for track, seen in known if track.timestamp != seen.timestamp
        )
        stopped = [track for track, seen in known if track.timestamp == seen.timestamp]
        return replace(
            self,
            time=time,
            scan_number=self.scan_number + 1,
            born=0,
            handed=Scan(),
            waiting=Scan(),
            tracks=grown,
        ), stopped

    def recent(self, others: Iterable[Track]) -> dict[Track, Sequence[State]]:
        """The states from this scan of each remembered track, and of each other live one."""
        known = {track.id for track, *_ in self.tracks}
        remembered = {track: _since(track, start) for track, _, start in self.tracks}
        return remembered | _latest(track for track in others if track.id not in known)

    def count_landings(self, landed: bool) -> InitiatorState:
        """Count whether this scan's births lie on dropped tracks; warn if they keep doing so."""
        landings = self.landings + 1 if landed else _FORGETTING * self.landings
        if landings >= _LANDINGS > self.landings:
            warnings.warn(
                "births keep landing on tracks that this initiator started and that nothing has "
                "extended. If your tracker copies them, as NoHistoryMultiMeasurementInitiator "
                "does, set initiator.live_tracks = tracker",
                stacklevel=4,
            )
        return replace(self, landings=landings)

    def seen(self, new: Sequence[Track]) -> InitiatorState:
        """Remember each track's present state, and the ``new`` tracks."""
        old = tuple((track, track.state, start) for track, _, start in self.tracks)
        added = (
            (track, track.state, track.states[-2] if len(track) > 1 else None) for track in new
        )
        return replace(self, tracks=old + tuple(added))

    def reassignable_tracks(self, doubtful: Bools, like: State) -> dict[Track, State]:
        """The remembered tracks that are ``doubtful``, each with its state before this scan."""
        return {
            track: start
            for (track, _, start), doubt in zip(self.tracks, doubtful.tolist())
            if doubt and start is not None and type(track.state) is type(like)
        }


def _since(track: Track, start: State | None) -> Sequence[State]:
    """Its states after ``start``, and at least its last."""
    time = start and start.timestamp
    later = list(takewhile(lambda state: state.timestamp != time, reversed(track.states)))
    return later[::-1] or [track.state]


def _latest(tracks: Iterable[Track]) -> dict[Track, Sequence[State]]:
    """Each track's states at its latest time, in an order that does not depend on the set's."""
    latest: dict[Track, Sequence[State]] = {}
    for track in in_order(filter(len, tracks)):
        earlier = (state for state in reversed(track.states) if state.timestamp != track.timestamp)
        latest[track] = _since(track, next(earlier, None))
    return latest
