"""Whether the identities in a sensor's rows name one target each."""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints

from .table import DetectionTable

_EARLIER = 12  # Reports of a name, among which a report's own target is looked for.
# A report that is so many usual steps from the one before is another target's. Noise gives that to
# a sixth of a standing target's reports, so a name is shared if twice as many have it.
_LEAP, _LEAPING = 5.0, 1 / 3
_FEWEST = 8  # Reports that can show that.
_NEARER = 1 / 3  # The steps between one name's reports, over those between any.


def successive_reports(rows: DetectionTable) -> tuple[Ints, Ints]:
    """Pairs of rows, of a table in order of time: a named report, and its target's next."""
    before, after, _ = _links(rows)
    follows = rows.tick[after] > rows.tick[before]
    return before[follows], after[follows]


def shared_share(rows: DetectionTable) -> float:
    """The share of the named reports whose name several targets send at once."""
    return float(_links(rows)[2].sum() / max((rows.identities >= 0).sum(), 1))


def names_targets(rows: DetectionTable) -> bool:
    """Whether most reports have an earlier one's name, and lie far nearer to it than to any."""
    before, after = successive_reports(rows)
    places = np.nan_to_num(rows.values)
    if 2 * len(after) < max(len(rows), _FEWEST) or shared_share(rows) > _LEAPING:
        return False
    own, others = (
        np.median(np.linalg.norm(steps, axis=1))
        for steps in (places[after] - places[before], np.diff(places[rows.detected], axis=0))
    )
    return bool(own < _NEARER * others)


def _links(rows: DetectionTable) -> tuple[Ints, Ints, Bools]:
    """Pairs of reports with one name, and whether that is shared.

    Each follows the one before; or if the name is shared, the nearest of the last few.
    """
    name, places = rows.identities, np.nan_to_num(rows.values)
    order = name.argsort(kind="stable")[(name < 0).sum() :]
    (place,) = (np.diff(name[order], prepend=-1) == 0).nonzero()
    earlier, after = order[np.maximum(place - np.arange(1, _EARLIER + 1)[:, None], 0)], order[place]
    steps = np.array([np.linalg.norm(places[own] - places[after], axis=1) for own in earlier])
    # A place that is repeated to the last digit says nothing of the usual step.
    apart = np.where((name[earlier] == name[after]) & (steps > 0), steps, np.inf)
    group, counts = np.unique(name[after], return_inverse=True, return_counts=True)[1:]
    leaps = steps[0] > _LEAP * _medians(apart.min(0), group, counts)[group]
    shared = ((np.bincount(group, leaps) > _LEAPING * counts) & (counts >= _FEWEST))[group]
    return earlier[apart.argmin(0) * shared, np.arange(len(after))], after, shared


def _medians(values: Floats, group: Ints, counts: Ints) -> Floats:
    """By group, of rows that are sorted by group."""
    return values[np.lexsort((values, group))[counts.cumsum() - (counts + 1) // 2]]
