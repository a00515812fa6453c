"""Each sensor's table of scores, which is learnt afresh once the stated one misleads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints
from stonesoup_msab.core.record import ScanRecord

from .score_ratios import score_ratios

_MISLEADING = 30.0  # Nats by which a table has done worse than none, in one stretch of looks.
_KEPT = 1000  # Of a sensor's latest scores.
_NEUTRAL = np.array([[0.0, 1.0]])  # The table by which scores say nothing.


@dataclass(frozen=True)
class Scores:
    """Page's cumulative sum watches each table, for targets and for clutter."""

    harm: Floats  # (2, V), in nats
    recent: Mapping[int, Floats]  # by sensor whose table has misled: rows of (score, track or −1)

    @classmethod
    def none(cls, sensors: int) -> Scores:
        return cls(np.zeros((2, sensors)), {})

    def table(self, sensor: int, stated: Floats) -> Floats:
        """The rows of (score, ratio) that now hold for a sensor."""
        if sensor not in self.recent:
            return stated
        scores, tracks = self.recent[sensor].T
        numbers = np.unique(np.append(tracks, -1), return_inverse=True)[1][:-1] - 1
        table = score_ratios(scores, numbers)
        return _NEUTRAL if table is None else table

    def after(self, record: ScanRecord, reported: Ints, open_: Bools) -> Scores:
        """Add a scan. Targets are the tracks that have ever been ``reported``."""
        scan, now = record.scan, record.estimates
        if not (self.recent or scan.said.log_score.any()):
            return self
        scores, log_ratios, track = scan.said.score, scan.said.log_score, np.full(len(scan) + 1, -1)
        track[now.tuples] = np.where(np.isin(now.labels, reported), now.labels, -1)[:, None]
        track, false = track[:-1], record.unexplained > 0.5
        news = [
            np.bincount(scan.sensor, log_ratios * sign, scan.sensors)
            for sign in (-1 * (track >= 0), false)
        ]
        harm, recent = np.maximum(self.harm + news, 0) * open_, dict(self.recent)
        for sensor in {*recent, *np.flatnonzero(harm.max(0) > _MISLEADING).tolist()}:
            mine = (scan.sensor == sensor) & (false | (track >= 0))
            rows = np.column_stack([scores, track])[mine]
            recent[sensor] = np.vstack([recent.get(sensor, rows[:0]), rows])[-_KEPT:]
        return Scores(harm, recent)
