"""The Kalman update, for many pairs of a Gaussian and a detection at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints, Table, taken
from stonesoup_msab.core.numerics.compiling import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Out1,
    Out2,
    Out3,
    compiled,
    helper,
    portable,
)
from stonesoup_msab.core.numerics.linalg import apply, invert_in_place, quadratic, sandwich_into

from .functions import bending
from .scan import Bends, PreparedScan, linearised

_BENT = 0.5  # A linearisation's error in σ of the noise, from which it matters.
_HOPELESS = 6.0  # Times the noise and that error together: a pair so far apart stays so.
_MILD = 0.1  # A Gaussian's σ over its distance from the sensor, within which it is its own start.
_MOST_STEPS = 8  # A true pair settles in a few.
_STRIDE = 0.7  # Of the distance to the sensor: a longer step could jump past it.

_Pairs = tuple[Out2, Out3, Out3, Out1, Out1]  # The fields of an Innovations.
Curves = tuple[Floats1, Floats2, Ints1, Floats2, Bends]
"""Each detection's log peak, its own point (none if all is linear), its pose and its variances."""


def curves_of(scan: PreparedScan) -> Curves:
    """What :func:`innovations_of` needs of a scan besides its models."""
    located = scan.values[:0] if scan.linear else scan.located[0]
    return scan.log_peak, located, scan.pose, scan.variance, scan.bends


