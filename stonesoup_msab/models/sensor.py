"""What a tracker needs to know of one sensor."""

import copy
from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import count
from typing import Any

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.models.measurement import MeasurementModel
from stonesoup.sensor.sensor import Sensor
from stonesoup.sensormanager.action import ActionableProperty

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.models.kinds.box import CameraBox

from .checks import Check, floats, is_covariance, within
from .fields import Field, FieldOfView
from .models import noise_of, position_axes

USUAL_INTERVAL = 10.0  # Seconds between the reports of a ship under way.
OCCLUSION = 0.7
_UNFIT = {
    "SensorSuite": "holds several sensors; give each a SensorModel of its own",
    "HMMSensor": "measures a class and not a place; see ClassFeature",
    "GasIntensitySensor": "measures a plume at its own site, and detects no targets",
}


@public
class SensorModel(Component, Base):
    """One sensor: what it measures, how often it detects, and how much clutter it reports.

    Give either ``measurement_model`` or ``sensor``. A detection belongs to this sensor if its
    ``metadata["sensor"]`` is ``name``; else if it carries this model; else if it carries a model
    of the same class and values. A rate that is None is learnt: by an initiator or a labelled
    tracker as it runs, or by :func:`calibrate`.
    """

    name: str = Property(doc="Unique among a tracker's sensors.")
    prob_detect: Any = Property(
        doc="Chance of detecting a target in view: a number, a :class:`RangeProfile` or "
        ":class:`PositionGrid`, or a function from states, one a column, to one chance each."
    )
    clutter_spatial_density: Any = Property(
        doc="False detections a scan *per unit volume of measurement space* (per m² for "
        "positions, per radian for bearings, per radian-metre for bearing and range): a number, "
        "a :class:`RangeProfile` or :class:`PositionGrid`, or a function from measurements, one a "
        "column."
    )
    measurement_model: MeasurementModel = Property(
        default=None, doc="Used for each detection that carries no model of its own."
    )
    sensor: Sensor = Property(
        default=None,
        doc="A Stone Soup sensor, which gives the model, site, tilt, ``max_range``, "
        "``fov_angle`` and ``vertical_extent`` as it moves.",
    )
    always_scans: bool = Property(
        default=True,
        doc="Whether the sensor looks in every scan. If not, it has looked only when the scan "
        "holds a detection of its own, or is a :class:`Scan` that lists it.",
    )
    field_of_view: FieldOfView = Property(default=None, doc="Where it sees. Default: everywhere.")
    position: Sequence[float] = Property(
        default=None, doc="Its site, for ranges and sectors. Default: its model's offset."
    )
    position_mapping: Sequence[int] = Property(
        default=None, doc="The state's axes for x, y and maybe z. Default: its model's mapping."
    )
    period: timedelta = Property(
        default=None,
        doc="The time between its looks at one target: a turn, or an image. ``prob_detect`` and "
        "clutter are then for one period, and ``always_scans`` is unused. Its detections show "
        "whether it turns, which way, and where it points.",
    )
    clutter_per_scan: float = Property(
        default=None,
        doc="False detections in one look. It serves only to tell sooner that the sensor has "
        "stalled. Default: as the tracker has counted.",
    )
    identity_key: str | None = Property(
        default="identity",
        doc="The entry of a detection's metadata that names its target, if it has that entry. "
        "None to ignore identities.",
    )
    self_reporting: bool = Property(
        default=False,
        doc="Whether it has no scan, since each target reports at a rate of its own, as with AIS. "
        "``period`` is then the interval of its quicker targets, by default 10 s.",
    )
    velocity_sigmas: Sequence[float] = Property(
        default=None,
        doc="σ of each entry of ``metadata['velocity']``, which is then measured too. An entry "
        "may be None or NaN. The state's velocities must each follow their axis of position.",
    )
    score_ratios: Sequence[Sequence[float]] = Property(
        default=None,
        doc="Pairs of an ascending ``metadata['score']`` and how many times likelier targets are "
        "to give it than clutter is. :func:`calibrate` learns them. Default: scores are ignored.",
    )
    occlusion: float = Property(
        default=OCCLUSION,
        doc="With a :class:`CameraBox`: the share of ``prob_detect`` that is lost where nearer "
        "tracks cover a whole box. The loss goes with the square of the covered share.",
    )
    outlier_share: float = Property(
        default=0.0,
        doc="The share of its measurements' entries whose errors are 3, 9 or more times their σ. "
        ":func:`calibrate` learns it.",
    )
    target_length: float = Property(
        default=None,
        doc="Roughly how long the largest targets are, if they give it several detections in a "
        "look. In a labelled tracker, each track then learns its own extent, or that it is a "
        "point. :func:`calibrate` learns it.",
    )
    adapt: bool = Property(
        default=False,
        doc="In a labelled tracker, its detection probability, clutter, noise and scores are where "
        "learning starts: each is followed once the scans overwhelmingly contradict it.",
    )
    listening: timedelta = Property(
        default=None,
        doc="For a sensor that has no scan, and hears targets only when they emit: the time within "
        "which all such sensors hear one emission. ``period`` is then a busy target's usual time "
        "between emissions, and ``prob_detect`` is for each of those.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not isinstance(self.name, str) or not self.name:
            raise Check(self).error("name", "some text")
        check = Check(self, self.title)
        if (self.measurement_model is None) == (self.sensor is None):
            raise ValueError(f"{self.title}: give one of measurement_model and sensor")
        check.instance("measurement_model", MeasurementModel)
        check.instance("sensor", Sensor)
        for kind in type(self.sensor).__mro__:
            if kind.__name__ in _UNFIT:
                problem = f"a {kind.__name__} {_UNFIT[kind.__name__]}"
                raise ValueError(f"{self.title}: {problem}")
        check.instance("always_scans", (bool, np.bool_))
        self.always_scans = bool(self.always_scans)
        check.instance("field_of_view", FieldOfView)
        check.instance("self_reporting", bool)
        check.instance("adapt", bool)
        if self.identity_key is not None:
            check.instance("identity_key", str)
        check.number("occlusion", "[0, 1)")
        check.number("outlier_share", "[0, 0.5]")
        check.number("target_length", "[0, inf)")
        check.duration("period")
        check.duration("listening")
        if self.listening and (self.self_reporting or not self.period):
            raise check.error("listening", "None, unless it has a period and is not self_reporting")
        check.number("clutter_per_scan", "[0, inf)")
        self.check_rates(partial=True)
        if self.position is not None:
            check.array("position", (None,), "finite coordinates")
        if self.sensor is not None and self.sensor.position is None:
            raise ValueError(f"{self.title}: its sensor has no position; mount it on a platform")
        model = self.model_at()
        self.checked_noise(model)
        check.axes("position_mapping", model.ndim_state)
        if not set(position_axes(model)) <= set(range(model.ndim_state)):
            raise ValueError(
                f"{self.title}: the model's mapping {model.mapping} lies outside "
                f"its ndim_state of {model.ndim_state}"
            )
        if self.velocity_sigmas is not None:
            axes, wanted = self.position_axes, "one number above zero for each axis of position"
            sigmas = check.array("velocity_sigmas", (None,), wanted)
            if len(sigmas) > len(axes) or (sigmas <= 0).any():
                raise check.error("velocity_sigmas", wanted)
            if not {*self.velocity_axes} <= {*range(model.ndim_state)} - {*axes}:
                raise check.error(
                    "velocity_sigmas", "None, unless a velocity follows each position"
                )
        if self.score_ratios is not None:
            wanted = "pairs of an ascending score and a ratio above zero"
            scores, ratios = check.array("score_ratios", (None, 2), wanted).T
            if (np.diff(scores) <= 0).any() or (ratios <= 0).any():
                raise check.error("score_ratios", wanted)
        if self.target_length and (isinstance(model, CameraBox) or model.ndim_meas < 2):
            raise check.error("target_length", "None, unless its detections are places")
        if (self.varies_with_position or self.target_length) and len(self.position_axes) not in (
            2,
            3,
        ):
            raise check.error("position_mapping", "the two or three axes of position")

    @property
    def title(self) -> str:
        """How messages name this sensor."""
        return f"sensor {self.name!r}"

    @property
    def position_axes(self) -> list[int]:
        """The state's axes that are position."""
        if self.position_mapping is not None:
            return [int(axis) for axis in self.position_mapping]
        return position_axes(self.model_at())

    @property
    def velocity_axes(self) -> list[int]:
        """The state's axes that its reported velocities measure."""
        if self.velocity_sigmas is None:
            return []
        return [axis + 1 for axis in self.position_axes[: len(self.velocity_sigmas)]]

    @property
    def view(self) -> FieldOfView | None:
        """Where it sees: ``field_of_view``, or else the limits of the Stone Soup sensor."""
        return self.field_of_view or self.beam

    @property
    def beam(self) -> FieldOfView | None:
        """The limits of the Stone Soup sensor or of the camera's image, if it has any."""
        if isinstance(self.measurement_model, CameraBox):
            return self.measurement_model.camera.view
        if self.sensor is None:
            return None
        reach = getattr(self.sensor, "max_range", np.inf)
        width, height = (
            getattr(self.sensor, name, None) for name in ("fov_angle", "vertical_extent")
        )
        if reach == np.inf and width is None and height is None:
            return None
        half = min(float(height), np.pi) / 2 if height else None
        return FieldOfView(
            max_range=reach,
            sector_width=width and min(float(width), 2 * np.pi),
            min_elevation=half and -half,
            max_elevation=half,
        )

    @property
    def varies_with_position(self) -> bool:
        """Whether it has a field of view, or a rate that is a profile or a grid."""
        return (
            self.view is not None
            or isinstance(self.prob_detect, Field)
            or isinstance(self.clutter_spatial_density, Field)
        )

    @property
    def period_seconds(self) -> float:
        """Its period; infinite if it looks in whole scans, as a stock radar does in its beam."""
        if self.period is None or hasattr(self.sensor, "dwell_centre"):
            return USUAL_INTERVAL if self.self_reporting else np.inf
        return self.period.total_seconds()

    @property
    def revisit_seconds(self) -> float:
        """The seconds between its looks at one place; 0 if that is unknown."""
        if self.period is not None:
            return self.period.total_seconds()
        rpm = 0.0 if self.sensor is None else abs(floats(getattr(self.sensor, "rpm", 0)).item())
        return 60 / rpm if rpm else 0.0

    def check_rates(self, partial: bool = False) -> None:
        """Raise unless the detection probability and the clutter density are possible."""
        for name, interval in (("prob_detect", "(0, 1]"), ("clutter_spatial_density", "(0, inf)")):
            value = getattr(self, name)
            if value is None and partial:
                continue
            if value is None:
                learner = "calibrate" + " or LMBTracker" * (
                    not (self.self_reporting or self.listening)
                )
                raise ValueError(f"{self.title}: {name} is None; give it, or use {learner}")
            if isinstance(value, Field):
                interval = "[0, 1]" if name == "prob_detect" else interval
                values = floats(value.values)
                sound = within(values.min(), interval) and within(values.max(), interval)
            else:
                sound = callable(value) or within(value, interval)
            if not sound:
                hint = " (for no clutter, a tiny density)" if name != "prob_detect" else ""
                raise Check(self, self.title).error(name, f"in {interval}{hint}")

    def model_at(self, time: datetime | None = None) -> MeasurementModel:
        """The measurement model; for a sensor on a platform, from where that was at ``time``."""
        if self.sensor is None:
            return self.measurement_model
        controller = self.sensor.movement_controller
        if time is None or controller.timestamp is None or controller.timestamp <= time:
            return self.sensor.measurement_model
        # The platform has moved on, as it has when detections are collected before tracking.
        then = bisect_right(controller.states, time, key=lambda state: state.timestamp or time)
        twin, past = copy.copy(self.sensor), copy.copy(controller)
        past.states = list(controller.states[max(then - 1, 0) : max(then, 1)])
        twin.movement_controller = past
        return twin.measurement_model

    @property
    def steered(self) -> bool:
        """Whether it is a Stone Soup sensor that turns, or that a sensor manager can point."""
        properties = type(self.sensor).properties if self.sensor else {}
        return "dwell_centre" in properties or any(
            isinstance(declared, ActionableProperty) for declared in properties.values()
        )

    def has_turned_since(self, time: datetime | None) -> bool:
        """Whether a Stone Soup sensor has been steered since, of which it keeps no record."""
        return self.steered and time is not None and (self.sensor.timestamp or time) > time

    def checked_noise(self, model: MeasurementModel, checked: bool = True) -> Floats:
        """The noise covariance of one of this sensor's models."""
        try:
            noise = noise_of(model)
        except NotImplementedError as error:
            raise ValueError(
                f"{self.title}: {type(model).__name__} states no noise covariance, "
                f"which gating needs ({error})"
            ) from error
        size = model.ndim_meas
        if noise.shape != (size, size) or (checked and not is_covariance(noise)):
            raise ValueError(
                f"{self.title}: noise_covar must be a symmetric, positive definite "
                f"{size} by {size} matrix, not {noise.tolist()}"
            )
        return noise


class Sensors(Property):
    """A component's list of sensors, which may be given Stone Soup's own as they are."""

    def __set__(self, instance: Any, value: Any) -> None:
        super().__set__(instance, described(value, getattr(instance, "sensors", None) or ()))


def described(sensors: Any, known: Sequence[SensorModel] = ()) -> Any:
    """A list with a SensorModel for each Stone Soup sensor or model, which may be a ``known`` one.

    Anything else is left for the owner to refuse.
    """
    bare = Sensor, MeasurementModel
    if not isinstance(sensors, Sequence) or not any(isinstance(one, bare) for one in sensors):
        return sensors
    before = {id(one.sensor or one.measurement_model): one for one in known}
    taken = {getattr(one, "name", None) for one in (*known, *sensors)}
    names = (name for number in count(1) if (name := f"#{number}") not in taken)
    return [
        before.get(id(one)) or _unstated(one, next(names)) if isinstance(one, bare) else one
        for one in sensors
    ]


def _unstated(source: Sensor | MeasurementModel, name: str) -> SensorModel:
    if isinstance(source, MeasurementModel):
        return SensorModel(name, None, None, source)
    rate = getattr(getattr(source, "clutter_model", None), "clutter_rate", None)
    return SensorModel(name, None, None, sensor=source, clutter_per_scan=rate)
