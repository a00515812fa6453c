"""Positions, in a plane or with their heights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.array import CovarianceMatrix

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.numerics.linalg import sandwich
from stonesoup_msab.core.sensors.recipes import ROTATION, SITE
from stonesoup_msab.models.earth import LocalFrame, horizon
from stonesoup_msab.models.fields import FieldOfView

from .base import Kind, Pose, Quantity
from .polar import PolarModel

X, Y, Z = (Quantity(name, "length") for name in "xyz")


@dataclass(frozen=True)
class PositionKind(Kind):
    """x and y, and maybe z, in the run's own frame."""

    sited = False

    @property
    def placed(self) -> bool:
        return True

    @property
    def needs_height(self) -> bool:
        return Z in self.quantities

    def model(self, sigmas: Floats, pose: Pose) -> MeasurementModel:
        layout, noise = pose.layout, CovarianceMatrix(np.diag(sigmas**2))
        if pose.frame and pose.axes > len(sigmas):
            # On the earth, a position with no height lies along its own vertical.
            return PolarModel(
                layout.ndim, layout.position, noise, measures=self.name, frame=pose.frame
            )
        return LinearGaussian(layout.ndim, layout.position[: len(sigmas)], noise)

    def axes_in(self, model: MeasurementModel) -> int | None:
        if isinstance(model, PolarModel):
            return len(model.mapping) if model.measures == self.name else None
        size = len(self.quantities)
        return size if isinstance(model, LinearGaussian) and model.ndim_meas == size else None

    def placement(
        self,
        model: MeasurementModel,
        values: Floats,
        site: Floats,
        frame: LocalFrame | None,
        geometry: Floats,
        noise: Floats,
    ) -> tuple[Floats, Floats]:
        """In 3D on the earth, each is along the east, north and up of the point that it gives."""
        level, seen = isinstance(model, PolarModel) and len(model.mapping) == 3, ~np.isnan(values)
        if frame is None or not (level or self.needs_height):
            return geometry, noise
        for rows, axes in ((seen[:, 2], 3), (seen[:, 0] & ~seen[:, 2], 2)):
            if not rows.any():
                continue
            place = frame.to_geodetic(values[rows, :axes]).T
            turn = horizon(frame, place[0], place[1])
            if level:
                geometry[rows, SITE] = frame.to_local(*place)
                geometry[rows, ROTATION] = turn.reshape(-1, 9)
            else:
                noise[rows] = sandwich(turn.swapaxes(1, 2), noise[rows])
        return geometry, noise

    def positions(self, values: Floats, sites: Floats, pose: Pose, top: float = 0.0) -> Floats:
        return np.hstack([values, np.full((len(values), pose.axes - values.shape[1]), np.nan)])

    def azimuths(self, values: Floats, sites: Floats) -> Floats:
        return np.arctan2(*(values[:, :2] - sites[:, :2]).T[::-1])

    def clutter_volume(self, values: Floats, sigmas: Floats, box: Floats, pose: Pose) -> float:
        return float(box[: len(self.quantities)].prod())

    def view_around(self, values: Floats, margins: Floats) -> FieldOfView:
        corners = margins[:2] * [[1, 1], [1, -1], [-1, 1], [-1, -1]]
        points = (values[:, None, :2] + corners).reshape(-1, 2)
        return FieldOfView(points[ConvexHull(points).vertices].tolist())


POSITION_KINDS = PositionKind("position", (X, Y)), PositionKind("position_3d", (X, Y, Z))
