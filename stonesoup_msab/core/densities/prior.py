"""The birth prior p_B, split into the part that sensors observe and the rest."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from stonesoup_msab.core.numerics.arrays import Floats, Ints, log
from stonesoup_msab.core.numerics.linalg import (
    dot,
    even_points,
    sandwich,
    spread_points,
    square_root,
    transpose,
)

_EXACT = 1e-18  # The variance of an axis that is known exactly, once a fit must invert it.
_MAP_POINTS = 128  # Over which a map is averaged for each Gaussian.
_PIECES = {1: 9, 2: 7, 3: 4}  # Along each axis, by the axes of position: some dozens in all.
_SPAN = 5.4  # In σ, that the pieces of a Gaussian cover: 99.3% of it on each axis.
OVERLAP = 0.55
"""A piece's σ over their spacing, at which their sum is nearly level."""
POINTS = 1024
"""That cover the prior: enough to resolve a view a thirtieth as wide as the scene."""

BirthMap = Callable[[Floats], Floats]
"""The factor (K,) on the prior at whole states (K, n)."""


class Prior:
    """A Gaussian, or uniform over a box on some axes and Gaussian on the others.

    Fits always use a Gaussian, for a box a broad one; :meth:`correction` then turns their
    evidence into that of the box.

    Parameters
    ----------
    mean, covar : of the whole state. Entries on the box's axes are ignored.
    observed : the state's axes that some sensor, or the box, depends on.
    position : those of ``observed``, numbered within it, that make up position.
    box : (axes within ``observed``, lower bounds, upper bounds), or None.
    outside : the density beyond the box, over that within.
    chart : a map that multiplies the density, and depends on observed axes only.
    """

    shaped = False
    """A fit's shape, and not only its weight, depends on more than the stand-in."""

    def __init__(
        self,
        mean: Floats,
        covar: Floats,
        observed: Ints,
        position: Ints,
        box: tuple[Ints, Floats, Floats] | None = None,
        outside: float = 0.0,
        chart: BirthMap | None = None,
    ) -> None:
        self._chart, self.shaped = chart, self.shaped or chart is not None
        self.observed, self.position, self._box = observed, position, box
        self._given, self._outside = (mean, covar), outside
        self.full_mean, covar = mean.copy(), covar.copy()
        if box is not None:
            axes, low, high = observed[box[0]], box[1], box[2]
            self.full_mean[axes] = (low + high) / 2
            covar[axes], covar[:, axes] = 0, 0
            covar[axes, axes] = (high - low) ** 2
        self.mean, self.covar = self.full_mean[observed], covar[np.ix_(observed, observed)]
        self.precision = np.linalg.inv(self.covar)
        self.position_precision = np.linalg.inv(self.covar[np.ix_(position, position)])
        self._log_scale = np.linalg.slogdet(2 * np.pi * self.covar)[1]
        self._gain = covar[:, observed] @ self.precision
        self._gain[observed] = np.eye(len(observed))
        # The covariance of the other axes, given the observed ones.
        self.rest = covar - self._gain @ covar[observed]
        self.rest[observed], self.rest[:, observed] = 0, 0

    def over(self, axes: Ints) -> Prior:
        """This prior for a scan that observes ``axes``: either its own, or all."""
        return self if len(axes) == len(self.observed) else self._whole

    @cached_property
    def _whole(self) -> Prior:
        (mean, covar), box = self._given, self._box
        box = box and (self.observed[box[0]], *box[1:])
        exact = np.diag(np.where(np.diag(covar) == 0, _EXACT, 0))
        return Prior(
            mean,
            covar + exact,
            np.arange(len(mean)),
            self.observed[self.position],
            box,
            self._outside,
            self._chart,
        )

    def extend(self, mean: Floats, covar: Floats) -> tuple[Floats, Floats]:
        """Gaussians on the observed axes as Gaussians on the whole state."""
        return self._regress(mean), sandwich(self._gain, covar) + self.rest

    def extend_points(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Points on the observed axes, (..., p), with the other axes drawn from the prior."""
        full = self._regress(points)
        return full + rng.standard_normal(full.shape) @ square_root(self.rest).T

    def _regress(self, points: Floats) -> Floats:
        full = self.full_mean + (points - self.mean) @ self._gain.T
        full[..., self.observed] = points
        return full

    def log_density(self, points: Floats) -> Floats:
        """log p_B at points (..., p)."""
        log_density = self.log_gaussian(points) + self.log_map(points)
        if self._box is None:
            return log_density
        axes, low, high = self._box
        inside = ((points[..., axes] >= low) & (points[..., axes] <= high)).all(-1)
        beyond = np.log(self._outside) if self._outside else -np.inf
        return log_density + self._flatten(points) + np.where(inside, 0, beyond)

    def log_map(self, points: Floats) -> Floats | float:
        """The log of the map's factor at points (..., p)."""
        if self._chart is None or not points.size:
            return 0.0
        states = self._regress(points).reshape(-1, len(self.full_mean))
        return log(self._chart(states)).reshape(points.shape[:-1])

    def posteriors(self, mean: Floats, covar: Floats) -> tuple[Floats, Floats, Floats]:
        """K fits under each of J components and the map: log weights (K, J), means, covariances."""
        log_weight, mean, covar = self._components(mean, covar)
        if self._chart is None:
            return log_weight, mean, covar
        points = spread_points(mean, covar, _MAP_POINTS)
        log_map = self.log_map(points) + np.zeros(points.shape[:-1])
        total = np.logaddexp.reduce(log_map, -1)
        share = np.exp(log_map - total[..., None])[..., None]
        centre = (share * points).sum(-2)
        apart = points - centre[..., None, :]
        # Each point stands for its surroundings, which matters where the map leaves only a few.
        kept = (share**2).sum(-2)[..., None]
        covar = kept * covar + (1 - kept) * (transpose(apart * share) @ apart)
        return log_weight + total - np.log(_MAP_POINTS), centre, covar

    def _components(self, mean: Floats, covar: Floats) -> tuple[Floats, Floats, Floats]:
        return np.zeros((len(mean), 1)), mean[:, None], covar[:, None]

    def log_near(self, mean: Floats, covar: Floats) -> Floats:
        """log p_B about each of K small Gaussians, so that the edge of a box is soft."""
        if self.shaped:  # They say nothing of the other axes, on which the shape may depend.
            free = ~np.isin(np.arange(len(self.mean)), self.position)
            covar = np.where(free[:, None] | free, self.covar * np.outer(free, free), covar)
        return self.log_gaussian(mean) + self.correction(mean, covar)

    def log_gaussian(self, points: Floats) -> Floats:
        """The log density of the Gaussian that fits use, which for a box is only a stand-in."""
        offset = points - self.mean
        return -0.5 * (dot(offset @ self.precision, offset) + self._log_scale)

    @cached_property
    def square_speed(self) -> float:
        """The mean square of the observed axes besides position, any of which may be a speed."""
        return float(np.delete(np.diag(self.covar) + self.mean**2, self.position).sum())

    @cached_property
    def radius(self) -> float:
        """The radius of a ball about the mean position that holds nearly all of the prior."""
        boxed = np.isin(self.position, [] if self._box is None else self._box[0])
        sigma = np.sqrt(np.diag(self.covar))[self.position]
        return float(np.linalg.norm(sigma * np.where(boxed, 0.5, _SPAN / 2)))

    def correction(self, mean: Floats, covar: Floats) -> Floats | float:
        """Log of the true prior over its Gaussian stand-in, averaged over each fit."""
        inside = self.log_inside(mean, covar)
        return inside if self._box is None else self._flatten(mean) + inside

    def log_inside(self, mean: Floats, covar: Floats) -> Floats | float:
        """The log share of each fit that the map, the components and the box leave to it.

        The box takes its axes as independent.
        """
        shape = np.logaddexp.reduce(self.posteriors(mean, covar)[0], 1) if self.shaped else 0.0
        if self._box is None:
            return shape
        axes, low, high = self._box
        beyond = np.abs(mean[:, axes] - (low + high) / 2)
        sigma, half = np.sqrt(covar[:, axes, axes]), (high - low) / 2
        mass = log(ndtr((half - beyond) / sigma) - ndtr((-half - beyond) / sigma)).sum(1)
        if self._outside:
            mass = np.log(self._outside + (1 - self._outside) * np.exp(mass))
        return shape + mass

    def _flatten(self, points: Floats) -> Floats:
        """Log of the box's density over its stand-in's, inside the box."""
        assert self._box is not None
        axes, low, high = self._box
        scaled = (points[..., axes] - (low + high) / 2) / (high - low)
        return 0.5 * (dot(scaled, scaled) + len(axes) * np.log(2 * np.pi))

    def _place(self, unit: Floats) -> Floats:
        """Map points of the unit cube to the prior."""
        points = self.mean + ndtri(unit) @ np.linalg.cholesky(self.covar).T
        if self._box is not None:
            axes, low, high = self._box
            points[:, axes] = low + unit[:, axes] * (high - low)
        return points

    @cached_property
    def points(self) -> Floats:
        """Equally weighted points that cover the prior."""
        return self._place(even_points(POINTS, len(self.observed)))

    def nearest_points(self, positions: Floats, count: int) -> Ints:
        """The rows (K, count) of ``points`` that lie nearest to each position."""
        tree, scale = self._index
        return tree.query(positions / scale, k=count)[1]

    @cached_property
    def _index(self) -> tuple[KDTree, Floats]:
        places = self.points[:, self.position]
        return KDTree(places / places.std(0)), places.std(0)

    @cached_property
    def pieces(self) -> tuple[Floats, Floats, Floats]:
        """The prior as a mixture on a grid of positions: log weights, means, one covariance.

        A bearing is nearly linear over one piece, though not over the whole prior.
        """
        count = _PIECES.get(len(self.position), 2)
        steps = np.array(
            list(product(np.arange(count) - (count - 1) / 2, repeat=len(self.position)))
        )
        boxed = np.isin(self.position, [] if self._box is None else self._box[0])
        # In units of the stand-in's σ, which for a box is its width.
        spacing = np.where(boxed, 1 / count, _SPAN / count)
        width = np.minimum(OVERLAP * spacing, 0.8)
        log_weight = -0.5 * (~boxed * (steps * spacing) ** 2 / (1 - width**2)).sum(1)
        root = np.linalg.cholesky(self.covar[np.ix_(self.position, self.position)])
        axes = np.linalg.solve(root, self.covar[self.position]).T
        return (
            log_weight - np.logaddexp.reduce(log_weight),
            self.mean + steps * spacing @ axes.T,
            self.covar - axes * (1 - width**2) @ axes.T,
        )
