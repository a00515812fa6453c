"""Where the rays of sensors that measure angles alone cross, in closed form."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, Table
from stonesoup_msab.core.numerics.linalg import FLAT, dot, identity
from stonesoup_msab.core.sensors.polar import PolarKernel
from stonesoup_msab.core.sensors.recipes import SITE
from stonesoup_msab.core.sensors.scan import PreparedScan

_CROSSING = 12.0  # χ² of the gap between two rays in space, within which they may meet.
_PARALLEL = 1e-14  # sin² of the angle between rays that are taken never to meet.


@dataclass(frozen=True)
class Rays(Table):
    """The lines of sight of R detections that measure angles alone."""

    detection: Ints  # (R,)
    site: Floats  # (R, s)
    direction: Floats  # (R, s)
    variance: Floats  # (R,), of its vaguest angle

    @classmethod
    def of(cls, scan: PreparedScan, prior: Prior, wanted: Bools) -> Rays:
        size, axes = len(prior.position), scan.observed[prior.position].tolist()
        parts = [cls(np.arange(0), np.zeros((0, size)), np.zeros((0, size)), np.zeros(0))]
        for kernel, rows, geometry in scan.by_kernel(scan.pose):
            if not isinstance(kernel, PolarKernel) or kernel.free != ("range",):
                continue
            if scan.sensed[list(kernel.mapping)].tolist() == axes:
                values = dict(zip(kernel.parts, scan.values[rows].T), range=np.ones(len(rows)))
                direction = replace(kernel, radii=()).place(
                    values, np.c_[0 * geometry[:, SITE], geometry[:, 3:]]
                )
                variance = scan.variance[rows][:, : len(kernel.parts)].max(1)
                parts.append(cls(rows, geometry[:, :size], direction, variance).take(wanted[rows]))
        return cls.join(parts)

    def crossings(
        self, scan: PreparedScan, prior: Prior, first: Ints, second: Ints
    ) -> tuple[Ints, Floats, Floats]:
        """Which pairs of rays meet, where they do (K, p), and roughly log ∫ p_B g g dx."""
        a, b = self.take(first), self.take(second)
        apart, cosine = b.site - a.site, dot(a.direction, b.direction)
        square_sine, along = np.maximum(1 - cosine**2, _PARALLEL), dot(apart, a.direction)
        back = dot(apart, b.direction)
        # The ranges at which each ray is nearest to the other.
        s, t = (along - cosine * back) / square_sine, (cosine * along - back) / square_sine
        near, far = a.site + s[:, None] * a.direction, b.site + t[:, None] * b.direction
        # Between the two detections' times, the target may have moved.
        lag = scan.age[a.detection] - scan.age[b.detection] if scan.rewind else 0.0
        variance = s**2 * a.variance + t**2 * b.variance + prior.square_speed * lag**2 + FLAT
        gap = dot(near - far, near - far) / variance
        (met,) = ((s > 0) & (t > 0) & (gap < _CROSSING) & (square_sine > _PARALLEL)).nonzero()
        points = np.tile(prior.mean, (len(met), 1))
        points[:, prior.position] = (near[met] + far[met]) / 2
        spread = (variance / square_sine)[met, None, None] * identity(len(prior.mean))
        log_volume = (apart.shape[1] - 1) * np.log(s[met] * t[met]) - np.log(square_sine[met]) / 2
        log_gap = -(gap[met] + (apart.shape[1] - 2) * np.log(2 * np.pi * variance[met])) / 2
        return met, points, prior.log_near(points, spread) + log_volume + log_gap
