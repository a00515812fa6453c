"""Whether each sensor behaves as its settings say, judged against the reported tracks."""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, distinct, segment_sum
from stonesoup_msab.core.record import ScanRecord

_COUNTS = 6  # A tally's looks, detections, used, expected, squares and freedom; then its residuals.

_COUNTED = 5  # Looks, after which a sensor's own count of clutter can be trusted.
_ENTRIES = 6  # As many as the longest stock measurement has.


def empty_tally(sensors: int) -> Floats:
    """The tally of sensors that have not yet looked."""
    return np.zeros((sensors, _COUNTS + _ENTRIES))


def scan_tally(record: ScanRecord) -> Floats:
    """One scan's counts for each sensor, (V, columns), to be added up over a run."""
    scan, estimates, used = record.scan, record.estimates, record.residuals
    result = empty_tally(scan.sensors)
    result[:, 0] = record.looks
    result[:, 1] = np.bincount(scan.sensor, scan.counts, scan.sensors)
    taken = distinct(used.detection)[0]
    result[:, 2] = np.bincount(scan.sensor[taken], scan.counts[taken], scan.sensors)
    result[:, 3] = estimates.reported @ record.chances
    result[:, 3] += np.bincount(scan.sensor[taken], scan.counts[taken] - 1, scan.sensors)
    raw = record.raw_residuals[:, :_ENTRIES]
    each = np.column_stack([record.squares.sum(1), record.freedom.sum(1), raw])
    result[:, 4 : 4 + each.shape[1]] = segment_sum(each, used.sensor, scan.sensors)
    return result


def false_per_look(tally: Floats) -> Floats:
    """Each sensor's detections a look that went to no track; NaN until it has looked enough."""
    looks, detections, used = tally[:, :3].T
    return np.where(looks >= _COUNTED, (detections - used) / np.maximum(looks, 1), np.nan)
