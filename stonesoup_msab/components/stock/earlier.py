"""A measurement made at another time, as a Stone Soup model of the present state."""

import copy
from functools import partial
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.models.base import GaussianModel, LinearModel
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.transition import TransitionModel
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.numerics.linalg import sandwich
from stonesoup_msab.models.batch import Batched, differentiate
from stonesoup_msab.models.checks import floats
from stonesoup_msab.models.models import noise_of
from stonesoup_msab.models.motion import Backwards, follows_time


class _Earlier(MeasurementModel, GaussianModel):
    model: MeasurementModel = Property()
    back: Any = Property(doc="Takes states (K, n) to that time.")
    spread: Any = Property(doc="What the process noise since then adds to the model's own.")

    @property
    def ndim_meas(self) -> int:
        return self.model.ndim_meas

    def _then(self, state: State) -> State:
        moved = self.back(floats(state.state_vector).T).T
        return State(StateVectors(moved) if moved.shape[1] > 1 else StateVector(moved))

    def function(self, state: State, noise: Any = False, **kwargs: Any) -> Any:
        return self.model.function(self._then(state), noise=noise, **kwargs)

    def covar(self, **kwargs: Any) -> CovarianceMatrix:
        return CovarianceMatrix(noise_of(self.model) + self.spread)

    def logpdf(self, state1: State, state2: State, **kwargs: Any) -> Any:
        if isinstance(self.model, GaussianModel):
            return super().logpdf(state1, state2, **kwargs)
        return self.model.logpdf(state1, self._then(state2), **kwargs)


class _LinearEarlier(_Earlier, LinearModel):
    def matrix(self, **kwargs: Any) -> Floats:
        return floats(self.model.matrix(**kwargs)) @ self.back(np.eye(self.ndim_state)).T


def as_of(detection: Detection, state: State, motion: TransitionModel | None) -> Detection:
    """A detection with a model, as one made at the time of ``state``."""
    if (
        not detection.timestamp
        or detection.timestamp == state.timestamp
        or not follows_time(motion)
    ):
        return detection
    age = np.array([(state.timestamp - detection.timestamp).total_seconds()])
    model = detection.measurement_model
    rewind = Backwards(motion, age)
    back = partial(rewind.move, age=age)
    slope = differentiate(Batched(model.function), back(floats(state.mean).T))[1]
    kind = _LinearEarlier if rewind.linear and isinstance(model, LinearModel) else _Earlier
    moved = copy.copy(detection)
    moved.timestamp = state.timestamp
    moved.measurement_model = kind(
        model.ndim_state, model.mapping, model, back, sandwich(slope, rewind.noise(age))[0]
    )
    return moved
