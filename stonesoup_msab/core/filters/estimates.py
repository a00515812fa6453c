"""What a filter gives of each track."""

from __future__ import annotations

from dataclasses import dataclass

from stonesoup_msab.core.densities.base import Densities
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Estimates:
    """One state for each track, whether or not it is likely enough to report."""

    labels: Ints
    existence: Floats
    reported: Bools
    densities: Densities
    tuples: Ints  # (T, V), the detections of this scan behind each state

    def take(self, rows: Ints) -> Estimates:
        return Estimates(
            self.labels[rows],
            self.existence[rows],
            self.reported[rows],
            self.densities.take(rows),
            self.tuples[rows],
        )
