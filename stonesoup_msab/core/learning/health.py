"""What each sensor has done over a run, as sums that can be set against its settings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Table, distinct, segment_sum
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
        powers = _entries(scan.values)[:, None] ** np.arange(3)[:, None]
        return replace(
            cls.none(scan.sensors),
            looks=scan.coverage.looks,
            detections=segment_sum(1.0 * scan.counts, scan.sensor, scan.sensors),
            explained=segment_sum(scan.counts * explained, scan.sensor, scan.sensors),
            powers=segment_sum(powers, scan.sensor, scan.sensors),
        )

    @classmethod
    def of(cls, record: ScanRecord) -> Health:
        """One scan's, against the tracks that were reported."""
        scan, used, count = record.scan, record.residuals, record.scan.sensors
        taken = distinct(used.detection)[0]
        spare = segment_sum(scan.counts[taken] - 1.0, scan.sensor[taken], count)
        return replace(
            cls.of_scan(scan, record.explained),
            used=np.bincount(scan.sensor[taken], minlength=count) + spare,
            expected=record.estimates.reported @ record.chances + spare,
            squares=segment_sum(record.squares.sum(1), used.sensor, count),
            freedom=segment_sum(record.freedom.sum(1), used.sensor, count),
            residual=segment_sum(_entries(record.raw_residuals), used.sensor, count),
        )

    def plus(self, other: Health, sign: int = 1) -> Health:
        """The sums of both, or with a ``sign`` of -1 their differences."""
        return Health(*(a + sign * b for a, b in zip(vars(self).values(), vars(other).values())))

    @property
    def false_per_look(self) -> Floats:
        """Each sensor's detections a look that went to no track; NaN until it has looked enough."""
        false = (self.detections - self.used) / np.maximum(self.looks, 1)
        return np.where(self.looks >= _COUNTED, false, np.nan)


def _entries(values: Floats) -> Floats:
    padded = np.zeros((len(values), _ENTRIES))
    padded[:, : values.shape[1]] = values[:, :_ENTRIES]
    return padded
