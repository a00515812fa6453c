"""A tracker's state for another list of sensors, some of which may be new."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from stonesoup_msab.core.learning.health import Health
from stonesoup_msab.core.learning.registration import Registration
from stonesoup_msab.core.marks.base import Mark
from stonesoup_msab.core.numerics.arrays import MISS, Floats, Ints, carried
from stonesoup_msab.core.reporting.observability import PositionObservability
from stonesoup_msab.core.timing.beams import Beams
from stonesoup_msab.core.timing.passes import Passes
from stonesoup_msab.core.timing.schedule import Schedule
from stonesoup_msab.core.timing.silence import Silence

from .sensor_state import SensorState
from .step import TrackerState

_Record = TypeVar("_Record", Silence, Beams, Health)


def with_sensors(state: TrackerState, source: Ints, width: int) -> TrackerState:
    """``source`` (V,) has each sensor's old number, or -1. ``width`` is the longest measurement."""
    targets, report, count = state.targets, state.report, len(source)
    births, now, seen = targets.births, report.estimates, report.observability
    if pending := births.pending:
        births = replace(births, pending=replace(pending, tracks=pending.tracks.undetected(count)))
    hits, silence = (_columns(part, 0, source) for part in (seen.hits, seen.silence))
    return TrackerState(
        replace(targets, tracks=targets.tracks.undetected(count), births=births),
        replace(
            report,
            estimates=replace(now, tuples=_columns(now.tuples, MISS, source)),
            observability=PositionObservability(
                seen.labels, hits, silence, seen.placed, _renumbered(seen.directions, source)
            ),
        ),
        _sensors(state.sensors, source, width),
        replace(state.marks, tables=tuple(_mark(table, source) for table in state.marks.tables)),
        {label: replace(extent, latest={}) for label, extent in state.extents.items()},
    )


def _mark(old: Mark, source: Ints) -> Mark:
    pairs = zip(vars(old).values(), vars(old.fresh(len(old), len(source))).values())
    return type(old)(
        *(
            carried(a.swapaxes(0, 1), b.swapaxes(0, 1), source).swapaxes(0, 1) if a.ndim > 1 else a
            for a, b in pairs
        )
    )


def _sensors(old: SensorState, source: Ints, width: int) -> SensorState:
    fresh, schedule = SensorState.start(len(source), width), old.schedule
    passes, spells = schedule.passes, [*schedule.silence.spells, ()]
    schedule = Schedule(
        replace(
            _rows(schedule.silence, fresh.schedule.silence, source),
            spells=tuple(spells[number] for number in source.tolist()),
        ),
        _rows(schedule.beams, fresh.schedule.beams, source),
        Passes(
            passes.labels,
            _columns(passes.closed, 0.0, source),
            _columns(passes.detected, -np.inf, source),
            _columns(passes.seen, 0.0, source),
        ),
        carried(schedule.newborn_closed, fresh.schedule.newborn_closed, source),
    )
    # The views are left to be seen again, since the observed axes may have changed.
    return replace(
        fresh,
        schedule=schedule,
        registration=_registration(old.registration, fresh.registration, source),
        health=_rows(old.health, fresh.health, source),
        class_names=old.class_names,
    )


def _registration(old: Registration, fresh: Registration, source: Ints) -> Registration:
    """A sensor that has gone is eliminated, so that its offset does not pass to the others."""
    entry, width = np.arange(fresh.offsets.shape[1]), old.offsets.shape[1]
    place = np.where((source[:, None] >= 0) & (entry < width), source[:, None] * width + entry, -1)
    place = place.ravel()
    gone = np.setdiff1d(np.arange(old.offsets.size), place)
    through = old.information[:, gone] @ np.linalg.pinv(old.information[np.ix_(gone, gone)])
    information = old.information - through @ old.information[gone]
    vector = old.information_vector - through @ old.information_vector[gone]
    return replace(
        old,
        information=_columns(_columns(information, 0.0, place).T, 0.0, place),
        information_vector=carried(vector, fresh.information_vector, place),
        weight=carried(old.weight, fresh.weight, place),
        count=carried(old.count, fresh.count, place),
        offsets=carried(old.offsets.ravel(), fresh.weight, place).reshape(fresh.offsets.shape),
    )


def _rows(old: _Record, fresh: _Record, source: Ints) -> _Record:
    arrays = {part.name for part in fields(old) if isinstance(vars(old)[part.name], np.ndarray)}
    rows = {name: carried(vars(old)[name], vars(fresh)[name], source) for name in arrays}
    return replace(fresh, **rows)  # type: ignore[arg-type]


def _columns(table: NDArray, blank: float, source: Ints) -> NDArray:
    return carried(table.T, np.full((len(source), len(table)), blank, table.dtype), source).T


def _renumbered(by_sensor: Mapping[int, Floats], source: Ints) -> dict[int, Floats]:
    return {new: by_sensor[old] for new, old in enumerate(source.tolist()) if old in by_sensor}
