from collections import defaultdict
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from stonesoup.types.state import GaussianState

import stonesoup_msab as msab
from helpers import (
    T0,
    at,
    bearing,
    box,
    context_of,
    exactly,
    flights,
    initiator,
    labelled,
    motion,
    observe,
    positions,
    run,
    seen,
    worst,
)
from oracles import exhaustive_glmb, marginals, packings
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.filters.glmb import GLMB
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.filters.rivals import Rivals
from stonesoup_msab.core.numerics.ranking import best_children
from stonesoup_msab.models.motion import Transition

SENSORS = positions(2, prob_detect=0.7, clutter=0.01)
SCANS = [
    (at(k), {seen(SENSORS[s], z, at(k)) for s, z in scan})
    for k, scan in enumerate(
        [[(0, [0, 0]), (0, [2, 1]), (1, [1, 0])], [(0, [1, 1]), (1, [2, 0])], [(1, [1.5, 0.5])]]
    )
]
SECOND = timedelta(seconds=1)
MOTION = (
    np.asarray(motion().matrix(time_interval=SECOND)),
    np.asarray(motion().covar(time_interval=SECOND)),
)


def born(existence, x):
    return existence, np.array([x, 0.0, 0, 0]), np.diag([2.0, 0.5, 2, 0.5])


def ours(births, scans, least=0.0, refined=False):
    rng, state = np.random.default_rng(0), None
    for (time, detections), new in zip(scans, births):
        if state is not None:
            state = state.predict(Transition(motion(), SECOND), 0.9, rng)
        if new:
            existence, mean, covar = map(np.array, zip(*new.values()))
            tracks = LMB.of(Gaussians(mean, covar), existence, 2)
            tracks = replace(tracks, labels=np.array(list(new)))
            state = GLMB.of(tracks, 10**6, least) if state is None else state.plus(tracks, rng)
        context = context_of(SENSORS, detections, time)
        state, claims = state.update(context, np.ones(len(detections)), refined)
        state = state.reduce(rng)
        yield state, claims, context.scan


def by_labels(pairs):
    totals = defaultdict(float)
    for weight, labels in pairs:
        totals[frozenset(labels)] += weight
    return {labels: weight / sum(totals.values()) for labels, weight in totals.items()}


def label_weights(state):
    return by_labels(
        zip(np.exp(state.log_weight), (state.labels[row >= 0] for row in state.hypotheses))
    )


def test_three_scans_match_exhaustive_enumeration():
    births = [{0: born(0.5, 0), 1: born(0.3, 2)}, {2: born(0.2, 1)}, {}]
    exact = exhaustive_glmb(SENSORS, SCANS, births, *MOTION, 0.9)
    for (state, _, _), hypotheses in zip(ours(births, SCANS), exact):
        assert label_weights(state) == pytest.approx(by_labels(hypotheses), abs=1e-9)
        weights = np.array([weight for weight, _ in hypotheses])
        sizes = np.bincount([len(tracks) for _, tracks in hypotheses], weights / weights.sum())
        assert state.cardinality() == pytest.approx(sizes)
        track, _, chance = state.components()
        own = track == 0
        pairs = [(weight, tracks[0][0]) for weight, tracks in hypotheses if 0 in tracks]
        assert np.average(state.densities.mean[own], 0, chance[own]) == pytest.approx(
            np.average([mean for _, mean in pairs], 0, [weight for weight, _ in pairs])
        )


def test_keeping_doubts_within_entries_matches_the_enumeration_too():
    births = [{0: born(0.5, 0), 1: born(0.3, 2), 2: born(0.6, 40)}, {}, {}]
    exact = exhaustive_glmb(SENSORS, SCANS, births, *MOTION, 0.9)
    for (state, _, _), hypotheses in zip(ours(births, SCANS, 1e-9, True), exact):
        assert label_weights(state.as_label_sets()) == pytest.approx(
            by_labels(hypotheses), abs=3e-3
        )
        assert (state.hypotheses >= 0).all()


def test_forty_doubtful_tracks_keep_their_existence_in_one_hypothesis():
    births = [{n: born(0.8, 50 * n) for n in range(40)}]
    ((state, _, _),) = ours(births, [(T0, set())], 1e-5, True)
    assert state.existence == pytest.approx(np.full(40, 0.8 * 0.09 / (0.8 * 0.09 + 0.2)))
    assert len(state.hypotheses) == 1


