"""Each mark against Bayes' rule, worked out by hand."""

import pickle
from datetime import timedelta

import numpy as np
import pytest
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

import stonesoup_msab as msab
from helpers import at, box, initiator, labelled, motion, position, seen, xy
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.models.motion import Transition

KINDS = pytest.mark.parametrize("kind", [msab.LMBTracker, msab.GLMBTracker])


def existence(tracks):
    (track,) = tracks
    return track.metadata["existence_probability"]


@KINDS
@pytest.mark.parametrize("ratios", [(5.0, 5.0), (0.3, 8.0), (0.5, 0.4)])
def test_a_birth_is_a_target_a_false_object_or_clutter_by_its_scores(kind, ratios):
    table = [[ratio, ratio] for ratio in sorted({0.1, *ratios})]
    plain = [position(name, prob_detect=0.999, clutter=1e-3) for name in "ab"]
    scored = [position(s.name, prob_detect=0.999, clutter=1e-3, score_ratios=table) for s in plain]
    (birth, *_) = initiator(plain, prior_state=box(0, 100)).births(
        {seen(sensor, [50, 50]) for sensor in plain}, at(0)
    )
    odds = 0.2 * np.exp(birth.log_evidence)
    target, false = odds * np.prod(ratios), odds * 2 * 0.5**2

    tracker = labelled(initiator(scored, prior_state=box(0, 100)), kind, existence_threshold=0.01)
    scan = {seen(sensor, [50, 50], score=ratio) for sensor, ratio in zip(scored, ratios)}
    expected = target / (1 + target + false)
    assert existence(tracker.update_tracker(at(0), scan)[1]) == pytest.approx(expected, abs=2e-3)
    if kind is msab.GLMBTracker:
        assert tracker.cardinality_distribution[1] == pytest.approx(expected, abs=2e-3)


@KINDS
def test_a_false_object_is_never_shown_until_its_scores_rise(kind):
    sensor = position("s", score_ratios=[[0, 0.1], [1, 10]])
    tracker = labelled(initiator([sensor]), kind)
    steps = [
        tracker.update_tracker(at(k), {seen(sensor, [500, 500], at(k), score=k >= 20)})[1]
        for k in range(24)
    ]
    assert not any(steps[:20]) and len(steps[-1]) == 1


def ais(**more):
    return position(
        "ais", 2.0, 1.0, 1e-9, self_reporting=True, period=timedelta(seconds=10), **more
    )


@KINDS
def test_a_radars_run_of_misses_costs_a_named_track_what_a_hidden_markov_chain_says(kind):
    sensors = [ais(), position("radar", prob_detect=0.8)]
    birth = initiator(sensors, birth_rate=1e-9, initial_targets=1e-9)
    known = Track([GaussianState([500, 0, 500, 0], np.diag([4, 1e-6] * 2), at(0))])
    tracker = labelled(birth, kind, prob_survival=0.999, initial_tracks=[known])
    heard = msab.Scan({seen(sensors[0], [500, 500], at(1), identity="a")}, idle=["radar"])
    tracker.update_tracker(at(1), heard)
    chain = np.array([0.5, 0.5, 0.0])  # Visible, hidden, gone.
    change = np.array([[0.997, 0.003, 0], [0.003, 0.997, 0], [0, 0, 1]])
    dying = np.array([[0.999, 0, 0.001], [0, 0.999, 0.001], [0, 0, 1]])
    for second in range(2, 22):
        chain = chain @ dying @ change * [0.2, 1, 1]
        tracks = tracker.update_tracker(at(second), set())[1]
    assert existence(tracks) == pytest.approx(1 - chain[2] / chain.sum(), abs=1e-3)


def test_silence_after_one_report_shows_that_a_ship_is_moored():
    sensor, rates = ais(), [[0, 1 / 400], [1 / 200, 0]]
    sensor.period = timedelta(seconds=2)
    model = msab.SwitchingTransitionModel([motion(0.02), motion(0)], rates, standing_mode=1)
    tracker = labelled(initiator([sensor]), transition_model=model, prob_survival=0.9999)
    (track,) = tracker.update_tracker(at(0), {seen(sensor, [500, 500], identity="a")})[1]
    for second in range(5, 125, 5):
        tracker.update_tracker(at(second), set())
    shares = [metadata["mode_probabilities"][1] for metadata in track.metadatas]
    assert shares[0] == pytest.approx(1 / 3, abs=0.01) and shares[-1] > 0.85


@KINDS
@pytest.mark.parametrize("leaps, end", [({10}, 0), (set(range(10, 20)), 90)])
def test_a_far_report_is_wild_unless_the_next_agrees(kind, leaps, end):
    sensor = ais()
    tracker, ids = labelled(initiator([sensor]), kind, transition_model=motion(0.01)), set()
    for k in range(20):
        report = seen(sensor, [300 + 5 * k, 500 + 90 * (k in leaps)], at(k), identity="a")
        (track,) = tracker.update_tracker(at(k), {report})[1]
        ids.add(track.id)
        assert abs(xy(track)[1] - 500 - end * (k > 10)) < 5
        tracker = pickle.loads(pickle.dumps(tracker))
    assert len(ids) == 1


def test_survival_reweights_a_tracks_components():
    """With survivals of 1 and 0.5, the half that cannot die is left."""
    both = Gaussians(np.zeros((2, 4)), np.tile(np.eye(4), (2, 1, 1)))
    one = np.zeros(1, int)
    track = LMB(one, np.array([20.0]), one.repeat(2), np.full(2, 0.5), both, np.full((2, 1), -1))
    for _ in range(30):
        track = track.predict(Transition(motion(), timedelta(seconds=1)), np.array([1, 0.5]), None)
    assert track.existence == pytest.approx([0.5], abs=1e-6)
