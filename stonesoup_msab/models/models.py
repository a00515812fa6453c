"""Stone Soup measurement models as kernels."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from stonesoup.base import Base
from stonesoup.models.base import ReversibleModel
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.array import CovarianceMatrix
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from stonesoup_msab.core.numerics.arrays import Floats, wrap
from stonesoup_msab.core.sensors.kernels import Kernel, LinearKernel
from stonesoup_msab.core.sensors.recipes import GEOMETRY_SIZE
from stonesoup_msab.models.kinds.box import CameraBox, box_kernel
from stonesoup_msab.models.kinds.pair import TwoSiteModel, pair_axes, pair_kernel
from stonesoup_msab.models.kinds.polar import PolarModel, polar_axes, polar_form, polar_kernel

from .batch import Batched, differentiate, probe_points, wrapping
from .checks import floats

_LEVEL = np.zeros(3)
_NOISE_SAMPLE = 2000  # Gives σ to about 2%, and it only sizes gates.
_linear_kernel = cache(LinearKernel)  # So that each builds its matrix once.


class ModelKernel(Kernel):
    """Any model, through its public methods."""

    def __init__(self, model: MeasurementModel, observed: tuple[int, ...]) -> None:
        self._model, self._observed = model, observed
        self._function = Batched(model.function)

    def _embed(self, points: Floats) -> Floats:
        states = np.zeros((len(points), self._model.ndim_state))
        states[:, self._observed] = points
        return states

    @cached_property
    def angles(self) -> tuple[bool, ...]:
        return wrapping(self._model.function(State(probe_points(self._model.ndim_state)[0])))

    def measure(self, points: Floats, geometry: Floats) -> Floats:
        return self._function(self._embed(points))

    def linearise(self, points: Floats, geometry: Floats) -> tuple[Floats, Floats]:
        return differentiate(partial(self.measure, geometry=geometry), points)

    def locate(self, values: Floats, geometry: Floats, default: Floats) -> Floats | None:
        if not isinstance(self._model, ReversibleModel):
            return None
        try:
            points = np.array(
                [floats(self._model.inverse_function(Detection(value))).ravel() for value in values]
            )[:, self._observed]
        except (NotImplementedError, RuntimeError):
            return None
        # A combined model's inverse adds up its parts, which is no inverse.
        error = wrap(self.measure(points, geometry) - values, np.array(self.angles))
        return points if (np.abs(error) <= 1e-6 * (1 + np.abs(values))).all() else None

    def likelihood(self, detection: Detection, shift: Floats) -> Callable[[Floats], Floats]:
        """The model's own log g(z | x) as a function of points, for z less ``shift``."""
        if shift.any():
            detection = copy.copy(detection)
            detection.state_vector = detection.state_vector - shift[: detection.ndim, None]
        logpdf = Batched(partial(self._model.logpdf, detection))

        def log_likelihood(points: Floats) -> Floats:
            with np.errstate(divide="ignore"):
                return logpdf(self._embed(points))[:, 0]

        return log_likelihood


def kernel_of(model: MeasurementModel, observed: tuple[int, ...]) -> tuple[Kernel, Floats]:
    """The model's kernel on the ``observed`` axes, and its geometry."""
    if type(model) is LinearGaussian:
        mapping = tuple(None if axis is None else observed.index(axis) for axis in model.mapping)
        return _linear_kernel(mapping, len(observed)), np.zeros(GEOMETRY_SIZE)
    if polar_form(model):
        return polar_kernel(model, observed)
    if type(model) is CameraBox:
        return box_kernel(model, observed)
    if type(model) is TwoSiteModel:
        return pair_kernel(model, observed)
    return ModelKernel(model, observed), np.zeros(GEOMETRY_SIZE)


def position_axes(model: MeasurementModel) -> list[int]:
    """The axes of the model's mapping that it uses."""
    size = (polar_form(model) or (None, None))[1]
    return list(dict.fromkeys(int(axis) for axis in model.mapping[:size] if axis is not None))


def used_axes(model: MeasurementModel) -> set[int]:
    """The axes of the state that a measurement depends on."""
    if type(model) is LinearGaussian:
        return set(position_axes(model))
    if polar_form(model):
        return set().union(*polar_axes(model))
    if type(model) is TwoSiteModel:
        return set().union(*pair_axes(model))
    if type(model) is CameraBox:
        return {*model.mapping, *model.size_mapping}
    function, points = Batched(model.function), probe_points(model.ndim_state)
    with np.errstate(all="ignore"):
        return set(position_axes(model)) | {
            axis
            for axis, step in enumerate(np.eye(model.ndim_state))
            if not np.array_equal(function(points), function(points + step))
        }


def noise_of(model: MeasurementModel) -> Floats:
    """The noise covariance; for a model that states none, that of a sample of its noise."""
    if hasattr(model, "covar"):
        return floats(model.covar())
    sample = floats(model.rvs(num_samples=_NOISE_SAMPLE, random_state=np.random.RandomState(0)))
    return np.atleast_2d(np.cov(sample.reshape(model.ndim_meas, -1)))


def same_model(a: Any, b: Any, ignore: tuple[str, ...] = ("seed",)) -> bool:
    """Whether two models have one class and equal properties; Stone Soup compares by identity."""
    if a is b:
        return True
    if isinstance(a, Base) or isinstance(b, Base):
        return type(a) is type(b) and all(
            same_model(getattr(a, name), getattr(b, name), ignore)
            for name in type(a).properties
            if name not in ignore
        )
    if isinstance(a, (list, tuple)) and isinstance(b, (list, tuple)):
        return len(a) == len(b) and all(same_model(x, y, ignore) for x, y in zip(a, b))
    try:
        x, y = floats(a), floats(b)
    except (TypeError, ValueError):
        return bool(a == b)
    return x.shape == y.shape and bool(np.array_equal(x, y, equal_nan=True))


def site_of(model: MeasurementModel) -> Floats | None:
    if isinstance(model, PolarModel) and model.measures == "position":
        return None  # Its offset is where the target was reported.
    offset = getattr(model, "translation_offset", None)
    return None if offset is None else floats(offset).ravel()


def heading_of(model: MeasurementModel) -> float:
    return float(getattr(model, "rotation_offset", _LEVEL)[2])


def rotation_of(model: MeasurementModel) -> Floats | None:
    """The matrix that takes an offset to the sensor's own axes, if those are tilted."""
    tilted = any(floats(getattr(model, "rotation_offset", _LEVEL)).ravel()[:2])
    return floats(model.rotation_matrix) if tilted else None


def with_noise(model: MeasurementModel, noise: Floats | None) -> MeasurementModel:
    """A copy of a model with another noise covariance; or the model, if that is None."""
    if noise is not None:
        model = copy.copy(model)
        model.noise_covar = CovarianceMatrix(noise)
    return model