def test_association_probability_is_the_weight_of_the_final_hypotheses_that_use_a_detection():
    births = [{0: born(0.5, 0), 1: born(0.3, 2)}]
    ((_, claims, scan),) = ours(births, SCANS[:1])

    def total(detections):
        return sum(
            w for w, _ in exhaustive_glmb(SENSORS, [(T0, detections)], births, *MOTION, 0.9)[0]
        )

    # For every sensor, and so also for those that spoke before the last.
    assert np.exp(claims.log_unassociated) == pytest.approx(
        [total(SCANS[0][1] - {detection}) / total(SCANS[0][1]) for detection in scan.detections]
    )


@pytest.mark.parametrize("places", [(400, 600), (300, 500, 700)])
def test_births_that_share_a_detection_exclude_each_other(places):
    """One bearing crosses several others. Only a pair can be born, so at most one target is."""
    sensors = [
        bearing(name, site, 0.005, 0.9, 20) for name, site in (("a", [0, 0]), ("b", [999, 0]))
    ]
    detections = {exactly(sensors[0], 1, 1)} | {exactly(sensors[1], x, x) for x in places}
    birth = initiator(sensors, prior_state=box(), min_detections=2, birth_rate=900)
    tracker = labelled(birth, msab.GLMBTracker)
    tracker.update_tracker(T0, detections)
    odds = sum(900 * np.exp(found.log_evidence) for found in birth.births(detections, T0))
    assert 1 < odds < 10
    assert tracker.cardinality_distribution[:2] == pytest.approx(
        [1 / (1 + odds), odds / (1 + odds)]
    )
    assert len(tracker.tracks) == 1


def test_rivals_have_the_joint_density_of_their_packings_and_fit_under_the_cap():
    tuples = np.array([[0, 3], [0, 4], [1, 3], [1, 5], [2, 6]])
    birth, odds = np.array([0, 0, 1, 2, 3]), np.array([4.0, 1, 6, 3, 0.5])
    options = [[(1, ()), *zip(odds[birth == n], tuples[birth == n])] for n in range(4)]
    probability = np.concatenate([own[1:] for own in marginals(options)])
    existence = np.bincount(birth, probability)
    tracks = LMB.of(Gaussians(np.zeros((4, 1)), np.ones((4, 1, 1))), existence, 2)
    rng, rivals = np.random.default_rng(0), Rivals(birth, tuples, probability, np.log(odds))
    roomy, tight = (
        GLMB.of(tracks.keep(np.zeros(4, bool)), most, 0.0).plus(tracks, rng, rivals)
        for most in (100, 2)
    )
    weights, picks = zip(*packings(options))
    sizes = np.bincount(np.count_nonzero(picks, 1), weights, minlength=5)
    assert roomy.cardinality() == pytest.approx(sizes / sizes.sum())
    assert roomy.existence == pytest.approx(existence) == tight.existence


def test_weight_dropped_by_truncating_births_obeys_the_theorem_and_falls_with_epsilon():
    births = dict(enumerate([born(0.4, 0), born(0.05, 2), born(0.005, 1), born(0.0005, 0.5)]))
    (full,) = exhaustive_glmb(SENSORS, SCANS[:1], [births], *MOTION, 0.9)
    # K bounds any one label's ψ̄: the most that a sure target could make of this scan.
    bound_k = max(
        weight
        for _, mean, covar in births.values()
        for weight, _ in exhaustive_glmb(
            SENSORS, SCANS[:1], [{0: (1.0, mean, covar)}], *MOTION, 0.9
        )[0]
    )
    whole = label_weights(next(ours([births], SCANS[:1]))[0])
    # The hypothesis with no target has the unnormalised weight Π (1 − r), which gives the scale.
    total = np.prod([1 - birth[0] for birth in births.values()]) / whole[frozenset()]
    errors = []
    for epsilon in (0.1, 0.01, 0.001):
        kept = {label: birth for label, birth in births.items() if birth[0] >= epsilon}
        lost = [(weight, tracks) for weight, tracks in full if tracks.keys() - kept.keys()]
        dropped = total * sum(weight for labels, weight in whole.items() if labels - kept.keys())
        assert dropped == pytest.approx(sum(weight for weight, _ in lost))
        assert dropped <= sum(
            bound_k ** len(tracks) * epsilon ** len(tracks.keys() - kept.keys())
            for _, tracks in lost
        )
        smaller = label_weights(next(ours([kept], SCANS[:1]))[0])
        errors.append(sum(abs(weight - smaller.get(labels, 0)) for labels, weight in whole.items()))
        assert errors[-1] <= 2 * dropped / total + 1e-12
    assert errors[0] > errors[1] > errors[2] > 0


