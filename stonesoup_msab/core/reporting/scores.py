"""OSPA(2), GOSPA, MOTA and IDF1, in time and memory that follow the pairs that are near."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import count as counter
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints
from stonesoup_msab.core.numerics.matching import best_matching

_FINE = 1e3  # On gains of about 1, which a large matching rounds to a thousandth.


class LabelledPoints(NamedTuple):
    """The targets, or the tracks, of one scan."""

    labels: Sequence[Hashable]
    points: Floats


class Comparison(NamedTuple):
    """One scan's targets and tracks, and the pairs of them that are within a cut-off."""

    truths: Sequence[Hashable]
    tracks: Sequence[Hashable]
    row: Ints  # (P,), into the truths
    column: Ints  # (P,), into the tracks
    distance: Floats  # (P,)

    @classmethod
    def of(cls, truth: LabelledPoints, tracks: LabelledPoints, cutoff: float) -> Comparison:
        if not len(truth.labels) or not len(tracks.labels):
            return cls(truth.labels, tracks.labels, np.arange(0), np.arange(0), np.zeros(0))
        trees = KDTree(truth.points), KDTree(tracks.points)
        pairs = np.sort(KDTree.sparse_distance_matrix(*trees, cutoff, output_type="ndarray"))
        return cls(truth.labels, tracks.labels, pairs["i"], pairs["j"], pairs["v"])


def _matched(row: Ints, column: Ints, gain: Floats) -> Ints:
    """The pairs of the best matching. Most have no rival, and need no solver."""
    alone = (np.bincount(row)[row] == 1) & (np.bincount(column)[column] == 1)
    (rest,) = (~alone).nonzero()
    return np.append(
        alone.nonzero()[0], rest[best_matching(row[rest], column[rest], _FINE * gain[rest])]
    )


def ospa2(
    scans: Iterable[Comparison], cutoff: float, order: float, window: int, weight_power: float = 0.0
) -> Iterator[float]:
    """OSPA between whole paths over a sliding window (Beard, Vo and Vo, 2020), at each scan.

    Two paths are as far apart as their weighted mean distance, of the same order, over the scans
    in which either exists; where only one does, that distance is the cut-off.
    """
    # Paths are numbered once, so that a long window costs no Python for each of its scans.
    numbers: defaultdict[Hashable, int] = defaultdict(counter().__next__)
    recent: list[tuple[Ints, Floats]] = [
        (np.zeros((0, width), int), np.zeros(0)) for width in (2, 2, 3)
    ]
    for now, latest in enumerate(scans):
        i, j = (np.array([numbers[x] for x in own], int) for own in (latest.truths, latest.tracks))
        gains = 1 - (latest.distance / cutoff) ** order
        news = ([i], 0 * i), ([j], 0 * j), ([i[latest.row], j[latest.column]], gains)
        for part, (paths, values) in enumerate(news):
            (old, saved), new = recent[part], np.column_stack([np.full(len(values), now), *paths])
            start = old[:, 0].searchsorted(now + 1 - window)
            recent[part] = np.vstack([old[start:], new]), np.append(saved[start:], values)
        first = max(now + 1 - window, 0)
        places = np.arange(first, now + 1) - now + window
        weights = np.maximum((places / window) ** weight_power, 1e-300)
        (rows, true), (columns, tracked) = (
            _presence(own, first, len(places)) for own, _ in recent[:2]
        )
        near, saved = recent[2]
        keys = rows.searchsorted(near[:, 1]) * len(columns) + columns.searchsorted(near[:, 2])
        pairs, pair = np.unique(keys, return_inverse=True)
        i, j = np.divmod(pairs, max(len(columns), 1))
        gain = np.bincount(pair, weights[near[:, 0] - first] * saved)
        gain = gain / (weights @ (true[:, i] | tracked[:, j]))
        cost, count = np.maximum(1 - gain[_matched(i, j, gain)], 0), max(len(rows), len(columns))
        yield float(cutoff * ((cost.sum() + (count - len(cost))) / max(count, 1)) ** (1 / order))


def _presence(entries: Ints, first: int, scans: int) -> tuple[Ints, Bools]:
    """The paths in rows of (scan, path), and which of them each scan from the ``first`` has."""
    paths, column = np.unique(entries[:, 1], return_inverse=True)
    present = np.zeros((scans, len(paths)), bool)
    present[entries[:, 0] - first, column] = True
    return paths, present


def gospa(scan: Comparison, cutoff: float, order: float) -> float:
    """One scan's GOSPA with α = 2 (Rahmathullah, García-Fernández and Svensson, 2017)."""
    cost = (scan.distance / cutoff) ** order
    cost = cost[_matched(scan.row, scan.column, 1 - cost)]
    total = cost.sum() + ((len(scan.truths) + len(scan.tracks)) / 2 - len(cost))
    return float(cutoff * total ** (1 / order))


