"""The LMB's update over all sensors: one driver, which runs compiled where it needs no Python."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Annotated

import numpy as np

from stonesoup_msab.core.densities.base import Densities, UpdateContext
from stonesoup_msab.core.densities.gaussians import (
    Gaussians,
    PlainSensors,
    plain_likelihoods,
    plain_posterior,
    plain_sensors,
)
from stonesoup_msab.core.numerics.arrays import MISS, Floats, Ints, taken
from stonesoup_msab.core.numerics.compiling import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    compiled,
    in_kernels,
)

from .association import SensorPairs, Turns, emitted, messages, pairs_of
from .mixtures import children_tuples, likely_children, pair_odds

_BUDGET = 120_000  # Pairs to try against one sensor, which narrows the beam in a pile-up.
_MANY = 3  # Sensors, with fewer of which Python's own loop costs next to nothing.
_Posterior = Callable[[Ints, Ints], Densities]


def updated(context: UpdateContext, densities: Densities, given: tuple) -> tuple:
    """What :func:`_in_turns` gives, by the quickest way that these densities and sensors allow."""
    worthy = type(densities) is Gaussians and context.scan.sensors >= _MANY
    if not (sensors := worthy and plain_sensors(context.scan)) or compiled_driver() is _in_turns:
        return _in_turns(context, densities, *given)
    mixtures, moments, *rest = compiled_driver()(sensors, (densities.mean, densities.covar), *given)
    return mixtures, Gaussians(*moments), *rest


@cache
def compiled_driver() -> Callable[..., tuple]:
    """It is compiled when first needed, since that takes half as long as all other kernels."""
    return compiled(_in_turns)


@in_kernels(plain_likelihoods)
def _likelihoods(
    context: UpdateContext, densities: Densities, pairs: tuple, owner: Ints, probability: Floats
) -> tuple[Floats, Floats, Floats, _Posterior]:
    found = SensorPairs(*pairs).likelihoods(context, densities, owner, probability)
    return found.hit, found.tail, found.miss, found.posterior


@in_kernels(plain_posterior)
def _posterior(tried: _Posterior, misses: Ints, pairs: Ints) -> Densities:
    return tried(misses, pairs)


@compiled
def _started(owner: Ints1, width: int) -> tuple[Ints, Ints]:
    """Each component's tuple of misses, and its own number."""
    tuples, ancestor = np.empty((len(owner), width), np.intp), np.empty(len(owner), np.intp)
    for row in range(len(owner)):
        ancestor[row] = row
        for column in range(width):
            tuples[row, column] = MISS
    return tuples, ancestor


@compiled
def _probabilities(log_odds: Floats1, owner: Ints1, weight: Floats1) -> Floats:
    probability = np.empty(len(owner))
    for row in range(len(owner)):
        probability[row] = weight[row] / (1 + np.exp(-log_odds[owner[row]]))
    return probability


@compiled
def _left(
    hit: Floats1, pair: Ints1, factor: Floats1, unclaimed: Floats1, offered: Floats1
) -> Floats:
    """Each hit, as far as the marks, the other tracks and the births leave it its detection."""
    left = np.empty(len(hit))
    for row in range(len(hit)):
        left[row] = hit[row] * factor[pair[row]] * unclaimed[pair[row]] * offered[pair[row]]
    return left


def _in_turns(
    sensors: Annotated[UpdateContext, PlainSensors],
    densities: Annotated[Densities, tuple[Floats2, Floats3]],
    mixtures: tuple[Floats1, Ints1, Floats1],
    turns: Turns,
    emissions: tuple[Floats1, Floats1],
    sensor: Ints1,
    width: int,
    available: Floats1,
    beam: int,
    refined: bool,
) -> tuple:
    """The tracks' new ``mixtures`` and ``densities``, and each component's tuple and ancestor.

    Last come each turn's claims, odds and whether it was squeezed; and the log contention.
    """
    log_odds, owner, weight = mixtures
    tuples, ancestor = _started(owner, width)
    claims, contention = [], 0.0
    for turn in range(len(turns[0])):
        pairs = pairs_of(turns, turn, ancestor)
        track, detection, factor, row, pair = pairs[2:]
        probability = _probabilities(log_odds, owner, weight)
        hit, tail, miss, tried = _likelihoods(sensors, densities, pairs, owner, probability)
        if len(emissions[0]):
            hit = emitted(hit, row, pairs[0], owner, tuples, *emissions)
            tail = emitted(tail, row, pairs[0], owner, tuples, *emissions)
        odds, heavy = pair_odds(log_odds, owner, weight, row, pair, track, factor, miss, hit, tail)
        unclaimed, claim, shared, squeezed = messages(
            odds, heavy if refined else odds, available, track, detection, len(log_odds)
        )
        if len(emissions[0]):  # The tracks are weighed against each other afterwards.
            unclaimed[:] = 1.0
        claims.append((claim, odds, squeezed))
        contention += shared
        hit = _left(hit, pair, factor, unclaimed, taken(available, detection))
        room = max(min(beam, _BUDGET // (len(odds) + 1)), 2)
        log_odds, kept, parent, weight = likely_children(
            log_odds, owner, weight, miss, row, hit, room
        )
        tuples, misses, hits = children_tuples(tuples, kept, parent, sensor, taken(detection, pair))
        densities = _posterior(tried, misses, hits)
        owner, ancestor = taken(owner, parent), taken(ancestor, parent)
    return (log_odds, owner, weight), densities, tuples, ancestor, claims, contention