@pytest.mark.parametrize("seed", range(5))
def test_ranked_assignment_gives_the_top_of_the_enumeration(seed):
    gain = np.random.default_rng(seed).normal(0, 2, (4, 5))
    entry, detection = np.arange(4).repeat(5), np.tile(np.arange(-1, 4), 4)
    exact = sorted(
        np.log(weight)
        for weight, _ in packings(
            [[(np.exp(g), [j - 1] if j else []) for j, g in enumerate(row)] for row in gain]
        )
    )
    children, found = best_children(
        np.arange(4)[None], np.zeros(1), entry, gain.ravel(), detection, np.zeros(4), 60, 700
    )
    assert np.sort(found)[-10:] == pytest.approx(exact[-10:])
    assert all(len(set(row[row >= 0])) == (row >= 0).sum() for row in detection[children])


def test_a_hundred_targets_start_in_one_scan_and_ten_end_in_one():
    sensors, truth = positions(8, sigma=0.3, prob_detect=0.95), flights(100, 4)
    truth[3] = {n: state for n, state in truth[3].items() if n >= 10}
    tracker = labelled(initiator(sensors), msab.GLMBTracker, max_hypotheses=200)
    estimates = run(tracker, observe(sensors, truth))
    assert all(worst(*pair) < 1 for pair in zip(truth, estimates))
    assert tracker.cardinality_distribution.argmax() == 90
    weight, names = tracker.hypotheses[0]
    assert names == set(estimates[-1]) and len(tracker.hypotheses) <= 200
    assert sum(weight for weight, _ in tracker.hypotheses) == pytest.approx(1)


def test_clutter_at_the_first_sensor_does_not_crowd_out_the_hypothesis_without_it():
    sensors = positions(4, prob_detect=0.95, clutter=1e-5)
    node = GaussianState(np.zeros(4), np.diag([10.0, 1, 10, 1]) ** 2)
    grid = msab.GridInitiator(node, [[0, 1900]], [0], [20])
    clutter = {seen(sensors[0], [100 * n, 0]) for n in range(20)}
    tracker = labelled(grid, msab.GLMBTracker, sensors=sensors, max_hypotheses=50)
    assert not tracker.update_tracker(T0, clutter)[1]
    # The nodes are far apart, so each is a Bernoulli of its own: one hit or none, and three misses.
    odds = 0.1 / 0.9 * (0.95 / (2 * np.pi * 101) / 1e-5 + 0.05) * 0.05**3
    none, one = tracker.cardinality_distribution[:2]
    assert one / none == pytest.approx(20 * odds, rel=1e-3)


def test_histories_that_differ_in_an_old_miss_do_not_pile_up():
    sensors, truth = positions(3, prob_detect=0.9, clutter=1e-4), flights(1, 30)
    scans = observe(sensors, truth, clutter=0)
    merging, whole = (
        labelled(initiator(sensors), msab.GLMBTracker, hypothesis_threshold=least)
        for least in (1e-5, 0)
    )
    (near,), (exact,) = (run(tracker, scans)[-1].values() for tracker in (merging, whole))
    assert near == pytest.approx(exact, abs=1e-3)
    kept, every = (len(tracker._state.targets.tracks.densities) for tracker in (merging, whole))
    assert len(merging.hypotheses) < 20 and kept < 10 < every


def test_lmb_and_glmb_agree_where_the_lmb_is_exact():
    grid = msab.GridInitiator(GaussianState(*born(0, 0)[1:]), [[0, 2]], [0], [1], 0.3)
    found = [
        labelled(grid, kind, sensors=SENSORS, existence_threshold=0)
        .update_tracker(*SCANS[0])[1]
        .pop()
        for kind in (msab.LMBTracker, msab.GLMBTracker)
    ]
    exact = by_labels(exhaustive_glmb(SENSORS, SCANS[:1], [{0: born(0.3, 1)}], *MOTION, 0.9)[0])
    for track in found:
        assert track.metadata["existence_probability"] == pytest.approx(exact[frozenset([0])])
