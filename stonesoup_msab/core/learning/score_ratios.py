"""How much likelier each score is from a target than from clutter."""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints

_FEWEST = 20  # Scores of each sort that can show a difference.
_CLEAR = 4.0, 0.65  # Standard errors, and the share of pairs, by which targets must score higher.
_BINS = 4, 12
_STRONGEST = 5.0  # The log ratio that no score exceeds either way.
_ROUNDS = 4


def score_ratios(scores: Floats, track: Ints) -> Floats | None:
    """Rows of (score, ratio) from scores (N,) and their tracks, −1 for clutter; None if all alike.

    False detections that linger make tracks too. They score as clutter does, and so are left out.
    """
    track, scores = track[~np.isnan(scores)], scores[~np.isnan(scores)]
    false, tracked = scores[track < 0], track >= 0
    if not _higher(scores[tracked], false):
        return None
    genuine = tracked
    for _ in range(_ROUNDS):
        table = _table(scores[genuine], false)
        evidence = np.interp(scores[tracked], table[:, 0], np.log(table[:, 1]))
        genuine = tracked & (np.bincount(track[tracked], evidence) > 0)[track]
        if genuine.sum() < _FEWEST:
            break
    return table


def _higher(true: Floats, false: Floats) -> bool:
    """Mann and Whitney's test."""
    if min(len(true), len(false)) < _FEWEST:
        return False
    ranks = [np.sort(false).searchsorted(true, side).mean() for side in ("left", "right")]
    share, error = np.mean(ranks) / len(false), np.sqrt((1 / len(true) + 1 / len(false)) / 12)
    return bool(share > max(0.5 + _CLEAR[0] * error, _CLEAR[1]))


def _table(true: Floats, false: Floats) -> Floats:
    """The ratio of two histograms, whose bins divide both sorts about evenly."""
    count = int(np.clip(min(len(true), len(false)) // _FEWEST, *_BINS))
    both = np.concatenate([np.quantile(side, np.linspace(0, 1, 201)) for side in (true, false)])
    nodes = np.unique(np.quantile(both, (np.arange(count) + 0.5) / count, method="nearest"))
    edges = (nodes[1:] + nodes[:-1]) / 2
    shares = [
        (np.bincount(edges.searchsorted(side), minlength=len(nodes)) + 0.5) / len(side)
        for side in (true, false)
    ]
    ratio = np.clip(np.log(shares[0] / shares[1]), -_STRONGEST, _STRONGEST)
    # A higher score is never worse.
    rising = (np.maximum.accumulate(ratio) + np.minimum.accumulate(ratio[::-1])[::-1]) / 2
    return np.column_stack([nodes, np.exp(rising)])


def log_score_density(log_ratios: Floats) -> float:
    """Σ log of the scores' density under targets, over their density among all detections.

    A tracker's likelihood leaves this out. With it, runs with and without scores compare.
    """
    shares = np.linspace(0.01, 0.99, 99)[:, None]
    mixed = np.log(shares * np.exp(log_ratios) + 1 - shares).sum(1).max()
    return float(log_ratios.sum() - mixed)


def even_score(table: Floats) -> float:
    """The score above which a table favours a target."""
    return float(np.interp(0, np.log(table[:, 1]), table[:, 0]))
