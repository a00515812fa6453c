"""The batch smoother against Stone Soup's, and the fitted figures against known answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.smoother.kalman import KalmanSmoother
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater

from helpers import at, motion
from stonesoup_msab.core.learning.fitting import FreeParameters, fit
from stonesoup_msab.core.learning.patches import find_patches, in_patches
from stonesoup_msab.core.learning.problem import Knots, Parameters, Plots, Problem
from stonesoup_msab.core.sensors.kernels import LinearKernel
from stonesoup_msab.core.sensors.recipes import GEOMETRY_SIZE

OFFSETS = [0, 1, -1]  # Of x, y and the clock. A sensor of positions has no site to shift.


def simulated(seed, sigmas, noise, tracks=6, steps=40, offsets=0.0):
    """Sensors that all see every target once a second. Offsets are (x, y, clock)."""
    rng, count = np.random.default_rng(seed), len(sigmas)
    root = np.linalg.cholesky(noise * np.array([[1 / 3, 1 / 2], [1 / 2, 1]]))
    states = [rng.normal(0, [1000, 10], (tracks, 2, 2))]
    for _ in range(steps - 1):
        states.append(states[-1] @ [[1, 0], [1, 1]] + rng.normal(size=(tracks, 2, 2)) @ root.T)
    step, track, sensor = (grid.ravel() for grid in np.indices((steps, tracks, count)))
    truth = np.array(states)[step, track]
    offsets = (offsets + np.zeros((count, 3)))[sensor]
    values = truth[..., 0] + rng.normal(0, np.array(sigmas)[sensor]) + offsets[:, :2]
    geometry = np.zeros((len(step), GEOMETRY_SIZE))
    plots = Plots(
        step + offsets[:, 2],
        sensor,
        values,
        values * np.nan,
        geometry,
        values,
        np.ones(values.shape),
    )
    parameters = Parameters(
        [LinearKernel((0, 2), 4)] * count,
        np.array(sigmas, float),
        np.zeros((count, 7)),
        noise,
        10,
        1,
    )
    return plots, Knots.of(plots, track, truth.reshape(-1, 4) + 3, parameters), parameters


def freeing(parameters, sigmas=False, offsets=False, noise=False):
    free = np.zeros(parameters.offsets.shape, bool)
    free[:, OFFSETS] = offsets
    return FreeParameters(np.full(parameters.sigmas.shape, sigmas), free, noise)


def test_the_states_are_those_of_stone_soups_smoother():
    plots, knots, parameters = simulated(0, [[2.0, 5.0]], 0.7, tracks=1, steps=15)
    model, track = LinearGaussian(4, (0, 2), np.diag([4.0, 25.0])), Track()
    # The fit's own prior: anywhere, and at a velocity of three times ``speed``.
    state = GaussianState(knots.states[0] * [1, 0, 1, 0], np.diag([1e4, 30] * 2) ** 2, at(0))
    for step, value in enumerate(plots.values):
        prediction = KalmanPredictor(motion(0.7)).predict(state, timestamp=at(step))
        detection = Detection(value, at(step), model)
        track.append(state := KalmanUpdater(model).update(SingleHypothesis(prediction, detection)))
    expected = [np.ravel(own.mean) for own in KalmanSmoother(motion(0.7)).smooth(track)]
    found = fit(plots, knots, parameters, freeing(parameters), 1).knots.states
    assert found == pytest.approx(np.array(expected, float), abs=1e-4)


@pytest.mark.parametrize("factor", [0.1, 10])
def test_noises_are_found_from_far_off_within_their_standard_errors(factor):
    scores = []
    for seed in range(8):
        plots, knots, true = simulated(seed, [[2.0, 5.0], [3.0, 3.0], [6.0, 1.5]], 0.7)
        start = replace(true, sigmas=factor * true.sigmas, process_noise=0.7 / factor)
        found = fit(plots, knots, start, freeing(true, sigmas=True, noise=True), 15)
        scores += [*((found.parameters.sigmas - true.sigmas) / found.sigma_errors).ravel()]
        assert found.kurtosis_ratio == pytest.approx(1, abs=0.2)
        assert abs(found.parameters.process_noise - 0.7) < 3 * found.process_noise_error < 0.7
    assert abs(np.mean(scores)) < 0.4 and 0.7 < np.std(scores) < 1.4


def test_offsets_blame_the_one_sensor_that_has_them_and_say_that_they_are_relative():
    offsets = np.array([[0, 0, 0], [40, 0, 0], [0, 0, 0], [0, -9, 0.3]])
    plots, knots, parameters = simulated(1, [[1.0, 1.0]] * 4, 0.01, offsets=offsets)
    found = fit(plots, knots, parameters, freeing(parameters, offsets=True), 4)
    values = found.parameters.offsets[:, OFFSETS]
    assert ((values != 0) == (offsets != 0)).all() and found.relative[:, OFFSETS].all()
    assert (np.abs(values - offsets) < 4 * found.offset_errors[:, OFFSETS]).all()
    assert found.offset_errors[1, 0] == pytest.approx(np.sqrt(4 / 3 / 240), rel=0.1)


def test_the_information_on_many_offsets_is_the_schur_complement():
    problem = Problem(*simulated(0, [[1, 2]] * 14, 0.1, tracks=2, steps=5))
    whole = np.hstack([problem.design.toarray(), problem.offsets.toarray()])
    count = problem.offsets.shape[1]
    # In a QR factor, the last block holds what the earlier columns leave of the last ones.
    left = np.linalg.qr(whole, "r")[-count:, -count:]
    assert problem.information_on(problem.offsets) == pytest.approx(left.T @ left, abs=1e-6)


def test_one_sensor_is_given_no_offset():
    plots, knots, parameters = simulated(2, [[1.0, 1.0]], 0.01, offsets=np.array([5, 5, 0]))
    found = fit(plots, knots, parameters, freeing(parameters, offsets=True), 2)
    assert not found.parameters.offsets.any() and np.isnan(found.offset_errors).all()


@pytest.mark.parametrize("seed", range(3))
def test_even_clutter_has_no_patch_and_a_dense_box_is_one(seed):
    rng = np.random.default_rng(seed)
    even, dense = rng.uniform(0, 1000, (3000, 2)), rng.uniform([200, 600], [230, 620], (150, 2))
    points, when = np.vstack([even, dense]), rng.random(3150)
    assert not len(find_patches(even, when[:3000], np.full(3000, 3e-3), 1.0))
    assert not len(find_patches(points, when / 2, np.full(3150, 3e-3), 1.0))  # It has left halfway.
    assert not len(find_patches(np.vstack([even, dense * 0]), when, np.full(3150, 3e-3), 1.0))
    (patch,) = find_patches(points, when, np.full(3150, 3e-3), 1.0)
    assert in_patches(dense, patch[None]).all() and 150 <= patch[4] < 165
    assert (patch[1] - patch[0]) * (patch[3] - patch[2]) < 3 * 30 * 20


@pytest.mark.parametrize("seed", range(6))
def test_clocks_are_found_where_every_path_is_straight(seed):
    """All clocks late together then has no curvature at all, not even a feigned one."""
    late = [[0, 0, 0], [0, 0, 0], [0, 0, 0.3]]
    plots, knots, parameters = simulated(seed, [[1.0, 1.0]] * 3, 1e-30, offsets=np.array(late))
    parameters = replace(parameters, process_noise=1e-6)
    found = fit(plots, knots, parameters, freeing(parameters, offsets=True), 8).parameters.offsets
    assert found[:, OFFSETS] == pytest.approx(np.array(late), abs=0.03)


def test_errors_that_persist_widen_the_offsets_standard_errors():
    """Against the scatter of the estimates over many runs."""
    found, stated = [], []
    for seed in range(30):
        plots, knots, parameters = simulated(seed, [[1e-3, 1e-3]] * 3, 1e-3, steps=60)
        white = np.random.default_rng(seed).normal(size=(90, 18, 2))
        errors = lfilter([0.6], [1, -0.8], white, axis=0)[30:].reshape(-1, 2)
        plots = replace(plots, values=plots.values + errors + [5, 0] * (plots.sensor == 2)[:, None])
        parameters = replace(parameters, sigmas=np.ones((3, 2)))
        free = freeing(parameters)
        free.offsets[2, 0] = True
        result = fit(plots, knots, parameters, free, 2)
        found.append(result.parameters.offsets[2, 0])
        stated.append(result.offset_errors[2, 0])
    assert np.mean(found) == pytest.approx(5, abs=0.15)
    assert np.mean(stated) == pytest.approx(np.std(found), rel=0.35)


@pytest.mark.parametrize("seed", range(3))
def test_errors_that_stay_with_a_few_targets_are_not_taken_for_a_clock(seed):
    plots, knots, parameters = simulated(seed, [[0.3, 0.3]] * 2, 1e-3, tracks=2, steps=100)
    rng, track = np.random.default_rng(seed), knots.track[knots.of_plot]
    own = rng.normal(0, 1, (2, 2, 2))[track, plots.sensor]
    plots, free = replace(plots, values=plots.values + own), freeing(parameters, True, True)
    parameters = replace(parameters, sigmas=np.ones((2, 2)))
    assert not fit(plots, knots, parameters, free, 5).parameters.offsets[:, -1].any()
