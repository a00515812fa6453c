"""A run's log as one HTML page that needs no network."""

from __future__ import annotations

import base64
import json
import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.reporting.scores import LabelledPoints, faults
from stonesoup_msab.evaluation.canvas import COLOURS, around
from stonesoup_msab.evaluation.ground import Shape, outlines
from stonesoup_msab.evaluation.scoring import compare, fault_text, interpolated, worst
from stonesoup_msab.models.clock import tick_of
from stonesoup_msab.models.earth import LocalFrame
from stonesoup_msab.models.kinds import kind_of
from stonesoup_msab.models.sensor import SensorModel

from .log import VALUES, Columns, Frame, Numbering, RunLog

MOST_DETECTIONS, MOST_STATES = 120_000, 300_000
"""What a page holds. Of a run that has more, it shows only every so many scans."""

_MARKED, _LISTED = 1000, 10  # Faults of each kind: on the time line, and in words.
_CUTOFF = 10  # Of the tracks' usual σ, within which a track is a target's.
_NEAR = 3e4  # A column of smaller numbers keeps its millimetres in four bytes.


def page_of(
    log: RunLog,
    truth: Mapping[int, LabelledPoints],
    cutoff: float | None,
    time_text: Callable[[datetime], str],
    earth: LocalFrame | None,
    compass: bool,
) -> str:
    """The page. ``truth`` is by tick, and ``earth`` is the frame of a run on the earth."""
    from plotly.offline import get_plotlyjs

    frames = {time: frame for time, frame in log.frames.items() if frame.tracks}
    if not frames:
        raise ValueError("Replay: the tracker gave no scan. If it has been run, make a new one")
    detections = sum(len(frame.detections["sensor"]) for frame in frames.values())
    states = sum(len(frame.tracks["track"]) for frame in frames.values())
    step = max(math.ceil(max(detections / MOST_DETECTIONS, states / MOST_STATES)), 1)
    times = list(frames)[::step]
    shown, ticks = [frames[time] for time in times], [tick_of(time) for time in times]
    bounds = _bounds(shown, truth, len(log.axes))
    data = {
        "step": step,
        "scans": len(frames),
        "times": [time_text(time) for time in times],
        "seconds": [(tick - ticks[0]) / 1e6 for tick in ticks],
        "bounds": bounds.tolist(),
        "origin": earth and [earth.latitude, earth.longitude],
        "sensors": [_sensor(n, s, bounds) for n, s in enumerate(log.sensors.values())],
        "compass": compass,
        "weighed": log.weighs_births,
        "ids": list(log.ids),
        "doubtful": _table([frame.doubtful for frame in shown], None),
        "identities": list(log.identities),
        "births": {
            n: {**birth, "time": time_text(birth["time"])} for n, birth in log.births.items()
        },
        "detections": _table([frame.detections for frame in shown], earth),
        "tracks": _table([frame.tracks for frame in shown], earth),
        "sites": _table(_changes([frame.sites for frame in frames.values()], step), None),
        **(_truth(log, frames, truth, ticks, cutoff, time_text) if truth else {}),
    }
    folder = files(__package__)
    template, script = ((folder / name).read_text("utf-8") for name in ("page.html", "page.js"))
    # With no "<" in it, no name can end the element that holds the data.
    text = json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    return Template(template).substitute(data=text, plotly=get_plotlyjs(), script=script)


def _points(columns: Columns) -> Floats:
    return np.column_stack([columns[axis] for axis in "xyz" if axis in columns])


def _bounds(frames: Sequence[Frame], truth: Mapping[int, LabelledPoints], axes: int) -> Floats:
    """(axes, 2), around the tracks, targets and sensors; with no track, the detections too."""
    parts = [_points(part) for frame in frames for part in (frame.tracks, frame.sites)]
    if not any(len(frame.tracks["x"]) for frame in frames):
        parts += [_points(f.detections)[f.detections["shape"] == Shape.POINT] for f in frames]
    points = np.concatenate(parts)
    points = points[np.isfinite(points).all(1)]
    plane = around([points[:, :2], *(frame.points[:, :2] for frame in truth.values())])
    return np.vstack([plane, around([points[:, [2, 2]]])[:1]]) if axes == 3 else plane


def _sensor(number: int, sensor: SensorModel, bounds: Floats) -> dict[str, Any]:
    model = sensor.model_at()
    try:
        entries = [(q.name, q.dimension) for q in kind_of(model, sensor.title)[0].quantities]
    except ValueError:
        entries = [(f"entry {n + 1}", "other") for n in range(min(model.ndim_meas, VALUES))]  # type: ignore[misc]
    far = 3 * float(np.diff(bounds).max())
    fixed, about = outlines(sensor.view, 0.0, far) if sensor.view else ([], [])
    return {
        "name": sensor.name,
        "colour": COLOURS[number % len(COLOURS)],
        "entries": entries,
        "period": sensor.revisit_seconds,
        "fixed": [line.tolist() for line in fixed],
        "about": [line.tolist() for line in about],
    }


