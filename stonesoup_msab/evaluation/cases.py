"""The trackers that the study compares, with the paper's settings."""

from __future__ import annotations

from typing import Any

import numpy as np
from stonesoup.initiator import Initiator
from stonesoup.types.state import GaussianState

from stonesoup_msab.components.initiators.gibbs import GaussianGibbsInitiator
from stonesoup_msab.components.initiators.grid import GridInitiator
from stonesoup_msab.components.initiators.montecarlo import MonteCarloGibbsInitiator
from stonesoup_msab.components.initiators.samplers import RestartingSampler
from stonesoup_msab.components.trackers.glmb import GLMBTracker
from stonesoup_msab.components.trackers.labelled import LabelledTracker
from stonesoup_msab.components.trackers.lmb import LMBTracker
from stonesoup_msab.models.priors import UniformPrior

from .scenarios import REGION, Scene, paper_motion

_PARTICLES = 1000


def tracker_for(
    scene: Scene, filter_: str, birth: str, seed: int, grid: int = 10
) -> LabelledTracker:
    """``filter_`` is "lmb" or "glmb", and ``birth`` is "uniform", "published" or "default"."""
    limits: dict[str, Any] = {}
    if birth != "default":
        limits = {"prune_threshold": 1e-3, "max_tracks": 100} if filter_ == "lmb" else {}
    return (LMBTracker if filter_ == "lmb" else GLMBTracker)(
        initiator=_initiator(scene, birth, seed, grid),
        transition_model=paper_motion(),
        prob_survival=0.99,
        sensors=scene.sensors,
        **limits,
    )


def _initiator(scene: Scene, birth: str, seed: int, grid: int) -> Initiator:
    """Scenario 1 uses particles and scenario 2 Gaussians, as in the paper."""
    particles = scene.name != "2"
    place, speed = (300.0, 20.0) if particles else (250.0, 50.0)
    if birth == "uniform":
        return GridInitiator(
            prior_state=GaussianState(np.zeros(4), np.diag([place, speed] * 2) ** 2),
            bounds=[REGION] * 2,
            mapping=(0, 2),
            shape=(grid, grid),
            seed=seed,
            number_particles=_PARTICLES if particles else None,
        )
    published = birth == "published"
    prior = UniformPrior([REGION] * 2, (0, 2), GaussianState(np.zeros(2), speed**2 * np.eye(2)))
    common = {"sensors": scene.sensors, "birth_rate": 0.5, "seed": seed, "as_published": published}
    if particles:
        return MonteCarloGibbsInitiator(
            prior_state=prior,
            number_particles=_PARTICLES,
            **common,
            sampler=RestartingSampler(100, 5) if published else None,
        )
    if published:
        prior = GaussianState(np.zeros(4), np.diag([100_000.0, speed] * 2) ** 2)
    return GaussianGibbsInitiator(prior_state=prior, **common)
