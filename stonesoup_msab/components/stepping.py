"""The core's step for a scan of Stone Soup detections, which trackers and initiators share."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property, lru_cache, partial

import numpy as np
from stonesoup.models.transition import TransitionModel

from stonesoup_msab.core.learning.settings import Openness
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.reporting.observability import PositionObservability
from stonesoup_msab.core.reporting.report import Report, ReportRules
from stonesoup_msab.core.roster import with_sensors
from stonesoup_msab.core.sensor_state import SensorRules, SensorState
from stonesoup_msab.core.step import Adopt, Model, TrackerState, step
from stonesoup_msab.core.targets import Dynamics, Targets
from stonesoup_msab.models.features import classes_of
from stonesoup_msab.models.modes import modes_of
from stonesoup_msab.models.motion import Transition
from stonesoup_msab.models.own_times import at_own_times
from stonesoup_msab.models.scan import Scan
from stonesoup_msab.models.sensor_set import SensorSet

from .health import warn_of_settings
from .initiators.setup import BirthSetup

PROB_SURVIVAL, PRUNE_THRESHOLD, MAX_TRACKS = 0.99, 1e-4, 20_000
TIME_OUT_OF_VIEW = timedelta(seconds=5)


@dataclass(frozen=True)
class Stepper:
    """A labelled filter's settings, named as its tracker's properties are."""

    setup: BirthSetup
    transition_model: TransitionModel
    existence_threshold: float
    survival_interval: timedelta | None
    prob_survival: float = PROB_SURVIVAL
    prune_threshold: float = PRUNE_THRESHOLD
    max_tracks: int = MAX_TRACKS
    time_out_of_view: timedelta = TIME_OUT_OF_VIEW
    birth_threshold: float = 0.0
    learn_bias: bool = False
    openness: Openness | None = None  # Default: as the sensors say.

    @cached_property
    def model(self) -> Model:
        """The parts that the core's step takes."""
        setup, sensors = self.setup, self.setup.sensor_set
        return Model(
            dynamics=Dynamics(
                lru_cache(64)(partial(Transition, self.transition_model)),
                modes_of(self.transition_model)[1],
                float(self.prob_survival),
                self.survival_interval,
                sensors.prior_variances,
                setup.refined and bool(sensors.traits.robust.any()),
            ),
            birth=setup.model,
            refined=setup.refined,
            prune_threshold=self.prune_threshold,
            max_tracks=self.max_tracks,
            reporting=ReportRules(
                self.existence_threshold,
                self.time_out_of_view,
                setup.posterior_prior,
                setup.region if sensors.traits.loose else None,
                self.birth_threshold,
            ),
            sensors=SensorRules(
                setup.refined,
                self.learn_bias and setup.refined,
                sensors.gaussian,
                self.openness or sensors.openness,
            ),
            seed=setup.seed,
            learn_births=setup.learn_births,
        )

    def __call__(
        self, state: TrackerState, time: datetime, detections: Scan, adopt: Adopt | None = None
    ) -> tuple[TrackerState, ScanRecord]:
        """The state after a scan, and the record of that scan."""
        setup, model = self.setup, self.model
        elapsed, offsets = time - (state.targets.time or time), state.sensors.registration.offsets
        learnt = state.sensors.learnt(model.sensors)
        scan = setup.sensor_set.prepare(
            detections, time, setup.max_detections, offsets, learnt=learnt
        )
        if setup.feature:
            scan = replace(scan, classes=classes_of(setup.feature, scan, state.sensors.class_names))
        if scan.said.from_tracker.any() and setup.particles and not adopt:
            raise ValueError("other trackers' tracks can be fused only with a Gaussian initiator")
        none = np.zeros(scan.sensors)
        if not setup.refined:
            scan = replace(scan, traits=replace(scan.traits, outlier_share=none, robust=none > 0))
        if adopt or not setup.refined:
            scan = replace(scan, traits=replace(scan.traits, target_length=none))
        scan = at_own_times(scan, self.transition_model, elapsed)
        after, record = step(model, state, scan, adopt)
        warn_of_settings(setup.sensor_set, after.sensors.health, after.targets.scan_number + 1)
        likely = record.posterior.existence > max(self.existence_threshold, self.prune_threshold)
        if likely.sum() > self.max_tracks:
            message = f"max_tracks, {self.max_tracks}, has dropped a likely track; raise it"
            warnings.warn(message, stacklevel=4)
        if after.report.observability.blind and not state.report.observability.blind:
            warnings.warn(
                "all the sensors together cannot fix a position, as bearings from one site "
                "cannot. Tracks are reported, but their range may be far out, whatever their "
                "covariance says",
                stacklevel=4,
            )
        return after, record


def first_state(targets: Targets, sensor_set: SensorSet) -> TrackerState:
    """A tracker's state before any sensor has looked."""
    count = len(sensor_set.sensors)
    report = Report(targets.tracks.estimates(0.5), PositionObservability.none(count))
    return TrackerState(targets, report, SensorState.start(count, sensor_set.width))


def present_state(state: TrackerState, known: Sequence[str], sensor_set: SensorSet) -> TrackerState:
    """A state that the sensors with the ``known`` names left, for the sensors as they now are."""
    names = sensor_set.names
    if names == known and sensor_set.width == state.sensors.registration.offsets.shape[1]:
        return state
    source = np.array([known.index(name) if name in known else -1 for name in names])
    return with_sensors(state, source, sensor_set.width)
