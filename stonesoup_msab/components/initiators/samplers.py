"""The samplers that an initiator can be given."""

from abc import abstractmethod
from typing import Any

import numpy as np
from stonesoup.base import Base, Property

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.birth.evidence import Evidence
from stonesoup_msab.core.birth.fitting import TuplePosteriors
from stonesoup_msab.core.birth.samplers.restarting import Choose, gibbs_chain, random_choices
from stonesoup_msab.core.birth.samplers.seeded import check_tuples, seeded_chains
from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.models.checks import Check


@public
class Sampler(Component, Base):
    """Finds the tuples that matter in a scan. A subclass writes ``__call__``."""

    @abstractmethod
    def __call__(
        self,
        evidence: Evidence,
        log_unassociated: Floats,
        rng: np.random.Generator,
        max_tuples: int,
    ) -> TuplePosteriors:
        """``evidence.weigh`` of the tuples that it meets, given log(1 − r_A) of each detection.

        Give all that were met, of any size: the initiator weighs them and drops the rest. Raise
        a ``ValueError`` rather than try more than ``max_tuples``.
        """


def sampled(
    sampler: Sampler,
    max_tuples: int,
    evidence: Evidence,
    log_unassociated: Floats,
    rng: np.random.Generator,
) -> TuplePosteriors:
    """What any sampler finds, once it is seen to be what a birth model takes."""
    found = sampler(evidence, log_unassociated, rng, max_tuples=max_tuples)
    if not isinstance(found, TuplePosteriors):
        name, given = type(sampler).__name__, type(found).__name__
        raise TypeError(f"{name} must return evidence.weigh(tuples), not a {given}")
    return evidence.over_all_modes(found, log_unassociated)


@public
class SeededSampler(Sampler):
    """Short Gibbs chains, one from each unexplained detection or crossing pair, run together."""

    sweeps: int = Property(
        default=1, doc="Passes over the sensors, after which each chain climbs to its best tuple."
    )
    seeds_per_detection: int = Property(
        default=16, doc="The most chains started by one detection that fixes no position alone."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        Check(self).integer("sweeps", 1)
        Check(self).integer("seeds_per_detection", 1)

    def __call__(
        self,
        evidence: Evidence,
        log_unassociated: Floats,
        rng: np.random.Generator,
        max_tuples: int,
    ) -> TuplePosteriors:
        return seeded_chains(
            evidence, log_unassociated, rng, self.sweeps, self.seeds_per_detection, max_tuples
        )


@public
class RestartingSampler(Sampler):
    """The paper's Algorithm 1: one chain from the all-miss tuple, sensors in shuffled order.

    The defaults are those of its scenario 2; scenario 1 has 100 iterations and restarts every 5.
    """

    iterations: int = Property(default=1000, doc="The paper's T: passes over the sensors.")
    restart_interval: int = Property(
        default=100, doc="Iterations between returns to the all-miss tuple. 0 for none."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        Check(self).integer("iterations", 1)
        Check(self).integer("restart_interval", 0)

    def __call__(
        self,
        evidence: Evidence,
        log_unassociated: Floats,
        rng: np.random.Generator,
        max_tuples: int,
    ) -> TuplePosteriors:
        check_tuples(self.iterations, max_tuples)
        orders, choose = self._choices(evidence.scan.sensors, rng)
        return gibbs_chain(evidence, log_unassociated, orders, choose, self.restart_interval)[0]

    def _choices(self, sensors: int, rng: np.random.Generator) -> tuple[Ints, Choose]:
        """The order of the sensors in each iteration, and how an entry is chosen."""
        return random_choices(self.iterations, sensors, rng)
