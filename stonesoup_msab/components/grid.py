"""The uniform birth that the paper compares with."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from datetime import datetime
from itertools import product
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.initiator import Initiator
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from ..core.densities import Densities
from ..core.gaussians import Gaussians
from ..core.particles import Particles
from ..sensing.checks import Check, floats, is_covariance
from ..sensing.priors import checked_bounds
from .montecarlo import MAX_PARTICLES, check_particles
from .states import EXISTENCE, state_of


class GridInitiator(Initiator):
    """The same grid of births in every scan, whatever was detected: a baseline.

    A labelled tracker adds them just before each update.
    """

    prior_state: GaussianState = Property(
        doc="Each birth's covariance, and its mean on the axes that the grid does not span."
    )
    bounds: Sequence[Sequence[float]] = Property(doc="The first and last node on each axis.")
    mapping: Sequence[int] = Property(doc="The state's axes that the grid spans.")
    shape: Sequence[int] = Property(doc="The number of nodes on each axis.")
    birth_probability: float = Property(default=0.1, doc="The existence of each birth.")
    number_particles: int = Property(default=None, doc="Default: Gaussian births.")
    seed: int = Property(default=0, doc="For drawing particles.")
    max_particles: int = Property(default=MAX_PARTICLES, doc="More particles are refused.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("prior_state", GaussianState)
        if not is_covariance(floats(self.prior_state.covar)):
            raise check.error("prior_state", "a state with a positive definite covar")
        check.axes("mapping", self.prior_state.ndim)
        checked_bounds(check, len(self.mapping))
        wanted = "a whole number of nodes for each axis of mapping, and at most 100000 in all"
        shape = check.array("shape", (len(self.mapping),), wanted)
        if (shape < 1).any() or (shape % 1).any() or shape.prod() > 1e5:
            raise check.error("shape", wanted)
        check.number("birth_probability", "(0, 1]")
        check.integer("seed", 0)
        check_particles(self)
        self._calls = 0

    def _densities(self, rng: np.random.Generator) -> Densities:
        nodes = list(
            product(
                *(
                    np.linspace(low, high, int(count)) if count > 1 else [(low + high) / 2]
                    for (low, high), count in zip(self.bounds, self.shape)
                )
            )
        )
        mean = np.tile(floats(self.prior_state.mean).T, (len(nodes), 1))
        mean[:, list(self.mapping)] = nodes
        grid = Gaussians(mean, np.tile(floats(self.prior_state.covar), (len(nodes), 1, 1)))
        return Particles.drawn(grid, self.number_particles, rng) if self.number_particles else grid

    def initiate(
        self, detections: Collection[Detection], timestamp: datetime, **kwargs: Any
    ) -> set[Track]:
        """A track for each node of the grid."""
        densities = self._densities(np.random.default_rng([self.seed, self._calls]))
        self._calls += 1
        return {
            Track(
                [state_of(densities, row, timestamp, None)],
                id=f"T{self._calls - 1}-{row}",
                init_metadata={EXISTENCE: self.birth_probability},
            )
            for row in range(len(densities))
        }
