"""Measurement functions with analytic Jacobians, for many points at once.

A kernel is what a family of models shares. What differs between sensors of one family is their
geometry, a row of 15 numbers (site, rotation matrix, velocity), so one call serves all of them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints, wrap

from .functions import predicted
from .recipes import LINEAR, OWN, Recipe, tabulated

NO_REWIND = np.zeros((0, 0, 0))
"""The ``back`` of :func:`predicted`, for points that are at their detections' times."""

_tabulated = lru_cache(64)(tabulated)


def recipes_of(kernels: Sequence[Kernel], which: Ints, geometry: Floats) -> tuple[Ints, Floats]:
    """The two rows of each pose's recipe, given ``which`` kernel it has and its geometry."""
    codes, constants = _tabulated(tuple([kernel.recipe for kernel in kernels]))
    return codes.take(which, 0), np.concatenate([geometry, constants.take(which, 0)], 1)


class Kernel(ABC):
    """A measurement function on points (K, p): the part of the state that sensors observe."""

    linear = False

    @property
    @abstractmethod
    def angles(self) -> tuple[bool, ...]:
        """Whether each entry of a measurement wraps at ±π."""

    @property
    def recipe(self) -> Recipe:
        """What it measures, for compiled code. A kernel with none has its own methods."""
        return Recipe(OWN)

    def measure(self, points: Floats, geometry: Floats) -> Floats:
        """Noise-free measurements, (K, d), from one geometry or from K."""
        return self._predicted(points, geometry, False)[0]

    def linearise(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats]:
        """Noise-free measurements, (K, d), and Jacobians, (K, d, p)."""
        return self._predicted(points, geometry, True)

    def _predicted(self, points: Floats, geometry: Floats, slopes: bool) -> tuple[Floats, Floats]:
        pose = np.arange(len(points)) * (len(geometry) > 1)
        recipes = recipes_of([self], np.zeros(len(geometry), int), geometry)
        return predicted(points, pose, np.zeros(0), NO_REWIND, *recipes, len(self.angles), slopes)

    def locate(self, values: Floats, geometry: Floats, default: Floats) -> Floats | None:
        """Points that give these measurements, or None if a measurement does not fix one."""
        return None

    def sketch(self, values: Floats, geometry: Floats, default: Floats) -> Floats | None:
        """Points for a picture or a direction, with a guess at whatever is not measured."""
        return self.locate(values, geometry, default)


@dataclass(frozen=True)
class LinearKernel(Kernel):
    """Reads the entries ``mapping`` of a point; None reads as zero."""

    mapping: tuple[int | None, ...]
    ndim: int
    wrapping: tuple[bool, ...] = ()  # for each entry, if some are angles
    linear = True

    @cached_property
    def angles(self) -> tuple[bool, ...]:
        return self.wrapping or (False,) * len(self.mapping)

    @cached_property
    def recipe(self) -> Recipe:
        return Recipe(LINEAR, entries=tuple(-1 if axis is None else axis for axis in self.mapping))

    def measure(self, points: Floats, geometry: Floats) -> Floats:
        entries = np.array(self.recipe.entries)  # Whole rows at once, for clouds of particles.
        return (points.T[entries] * (entries >= 0)[:, None]).T

    def locate(self, values: Floats, geometry: Floats, default: Floats) -> Floats:
        points = default[None].repeat(len(values), 0)
        for row, column in enumerate(self.mapping):
            if column is not None:
                points[:, column] = values[:, row]
                if self.angles[row] and np.isfinite(default[column]):
                    turn = wrap(values[:, row] - default[column], np.array(True))
                    points[:, column] = default[column] + turn
        return points


@dataclass(frozen=True)
class _WithEntries(Kernel):
    """Another kernel's measurement, followed by some entries of the point itself."""

    first: Kernel
    rest: LinearKernel

    @property
    def angles(self) -> tuple[bool, ...]:
        return self.first.angles + self.rest.angles

    @cached_property
    def recipe(self) -> Recipe:
        first = self.first.recipe
        return (
            first
            if first.kind == OWN
            else Recipe(*first[:4], self.rest.recipe.entries, first.constants)
        )

    def measure(self, points: Floats, geometry: Floats) -> Floats:
        return np.hstack([part.measure(points, geometry) for part in (self.first, self.rest)])

    def linearise(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats]:
        values, slopes = zip(
            *(part.linearise(points, geometry) for part in (self.first, self.rest))
        )
        return np.hstack(values), np.concatenate(slopes, 1)

    def locate(self, values: Floats, geometry: Floats, default: Floats) -> Floats | None:
        size = len(self.first.angles)
        points = self.first.locate(values[:, :size], geometry, default)
        if points is not None:
            points[:, np.array(self.rest.mapping)] = values[:, size:]
        return points

    def sketch(self, values: Floats, geometry: Floats, default: Floats) -> Floats | None:
        return self.first.sketch(values[:, : len(self.first.angles)], geometry, default)


def with_entries(kernel: Kernel, entries: tuple[int, ...], ndim: int) -> Kernel:
    """A kernel that also measures these entries of a point, such as its velocity."""
    if isinstance(kernel, LinearKernel):
        wrapping = kernel.wrapping and kernel.wrapping + (False,) * len(entries)
        return LinearKernel(kernel.mapping + entries, ndim, wrapping)
    return _WithEntries(kernel, LinearKernel(entries, ndim))
