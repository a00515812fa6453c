"""One scan of a labelled tracker: predict, update with births, prune and report.

Start reading here. The step never asks what kind of birth model, filter or density it has.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from stonesoup_msab.core.birth.base import BirthModel, update_with_births
from stonesoup_msab.core.densities.base import Ratios, UpdateContext
from stonesoup_msab.core.filters.association import Claims
from stonesoup_msab.core.filters.rivals import Rivals
from stonesoup_msab.core.marks.marks import Marks
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.reporting.report import Report, ReportRules
from stonesoup_msab.core.sensors.scan import PreparedScan

from .extent.grouping import Extents, group_detections
from .sensor_state import SensorRules, SensorState
from .targets import Dynamics, Targets


@dataclass(frozen=True)
class Model:
    """The parts of a tracker. "As published" is one choice of them."""

    dynamics: Dynamics
    birth: BirthModel
    refined: bool  # The filter is ours, and not the paper's: see ``Filter.update``.
    prune_threshold: float
    max_tracks: int
    reporting: ReportRules
    sensors: SensorRules
    seed: int
    learn_births: bool = False  # while the sensors' settings are learnt


@dataclass(frozen=True)
class TrackerState:
    """Everything that a tracker carries. Replaced whole, so a failed call changes nothing."""

    targets: Targets
    report: Report
    sensors: SensorState
    marks: Marks = field(default_factory=Marks)
    extents: Extents = field(default_factory=dict)


Adopt = Callable[[Targets, PreparedScan, np.random.Generator], tuple[Targets, Ratios]]
"""For a filter that follows another tracker: that one's predictions, and its choices."""


def step(
    model: Model, state: TrackerState, scan: PreparedScan, adopt: Adopt | None = None
) -> tuple[TrackerState, ScanRecord]:
    """The state after a scan, and the record of that scan."""
    # Made afresh, so that a step that is run again draws the same numbers.
    predicting, updating = (
        np.random.default_rng([model.seed, state.targets.scan_number + 1, stage])
        for stage in (0, 1)
    )
    elapsed = scan.time - (state.targets.time or scan.time)
    interval = model.dynamics.interval(elapsed, state.sensors.watched(scan, elapsed))
    if interval and model.learn_births and (learnt := state.sensors.settings):
        interval = replace(interval, fertility=learnt.births.factor)
    predicted = state.targets.predict(model.dynamics, model.birth, scan, interval, predicting)
    predicted, choices = adopt(predicted, scan, predicting) if adopt else (predicted, Ratios())
    undetected = predicted.births.undetected
    grouping = group_detections(scan, predicted.tracks, state.extents)
    sensors, covered = state.sensors.cover(model.sensors, grouping.scan, predicted.tracks, elapsed)
    marks, ahead = state.marks.predict(covered, predicted.tracks, interval, updating)
    # Cells stand for several detections, whose density as clutter is the scan's own.
    log_shapes, scan = scan.log_clutter.sum() - covered.log_clutter.sum(), ahead.scan
    context = UpdateContext.of(scan, updating, True, (*ahead.ratios, choices))
    posterior, claims, born = _update(model, replace(predicted, tracks=ahead.tracks), context)
    marks = marks.update(scan, posterior.tracks)
    pruned = posterior.pruned(model.prune_threshold, model.max_tracks, updating)
    extents = grouping.after(pruned.tracks)
    pruned = pruned.only(np.array([*extents], int)) if scan.traits.target_length.any() else pruned
    report = state.report.after(model.reporting, scan, pruned.tracks, marks, interval, undetected)
    record = ScanRecord(
        scan=scan,
        interval=interval,
        offsets=sensors.registration.offsets,
        undetected=undetected,
        posterior=posterior.tracks,
        log_normaliser=claims.log_normaliser + log_shapes,
        explained=-np.expm1(claims.log_unassociated),
        births=posterior.count_births(),
        born=born,
        names=posterior.names,
        previous=state.report.estimates,
        report=report,
        marks=marks,
    )
    targets = pruned.only(report.estimates.labels)
    return TrackerState(
        targets, report, sensors.after(model.sensors, record), marks, extents
    ), record


def _update(
    model: Model, predicted: Targets, context: UpdateContext
) -> tuple[Targets, Claims, Rivals | None]:
    """Bayes' rule for tracks and births together; the claims on detections; the births' odds."""
    update = partial(predicted.tracks.update, context, refined=model.refined)
    tracks, claims, proposal = update_with_births(update, model.birth, context, predicted.births)
    outcome = model.birth.finish(proposal, predicted.scan_number)
    newborn = model.dynamics.prepare_births(outcome.newborn, context.scan)
    posterior = replace(predicted, tracks=tracks, births=outcome.state).plus(newborn, context.rng)
    claims = replace(claims, log_normaliser=claims.log_normaliser + outcome.log_normaliser)
    return posterior, claims, outcome.newborn.rivals if outcome.newborn else None
