"""YAML files that hold trackers, and perhaps truth, a metric manager and writers."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml.error import YAMLError
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.reader import GroundTruthReader
from stonesoup.serialise import YAML
from stonesoup.tracker import Tracker
from stonesoup.writer import Writer

from .dialect import STANDARD
from .errors import FileError, shown
from .output import replacing
from .writer import CSVTrackWriter

_ROLES = {
    "tracker": Tracker,
    "truth": GroundTruthReader,
    "metric_manager": MultiManager,
    "writer": Writer,
}


@dataclass(frozen=True)
class Config:
    """A file's entries, by their names."""

    trackers: Mapping[str, Tracker]
    truths: Mapping[str, GroundTruthReader]
    metric_manager: MultiManager | None
    keys: Mapping[
        str, str
    ]  # by each key that a metric reads, the tracker or the truth that it means
    writers: Mapping[str, Writer]  # by their trackers' names
    others: Sequence[Writer]  # of detections or truth alone


def anchored(path: Path) -> Path:
    return path if path == STANDARD else path.absolute()


def detached(tracker: Any) -> tuple[Any, Any]:
    """A copy of a tracker, of those inside it and of its feeders; and the copy of its reader."""
    outer = inner = copy.copy(tracker)
    while "tracker" in type(inner).properties:
        inner.tracker = inner = copy.copy(inner.tracker)
    inner.detector = reader = copy.copy(inner.detector)
    while hasattr(reader, "reader"):
        reader.reader = reader = copy.copy(reader.reader)
    return outer, reader


def save_config(path: Path, writer: CSVTrackWriter) -> None:
    """Save the writer and its tracker, with paths that hold from any folder."""
    writer = copy.copy(writer)
    writer.tracker, reader = detached(writer.tracker)
    writer.path = anchored(Path(writer.path))
    writer.associations = writer.associations and anchored(Path(writer.associations))
    reader.path = list(map(anchored, reader.paths))
    with replacing(path) as file:
        file.write(YAML().dumps({"tracker": writer.tracker, "writer": writer}))


def load_config(path: Path) -> Config:
    """Every tracker, truth and writer at the top level of a file, and its metric manager."""
    entries = _entries(path)
    found: dict[str, dict[str, Any]] = {}
    for role, kind in _ROLES.items():
        if role in entries and not isinstance(entries[role], kind):
            problem = f"{role} must be a {kind.__name__}; check that it has a tag, rightly spelt"
            raise FileError(path, problem)
        found[role] = {
            name: entry
            for name, entry in entries.items()
            # A feeder of detections may count as a reader of truth too.
            if isinstance(entry, kind) and (name == role or not hasattr(entry, "detections_gen"))
        }
    trackers, truths = found["tracker"], found["truth"]
    for name in trackers or ["tracker"]:
        if name not in trackers or getattr(trackers[name], "detector", True) is None:
            raise FileError(path, f"needs a {name}, with a detector that gives it scans")
    try:
        manager = entries.get(_only("metric_manager", found["metric_manager"]) or "")
        keys = _keys(manager, entries, trackers, truths) if manager else {}
        return Config(trackers, truths, manager, keys, *_writers(found["writer"], trackers))
    except ValueError as error:
        raise FileError(path, str(error)) from None


def _entries(path: Path) -> dict[str, Any]:
    try:
        loaded = YAML().load(path.read_bytes())
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from error
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f"line {mark.line + 1}: " if mark else ""
        problem = str(getattr(error, "problem", None) or error)
        if "expected a sequence, but found mapping" in problem:
            problem += "; under a stock tag, put '- ' before each property"
        raise FileError(path, line + problem) from error
    entries = loaded if isinstance(loaded, Mapping) else {"tracker": loaded}
    for name, entry in entries.items():
        if isinstance(entry, list) and any(isinstance(one, Writer) for one in entry):
            raise FileError(path, f"{shown(str(name))} lists writers; give each a name of its own")
    return {str(name): entry for name, entry in entries.items()}


def _only(role: str, found: Mapping[str, Any]) -> str | None:
    """The name of the entry that is called so, or else of the only one."""
    if role not in found and len(found) > 1:
        raise ValueError(f"has {len(found)} entries that could be the {role}; call one {role!r}")
    return role if role in found else next(iter(found), None)


def _keys(
    manager: MultiManager,
    entries: Mapping[str, Any],
    trackers: Mapping[str, Any],
    truths: Mapping[str, Any],
) -> dict[str, str]:
    """The entry that each of the metrics' keys means."""
    keys = {}
    for generator in manager.generators:
        key = getattr(generator, "tracks_key", "tracks")
        if str(key) in trackers:
            keys[key] = str(key)
        elif len(trackers) == 1 and key not in entries or key == "tracks" and "tracker" in trackers:
            keys[key] = str(_only("tracker", trackers))
        else:
            names = ", ".join(map(shown, trackers))
            raise ValueError(
                f"tracks_key {shown(str(key))} names no tracker; the trackers are {names}"
            )
        key = getattr(generator, "truths_key", "groundtruth_paths")
        if str(key) in {*trackers, *truths}:
            keys[key] = str(key)
        elif not (truth := _only("truth", truths)):
            raise ValueError("has a metric manager but no truth; add a ground truth reader")
        elif len(truths) > 1 and key != "groundtruth_paths":
            raise ValueError(f"truths_key {shown(str(key))} names none of the file's truths")
        else:
            keys.setdefault(key, truth)
    return keys


def _writers(
    writers: Mapping[str, Writer], trackers: Mapping[str, Tracker]
) -> tuple[dict[str, Writer], list[Writer]]:
    """Those of tracks, by their trackers' names; and the others."""
    of_tracks, others = {}, []
    for name, writer in writers.items():
        if (own := getattr(writer, "tracker", getattr(writer, "tracks_source", None))) is None:
            others.append(writer)
            continue
        owners = [title for title, one in trackers.items() if one is own or len(trackers) == 1]
        if not owners or owners[0] in of_tracks:
            raise ValueError(
                f"the writer {shown(name)} needs an alias of a tracker at the top level, which no "
                f"other writer has"
            )
        of_tracks[owners[0]] = writer
    return of_tracks, others
