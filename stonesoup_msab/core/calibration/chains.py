"""A start for calibration that needs no settings: one sensor's plots, three looks at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.special import ndtri

from stonesoup_msab.core.measurement.kernels import Kernel
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, ranges, segment_rank, wrap

from .fitting import ENOUGH, Fit, Free, fit
from .smoothing import Guess, Knots, Plots

_INLIER, _TRIMMED = 3.0, 0.987  # A normal error cut at this many σ keeps this share of its σ.
_SURE = 0.1  # The share of chains that is taken to be targets', for a first σ.
STRAIGHTER = 0.6  # Targets' chains bend by less than this share of what chance gives.
_PARTNERS, _MATCHES = 3, 200  # Sensors that each is matched with, and the most matches a pair.
APART = 3.0  # In σ: sensors that disagree by less will share tracks without help.
_NEARBY = 15.0  # In σ: matches further apart may be of two targets.
_AGREED = 0.4  # The share of a sensor's matches that its offsets must bring into agreement.
_TRIMMINGS = 6  # Rounds of dropping the worst matches.
_SOUND = 0.4  # A true match's χ² for each entry, at that share: about half its freedom is left.
_MOST_WIDER = 8.0  # Sensors that would need σ widened by more do not see the same targets.
_BLOCK = 256  # Plots whose neighbours are sought at once.


@dataclass(frozen=True)
class Chains:
    """Triples of one sensor's plots that lie as a target's would."""

    plots: Ints  # (C, 3)
    sigmas: Floats  # (D,); NaN if there are too few chains
    velocity: Floats  # (C, axes); NaN where its plots fix no position
    spread: float  # σ in metres, where they do
    gap: float  # seconds between its looks


def _nearest(
    own: Floats, other: Floats, window: tuple[float, float], cost: Callable[[Ints, Ints], Floats]
) -> Ints:
    """For each of the ascending times ``own``, the cheapest of ``other`` in its window, or −1."""
    found = np.full(len(own), -1)
    for start in range(0, len(own), _BLOCK):
        rows = np.arange(start, min(start + _BLOCK, len(own)))
        low, high = (other.searchsorted(own[rows] + edge) for edge in window)
        which, column = ranges(low, high - low)
        if len(which):
            best = segment_rank(-cost(rows[which], column), which) == 0
            found[rows[which[best]]] = column[best]
    return found


def mutual(
    own: Floats, other: Floats, gap: float, cost: Callable[[Ints, Ints], Floats]
) -> tuple[Ints, Ints]:
    """Pairs from two lists of ascending times, within half a gap, each the other's cheapest."""
    window = -0.501 * gap, 0.501 * gap
    forth = _nearest(own, other, window, cost)
    back = _nearest(other, own, window, lambda j, i: cost(i, j))
    i = np.flatnonzero((forth >= 0) & (back[forth] == np.arange(len(forth))))
    return i, forth[i]


def chains_of(plots: Plots, number: int, kernel: Kernel, gap: float) -> Chains:
    """Its chains, if they are straighter than chance gives. ``plots`` are in time order."""
    own = np.flatnonzero(plots.sensor == number)
    seconds, angles = plots.seconds[own], np.array(kernel.angles)
    values, position = plots.values[own, : len(angles)], plots.position[own]
    places = position[:, ~np.isnan(position).any(0)]
    if not places.size:
        turns = values[:, angles]
        places = np.hstack(
            [wrap(turns - turns[:1], np.ones(angles.sum(), bool)), values[:, ~angles]]
        )
    triples = _triples(seconds, places, gap)
    sigmas, kept = _spread(_bend(seconds, triples, values, angles))
    # Clutter forms chains too: as straight as those of the same coordinates, shuffled.
    shuffled, plain = (
        np.random.default_rng(0).permuted(places, axis=0),
        np.zeros(places.shape[1], bool),
    )
    chance = _spread(_bend(seconds, _triples(seconds, shuffled, gap), shuffled, plain))[0]
    bends = _bend(seconds, triples, places, plain)
    if np.mean(np.log(_spread(bends)[0] / chance)) > np.log(STRAIGHTER):
        sigmas, kept = sigmas * np.nan, kept & False
    first, _, last = triples[kept].T
    placed = kept.any() and not np.isnan(position[:, 0]).any()
    return Chains(
        own[triples[kept]],
        sigmas,
        (position[last] - position[first]) / (seconds[last] - seconds[first])[:, None],
        float(np.sqrt(np.mean(bends[kept, :2] ** 2))) if placed else np.nan,
        gap,
    )


def _triples(seconds: Floats, places: Floats, gap: float) -> Ints:
    """(C, 3): plots of three successive looks that are each other's nearest."""

    def apart(a: Ints, b: Ints) -> Floats:
        return ((places[a] - places[b]) ** 2).sum(1)

    before = _nearest(seconds, seconds, (-1.5 * gap, -0.5 * gap), apart)
    after = _nearest(seconds, seconds, (0.5 * gap, 1.5 * gap), apart)
    rows = np.arange(len(seconds))
    rows = rows[(before >= 0) & (after >= 0) & (after[before] == rows) & (before[after] == rows)]
    return np.column_stack([before[rows], rows, after[rows]])


def _bend(seconds: Floats, triples: Ints, series: Floats, angles: Bools) -> Floats:
    """How far each middle plot lies off the line through the others, scaled to one plot's σ."""
    a, b, c = triples.T
    share = ((seconds[b] - seconds[a]) / (seconds[c] - seconds[a]))[:, None]
    first, second = wrap(series[b] - series[a], angles), wrap(series[c] - series[b], angles)
    return ((1 - share) * first - share * second) / np.sqrt(1 + share**2 + (1 - share) ** 2)


