"""One scan of a labelled tracker: predict, update with births, prune and report.

Start reading here. The step never asks what kind of birth model, filter or density it has.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from stonesoup_msab.core.birth.base import BirthModel, update_with_births
from stonesoup_msab.core.densities.base import UpdateContext
from stonesoup_msab.core.filters.association import Claims
from stonesoup_msab.core.marks.register import Register
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.reporting.report import Report, ReportRules
from stonesoup_msab.core.sensors.scan import PreparedScan
from stonesoup_msab.core.timing.occlusion import with_occlusion

from .extent.grouping import Extents, group_detections
from .sensor_state import SensorRules, SensorState
from .targets import Dynamics, Targets


@dataclass(frozen=True)
class Model:
    """The parts of a tracker. "As published" is one choice of them."""

    dynamics: Dynamics
    birth: BirthModel
    heavy_tails: bool  # on the tracks' claims to detections
    prune_threshold: float
    max_tracks: int
    reporting: ReportRules
    sensors: SensorRules
    seed: int


@dataclass(frozen=True)
class TrackerState:
    """Everything that a tracker carries. Replaced whole, so a failed call changes nothing."""

    targets: Targets
    report: Report
    sensors: SensorState
    register: Register
    extents: Extents = field(default_factory=dict)


def step(model: Model, state: TrackerState, scan: PreparedScan) -> tuple[TrackerState, ScanRecord]:
    """The state after a scan, and the record of that scan."""
    # Made afresh, so that a step that is run again draws the same numbers.
    predicting, updating = (
        np.random.default_rng([model.seed, state.targets.scan_number + 1, stage])
        for stage in (0, 1)
    )
    elapsed = scan.time - (state.targets.time or scan.time)
    interval = model.dynamics.interval(elapsed, state.sensors.watched(scan, elapsed))
    predicted = state.targets.predict(model.dynamics, model.birth, scan, interval, predicting)
    undetected = predicted.births.undetected
    grouping = group_detections(scan, predicted.tracks, state.extents)
    sensors, scan = state.sensors.cover(model.sensors, grouping.scan, predicted.tracks, elapsed)
    looks, seconds = scan.coverage, elapsed.total_seconds()
    scan = state.register.inform(scan, predicted.tracks, seconds)
    scan = with_occlusion(scan, predicted.tracks, state.register)
    context = UpdateContext.of(scan, updating, predicted=True)
    posterior, claims = _update(model, predicted, state.register, context)
    register = state.register.after(scan, looks, posterior.tracks, seconds)
    pruned = posterior.pruned(model.prune_threshold, model.max_tracks, updating)
    extents = grouping.after(pruned.tracks)
    pruned = pruned.only(np.array([*extents], int)) if scan.large_targets else pruned
    report = state.report.after(
        model.reporting, scan, pruned.tracks, register, interval, undetected
    )
    record = ScanRecord(
        scan=scan,
        interval=interval,
        offsets=sensors.registration.offsets,
        undetected=undetected,
        posterior=posterior.tracks,
        log_normaliser=claims.log_normaliser,
        explained=-np.expm1(claims.log_unassociated),
        births=posterior.count_births(),
        names=posterior.names,
        previous=state.report.estimates,
        report=report,
    )
    targets = pruned.only(report.estimates.labels)
    return TrackerState(
        targets, report, sensors.after(model.sensors, record), register, extents
    ), record


def _update(
    model: Model, predicted: Targets, register: Register, context: UpdateContext
) -> tuple[Targets, Claims]:
    """Bayes' rule for the tracks and the births together, and the claims on the detections."""
    update = partial(predicted.tracks.update, context, heavy_tails=model.heavy_tails)
    tracks, claims, proposal = update_with_births(update, model.birth, context, predicted.births)
    outcome = model.birth.finish(proposal, predicted.scan_number)
    newborn = model.dynamics.prepare_births(outcome.newborn, context.scan)
    newborn = newborn and register.with_births_doubted(newborn, context.scan, predicted.tracks)
    posterior = replace(predicted, tracks=tracks, births=outcome.state).plus(newborn, context.rng)
    return posterior, replace(claims, log_normaliser=claims.log_normaliser + outcome.log_normaliser)
