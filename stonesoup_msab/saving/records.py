"""Pickles that hold only public classes, a format number and plain data.

A private record is saved as a dict under a tag. The tags and the keys listed here and in each
``saved_as`` are the format. Keys follow the order of a record's fields and not their names, so
classes and fields may move or be renamed. Any other change needs a new number and a migration.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import fields
from functools import partial, reduce
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy.special import logit

from stonesoup_msab.component import Component
from stonesoup_msab.core.birth.base import BirthState, Newborn
from stonesoup_msab.core.birth.undetected import Undetected
from stonesoup_msab.core.densities.cloud import Cloud
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.hybrid import Hybrid
from stonesoup_msab.core.densities.particles import Particles
from stonesoup_msab.core.extent.extents import Extent
from stonesoup_msab.core.filters.estimates import Estimates
from stonesoup_msab.core.filters.glmb import GLMB
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.learning.births import BirthRate
from stonesoup_msab.core.learning.clutter import Clutter, Strays
from stonesoup_msab.core.learning.detection import DetectionRate
from stonesoup_msab.core.learning.drift import Drift
from stonesoup_msab.core.learning.health import Health
from stonesoup_msab.core.learning.registration import Registration
from stonesoup_msab.core.learning.scores import Scores
from stonesoup_msab.core.learning.settings import Settings
from stonesoup_msab.core.marks.marks import KINDS, Marks
from stonesoup_msab.core.reporting.arrivals import Arrivals
from stonesoup_msab.core.reporting.handover import Lost
from stonesoup_msab.core.reporting.observability import PositionObservability
from stonesoup_msab.core.reporting.report import Report
from stonesoup_msab.core.sensor_state import SensorState
from stonesoup_msab.core.step import TrackerState
from stonesoup_msab.core.targets import Targets
from stonesoup_msab.core.timing.beams import Beams
from stonesoup_msab.core.timing.passes import Passes
from stonesoup_msab.core.timing.schedule import Schedule
from stonesoup_msab.core.timing.silence import Silence
from stonesoup_msab.models.coverage import DetectionProbability

FORMAT = 4
"""Release 0.1.0 wrote no number, and counts as 1."""

_TAG = "stonesoup_msab record"
_RECORDS: dict[str, tuple[type, str]] = {
    "tracker state": (TrackerState, "targets report sensors marks extents"),
    # The targets: a filter, its densities, and the births still to come.
    "targets": (Targets, "tracks births time scan_number first_birth names"),
    "lmb": (LMB, "labels log_odds owner weight densities tuples"),
    "glmb": (GLMB, "labels hypotheses log_weight entries most least"),
    "gaussians": (Gaussians, "mean covar"),
    "particles": (Particles, "clouds mean covar"),
    "cloud": (Cloud, "points weight"),
    "hybrid": (Hybrid, "parts modes classes"),
    "birth state": (BirthState, "undetected pending leftover"),
    "undetected": (Undetected, "expected"),
    "newborn": (Newborn, "tracks rivals names"),
    # What was last reported.
    "report": (
        Report,
        "estimates observability lost hidden_since continued_ids arrivals identities unconfirmed",
    ),
    "arrivals": (Arrivals, "positions ages scans"),
    "estimates": (Estimates, "labels existence reported densities tuples"),
    "observability": (PositionObservability, "labels hits silence placed directions blind"),
    "lost": (Lost, "labels scans trusting mean covar log_survival"),
    # What the tracks carry beside their states. A mark's keys are the names of its fields.
    "marks": (Marks, "labels tables"),
    **{kind.__name__.lower(): (kind, " ".join(kind.__annotations__)) for kind in KINDS},
    "extent": (Extent, "log_odds scatter freedom extra latest"),
    # What has been learnt of the sensors.
    "sensors": (SensorState, "schedule registration health views class_names settings"),
    "health": (Health, "looks detections explained used expected squares freedom residual powers"),
    "settings": (Settings, "detection clutter noise scores births"),
    "birth rate": (BirthRate, "count scans"),
    "drift": (Drift, "sums learnt stated"),
    "detection": (DetectionRate, "odds labels missed"),
    "clutter": (Clutter, "count looks strays suspects"),
    "strays": (Strays, "sensor age values false log_clutter"),
    "scores": (Scores, "harm recent"),
    "schedule": (Schedule, "silence beams passes newborn_closed"),
    "silence": (Silence, "surprise quiet heard busy spells"),
    "beams": (Beams, "total weight site"),
    "passes": (Passes, "labels closed detected seen"),
    "registration": (Registration, "information pull weight count squares freedom offsets"),
    "detection probability": (
        DetectionProbability,
        "sensor view axes site heading rotation beam share",
    ),
}
_TAGS = {kind: tag for tag, (kind, _) in _RECORDS.items()}
_Kind = TypeVar("_Kind", bound=type)


def saved_as(tag: str, keys: str) -> Callable[[_Kind], _Kind]:
    """Lets a dataclass be part of what a :class:`Saved` component holds, with a key a field."""

    def register(kind: _Kind) -> _Kind:
        _RECORDS[tag], _TAGS[kind] = (kind, keys), tag
        return kind

    return register


class Saved(Component):
    """A component that has progress to keep, besides its properties."""

    _caches: ClassVar[tuple[str, ...]] = ()  # Attributes that are saved as None, and made again.
    _unnumbered_format: ClassVar[int] = 1  # That of its pickles from before it had any progress.

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: _plain(value) for name, value in vars(self).items() if name not in self._caches
        }
        return {**state, "format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.get("format", self._unnumbered_format)
        if version == 1:
            raise pickle.UnpicklingError(
                "this was saved by stonesoup-msab 0.1.0; open it with stonesoup_msab.load_tracker"
            )
        if version > FORMAT:
            raise pickle.UnpicklingError(
                f"this {type(self).__name__} was saved in format {version}, and this "
                f"release of stonesoup-msab reads up to {FORMAT}; upgrade it"
            )
        super().__setstate__(
            {name: _rebuilt(value, version) for name, value in state.items() if name != "format"}
        )
        vars(self).update(dict.fromkeys(self._caches))


def record(tag: str, **entries: Any) -> dict[str, Any]:
    """A record as a pickle holds it."""
    return {_TAG: tag, **entries}


def _plain(value: Any) -> Any:
    if (tag := _TAGS.get(type(value))) is None:
        return mapped(_plain, value)
    pairs = zip(_RECORDS[tag][1].split(), fields(value), strict=True)
    return record(tag, **{key: _plain(getattr(value, part.name)) for key, part in pairs})


def _rebuilt(value: Any, version: int) -> Any:
    if type(value) is not dict or _TAG not in value:
        return mapped(partial(_rebuilt, version=version), value)
    kind, keys = _RECORDS[value[_TAG]]
    if version == 2:
        value = _from_format_2(value)
    if version < FORMAT:
        value = _from_format_3(value)
    pairs = zip(keys.split(), fields(kind), strict=True)
    return kind(**{part.name: _rebuilt(value[key], version) for key, part in pairs if key in value})


def _from_format_2(old: dict[str, Any]) -> dict[str, Any]:
    """Format 2 had one flat record of a tracker's state, and lost tracks that never died."""
    if old[_TAG] == "lost":
        return {**old, "log_survival": np.zeros(len(old["labels"]))}
    if old[_TAG] != "tracker state":
        return old
    visibility, sensors = old["visibility"], len(old["tally"])
    shared = old | visibility | {"schedule": old["schedule"] or Schedule.none(sensors)}
    parts = {
        tag: {**shared, _TAG: tag, "class_names": old["classes"]}
        for tag in ("targets", "report", "sensors")
    }
    return record("tracker state", **parts)


