"""A scan's log likelihood, against a sum over every assignment written from the model's terms."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

import stonesoup_msab as msab
from helpers import T0, motion, position, seen

CHANCE, DENSITY, FALSE, EXPECTED = 0.8, 1e-3, 2.5, 3.0
PRIOR = np.zeros(2), 400 * np.eye(2)


def log_likelihood(tracks, scans, kind):
    """``tracks`` are (existence, x, y) with unit variance; ``scans`` are each sensor's points."""
    sensors = [
        position(f"s{n}", 1.0, CHANCE, DENSITY, clutter_per_scan=FALSE) for n in range(len(scans))
    ]
    prior = GaussianState([0] * 4, np.diag([400, 1, 400, 1]))
    birth = msab.GaussianGibbsInitiator(
        sensors, prior, initial_targets=EXPECTED, min_existence=1e-12
    )
    known = [
        Track(
            [GaussianState([x, 0, y, 0], np.eye(4), T0)], init_metadata={"existence_probability": r}
        )
        for r, x, y in tracks
    ]
    detections = {seen(sensor, point) for sensor, points in zip(sensors, scans) for point in points}
    (record,) = kind(birth, motion(), initial_tracks=known).dry_run([(T0, detections)])
    return record.log_likelihood


def density(mean, covar, points, sensors):
    """That one target gives just these points, one from each of some of the sensors."""
    count = len(points)
    pattern = CHANCE**count * (1 - CHANCE) ** (sensors - count)
    joint = np.kron(np.ones((count, count)), covar) + np.eye(2 * count)
    return pattern * (
        multivariate_normal(np.tile(mean, count), joint).pdf(np.ravel(points)) if count else 1
    )


def enumerated(tracks, scans):
    """Each detection is clutter, a track's, or of the new target named by its first detection."""
    flat = [(sensor, point) for sensor, points in enumerate(scans) for point in points]
    owners = [
        ["clutter", *range(len(tracks)), *(f"new {k}" for k in range(n + 1))]
        for n in range(len(flat))
    ]
    total = 0.0
    for choice in product(*owners):
        taken = {
            owner: [flat[n] for n in range(len(flat)) if choice[n] == owner] for owner in choice
        }
        weight = DENSITY ** len(taken.pop("clutter", ()))
        if any(len({sensor for sensor, _ in parts}) < len(parts) for parts in taken.values()):
            continue
        for number, (r, *mean) in enumerate(tracks):
            points = [point for _, point in taken.pop(number, ())]
            weight *= r * density(mean, np.eye(2), points, len(scans)) + (1 - r) * (not points)
        for name, parts in taken.items():
            first = name == f"new {choice.index(name)}"
            weight *= first * EXPECTED * density(*PRIOR, [point for _, point in parts], len(scans))
        total += weight
    return np.log(total) - FALSE * len(scans) - EXPECTED * (1 - (1 - CHANCE) ** len(scans))


@pytest.mark.parametrize("kind", [msab.LMBTracker, msab.GLMBTracker])
@pytest.mark.parametrize(
    "tracks, scans, slack",
    [
        ([], [[]], 1e-9),
        ([(0.7, 0, 0)], [[], []], 1e-9),
        ([], [[[3, 1], [-20, 9]], [[4, 0]]], 2e-3),
        ([], [[[3, 1], [4, 2]], [[4, 0]]], 0.07),  # Near tuples count as one target's variants.
        # The tracks' claims have heavy tails, which moves a little of the births' weight.
        ([(0.9, 0, 0), (0.6, 1.5, 0)], [[[0.5, 0.3]]], 0.01),
        ([(0.9, 0, 0)], [[[0.5, 0.3], [25, 3]], [[-1, 0.2], [24, 4]]], 0.01),
        ([(0.9, 0, 0), (0.8, 4, 0)], [[[0.5, 0.3], [3.5, -1]]], 0.05),  # A loop.
    ],
)
def test_it_is_the_sum_over_all_assignments(tracks, scans, slack, kind):
    assert log_likelihood(tracks, scans, kind) == pytest.approx(
        enumerated(tracks, scans), abs=slack
    )
