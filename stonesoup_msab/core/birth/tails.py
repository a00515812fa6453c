"""Wide components, so that a target which the motion does not allow for is only unlikely."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stonesoup_msab.core.densities.base import Densities, Motion, observed_part
from stonesoup_msab.core.densities.gaussians import Gaussians, likelihood_ratio
from stonesoup_msab.core.densities.hybrid import Hybrid
from stonesoup_msab.core.filters.base import Filter
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, segment_argmax, segment_sum
from stonesoup_msab.core.numerics.linalg import apply, transpose
from stonesoup_msab.core.sensors.innovations import Innovations
from stonesoup_msab.core.sensors.outliers import TAIL_SHARE, WILD, WILD_SHARES, log_wild
from stonesoup_msab.core.sensors.scan import PreparedScan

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
    if not len(rows):
        return tracks
    born = tracks.densities.take(rows)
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
    return tracks.split(rows, _with_covar(born, covar), _SHARE, rng)


def with_far_errors(
    scan: PreparedScan,
    tracks: Filter,
    track: Ints,
    detection: Ints,
    factor: Floats,
    reach: Callable[[Ints, Floats], Floats],
    rng: np.random.Generator,
) -> tuple[PreparedScan, Filter]:
    """Allow for the heavy tail, out to a track's ``reach``, in pairs favoured by ``factor``.

    Either the detection is wild and teaches nothing, so it is as good as clutter; or, less often,
    the track is, and gets a wide component. The next detection tells which.
    """
    if not len(track):
        return scan, tracks
    owner, _, chance = tracks.components()
    rows = segment_argmax(chance, owner, len(tracks.labels))[track]
    pairs = Innovations.of(scan, *observed_part(tracks.densities, scan.observed, rows), detection)
    log_peak = pairs.log_ratio + pairs.distance / 2
    wild = log_wild(log_peak, pairs.distance, scan.size[detection]) + np.log(TAIL_SHARE)
    (far,) = wild.argmax(1).nonzero()  # An update allows for the first of the wild sizes.
    if not len(far):
        return scan, tracks
    # From whitened measurements back to states.
    back = np.zeros((len(far), tracks.densities.mean.shape[1], scan.values.shape[1]))
    back[:, scan.observed] = np.linalg.pinv(pairs.jacobian[far])
    leap = apply(back, pairs.residual[far])[:, scan.traits.position[:2]]
    near = np.linalg.norm(leap, axis=1) < reach(track[far], tracks.densities.mean[rows[far]])
    far, back = far[near], back[near]
    if not len(far):
        return scan, tracks
    odds = factor[far] * tracks.existence[track[far]] * likelihood_ratio(wild[far]).sum(1)
    raised = np.log1p(segment_sum(odds, detection[far], len(scan)))
    rung, strayed = wild[far].argmax(1), tracks.densities.take(rows[far])
    covar = (strayed.parts if isinstance(strayed, Hybrid) else strayed).covar
    each = np.arange(len(far)).repeat(len(covar) // len(far))
    # A sensor's own noise scales too, since a track that has long stood has next to none.
    covar = WILD[rung[each], None, None] ** 2 * (covar + (back @ transpose(back))[each])
    share = TAIL_SHARE**2 * WILD_SHARES[rung]
    return (
        replace(scan, log_clutter=scan.log_clutter + raised),
        tracks.split(rows[far], _with_covar(strayed, covar), share, rng),
    )


def _with_covar(densities: Densities, covar: Floats) -> Densities:
    """Gaussians with the same means, and these covariances in each mode."""
    if isinstance(densities, Hybrid):
        return replace(densities, parts=Gaussians(densities.parts.mean, covar))
    return Gaussians(densities.mean, covar)
