"""Identities, velocities and sensors with no scan, through the components."""

import pickle
from datetime import timedelta

import numpy as np
import pytest
from stonesoup.feeder.track import Tracks2GaussianDetectionFeeder
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.chernoff import ChernoffUpdater
from stonesoup.updater.kalman import KalmanUpdater

import stonesoup_msab as msab
from helpers import at, box, initiator, labelled, motion, position, seen, xy

KINDS = pytest.mark.parametrize("kind", [msab.LMBTracker, msab.GLMBTracker])


def feed(name="ais", period=2, **more):
    return position(
        name, 2.0, 1.0, 1e-9, self_reporting=True, period=timedelta(seconds=period), **more
    )


def tracker_of(sensors, kind=msab.LMBTracker, **settings):
    birth = initiator(sensors, prior_state=box(-2000, 2000), birth_rate=0.02, initial_targets=3)
    return labelled(birth, kind, prob_survival=0.9999, **settings)


def line(x, y, vx=0.0, vy=0.0):
    return lambda t: np.array([x + vx * t, y + vy * t])


def reports(sensor, path, times, name, seed=0):
    rng = np.random.default_rng(seed)
    named = name if callable(name) else lambda _: name
    return [seen(sensor, path(t) + rng.normal(0, 2, 2), at(t), identity=named(t)) for t in times]


def scans(detections, seconds):
    return [(at(t), {d for d in detections if d.timestamp == at(t)}) for t in range(seconds)]


def run(tracker, detections, seconds):
    """For each second, the (id, identity, position) of each track."""
    steps = (tracker.update_tracker(*scan)[1] for scan in scans(detections, seconds))
    return [shown(tracks) for tracks in steps]


def shown(tracks):
    return [(track.id, track.metadata.get("identity"), xy(track)) for track in tracks]


def ids(steps):
    return {(name, identity) for step in steps for name, identity, _ in step}


@KINDS
def test_a_ship_heard_every_three_minutes_keeps_its_id_beside_a_ferry(kind):
    ais = feed()
    heard = reports(ais, line(0, 30), (1, 181, 361), "moored")
    heard += reports(ais, line(-1000, 0, 5), range(0, 400, 2), "ferry")
    steps = run(tracker_of([ais], kind, transition_model=motion(0.01)), heard, 400)
    assert len(ids(steps)) == 2
    assert all(len(step) == 2 for step in steps[1:])


@KINDS
def test_silence_ends_a_quick_reporter_soon(kind):
    ais = feed()
    steps = run(tracker_of([ais], kind), reports(ais, line(0, 0, 5), range(0, 40, 2), "a"), 100)
    assert steps[42] and not steps[70]


@KINDS
def test_identities_tell_apart_targets_that_positions_cannot(kind):
    """They meet and both turn back, which looks like a crossing."""
    camera = position("camera", 2.0, 0.95, 1e-7)
    paths = {
        name: lambda t, side=side: np.array([side * 3.0 * abs(t - 20), 0])
        for name, side in (("a", 1), ("b", -1))
    }
    heard = [
        d for name, path in paths.items() for d in reports(camera, path, range(40), name, ord(name))
    ]
    steps = run(tracker_of([camera], kind, transition_model=motion(0.5)), heard, 40)
    assert len(ids(steps)) == 2
    assert all(np.hypot(*(place - paths[name](39))) < 8 for _, name, place in steps[-1])


@KINDS
def test_a_birth_joins_the_reports_that_agree_on_an_identity(kind):
    sensors = [position(name, 5.0, 0.95, 1e-7) for name in "pq"]
    scan = {
        seen(sensor, [x, 0], identity=name)
        for sensor, places in zip(sensors, ((0, 4), (4, 0)))
        for name, x in zip("ab", places)
    }
    tracks = tracker_of(sensors, kind).update_tracker(at(0), scan)[1]
    parts = [
        {d.metadata["identity"] for d in t.state.hypothesis.measurement.detections} for t in tracks
    ]
    assert sorted(map(sorted, parts)) == [["a"], ["b"]]


@KINDS
def test_one_wrong_number_changes_nothing(kind):
    ais = feed()
    heard = reports(ais, line(0, 0, 5), range(0, 60, 2), lambda t: "b" if t == 30 else "a")
    heard += reports(ais, line(0, 900, -5), range(1, 60, 2), "b")
    steps = run(tracker_of([ais], kind), heard, 60)
    assert len(ids(steps)) == 2
    assert all(
        abs(place[1] - 900 * (name == "b")) < 10 for step in steps for _, name, place in step
    )


@KINDS
def test_two_targets_with_one_number_are_two_tracks(kind):
    ais = feed()
    heard = reports(ais, line(0, 0, 5), range(0, 60, 2), "0") + reports(
        ais, line(0, 900), range(0, 60, 4), "0"
    )
    steps = run(tracker_of([ais], kind), heard, 60)
    assert len(ids(steps)) == 2
    assert all(sorted(round(place[1], -2) for *_, place in step) == [0, 900] for step in steps[5:])


