"""Calling any Stone Soup model on many states, through its public methods."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from stonesoup.types.angle import Angle
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.state import State

from stonesoup_msab.core.numerics.arrays import Floats, wrap

from .checks import floats


class Batched:
    """A method of one state, as a function from points (K, n) to results (K, d).

    Some models give wrong values for a batch without raising, so the first batch is compared
    with single calls, and single calls are used from then on if it differs.
    """

    def __init__(self, method: Callable[[State], Any]) -> None:
        self._method = method
        self._sound: bool | None = None

    def __call__(self, points: Floats) -> Floats:
        if len(points) > 1 and self._sound is None:
            self._sound = self._agrees(points[np.linspace(0, len(points) - 1, 3).astype(int)])
        return self._together(points) if self._sound and len(points) > 1 else self._apart(points)

    def _together(self, points: Floats) -> Floats:
        return floats(self._method(State(StateVectors(points.T.copy())))).reshape(-1, len(points)).T

    def _apart(self, points: Floats) -> Floats:
        return np.array(
            [floats(self._method(State(StateVector(point.copy())))).ravel() for point in points]
        )

    def _agrees(self, points: Floats) -> bool:
        apart = self._apart(points)
        try:
            together = self._together(points)
        except Exception:  # Whatever a model raises for a batch, single calls have just worked.
            return False
        return together.shape == apart.shape and np.allclose(together, apart, 1e-9, 1e-12, True)


def differentiate(function: Callable[[Floats], Floats], points: Floats) -> tuple[Floats, Floats]:
    """Values (K, d) and central-difference Jacobians (K, d, n), from one call."""
    count, ndim = points.shape
    # Far below any length over which a model curves, and far above rounding at map coordinates.
    step = 1e-4 + 1e-9 * np.abs(points)
    shifts = np.concatenate([np.zeros((1, ndim)), np.eye(ndim), -np.eye(ndim)])
    shifted = points[:, None] + shifts * step[:, None]
    values = function(shifted.reshape(-1, ndim)).reshape(count, len(shifts), -1)
    ahead, behind = values[:, 1 : ndim + 1] - values[:, :1], values[:, :1] - values[:, ndim + 1 :]
    # A smooth function changes alike on both sides, however steep. A wrapping angle jumps on one.
    change = wrap(values[:, 1 : ndim + 1] - values[:, ndim + 1 :], np.abs(ahead - behind) > np.pi)
    return values[:, 0], (change / (2 * step[..., None])).swapaxes(1, 2)


def wrapping(vector: Any) -> tuple[bool, ...]:
    """Which entries of a Stone Soup vector are angles that wrap at ±π."""
    return tuple(
        isinstance(entry, Angle) and abs(entry.mod_angle(4.0) - (4 - 2 * np.pi)) < 1e-9
        for entry in np.asarray(vector).ravel()
    )


def probe_points(ndim: int) -> Floats:
    """A few states with nothing special about them."""
    return np.random.default_rng(0).uniform(1, 2, (3, ndim)) * [[1], [30], [-900]]


def angles_of(vector: Any) -> dict[int, type]:
    """The type of each of those entries, by its place."""
    entries = np.asarray(vector).ravel()
    return {n: type(entries[n]) for n, wraps in enumerate(wrapping(vector)) if wraps}


def with_angles(vectors: Any, angles: Mapping[int, type] | None) -> Any:
    """Stone Soup vectors with these rows as angles, which wraps them."""
    for axis, kind in (angles or {}).items():
        vectors = vectors.astype(object)
        vectors[axis, :] = [kind(value) for value in np.asarray(vectors)[axis]]
    return vectors
