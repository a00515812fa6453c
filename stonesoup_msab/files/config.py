"""YAML files that hold a tracker, and perhaps truth, a metric manager and a writer."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml.error import YAMLError
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.reader import GroundTruthReader
from stonesoup.serialise import YAML
from stonesoup.tracker import Tracker

from .dialect import STANDARD
from .errors import FileError
from .output import replacing
from .writer import CSVTrackWriter


@dataclass(frozen=True)
class Config:
    tracker: Tracker
    truth: GroundTruthReader | None
    metric_manager: MultiManager | None
    writer: CSVTrackWriter | None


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
    """Each part is the entry of that name, or else the only entry of its type."""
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

    def find(name: str, kind: type) -> Any:
        if name in entries and not isinstance(entries[name], kind):
            raise FileError(
                path, f"{name} must be a {kind.__name__}; check that it has a tag, rightly spelt"
            )
        found = (
            [entries[name]]
            if name in entries
            else [
                entry
                for entry in entries.values()
                if isinstance(entry, kind)
                # A feeder of detections may count as a reader of truth too.
                and not hasattr(entry, "detections_gen")
            ]
        )
        if len(found) > 1:
            raise FileError(
                path, f"has {len(found)} entries that could be the {name}; call one {name!r}"
            )
        return found[0] if found else None

    config = Config(
        find("tracker", Tracker),
        find("truth", GroundTruthReader),
        find("metric_manager", MultiManager),
        find("writer", CSVTrackWriter),
    )
    if config.tracker is None or getattr(config.tracker, "detector", True) is None:
        raise FileError(path, "needs a tracker, with a detector that gives it scans")
    if config.metric_manager is not None and config.truth is None:
        raise FileError(path, "has a metric manager but no truth; add a ground truth reader")
    return config
