"""Times that are probably miswritten: a clock that wraps, a date that fails to change, a stray."""

from __future__ import annotations

import warnings

import numpy as np

from stonesoup_msab.core.numerics.arrays import Ints

from .table import TextTable

_ORDERED = (
    0.9  # The share of a sensor's steps that go forwards, in a file that was written in order.
)
_FAR_BACK = 20  # Of its usual steps: further than rows are ever late.
_FAR_OFF = 1000  # Of the usual steps, from all other rows.
_FEW = 2  # Rows, that alone lie so far off.
_LEAST = 60 * 10**6  # Microseconds: a shorter jump is no wrap of any clock.


def warn_of_jumps(table: TextTable, ticks: Ints, sensor: Ints) -> None:
    """Name the first such row. It may be meant, as when two days' files were joined."""
    for own in (np.flatnonzero(sensor == number) for number in np.unique(sensor)):
        steps = np.diff(ticks[own])
        if not (steps > 0).any() or np.mean(steps >= 0) < _ORDERED:
            continue
        far = steps < -max(_FAR_BACK * np.median(steps[steps > 0]), _LEAST)
        for step in np.flatnonzero(far)[:1]:
            problem = (
                f"time goes back {-steps[step] / 1e6:g} s from row {table.rows[own[step]]}, in "
                f"rows that are otherwise in order. Times are taken as written: if the clock wraps "
                f"here, or a date is wrong, correct it"
            )
            warnings.warn(str(table.error(problem, own[step + 1], "time")), stacklevel=2)
            return
    order = ticks.argsort(kind="stable")
    gaps = np.diff(ticks[order])
    if np.count_nonzero(gaps) > 2 * _FEW:
        far = gaps > max(_FAR_OFF * np.median(gaps[gaps > 0]), _LEAST)
        for gap in np.flatnonzero(far):
            if min(gap + 1, len(gaps) - gap) <= _FEW:
                problem = f"this time is {gaps[gap] / 1e6:g} s from the others; is it miswritten?"
                row = order[gap if gap < _FEW else gap + 1]
                warnings.warn(str(table.error(problem, row, "time")), stacklevel=2)
                return
