"""A run's log as one HTML page that needs no network."""

from __future__ import annotations

import base64
import json
import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import timedelta
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
import pymap3d

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.reporting.scores import Fault, LabelledPoints
from stonesoup_msab.evaluation.canvas import around
from stonesoup_msab.evaluation.ground import Shape
from stonesoup_msab.evaluation.scoring import fault_text, worst
from stonesoup_msab.files.reader import CSVScanReader
from stonesoup_msab.files.writer import is_written, time_writer
from stonesoup_msab.models.earth import LocalFrame

from .causes import Story, counted
from .judging import Judged
from .log import Columns, Numbering, RunLog, joined, named, points_of
from .sensors import described
from .sources import Sources

MOST_DETECTIONS, MOST_STATES = 120_000, 300_000
"""What a page holds. Of a run that has more, it shows only every so many looks, or scans."""

_MARKED, _LISTED = 1000, 10  # Faults of each kind: on the time line, and in words.
_NEAR = 3e4  # A column of smaller numbers keeps its millimetres in four bytes.


def page_of(
    log: RunLog,
    reader: CSVScanReader | None,
    every: timedelta | None,
    truth: Mapping[int, LabelledPoints],
    cutoff: float,
) -> str:
    """The page of the rows that a writer with this ``every`` gives. ``truth`` is by tick."""
    from plotly.offline import get_plotlyjs

    sources = Sources(reader)
    story = Story(log, sources.in_zone(time_writer(reader, every)))
    frames, models = story.frames, (sensor.model_at() for sensor in log.sensors.values())
    earth = next(filter(None, (getattr(own, "frame", None) for own in (reader, *models))), None)
    written = [n for n, time in enumerate(story.times) if is_written(time, every)]
    written = written or [len(frames) - 1]
    step = _step(sum(len(frames[n].tracks["track"]) for n in written), MOST_STATES)
    looks = _step(sum(len(frame.rows) for frame in frames), MOST_DETECTIONS)
    shown, notes = written[::step], _notes(story, written)
    detections, rows = _detections(story, shown, looks)
    tracks = [frames[n].tracks for n in shown]
    sites = _changes([frame.sites for frame in frames], shown)
    bounds = _bounds([*tracks, *sites], detections * (not notes), truth, earth)
    thinned = [f"one scan in {step}"] * (step > 1)
    thinned += [f"one in {looks} of each sensor's looks"] * (looks > 1)
    counts = (len(notes), "track"), (len(log.sensors), "sensor"), (len(written), "scan")
    data = {
        "title": "{} from {}, in {}".format(*(counted(*own) for own in counts)),
        "empty": None if notes else story.emptiness(),
        "thinned": " and ".join(thinned),
        "times": [story.when(n) for n in shown],
        "seconds": [(story.times[n] - story.times[shown[0]]).total_seconds() for n in shown],
        "scans": shown,
        "bounds": bounds.tolist(),
        "origin": earth and [earth.latitude, earth.longitude, earth.altitude, *earth.radii],
        "sensors": described(story, reader, bounds),
        "compass": bool(reader and reader.compass),
        "weighed": log.weighs_births,
        "ids": list(log.ids),
        "identities": list(log.identities),
        "notes": notes,
        "files": sources.files(),
        "units": sources.units(),
        "rows": [sources.row(own[0]) if own else None for own in rows if sources],
        "left": sources.left_out({n for f in frames for own in f.rows for n in own}, _MARKED),
        "doubtful": _table([frames[n].doubtful for n in shown], None),
        "detections": _table(detections, None),
        "tracks": _table(tracks, earth),
        "sites": _table(sites, None),
        **(_truth(story, Judged(story, truth, written, cutoff), shown) if truth else {}),
    }
    template, *scripts = (
        (files(__package__) / name).read_text("utf-8")
        for name in ("page.html", "data.js", "map.js", "words.js", "controls.js")
    )
    # With no "<" in it, no name can end the element that holds the data.
    text = json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    return Template(template).substitute(data=text, plotly=get_plotlyjs(), script="".join(scripts))


def _step(count: int, most: int) -> int:
    return max(math.ceil(count / most), 1)


def _place(shown: Sequence[int], scan: int) -> int:
    """The first scan of the page that is no earlier than one of the run."""
    return min(bisect_left(shown, scan), len(shown) - 1)


def _notes(story: Story, written: Sequence[int]) -> dict[int, dict[str, Any]]:
    """For each track that has a row: its birth, its first row's time, and each time it was lost."""
    notes: dict[int, dict[str, Any]] = {}
    scans = {time: scan for scan, time in enumerate(story.times)}
    for scan in written:
        for track in {*story.frames[scan].tracks["track"].tolist()} - notes.keys():
            birth = story.log.births[track]
            birth = {**birth, "time": story.when(scans[birth["time"]])}
            notes[track] = {"birth": birth, "first": story.when(scan), "losses": []}
    for track, scan, words in story.losses:
        if track in notes:
            notes[track]["losses"].append([scan, words])
    return notes


