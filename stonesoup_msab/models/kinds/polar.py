"""Angles, ranges and range rates from a site: the kinds, their Stone Soup model and its kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy.spatial.transform import Rotation
from stonesoup.base import Property
from stonesoup.models.measurement import MeasurementModel, nonlinear
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.types.angle import Bearing, Elevation
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
from stonesoup.types.state import State

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.numerics.linalg import dot
from stonesoup_msab.core.sensors.polar import PolarKernel
from stonesoup_msab.core.sensors.recipes import GEOMETRY_SIZE, ROTATION, SITE, VELOCITY
from stonesoup_msab.models.checks import Check, floats, points_of
from stonesoup_msab.models.earth import (
    LocalFrame,
    displaced,
    horizon,
    rotation_offsets,
    turned_by,
    turns,
)
from stonesoup_msab.models.fields import FieldOfView

from .base import Kind, Pose, Quantity, sector_of

ELEVATION = Quantity("elevation", "angle", 10, Elevation)
BEARING = Quantity("bearing", "angle", 10, Bearing)
RANGE, RANGE_RATE = Quantity("range", "length"), Quantity("range_rate", "speed")


@dataclass(frozen=True)
class PolarKind(Kind):
    """Some of elevation, bearing, slant range and range rate, in that order."""

    # Stone Soup's own model, in 2D and in 3D. Where it has none, PolarModel serves.
    planar: type[MeasurementModel] | None = None
    spatial: type[MeasurementModel] | None = None

    sited = True

    @property
    def placed(self) -> bool:
        return BEARING in self.quantities and RANGE in self.quantities

    @property
    def passive(self) -> bool:
        return RANGE not in self.quantities

    @property
    def needs_height(self) -> bool:
        return ELEVATION in self.quantities

    def model(self, sigmas: Floats, pose: Pose) -> MeasurementModel:
        layout, stock = pose.layout, (self.planar, self.spatial)[pose.axes - 2]
        given: dict[str, Any] = {"noise_covar": CovarianceMatrix(np.diag(sigmas**2))}
        if pose.frame:
            known = pose.place is not None or pose.site is None
            place = pose.place if known else pose.frame.to_geodetic(pose.site)
            given |= {"frame": pose.frame, "heading": pose.heading}
            given |= {} if place is None else {"site": place.tolist()}
        else:
            given |= {} if pose.site is None else {"translation_offset": StateVector(pose.site)}
            given |= {"rotation_offset": StateVector([0, 0, pose.heading])} if pose.heading else {}
            if any(pose.tilt):
                level = Rotation.from_rotvec([*pose.tilt, 0]).inv().as_matrix()
                (angles,) = rotation_offsets(turned_by([pose.heading]) @ level)
                given["rotation_offset"] = StateVector(angles)
        if stock is None or pose.frame:
            return PolarModel(layout.ndim, layout.position, measures=self.name, **given)
        return stock(ndim_state=layout.ndim, mapping=layout.position, **given)

    def axes_in(self, model: MeasurementModel) -> int | None:
        quantities, axes = polar_form(model, exact=False) or ((), None)
        return axes if quantities == self.quantities else None

    def placement(
        self,
        model: MeasurementModel,
        values: Floats,
        site: Floats,
        frame: LocalFrame | None,
        geometry: Floats,
        noise: Floats,
    ) -> tuple[Floats, Floats]:
        rows = np.flatnonzero(~np.isnan(site[:, [0, -1]]).all(1))
        if not len(rows):
            return geometry, noise
        own, axes, heading = geometry[rows], self.axes_in(model) or 2, np.nan_to_num(site[rows, -1])
        own[:, :axes] = np.where(np.isnan(site[rows, :1]), own[:, :axes], site[rows, :axes])
        velocity = np.nan_to_num(site[rows, 3:6])
        if frame is None:
            turn: Floats = floats(model.rotation_matrix) @ turned_by(heading)
        else:
            place = frame.to_geodetic(own[:, :axes]).T[:2]
            turn = turns(frame, place[0], place[1], heading + getattr(model, "heading", 0.0), axes)
            velocity = np.einsum("ki,kij->kj", velocity, horizon(frame, *place))
        own[:, ROTATION] = turn.reshape(-1, 9)
        if RANGE_RATE in self.quantities:
            own[:, VELOCITY] = velocity * (np.arange(3) < axes)
        geometry[rows] = own
        return geometry, noise

    def positions(self, values: Floats, sites: Floats, pose: Pose, top: float = 0.0) -> Floats:
        points = np.full((len(values), pose.axes), np.nan)
        if self.placed and len(values):
            part = dict(zip(self.quantities, values.T))
            up = part[RANGE] * np.sin(part[ELEVATION]) if self.needs_height else top
            up = np.minimum(up, np.abs(part[RANGE]))
            ground = np.sqrt(np.maximum(part[RANGE] ** 2 - up**2, 0)) * np.sign(part[RANGE])
            bearing = part[BEARING] + pose.heading
            offset = np.column_stack([ground * np.cos(bearing), ground * np.sin(bearing), up])
            placed = (
                displaced(pose.frame, sites, offset)
                if pose.frame
                else sites + offset[:, : pose.axes]
            )
            size = 2 + self.needs_height
            points[:, :size] = placed[:, :size]
        return points

    def azimuths(self, values: Floats, sites: Floats) -> Floats:
        return dict(zip(self.quantities, values.T)).get(BEARING, np.full(len(values), np.nan))

    def view_around(self, values: Floats, margins: Floats) -> FieldOfView:
        limits: dict[str, Any] = {}
        for quantity, column, margin in zip(self.quantities, values.T, margins):
            if quantity == RANGE:
                limits["max_range"] = float(column.max() + margin)
            elif quantity == ELEVATION:
                edges = np.clip(
                    [column.min() - margin, column.max() + margin], -np.pi / 2, np.pi / 2
                )
                limits["min_elevation"], limits["max_elevation"] = edges.tolist()
            elif quantity == BEARING and (sector := sector_of(column))[1] + 2 * margin < 2 * np.pi:
                limits["sector_centre"], limits["sector_width"] = sector[0], sector[1] + 2 * margin
        return FieldOfView(**limits)

    def ideal(self, offsets: Floats, pose: Pose, speed: float) -> Floats:
        columns = {
            BEARING: np.arctan2(offsets[:, 1], offsets[:, 0]) - pose.heading,
            ELEVATION: np.arctan2(offsets[:, -1], np.hypot(*offsets[:, :2].T)),
            RANGE: np.sqrt(dot(offsets, offsets)),
            RANGE_RATE: np.linspace(-2, 2, len(offsets)) * speed,
        }
        return np.transpose([columns[quantity] for quantity in self.quantities])

    def directions(self, values: Floats, heading: float) -> Floats:
        part = dict(zip(self.quantities, values.T))
        level = np.column_stack([np.cos(part[BEARING] + heading), np.sin(part[BEARING] + heading)])
        if not self.needs_height:
            return level
        return np.column_stack([level * np.cos(part[ELEVATION])[:, None], np.sin(part[ELEVATION])])

    def distances(self, values: Floats, sigmas: Floats) -> tuple[float, float] | None:
        if RANGE not in self.quantities:
            return None
        slot = self.quantities.index(RANGE)
        nearest = float(values[:, slot].min())
        return nearest, nearest + RANGE.span(values[:, slot], sigmas[slot])

    def volume_per_area(self, values: Floats, sigmas: Floats, distance: Floats) -> Floats:
        least = sigmas[self.quantities.index(RANGE)]
        return super().volume_per_area(values, sigmas, distance) / np.maximum(distance, least)


POLAR_KINDS = (
    PolarKind("range", (RANGE,)),
    PolarKind("bearing", (BEARING,), nonlinear.Cartesian2DToBearing),
    PolarKind("bearing_range", (BEARING, RANGE), nonlinear.CartesianToBearingRange),
    PolarKind(
        "bearing_range_rate",
        (BEARING, RANGE, RANGE_RATE),
        nonlinear.CartesianToBearingRangeRate2D,
        nonlinear.CartesianToBearingRangeRate,
    ),
    PolarKind(
        "bearing_elevation", (ELEVATION, BEARING), None, nonlinear.CartesianToElevationBearing
    ),
    PolarKind(
        "bearing_elevation_range",
        (ELEVATION, BEARING, RANGE),
        None,
        nonlinear.CartesianToElevationBearingRange,
    ),
    PolarKind(
        "bearing_elevation_range_rate",
        (ELEVATION, BEARING, RANGE, RANGE_RATE),
        None,
        nonlinear.CartesianToElevationBearingRangeRate,
    ),
)
_MEASURED = {
    "position": (Quantity("x", "length"), Quantity("y", "length")),
    **{kind.name: kind.quantities for kind in POLAR_KINDS},
}
_STOCK = {
    model: (kind.quantities, axes)
    for kind in POLAR_KINDS
    for axes, model in enumerate((kind.planar, kind.spatial), 2)
    if model
}


@public
class PolarModel(Component, NonLinearGaussianMeasurement):
    """Some of elevation, bearing, slant range and range rate, from a site, in that order.

    ``mapping`` has two or three axes. It agrees with Stone Soup's models where they measure the
    same, and also covers a range alone, and a radar with no elevation that watches targets in 3D.
    """

    measures: str = Property(
        doc="``range``, ``bearing``, ``bearing_range``, ``bearing_range_rate``, or one of the last "
        "three with ``elevation`` after ``bearing``. ``position`` is x and y, level with the site."
    )
    translation_offset: StateVector = Property(default=None, doc="The site. Default: the origin.")
    velocity_mapping: Sequence[int] = Property(
        default=None, doc="For range rate. Default: the axis after each of ``mapping``."
    )
    velocity: StateVector = Property(default=None, doc="The sensor's own. Default: zero.")
    frame: LocalFrame = Property(default=None, doc="The frame in which ``site`` is placed.")
    site: Sequence[float] = Property(
        default=None,
        doc="Latitude, longitude and altitude. With ``frame`` it sets both offsets, so that angles "
        "are from the sensor's own east and horizon.",
    )
    heading: float = Property(default=0.0, doc="With ``frame``: radians added to its bearings.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check, size = Check(self), len(self.mapping)
        check.instance("frame", LocalFrame)
        check.number("heading", "(-inf, inf)")
        if self.measures not in _MEASURED:
            raise check.error("measures", "one of " + ", ".join(_MEASURED))
        if size not in (2, 3) or size == 2 and "elevation" in self.measures:
            raise check.error("mapping", "three axes, or two if it measures no elevation")
        if self.frame is None and (self.site is not None or self.heading):
            raise check.error("frame", "given with site or heading")
        if self.site is not None:
            north, east, up = check.array("site", (3,), "latitude, longitude and altitude")
            pose = self.frame.pose(north, east, up, self.heading, size)
            self.translation_offset, self.rotation_offset = pose.values()
        for name in ("translation_offset", "velocity"):
            if getattr(self, name) is None:
                setattr(self, name, StateVector(np.zeros(size)))
            check.array(name, (size,), f"{size} numbers")
        if self.velocity_mapping is None:
            self.velocity_mapping = tuple(axis + 1 for axis in self.mapping)
        check.axes("mapping", self.ndim_state)
        if RANGE_RATE in _MEASURED[self.measures]:
            check.array("velocity_mapping", (size,), f"{size} axes of the state")
            check.axes("velocity_mapping", self.ndim_state)

    @property
    def ndim_meas(self) -> int:
        """How many things it measures."""
        return len(_MEASURED[self.measures])

    def function(self, state: State, noise: Any = False, **kwargs: Any) -> Any:
        """The measurement of each state, with its angles as Stone Soup's own types."""
        kernel, geometry = polar_kernel(self, tuple(range(self.ndim_state)))
        points = points_of(self, state)
        values = kernel.measure(points, geometry[None]).T
        if noise is True:
            noise = self.rvs(num_samples=len(points), **kwargs)
        values = values + (0 if noise is False or noise is None else floats(noise))
        typed = [list(map(q.type, row)) for q, row in zip(_MEASURED[self.measures], values)]
        return (StateVector if len(points) == 1 else StateVectors)(np.array(typed))


