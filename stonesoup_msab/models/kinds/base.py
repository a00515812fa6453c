"""What the rest of the package asks of a kind of measurement."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy.constants import speed_of_light
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.angle import Bearing
from stonesoup.types.array import StateVector

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints
from stonesoup_msab.core.sensors.layout import StateLayout
from stonesoup_msab.models.camera import Camera
from stonesoup_msab.models.earth import LocalFrame
from stonesoup_msab.models.fields import FieldOfView


@dataclass(frozen=True)
class Quantity:
    """One entry of a measurement, and the column of a file that holds it."""

    name: str
    dimension: Literal["length", "angle", "speed", "pixels"]
    least_span: float = 20.0  # In σ: clutter spreads this far, or a few plots would make it dense.
    type: Callable[[float], object] = float  # that Stone Soup holds it as

    @property
    def wraps(self) -> bool:
        """Whether it comes round after a full turn."""
        return self.type is Bearing

    def span(self, values: Floats, sigma: float) -> float:
        """How far clutter with these values (N,) spreads."""
        spread = 0.0 if not len(values) else sector_of(values)[1] if self.wraps else np.ptp(values)
        return float(min(max(spread, self.least_span * sigma), 2 * np.pi if self.wraps else np.inf))

    def blind_sigma(self, values: Floats) -> float:
        """A σ for when nothing shows it: 3 mrad, 3 pixels, or a thousandth of the span."""
        if self.dimension in ("angle", "pixels"):
            return 3e-3 if self.dimension == "angle" else 3.0
        return 1e-3 * float(np.ptp(values) if len(values) else 0) or 1.0


@dataclass(frozen=True)
class Pose:
    """Where a sensor stands and how it is turned."""

    axes: int  # of position in the whole run
    frame: LocalFrame | None = None  # of a run on the earth
    site: Floats | None = None  # (axes,)
    place: Floats | None = None  # (3,), its latitude, longitude and altitude
    heading: float = 0.0  # radians added to its bearings
    sized: bool = False  # The run's state holds a body's size.
    camera: Camera | None = None
    tilt: tuple[float, ...] = (0.0, 0.0)  # radians by which it leans about x and about y
    # For a sensor of two sites: the second, likewise; and how seconds and hertz become metres.
    other: Floats | None = None
    other_place: Floats | None = None
    wave_speed: float = speed_of_light
    frequency: float | None = None

    @property
    def layout(self) -> StateLayout:
        """The run's state."""
        return StateLayout(self.axes, self.sized)

    @property
    def ends(self) -> Floats:
        """(2, axes), for a sensor of two sites."""
        return np.array([self.site, self.other])

    @property
    def baseline(self) -> float:
        """The distance between those."""
        return float(np.linalg.norm(np.subtract(*self.ends)))


