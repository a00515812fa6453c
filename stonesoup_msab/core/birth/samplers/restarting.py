"""The paper's Algorithm 1: one Gibbs chain, restarted from the all-miss tuple."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable, Generator

import numpy as np

from stonesoup_msab.core.birth.evidence import Evidence
from stonesoup_msab.core.birth.fitting import TuplePosteriors
from stonesoup_msab.core.numerics.arrays import LARGEST_LOG, MISS, Floats, Ints, log

_Tuple = tuple[int, ...]

Choose = Callable[[int, _Tuple, int, list[float]], int]
"""Given the iteration, the tuple without a sensor, that sensor, and the cumulative odds of its
choices with the miss first: the number of the choice taken."""


class _Conditionals:
    """p(j | J⁻ˢ) for every sensor that a tuple misses, worked out once for each tuple met."""

    def __init__(self, evidence: Evidence, log_unassociated: Floats) -> None:
        self._evidence, self._log_unassociated = evidence, log_unassociated
        self.points: dict[_Tuple, Floats] = {}
        # By tuple and sensor: the choices, a miss first, and their cumulative probabilities.
        self.tables: dict[_Tuple, dict[int, tuple[list[int], list[float]]]] = {}

    def learn(self, cavities: dict[_Tuple, Floats]) -> None:
        """Work out the conditionals of new tuples, each given with a point near its state."""
        evidence, scan = self._evidence, self._evidence.scan
        fits = evidence.fit(np.array(list(cavities)), np.array(list(cavities.values())))
        allowed = self._log_unassociated > float(log(0.0))
        row, detection = evidence.neighbours(fits)
        empty = fits.tuples.max(1) == MISS
        usable = allowed[detection] & ~empty[row]
        row, detection = row[usable], detection[usable]
        gain = evidence.options(fits, row, detection).gain
        for index in np.flatnonzero(empty):
            # No linearisation holds over the whole prior, so weigh each detection as a tuple.
            singles = evidence.refine(evidence.singles.fits.take(allowed))
            row = np.append(row, np.full(len(singles), index))
            detection = np.append(detection, np.flatnonzero(allowed))
            gain = np.append(gain, singles.log_evidence - fits.log_evidence[index])
        odds = np.exp(np.minimum(gain + self._log_unassociated[detection], LARGEST_LOG))
        keys = list(cavities)
        self.points.update(zip(keys, fits.mean))
        self.tables.update({key: {} for key in keys})
        for index, sensor, choice, weight in zip(
            row.tolist(), scan.sensor[detection].tolist(), detection.tolist(), odds.tolist()
        ):
            choices, totals = self.tables[keys[index]].setdefault(sensor, ([MISS], [1.0]))
            choices.append(choice)
            totals.append(totals[-1] + weight)


def _run(
    known: _Conditionals,
    start: Floats,
    orders: list[tuple[int, list[int]]],
    choose: Choose,
    visits: list[tuple[_Tuple, Floats]],
) -> Generator[tuple[_Tuple, Floats], None, None]:
    """The iterations between two restarts. Pauses to yield each tuple that is not yet known."""
    state, point = [MISS] * len(orders[0][1]), start
    for iteration, order in orders:
        for sensor in order:
            state[sensor] = MISS
            cavity = tuple(state)
            if cavity not in known.tables:
                yield cavity, point
            point, table = known.points[cavity], known.tables[cavity].get(sensor)
            if table:
                state[sensor] = table[0][choose(iteration, cavity, sensor, table[1])]
        visits.append((tuple(state), point))


def gibbs_chain(
    evidence: Evidence, log_unassociated: Floats, orders: Ints, choose: Choose, length: int
) -> tuple[TuplePosteriors, Ints]:
    """The distinct tuples that the chain is in after an iteration, and how often it is in each.

    ``orders`` (iterations, V) lists the sensors in the order that each iteration takes them. The
    chain restarts after each ``length`` iterations, or never if that is 0.
    """
    known, steps = _Conditionals(evidence, log_unassociated), list(enumerate(orders.tolist()))
    length = length or len(steps)
    visits: list[tuple[_Tuple, Floats]] = []
    # Stretches between restarts are independent, so they advance side by side and share calls.
    runs = [
        _run(known, evidence.prior.mean, steps[begin : begin + length], choose, visits)
        for begin in range(0, len(steps), length)
    ]
    while wanted := [cavity for run in runs if (cavity := next(run, None))]:
        known.learn({key: point for key, point in wanted if key not in known.tables})
    tuples, first, counts = np.unique(
        [state for state, _ in visits], return_index=True, return_counts=True, axis=0
    )
    return evidence.fit(tuples, np.array([visits[index][1] for index in first])), counts


def random_choices(iterations: int, sensors: int, rng: np.random.Generator) -> tuple[Ints, Choose]:
    """The paper's: sensors in shuffled order, and each entry drawn from its conditional."""
    orders = np.argsort(rng.random((iterations, sensors)), axis=1)
    uniforms = np.take_along_axis(rng.random(orders.shape), orders.argsort(1), 1).tolist()

    def choose(iteration: int, cavity: _Tuple, sensor: int, totals: list[float]) -> int:
        return bisect(totals, uniforms[iteration][sensor] * totals[-1], hi=len(totals) - 1)

    return orders, choose
