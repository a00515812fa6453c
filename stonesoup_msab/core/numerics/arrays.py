"""Array types, and operations on ragged data held as flat arrays with a segment number a row."""

from __future__ import annotations

from collections.abc import Sequence, Set
from dataclasses import dataclass
from math import prod
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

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


def ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Every ``range(start, start + count)`` end to end, as (which range, value)."""
    which = np.arange(len(counts)).repeat(counts)
    return which, np.arange(len(which)) + (starts + counts - counts.cumsum())[which]


def equal_pairs(keys: Ints, ordered: Ints) -> tuple[Ints, Ints]:
    """Every (i, j) with ``keys[i] == ordered[j]``; ``ordered`` is ascending."""
    starts = ordered.searchsorted(keys)
    return ranges(starts, ordered.searchsorted(keys, "right") - starts)


def segment_sum(values: Floats | Bools, segment: Ints, size: int) -> Floats:
    """The sum of each segment's rows, which may themselves be arrays."""
    if values.ndim == 1:
        return np.bincount(segment, values, size).astype(float, copy=False)
    width = prod(values.shape[1:])
    cell = (segment[:, None] * width + np.arange(width)).ravel()
    return segment_sum(values.ravel(), cell, size * width).reshape(size, *values.shape[1:])


def segment_max(values: Floats | Ints, segment: Ints, size: int, least: float = -np.inf) -> Floats:
    """The largest value of each segment, or ``least`` if that is larger."""
    result = np.empty(size)
    result.fill(least)
    np.maximum.at(result, segment, values)
    return result


def segment_logsumexp(log_values: Floats, segment: Ints, size: int) -> Floats:
    """The log of each segment's sum, from the logs of its rows."""
    peak = segment_max(log_values, segment, size, -1e300)
    return peak + log(segment_sum(np.exp(log_values - peak[segment]), segment, size))


def sum_of_others(values: Floats, segment: Ints, size: int) -> Floats:
    """The sum of the other rows of each row's segment. Values are not negative."""
    total = segment_sum(values, segment, size)[segment]
    # Subtracting a dominant row from its total would leave only rounding error.
    dominant = values > 0.75 * total
    rest = segment_sum(np.where(dominant, 0.0, values), segment, size)[segment]
    return np.where(dominant, rest, total - values)


def segment_rank(scores: Floats, segment: Ints) -> Ints:
    """Each row's place in its segment: 0 for the highest score, and the earlier row on a tie."""
    order = np.lexsort((-scores, segment))
    ordered = segment[order]
    result = np.empty(len(order), dtype=np.intp)
    result[order] = np.arange(len(order)) - ordered.searchsorted(ordered)
    return result


def segment_argmax(scores: Floats, segment: Ints, size: int) -> Ints:
    """The row with the highest score in each segment, or -1 for an empty segment."""
    (top,) = (scores == segment_max(scores, segment, size)[segment]).nonzero()
    result = np.full(size, len(scores))
    np.minimum.at(result, segment[top], top)
    return np.where(result < len(scores), result, -1)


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


def labels_in(values: Ints, chosen: Set[int]) -> Bools:
    """Whether each label is chosen. For a few dozen, ``np.isin`` takes many times as long."""
    return np.array([value in chosen for value in values.tolist()], bool)


def carried(old: NDArray, fresh: NDArray, source: Ints) -> NDArray:
    """``fresh``, with each row that has a ``source`` taken from that row of ``old``; -1 is none."""
    result = fresh.copy()
    result[source >= 0] = old[source[source >= 0]]
    return result
