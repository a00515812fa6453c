"""Whether the sensors agree, and which settings a sample has shown."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stonesoup_msab.core.learning.fitting import ENOUGH
from stonesoup_msab.core.numerics.arrays import Bools, Floats
from stonesoup_msab.files.errors import shown

from .estimate import Estimate, is_open
from .refit import VIEW_MARGIN
from .sample import Sample
from .tracking import Pass

_BLURRED = 0.1, 20  # A σ above this share of a view, and so many times the jitter, is no noise.
_IMAGE = 0.52, 1.4  # How far across its image a camera's boxes reach, at least and at most.
_SHARED = 0.2  # The least share of a sensor's tracked detections that another should second.
_OVERLAP = 0.3  # Others' tracked detections in its view, over its own, for the views to overlap.


def doubts(sample: Sample, estimate: Estimate, best: Pass) -> Iterator[str]:
    """Each sensor that contradicts what was learnt of it, and how."""
    options = estimate.options
    lone = lone_sensors(sample, best)
    for number, given in enumerate(sample.whole.sensors):
        apart = number in lone and is_open(options, given.prob_detect)
        if apart and _overlaps(sample, best, number) or _blurred(sample, estimate, number):
            name = shown(given.name)
            yield f"sensor {name} sees other targets than the rest do in the same place"
        elif number in lone and _rescaled(sample, number):
            name = shown(given.name)
            yield f"camera {name} shares no targets, and its boxes seem to be of another image size"


def sharing(sample: Sample, best: Pass) -> tuple[Floats, Floats]:
    """Each sensor's tracked detections; and those of them whose tracks other sensors see too."""
    counts = best.associations.counts(sample.plots, len(sample.sensors))
    # By the same test as a track's, but from this sensor's side: it may be the quicker by far.
    return counts.sum(0), (counts * (counts.sum(1, keepdims=True) - counts >= ENOUGH / 2)).sum(0)


def lone_sensors(sample: Sample, best: Pass) -> list[int]:
    """The sensors, of several, that have tracks and share hardly any of them."""
    total, shared = sharing(sample, best)
    # Few of a radar's targets need report of themselves, and it need not see all that do.
    own = np.array([bool(sensor.self_reporting) for sensor in sample.site.sensors])
    lone = (total >= 2 * ENOUGH) & (shared < (1 if own.any() else _SHARED * total)) & ~own
    return (
        np.flatnonzero(lone).tolist()
        if np.count_nonzero([len(s.rows) for s in sample.sensors]) > 1
        else []
    )


def _overlaps(sample: Sample, best: Pass, number: int) -> bool:
    """Whether many of the other sensors' tracks lie among this one's, while it is looking."""
    sensor, tracks = best.estimate.sensors[number], best.associations
    plots = sample.plots.take(tracks.plot)
    mine = plots.sensor == number
    if not sample.site.by_sensor[number][1].still:
        return False  # It moves, so its detections outline no view.
    if not sensor.pose.camera:
        values = plots.values[mine, : len(sensor.sigmas)] - sensor.bias
        sensor = replace(sensor, view=sensor.kind.view_around(values, VIEW_MARGIN * sensor.sigmas))
    inside = sensor.sees(tracks.states[:, sample.site.layout.position]) & ~mine
    during = (plots.seconds >= plots.seconds[mine].min()) & (
        plots.seconds <= plots.seconds[mine].max()
    )
    return bool((inside & during).sum() > _OVERLAP * mine.sum())


def _blurred(sample: Sample, estimate: Estimate, number: int) -> bool:
    """Whether a sensor shares tracks only by a σ so wide that any target would do."""
    wide = estimate.sensors[number].sigmas > _BLURRED[0] * sample.sensors[number].spans
    return bool(wide.any() and widened(sample, estimate, number, _BLURRED[1])[wide].any())


def widened(sample: Sample, estimate: Estimate, number: int, factor: float) -> Bools:
    """Which of a sensor's learnt σ are so many times its jitter from one look to the next."""
    learnt = is_open(estimate.options, sample.whole.sensors[number].sigmas)
    tracklets = sample.sensors[number].find_tracklets(sample.plots) if learnt.any() else None
    if tracklets is None or not tracklets.significant:
        return np.zeros(len(learnt), bool)
    return learnt & (estimate.sensors[number].sigmas > factor * tracklets.sigmas)


def _rescaled(sample: Sample, number: int) -> bool:
    """Whether a camera's boxes keep to the top left of its image, or lie well outside it."""
    sensor, rows = sample.whole.by_sensor[number]
    if not sensor.pose.camera:
        return False
    reach = (sensor.corrected(rows)[:, 2:] / sensor.pose.camera.size).max()
    return not _IMAGE[0] < reach < _IMAGE[1]


def guessed(sample: Sample, estimate: Estimate) -> list[list[str]]:
    """Each sensor's columns that were to be learnt, and that the sample does not show."""
    columns = []
    for given, (_, rows), errors, learnt in zip(
        sample.whole.sensors, sample.site.by_sensor, estimate.errors, estimate.sensors
    ):
        by_row = (rows.sigmas[rows.detected, : len(given.sigmas)] > 0).all(0) & rows.detected.any()
        # A large target's extent makes up for whatever its sensor's σ lacks.
        free = is_open(estimate.options, given.sigmas) & ~by_row & (not learnt.target_length)
        wanted = [f"sigma_{column}" for column in np.compress(free, given.kind.columns)]
        wanted += ["prob_detect"] * bool(
            is_open(estimate.options, given.prob_detect) and not given.self_reporting
        )
        columns.append([column for column in wanted if column not in errors])
    return columns
