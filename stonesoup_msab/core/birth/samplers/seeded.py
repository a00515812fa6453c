"""Seeded short Gibbs chains with target r_U ψ̄. They know nothing of how ψ̄ is worked out.

``log_unassociated`` is log(1 − r_A) for each detection throughout.
"""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.birth.evidence import Evidence, Extensions, tuple_sums, with_entry
from stonesoup_msab.core.birth.fitting import TuplePosteriors
from stonesoup_msab.core.numerics.arrays import (
    MISS,
    Floats,
    Ints,
    distinct_rows,
    equal_pairs,
    segment_max,
    segment_rank,
)

from .crossings import crossing_seeds
from .screening import best_possible, redundant_seeds, thin_pile_ups, thin_sensors

_EXPLAINED = np.log(1e-3)  # A detection whose 1 − r_A is below this starts no chain.
_VARIANT = 7.0  # Nats below a chain's tuple within which its variants are worth keeping.
# The least and most of one chain, and of a climb in all: a pile-up has thousands, all alike.
_VARIANTS, _ALL_VARIANTS = (1, 12), 1500
_MOST_CLIMBS = 4  # A sweep leaves a chain within a few changes of its best tuple.
_BLOCK = 25_000  # Chains times sensors that advance together.


class _Chains:
    """Chains that advance together, each among the neighbours of its own seed."""

    def __init__(
        self,
        evidence: Evidence,
        log_unassociated: Floats,
        seeds: TuplePosteriors,
        row: Ints,
        neighbour: Ints,
    ) -> None:
        self._evidence = evidence
        self._log_unassociated = log_unassociated
        self._sensors = evidence.scan.sensors
        self._pinned, self._seed = seeds.tuples >= 0, np.arange(len(seeds))
        # A seed's own detections are choices too, once the chain may leave them.
        row = np.concatenate([row, self._pinned.nonzero()[0]])
        neighbour = np.concatenate([neighbour, seeds.tuples[self._pinned]])
        cells = row * self._sensors + evidence.scan.sensor[neighbour]
        order = cells.argsort(kind="stable")
        self._cells, self._neighbour = cells[order], neighbour[order]
        self._open = np.zeros_like(self._pinned)
        self._open.flat[cells] = True
        self.fits = evidence.refine(seeds)

    def _conditional(
        self, chain: Ints, sensor: Ints
    ) -> tuple[TuplePosteriors, Ints, Ints, Extensions]:
        """The tuples without that sensor; and (row, detection, options) of what it offers."""
        cavity = self.fits.take(chain)
        (filled,) = (self.fits.tuples[chain, sensor] >= 0).nonzero()
        if len(filled):
            emptied = with_entry(cavity.tuples.take(filled, 0), sensor[filled])
            cavity = cavity.replaced(
                filled, self._evidence.fit(emptied, cavity.mean.take(filled, 0))
            )
        row, place = equal_pairs(self._seed[chain] * self._sensors + sensor, self._cells)
        detection = self._neighbour[place]
        return cavity, row, detection, self._evidence.options(cavity, row, detection)

    def sweep(self, rng: np.random.Generator) -> None:
        """Draw each sensor's entry once from the conditional, in an order of each chain's own."""
        movable = self._open & ~self._pinned
        order = np.argsort(np.where(movable, rng.random(movable.shape), 2), axis=1)
        counts = movable.sum(1)
        for turn in range(counts.max(initial=0)):
            (chain,) = (counts > turn).nonzero()
            cavity, row, detection, options = self._conditional(chain, order[chain, turn])
            chosen = draw(row, options.gain + self._log_unassociated[detection], len(chain), rng)
            drawn = cavity.replaced(row[chosen], options.grown(chosen))
            self.fits = self.fits.replaced(chain, drawn)

    def climb(self) -> tuple[Ints, Floats]:
        """Move each chain to its best variant, and drop those already there.

        A variant differs in one sensor, and is no smaller than the seed. Returns the likely
        variants, and a point near each.
        """
        distinct = distinct_rows(self.fits.tuples)[0]
        self.fits, self._seed = self.fits.take(distinct), self._seed[distinct]
        filled = self.fits.tuples >= 0
        spare = filled.sum(1) > self._pinned[self._seed].sum(1)
        chain, sensor = np.nonzero(np.where(filled, spare[:, None], self._open[self._seed]))
        cavity, row, detection, options = self._conditional(chain, sensor)
        base = self._score(cavity) - self._score(self.fits)[chain]
        lift = np.concatenate([base[row] + options.gain + self._log_unassociated[detection], base])
        row = np.concatenate([row, np.arange(len(chain))])
        detection = np.concatenate([detection, np.full(len(chain), MISS)])

        (new,) = (
            (detection != self.fits.tuples[chain[row], sensor[row]]) & (lift > -_VARIANT)
        ).nonzero()
        rank = segment_rank(lift[new], chain[row[new]])
        best = new[(rank == 0) & (lift[new] > 0)]
        new = new[rank < np.clip(_ALL_VARIANTS // len(filled), *_VARIANTS)]
        if len(best):
            hit = detection[best] != MISS
            self.fits = TuplePosteriors.join(
                [options.grown(best[hit]), cavity.take(row[best[~hit]])]
            )
        else:
            self.fits = self.fits.take(best)
        self._seed = self._seed[chain[row[best]]]
        row = row[new]
        return with_entry(cavity.tuples[row], sensor[row], detection[new]), cavity.mean[row]

    def _score(self, fits: TuplePosteriors) -> Floats:
        return fits.log_evidence + tuple_sums(self._log_unassociated, fits.tuples)


def draw(row: Ints, log_odds: Floats, rows: int, rng: np.random.Generator) -> Ints:
    """Draw at most one option of each row, by its odds against none (the Gumbel-max trick)."""
    noisy = log_odds + rng.gumbel(size=len(row)) - rng.gumbel(size=rows)[row]
    return (noisy == segment_max(noisy, row, rows, 0.0)[row]).nonzero()[0]


def _seeds(
    evidence: Evidence, log_unassociated: Floats, most: int, rng: np.random.Generator
) -> TuplePosteriors:
    """Each unexplained detection that fixes a position, and up to ``most`` pairs of each other."""
    singles, free = evidence.singles, thin_pile_ups(evidence, log_unassociated > _EXPLAINED, rng)
    fixed = singles.fits.take(thin_sensors(evidence.scan, free & ~singles.loose, rng))
    loose = free & singles.loose
    if not loose[singles.piece_detection].any():
        return fixed
    return TuplePosteriors.join(
        [fixed, crossing_seeds(evidence, loose, log_unassociated, most, rng)]
    )


def seeded_chains(
    evidence: Evidence,
    log_unassociated: Floats,
    rng: np.random.Generator,
    sweeps: int,
    seeds_per_detection: int,
    max_tuples: int,
) -> TuplePosteriors:
    """The distinct tuples that short chains find, one chain from each seed.

    A chain keeps its seed while it sweeps, so that every detection gets its own best
    explanation, and then climbs freely.
    """
    singles = evidence.singles.fits
    alone = singles.take(singles.log_evidence + log_unassociated > evidence.floor)
    visited = [(alone.tuples, alone.mean)]
    all_seeds = _seeds(evidence, log_unassociated, seeds_per_detection, rng)
    check_tuples(len(all_seeds), max_tuples)
    step = max(_BLOCK // evidence.scan.sensors, 1)
    # In strips, so that the chains of one target share a block and their repeats are dropped.
    order = all_seeds.mean[:, evidence.prior.position[0]].argsort(kind="stable")
    for begin in range(0, len(order), step):
        seeds = all_seeds.take(order[begin : begin + step])
        row, detection = evidence.neighbours(seeds)
        hopeful = best_possible(evidence, seeds, row, detection, log_unassociated) > evidence.floor
        visited.append((seeds.tuples[hopeful], seeds.mean[hopeful]))
        hopeful &= (np.bincount(row, minlength=len(seeds)) > 0) & ~redundant_seeds(
            evidence, seeds, row, detection
        )
        if not hopeful.any():
            continue
        chains = _Chains(
            evidence.steering,
            log_unassociated,
            seeds.take(hopeful),
            (hopeful.cumsum() - 1)[row[hopeful[row]]],
            detection[hopeful[row]],
        )
        for _ in range(sweeps):
            chains.sweep(rng)
            visited.append((chains.fits.tuples, chains.fits.mean))
        for _ in range(_MOST_CLIMBS):
            if len(chains.fits):
                visited.append(chains.climb())
        check_tuples(sum(len(tuples) for tuples, _ in visited), max_tuples)
    # Later visits come first, since their points lie nearer to their tuples' states.
    tuples, points = map(np.concatenate, zip(*reversed(visited)))
    if len(tuples) == len(alone):
        return evidence.refine(alone)
    first, _ = distinct_rows(tuples)
    return evidence.fit(tuples[first], points[first])


def check_tuples(count: int, most: int) -> None:
    """Raise if a scan gives more than ``most`` candidate tuples."""
    if count > most:
        raise ValueError(
            f"the scan gives at least {count} candidate tuples, more than max_tuples, {most}"
        )