@dataclass(frozen=True)
class Innovations(Table):
    """Detections against Gaussians, pair by pair, in units where the noise is N(0, I)."""

    residual: Floats  # (P, D)
    jacobian: Floats  # (P, D, p)
    inverse: Floats  # (P, D, D), S⁻¹
    distance: Floats  # (P,), squared Mahalanobis
    log_ratio: Floats  # (P,), log N(z; Hx, S) / κ(z)

    @classmethod
    def at(
        cls, scan: PreparedScan, point: Floats, mean: Floats, covar: Floats, detection: Ints
    ) -> Innovations:
        """ν = z − h(x) − H (m − x) and S = H P H' + I, linearised at the points x (P, p)."""
        residual, jacobian = scan.linearise(point, detection)
        if point is not mean:
            residual = residual + apply(jacobian, point - mean)
        return cls.of_residuals(residual, jacobian, covar, scan.log_peak[detection])

    @classmethod
    def of_residuals(
        cls, residual: Floats, jacobian: Floats, covar: Floats, log_peak: Floats
    ) -> Innovations:
        """The Gaussian likelihood of whitened residuals, which is ``log_peak`` at best."""
        return cls(residual, jacobian, *_likelihoods(residual, jacobian, covar, log_peak))

    @classmethod
    def of(cls, scan: PreparedScan, mean: Floats, covar: Floats, detection: Ints) -> Innovations:
        """The innovations of detections (P,) against means (P, p) and covariances (P, p, p).

        They are linearised at the mean, as in the extended Kalman filter. Where the model bends
        by more than its noise, that point is moved to the posterior's peak, as in the iterated one.
        """
        return cls(*innovations_of(scan, curves_of(scan), mean, covar, detection))

    def of_parts(self, shift: Floats, covar: Floats, log_peak: Floats) -> Innovations:
        """Those of N Gaussians for each pair (N P, …), by the pair's own linearisation.

        Each has this ``covar``, and its mean lies ``shift`` from the pair's.
        """
        each = np.arange(len(shift)) % max(len(self), 1)
        unsettled, jacobian = (
            self.distance - quadratic(self.inverse, self.residual),
            self.jacobian[each],
        )
        residual = self.residual[each] - apply(jacobian, shift)
        return self.of_residuals(residual, jacobian, covar, log_peak - unsettled[each] / 2)

    def update(
        self, mean: Floats, covar: Floats, observed: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """The Kalman update of states whose ``observed`` axes these innovations came from."""
        axes = np.arange(mean.shape[1]) if observed is None else observed
        each = np.arange(len(mean))
        return kalman(mean, covar, each, each, axes, self.residual, self.jacobian, self.inverse)


@helper
def _weighed(
    residual: Floats, slope: Floats, covar: Floats, inverse: Floats
) -> tuple[float, float]:
    """One pair's χ² and log det S. Its S⁻¹ is written."""
    sandwich_into(slope, covar, inverse)
    for i in range(len(residual)):
        inverse[i, i] += 1
    log_det, distance = invert_in_place(inverse), 0.0
    for i in range(len(residual)):
        for j in range(len(residual)):
            distance += residual[i] * inverse[i, j] * residual[j]
    return distance, log_det


@compiled
def _likelihoods(
    residual: Floats2, jacobian: Floats3, covar: Floats3, log_peak: Floats1
) -> tuple[Floats, Floats, Floats]:
    """S⁻¹, χ² and the log likelihood ratio of each pair."""
    count, size = residual.shape
    inverse, distance, log_ratio = np.empty((count, size, size)), np.empty(count), np.empty(count)
    for pair in range(count):
        distance[pair], log_det = _weighed(
            residual[pair], jacobian[pair], covar[pair], inverse[pair]
        )
        log_ratio[pair] = log_peak[pair] - (log_det + distance[pair]) / 2
    return inverse, distance, log_ratio


@helper
def _in_sigmas(error: Floats, variance: Floats) -> float:
    """The largest entry of an error."""
    square = 0.0
    for d in range(len(error)):
        square = max(square, error[d] ** 2 / variance[d])
    return np.sqrt(square)


@helper
def _step(
    start: Floats, mean: Floats, covar: Floats, pairs: _Pairs, pair: int, step: Floats
) -> None:
    """Write the way from ``start`` to the posterior mean of one pair, as it is linearised."""
    residual, jacobian, inverse = pairs[0], pairs[1], pairs[2]
    for i in range(len(step)):
        step[i] = mean[i] - start[i]
    for d in range(residual.shape[1]):
        pull = 0.0
        for e in range(residual.shape[1]):
            pull += inverse[pair, d, e] * residual[pair, e]
        for j in range(len(step)):
            for i in range(len(step) if jacobian[pair, d, j] else 0):
                step[i] += covar[i, j] * jacobian[pair, d, j] * pull


@compiled
def _bent(
    mean: Floats2, covar: Floats3, detection: Ints1, curves: Curves, pairs: _Pairs
) -> tuple[Ints, Floats]:
    """The pairs for which the model's bending may matter, and a start for each.

    That is the extended filter's own result; or for a wide Gaussian, the detection's position.
    """
    _, located, pose, variance, (codes, numbers, axes) = curves
    start, error, step = np.empty(mean.shape), np.empty(variance.shape[1]), np.empty(mean.shape[1])
    point, spread = np.empty(len(axes)), np.empty(len(axes))
    rows, size, mild = np.empty(len(mean), np.intp), 0, False
    for pair in range(len(mean)):
        item, known, total = detection[pair], pair > 0, 0.0
        known = known and pose[item] == pose[detection[pair - 1]]
        for i in range(len(axes)):
            known &= point[i] == mean[pair, axes[i]] and spread[i] == covar[pair, axes[i], axes[i]]
            point[i], spread[i] = mean[pair, axes[i]], covar[pair, axes[i], axes[i]]
            total += spread[i]
        if not known:
            reach = bending(point, spread, codes[pose[item]], numbers[pose[item]], error)
            mild = total < (_MILD * reach) ** 2
        bend = _in_sigmas(error, variance[item])
        if bend > _BENT and pairs[3][pair] < (_HOPELESS * (1 + bend)) ** 2:
            _step(mean[pair], mean[pair], covar[pair], pairs, pair, step)
            for i in range(len(step)):
                own = located[item, i]
                start[size, i] = mean[pair, i] + mild * step[i] if mild or np.isnan(own) else own
            rows[size], size = pair, size + 1
    return rows[:size], start[:size]


@compiled
def _iterate(
    point: Floats2,
    misfit: Floats2,
    slope: Floats3,
    active: Ints1,
    mean: Floats2,
    covar: Floats3,
    detection: Ints1,
    curves: Curves,
    last: bool,
    pairs: _Pairs,
) -> tuple[Ints, Floats]:
    """Write the ``active`` pairs as linearised at their points. Give those that move on, and where.

    At the ``last`` step, a pair has its true misfit and not the one that linearising promised.
    """
    log_peak, _, pose, variance, (codes, numbers, axes) = curves
    (residual, jacobian, inverse, distance, log_ratio), (width, ndim) = pairs, slope.shape[1:]
    rows, ahead, size = np.empty(len(active), np.intp), np.empty((len(active), ndim)), 0
    step, error = np.empty(ndim), np.empty(width)
    here, jump = np.empty(len(axes)), np.empty(len(axes))
    for k in range(len(active)):
        pair, unsettled = active[k], 0.0
        item = detection[pair]
        for d in range(width):
            residual[pair, d], unsettled = misfit[k, d], unsettled + last * misfit[k, d] ** 2
            for i in range(ndim):
                jacobian[pair, d, i] = slope[k, d, i]
                residual[pair, d] += slope[k, d, i] * (point[k, i] - mean[pair, i])
        square, log_det = _weighed(residual[pair], jacobian[pair], covar[pair], inverse[pair])
        distance[pair] = square + unsettled
        log_ratio[pair] = log_peak[item] - (log_det + distance[pair]) / 2

        _step(point[k], mean[pair], covar[pair], pairs, pair, step)
        length = 0.0
        for i in range(len(axes)):
            here[i], jump[i] = point[k, axes[i]], step[axes[i]] ** 2
            length += jump[i]
        reach = bending(here, jump, codes[pose[item]], numbers[pose[item]], error)
        if _in_sigmas(error, variance[item]) > _BENT:
            for i in range(ndim):
                ahead[size, i] = point[k, i] + step[i] * min(_STRIDE * reach / np.sqrt(length), 1.0)
            rows[size], size = pair, size + 1
    return rows[:size], ahead[:size]


@portable
def innovations_of(
    scan: PreparedScan, curves: Curves, mean: Floats, covar: Floats, detection: Ints
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The fields of :meth:`Innovations.of`, for a driver."""
    residual, jacobian = linearised(scan, mean, detection)
    weighed = _likelihoods(residual, jacobian, covar, taken(curves[0], detection))
    pairs = residual, jacobian, weighed[0], weighed[1], weighed[2]
    if len(curves[1]):
        active, point = _bent(mean, covar, detection, curves, pairs)
        for left in range(_MOST_STEPS, -1, -1):
            if not len(active):
                break
            misfit, slope = linearised(scan, point, taken(detection, active))
            active, point = _iterate(
                point, misfit, slope, active, mean, covar, detection, curves, left == 0, pairs
            )
    return pairs


@compiled
def kalman(
    mean: Floats2,
    covar: Floats3,
    rows: Ints1,
    pairs: Ints1,
    axes: Ints1,
    residual: Floats2,
    jacobian: Floats3,
    inverse: Floats3,
) -> tuple[Floats, Floats]:
    """Each of some ``rows`` of Gaussians, updated by one of the ``pairs``.

    It is in Joseph's form, which stays positive when a sensor is far more accurate than the state.
    """
    count, ndim, size = len(rows), mean.shape[1], residual.shape[1]
    moved, spread = np.empty((count, ndim)), np.empty((count, ndim, ndim))
    gain, keep = np.empty((ndim, size)), np.empty((ndim, ndim))
    for k in range(count):
        row, pair = rows[k], pairs[k]
        for i in range(ndim):
            for d in range(size):
                gain[i, d] = 0.0
            for d in range(size):
                crossed = 0.0
                for a in range(len(axes)):
                    crossed += covar[row, i, axes[a]] * jacobian[pair, d, a]
                for e in range(size):
                    gain[i, e] += crossed * inverse[pair, d, e]
            moved[k, i] = mean[row, i]
            for j in range(ndim):
                keep[i, j] = i == j
            for d in range(size):
                moved[k, i] += gain[i, d] * residual[pair, d]
                for a in range(len(axes)):
                    keep[i, axes[a]] -= gain[i, d] * jacobian[pair, d, a]
        sandwich_into(keep, covar[row], spread[k])
        for i in range(ndim):
            for j in range(ndim):
                for d in range(size):
                    spread[k, i, j] += gain[i, d] * gain[j, d]
    return moved, spread
