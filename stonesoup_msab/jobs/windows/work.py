"""What a worker does with one window. Its result is arrays, which are quick to send."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain, takewhile
from typing import Any
from weakref import WeakKeyDictionary

from stonesoup.tracker import Tracker

from stonesoup_msab.components.feeders.arrays import ArrayFeeder, Sets, source_of
from stonesoup_msab.components.feeders.fresh import FreshFeeder
from stonesoup_msab.components.trackers.hindsight import HindsightTracker
from stonesoup_msab.components.trackers.labelled import LabelledTracker
from stonesoup_msab.components.trackers.reported import Reported, Shown, Trail, reported_by
from stonesoup_msab.core.learning.health import Health
from stonesoup_msab.core.step import TrackerState
from stonesoup_msab.files.config import detached


@dataclass(frozen=True)
class WindowTask:
    """A tracker, not yet started, that reads the rows from before ``start`` to after ``end``."""

    tracker: Tracker
    start: datetime  # The window's own scans are after this,
    end: datetime  # and up to this.


@dataclass(frozen=True)
class Usage:
    """Counts that grow over a run, from which its summary is made."""

    health: Health
    doubled: Counter[str]
    frozen: Counter[str]

    def plus(self, other: Usage) -> Usage:
        return Usage(
            self.health.plus(other.health), self.doubled + other.doubled, self.frozen + other.frozen
        )

    def less(self, other: Usage) -> Usage:
        return Usage(
            self.health.plus(other.health, -1),
            self.doubled - other.doubled,
            self.frozen - other.frozen,
        )


@dataclass(frozen=True)
class WindowResult:
    """What a worker reports of a window."""

    reports: list[Reported]
    usage: Usage  # of the window's own scans
    last: TrackerState  # after those
    warnings: list[str]


def labelled_tracker(tracker: Any) -> LabelledTracker:
    """The labelled tracker itself, or the one that a hindsight tracker wraps."""
    return tracker.tracker if isinstance(tracker, HindsightTracker) else tracker


def track_window(window: WindowTask) -> WindowResult:
    """Track one window."""
    tracker, _ = detached(window.tracker)  # A copy, since Dask may run a task again.
    labelled, ends = labelled_tracker(tracker), [window.start, window.end]
    labelled.detector = marker = _Marker(labelled.detector, labelled, ends)
    trails = WeakKeyDictionary[Any, Trail]()

    def plain(shown: Shown) -> Shown:
        own = [trails.setdefault(track, Trail(track.id)) for track in shown.tracks]
        return replace(shown.compact(), tracks=own)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        reports = [
            Reported(time, plain(now), [*map(plain, earlier)])
            for time, now, earlier in takewhile(
                lambda one: one.time <= window.end, reported_by(tracker)
            )
        ]
    (first, _), (final, last) = marker.marks
    return WindowResult(reports, final.less(first), last, [str(item.message) for item in caught])


class _Marker(ArrayFeeder):
    """Passes scans on, and notes the tracker's counts as each of the ``ends`` is passed."""

    def __init__(self, reader: Any, *args: Any, **kwargs: Any) -> None:
        super().__init__(reader)
        (self._tracker, self._ends), self.marks = args, list[tuple[Usage, TrackerState]]()

    @property
    def sensors(self) -> Any:
        return self._tracker.sensors

    def fed(self, sets: Sets) -> Iterator[Any]:
        fresh = source_of(self._tracker, FreshFeeder)
        repeats: tuple[Counter[str], Counter[str]] = Counter(), Counter()
        for scan in chain(sets, [None]):
            while self._ends and (scan is None or scan[0] > self._ends[0]):
                del self._ends[0]
                state = self._tracker.filter_state
                self.marks.append((Usage(state.sensors.health, *repeats), state))
            if fresh:
                repeats = Counter(fresh.doubled), Counter(fresh.frozen)
            if scan:
                yield scan
