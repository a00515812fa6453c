"""Our initiator in place of Stone Soup's, on multi-sensor set-ups like those in its examples."""

import pickle
from itertools import product

import numpy as np
import pytest
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment, NearestNeighbour
from stonesoup.dataassociator.probability import JPDA, JPDAwithLBP
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.gater.filtered import FilteredDetectionsGater
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator, SimpleMeasurementInitiator
from stonesoup.measures import Euclidean, Mahalanobis
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import OSPAMetric
from stonesoup.models.clutter import ClutterModel
from stonesoup.platform import FixedPlatform, MovingPlatform
from stonesoup.predictor.information import InformationKalmanPredictor
from stonesoup.predictor.kalman import KalmanPredictor, SqrtKalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import ESSResampler
from stonesoup.sensor.radar.radar import RadarBearing, RadarBearingRange
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.tracker.simple import MultiTargetMixtureTracker
from stonesoup.types.groundtruth import GroundTruthPath
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, InformationState, SqrtGaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.information import InformationKalmanUpdater
from stonesoup.updater.kalman import ExtendedKalmanUpdater, KalmanUpdater, SqrtKalmanUpdater
from stonesoup.updater.particle import ParticleUpdater

import stonesoup_msab as msab
from helpers import (
    T0,
    at,
    flights,
    fused_parts,
    ids,
    initiator,
    motion,
    nearest_neighbour,
    observe,
    positions,
    prior,
    run,
    seen,
    stock,
    straight,
    truth_paths,
    worst,
)

STARTS = [[30, 1, 40, -0.4], [20, 1.2, -45, 0.5]]


def simulated(mounts, seed, steps=30):
    """Each sensor's sets in turn, the sensors, and the truth. A mount is (class, state, noise)."""
    rng, platforms, sensors = np.random.default_rng(seed), [], []
    for number, (kind, state, noise) in enumerate(mounts):
        ranged = kind is RadarBearingRange
        clutter = ClutterModel(
            clutter_rate=1.0,
            distribution=rng.uniform,
            dist_params=((0, 150), (-100, 100)),
            seed=seed + number,
        )
        sensor = kind(
            position_mapping=(0, 2),
            noise_covar=np.diag(noise),
            ndim_state=4,
            clutter_model=clutter if ranged else None,
            seed=10 * seed + number,
        )
        more = {"transition_model": motion(0)} if any(state[1::2]) else {}
        platform = MovingPlatform if more else FixedPlatform
        platforms.append(
            platform(State(state, T0), position_mapping=(0, 2), sensors=[sensor], **more)
        )
        sensors.append(sensor)
    truth = truth_paths(straight(STARTS, steps))
    ordered = sorted(
        truth, key=lambda path: path.id
    )  # So that each gets the same noise in any run.
    feed = [
        (at(step), [GroundTruthPath([path[step]]) for path in ordered]) for step in range(steps)
    ]
    return list(PlatformDetectionSimulator(feed, platforms, False)), sensors, truth


def ospa(tracker, truth):
    """Stone Soup's mean OSPA of the tracks as they were reported: in all, and after five scans."""
    reported = {}
    for time, tracks in tracker:
        for track in tracks:
            reported.setdefault(track.id, {})[time] = track.state
    manager = MultiManager([OSPAMetric(p=1, c=40, measure=Euclidean((0, 2)))])
    tracks = {Track(list(states.values())) for states in reported.values()}
    manager.add_data({"tracks": tracks, "groundtruth_paths": truth})
    (series,) = manager.generate_metrics()["ospa_generator"].values()
    values = [step.value for step in series.value]
    return np.mean(values), np.mean(values[5:])


RADAR = np.radians(0.1), 5.0
TWO_RADARS = (
    (RadarBearingRange, [10, 0, 5, 0], RADAR),
    (RadarBearingRange, [120, 0, -50, 1.5], RADAR),
)
RADAR_AND_CAMERAS = (
    (RadarBearingRange, [-20, 0, 0, 0], RADAR),
    (RadarBearing, [60, 0, 120, 0], [1e-5]),
    (RadarBearing, [150, 0, -100, 0], [1e-5]),
)
THREE_RADARS = (*TWO_RADARS, (RadarBearingRange, [60, 0, 110, 0], RADAR))


def jpda():
    pda = PDAHypothesiser(
        KalmanPredictor(motion()), ExtendedKalmanUpdater(None), 3e-3, 0.95, 0.9999
    )
    return {"kind": MultiTargetMixtureTracker, "data_associator": JPDA(pda)}


