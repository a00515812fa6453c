"""What a sensor measures from its own site, along its own axes, in two or three dimensions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add, mul

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.numerics.linalg import apply, dot

from .kernels import ROTATION, VELOCITY, Kernel

_NEAR = 1e-18  # A squared distance: keeps Jacobians finite at the sensor itself.
_OFF_AXIS = 1e-6  # Metres or radians from the site and the zenith, where a bearing has no meaning.
_FEW = 300  # Numbers, below which the cost of each NumPy call outweighs its work.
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

    def _local(self, points: Floats, geometry: Floats) -> Floats:
        """Each point's offset from its site along the sensor's axes, (s, K)."""
        site, rotation = self.pose(geometry)
        if self.radii:
            offset = _along_ground(site, points.take(self.mapping, 1), self.radii)
            return apply(rotation, offset).T
        if len(geometry) == 1:
            return rotation[0] @ (points.T[list(self.mapping)] - site.T)
        return _turned(rotation.transpose(1, 2, 0), points.T.take(self.mapping, 0) - site.T)

    def _motion(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats, Floats]:
        """The unit vector to each point (K, s), its distance (K, 1), and its relative velocity."""
        size = len(self.mapping)
        offset = points.take(self.mapping, 1) - geometry[:, :size]
        distance = np.sqrt(np.maximum(dot(offset, offset), _NEAR))[:, None]
        velocity = points.take(self.velocity_mapping, 1) - geometry[:, VELOCITY][:, :size]
        return offset / distance, distance, velocity

    def _values(self, local: Floats, points: Floats, geometry: Floats) -> Floats:
        x, y, *z = local
        ground, columns = x * x + y * y, []
        for part in self.parts:
            if part == "bearing":
                columns.append(np.arctan2(y, x))
            elif part == "range":
                columns.append(np.sqrt(ground + z[0] ** 2 if z else ground))
            elif part == "elevation":
                columns.append(np.arctan2(z[0], np.sqrt(ground)))
            elif part == "range_rate":
                unit, _, velocity = self._motion(points, geometry)
                columns.append(dot(unit, velocity))
            else:
                columns.append(local["xy".index(part)] + geometry[:, "xy".index(part)])
        return np.array(columns).T

    def measure(self, points: Floats, geometry: Floats) -> Floats:
        return self._values(self._local(points, geometry), points, geometry)

    def linearise(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats]:
        local = self._local(points, geometry)
        x, y, *z = local
        ground = np.maximum(x * x + y * y, _NEAR)
        slant = ground + z[0] ** 2 if z else ground
        slopes = np.zeros((len(points), len(self.parts), len(local)))
        for row, part in enumerate(self.parts):
            if part == "bearing":
                slopes[:, row, 0], slopes[:, row, 1] = -y / ground, x / ground
            elif part == "range":
                slopes[:, row] = (local / np.sqrt(slant)).T
            elif part == "elevation":
                slopes[:, row] = (
                    np.array([-x * z[0], -y * z[0], ground]) / (slant * ground**0.5)
                ).T
            elif part != "range_rate":
                slopes[:, row, "xy".index(part)] = 1
        jacobian = np.zeros((*slopes.shape[:2], points.shape[1]))
        jacobian.T[list(self.mapping)] = _turned(self.pose(geometry)[1].T, slopes.T)
        if self.velocity_mapping:
            unit, distance, velocity = self._motion(points, geometry)
            rate = jacobian[:, self.parts.index("range_rate")]
            rate[:, self.mapping] = (velocity - unit * dot(unit, velocity)[:, None]) / distance
            rate[:, self.velocity_mapping] = unit
        return self._values(local, points, geometry), jacobian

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
            (a, b), (c, d) = rotation.transpose(1, 2, 0)
            turned = _turned(np.array([[d, -b], [-c, a]]), np.array(local))
            points = site + (offset := (turned * (distance / (a * d - b * c))).T)
            for _ in range(_GROUND_STEPS * bool(self.radii)):
                points = points + offset - _along_ground(site, points, self.radii)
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

    def linearisation_error(
        self, mean: Floats, covar: Floats, geometry: Floats
    ) -> tuple[Floats, Floats]:
        """Over a spread s at distance r, an angle is out by about s²/2r², and a range by s²/2r."""
        x, y, *z = self._local(mean, geometry)
        ground = np.maximum(x * x + y * y, _NEAR)
        slant = np.sqrt(ground + z[0] ** 2 if z else ground)
        spread = sum(covar[:, axis, axis] for axis in self.mapping)
        angle = np.minimum(spread / (2 * ground), np.pi)
        errors = {
            "bearing": angle,
            "elevation": angle,
            "range": np.minimum(spread / (2 * slant), spread**0.5),
        }
        if self.velocity_mapping:
            speeds = covar[:, self.velocity_mapping, self.velocity_mapping].sum(1)
            errors["range_rate"] = np.sqrt(speeds * np.minimum(spread / slant**2, 1)) / 2
        reach = np.sqrt(ground) if "bearing" in self.parts else slant
        return reach, np.array([errors.get(part, 0 * spread) for part in self.parts]).T


def _along_ground(site: Floats, points: Floats, radii: tuple[float, ...]) -> Floats:
    """Offsets (K, 2) in each site's own level plane, as long as the way along the ground."""
    radius, curvature = np.sqrt(np.prod(radii)), 1 / np.array(radii)
    # The cosine of the angle from the origin's vertical, which also gives the ground's fall.
    here, there = (
        np.sqrt(np.maximum(1 - part**2 @ curvature / radius, _NEAR)) for part in (site, points)
    )
    apart, fall, lean = points - site, radius * (there - here), site * curvature
    level = apart - lean * (fall + dot(apart, lean) / (1 + here))[:, None]
    sine = np.clip(np.sqrt(dot(level, level)) / radius, _NEAR, 1)
    return level * (np.arcsin(sine) / sine)[:, None]


def _turned(matrix: Floats, vector: Floats) -> Floats:
    """A v with K last: (s, s, K) and (s, K). For many small matrices, a loop beats ``einsum``."""
    if np.size(vector) < _FEW:
        return np.einsum("ij...,j...->i...", matrix, vector)
    return np.array([reduce(add, map(mul, row, vector)) for row in matrix])


def is_ray(kernel: Kernel) -> bool:
    """Whether it measures angles alone."""
    return isinstance(kernel, PolarKernel) and set(kernel.parts) <= {"elevation", "bearing"}
