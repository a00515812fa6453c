"""The Kalman update, for many pairs of a Gaussian and a detection at once."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints, Table
from stonesoup_msab.core.numerics.compiling import Floats1, Floats2, Floats3, Ints1, compiled
from stonesoup_msab.core.numerics.linalg import (
    apply,
    dot,
    invert_in_place,
    sandwich_into,
    transpose,
)

from .scan import PreparedScan

_BENT = 0.25  # The variance of a linearisation's error over the noise's, from which it matters.
_MOST_STEPS = 8  # A true pair settles in a few.
_STRIDE = 0.7  # Of the distance to the sensor: a longer step could jump past it.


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
    def of(
        cls,
        scan: PreparedScan,
        mean: Floats,
        covar: Floats,
        detection: Ints,
        row: Ints | None = None,
    ) -> Innovations:
        """The innovations of detections (P,) against means (P, p) and covariances (P, p, p).

        They are linearised at the mean, as in the extended Kalman filter. Where the model bends
        by more than its noise, that point is moved to the posterior's peak, as in the iterated one.
        Pairs with one ``row`` (P,) have one Gaussian, which is then linearised only once.
        """
        if scan.linear or not len(detection):
            return cls.at(scan, mean, mean, covar, detection)
        pose, each = scan.pose[detection], np.arange(len(detection))
        new = (
            np.diff(
                (each if row is None or scan.rewind else row) * len(scan.poses.sensor) + pose,
                prepend=-1,
            )
            != 0
        )
        first, each = new.nonzero()[0], new.cumsum() - 1
        predicted, slope = scan.predict_earlier(
            mean[first], pose[first], scan.age[detection[first]]
        )
        residual, jacobian = scan.whitened(predicted[each], slope[each], detection)
        extended = cls.of_residuals(residual, jacobian, covar, scan.log_peak[detection])
        error = scan.linearisation_error(mean[first], covar[first], pose[first])[1][each]
        bent = error**2 > _BENT * scan.variance.take(detection, 0)
        if not bent.any():
            return extended
        rows = np.flatnonzero(bent.any(1))
        return extended.replaced(
            rows, cls._iterated(scan, mean[rows], covar[rows], detection[rows])
        )

    @classmethod
    def _iterated(
        cls, scan: PreparedScan, mean: Floats, covar: Floats, detection: Ints
    ) -> Innovations:
        # A detection that gives a position is a far better start than the mean.
        point = scan.located[0][detection]
        point = np.where(np.isnan(point), mean, point)
        pairs, active = cls.at(scan, point, mean, covar, detection), np.arange(len(mean))
        sensed = np.isin(scan.observed, scan.sensed)
        for _ in range(_MOST_STEPS):
            unsettled = pairs.take(active)
            gradient = apply(
                transpose(unsettled.jacobian), apply(unsettled.inverse, unsettled.residual)
            )
            step = mean[active] + apply(covar[active], gradient) - point[active]
            jump = step[:, :, None] * step[:, None, :]
            reach, error = scan.linearisation_error(
                point[active], jump, scan.pose[detection[active]]
            )
            moving = (error**2 > _BENT * scan.variance[detection[active]]).any(1)
            active, step, reach = active[moving], step[moving], reach[moving]
            if not len(active):
                return pairs
            length = np.linalg.norm(step[:, sensed], axis=1)
            point[active] += step * np.minimum(_STRIDE * reach / length, 1)[:, None]
            again = cls.at(scan, point[active], mean[active], covar[active], detection[active])
            pairs = pairs.replaced(active, again)
        # A pair that never settled has its true misfit, not the one that linearising promised.
        residual = scan.linearise(point[active], detection[active])[0]
        unsettled, misfit = pairs.take(active), dot(residual, residual)
        return pairs.replaced(
            active,
            replace(
                unsettled,
                distance=unsettled.distance + misfit,
                log_ratio=unsettled.log_ratio - misfit / 2,
            ),
        )

    def update(
        self, mean: Floats, covar: Floats, observed: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """The Kalman update of states whose ``observed`` axes these innovations came from."""
        axes = np.arange(mean.shape[1]) if observed is None else observed
        return _kalman(mean, covar, axes, self.residual, self.jacobian, self.inverse)


@compiled
def _likelihoods(
    residual: Floats2, jacobian: Floats3, covar: Floats3, log_peak: Floats1
) -> tuple[Floats, Floats, Floats]:
    count, size = residual.shape
    inverse, distance, log_ratio = np.empty((count, size, size)), np.zeros(count), np.empty(count)
    for pair in range(count):
        sandwich_into(jacobian[pair], covar[pair], inverse[pair])
        for i in range(size):
            inverse[pair, i, i] += 1
        log_det = invert_in_place(inverse[pair])
        for i in range(size):
            for j in range(size):
                distance[pair] += residual[pair, i] * inverse[pair, i, j] * residual[pair, j]
        log_ratio[pair] = log_peak[pair] - (log_det + distance[pair]) / 2
    return inverse, distance, log_ratio


@compiled
def _kalman(
    mean: Floats2,
    covar: Floats3,
    axes: Ints1,
    residual: Floats2,
    jacobian: Floats3,
    inverse: Floats3,
) -> tuple[Floats, Floats]:
    """Joseph's form, which stays positive when a sensor is far more accurate than the state."""
    (count, ndim), size = mean.shape, residual.shape[1]
    moved, spread = np.empty((count, ndim)), np.empty((count, ndim, ndim))
    gain, keep = np.empty((ndim, size)), np.empty((ndim, ndim))
    for pair in range(count):
        for i in range(ndim):
            for d in range(size):
                gain[i, d] = 0.0
            for d in range(size):
                crossed = 0.0
                for a in range(len(axes)):
                    crossed += covar[pair, i, axes[a]] * jacobian[pair, d, a]
                for e in range(size):
                    gain[i, e] += crossed * inverse[pair, d, e]
            moved[pair, i] = mean[pair, i]
            for j in range(ndim):
                keep[i, j] = i == j
            for d in range(size):
                moved[pair, i] += gain[i, d] * residual[pair, d]
                for a in range(len(axes)):
                    keep[i, axes[a]] -= gain[i, d] * jacobian[pair, d, a]
        sandwich_into(keep, covar[pair], spread[pair])
        for i in range(ndim):
            for j in range(ndim):
                for d in range(size):
                    spread[pair, i, j] += gain[i, d] * gain[j, d]
    return moved, spread
