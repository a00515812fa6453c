"""What a worker does with one window. Its result is arrays, which are quick to send."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import chain, count, takewhile
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from stonesoup.tracker import Tracker
from stonesoup.types.track import Track

from stonesoup_msab.components.associations import detections_of
from stonesoup_msab.components.feeders.fresh import FreshFeeder
from stonesoup_msab.components.trackers.hindsight import HindsightTracker
from stonesoup_msab.components.trackers.labelled import LabelledTracker
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.step import TrackerState
from stonesoup_msab.files.config import detached
from stonesoup_msab.files.writer import source_of
from stonesoup_msab.models.checks import floats


@dataclass(frozen=True)
class WindowTask:
    """A tracker, not yet started, that reads the rows from before ``start`` to after ``end``."""

    tracker: Tracker
    start: datetime  # The window's own scans are after this,
    end: datetime  # and up to this.


@dataclass(frozen=True)
class Usage:
    """Counts that grow over a run, from which its summary is made."""

    tally: Floats
    doubled: Counter[str]
    frozen: Counter[str]

    def plus(self, other: Usage) -> Usage:
        return Usage(
            self.tally + other.tally, self.doubled + other.doubled, self.frozen + other.frozen
        )

    def less(self, other: Usage) -> Usage:
        return Usage(
            self.tally - other.tally, self.doubled - other.doubled, self.frozen - other.frozen
        )


@dataclass(frozen=True)
class WindowResult:
    """S states in the order in which they were reported, over N scans."""

    times: list[datetime]  # (N,)
    counts: list[int]  # (N,), of the states that each scan added
    ids: list[str]  # by track
    track: Ints  # (S,)
    stamps: list[datetime]  # (S,)
    states: Gaussians
    metadata: list[dict]  # (S,)
    hits: Floats  # (H, 3): a state, the row of one of its detections, and that probability
    usage: Usage  # of the window's own scans
    last: TrackerState  # after those
    warnings: list[str]


def labelled_tracker(tracker: Any) -> LabelledTracker:
    """The labelled tracker itself, or the one that a hindsight tracker wraps."""
    return tracker.tracker if isinstance(tracker, HindsightTracker) else tracker


def track_window(window: WindowTask) -> WindowResult:
    # A copy, since Dask may run a task again.
    """Track one window."""
    tracker, reader = detached(window.tracker)
    key = reader.row_key
    marks: list[tuple[Usage, TrackerState]] = []
    labelled = labelled_tracker(tracker)
    fresh, ends = source_of(labelled, FreshFeeder), [window.start, window.end]
    labelled.detector = _passing(labelled, labelled.detector, fresh, ends, marks)
    known: WeakKeyDictionary[Track, tuple[int, datetime]] = WeakKeyDictionary()
    times, counts, ids, rows, hits = [], [], [], [], []  # type: ignore[var-annotated]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for time, tracks in takewhile(lambda scan: scan[0] <= window.end, tracker):
            before = len(rows)
            for track in sorted(tracks, key=lambda track: track.id):
                number, since = known.get(track) or (len(ids), datetime.min)
                ids += [track.id] * (number == len(ids))
                known[track] = number, time
                for state, noted in _since(track, since):
                    if key:
                        taken = detections_of(state)
                        hits += [(len(rows), item.metadata[key], chance) for item, chance in taken]
                    rows.append((number, state.timestamp, state.mean, state.covar, noted))
            times.append(time)
            counts.append(len(rows) - before)
    track, stamps, mean, covar, metadata = map(list, zip(*rows)) if rows else ([],) * 5
    size = labelled.transition_model.ndim_state
    states = Gaussians(floats(mean).reshape(-1, size), floats(covar).reshape(-1, size, size))
    (first, _), (final, last) = marks
    return WindowResult(
        times,
        counts,
        ids,
        np.array(track, int),
        stamps,
        states,
        metadata,
        floats(hits).reshape(-1, 3),
        final.less(first),
        last,
        [str(item.message) for item in caught],
    )


def _since(track: Track, time: datetime) -> Iterator[tuple[Any, dict]]:
    states = track.states
    new = next(n for n in count() if n == len(states) or states[-1 - n].timestamp <= time)
    return zip(states[len(states) - new :], track.metadatas[len(states) - new :])


def _passing(
    tracker: LabelledTracker,
    detector: Any,
    fresh: FreshFeeder | None,
    ends: list[datetime],
    marks: list,
) -> Iterator[Any]:
    """The detector's scans, with the tracker's counts put in ``marks`` as each end is passed."""
    repeats: tuple[Counter[str], Counter[str]] = Counter(), Counter()
    for scan in chain(detector, [None]):
        while ends and (scan is None or scan[0] > ends[0]):
            del ends[0]
            state = tracker.filter_state
            marks.append((Usage(state.sensors.tally, *repeats), state))
        if fresh:
            repeats = Counter(fresh.doubled), Counter(fresh.frozen)
        if scan:
            yield scan
