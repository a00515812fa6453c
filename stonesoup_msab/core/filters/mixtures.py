"""The weights of each track's mixture: branching on one sensor's detections, and merging again."""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.densities.base import Densities
from stonesoup_msab.core.numerics.arrays import (
    LARGEST_LOG,
    TINY,
    Floats,
    Ints,
    distinct,
    segment_argmax,
)
from stonesoup_msab.core.numerics.compiling import Floats1, Floats2, Floats3, Ints1, Ints2, compiled
from stonesoup_msab.core.numerics.linalg import FLAT, invert_in_place

_LEAST_SHARE = 1e-5  # Of a track's heaviest component, for another to be kept.
_NARROWEST = 4  # The beam of a track that hardly exists. It widens as the root of the existence.
_SAME = 2.0  # The χ² within which two components are merged.
# A component within this χ² of a heavier one, and with so many times its variance, is its tail.
_CONCENTRIC, _WIDER = 1e-12, 30.0


@compiled
def pair_odds(
    log_odds: Floats1,
    owner: Ints1,
    weight: Floats1,
    row: Ints1,
    pair: Ints1,
    track: Ints1,
    factor: Floats1,
    miss: Floats1,
    hit: Floats1,
    tail: Floats1,
) -> tuple[Floats, Floats]:
    """Each ``track``'s odds on its detection (Q,), plain and with heavy tails.

    They are r Σ w pD g / κ, over 1 − r + r Σ w (1 − pD). Each likelihood (P,) has the ``row`` of
    its component, and its ``pair``, which has a ``factor``.
    """
    against, odds, heavy = np.empty(len(log_odds)), np.zeros(len(track)), np.zeros(len(track))
    for number in range(len(log_odds)):
        against[number] = np.exp(-max(log_odds[number], -LARGEST_LOG))
    for component in range(len(owner)):
        against[owner[component]] += weight[component] * miss[component]
    for item in range(len(row)):
        scale = factor[pair[item]] * weight[row[item]] / against[track[pair[item]]]
        odds[pair[item]] += scale * hit[item]
        heavy[pair[item]] += scale * tail[item]
    return odds, heavy


@compiled
def likely_children(
    log_odds: Floats1,
    owner: Ints1,
    weight: Floats1,
    miss: Floats1,
    row: Ints1,
    hit: Floats1,
    beam: int,
) -> tuple[Floats, Ints, Ints, Floats]:
    """The tracks' new log odds; and the children kept, with their parents and weights.

    Children are numbered by the C components' misses, and then by the P hits.
    """
    tracks, count = len(log_odds), len(miss) + len(hit)
    parent, mass = np.empty(count, np.intp), np.empty(count)
    total, after = np.zeros(tracks), np.empty(tracks)
    for child in range(count):
        missed = child < len(miss)
        parent[child] = child if missed else row[child - len(miss)]
        mass[child] = weight[parent[child]] * (miss[child] if missed else hit[child - len(miss)])
        total[owner[parent[child]]] += mass[child]

    # Each track's heaviest children, in order, by insertion.
    best, filled = np.empty((tracks, beam), np.intp), np.zeros(tracks, np.intp)
    room = np.empty(tracks, np.intp)
    for track in range(tracks):
        after[track] = log_odds[track] + np.log(max(total[track], TINY))
        room[track] = max(np.ceil(beam / np.sqrt(1 + np.exp(-after[track]))), min(beam, _NARROWEST))
    for child in range(count):
        track = owner[parent[child]]
        place = filled[track]
        while place and mass[best[track, place - 1]] < mass[child]:
            if place < room[track]:
                best[track, place] = best[track, place - 1]
            place -= 1
        if place < room[track]:
            best[track, place], filled[track] = child, min(filled[track] + 1, room[track])

    chosen, size = np.zeros(count, np.bool_), 0
    for track in range(tracks):
        total[track] = 0.0
        for child in best[track, : filled[track]]:
            if mass[child] >= _LEAST_SHARE * mass[best[track, 0]]:
                chosen[child], size = True, size + 1
                total[track] += mass[child]
    kept, size = np.empty(size, np.intp), 0
    for child in range(count):
        if chosen[child]:
            kept[size], parent[size] = child, parent[child]
            mass[size] = mass[child] / total[owner[parent[size]]]
            size += 1
    return after, kept, parent[:size], mass[:size]


@compiled
def children_tuples(
    tuples: Ints2, kept: Ints1, parent: Ints1, sensor: Ints1, detection: Ints1
) -> tuple[Ints, Ints, Ints]:
    """The ``kept`` children's tuples; and the misses and the hits that they are, in that order."""
    grown, source, misses = (
        np.empty((len(kept), tuples.shape[1]), np.intp),
        np.empty(len(kept), np.intp),
        0,
    )
    for child in range(len(kept)):
        for column in range(tuples.shape[1]):
            grown[child, column] = tuples[parent[child], column]
        if kept[child] < len(tuples):
            source[child], misses = kept[child], misses + 1
        else:
            source[child] = kept[child] - len(tuples)
            grown[child, sensor[detection[source[child]]]] = detection[source[child]]
    return grown, source[:misses], source[misses:]


def nearby_groups(
    densities: Densities, weight: Floats, owner: Ints, tracks: int
) -> tuple[Ints, Ints]:
    """Each track's components in a few groups: the heaviest of each, and every one's group."""
    moments = densities.mean, densities.covar
    return distinct(_leaders(*moments, weight, owner, tracks, densities.max_components))


@compiled
def _leaders(
    mean: Floats2, covar: Floats3, weight: Floats1, owner: Ints1, tracks: int, most: int
) -> Ints:
    """Each component's nearest leader. The heaviest that is near none leads next."""
    count, ndim = mean.shape
    leader, nearest, waiting = np.empty(count, np.intp), np.empty(count), np.empty(count)
    inverse = np.empty((ndim, ndim))
    for row in range(count):
        leader[row], nearest[row], waiting[row] = row, np.inf, weight[row]
    for _ in range(most):
        heaviest = segment_argmax(waiting, owner, tracks)
        for row in range(count):
            lead, distance = heaviest[owner[row]], 0.0
            if waiting[row] < 0:
                continue
            if row != lead:
                for i in range(ndim):
                    for j in range(ndim):
                        inverse[i, j] = (covar[row, i, j] + covar[lead, i, j]) / 2 + FLAT * (i == j)
                invert_in_place(inverse)
                for i in range(ndim):
                    for j in range(ndim):
                        apart = (mean[row, i] - mean[lead, i]) * (mean[row, j] - mean[lead, j])
                        distance += apart * inverse[i, j]
                for i in range(ndim if distance < _CONCENTRIC else 0):
                    distance += 2 * _SAME * (covar[row, i, i] > _WIDER * covar[lead, i, i] + FLAT)
            if distance < nearest[row]:
                leader[row], nearest[row] = lead, distance
            if not distance > _SAME:
                waiting[row] = -1.0
    return leader
