"""Seeded short Gibbs chains with target r_U ψ̄. They know nothing of how ψ̄ is worked out.

``log_free`` is log(1 − r_A) for each detection throughout.
"""
from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import MISS, Floats, Ints, best_rows, distinct_rows, matches, ranks
from .evidence import Evidence, joined, tuple_sums
from .fitting import Fits
from .seeds import best_possible, seed_fits

_VARIANT = 7.0  # Nats below a chain's tuple within which its variants are worth keeping.
_MOST_VARIANTS = 12
_MOST_CLIMBS = 4
_BLOCK = 200_000  # Chains times sensors squared that advance together.


@dataclass
class _Chains:
    """Chains that advance together, each among the neighbours of its own seed."""

    evidence: Evidence
    log_free: Floats
    tuples: Ints     # (C, V)
    points: Floats   # (C, p), near each tuple's state
    seed: Ints       # (C,)
    cells: Ints      # seed × V + sensor of each neighbour, ascending
    neighbour: Ints

    def conditional(self, chain: Ints, sensor: Ints) -> tuple[Fits, Ints, Ints, Floats]:
        """Tuples without that sensor, and (row, detection, log odds against a miss)."""
        cavity = self.evidence.fit(joined(self.tuples.take(chain, 0), sensor), self.points[chain])
        row, place = matches(self.seed[chain] * self.tuples.shape[1] + sensor, self.cells)
        detection = self.neighbour[place]
        gain = self.evidence.gains(cavity, row, detection) + self.log_free[detection]
        return cavity, row, detection, gain

    def open_sensors(self) -> np.ndarray:
        """(C, V): where a chain has anything to choose from."""
        sensors = self.tuples.shape[1]
        return np.isin(self.seed[:, None] * sensors + np.arange(sensors), self.cells)

    def sweep(self, pinned: np.ndarray, rng: np.random.Generator) -> None:
        """Draw each sensor's entry once from the conditional, in an order of each chain's own."""
        movable = self.open_sensors() & ~pinned
        order = np.argsort(np.where(movable, rng.random(movable.shape), 2), axis=1)
        counts = movable.sum(1)
        for turn in range(counts.max(initial=0)):
            chain = np.flatnonzero(counts > turn)
            sensor = order[chain, turn]
            cavity, row, detection, gain = self.conditional(chain, sensor)
            self.tuples[chain, sensor] = draw(row, detection, gain, len(chain), rng)
            self.points[chain] = cavity.mean

    def keep(self, rows: Ints) -> None:
        self.tuples, self.points, self.seed = self.tuples[rows], self.points[rows], self.seed[rows]

    def climb(self, least: Ints) -> tuple[Ints, Floats]:
        """Move each chain to its best variant, and drop those already there.

        A variant differs in one sensor and keeps ``least[seed]`` detections. Returns the likely
        variants, and a point near each.
        """
        self.keep(distinct_rows(self.tuples)[0])
        filled = self.tuples >= 0
        spare = filled.sum(1) > least[self.seed]
        chain, sensor = np.nonzero(np.where(filled, spare[:, None], self.open_sensors()))
        cavity, row, detection, gain = self.conditional(chain, sensor)
        base = cavity.log_evidence + tuple_sums(self.log_free, cavity.tuples)
        row = np.concatenate([row, np.arange(len(chain))])
        detection = np.concatenate([detection, np.full(len(chain), MISS)])
        score = base[row] + np.concatenate([gain, np.zeros(len(chain))])

        here = self.evidence.fit(self.tuples, self.points)
        lift = score - (here.log_evidence + tuple_sums(self.log_free, here.tuples))[chain[row]]
        new = np.flatnonzero((detection != self.tuples[chain[row], sensor[row]])
                             & (lift > -_VARIANT))
        new = new[ranks(lift[new], chain[row[new]]) < _MOST_VARIANTS]
        row, lift = row[new], lift[new]
        variants = joined(cavity.tuples[row], sensor[row], detection[new])
        best = best_rows(lift, chain[row], len(self.tuples))
        best = best[best >= 0]
        best = best[lift[best] > 0]
        self.tuples, self.points = variants[best], cavity.mean[row[best]]
        self.seed = self.seed[chain[row[best]]]
        return variants, cavity.mean[row]


def draw(row: Ints, detection: Ints, gain: Floats, size: int, rng: np.random.Generator) -> Ints:
    """For each row, a detection with odds exp(gain) against MISS, by the Gumbel-max trick."""
    noisy = gain + rng.gumbel(size=len(gain))
    best = best_rows(noisy, row, size)
    won = np.append(noisy, -np.inf)[best] > rng.gumbel(size=size)
    return np.where(won, np.append(detection, MISS)[best], MISS)


def seeded_chains(evidence: Evidence, log_free: Floats, floor: float, rng: np.random.Generator,
                  sweeps: int, seeds_per_detection: int, max_tuples: int) -> Fits:
    """The distinct tuples that short chains find, one chain from each seed.

    A chain keeps its seed while it sweeps, so that every detection gets its own best
    explanation, and then climbs freely. ``floor`` is the least log r_U ψ̄ that can matter.
    """
    sensors = evidence.scan.sensors
    singles = evidence.singles.fits
    alone = singles.take(singles.log_evidence + log_free > floor)
    found = [(alone.tuples, alone.mean)]
    all_seeds = seed_fits(evidence, log_free, seeds_per_detection, rng)
    check_tuples(len(all_seeds), max_tuples)
    step = max(_BLOCK // sensors ** 2, 1)
    for begin in range(0, len(all_seeds), step):
        seeds = all_seeds.take(np.arange(begin, min(begin + step, len(all_seeds))))
        row, detection = evidence.neighbours(seeds)
        hopeful = np.flatnonzero(best_possible(evidence, seeds, row, detection, log_free) > floor)
        found.append((seeds.tuples[hopeful], seeds.mean[hopeful]))
        hopeful = np.intersect1d(hopeful, row)
        # A seed's own detections are choices too, once the chain may leave them.
        own, sensor = np.nonzero(seeds.tuples >= 0)
        cells = np.concatenate([row * sensors + evidence.scan.sensor[detection],
                                own * sensors + sensor])
        order = cells.argsort(kind="stable")
        chains = _Chains(evidence, log_free, seeds.tuples[hopeful], seeds.mean[hopeful], hopeful,
                         cells[order], np.append(detection, seeds.tuples[own, sensor])[order])
        for _ in range(sweeps):
            chains.sweep(seeds.tuples[hopeful] >= 0, rng)
            found.append((chains.tuples.copy(), chains.points.copy()))
        for _ in range(_MOST_CLIMBS):
            if len(chains.tuples):
                found.append(chains.climb(np.bincount(own)))
        check_tuples(sum(len(tuples) for tuples, _ in found), max_tuples)
    # Later visits come first, since their points lie nearer to their tuples' states.
    tuples, points = map(np.concatenate, zip(*reversed(found)))
    first, _ = distinct_rows(tuples)
    return evidence.fit(tuples[first], points[first])


def check_tuples(count: int, most: int) -> None:
    if count > most:
        raise ValueError(f"the scan gives at least {count} candidate tuples, more than "
                         f"max_tuples, {most}")
