"""Measurement functions with analytic Jacobians, for many points at once.

A kernel is what a family of models shares. What differs between sensors of one family is their
geometry, a row of 15 numbers (site, rotation matrix, velocity), so one call serves all of them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, wrap

GEOMETRY_SIZE = 15
SITE, ROTATION, VELOCITY = slice(0, 3), slice(3, 12), slice(12, 15)


class Kernel(ABC):
    """A measurement function on points (K, p): the part of the state that sensors observe."""

    linear = False

    @property
    @abstractmethod
    def angles(self) -> tuple[bool, ...]:
        """Whether each entry of a measurement wraps at ±π."""

    @abstractmethod
    def measure(self, points: Floats, geometry: Floats) -> Floats:
        """Noise-free measurements, (K, d)."""

    @abstractmethod
    def linearise(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats]:
        """Noise-free measurements, (K, d), and Jacobians, (K, d, p)."""

    def locate(self, values: Floats, geometry: Floats, default: Floats) -> Floats | None:
        """Points that give these measurements, or None if a measurement does not fix one."""
        return None

    def sketch(self, values: Floats, geometry: Floats, default: Floats) -> Floats | None:
        """Points for a picture or a direction, with a guess at whatever is not measured."""
        return self.locate(values, geometry, default)

    def linearisation_error(
        self, mean: Floats, covar: Floats, geometry: Floats
    ) -> tuple[Floats, Floats]:
        """How far from each mean the linearisation holds, (K,); and σ of its error, (K, d)."""
        return np.full(len(mean), np.inf), np.zeros((len(mean), len(self.angles)))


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
    def _matrix(self) -> Floats:
        return np.array(
            [[index == column for column in range(self.ndim)] for index in self.mapping],
            dtype=float,
        )

    def measure(self, points: Floats, geometry: Floats) -> Floats:
        return (self._matrix @ points.T).T

    def linearise(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats]:
        return points @ self._matrix.T, self._matrix[None].repeat(len(points), 0)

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

    def linearisation_error(
        self, mean: Floats, covar: Floats, geometry: Floats
    ) -> tuple[Floats, Floats]:
        reach, error = self.first.linearisation_error(mean, covar, geometry)
        return reach, np.pad(error, ((0, 0), (0, len(self.rest.mapping))))


def with_entries(kernel: Kernel, entries: tuple[int, ...], ndim: int) -> Kernel:
    """A kernel that also measures these entries of a point, such as its velocity."""
    if isinstance(kernel, LinearKernel):
        wrapping = kernel.wrapping and kernel.wrapping + (False,) * len(entries)
        return LinearKernel(kernel.mapping + entries, ndim, wrapping)
    return _WithEntries(kernel, LinearKernel(entries, ndim))
