"""The initiators inside Stone Soup's own trackers."""

import copy
from datetime import timedelta

import numpy as np
import pytest
from stonesoup.dataassociator.neighbour import GlobalNearestNeighbour, NearestNeighbour
from stonesoup.dataassociator.probability import JPDA, PDA
from stonesoup.deleter.error import CovarianceBasedDeleter
from stonesoup.deleter.multi import CompositeDeleter
from stonesoup.deleter.time import UpdateTimeDeleter, UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import (
    GaussianParticleInitiator,
    MultiMeasurementInitiator,
    NoHistoryMultiMeasurementInitiator,
)
from stonesoup.measures import Mahalanobis
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import SystematicResampler
from stonesoup.tracker.simple import (
    MultiTargetMixtureTracker,
    MultiTargetTracker,
    SingleTargetTracker,
)
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import Update
from stonesoup.updater.kalman import ExtendedKalmanUpdater
from stonesoup.updater.particle import ParticleUpdater

import stonesoup_msab as msab
from helpers import (
    T0,
    at,
    box,
    flights,
    follows,
    fused_parts,
    ids,
    initiator,
    motion,
    nearest_neighbour,
    observe,
    position,
    positions,
    prior,
    run,
    seen,
    stock,
    straight,
    worst,
)

SENSORS, TRUTH = positions(5), flights(3, 10)


def scans():
    return observe(SENSORS, TRUTH, clutter=1)


def probabilistic(associator):
    return associator(
        PDAHypothesiser(
            KalmanPredictor(motion()),
            ExtendedKalmanUpdater(None),
            clutter_spatial_density=1e-5,
            prob_gate=0.9999,
        )
    )


@pytest.mark.parametrize(
    "kind, associator",
    [
        (MultiTargetTracker, nearest_neighbour()),
        (MultiTargetTracker, nearest_neighbour(NearestNeighbour)),
        (MultiTargetTracker, nearest_neighbour(GlobalNearestNeighbour)),
        (MultiTargetMixtureTracker, probabilistic(PDA)),
        (MultiTargetMixtureTracker, probabilistic(JPDA)),
    ],
)
def test_one_track_a_target_and_a_target_is_found_again(kind, associator):
    truth = flights(3, 14)
    for scan in truth[4:9]:
        del scan[0]
    estimates = run(
        stock(initiator(SENSORS), kind, data_associator=associator),
        observe(SENSORS, truth, clutter=1),
    )
    assert [len(estimates[k]) for k in (0, 3, 8, 9, 13)] == [3, 3, 2, 3, 3]
    assert len(ids(estimates)) == 4 and worst(truth[-1], estimates[-1]) < 4


@pytest.mark.parametrize(
    "deleter",
    [
        UpdateTimeDeleter(timedelta(seconds=2.5)),
        UpdateTimeStepsDeleter(3, delete_last_pred=True),
        CovarianceBasedDeleter(300),
        CompositeDeleter([UpdateTimeStepsDeleter(3), CovarianceBasedDeleter(1)]),
    ],
)
def test_stock_deleters_spare_a_newborn_that_is_missed_once(deleter):
    feed = scans()
    feed[1] = feed[1][0], set()
    assert follows(TRUTH, run(stock(initiator(SENSORS), deleter=deleter), feed), 4)


def confirming(birth, kind=MultiMeasurementInitiator, points=2):
    return kind(
        birth.prior_state,
        UpdateTimeStepsDeleter(2),
        nearest_neighbour(),
        ExtendedKalmanUpdater(None),
        min_points=points,
        initiator=birth,
    )


def test_inside_the_multi_measurement_initiator():
    estimates = run(stock(confirming(initiator(SENSORS))), scans())
    assert not estimates[0] and follows(TRUTH, estimates, 4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: GaussianParticleInitiator(initiator(SENSORS), 400),
        lambda: GaussianParticleInitiator(initiator(SENSORS, prior_state=box()), 400),
        lambda: initiator(SENSORS, 1000),
    ],
)
def test_in_a_stock_particle_tracker(make):
    np.random.seed(0)  # noqa: NPY002 - Stone Soup's particle components draw from the global state.
    updater = ParticleUpdater(None, SystematicResampler())
    hypothesiser = DistanceHypothesiser(ParticlePredictor(motion(1.0)), updater, Mahalanobis(), 5)
    tracker = stock(make(), data_associator=NearestNeighbour(hypothesiser), updater=updater)
    assert follows(TRUTH[:6], run(tracker, scans()[:6]), 5)
    assert all(track.metadata["existence_probability"] > 0.5 for track in tracker.tracks)


@pytest.mark.parametrize("parts", [{}, fused_parts(SENSORS)])
def test_the_single_target_tracker_starts_again_after_a_gap(parts):
    truth = [scan if not 3 <= k < 6 else {} for k, scan in enumerate(flights(1, 10))]
    estimates = run(
        stock(initiator(SENSORS), SingleTargetTracker, **parts), observe(SENSORS, truth)
    )
    assert len(ids(estimates)) == 2 and worst(truth[-1], estimates[-1]) < 4


def test_a_deleted_track_is_not_revived_and_its_target_gets_a_new_one():
    tracker, found = stock(initiator(SENSORS), deleter=UpdateTimeStepsDeleter(1)), set()
    for k, place in enumerate([500, 504, 508, 512, 508, 504, 500]):
        found |= tracker.update_tracker(at(k), {seen(s, [place, 500], at(k)) for s in SENSORS})[1]
    old, new = sorted(found, key=lambda track: track.id)
    assert old.timestamp == at(4) and not isinstance(old.state, Update)
    assert tracker.tracks == {new} and new.state_vector[0] == pytest.approx(500, abs=2)


