"""One chance of detection for each pass of a sensor, and none from a sensor that has stalled."""

import numpy as np
import pytest
from stonesoup.sensor.radar import RadarRotatingBearingRange
from stonesoup.types.array import StateVector
from stonesoup.types.groundtruth import GroundTruthState
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

import stonesoup_msab as msab
from helpers import (
    T0,
    VARIANTS,
    at,
    flights,
    ids,
    initiator,
    labelled,
    motion,
    observe,
    position,
    positions,
    run,
    seen,
)
from sites import SECOND, beam_plots, circle, framed, sets, timed_tracker, turning


@pytest.mark.parametrize("kind, particles", VARIANTS)
@pytest.mark.parametrize("direction, way", [(-1, "clockwise"), (1, "anticlockwise")])
def test_one_radar_keeps_eight_targets_around_it(kind, particles, direction, way):
    sensor, tracker = turning(), timed_tracker([turning()], kind, particles)
    frames = framed(tracker, sets(sensor, beam_plots(circle(8), 24, direction=direction)), 2)
    assert len(ids(frames.values())) == 8 and all(len(frames[t]) == 8 for t in range(12, 25, 2))
    (report,) = tracker.sensor_reports()
    assert report.scanning == way and report.scans == 6
    assert report.expected == pytest.approx(0.9 * report.used, rel=0.02)


@pytest.mark.parametrize("direction", [-1, 1])
@pytest.mark.parametrize("side", [-500, 500])
def test_targets_that_cross_where_the_turn_or_the_bearing_wraps_keep_their_ids(direction, side):
    """One is plotted twice in a turn, and the other not at all."""
    paths = [(side, 0, -100, 6), (1.4 * side, 0, 100, -6), (0, 0, 600, 0)]
    frames = framed(
        timed_tracker([turning()]), sets(turning(), beam_plots(paths, 40, direction=direction))
    )
    assert len(ids(frames.values())) == 3
    assert min(track[2] for t in range(14, 40) for track in frames[t].values()) > 0.95


def known(x, y, existence=0.5):
    state = GaussianState([x, 0, y, 0], np.diag([25, 1e-6, 25, 1e-6]), T0)
    return Track([state], "known", {"existence_probability": existence})


@pytest.mark.parametrize("kind", [msab.LMBTracker, msab.GLMBTracker])
@pytest.mark.parametrize("direction", [-1, 1])
@pytest.mark.parametrize("when", [2.5, 1.999, 2.0, 2.001, 3.0])
def test_a_track_is_missed_once_a_turn_and_only_after_the_beam_has_passed(kind, direction, when):
    """Frames end at whole seconds, so that most of these are at an edge, and one at ±π."""
    turn = direction * 2 * np.pi * when / 4
    tracker = timed_tracker(
        [turning()],
        kind,
        prob_survival=1,
        transition_model=motion(0),
        initial_tracks=[known(800 * np.cos(turn), 800 * np.sin(turn))],
    )
    feed, existence = sets(turning(), beam_plots(circle(16, 300, 0), 10, direction=direction)), []
    for time, scan in msab.FrameFeeder(feed, [turning()], SECOND):
        tracker.update_tracker(time, scan)
        existence.append(tracker._state.targets.tracks.existence[0])
    existence = [existence[t - 1] for t in (1, 4, 5, 8, 9)]
    # The δ-GLMB's cap on hypotheses costs it a little, among so many new tracks.
    tolerance = 1e-6 if kind is msab.LMBTracker else 0.01
    assert existence == pytest.approx([0.5, 1 / 11, 1 / 11, 1 / 101, 1 / 101], rel=tolerance)


def test_a_second_plot_just_past_the_edge_of_a_frame_is_another_target():
    sensor, plots = turning(), beam_plots(circle(8), 40)
    for turn in range(10):  # Two targets 6 m apart, either side of the beam's place at 1 s.
        plots += [(4 * turn + 0.9975, 3, -750), (4 * turn + 1.0025, -3, -750)]
    last = framed(timed_tracker([sensor], transition_model=motion(1e-4)), sets(sensor, plots))[39]
    west, east = sorted(x for x, y, _ in last.values() if y < -700)
    assert (
        -4 < west < -1.5 and 1.5 < east < 4
    )  # The noise is 2.25 m, so they draw together a little.


