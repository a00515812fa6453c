"""Calibration: raise the recording's log likelihood under the tracker, and check the result.

Each pass tracks a sample and fits the settings to its tracks. The likelihood is approximate, so a
pass can lower it: the best pass is kept, and never simply the last.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import TINY
from stonesoup_msab.jobs.options import Options
from stonesoup_msab.jobs.site import Site

from .checks import doubts, guessed
from .estimate import Estimate, is_open
from .first_guess import first_guess
from .hints import any_standing, with_large_targets
from .refit import QUIETER, Refit, refit
from .sample import Sample, samples
from .tracking import Pass, track_sample
from .velocities import with_velocity_sigmas

_MOST_PASSES = 6
_NOISE = 0.02  # Nats a tracked detection, within which two passes are equally likely.
_CLIMBING = 0.25  # And those by which a pass has risen too far for the next to be left out.
_STEADY = 1.7  # The factor within which a change of σ leaves the associations as they are.
_BURSTY = 20.0  # Nats that the kurtosis of the motion must promise, for modes to be tried.
_TURN_RATE = np.radians(3)  # In a second: an aircraft's standard turn, and a boat's brisk one.
_LENGTH_SHARES = 1, 1 / 2, 1 / 4, 1 / 8  # Of the length that close detections suggest.
_RESTART = 0.2  # Nats: half of what a moving newborn pays for the standing mode.
_MODES_PRICE = 0.1  # Nats a tracked detection that pay for tracking at half the speed.


@dataclass(frozen=True)
class Learnt:
    """The result of calibration."""

    estimate: Estimate
    sample: Sample
    best: Pass
    fitted: Refit | None  # None if no target was found
    doubts: Sequence[str] = ()  # each way in which the result contradicts the recording

    @property
    def gain(self) -> float:
        """The nats by which the tracks beat even clutter, which do not depend on the units."""
        clutter = sum(len(s.rows) * (s.log_density - 1) for s in self.sample.sensors)
        return self.best.log_likelihood - clutter

    @property
    def settled(self) -> bool:
        """Whether more of the recording would add little."""
        return (
            self.fitted is not None
            and not self.doubts
            and not any(guessed(self.sample, self.estimate))
        )


def learn(site: Site, options: Options) -> Learnt:
    """Learn all that the sensors and the options leave open."""
    learnt = None
    for sample in samples(site.with_periods()):
        if learnt and learnt.fitted:
            first = track_sample(sample, learnt.estimate)
        else:
            first = _with_extents(sample, track_sample(sample, first_guess(sample, options)[0]))
        learnt = _maximise(sample, first)
        if learnt.fitted:
            learnt = replace(learnt, doubts=list(doubts(sample, learnt.estimate, learnt.best)))
        if learnt.settled:
            break
    assert learnt is not None
    if (fitted := learnt.fitted) is None:
        return learnt
    learnt = _with_standing(_with_unseen_turns(_with_modes(learnt, fitted)), fitted)
    return replace(learnt, estimate=with_velocity_sigmas(learnt.sample, learnt.estimate, fitted))


def _maximise(sample: Sample, first: Pass) -> Learnt:
    """Track and refit, until the associations would not change or the likelihood stops rising."""
    best, estimate = None, first.estimate
    for _ in range(_MOST_PASSES):
        tracked = track_sample(sample, estimate) if best else first
        slack = _NOISE * len(tracked.associations)

        comparable = best and _sifting(best.best.estimate) == _sifting(estimate)
        rise = tracked.log_likelihood - best.best.log_likelihood if best and comparable else np.inf
        fitted = refit(sample, tracked) if rise > -slack - 1 else None
        if fitted is None:
            if best is None:
                return Learnt(_all_clutter(sample, estimate), sample, tracked, None)
            # The refit has done harm, so the settings of the pass before stand.
            kept = best.best.estimate
            if (narrow := _with_given_sigmas(sample, kept)) is not kept:
                return _maximise(sample, track_sample(sample, narrow))
            return replace(
                best, estimate=replace(best.estimate, sensors=kept.sensors, options=kept.options)
            )
        best = Learnt(fitted.estimate, sample, tracked, fitted)
        climbing = _CLIMBING * len(sample.plots) < rise < np.inf
        alike = _alike(estimate, fitted.estimate)
        if rise < slack and not alike and estimate.errors:
            # The likelihood no longer rises, so nothing vouches for a further large step.
            return replace(best, estimate=estimate)
        if rise < slack or alike and not climbing:
            break
        estimate = fitted.estimate
    assert best is not None
    return best


def _sifting(estimate: Estimate) -> tuple[bool, bool, bool]:
    """Whether it has scores, large targets, and beside those a map of fixed structures.

    Without scores or a map, false detections that linger pass for targets. That is likelier, but no
    better.
    """
    return (
        any(sensor.score_ratios is not None for sensor in estimate.sensors),
        any(sensor.target_length for sensor in estimate.sensors),
        any(sensor.target_length and sensor.patches is not None for sensor in estimate.sensors),
    )


def _with_given_sigmas(sample: Sample, guess: Estimate) -> Estimate:
    """Undo a first guess's widening of any σ that was given. The guess itself if there is none."""
    sensors = [
        replace(s, sigmas=np.where(is_open(guess.options, given.sigmas), s.sigmas, given.sigmas))
        for s, given in zip(guess.sensors, sample.whole.sensors)
    ]
    same = all(np.array_equal(a.sigmas, b.sigmas) for a, b in zip(sensors, guess.sensors))
    return guess if same else replace(guess, sensors=sensors)