class Errors(NamedTuple):
    """The counts of CLEAR MOT (Bernardin and Stiefelhagen, 2008)."""

    truths: int
    misses: int
    false_tracks: int
    switches: int

    @property
    def mota(self) -> float:
        return 1 - (self.misses + self.false_tracks + self.switches) / self.truths


class Fault(NamedTuple):
    """A run of scans, by their numbers, in which one target or one track is wrong."""

    kind: Literal["missed", "false", "switch"]
    label: Hashable  # of the target; for a false track, of the track
    first: int
    last: int
    scans: int  # of a switch: those in which the new track then has the target
    tracks: tuple[Hashable, ...] = ()  # of a switch: the old one and the new


def matchings(scans: Iterable[Comparison], gate: float) -> Iterator[dict[Hashable, Hashable]]:
    """Each scan's track of each target that has one.

    As in py-motmetrics on squared distances, each target in turn keeps its last track if that is
    free and within the gate, however long ago they were matched. As many of the rest as can be are
    matched, at the least sum of squares.
    """
    partner: dict[Hashable, Hashable] = {}
    for scan in scans:
        yield (matches := _matches(scan, partner, gate))
        partner |= matches


def faults(scans: Sequence[Comparison], gate: float) -> list[Fault]:
    """Every miss, false track and switch of CLEAR MOT, the longest first."""
    found: list[Fault] = []
    partner: dict[Hashable, Hashable] = {}
    latest: dict[tuple[str, Hashable], int] = {}  # by kind and label, its place in ``found``

    def extend(place: int, now: int) -> None:
        kind, label, first, _, count, tracks = found[place]
        found[place] = Fault(kind, label, first, now, count + 1, tracks)

    for now, (scan, matches) in enumerate(zip(scans, matchings(scans, gate))):
        for truth, track in matches.items():
            if partner.get(truth, track) != track:
                latest["switch", truth] = len(found)
                found.append(Fault("switch", truth, now, now, 1, (partner[truth], track)))
            elif ("switch", truth) in latest:
                extend(latest["switch", truth], now)
        partner |= matches
        taken = set(matches.values())
        wrong = [Fault("missed", x, now, now, 1) for x in scan.truths if x not in matches]
        wrong += [Fault("false", x, now, now, 1) for x in scan.tracks if x not in taken]
        for fault in wrong:
            if fault[:2] in latest and found[latest[fault[:2]]].last == now - 1:
                extend(latest[fault[:2]], now)
            else:
                latest[fault[:2]] = len(found)
                found.append(fault)
    return sorted(found, key=lambda fault: -fault.scans)


def _matches(
    scan: Comparison, partner: Mapping[Hashable, Hashable], gate: float
) -> dict[Hashable, Hashable]:
    pairs = [
        (scan.truths[i], scan.tracks[j]) for i, j in zip(scan.row.tolist(), scan.column.tolist())
    ]
    kept: dict[Hashable, Hashable] = {}  # by track
    for truth, track in pairs:
        if truth in partner and partner[truth] == track:
            kept.setdefault(track, truth)
    matches = {truth: track for track, truth in kept.items()}
    (free,) = np.nonzero([truth not in matches and track not in kept for truth, track in pairs])
    gain = len(free) + 1 - (scan.distance[free] / gate) ** 2
    best = free[_matched(scan.row[free], scan.column[free], gain)]
    return matches | dict(pairs[number] for number in np.sort(best).tolist())


def clear_mot(scans: Sequence[Comparison], gate: float) -> Errors:
    """The counts of the :func:`faults`."""
    counts = Counter[str]()
    for fault in faults(scans, gate):
        counts[fault.kind] += 1 if fault.kind == "switch" else fault.scans
    truths = sum(len(scan.truths) for scan in scans)
    return Errors(truths, counts["missed"], counts["false"], counts["switch"])


def idf1(scans: Iterable[Comparison]) -> float:
    """The share of states that are right, if each target has one track for good (Ristani, 2016)."""
    truths: dict[Hashable, int] = {}
    tracks: dict[Hashable, int] = {}
    together: Counter[tuple[int, int]] = Counter()
    states = 0
    for scan in scans:
        states += len(scan.truths) + len(scan.tracks)
        for row, column in zip(scan.row.tolist(), scan.column.tolist()):
            truth = truths.setdefault(scan.truths[row], len(truths))
            together[truth, tracks.setdefault(scan.tracks[column], len(tracks))] += 1
    pairs = np.array(list(together), int).reshape(-1, 2)
    counts = np.array([*together.values()], float)
    return float(2 * counts[best_matching(pairs[:, 0], pairs[:, 1], counts)].sum() / max(states, 1))
