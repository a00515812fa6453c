"""A wide tail on the velocity of births, so that a fast target is unlikely but not impossible."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stonesoup_msab.core.densities.base import Densities, Motion
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.hybrid import Hybrid
from stonesoup_msab.core.filters.base import Filter
from stonesoup_msab.core.numerics.arrays import Bools, Floats

_SHARE = 0.01  # Of new targets.
_FASTER = 8.0  # Their σ, over the prior's; or if that is more, over a detection's σ a look.


def with_fast_tails(
    tracks: Filter,
    young: Bools,
    second: Motion,
    prior: Floats,
    revisit: float,
    rng: np.random.Generator,
) -> Filter:
    """Split each Gaussian of the ``young`` tracks whose velocity is still the prior's.

    ``second`` is one second's motion, ``prior`` (n,) has the prior's variances, and ``revisit`` is
    the seconds between looks.
    """
    (rows,) = young[tracks.components()[0]].nonzero()
    born = tracks.densities.take(rows) if len(rows) else None
    parts = born.parts if isinstance(born, Hybrid) else born
    if not isinstance(parts, Gaussians):
        return tracks
    size = parts.mean.shape[1]
    moves = second.linearise(parts.mean[:1])[1].reshape(size, size) * (1 - np.eye(size)) != 0
    places, rates = moves.any(1).nonzero()[0], moves.any(0).nonzero()[0]
    unknown = parts.covar[:, rates, rates] > prior[rates] / 2
    if not unknown.any():
        return tracks
    blur = np.linalg.eigvalsh(parts.covar[:, places[:, None], places])[:, :1] / revisit**2
    covar = parts.covar.copy()
    covar[:, rates, rates] += _FASTER**2 * np.maximum(prior[rates], blur) * unknown
    wide: Densities = Gaussians(parts.mean, covar)
    wide = replace(born, parts=wide) if isinstance(born, Hybrid) else wide
    return tracks.split(rows, wide, _SHARE, rng)
