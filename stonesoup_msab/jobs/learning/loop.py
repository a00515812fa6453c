"""Calibration: track a sample and fit the settings to its tracks, until those would not change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import TINY
from stonesoup_msab.core.sensors.outliers import WILD
from stonesoup_msab.jobs.options import Options
from stonesoup_msab.jobs.site import Site
from stonesoup_msab.models.spec import SensorSpec

from .checks import doubts, guessed
from .estimate import Estimate, is_open
from .first_guess import first_guess
from .lengths import with_large_targets
from .refit import Refit, refit
from .sample import Sample, samples
from .tracking import Pass, track_sample

_MOST_PASSES = 3
_DIVIDED = 1.25  # Tracks for each target that the busiest sensor sees.
_STEADY = 1.7  # The factor within which a change of σ leaves the associations as they are.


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
        known = learnt and learnt.fitted and track_sample(sample, learnt.estimate)
        if (learnt := _maximise(sample, known or _first_pass(sample, options))).settled:
            break
    assert learnt is not None
    return learnt


def _first_pass(sample: Sample, options: Options) -> Pass:
    """A pass in which each target has one track, as far as a first guess can see to that."""
    first = tracked = track_sample(sample, first_guess(sample, options)[0])
    if options.keep_bias or any(sensor.kind.placed for sensor in sample.site.sensors):
        return with_large_targets(sample, first)
    # Where no sensor gives a position, only tracks show how far the sensors disagree.
    for wild in WILD[:3]:
        if not _divided(sample, tracked):
            return tracked
        wider = [replace(sensor, sigmas=wild * sensor.sigmas) for sensor in first.estimate.sensors]
        tracked = track_sample(sample, replace(first.estimate, sensors=wider))
    return first if _divided(sample, tracked) else tracked


def _divided(sample: Sample, tracked: Pass) -> bool:
    counts = tracked.associations.counts(sample.plots, len(sample.sensors))
    return bool(counts.max(1, initial=0).sum() > _DIVIDED * counts.sum(0).max())


def _maximise(sample: Sample, best: Pass) -> Learnt:
    """Expectation and maximisation: the tracker gives associations, and a fit the settings."""
    fitted = refit(sample, best)
    for _ in range(_MOST_PASSES - 1):
        if fitted is None or _alike(best.estimate, fitted.estimate):
            break
        tracked = track_sample(sample, fitted.estimate)
        # A new large target is taken to be round, so the likelihood says little of true lengths.
        large = any(sensor.target_length for sensor in tracked.estimate.sensors)
        if tracked.log_likelihood < best.log_likelihood - best.slack and not large:
            # The likelihood is approximate, so a fit can do harm. The settings before it stand.
            kept = replace(
                best.estimate,
                errors=fitted.estimate.errors,
                target_errors=fitted.estimate.target_errors,
            )
            fitted = replace(fitted, estimate=kept)
            break
        best, fitted = tracked, refit(sample, tracked)
    if fitted is None:
        return Learnt(_all_clutter(sample, best.estimate), sample, best, None)
    return Learnt(fitted.estimate, sample, best, fitted, [*doubts(sample, fitted.estimate, best)])


def _alike(before: Estimate, after: Estimate) -> bool:
    """Whether two estimates would give nearly the same associations."""
    old, new = before.options.targets, after.options.targets
    if new.process_noise > _STEADY**2 * old.process_noise or new.speed > _STEADY * old.speed:
        return False
    return all(map(_same_sensor, before.sensors, after.sensors))


def _same_sensor(a: SensorSpec, b: SensorSpec) -> bool:
    scales = (np.append(own.sigmas, own.target_length or TINY) for own in (a, b))
    found = (
        (own.view, own.patches, own.score_ratios, own.clock or None, any(own.shift or ()) or None)
        for own in (a, b)
    )
    return bool(
        (np.abs(b.bias - a.bias) <= b.sigmas).all()
        and np.abs(np.log(np.divide(*scales))).max() <= np.log(_STEADY)
        and all((old is None) == (new is None) for old, new in zip(*found))
    )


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
