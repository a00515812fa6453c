"""The tracker for a set of files: what ``msab track`` builds."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from stonesoup.types.state import GaussianState

from stonesoup_msab.components.feeders.frames import FrameFeeder
from stonesoup_msab.components.feeders.fresh import FreshFeeder
from stonesoup_msab.components.initiators.gibbs import GaussianGibbsInitiator
from stonesoup_msab.components.initiators.montecarlo import MonteCarloGibbsInitiator
from stonesoup_msab.components.trackers.glmb import GLMBTracker
from stonesoup_msab.components.trackers.history import REMEMBERED
from stonesoup_msab.components.trackers.labelled import LabelledTracker, LMBTracker
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.files.detections import Recording, Rows, in_frame, read_detections
from stonesoup_msab.files.dialect import STANDARD, Dialect
from stonesoup_msab.files.discovery import shown_kinds
from stonesoup_msab.files.reader import CSVScanReader
from stonesoup_msab.files.sensors import GEODETIC, SensorRow, axes_for, read_sensors
from stonesoup_msab.sensing.earth import LocalFrame
from stonesoup_msab.sensing.features import ClassFeature
from stonesoup_msab.sensing.modes import SwitchingTransitionModel, straight
from stonesoup_msab.sensing.priors import UniformPrior
from stonesoup_msab.sensing.sensor import SensorModel

from .defaults import DEFAULTS
from .settings import sensor_models, sources_of, timing_of
from .space import Space, check_area, extent, frame_for, heights, placed
from .strays import strays


@dataclass(frozen=True)
class Job:
    """Named as the flags of ``msab track``."""

    detections: Sequence[Path]
    sensors: Path | None
    speed: float = DEFAULTS["speed"]
    process_noise: float = DEFAULTS["process_noise"]
    area: Sequence[float] | None = None
    birth_rate: float = DEFAULTS["birth_rate"]
    initial_targets: float = DEFAULTS["initial_targets"]
    lifetime: float = DEFAULTS["lifetime"]
    time_out_of_view: float = DEFAULTS["time_out_of_view"]
    class_column: str | None = None
    existence_threshold: float = DEFAULTS["existence_threshold"]
    keep_bias: bool = False
    filter: str = "lmb"
    particles: int | None = None
    seed: int = 0
    plot: Path | None = None
    max_sensors: int | None = None
    max_detections: int | None = None
    max_tuples: int | None = None
    max_particles: int | None = None
    every: float | None = None
    max_delay: float | None = None
    heights: Sequence[float] | None = None
    learn: bool = False
    stated: Collection[str] = ()  # those of the targets' settings that the user gave
    max_acceleration: float | None = None
    smooth: bool = False


@dataclass(frozen=True)
class Plan:
    """A job's tracker, with its files as its detector, and what was worked out for it."""

    job: Job
    dialect: Dialect
    tracker: LabelledTracker
    given: list[SensorRow]  # the sensors file
    sensors: list[SensorRow]  # the same, with the periods that the detections show
    recording: Recording | None  # None for a stream
    every: timedelta | None  # between the times at which rows are written; None for every scan
    space: Space


@dataclass(frozen=True)
class Inputs:
    """A job's files, read and put in the frame."""

    sensors: list[SensorRow]
    recording: Recording | None  # None for a stream
    frame: LocalFrame | None
    unused: Sequence[str] = ()  # the headings of the sensors file's columns that could matter


def check_space(job: Job, axes: int) -> None:
    check_area(job.area)
    heights = job.heights
    if heights and not (len(heights) == 2 and heights[0] < heights[1]):
        raise ValueError("--heights is Z0 Z1, with Z0 < Z1")
    if heights and axes == 2:
        raise ValueError("--heights needs a sensor that measures height or elevation")


def read_inputs(job: Job, dialect: Dialect) -> Inputs:
    given, unused = _sensors(job, dialect)
    check_space(job, given[0].axes)
    recording = None
    if STANDARD not in job.detections:
        recording = read_detections(job.detections, sources_of(given), dialect, job.class_column)
    elif job.plot or job.class_column:
        flag = "--plot" if job.plot else "--class-column"
        raise ValueError(f"{flag} needs the whole recording, so it cannot be used with a stream")
    frame = frame_for(given, recording.rows if recording else Rows.none())
    sensors = [placed(row, frame) for row in given]
    if recording:
        rows = in_frame(recording.rows, frame, given[0].axes)
        stray = strays(sensors, rows, frame, job.area, job.heights)
        left_out = (*recording.strays, *rows.number[stray].tolist())
        recording = replace(recording, rows=rows.take(~stray), strays=left_out)
    if frame is None and any(sensor.place is not None for sensor in given):
        unused += GEODETIC[:2]
    return Inputs(sensors, recording, frame, unused)


