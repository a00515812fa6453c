"""Faults that users of trackers report, each with its right answer."""

import numpy as np
import pytest
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.types.array import CovarianceMatrix

import stonesoup_msab as msab
from helpers import (
    T0,
    VARIANTS,
    at,
    bearing,
    flights,
    fused_parts,
    initiator,
    labelled,
    motion,
    observe,
    position,
    positions,
    prior,
    run,
    same,
    seen,
    stock,
    xy,
)
from stonesoup_msab.core.sensors import gating

variants = pytest.mark.parametrize("kind, particles", VARIANTS)


def existence(tracker):
    return tracker._state.targets.tracks.existence


@variants
@pytest.mark.parametrize("apart", [0, 0.001])
def test_two_sensors_in_separate_sets_give_one_track_and_survival_counts_once(
    kind, particles, apart
):
    sensors = positions(2, prob_detect=0.5)
    sets = [
        (T0, {seen(sensors[0], [0, 0])}),
        (at(apart), {seen(sensors[1], [0.1, 0], at(apart))}),
        (at(1), set()),
        (at(1 + apart), set()),
    ]
    tracker = labelled(
        initiator(sensors, particles, prior_state=prior(10, 0)), kind, prob_survival=0.9
    )
    run(tracker, msab.ScanFeeder(sets) if apart else sets)
    (track,) = tracker.tracks
    alive = 0.9 * track.metadatas[0]["existence_probability"]
    assert len(track) == 2
    assert track.metadata["existence_probability"] == pytest.approx(
        alive / 4 / (1 - alive + alive / 4)
    )


@pytest.mark.parametrize("kind, particles", VARIANTS)
@pytest.mark.parametrize(
    "settings, expected",
    [
        ({}, 1 / 11),
        ({"always_scans": False}, 0.5),
        ({"field_of_view": msab.FieldOfView([[0, 0], [1, 0], [1, 1]])}, 0.5),
    ],
)
def test_a_miss_counts_only_if_the_sensor_looked_there(kind, particles, settings, expected):
    grid = msab.GridInitiator(prior(1), [[499, 501]], [0], [1], 0.5, particles)
    tracker = labelled(grid, kind, sensors=[position("a", **settings)], prob_survival=1)
    tracker.update_tracker(T0, set())
    assert existence(tracker) == pytest.approx([expected])


@pytest.mark.parametrize("particles", [None, 500])
def test_bearings_cross_in_front_of_their_sensors_and_never_behind(particles):
    sensors = [bearing("a", [0, 0], 0.01), bearing("b", [100, 0], 0.01)]
    birth = initiator(sensors, particles, prior_state=prior(100, 0))

    def births(*degrees):
        return birth.births(
            {seen(s, [np.radians(angle)]) for s, angle in zip(sensors, degrees)}, T0
        )

    assert xy(births(45, 135)[0].state) == pytest.approx([50, 50], abs=0.5)
    assert all(xy(found.state)[1] > 0 and len(found.detections) == 1 for found in births(135, 45))


@variants
@pytest.mark.parametrize("margin", [gating.MARGIN, 1e9])
def test_a_track_takes_the_near_detection_and_leaves_the_far_one(
    kind, particles, margin, monkeypatch
):
    monkeypatch.setattr(gating, "MARGIN", margin)
    sensor = position("a", clutter=1e-12)
    tracker = labelled(initiator([sensor], particles), kind)
    (first,) = tracker.update_tracker(T0, {seen(sensor, [0, 0])})[1]
    far, near = (seen(sensor, [x, 0], at(1)) for x in (1000, 0.1))
    (second,) = tracker.update_tracker(at(1), {far, near})[1] - {first}
    assert first.hypothesis.measurement.detections == (near,)
    assert second.hypothesis.measurement.detections == (far,)


RANK_ONE = LinearGaussianTimeInvariantTransitionModel(
    np.eye(4), covariance_matrix=CovarianceMatrix(np.outer([0.5, 1, 0, 0], [0.5, 1, 0, 0]))
)


@variants
@pytest.mark.parametrize(
    "noise, model, chance, clutter",
    [
        (np.eye(2), motion(), 1.0, 1e-300),
        (np.eye(2), RANK_ONE, 0.9, 1e-6),
        (np.eye(2), motion(0), 0.9, 1e-6),
        (np.diag([1e-8, 1e4]), motion(), 0.9, 1e-6),
    ],
)
def test_extreme_settings_give_finite_results(kind, particles, noise, model, chance, clutter):
    sensors = [
        msab.SensorModel(name, chance, clutter, LinearGaussian(4, (0, 2), noise)) for name in "ab"
    ]
    tracker = labelled(initiator(sensors, particles), kind, transition_model=model, prob_survival=1)
    for time, xs in ((0, [500]), (1, [500]), (1, []), (2, [500, 1500]), (3, []), (4, [500])):
        tracks = tracker.update_tracker(
            at(time), {seen(s, [x, 500], at(time)) for s in sensors for x in xs}
        )[1]
        assert np.isfinite(existence(tracker)).all()
        assert all(np.isfinite(t.mean).all() and (np.diag(t.covar) >= 0).all() for t in tracks)
    assert any(abs(xy(track)[0] - 500) < 2 for track in tracks)


@variants
def test_a_refused_scan_leaves_the_tracker_as_it_was(kind, particles):
    sensors = positions(3)
    scans = observe(sensors, flights(2, 5))
    del scans[1]
    clean, upset = (labelled(initiator(sensors, particles), kind) for _ in "ab")
    run(upset, scans[:2])
    with pytest.raises(ValueError, match="in order of time"):
        upset.update_tracker(at(1), set())
    with pytest.raises(ValueError, match="not finite"):
        upset.update_tracker(at(9), {seen(sensors[0], [np.nan, 0])})
    upset.initiator.feature_likelihood = lambda _: np.nan
    with pytest.raises(ValueError, match="feature_likelihood"):
        upset.update_tracker(at(9), {seen(sensor, [1, 1]) for sensor in sensors})
    upset.initiator.feature_likelihood = None
    assert same(run(upset, scans[2:]), run(clean, scans)[2:])


@variants
@pytest.mark.parametrize("published", [False, True])
def test_ten_empty_scans_give_no_track(kind, particles, published):
    birth = initiator(positions(2), particles, as_published=published)
    assert run(labelled(birth, kind), [(at(k), set()) for k in range(10)]) == [{}] * 10


@pytest.mark.parametrize("make", [labelled, stock])
def test_clutter_given_as_a_count_gives_no_track_and_says_why(make):
    sensors = positions(4, clutter=15)
    with pytest.warns(
        UserWarning, match="'s0': clutter_spatial_density.*It is the false detections"
    ):
        assert not any(run(make(initiator(sensors)), observe(sensors, flights(2, 3))))


@pytest.mark.parametrize(
    "particles, predictor, remedy",
    [
        (100, KalmanPredictor, "GaussianGibbsInitiator"),
        (None, ParticlePredictor, "MonteCarloGibbsInitiator"),
    ],
)
def test_the_wrong_kind_of_predictor_names_the_remedy(particles, predictor, remedy):
    sensors = positions(3)
    tracker = stock(initiator(sensors, particles), **fused_parts(sensors))
    tracker.data_associator.hypothesiser.predictor = predictor(motion())
    with pytest.raises(TypeError, match=remedy):
        run(tracker, observe(sensors, flights(1, 2)))
