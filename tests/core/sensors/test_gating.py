import numpy as np
import pytest
from scipy.stats import multivariate_normal

from helpers import T0, flights, initiator, labelled, observe, position, radar, ring, run, seen
from stonesoup_msab.core.numerics.arrays import wrap
from stonesoup_msab.core.sensors import gating
from stonesoup_msab.core.sensors.innovations import Innovations
from stonesoup_msab.models.sensor_set import SensorSet


@pytest.mark.parametrize("seed", range(4))
def test_the_gate_is_exactly_the_pairs_within_its_ellipse(seed):
    """Long thin covariances, about a radar's ±π, with sensors of three kinds."""
    rng = np.random.default_rng(seed)
    sensors = [radar("a", [1000, 500]), position("b", 3.0), *ring(1)]
    truth = [{n: np.array([rng.uniform(0, 900), 0, rng.normal(500, 30), 0]) for n in range(40)}]
    scan = SensorSet(sensors).prepare(observe(sensors, truth, seed)[0][1], T0)
    mean = rng.normal([450, 500], [250, 20], (60, 2))
    roots = rng.normal(size=(60, 2, 2)) * [60, 0.05]
    covar = roots @ roots.swapaxes(1, 2)
    row, detection = (grid.ravel() for grid in np.indices((60, len(scan))))
    mean_of, covar_of, view = mean[row], covar[row], scan.pose[detection]
    predicted, jacobian = scan.predict(mean_of, view)
    error = wrap(scan.values[detection] - predicted, scan.poses.angles[view])
    # Over a spread s at a distance r, a bearing is out by s²/2r², and a range by s²/2r.
    spread = np.trace(covar_of, axis1=1, axis2=2)
    away = np.linalg.norm(mean_of - scan.poses.geometry[view, :2], axis=1)
    bent = np.c_[(spread / 2 / away**2).clip(0, np.pi), (spread / 2 / away).clip(0, spread**0.5)]
    bent *= np.array([[1, 1], [0, 0], [1, 0]])[scan.sensor[detection]]
    total = jacobian @ covar_of @ jacobian.swapaxes(1, 2) + scan.noise[detection]
    total += bent[:, :, None] ** 2 * np.eye(2)
    distance = np.einsum("ki,kij,kj->k", error, np.linalg.inv(total), error)
    # A pair is kept while, with no doubt of the state, its odds against a miss are above e⁻⁷.
    odds = [
        own.prob_detect
        / (1 - own.prob_detect)
        / own.clutter_spatial_density
        * multivariate_normal(cov=own.measurement_model.noise_covar).pdf(0)
        for own in sensors
    ]
    inside = distance <= 2 * (np.log(odds) + 7)[scan.sensor[detection]]
    straight = Innovations.at(scan, mean_of, mean_of, covar_of, detection).distance
    assert (distance <= straight * (1 + 1e-6)).all()
    assert 0.02 < inside.mean() < 0.6
    assert sorted(zip(*gating.Gate(scan).pairs(mean, covar))) == sorted(
        zip(row[inside], detection[inside])
    )


@pytest.mark.parametrize("sensors", [ring(3, radar, sigmas=(0.05, 0.5), heading=0.3), ring(4)])
def test_tracks_are_the_same_with_gates_that_exclude_nothing(sensors, monkeypatch):
    scans = observe(sensors, flights(4, 6), clutter=1)
    gated = run(labelled(initiator(sensors)), scans)
    monkeypatch.setattr(gating, "MARGIN", 1e9)
    for a, b in zip(gated, run(labelled(initiator(sensors)), scans)):
        assert np.allclose(
            sorted(map(tuple, a.values())), sorted(map(tuple, b.values())), atol=0.05
        )
    assert len(gated[-1]) == 4


def test_a_pile_of_detections_gives_a_bounded_number_of_pairs():
    sensor = position("a")
    scan = SensorSet([sensor]).prepare({seen(sensor, [n * 1e-4, 0]) for n in range(900)}, T0)
    row, detection = gating.Gate(scan).pairs(np.zeros((900, 2)), np.tile(np.eye(2), (900, 1, 1)))
    assert len(row) == 900 * gating.MOST_IN_GATE
    assert detection.max() == gating.MOST_IN_GATE - 1