@KINDS
def test_wild_reports_start_no_second_track(kind):
    ais = feed()
    heard = reports(ais, lambda t: [5.0 * t, 100.0 * (t % 3 == 2 and t > 10)], range(60), "a")
    assert len(ids(run(tracker_of([ais], kind), heard, 60))) == 1


@KINDS
def test_a_reused_number_is_a_new_track_and_two_radars_numbers_are_their_own(kind):
    one, two = (position(name, 2.0, 0.95, 1e-7) for name in ("one", "two"))
    early, late, other = line(0, 0, 5), line(900, 900, 0, -5), line(-900, 0, 0, 5)
    heard = reports(one, early, range(20), "1") + reports(two, early, range(20), "2", 1)
    heard += reports(one, late, range(21, 40), "1") + reports(two, late, range(21, 40), "3", 1)
    heard += reports(one, other, range(40), "2") + reports(two, other, range(40), "1", 1)
    steps = run(tracker_of([one, two], kind), heard, 40)
    assert len(steps[15]) == len(steps[39]) == 2
    assert len({name for step in steps[3:] for name, *_ in step}) == 3


def harbour():
    """A ship whose AIS is silent from 40 s on and first heard at 10 s, and a boat with none."""
    radar, ais = position("radar", 2.0, 0.9, 1e-7), feed()
    heard = reports(radar, line(0, 0, 5), range(100), None) + reports(
        radar, line(0, 300, 4), range(100), None, 1
    )
    return [radar, ais], heard + reports(ais, line(0, 0, 5), range(10, 40, 2), "ship", 2)


@KINDS
def test_radar_and_ais_give_one_track_which_keeps_its_identity(kind):
    sensors, heard = harbour()
    steps = run(tracker_of(sensors, kind), heard, 100)
    assert len({name for step in steps for name, *_ in step}) == 2
    assert {(identity, round(place[1], -2)) for _, identity, place in steps[-1]} == {
        ("ship", 0),
        (None, 300),
    }


def test_hindsight_names_a_track_from_its_start():
    sensors, heard = harbour()
    tracker = msab.HindsightTracker(tracker_of(sensors, detector=scans(heard, 100)), window=20)
    steps = [shown(tracks) for _, tracks in tracker]
    assert len(ids(steps)) == 2
    assert all({identity for _, identity, _ in step} == {"ship", None} for step in steps)


def test_hindsight_keeps_a_ship_through_long_silences_and_ends_one_at_its_last_report():
    ais = feed()
    heard = reports(ais, line(0, 30), (0, 180, 360), "moored") + reports(
        ais, line(0, 500, 5), range(0, 101, 2), "gone"
    )
    tracker = tracker_of([ais], detector=scans(heard, 500), transition_model=motion(0.01))
    steps = [shown(tracks) for _, tracks in msab.HindsightTracker(tracker, window=120)]
    assert len(ids(steps)) == 2
    assert [len(step) for step in steps] == [2] * 101 + [1] * 399


def test_a_saved_tracker_remembers_identities_and_rates():
    sensors, heard = harbour()
    for detection in heard:
        detection.metadata["sensor"] = "ais" if detection.metadata["identity"] else "radar"
    whole, half = tracker_of(sensors), tracker_of(sensors)
    expected = run(whole, heard, 60)[-1]
    run(half, heard, 45)
    half = msab.load_tracker(pickle.dumps(half))
    for scan in scans(heard, 60)[45:]:
        half.update_tracker(*scan)
    for got, wanted in zip(sorted(shown(half.tracks)), sorted(expected), strict=True):
        assert got[:2] == wanted[:2]
        assert got[2] == pytest.approx(wanted[2])


def test_the_key_of_the_identity_is_the_sensors_own():
    ais = feed(identity_key="MMSI")
    scan = {seen(ais, [0, 0], MMSI=235000001, identity="not this")}
    (track,) = tracker_of([ais]).update_tracker(at(0), scan)[1]
    assert track.metadata["identity"] == "235000001"


@pytest.mark.parametrize("velocity", [(4.0, -1.0), (4.0, None), (np.nan, -1.0), None])
def test_a_velocity_whole_or_in_part_updates_as_stone_soups_kalman_filter(velocity):
    sensor = position("s", 2.0, 0.99, 1e-9, velocity_sigmas=[0.1, 0.2])
    known = Track([GaussianState([0, 3.8, 0, -0.8], np.diag([9, 1, 9, 1.0]), at(0))])
    tracker = tracker_of([sensor], initial_tracks=[known])
    (track,) = tracker.update_tracker(at(1), {seen(sensor, [4, -1], at(1), velocity=velocity)})[1]

    given = np.array([4, -1, *(velocity or (None, None))], float)
    rows = ~np.isnan(given)
    model = LinearGaussian(
        4, np.array([0, 2, 1, 3])[rows], np.diag(np.array([4, 4, 0.01, 0.04])[rows])
    )
    prediction = KalmanPredictor(motion()).predict(known.state, timestamp=at(1))
    hypothesis = SingleHypothesis(prediction, Detection(given[rows], at(1), model))
    expected = KalmanUpdater(model).update(hypothesis)
    assert np.allclose(track.mean, expected.mean, atol=1e-3)
    assert np.allclose(track.covar, expected.covar, atol=1e-3)


