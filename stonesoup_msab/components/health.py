"""What a run shows of each sensor, and where that contradicts its settings."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from numbers import Real

import numpy as np

from stonesoup_msab.core.learning.health import Health
from stonesoup_msab.core.learning.score_ratios import even_score
from stonesoup_msab.core.learning.settings import Settings
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.sensor_state import SensorState
from stonesoup_msab.models.models import noise_of
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.models.sensor_set import LEAST_SPAN, SensorSet

_ENOUGH = 30  # Detections, before anything is said of a sensor.
_FEW_FALSE = 10  # That show a density to an order of magnitude.
_RATE, _NOISE = 4 / 3, 1.5  # The factors on pD and on σ, within which tracks suffer little.
_TOO_LOW, _TOO_HIGH = 20.0, 100.0  # Those on a density. A few targets' paths may span a whole view.
_OUTSIDE = 8.0  # In σ of the prior.


@dataclass(frozen=True)
class SensorReport:
    """One sensor's record against the reported tracks."""

    name: str
    scans: int
    """In which it looked; for a sensor with a period, the periods in which it did."""
    detections: int
    used: int
    """Detections that went to a reported track."""
    expected: float
    """How many should have, by its detection probability."""
    noise_ratio: float
    """Its residuals over its stated noise; NaN if the tracks cannot tell."""
    bias: float
    """The length of its mean residual, in σ."""
    offset: tuple[float, ...]
    """What ``learn_bias`` now subtracts from its measurements."""
    doubts: tuple[str, ...]
    """Each way in which this contradicts its settings."""
    silences: tuple[tuple[datetime, datetime | None], ...] = ()
    """Its latest spells of silence: when it was last heard, and when again, if it has been."""
    scanning: str = ""
    """For a sensor with a period, how its detections show that it looks: ``"clockwise"``,
    ``"anticlockwise"``, ``"all at once"`` or ``"target by target"``."""
    learnt: Mapping[str, float] = field(default_factory=dict)
    """What the tracker now uses in place of its settings: any of ``prob_detect``,
    ``clutter_per_scan``, ``noise_scale``, which is the largest factor on a σ, and
    ``score_threshold``, above which a score favours a target."""


def report_sensors(
    sensors: Sequence[SensorModel], state: SensorState, time: datetime | None
) -> list[SensorReport]:
    """Each sensor's report, from what a tracker has learnt of it by ``time``."""
    reports = [
        _report(sensor, state.health.take(np.array([number])), offset)
        for number, (sensor, offset) in enumerate(zip(sensors, state.registration.offsets))
    ]
    if time is None:
        return reports
    period, beams = np.array([sensor.period_seconds for sensor in sensors]), state.schedule.beams
    ways = np.array(["all at once", "anticlockwise", "clockwise"])[beams.direction]
    ways = np.where(beams.locked, ways, "target by target")
    scanning = np.array([not (sensor.self_reporting or sensor.listening) for sensor in sensors])
    ways = np.where(np.isfinite(period) & (beams.weight > 0) & scanning, ways, "")
    spells = state.schedule.silence.listed(period, time)
    return [
        replace(
            report, silences=silences, scanning=str(way), learnt=learnt_of(state.settings, number)
        )
        for number, (report, silences, way) in enumerate(zip(reports, spells, ways))
    ]


def learnt_of(settings: Settings | None, sensor: int) -> dict[str, float]:
    """What :attr:`SensorReport.learnt` holds."""
    if settings is None:
        return {}
    values = {
        "prob_detect": settings.detection.chance[sensor],
        "clutter_per_scan": settings.clutter.per_look[sensor],
    }
    if (scale := settings.noise_scales[sensor].max()) > 1:
        values["noise_scale"] = scale
    if sensor in settings.scores.recent:
        values["score_threshold"] = even_score(settings.scores.table(sensor, np.zeros(0)))
    return {name: float(value) for name, value in values.items() if not np.isnan(value)}


