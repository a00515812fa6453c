"""First states that name the remedy when a stock predictor of the wrong kind is given them.

Left alone, Stone Soup fails with a ``TypeError`` about a keyword argument. Every predictor makes
its result with ``Prediction.from_state``, which looks up the prior's class, so that is the hook.
"""

from __future__ import annotations

from typing import Any

from stonesoup.types.prediction import Prediction
from stonesoup.types.state import GaussianState, ParticleState, State
from stonesoup.types.update import GaussianStateUpdate, ParticleStateUpdate


class _Newborn:
    def __init_subclass__(cls) -> None:
        """Spares these the rule that an update's two bases be ``Update`` and a state."""


class _GaussianBirth(_Newborn, GaussianStateUpdate):
    pass


class _ParticleBirth(_Newborn, ParticleStateUpdate):
    pass


NEWBORN = {GaussianStateUpdate: _GaussianBirth, ParticleStateUpdate: _ParticleBirth}


class _CheckedPrediction:
    @staticmethod
    def from_state(state: State, *args: Any, target_type: Any, **kwargs: Any) -> State:
        particles = isinstance(state, ParticleState)
        if particles and (len(args) > 1 or "covar" in kwargs):
            raise TypeError(
                "a Kalman predictor cannot take this track's particles; use a particle predictor, "
                "or start tracks with GaussianGibbsInitiator"
            )
        if not particles and "parent" in kwargs:
            raise TypeError(
                "a particle predictor cannot take this track's Gaussian; use a Kalman predictor, "
                "or start tracks with MonteCarloGibbsInitiator"
            )
        stock = Prediction.class_mapping[Prediction][ParticleState if particles else GaussianState]
        return Prediction.from_state(state, *args, target_type=stock, **kwargs)


Prediction.class_mapping[Prediction].update(dict.fromkeys(NEWBORN.values(), _CheckedPrediction))


def as_newborn(state: State) -> State:
    state.__class__ = NEWBORN[type(state)]
    return state
