import pickle
import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.initiator.simple import (
    GaussianParticleInitiator,
    MultiMeasurementInitiator,
    SimpleMeasurementInitiator,
)
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.nonlinear import ConstantTurn
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.smoother.kalman import KalmanSmoother
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, ParticleState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

import stonesoup_msab as msab
from helpers import (
    VARIANTS,
    at,
    exactly,
    flights,
    follows,
    fused_parts,
    ids,
    initiator,
    labelled,
    motion,
    nearest_neighbour,
    observe,
    position,
    positions,
    prior,
    python,
    radar,
    ring,
    run,
    same,
    seen,
    stock,
    straight,
    worst,
)
from stonesoup_msab.core import step as core

SENSORS, TRUTH = positions(4), flights(3, 8)
KINDS = msab.LMBTracker, msab.GLMBTracker


@pytest.mark.parametrize("kind, particles", VARIANTS)
@pytest.mark.parametrize(
    "sensors", [SENSORS, ring(3, radar), [*ring(2), position("p"), radar("q", [0, 0])]]
)
def test_each_target_is_reported_from_its_first_scan_with_one_id(kind, particles, sensors):
    tracker = labelled(
        initiator(sensors, particles),
        kind,
        detector=observe(sensors, TRUTH, clutter=1, sees=lambda *_: 1),
    )
    assert [len(tracks) for _, tracks in tracker] == [3] * 8
    for track in tracker.tracks:
        assert len(track) == 8 and track.metadata["existence_probability"] > 0.99
        assert isinstance(track.state, ParticleState if particles else GaussianState)
        assert {d.metadata["target"] for d in track.hypothesis.measurement.detections} == {
            track.metadata["target"]
        }


def test_a_lone_track_with_a_nonlinear_transition_is_the_extended_kalman_filter():
    model = ConstantTurn(np.array([0.1, 0.1]), 1e-4)
    sensors = [
        msab.SensorModel(name, 0.9, 1e-12, LinearGaussian(5, (0, 2), np.eye(2))) for name in "ab"
    ]
    state = GaussianState([0, 0, 0, 0, 0.01], np.diag([100, 10, 100, 10, 0.2]) ** 2)
    tracker = labelled(initiator(sensors, prior_state=state), transition_model=model)
    for step in range(8):
        place = 50 * np.array([np.sin(0.15 * step), 1 - np.cos(0.15 * step)])
        detections = [seen(sensor, place + n / 2, at(step)) for n, sensor in enumerate(sensors)]
        (track,) = tracker.update_tracker(at(step), set(detections))[1]
        state = ExtendedKalmanPredictor(model).predict(state, timestamp=at(step)) if step else state
        for detection in detections:
            state = ExtendedKalmanUpdater(None).update(SingleHypothesis(state, detection))
    assert np.allclose(track.mean, state.mean, atol=1e-3) and np.allclose(
        track.covar, state.covar, atol=1e-3
    )


@pytest.mark.parametrize("kind", KINDS)
def test_stone_soups_smoother_gives_what_it_does_for_its_own_tracks(kind):
    scans = observe(SENSORS, flights(1, 6), clutter=0)
    smoothed = []
    for tracker in (
        labelled(initiator(SENSORS), kind),
        stock(initiator(SENSORS), **fused_parts(SENSORS)),
    ):
        run(tracker, scans)
        (track,) = tracker.tracks
        smoothed.append([state.mean for state in KalmanSmoother(motion()).smooth(track)])
    assert np.allclose(*smoothed, atol=1e-4) and not np.allclose(smoothed[0][0], track[0].mean)


def digest(kind, particles):
    sensors = [*positions(2, prob_detect=0.7), *ring(2)]
    tracker = labelled(initiator(sensors, particles), kind)
    return repr(
        [
            sorted((k, v.tolist()) for k, v in scan.items())
            for scan in run(tracker, observe(sensors, flights(3, 3)))
        ]
    )


def test_another_process_gives_the_same_bytes(monkeypatch):
    here = Path(__file__).parent
    monkeypatch.setenv("PYTHONHASHSEED", "7")
    other = python(
        "-c",
        f"import sys; sys.path[:0] = [{str(here)!r}, {str(here.parents[1])!r}]\n"
        "from test_labelled import *\nfor v in VARIANTS: print(digest(*v))",
    )
    assert other.stdout.splitlines() == [digest(*variant) for variant in VARIANTS], other.stderr


@pytest.mark.parametrize("kind, particles", VARIANTS)
def test_any_order_of_detections_gives_the_same_tracks(kind, particles):
    scans = [(time, list(detections)) for time, detections in observe(SENSORS, TRUTH[:4])]
    backward = [(time, detections[::-1]) for time, detections in scans]
    assert same(
        *(run(labelled(initiator(SENSORS, particles), kind), feed) for feed in (scans, backward))
    )


