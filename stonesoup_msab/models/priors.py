"""Birth priors."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.types.array import CovarianceMatrix, StateVector
from stonesoup.types.mixture import GaussianMixture
from stonesoup.types.state import GaussianState, InformationState, SqrtGaussianState

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.densities.mixture_prior import MixturePrior
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import Floats, Ints

from .batch import angles_of, with_angles
from .checks import Check, floats, is_covariance
from .fields import PositionGrid
from .sensor_set import SensorSet


@public
class UniformPrior(Component, Base):
    """New targets are equally likely anywhere in a box, and Gaussian on the state's other axes."""

    bounds: Sequence[Sequence[float]] = Property(doc="(low, high) for each axis of ``mapping``.")
    mapping: Sequence[int] = Property(doc="The state's axes that the box spans.")
    rest: GaussianState = Property(
        default=None, doc="The state's other axes, in order, such as velocity. None if it has none."
    )
    outside: float = Property(
        default=0.0,
        doc="The density of new targets beyond the box, over that within it: for a box that is "
        "only where they have been seen so far.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("rest", GaussianState)
        refuse_mixture(check, "rest", self.rest)
        check.number("outside", "[0, 1]")
        count = len(check.array("mapping", (None,), "a list of axes"))
        check.axes("mapping", self.ndim)
        checked_bounds(check, count)

    @property
    def ndim(self) -> int:
        """The size of the whole state."""
        return len(self.mapping) + (0 if self.rest is None else self.rest.ndim)

    @property
    def _others(self) -> list[int]:
        return [axis for axis in range(self.ndim) if axis not in self.mapping]

    @property
    def mean(self) -> StateVector:
        """The mean of the whole state."""
        mean = np.zeros(self.ndim)
        mean[list(self.mapping)] = floats(self.bounds).mean(1)
        if self.rest is not None:
            mean[self._others] = floats(self.rest.mean).ravel()
        angles = {} if self.rest is None else angles_of(self.rest.mean)
        return with_angles(StateVector(mean), {self._others[n]: kind for n, kind in angles.items()})

    state_vector = mean
    timestamp = None  # As a Stone Soup prior state has: it holds at any time.

    @property
    def covar(self) -> CovarianceMatrix:
        """The covariance of the whole state."""
        covar = np.zeros((self.ndim, self.ndim))
        covar[list(self.mapping), list(self.mapping)] = np.diff(floats(self.bounds))[:, 0] ** 2 / 12
        if self.rest is not None:
            covar[np.ix_(self._others, self._others)] = floats(self.rest.covar)
        return CovarianceMatrix(covar)


def checked_bounds(check: Check, count: int) -> None:
    wanted = "one (low, high) for each axis of mapping, with low < high"
    if (np.diff(check.array("bounds", (count, 2), wanted)) <= 0).any():
        raise check.error("bounds", wanted)


def refuse_mixture(check: Check, name: str, state: object) -> None:
    """Stone Soup counts a mixture as a ``GaussianState``, with its mean and covariance."""
    if isinstance(state, GaussianMixture):
        raise check.error(name, "one GaussianState, not a GaussianMixture")


def axes_of(state: GaussianState | UniformPrior, birth_map: Any) -> Sequence[int]:
    """The axes on which a prior is not one Gaussian, and which so count as observed."""
    if isinstance(state, GaussianMixture) or callable(birth_map):
        return range(state.ndim)
    return state.mapping if isinstance(state, UniformPrior) else ()


def prior_of(
    state: GaussianState | UniformPrior, sensor_set: SensorSet, birth_map: Any = None
) -> Prior:
    """The prior on arrays. A mixture gives only its moments unless every axis is observed."""
    observed, position = np.array(sensor_set.observed), np.array(sensor_set.position)
    chart = None if birth_map is None else partial(_mapped, birth_map, observed[position])
    if isinstance(birth_map, PositionGrid) and len(position) < 2:
        raise ValueError("birth_map is a PositionGrid, but the sensors observe only one axis")
    if isinstance(state, GaussianMixture) and len(observed) == sensor_set.ndim:
        weight = floats(state.weights)
        mean, covar = map(np.array, zip(*(_moments(part, sensor_set) for part in state)))
        return MixturePrior(
            weight[weight > 0], mean[weight > 0], covar[weight > 0], position, chart
        )
    box, outside = None, getattr(state, "outside", 0.0)
    if isinstance(state, UniformPrior):
        low, high = floats(state.bounds).T
        box = np.array(sensor_set.within(state.mapping)), low, high
    return Prior(*_moments(state, sensor_set), observed, position, box, outside, chart)


def checked_prior(check: Check, state: object, birth_map: Any) -> None:
    """Raise unless these are of the types that :func:`prior_of` takes."""
    forms = GaussianState, SqrtGaussianState, InformationState
    check.instance("prior_state", (*forms, GaussianMixture, UniformPrior))
    if isinstance(state, GaussianMixture):
        weight = floats(state.weights)
        sound = np.isfinite(weight).all() and (weight >= 0).all() and weight.any()
        if not sound or len({part.ndim for part in state}) > 1:
            raise check.error("prior_state", "a mixture of like states with positive weights")
    if isinstance(birth_map, PositionGrid):
        _checked_map(floats(birth_map.values))
    elif birth_map is not None and not callable(birth_map):
        raise check.error("birth_map", "a PositionGrid or a function of states")


def _mapped(birth_map: Any, position: Ints, states: Floats) -> Floats:
    if isinstance(birth_map, PositionGrid):
        return birth_map.at(states[:, position])
    values = floats(birth_map(states.T)).ravel()
    if len(values) not in (1, len(states)):
        raise ValueError(
            f"birth_map gave {len(values)} values for {len(states)} states, one in each column"
        )
    return np.broadcast_to(_checked_map(values), len(states))


def _checked_map(values: Floats) -> Floats:
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("birth_map must be finite and not below 0 everywhere")
    return values


def _moments(state: GaussianState | UniformPrior, sensor_set: SensorSet) -> tuple[Floats, Floats]:
    if state.ndim != sensor_set.ndim:
        raise ValueError(
            f"prior_state has {state.ndim} axes, but the sensors' models have "
            f"ndim_state {sensor_set.ndim}"
        )
    mean, covar = floats(state.mean).ravel(), floats(state.covar)
    # An axis that no sensor observes may be known exactly.
    exact = np.diag(
        [axis not in sensor_set.observed and not covar[axis].any() for axis in range(len(mean))]
    )
    if not np.isfinite(mean).all() or not is_covariance(covar + exact):
        raise ValueError(
            f"prior_state must have a finite mean and a symmetric, positive definite "
            f"covar, not {mean.tolist()} and {covar.tolist()}"
        )
    return mean, covar
