"""Herded Gibbs sampling (Bornn, Chen, de Freitas, Eskelin, Fang and Welling, 2013)."""

import numpy as np
from stonesoup.base import Property

from stonesoup_msab.component import public
from stonesoup_msab.core.birth.samplers.restarting import Choose
from stonesoup_msab.core.numerics.arrays import Floats, Ints

from .samplers import RestartingSampler

_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly over [0, 1).


@public
class HerdedSampler(RestartingSampler):
    """The paper's chain with herding in place of random draws, so that it needs no seed.

    Each conditional keeps a credit for every choice. A visit adds the choices' probabilities to
    their credits and takes the richest, which pays 1. So after n visits each choice has been
    taken about n times its probability, and restarts spread over the detections without repeats.
    """

    restart_interval: int = Property(
        default=2, doc="Iterations between returns to the all-miss tuple. 0 for none."
    )

    def _choices(self, sensors: int, rng: np.random.Generator) -> tuple[Ints, Choose]:
        # Each restart begins at the next sensor, since the first one decides what the chain finds.
        restart = np.arange(self.iterations) // (self.restart_interval or self.iterations)
        return (restart[:, None] + np.arange(sensors)) % sensors, herding()


def herding() -> Choose:
    """A rule that picks among a conditional's choices by their credits, with no random draw."""
    credits: dict[tuple[tuple[int, ...], int], Floats] = {}

    def choose(iteration: int, cavity: tuple[int, ...], sensor: int, totals: list[float]) -> int:
        credit = credits.get((cavity, sensor))
        if credit is None:
            # Level credits would have every sensor begin with the same few likeliest targets.
            credit = -(_GOLDEN * (sensor + 1) * np.arange(len(totals)) % 1)
        credit = credit + np.diff([0, *totals]) / totals[-1]
        choice = int(credit.argmax())
        credits[cavity, sensor] = credit - (np.arange(len(credit)) == choice)
        return choice

    return choose
