"""Pairs of detections that fix no position alone, such as bearings, and cross at one."""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.birth.evidence import Evidence, with_entry
from stonesoup_msab.core.birth.fitting import TuplePosteriors
from stonesoup_msab.core.numerics.arrays import (
    MISS,
    Bools,
    Floats,
    Ints,
    distinct_rows,
    segment_rank,
)
from stonesoup_msab.core.sensors.innovations import Innovations
from stonesoup_msab.core.sensors.scan import PreparedScan

from .rays import Rays
from .screening import LEAST_TRUSTED_MISS, LOG_ODDS_OF_A_CHAIN
from .votes import Ballot

_PAIRS = 4000  # Of rays, beyond which not every pair of sensors is crossed.
# Votes rank crossings so well that, beyond so many chains, so many rays can share one's quota.
_CHAINS, _SHARING = 200, 16
# In a crowd, ghosts are as strong as targets, and more must be tried. Nats above the floor.
_STRONG = 20.0
_RANK_COST = 1.0  # Nats for each better crossing of the same ray, so that weak targets get a turn.
# Beyond so many rays, one whose log(1 − r_A) is below this votes, but starts no pair.
_MANY_RAYS, _CLAIMED = 300, -1.5
_NARROW = 0.81  # The least share of a gate's radius that still holds every crossing.
_BLOCK = 200_000  # Pairs of rays that are crossed at once, which bounds the memory used.
_OUTSIDE = -300.0  # The score of a crossing that lies far outside the prior.
_CROSSING = 9.0  # χ² within which a second detection crosses a piece of the first.


