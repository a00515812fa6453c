"""One window, revised until it is consistent. Start reading here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from stonesoup_msab.core.densities.base import UpdateContext
from stonesoup_msab.core.filters.association import detection_usage
from stonesoup_msab.core.filters.base import association_probabilities
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, Ints, segment_max

from .filters import TwoFilters, fuse_beliefs, log_starting, run_two_filters
from .links import apply_changes, find_changes
from .window import Hits, TrackBeliefs, Window, log_unseen

_ROUNDS = 3  # Of choosing the detections again.
_MOST_REPAIRS = 6  # Of links and ends, between two of those.
_BETWEEN_HITS = 0.99  # The existence of a track between two detections, so that it may be hidden.
_HOPELESS = 1e-3  # An existence from which one scan's detections do not restore a track.


@dataclass(frozen=True)
class SmoothedScan:
    """The tracks at one scan, given the whole window."""

    beliefs: TrackBeliefs
    existence: Floats
    ended: Bools  # Its last detection is past.
    hits: Hits
    filtered: TrackBeliefs  # the same tracks, given the scans so far
    identities: Mapping[int, str] | None = None  # by track; None in a run that has none


def revise_window(window: Window, hits: Hits) -> list[SmoothedScan]:
    """Smooth a window, and improve the filter's associations in it until they settle."""
    hits, passes = _repaired(window, hits)
    for _ in range(_ROUNDS):
        chosen = [_associated(window, passes, number) for number in range(len(window.frames))]
        before, (hits, passes) = hits, _repaired(window, Hits.join(chosen).in_order())
        if np.array_equal(before.tuples, hits.tuples):
            break
    return [_smoothed(window, passes, number) for number in range(len(window.frames))]


def _repaired(window: Window, hits: Hits) -> tuple[Hits, TwoFilters]:
    """Join fragments, undo swaps, and let go of the detections beyond a track's true ends."""
    passes = run_two_filters(window, hits)
    for _ in range(_MOST_REPAIRS):
        changes = find_changes(window, passes)
        kept = _supported(window, passes, hits)
        kept |= np.isin(hits.track, np.r_[changes.head, changes.tail, window.named])
        if kept.all() and not len(changes):
            break
        hits = apply_changes(hits.take(kept), changes, len(passes.first))
        passes = run_two_filters(window, hits)
    return hits, passes


def _supported(window: Window, passes: TwoFilters, hits: Hits) -> Bools:
    """The hits at which their tracks probably exist, between two that fix their positions."""
    likely, fixed = [], []
    for number, (frame, scan_hits) in enumerate(zip(window.frames, passes.hits)):
        likely.append(np.minimum(*_existence(passes, number, scan_hits.track)) > 0.5)
        fixed.append(frame.fix_position(scan_hits.tuples))
    rows, count = np.concatenate(fixed), len(passes.first)
    first, last = (
        sign * segment_max(sign * hits.frame[rows], hits.track[rows], count) for sign in (-1, 1)
    )
    first[window.earlier.track] = -1
    return (
        np.concatenate(likely)
        & (first[hits.track] <= hits.frame)
        & (hits.frame <= last[hits.track])
    )


def _existence(passes: TwoFilters, number: int, track: Ints) -> tuple[Floats, Floats]:
    """The probability that each track is a target; and if so, that it exists at this scan."""
    forward, backward = passes.forward, passes.backward
    heads, tails, new = forward.before[number], backward.before[number], passes.first[track] >= 0
    # Each filter's total suffers if its own first detection is false, so the other's may be better.
    real = expit(np.maximum(forward.total[track], np.where(new, backward.total[track], -np.inf)))
    ended = np.exp(heads.gone[heads.find(track)] - forward.total[track])
    later = np.append(tails.gone, -np.inf)[tails.find(track)]
    unborn = np.exp(later[new] - backward.total[track[new]])
    ended[new] = np.maximum(ended[new], unborn)
    return real, np.maximum(1 - ended, 0)


def _smoothed(window: Window, passes: TwoFilters, number: int) -> SmoothedScan:
    filtered = passes.forward.after[number]
    real, now = _existence(passes, number, filtered.track)
    beliefs = fuse_beliefs(filtered, passes.backward.before[number])
    ended = (passes.last[filtered.track] < number) & ~np.isin(filtered.track, window.ongoing)
    existence = np.where(np.isin(filtered.track, window.named), ~ended, real * now)
    return SmoothedScan(beliefs, existence, ended, passes.hits[number], filtered)


def _associated(window: Window, passes: TwoFilters, number: int) -> Hits:
    """One scan's detections shared out again, by what all the other scans say of the tracks."""
    frame, old = window.frames[number], passes.hits[number]
    scan, lone = frame.scan, passes.first[old.track] == passes.last[old.track]
    lone |= np.isin(old.track, window.named)
    tracks = _without_this_scan(window, passes, number, np.append(old.track[lone], window.named))
    if not len(tracks.labels) or not len(scan):
        return old
    # A track of one scan has nothing else to go by, so it keeps its detections.
    available = 1 - detection_usage(np.ones(lone.sum()), old.tuples[lone], len(scan))
    scan = replace(scan, coverage=scan.coverage.averaged())
    posterior, _ = tracks.update(UpdateContext.of(scan, np.random.default_rng(0)), available)
    tuples, existence = posterior.exclusive()[0], posterior.existence
    joint = association_probabilities(posterior, posterior.labels, tuples)
    new = Hits(
        np.full(len(tuples), number),
        posterior.labels,
        tuples,
        posterior.estimates(0.5).densities.mean,
        np.minimum(joint / np.maximum(existence, TINY)[:, None], 1),
    )
    return Hits.join([old.take(lone), new.take((existence > 0.5) & (tuples >= 0).any(1))])


def _without_this_scan(window: Window, passes: TwoFilters, number: int, left_out: Ints) -> LMB:
    """The tracks that may exist at a scan, as the scans before and after it have them."""
    frame, heads = window.frames[number], passes.forward.before[number]
    heads, tails = (
        heads.take((passes.first[heads.track] < number) & ~np.isin(heads.track, left_out)),
        passes.backward.before[number],
    )
    ending = heads.alive + log_unseen(heads.run, heads.missed, frame) - np.logaddexp(heads.gone, 0)
    existence = np.where(passes.last[heads.track] > number, _BETWEEN_HITS, expit(ending))
    early = tails.take((passes.first[tails.track] >= number) & ~np.isin(tails.track, left_out))
    starting = log_starting(window, frame, early) + log_unseen(early.run, early.missed, frame)
    existence = np.append(existence, expit(starting - np.logaddexp(early.gone, 0)))
    both = TrackBeliefs.join([heads, window.newborn(early.track)])
    rows = both.track.argsort()
    rows = rows[existence[rows] > _HOPELESS]
    density = fuse_beliefs(both.take(rows), tails).density
    tracks = LMB.of(
        density.parts if density.shape == (1, 1) else density,
        np.minimum(existence[rows], _BETWEEN_HITS),
        frame.scan.sensors,
    )
    return replace(tracks, labels=both.track[rows])