@pytest.mark.parametrize(
    "mounts, parts",
    [(TWO_RADARS[:1], dict), (TWO_RADARS, dict), (RADAR_AND_CAMERAS, dict), (THREE_RADARS, jpda)],
)
def test_the_swap_is_no_worse_than_what_it_replaces(mounts, parts):
    scores, start = [], prior(60, 30, 2)
    for seed in range(3):
        sets, sensors, truth = simulated(mounts, seed)
        deleter = UpdateTimeDeleter(at(3) - T0)
        placing = SimpleMeasurementInitiator(start, skip_non_reversible=True)
        confirming = MultiMeasurementInitiator(
            start,
            deleter,
            nearest_neighbour(),
            ExtendedKalmanUpdater(None),
            min_points=5,
            initiator=placing,
        )
        theirs = stock(confirming, detector=sets, deleter=deleter, **parts())
        birth = msab.GaussianGibbsInitiator(sensors, start, transition_model=motion())
        ours = stock(birth, detector=sets, deleter=deleter, **parts())
        scores.append([ospa(theirs, truth), ospa(ours, truth)])
    assert all(ours[0] < theirs[0] for theirs, ours in scores)
    # The median, since either tracker may swap two bearings as they cross.
    theirs, ours = np.median(scores, 0)[:, 1]
    assert ours <= 1.05 * theirs


def in_turn(scans, sensors):
    return [
        (time, {one for one in detections if one.measurement_model is sensor.measurement_model})
        for time, detections in scans
        for sensor in sensors
    ]


def test_fed_in_turn_a_stock_trackers_state_is_that_of_a_kalman_filter_on_every_sensor():
    sensors = positions(3)
    scans = observe(sensors, flights(1, 6), clutter=0, sees=lambda *_: 1)
    tracker = stock(initiator(sensors))
    run(tracker, in_turn(scans, sensors))
    (track,) = tracker.tracks
    state = GaussianState(prior().mean, prior().covar, T0)
    predictor, updater = KalmanPredictor(motion()), KalmanUpdater(None)
    for time, detections in scans:
        for detection in detections:
            state = updater.update(SingleHypothesis(predictor.predict(state, time), detection))
    assert np.allclose(track.mean, state.mean) and np.allclose(track.covar, state.covar)


def test_every_state_after_the_first_is_the_trackers_own():
    made = []

    class Noting(KalmanUpdater):
        def update(self, hypothesis, **how):
            made.append(super().update(hypothesis, **how))
            return made[-1]

    sensors = positions(3)
    tracker = stock(initiator(sensors), updater=Noting(None))
    run(tracker, observe(sensors, flights(1, 6), clutter=0, sees=lambda *_: 1))
    (track,) = tracker.tracks
    assert len(made) == 5 and all(a is b for a, b in zip(track.states[1:], made, strict=True))


@pytest.mark.parametrize("particles", [False, True])
def test_one_bare_model_is_enough_and_a_track_has_its_doubtful_states(particles):
    np.random.seed(0)  # noqa: NPY002 - Stone Soup's particles draw from this generator.
    sensors, truth, parts = positions(1), flights(3, 12), {}
    kind = msab.MonteCarloGibbsInitiator if particles else msab.GaussianGibbsInitiator
    if particles:
        updater = ParticleUpdater(None, ESSResampler())
        distance = DistanceHypothesiser(ParticlePredictor(motion(1)), updater, Mahalanobis(), 5)
        parts = {"data_associator": GNNWith2DAssignment(distance), "updater": updater}
    birth = kind([sensors[0].measurement_model], prior(), transition_model=motion())
    tracker = stock(birth, **parts)
    estimates = run(tracker, observe(sensors, truth, clutter=2, sees=lambda *_: 1))
    assert not estimates[0] and len(ids(estimates)) == 3 and worst(truth[-1], estimates[-1]) < 4
    for track in tracker.tracks:
        assert [state.timestamp for state in track] == [at(k) for k in range(12)]


@pytest.mark.parametrize("gated, count", [(False, 1), (True, 2)])
def test_ships_that_a_gater_tells_apart_get_a_track_each(gated, count):
    sensors, rng, near = positions(3), np.random.default_rng(0), nearest_neighbour()
    if gated:
        near.hypothesiser = FilteredDetectionsGater(near.hypothesiser, "MMSI")
    tracker = stock(initiator(sensors), data_associator=near)
    for k, (sensor, name) in product(range(10), zip(sensors, "AAB")):
        detection = seen(sensor, rng.normal([500 + k, 500], 0.5), at(k))
        detection.metadata["MMSI"] = name
        tracker.update_tracker(at(k), {detection})
    assert len({track.metadata["MMSI"] for track in tracker.tracks}) == len(tracker.tracks) == count


