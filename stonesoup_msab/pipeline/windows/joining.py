"""One set of tracks from windows that were tracked apart."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import datetime

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track

from stonesoup_msab.components.states import state_of, trim
from stonesoup_msab.core.numerics.arrays import segment_sum
from stonesoup_msab.core.numerics.matching import best_matching
from stonesoup_msab.sensing.scan import joint_of

from .work import WindowResult, WindowTask

_FADING = 5.0  # Nats, from an overlap's end to its start: tracks may swap, so the end counts most.


class Joiner:
    """Takes the windows in order. A live track keeps at ``most`` that many states."""

    def __init__(self, most: int | None) -> None:
        self._most, self._number = most, 0
        self._tracks: dict[int, Track] = {}  # by their numbers in the latest window
        self._owners: dict[int, int] = {}  # by row, of the detections near that window's end

    def scans(
        self, window: WindowTask, worked: WindowResult, detections: Mapping[int, Detection]
    ) -> Iterator[tuple[datetime, set[Track]]]:
        """The window's own scans. ``detections`` are by row, or empty if states need none."""
        tracks, prefix = (
            self._continued(worked, window.start),
            f"W{self._number}" * bool(self._number),
        )
        state_of_hit, rows = worked.hits[:, :2].T.astype(int)
        edges = state_of_hit.searchsorted(np.arange(len(worked.track) + 1)).tolist()
        numbers, stop = worked.track.tolist(), 0
        for time, count in zip(worked.times, worked.counts):
            start, stop, shown = stop, stop + count, set()
            for row in range(start, stop) if time > window.start else ():
                if (number := numbers[row]) not in tracks:
                    tracks[number] = Track(id=prefix + worked.ids[number])
                shown.add(track := tracks[number])
                states, stamp, joint = track.states, worked.stamps[row], None
                if states and stamp <= states[-1].timestamp:
                    continue
                if detections:
                    own = slice(edges[row], edges[row + 1])
                    parts = [detections[n] for n in rows[own].tolist()]
                    models = [part.measurement_model for part in parts]
                    chances = worked.hits[own, 2].tolist()
                    joint = joint_of(parts, models, range(len(parts)), stamp, chances)
                states.append(state_of(worked.states, row, stamp, joint))
                track.metadatas.append(worked.metadata[row])
                trim(track, self._most)
            if time > window.start:
                yield time, shown
        self._tracks, self._number = tracks, self._number + 1
        self._owners = dict(zip(rows.tolist(), worked.track[state_of_hit].tolist()))

    def _continued(self, worked: WindowResult, start: datetime) -> dict[int, Track]:
        """By this window's numbers, the earlier tracks that had the same detections."""
        shared = [
            (
                self._owners[row],
                int(worked.track[state]),
                (start - worked.stamps[state]).total_seconds(),
            )
            for state, row in worked.hits[:, :2].astype(int).tolist()
            if self._owners.get(row) in self._tracks
        ]
        if not shared:
            return {}
        old, new, age = np.array(shared).T
        pairs, pair = np.unique(np.c_[old, new].astype(int), axis=0, return_inverse=True)
        weight = segment_sum(
            np.exp(-_FADING * age / max(age.max(), 1e-6)), pair.ravel(), len(pairs)
        )
        chosen = pairs[best_matching(pairs[:, 0], pairs[:, 1], weight)].tolist()
        return {later: self._tracks[earlier] for earlier, later in chosen}
