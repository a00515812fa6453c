"""Boxes in a camera's image: the kind, and its Stone Soup model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
from stonesoup.types.state import State

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.sensors.boxes import BoxKernel
from stonesoup_msab.models.camera import Camera
from stonesoup_msab.models.checks import Check, floats, points_of
from stonesoup_msab.models.fields import FieldOfView

from .base import Kind, Pose, Quantity

_SHAPES = 2500.0  # The widths times the heights that false boxes have, at the stated diagonal.


@public
class CameraBox(Component, NonLinearGaussianMeasurement):
    """The left, top, right and bottom, in pixels, of an upright body that stands at z = 0.

    ``mapping`` has the state's x and y. ``noise_covar`` is that of a whole box with a diagonal of
    100 pixels: this package's components scale it with each box, and widen it for an edge that the
    image or a nearer box cuts. Their clutter density is per pixel⁴, likewise at that diagonal.
    """

    projection: Sequence[Sequence[float]] = Property(
        doc="The 3 by 4 matrix from metres to pixels, or any multiple of it."
    )
    image_size: Sequence[float] = Property(doc="Its width and height in pixels.")
    size_mapping: Sequence[int] = Property(
        default=(4, 5),
        doc="The state's axes for the body's height and width w, in metres. For bodies that are "
        "longer than wide, add two more: a and b, where the footprint is w + a cos 2φ + b sin 2φ "
        "wide in the direction φ.",
    )
    lens: Sequence[float] = Property(
        default=None,
        doc="OpenCV's fx, fy, cx, cy, k1, k2, p1, p2, k3 and maybe k4, k5, k6, if boxes are in "
        "distorted pixels.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.array("projection", (3, 4), "3 rows of 4 numbers")
        if (check.array("image_size", (2,), "a width and a height") <= 0).any():
            raise check.error("image_size", "a width and a height above zero")
        check.array("mapping", (2,), "two axes of the state")
        if len(check.array("size_mapping", (None,), "axes of the state")) not in (2, 4):
            raise check.error("size_mapping", "two or four axes of the state")
        for name in ("mapping", "size_mapping"):
            check.axes(name, self.ndim_state)
        wanted = "fx, fy, cx, cy, k1, k2, p1, p2, k3 and maybe k4, k5, k6"
        if self.lens is not None and len(check.array("lens", (None,), wanted)) not in (9, 12):
            raise check.error("lens", wanted)
        try:
            self.camera  # noqa: B018
        except ValueError as error:
            raise ValueError(f"CameraBox: {error}") from None

    @property
    def camera(self) -> Camera:
        """Its geometry, checked and scaled."""
        lens = None if self.lens is None else tuple(floats(self.lens).ravel().tolist())
        return _camera(
            tuple(floats(self.projection).ravel().tolist()), tuple(self.image_size), lens
        )

    @property
    def ndim_meas(self) -> int:
        """Four edges."""
        return 4

    def function(self, state: State, noise: Any = False, **kwargs: Any) -> Any:
        """The box of each state."""
        kernel, geometry = box_kernel(self, tuple(range(self.ndim_state)))
        points = points_of(self, state)
        if noise is True:
            noise = self.rvs(num_samples=len(points), **kwargs)
        values = kernel.measure(points, geometry[None]).T + (
            0 if noise is False or noise is None else floats(noise)
        )
        return (StateVector if len(points) == 1 else StateVectors)(values)


@lru_cache(1024)
def _camera(
    matrix: tuple[float, ...], size: tuple[float, ...], lens: tuple[float, ...] | None
) -> Camera:
    """Kept by value, since each scan asks for it and a model may be changed."""
    return Camera.of(np.reshape(matrix, (3, 4)), size, lens)


def box_kernel(model: CameraBox, observed: tuple[int, ...]) -> tuple[BoxKernel, Floats]:
    """A camera's kernel on the ``observed`` axes, and its geometry."""
    camera, axes = model.camera, (*model.mapping, *model.size_mapping)
    return BoxKernel(tuple(map(observed.index, axes)), camera.lens), camera.geometry


@dataclass(frozen=True)
class BoxKind(Kind):
    """The edges of a box, from a camera whose pose holds its calibration."""

    sited = False

    @property
    def placed(self) -> bool:
        return True

    @property
    def needs_height(self) -> bool:
        return False

    def model(self, sigmas: Floats, pose: Pose) -> MeasurementModel:
        camera, layout = _camera_of(pose), pose.layout
        lens = camera.lens and [*camera.lens.focal, *camera.lens.centre, *camera.lens.coefficients]
        return CameraBox(
            layout.ndim,
            layout.position,
            CovarianceMatrix(np.diag(sigmas**2)),
            projection=camera.matrix.tolist(),
            image_size=list(camera.size),
            size_mapping=layout.size,
            lens=lens,
        )

    def axes_in(self, model: MeasurementModel) -> int | None:
        return 2 if isinstance(model, CameraBox) else None

    def positions(self, values: Floats, sites: Floats, pose: Pose, top: float = 0.0) -> Floats:
        return _camera_of(pose).bodies(values)[:, :2]

    def azimuths(self, values: Floats, sites: Floats) -> Floats:
        return np.full(len(values), np.nan)

    def clutter_volume(self, values: Floats, sigmas: Floats, box: Floats, pose: Pose) -> float:
        return float(np.prod(_camera_of(pose).size) * _SHAPES)

    def view_around(self, values: Floats, margins: Floats) -> FieldOfView:
        raise NotImplementedError  # Its view is its image, and is never learnt.

    def noise_scales(self, values: Floats, ticks: Ints, pose: Pose) -> Floats:
        images = np.split(values, np.flatnonzero(np.diff(ticks)) + 1)
        return np.vstack(
            [_camera_of(pose).noise_scales(boxes, np.ones(len(boxes), bool)) for boxes in images]
        )


def _camera_of(pose: Pose) -> Camera:
    assert pose.camera is not None
    return pose.camera


BOX = BoxKind("box", tuple(Quantity(name, "pixels") for name in ("left", "top", "right", "bottom")))
