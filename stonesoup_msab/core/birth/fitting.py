"""The least-squares state of each tuple of detections, under a Gaussian prior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.filters.mixtures import nearby_groups
from stonesoup_msab.core.numerics.arrays import Floats, Ints, Table, segment_max
from stonesoup_msab.core.numerics.compiling import (
    Floats2,
    Floats3,
    Ints1,
    Ints2,
    Out2,
    Out3,
    compiled,
)
from stonesoup_msab.core.numerics.linalg import invert, invert_in_place
from stonesoup_msab.core.sensors.scan import PreparedScan

MOST_STEPS = 15  # Of Gauss-Newton. A true tuple needs a few; a false one may never settle.

_RETREAT = 0.3  # The share of a step that is tried next, when the whole step made χ² worse.
_HOPELESS = 1e-6  # Of the best optimum's weight: another is no mode, or has not settled.
_SETTLED = 1e-2  # The fall in χ² that a further step may promise.


@dataclass(frozen=True)
class TuplePosteriors(Table):
    """K tuples, each with the Gaussian of its state on the observed axes."""

    tuples: Ints  # (K, V): a detection or MISS for each sensor
    mean: Floats  # (K, p), the paper's M⁻¹b
    covar: Floats  # (K, p, p), the paper's M⁻¹
    log_evidence: Floats  # (K,), the paper's log ψ̄


def fit_tuples(
    scan: PreparedScan,
    prior: Prior,
    tuples: Ints,
    members: Ints,
    start: Floats,
    steps: int = MOST_STEPS,
) -> TuplePosteriors:
    """The paper's Theorems 3 and 5: ψ̄ = ∫ p_B Π pD g / κ Π (1 − pD) dx, and the posterior.

    ``members`` is ``tuples`` (K, V), or just the columns that hold their detections.
    """
    mean, covar, log_ratio = least_squares(scan, members, start, prior.mean, prior.precision, steps)
    log_pattern = scan.coverage.expected_log_detection_pattern(mean, covar, tuples >= 0)
    return TuplePosteriors(
        tuples, mean, covar, log_ratio + prior.correction(mean, covar) + log_pattern
    )


def distinct_optima(
    scan: PreparedScan, prior: Prior, tuples: Ints, row: Ints, start: Floats
) -> tuple[TuplePosteriors, Ints]:
    """The fits that differ, from many starts that each have a ``row`` of ``tuples``; their rows."""
    found = fit_tuples(scan, prior, tuples[row], tuples[row], start)
    weight = np.exp(found.log_evidence - segment_max(found.log_evidence, row, len(tuples))[row])
    (kept,) = (weight > _HOPELESS).nonzero()
    places = Gaussians(found.mean[kept], found.covar[kept])
    kept = kept[nearby_groups(places, weight[kept], row[kept], len(tuples))[0]]
    return found.take(kept), row[kept]


def least_squares(
    scan: PreparedScan,
    members: Ints,
    start: Floats,
    centre: Floats,
    precision: Floats,
    steps: int = MOST_STEPS,
) -> tuple[Floats, Floats, Floats]:
    """Mean, covariance and log ∫ N(x; centre, precision⁻¹) Π g(z | x) / κ(z) dx.

    Each row of ``members`` lists detections, padded with MISS. Linear sensors need one step and
    the result is exact; others are linearised at the Gauss-Newton optimum nearest ``start``.
    """
    count, ndim = start.shape
    mean, step, covar = start.copy(), np.zeros((count, ndim)), np.empty((count, ndim, ndim))
    costs = np.full((3, count), np.inf)
    active: Ints = np.arange(count)
    prior = centre.reshape(-1, ndim), precision
    for _ in range(1 if scan.linear else 1 + steps):
        row, detection, points = _trials(members, active, mean, step)
        trial = active, row, *scan.linearise(points, detection)
        if not len(active := _gauss_newton(*trial, *prior, mean, step, covar, costs)):
            break
    cost, settled, log_det = costs
    if not scan.linear:  # One that never settled has its true cost, not what linearising promised.
        step[active], settled[active] = 0, cost[active]
    log_peaks = np.append(scan.log_peak, 0.0)[members].sum(1)
    return mean + step, covar, log_peaks + 0.5 * (invert(precision)[1] - log_det - settled)


@compiled
def _trials(
    members: Ints2, active: Ints1, mean: Floats2, step: Floats2
) -> tuple[Ints, Ints, Floats]:
    """For each detection of the ``active`` tuples: its tuple, itself, and the point to try."""
    size = 0
    for k in active:
        for slot in range(members.shape[1]):
            size += members[k, slot] >= 0
    row, detection = np.empty(size, np.intp), np.empty(size, np.intp)
    points, size = np.empty((size, mean.shape[1])), 0
    for k in active:
        for slot in range(members.shape[1]):
            if members[k, slot] >= 0:
                row[size], detection[size] = k, members[k, slot]
                for i in range(mean.shape[1]):
                    points[size, i] = mean[k, i] + step[k, i]
                size += 1
    return row, detection, points


@compiled
def _gauss_newton(
    active: Ints1,
    row: Ints1,
    residual: Floats2,
    jacobian: Floats3,
    centre: Floats2,
    precision: Floats2,
    mean: Out2,
    step: Out2,
    covar: Out3,
    costs: Out2,
) -> Ints:
    """Take each ``active`` tuple's step if it lowers χ², or else shorten it. Give the unsettled.

    The whitened rows are those of :func:`_trials`. ``costs`` (3, K) has χ² at the mean, χ² after
    the next step, and log det M. The prior has one ``centre``, or one for each tuple.
    """
    ndim, size = mean.shape[1], residual.shape[1]
    offset, gradient, unsettled = np.empty(ndim), np.empty(ndim), np.empty(len(active), np.intp)
    stop, count = 0, 0
    for k in active:
        start, cost = stop, 0.0
        while stop < len(row) and row[stop] == k:
            for d in range(size):
                cost += residual[stop, d] ** 2
            stop += 1
        for i in range(ndim):
            offset[i] = centre[min(k, len(centre) - 1), i] - (mean[k, i] + step[k, i])
        for i in range(ndim):
            gradient[i] = 0.0
            for j in range(ndim):
                gradient[i] += precision[i, j] * offset[j]
            cost += offset[i] * gradient[i]
        if cost < costs[0, k] or costs[0, k] == np.inf:
            own, settled = covar[k], 0.0
            for i in range(ndim):
                for j in range(ndim):
                    own[i, j] = precision[i, j]
            for item in range(start, stop):
                for d in range(size):
                    for i in range(ndim):
                        gradient[i] += jacobian[item, d, i] * residual[item, d]
                        for j in range(ndim):
                            own[i, j] += jacobian[item, d, i] * jacobian[item, d, j]
            costs[2, k] = invert_in_place(own)
            for i in range(ndim):
                mean[k, i], step[k, i] = mean[k, i] + step[k, i], 0.0
                for j in range(ndim):
                    step[k, i] += own[i, j] * gradient[j]
            # Squares about the estimate, since the paper's c − b'M⁻¹b cancels at map coordinates.
            for i in range(ndim):
                for j in range(ndim):
                    settled += (offset[i] - step[k, i]) * precision[i, j] * (offset[j] - step[k, j])
            for item in range(start, stop):
                for d in range(size):
                    left = residual[item, d]
                    for i in range(ndim):
                        left -= jacobian[item, d, i] * step[k, i]
                    settled += left**2
            costs[0, k], costs[1, k] = cost, settled
        else:
            for i in range(ndim):
                step[k, i] *= _RETREAT
        unsettled[count] = k
        count += costs[0, k] - costs[1, k] > _SETTLED
    return unsettled[:count]