def _sensors(job: Job, dialect: Dialect) -> tuple[list[SensorRow], list[str]]:
    live = STANDARD in job.detections
    unused: list[str] = []
    if job.sensors:
        given, unused = read_sensors(
            job.sensors, dialect, lambda: {} if live else shown_kinds(job.detections, dialect)
        )
    elif not live:
        kinds = shown_kinds(job.detections, dialect)
        given = [SensorRow.unknown(*own, axes_for(kinds.values())) for own in kinds.items()]
    if live and (job.learn or not job.sensors or not all(row.complete for row in given)):
        raise ValueError(
            "a stream cannot be learnt from, so it needs a sensors file with each sigma, "
            "prob_detect and clutter_per_scan; 'msab calibrate' makes one from a recording"
        )
    return given, unused


def plan_for(
    job: Job,
    dialect: Dialect,
    given: list[SensorRow],
    recording: Recording | None,
    frame: LocalFrame | None,
) -> Plan:
    """For complete sensors, and files that have been put in the frame."""
    rows, clocks = recording.rows if recording else Rows.none(), [row.clock for row in given]
    rows = rows.less(clocks).in_order() if any(clocks) else rows
    periods, own_times = zip(*(timing_of(row, number, rows) for number, row in enumerate(given)))
    listed = [replace(row, period=period) for row, period in zip(given, periods)]
    area = np.reshape(job.area, (2, 2)) if job.area else extent(listed, rows, frame, job.heights)
    if given[0].axes == 3:
        area = np.vstack([area, heights(listed, rows, frame, area, job.heights)])
    space = Space(area, job.speed, frame)
    sensors = sensor_models(listed, rows, space)
    reader: Any = CSVScanReader(
        path=list(job.detections),
        sensors=sensors,
        class_column=job.class_column,
        frame=frame,
        **asdict(dialect),
        biases={row.name: row.bias.tolist() for row in listed if row.bias.any()} or None,
        clock_biases={row.name: timedelta(seconds=row.clock) for row in listed if row.clock}
        or None,
    )
    reader.adopt(recording)
    seconds = job.every
    if seconds is None and (any(own_times) or recording is None):
        seconds = min(filter(None, periods), default=None)
    every = _duration(seconds) if seconds else None
    if every or recording is None:
        # Rows that come in order of their stamps are out of order by their clocks' differences.
        wait = (job.max_delay or 0) + max(clocks) - min(clocks)
        delay = _duration(wait) if wait and not recording else timedelta(0)
        reader = FrameFeeder(reader, sensors, every, delay)
    tracker = _tracker(job, sensors, area, rows)
    tracker.detector = FreshFeeder(reader, sensors)
    return Plan(job, dialect, tracker, given, listed, recording, every, space)


def _duration(seconds: float) -> timedelta:
    """Within what a timedelta holds, and can be added to a date."""
    return timedelta(seconds=min(max(seconds, 1e-6), 1e10))


def _tracker(job: Job, sensors: list[SensorModel], area: Floats, rows: Rows) -> LabelledTracker:
    options: dict[str, Any] = {
        "max_sensors": job.max_sensors,
        "max_detections": job.max_detections,
        "max_tuples": job.max_tuples,
    }
    if job.particles:
        options.update(number_particles=job.particles, max_particles=job.max_particles)
    if job.class_column:
        classes = len(set(rows.label) - {""})
        options["feature_likelihood"] = ClassFeature(job.class_column, max(classes, 2))
    initiator = (MonteCarloGibbsInitiator if job.particles else GaussianGibbsInitiator)(
        sensors=sensors,
        birth_rate=job.birth_rate,
        birth_interval=timedelta(seconds=1),
        initial_targets=job.initial_targets,
        seed=job.seed,
        prior_state=UniformPrior(
            area.tolist(),
            (0, 2, 4)[: len(area)],
            GaussianState([0.0] * len(area), job.speed**2 * np.eye(len(area))),
        ),
        **{name: value for name, value in options.items() if value is not None},
    )
    return (GLMBTracker if job.filter == "glmb" else LMBTracker)(
        initiator=initiator,
        existence_threshold=job.existence_threshold,
        learn_bias=not job.keep_bias,
        prob_survival=math.exp(-1 / max(job.lifetime, 2e-3)),
        survival_interval=timedelta(seconds=1),
        max_history=None if job.plot else REMEMBERED + 1,
        time_out_of_view=_duration(job.time_out_of_view),
        transition_model=straight(job.process_noise, len(area))
        if job.max_acceleration is None
        else SwitchingTransitionModel.for_acceleration(
            job.max_acceleration, job.speed, job.process_noise, len(area)
        ),
    )