def polar_form(
    model: MeasurementModel, exact: bool = True
) -> tuple[tuple[Quantity, ...], int] | None:
    """What a model measures from its site, and its number of axes of position.

    By default only for the exact classes, since a subclass may measure something else.
    """
    for base in type(model).__mro__[: 1 if exact else None]:
        if base is PolarModel:
            return _MEASURED[model.measures], len(model.mapping)
        if base in _STOCK:
            return _STOCK[base]
    return None


def polar_axes(model: MeasurementModel) -> tuple[list[int], list[int]]:
    """A polar model's axes of position, and of velocity if it reads that."""
    quantities, size = cast(tuple, polar_form(model, exact=False))
    rates = model.velocity_mapping[:size] if RANGE_RATE in quantities else ()
    return list(map(int, model.mapping[:size])), list(map(int, rates))


def polar_kernel(model: MeasurementModel, observed: tuple[int, ...]) -> tuple[PolarKernel, Floats]:
    """A polar model's kernel on the ``observed`` axes, and its geometry."""
    quantities, size = cast(tuple, polar_form(model, exact=False))
    position, rates = (tuple(map(observed.index, axes)) for axes in polar_axes(model))
    geometry = np.zeros(GEOMETRY_SIZE)
    geometry[SITE][:size] = floats(model.translation_offset).ravel()[:size]
    geometry[ROTATION] = floats(model.rotation_matrix).ravel()
    if hasattr(model, "velocity"):
        geometry[VELOCITY][:size] = floats(model.velocity).ravel()[:size]
    frame, parts = getattr(model, "frame", None), tuple(quantity.name for quantity in quantities)
    radii = frame.radii if frame and size == 2 and parts != ("x", "y") else ()
    return PolarKernel(position, parts, rates, radii), geometry
