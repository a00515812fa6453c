"""Each detection is judged at its own time, by every component."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.models.transition.nonlinear import ConstantTurn
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.array import CovarianceMatrix
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater, KalmanUpdater, UnscentedKalmanUpdater

import stonesoup_msab as msab
from helpers import (
    T0,
    VARIANTS,
    at,
    exactly,
    fused_parts,
    initiator,
    labelled,
    motion,
    position,
    positions,
    prior,
    radar,
    ring,
    run,
    seen,
    stock,
    xy,
)
from stonesoup_msab.core.sensors.gating import Gate
from stonesoup_msab.core.sensors.innovations import Innovations
from stonesoup_msab.models.motion import Backwards
from stonesoup_msab.models.own_times import at_own_times
from stonesoup_msab.models.sensor_set import SensorSet

AGES = 0.9, 0.5, 0.1


@pytest.mark.parametrize("particles, tolerance", [(None, 1e-6), (4000, 0.1)])
@pytest.mark.parametrize("noise", [None, 3.0])
def test_a_tuple_from_three_times_has_the_stacked_gaussians_evidence(particles, tolerance, noise):
    sensors, state = positions(3), prior(speed=30)
    detections = [seen(s, [500 - 20 * age, 400], at(-age)) for s, age in zip(sensors, AGES)]
    birth = initiator(
        sensors, particles, prior_state=state, transition_model=noise and motion(noise)
    )
    best = birth.births(set(detections), T0)[0]
    matrix = np.vstack([np.kron(np.eye(2), [1, -age]) for age in AGES])
    spread = np.diag(np.repeat([1 + (noise or 0) * age**3 / 3 for age in AGES], 2))
    total = matrix @ state.covar @ matrix.T + spread
    error = np.concatenate([d.state_vector for d in detections]) - matrix @ state.mean
    exact = multivariate_normal.logpdf(error.ravel(), cov=total) + 3 * np.log(0.9 / 2e-6)
    assert best.log_evidence == pytest.approx(exact, abs=tolerance)
    mean = state.mean + state.covar @ matrix.T @ np.linalg.solve(total, error)
    assert np.allclose(best.state.mean, mean, atol=3 * tolerance) and 19 < mean[1] < 20


def test_the_papers_proposal_takes_detections_from_other_times():
    sensors = positions(3)
    detections = {seen(s, [500 - 3 * age, 400], at(-age)) for s, age in zip(sensors, AGES)}
    exact, sampled = (
        initiator(sensors, **how).births(detections, T0)[0].log_evidence
        for how in ({}, {"particles": 20_000, "proposal": "sensor"})
    )
    assert sampled == pytest.approx(exact, abs=0.15)


def plain(birth):
    return stock(birth)


def fused(birth):
    return stock(birth, **fused_parts(birth.sensors))


@pytest.mark.parametrize(
    "make, particles",
    [
        *((lambda b, kind=kind: labelled(b, kind), n) for kind, n in VARIANTS),
        (plain, None),
        (fused, None),
    ],
)
def test_a_set_may_hold_a_detection_that_is_older_than_its_scan(make, particles):
    sensors = positions(3, prob_detect=0.6)
    feed = [(at(k), {seen(s, [100 + 5 * k, 500], at(k)) for s in sensors[:2]}) for k in range(7)]
    feed[6][1].add(seen(sensors[2], [127.75, 500], at(5.55)))
    tracker = make(initiator(sensors, particles, prior_state=prior(speed=20)))
    run(tracker, feed)
    (track,) = tracker.tracks
    now = track.mean[0] + (at(6) - track.timestamp).total_seconds() * track.mean[1]
    assert [now, track.mean[1]] == pytest.approx([130, 5], abs=0.2 if particles else 0.02)


@pytest.mark.parametrize(
    "sensors, updater",
    [
        (positions(3), KalmanUpdater(None)),
        (ring(3, radar), ExtendedKalmanUpdater(None)),
        (ring(3, radar), UnscentedKalmanUpdater(None)),
    ],
)
def test_the_updater_gives_what_filtering_in_order_of_time_does(sensors, updater):
    model, rng = motion(1e-4), np.random.default_rng(0)
    track = Track([GaussianState([400, 20, 500, -9], np.diag([4.0, 1, 4, 1]), T0)])
    detections = [
        exactly(s, *rng.normal([400 + 20 * (1 - age), 500 - 9 * (1 - age)]), at(1 - age))
        for s, age in zip(sensors, AGES)
    ]
    predictor, state = KalmanPredictor(model), track.state
    for detection in detections:
        state = updater.update(
            SingleHypothesis(predictor.predict(state, detection.timestamp), detection)
        )
    exact = predictor.predict(state, at(1))
    parts = fused_parts(sensors, predictor, updater)
    found = parts["updater"].update(
        parts["data_associator"].associate({track}, set(detections), at(1))[track]
    )
    ours = labelled(initiator(sensors), transition_model=model, initial_tracks=[track])
    (ours,) = ours.update_tracker(at(1), set(detections))[1]
    assert found.timestamp == at(1) and len(found.hypothesis.measurement.detections) == 3
    assert np.allclose(found.mean, exact.mean, atol=5e-3) and np.allclose(
        found.covar, exact.covar, atol=5e-3
    )
    assert np.allclose(ours.mean, exact.mean, atol=0.05)


def test_a_turn_is_run_back_as_the_model_itself_runs_it():
    model, ages = ConstantTurn(np.array([0.1, 0.1]), 1e-4), np.linspace(0, 2, 9)
    state = np.array([10, 200.0, -5, 30, 0.1])
    moved = Backwards(model, ages).linearise(np.tile(state, (9, 1)), ages)[0]
    exact = [model.function(State(state), time_interval=at(-age) - T0).ravel() for age in ages]
    assert moved == pytest.approx(np.array(exact, float), abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_gate_holds_a_fast_target_at_every_time_in_the_scan(seed):
    rng, sensors = np.random.default_rng(seed), [radar("a", [1000, 500]), position("b")]
    detections = {
        exactly(s, *rng.uniform(300, 700, 2), at(-rng.uniform(0, 1)))
        for s in sensors
        for _ in range(200)
    }
    scan = at_own_times(SensorSet(sensors).prepare(detections, T0), motion())
    mean, covar = rng.normal([500, 0, 500, 0], 80, (50, 4)), np.tile(4 * np.eye(4), (50, 1, 1))
    row, detection = (grid.ravel() for grid in np.indices((50, len(scan))))
    gate, distance = Gate(scan), Innovations.of(scan, mean[row], covar[row], detection).distance
    inside = distance <= gate._limits[:, -1][scan.pose[detection]]
    assert inside.sum() > 30
    found, exact = set(zip(*gate.pairs(mean, covar))), set(zip(row[inside], detection[inside]))
    # A radar's gate is wider by how far the path of its measurements curves; a position's is not.
    assert exact <= found and len(found) < 1.5 * len(exact)
    assert all(scan.sensor[spare] == 0 for _, spare in found - exact)


def test_times_that_cannot_be_used_or_look_wrong_are_named():
    sensors = positions(2)
    old = {seen(sensor, [500, 500], at(-0.5)) for sensor in sensors}
    fixed = LinearGaussianTimeInvariantTransitionModel(
        np.kron(np.eye(2), [[1, 1], [0, 1]]), covariance_matrix=CovarianceMatrix(np.eye(4))
    )
    with pytest.warns(UserWarning, match="Give a transition_model"):
        assert labelled(initiator(sensors), transition_model=fixed).update_tracker(T0, old)[1]
    level = [msab.SensorModel("a", 0.9, 1e-9, LinearGaussian(2, (0, 1), np.eye(2)))]
    with pytest.warns(UserWarning, match="Give a transition_model"):
        initiator(level, prior_state=GaussianState([0, 0], np.eye(2))).births(
            {seen(level[0], [0, 0], at(-1))}, T0
        )
    tracker = labelled(initiator(sensors))
    tracker.update_tracker(at(98), set())
    with pytest.warns(UserWarning, match="stamped far from the time of their scan"):
        tracker.update_tracker(at(99), old)


@pytest.mark.parametrize("kind", [msab.LMBTracker, msab.GLMBTracker])
@pytest.mark.parametrize("modes", [1, 2])
def test_precise_detections_from_other_times_give_the_kalman_filters_state(kind, modes):
    """The process noise over these ages is many times the sensors' own."""
    sensors, model, rng = positions(3, sigma=0.1), motion(3.0), np.random.default_rng(0)
    track = Track([GaussianState([400, 20, 500, -9], np.diag([4.0, 1, 4, 1]), T0)])
    predictor, state, detections = KalmanPredictor(model), track.state, set()
    for sensor, time in zip(sensors, (at(0.3), at(1.1), at(1.6))):
        state = predictor.predict(state, time)
        detections.add(detection := exactly(sensor, *rng.normal(xy(state), 0.3), time))
        state = KalmanUpdater(None).update(SingleHypothesis(state, detection))
    exact = predictor.predict(state, at(2))
    if modes > 1:
        model = msab.SwitchingTransitionModel([model, motion(30.0)], [[0, 1e-9], [1, 0]])
    tracker = labelled(
        initiator(sensors[::-1]), kind, transition_model=model, initial_tracks=[track]
    )
    (ours,) = tracker.update_tracker(at(2), detections)[1]
    assert np.allclose(ours.mean, exact.mean, atol=1e-4)
    assert np.allclose(ours.covar, exact.covar, atol=1e-4)
