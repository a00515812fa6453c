import numpy as np
import pytest
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from helpers import T0, exactly, radar
from stonesoup_msab.core.sensors.innovations import Innovations
from stonesoup_msab.models.sensor_set import SensorSet


def test_modes_that_share_a_linearisation_have_the_distances_of_their_own_filters():
    sensor = radar("a", [0, 0])
    detections = {exactly(sensor, 700, 500), exactly(sensor, -300, 800)}
    scan = SensorSet([sensor]).prepare(detections, T0)
    whole = scan.located[0] + [3, -4]
    shift = np.array(
        [[2.0, 1], [-1, 3], [-4, 0], [0, -2]]
    )  # Both pairs' first mode, then the next.
    covar = np.array([4.0, 4, 25, 25])[:, None, None] * np.eye(2)
    shared = Innovations.of(scan, whole, 16 * np.array([np.eye(2)] * 2), np.arange(2))
    parts = shared.of_parts(shift, covar, np.tile(scan.log_peak, 2))
    for row, (x, y) in enumerate(np.tile(whole, (2, 1)) + shift):
        state = GaussianState([x, 0, y, 0], covar[row, 0, 0] * np.eye(4))
        expected = ExtendedKalmanUpdater(sensor.measurement_model).predict_measurement(state)
        error = np.asarray(scan.detections[row % 2].state_vector - expected.mean, float).ravel()
        distance = error @ np.linalg.solve(expected.covar, error)
        assert parts.distance[row] == pytest.approx(distance, rel=0.02)
