"""HindsightTracker against a smoother written here, and on scenes whose past is known."""

import gc
from datetime import timedelta

import numpy as np
import pytest
from scipy.stats import chi2
from stonesoup.initiator.simple import SimpleMeasurementInitiator
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.nonlinear import ConstantTurn
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track

import stonesoup_msab as msab
from helpers import (
    T0,
    at,
    box,
    exactly,
    flights,
    follows,
    ids,
    initiator,
    labelled,
    motion,
    observe,
    position,
    positions,
    prior,
    radar,
    ring,
    run,
    seen,
    stock,
    straight,
    worst,
    xy,
)
from sites import SECOND, beam_plots, circle, sets, timed_tracker, turning
from stonesoup_msab.core.hindsight.lag import FilteredScan


def smoothed(tracker, scans, window=200):
    """For each scan, a dict from id to state."""
    tracker.detector = scans
    return [{t.id: t.state for t in now} for _, now in msab.HindsightTracker(tracker, window)]


def places(scans):
    return [{name: xy(state) for name, state in scan.items()} for scan in scans]


@pytest.mark.parametrize("kind", [msab.LMBTracker, msab.GLMBTracker])
def test_the_states_are_those_of_rauch_tung_and_striebel(kind):
    times, sensor, model = [0, 1, 1.2, 4, 4.5, 7, 7.1, 10], position("a", clutter=1e-9), motion(0.5)
    values = np.random.default_rng(0).normal([[500 + 3 * t, 400 - t] for t in times])
    scans = [(at(t), {seen(sensor, z, at(t))} if t != 7 else set()) for t, z in zip(times, values)]
    found = smoothed(labelled(initiator([sensor]), kind, transition_model=model), scans)

    m, P, H, steps = np.ravel(prior().mean), np.array(prior().covar), np.eye(4)[[0, 2]], []
    for before, time, z in zip([0, *times], times, values):
        step = {"time_interval": timedelta(seconds=time - before)}
        F = np.array(model.matrix(**step))
        m, P = predicted = F @ m, F @ P @ F.T + np.array(model.covar(**step))
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.eye(2)) * (time != 7)
        m, P = m + K @ (z - H @ m), P - K @ H @ P
        steps.append((F, *predicted, m, P))
    for k in reversed(range(len(times))):
        (state,) = found[k].values()
        assert np.ravel(state.mean) == pytest.approx(m, abs=1e-5)
        assert np.array(state.covar) == pytest.approx(P, abs=1e-5)
        (F, ahead, spread, *_), (*_, mean, covar) = steps[k], steps[k - 1]
        gain = covar @ F.T @ np.linalg.inv(spread)
        m, P = mean + gain @ (m - ahead), covar + gain @ (P - spread) @ gain.T


