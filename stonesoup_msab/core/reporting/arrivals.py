"""Where new targets have really appeared, which may be far more often than the birth rate says.

People come in by a door, and others leave by it. Judged by an even birth rate, or by one that is
set too low, each newcomer there would seem to be the last leaver, and would be given that id.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gammaln

from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import Floats, log
from stonesoup_msab.core.numerics.linalg import dot

REMEMBERED = 1000
"""Scans whose starts are kept. A door stays where it is, and may be used seldom."""

_NEIGHBOURS = 5  # Starts that give the density about a point, so that a few fragments do not.


@dataclass(frozen=True)
class Arrivals:
    """The places (K, axes) at which tracks were first reported, in each recent scan."""

    starts: Sequence[Floats]

    @cached_property
    def positions(self) -> Floats:
        return np.concatenate(self.starts or [np.zeros((0, 0))])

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
        return np.log((_NEIGHBOURS - 2) / len(self.starts)) - log_ball - log_normal
