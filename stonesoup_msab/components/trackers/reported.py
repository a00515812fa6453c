"""What a tracker reports of each scan, as arrays: for writers, and to build tracks from."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import starmap
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from stonesoup.types.state import State
from stonesoup.types.track import Track

from stonesoup_msab.component import EXISTENCE, is_ours
from stonesoup_msab.components.associations import detections_of
from stonesoup_msab.components.states import gaussians_of, trim
from stonesoup_msab.core.numerics.arrays import MISS
from stonesoup_msab.models.reports import IDENTITY

from .snapshot import Snapshot

Steps = Iterable[tuple[datetime, set[Track]]]


@dataclass(eq=False)
class Trail:
    """Stands for a track in a run that builds none."""

    id: str
    timestamp: datetime | None = None  # of its latest state


@dataclass(frozen=True)
class Shown:
    """Some tracks' states at one time."""

    snapshot: Snapshot
    rows: Sequence[int]
    tracks: Sequence[Any]  # a Track or a Trail for each row
    confirmed: float | None = None  # the existence that they have since been reported with
    metadatas: Sequence[dict] = ()  # of Stone Soup tracks, which may hold more than a snapshot

    def compact(self) -> Shown:
        """The same, holding nothing of the scan's other tracks and detections."""
        snapshot = replace(self.snapshot, forecast=None).only(np.array(self.rows, int))
        return replace(self, snapshot=snapshot, rows=range(len(self.rows)))

    def hits(self) -> Iterator[tuple[Any, Any, float]]:
        """Each track, with each of its detections or rows, and that probability."""
        for row, track in zip(self.rows, self.tracks):
            for part, chance in self.snapshot.hits(row, self.confirmed):
                yield track, part, chance

    def sensors(self, row: int) -> list[Any]:
        """The sensors that detected one state: by name for a Stone Soup track, else by number."""
        if self.metadatas:
            return [part.metadata.get("sensor") for part, _ in self.snapshot.hits(row)]
        return (self.snapshot.tuples[row] >= 0).nonzero()[0].tolist()


class Reported(NamedTuple):
    """One scan's tracks."""

    time: datetime
    now: Shown
    earlier: Sequence[Shown] = ()  # states from before they were reported, in order for each track


def reported_by(tracker: Any) -> Iterator[Reported]:
    """Run any tracker. Ours build no Stone Soup track, where nothing needs one."""
    return (
        tracker.reported()
        if is_ours(tracker) and hasattr(tracker, "reported")
        else as_reported(tracker)
    )


def as_reported(steps: Steps) -> Iterator[Reported]:
    """What Stone Soup tracks have gained at each step."""
    return starmap(Gains(), steps)


class Gains:
    """Reads each step's Stone Soup tracks, as far back as they are new."""

    def __init__(self) -> None:
        self._read: WeakKeyDictionary[Track, datetime] = WeakKeyDictionary()

    def __call__(self, time: datetime, tracks: Iterable[Track]) -> Reported:
        listed, earlier = sorted(tracks, key=lambda track: str(track.id)), []
        for track in listed:
            since, states = self._read.get(track), track.states
            new = next(
                (n for n in range(1, len(states)) if since and states[-1 - n].timestamp <= since),
                len(states),
            )
            earlier += [_shown([track], -n, states[-n].timestamp) for n in range(new, 1, -1)]
            self._read[track] = time
        return Reported(time, _shown(listed, -1, time), earlier)


def _shown(tracks: Sequence[Track], index: int, time: datetime) -> Shown:
    states: list[State] = [track.states[index] for track in tracks]
    notes: list[dict] = [
        track.metadatas[index] if len(track.metadatas) >= -index else {} for track in tracks
    ]
    hits = [list(detections_of(state)) for state in states]
    counts = np.array([*map(len, hits)], int)
    tuples = np.full((len(tracks), counts.max(initial=0)), MISS)
    chances, used = np.zeros(tuples.shape), np.arange(tuples.shape[1]) < counts[:, None]
    tuples[used], chances[used] = range(counts.sum()), [p for own in hits for _, p in own]
    parts = [part for own in hits for part, _ in own]
    snapshot = Snapshot(
        time,
        np.arange(len(tracks)),
        np.array([note.get(EXISTENCE) for note in notes], float),
        gaussians_of(states, states[0].ndim if states else 1),
        tuples,
        parts,
        [part.measurement_model for part in parts],
        probabilities=chances,
        identities={row: note[IDENTITY] for row, note in enumerate(notes) if note.get(IDENTITY)},
    )
    return Shown(snapshot, range(len(tracks)), tracks, metadatas=notes)


def extend(report: Reported, tracks: Any, most: int | None) -> set[Track]:
    """Append a report's states to ``tracks[trail]``, and give those of its scan.

    Each keeps at ``most`` that many states.
    """
    for shown in (*report.earlier, report.now):
        for place, (row, trail) in enumerate(zip(shown.rows, shown.tracks)):
            shown.snapshot.append_to(track := tracks[trail], row, shown.confirmed)
            if shown.metadatas:
                track.metadatas[-1] = shown.metadatas[place] | track.metadatas[-1]
            trim(track, most)
    return {tracks[trail] for trail in report.now.tracks}


class Tracks(WeakKeyDictionary):
    """The Stone Soup track of each trail, for as long as its tracker holds that."""

    def __getitem__(self, trail: Any) -> Track:
        if isinstance(trail, Track):
            return trail
        if trail not in self:
            self[trail] = Track(id=trail.id)
        return super().__getitem__(trail)
