"""Priors and posteriors that are not one Gaussian, against quadrature."""

import io
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm
from stonesoup.base import Property
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.serialise import YAML
from stonesoup.types.array import StateVectors
from stonesoup.types.mixture import GaussianMixture
from stonesoup.types.state import ParticleState, WeightedGaussianState

import stonesoup_msab as msab
from helpers import (
    T0,
    VARIANTS,
    at,
    exactly,
    initiator,
    labelled,
    motion,
    position,
    positions,
    prior,
    run,
    seen,
    stock,
)

BOTH = pytest.mark.parametrize("particles", [None, 2000])


class Range(NonLinearGaussianMeasurement):
    site: tuple = Property()
    ndim_meas = 1

    def function(self, state, noise=False, **kwargs):
        x = np.asarray(state.state_vector, float)
        return np.hypot(x[0] - self.site[0], x[2] - self.site[1])[None]


class Folded(NonLinearGaussianMeasurement):
    """It measures x, and y without its sign."""

    ndim_meas = 2

    def function(self, state, noise=False, **kwargs):
        x = np.asarray(state.state_vector, float)
        return np.array([x[0], np.abs(x[2])])


def rangers(*sites, clutter=1e-3):
    models = [Range(4, (0, 2), np.array([[9.0]]), site=tuple(site)) for site in sites]
    return [msab.SensorModel(f"r{n}", 0.9, clutter, model) for n, model in enumerate(models)]


def mixture(weights, means, sigmas):
    return GaussianMixture(
        [
            WeightedGaussianState(mean, np.diag(sigma) ** 2.0, weight=weight)
            for weight, mean, sigma in zip(weights, np.array(means, float), sigmas)
        ]
    )


HARBOURS = mixture([3, 1], [[100, 4, 500, 0], [900, -4, 500, 0]], [[40, 1, 40, 1]] * 2)


def patch(centre, half=40.0, step=0.25):
    axis = np.arange(-half, half, step) + step / 2
    return *(part.ravel() for part in np.meshgrid(centre[0] + axis, centre[1] + axis)), step**2


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from([None, 4000]))
def test_two_ranges_under_a_mixture_have_the_evidence_existence_and_shares_of_quadrature(
    seed, particles
):
    rng = np.random.default_rng(seed)
    half, along, across = rng.uniform(200, 400), rng.uniform(-150, 150), rng.uniform(150, 400)
    turn, centre = np.exp(1j * rng.uniform(0, 7)), complex(*rng.uniform(-1e4, 1e4, 2))
    local = np.array([-half, half, along + 1j * across, along - 1j * across])
    *sites, place, mirror = np.c_[(local * turn + centre).real, (local * turn + centre).imag]
    means = np.array([place, mirror, place])[: rng.integers(1, 4)] + rng.normal(0, 80, 2)
    weights, sigmas = rng.uniform(0.2, 1, len(means)), rng.uniform(80, 400, (len(means), 2))
    state = mixture(
        weights, [[x, rng.normal(), y, 0] for x, y in means], [[x, 2, y, 2] for x, y in sigmas]
    )
    sensors, masses = rangers(*sites), []
    for crossing in place, mirror:
        x, y, cell = patch(crossing)
        density = sum(
            weight * norm.pdf(x, mean[0], sigma[0]) * norm.pdf(y, mean[1], sigma[1])
            for weight, mean, sigma in zip(weights / weights.sum(), means, sigmas)
        )
        for site in sites:
            error = np.hypot(x - site[0], y - site[1]) - np.linalg.norm(place - site)
            density = density * 0.9 / 1e-3 * norm.pdf(error, 0, 3)
        masses.append(density.sum() * cell)
    birth = initiator(sensors, particles, prior_state=state, min_detections=2, birth_rate=0.5)
    (found,) = birth.births({exactly(sensor, *place) for sensor in sensors}, T0)
    assert found.log_evidence == pytest.approx(np.log(sum(masses)), abs=0.05)
    assert found.existence_probability == pytest.approx(1 / (1 + 2 / sum(masses)), abs=0.02)
    towards = (np.ravel(found.state.mean)[::2] - mirror) @ (place - mirror) / (2 * across) ** 2
    assert towards == pytest.approx(masses[0] / sum(masses), abs=0.02)


def test_a_mixture_is_exact_for_linear_sensors_and_gives_the_velocity_of_its_place():
    sensors = positions(2, sigma=30.0, clutter=1e-6)
    for east in 130, 470, 880:
        scan = {exactly(sensor, east, 500) for sensor in sensors}
        birth = initiator(sensors, prior_state=HARBOURS, min_existence=1e-100, min_detections=2)
        (found,) = birth.births(scan, T0)
        covar = np.kron(np.ones((2, 2)), 1600 * np.eye(2)) + 900 * np.eye(4)
        each = np.log([0.75, 0.25]) + [
            multivariate_normal.logpdf([east, 500] * 2, [x, 500] * 2, covar) for x in (100, 900)
        ]
        assert found.log_evidence == pytest.approx(logsumexp(each) + 2 * np.log(0.9 / 1e-6))
        speed = np.exp(each - logsumexp(each)) @ [4, -4]
        assert found.state.mean[1, 0] == pytest.approx(speed, abs=1e-3)  # Less any faint mode.
        assert (found.existence_probability > 0.9) == (east != 470)