def crossing_seeds(
    evidence: Evidence, loose: Bools, log_unassociated: Floats, most: int, rng: np.random.Generator
) -> TuplePosteriors:
    """The seeds of the ``loose`` detections (M,).

    Each starts at most ``most`` pairs, drawn in proportion to their odds. It also starts chains
    along its own curve where it has no crossing.
    """
    singles, scan = evidence.singles, evidence.scan
    rows = np.flatnonzero(loose[singles.piece_detection])
    pieces, owner = singles.pieces.take(rows), singles.piece_detection[rows]
    # A partner that fixes a position starts its own chain, which will find this detection.
    rays = Rays.of(scan, evidence.prior, loose)
    ray = np.isin(np.arange(len(scan)), rays.detection)
    first, second, start, score = _crossed_pieces(evidence, pieces, owner, loose, ray)
    score = score + log_unassociated[second] + rng.gumbel(size=len(score))
    crossings: list[tuple[Ints, Ints, Floats, Floats]] = [(first, second, start, score)]
    ballot = Ballot.of(evidence, rays, loose, log_unassociated)
    steps: Ints = np.arange(scan.sensors // 2) + 1
    starters = np.arange(len(rays))
    if ballot and len(rays) > _MANY_RAYS:
        unclaimed = log_unassociated[rays.detection]
        starters = starters[unclaimed >= min(np.sort(unclaimed)[-_MANY_RAYS], _CLAIMED)]
    if ballot:
        steps = _partners(scan, len(starters))
    for block in np.array_split(starters, 1 + len(starters) ** 2 // _BLOCK):
        crossings.append(
            _crossed_rays(
                evidence, rays, (block, starters), steps, ballot, most, log_unassociated, rng
            )
        )
    first, second, start, score = map(np.concatenate, zip(*crossings))
    rank = segment_rank(score, first)
    kept = np.flatnonzero(rank < most)
    strong = np.count_nonzero(score[kept] > evidence.floor + _STRONG)
    room = _CHAINS + most * len(rays) // _SHARING + strong
    if ballot and len(kept) > room:
        kept = kept[np.argsort(_RANK_COST * rank[kept] - score[kept], kind="stable")[:room]]
    tuples = with_entry(singles.fits.tuples[first[kept]], scan.sensor[second[kept]], second[kept])
    pairs = _distinct_places(evidence.guide(tuples, start[kept]))
    unpaired = ~np.isin(owner, tuples) & (~ray[owner] | (loose & ~ray).any() | (ballot is None))
    return TuplePosteriors.join([pairs, pieces.take(unpaired)])


def _partners(scan: PreparedScan, rays: int) -> Ints:
    """How many places ahead, in the list of sensors, lie those whose rays are crossed.

    All, unless there are very many rays and a target is nearly sure to be in a pair anyway.
    """
    count, coverage = scan.sensors, scan.coverage
    steps = np.arange(count // 2) + 1
    chance = (coverage.prob_detect * coverage.exposure).min() * (not coverage.varying)
    # Each step holds at least this many pairs of sensors with none in common.
    surety = -np.log(max(1 - chance**2, LEAST_TRUSTED_MISS)) * (count // 2)
    if surety < LOG_ODDS_OF_A_CHAIN:
        return steps
    # Sensors are often listed around a site, and then a quarter of the way round cross best.
    best = steps[np.abs(steps - count / 4).argsort(kind="stable")]
    return best[: max(_PAIRS * count // max(rays, 1) ** 2, 2)]


def _follows(first: Ints, second: Ints, sensors: int) -> Bools:
    """Each pair of sensors is tried from one side: a sensor's partners are the half after it."""
    ahead = (second - first) % sensors
    return (ahead > 0) & (2 * ahead <= sensors)


def _crossed_rays(
    evidence: Evidence,
    rays: Rays,
    sides: tuple[Ints, Ints],
    steps: Ints,
    ballot: Ballot | None,
    most: int,
    log_unassociated: Floats,
    rng: np.random.Generator,
) -> tuple[Ints, Ints, Floats, Floats]:
    """Pairs from two lists of rays: both detections, their place, and a noisy score."""
    scan, sensor = evidence.scan, evidence.scan.sensor[rays.detection]
    partner = np.isin(
        (np.arange(scan.sensors) - np.arange(scan.sensors)[:, None]) % scan.sensors, steps
    )
    a, b = map(np.take, sides, np.nonzero(partner[sensor[sides[0]]][:, sensor[sides[1]]]))
    met, start, score = rays.crossings(scan, evidence.prior, a, b)
    a, b = a[met], b[met]
    first, second = rays.detection[a], rays.detection[b]
    gain = (scan.coverage.log_hit - scan.coverage.log_miss)[scan.sensor] - scan.log_clutter
    score = score + gain[first] + (gain + log_unassociated)[second]
    (kept,) = (score > _OUTSIDE).nonzero()
    score += scan.coverage.log_miss.sum()
    if ballot:
        score += log_unassociated[first]
        elected, votes = ballot.elect(a[kept], b[kept], start[kept], score[kept])
        kept = kept[elected]
        score[kept] = votes
    score = score[kept] + rng.gumbel(size=len(kept))
    best = segment_rank(score, first[kept]) < most
    return first[kept[best]], second[kept[best]], start[kept[best]], score[best]


def _crossed_pieces(
    evidence: Evidence, pieces: TuplePosteriors, owner: Ints, loose: Bools, ray: Bools
) -> tuple[Ints, Ints, Floats, Floats]:
    """Pairs that are not of two rays, found by gating each piece of the first detection."""
    scan = evidence.scan
    others = np.bincount(scan.sensor[loose & ~ray], minlength=scan.sensors) > 0
    wanted = _follows(scan.sensor[owner, None], np.arange(scan.sensors), scan.sensors)
    wanted &= others | ~ray[owner, None]
    piece, second = evidence.gate.pairs(
        pieces.mean, pieces.covar, _NARROW, np.where(wanted, MISS, 0)
    )
    piece, second = piece[loose[second]], second[loose[second]]
    mean, covar = pieces.mean[piece], pieces.covar[piece]
    innovations = Innovations.of(scan, mean, covar, second)
    (kept,) = (innovations.distance <= _CROSSING).nonzero()
    start, _ = innovations.take(kept).update(mean[kept], covar[kept])
    score = pieces.log_evidence[piece] + innovations.log_ratio
    return owner[piece[kept]], second[kept], start, score[kept]


def _distinct_places(fits: TuplePosteriors) -> TuplePosteriors:
    """Drop repeats of a tuple, unless they lie apart: two ranges cross in two places."""
    first, inverse = distinct_rows(fits.tuples)
    sigma = np.sqrt(np.einsum("kii->ki", fits.covar[first]))[inverse]
    place = np.clip(np.rint((fits.mean - fits.mean[first][inverse]) / (4 * sigma)), -2, 2)
    return fits.take(distinct_rows(np.column_stack([inverse, place.astype(int)]))[0])
