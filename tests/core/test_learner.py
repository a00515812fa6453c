"""Settings that are learnt inside the step."""

import pickle
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson as counts
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.sensor.radar.radar import RadarRotatingBearingRange
from stonesoup.serialise import YAML
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthState
from stonesoup.types.state import GaussianState, State

import stonesoup_msab as msab
from stonesoup_msab.core.learning.clutter import Clutter, Strays
from stonesoup_msab.core.learning.drift import Drift, poisson

SIDE, START = 3000.0, datetime(2025, 1, 1)
PATHS = np.array([[600 + 350 * n, 4 - 1.5 * n, 500 + 300 * (n % 3), 5.0] for n in range(6)])


@dataclass
class World:
    chance: float = 0.9
    clutter: float = 3.0
    sigma: float = 3.0
    rain: float = 0.0
    scores: float = 1.0
    targets: int = 6


def scans(*spells, sensors=1, seed=0):
    """Each spell is a world and its number of looks. Each scan comes with the true places."""
    rng, time = np.random.default_rng(seed), 0
    for world in (world for world, looks in spells for _ in range(looks)):
        true = (PATHS[:, ::2] + time * PATHS[:, 1::2])[: world.targets]
        now, time, scan = START + timedelta(seconds=time), time + 1, set()
        for name in "abc"[:sensors]:
            seen = rng.normal(true, world.sigma)[rng.random(len(true)) < world.chance]
            false = rng.uniform(0, SIDE, (rng.poisson(world.clutter), 2))
            drops = rng.normal([500, 2500], 60, (rng.poisson(world.rain), 2))
            for places, mean in ((seen, 0.75), (false, 0.35), (drops, 0.35)):
                for place in places:
                    score = world.scores * rng.normal(mean, 0.1)
                    scan.add(Detection(place, now, metadata={"sensor": name, "score": score}))
        yield now, scan, true


def tracker(sensors=1, rates=(0.9, 3 / SIDE**2), kind=msab.LMBTracker, outside=0.0, **more):
    model = LinearGaussian(4, (0, 2), 9 * np.eye(2))
    listed = [msab.SensorModel(name, *rates, model, **more) for name in "abc"[:sensors]]
    rest = GaussianState([0, 0], 25 * np.eye(2))
    prior = msab.UniformPrior([[0, SIDE]] * 2, (0, 2), rest, outside)
    births = msab.GaussianGibbsInitiator(listed, prior, birth_rate=0.02, initial_targets=6)
    return kind(births, CombinedLinearGaussianTransitionModel([ConstantVelocity(0.05)] * 2))


def net(own, feed, last=15):
    """The targets held less the false tracks, over the targets, in the last scans."""
    shares = []
    for time, scan, true in feed:
        found = [track.mean[::2].ravel() for track in own.update_tracker(time, scan)[1]]
        near = np.linalg.norm(np.reshape(found, (-1, 1, 2)) - true, axis=2) < 30
        shares.append((2 * near.any(0).sum() - len(found)) / len(true))
    return np.mean(shares[-last:])


ADAPTING = {"adapt": True, "clutter_per_scan": 3}


@pytest.mark.parametrize(
    "world, sensors, setting, value",
    [
        (World(chance=0.45), 1, "prob_detect", 0.45),
        (World(clutter=150), 1, "clutter_per_scan", 150),
        (World(rain=30), 3, "clutter_per_scan", 33),
        (World(sigma=10), 1, "noise_scale", 3.3),
        (World(scores=0.5), 2, "score_threshold", 0.275),
    ],
)
def test_a_change_is_followed_where_fixed_settings_fail(world, sensors, setting, value):
    table = {"score_ratios": [[0.45, 0.01], [0.65, 100]]} if world.scores < 1 else {}
    feed = list(scans((World(), 20), (world, 45), sensors=sensors))
    adapting = tracker(sensors, **ADAPTING, **table)
    followed = net(adapting, feed)
    assert followed > 0.9
    assert adapting.sensor_reports()[0].learnt[setting] == pytest.approx(value, rel=0.25)
    with pytest.warns() if world.clutter > 100 else np.errstate():
        assert net(tracker(sensors, **table), feed) < followed - 0.05