def test_a_sensor_that_reports_each_target_at_its_own_moment_misses_it_once_a_period():
    sensor = position("mlat", period=SECOND)
    plots = [(k + n / 5, 100.0 * n, 0) for k in range(30) for n in range(5) if n or k < 20]
    tracker = timed_tracker([sensor], prob_survival=0.999)
    frames = framed(tracker, sets(sensor, plots), 0.25)
    first = {time: min(tracks.values())[2] for time, tracks in frames.items() if 5 < time < 22}
    assert tracker.sensor_reports()[0].scanning == "target by target"
    assert min(value for time, value in first.items() if time <= 20) > 0.998
    # Last seen at 19 s. The misses at 20 s and 21 s are charged in the frames to 20.5 s and 21.5 s.
    alive = 1.0
    for survival in (0.999**1.5, 0.999):
        alive = alive * survival * 0.1 / (1 - alive * survival * 0.9)
    assert first[21.5] == pytest.approx(alive, abs=1e-3) and len(frames[25]) == 4


def test_free_running_cameras_look_all_at_once():
    sensors = [position(f"c{n}", period=(0.2 + 0.01 * n) * SECOND) for n in range(3)]
    feed = [
        (at(t), {seen(s, [x + t, 0], at(t)) for x in (0, 50)})
        for n, s in enumerate(sensors)
        for t in np.arange(0.07 * n, 4, 0.2 + 0.01 * n)
    ]
    tracker = timed_tracker(sensors)
    assert sorted(x for x, *_ in framed(tracker, feed)[3].values()) == pytest.approx(
        [3, 53], abs=0.01
    )
    assert [report.scanning for report in tracker.sensor_reports()] == ["all at once"] * 3


def test_a_radar_that_starts_late_or_stalls_ends_no_track_and_its_silence_is_reported():
    sensors = [turning("a"), turning("b", 5.0)]
    feed = [
        (time, plot)
        for sensor, period, off in zip(sensors, (4, 5), ((30, 55), (0, 20)))
        for time, plot in sets(sensor, beam_plots(circle(8), 70, period))
        if not at(off[0]) <= time < at(off[1]) and not at(40) <= time < at(52)
    ]
    tracker = timed_tracker(sensors)
    frames = framed(tracker, feed)
    assert len(ids(frames.values())) == 8 and all(len(frames[t]) == 8 for t in range(12, 70))
    spells = [
        [[(time - T0).total_seconds() for time in spell] for spell in report.silences]
        for report in tracker.sensor_reports()
    ]
    assert spells[0] == [pytest.approx([30, 55], abs=1)]
    assert np.array(spells[1]) == pytest.approx(np.array([[0, 20], [40, 52]]), abs=1.01)


@pytest.mark.parametrize("listed", [False, True])
def test_sensors_that_always_scan_may_stop_unless_the_scan_says_that_they_looked(listed):
    sensors, truth = positions(6, prob_detect=0.99), flights(3, 20)
    scans = observe(sensors, truth, clutter=0)
    for step in range(8, 20):
        left = {d for d in scans[step][1] if d.measurement_model is sensors[0].measurement_model}
        scans[step] = at(step), msab.Scan(left, [s.name for s in sensors] if listed else ())
    tracker = labelled(initiator(sensors))
    assert len(run(tracker, scans)[-1]) == (0 if listed else 3)
    silent = [report.silences for report in tracker.sensor_reports()]
    assert silent == [()] + [() if listed else ((at(7), None),)] * 5


def test_targets_that_all_leave_at_once_are_not_taken_for_a_stall():
    sensors, truth = positions(3), flights(6, 6) + [{}] * 4
    assert not run(labelled(initiator(sensors)), observe(sensors, truth, clutter=0))[-2]


def test_a_slow_stock_radar_keeps_its_track_between_turns():
    radar = RadarRotatingBearingRange(
        (0, 2),
        np.diag([0.002, 2]) ** 2,
        StateVector([0.0]),
        rpm=5,
        fov_angle=np.pi / 3,
        ndim_state=4,
        position=StateVector([0, 0]),
        seed=0,
    )
    tracker, found = timed_tracker([msab.SensorModel("r", 0.9, 1e-6, sensor=radar)]), []
    for step in range(48):
        radar.dwell_centre, now = StateVector([step * np.pi / 3]), at(2 * step)
        found += run(
            tracker, [(now, radar.measure({GroundTruthState([500 + step, 0.5, 100, 0], now)}))]
        )
    assert len(ids(found)) == 1 and all(found[12:])
