import re
from datetime import timedelta

import numpy as np
import pytest
from stonesoup.types.array import StateVector

import stonesoup_msab as msab
from helpers import (
    T0,
    VARIANTS,
    at,
    bearing,
    box,
    exactly,
    flights,
    follows,
    ids,
    initiator,
    labelled,
    observe,
    position,
    positions,
    radar,
    ring,
    run,
    same,
    seen,
    straight,
    worst,
    xy,
)

SECOND = timedelta(seconds=1)


@pytest.mark.parametrize("kind, particles", VARIANTS)
def test_bearings_alone_track_without_ghosts(kind, particles):
    sensors, truth = ring(4), flights(5, 5)
    assert follows(
        truth,
        run(labelled(initiator(sensors, particles), kind), observe(sensors, truth, clutter=0.5)),
        8,
    )


@pytest.mark.parametrize("particles", [None, 500])
def test_nearly_parallel_bearings_give_a_long_covariance(particles):
    sensors = [bearing("a", [-500, 500], clutter=0.01), bearing("b", [-500, 502], clutter=0.01)]
    birth = initiator(sensors, particles).births({exactly(s, 500, 501) for s in sensors}, T0)[0]
    assert len(birth.detections) == 2 and xy(birth.state)[0] > -500
    assert birth.state.covar[0, 0] > 1000 * birth.state.covar[2, 2]


@pytest.mark.parametrize("kind, particles", VARIANTS)
def test_asynchronous_bearings_from_moving_sensors_start_a_track(kind, particles):
    sensors, rng = ring(2, always_scans=False), np.random.default_rng(0)
    tracker = labelled(
        initiator(sensors, particles, birth_interval=SECOND, prior_state=box()),
        kind,
        survival_interval=SECOND,
    )
    estimates = []
    for step in range(24):
        time, moved = (
            step / 4,
            bearing("moved", [-200 + 5 * step, 0] if step % 2 else [1200, 5 * step]),
        )
        detection = exactly(moved, 500 + 2 * time, 600, at(time), sensor=sensors[step % 2].name)
        detection.state_vector = StateVector(detection.state_vector + rng.normal(0, 0.003))
        estimates += run(tracker, [(at(time), {detection})])
    assert follows([{0: np.array([511.5, 2, 600, 0])}], estimates, 10)


def test_a_steady_bearing_is_not_reported_until_a_second_range_agrees():
    sensors = [bearing("camera", [0, 0]), radar("radar", [0, 0], prob_detect=0.3)]

    def counts(**settings):
        return [
            len(scan)
            for scan in run(
                labelled(initiator(sensors), **settings),
                [
                    (at(k), {exactly(s, 600, 400, at(k)) for s in sensors[: 1 + (k >= 5)]})
                    for k in range(8)
                ],
            )
        ]

    assert counts() == [0] * 6 + [1] * 2
    assert counts(require_fix=False)[3:] == [1] * 5


@pytest.mark.parametrize("kind, particles", VARIANTS)
def test_a_track_keeps_its_id_from_view_to_view_and_ends_outside_all(kind, particles):
    def strip(x0, x1):
        return msab.FieldOfView([[x0, 0], [x1, 0], [x1, 1000], [x0, 1000]])

    sensors = [
        position(name, prob_detect=0.99, field_of_view=view)
        for name, view in zip("abcd", [strip(400, 430)] * 2 + [strip(438, 470)] * 2)
    ]
    truth = straight([[405, 5, 500, 0]], 22)
    scans = observe(
        sensors, truth, clutter=0, sees=lambda s, x: s.field_of_view.contains(x[None, [0, 2]])[0]
    )
    estimates = run(labelled(initiator(sensors, particles), kind), scans)
    assert len(ids(estimates)) == 1 and all(estimates[:16]) and not estimates[-1]


@pytest.mark.parametrize("kind, particles", VARIANTS)
def test_weak_evidence_builds_over_scans(kind, particles):
    sensors, truth = positions(2, prob_detect=0.7, clutter=1e-5), flights(2, 10)
    assert follows(
        truth,
        run(labelled(initiator(sensors, particles), kind), observe(sensors, truth, clutter=3)),
        5,
    )


@pytest.mark.parametrize("kind, particles", VARIANTS)
def test_crossing_targets_keep_their_ids(kind, particles):
    sensors, truth = (
        positions(4),
        straight([[480, 4, 499, 0], [520, -4, 501, 0], [500, 0, 480, 4]], 11),
    )
    estimates = run(labelled(initiator(sensors, particles), kind), observe(sensors, truth))
    assert follows(truth, estimates, 3)
    for name in estimates[0]:
        assert estimates[0][name] + estimates[-1][name] == pytest.approx([1000, 1000], abs=5)


