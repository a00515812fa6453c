"""Units and conventions that a file leaves in doubt, settled by the same likelihood."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stonesoup_msab.components.health import SensorReport
from stonesoup_msab.files.dialect import Dialect
from stonesoup_msab.files.headings import heading_name
from stonesoup_msab.files.schema import SPEED
from stonesoup_msab.jobs.assembly import Assembly
from stonesoup_msab.jobs.job import Inputs, later_looks, read_inputs
from stonesoup_msab.jobs.options import Options, TargetSettings
from stonesoup_msab.jobs.site import Site
from stonesoup_msab.models.naming import names_targets
from stonesoup_msab.models.reports import IDENTITY
from stonesoup_msab.models.spec import SensorSpec

from .checks import guessed, lone_sensors, sharing, widened
from .estimate import Estimate
from .first_guess import first_guess
from .loop import Learnt, learn
from .sample import samples
from .tracking import track_sample
from .velocities import speed_ratio

_CLEARLY = 30.0, 0.05  # Nats by which another reading must be likelier: in all, plus a detection.
_WIDENED = 8.0  # A σ over its sensor's jitter, that no real errors explain.
_SAME_SPEED = 0.15  # The relative difference within which a ratio of speeds is a unit's.
_CREEPING = 0.35  # m/s: a thousand times this is still the speed of an aircraft.
_USUAL_SECONDS = 60, 120, 180, 300, 600, 900, 1800, 3600  # No frame lasts so many milliseconds.
_MOST_WAITS = 200  # For a stream's next looks. All its rows are held in the meantime.
_ALONE = 0.6  # Time stamps a row, above which rows come one by one.
_MOST_COLUMNS = 12  # That are tried as names.
_SLOW_SCANS = 10.0  # Seconds between looks that could as well be milliseconds.

_FEW = 0.75  # Of the detections expected.


def learn_job(inputs: Inputs) -> tuple[Inputs, Learnt]:
    """Learn from the inputs as they were read; or as another reading has them, if far likelier."""
    inputs = _with_names(inputs)
    learnt = learn(inputs.site, inputs.job.options)
    if inputs.long and not learnt.settled:  # The rest of the file may show what its excerpt lacks.
        return learn_job(read_inputs(replace(inputs.job, whole=True)))
    for dialect in _other_dialects(inputs, learnt):
        try:
            other = _read_again(inputs, dialect)
            agreement = _agreement(other) - _agreement(inputs)
            # Only a tracker can judge one sensor, or sensors that fix no position.
            sensors = other.site.sensors
            if agreement <= 0 and len(sensors) > 1 and any(s.kind.placed for s in sensors):
                continue
            rival = learn(other.site, other.job.options)
        except ValueError:
            continue  # The files make no sense that way.
        count = len(rival.sample.plots)
        if (
            rival.fitted
            and rival.gain - learnt.gain + agreement > _CLEARLY[0] + _CLEARLY[1] * count
        ):
            inputs, learnt = other, rival
    return _with_speed_unit(inputs, learnt)


def learn_stream(inputs: Inputs) -> tuple[Inputs, Learnt]:
    """Learn from a stream's first looks that hold a target, since clutter shows no setting."""
    first = looked = learn_job(inputs)
    for waited in range(_MOST_WAITS):
        inputs, learnt = looked
        shown = learnt.fitted and not all(guessed(learnt.sample, learnt.estimate))
        if shown or learnt.sample.turnover:
            return looked
        if (later := later_looks(inputs)) is None:
            return first
        if not waited:
            warnings.warn("no target yet, so the output waits to learn from one", stacklevel=1)
        looked = learn_job(later)
    raise ValueError(
        "the stream has long shown no target to learn from; give a complete sensors file, as "
        "'msab calibrate' makes from a recording, and --speed"
    )


def _with_names(inputs: Inputs) -> Inputs:
    """The inputs with an unused column for their identities, if that names the targets.

    It is looked for only where positions come one by one, as targets' own reports do.
    """
    job, table, unused = inputs.job, inputs.site.table, inputs.recording.unused
    one_by_one = len(np.unique(table.tick)) > _ALONE * len(table)
    one_by_one &= not any(sensor.kind.sited for sensor in inputs.site.sensors)
    if job.live or inputs.long or table.has(IDENTITY) or not (unused and one_by_one):
        return inputs
    for heading in unused[:_MOST_COLUMNS]:
        columns = {**(job.dialect.columns or {}), IDENTITY: heading}
        other = _read_again(inputs, replace(job.dialect, columns=columns))
        if all(names_targets(rows) for _, rows in other.site.by_sensor):
            return other
    return inputs


def _read_again(inputs: Inputs, dialect: Dialect) -> Inputs:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The first reading has given them.
        return read_inputs(replace(inputs.job, dialect=dialect))


def _with_speed_unit(inputs: Inputs, learnt: Learnt) -> tuple[Inputs, Learnt]:
    """Read the speeds again in knots or km/h, if the positions show that they are."""
    fitted = learnt.fitted
    ratio = speed_ratio(learnt.sample, fitted.associations.plot, fitted.fit) if fitted else 1.0
    units = [unit for unit, size in SPEED.items() if abs(ratio * size - 1) < _SAME_SPEED]
    if units in ([], ["m/s"]):
        return inputs, learnt
    job, renamed = inputs.job, dict(inputs.job.dialect.columns or {})
    if not job.live and inputs.recording.unitless_speeds:
        for name, heading in inputs.recording.unitless_speeds:
            renamed = {
                ours: theirs for ours, theirs in renamed.items() if heading_name(ours) != name
            }
            renamed[f"{name} ({units[0]})"] = heading
        other = _read_again(inputs, replace(job.dialect, columns=renamed))
        return _with_speed_unit(other, learn(other.site, job.options))
    raise ValueError(
        f"the reported speeds are {ratio:.2g} times those that the positions show; if they are "
        f"in {units[0]}, head them so, or give --column 'speed ({units[0]})=HEADING'"
    )


