import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import chisquare

import stonesoup_msab as msab
from helpers import (
    T0,
    evidence_of,
    flights,
    initiator,
    observe,
    positions,
    prior,
    radar,
    ring,
    seen,
)
from oracles import all_tuples, stacked_log_evidence
from stonesoup_msab.components.initiators.herded import herding
from stonesoup_msab.core.birth.samplers.restarting import gibbs_chain, random_choices
from stonesoup_msab.core.birth.samplers.screening import best_possible
from stonesoup_msab.core.birth.samplers.seeded import draw


def test_draw_follows_the_odds_and_no_others():
    rows, odds = 20_000, np.array([2.0, 0.5, 1.5])
    chosen = draw(
        np.arange(rows).repeat(3), np.tile(np.log(odds), rows), rows, np.random.default_rng(0)
    )
    counts = [*np.bincount(chosen % 3), rows - len(chosen)]
    assert chisquare(counts, rows * np.array([2, 0.5, 1.5, 1]) / 5).pvalue > 1e-3
    assert chisquare(counts, rows * np.array([1.9, 0.6, 1.5, 1]) / 5).pvalue < 1e-6


def mixing_scene():
    sensors = positions(3, prob_detect=0.5, clutter=0.02)
    rng = np.random.default_rng(1)
    return (
        sensors,
        prior(2, 0),
        {seen(sensor, rng.normal(size=2)) for sensor in sensors for _ in "ab"},
    )


@pytest.mark.parametrize("particles", [None, 3000])
def test_without_restarts_visits_converge_to_the_enumerated_distribution(particles):
    sensors, state, detections = mixing_scene()
    evidence, scan = evidence_of(initiator(sensors, particles, prior_state=state), detections)
    free, iterations = np.linspace(0.3, 1, 6), 30_000
    fits, counts = gibbs_chain(
        evidence, np.log(free), *random_choices(iterations, 3, np.random.default_rng(0)), 0
    )
    tuples = [[None if j < 0 else scan.detections[j] for j in row] for row in fits.tuples]
    log_evidence = np.array([stacked_log_evidence(sensors, state, row) for row in tuples])
    target = softmax(log_evidence + np.log(np.append(free, 1))[fits.tuples].sum(1))
    assert len(tuples) == 27
    # Total variation, against three times that expected of as many independent draws.
    tolerance = 3 * np.sqrt(target * (1 - target) / iterations / (2 * np.pi)).sum()
    assert np.abs(counts / iterations - target).sum() / 2 < tolerance
    assert np.abs(counts / iterations - softmax(log_evidence)).sum() / 2 > 3 * tolerance


def test_a_restart_returns_the_chain_to_the_all_miss_tuple():
    sensors = positions(4, prob_detect=0.95)
    ((_, detections),) = observe(sensors, flights(6, 1), clutter=0)

    def targets(interval):
        sampler = msab.RestartingSampler(200, interval)
        births = initiator(sensors, sampler=sampler).births(detections, T0)
        return sum(birth.existence_probability > 0.5 for birth in births)

    assert (targets(0), targets(4)) == (1, 6)


def test_no_tuple_beats_the_bound_that_spares_its_chain():
    sensors, state, detections = mixing_scene()
    evidence, scan = evidence_of(initiator(sensors, prior_state=state), detections)
    seeds = evidence.singles.fits
    bound = best_possible(evidence, seeds, *evidence.neighbours(seeds), np.zeros(6))
    for row in all_tuples(sensors, detections):
        for detection in filter(None, row):
            assert (
                stacked_log_evidence(sensors, state, row) <= bound[scan.detections.index(detection)]
            )


@pytest.mark.parametrize(
    "sampler",
    [
        msab.SeededSampler(),
        msab.SeededSampler(sweeps=3),
        msab.RestartingSampler(150, 5),
        msab.HerdedSampler(60),
    ],
)
@pytest.mark.parametrize("particles", [None, 200])
@pytest.mark.parametrize("sensors", [positions(4, prob_detect=0.99), ring(4, prob_detect=0.99)])
def test_samplers_and_back_ends_combine_freely(sampler, particles, sensors):
    ((_, detections),) = observe(sensors, flights(3, 1), clutter=1, sees=lambda *_: 1)
    births = initiator(sensors, particles, sampler=sampler).births(detections, T0)
    found = [
        {d.metadata.get("target") for d in birth.detections}
        for birth in births
        if birth.existence_probability > 0.5
    ]
    assert sorted(found, key=str) == [{0}, {1}, {2}]
    with pytest.raises(ValueError, match="max_tuples"):
        initiator(sensors, particles, sampler=sampler, max_tuples=2).births(detections, T0)


def test_herded_visits_converge_faster_than_independent_draws_would():
    sensors, state, detections = mixing_scene()
    evidence, scan = evidence_of(initiator(sensors, prior_state=state), detections)
    iterations = 20_000
    orders = np.tile(np.arange(3), (iterations, 1))
    fits, counts = gibbs_chain(evidence, np.zeros(6), orders, herding(), 0)
    tuples = [[None if j < 0 else scan.detections[j] for j in row] for row in fits.tuples]
    target = softmax([stacked_log_evidence(sensors, state, row) for row in tuples])
    independent = np.sqrt(target * (1 - target) / iterations / (2 * np.pi)).sum()
    assert len(tuples) == 27 and np.abs(counts / iterations - target).sum() / 2 < independent / 5


def test_herding_needs_no_seed_and_finds_more_than_as_many_random_restarts():
    sensors = positions(4, prob_detect=0.95)
    ((_, detections),) = observe(sensors, flights(30, 1), clutter=2)

    def found(sampler, seed):
        births = initiator(sensors, sampler=sampler, seed=seed).births(detections, T0)
        return [birth.detections for birth in births if birth.existence_probability > 0.5]

    herded = found(msab.HerdedSampler(240, 2), 0)
    assert herded == found(msab.HerdedSampler(240, 2), 1) and len(herded) == 30
    assert np.mean([len(found(msab.RestartingSampler(240, 2), seed)) for seed in range(5)]) < 30


def test_vague_bearings_beside_sharp_ranges_still_start_nearly_every_target():
    """Each detection is then a long arc, which crosses those of many other targets."""
    sensors, found = ring(8, radar, sigmas=(0.25, 1.0), prob_detect=0.95, clutter=2e-3), 0
    for seed in range(6):
        ((_, detections),) = observe(sensors, flights(10, 1, seed=seed), clutter=10, seed=seed)
        births = initiator(sensors).births(detections, T0)
        parts = [[d.metadata.get("target") for d in b.detections] for b in births]
        found += sum(any(own.count(target) >= 5 for own in parts) for target in range(10))
    assert found >= 58