def _changes(sites: Sequence[Columns], step: int) -> list[Columns]:
    """For each scan that is shown, the sensors that have moved or turned since the one before."""
    latest: dict[int, tuple] = {}
    changed: dict[int, tuple] = {}
    kept = []
    for number, columns in enumerate(sites):
        for row in zip(*(column.tolist() for column in columns.values())):
            if not math.isnan(row[1]) and latest.get(row[0]) != row:
                latest[row[0]] = changed[row[0]] = row
        if not number % step:
            rows = np.reshape([*changed.values()], (-1, len(columns)))
            kept.append(dict(zip(columns, rows.T)))
            changed = {}
    return kept


def _table(frames: Sequence[Columns], earth: LocalFrame | None) -> dict[str, Any]:
    """The frames' columns end to end, as typed arrays; and the row at which each frame starts."""
    columns = {name: np.concatenate([frame[name] for frame in frames]) for name in frames[0]}
    if earth:
        placed = columns.get("shape", 0 * columns["x"]) == Shape.POINT
        places = np.full((len(placed), 3), np.nan)
        places[placed] = earth.to_geodetic(_points(columns)[placed])
        columns |= dict(
            zip(("latitude", "longitude", "altitude"), places.T[: 2 + ("z" in columns)])
        )
    packed = {}
    for name, column in columns.items():
        fine = name in ("latitude", "longitude") or (np.abs(column) > _NEAR).any()
        content = column.astype("<f8" if fine else "<f4").tobytes()
        if not np.isnan(column).all():
            packed[name] = 8 if fine else 4, base64.b64encode(content).decode()
    starts = np.cumsum([0, *(len(frame["x"]) for frame in frames)])
    return {"columns": packed, "starts": starts.tolist()}


def _truth(
    log: RunLog,
    frames: Mapping[datetime, Frame],
    truth: Mapping[int, LabelledPoints],
    shown: Sequence[int],
    cutoff: float | None,
    time_text: Callable[[datetime], str],
) -> dict[str, Any]:
    """The targets at the ``shown`` ticks, and the faults in all the frames."""
    times, ids = {tick_of(time): time for time in frames}, list(log.ids)
    width, between = next(iter(truth.values())).points.shape[1], interpolated(truth, times)
    # As `msab score` does, at the truth's own times; but interpolated if few of those are scans.
    scored = {tick: frame for tick, frame in truth.items() if tick in times}
    scored = scored if 2 * len(scored) >= min(len(truth), len(times)) else between
    if not scored:
        raise ValueError(
            "the truth has no time in common with the run; check its unit and its zone"
        )
    reported = {
        tick: LabelledPoints([ids[n] for n in own["track"].tolist()], _points(own)[:, :width])
        for tick, own in ((tick, frames[times[tick]].tracks) for tick in scored)
    }
    cutoff, ticks, names = cutoff or _usual_cutoff(frames), list(scored), Numbering()
    texts = [time_text(times[tick]) for tick in ticks]
    found, none = (
        faults(compare(scored, reported, cutoff), cutoff),
        LabelledPoints([], np.zeros((0, width))),
    )
    listed, targets = set(worst(found, _LISTED)), []
    for labels, points in (between.get(tick, none) for tick in shown):
        numbers = np.array([names[str(label)] for label in labels], int)
        targets.append({"target": numbers, **dict(zip("xyz", points.T))})
    marks = [
        {
            "kind": fault.kind,
            "span": [min(bisect_left(shown, ticks[n]), len(shown) - 1) for n in fault[2:4]],
            "track": log.ids[str(fault.tracks[1] if fault.tracks else fault.label)]
            if fault.kind != "missed"
            else None,
            "target": names[str(fault.label)] if fault.kind == "missed" else None,
            "text": fault_text(fault, texts) if fault in listed else None,
        }
        for fault in worst(found, _MARKED)
    ]
    return {
        "truth": _table(targets, None),
        "targets": list(names),
        "faults": marks,
        "cutoff": cutoff,
    }


def _usual_cutoff(frames: Mapping[datetime, Frame]) -> float:
    variances = np.concatenate([f.tracks["xx"] + f.tracks["yy"] for f in frames.values()])
    return float(f"{_CUTOFF * np.sqrt(np.median(variances)):.1g}") if len(variances) else 1.0