@dataclass(frozen=True)
class Kind(ABC):
    """A kind of measurement: its columns, Stone Soup model, geometry and clutter volume.

    ``values`` are (N, d) in the order of ``quantities``, and ``sites`` (N, axes) are the sensor's.
    """

    name: str  # in a sensors file's column ``measures``
    quantities: tuple[Quantity, ...]

    sited: ClassVar[bool]
    """Whether it is measured from the sensor's site."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of a detections file that hold it."""
        return tuple(quantity.name for quantity in self.quantities)

    @property
    def angles(self) -> Bools:
        """(d,), the entries that wrap."""
        return np.array([quantity.wraps for quantity in self.quantities])

    @property
    @abstractmethod
    def placed(self) -> bool:
        """Whether one detection fixes x and y."""

    @property
    def passive(self) -> bool:
        """Whether it can be measured by listening alone."""
        return False

    @property
    @abstractmethod
    def needs_height(self) -> bool:
        """Whether it makes the run three-dimensional."""

    @abstractmethod
    def model(self, sigmas: Floats, pose: Pose) -> MeasurementModel:
        """A sensor's Stone Soup model, for ``pose.layout``."""

    @abstractmethod
    def axes_in(self, model: MeasurementModel) -> int | None:
        """A model's number of axes of position, if it measures this kind."""

    def placement(
        self,
        model: MeasurementModel,
        values: Floats,
        site: Floats,
        frame: LocalFrame | None,
        geometry: Floats,
        noise: Floats,
    ) -> tuple[Floats, Floats]:
        """The model's ``geometry`` (N, 15) and ``noise`` (N, d, d), as each row changes them.

        ``site`` (N, 7) has each row's site, velocity and heading, or NaN.
        """
        return geometry, noise

    @abstractmethod
    def positions(self, values: Floats, sites: Floats, pose: Pose, top: float = 0.0) -> Floats:
        """(N, axes), with NaN for what is not fixed. A slant range reaches the height ``top``."""

    @abstractmethod
    def azimuths(self, values: Floats, sites: Floats) -> Floats:
        """(N,), the direction of each detection from the site; NaN if it has none."""

    def clutter_volume(self, values: Floats, sigmas: Floats, box: Floats, pose: Pose) -> float:
        """The measurement space that clutter covers. ``box`` (axes,) has the sides of the view."""
        return float(self.spans(values, sigmas).prod())

    @abstractmethod
    def view_around(self, values: Floats, margins: Floats) -> FieldOfView:
        """The field of view that reaches ``margins`` (d,) beyond the outermost detections."""

    def ideal(self, offsets: Floats, pose: Pose, speed: float) -> Floats:
        """Measurements (K, d) of targets at these offsets from the site, to size its coverage."""
        return np.zeros((0, len(self.quantities)))

    def noise_scales(self, values: Floats, ticks: Ints, pose: Pose) -> Floats:
        """(N, d), the factor on the sensor's σ for each detection, given those of its own time."""
        return np.ones(values.shape)

    def directions(self, values: Floats, heading: float) -> Floats:
        """Unit vectors from the site along each detection, if it measures angles."""
        raise NotImplementedError

    def distances(self, values: Floats, sigmas: Floats) -> tuple[float, float] | None:
        """The ranges from the site over which its clutter is even, if it measures range."""
        return None

    def corners(self, values: Floats, sites: Floats, sigmas: Floats, pose: Pose) -> Floats:
        """Points (K, axes) whose box holds its targets; none if it measures no distance."""
        ranges = self.distances(values, sigmas)
        return np.vstack([sites - ranges[1], sites + ranges[1]]) if ranges else sites[:0]

    def volume_per_area(self, values: Floats, sigmas: Floats, distance: Floats) -> Floats:
        """The measurement space that a square metre takes, at each ``distance`` from the site."""
        level = np.isin(self.columns, ["x", "y", "bearing", "range"])
        return np.full(len(distance), self.spans(values, sigmas)[~level].prod())

    def spans(self, values: Floats, sigmas: Floats) -> Floats:
        """(d,), how far measurements spread in each column."""
        return np.array(
            [q.span(column, s) for q, column, s in zip(self.quantities, values.T, sigmas)]
        )

    def wrapped(self, values: Floats) -> Floats:
        """Measurements (N, d), with their angles in the ranges that Stone Soup keeps them in."""
        columns = [
            [*map(q.type.mod_angle, column.tolist())] if hasattr(q.type, "mod_angle") else column
            for q, column in zip(self.quantities, values.T)
        ]
        return np.transpose(columns)

    def vectors(self, values: Floats) -> list[StateVector]:
        """Measurements (N, d), with their angles as Stone Soup's own types."""
        if any(quantity.type is not float for quantity in self.quantities):
            columns = zip(self.quantities, values.T.tolist())
            values = np.array([np.fromiter(map(q.type, part), object) for q, part in columns]).T
        return [column.view(StateVector) for column in values[:, :, None].copy()]


def sector_of(bearings: Floats) -> tuple[float, float]:
    """The centre and the width of the narrowest sector that holds all the bearings."""
    ordered = np.sort(bearings % (2 * np.pi))
    gaps = np.diff(ordered, append=ordered[0] + 2 * np.pi)
    centre = ordered[gaps.argmax()] + gaps.max() / 2 + np.pi
    return float(centre % (2 * np.pi)), float(2 * np.pi - gaps.max())