def _alike(before: Estimate, after: Estimate) -> bool:
    """Whether two estimates would give nearly the same associations."""
    old, new = before.options.targets, after.options.targets
    if new.process_noise > _STEADY**2 * old.process_noise or new.speed > _STEADY * old.speed:
        return False
    for a, b in zip(before.sensors, after.sensors):
        moved = np.append(
            np.abs(b.bias - a.bias) > b.sigmas, b.shift != a.shift and not any(a.shift or ())
        )
        if (
            moved.any()
            or b.clock != a.clock
            and not a.clock
            or np.abs(np.log(b.sigmas / a.sigmas)).max() > np.log(_STEADY)
        ):
            return False
        if any(
            (getattr(a, name) is None) != (getattr(b, name) is None)
            for name in ("view", "patches", "score_ratios")
        ):
            return False
    return True


def _all_clutter(sample: Sample, guess: Estimate) -> Estimate:
    sensors = [
        replace(sensor, clutter_per_scan=len(plots.rows) / looks)
        if is_open(guess.options, given.clutter_per_scan) and not given.self_reporting
        else sensor
        for sensor, given, plots, looks in zip(
            guess.sensors, sample.whole.sensors, sample.sensors, sample.looks
        )
    ]
    return Estimate(sensors, guess.options, [{} for _ in sensors])


def _with_modes(learnt: Learnt, fitted: Refit) -> Learnt:
    """Several modes of motion, with quieter straight legs, if that is clearly likelier."""
    options, knots = learnt.estimate.options, fitted.fit.knots
    price = _MODES_PRICE * len(fitted.associations)
    promise = fitted.fit.motion_freedom * np.log(max(fitted.fit.kurtosis_ratio, 1))
    if {"process_noise", "max_acceleration"} & {*options.stated} or promise < price + _BURSTY:
        return learnt
    single = _current(learnt)
    same = np.diff(knots.track) == 0
    change = np.linalg.norm(np.diff(knots.states[:, knots.layout.velocity], axis=0)[same], axis=1)
    greatest = float(np.quantile(change / np.diff(knots.seconds)[same], 0.99)) + TINY
    estimate = learnt.estimate.with_rough_targets(
        max_acceleration=greatest, process_noise=QUIETER * options.targets.process_noise
    )
    tracked = track_sample(learnt.sample, estimate)
    if tracked.log_likelihood < single.log_likelihood + price:
        return replace(learnt, best=single)
    return replace(learnt, estimate=estimate, best=tracked)


def _with_unseen_turns(learnt: Learnt) -> Learnt:
    """Modes of turning for targets that report of themselves, though the sample shows no turn.

    Ships and aircraft hold a course for longer than a sample lasts. With no second track to take
    over at a turn, a name keeps their reports on a path that cannot bend.
    """
    estimate, targets = learnt.estimate, learnt.estimate.options.targets
    reporting = any(sensor.self_reporting for sensor in learnt.sample.whole.sensors)
    stated = {"process_noise", "max_acceleration"} & {*estimate.options.stated}
    turning = _TURN_RATE * targets.speed
    # A process noise that changes the velocity as much in a second needs no help.
    agile = targets.process_noise > turning**2
    if not reporting or stated or agile or targets.max_acceleration is not None:
        return learnt
    return replace(learnt, estimate=estimate.with_rough_targets(max_acceleration=turning))


def _current(learnt: Learnt) -> Pass:
    """A pass with settings that are the learnt ones, or as good."""
    best, estimate = learnt.best, learnt.estimate
    same = best.estimate.errors or best.estimate.sensors is estimate.sensors
    return best if same else track_sample(learnt.sample, estimate)


def _with_standing(learnt: Learnt, fitted: Refit) -> Learnt:
    """A further mode in which targets stand, if some seem to and that is likelier."""
    sample, estimate = learnt.sample, learnt.estimate
    stated = any(
        s.self_reporting or s.standing_targets is not None and not estimate.options.learn
        for s in sample.whole.sensors
    )
    if stated or not any_standing(sample, fitted):
        return learnt
    sensors = [replace(sensor, standing_targets=True) for sensor in estimate.sensors]
    tracked = track_sample(sample, replace(estimate, sensors=sensors))
    # A track that only starts because a window does pays for not standing, as no real one would.
    owed = _RESTART * (fitted.associations.track.max() + 1)
    if tracked.log_likelihood + owed < _current(learnt).log_likelihood:
        return learnt
    return replace(learnt, estimate=tracked.estimate, best=tracked)


def _with_extents(sample: Sample, points: Pass) -> Pass:
    """Targets that give several detections in a look, if some seem to and that is likelier."""
    estimate = points.estimate
    sensors = [
        with_large_targets(sample, points, number) for number in range(len(estimate.sensors))
    ]
    if all(a is b for a, b in zip(sensors, estimate.sensors)):
        return points
    trials: list[Pass] = []
    slack = _NOISE * len(points.associations)
    # Neighbours make a length seem greater than it is, so it is halved, and again
    # while it is still too long to explain the detections as well as points do.
    for share in _LENGTH_SHARES:
        shorter = [
            new if new is old else replace(new, target_length=share * (new.target_length or 0))
            for new, old in zip(sensors, estimate.sensors)
        ]
        trials.append(track_sample(sample, replace(estimate, sensors=shorter)))
        gains = [trial.log_likelihood - points.log_likelihood for trial in trials]
        if len(gains) > 1 and not gains[-2] < gains[-1] < -slack:
            break
    tracked = trials[int(np.argmax(gains))]
    return tracked if max(gains) > _NOISE * len(tracked.associations) else points