def test_pop_gives_the_likeliest_birth():
    detections = {
        seen(sensor, [x, x])
        for x, count in ((200, 3), (500, 5), (800, 3))
        for sensor in SENSORS[:count]
    }
    assert initiator(SENSORS).initiate(detections, T0).pop().state_vector[0] == pytest.approx(500)


def test_detections_stamped_milliseconds_off_the_scan():
    feed, rng = scans(), np.random.default_rng(0)
    for _, detections in feed:
        for detection in sorted(detections, key=lambda d: d.state_vector[0]):
            detection.timestamp += timedelta(milliseconds=rng.uniform(-4, 4))
    assert follows(TRUTH, run(stock(initiator(SENSORS)), feed), 4)


def test_a_low_threshold_gives_doubtful_tracks_for_another_initiator_to_confirm():
    sensors = positions(1, prob_detect=0.99)
    birth = confirming(initiator(sensors, existence_threshold=0.01), points=3)
    assert follows(TRUTH, run(stock(birth), observe(sensors, TRUTH)), 4)


def test_sets_that_come_one_sensor_at_a_time_are_one_scan():
    feed = [
        (time, {d for d in detections if d.measurement_model is sensor.measurement_model})
        for time, detections in scans()
        for sensor in SENSORS
    ]
    assert follows(TRUTH, run(stock(initiator(SENSORS)), feed), 3)


@pytest.mark.parametrize("parts", [{}, fused_parts(SENSORS)])
def test_a_new_target_beside_a_tracked_one_is_born_once(parts):
    truth = straight([[500, 1, 500, 0]], 10)
    for k in range(5, 10):
        truth[k][1] = np.array([505.0, 0, 495.0 + 2 * k, 2])
    assert follows(truth, run(stock(initiator(SENSORS), **parts), observe(SENSORS, truth)), 3)


def test_tracks_that_it_did_not_start_need_live_tracks():
    def count(explicit):
        tracker = stock(initiator(SENSORS))
        tracker.tracks.update(Track([GaussianState(x, np.eye(4), T0)]) for x in TRUTH[0].values())
        tracker.initiator.live_tracks = tracker if explicit else None
        return len(ids(run(tracker, scans()[1:])))

    assert (count(False), count(True)) == (6, 3)


def test_copied_tracks_give_a_warning_and_live_tracks_cures_it():
    feed = observe(SENSORS, flights(3, 20), clutter=1)
    with pytest.warns(UserWarning, match="live_tracks"):
        run(stock(confirming(initiator(SENSORS), NoHistoryMultiMeasurementInitiator)), feed)
    birth = initiator(SENSORS)
    tracker = stock(confirming(birth, NoHistoryMultiMeasurementInitiator))
    birth.live_tracks = lambda: tracker.tracks
    assert len(ids(run(tracker, feed))) == 3


def test_one_initiator_in_two_trackers_warns():
    birth, feed = initiator(SENSORS), scans()
    run(stock(birth), feed)
    with pytest.warns(UserWarning, match="One initiator serves one tracker"):
        assert follows(TRUTH, run(stock(birth), feed), 4)
    birth = initiator(SENSORS)
    stock(birth).update_tracker(*feed[0])
    with pytest.warns(UserWarning, match="One initiator serves one tracker"):
        stock(birth).update_tracker(*feed[0])


def test_births_has_no_memory_and_nothing_is_written_to_detections():
    birth, (time, detections) = initiator(SENSORS), scans()[0]
    before = {
        d: copy.deepcopy((d.metadata, d.timestamp, d.state_vector.tolist())) for d in detections
    }
    first = [(b.detections, b.existence_probability) for b in birth.births(detections, time)]
    birth.initiate(detections, time)
    assert first == [
        (b.detections, b.existence_probability) for b in birth.births(detections, time)
    ]
    assert before == {d: (d.metadata, d.timestamp, d.state_vector.tolist()) for d in detections}


def test_a_failed_call_leaves_the_initiator_as_it_was():
    tracker, feed = stock(initiator(SENSORS)), scans()
    run(tracker, feed[:3])
    with pytest.raises(ValueError, match="not finite"):
        tracker.initiator.initiate({seen(SENSORS[0], [np.nan, 0])}, at(50))
    assert ids(run(tracker, feed[3:])) == {"T0-0", "T0-1", "T0-2"}


def test_a_prior_too_wide_to_reach_the_threshold_gives_a_warning():
    sensor = position("a")
    birth = initiator([sensor], prior_state=prior(1e5))
    with pytest.warns(UserWarning, match="no track starts: narrow prior_state"):
        assert not any(birth.initiate({seen(sensor, [k, 0], at(k))}, at(k)) for k in range(32))


@pytest.mark.parametrize(
    "context, message",
    [
        ({"max_sensors": 4}, "5 sensors.*max_sensors"),
        ({"max_detections": 5}, "detections.*max_detections, 5"),
        ({"max_tuples": 5}, "tuples.*max_tuples, 5"),
        ({"particles": 10**9}, "max_particles"),
    ],
)
def test_limits_refuse_by_name(context, message):
    with pytest.raises(ValueError, match=message):
        initiator(SENSORS, **context).initiate(scans()[0][1], T0)


def test_the_grid_has_a_track_at_each_node():
    tracks = msab.GridInitiator(prior(), [[0, 10], [5, 7]], (0, 2), (3, 2)).initiate(set(), T0)
    assert sorted((t.state_vector[0], t.state_vector[2]) for t in tracks) == [
        (x, y) for x in (0, 5, 10) for y in (5, 7)
    ]
