"""What ``msab track`` says when it has finished."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from stonesoup_msab.components.feeders.arrays import source_of
from stonesoup_msab.components.feeders.frames import FrameFeeder
from stonesoup_msab.components.feeders.fresh import FreshFeeder
from stonesoup_msab.components.health import SensorReport
from stonesoup_msab.core.learning.score_ratios import even_score
from stonesoup_msab.files.detections import Recording
from stonesoup_msab.files.dialect import STANDARD, Dialect
from stonesoup_msab.files.errors import printable, shown
from stonesoup_msab.files.learnt import cells_of, file_unit
from stonesoup_msab.files.reader import CSVScanReader
from stonesoup_msab.jobs.assembly import Assembly
from stonesoup_msab.jobs.job import Inputs
from stonesoup_msab.jobs.learning.loop import Learnt
from stonesoup_msab.jobs.learning.notes import notes_on
from stonesoup_msab.jobs.options import Options
from stonesoup_msab.models.fields import PositionGrid
from stonesoup_msab.models.spec import SensorSpec

from .display import Watched, print_table

_MOST_STRAYS = 10  # Rows that are named.
_MOST_SPELLS = 3  # Of one sensor's silences, that are printed.


def summarise_run(
    inputs: Inputs,
    assembly: Assembly,
    steps: Watched,
    reports: Sequence[SensorReport],
    output: Path,
) -> None:
    """Print what was read, left out and reported, and how each sensor behaved."""
    reader = source_of(assembly.tracker, CSVScanReader)
    assert reader is not None
    target = "standard output" if output == STANDARD else printable(str(output))
    print(
        f"{steps.scans} scans, {sum(report.detections for report in reports)} detections, "
        f"{steps.ids} tracks, written to {target}"
    )
    print_table(_sensor_table(inputs.site.sensors, assembly, reports))
    stream = inputs.stream
    recording = stream.summary if stream else inputs.recording
    if frame := inputs.site.frame:
        print(
            f"origin: x, y and z are east, north and up of latitude {frame.latitude:.9g}, "
            f"longitude {frame.longitude:.9g}, altitude 0"
        )
    name_left_out(inputs, recording)
    if fresh := source_of(assembly.tracker, FreshFeeder):
        if doubled := sum(fresh.doubled.values()):
            print(f"left out: {doubled} duplicate rows, which repeat another to the last digit")
        for name, count in fresh.frozen.items():
            print(f"left out: {count} rows of sensor {name!r}, which froze and repeated its output")
    if recording.unknown:
        print(f"left out: {recording.unknown} rows at latitude 91 or longitude 181 (unknown)")
    if recording.stations:
        print(f"left out: {recording.stations} rows of base stations and aids to navigation")
    for report, row, given in zip(reports, assembly.site.sensors, inputs.site.sensors):
        _describe(report, row, given, reader)
    if stream:
        feeder = source_of(assembly.tracker, FrameFeeder)
        assert feeder is not None
        late = feeder.late_detections
        for name, delay in feeder.lateness.items():
            print(f"sensor {name!r} came out of order, by up to {delay.total_seconds():.3g} s")
        print(f"left out: {stream.bad} bad rows, and {late} detections later than --max-delay")
        if 2 * (stream.bad + late) > stream.bad + stream.good:
            raise ValueError("most rows were left out, so the tracks are not to be trusted")


def _describe(
    report: SensorReport, row: SensorSpec, given: SensorSpec, reader: CSVScanReader
) -> None:
    name = f"sensor {report.name!r}"
    if report.silences:
        print(f"{name} was silent {_spells(report, reader)}")
    if row.identities is False and given.identities is None:
        print(f"{name}: its identities name no one target, and are not used")
    if report.learnt:
        now = ", ".join(f"{setting} {value:.3g}" for setting, value in report.learnt.items())
        print(f"{name} left its settings, and was followed to: {now}")
    # A learnt σ covers the errors that last too, so it may well exceed the residuals.
    ample = report.noise_ratio < 1 and np.isnan(given.sigmas).any()
    for doubt in report.doubts:
        if not (ample and "stated noise" in doubt or any(key in doubt for key in report.learnt)):
            print(f"check {name}: {doubt}")


def name_left_out(inputs: Inputs, recording: Recording) -> None:
    """Print the columns that were not used, and the rows that stray."""
    for role, unused in (("sensors", inputs.unused), ("detections", recording.unused)):
        if unused:
            print(f"columns not used, of the {role}:", ", ".join(map(shown, unused)))
    paths, numbers = inputs.job.detections, [*recording.strays, *inputs.strays.number.tolist()]
    if inputs.stream and numbers:
        print(f"left out as stray, far from all others: {len(numbers)} of the first rows")
    elif numbers:
        places = [
            f"row {line}" + f" of {printable(str(paths[file]))}" * (len(paths) > 1)
            for file, line in recording.lines[sorted(numbers)].tolist()
        ]
        more = f" and {len(places) - _MOST_STRAYS} more" * (len(places) > _MOST_STRAYS)
        print(f"left out as stray, far from all others: {', '.join(places[:_MOST_STRAYS])}{more}")


def summarise_learning(learnt: Learnt, asked: Dialect, dialect: Dialect) -> None:
    """Print the estimates. ``dialect`` is how the files were read, maybe not as ``asked``."""
    if flag := asked.flag_for(dialect):
        print(f"the detections make far more sense, and were read, as if you {flag}")
    estimate = learnt.estimate
    table: list[tuple] = [("of", "setting", "learnt", "standard error")]
    for sensor, errors in zip(estimate.sensors, estimate.errors):
        cells = cells_of(sensor, dialect)
        for column in filter(errors.__contains__, cells):
            error = errors[column] * file_unit(column.partition("_")[2], dialect)
            table.append((sensor.name, column, f"{cells[column] + 0:.4g}", f"{error:.2g}"))
    for name, error in estimate.target_errors.items():
        flag = "--" + name.replace("_", "-")
        table.append(
            ("targets", flag, f"{getattr(estimate.options.targets, name):.4g}", f"{error:.2g}")
        )
    if len(table) > 1:
        print_table(table)
    for sensor, given in zip(estimate.sensors, learnt.sample.whole.sensors):
        if features := ", ".join(_features(sensor, given)):
            print(f"sensor {shown(sensor.name)} shows {features}")
    for note in notes_on(learnt):
        print(note)


def _features(sensor: SensorSpec, given: SensorSpec) -> Iterator[str]:
    """What has been learnt of a sensor besides its noise, offsets and rates."""
    shift = np.array(sensor.shift or [0] * 4)
    if shift[:2].any():
        yield "a site {:.3g}, {:.3g} m in x and y from the stated one".format(*shift)
    if shift[2:].any():
        yield "a tilt of {:.2g}° about x and {:.2g}° about y".format(*np.degrees(shift[2:]))
    words: dict[str, Callable[[Any], str]] = {
        "view": lambda _: "a limited view" * (not sensor.pose.camera),
        "patches": lambda boxes: f"dense clutter in {len(boxes)} of the map's boxes",
        "score_ratios": lambda table: f"scores that favour a target above {even_score(table):.3g}",
        "occlusion": "{:.0%} fewer detections of targets under cover".format,
        "outlier_share": "outliers in {:.1%} of its detections".format,
        "target_length": "targets about {:.3g} m long".format,
        "standing_targets": lambda _: "targets that stand",
    }
    for name, said in words.items():
        value = getattr(sensor, name)
        if value is not None and value is not getattr(given, name) and said(value):
            yield said(value)


def _sensor_table(
    given: Sequence[SensorSpec], assembly: Assembly, reports: Sequence[SensorReport]
) -> list[tuple]:
    timed = any(row.period for row in assembly.site.sensors)
    last = "looks" if timed else "always scans"
    table: list[tuple] = [("sensor", "scans", "detections", "used", "clutter density", last)]
    for report, sensor, row in zip(reports, assembly.sensors, given):
        used = f"{report.used / report.detections:.0%}" if report.detections else "-"
        density = (
            "by range"
            if row.clutter_by_range is not None
            else "mapped"
            if isinstance(sensor.clutter_spatial_density, PositionGrid)
            else f"{sensor.clutter_spatial_density:.3g}"
        )
        if sensor.self_reporting:
            looks = "as each target reports" + " (inferred)" * (row.self_reporting is None)
        elif sensor.listening and sensor.period:
            within, usual = (own.total_seconds() for own in (sensor.listening, sensor.period))
            looks = f"listens: emissions about {usual:g} s apart, each heard within {within:g} s"
            looks += " (inferred)" * (row.listening is None)
        elif sensor.period:
            looks = f"every {sensor.period.total_seconds():g} s" + " (inferred)" * (
                row.period is None
            )
            looks += f", {report.scanning}" * bool(report.scanning)
        else:
            words = ("at its own times", "in every scan") if timed else ("no", "yes")
            looks = words[sensor.always_scans] + " (inferred)" * (row.always_scans is None)
        table.append((report.name, report.scans, report.detections, used, density, looks))
    return table


def settings_flags(assembly: Assembly, options: Options) -> Iterator[str]:
    """The flags that repeat a run."""
    yield "--area"
    yield from (f"{edge:.10g}" for edge in assembly.space.bounds[:2].flat)
    if options.heights:
        yield f"--heights {options.heights[0]:g} {options.heights[1]:g}"
    yield from options.targets.flags()
    yield f"--filter {options.filter} --seed {options.seed}"
    if assembly.every:
        yield f"--every {assembly.every.total_seconds():g}"


def _spells(report: SensorReport, reader: CSVScanReader) -> str:
    longest = sorted(report.silences, key=lambda spell: spell[0] - (spell[1] or datetime.max))
    words = [
        f"from {reader.format_time(start)} " + (f"to {reader.format_time(end)}" if end else "on")
        for start, end in sorted(longest[:_MOST_SPELLS], key=lambda spell: spell[0])
    ]
    return ", ".join(words) + ", and at other times" * (len(longest) > _MOST_SPELLS)
