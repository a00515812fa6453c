"""calibrate and BiasFeeder on simulated sites with known answers, through Stone Soup trackers."""

from datetime import timedelta

import numpy as np
import pytest
from stonesoup.sensor.radar import RadarBearingRange
from stonesoup.types.array import StateVector

import stonesoup_msab as msab
from helpers import (
    at,
    exactly,
    flights,
    fused_parts,
    ids,
    initiator,
    labelled,
    observe,
    position,
    radar,
    run,
    seen,
    stock,
    worst,
)

TRUTH = flights(6, 40)


def named(sensors, scans):
    """With each detection tagged, since the first guesses have other models."""
    names = {id(sensor.measurement_model): sensor.name for sensor in sensors}
    for _, detections in scans:
        for detection in detections:
            detection.metadata["sensor"] = names[id(detection.measurement_model)]
    return scans


def partial(names, sigma=1.0):
    return [position(name, sigma, None, None) for name in names]


def sigmas(sensor):
    return np.sqrt(np.diag(sensor.measurement_model.covar()))


@pytest.mark.parametrize("factor", [0.1, 10])
def test_noise_and_rates_are_learnt_from_guesses_ten_times_off(factor):
    true = [position("a", 1.0, 0.9), position("b", 2.0, 0.7), position("c", 1.5, 0.8)]
    found = msab.calibrate(named(true, observe(true, TRUTH, clutter=3)), partial("abc", factor))
    for learnt, sensor in zip(found.sensors, true):
        errors = found.errors[sensor.name]
        assert sigmas(learnt) == pytest.approx(sigmas(sensor), abs=3.5 * errors["sigma_x"])
        assert learnt.prob_detect == pytest.approx(sensor.prob_detect, abs=0.08)
        assert learnt.clutter_spatial_density == pytest.approx(3e-6, rel=0.3)
        assert errors["sigma_x"] < 0.07 * sigmas(sensor)[0] and learnt.field_of_view is None
    speed = np.sqrt(np.mean([state[1::2] ** 2 for state in TRUTH[0].values()]))
    assert found.targets["speed"] == pytest.approx(speed, rel=0.05)
    assert not np.any(list(found.biases.values())) and not found.clock_biases


@pytest.mark.parametrize("kind", ["labelled", "stock"])
def test_a_radar_twenty_sigma_off_is_mended_for_any_tracker(kind):
    sites = {"a": [-200, 0], "b": [1200, 100], "c": [500, 1300]}
    true = [radar(name, site, heading=0.3) for name, site in sites.items()]
    scans = named(true, observe(true, TRUTH, clutter=1, shift={"b": [0.06, 15]}))
    guesses = [radar(name, site, (0.01, 9), 0.3, None, None) for name, site in sites.items()]
    found = msab.calibrate(scans, guesses)
    assert found.biases["b"] == pytest.approx([0.06, 15], rel=0.05)
    assert not np.any([found.biases["a"], found.biases["c"]])
    birth = initiator(found.sensors, initial_targets=5)
    tracker = labelled(birth) if kind == "labelled" else stock(birth, **fused_parts(found.sensors))
    estimates = run(tracker, found.feeder(scans))
    assert len(ids(estimates[5:])) == 6 and worst(TRUTH[-1], estimates[-1]) < 3
    assert guesses[0].prob_detect is None and sigmas(guesses[0])[1] == 9


def test_an_error_that_stays_with_each_target_counts_as_noise_and_splits_no_track():
    """As when two sensors see different parts of an aircraft."""
    true, parts = (
        [position(name, 0.5) for name in "ab"],
        np.random.default_rng(0).normal(0, 4, (6, 2, 1)),
    )
    scans = named(true, observe(true, TRUTH, clutter=0.5))
    for own in (own for _, found in scans for own in found if "target" in own.metadata):
        own.state_vector += parts[own.metadata["target"]] * (own.metadata["sensor"] == "b")
    found = msab.calibrate(scans, partial("ab"))
    assert len(ids(run(labelled(initiator(found.sensors)), found.feeder(scans)))) == 6


def test_a_view_that_nobody_wrote_down_is_found_and_a_given_rate_is_kept():
    true = [position(name) for name in "abc"]

    def sees(sensor, state):
        return 0.9 * (sensor.name != "c" or state[0] < 520)

    scans = named(true, observe(true, TRUTH, clutter=0, sees=sees))
    found = msab.calibrate(scans, [position("a", 1, 0.5, None), *partial("bc")])
    a, b, c = found.sensors
    assert a.prob_detect == 0.5 and b.field_of_view is None
    assert (
        np.max(c.field_of_view.polygon, 0)[0] < 530
        and abs(c.prob_detect - 0.9) < 3 * found.errors["c"]["prob_detect"] < 0.15
    )


def test_a_wind_farm_starts_no_track_and_a_moored_boat_is_kept():
    true, rng = [position(name) for name in "ab"], np.random.default_rng(0)
    truth = [{**scan, "moored": np.array([100.0, 0, 900, 0])} for scan in TRUTH]
    scans = observe(true, truth)
    for time, detections in scans:
        farm = rng.uniform([850, 100], [862, 112], (rng.poisson(4), 2))
        detections |= {exactly(true[0], x, y, time) for x, y in farm}
    found = msab.calibrate(named(true, scans), partial("ab"))
    density = found.sensors[0].clutter_spatial_density.at(np.array([[856, 106], [100, 900.0]]))
    assert 0.25 < density[0] / (4 / 12**2) < 1.5 and density[1] < 1e-5
    assert isinstance(found.sensors[1].clutter_spatial_density, float)
    estimates = run(labelled(initiator(found.sensors, initial_targets=5)), found.feeder(scans))
    assert len(ids(estimates)) == 7 and worst(truth[-1], estimates[-1]) < 3