def _spread(errors: Floats) -> tuple[Floats, Bools]:
    """σ (D,) of the narrow core of errors (C, D), most of which may be clutter's; and that core."""
    # A plot that is exactly in line has been repeated or rounded, and says nothing of the noise.
    sizes = np.where(errors == 0, np.nan, np.abs(errors))
    if (~np.isnan(sizes)).sum(0).min() >= ENOUGH:
        sigmas = np.nanquantile(sizes, _SURE, axis=0) / ndtri(0.5 + _SURE / 2)
        for _ in range(20):
            kept = (np.abs(errors) < _INLIER * sigmas).all(1)
            if (~np.isnan(sizes[kept])).sum(0).min() < ENOUGH:
                break
            sigmas = np.sqrt(np.nanmean(sizes[kept] ** 2, axis=0)) / _TRIMMED
        else:
            return sigmas, kept
    return np.full(errors.shape[1], np.nan), np.zeros(len(errors), bool)


def _matches(plots: Plots, a: Chains, b: Chains) -> tuple[Ints, Ints, Floats]:
    """The chains of two sensors that are nearest each other in place and velocity; and how near."""
    times = [plots.seconds[own.plots[:, 1]] for own in (a, b)]
    places = [plots.position[own.plots[:, 1], :2] for own in (a, b)]
    gap = max(a.gap, b.gap)

    def apart(i: Ints, j: Ints) -> Floats:
        then = places[1][j] + b.velocity[j, :2] * (times[0][i] - times[1][j])[:, None]
        return ((places[0][i] - then) ** 2).sum(1)

    def cost(i: Ints, j: Ints) -> Floats:
        return apart(i, j) + (3 * gap) ** 2 * ((a.velocity[i] - b.velocity[j])[:, :2] ** 2).sum(1)

    i, j = (side[:: 1 + len(side) // _MATCHES] for side in mutual(times[0], times[1], gap, cost))
    return i, j, np.sqrt(apart(i, j))


def _aligned(plots: Plots, placed: list[Chains]) -> DisjointSet:
    """Groups of sensors that agree already, directly or through their neighbours."""
    groups = DisjointSet(range(len(placed)))
    for (first, a), (second, b) in combinations(enumerate(placed), 2):
        if not groups.connected(first, second):
            distance = _matches(plots, a, b)[2] / np.hypot(a.spread, b.spread)
            near = distance[distance < _NEARBY]
            if len(near) >= max(ENOUGH, _AGREED * len(distance)) and np.median(near) < APART:
                groups.merge(first, second)
    return groups


def reconciled(plots: Plots, chains: list[Chains], guess: Guess, free: Free) -> Guess:
    """The guess, mended where sensors disagree by too many σ for any tracker to join their plots.

    Matched chains are fitted as short tracks, of which the worst are dropped in each round. What no
    offset explains widens σ: an error that stays with a target does not bend its chains.
    """
    placed = [own for own in chains if np.isfinite(own.spread)]
    groups, velocity, far, aligned = [], [], False, _aligned(plots, placed)
    for index, a in enumerate(placed):
        for other, b in enumerate(placed[index + 1 : index + 1 + _PARTNERS], index + 1):
            i, j, distance = _matches(plots, a, b)
            if aligned.connected(index, other):
                # Their distant matches are of different targets, where their views differ.
                near = distance < _NEARBY * np.hypot(a.spread, b.spread)
                i, j, distance = i[near], j[near], 0 * distance[near]
            if len(i) >= ENOUGH:
                far |= np.median(distance) > APART * np.hypot(a.spread, b.spread)
                groups.append(np.hstack([a.plots[i], b.plots[j]]))
                velocity.append(np.nan_to_num(a.velocity[i]))
    if not far:
        return guess
    rows, sensors = np.concatenate(groups), len(guess.kernels)
    states = np.zeros((*rows.shape, 2 * plots.position.shape[1]))
    states[..., ::2] = np.nan_to_num(plots.position[rows])
    states[..., 1::2] = np.concatenate(velocity)[:, None]

    def fitted(kept: Ints, start: Guess, offsets: Bools) -> Fit:
        own, track = plots.take(rows[kept].ravel()), np.repeat(np.arange(len(kept)), 6)
        knots = Knots.of(own, track, np.concatenate(states[kept]), start)
        return fit(own, knots, start, Free(free.sigmas & False, offsets, False), 2)

    kept, rough = np.arange(len(rows)), guess
    for _ in range(_TRIMMINGS):
        found = fitted(kept, rough, free.offsets)
        rough, kept = found.guess, kept[found.misfit < 2 * max(1.0, float(np.median(found.misfit)))]
    misfit = fitted(np.arange(len(rows)), rough, free.offsets & False).misfit
    scale = np.full(sensors, np.inf)
    for number in np.unique(plots.sensor[rows]):
        own = (plots.sensor[rows] == number).any(1)
        scale[number] = np.sqrt(np.quantile(misfit[own], _AGREED) / _SOUND)
    # Sensors that share no target have matches too, but nothing can reconcile those.
    shared = (scale < _MOST_WIDER)[:, None]
    return replace(
        guess,
        offsets=np.where(shared, rough.offsets, guess.offsets),
        sigmas=guess.sigmas * np.where(shared & free.sigmas, np.maximum(scale, 1)[:, None], 1),
    )
