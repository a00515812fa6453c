"""λ: the expected number of targets that exist and that no sensor has yet detected."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import Floats, log
from stonesoup_msab.core.sensors.coverage import Coverage, miss_probability


@dataclass(frozen=True)
class Undetected:
    """λ as one number, or once sensors have looked unevenly, as one for each of the prior's points.

    The intensity of undetected targets at x is λ(x) p_B(x).
    """

    expected: Floats

    def aged(self, survival: float, born: float) -> Undetected:
        return Undetected(self.expected * survival + born)

    def after(self, coverage: Coverage, prior: Prior) -> Undetected:
        """What is left when these sensors have looked."""
        seen = coverage.prob_detect[None]
        if coverage.varying:
            seen = replace(coverage, axes=None).prob_detect_by_sensor(prior.points)
        return Undetected(self.expected * miss_probability(seen * coverage.swept).prod(1))

    def log_intensity(self, points: Floats, prior: Prior) -> Floats:
        """log λ p_B at points (K, p)."""
        return self.log_at(points[:, prior.position], prior) + prior.log_density(points)

    def log_at(self, positions: Floats, prior: Prior) -> Floats:
        """log λ at points on the prior's axes of position."""
        if len(self.expected) == 1 or not len(positions):
            return np.full(len(positions), log(self.expected[0]))
        # The least of the nearest few: just inside a view, the nearest point may lie outside it.
        nearest = prior.nearest_points(positions, 3)
        return log(self.expected[nearest].min(1))
