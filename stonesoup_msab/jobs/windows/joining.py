"""One set of tracks from windows that were tracked apart."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import datetime

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track

from stonesoup_msab.components.states import gaussians_of, state_of, trim
from stonesoup_msab.core.numerics.arrays import Ints
from stonesoup_msab.core.reporting.handover import successors
from stonesoup_msab.models.reports import IDENTITY
from stonesoup_msab.models.scan import joint_of

from .work import WindowResult, WindowTask


class Joiner:
    """Takes the windows in order. Tracks are compared on ``axes``, and keep at ``most`` states."""

    def __init__(self, most: int | None, axes: Ints, prefix: str) -> None:
        self._prefix = prefix
        self._most, self._axes, self._number = most, axes, 0
        self._tracks: dict[int, Track] = {}  # by their numbers in the latest window

    def scans(
        self, window: WindowTask, worked: WindowResult, detections: Mapping[int, Detection]
    ) -> Iterator[tuple[datetime, set[Track]]]:
        """The window's own scans. ``detections`` are by row, or empty if states need none."""
        tracks, prefix = (
            self._continued(worked),
            self._prefix + f"W{self._number}" * bool(self._number),
        )
        state_of_hit, rows = worked.hits[:, :2].T.astype(int)
        edges = state_of_hit.searchsorted(np.arange(len(worked.track) + 1)).tolist()
        numbers, stop = worked.track.tolist(), 0
        for time, count in zip(worked.times, worked.counts):
            start, stop, shown = stop, stop + count, set()
            for row in range(start, stop) if time > window.start else ():
                if (number := numbers[row]) not in tracks:
                    tracks[number] = Track(
                        id=prefix + worked.ids[number].removeprefix(self._prefix)
                    )
                shown.add(track := tracks[number])
                states, stamp, joint = track.states, worked.stamps[row], None
                if states and stamp <= states[-1].timestamp:
                    continue
                if detections:
                    hits = slice(edges[row], edges[row + 1])
                    parts = [detections[n] for n in rows[hits].tolist()]
                    models = [part.measurement_model for part in parts]
                    chances = worked.hits[hits, 2].tolist()
                    joint = joint_of(parts, models, range(len(parts)), stamp, chances)
                states.append(state_of(worked.states, row, stamp, joint))
                # A target that has fallen silent is known to this window by no name.
                name = track.metadatas and track.metadata.get(IDENTITY)
                track.metadatas.append(
                    {IDENTITY: name} | worked.metadata[row] if name else worked.metadata[row]
                )
                trim(track, self._most)
            if time > window.start:
                yield time, shown
        self._tracks, self._number = tracks, self._number + 1

    def _continued(self, worked: WindowResult) -> dict[int, Track]:
        """The earlier tracks whose last states this window has too, by its numbers for them."""
        continued: dict[int, Track] = {}
        stamps, size = np.array(worked.stamps, object), worked.states.mean.shape[1]
        # Latest first, since tracks may swap in the overlap.
        for time in sorted({track.timestamp for track in self._tracks.values()}, reverse=True):
            (rows,) = ((stamps == time) & ~np.isin(worked.track, list(continued))).nonzero()
            ending = [track for track in self._tracks.values() if track.timestamp == time]
            before = [track.metadata.get(IDENTITY) for track in ending]
            after = [worked.metadata[row].get(IDENTITY) for row in rows]
            # First those of each identity that both windows have, and then all the others.
            shared = {*before} & {*after} - {None}
            for name in (*shared, None):
                earlier = [
                    t
                    for t, own in zip(ending, before)
                    if own == name or not name and own not in shared
                ]
                later = rows[
                    np.array([own == name or not name and own not in shared for own in after], bool)
                ]
                last = gaussians_of([track.state for track in earlier], size)
                old, new = successors(last, worked.states.take(later), self._axes)
                if name and len(earlier) == len(later) == 1:
                    old = new = np.arange(1)
                continued |= {int(worked.track[later[n]]): earlier[o] for o, n in zip(old, new)}
        return continued
