"""Keeping a label when a track is lost and its target is born again in the same scan.

In a crowd, a young track may follow the wrong target for a scan. Its position is then right and
its velocity wrong, so it misses at the next scan and the target it was on starts a new track.
"""
from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .arrays import Floats, Ints
from .densities import Densities, Motion
from .gaussians import Gaussians
from .linalg import invert, quadratic
from .prior import Prior

_CANDIDATES = 8
_REACH = 12.0  # χ² beyond which no lost track can account for a birth.


def successors(lost: Densities, born: Densities, log_rate: Floats, motion: Motion,
               prior: Prior) -> tuple[Ints, Ints]:
    """Pairs of (lost track, birth) that are more likely one target than a death and a birth.

    ``lost`` holds the states of the scan before. What they say of the unobserved axes is
    replaced by the prior, and that is taken to be needed as often as a target dies. ``log_rate``
    is log λ at each birth.
    """
    observed, axes = prior.observed, prior.observed[prior.position]
    restarted = Gaussians(*prior.extend(lost.mean[:, observed], lost.covar[:, observed][:, :, observed]))
    moved = restarted.predict(motion, np.random.default_rng(0))
    tree = KDTree(born.mean[:, axes])
    birth = tree.query(moved.mean[:, axes], k=range(1, min(_CANDIDATES, len(born)) + 1))[1]
    track, birth = np.arange(len(lost)).repeat(birth.shape[1]), birth.ravel()
    inverse, log_det = invert((moved.covar[track] + born.covar[birth])[:, observed][:, :, observed])
    distance = quadratic(inverse, (born.mean[birth] - moved.mean[track])[:, observed])
    gain = (-0.5 * (distance + log_det + len(observed) * np.log(2 * np.pi))
            - np.maximum(log_rate + prior.log_density(born.mean[:, observed]), -1e3)[birth])
    usable = (gain > 0) & (distance < _REACH)
    return _assign(track[usable], birth[usable], gain[usable], len(lost), len(born))


def _assign(row: Ints, column: Ints, gain: Floats, rows: int, columns: int) -> tuple[Ints, Ints]:
    """The matching with the most gain, one connected group at a time."""
    links = coo_array((gain, (row, column + rows)), shape=(rows + columns,) * 2)
    group = connected_components(links, directed=False)[1][row]
    chosen = [np.zeros(0, int)]
    for pairs in (np.flatnonzero(group == number) for number in np.unique(group)):
        i, j = (np.unique(side[pairs], return_inverse=True)[1] for side in (row, column))
        pair = np.full((i.max() + 1, j.max() + 1), -1)
        pair[i, j] = pairs
        best = pair[linear_sum_assignment(np.append(gain, 0.0)[pair], maximize=True)]
        chosen.append(best[best >= 0])
    return row[np.concatenate(chosen)], column[np.concatenate(chosen)]
