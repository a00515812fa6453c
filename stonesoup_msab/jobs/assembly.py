"""The tracker that a site and the options imply."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
from stonesoup.models.transition import TransitionModel
from stonesoup.types.state import GaussianState

from stonesoup_msab.components.initiators.gibbs import GaussianGibbsInitiator
from stonesoup_msab.components.initiators.montecarlo import MonteCarloGibbsInitiator
from stonesoup_msab.components.trackers.glmb import GLMBTracker
from stonesoup_msab.components.trackers.labelled import LabelledTracker
from stonesoup_msab.components.trackers.lmb import LMBTracker
from stonesoup_msab.components.trackers.snapshot import REMEMBERED
from stonesoup_msab.core.sensors.layout import StateLayout
from stonesoup_msab.models.features import ClassFeature
from stonesoup_msab.models.modes import SwitchingTransitionModel, straight, with_size, with_standing
from stonesoup_msab.models.priors import UniformPrior
from stonesoup_msab.models.sensor import SensorModel

from .options import Options
from .sensor_models import sensor_models
from .site import Site
from .space import Space

_OUTSIDE = 0.1  # The density of new targets beyond the area of the first looks, over that within.
_SURE_BIRTH = 0.98  # A less likely track waits for its second look, which nearly settles it.


@dataclass(frozen=True)
class Assembly:
    """A tracker that has no detector yet, and what was worked out for it."""

    site: Site
    space: Space
    tracker: LabelledTracker
    every: timedelta | None  # between the times at which rows are written; None for every scan

    @classmethod
    def of(cls, site: Site, options: Options, live: bool = False) -> Assembly:
        """For complete sensors, whose periods are known. If ``live``, more rows are to come."""
        clocks = [sensor.clock for sensor in site.sensors]
        if any(clocks):
            site = replace(site, table=site.table.less_clocks(clocks).in_order())
        space, seconds = Space.of(site, options), options.every
        if seconds is None and (any(site.own_times) or not len(site.table)):
            seconds = site.shortest_period
        tracker = _tracker(site, space, options, live)
        return cls(site, space, tracker, duration(seconds) if seconds else None)

    @property
    def sensors(self) -> Sequence[SensorModel]:
        """The tracker's sensors."""
        return self.tracker.initiator.sensors

    @property
    def biases(self) -> dict[str, list[float]]:
        """What to subtract from each biased sensor's measurements, by its name."""
        return {s.name: s.bias.tolist() for s in self.site.sensors if s.bias.any()}

    @property
    def clock_biases(self) -> dict[str, timedelta]:
        """What to subtract from each late or early sensor's times, by its name."""
        return {s.name: timedelta(seconds=s.clock) for s in self.site.sensors if s.clock}


def duration(seconds: float) -> timedelta:
    """So many seconds, within what a timedelta holds and can be added to a date."""
    return timedelta(seconds=min(max(seconds, 1e-6), 1e10))


def _tracker(site: Site, space: Space, options: Options, live: bool) -> LabelledTracker:
    targets, axes, threshold = options.targets, site.axes, options.existence_threshold
    more: dict[str, Any] = {
        "max_sensors": options.max_sensors,
        "max_detections": options.max_detections,
        "max_tuples": options.max_tuples,
    }
    if options.particles:
        more.update(number_particles=options.particles, max_particles=options.max_particles)
    if column := options.class_column:
        classes = len({*site.table.attributes[column]} - {None})
        more["feature_likelihood"] = ClassFeature(column, max(classes, 2))
    mean, sigma = np.hstack([[[0.0] * axes, [targets.speed] * axes], space.size])
    rest = GaussianState(mean, np.diag(sigma**2))
    # Rays cross everywhere, so sensors that fix no position need the area's edge.
    open_ended = live and not (options.area or options.keep_settings)
    open_ended &= all(sensor.kind.placed for sensor in site.sensors)
    initiator = (MonteCarloGibbsInitiator if options.particles else GaussianGibbsInitiator)(
        sensors=sensor_models(site, space, not options.keep_settings),
        birth_rate=targets.birth_rate,
        birth_interval=timedelta(seconds=1),
        initial_targets=targets.initial_targets,
        seed=options.seed,
        prior_state=UniformPrior(
            space.bounds.tolist(), StateLayout(axes).position, rest, _OUTSIDE * open_ended
        ),
        **{name: value for name, value in more.items() if value is not None},
    )
    return (GLMBTracker if options.filter == "glmb" else LMBTracker)(
        initiator=initiator,
        existence_threshold=0.5 if threshold is None else threshold,
        birth_threshold=_SURE_BIRTH if threshold is None else 0.0,
        learn_bias=not options.keep_bias,
        prob_survival=math.exp(-1 / max(targets.lifetime, 2e-3)),
        survival_interval=timedelta(seconds=1),
        max_history=REMEMBERED + 1,
        time_out_of_view=duration(options.time_out_of_view),
        transition_model=_motion(site, space, options),
    )


def _motion(site: Site, space: Space, options: Options) -> TransitionModel:
    targets, axes = options.targets, site.axes
    model = straight(targets.process_noise, axes)
    if targets.max_acceleration is not None:
        model = SwitchingTransitionModel.for_acceleration(
            targets.max_acceleration, targets.speed, targets.process_noise, axes
        )
    # A moored ship is unheard for minutes, in which any error of its velocity would carry it off.
    if any(s.self_reporting or s.standing_targets for s in site.sensors) and not options.particles:
        model = with_standing(model, targets.process_noise, axes)
    return with_size(model, space.size_noise.tolist()) if site.layout.sized else model
