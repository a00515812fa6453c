"""What ``msab track`` says when it has finished."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from stonesoup_msab.components.feeders.frames import FrameFeeder
from stonesoup_msab.components.feeders.fresh import FreshFeeder
from stonesoup_msab.components.trackers.report import SensorReport, clutter_doubts
from stonesoup_msab.files.detections import Recording
from stonesoup_msab.files.dialect import STANDARD, Dialect
from stonesoup_msab.files.errors import shown
from stonesoup_msab.files.learnt import cells_of, file_unit
from stonesoup_msab.files.reader import CSVScanReader
from stonesoup_msab.files.writer import source_of
from stonesoup_msab.pipeline.diagnosis import Outcome, diagnose
from stonesoup_msab.pipeline.job import Job, Plan
from stonesoup_msab.pipeline.learning.loop import TARGET_SETTINGS, Learnt
from stonesoup_msab.pipeline.learning.notes import notes_on

from .display import print_table, printable

_MOST_STRAYS = 10  # Rows that are named.
_MOST_SPELLS = 3  # Of one sensor's silences, that are printed.


def summarise_run(
    plan: Plan, unused: Sequence[str], outcome: Outcome, output: Path, explain: bool
) -> None:
    reports, reader = outcome.reports, source_of(plan.tracker, CSVScanReader)
    assert reader is not None
    target = "standard output" if output == STANDARD else printable(str(output))
    print(
        f"{outcome.scans} scans, {sum(report.detections for report in reports)} detections, "
        f"{outcome.ids} tracks, written to {target}"
    )
    print_table(_sensor_table(plan, reports))
    print("settings:", *_settings(plan))
    stream = reader.stream
    recording = stream.recording if stream else plan.recording
    assert recording is not None
    if frame := plan.space.frame:
        print(
            f"origin: x, y and z are east, north and up of latitude {frame.latitude:.9g}, "
            f"longitude {frame.longitude:.9g}, altitude 0"
        )
    name_unused(unused, recording.unused)
    name_strays(recording, plan.job.detections)
    if fresh := source_of(plan.tracker, FreshFeeder):
        if doubled := sum(fresh.doubled.values()):
            print(f"left out: {doubled} duplicate rows, which repeat another to the last digit")
        for name, count in fresh.frozen.items():
            print(f"left out: {count} rows of sensor {name!r}, which froze and repeated its output")
    if recording.unknown:
        print(f"left out: {recording.unknown} rows at latitude 91 or longitude 181 (unknown)")
    for report, row in zip(reports, plan.sensors):
        if report.silences:
            print(f"sensor {report.name!r} was silent {_spells(report, reader)}")
        for doubt in (*report.doubts, *clutter_doubts(report, row.clutter_per_scan)):
            print(f"check sensor {report.name!r}: {doubt}")
    if stream:
        late = getattr(source_of(plan.tracker, FrameFeeder), "late_detections", 0)
        print(f"left out: {stream.bad} bad rows, and {late} detections later than --max-delay")
        if 2 * (stream.bad + late) > stream.bad + stream.good:
            raise ValueError("most rows were left out, so the tracks are not to be trusted")
    if explain and (cause := diagnose(plan, recording, outcome)):
        print(cause)


def name_strays(recording: Recording, paths: Sequence[Path]) -> None:
    places = [
        f"row {line}" + f" of {printable(str(paths[file]))}" * (len(paths) > 1)
        for file, line in recording.lines[sorted(recording.strays)].tolist()
    ]
    if places:
        more = f" and {len(places) - _MOST_STRAYS} more" * (len(places) > _MOST_STRAYS)
        print(f"left out as stray, far from all others: {', '.join(places[:_MOST_STRAYS])}{more}")


def name_unused(of_sensors: Sequence[str], of_detections: Sequence[str]) -> None:
    for role, unused in (("sensors", of_sensors), ("detections", of_detections)):
        if unused:
            print(f"columns not used, of the {role}:", ", ".join(map(shown, unused)))


def target_flags(job: Job) -> list[str]:
    return [
        f"--{name.replace('_', '-')} {getattr(job, name):g}"
        for name in TARGET_SETTINGS
        if getattr(job, name) is not None
    ]


def summarise_learning(learnt: Learnt, dialect: Dialect) -> None:
    table: list[tuple] = [("of", "setting", "learnt", "standard error")]
    for sensor, errors in zip(learnt.sensors, learnt.errors):
        cells = cells_of(sensor, dialect)
        for column in filter(errors.__contains__, cells):
            error = errors[column] * file_unit(column.partition("_")[2], dialect)
            table.append((sensor.name, column, f"{cells[column] + 0:.4g}", f"{error:.2g}"))
    for name, error in learnt.target_errors.items():
        flag = "--" + name.replace("_", "-")
        table.append(("targets", flag, f"{getattr(learnt.job, name):.4g}", f"{error:.2g}"))
    if len(table) > 1:
        print_table(table)
    for sensor, given in zip(learnt.sensors, learnt.sample.inputs.sensors):
        found = ["a limited view"] * (sensor.view is not given.view)
        if sensor.period != given.period:
            found.append(f"a period of {sensor.period:g} s")
        if sensor.patches is not None and sensor.patches is not given.patches:
            found.append(f"dense clutter in {len(sensor.patches)} of the map's boxes")
        if found:
            print(f"sensor {shown(sensor.name)} shows {', '.join(found)}")
    for note in notes_on(learnt):
        print(note)


def _sensor_table(plan: Plan, reports: Sequence[SensorReport]) -> list[tuple]:
    timed = any(row.period for row in plan.sensors)
    last = "looks" if timed else "always scans"
    table: list[tuple] = [("sensor", "scans", "detections", "used", "clutter density", last)]
    for report, sensor, row in zip(reports, plan.tracker.initiator.sensors, plan.given):
        used = f"{report.used / report.detections:.0%}" if report.detections else "-"
        density = (
            "by range"
            if row.clutter_by_range is not None
            else "mapped"
            if row.patches is not None
            else f"{sensor.clutter_spatial_density:.3g}"
        )
        if sensor.period:
            looks = f"every {sensor.period.total_seconds():g} s" + " (inferred)" * (
                row.period is None
            )
            looks += f", {report.scanning}" * bool(report.scanning)
        else:
            words = ("at its own times", "in every scan") if timed else ("no", "yes")
            looks = words[sensor.always_scans] + " (inferred)" * (row.always_scans is None)
        table.append((report.name, report.scans, report.detections, used, density, looks))
    return table


def _settings(plan: Plan) -> Iterator[str]:
    job = plan.job
    yield "--area"
    yield from (f"{edge:.10g}" for edge in plan.space.bounds[:2].flat)
    if job.heights:
        yield f"--heights {job.heights[0]:g} {job.heights[1]:g}"
    yield from target_flags(job)
    yield f"--filter {job.filter} --seed {job.seed}"
    if job.smooth:
        yield "--smooth"
    if plan.every:
        yield f"--every {plan.every.total_seconds():g}"


def _spells(report: SensorReport, reader: CSVScanReader) -> str:
    longest = sorted(report.silences, key=lambda spell: spell[0] - (spell[1] or datetime.max))
    words = [
        f"from {reader.format_time(start)} " + (f"to {reader.format_time(end)}" if end else "on")
        for start, end in sorted(longest[:_MOST_SPELLS], key=lambda spell: spell[0])
    ]
    return ", ".join(words) + ", and at other times" * (len(longest) > _MOST_SPELLS)