def _detections(
    story: Story, shown: Sequence[int], step: int
) -> tuple[list[Columns], list[list[int]]]:
    """For each scan that is shown, the detections since the one before; and the rows behind them.

    Each sensor keeps one look in ``step``. Each detection says how many its track has had from it.
    """
    parts: list[list[Columns]] = [[] for _ in shown]
    rows, looks = list[list[int]](), np.zeros(len(story.log.sensors), int)
    fed = Counter[tuple[int, int]]()
    for scan, frame in enumerate(story.frames):
        own, place, counts = frame.detections, _place(shown, scan), []
        for pair in zip(own["track"].tolist(), own["sensor"].tolist()):
            fed[pair] += 1
            counts.append(fed[pair])
        (kept,) = (looks[own["sensor"]] % step == 0).nonzero()
        looks[own["sensor"]] += 1
        early = (story.times[shown[place]] - story.times[scan]).total_seconds()
        own = {**own, "nth": np.array(counts, int), "age": own["age"] + early}
        own["look"] = np.full(len(counts), scan)
        parts[place].append({name: column[kept] for name, column in own.items()})
        rows += [frame.rows[row] for row in kept.tolist()]
    return [joined(own) for own in parts], rows


def _bounds(
    placed: list[Columns],
    detections: list[Columns],
    truth: Mapping[int, LabelledPoints],
    earth: LocalFrame | None,
) -> Floats:
    """(axes, 2), around all these. On the earth the third axis is altitude."""
    parts = [points_of(own)[own["shape"] == Shape.POINT] for own in detections]
    points = np.concatenate([*map(points_of, placed), *parts])
    points = points[np.isfinite(points).all(1)]
    plane = around([points[:, :2], *(frame.points[:, :2] for frame in truth.values())])
    if points.shape[1] == 2:
        return plane
    heights = (earth.to_geodetic(points) if earth else points)[:, [2, 2]]
    return np.vstack([plane, around([heights])[:1]])


def _changes(sites: Sequence[Columns], shown: Sequence[int]) -> list[Columns]:
    """For each scan that is shown, the sensors that have moved or turned since the one before."""
    latest: dict[int, tuple] = {}
    changed: dict[int, dict[int, tuple]] = defaultdict(dict)
    for scan, columns in enumerate(sites):
        for row in zip(*(column.tolist() for column in columns.values())):
            if not math.isnan(row[1]) and latest.get(row[0]) != row:
                latest[row[0]] = changed[_place(shown, scan)][row[0]] = row
    tables = (np.reshape([*changed[n].values()], (-1, len(sites[0]))) for n in range(len(shown)))
    return [dict(zip(sites[0], rows.T)) for rows in tables]


def _on_earth(columns: Columns, earth: LocalFrame) -> Columns:
    """Tracks' places, and their velocities along the east, north and up of those places."""
    points = points_of(columns)
    places, axes = earth.to_geodetic(points), points.shape[1]
    more = dict(zip(("latitude", "longitude", "altitude"), places.T[:axes]))
    if "vx" in columns:
        later = earth.to_geodetic(points + points_of(columns, "v"))
        more |= named("v", np.transpose(pymap3d.geodetic2enu(*later.T, *places.T))[:, :axes])
    return more


def _table(frames: list[Columns], earth: LocalFrame | None) -> dict[str, Any]:
    """The frames' columns end to end, as typed arrays; and the row at which each frame starts."""
    columns, packed = joined(frames), {}
    columns |= _on_earth(columns, earth) if earth and len(columns["x"]) else {}
    for name, column in columns.items():
        fine = name in ("latitude", "longitude") or (np.abs(column) > _NEAR).any()
        content = column.astype("<f8" if fine else "<f4").tobytes()
        if not np.isnan(column).all():
            packed[name] = 8 if fine else 4, base64.b64encode(content).decode()
    starts = np.cumsum([0, *(len(frame["x"]) for frame in frames)])
    return {"columns": packed, "starts": starts.tolist()}


def _truth(story: Story, judged: Judged, shown: Sequence[int]) -> dict[str, Any]:
    """The targets at the ``shown`` scans, each with its track; and the faults of all scans."""
    names, matches, targets = Numbering(), dict(zip(judged.scans, judged.matches)), []
    for scan in shown:
        (labels, points), own = judged.targets[scan], matches.get(scan, {})
        numbers = np.array([names[str(label)] for label in labels], int)
        tracks = np.array([own.get(label, -1) for label in labels], int)
        targets.append({"target": numbers, "track": tracks, **named("", points)})
    texts, ids = [story.when(scan) for scan in judged.scans], list(story.log.ids)
    listed, marks, counts = set(worst(judged.faults, _LISTED)), [], Counter[str]()
    for fault in judged.faults:
        counts[fault.kind] += 1 if fault.kind == "switch" else fault.scans
    for fault in worst(judged.faults, _MARKED):
        false, last = fault.kind == "false", fault.first if fault.tracks else fault.last
        label: Any = fault.label
        tracks_named = tuple(ids[number] for number in fault.tracks)  # type: ignore[call-overload]
        told = Fault(fault.kind, ids[label] if false else label, *fault[2:5], tracks_named)
        marks.append(
            {
                "kind": fault.kind,
                "span": [_place(shown, judged.scans[step]) for step in (fault.first, last)],
                "chosen": {"track": label} if false else {"target": names[str(label)]},
                "text": fault_text(told, texts),
                "listed": fault in listed,
                "cause": judged.cause(fault),
            }
        )
    flags = f"--cutoff {judged.cutoff:g} {judged.flag}".strip()
    rowless = sum(not len(story.frames[scan].tracks["x"]) for scan in judged.scans)
    more = f", and also in {counted(rowless, 'scan')} with no row" * bool(rowless and judged.flag)
    score = (
        f"{counts['missed']} missed, {counts['false']} false and {counts['switch']} "
        f"switch{'es' * (counts['switch'] != 1)}, as msab score {flags} counts them{more}. "
        f"A diamond is a target."
    )
    return {"truth": _table(targets, None), "targets": list(names), "faults": marks, "score": score}
