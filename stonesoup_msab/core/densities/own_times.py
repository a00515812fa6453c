"""The exact posterior of a track whose detections were made at times of their own.

Association takes the process noise since each detection as further noise of its sensor. But the
prediction holds that same noise, and so do the track's other detections. That matters once it
rivals the sensors' own. Allowing for both gives what filtering in order of time would.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import Ints
from stonesoup_msab.core.numerics.linalg import apply, identity, sandwich, transpose
from stonesoup_msab.core.sensors.scan import PreparedScan

from .base import Densities, UpdateContext
from .gaussians import Gaussians
from .hybrid import Hybrid

_NEGLIGIBLE = 0.02  # The share of a detection's variance that process noise adds.


def exact_posteriors(
    context: UpdateContext, rough: Densities, predicted: Densities, ancestor: Ints, tuples: Ints
) -> Densities:
    """The ``rough`` posteriors made exact. Each descends from its ``ancestor`` by its tuple (C, V).

    Particles are left as they are, and so is any mode of motion but the usual one.
    """
    scan = context.scan
    if not context.predicted or scan.rewind is None or not _matters(scan):
        return rough
    if isinstance(rough, Gaussians) and isinstance(predicted, Gaussians):
        return _refiltered(rough, predicted.take(ancestor), tuples, scan)
    if isinstance(rough, Hybrid) and isinstance(predicted, Hybrid):
        parts, before, modes = rough.parts, predicted.parts, rough.shape[0]
        if isinstance(parts, Gaussians) and isinstance(before, Gaussians):
            rows = np.arange(scan.rewind.mode, len(parts), modes)
            before = before.take(ancestor * modes + scan.rewind.mode)
            usual = _refiltered(parts.take(rows), before, tuples, scan)
            return replace(rough, parts=parts.replaced(rows, usual))
    return rough


def _matters(scan: PreparedScan) -> bool:
    """Whether any detection is old enough, and precise enough, for the difference to show."""
    if scan.age.min(initial=0) < 0:
        return False
    return bool((np.einsum("kii->ki", scan.said.noise) < (1 - _NEGLIGIBLE) * scan.variance).any())


def _refiltered(
    rough: Gaussians, predicted: Gaussians, tuples: Ints, scan: PreparedScan
) -> Gaussians:
    """Each prediction's posterior given its tuple (C, V), linearised at the ``rough`` one."""
    assert scan.rewind is not None
    members = np.sort(tuples, 1)[:, -(tuples >= 0).sum(1).max(initial=1) :]
    age = np.append(scan.age, 0.0)[members]
    plain = age.max(1, initial=0) > 0
    plain &= (tuples[:, scan.traits.outlier_share > 0] < 0).all(1)  # Theirs is no Kalman update.
    (rows,) = plain.nonzero()
    if not len(rows):
        return rough
    members, age, prior, point = members[rows], age[rows], predicted.take(rows), rough.mean[rows]
    (count, slots), width, ndim = members.shape, scan.values.shape[1], point.shape[1]
    residual, jacobian = scan.linearise_tuples(point, members)
    slopes = jacobian.reshape(count, slots, width, ndim)

    # Two detections share the process noise since the later of them.
    since = scan.rewind.process_noise(age.ravel())
    since = since.reshape(count, slots, ndim, ndim) * (members >= 0)[..., None, None]
    crossed = -slopes @ since  # the covariance of each detection's noise with the state
    shared = -np.einsum("kiap,kjbp->kiajb", crossed, slopes)
    later = (age[:, :, None] <= age[:, None])[:, :, None, :, None]
    noise = np.where(later, shared, shared.transpose(0, 3, 4, 1, 2))
    alone = np.append(sandwich(scan.whitener, scan.said.noise), [identity(width)], 0)
    for slot in range(slots):
        noise[:, slot, :, slot] += alone[members[:, slot]]

    crossed = crossed.reshape(jacobian.shape)
    total = jacobian @ prior.covar + crossed  # the covariance of the innovation with the state
    spread = total @ transpose(jacobian) + jacobian @ transpose(crossed)
    gain = transpose(np.linalg.solve(spread + noise.reshape(spread.shape), total))
    covar = prior.covar - gain @ total
    exact = Gaussians(
        prior.mean + apply(gain, residual + apply(jacobian, point - prior.mean)),
        (covar + transpose(covar)) / 2,
    )
    # A track that has just joined, or was updated after a detection's time, lacks that noise.
    earliest = prior.covar - since[np.arange(count), age.argmax(1)]
    (sound,) = (np.linalg.eigvalsh(np.stack([earliest, exact.covar]))[..., 0].min(0) > 0).nonzero()
    return rough.replaced(rows[sound], exact.take(sound))