@pytest.mark.parametrize("kind, particles", VARIANTS)
def test_a_pickled_tracker_continues_to_the_same_tracks(kind, particles):
    sensors = [*ring(2), radar("p", [0, 0], field_of_view=msab.FieldOfView(max_range=2000))]
    scans = observe(sensors, TRUTH, clutter=0.3)  # As dense as the sensors say.
    tracker = labelled(initiator(sensors, particles), kind, detector=scans)
    for _ in range(4):
        next(tracker)
    rests = [
        [{t.id: t.mean.tolist() for t in tracks} for _, tracks in own]
        for own in (pickle.loads(pickle.dumps(tracker)), tracker)
    ]
    assert rests[0] == rests[1] and len(rests[0]) == 4 and len(rests[0][-1]) == 3


def test_what_a_tracker_holds_does_not_grow_with_the_run():
    sensors = positions(2, prob_detect=0.99)
    tracker, sizes = labelled(initiator(sensors), max_history=5), []
    for step in range(601):
        x = 100.0 + 50 * (step // 50)  # A new target every 50 scans.
        tracker.update_tracker(at(step), {seen(sensor, [x, 500], at(step)) for sensor in sensors})
        if step in (325, 575):
            sizes.append(len(pickle.dumps(tracker)))
            assert [len(track) for track in tracker.tracks] == [5]
    assert sizes[1] < 1.01 * sizes[0]


@pytest.mark.parametrize("kind", KINDS)
def test_the_cap_warns_only_when_it_drops_a_likely_track(kind):
    (scan,) = observe(SENSORS, TRUTH[:1], clutter=9)
    assert len(labelled(initiator(SENSORS), kind, max_tracks=3).update_tracker(*scan)[1]) == 3
    with pytest.warns(UserWarning, match="max_tracks"):
        assert len(labelled(initiator(SENSORS), kind, max_tracks=2).update_tracker(*scan)[1]) == 2


@pytest.mark.parametrize("kind, particles", VARIANTS)
def test_as_published_a_birth_comes_a_scan_late_labelled_with_its_tuple(kind, particles):
    truth = flights(1, 4)
    birth = initiator(SENSORS, particles, as_published=True, sampler=msab.RestartingSampler(30, 5))
    estimates = run(labelled(birth, kind), observe(SENSORS, truth, clutter=0, sees=lambda *_: 1))
    assert [len(scan) for scan in estimates] == [0, 1, 1, 1] and follows(truth, estimates, 3)
    assert re.fullmatch(r"\(1, \([01], [01], [01], [01]\)\)", ids(estimates).pop())


def simple():
    return SimpleMeasurementInitiator(prior())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "make",
    [
        simple,
        lambda: GaussianParticleInitiator(simple(), 300),
        lambda: MultiMeasurementInitiator(
            prior(),
            UpdateTimeStepsDeleter(2),
            nearest_neighbour(),
            ExtendedKalmanUpdater(None),
            initiator=simple(),
        ),
        lambda: msab.GridInitiator(prior(100), [[200, 800]] * 2, (0, 2), (4, 4), 0.02),
    ],
)
def test_other_initiators_serve_as_the_birth(kind, make):
    np.random.seed(0)  # noqa: NPY002 - for Stone Soup's particle initiator.
    estimates = run(labelled(make(), kind, sensors=SENSORS), observe(SENSORS, TRUTH, clutter=0.5))
    assert worst(TRUTH[-1], estimates[-1]) < 3


def test_a_stock_initiator_needs_the_sensors():
    with pytest.raises(ValueError, match="sensors must be given with a SimpleMeasurementInitiator"):
        labelled(simple())


@pytest.mark.parametrize("kind", KINDS)
def test_a_scan_in_parts_ends_as_the_whole_scan_does_with_the_same_track_objects(kind):
    scans = observe(SENSORS, TRUTH)
    whole, parted = (labelled(initiator(SENSORS), kind) for _ in "ab")
    expected, collected = run(whole, scans), set()
    for time, detections in scans:
        for sensor in SENSORS:
            part = {d for d in detections if d.measurement_model is sensor.measurement_model}
            collected |= parted.update_tracker(time, part)[1]
    assert sorted(t.mean.tolist() for t in collected) == sorted(
        t.mean.tolist() for t in whole.tracks
    )
    assert [len(track) for track in collected] == [8] * len(expected[-1])