def test_settings_that_hold_are_left_as_they_are():
    adapting = tracker(2, **ADAPTING)
    assert net(adapting, scans((World(), 100), sensors=2)) > 0.97
    assert [report.learnt for report in adapting.sensor_reports()] == [{}, {}]


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.floats(0.6, 0.98), st.floats(0, 40), st.integers(1, 3), st.integers(0, 99))
def test_rates_that_are_not_given_are_learnt(chance, clutter, sensors, seed):
    feed = list(scans((World(chance, clutter), 60), sensors=sensors, seed=seed))
    own, told = (
        tracker(sensors, (None, None)),
        tracker(sensors, (chance, (clutter + 0.1) / SIDE**2)),
    )
    assert net(own, feed) > net(told, feed) - 0.06
    learnt = own.sensor_reports()[0].learnt
    assert learnt["prob_detect"] == pytest.approx(chance, abs=0.1)
    assert learnt["clutter_per_scan"] == pytest.approx(clutter, rel=0.2, abs=1)


@pytest.mark.parametrize("kind", [msab.LMBTracker, msab.GLMBTracker])
def test_a_clutter_density_that_hides_every_target_is_given_up(kind):
    own = tracker(2, (0.9, 3e-2), kind, adapt=True)
    assert net(own, scans((World(), 30), sensors=2), 10) > 0.95


def test_targets_that_all_end_at_once_do_not_pass_for_a_blind_sensor():
    own = tracker(**ADAPTING)
    for time, scan, _ in scans((World(), 30), (World(targets=0), 5)):
        tracks = own.update_tracker(time, scan)[1]
    assert not tracks and not own.sensor_reports()[0].learnt


def test_what_was_learnt_is_saved_and_none_is_kept_in_yaml():
    own, feed = tracker(3, (None, None), adapt=True), [*scans((World(rain=30), 20), sensors=3)]
    fresh = YAML().load(YAML().dumps(own))
    net(own, feed[:12])
    saved = msab.load_tracker(pickle.dumps(own))
    for other, rest in ((own, feed[12:]), (saved, feed[12:]), (fresh, feed)):
        net(other, rest)
    assert own.sensor_reports() == saved.sensor_reports() == fresh.sensor_reports()


@pytest.mark.parametrize(
    "start, speed, more",
    [(100, 50, ADAPTING), (-5000, 3, {"outside": 0.1})],
    ids=["fast", "outside"],
)
def test_a_target_that_the_prior_would_rule_out_is_found(start, speed, more):
    def found(own):
        for time in range(12):
            now = START + timedelta(seconds=time)
            plot = Detection([start + speed * time, 100], now, metadata={"sensor": "a"})
            tracks = own.update_tracker(now, {plot})[1]
        return [track.mean[1, 0] for track in tracks]

    assert found(tracker(**more)) == pytest.approx([speed], abs=0.5)
    assert not found(tracker())


def test_a_count_leaves_its_stated_value_only_on_overwhelming_evidence():
    def after(count):
        news, stated = np.array([[[count]], [[1.0]]]), np.array([[5.0]])
        return (
            Drift.none(1).after(np.ones(1), news, stated, poisson, np.zeros(1, bool)).learnt[0, 0]
        )

    first = next(count for count in range(100) if after(count) > 0)
    # Against twice the stated rate, which is as far as it may be out with no harm.
    odds = [counts.logpmf(n, (n + 1) / 1.2) - counts.logpmf(n, 10) for n in (first - 1, first)]
    assert odds[0] < 7 < odds[1]


