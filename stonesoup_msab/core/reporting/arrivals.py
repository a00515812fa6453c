"""Where new targets have really appeared, which may be far more often than the birth rate says.

People come in by a door, and others leave by it. Judged by an even birth rate, or by one that is
set too low, each newcomer there would seem to be the last leaver, and would be given that id.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gammaln

from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import Floats, Ints, log
from stonesoup_msab.core.numerics.linalg import dot

_REMEMBERED = 1000  # Scans. A door stays where it is, and may be used seldom.
_NEIGHBOURS = 5  # Starts that give the density about a point, so that a few fragments do not.


@dataclass(frozen=True)
class Arrivals:
    """The places at which K tracks were first reported, over the latest so many scans."""

    positions: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # (K, axes)
    ages: Ints = field(default_factory=lambda: np.arange(0))  # (K,), in scans
    scans: int = 0

    def after(self, places: Floats) -> Arrivals:
        """One scan later, in which tracks started at these ``places``."""
        kept = self.ages < _REMEMBERED - 1
        return Arrivals(
            np.concatenate([self.positions[kept].reshape(-1, places.shape[1]), places]),
            np.concatenate([self.ages[kept] + 1, np.zeros(len(places), int)]),
            min(self.scans + 1, _REMEMBERED),
        )

    def log_intensity(self, points: Floats, prior: Prior) -> Floats:
        """The log of arrivals a scan about points (N, p), over the prior's Gaussian density there.

        It is a nearest-neighbour estimate, which leaves out one start as the point's own.
        """
        if len(self.positions) < _NEIGHBOURS or not len(points):
            return np.full(len(points), -np.inf)
        root, centre = np.linalg.cholesky(prior.position_precision), prior.mean[prior.position]
        places, half = (points[:, prior.position] - centre) @ root, len(centre) / 2
        radius = KDTree((self.positions - centre) @ root).query(places, [_NEIGHBOURS])[0][:, 0]
        log_ball = half * log(np.pi * radius**2) - gammaln(half + 1)
        log_normal = -dot(places, places) / 2 - half * np.log(2 * np.pi)
        return np.log((_NEIGHBOURS - 2) / self.scans) - log_ball - log_normal
