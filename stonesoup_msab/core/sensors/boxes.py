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

from stonesoup_msab.core.numerics.arrays import Bools, Floats
from stonesoup_msab.core.numerics.compiling import Floats1, Ints1, broadcasting
from stonesoup_msab.core.numerics.linalg import FLAT, apply, dot

from .functions import depth_of, distortion
from .kernels import Kernel, recipes_of
from .recipes import BOX, Recipe

PERSON = 1.7, 0.6
"""A height and a width in metres, for where nothing else gives one."""

_UNLIKE = 5.0  # The factor from a person's height, beyond which a box's foot is not believed.
_UNDISTORTING = 10  # Steps, each several times closer than the last.
_IMAGE_AXIS = np.array([0, 1, 0, 1])


@dataclass(frozen=True)
class Lens:
    """OpenCV's model of distortion."""

    focal: tuple[float, float]
    centre: tuple[float, float]
    coefficients: tuple[float, ...]  # k1, k2, p1, p2, k3, and maybe k4, k5, k6
    widest: float = np.inf  # The squared radius beyond the image at which the polynomial is held.

    @cached_property
    def numbers(self) -> tuple[float, ...]:
        """As :func:`distortion` takes them."""
        return *self.focal, *self.centre, *(*self.coefficients, 0, 0, 0)[:8], self.widest

    def radial(self, square: Floats) -> Floats:
        """The factor on a radius, given its square."""
        return distortion(np.sqrt(square), 0 * square, np.array(self.numbers))[0]

    def ideal(self, pixels: Floats) -> Floats:
        """Where pixels (..., 2) would be without the lens."""
        x, y = seen = np.moveaxis((pixels - self.centre) / self.focal, -1, 0)
        for _ in range(_UNDISTORTING):
            factor, *shift = distortion(x, y, np.array(self.numbers))
            x, y = (seen - shift) / factor
        return np.stack([x, y], -1) * self.focal + self.centre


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
        return _depths(points, *recipes_of([self], np.zeros(len(geometry), int), geometry))

    @cached_property
    def recipe(self) -> Recipe:
        lens = self.lens.numbers if self.lens else ()
        return Recipe(BOX, (0, 1, 2, 3), self.mapping, constants=lens)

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


@broadcasting("(p),(a),(g)->()")
def _depths(point: Floats1, code: Ints1, matrix: Floats1, depth: Floats1) -> None:
    depth[0] = depth_of(point, code, matrix)


def covered_shares(boxes: Floats) -> Floats:
    """(K, K): the share of each row's box that each column's overlaps."""
    sides = np.minimum(boxes[:, None, 2:], boxes[:, 2:]) - np.maximum(
        boxes[:, None, :2], boxes[:, :2]
    )
    return sides.clip(0).prod(2) / np.maximum((boxes[:, 2:] - boxes[:, :2]).prod(1), FLAT)[:, None]
