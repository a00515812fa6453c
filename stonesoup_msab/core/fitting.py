"""The least-squares state of each tuple of detections, under a Gaussian prior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints, Table
from .linalg import apply, dot, identity, invert, sandwich, transpose
from .measurements import Measurements

MOST_STEPS = 15
_SETTLED = 1e-2  # The fall in χ² that a further step may promise.


@dataclass(frozen=True)
class Fits(Table):
    """K tuples, each with the Gaussian of its state on the observed axes."""

    tuples: Ints  # (K, V): a detection or MISS for each sensor
    mean: Floats  # (K, p), the paper's M⁻¹b
    covar: Floats  # (K, p, p), the paper's M⁻¹
    log_evidence: Floats  # (K,), the paper's log ψ̄


def least_squares(
    scan: Measurements,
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
        found = _step(
            scan, members[active], trial, centre[active] if centre.ndim > 1 else centre, precision
        )
        better = found[0] < cost[active]
        moved = active[better]
        mean[moved] = trial[better]
        for kept, new in zip((cost, settled_cost, step, covar, log_det), found):
            kept[moved] = new[better]
        step[active[~better]] *= 0.3
        active = active[cost[active] - settled_cost[active] > _SETTLED]
    # A fit that never settled keeps its true cost, not the one that linearising promised.
    step[active], settled_cost[active] = 0, cost[active]
    log_peaks = np.append(scan.log_peak, 0.0)[members].sum(1)
    log_volume = np.linalg.slogdet(precision)[1] - log_det
    return mean + step, covar, log_peaks + 0.5 * (log_volume - settled_cost)


def _step(
    scan: Measurements, members: Ints, point: Floats, centre: Floats, precision: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """χ² here, χ² after the step, the step, M⁻¹ and log det M."""
    (count, slots), width, ndim = members.shape, scan.values.shape[1], point.shape[1]
    row, slot = np.nonzero(members >= 0)
    residuals = np.zeros((count, slots, width))
    jacobians = np.zeros((count, slots, width, ndim))
    residuals[row, slot], jacobians[row, slot] = scan.linearise(
        point.take(row, 0), members[row, slot]
    )
    residual = residuals.reshape(count, slots * width)
    jacobian = jacobians.reshape(count, slots * width, ndim)
    offset = centre - point
    pull = offset @ precision
    covar, log_det = invert(precision + transpose(jacobian) @ jacobian)
    step = apply(covar, pull + apply(transpose(jacobian), residual))
    # Summing squares about the estimate, since the paper's c − b'M⁻¹b cancels at map coordinates.
    left, left_offset = residual - apply(jacobian, step), offset - step
    return (
        dot(residual, residual) + dot(offset, pull),
        dot(left, left) + dot(left_offset, left_offset @ precision),
        step,
        covar,
        log_det,
    )


@dataclass(frozen=True)
class Innovations(Table):
    """Detections against Gaussians, pair by pair, in units where the noise is N(0, I)."""

    residual: Floats  # (P, D)
    jacobian: Floats  # (P, D, p)
    inverse: Floats  # (P, D, D), S⁻¹
    distance: Floats  # (P,), squared Mahalanobis
    log_ratio: Floats  # (P,), log N(z; Hx, S) / κ(z)

    @classmethod
    def of(cls, scan: Measurements, mean: Floats, covar: Floats, detection: Ints) -> Innovations:
        residual, jacobian = scan.linearise(mean, detection)
        inverse, log_det = invert(sandwich(jacobian, covar) + identity(residual.shape[1]))
        distance = dot(residual, apply(inverse, residual))
        return cls(
            residual,
            jacobian,
            inverse,
            distance,
            scan.log_peak[detection] - 0.5 * (log_det + distance),
        )

    def update(
        self, mean: Floats, covar: Floats, observed: Ints | slice = slice(None)
    ) -> tuple[Floats, Floats]:
        """The Kalman update of states whose ``observed`` axes these innovations came from."""
        gain = covar[:, :, observed] @ transpose(self.jacobian) @ self.inverse
        # Joseph's form stays positive when a sensor is far more accurate than the state.
        keep = np.zeros(covar.shape)
        keep[:, :, observed] = gain @ self.jacobian
        keep = identity(mean.shape[1]) - keep
        return mean + apply(gain, self.residual), sandwich(keep, covar) + gain @ transpose(gain)
