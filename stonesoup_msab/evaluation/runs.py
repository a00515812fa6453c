"""One seeded run of one case, and the folder that keeps finished runs."""

from __future__ import annotations

import json
import math
import time
import warnings
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from stonesoup_msab.core.reporting.scores import LabelledPoints, ospa2
from stonesoup_msab.files.errors import FileError
from stonesoup_msab.files.output import replacing

from .cases import tracker_for
from .scenarios import CUTOFF, WINDOW, simulate
from .scoring import compare, frame_of

FORMAT = 1
_SERIES = "ospa2", "cardinality_error", "tuples", "births"


@dataclass(frozen=True)
class Settings:
    """What all runs in a folder share."""

    seed: int
    scans: int
    grid: int


class Task(NamedTuple):
    scenario: str
    filter: str
    birth: str
    run: int


def perform(task: Task, settings: Settings) -> dict[str, Any]:
    """All cases of one scenario and run see the same detections."""
    scene = simulate(task.scenario, [settings.seed, task.run], settings.scans)
    tracker = tracker_for(scene, task.filter, task.birth, settings.seed + task.run, settings.grid)
    frames, births, began = {}, [], time.process_time()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "max_tracks")  # The paper's cap is meant to bind.
        tracker.detector = scene.scans
        for record in tracker.records():
            births.append(record.births)
            frames[record.scan.time] = frame_of(tracker.tracks)
    scans = compare(scene.truth, frames, CUTOFF)
    result = {
        "seconds": time.process_time() - began,
        "births": births,
        "ospa2": list(ospa2(scans, CUTOFF, 1, WINDOW)),
        "cardinality_error": [len(scan.tracks) - len(scan.truths) for scan in scans],
        "tuples": [
            math.prod(
                count + 1 for count in Counter(id(d.measurement_model) for d in detections).values()
            )
            for _, detections in scene.scans
        ],
    }
    if task.run == 0:
        result.update(
            truth=_paths(list(scene.truth.values())), tracks=_paths(list(frames.values()))
        )
    return result


def _paths(frames: list[LabelledPoints]) -> list[list[list[float]]]:
    paths: dict[Any, list[list[float]]] = {}
    for frame in frames:
        for label, point in zip(frame.labels, frame.points.round(1).tolist()):
            paths.setdefault(label, []).append(point)
    return list(paths.values())


class Store:
    """A study's folder. Each run is a file of its own, written whole or not at all."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self.folder, self.settings = folder, settings
        path, wanted = folder / "study.json", {"format": FORMAT, **asdict(settings)}
        if not path.exists():
            if folder.is_dir() and any(not file.name.startswith(".") for file in folder.iterdir()):
                raise FileError(folder, "holds other files; choose a new or empty folder")
            folder.mkdir(parents=True, exist_ok=True)
            _write(path, wanted)
        found = _read(path)
        if found.get("format") != FORMAT:
            raise FileError(
                path, f"has format {found.get('format')}, and this release reads {FORMAT}"
            )
        for name, value in wanted.items():
            if found.get(name) != value:
                raise FileError(
                    path,
                    f"this study has --{name} {found.get(name)}; give that, or "
                    f"choose another folder",
                )
        (folder / "runs").mkdir(exist_ok=True)

    def _path(self, task: Task) -> Path:
        return self.folder / "runs" / ("_".join(map(str, task)) + ".json")

    def __contains__(self, task: Task) -> bool:
        return self._path(task).exists()

    def save(self, task: Task, result: dict[str, Any]) -> None:
        _write(self._path(task), result)

    def load(self, task: Task) -> dict[str, Any]:
        result = _read(self._path(task))
        if any(len(result.get(name, ())) != self.settings.scans for name in _SERIES):
            raise FileError(self._path(task), "is not a whole run; delete it to run it again")
        return result

    def tasks(self) -> list[Task]:
        names = (path.stem.split("_") for path in (self.folder / "runs").glob("*_*_*_*.json"))
        return sorted(
            Task(name[0], name[1], name[2], int(name[3]))
            for name in names
            if name[3].isdecimal() and not name[0].startswith(".")
        )


def _write(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as file:
        json.dump(content, file)


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise FileError(path, f"is damaged ({error}); delete it to make it again") from error
