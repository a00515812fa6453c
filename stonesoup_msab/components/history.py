"""The Stone Soup tracks that a labelled tracker reports, built only for what it reports."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from stonesoup.types.state import State
from stonesoup.types.track import Track

from ..core.arrays import Floats, Ints
from ..core.gaussians import Gaussians
from ..sensing.suite import Reading
from .run import LABELS_A_SCAN, Run
from .states import EXISTENCE, state_of

REMEMBERED = 200
"""Scans for which the states of unreported tracks are kept."""


@dataclass(frozen=True)
class _Unreported:
    time: datetime
    labels: Ints
    existence: Floats
    states: Gaussians


class History:
    def __init__(self) -> None:
        self.reported: set[Track] = set()
        self._tracks: dict[int, Track] = {}
        self._unreported: deque[_Unreported] = deque(maxlen=REMEMBERED)

    def id_of(self, label: int, names: Mapping[int, str]) -> str:
        if label in self._tracks:
            return self._tracks[label].id
        return names.get(label) or "T{}-{}".format(*divmod(label, LABELS_A_SCAN))

    def record(self, run: Run, reading: Reading, most: int | None) -> None:
        """Add one scan, or replace the latest if it has the same time."""
        estimates, time = run.estimates, reading.time
        self._tracks.update(
            {new: self._tracks.pop(old) for new, old in run.heirs.items() if old in self._tracks}
        )
        gone = [
            self._tracks.pop(label)
            for label in self._tracks.keys() - set(estimates.labels.tolist())
        ]
        reborn = {}
        if self._unreported and self._unreported[-1].time == time:
            # A scan that arrives in parts is worked out again, and its births keep their tracks.
            self._unreported.pop()
            reborn = {
                part: track
                for track in gone
                if track.timestamp == time and hasattr(track.state, "hypothesis")
                for part in track.hypothesis.measurement.detections
            }

        self.reported, rows_before = set(), run.forecast.rows if run.forecast else {}
        rows = np.flatnonzero(estimates.reported)
        for row, label, existence, members in zip(
            rows.tolist(),
            estimates.labels[rows].tolist(),
            estimates.existence[rows].tolist(),
            estimates.tuples[rows].tolist(),
        ):
            joint = reading.joint(members)
            if label not in self._tracks:
                earlier = (
                    reborn[part]
                    for part in reading.parts(members)
                    if part in reborn and reborn[part] not in self.reported
                )
                self._tracks[label] = next(earlier, None) or Track(id=self.id_of(label, run.names))
            track = self._tracks[label]
            self._catch_up(track, label, time)
            earlier_row = rows_before.get(run.heirs.get(label, label))
            prediction = None
            if run.forecast and joint and earlier_row is not None:
                prediction = state_of(run.forecast.states, earlier_row, time, None)
            state = state_of(estimates.densities, row, time, joint, prediction)
            _append(track, state, existence, most)
            self.reported.add(track)

        rows = np.flatnonzero(~estimates.reported)
        self._unreported.append(
            _Unreported(
                time,
                estimates.labels[rows],
                estimates.existence[rows],
                Gaussians(estimates.densities.mean[rows], estimates.densities.covar[rows]),
            )
        )

    def _catch_up(self, track: Track, label: int, time: datetime) -> None:
        """Give a track the states that it had while it was too unlikely to report."""
        states = track.states
        if states and states[-1].timestamp == time:
            del states[-1], track.metadatas[-1]
        missing = []
        for scan in reversed(self._unreported):
            row = int(scan.labels.searchsorted(label))
            if (
                row == len(scan.labels)
                or scan.labels[row] != label
                or states
                and states[-1].timestamp >= scan.time
            ):
                break
            missing.append((state_of(scan.states, row, scan.time, None), scan.existence[row]))
        for state, existence in reversed(missing):
            _append(track, state, float(existence), None)


def _append(track: Track, state: State, existence: float, most: int | None) -> None:
    # What Track.append does, without its many slow attribute look-ups.
    states, metadatas, hypothesis = (
        track.states,
        track.metadatas,
        getattr(state, "hypothesis", None),
    )
    states.append(state)
    metadatas.append(
        {
            **(metadatas[-1] if metadatas else {}),
            **(hypothesis.measurement.metadata if hypothesis is not None else {}),
            EXISTENCE: existence,
        }
    )
    if most is not None:
        del states[:-most], metadatas[:-most]
