"""Which seeds are worth a chain: not the hopeless, nor those whose targets have chains enough."""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.birth.evidence import Evidence, tuple_sums
from stonesoup_msab.core.birth.fitting import TuplePosteriors
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, segment_max
from stonesoup_msab.core.sensors.gating import MOST_IN_GATE
from stonesoup_msab.core.sensors.scan import PreparedScan

LOG_ODDS_OF_A_CHAIN = 8.0
"""−log of the chance that a target may have of starting no chain, in one round."""

LEAST_TRUSTED_MISS = 0.05
"""No sensor is trusted further than this to see a target."""

_FEW = 8  # Sensors, all of whose detections start chains.
_FROM_A_PILE = 4  # Detections of each sensor that start chains, in one round.
_PLAIN = 0.1  # The share of its sensors that may offer a chain a choice, for it to be trusted.


def thin_sensors(scan: PreparedScan, wanted: Bools, rng: np.random.Generator) -> Bools:
    """Keep the ``wanted`` detections of so many random sensors as will hardly all miss."""
    if scan.sensors - len(scan.coverage.varying) <= _FEW:
        return wanted
    order = rng.permutation(np.setdiff1d(scan.sensor[wanted], list(scan.coverage.varying)))
    enough = max(
        np.cumsum(-scan.coverage.log_miss[order]).searchsorted(2 * LOG_ODDS_OF_A_CHAIN) + 1, _FEW
    )
    return wanted & ~np.isin(scan.sensor, order[enough:])


def thin_pile_ups(evidence: Evidence, wanted: Bools, rng: np.random.Generator) -> Bools:
    """Keep a few of the ``wanted`` detections wherever more lie together than a gate holds."""
    if (
        wanted.sum() <= MOST_IN_GATE
        or np.bincount(evidence.scan.pose[wanted]).max() <= MOST_IN_GATE
    ):
        return wanted
    crowding = evidence.gate.crowding(wanted)
    return (
        wanted & (rng.random(len(wanted)) * crowding <= _FROM_A_PILE) if crowding.any() else wanted
    )


def redundant_seeds(
    evidence: Evidence, seeds: TuplePosteriors, row: Ints, detection: Ints
) -> Bools:
    """The seeds beside so many earlier sensors' seeds that their targets have chains enough.

    A chain that must often choose among one sensor's detections may go astray, so its seed
    neither covers nor is covered.
    """
    scan, single = evidence.scan, (seeds.tuples >= 0).sum(1) == 1
    seed_detection, seeded = seeds.tuples.max(1), np.zeros(len(scan), bool)
    sensor = scan.sensor[detection]
    choices = np.bincount(row * scan.sensors + sensor, minlength=seeds.tuples.size)
    choices = choices.reshape(seeds.tuples.shape)
    single &= (choices > 1).sum(1) <= _PLAIN * (choices > 0).sum(1)
    seeded[seed_detection[single]] = ~evidence.singles.loose[seed_detection[single]]
    earlier = (
        seeded[detection]
        & (seeded[seed_detection] & single)[row]
        & (sensor < scan.sensor[seed_detection][row])
    )
    beside = np.zeros(seeds.tuples.shape)
    beside[row[earlier], sensor[earlier]] = 1
    return (
        beside @ -np.log(np.maximum(1 - scan.coverage.prob_detect, LEAST_TRUSTED_MISS))
        > LOG_ODDS_OF_A_CHAIN
    )


def best_possible(
    evidence: Evidence, seeds: TuplePosteriors, row: Ints, detection: Ints, log_unassociated: Floats
) -> Floats:
    """An upper bound on log r_U ψ̄ of any tuple made of a seed and its neighbours.

    This is the paper's truncation criterion, applied before a chain is run. It leaves out the
    user's features, which can only choose among tuples that geometry allows.
    """
    scan, coverage = evidence.scan, evidence.scan.coverage
    gain = scan.log_peak + log_unassociated + (coverage.log_hit - coverage.log_miss)[scan.sensor]
    gain += evidence.slack
    cell = row * scan.sensors + scan.sensor[detection]
    most = segment_max(gain[detection], cell, len(seeds) * scan.sensors, 0.0)
    return (
        seeds.log_evidence
        + tuple_sums(log_unassociated, seeds.tuples)
        + most.reshape(len(seeds), scan.sensors).sum(1)
    )
