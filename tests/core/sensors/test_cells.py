"""Cells and outliers, against the likelihoods that they stand for."""

import pickle

import numpy as np
import pytest
from scipy.special import factorial
from scipy.stats import multivariate_normal, poisson

import stonesoup_msab as msab
from helpers import T0, at, initiator, labelled, position, seen, xy
from stonesoup_msab.core.extent.cells import Cell, Ground, with_cells
from stonesoup_msab.core.sensors.innovations import Innovations
from stonesoup_msab.core.sensors.outliers import WILD, WILD_SHARES, Outliers
from stonesoup_msab.models.sensor_set import SensorSet

MEAN, COVAR = np.array([1.0, -2.0]), np.array([[9.0, 2.0], [2.0, 4.0]])


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_cell_has_the_joint_likelihood_of_its_detections(count):
    sensor, extent = (
        position("s", 1.5, clutter=1e-4, target_length=20),
        np.array([[30, 5], [5, 3.0]]),
    )
    places = np.random.default_rng(count).normal(0, 4, (count, 2))
    scan = SensorSet([sensor]).prepare({seen(sensor, place) for place in places}, T0)
    merged, _ = with_cells(scan, Ground.of(scan), [Cell(np.arange(count), extent, 2.5)])
    (ours,) = Innovations.of(merged, MEAN[None], COVAR[None], np.arange(1)).log_ratio

    joint = np.kron(np.ones((count, count)), COVAR) + np.kron(
        np.eye(count), extent + 2.25 * np.eye(2)
    )
    expected = multivariate_normal(np.tile(MEAN, count), joint).logpdf(places.ravel())
    expected += np.log(factorial(count) * poisson.pmf(count - 1, 2.5) / 1e-4**count)
    assert ours == pytest.approx(expected)


@pytest.mark.parametrize("place", [(2, -1), (25, -2), (-6, 30)])
def test_outliers_give_the_moments_of_the_mixture_of_kalman_updates(place):
    sensor, share = position("s", 1.5, clutter=1e-4), 0.05
    scan = SensorSet([sensor]).prepare({seen(sensor, place)}, T0)
    plain = Innovations.of(scan, MEAN[None], COVAR[None], np.arange(1))
    outliers = Outliers.of(plain, np.array([share]), scan.size)
    gain = COVAR @ plain.jacobian[0].T @ plain.inverse
    mean, covar = outliers.corrected(gain, *plain.update(MEAN[None], COVAR[None]))

    scales = [(1, 1), *((wild, 1) for wild in WILD), *((1, wild) for wild in WILD)]
    prior = np.array([1 - share, *share * WILD_SHARES, *share * WILD_SHARES]) / (1 + share)
    spreads = [COVAR + np.diag(1.5 * np.array(scale)) ** 2 for scale in scales]
    weights = prior * [multivariate_normal(MEAN, spread).pdf(place) for spread in spreads]
    gains = [COVAR @ np.linalg.inv(spread) for spread in spreads]
    means = np.array([MEAN + each @ (place - MEAN) for each in gains])
    within = np.average([COVAR - each @ COVAR for each in gains], 0, weights)
    assert outliers.log_ratio[0] == pytest.approx(np.log(weights.sum() / 1e-4))
    assert mean[0] == pytest.approx(np.average(means, 0, weights))
    assert covar[0] == pytest.approx(within + np.cov(means.T, aweights=weights, ddof=0))


@pytest.mark.parametrize("particles", [None, 300])
def test_a_large_track_holds_all_its_detections_and_survives_saving(particles):
    rng, sensor = np.random.default_rng(0), position("s", target_length=40)
    tracker = labelled(initiator([sensor], particles))
    for step in range(12):
        hull = rng.uniform([-20, -4], [20, 4], (5, 2)) + [500 + 2 * step, 500]
        scan = {seen(sensor, place, at(step), sensor="s") for place in hull}
        copy = msab.load_tracker(pickle.dumps(tracker))
        (track,), (twin,) = (each.update_tracker(at(step), scan)[1] for each in (tracker, copy))
        assert np.array_equal(xy(track), xy(twin))
    assert {*track.hypothesis.measurement.detections} == scan
    assert xy(track) == pytest.approx([522, 500], abs=6)


def test_as_published_takes_every_target_for_a_point():
    sensors = [position(name, target_length=40) for name in "ab"]
    tracker = labelled(initiator(sensors, as_published=True))
    for step in range(4):
        scan = {seen(sensor, [x, 500], at(step)) for sensor in sensors for x in (500, 520)}
        tracks = tracker.update_tracker(at(step), scan)[1]
    assert sorted(round(xy(track)[0]) for track in tracks) == [500, 520]