def test_the_map_gives_the_density_of_a_patch_and_of_the_rest():
    rng = np.random.default_rng(0)
    places = np.vstack([rng.uniform(0, 100, (600, 2)), rng.uniform(0, 5000, (600, 2))])
    strays = Strays(np.zeros(1200, int), np.zeros(1200), places, *np.ones((2, 1200)))
    clutter = Clutter(Drift.none(1), np.array([6.0]), strays, {})
    for low, high, true in ((20, 80, 100 / 100**2), (1000, 4000, 100 / 5000**2)):
        asked, even = rng.uniform(low, high, (200, 2)), np.full(200, np.log(200 / 5000**2))
        found = np.exp(clutter.log_density(0, asked, np.ones(2), even)).mean()
        assert found == pytest.approx(true, rel=0.25)


def test_a_target_that_a_steered_sensor_has_looked_away_from_keeps_its_track():
    radar = RadarRotatingBearingRange(
        position_mapping=(0, 2),
        noise_covar=np.diag([0.002, 3]) ** 2,
        ndim_state=4,
        position=StateVector([0, 0]),
        dwell_centre=StateVector([0.0]),
        rpm=0,
        fov_angle=0.5,
        max_range=1500,
        seed=0,
    )
    own = tracker()
    own.sensors, shown = [msab.SensorModel("a", 0.95, 1e-6, sensor=radar)], []
    for time in range(40):
        radar.dwell_centre = StateVector([2.0 * (10 <= time < 30)])
        now = START + timedelta(seconds=time)
        # The second leaves the radar's range, and so its track does end.
        states = [1000, 0, 100 + time, 1], [1400 + 10 * time, 10, 50, 0]
        plots = radar.measure({GroundTruthState(state, now) for state in states})
        shown.append({track.id for track in own.update_tracker(now, plots)[1]})
    assert len(shown[9]) == 2 and len(shown[25]) == 1 and shown[39] == shown[25] < shown[9]


class Long(LinearGaussian):
    """Its own density says that its x is 5 m too large."""

    def logpdf(self, state1, state2, **kwargs):
        return super().logpdf(State(state1.state_vector - [[5], [0]]), state2, **kwargs)


def test_the_mean_of_a_users_own_density_is_not_taken_for_an_offset():
    models = [kind(4, (0, 2), 4 * np.eye(2)) for kind in (Long, LinearGaussian, LinearGaussian)]
    listed = [msab.SensorModel(n, 0.99, 1e-8, model) for n, model in zip("abc", models)]
    plain = tracker()
    births = msab.MonteCarloGibbsInitiator(listed, plain.initiator.prior_state)
    own, errors = msab.LMBTracker(births, plain.transition_model), []
    for time, scan, true in scans((World(1, 0, 2, targets=1), 60), sensors=3):
        for plot in scan:
            plot.state_vector[0] += 5 * (plot.metadata["sensor"] == "a")
        errors += [track.mean[0, 0] - true[0, 0] for track in own.update_tracker(time, scan)[1]]
    assert not np.any([report.offset for report in own.sensor_reports()])
    assert len(errors) == 60 and abs(np.mean(errors[20:])) < 0.6


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.floats(0.5, 0.9), st.floats(20, 80), st.integers(0, 99))
def test_more_true_information_never_gives_worse_tracks(chance, clutter, seed):
    """First the true rates are told, then the scores' meaning, and then a sensor is added."""
    rates, table = (chance, clutter / SIDE**2), [[0.35, np.exp(-8)], [0.75, np.exp(8)]]
    world = World(chance, clutter), 30
    trackers = (
        (tracker(1, (None, None)), 1),
        (tracker(1, rates), 1),
        (tracker(1, rates, score_ratios=table), 1),
        (tracker(2, rates, score_ratios=table), 2),
    )
    nets = [net(own, scans(world, sensors=count, seed=seed), 30) for own, count in trackers]
    # One track that comes five scans later costs 0.03.
    assert np.diff(nets).min() > -0.03 and nets[-1] > nets[0]