def test_a_velocity_that_is_no_velocity_is_named():
    sensor = position("s", velocity_sigmas=[0.1, 0.1])
    with pytest.raises(ValueError, match="sensor 's'.*velocity.*2 numbers"):
        tracker_of([sensor]).update_tracker(at(0), {seen(sensor, [0, 0], velocity="fast")})


def test_a_moored_ship_is_not_carried_off_by_the_error_of_its_velocity():
    ais, rates = feed(velocity_sigmas=[0.2, 0.2]), [[0, 1 / 400], [1 / 200, 0]]
    model = msab.SwitchingTransitionModel([motion(0.02), motion(0)], rates, standing_mode=1)
    heard = [
        seen(ais, [0, 0], identity="moored", velocity=(0.2, 0.1)),
        seen(ais, [0, 500], identity="slow", velocity=(2, 0)),
    ]
    places = {
        name: place
        for _, name, place in run(tracker_of([ais], transition_model=model), heard, 41)[-1]
    }
    assert places["moored"] == pytest.approx([0, 0], abs=0.5)
    assert places["slow"] == pytest.approx([80, 500], abs=2)


def test_a_moving_targets_repeated_fix_is_left_out_and_a_moored_ones_is_kept():
    ais = feed()
    heard = [seen(ais, [100.0 * min(t, 3), 0], at(t), identity="lost") for t in range(8)]
    heard += [seen(ais, [0, 500], at(t), identity="moored") for t in range(8)]
    kept = [
        d.metadata["identity"] for _, scan in msab.FreshFeeder(scans(heard, 8), [ais]) for d in scan
    ]
    assert (kept.count("lost"), kept.count("moored")) == (4, 8)


def local_tracks(truth, seed, shared):
    """One site's Kalman tracks, from its own noise and some that all sites share."""
    rng, model = np.random.default_rng(seed), LinearGaussian(4, (0, 2), 25 * np.eye(2))
    tracks = [
        Track(
            [GaussianState(x + rng.normal(0, [5, 1, 5, 1]), np.diag([25, 1, 25, 1.0]), at(0))],
            id=f"{seed}-{n}",
        )
        for n, x in enumerate(truth[0])
    ]
    for t, states in enumerate(truth[1:], 1):
        for n, (track, x) in enumerate(zip(tracks, states)):
            detection = Detection(
                x[[0, 2]] + 0.8 * rng.normal(0, 5, 2) + 0.6 * shared[t, n], at(t), model
            )
            prediction = KalmanPredictor(motion()).predict(track.state, timestamp=at(t))
            track.append(KalmanUpdater(model).update(SingleHypothesis(prediction, detection)))
        yield at(t), set(tracks)


@KINDS
def test_other_trackers_tracks_fuse_as_well_as_covariance_intersection_and_honestly(kind):
    rng, step = np.random.default_rng(0), {"time_interval": timedelta(seconds=1)}
    truth = [np.array([[0, 3, 0, 1], [400, -2, 300, 0.0]])]
    for _ in range(150):
        noise = rng.multivariate_normal(np.zeros(4), motion().covar(**step), 2)
        truth.append(truth[-1] @ motion().matrix(**step).T + noise)
    shared = rng.normal(0, 5, (len(truth), 2, 2))
    feeds = [
        list(Tracks2GaussianDetectionFeeder(local_tracks(truth, seed, shared))) for seed in (1, 2)
    ]
    sensors = [
        msab.SensorModel(name, 0.99, 1e-9, LinearGaussian(4, (0, 1, 2, 3), np.eye(4)))
        for name in "12"
    ]
    tracker, fused, names, ours, theirs, nees = tracker_of(sensors, kind), {}, set(), [], [], []
    for states, (time, one), (_, two) in zip(truth[1:], *feeds):
        for detection in sorted([*one, *two], key=lambda d: d.metadata["track_id"]):
            detection.metadata["sensor"], target = detection.metadata["track_id"].split("-")
            old = fused.get(target)
            fused[target] = GaussianState(detection.mean, detection.covar, time)
            if old is not None:
                prediction = KalmanPredictor(motion()).predict(old, timestamp=time)
                fused[target] = ChernoffUpdater(None).update(
                    SingleHypothesis(prediction, detection)
                )
        tracks = tracker.update_tracker(time, {*one, *two})[1]
        names |= {track.id for track in tracks}
        for n, x in enumerate(states):
            track = min(tracks, key=lambda track: np.hypot(*(xy(track) - x[[0, 2]])))
            error = np.ravel(track.mean) - x
            ours.append(error[[0, 2]] ** 2)
            theirs.append((xy(fused[str(n)]) - x[[0, 2]]) ** 2)
            nees.append(error @ np.linalg.solve(track.covar, error))
    assert len(names) == 2
    assert np.mean(ours) <= np.mean(theirs)
    assert 1.5 < np.mean(nees) < 4
