"""The uniform birth that the paper compares with."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import product
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.initiator import Initiator
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from stonesoup_msab.component import EXISTENCE, Component, public
from stonesoup_msab.components.states import state_of
from stonesoup_msab.core.birth.base import BirthState, Interval, Newborn, PassiveBirth
from stonesoup_msab.core.densities.base import Densities
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.particles import Particles
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.models.checks import Check, floats, is_covariance
from stonesoup_msab.models.priors import checked_bounds, prior_of, refuse_mixture
from stonesoup_msab.models.sensor_set import SensorSet

from .montecarlo import MAX_PARTICLES, check_particles
from .rules import overrides
from .setup import BirthSetup, require_sensors, stock_birth_setup

_MOST_NODES = 100_000  # Each is a track in every scan.


@public
class GridInitiator(Component, Initiator):
    """A baseline that gives one fixed grid of births in every scan, whatever was detected.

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
    id_prefix: str = Property(default="", doc="Put before each track's id.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("prior_state", GaussianState)
        refuse_mixture(check, "prior_state", self.prior_state)
        if not is_covariance(floats(self.prior_state.covar)):
            raise check.error("prior_state", "a state with a positive definite covar")
        check.axes("mapping", self.prior_state.ndim)
        checked_bounds(check, len(self.mapping))
        wanted = (
            f"a whole number of nodes for each axis of mapping, and at most {_MOST_NODES} in all"
        )
        shape = check.array("shape", (len(self.mapping),), wanted)
        if (shape < 1).any() or (shape % 1).any() or shape.prod() > _MOST_NODES:
            raise check.error("shape", wanted)
        check.number("birth_probability", "(0, 1]")
        check.integer("seed", 0)
        check.instance("id_prefix", str)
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
                id=f"{self.id_prefix}T{self._calls - 1}-{row}",
                init_metadata={EXISTENCE: self.birth_probability},
            )
            for row in range(len(densities))
        }

    def birth_setup(self, sensor_set: SensorSet | None) -> BirthSetup:
        """The grid as a labelled tracker's birth model."""
        if overrides(self, GridInitiator, "initiate"):
            return stock_birth_setup(self, sensor_set, self.birth_probability)
        sensor_set = require_sensors(sensor_set, self)
        if self.prior_state.ndim != sensor_set.ndim:
            raise Check(self).error(
                "prior_state", f"of {sensor_set.ndim} axes, as the sensors' are"
            )
        model = _GridBirth(self._densities, self.birth_probability, len(sensor_set.sensors))
        centre = floats(self.prior_state.mean).ravel().copy()
        covar = floats(self.prior_state.covar).copy()
        axes, bounds = list(self.mapping), floats(self.bounds)
        centre[axes] = bounds.mean(1)
        covar[axes, axes] += np.ptp(bounds, axis=1) ** 2 / 12
        return BirthSetup(
            model, sensor_set, region=prior_of(GaussianState(centre, covar), sensor_set)
        )


@dataclass(frozen=True)
class _GridBirth(PassiveBirth):
    nodes: Callable[[np.random.Generator], Densities]
    existence: float
    sensors: int

    def predict(
        self, state: BirthState, interval: Interval | None, rng: np.random.Generator
    ) -> tuple[BirthState, Newborn]:
        nodes = self.nodes(rng)
        existence = np.full(len(nodes), self.existence)
        return state, Newborn(LMB.of(nodes, existence, self.sensors))