@BOTH
@pytest.mark.parametrize(
    "sea",
    [msab.PositionGrid([[0], [1]], [0, 500, 1000], [0, 1000]), lambda states: states[0] >= 500],
)
def test_a_coast_cuts_the_evidence_and_moves_the_state_out_to_sea(particles, sea):
    sensors = positions(1, sigma=10.0)
    scan = {exactly(sensors[0], 495, 500)}
    (whole,) = initiator(sensors).births(scan, T0)
    (found,) = initiator(sensors, particles, birth_map=sea).births(scan, T0)
    assert found.log_evidence - whole.log_evidence == pytest.approx(norm.logsf(0.5), abs=0.06)
    assert found.state.mean[0, 0] == pytest.approx(495 + 10 * norm.pdf(0.5) / norm.sf(0.5), abs=0.5)
    inland = {exactly(sensors[0], 400, 500)}
    assert not initiator(sensors, particles, birth_map=sea).births(inland, T0)


@pytest.mark.parametrize(("kind", "particles"), VARIANTS)
@pytest.mark.parametrize("side", [1, -1])
def test_a_track_covers_both_crossings_until_a_third_sensor_decides(kind, particles, side):
    sensors = rangers((-300, 0), (300, 0), (0, 900), clutter=1e-4)
    tracker = labelled(initiator(sensors, particles, prior_state=prior(centre=0)), kind)
    for k in range(8):
        looking = sensors[: 2 + (k >= 5)]
        scan = {exactly(sensor, 50 + k, side * 300, at(k)) for sensor in looking}
        idle = [sensor.name for sensor in sensors[len(looking) :]]
        tracks = tracker.update_tracker(at(k), msab.Scan(scan, idle=idle))[1]
        if k >= 2:
            (track,) = tracks
            sigma = np.sqrt(track.covar[2, 2])
            assert abs(track.mean[2, 0] - side * 300) < 3 * sigma
            assert sigma > 200 if k < 5 else sigma < 10 or k == 5


@BOTH
def test_one_detection_that_fits_two_places_keeps_both(particles):
    sensors = [msab.SensorModel("folded", 0.9, 1e-8, Folded(4, (0, 2), np.eye(2)))]
    birth = initiator(sensors, particles, prior_state=prior(centre=0))
    (found,) = birth.births({seen(sensors[0], [100, 300])}, T0)
    exact = np.log(2 * 0.9 / 1e-8) + norm.logpdf([100, 300], 0, 500).sum()
    assert found.log_evidence == pytest.approx(exact, abs=0.15)
    assert np.sqrt(found.state.covar[2, 2]) == pytest.approx(300, rel=0.05)


@pytest.mark.parametrize("wild", [2, 5, 12])
def test_particles_take_an_outlier_as_gaussians_do(wild):
    sensors = [position("a", outlier_share=0.05, adapt=False)]
    scans = [(at(k), {exactly(sensors[0], 500, 500 + wild * (k == 9), at(k))}) for k in range(10)]
    (gaussian,), (sampled,) = (
        run(labelled(initiator(sensors, count), transition_model=motion()), scans)[-1].values()
        for count in (None, 10_000)
    )
    assert sampled == pytest.approx(gaussian, abs=0.25)


@pytest.mark.parametrize("make", [labelled, stock])
def test_a_mixture_and_a_map_serve_trackers_through_yaml_and_pickle(make):
    sensors = positions(3)
    west = msab.PositionGrid([[1], [0]], [0, 500, 1000], [0, 1000])
    birth = initiator(sensors, prior_state=HARBOURS, birth_map=west)
    YAML().dump(birth, text := io.StringIO())
    birth = pickle.loads(pickle.dumps(YAML().load(text.getvalue())))
    scans = [
        (at(k), {exactly(s, x + 4 * k, 500, at(k)) for s in birth.sensors for x in (100, 450, 900)})
        for k in range(4)
    ]
    (place,) = run(make(birth), scans)[-1].values()
    assert place == pytest.approx([112, 500], abs=1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            {"prior_state": ParticleState(StateVectors(np.eye(4)), log_weight=np.zeros(4))},
            "ParticleState",
        ),
        ({"prior_state": GaussianMixture()}, "positive weights"),
        ({"prior_state": mixture([1], [[0] * 4], [[1, 0, 1, 1]])}, "positive definite"),
        ({"birth_map": "sea"}, "PositionGrid or a function"),
        ({"birth_map": lambda states: -states[0]}, "not below 0"),
        ({"birth_map": lambda states: states}, "one in each column"),
    ],
)
def test_a_prior_or_a_map_that_cannot_be_used_is_refused(given, message):
    sensors = positions(1)
    with pytest.raises(ValueError, match=message):
        initiator(sensors, **given).births({exactly(sensors[0], 500, 500)}, T0)


def test_a_mixture_is_refused_where_only_its_moments_would_be_used():
    with pytest.raises(ValueError, match="not a GaussianMixture"):
        msab.GridInitiator(HARBOURS, [[0, 1]], [0], [2])
    with pytest.raises(ValueError, match="not a GaussianMixture"):
        msab.UniformPrior([[0, 1]], [0], HARBOURS)


@pytest.mark.parametrize("kind", [msab.LMBTracker, msab.GLMBTracker])
def test_the_mean_between_two_crossings_is_not_taken_for_the_sensors_error(kind):
    sensors = rangers((-300, 0), (300, 0), clutter=1e-4)
    tracker = labelled(initiator(sensors, prior_state=prior(centre=0)), kind)
    tracker.detector = [
        (at(k), {exactly(sensor, 50 + k, 300 + k, at(k)) for sensor in sensors}) for k in range(12)
    ]
    for record in tracker.records():
        (track,) = tracker.tracks
        assert abs(track.mean[2, 0]) < 10 and np.abs(record.residuals.residual).max() < 1
