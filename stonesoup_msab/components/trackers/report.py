"""What a run showed of each sensor."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from stonesoup_msab.components.initiators.setup import BirthSetup
from stonesoup_msab.core.learning.score_ratios import even_score
from stonesoup_msab.core.learning.settings import Settings
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensor_state import SensorState
from stonesoup_msab.core.step import Model, TrackerState
from stonesoup_msab.models.sensor import SensorModel

_ENOUGH = 30  # Detections, before anything is said of a sensor.
# Ratios of what is seen to what is stated, within which tracks suffer little.
_SOUND_DETECTIONS, _SOUND_NOISE, _SOUND_CLUTTER = (0.75, 1.33), (0.65, 1.4), 1.8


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
        _report(sensor.name, row, offset[: sensor.model_at().ndim_meas])
        for sensor, row, offset in zip(sensors, state.tally, state.registration.offsets)
    ]
    if time is None:
        return reports
    period, beams = np.array([sensor.period_seconds for sensor in sensors]), state.schedule.beams
    ways = np.array(["all at once", "anticlockwise", "clockwise"])[beams.direction]
    ways = np.where(beams.locked, ways, "target by target")
    scanning = np.array([not sensor.self_reporting for sensor in sensors])
    ways = np.where(np.isfinite(period) & (beams.weight > 0) & scanning, ways, "")
    spells = state.schedule.silence.listed(period, time)
    return [
        replace(
            report, silences=silences, scanning=str(way), learnt=_learnt(state.settings, number)
        )
        for number, (report, silences, way) in enumerate(zip(reports, spells, ways))
    ]


def _learnt(settings: Settings | None, sensor: int) -> dict[str, float]:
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


def tally_reports(sensors: Sequence[SensorModel], tally: Floats) -> list[SensorReport]:
    """The reports that a tally alone gives, with no offsets or silences."""
    return [_report(sensor.name, row, np.zeros(0)) for sensor, row in zip(sensors, tally)]


def _report(name: str, tally: Floats, offset: Floats) -> SensorReport:
    looks, detections, used, expected, squares, freedom = tally[:6].tolist()
    bias = float(np.linalg.norm(tally[6:])) / max(used, 1)
    ratio = (squares / freedom) ** 0.5 if freedom >= _ENOUGH / 3 else np.nan
    doubts = []
    if (
        looks
        and expected >= _ENOUGH
        and not _SOUND_DETECTIONS[0] < used / expected < _SOUND_DETECTIONS[1]
    ):
        doubts.append(f"it gave {used / expected:.0%} of the detections that prob_detect implies")
    if used >= _ENOUGH and bias > 1:
        cure = ", ".join(f"{entry:.3g}" for entry in offset)
        doubts.append(
            f"it lies {bias:.1f} sigma to one side of the tracks, like a biased sensor"
            + f"; ({cure}) is being subtracted" * bool(offset.any())
        )
    elif used >= _ENOUGH and (ratio > _SOUND_NOISE[1] or ratio < _SOUND_NOISE[0]):
        doubts.append(f"its residuals are {ratio:.2g} times its stated noise")
    return SensorReport(
        name,
        round(looks),
        int(detections),
        int(used),
        expected,
        ratio,
        bias,
        tuple(offset.tolist()),
        tuple(doubts),
    )


def clutter_doubts(report: SensorReport, per_scan: float) -> list[str]:
    """Whether the detections that no track used contradict a stated count of clutter."""
    unused, stated = report.detections - report.used, per_scan * report.scans
    if (
        not report.scans
        or abs(unused - stated) < _ENOUGH
        or stated / _SOUND_CLUTTER < unused < _SOUND_CLUTTER * stated
    ):
        return []
    rate = unused / max(report.scans, 1)
    return [f"{rate:.2g} detections a scan went to no track, but clutter_per_scan is {per_scan:g}"]


def warn_of_losses(
    model: Model, setup: BirthSetup, before: TrackerState, record: ScanRecord
) -> None:
    """Warn if a scan shows that the settings keep targets from being tracked."""
    if not len(record.posterior.labels) and not record.births:
        setup.check_reach(model.prune_threshold, before.targets.births.undetected, record.scan)
    likely = record.posterior.existence > max(
        model.reporting.existence_threshold, model.prune_threshold
    )
    if likely.sum() > model.max_tracks:
        message = f"max_tracks, {model.max_tracks}, has dropped a likely track; raise it"
        warnings.warn(message, stacklevel=5)
    if record.report.observability.blind and not before.report.observability.blind:
        warnings.warn(
            "all the sensors together cannot fix a position, as bearings from one site "
            "cannot. Tracks are reported, but their range may be far out, whatever their "
            "covariance says",
            stacklevel=5,
        )
