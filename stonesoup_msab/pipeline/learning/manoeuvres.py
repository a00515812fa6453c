"""Whether several motion modes explain the tracks better than one, and which."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cache, partial
from itertools import islice

import numpy as np
from stonesoup.models.transition import TransitionModel

from stonesoup_msab.core.calibration.fitting import Fit
from stonesoup_msab.core.hindsight.filters import log_likelihood
from stonesoup_msab.core.hindsight.lag import Filtered, first_account
from stonesoup_msab.core.hindsight.window import Hits, Window
from stonesoup_msab.core.numerics.arrays import TINY
from stonesoup_msab.pipeline.job import Plan
from stonesoup_msab.sensing.modes import SwitchingTransitionModel, modes_of, straight
from stonesoup_msab.sensing.motion import Transition

BURSTY = 1.25
"""Motion whose ``Fit.bursts`` is lower is so near Gaussian that modes are not worth trying."""

_MOST_SCANS = 300  # On which the modes are tried.
_ACCELERATIONS = 1.0, 2.0  # Over the greatest in the smoothed tracks, which rounds it off.
_QUIETER = 0.2, 0.02, 0.002  # The straight legs' process noise, over that of a single model.
_WORTH = 0.1  # Nats a detection that pay for tracking at half the speed.


def manoeuvres(plan: Plan, fitted: Fit) -> dict[str, tuple[float, float]]:
    """``max_acceleration`` and ``process_noise``, if modes predict the detections clearly better.

    Each comes with half the step between the values tried, as its error.
    """
    job, axes, known = plan.job, len(plan.space.bounds), plan.job.max_acceleration
    window, hits = _tracked(plan)
    if not len(hits):
        return {}

    def score(model: TransitionModel) -> float:
        step = cache(partial(Transition, model))
        frames = [
            replace(own, interval=replace(own.interval, motion=step(own.interval.length)))
            if own.interval
            else own
            for own in window.frames
        ]
        return log_likelihood(Window.of(frames, modes_of(model)[1]), hits)

    @cache
    def with_modes(acceleration: float, noise: float) -> float:
        return score(
            SwitchingTransitionModel.for_acceleration(acceleration, job.speed, noise, axes)
        )

    single = fitted.guess.process_noise
    noises = (
        [job.process_noise] if "process_noise" in job.stated else [single * q for q in _QUIETER]
    )
    tried = [known] if known else [_greatest_acceleration(fitted) * a for a in _ACCELERATIONS]
    acceleration = max(tried, key=lambda own: with_modes(own, noises[len(noises) // 2]))
    noise = max(noises, key=lambda own: with_modes(acceleration, own))
    worth = _WORTH * np.count_nonzero(hits.tuples >= 0)
    if not known and with_modes(acceleration, noise) < worth + max(
        score(straight(own, axes)) for own in (single, job.process_noise)
    ):
        return {}
    return {"max_acceleration": (acceleration, acceleration / 3), "process_noise": (noise, noise)}


def _tracked(plan: Plan) -> tuple[Window, Hits]:
    sensor_set, prior = (plan.tracker.initiator.sensor_set, plan.tracker.initiator.prior)
    prior = prior.over(np.arange(sensor_set.ndim))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The run itself will give them.
        scans = [Filtered.of(own, prior) for own in islice(plan.tracker.records(), _MOST_SCANS)]
    return Window.of([scan.frame for scan in scans], np.ones(1)), first_account(np.arange(0), scans)


def _greatest_acceleration(fitted: Fit) -> float:
    """That which the smoothed tracks exceed for a hundredth of the time."""
    knots = fitted.knots
    same = np.diff(knots.track) == 0
    change = np.linalg.norm(np.diff(knots.states[:, 1::2], axis=0)[same], axis=1)
    return float(np.quantile(change / np.diff(knots.seconds)[same], 0.99)) + TINY