def timed(sensors, particles=None, kind=msab.LMBTracker):
    second = timedelta(seconds=1)
    return labelled(
        initiator(sensors, particles, birth_interval=second),
        kind,
        prob_survival=0.9,
        survival_interval=second,
        existence_threshold=0,
    )


def test_splitting_a_scan_or_a_gap_barely_changes_existence():
    sensors = positions(2, prob_detect=0.5, clutter=1e-4, always_scans=False)

    def existence(steps):
        tracker = timed(sensors)
        for time, used in steps:
            tracks = tracker.update_tracker(
                at(time), {exactly(sensors[n], 500, 500, at(time)) for n in used}
            )[1]
        return sum(track.metadata["existence_probability"] for track in tracks)

    together = existence([(0, []), (5, [0, 1])])
    assert 0.1 < together < 0.9
    assert existence([(0, []), (5, [0]), (5.001, [1])]) == pytest.approx(together, rel=0.02)
    assert existence([(k, []) for k in range(5)] + [(5, [0, 1])]) == pytest.approx(
        together, rel=1e-6
    )
    # Undetected targets die too, so a long gap brings no flood.
    assert existence([(0, []), (86400, [0, 1])]) == pytest.approx(
        existence([(0, []), (100, [0, 1])]), rel=1e-3
    )


def test_a_place_that_no_sensor_has_watched_holds_more_new_targets():
    west = msab.FieldOfView([[-9e3, -9e3], [500, -9e3], [500, 9e3], [-9e3, 9e3]])
    sensors = [
        position("west", always_scans=False, field_of_view=west),
        position("all", clutter=1e-4, always_scans=False),
    ]
    tracker = timed(sensors)
    for step in range(20):
        tracker.update_tracker(at(step), msab.Scan((), ["west"]))
    tracks = tracker.update_tracker(
        at(20), {exactly(sensors[1], x, 500, at(20)) for x in (200, 800)}
    )[1]
    watched, unwatched = (
        t.metadata["existence_probability"] for t in sorted(tracks, key=lambda t: t.mean[0])
    )
    assert unwatched / watched == pytest.approx(8, rel=0.15)


def test_a_track_confirmed_late_has_its_earlier_states_and_one_that_dips_keeps_its_id():
    sensor, truth = position("a", prob_detect=0.8, clutter=1e-4), straight([[300, 2, 500, 1]], 14)
    tracker = labelled(initiator([sensor]))
    scans = observe(
        [sensor],
        [{} if 7 <= k < 11 else scan for k, scan in enumerate(truth)],
        clutter=0,
        sees=lambda *_: 1,
    )
    estimates = run(tracker, scans)
    assert [len(estimates[k]) for k in (0, 6, 10, 13)] == [0, 1, 0, 1] and len(ids(estimates)) == 1
    (track,) = tracker.tracks
    assert [state.timestamp for state in track] == [time for time, _ in scans]
    assert track.metadatas[0]["existence_probability"] < 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_a_track_confirmed_late_smooths_to_the_least_squares_line(kind):
    sensor, rng = position("a", prob_detect=0.9999, clutter=1e-4), np.random.default_rng(0)
    times = np.arange(12)
    xs = 500 + 4 * times + rng.normal(size=12)
    tracker = labelled(
        initiator([sensor], prior_state=prior(speed=50)), kind, transition_model=motion(1e-9)
    )
    estimates = run(tracker, [(at(k), {seen(sensor, [x, 500], at(k))}) for k, x in enumerate(xs)])
    (track,) = tracker.tracks
    assert not any(estimates[:2]) and all(state.hypothesis for state in track)
    smoothed = [state.mean[0] for state in KalmanSmoother(motion(1e-9)).smooth(track)]
    assert smoothed == pytest.approx(np.polyval(np.polyfit(times, xs, 1), times), abs=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_a_step_changes_none_of_its_arguments_and_records_who_took_what(kind):
    scans, tracker = observe(SENSORS, TRUTH[:3]), labelled(initiator(SENSORS), kind)
    run(tracker, scans[:2])
    before, setup = pickle.dumps(tracker), tracker.birth_setup()
    scan = setup.sensor_set.prepare(scans[2][1], scans[2][0])
    first, second = (core.step(tracker._stepper().model, tracker._state, scan)[1] for _ in "ab")
    assert pickle.dumps(tracker) == before
    assert np.array_equal(first.estimates.densities.mean, second.estimates.densities.mean)
    taken = {}
    for label, detection, probability in zip(*first.associations):
        if probability > 0.5:
            taken.setdefault(label, []).append(scan.detections[detection].metadata["target"])
    assert sorted(map(set, taken.values()), key=min) == [{0}, {1}, {2}]
    assert sum(map(len, taken.values())) == sum("target" in d.metadata for d in scans[2][1])
