"""Our initiator in place of Stone Soup's, on multi-sensor set-ups like those in its examples."""

import numpy as np
import pytest
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDA
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator, SimpleMeasurementInitiator
from stonesoup.measures import Euclidean, Mahalanobis
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import OSPAMetric
from stonesoup.models.clutter import ClutterModel
from stonesoup.platform import FixedPlatform, MovingPlatform
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import ESSResampler
from stonesoup.sensor.radar.radar import RadarBearing, RadarBearingRange
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.tracker.simple import MultiTargetMixtureTracker
from stonesoup.types.groundtruth import GroundTruthPath
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater, KalmanUpdater
from stonesoup.updater.particle import ParticleUpdater

import stonesoup_msab as msab
from helpers import (
    T0,
    at,
    flights,
    initiator,
    motion,
    nearest_neighbour,
    observe,
    positions,
    prior,
    run,
    stock,
    straight,
    truth_paths,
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
        sensors.append(
            msab.SensorModel(f"s{number}", 0.99, 3e-3 if ranged else 1e-2, sensor=sensor)
        )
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
    "mounts, parts", [(TWO_RADARS, dict), (RADAR_AND_CAMERAS, dict), (THREE_RADARS, jpda)]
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
        birth = initiator(sensors, prior_state=start, birth_rate=0.01, initial_targets=2)
        pooled = msab.ScanFeeder(sets, sensors=sensors)
        ours = stock(birth, detector=pooled, deleter=deleter, **parts())
        scores.append([ospa(theirs, truth), ospa(ours, truth)])
    assert all(ours[0] < theirs[0] for theirs, ours in scores)
    # The median, since either tracker may swap two bearings as they cross.
    theirs, ours = np.median(scores, 0)[:, 1]
    assert ours <= 1.05 * theirs


def test_a_stock_trackers_state_is_that_of_a_kalman_filter_on_every_sensor():
    sensors = positions(3)
    scans = observe(sensors, flights(1, 6), clutter=0, sees=lambda *_: 1)
    tracker = stock(initiator(sensors))
    run(tracker, scans)
    (track,) = tracker.tracks
    state, predictor, updater = track[0], KalmanPredictor(motion()), KalmanUpdater(None)
    for time, detections in scans[1:]:
        for detection in detections:
            state = updater.update(SingleHypothesis(predictor.predict(state, time), detection))
    assert np.allclose(track.mean, state.mean) and np.allclose(track.covar, state.covar)
    assert len(track) == 6 and set(track.hypothesis.measurement.detections) == scans[-1][1]


def test_a_stock_particle_tracker_gets_every_sensor_too():
    # Stone Soup's models and resamplers draw from the global generator.
    np.random.seed(0)  # noqa: NPY002
    sensors, updater = positions(4), ParticleUpdater(None, ESSResampler())
    distance = DistanceHypothesiser(ParticlePredictor(motion()), updater, Mahalanobis(), 5)
    tracker = stock(
        initiator(sensors, 1000), data_associator=GNNWith2DAssignment(distance), updater=updater
    )
    run(tracker, observe(sensors, flights(1, 8), clutter=0, sees=lambda *_: 1))
    (track,) = tracker.tracks
    assert len(track.hypothesis.measurement.detections) == 4
    assert track.covar[0, 0] < 0.25  # The variance of the mean of four; one sensor leaves 0.55.