def wandering(model, count, scans, seed):
    """Paths drawn from the model itself, modes and all."""
    rng, step = np.random.default_rng(seed), {"time_interval": timedelta(seconds=1)}
    models = getattr(model, "model_list", []) if hasattr(model, "rates") else [model]
    switch = model.switching(step["time_interval"]) if len(models) > 1 else np.ones((1, 1))
    moves = [(np.array(own.matrix(**step)), np.array(own.covar(**step))) for own in models]
    truth = [{} for _ in range(scans)]
    for target in range(count):
        state = rng.normal([150 + 140 * (target % 6), 0, 200 + 150 * (target // 6), 0])
        mode = rng.choice(len(models), p=getattr(model, "probabilities", None))
        for scan in truth:
            mode = rng.choice(len(models), p=switch[mode])
            scan[target] = state = rng.multivariate_normal(moves[mode][0] @ state, moves[mode][1])
    return truth


MODES = msab.SwitchingTransitionModel([motion(0.001), motion(0.5)], [[0, 0.05], [0.2, 0]])


@pytest.mark.parametrize(
    "sensors, model, count",
    [
        (positions(2, prob_detect=0.7), motion(0.05), 24),
        (ring(3, radar), motion(0.05), 24),
        (ring(5, sigma=0.001), motion(0.05), 6),
        (positions(2, prob_detect=0.7), MODES, 24),
    ],
    ids=["positions", "radars", "bearings", "modes"],
)
def test_the_covariances_are_consistent(sensors, model, count):
    truth = wandering(model, count, 40, 1)
    birth = initiator(sensors, prior_state=box(speed=1), initial_targets=count)
    found = smoothed(labelled(birth, transition_model=model), observe(sensors, truth, clutter=1))
    nees = []
    for targets, states in zip(truth[2::4], found[2::4]):  # Far enough apart to be independent.
        assert len(states) == count
        for state in states.values():
            error = min((np.ravel(state.mean) - x for x in targets.values()), key=np.linalg.norm)
            nees.append(error @ np.linalg.solve(state.covar, error))
    low, high = chi2.ppf([0.0005, 0.9995], 4 * len(nees))
    if model is MODES:  # Mixing the modes by their moments errs on the safe side, as documented.
        low = 0.7 * 4 * len(nees)
    assert len(ids(found)) == count and low < sum(nees) < high


def test_a_track_starts_and_ends_with_its_target():
    sensor, truth = position("a", clutter=1e-4), straight([[300, 4, 500, 0]], 30)
    truth = [scan if 5 <= k < 20 else {} for k, scan in enumerate(truth)]
    scans = observe([sensor], truth, clutter=5, sees=lambda *_: 1)
    live = run(labelled(initiator([sensor])), scans)
    assert not live[5] and live[20]
    assert list(map(len, smoothed(labelled(initiator([sensor])), scans))) == list(map(len, truth))


@pytest.mark.parametrize("window", [200, 8])
@pytest.mark.parametrize("offset, expected", [(0, 1), (60, 2)])
def test_fragments_are_joined_only_if_they_line_up(window, offset, expected):
    sensors = positions(2, prob_detect=0.95)
    scans = [
        (
            at(k),
            {
                exactly(s, 100 + 5 * k, 500 + offset * (k > 15), at(k))
                for s in sensors
                if not 13 <= k < 19
            },
        )
        for k in range(30)
    ]
    found = smoothed(labelled(initiator(sensors)), scans, window)
    assert len(ids(found)) == expected and bool(found[15]) == (expected == 1)


def test_swaps_are_undone_where_later_motion_shows_them():
    """Pairs cross just after they are first seen, while their velocities are still vague."""
    sensor = position("a", prob_detect=0.8, clutter=1e-6)
    starts = [[50 + 45 * n, 0, 500 - 4 * side, side] for n in range(20) for side in (1, -1)]
    scans = observe([sensor], straight(starts, 25), clutter=0)

    def swapped(found):
        tracks = [[scan[name][1] - 500 for scan in found if name in scan] for name in ids(found)]
        return sum(own[0] * own[-1] > 0 for own in tracks)

    def tracker():
        birth = initiator([sensor], prior_state=box(speed=2), initial_targets=40)
        return labelled(birth, transition_model=motion(0.01))

    live, revise_window = (
        swapped(run(tracker(), scans)),
        swapped(places(smoothed(tracker(), scans))),
    )
    assert live >= 4 and revise_window <= live / 2, (live, revise_window)


def test_a_short_window_gives_the_same_tracks_and_holds_few_scans():
    sensors, truth = positions(2), flights(4, 80, speed=2)
    scans, held = observe(sensors, truth), []
    whole = places(smoothed(labelled(initiator(sensors)), scans))
    tracker = msab.HindsightTracker(labelled(initiator(sensors), detector=scans, max_history=1), 10)
    for k, (_, tracks) in enumerate(tracker):
        assert {t.id: pytest.approx(xy(t), abs=0.01) for t in tracks} == whole[k]
        if k in (0, 50):
            held.append(sum(type(own) is FilteredScan for own in gc.get_objects()))
    assert follows(truth, whole, 3) and max(held) <= 30


def test_rotating_radar_plots_are_smoothed_at_their_own_times():
    sensor, paths = turning(), circle(4, speed=8.0)
    feeder = msab.FrameFeeder(sets(sensor, beam_plots(paths, 40)), [sensor], SECOND)
    tracker = msab.HindsightTracker(timed_tracker([sensor], detector=feeder))
    found = {(time - T0).total_seconds(): {t.id: xy(t) for t in now} for time, now in tracker}
    truth = straight(paths, 41)
    assert (
        len(ids(found.values())) == 4 and max(worst(truth[k], found[k]) for k in range(5, 36)) < 0.5
    )


def test_a_model_that_is_not_linear_is_run_backwards():
    model, step = ConstantTurn(np.array([0.01, 0.01]), 1e-6), timedelta(seconds=1)
    sensor = msab.SensorModel("a", 0.9, 1e-7, LinearGaussian(5, (0, 2), np.eye(2)))
    truth = [np.array([0, 10, 0, 0, 0.1])]
    for _ in range(19):
        truth.append(np.ravel(model.function(State(truth[-1]), time_interval=step)))
    birth = initiator(
        [sensor], prior_state=GaussianState([0, 8, 0, 0, 0], np.diag([1e4, 25, 1e4, 25, 0.02]))
    )
    scans = [(at(k), {seen(sensor, x[[0, 2]], at(k))}) for k, x in enumerate(truth)]
    (first,) = smoothed(labelled(birth, transition_model=model), scans)[0].values()
    assert np.ravel(first.mean)[4] == pytest.approx(0.1, abs=0.01)
    assert np.ravel(first.mean) == pytest.approx(truth[0], abs=0.5)


def test_given_tracks_keep_their_ids_and_particles_become_gaussians():
    sensors, truth = positions(2), straight([[300, 4, 500, 0]], 8)
    known = Track([GaussianState([296, 4, 500, 0], np.eye(4), at(-1))], id="ferry")
    tracker = labelled(initiator(sensors, 200), initial_tracks=[known])
    found = smoothed(tracker, observe(sensors, truth))
    assert ids(found) == {"ferry"} and isinstance(found[0]["ferry"], GaussianState)


def test_clutter_alone_and_no_scans_give_no_tracks():
    sensors = positions(2, clutter=1e-5)
    assert not ids(smoothed(labelled(initiator(sensors)), observe(sensors, [{}] * 20, clutter=10)))
    assert smoothed(labelled(initiator(sensors)), []) == []


def test_what_it_cannot_revise_is_refused_by_name():
    sensors = positions(1)
    other = SimpleMeasurementInitiator(prior(), sensors[0].measurement_model)
    with pytest.raises(ValueError, match="SimpleMeasurementInitiator"):
        msab.HindsightTracker(labelled(other, sensors=sensors))
    with pytest.raises(ValueError, match="FrameFeeder"):
        msab.HindsightTracker(labelled(initiator(sensors), max_delay=SECOND))


@pytest.mark.parametrize("smooth", [False, True])
def test_association_probabilities_are_calibrated(smooth):
    sensors = positions(2, sigma=8.0, prob_detect=0.7, clutter=1e-4)
    scans = observe(sensors, flights(8, 40), clutter=100)
    tracker = labelled(
        initiator(sensors, prior_state=box(speed=3), initial_targets=8), detector=scans
    )
    tracks = set().union(
        *(now for _, now in (msab.HindsightTracker(tracker) if smooth else tracker))
    )
    found = msab.associations(tracks)
    chance = np.array([probability for _, probability in found.values()])
    true = np.array(["target" in detection.metadata for detection in found])
    assert true.sum() > 0.75 * 0.7 * 2 * 8 * 40
    for band in (chance < 0.8, chance >= 0.8):
        error = np.sqrt((chance * (1 - chance))[band].sum())
        assert abs(true[band].sum() - chance[band].sum()) < 4 * error


def test_a_stock_trackers_associations_have_no_probability():
    sensors = positions(1, clutter=1e-9)
    scans = observe(sensors, flights(1, 4), clutter=0, sees=lambda *_: 1)
    tracker = stock(initiator(sensors))
    run(tracker, scans)
    found = msab.associations(tracker.tracks)
    chances = [found[detection][1] for _, (detection,) in scans]
    assert chances[0] > 0.99 and np.isnan(chances[1:]).all()  # The first is our initiator's.
