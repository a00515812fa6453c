"""The box in a camera's image around an upright body that stands on the ground.

The body is a rounded cylinder: an ellipsoid, swept over a level disc. A box is its left, top, right
and bottom in pixels. The geometry is the projection matrix, scaled so that it gives depths.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats
from stonesoup_msab.core.numerics.linalg import FLAT, apply, dot, transpose

from .kernels import Kernel

PERSON = 1.7, 0.6
"""A height and a width in metres, for where nothing else gives one."""

_FLATNESS = 0.5  # The disc's share of the width: 0 would be an ellipsoid, and 1 a cylinder.
_NEWTON_STEPS = 3  # The tangent's equation is nearly linear.
_CLEARANCE = 1.2  # Times a body's own depth: a nearer one is moved back, or has no bounded image.
_UNLIKE = 5.0  # The factor from a person's height, beyond which a box's foot is not believed.
_UNDISTORTING = 10  # Steps, each several times closer than the last.
_IMAGE_AXIS, _SIDE = np.array([0, 1, 0, 1]), np.array([-1, -1, 1, 1])
_NUDGE = 1e-2  # Pixels.


@dataclass(frozen=True)
class Lens:
    """OpenCV's model of distortion."""

    focal: tuple[float, float]
    centre: tuple[float, float]
    coefficients: tuple[float, ...]  # k1, k2, p1, p2, k3
    widest: float = np.inf  # The squared radius beyond the image at which the polynomial is held.

    def _distortion(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The radial factor (..., 1) and the tangential shift (..., 2)."""
        k1, k2, p1, p2, k3 = self.coefficients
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
        return (1 + square * (k1 + square * (k2 + square * k3)))[..., None], np.stack(shift, -1)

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
    """Measures the box of a body whose x, y, height and width are at ``mapping``."""

    mapping: tuple[int, ...]
    lens: Lens | None = None

    @property
    def angles(self) -> tuple[bool, ...]:
        return (False,) * 4

    def _image(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats, Floats]:
        """Matrices (K, 3, 3), and the homogeneous image of each centre (K, 3); the semi-axes."""
        matrix, (x, y, height, width) = (
            geometry[:, :12].reshape(-1, 3, 4),
            points.T[list(self.mapping)],
        )
        centre = apply(matrix, np.column_stack([x, y, height / 2, np.ones(len(x))]))
        radii = np.column_stack([width, width, height]) / 2
        extent = dot(np.abs(matrix[:, 2, :3]), np.abs(radii))
        centre[:, 2] = np.maximum(centre[:, 2], _CLEARANCE * extent + FLAT)
        return matrix[..., :3], centre, radii

    def depth(self, points: Floats, geometry: Floats) -> Floats:
        """How far (K,) each body lies along its camera's axis."""
        return self._image(points, geometry)[1][:, 2]

    def _edges(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats]:
        """The edges (K, 4) in ideal pixels, and their slopes (K, 4, 4) in x, y, height and width.

        An edge and the camera span a plane, which touches the body where its distance from the
        centre equals the body's reach along its normal.
        """
        matrix, centre, radii = self._image(points, geometry)
        forward, depth, radius, half = matrix[:, 2:], centre[:, 2:], radii[:, :1], radii[:, 2:]
        edges, rounded = centre[:, _IMAGE_AXIS] / depth, (1 - _FLATNESS) * radius
        for _ in range(_NEWTON_STEPS):
            normal = matrix[:, _IMAGE_AXIS] - edges[..., None] * forward  # (K, 4, 3)
            level, upright = np.hypot(normal[..., 0], normal[..., 1]) + FLAT, normal[..., 2]
            curved = np.hypot(rounded * level, half * upright) + FLAT
            by_level, by_upright = (
                rounded**2 * level / curved + _FLATNESS * radius,
                half**2 * upright / curved,
            )
            turning = (
                by_level * (normal[..., :2] * forward[..., :2]).sum(2) / level
                + by_upright * forward[..., 2]
            )
            slope = depth + _SIDE * turning
            gap = (
                centre[:, _IMAGE_AXIS]
                - edges * depth
                + _SIDE * (curved + _FLATNESS * radius * level)
            )
            edges = edges + gap / slope
        by_height = (upright + _SIDE * half * upright**2 / curved) / 2
        by_width = _SIDE * level * ((1 - _FLATNESS) * rounded * level / curved + _FLATNESS) / 2
        return edges, np.dstack([normal[..., :2], by_height, by_width]) / slope[..., None]

    def measure(self, points: Floats, geometry: Floats) -> Floats:
        edges = self._edges(points, geometry)[0]
        return _through(self.lens.distorted, edges) if self.lens else edges

    def linearise(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats]:
        jacobian = np.zeros((len(points), 4, points.shape[1]))
        edges, jacobian[..., list(self.mapping)] = self._edges(points, geometry)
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
        points[:, list(self.mapping)] = self.bodies(values, geometry)[0]
        return points

    def linearisation_error(
        self, mean: Floats, covar: Floats, geometry: Floats
    ) -> tuple[Floats, Floats]:
        """Over a spread s at depth d, an edge is out by about f s² / 2d², for focal length f."""
        depth, x, y = self.depth(mean, geometry), *self.mapping[:2]
        focal = np.linalg.norm(np.cross(geometry[:, :3], geometry[:, 8:11]), axis=1)
        error = focal * np.minimum((covar[:, x, x] + covar[:, y, y]) / (2 * depth**2), 1)
        return depth, error[:, None].repeat(4, 1)


def covered_shares(boxes: Floats) -> Floats:
    """(K, K): the share of each row's box that each column's overlaps."""
    sides = np.minimum(boxes[:, None, 2:], boxes[:, 2:]) - np.maximum(
        boxes[:, None, :2], boxes[:, :2]
    )
    return sides.clip(0).prod(2) / np.maximum((boxes[:, 2:] - boxes[:, :2]).prod(1), FLAT)[:, None]
