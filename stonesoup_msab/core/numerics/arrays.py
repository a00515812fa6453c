"""Array types, and operations on ragged data held as flat arrays with a segment number a row."""

from __future__ import annotations

from collections.abc import Sequence, Set
from dataclasses import dataclass
from math import prod
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .compiling import Floats1, Floats2, Ints1, compiled, helper, in_kernels

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]

MISS = -1
"""In a tuple of detections, the entry of a sensor that gives none."""

TINY = 1e-300
"""Stands in for zero where a logarithm or a quotient must stay finite."""

LARGEST_LOG = 600.0
"""A cap on log odds, under which the exponential and a sum of many such stay finite."""

_T = TypeVar("_T", bound="Table")


@dataclass(frozen=True)
class Table:
    """A dataclass whose fields all have one row an item."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self: _T, rows: Ints | Bools) -> _T:
        index = rows.nonzero()[0] if rows.dtype.kind == "b" else rows
        # Without the constructor, whose guards on a frozen class take longer than the rest.
        taken = object.__new__(type(self))
        columns = vars(taken)
        for name, column in vars(self).items():
            columns[name] = column.take(index, 0)
        return taken

    def replaced(self: _T, rows: Ints, values: _T) -> _T:
        """A copy with other values in these rows."""
        columns = [column.copy() for column in vars(self).values()]
        for column, new in zip(columns, vars(values).values()):
            column[rows] = new
        return type(self)(*columns)

    @classmethod
    def join(cls: type[_T], tables: Sequence[_T]) -> _T:
        return cls(*map(np.concatenate, zip(*(vars(table).values() for table in tables))))


@compiled
def ranges(starts: Ints1, counts: Ints1) -> tuple[Ints, Ints]:
    """Every ``range(start, start + count)`` end to end, as (which range, value)."""
    total = 0
    for count in counts:
        total += count
    which, value, row = np.empty(total, np.intp), np.empty(total, np.intp), 0
    for number in range(len(counts)):
        for step in range(counts[number]):
            which[row], value[row] = number, starts[number] + step
            row += 1
    return which, value


def _taken(values: NDArray, rows: Ints) -> NDArray:
    result = np.empty(len(rows), values.dtype)
    for k in range(len(rows)):
        result[k] = values[rows[k]]
    return result


@in_kernels(_taken)
def taken(values: NDArray, rows: Ints) -> NDArray:
    """``values[rows]`` of one axis, for a driver. Numba's own is slow to compile and to run."""
    return values[rows]


@helper
def first_not_below(ordered: Floats | Ints, key: float, low: int, high: int) -> int:
    """The place of ``key`` among the ascending entries from ``low`` to before ``high``."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < key else (low, middle)
    return low


@compiled
def equal_pairs(keys: Ints1, ordered: Ints1) -> tuple[Ints, Ints]:
    """Every (i, j) with ``keys[i] == ordered[j]``; ``ordered`` is ascending."""
    starts, counts = np.empty(len(keys), np.intp), np.zeros(len(keys), np.intp)
    for row in range(len(keys)):
        stop = starts[row] = first_not_below(ordered, keys[row], 0, len(ordered))
        while stop < len(ordered) and ordered[stop] == keys[row]:
            stop, counts[row] = stop + 1, counts[row] + 1
    return ranges(starts, counts)


def segment_sum(values: Floats | Bools, segment: Ints, size: int) -> Floats:
    """The sum of each segment's rows, which may themselves be arrays."""
    if values.ndim == 1:
        return np.bincount(segment, values, size).astype(float, copy=False)
    rows = values.reshape(len(values), prod(values.shape[1:])).astype(float, copy=False)
    return _row_sums(rows, segment, size).reshape(size, *values.shape[1:])


@compiled
def _row_sums(rows: Floats2, segment: Ints1, size: int) -> Floats:
    result = np.zeros((size, rows.shape[1]))
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            result[segment[row], column] += rows[row, column]
    return result


