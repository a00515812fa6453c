"""Settings for a first pass, from the detections alone. Offsets start at none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stonesoup_msab.core.learning.detection import FIRST_CHANCE
from stonesoup_msab.core.learning.fitting import FLAT
from stonesoup_msab.core.learning.tracklets import SensorPlots, Sightings, Tracklets
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.sensors.outliers import WILD
from stonesoup_msab.jobs.options import Options
from stonesoup_msab.jobs.site import Site
from stonesoup_msab.jobs.space import Space

from .estimate import Estimate, is_open
from .sample import Sample, patience

_CLUTTER = 0.2  # The least share of a sensor's detections that is taken for clutter.
_BRISK, _FOOTING = 0.8, 0.1  # Boxes: the quantile of speeds, and σ of a place over a height.
_LIFE = 100  # In looks.
_WANDER = 0.1  # The variance that process noise adds in a look, over that of a plot or a velocity.


def first_guess(sample: Sample, options: Options) -> tuple[Estimate, float]:
    """Each sensor's noise from its tracklets, widened to cover how far it is from the others.

    It comes with the nats by which the sensors agree on where targets are.
    """
    plots, given = sample.plots, sample.whole.sensors
    doubtful = [sensor.find_tracklets(plots) for sensor in sample.sensors]
    tracklets = [mine if mine and mine.significant else None for mine in doubtful]
    # Doubtful tracklets are a far better guess than none, and the tracker will judge them.
    tracklets = tracklets if any(tracklets) else doubtful
    sensors, sightings = [], []
    for number, (blind, mine) in enumerate(zip(sample.site.sensors, tracklets)):
        # A sensor too poor to show its own noise starts from that of its like.
        alike = (
            other for spec, other in zip(given, tracklets) if other and spec.kind == blind.kind
        )
        shown, sigmas = mine or next(alike, doubtful[number]), blind.sigmas
        if shown and not blind.pose.camera:  # A box's σ is relative to its size.
            sigmas = np.where(is_open(options, given[number].sigmas), shown.sigmas, sigmas)
        if mine and not blind.pose.camera:
            sightings.append(Sightings.of(plots, mine, sample.sensors[number], sigmas))
        rates = _rates(sample, number, mine.share if mine else 0.0).items()
        opened = {name: value for name, value in rates if is_open(options, getattr(blind, name))}
        sensors.append(replace(blind, sigmas=sigmas, **opened))
    if not any(tracklets):
        return Estimate(sensors, options.with_targets(sample.turnover)), 0.0
    options = options.with_targets(
        _targets(sample, tracklets, Space.of(Site(sensors, sample.site.table), options))
        | sample.turnover
    )
    return _widened(sample, Estimate(sensors, options), sightings)


def _rates(sample: Sample, number: int, tracked: float) -> dict[str, Any]:
    """A sensor's detection probability and clutter, if tracklets hold that share of its rows."""
    sensor, rows = sample.site.by_sensor[number]
    if sensor.self_reporting:
        unnamed = len(sample.sensors[number].rows) - (rows.identities >= 0).sum()
        clutter = (_CLUTTER * unnamed + 0.5) / sample.looks[number]
        return {"prob_detect": 1.0, "clutter_per_scan": clutter}
    per_look = np.array([len(own.rows) for own in sample.sensors]) / sample.looks
    # One that has yet to report, as in a stream, is taken to be as busy as the busiest.
    clutter = (per_look[number] or per_look.max()) * max(1 - tracked, _CLUTTER)
    return {"prob_detect": FIRST_CHANCE, "clutter_per_scan": clutter}


def _widened(
    sample: Sample, guess: Estimate, sightings: Sequence[Sightings]
) -> tuple[Estimate, float]:
    """With each σ covering how far its sensor is from the others; and the nats of agreement."""
    seen, agreement = Sightings.join(sightings) if sightings else None, 0.0
    sensors, given = list(guess.sensors), sample.whole.sensors
    for number, (sensor, plots) in enumerate(zip(guess.sensors, sample.sensors)):
        missed = sensor.sigmas
        if sensor.pose.camera:
            # Only tracks show how far cameras disagree. A fit can narrow a σ that is too wide,
            # but one that is too narrow gives each target two tracks, which confirm it.
            missed = missed * WILD[0] if len(sensors) > 1 else missed
        elif seen is not None:
            missed, gain = plots.disagreement(sample.plots, seen, sensor.sigmas, sensor.bias)
            agreement += gain
        if not (guess.options.keep_bias and given[number].complete or number in sample.references):
            sensors[number] = replace(sensor, sigmas=missed)
    return Estimate(sensors, guess.options), agreement


def _targets(
    sample: Sample, tracklets: Sequence[Tracklets | None], space: Space
) -> dict[str, float]:
    """The targets' settings, from the tracklets that give positions, or else from all."""
    shown = [(sensor, mine) for sensor, mine in zip(sample.sensors, tracklets) if mine]
    count = max(
        mine.share * len(s.rows) / sample.looks[s.number] / FIRST_CHANCE for s, mine in shown
    )
    scales = [_in_metres(sample, sensor, mine, space) for sensor, mine in shown]
    placed = [sample.site.sensors[sensor.number].kind.placed for sensor, _ in shown]
    spread, speed, gap = np.median(
        [scale for scale, fixes in zip(scales, placed) if fixes >= max(placed)], 0
    )
    # Too free a motion would join different emitters across their silences, and never recover.
    speed, gap = speed / patience(sample.site), gap * patience(sample.site)
    return {
        "speed": speed,
        "process_noise": min(3 * _WANDER * spread**2 / gap**3, _WANDER * speed**2 / gap),
        "lifetime": _LIFE * gap,
        "initial_targets": max(count, 1),
        "birth_rate": max(count, 1) * patience(sample.site) / (_LIFE * gap),
    }


def _in_metres(sample: Sample, sensor: SensorPlots, tracklets: Tracklets, space: Space) -> Floats:
    """One sensor's noise in metres, its targets' speed, and the seconds between its looks."""
    layout, middle = sample.site.layout, sample.plots.take(tracklets.plots[:, 1])
    if sample.site.sensors[sensor.number].pose.camera:
        speed = np.nanquantile(np.abs(np.append(tracklets.velocities(sample.plots), 0)), _BRISK)
        return np.array(
            [_FOOTING * space.size[0, 0], max(speed, _FOOTING * space.size[0, 0]), sensor.gap]
        )
    places = np.where(np.isnan(middle.position), space.bounds.mean(1), middle.position)
    slopes = sensor.kernel.linearise(layout.states(places, 0 * places), middle.geometry)[1]
    slopes = np.median(np.linalg.norm(slopes[..., layout.position], axis=2), axis=0)
    spread, speed = (
        part[slopes > 0] / slopes[slopes > 0] for part in (tracklets.sigmas, tracklets.rates)
    )
    # An entry that stays as it is, such as a fixed height, shows nothing of how targets wander.
    return np.array([spread[speed >= FLAT * speed.max()].min(), speed.max(), sensor.gap])
