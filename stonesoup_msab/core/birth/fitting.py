"""The least-squares state of each tuple of detections, under a Gaussian prior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.filters.mixtures import nearby_groups
from stonesoup_msab.core.numerics.arrays import Floats, Ints, Table, segment_max
from stonesoup_msab.core.numerics.compiling import Floats2, Floats3, Ints1, compiled
from stonesoup_msab.core.numerics.linalg import invert_in_place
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

    cost, settled_cost, step, covar, log_det = _step(scan, members, start, centre, precision)
    mean = start.copy()
    active = np.flatnonzero((cost - settled_cost > _SETTLED) & (not scan.linear))
    for _ in range(steps):
        if not len(active):
            break
        trial = mean[active] + step[active]
        attempt = _step(
            scan, members[active], trial, centre[active] if centre.ndim > 1 else centre, precision
        )
        better = attempt[0] < cost[active]
        moved = active[better]
        mean[moved] = trial[better]
        for kept, new in zip((cost, settled_cost, step, covar, log_det), attempt):
            kept[moved] = new[better]
        step[active[~better]] *= _RETREAT
        active = active[cost[active] - settled_cost[active] > _SETTLED]
    # A fit that never settled keeps its true cost, not the one that linearising promised.
    step[active], settled_cost[active] = 0, cost[active]
    log_peaks = np.append(scan.log_peak, 0.0)[members].sum(1)
    log_volume = np.linalg.slogdet(precision)[1] - log_det
    return mean + step, covar, log_peaks + 0.5 * (log_volume - settled_cost)


def _step(
    scan: PreparedScan, members: Ints, point: Floats, centre: Floats, precision: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """χ² here, χ² after the step, the step, M⁻¹ and log det M."""
    row, slot = np.nonzero(members >= 0)
    residual, jacobian = scan.linearise(point.take(row, 0), members[row, slot])
    return _gauss_newton(row, residual, jacobian, centre - point, precision)


@compiled
def _gauss_newton(
    row: Ints1, residual: Floats2, jacobian: Floats3, offset: Floats2, precision: Floats2
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The same for K tuples, from their detections' whitened rows and the prior's ``offset``."""
    (count, ndim), size = offset.shape, residual.shape[1]
    cost, settled, log_det = np.zeros(count), np.zeros(count), np.empty(count)
    step, covar, gradient = np.zeros((count, ndim)), np.empty((count, ndim, ndim)), np.empty(ndim)
    stop = 0
    for k in range(count):
        start = stop
        while stop < len(row) and row[stop] == k:
            stop += 1
        for i in range(ndim):
            gradient[i] = 0.0
            for j in range(ndim):
                covar[k, i, j] = precision[i, j]
                gradient[i] += precision[i, j] * offset[k, j]
            cost[k] += offset[k, i] * gradient[i]
        for item in range(start, stop):
            for d in range(size):
                cost[k] += residual[item, d] ** 2
                for i in range(ndim):
                    gradient[i] += jacobian[item, d, i] * residual[item, d]
                    for j in range(ndim):
                        covar[k, i, j] += jacobian[item, d, i] * jacobian[item, d, j]
        log_det[k] = invert_in_place(covar[k])
        for i in range(ndim):
            for j in range(ndim):
                step[k, i] += covar[k, i, j] * gradient[j]
        # Squares about the estimate, since the paper's c − b'M⁻¹b cancels at map coordinates.
        for i in range(ndim):
            for j in range(ndim):
                left = offset[k, i] - step[k, i]
                settled[k] += left * precision[i, j] * (offset[k, j] - step[k, j])
        for item in range(start, stop):
            for d in range(size):
                left = residual[item, d]
                for i in range(ndim):
                    left -= jacobian[item, d, i] * step[k, i]
                settled[k] += left**2
    return cost, settled, step, covar, log_det
