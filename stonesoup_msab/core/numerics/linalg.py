"""Linear algebra on stacks of small matrices."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.special import ndtri

from .arrays import Floats
from .compiling import Floats1, Floats2, Floats3, Ints1, broadcasting, compiled, helper

_ROUNDING = 1e-15  # A few units in the last place of a float.

_SINGULAR = 1e-13  # Of an axis's variance: if the others leave less, they explain it all.
FLAT = 1e-30  # Stands in for a variance of zero.


@cache
def identity(size: int) -> Floats:
    """The identity matrix, which is shared and must not be changed."""
    return np.eye(size)


def transpose(matrices: Floats) -> Floats:
    """A copy, since products with a transposed view of small matrices take twice as long."""
    return matrices.swapaxes(-1, -2).copy()


@broadcasting("(m,n),(n)->(m)")
def apply(matrix: Floats2, vector: Floats1, result: Floats1) -> None:
    """A v, for (..., m, n) and (..., n)."""
    for i in range(len(result)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        result[i] = total


@broadcasting("(n),(n)->()")
def dot(a: Floats1, b: Floats1, result: Floats1) -> None:
    """a · b along the last axis."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    result[0] = total


def quadratic(matrices: Floats, vectors: Floats) -> Floats:
    """v' A v, for (..., n, n) and (..., n)."""
    return dot(vectors, apply(matrices, vectors))


@helper
def sandwich_into(outer: Floats, inner: Floats, result: Floats) -> None:
    """Write A P A' of one pair of matrices. P is symmetric, and A is often sparse."""
    rows, size = outer.shape
    for i in range(rows):
        for j in range(i + 1):
            result[i, j] = 0.0
        for b in range(size):
            entry = 0.0
            for a in range(size):
                entry += outer[i, a] * inner[a, b]
            for j in range(i + 1):
                result[i, j] += entry * outer[j, b]
        for j in range(i):
            result[j, i] = result[i, j]


@broadcasting("(m,n),(n,n)->(m,m)")
def sandwich(outer: Floats2, inner: Floats2, result: Floats2) -> None:
    """A P A', for (..., m, n) and symmetric (..., n, n)."""
    sandwich_into(outer, inner, result)


@helper
def invert_in_place(matrix: Floats) -> float:
    """Invert one covariance by Gauss-Jordan sweeps, and give its log determinant.

    A matrix that rounding has made singular is treated as barely positive definite.
    """
    size, log_det = len(matrix), 0.0
    for k in range(size):
        # By now the column above holds the regression on the earlier axes.
        explained = 0.0
        for j in range(k):
            explained += matrix[j, k] ** 2 / matrix[j, j]
        pivot = max(matrix[k, k], _ROUNDING * explained)
        log_det += np.log(pivot)
        matrix[k, k], scale = 1.0, 1 / pivot
        for j in range(size):
            matrix[k, j] *= scale
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return log_det


@helper
def squared_length(vector: Floats, covar: Floats) -> float:
    """v' P⁻¹ v of one pair, by elimination. It spoils both."""
    total = 0.0
    for k in range(len(vector)):
        scale = 1 / max(covar[k, k], FLAT)
        total += vector[k] ** 2 * scale
        for i in range(k + 1, len(vector)):
            factor = covar[i, k] * scale
            vector[i] -= factor * vector[k]
            for j in range(k + 1, i + 1):
                covar[i, j] -= factor * covar[j, k]
    return total


@broadcasting("(n,n)->(n,n),()")
def invert(matrix: Floats2, inverse: Floats2, log_det: Floats1) -> None:
    """Inverses and log determinants of covariances, (..., n, n)."""
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            inverse[i, j] = matrix[i, j]
    log_det[0] = invert_in_place(inverse)


def mahalanobis_squared(difference: Floats, covar: Floats) -> Floats:
    """Squared Mahalanobis lengths. A covariance may be zero along an axis."""
    scaled = covar + FLAT * identity(covar.shape[-1])
    return quadratic(invert(scaled)[0], difference)


def square_root(covars: Floats) -> Floats:
    """Matrices L with L L' = P, which may be singular. A seed's particles depend on this choice."""
    scale = np.sqrt(np.maximum(np.einsum("...ii->...i", covars), 1e-300))[..., None]
    values, vectors = np.linalg.eigh(covars / scale / transpose(scale))
    roots = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return scale * (roots @ transpose(vectors))


@broadcasting("(n,n)->(n,n)")
def cholesky(covar: Floats2, root: Floats2) -> None:
    """The triangular root of each covariance, which may be singular. It is the quickest to find."""
    for j in range(len(covar)):
        for i in range(len(covar)):
            left = covar[i, j] if i >= j else 0.0
            for k in range(j if i >= j else 0):
                left -= root[i, k] * root[j, k]
            if i == j:
                root[j, j] = np.sqrt(left) if left > _SINGULAR * covar[j, j] and left > 0 else 0.0
            else:
                root[i, j] = left / root[j, j] if i > j and root[j, j] > 0 else 0.0


@compiled
def merge_moments(
    weight: Floats1, mean: Floats2, covar: Floats3, group: Ints1, size: int
) -> tuple[Floats, Floats]:
    """The mean and covariance of each group's Gaussian mixture."""
    ndim, total = mean.shape[1], np.zeros(size)
    merged, spread = np.zeros((size, ndim)), np.zeros((size, ndim, ndim))
    for row in range(len(weight)):
        total[group[row]] += weight[row]
    for row in range(len(weight)):
        for i in range(ndim):
            merged[group[row], i] += weight[row] / total[group[row]] * mean[row, i]
    for row in range(len(weight)):
        share, centre = weight[row] / total[group[row]], merged[group[row]]
        for i in range(ndim):
            for j in range(ndim):
                apart = (mean[row, i] - centre[i]) * (mean[row, j] - centre[j])
                spread[group[row], i, j] += share * (covar[row, i, j] + apart)
    return merged, spread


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
    return mean[..., None, :] + _standard_points(count, mean.shape[-1]) @ transpose(cholesky(covar))


@cache
def _standard_points(count: int, ndim: int) -> Floats:
    """Even points of a normal law, whose own covariance is exactly the identity."""
    normal = ndtri(even_points(count, ndim))
    values, vectors = np.linalg.eigh(normal.T @ normal / count)
    return normal @ (vectors / np.sqrt(np.maximum(values, FLAT))) @ vectors.T
