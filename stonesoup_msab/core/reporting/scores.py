"""OSPA(2), GOSPA, MOTA and IDF1, in time linear in the number of scans."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.numerics.matching import best_matching


class LabelledPoints(NamedTuple):
    """The targets, or the tracks, of one scan."""

    labels: Sequence[Hashable]
    points: Floats


class Comparison(NamedTuple):
    """One scan's targets and tracks, and the distance between each two."""

    truths: Sequence[Hashable]
    tracks: Sequence[Hashable]
    distance: Floats

    @classmethod
    def of(cls, truth: LabelledPoints, tracks: LabelledPoints) -> Comparison:
        shape = len(truth.labels), len(tracks.labels)
        return cls(
            truth.labels,
            tracks.labels,
            cdist(truth.points, tracks.points) if all(shape) else np.zeros(shape),
        )


def ospa2(
    scans: Iterable[Comparison], cutoff: float, order: float, window: int, weight_power: float = 0.0
) -> Iterator[float]:
    """OSPA between whole paths over a sliding window (Beard, Vo and Vo, 2020), at each scan.

    Two paths are as far apart as their weighted mean distance, of the same order, over the scans
    in which either exists; where only one does, that distance is the cut-off.
    """
    recent: deque[Comparison] = deque(maxlen=window)
    for latest in scans:
        recent.append(latest)
        rows = _numbered(label for scan in recent for label in scan.truths)
        columns = _numbered(label for scan in recent for label in scan.tracks)
        either, saved = np.zeros((2, len(rows), len(columns)))
        for place, scan in enumerate(recent, window - len(recent) + 1):
            weight = max((place / window) ** weight_power, 1e-300)
            i, j = [rows[x] for x in scan.truths], [columns[x] for x in scan.tracks]
            present = np.zeros(either.shape, bool)
            present[i], present[:, j] = True, True
            either += weight * present
            saved[np.ix_(i, j)] += weight * (1 - np.minimum(scan.distance / cutoff, 1) ** order)
        cost = np.maximum(1 - saved / either, 0)
        total = cost[linear_sum_assignment(cost)].sum() + abs(len(rows) - len(columns))
        yield float(cutoff * (total / max(*cost.shape, 1)) ** (1 / order))


def _numbered(labels: Iterable[Hashable]) -> dict[Hashable, int]:
    return {label: number for number, label in enumerate(dict.fromkeys(labels))}


def gospa(scan: Comparison, cutoff: float, order: float) -> float:
    """One scan's GOSPA with α = 2 (Rahmathullah, García-Fernández and Svensson, 2017)."""
    cost = np.minimum(scan.distance / cutoff, 1) ** order
    total = cost[linear_sum_assignment(cost)].sum() + abs(cost.shape[0] - cost.shape[1]) / 2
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


def faults(scans: Iterable[Comparison], gate: float) -> list[Fault]:
    """Every miss, false track and switch of CLEAR MOT, the longest first.

    As in py-motmetrics on squared distances, each target in turn keeps its last track if that is
    free and within the gate, however long ago they were matched. As many of the rest as can be are
    matched, at the least sum of squares.
    """
    found: list[Fault] = []
    partner: dict[Hashable, Hashable] = {}
    latest: dict[tuple[str, Hashable], int] = {}  # by kind and label, its place in ``found``

    def extend(place: int, now: int) -> None:
        kind, label, first, _, count, tracks = found[place]
        found[place] = Fault(kind, label, first, now, count + 1, tracks)

    for now, scan in enumerate(scans):
        matches = _matches(scan, partner, gate)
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
    free, columns, matches = scan.distance <= gate, _numbered(scan.tracks), {}
    for row, truth in enumerate(scan.truths):
        if partner.get(truth) in columns and free[row, column := columns[partner[truth]]]:
            free[row], free[:, column], matches[truth] = False, False, partner[truth]
    gain = np.where(free, max(free.shape) + 1 - (scan.distance / gate) ** 2, 0)
    for row, column in zip(*linear_sum_assignment(gain, maximize=True)):
        if free[row, column]:
            matches[scan.truths[row]] = scan.tracks[column]
    return matches


def clear_mot(scans: Sequence[Comparison], gate: float) -> Errors:
    """The counts of the :func:`faults`."""
    counts = Counter[str]()
    for fault in faults(scans, gate):
        counts[fault.kind] += 1 if fault.kind == "switch" else fault.scans
    truths = sum(len(scan.truths) for scan in scans)
    return Errors(truths, counts["missed"], counts["false"], counts["switch"])


def idf1(scans: Iterable[Comparison], gate: float) -> float:
    """The share of states that are right, if each target has one track for good (Ristani, 2016)."""
    truths: dict[Hashable, int] = {}
    tracks: dict[Hashable, int] = {}
    together: Counter[tuple[int, int]] = Counter()
    states = 0
    for scan in scans:
        states += len(scan.truths) + len(scan.tracks)
        for row, column in zip(*np.nonzero(scan.distance <= gate)):
            truth = truths.setdefault(scan.truths[row], len(truths))
            together[truth, tracks.setdefault(scan.tracks[column], len(tracks))] += 1
    pairs = np.array(list(together), int).reshape(-1, 2)
    counts = np.array([*together.values()], float)
    return float(2 * counts[best_matching(pairs[:, 0], pairs[:, 1], counts)].sum() / max(states, 1))
