"""A calibrated camera: what it sees of the ground, and how good each of its boxes is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull

from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats
from stonesoup_msab.core.sensors.boxes import PERSON, BoxKernel, Lens
from stonesoup_msab.core.sensors.outliers import WILD
from stonesoup_msab.core.sensors.recipes import GEOMETRY_SIZE

from .fields import FieldOfView

DIAGONAL = 100.0
"""Pixels across the box for which a camera's noise and clutter density are stated."""

_LEAST_PIXELS = 10.0  # The smallest box that a detector gives. The view ends there.
_MARGIN = 0.05  # Of an image or a box, by which something that is in it may lie outside it.
_CONDITION = 1e9


@dataclass(frozen=True)
class Camera:
    """A projection matrix that gives depths, its image's width and height, and its lens."""

    matrix: Floats  # (3, 4)
    size: tuple[float, float]
    lens: Lens | None = None

    @classmethod
    def of(cls, matrix: Floats, size: Sequence[float], lens: Sequence[float] | None) -> Camera:
        """From any multiple of a matrix, and OpenCV's 9 or 12 numbers. It raises if unfit."""
        rows = np.linalg.norm(matrix[:, :3], axis=1, keepdims=True)
        if not rows.all() or np.linalg.cond(matrix[:, :3] / rows) > _CONDITION:
            raise ValueError("its projection matrix is singular")
        matrix = matrix / rows[2] * np.sign(np.linalg.det(matrix[:, :3] / rows))
        camera = cls(matrix, (float(size[0]), float(size[1])))
        if lens is not None and any(lens[4:]):
            if min(lens[:2]) <= 0:
                raise ValueError("its lens needs fx and fy above zero")
            free = Lens(
                (lens[0], lens[1]), (lens[2], lens[3]), tuple(lens[4 : 12 if any(lens[9:]) else 9])
            )
            camera = replace(camera, lens=_held(free, camera.size))
        if camera.site[2] <= 0 or not (camera._rays(0)[:, 2] < 0).any():
            raise ValueError(
                f"its projection matrix puts the ground behind it, with the camera at a height of "
                f"{camera.site[2]:.3g} m; x, y and z must be right-handed metres, with z up and "
                f"the ground at z = 0"
            )
        return camera

    @property
    def site(self) -> Floats:
        """Where it stands, (3,)."""
        return -np.linalg.solve(self.matrix[:, :3], self.matrix[:, 3])

    @property
    def geometry(self) -> Floats:
        """Its row for a :class:`BoxKernel`."""
        return np.append(self.matrix, np.zeros(GEOMETRY_SIZE - self.matrix.size))

    def _rays(self, margin: float) -> Floats:
        """Directions (K, 3) through the image's border, each of depth 1."""
        steps = np.linspace(-margin, 1 + margin, 5 if self.lens else 17)
        border = [(a, b) for a in steps for b in steps if {a, b} & {steps[0], steps[-1]}]
        pixels = np.multiply(border, self.size)
        pixels = self.lens.ideal(pixels) if self.lens else pixels
        return np.linalg.solve(self.matrix[:, :3], np.c_[pixels, np.ones(len(pixels))].T).T

    @cached_property
    def view(self) -> FieldOfView:
        """The ground on which a person's middle is in the image, and not too small."""
        rays, site = self._rays(_MARGIN), self.site
        fall = site[2] - min(PERSON[0], site[2]) / 2
        focal = np.linalg.norm(np.cross(self.matrix[1, :3], self.matrix[2, :3]))
        furthest = max(focal * PERSON[0] / _LEAST_PIXELS, 2 * site[2])
        depth = np.minimum(fall / np.maximum(-rays[:, 2], TINY), furthest)
        points = np.round(site[:2] + depth[:, None] * rays[:, :2], 3)
        return FieldOfView(points[ConvexHull(points, qhull_options="C-0.01").vertices].tolist())

    def bodies(self, boxes: Floats) -> Floats:
        """Rough x, y, height and width (N, 4); NaN for a box that stands on no ground."""
        bodies, standing = BoxKernel((0, 1, 2, 3), self.lens).bodies(boxes, self.geometry[None])
        return np.where(standing[:, None], bodies, np.nan)

    def noise_scales(self, boxes: Floats, solid: Bools) -> Floats:
        """The factor (N, 4) on the σ of each edge of one image's boxes.

        An edge is vague if the image cuts it, or if it lies in a nearer box that is ``solid``.
        """
        low, high = boxes[:, :2], boxes[:, 2:]
        cut = np.hstack([low, self.size - high]) <= _LEAST_PIXELS
        overlap = np.minimum(high[:, None], high) - np.maximum(low[:, None], low)
        along = (overlap.clip(0) / (high - low)[:, None])[..., [1, 0, 1, 0]]
        reach = np.tile(high - low, 2) * _MARGIN
        inside = (boxes[:, None] > np.tile(low, 2) - reach) & (
            boxes[:, None] < np.tile(high, 2) + reach
        )
        nearer = (boxes[:, 3] > boxes[:, None, 3]) & solid
        hidden = (along * inside * nearer[..., None]).max(1, initial=0) ** 2
        # Such an edge has a wild error, and the next size of one if it is cut or at the feet.
        return _sizes(boxes)[:, None] * np.where(cut, WILD[1], WILD[[0, 0, 0, 1]] ** hidden)


def _held(lens: Lens, size: tuple[float, float]) -> Lens:
    """The lens, held from the image's corners or from where its polynomial turns back."""
    corners = (np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * size - lens.centre) / lens.focal
    radius = np.linspace(0, 3, 301)
    seen = radius * lens.radial(radius**2)
    beyond = (seen[1:] > np.linalg.norm(corners, axis=1).max()) | (np.diff(seen) <= 0)
    return replace(lens, widest=float(radius[np.append(beyond, True).argmax()] ** 2))


def _sizes(boxes: Floats) -> Floats:
    return np.maximum(np.hypot(*(boxes[:, 2:] - boxes[:, :2]).T), _LEAST_PIXELS) / DIAGONAL


def log_clutter_shape(boxes: Floats) -> Floats:
    """The log of each box's clutter density over the stated one: all scales are alike."""
    return -2 * np.log(_sizes(boxes))


def shifted_boxes(boxes: Floats, offsets: Floats | Sequence[float] | float) -> Floats:
    """Boxes (N, 4) less their edges' offsets, which leave a small one at least half its size."""
    moved, size = boxes - offsets, boxes[:, 2:] - boxes[:, :2]
    lacking = np.maximum(size / 2 - (moved[:, 2:] - moved[:, :2]), 0) * (size > 0)
    return moved + np.hstack([-lacking, lacking]) / 2


def checked_boxes(boxes: Floats, owner: str) -> Floats:
    """The boxes (N, 4). It raises if any is empty."""
    for box in boxes[(boxes[:, 2:] <= boxes[:, :2]).any(1)][:1]:
        raise ValueError(f"{owner}: {box.tolist()} is no box; give its left, top, right and bottom")
    return boxes