def _from_format_3(old: dict[str, Any]) -> dict[str, Any]:
    """Format 3 had one array of the sensors' health, and one register of the tracks' marks."""
    if old[_TAG] == "sensors":
        looks, detections, *counts = old["tally"][:, :6].T
        none = Health.none(len(looks))
        health = Health(looks, detections, counts[0], *counts, old["tally"][:, 6:], none.powers)  # type: ignore[call-arg]
        return {**old, "health": health}
    if old[_TAG] == "glmb":  # Its entries had one component each.
        each, labels = np.arange(len(old["owner"])), old["labels"][old["owner"]]
        parts = {"labels": labels, "log_odds": logit(old["alive"]), "owner": each}
        return {**old, "entries": old | record("lmb", **parts, weight=np.ones(len(each)))}
    if old[_TAG] == "report":  # It had the places of each recent scan's new tracks.
        old = {**old, "arrivals": reduce(Arrivals.after, old.get("starts", ()), Arrivals())}
    return {**old, "marks": _marks_of_format_3(old["register"])} if "register" in old else old


def _marks_of_format_3(old: dict[str, Any]) -> dict[str, Any]:
    """Its log odds of 0 stood for a track with no score."""
    rates, log_odds = old["rates"], old["genuine"]
    reports, zeros = (rates["interval"] >= 0).any(1), np.zeros(len(log_odds))
    tables = [
        (log_odds.any(), record("lingering", log_odds=np.where(log_odds, log_odds, np.inf))),
        (reports.any(), {**rates, _TAG: "reporting", "punctual": (rates["power"] - 3) / 2}),
        (
            reports.any(),
            {**rates, _TAG: "visibility", "reports": reports, "covered": 0 * rates["quiet"]},
        ),
        (
            old["held"]["weights"].any(),
            {**old["held"], _TAG: "identity", "reports": 2 + zeros, "quiet": zeros, "echo": zeros},
        ),
    ]
    return record("marks", labels=old["labels"], tables=tuple(one for used, one in tables if used))


def mapped(convert: Callable[[Any], Any], value: Any) -> Any:
    """A container with its entries converted: itself if none changes, since users may share it."""
    if type(value) is np.ndarray and value.dtype == object:
        return np.frompyfunc(convert, 1, 1)(value)
    if type(value) not in (dict, list, tuple):
        return value
    old = list(value.values() if type(value) is dict else value)
    new = list(map(convert, old))
    if all(a is b for a, b in zip(old, new)):
        return value
    return dict(zip(value, new)) if type(value) is dict else type(value)(new)
