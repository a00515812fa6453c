"""A birth prior that is a Gaussian mixture."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtri

from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.numerics.linalg import (
    apply,
    dot,
    even_points,
    invert,
    merge_moments,
    quadratic,
)

from .prior import POINTS, BirthMap, Prior

_REACH = 3.6  # The χ² within which the stand-in has each component's centre.


class MixturePrior(Prior):
    """J components on the whole state, all of whose axes count as observed.

    Fits use one Gaussian that is wider than every component. Each component's posterior then
    follows from that fit in closed form, exactly where the sensors are linear.
    """

    shaped = True

    def __init__(
        self, weight: Floats, mean: Floats, covar: Floats, position: Ints, chart: BirthMap | None
    ) -> None:
        self._weight, self._means, self._covars = weight / weight.sum(), mean, covar
        self._precisions, log_det = invert(covar)
        self._log_peaks = np.log(self._weight) - (log_det + mean.shape[1] * np.log(2 * np.pi)) / 2
        (centre,), (spread,) = merge_moments(weight, mean, covar, np.zeros(len(weight), int), 1)
        apart = mean - centre
        extent = 2 * covar + apart[:, :, None] * apart[:, None] / _REACH
        wider = np.linalg.eigvals(np.linalg.solve(spread, extent)).real.max()
        axes = np.arange(len(centre))
        super().__init__(centre, max(wider, 1) * spread, axes, position, chart=chart)

    def _log_each(self, points: Floats) -> Floats:
        return self._log_peaks - quadratic(self._precisions, points[..., None, :] - self._means) / 2

    def log_density(self, points: Floats) -> Floats:
        return logsumexp(self._log_each(points), -1) + self.log_map(points)

    def _components(self, mean: Floats, covar: Floats) -> tuple[Floats, Floats, Floats]:
        # A component over the stand-in is a Gaussian function, here expanded about each fit.
        slope = ((mean - self.mean) @ self.precision)[:, None]
        slope = slope - apply(self._precisions, mean[:, None] - self._means)
        inverse, log_det = invert(covar)
        spread, log_gain = invert(inverse[:, None] + self._precisions - self.precision)
        step = apply(spread, slope)
        log_ratio = self._log_each(mean) - self.log_gaussian(mean)[:, None]
        log_ratio += (dot(slope, step) - log_det[:, None] - log_gain) / 2
        return log_ratio, mean[:, None] + step, spread

    @cached_property
    def points(self) -> Floats:
        unit = even_points(POINTS, len(self.mean) + 1)
        own = self._weight.cumsum()[:-1].searchsorted(unit[:, -1])
        return self._means[own] + apply(np.linalg.cholesky(self._covars)[own], ndtri(unit[:, :-1]))
