"""The Monte Carlo initiator."""

from typing import Any

from stonesoup.base import Property
from stonesoup.initiator.base import ParticleInitiator

from stonesoup_msab.component import public
from stonesoup_msab.core.birth.evidence import Evidence
from stonesoup_msab.core.birth.montecarlo import MonteCarloEvidence
from stonesoup_msab.core.densities.base import UpdateContext
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.models.checks import Check

from .gibbs import GibbsInitiator

MAX_PARTICLES = 100_000


def check_particles(component: Any) -> None:
    """Raise unless a component's ``number_particles`` is within its ``max_particles``."""
    check = Check(component)
    check.integer("number_particles", 10)
    check.integer("max_particles", 1)
    if (component.number_particles or 0) > component.max_particles:
        raise check.error("number_particles", f"at most max_particles, {component.max_particles}")


@public
class MonteCarloGibbsInitiator(GibbsInitiator, ParticleInitiator):
    """Starts particle tracks from the detections of several sensors, by importance sampling.

    It uses a model's own ``logpdf``, so noise need not be Gaussian, and it evaluates a detection
    probability that varies with the state at every particle.
    """

    number_particles: int = Property(default=1000, doc="For each tuple weighed, and each birth.")
    proposal: str = Property(
        default=None,
        doc="``'fitted'``, the default: a Student-t at the whole tuple's best estimate. "
        "``'sensor'``, the default as published: a Gaussian at one detection's inverse.",
    )
    max_particles: int = Property(default=MAX_PARTICLES, doc="More particles are refused.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check_particles(self)
        if self.proposal not in (None, "fitted", "sensor"):
            raise Check(self).error("proposal", "'fitted' or 'sensor'")

    def _evidence(self, context: UpdateContext, prior: Prior, floor: float) -> Evidence:
        from_sensor = self.as_published if self.proposal is None else self.proposal == "sensor"
        features = self._features(context.scan)
        return MonteCarloEvidence(
            context, prior, features, floor, self.number_particles, from_sensor
        )
