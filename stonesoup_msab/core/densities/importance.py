"""Importance sampling from a mixture of Student-t densities, for births and for particle tracks."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.special import chdtri, gammaln, ndtri

from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.numerics.linalg import FLAT, dot, even_points, identity

_FREEDOM = 5  # Its tails then outweigh any Gaussian posterior's.


def random_draws(normal: Floats, rng: np.random.Generator) -> Floats:
    """Standard Student-t draws (N, p), from normal ones."""
    return normal / np.sqrt(rng.chisquare(_FREEDOM, (len(normal), 1)) / _FREEDOM)


@cache
def even_draws(count: int, ndim: int) -> Floats:
    """Such draws that cover the density evenly, and are the same on every call."""
    unit = even_points(count, ndim + 1)
    return ndtri(unit[:, 1:]) / np.sqrt(chdtri(_FREEDOM, unit[:, :1]) / _FREEDOM)


def proposed(
    draws: Floats, mean: Floats, covar: Floats, share: Floats
) -> tuple[Floats, Floats, Ints]:
    """The draws shared among K densities: points, their log density, and the likeliest source."""
    count, ndim = draws.shape
    edges = np.rint(np.append(0, share.cumsum()) * count).astype(int)
    used = np.flatnonzero(np.diff(edges))
    roots = np.linalg.cholesky(covar * (1 + 1e-9 * identity(ndim)) + FLAT * identity(ndim))
    points = np.concatenate([mean[k] + draws[edges[k] : edges[k + 1]] @ roots[k].T for k in used])
    parts = []
    for k in used:
        scaled = (points - mean[k]) @ np.linalg.inv(roots[k]).T
        parts.append(
            np.log((edges[k + 1] - edges[k]) / count)
            - np.log(np.diag(roots[k])).sum()
            - (_FREEDOM + ndim) / 2 * np.log1p(dot(scaled, scaled) / _FREEDOM)
        )
    log_scale = (
        gammaln((_FREEDOM + ndim) / 2) - gammaln(_FREEDOM / 2) - ndim / 2 * np.log(_FREEDOM * np.pi)
    )
    return points, np.logaddexp.reduce(parts) + log_scale, used[np.argmax(parts, 0)]
