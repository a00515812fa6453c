"""Whether each sensor behaves as its settings say, judged against the reported tracks."""

from __future__ import annotations

import numpy as np

from .arrays import Floats, Ints, sums
from .densities import observed_part
from .linalg import apply, dot, sandwich
from .lmb import Estimates
from .measurements import Measurements

COLUMNS = "looks", "detections", "used", "expected", "squares", "freedom", "offset"
"""Of a tally. ``offset`` and the columns after it sum the residuals, in σ, by entry."""

_ENTRIES = 6


def empty_tally(sensors: int) -> Floats:
    return np.zeros((sensors, len(COLUMNS) - 1 + _ENTRIES))


def tally(scan: Measurements, estimates: Estimates, observed: Ints, offsets: Floats) -> Floats:
    """One scan's counts for each sensor, to be added up over a run.

    ``offsets`` have been subtracted from the scan, and are put back to show a sensor's bias.
    """
    mean, covar = (
        part[estimates.reported] for part in observed_part(estimates.densities, observed)
    )
    tuples = estimates.tuples[estimates.reported]
    row, sensor = np.nonzero(tuples >= 0)
    detection = tuples[row, sensor]
    residual, jacobian = scan.linearise(mean[row], detection)
    # The state has been fitted to these detections, which takes up part of their freedom.
    freedom = scan.size[detection] - np.einsum("kii->k", sandwich(jacobian, covar[row]))
    result = empty_tally(scan.sensors)
    result[:, 0] = scan.coverage.looked
    result[:, 1] = np.bincount(scan.sensor, minlength=scan.sensors)
    result[:, 2] = np.bincount(scan.sensor[np.unique(detection)], minlength=scan.sensors)
    result[:, 3] = len(mean) * scan.coverage.prob_detect
    for number in scan.coverage.varying:
        result[number, 3] = scan.coverage.at(mean, number).sum()
    size = min(offsets.shape[1], residual.shape[1])
    raw = residual + apply(scan.whitener[detection, :, :size], offsets[sensor, :size])
    each = np.column_stack([dot(residual, residual), np.maximum(freedom, 0), raw[:, :_ENTRIES]])
    result[:, 4 : 4 + each.shape[1]] = sums(each, sensor, scan.sensors)
    return result
