"""A Stone Soup transition model on arrays, forwards by a step or backwards by an age."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import timedelta
from functools import cached_property, lru_cache, partial

import numpy as np
from stonesoup.models.base import LinearModel
from stonesoup.models.transition import TransitionModel
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
    RandomWalk,
)

from stonesoup_msab.core.densities.base import Standing
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.numerics.linalg import apply, sandwich
from stonesoup_msab.core.sensors.layout import StateLayout

from .batch import Batched, differentiate, probe_points
from .checks import floats
from .modes import SwitchingTransitionModel, modes_of, straight

_NODES = 4  # A cubic, which over a fraction of a turn is as good as exact.


class Transition:
    """The transition over ``interval``. Its noise may be singular, so it is never inverted."""

    def __init__(self, model: TransitionModel, interval: timedelta) -> None:
        self._whole, self._interval = model, interval
        self._model = model = _usual(model)
        self.matrix: Floats | None = None
        if settings := _straight_noises(model):
            self.matrix, self.noise = _straight_step(settings, interval)
        elif isinstance(model, LinearModel):
            self.matrix = floats(model.matrix(time_interval=interval))
        self._function = Batched(partial(model.function, time_interval=interval))

    @cached_property
    def modes(self) -> Sequence[Transition]:
        return [Transition(model, self._interval) for model in modes_of(self._whole)[0]]

    @cached_property
    def switching(self) -> Floats:
        if isinstance(self._whole, SwitchingTransitionModel):
            return self._whole.switching(self._interval)
        return np.ones((1, 1))

    @cached_property
    def standing(self) -> Standing | None:
        mode = getattr(self._whole, "standing_mode", None)
        if mode is None:
            return None
        step = Transition(self._whole.model_list[mode], timedelta(seconds=1)).matrix
        assert step is not None
        return Standing(mode, np.flatnonzero((step - np.diag(np.diag(step))).any(0)))

    @cached_property
    def noise(self) -> Floats:
        return floats(self._model.covar(time_interval=self._interval))

    def move(self, points: Floats) -> Floats:
        return self._function(points) if self.matrix is None else points @ self.matrix.T

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        if self.matrix is not None:
            return self.move(points), self.matrix
        if not len(points):
            return points, np.eye(points.shape[1])
        return differentiate(self.move, points)


class Backwards:
    """A transition model run back by any age within the range of ``ages``, in seconds.

    Stone Soup takes one interval a call, so it is called at a few ages and interpolated. That is
    exact for constant velocity, acceleration and jerk.
    """

    def __init__(self, model: TransitionModel, ages: Floats) -> None:
        self.mode = int(modes_of(model)[1].argmax())
        model, distinct = _usual(model), sorted({*ages.tolist()})
        places = {round(n * (len(distinct) - 1) / (_NODES - 1)) for n in range(_NODES)}
        self._nodes = np.array([distinct[place] for place in sorted(places)])
        self._steps = [Transition(model, timedelta(seconds=-age)) for age in self._nodes.tolist()]
        self._model, self.ndim = model, model.ndim_state
        self.linear = isinstance(model, LinearModel)
        # Lagrange's weights, as polynomials in the age over the greatest.
        self._scale = np.abs(self._nodes).max() or 1.0
        self._basis = np.linalg.inv(np.vander(self._nodes / self._scale))
        if self.linear:
            matrices = np.array([step.matrix for step in self._steps])
            powers = self._basis / self._scale ** np.arange(len(matrices))[::-1, None]
            self.polynomial = (powers @ matrices.reshape(len(matrices), -1)).reshape(matrices.shape)

    def _matrices(self, age: Floats) -> Floats:
        return np.tensordot(np.vander(age, len(self._nodes)), self.polynomial, 1)

    def _weights(self, age: Floats) -> Floats:
        return np.vander(age / self._scale, len(self._nodes)) @ self._basis

    def move(self, states: Floats, age: Floats) -> Floats:
        if self.linear and len(age) == 1:
            return states @ self._matrices(age)[0].T
        weights = self._weights(age).T[..., None]
        return np.sum([w * step.move(states) for w, step in zip(weights, self._steps)], 0)

    def linearise(self, states: Floats, age: Floats) -> tuple[Floats, Floats]:
        weights, shape = self._weights(age), (len(states), self.ndim, self.ndim)
        if self.linear:
            matrices = self._matrices(age)
            return apply(matrices, states), matrices
        moved, slopes = zip(*(step.linearise(states) for step in self._steps))
        return (
            np.einsum("kw,wki->ki", weights, moved),
            np.einsum("kw,wkij->kij", weights, [np.broadcast_to(slope, shape) for slope in slopes]),
        )

    @cached_property
    def _forward_noises(self) -> Floats:
        intervals = (timedelta(seconds=abs(node)) for node in self._nodes.tolist())
        return np.array([Transition(self._model, interval).noise for interval in intervals])

    def noise(self, age: Floats) -> Floats:
        """F⁻¹ Q F⁻ᵀ, or Q if there is no F. Linear between the nodes, so that it stays positive."""
        covars = [
            noise if step.matrix is None or node < 0 else sandwich(step.matrix, noise)
            for node, step, noise in zip(self._nodes.tolist(), self._steps, self._forward_noises)
        ]
        shares = [np.interp(age, self._nodes, unit) for unit in np.eye(len(self._nodes))]
        return np.einsum("wk,wij->kij", shares, covars)

    def process_noise(self, age: Floats) -> Floats:
        return np.einsum("kw,wij->kij", self._weights(age), self._forward_noises)


def _straight_noises(model: TransitionModel) -> tuple[float, ...]:
    """The process noises of constant velocity on each axis, if the model is just that."""
    if type(model) is not CombinedLinearGaussianTransitionModel:
        return ()
    parts = model.model_list
    plain = all(type(part) is ConstantVelocity for part in parts)
    return tuple(float(part.noise_diff_coeff) for part in parts) if plain else ()


@lru_cache(256)
def _straight_step(noises: tuple[float, ...], interval: timedelta) -> tuple[Floats, Floats]:
    """F and Q, which Stone Soup is slow to build. Kept by value, so a changed model is seen."""
    seconds, rates = interval.total_seconds(), np.arange(1, 2 * len(noises), 2)
    matrix, noise, span = np.eye(2 * len(noises)), np.zeros((2 * len(noises),) * 2), abs(seconds)
    matrix[rates - 1, rates] = seconds
    block = np.array([[span**3 / 3, span**2 / 2], [span**2 / 2, span]])
    for axis, coefficient in enumerate(noises):
        noise[2 * axis : 2 * axis + 2, 2 * axis : 2 * axis + 2] = coefficient * block
    return matrix, noise


def _usual(model: TransitionModel) -> TransitionModel:
    """The mode in which a target spends most of its time."""
    models, shares = modes_of(model)
    return models[int(shares.argmax())]


def follows_time(model: TransitionModel | None) -> bool:
    """Whether the model moves a state by the interval given, as a time-invariant one does not."""
    if model is None:
        return False
    if _straight_noises(_usual(model)):
        return True
    points = probe_points(model.ndim_state)
    return bool(np.allclose(Transition(model, timedelta(0)).move(points), points))


def assumed_motion(ndim: int, position: Sequence[int]) -> TransitionModel | None:
    """Constant velocity, if the state is laid out as Stone Soup's usual (x, vx, y, vy, ...)."""
    if tuple(position) != StateLayout(ndim // 2).position or ndim % 2:
        return None
    return straight(0.0, ndim // 2)


def standing_still(ndim: int) -> TransitionModel:
    """Stands in where nothing is known of how a state changes."""
    return CombinedLinearGaussianTransitionModel([RandomWalk(0.0)] * ndim)
