"""What a sensor measures from its own site, along its own axes, in two or three dimensions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.numerics.linalg import dot

from .functions import NEAR, POLAR_PARTS, along_ground
from .kernels import Kernel
from .recipes import POLAR, ROTATION, VELOCITY, Recipe

_OFF_AXIS = 1e-6  # Metres or radians from the site and the zenith, where a bearing has no meaning.
_GROUND_STEPS = 3  # That invert the ground's curve, each a hundred times closer than the last.
_FAR = 1e6  # The range at which angles alone are sketched.
SPHERICAL = "elevation", "bearing", "range"


@dataclass(frozen=True)
class PolarKernel(Kernel):
    """Measures ``parts``: some of elevation, bearing, range and range_rate; or x and y.

    Range is slant range. x and y are the site's own, plus the level part of the offset from it.
    """

    mapping: tuple[int, ...]  # the axes of position
    parts: tuple[str, ...]
    velocity_mapping: tuple[int, ...] = ()
    # In 2D on the earth, its radii of curvature to the east and the north. Points and sites then
    # stand for the ground below them, and ranges and bearings are along that ground.
    radii: tuple[float, ...] = ()

    @property
    def angles(self) -> tuple[bool, ...]:
        return tuple(part == "bearing" for part in self.parts)

    @property
    def free(self) -> tuple[str, ...]:
        """The spherical coordinates that it does not measure."""
        return tuple(part for part in SPHERICAL[-len(self.mapping) :] if part not in self.parts)

    def pose(self, geometry: Floats) -> tuple[Floats, Floats]:
        """Sites (K, s), and the matrices (K, s, s) that take an offset to the sensor's axes."""
        size = len(self.mapping)
        return geometry[:, :size], geometry[:, ROTATION].reshape(-1, 3, 3)[:, :size, :size]

    @cached_property
    def recipe(self) -> Recipe:
        parts = tuple(map(POLAR_PARTS.index, self.parts))
        return Recipe(POLAR, parts, self.mapping, self.velocity_mapping, constants=self.radii)

    def _motion(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats, Floats]:
        """The unit vector to each point (K, s), its distance (K, 1), and its relative velocity."""
        size = len(self.mapping)
        offset = points.take(self.mapping, 1) - geometry[:, :size]
        distance = np.sqrt(np.maximum(dot(offset, offset), NEAR))[:, None]
        velocity = points.take(self.velocity_mapping, 1) - geometry[:, VELOCITY][:, :size]
        return offset / distance, distance, velocity

    def place(self, spherical: Mapping[str, Floats], geometry: Floats) -> Floats:
        """Positions (K, s) at these spherical coordinates."""
        bearing, distance = spherical["bearing"], np.maximum(spherical["range"], _OFF_AXIS)
        local = [np.cos(bearing), np.sin(bearing)]
        if len(self.mapping) == 3:
            elevation = np.clip(
                spherical["elevation"], _OFF_AXIS - np.pi / 2, np.pi / 2 - _OFF_AXIS
            )
            local = [*(np.cos(elevation) * part for part in local), np.sin(elevation)]
        site, rotation = self.pose(geometry)
        if len(local) == 2:
            ((a, b), (c, d)), (x, y) = rotation.transpose(1, 2, 0), local
            offset = (np.array([d * x - b * y, a * y - c * x]) * (distance / (a * d - b * c))).T
            points = site + offset
            for _ in range(_GROUND_STEPS * bool(self.radii)):
                points = (
                    points + offset - np.transpose(along_ground(*site.T, *points.T, *self.radii))
                )
            return points
        return site + np.linalg.solve(rotation, (distance * np.array(local)).T[..., None])[..., 0]

    def locate(self, values: Floats, geometry: Floats, default: Floats) -> Floats | None:
        points = None if self.free else self.sketch(values, geometry, default)
        if points is not None and self.velocity_mapping:
            unit, _, velocity = self._motion(points, geometry)
            lacking = values[:, self.parts.index("range_rate")] - dot(unit, velocity)
            points[:, self.velocity_mapping] += unit * lacking[:, None]
        return points

    def sketch(self, values: Floats, geometry: Floats, default: Floats) -> Floats | None:
        points, given = np.tile(default, (len(values), 1)), dict(zip(self.parts, values.T))
        if "x" in given:
            points[:, self.mapping] = np.column_stack([values, geometry[:, 2]])[
                :, : len(self.mapping)
            ]
        elif "bearing" in given:
            guess = {"elevation": np.zeros(len(values)), "range": np.full(len(values), _FAR)}
            points[:, self.mapping] = self.place(guess | given, geometry)
        else:
            return None
        return points


def is_ray(kernel: Kernel) -> bool:
    """Whether it measures angles alone."""
    return isinstance(kernel, PolarKernel) and set(kernel.parts) <= {"elevation", "bearing"}