def _agreement(inputs: Inputs) -> float:
    """The nats by which the sensors see targets in the same places, with no tracker."""
    return first_guess(next(samples(inputs.site.with_periods())), inputs.job.options)[1]


def _other_dialects(inputs: Inputs, learnt: Learnt) -> Iterator[Dialect]:
    """The readings that are worth a calibration of their own, since this one looks wrong."""
    dialect = inputs.job.dialect
    bearings = [
        s.measurements(rows)[0][:, s.kind.angles].ravel() for s, rows in inputs.site.by_sensor
    ]
    if inputs.job.live or not len(written := np.concatenate(bearings)):
        return
    written = np.pi / 2 - written if dialect.compass else written
    # A sensor that is read wrongly shares few tracks, or shares them through a far too wide σ.
    total, shared = sharing(learnt.sample, learnt.best)
    unsound = not learnt.fitted or bool(learnt.doubts or lone_sensors(learnt.sample, learnt.best))
    for number in (n for n, own in enumerate(bearings) if len(own) and len(bearings) > 1):
        wide = widened(learnt.sample, learnt.estimate, number, _WIDENED).any()
        unsound |= bool(wide or shared[number] < total[number] / 2)
    several, placed = len(bearings) > 1, any(sensor.kind.placed for sensor in inputs.site.sensors)
    # Radians run from 0 or from −π. Small degrees keep to neither.
    uncustomary = written.min() < -0.1 and np.abs(written).max() > np.pi + 0.1
    if not dialect.degrees and (uncustomary or unsound and several and placed):
        yield replace(dialect, degrees=True)
    if unsound and several:
        yield replace(dialect, compass=not dialect.compass)


def refuse_unexplained(
    inputs: Inputs, assembly: Assembly, options: Options, reports: Sequence[SensorReport]
) -> None:
    """Raise if a run has explained little, and other settings than those stated do far better."""
    job, sensors = inputs.job, assembly.site.sensors
    starved = sum(
        2 * report.used < report.detections - 2 * s.clutter_per_scan * report.scans
        for report, s in zip(reports, sensors)
    )
    poor = starved or not any(report.used for report in reports)
    # Sensors that each miss half the tracks may each have tracks of their own.
    divided = sum(map(_misses_many, reports, sensors)) > 1
    if not (poor or divided) or not inputs.site.table.detected.any():
        return
    if job.live and (cause := Site(sensors, inputs.site.table).missing_periods()):
        raise ValueError(cause)
    if not (job.options.stated or any(sensor.complete for sensor in inputs.site.sensors)):
        return
    free = replace(job.options, targets=TargetSettings(), stated=(), learn=True)
    other, learnt = learn_job(replace(inputs, job=replace(job, options=free)))
    if not learnt.fitted or learnt.doubts:
        return
    if flag := job.dialect.flag_for(other.job.dialect):
        raise ValueError(f"the detections make far more sense if you {flag}")
    ours = track_sample(learnt.sample, Estimate(sensors, options))
    likelier = learnt.best.log_likelihood > ours.log_likelihood
    if poor and likelier and len(learnt.best.associations) > 2 * len(ours.associations):
        refuse_doubts(replace(other, job=job), learnt)
        flags = " ".join(learnt.estimate.options.targets.flags())
        raise ValueError(
            f"the detections contradict the settings. They suggest {flags}; leave those out, and "
            f"give --learn"
        )


def _misses_many(report: SensorReport, sensor: SensorSpec) -> bool:
    """Whether a sensor has given far fewer detections of the tracks than it was said to."""
    stated = sensor.prob_detect or 0.0
    return bool(
        report.used < _FEW * report.expected or report.learnt.get("prob_detect", 1) < _FEW * stated
    )


def refuse_doubts(inputs: Inputs, learnt: Learnt) -> None:
    """Raise if the result contradicts the recording, or if its times may be milliseconds."""
    if learnt.doubts:
        raise ValueError(
            f"the settings cannot be learnt: {'; '.join(learnt.doubts)}. Check each sensor's site, "
            f"clock and units, and --compass; or give its settings in the sensors file"
        )
    recording = inputs.stream.summary if inputs.stream else inputs.recording
    gap = learnt.sample.revisit
    if (
        not learnt.fitted
        or recording.time_unit_stated
        or gap < _SLOW_SCANS
        or gap in _USUAL_SECONDS
        or (recording.rows.tick % 10**6).any()
    ):
        return
    knots = learnt.fitted.fit.knots
    speed = float(np.quantile(np.linalg.norm(knots.states[:, knots.layout.velocity], axis=1), 0.9))
    options = inputs.job.options
    # Seconds since 1970 are no milliseconds from a start, and a slow --speed vouches for the unit.
    vouched = "speed" in options.stated and options.targets.speed < 30 * speed
    # So do reported speeds that are as slow.
    reported = np.linalg.norm(learnt.sample.site.table.velocities[:, :2], axis=1)
    vouched |= bool((reported < _CREEPING).sum() > (reported >= _CREEPING).sum())
    if speed < _CREEPING and recording.rows.tick.min() < 1e14 and not vouched:
        raise ValueError(
            f"the scans are {gap:g} s apart and the targets go at under {speed:.2g} m/s, so the "
            f"times may be milliseconds; give --time-unit ms, or --time-unit s"
        )
