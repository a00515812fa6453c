"""The samplers that an initiator can be given."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from stonesoup.base import Base, Property

from ..core.arrays import Floats
from ..core.evidence import Evidence
from ..core.fitting import Fits
from ..core.restarting import restarting_chain
from ..core.seeded import check_tuples, seeded_chains
from ..sensing.checks import Check


class Sampler(Base):
    """Finds the tuples that matter in a scan."""

    @abstractmethod
    def _sample(
        self,
        evidence: Evidence,
        rng: np.random.Generator,
        max_tuples: int,
        log_free: Floats,
        floor: float,
    ) -> Fits:
        """Distinct tuples. ``floor`` is the least log r_U ψ̄ that can matter."""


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

    def _sample(
        self,
        evidence: Evidence,
        rng: np.random.Generator,
        max_tuples: int,
        log_free: Floats,
        floor: float,
    ) -> Fits:
        return seeded_chains(
            evidence, log_free, floor, rng, self.sweeps, self.seeds_per_detection, max_tuples
        )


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

    def _sample(
        self,
        evidence: Evidence,
        rng: np.random.Generator,
        max_tuples: int,
        log_free: Floats,
        floor: float,
    ) -> Fits:
        check_tuples(self.iterations, max_tuples)
        return restarting_chain(evidence, log_free, rng, self.iterations, self.restart_interval)[0]
