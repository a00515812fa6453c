"""Ranked assignment: the heaviest children of many weighted hypotheses at once.

A beam search takes the labels one at a time, for all parents together. A partial assignment is
ranked by the best that it could still become, so without contested detections the result is
exactly the top of the full enumeration. A contested detection carries a price, which keeps that
bound tight.
"""

from __future__ import annotations

import numpy as np

from .arrays import MISS, Floats, Ints, segment_rank


def best_children(
    hypotheses: Ints,
    log_weight: Floats,
    entry: Ints,
    gain: Floats,
    detection: Ints,
    price: Floats,
    most: int,
    margin: float,
) -> tuple[Ints, Floats]:
    """Each child as an option (or -1) for each label, with its log weight.

    ``hypotheses`` (H, T) holds an entry, or -1, for each label. Option i continues ``entry[i]``,
    adds ``gain[i]`` to the log weight and uses ``detection[i]``, which may be MISS; every entry
    has an option that uses none. At most ``most`` children are kept, and none more than ``margin``
    nats below the best.
    """
    reduced = gain - np.append(price, 0.0)[detection]
    slot, entries = segment_rank(reduced, entry), int(entry.max(initial=-1)) + 1
    # The last row serves -1, an absent label, whose one option is to stay absent.
    option = np.full((entries + 1, slot.max(initial=0) + 1), -1)
    option[entry, slot] = np.arange(len(entry))
    value = np.append(reduced, -np.inf)[option]
    value[-1, 0] = 0
    loss = value - value[:, :1]
    rival = np.append(_contested(hypotheses, entry, detection, entries), -1)[option]
    # An entry whose best option is not contested can always take it.
    loss[(loss < -margin) & (rival[:, :1] < 0)] = -np.inf
    width = np.isfinite(loss).cumsum(1).argmax(1) + 1

    parent, bound = np.arange(len(hypotheses)), log_weight + value[hypotheses, 0].sum(1)
    used = np.zeros((len(parent), rival.max() + 2), bool)
    trail = []
    for label, options in enumerate(width[hypotheses].max(0).tolist()):
        if options == 1:
            continue
        held = hypotheses[parent, label]
        score, wanted = bound[:, None] + loss[held, :options], rival[held, :options]
        if contested := wanted.max() >= 0:
            score[np.take_along_axis(used, wanted, 1)] = -np.inf
        kept = _top(score.ravel(), most, margin)
        row, choice = np.divmod(kept, options)
        parent, bound, used = parent[row], score.ravel()[kept], used.take(row, 0)
        if contested:
            used[np.arange(len(row)), wanted.ravel()[kept]] = True
            used[:, -1] = False
        trail.append((label, row, option[held[row], choice]))

    children, row = option[hypotheses[parent], 0], np.arange(len(parent))
    for label, earlier, chosen in reversed(trail):
        children[:, label], row = chosen[row], earlier[row]
    log_weight = log_weight[parent] + np.append(gain, 0.0)[children].sum(1)
    kept = _top(log_weight, most, margin)
    return children[kept], log_weight[kept]


def _contested(hypotheses: Ints, entry: Ints, detection: Ints, entries: int) -> Ints:
    """Number each option's detection if two labels want it; else give -1."""
    label, labels = np.zeros(entries + 1, int), max(hypotheses.shape[1], 1)
    label[hypotheses] = np.arange(hypotheses.shape[1])
    wanted = np.unique((detection * labels + label[entry])[detection != MISS]) // labels
    shared = np.append(np.bincount(wanted) > 1, False)
    return np.where(shared, shared.cumsum() - 1, -1)[detection]


def _top(scores: Floats, most: int, margin: float) -> Ints:
    kept = np.flatnonzero(scores > scores.max() - margin)
    return kept if len(kept) <= most else np.sort(kept[np.argpartition(-scores[kept], most)[:most]])
