"""The box in a camera's image around an upright body that stands on the ground.

The body is a prism with rounded ends. Its footprint is w + a cos 2φ + b sin 2φ wide in the
direction φ, so (a, b) is zero for a person, and gives a vehicle's length and heading. A box is its
left, top, right and bottom in pixels. The geometry is the projection matrix, scaled to give depths.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, Ints
from stonesoup_msab.core.numerics.compiling import (
    Floats1,
    Floats2,
    Ints1,
    broadcasting,
    compiled,
    helper,
)
from stonesoup_msab.core.numerics.linalg import FLAT, apply, dot, transpose

from .kernels import Kernel

PERSON = 1.7, 0.6
"""A height and a width in metres, for where nothing else gives one."""

_ROUNDED = 0.09  # The level radius of its rounding, over its height: head and feet are narrow.
_NEWTON_STEPS = 3  # The tangent's equation is nearly linear.
_CLEARANCE = 1.2  # Times a body's own depth: a nearer one is moved back, or has no bounded image.
_UNLIKE = 5.0  # The factor from a person's height, beyond which a box's foot is not believed.
_UNDISTORTING = 10  # Steps, each several times closer than the last.
_IMAGE_AXIS = np.array([0, 1, 0, 1])
_NUDGE = 1e-2  # Pixels.


@dataclass(frozen=True)
class Lens:
    """OpenCV's model of distortion."""

    focal: tuple[float, float]
    centre: tuple[float, float]
    coefficients: tuple[float, ...]  # k1, k2, p1, p2, k3, and maybe k4, k5, k6
    widest: float = np.inf  # The squared radius beyond the image at which the polynomial is held.

    def radial(self, square: Floats) -> Floats:
        """The factor on a radius, given its square."""
        k1, k2, _, _, k3, k4, k5, k6 = (*self.coefficients, 0, 0, 0)[:8]
        above = 1 + square * (k1 + square * (k2 + square * k3))
        return above / (1 + square * (k4 + square * (k5 + square * k6)))

    def _distortion(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The radial factor (..., 1) and the tangential shift (..., 2)."""
        p1, p2 = self.coefficients[2:4]
        shrink = (
            np.sqrt(np.minimum(self.widest / np.maximum(x * x + y * y, TINY), 1))
            if self.widest < np.inf
            else 1
        )
        x, y = x * shrink, y * shrink
        square = x * x + y * y
        shift = [
            2 * p1 * x * y + p2 * (square + 2 * x * x),
            p1 * (square + 2 * y * y) + 2 * p2 * x * y,
        ]
        return self.radial(square)[..., None], np.stack(shift, -1)

    def distorted(self, pixels: Floats) -> Floats:
        """Where ideal pixels (..., 2) appear."""
        ideal = (pixels - self.centre) / self.focal
        factor, shift = self._distortion(ideal[..., 0], ideal[..., 1])
        return (ideal * factor + shift) * self.focal + self.centre

    def ideal(self, pixels: Floats) -> Floats:
        """The inverse of :meth:`distorted`."""
        ideal = seen = (pixels - self.centre) / self.focal
        for _ in range(_UNDISTORTING):
            factor, shift = self._distortion(ideal[..., 0], ideal[..., 1])
            ideal = (seen - shift) / factor
        return ideal * self.focal + self.centre


def _through(move: Callable[[Floats], Floats], boxes: Floats) -> Floats:
    """Boxes (..., 4), with the middle of each edge moved as pixels are."""
    middles = ((boxes[..., :2] + boxes[..., 2:]) / 2)[..., None, :].repeat(4, -2)
    middles[..., range(4), _IMAGE_AXIS] = boxes
    return move(middles)[..., range(4), _IMAGE_AXIS]


@dataclass(frozen=True)
class BoxKernel(Kernel):
    """Measures the box of a body whose x, y, height, w and maybe a and b are at ``mapping``."""

    mapping: tuple[int, ...]
    lens: Lens | None = None

    @property
    def angles(self) -> tuple[bool, ...]:
        return (False,) * 4

    def depth(self, points: Floats, geometry: Floats) -> Floats:
        """How far (K,) each body lies along its camera's axis."""
        return _depths(points, self._axes, geometry)

    @cached_property
    def _axes(self) -> Ints:
        return np.array(self.mapping)

    def measure(self, points: Floats, geometry: Floats) -> Floats:
        edges = _edges(points, self._axes, geometry)[0]
        return _through(self.lens.distorted, edges) if self.lens else edges

    def linearise(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats]:
        edges, jacobian = _edges(points, self._axes, geometry)
        if self.lens is None:
            return edges, jacobian
        moved = _through(self.lens.distorted, edges[:, None] + _NUDGE * np.eye(5, 4, -1))
        return moved[:, 0], transpose(moved[:, 1:] - moved[:, :1]) / _NUDGE @ jacobian

    def bodies(self, values: Floats, geometry: Floats) -> tuple[Floats, Bools]:
        """Rough x, y, height and width (K, 4) for these boxes, and which stand on the ground."""
        left, top, right, bottom = (_through(self.lens.ideal, values) if self.lens else values).T
        matrix = geometry[:, :12].reshape(-1, 3, 4)
        inverse, middle = np.linalg.inv(matrix[..., :3]), (left + right) / 2
        site = -apply(inverse, matrix[..., 3])
        foot, head = (
            apply(inverse, np.column_stack([middle, row, np.ones(len(row))]))
            for row in (bottom, top)
        )
        person = PERSON[0] / np.maximum(np.linalg.norm(head - foot, axis=1), FLAT)
        depth = site[:, 2] / np.maximum(-foot[:, 2], FLAT)
        standing = depth < _UNLIKE * person
        depth = np.where(standing, depth, person)
        place = site[:, :2] + depth[:, None] * foot[:, :2]
        # The head is where its ray passes over the foot; from right above, no ray shows that.
        along = dot(place - site[:, :2], head[:, :2]) / np.maximum(
            dot(head[:, :2], head[:, :2]), FLAT
        )
        apparent = depth * PERSON[0] / person
        height = np.clip(site[:, 2] + along * head[:, 2], apparent / 2, 2 * apparent)
        width = (
            (right - left)
            * (depth + height / 2 * matrix[:, 2, 2])
            * np.linalg.norm(inverse[..., 0], axis=1)
        )
        return np.column_stack([place, height, np.abs(width)]), standing

    def locate(self, values: Floats, geometry: Floats, default: Floats) -> Floats:
        points = np.tile(default, (len(values), 1))
        points[:, list(self.mapping[:4])] = self.bodies(values, geometry)[0]
        return points

    def linearisation_error(
        self, mean: Floats, covar: Floats, geometry: Floats
    ) -> tuple[Floats, Floats]:
        """Over a spread s at depth d, an edge is out by about f s² / 2d², for focal length f."""
        depth, x, y = self.depth(mean, geometry), *self.mapping[:2]
        across, forward = geometry[:, :3], geometry[:, 8:11]
        focal = np.sqrt(dot(across, across) - dot(across, forward) ** 2)
        error = focal * np.minimum((covar[:, x, x] + covar[:, y, y]) / (2 * depth**2), 1)
        return depth, error[:, None].repeat(4, 1)


@helper
def _depth(point: Floats, axes: Ints, matrix: Floats) -> float:
    height, width = point[axes[2]], point[axes[3]]
    depth = matrix[8] * point[axes[0]] + matrix[9] * point[axes[1]] + matrix[10] * height / 2
    own = (abs(matrix[8]) + abs(matrix[9])) * abs(width) + abs(matrix[10] * height)
    return max(depth + matrix[11], _CLEARANCE * own / 2 + FLAT)


@broadcasting("(p),(a),(g)->()")
def _depths(point: Floats1, axes: Ints1, matrix: Floats1, depth: Floats1) -> None:
    depth[0] = _depth(point, axes, matrix)


@compiled
def _edges(points: Floats2, axes: Ints1, geometry: Floats2) -> tuple[Floats, Floats]:
    """The edges (K, 4) in ideal pixels, and their Jacobians (K, 4, p).

    An edge and the camera span a plane, which touches the body where its distance from the centre
    equals the body's reach along its normal.
    """
    edges, jacobian = np.empty((len(points), 4)), np.zeros((len(points), 4, points.shape[1]))
    for k in range(len(points)):
        point, matrix = points[k], geometry[min(k, len(geometry) - 1)]
        x, y, height, width = point[axes[0]], point[axes[1]], point[axes[2]], point[axes[3]]
        a, b = (point[axes[4]], point[axes[5]]) if len(axes) > 4 else (0.0, 0.0)
        depth, fx, fy, fz = _depth(point, axes, matrix), matrix[8], matrix[9], matrix[10]
        for edge in range(4):
            row, side = 4 * (edge % 2), 1.0 if edge > 1 else -1.0
            px, py, pz = matrix[row], matrix[row + 1], matrix[row + 2]
            centre = px * x + py * y + pz * height / 2 + matrix[row + 3]
            pixel = centre / depth
            for _ in range(_NEWTON_STEPS):
                nx, ny, nz = px - pixel * fx, py - pixel * fy, pz - pixel * fz
                level = np.sqrt(nx * nx + ny * ny) + FLAT
                cosine, sine = (nx * nx - ny * ny) / level**2, 2 * nx * ny / level**2
                curved = np.sqrt((_ROUNDED * level) ** 2 + nz * nz / 4) + FLAT
                radius, rounding = (width + a * cosine + b * sine) / 2, curved - _ROUNDED * level
                by_level = radius + height * _ROUNDED * (_ROUNDED * level / curved - 1)
                along, around = (nx * fx + ny * fy) / level, (nx * fy - ny * fx) / level
                turning = by_level * along + (b * cosine - a * sine) * around
                turning += height * nz / (4 * curved) * fz
                slope = max(depth + side * turning, depth * (1 - 1 / _CLEARANCE))
                pixel += (
                    centre - pixel * depth + side * (radius * level + height * rounding)
                ) / slope
            edges[k, edge], slopes, wider = pixel, jacobian[k, edge], side * level / (2 * slope)
            slopes[axes[0]], slopes[axes[1]] = nx / slope, ny / slope
            slopes[axes[2]], slopes[axes[3]] = (nz / 2 + side * rounding) / slope, wider
            if len(axes) > 4:
                slopes[axes[4]], slopes[axes[5]] = wider * cosine, wider * sine
    return edges, jacobian


def covered_shares(boxes: Floats) -> Floats:
    """(K, K): the share of each row's box that each column's overlaps."""
    sides = np.minimum(boxes[:, None, 2:], boxes[:, 2:]) - np.maximum(
        boxes[:, None, :2], boxes[:, :2]
    )
    return sides.clip(0).prod(2) / np.maximum((boxes[:, 2:] - boxes[:, :2]).prod(1), FLAT)[:, None]
