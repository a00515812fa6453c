"""What a sensor measures from its own site, along its own axes, in two or three dimensions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.numerics.compiling import Floats2, Ints1, compiled, helper
from stonesoup_msab.core.numerics.linalg import apply, dot

from .kernels import ROTATION, VELOCITY, Kernel

_NEAR = 1e-18  # A squared distance: keeps Jacobians finite at the sensor itself.
_OFF_AXIS = 1e-6  # Metres or radians from the site and the zenith, where a bearing has no meaning.
_PARTS = "x", "y", "bearing", "elevation", "range", "range_rate"  # As the kernel numbers them.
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

    def _offsets(self, points: Floats, geometry: Floats) -> Floats:
        """Each point's offset (K, s) from its site, along the ground if that is curved."""
        site, places = geometry[:, : len(self.mapping)], points.take(self.mapping, 1)
        return _along_ground(site, places, self.radii) if self.radii else places - site

    @cached_property
    def _codes(self) -> tuple[Ints, Ints, Ints]:
        parts = [_PARTS.index(part) for part in self.parts]
        return np.array(parts), np.array(self.mapping), np.array(self.velocity_mapping, int)

    def _motion(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats, Floats]:
        """The unit vector to each point (K, s), its distance (K, 1), and its relative velocity."""
        size = len(self.mapping)
        offset = points.take(self.mapping, 1) - geometry[:, :size]
        distance = np.sqrt(np.maximum(dot(offset, offset), _NEAR))[:, None]
        velocity = points.take(self.velocity_mapping, 1) - geometry[:, VELOCITY][:, :size]
        return offset / distance, distance, velocity

    def measure(self, points: Floats, geometry: Floats) -> Floats:
        return _measured(self._offsets(points, geometry), points, geometry, *self._codes, False)[0]

    def linearise(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats]:
        return _measured(self._offsets(points, geometry), points, geometry, *self._codes, True)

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
        x, y, *z = apply(self.pose(geometry)[1], self._offsets(mean, geometry)).T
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


@helper
def _range_rate(point: Floats, pose: Floats, axes: Ints, rates: Ints, slopes: Floats) -> float:
    """The rate of the straight distance, whose gradient is written to any row of ``slopes``."""
    square, closing = 0.0, 0.0
    for i in range(len(axes)):
        square += (point[axes[i]] - pose[i]) ** 2
        closing += (point[axes[i]] - pose[i]) * (point[rates[i]] - pose[12 + i])
    distance = np.sqrt(max(square, _NEAR))
    for row in range(len(slopes)):
        for i in range(len(axes)):
            unit, velocity = (point[axes[i]] - pose[i]) / distance, point[rates[i]] - pose[12 + i]
            slopes[row, axes[i]] = (velocity - unit * closing / distance) / distance
            slopes[row, rates[i]] = unit
    return closing / distance


@compiled
def _measured(
    offsets: Floats2,
    points: Floats2,
    geometry: Floats2,
    parts: Ints1,
    axes: Ints1,
    rates: Ints1,
    slopes: bool,
) -> tuple[Floats, Floats]:
    """Measurements (K, d); and if ``slopes``, their Jacobians (K, d, p)."""
    count, size = offsets.shape
    values, local = np.empty((count, len(parts))), np.zeros(3)
    jacobian, gradient = np.zeros((count * slopes, len(parts), points.shape[1])), np.zeros(3)
    for k in range(count):
        pose = geometry[min(k, len(geometry) - 1)]
        for i in range(size):
            local[i] = 0.0
            for j in range(size):
                local[i] += pose[3 + 3 * i + j] * offsets[k, j]
        x, y, z = local[0], local[1], local[2]
        ground = max(x * x + y * y, _NEAR)
        level, slant = np.sqrt(ground), np.sqrt(ground + z * z)
        for row in range(len(parts)):
            part = parts[row]
            if part < 2:
                value, along = local[part] + pose[part], (1.0 - part, 1.0 * part, 0.0)
            elif part == 2:
                value, along = np.arctan2(y, x), (-y / ground, x / ground, 0.0)
            elif part == 3:
                scale = 1 / (slant**2 * level)
                value, along = (
                    np.arctan2(z, level),
                    (-x * z * scale, -y * z * scale, ground * scale),
                )
            else:
                value, along = slant, (x / slant, y / slant, z / slant)
            gradient[0], gradient[1], gradient[2] = along
            if part == 5:
                value = _range_rate(points[k], pose, axes, rates, jacobian[k : k + slopes, row])
            elif slopes:
                for i in range(size):
                    for j in range(size):
                        jacobian[k, row, axes[j]] += gradient[i] * pose[3 + 3 * i + j]
            values[k, row] = value
    return values, jacobian


def is_ray(kernel: Kernel) -> bool:
    """Whether it measures angles alone."""
    return isinstance(kernel, PolarKernel) and set(kernel.parts) <= {"elevation", "bearing"}
