"""Several transition models at once, between which a target switches."""

from collections.abc import Sequence
from datetime import timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import expm, null_space
from scipy.sparse.csgraph import connected_components
from stonesoup.base import Property
from stonesoup.models.base import GaussianModel, LinearModel, TimeVariantModel
from stonesoup.models.transition import TransitionModel
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
    KnownTurnRate,
    RandomWalk,
)
from stonesoup.types.array import CovarianceMatrix
from stonesoup.types.state import State

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.numerics.arrays import Floats

from .checks import Check, floats, within

# The set for a greatest acceleration. Legs and turns last about this many seconds.
_LEG, _TURN = 40.0, 10.0
_STOPPING, _STARTING = 400.0, 200.0  # Seconds until a slow target stands, and a standing one goes.
_RESTLESS = 1e-9  # The process noise of standing, over that of the usual mode.
_USUAL = 2 / 3  # Of the greatest acceleration, in a usual turn.
# Seconds that, times the square of that acceleration, give the process noise: of a turn, whose rate
# is only roughly known; and of any other manoeuvre.
_TURNING, _SUDDEN = 0.1, 1.0


@public
class SwitchingTransitionModel(Component, TransitionModel, GaussianModel, TimeVariantModel):
    """Modes of motion, such as straight flight and turns, between which a target switches.

    The labelled trackers follow every mode, and put their probabilities in each track's
    ``metadata["mode_probabilities"]``. Any other component sees the modes' long-run average.
    """

    model_list: Sequence[TransitionModel] = Property(
        doc="One model for each mode, all on the same state and with Gaussian noise."
    )
    rates: Sequence[Sequence[float]] = Property(
        doc="Row i, column j: how often a second a target in mode i switches to mode j. The "
        "diagonal is ignored. Each mode must be able to lead to every other."
    )
    standing_mode: int = Property(
        default=None,
        doc="The number of a linear mode, with next to no noise, in which the velocity is zero. "
        "A track enters it only as far as its own velocity may be zero.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        models = self.model_list if isinstance(self.model_list, Sequence) else ()
        if not models or not all(
            isinstance(model, TransitionModel)
            and isinstance(model, GaussianModel)
            and not isinstance(model, SwitchingTransitionModel)
            for model in models
        ):
            raise check.error("model_list", "one or more plain Gaussian transition models")
        if len({model.ndim_state for model in models}) > 1:
            sizes = ", ".join(f"{type(mode).__name__} has {mode.ndim_state}" for mode in models)
            raise ValueError(f"SwitchingTransitionModel: the modes' axes differ: {sizes}")
        wanted = f"{len(models)} rows of {len(models)} rates a second, none negative"
        rates = check.array("rates", (len(models),) * 2, wanted)
        if (rates[~np.eye(len(models), dtype=bool)] < 0).any():
            raise check.error("rates", wanted)
        if connected_components(rates > 0, connection="strong")[0] > 1:
            raise check.error("rates", "such that each mode can lead to every other")
        check.integer("standing_mode", 0)
        if self.standing_mode is not None and not (
            self.standing_mode < len(models) and isinstance(models[self.standing_mode], LinearModel)
        ):
            raise check.error("standing_mode", "the number of a linear model in model_list")

    @classmethod
    def for_acceleration(
        cls, max_acceleration: float, speed: float, process_noise: float = 1.0, axes: int = 2
    ) -> "SwitchingTransitionModel":
        """Four modes for the state (x, vx, y, vy), with (z, vz) if ``axes`` is 3.

        They are constant velocity with ``process_noise``; level turns to the left and right, for
        a target at ``speed``; and any manoeuvre of up to ``max_acceleration``.
        """
        given = {"max_acceleration": max_acceleration, "speed": speed}
        for name in (name for name, value in given.items() if not within(value, "(0, 1e100)")):
            raise ValueError(f"{name} must be a number above zero, not {given[name]!r}")
        if axes not in (2, 3) or not within(process_noise, "[0, inf)"):
            raise ValueError("axes must be 2 or 3, and process_noise a number of at least zero")
        usual = _USUAL * max_acceleration
        turning, sudden = (process_noise + share * usual**2 for share in (_TURNING, _SUDDEN))
        turns = [
            CombinedLinearGaussianTransitionModel(
                [KnownTurnRate([turning] * 2, sign * usual / speed)]
                + [ConstantVelocity(turning) for _ in range(axes - 2)]
            )
            for sign in (1, -1)
        ]
        begin, end = 1 / (3 * _LEG), 1 / _TURN
        return cls(
            [straight(process_noise, axes), *turns, straight(sudden, axes)],
            [[0.0, begin, begin, begin], *([end, 0.0, 0.0, 0.0] for _ in range(3))],
        )

    @property
    def ndim_state(self) -> int:
        return self.model_list[0].ndim_state

    @property
    def probabilities(self) -> Floats:
        """The share of its time that a target spends in each mode. A new track starts so."""
        return _steady(tuple(map(tuple, self.rates))).copy()

    def switching(self, time_interval: timedelta) -> Floats:
        """Row i, column j: the probability that a target in mode i is in j this much later."""
        return np.maximum(expm(_generator(self.rates) * abs(time_interval.total_seconds())), 0)

    def function(self, state: State, noise: Any = False, **kwargs: Any) -> Any:
        """The modes' mean, with noise as in any Stone Soup model."""
        if isinstance(noise, bool) or noise is None:
            noise = self.rvs(num_samples=state.state_vector.shape[1], **kwargs) if noise else 0
        first, *rest = (model.function(state, **kwargs) for model in self.model_list)
        # As differences from the first, so that an angle is averaged across its wrap.
        shifts = (
            share * floats(moved - first) for share, moved in zip(self.probabilities[1:], rest)
        )
        return first + sum(shifts) + noise

    def covar(self, **kwargs: Any) -> CovarianceMatrix:
        """The mean of the modes' process noise."""
        covars = [floats(model.covar(**kwargs)) for model in self.model_list]
        return CovarianceMatrix(np.tensordot(self.probabilities, covars, 1))


def _generator(rates: Sequence[Sequence[float]]) -> Floats:
    leaving = floats(rates) * (1 - np.eye(len(rates)))
    return leaving - np.diag(leaving.sum(1))


@lru_cache(16)
def _steady(rates: tuple[tuple[float, ...], ...]) -> Floats:
    """Kept by value, so that a changed model is seen."""
    steady = np.abs(null_space(_generator(rates).T)[:, -1])
    return steady / steady.sum()


def straight(process_noise: float, axes: int) -> TransitionModel:
    """Constant velocity, for the state (x, vx, y, vy, ...)."""
    return CombinedLinearGaussianTransitionModel(
        [ConstantVelocity(process_noise) for _ in range(axes)]
    )


def with_standing(
    model: TransitionModel, process_noise: float, axes: int
) -> SwitchingTransitionModel:
    """A model for the state (x, vx, y, vy, ...), with one more mode in which targets stand."""
    models, shares = modes_of(model)
    rates = np.pad(getattr(model, "rates", [[0.0]]), (0, 1))
    rates[shares.argmax(), -1], rates[-1, shares.argmax()] = 1 / _STOPPING, 1 / _STARTING
    standing = straight(_RESTLESS * process_noise, axes)
    return SwitchingTransitionModel([*models, standing], rates.tolist(), standing_mode=len(models))


def with_size(model: TransitionModel, noises: Sequence[float]) -> TransitionModel:
    """A model with more axes for a body's size, which wander with these process noises."""
    if isinstance(model, SwitchingTransitionModel):
        modes = [with_size(mode, noises) for mode in model.model_list]
        return SwitchingTransitionModel(modes, model.rates, standing_mode=model.standing_mode)
    return CombinedLinearGaussianTransitionModel([*model.model_list, *map(RandomWalk, noises)])


def modes_of(model: TransitionModel) -> tuple[Sequence[TransitionModel], Floats]:
    """Any model's modes, and the share of time spent in each."""
    if isinstance(model, SwitchingTransitionModel):
        return model.model_list, model.probabilities
    return [model], np.ones(1)
