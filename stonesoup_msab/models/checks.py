"""Checks on parameters, whose errors name the owner, the parameter and the value."""

from __future__ import annotations

import math
from datetime import timedelta
from functools import cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats


class Check:
    """Checks the properties of one component. ``title`` starts each message."""

    def __init__(self, component: Any, title: str | None = None) -> None:
        self._component, self._title = component, title or type(component).__name__

    def error(self, name: str, wanted: str) -> ValueError:
        shown = " ".join(repr(getattr(self._component, name)).split())
        shown = shown if len(shown) <= 120 else shown[:117] + "..."
        return ValueError(f"{self._title}: {name} must be {wanted}, not {shown}")

    def _given(self, name: str) -> bool:
        """False for a property left at a default of None."""
        return (
            getattr(self._component, name) is not None
            or type(self._component).properties[name].default is not None
        )

    def number(self, name: str, interval: str) -> None:
        """``interval`` is written as in mathematics, such as ``"(0, 1]"``."""
        if self._given(name) and not within(getattr(self._component, name), interval):
            raise self.error(name, f"a number in {interval}")

    def integer(self, name: str, least: int) -> None:
        value = getattr(self._component, name)
        if self._given(name) and (
            isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least
        ):
            raise self.error(name, f"a whole number of at least {least}")

    def instance(self, name: str, kinds: type | tuple[type, ...]) -> None:
        if self._given(name) and not isinstance(getattr(self._component, name), kinds):
            listed = kinds if isinstance(kinds, tuple) else (kinds,)
            raise self.error(name, "a " + " or ".join(kind.__name__ for kind in listed))

    def duration(self, name: str, zero: bool = False) -> None:
        value, least = getattr(self._component, name), timedelta(microseconds=0 if zero else 1)
        if self._given(name) and not (isinstance(value, timedelta) and value >= least):
            raise self.error(name, "a positive timedelta (in YAML, !datetime.timedelta SECONDS)")

    def array(self, name: str, shape: tuple[int | None, ...], wanted: str) -> Floats:
        """The property as finite floats. None in ``shape`` allows any length but zero."""
        try:
            array = np.asarray(getattr(self._component, name), dtype=float)
        except (TypeError, ValueError):
            raise self.error(name, wanted) from None
        array = array[:, 0] if len(shape) == 1 and array.shape[1:] == (1,) else array
        if (
            array.ndim != len(shape)
            or not array.size
            or not np.isfinite(array).all()
            or any(size not in (None, got) for size, got in zip(shape, array.shape))
        ):
            raise self.error(name, wanted)
        return array

    def axes(self, name: str, ndim: int) -> None:
        wanted = f"distinct axes of a state of {ndim}"
        if self._given(name):
            axes = self.array(name, (None,), wanted)
            if len(set(axes)) < len(axes) or not set(axes) <= set(range(ndim)):
                raise self.error(name, wanted)


@cache
def _ends(interval: str) -> tuple[float, ...]:
    return tuple(map(float, interval[1:-1].split(",")))


def within(value: Any, interval: str) -> bool:
    if isinstance(value, bool) or not isinstance(value, (float, Real)) or math.isnan(value):
        return False
    (low, high), number = _ends(interval), float(value)
    return (number > low if interval[0] == "(" else number >= low) and (
        number < high if interval[-1] == ")" else number <= high
    )


def is_covariance(matrices: Floats) -> bool:
    """Whether every matrix is finite, symmetric and positive definite."""
    if not np.isfinite(matrices).all():
        return False
    if np.count_nonzero(matrices) * matrices.shape[-1] == matrices.size:  # Maybe just diagonals.
        return bool((matrices.diagonal(0, -2, -1) > 0).all())
    try:
        root = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    scale = np.sqrt((root**2).sum(-1))[..., None]
    asymmetry = np.abs(matrices - matrices.swapaxes(-1, -2))
    return bool((asymmetry <= 1e-6 * scale * scale.swapaxes(-1, -2)).all())


def points_of(model: Any, state: Any) -> Floats:
    """A state's vectors as rows, for a model's kernel, which would read past a short one."""
    points = floats(state.state_vector).T
    if points.shape[1] != model.ndim_state:
        raise ValueError(
            f"{type(model).__name__}: the state has {points.shape[1]} axes, but ndim_state is "
            f"{model.ndim_state}"
        )
    return points


def floats(values: Any) -> Floats:
    """A plain float array: Stone Soup's may hold ``Angle`` objects, and index differently."""
    return np.asarray(values, dtype=float)