@pytest.mark.parametrize("kind", [msab.LMBTracker, msab.GLMBTracker])
def test_a_track_lost_to_a_wrong_velocity_hands_its_id_to_the_birth(kind):
    sensors = positions(5, sigma=0.1, prob_detect=0.99)
    places = [[500, 500], [508, 500], [516, 500], [512, 505], [508, 510], [504, 515]]
    estimates = run(
        labelled(initiator(sensors), kind),
        [
            (at(k), {seen(sensor, place, at(k)) for sensor in sensors})
            for k, place in enumerate(places)
        ],
    )
    assert [list(scan) for scan in estimates] == [["T0-0"]] * 6
    assert estimates[-1]["T0-0"] == pytest.approx(places[-1], abs=0.1)


def test_sensors_that_can_never_fix_a_position_give_tracks_and_a_warning():
    sensor = bearing("camera", [0, 0])
    scans = [(at(k), {exactly(sensor, 600, 400, at(k))}) for k in range(4)]
    with pytest.warns(UserWarning, match="cannot fix a position"):
        assert len(run(labelled(initiator([sensor])), scans)[-1]) == 1


def reports(sensors, truth, **how):
    tracker = labelled(initiator(sensors))
    estimates = run(tracker, observe(sensors, truth, **how))
    return estimates, {
        report.name: " ".join(report.doubts) for report in tracker.sensor_reports() if report.doubts
    }


def test_understated_noise_starts_no_duplicate_and_is_named():
    truth = flights(3, 25)
    estimates, doubts = reports(positions(6), truth, noise=2)
    assert follows(truth, estimates, 5)
    assert len(doubts) == 6 and all("times its stated noise" in doubt for doubt in doubts.values())


def test_a_biased_sensor_is_corrected_and_named():
    truth, sensors = flights(3, 40), positions(4)
    estimates, doubts = reports(sensors, truth, shift={"s1": [4, 0]})
    assert (
        follows(truth, estimates, 2)
        and list(doubts) == ["s1"]
        and re.search(r"biased.*\(3\.\d+, .*subtracted|biased.*\(4", doubts["s1"])
    )
    errors = [
        min((place - state[[0, 2]] for place in scan.values()), key=np.linalg.norm)
        for scan, targets in zip(estimates[20:], truth[20:])
        for state in targets.values()
    ]
    assert abs(np.mean(errors, 0)[0]) < 0.3  # Left alone, the bias would put it at 1.


def test_a_sensor_that_sees_half_of_what_it_should_is_named():
    _, doubts = reports(
        positions(4), flights(3, 25), sees=lambda sensor, _: 0.45 if sensor.name == "s2" else 0.9
    )
    assert list(doubts) == ["s2"] and "prob_detect" in doubts["s2"]


def test_sound_sensors_are_neither_doubted_nor_corrected():
    sensors, truth = [*positions(2), *ring(2, radar)], flights(3, 30)
    estimates, doubts = reports(sensors, truth)
    assert not doubts
    assert same(
        estimates, run(labelled(initiator(sensors), learn_bias=False), observe(sensors, truth))
    )


@pytest.mark.parametrize(
    "sensors, values",
    [
        (positions(3), lambda n: [500, 500]),
        (positions(3), lambda n: [500 + 1e-3 * n, 500]),
        (ring(3), lambda n: [0.5]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*its scans show about")
def test_degenerate_scans_give_finite_results(sensors, values):
    tracker = labelled(initiator(sensors))
    for step in range(2):
        tracks = tracker.update_tracker(
            at(step), {seen(s, values(n), at(step)) for s in sensors for n in range(80)}
        )[1]
    assert all(np.isfinite(track.covar).all() and np.isfinite(track.mean).all() for track in tracks)
    assert np.isfinite(tracker._state.targets.tracks.existence).all()
    if sensors[0].measurement_model.ndim_meas == 2:
        assert tracks and all(np.hypot(*(xy(track) - 500)) < 3 for track in tracks)
    else:  # The three rays are parallel, so they meet at no target.
        assert not tracks


@pytest.mark.parametrize("kind, particles", VARIANTS)
def test_after_a_days_gap_targets_are_found_again(kind, particles):
    sensors, truth = ring(3, radar), flights(2, 3)
    scans = observe(sensors, truth, sees=lambda *_: 1)
    later = [
        (time + timedelta(days=1), own) for time, own in observe(sensors, truth, sees=lambda *_: 1)
    ]
    for time, detections in later:
        for detection in detections:
            detection.timestamp = time
    assert (
        worst(truth[-1], run(labelled(initiator(sensors, particles), kind), scans + later)[-1]) < 5
    )
