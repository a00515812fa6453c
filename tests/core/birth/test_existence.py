from itertools import combinations

import numpy as np
import pytest
from stonesoup.types.state import GaussianState

import stonesoup_msab as msab
from helpers import (
    T0,
    at,
    box,
    initiator,
    labelled,
    motion,
    observe,
    positions,
    prior,
    ring,
    seen,
    xy,
)
from oracles import all_tuples, marginals, stacked_log_evidence
from stonesoup_msab.core.filters.tuples import tuple_probabilities


def test_rivals_and_variants_without_a_loop_are_weighed_exactly():
    tuples = np.array([[0, 3, -1], [0, 4, -1], [1, 3, 6], [2, 5, 6], [2, 5, -1]])
    odds, group = np.array([4.0, 1, 6, 3, 0.5]), np.array([0, 0, 1, 2, 2])
    exact = marginals([[(1, ()), (weight, row[row >= 0])] for weight, row in zip(odds, tuples)])
    assert tuple_probabilities(tuples, np.log(odds), group, 7)[0] == pytest.approx(
        [own[1] for own in exact], abs=2e-3
    )


def test_a_certain_target_is_not_split_between_its_variants():
    sensors = positions(4)
    detections = {seen(sensor, [500, 500]) for sensor in sensors[:3]}
    detections |= {seen(sensors[3], [500, 501]), seen(sensors[3], [500, 499])}
    first, *others = initiator(sensors).births(detections, T0)
    assert first.existence_probability > 0.999
    assert sum(birth.existence_probability for birth in others) < 0.01


def birth_options(sensors, state, rate, detections):
    return [
        [
            (1, ()),
            (rate * np.exp(stacked_log_evidence(sensors, state, row)), list(filter(None, row))),
        ]
        for row in all_tuples(sensors, detections)
        if any(row)
    ]


@pytest.mark.parametrize("gap", [1.0, 3.0, 4.0, 5.0, 6.0, 9.0])
@pytest.mark.parametrize("count", [1, 2])
def test_with_tracks_and_births_competing_the_expected_count_is_near_enumeration(gap, count):
    """A track, and ``count`` detections from each sensor. Stated tolerance: 0.25 targets."""
    sensors, state = positions(2, prob_detect=0.8, clutter=1e-4), prior(30, 0, speed=0.5)
    tracker = labelled(initiator(sensors, prior_state=state), prob_survival=0.9)
    (track,) = tracker.update_tracker(T0, {seen(sensor, [0, 0]) for sensor in sensors})[1]
    alive, step = 0.9 * track.metadata["existence_probability"], {"time_interval": at(1) - T0}
    matrix = motion().matrix(**step)
    moved = GaussianState(
        matrix @ track.mean, matrix @ track.covar @ matrix.T + motion().covar(**step)
    )
    detections = {
        seen(sensor, [x, 0.3 * n], at(1))
        for n, sensor in enumerate(sensors)
        for x in (gap, 0)[:count]
    }
    own = [
        (1 - alive, ()),
        *(
            (alive * np.exp(stacked_log_evidence(sensors, moved, row)), list(filter(None, row)))
            for row in all_tuples(sensors, detections)
        ),
    ]
    rate = 0.2 + 0.9 * 0.2 * 0.2**2
    exact = sum(
        1 - chances[0]
        for chances in marginals([own, *birth_options(sensors, state, rate, detections)])
    )
    tracker.update_tracker(at(1), detections)
    assert tracker._state.targets.tracks.existence.sum() == pytest.approx(exact, abs=0.25)


def test_association_probabilities_scale_the_odds():
    sensors = positions(2, clutter=1e-3)
    a, b = seen(sensors[0], [500, 500]), seen(sensors[1], [501, 500])
    birth = initiator(sensors, min_detections=2)
    found = birth.births({a, b}, T0, {a: 0.75}, expected_births=3)[0].existence_probability
    odds = 3 * 0.25 * np.exp(stacked_log_evidence(sensors, prior(), [a, b]))
    assert found == pytest.approx(odds / (1 + odds))


def calibration(sensors, targets, clutter, trials, is_real, rate=None):
    rng, given, real = np.random.default_rng(0), [], []
    birth = initiator(sensors, prior_state=box(), birth_rate=rate or targets)
    for trial in range(trials):
        truth = {
            n: np.array([x, 0, y, 0])
            for n, (x, y) in enumerate(rng.uniform(0, 1000, (rng.poisson(targets), 2)))
        }
        ((_, detections),) = observe(sensors, [truth], trial, clutter)
        for found in birth.births(detections, T0):
            given.append(found.existence_probability)
            real.append(is_real(found, truth))
    given, real = np.array(given), np.array(real)
    errors = []
    for low, high in ((0.15, 0.45), (0.45, 0.9)):
        chosen = (given > low) & (given < high)
        assert chosen.sum() > 60
        errors.append((real - given)[chosen].sum() / np.sqrt((given * (1 - given))[chosen].sum()))
    return np.abs(errors)  # In standard errors.


def holds_a_target(birth, truth):
    return any("target" in d.metadata for d in birth.detections)


def test_existence_is_calibrated_and_is_not_under_a_wrong_birth_rate():
    sensors = positions(3, sigma=8.0, prob_detect=0.6, clutter=30e-6)
    assert (calibration(sensors, 10, 30, 70, holds_a_target) < 3).all()
    assert (calibration(sensors, 10, 30, 70, holds_a_target, rate=40) > 5).any()


def test_existence_is_calibrated_where_ghost_bearings_compete():
    sensors = ring(3, sigma=0.01, prob_detect=0.9, clutter=0.01)

    def is_real(birth, truth):
        sources = [d.metadata["target"] for d in birth.detections]
        return len(sources) == 1 or any(a == b for a, b in combinations(sources, 2))

    assert (calibration(sensors, 8, 0, 80, is_real) < 3.5).all()


def test_published_probability_is_a_share_of_the_birth_rate():
    sensors, state = positions(2, prob_detect=0.5, clutter=0.02), prior(2, 0)
    detections = [
        seen(sensors[0], [0, 0]),
        seen(sensors[0], [1, 1]),
        seen(sensors[1], [0, 1]),
        seen(sensors[1], [2, 0]),
    ]
    birth = initiator(
        sensors, prior_state=state, birth_rate=0.5, as_published=True, max_birth_probability=0.16
    )
    taken = {detections[0]: 0.01, detections[3]: 0.011}  # Either side of τ.
    weights = {
        row: np.exp(stacked_log_evidence(sensors, state, row))
        * (0.99 if detections[0] in row else 1)
        for row in all_tuples(sensors, detections[:3])
    }
    expected = {
        row: min(0.16, 0.5 * weight / sum(weights.values()))
        for row, weight in weights.items()
        if all(row)
    }
    assert 0.16 in expected.values() and min(expected.values()) < 0.16
    assert {
        b.detections: b.existence_probability for b in birth.births(set(detections), T0, taken)
    } == pytest.approx(expected)


@pytest.mark.parametrize("kind", [msab.LMBTracker, msab.GLMBTracker])
def test_a_close_pair_is_two_births_though_the_best_tuple_mixes_them(kind):
    sensors = positions(8, prob_detect=0.95)
    truth = [{0: np.array([500, 0, 500, 0]), 1: np.array([501, 0, 500.5, 0])}]
    for seed in range(5):
        ((time, detections),) = observe(sensors, truth, seed)
        tracks = labelled(initiator(sensors), kind).update_tracker(time, detections)[1]
        assert len(tracks) == 2 and all(np.abs(xy(track) - 500).max() < 3 for track in tracks)