@pytest.mark.parametrize("form", ["square root", "information"])
def test_tracks_start_in_the_form_of_the_prior(form):
    sensors, start = positions(1), prior()
    scans, precision = (
        observe(sensors, flights(1, 8), sees=lambda *_: 1),
        np.linalg.inv(start.covar),
    )
    own, predictor, updater = {
        "square root": (
            SqrtGaussianState(start.mean, start.covar**0.5),
            SqrtKalmanPredictor,
            SqrtKalmanUpdater(None),
        ),
        "information": (
            InformationState(precision @ start.mean, precision),
            InformationKalmanPredictor,
            InformationKalmanUpdater(None),
        ),
    }[form]
    near = GNNWith2DAssignment(DistanceHypothesiser(predictor(motion()), updater, Mahalanobis(), 4))
    plain = stock(initiator(sensors))
    other = stock(initiator(sensors, prior_state=own), data_associator=near, updater=updater)
    run(plain, scans), run(other, scans)
    (expected,), (track,) = plain.tracks, other.tracks
    for a, b in zip(track, expected, strict=True):
        assert isinstance(a, type(own))
        assert np.allclose(a.mean, b.mean) and np.allclose(a.covar, b.covar)


def test_a_sensors_clutter_model_is_the_first_value_and_a_sensor_keeps_its_name():
    sensors = simulated(RADAR_AND_CAMERAS, 0, 2)[1]
    tracker = msab.LMBTracker(msab.GaussianGibbsInitiator(sensors, prior()), motion())
    assert [sensor.clutter_per_scan for sensor in tracker.sensors] == [1.0, None, None]
    names = [sensor.name for sensor in tracker.sensors]
    tracker.sensors = sensors[:0:-1]
    assert [sensor.name for sensor in tracker.sensors] == names[:0:-1]


def test_a_saved_swap_goes_on_with_its_doubtful_births():
    sensors = positions(1)
    scans = observe(sensors, flights(3, 8), clutter=2)
    for _, detections in scans:
        for detection in detections:
            detection.measurement_model = None
    tracker = stock(initiator([sensors[0].measurement_model], transition_model=motion()))
    tracker.updater.measurement_model = sensors[0].measurement_model
    tracker.data_associator.hypothesiser.updater = tracker.updater
    assert not run(tracker, scans[:1])[0]
    copy = msab.load_tracker(pickle.dumps(tracker))
    expected, found = run(tracker, scans[1:]), run(copy, scans[1:])
    assert len(found[-1]) == 3 and [*map(sorted, found)] == [*map(sorted, expected)]


@pytest.mark.parametrize("kind", [JPDA, JPDAwithLBP, GNNWith2DAssignment, NearestNeighbour, None])
def test_parts_that_do_not_match_name_the_one_to_use(kind):
    sensors = positions(3)
    parts = fused_parts(sensors)
    if kind:
        parts["data_associator"] = kind(parts["data_associator"].hypothesiser)
    else:
        del parts["updater"]
    with pytest.raises(TypeError, match="MultiSensorAssociator" if kind else "MultiSensorUpdater"):
        run(stock(initiator(sensors), **parts), observe(sensors, flights(2, 4)))


def test_our_associator_takes_bare_models_and_resamples_once():
    np.random.seed(0)  # noqa: NPY002 - Stone Soup's particles draw from this generator.
    sensors, truth, counts = positions(4), flights(1, 8), []

    class Counting(ESSResampler):
        def resample(self, particles, **how):
            counts.append(particles.timestamp)
            return super().resample(particles, **how)

    models = [sensor.measurement_model for sensor in sensors]
    parts = fused_parts(models, ParticlePredictor(motion()), ParticleUpdater(None, Counting()))
    tracker = stock(initiator(models, 1000), **parts)
    estimates = run(tracker, observe(sensors, truth, clutter=0, sees=lambda *_: 1))
    (track,) = tracker.tracks
    assert counts == [at(k) for k in range(1, 8)] and worst(truth[-1], estimates[-1]) < 2
    assert track.covar[0, 0] < 0.25  # The variance of the mean of four; one sensor leaves 0.55.
