"""Joining fragments and undoing swaps: whose past goes with whose future.

At any scan a track is a *head*, which the forward filter has, and a *tail*, which the backward
one has. A link's gain is the log odds that a head and a tail are one target, and not two.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, Table

from .filters import TwoFilters, log_overlap
from .window import Hits, ScanContext, TrackBeliefs, Window, log_unseen

_NEAREST = 3  # Tails that each head is tried with.
_CLEAR = 1.0  # Nats by which the whole record must favour a change.


@dataclass(frozen=True)
class Changes(Table):
    """Relinkings: from ``frame`` on, ``head`` takes the detections of ``tail``, or ends at -1."""

    frame: Ints
    head: Ints
    tail: Ints
    exchange: Bools  # The tail's own head takes the other's detections, or else ends.
    gain: Floats


def find_changes(window: Window, passes: TwoFilters) -> Changes:
    """Every change that the record clearly favours, were it made alone."""
    return Changes.join([_at(window, passes, number) for number in range(len(window.frames))])


def _at(window: Window, passes: TwoFilters, number: int) -> Changes:
    heads, tails = passes.forward.before[number], passes.backward.after[number]
    heads = heads.take((passes.first[heads.track] < number) & ~np.isin(heads.track, window.named))
    tails = tails.take(~np.isin(tails.track, window.named))
    if not len(heads) or not len(tails):
        none = np.zeros(0, int)
        return Changes(none, none, none, none.astype(bool), none.astype(float))
    axes = window.frames[0].prior.position
    here, there = ((side.modes[:, None] @ side.mean)[:, 0, axes] for side in (heads, tails))
    tail = KDTree(there).query(here, k=range(1, min(_NEAREST, len(tails)) + 1))[1]
    head, tail = np.arange(len(heads)).repeat(tail.shape[1]), tail.ravel()
    own_tail, own_head = tails.find(heads.track), heads.find(tails.track)
    head, tail = (side[own_tail[head] != tail] for side in (head, tail))

    def gains(head: Ints, tail: Ints) -> Floats:
        """Zero where either is missing."""
        result, both = np.zeros(len(head)), (head >= 0) & (tail >= 0)
        result[both] = _gains(window.frames[number], heads.take(head[both]), tails.take(tail[both]))
        return result

    everyone = np.arange(len(heads))
    link_gains = gains(np.append(everyone, head), np.append(own_tail, tail))
    present, taken = np.append(link_gains[: len(heads)], 0.0), link_gains[len(heads) :]
    head, tail, taken = head[taken > 0], tail[taken > 0], taken[taken > 0]
    given = gains(own_head[tail], own_tail[head]) if len(head) else taken
    gain = taken + np.maximum(given, 0) - present[head] - present[own_head[tail]]
    changes = Changes(
        np.full(len(heads) + len(head), number),
        heads.track[np.append(everyone, head)],
        np.append(np.full(len(heads), -1), tails.track[tail]),
        np.append(np.zeros(len(heads), bool), given > 0),
        np.append(-present[:-1], gain),
    )
    return changes.take(changes.gain > _CLEAR)


def _gains(frame: ScanContext, heads: TrackBeliefs, tails: TrackBeliefs) -> Floats:
    fit = log_overlap(heads, tails, heavy_tail=True)
    unseen = log_unseen(heads.run + tails.run, heads.missed + tails.missed, frame)
    apart = np.logaddexp(heads.gone, 0) + np.logaddexp(tails.gone, 0)
    return heads.alive + tails.alive + unseen + fit - apart


def apply_changes(hits: Hits, changes: Changes, unused: int) -> Hits:
    """Make the best changes that share no track. New tracks are numbered from ``unused``."""
    track, touched = hits.track.copy(), set[int]()
    order = np.argsort(-changes.gain, kind="stable")
    for frame, head, tail, exchange, _ in zip(*vars(changes.take(order)).values()):
        if touched.isdisjoint((head, tail)):
            touched |= {head, tail} - {-1}
            later = hits.frame >= frame
            track[later & (hits.track == head)] = tail if exchange else unused
            track[later & (hits.track == tail)] = head
            unused += 1
    return replace(hits, track=track).in_order()
