"""Linear algebra on stacks of small matrices."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.special import ndtri

from .arrays import Floats, Ints, segment_sum

_ROUNDING = 1e-15  # A few units in the last place of a float.
_ADJUGATE, _SIGNS = np.array([3, 1, 1, 0]), np.array([[1.0], [-1], [-1], [1]])  # Of a 2 by 2.
FLAT = 1e-30  # Stands in for a variance of zero.


@cache
def identity(size: int) -> Floats:
    """The identity matrix, which is shared and must not be changed."""
    return np.eye(size)


def transpose(matrices: Floats) -> Floats:
    """A copy, since products with a transposed view of small matrices take twice as long."""
    return matrices.swapaxes(-1, -2).copy()


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """A v, for (..., m, n) and (..., n)."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def dot(a: Floats, b: Floats) -> Floats:
    """a · b along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def quadratic(matrices: Floats, vectors: Floats) -> Floats:
    """v' A v, for (..., n, n) and (..., n)."""
    return dot(vectors, apply(matrices, vectors))


def sandwich(outer: Floats, inner: Floats) -> Floats:
    """A P A', for (..., m, n) and (..., n, n)."""
    return outer @ inner @ transpose(outer)


def invert(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses and log determinants of covariances, (K, n, n).

    A matrix that rounding has made singular is treated as barely positive definite.
    """
    size = matrices.shape[-1]
    if size == 1:
        return 1 / matrices, np.log(matrices[:, 0, 0])
    if size == 2:
        entries = matrices.reshape(-1, 4).T
        diagonal, off = entries[0] * entries[3], entries[1]
        determinant = np.maximum(diagonal - off * off, _ROUNDING * diagonal)
        inverse = entries.take(_ADJUGATE, 0) * _SIGNS / determinant
        return np.ascontiguousarray(inverse.T).reshape(-1, 2, 2), np.log(determinant)
    padded = matrices * (1 + size * _ROUNDING * identity(size))
    return np.linalg.inv(padded), np.linalg.slogdet(padded)[1]


def mahalanobis_squared(difference: Floats, covar: Floats) -> Floats:
    """Squared Mahalanobis lengths. A covariance may be zero along an axis."""
    scaled = covar + FLAT * identity(covar.shape[-1])
    return quadratic(invert(scaled)[0], difference)


def divergence(difference: Floats, covar: Floats, reference: Floats) -> Floats:
    """The Kullback-Leibler divergence of N(difference, covar) from N(0, reference)."""
    flat = FLAT * identity(covar.shape[-1])
    inverse, log_det = invert(reference + flat)
    spread = np.einsum("kij,kji->k", inverse, covar - reference)
    log_ratio = log_det - invert(covar + flat)[1]
    return np.abs(spread + quadratic(inverse, difference) + log_ratio) / 2


def square_root(covars: Floats) -> Floats:
    """Matrices L with L L' equal to the covariances, which may be singular."""
    scale = np.sqrt(np.maximum(np.einsum("...ii->...i", covars), 1e-300))[..., None]
    values, vectors = np.linalg.eigh(covars / scale / transpose(scale))
    roots = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return scale * (roots @ transpose(vectors))


def merge_moments(
    weight: Floats, mean: Floats, covar: Floats, group: Ints, size: int
) -> tuple[Floats, Floats]:
    """The mean and covariance of each group's Gaussian mixture."""
    share = weight / segment_sum(weight, group, size)[group]
    merged = segment_sum(share[:, None] * mean, group, size)
    offset = mean - merged[group]
    spread = covar + offset[:, :, None] * offset[:, None, :]
    return merged, segment_sum(share[:, None, None] * spread, group, size)


@cache
def even_points(count: int, ndim: int) -> Floats:
    """Points that cover the unit cube evenly: an additive recurrence, the same on every call."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (ndim + 1))
    points = (0.5 + np.arange(1, count + 1)[:, None] * ratio ** -np.arange(1.0, ndim + 1)) % 1
    # Latin hypercube: each axis alone then has exactly one point a stratum.
    return (points.argsort(0).argsort(0) + 0.5) / count


def spread_points(mean: Floats, covar: Floats, count: int = 32) -> Floats:
    """Equally weighted points for averaging a step function over each Gaussian: (K, count, n)."""
    normal = ndtri(even_points(count, mean.shape[1]))
    return mean[:, None] + normal / normal.std(0) @ transpose(square_root(covar))
