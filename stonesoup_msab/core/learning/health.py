"""What each sensor has done over a run, as sums that can be set against its settings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Table, segment_sum
from stonesoup_msab.core.numerics.compiling import Floats2, Ints1, compiled
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensors.scan import PreparedScan

_COUNTED = 5  # Looks, after which a sensor's own count of clutter can be trusted.
_ENTRIES = 6  # As many as the longest stock measurement has.


@dataclass(frozen=True)
class Health(Table):
    """A row for each of V sensors."""

    looks: Floats
    detections: Floats
    explained: Floats  # by earlier tracks, however doubtful
    used: Floats  # by reported tracks,
    expected: Floats  # and how many should have been
    squares: Floats  # of their residuals in σ,
    freedom: Floats  # and what that should be
    residual: Floats  # (V, entries), with the offsets put back
    powers: Floats  # (V, 3, entries): the sums of 1, z and z² over its measurements

    @classmethod
    def none(cls, sensors: int) -> Health:
        """That of sensors that have not yet looked."""
        entries = np.zeros((sensors, _ENTRIES)), np.zeros((sensors, 3, _ENTRIES))
        return cls(*[*np.zeros((7, sensors)), *entries])

    @classmethod
    def of_scan(cls, scan: PreparedScan, explained: Floats) -> Health:
        """One scan's, given the chance (M,) that each detection is of an earlier track."""
        counts = np.array([scan.counts, scan.counts * explained]).T
        seen = scan.coverage.looks, *segment_sum(counts, scan.sensor, scan.sensors).T
        none = np.zeros((4, scan.sensors))
        powers = _powers(scan.values, scan.sensor, scan.sensors)
        return cls(*[*seen, *none, np.zeros((scan.sensors, _ENTRIES)), powers])

    @classmethod
    def of(cls, record: ScanRecord) -> Health:
        """One scan's, against the tracks that were reported."""
        scan, used, count = record.scan, record.residuals, record.scan.sensors
        taken = np.bincount(used.detection, minlength=len(scan)) > 0
        rows, whole = (
            segment_sum(taken * each, scan.sensor, count) for each in (1.0, 1.0 * scan.counts)
        )
        expected = record.estimates.reported @ record.chances + whole - rows
        return replace(
            cls.of_scan(scan, record.explained),
            used=whole,
            expected=np.where(scan.timing.listening > 0, whole, expected),
            squares=segment_sum(record.squares, used.sensor, count).sum(1),
            freedom=segment_sum(record.freedom, used.sensor, count).sum(1),
            residual=_powers(record.raw_residuals, used.sensor, count)[:, 1],
        )

    def plus(self, other: Health, sign: int = 1) -> Health:
        """The sums of both, or with a ``sign`` of -1 their differences."""
        return Health(*(a + sign * b for a, b in zip(vars(self).values(), vars(other).values())))

    @property
    def false_per_look(self) -> Floats:
        """Each sensor's detections a look that went to no track; NaN until it has looked enough."""
        false = (self.detections - self.used) / np.maximum(self.looks, 1)
        return np.where(self.looks >= _COUNTED, false, np.nan)


@compiled
def _powers(values: Floats2, sensor: Ints1, sensors: int) -> Floats:
    sums = np.zeros((sensors, 3, _ENTRIES))
    for row in range(len(values)):
        for entry in range(_ENTRIES):
            value = values[row, entry] if entry < values.shape[1] else 0.0
            sums[sensor[row], 0, entry] += 1
            sums[sensor[row], 1, entry] += value
            sums[sensor[row], 2, entry] += value * value
    return sums