def segment_max(values: Floats | Ints, segment: Ints, size: int, least: float = -np.inf) -> Floats:
    """The largest value of each segment, or ``least`` if that is larger."""
    return _maxima(values.astype(float, copy=False), segment, size, least)


@compiled
def _maxima(values: Floats1, segment: Ints1, size: int, least: float) -> Floats:
    result = np.empty(size)
    for number in range(size):
        result[number] = least
    for row in range(len(values)):
        if not values[row] <= result[segment[row]]:
            result[segment[row]] = values[row]
    return result


def segment_logsumexp(log_values: Floats, segment: Ints, size: int) -> Floats:
    """The log of each segment's sum, from the logs of its rows."""
    peak = segment_max(log_values, segment, size, -1e300)
    return peak + log(segment_sum(np.exp(log_values - peak[segment]), segment, size))


@compiled
def sum_of_others(values: Floats1, segment: Ints1, size: int) -> Floats:
    """The sum of the other rows of each row's segment. Values are not negative."""
    # Those before plus those after: a dominant row taken from a total would leave only rounding.
    result, before, after = np.empty(len(values)), np.zeros(size), np.zeros(size)
    for row in range(len(values)):
        result[row] = before[segment[row]]
        before[segment[row]] += values[row]
    for row in range(len(values) - 1, -1, -1):
        result[row] += after[segment[row]]
        after[segment[row]] += values[row]
    return result


def segment_rank(scores: Floats, segment: Ints) -> Ints:
    """Each row's place in its segment: 0 for the highest score, and the earlier row on a tie."""
    order = np.lexsort((-scores, segment))
    ordered = segment[order]
    result = np.empty(len(order), dtype=np.intp)
    result[order] = np.arange(len(order)) - ordered.searchsorted(ordered)
    return result


@compiled
def segment_argmax(scores: Floats1, segment: Ints1, size: int) -> Ints:
    """The first row with the highest score in each segment, or -1 for an empty segment."""
    result = np.empty(size, np.intp)
    for number in range(size):
        result[number] = -1
    for row in range(len(scores)):
        best = result[segment[row]]
        if best < 0 or scores[row] > scores[best]:
            result[segment[row]] = row
    return result


def distinct(numbers: Ints) -> tuple[Ints, Ints]:
    """The distinct row numbers and their inverse, as ``np.unique`` gives, without sorting."""
    present = np.bincount(numbers) > 0
    return present.nonzero()[0], present.cumsum()[numbers] - 1


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """The first occurrence of each distinct row, and for every row which of those it equals."""
    packed = np.ascontiguousarray(rows, dtype=np.int32)
    keys = packed.view(f"V{4 * packed.shape[1]}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


def log(values: Floats | float) -> Floats:
    """A logarithm that stays finite at zero, so that differences of two are never NaN."""
    return np.log(np.maximum(values, TINY))


def wrap(differences: Floats, angles: Bools) -> Floats:
    """Differences with their angular entries brought into [-π, π]."""
    return differences - angles * (2 * np.pi) * np.rint(differences / (2 * np.pi))


@helper
def wrapped(difference: float, angle: bool) -> float:
    """One entry of :func:`wrap`."""
    return difference - 2 * np.pi * np.rint(difference / (2 * np.pi)) if angle else difference


@compiled
def rows_of(labels: Ints1, known: Ints1) -> Ints:
    """Each label's row among the ascending ``known``; or if it has none, the row after them."""
    rows = np.empty(len(labels), np.intp)
    for k in range(len(labels)):
        row = first_not_below(known, labels[k], 0, len(known))
        rows[k] = row if row < len(known) and known[row] == labels[k] else len(known)
    return rows


def labels_in(values: Ints, chosen: Set[int]) -> Bools:
    """Whether each label is chosen. For a few dozen, ``np.isin`` takes many times as long."""
    return np.array([value in chosen for value in values.tolist()], bool)


def carried(old: NDArray, fresh: NDArray, source: Ints) -> NDArray:
    """``fresh``, with each row that has a ``source`` taken from that row of ``old``; -1 is none."""
    result = fresh.copy()
    result[source >= 0] = old[source[source >= 0]]
    return result
