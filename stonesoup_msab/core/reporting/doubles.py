"""Second tracks of targets that name themselves, which no miss would end."""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.filters.estimates import Estimates
from stonesoup_msab.core.marks.register import Register
from stonesoup_msab.core.sensors.scan import PreparedScan

from .handover import successors

_UNSEEN = 0.3  # The share of a scanning sensor's usual detections, below which it misses a track.
_WILD = 20.0, 6.0  # Seconds of travel, and σ more, by which a report may be wrong and yet its own.


def shadows(now: Estimates, register: Register, scan: PreparedScan) -> set[int]:
    """The anonymous tracks that follow the same targets as tracks that have just reported.

    A scanning sensor's detections go to one of the two, and no miss would end the other.
    """
    rates, scanning = register.rates, ~scan.timing.self_reporting
    anonymous = np.flatnonzero(now.reported & ~rates.reporting)
    unseen = (rates.visible[:, scanning] < _UNSEEN).all(1)
    named = np.flatnonzero(now.reported & unseen & (now.tuples[:, ~scanning] >= 0).any(1))
    axes = np.arange(now.densities.mean.shape[1])
    shadows = successors(now.densities.take(named), now.densities.take(anonymous), axes)[1]
    return set(now.labels[anonymous[shadows]].tolist())


def namesakes(
    now: Estimates, known: set[int], register: Register, scan: PreparedScan, prior: Prior
) -> tuple[set[int], dict[int, int]]:
    """Resolve each new track that has the identity of an older one nearby.

    It is made of that target's wild reports, and ends. But if the older track is overdue, that one
    has lost its target, and gives up its id. So does one further off, if it has been silent since
    the new one began and its target could have got there. Returned are the labels to end, and the
    ids to take.
    """
    ended, continued = set[int](), dict[int, int]()
    labels, (mean, covar) = now.labels.tolist(), (now.densities.mean, now.densities.covar)
    if not (
        pairs := [pair for pair in register.namesakes(now.reported) if labels[pair[1]] not in known]
    ):
        return ended, continued
    place = prior.observed[prior.position]
    usual = np.delete(np.diag(prior.over(np.arange(mean.shape[1])).covar), place).max(initial=0)
    rates = register.rates
    overdue, silence = rates.overdue(scan.timing), rates.silence
    for old, new in pairs:
        if not ended.isdisjoint((labels[old], labels[new])):
            continue
        speed = max(np.linalg.norm(np.delete(mean[old], place)), usual**0.5)
        spread = (covar[old] + covar[new])[place, place].max() ** 0.5
        distance = np.linalg.norm((mean[new] - mean[old])[place])
        beyond = distance - _WILD[0] * speed - _WILD[1] * spread
        # The old track has coasted one way, while its target may have gone the other.
        parting = speed + np.linalg.norm(np.delete(mean[new], place))
        moved = rates.heard_twice_within(new, silence[old]) and beyond < parting * silence[old]
        if overdue[old] if beyond < 0 else moved:
            ended.add(labels[old])
            continued[labels[new]] = labels[old]
        elif beyond < 0:
            ended.add(labels[new])
    return ended, continued
