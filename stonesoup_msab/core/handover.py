"""Keeping a label when a track is lost and its target is born again in the same scan.

In a crowd, a young track may follow the wrong target for a scan. Its position is then right and
its velocity wrong, so it misses at the next scan and the target it was on starts a new track.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from .arrays import Floats, Ints
from .densities import Densities, Motion
from .gaussians import Gaussians
from .linalg import invert, quadratic
from .matching import best_matching
from .prior import Prior

_CANDIDATES = 8
_REACH = 12.0  # χ² beyond which no lost track can account for a birth.


def successors(
    lost: Densities, born: Densities, log_rate: Floats, motion: Motion, prior: Prior
) -> tuple[Ints, Ints]:
    """Pairs of (lost track, birth) that are more likely one target than a death and a birth.

    ``lost`` holds the states of the scan before. What they say of the unobserved axes is
    replaced by the prior, and that is taken to be needed as often as a target dies. ``log_rate``
    is log λ at each birth.
    """
    observed, axes = prior.observed, prior.observed[prior.position]
    restarted = Gaussians(
        *prior.extend(lost.mean[:, observed], lost.covar[:, observed][:, :, observed])
    )
    moved = restarted.predict(motion, np.random.default_rng(0))
    tree = KDTree(born.mean[:, axes])
    birth = tree.query(moved.mean[:, axes], k=range(1, min(_CANDIDATES, len(born)) + 1))[1]
    track, birth = np.arange(len(lost)).repeat(birth.shape[1]), birth.ravel()
    inverse, log_det = invert((moved.covar[track] + born.covar[birth])[:, observed][:, :, observed])
    distance = quadratic(inverse, (born.mean[birth] - moved.mean[track])[:, observed])
    gain = (
        -0.5 * (distance + log_det + len(observed) * np.log(2 * np.pi))
        - np.maximum(log_rate + prior.log_density(born.mean[:, observed]), -1e3)[birth]
    )
    usable = (gain > 0) & (distance < _REACH)
    track, birth = track[usable], birth[usable]
    chosen = best_matching(track, birth, gain[usable])
    return track[chosen], birth[chosen]
