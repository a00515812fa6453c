"""Saving pickles, and opening them: those of 0.1.0 too, whose private classes are gone."""

from __future__ import annotations

import io
import os
import pickle
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from stonesoup.types.update import GaussianStateUpdate, ParticleStateUpdate

import stonesoup_msab
from stonesoup_msab.component import public
from stonesoup_msab.components.health import SensorReport
from stonesoup_msab.components.initiators.births import BornTrack
from stonesoup_msab.components.initiators.grid import GridInitiator
from stonesoup_msab.core.targets import LABELS_A_SCAN
from stonesoup_msab.files.errors import FileError
from stonesoup_msab.files.output import drafts
from stonesoup_msab.saving.records import Saved, mapped, record


@public
def save_tracker(tracker: Any, path: str | Path) -> None:
    """Pickle a tracker, or anything that :func:`load_tracker` opens, to a file.

    A write that fails leaves the earlier file whole.
    """
    saved = pickle.dumps(tracker)
    with drafts(Path(path)) as (draft,), open(draft, "wb") as file:
        file.write(saved)
        file.flush()
        os.fsync(file.fileno())


@public
def load_tracker(path: str | Path | bytes) -> Any:
    """Open a tracker that this release or an earlier one pickled, ready for its next scan.

    ``path`` is the file, or its bytes. It may hold a labelled tracker, a stock tracker with our
    parts, a :class:`FrameFeeder`, or anything that holds those. A pickle can run code, so open only
    what you trust.
    """
    name = "the saved tracker" if isinstance(path, bytes) else path
    with io.BytesIO(path) if isinstance(path, bytes) else open(path, "rb") as file:
        unpickler = _Unpickler(file)
        try:
            loaded = unpickler.load()
        except (pickle.UnpicklingError, EOFError) as error:
            raise FileError(name, f"is not a whole pickle ({error})") from error
    for component in unpickler.components:
        kind, state = component.kind, dict(vars(component))
        vars(component).clear()
        component.__class__ = kind
        component.__setstate__(state if "format" in state else _as_format_2(state))
        if "_run" in state and isinstance(component.initiator, GridInitiator):
            _without_latest_grid(component)
    return loaded


class _Old:
    """Holds the attributes of an instance until they can be migrated."""

    kind: Any  # Our class of today, or the name of a private class of 0.1.0.


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self.components: list[Any] = []

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] != "stonesoup_msab":
            target = super().find_class(module, name)
        elif name in dir(stonesoup_msab) or name in _KEPT:
            target = _KEPT.get(name) or getattr(stonesoup_msab, name)
        else:
            return type(name, (_Old,), {"kind": name})
        if not (isinstance(target, type) and issubclass(target, Saved)):
            return target

        def note(instance: _Old, state: dict[str, Any]) -> None:
            vars(instance).update(state)
            self.components.append(instance)

        return type(name, (_Old,), {"kind": target, "__setstate__": note})


_KEPT: dict[str, type] = {
    "_GaussianBirth": GaussianStateUpdate,  # The first states of tracks were subclasses of these.
    "_ParticleBirth": ParticleStateUpdate,
    "SensorReport": SensorReport,
    "BornTrack": BornTrack,
}
_DROPPED = "_run", "_before", "_scan", "_history", "_own_suite", "_whole", "_built"
_TAGS = {  # By class of 0.1.0, the record of format 2 that has the same keys.
    **{
        name: name.lower()
        for name in ("Cloud", "Estimates", "GLMB", "Gaussians", "LMB", "Particles")
    },
    **{
        name: name.lower() for name in ("Recording", "Registration", "Rows", "Source", "Undetected")
    },
    "Fixes": "observability",
    "Memory": "initiator state",
    "Sight": "detection probability",
}


def _as_records(value: Any) -> Any:
    """Objects of 0.1.0's private classes, as the records that format 2 holds."""
    if not isinstance(value, _Old) or value.kind not in _TAGS:
        return mapped(_as_records, value)
    old = dict(vars(value))
    if value.kind == "Rows":
        count = len(old["tick"])
        old["site"] = np.hstack([old["site"], np.zeros((count, 4))])
        old |= {"geodetic": np.zeros((count, 2), bool), "number": np.arange(count)}
    if value.kind == "Memory":
        old["tracks"] = tuple(
            (track, track.states[seen - 1], track.states[start - 1] if start else None)
            for track, seen, start in old["tracks"]
            if len(track) >= seen
        )
    return record(_TAGS[value.kind], **_as_records(old))


def _as_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """A component's attributes in release 0.1.0, as format 2 has them."""
    kept = _as_records({name: value for name, value in state.items() if name not in _DROPPED})
    if "_whole" in state:
        heard = state["_whole"]
        kept["_heard"] = record("heard", time=heard._time, sensors=frozenset(heard._heard))
    return {**kept, **(_progress(state) if "_run" in state else {}), "format": 2}


def _progress(state: dict[str, Any]) -> dict[str, Any]:
    """A labelled tracker's state, its Stone Soup tracks, and its checkpoint of the latest scan."""
    run, old = state["_run"], state["_history"]
    unreported = tuple(
        record(
            "snapshot",
            time=scan.time,
            labels=scan.labels,
            existence=scan.existence,
            densities=_as_records(scan.states),
            tuples=np.zeros((len(scan.labels), 0), int),
        )
        for scan in old._unreported
    )
    history = record(
        "history", tracks=old._tracks, reported=frozenset(old.reported), unreported=unreported
    )
    progress = {"_state": _tracker_state(run), "_history": history, "_recent": ()}
    if run.time is None:
        return progress
    # 0.1.0 kept the latest scan's prediction, and not the state before it. With no time, that
    # is not predicted again if more of the scan arrives.
    start: dict[str, Any] = _tracker_state(state["_before"])
    start |= {"time": None, "scan_number": run.scan_number - 1}
    older = {run.heirs.get(label, label): track for label, track in old._tracks.items()}
    tracks = {label: track for label, track in older.items() if label in start["tracks"]["labels"]}
    earlier = record("history", tracks=tracks, unreported=unreported[:-1])
    point = record(
        "checkpoint", time=run.time, detections=state["_scan"], state=start, history=earlier
    )
    return progress | {"_recent": (point,)}


def _tracker_state(old: Any) -> dict[str, Any]:
    run, first = _as_records(vars(old)), (old.scan_number + 1) * LABELS_A_SCAN
    pending = run["newborn"] and record(
        "newborn",
        tracks=run["newborn"],
        names=[old.names[first + row] for row in range(len(old.newborn.labels))],
    )
    leftover = (
        None if old.leftover is None else record("leftover", time=old.time, detections=old.leftover)
    )
    return record(
        "tracker state",
        **{
            key: run[key]
            for key in ("estimates", "registration", "tally", "time", "scan_number", "first_birth")
        },
        tracks=run["filter"],
        births=record(
            "birth state", undetected=run["undetected"], pending=pending, leftover=leftover
        ),
        observability=run["fixes"],
        visibility={"views": run["sights"], "hidden_since": old.hidden_since},
        names={label: name for label, name in old.names.items() if label < first},
        schedule=None,
        classes=(),
    )


def _without_latest_grid(tracker: Any) -> None:
    """Take the latest scan's grid out of 0.1.0's prediction, since a step adds it again."""
    for point in tracker._recent:
        targets = point.state.targets
        labels = targets.tracks.labels
        targets = targets.only(labels[labels < (targets.scan_number + 1) * LABELS_A_SCAN])
        tracker._recent = (replace(point, state=replace(point.state, targets=targets)),)