@pytest.mark.parametrize("count", [1, 3])
def test_pure_clutter_learns_no_targets(count):
    true = [position(name) for name in "abc"[:count]]
    found = msab.calibrate(named(true, observe(true, [{}] * 40, clutter=6)), partial("abc"[:count]))
    assert not found.targets and "no targets were found" in found.notes[-1]
    assert found.sensors[0].clutter_per_scan == pytest.approx(6, rel=0.2)


def test_sensors_that_share_no_target_keep_their_offsets_and_are_named():
    true = [position(name) for name in "ab"]

    def sees(sensor, state):
        return 0.9 * ((sensor.name == "a") == (state[1] > 0))

    found = msab.calibrate(named(true, observe(true, TRUTH, clutter=0, sees=sees)), partial("ab"))
    assert not np.any(list(found.biases.values()))
    assert sum("shares too few targets" in note for note in found.notes) == 2


def test_a_feed_that_repeats_itself_is_named_and_learns_no_tiny_sigma():
    true = [position(name, 2.0) for name in "ab"]
    scans = named(true, observe(true, flights(6, 100, speed=1)))
    fresh = [[own for own in found if own.metadata["sensor"] == "b"] for _, found in scans]
    for step, (time, detections) in enumerate(scans):
        detections -= set(fresh[step])
        stale = fresh[step - step % 5]
        detections |= {seen(true[1], own.state_vector, time, sensor="b") for own in stale}
    found = msab.calibrate(scans, partial("ab"))
    assert "'b' repeated its last output" in " ".join(found.notes)
    assert sigmas(found.sensors[1]) == pytest.approx([2, 2], rel=0.25)


def test_the_feeder_puts_a_late_clock_back_in_order_and_writes_to_no_detection():
    a, b = position("a"), position("b", 2.0)
    scans = [(at(t), {seen(a, [t, 0], at(t)), seen(b, [t, 5], at(t))}) for t in range(3)]
    feeder = msab.BiasFeeder(scans, [a, b], {"b": [0, 5]}, {"b": timedelta(seconds=1.5)})
    found = [(time, own) for time, scan in feeder for own in scan]
    assert [time for time, _ in found] == [at(t) for t in (-1.5, -0.5, 0, 0.5, 1, 2)]
    assert all(own.timestamp == time and own.state_vector[1] == 0 for time, own in found)
    assert {own.state_vector[1] for own in scans[0][1]} == {0, 5}


def test_refusals_name_the_cause():
    scans = [(at(0), {seen(position("a"), [1, 2], sensor="a")})]
    (reporting,) = partial("a")
    reporting.self_reporting = True
    with pytest.raises(ValueError, match="'a': prob_detect is None.*calibrate"):
        initiator([reporting]).initiate(scans[0][1], at(0))
    with pytest.raises(ValueError, match="no detection"):
        msab.calibrate([], partial("a"))
    with pytest.raises(ValueError, match="biases"):
        msab.BiasFeeder(scans, partial("a"), {"z": [0, 0]})
    mounted = RadarBearingRange((0, 2), np.eye(2), ndim_state=4, position=StateVector([0, 0]))
    with pytest.raises(ValueError, match="a measurement_model, not a sensor"):
        msab.calibrate(scans, [msab.SensorModel("a", None, None, sensor=mounted)])


def test_cameras_that_see_different_targets_are_not_pulled_together():
    def camera(x, *rates):
        view = msab.FieldOfView([[x, 0], [x + 300, 0], [x + 300, 1000], [x, 1000]])
        return position(f"c{x}", 1.0, *rates, field_of_view=view)

    def sees(sensor, state):
        return 0.9 * sensor.field_of_view.contains(state[None, ::2])[0]

    edges = range(100, 601, 125)
    true = [camera(x, 0.9, 1e-6) for x in edges]
    scans = named(true, observe(true, flights(14, 25, speed=1), clutter=0, sees=sees))
    found = msab.calibrate(scans, [camera(x, None, None) for x in edges])
    assert not np.any(list(found.biases.values()))
    assert [sigmas(own)[0] for own in found.sensors] == pytest.approx([1] * 5, abs=0.25)


def test_detections_that_state_their_own_noise_keep_it_and_their_metadata():
    (fine, coarse), rng = [position("a", sigma) for sigma in (0.5, 4)], np.random.default_rng(0)
    scans = [(at(step), set()) for step in range(len(TRUTH))]
    for (time, detections), states in zip(scans, TRUTH):
        for target, state in states.items():
            sensor = (fine, coarse)[target % 2]
            place = rng.normal(state[::2], sigmas(sensor))
            detections.add(seen(sensor, place, time, sensor="a", target=target))
    for _, scan in msab.calibrate(scans, partial("a")).feeder(scans):
        for detection in scan:
            variance = (0.25, 16)[detection.metadata["target"] % 2]
            assert detection.measurement_model.covar()[0, 0] == variance