def _report(sensor: SensorModel, own: Health, offset: Floats) -> SensorReport:
    looks, detections, _, used, expected, squares, freedom = map(
        float, np.hstack([*vars(own).values()][:7])
    )
    bias, offset = (
        float(np.linalg.norm(own.residual)) / max(used, 1),
        offset[: sensor.model_at().ndim_meas],
    )
    ratio = (squares / freedom) ** 0.5 if freedom >= _ENOUGH / 3 else np.nan
    doubts, unused, stated = [], detections - used, (sensor.clutter_per_scan or 0) * looks
    if looks and expected >= _ENOUGH and not 1 / _RATE < used / expected < _RATE:
        doubts.append(f"it gave {used / expected:.0%} of the detections that prob_detect implies")
    if used >= _ENOUGH and bias > 1:
        cure = ", ".join(f"{entry:.3g}" for entry in offset)
        doubts.append(
            f"it lies {bias:.1f} sigma to one side of the tracks, like a biased sensor"
            + f"; ({cure}) is being subtracted" * bool(offset.any())
        )
    elif used >= _ENOUGH and abs(np.log(ratio or 1)) > np.log(_NOISE):
        doubts.append(f"its residuals are {ratio:.2g} times its stated noise")
    if stated and abs(unused - stated) > _ENOUGH and not stated / 2 < unused < 2 * stated:
        doubts.append(
            f"{unused / looks:.2g} detections a scan went to no track, but clutter_per_scan is "
            f"{sensor.clutter_per_scan:g}"
        )
    figures = round(looks), int(detections), int(used), expected, ratio, bias
    return SensorReport(sensor.name, *figures, tuple(offset.tolist()), tuple(doubts))


def warn_of_settings(sensor_set: SensorSet, health: Health, scans: int) -> None:
    """After so many ``scans``, name each setting that is out by orders of magnitude.

    That is looked for each time that the run has doubled.
    """
    if scans.bit_count() > 1:
        return
    for number in np.flatnonzero((health.looks >= 2) & (health.powers[:, 0, 0] > 0)).tolist():
        own = health.take(np.array([number]))
        if fault := _fault(sensor_set, number, own, bool(health.explained.sum() < 1)):
            warnings.warn(f"{sensor_set.sensors[number].title}: {fault}", stacklevel=4)


def _fault(sensor_set: SensorSet, number: int, own: Health, untracked: bool) -> str | None:
    sensor, (centre, span, angles) = sensor_set.sensors[number], sensor_set.reach[number]
    model, stated = sensor.model_at(), sensor.clutter_spatial_density
    count, total, squares = own.powers[0, :, : len(centre)]
    spread = np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0))
    far = np.hypot(total / count - centre, spread) * 12**0.5 > _OUTSIDE * span
    if untracked and (far & ~angles & (span > 0)).any():
        return (
            "its detections lie far outside prior_state, where no track can start. Unlike a stock "
            "initiator's, its position must cover the scene: centre it there, with a σ of half "
            "the scene's width"
        )
    if not isinstance(stated, Real) or sensor.adapt or number in sensor_set.traits.cameras:
        return None
    spans = np.maximum(12**0.5 * spread, LEAST_SPAN * np.sqrt(np.diag(noise_of(model))))
    volume = own.looks[0] * np.minimum(spans, np.where(angles, 2 * np.pi, np.inf)).prod()
    # Every target is new in the first look, and at least once in ten of its detections.
    every, expected = own.detections[0], float(stated) * volume
    false = every * (1 - 1 / own.looks[0]) - 1.1 * own.explained[0]
    if false > max(_FEW_FALSE, _TOO_LOW * expected):
        seen = f"about {false / volume:.1g}"
    elif expected > _TOO_HIGH * max(every, _FEW_FALSE):
        seen = f"at most {every / volume:.1g}"
    else:
        return None
    return (
        f"clutter_spatial_density is {stated:.2g}, but its scans show {seen}. It is the false "
        f"detections of a look over the volume of the sensor's own measurement space: for bearing "
        f"and range, radians times metres, and not m². Give None to have it learnt"
        + ". If they are targets, no track starts: narrow prior_state, or raise birth_rate"
        * untracked
    )
