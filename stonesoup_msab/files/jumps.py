"""Times that are probably miswritten: a clock that restarts or is coarse, or a stray."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from stonesoup_msab.core.numerics.arrays import TINY, Floats, Ints
from stonesoup_msab.core.numerics.linalg import dot
from stonesoup_msab.models.kinds.base import Kind
from stonesoup_msab.models.table import DetectionTable

from .errors import FileError
from .table import TextTable

_RARE = 0.02  # The share of a sensor's steps that go back, in a file that was written in order.
_NEXT_STEP = 5.0  # Usual steps, within which a lone target has simply gone on.
_FAR_OFF = 1000  # Of the usual steps, from all other rows.
_FEW = 2  # Rows, that alone lie so far off.
_RESOLUTIONS = 10**4, 10**5, 10**6, 60 * 10**6  # Microseconds, to which clocks are written.
_STAMPS, _CROWDED = 20, 2000  # Stamps that are searched for several frames, and the rows of one.
_EVEN = 0.3  # Of a step, within which two steps of one target agree.
_LEAST = 60 * 10**6  # Microseconds: a shorter gap is no slip of a date.


def check_times(table: TextTable, rows: DetectionTable, kinds: Sequence[Kind]) -> None:
    """Refuse a clock that restarts or is too coarse, and name a time far from all others."""
    check_resolution(table.path, rows, kinds)
    for _, mine in _anonymous(rows):
        if (step := _restart(mine)) is not None:
            before, after = mine.number[step : step + 2]
            raise table.error(
                f"time goes back {(mine.tick[step] - mine.tick[step + 1]) / 1e6:g} s from row "
                f"{table.rows[before]}, and runs on from there over times that have been used. If "
                f"the clock restarts or wraps here, or a date is wrong, correct the later times; "
                f"if all are right, sort the rows by time",
                after,
                "time",
            )
    order = rows.tick.argsort(kind="stable")
    gaps = np.diff(rows.tick[order])
    if np.count_nonzero(gaps) > 2 * _FEW:
        far = gaps > max(_FAR_OFF * np.median(gaps[gaps > 0]), _LEAST)
        for gap in np.flatnonzero(far):
            if min(gap + 1, len(gaps) - gap) <= _FEW:
                problem = f"this time is {gaps[gap] / 1e6:g} s from the others; is it miswritten?"
                row = order[gap if gap < _FEW else gap + 1]
                warnings.warn(str(table.error(problem, row, "time")), stacklevel=2)
                return


def check_resolution(path: Path, rows: DetectionTable, kinds: Sequence[Kind]) -> None:
    """Refuse time stamps that each hold several of a sensor's frames, as whole seconds may."""
    for number, mine in _anonymous(rows):
        stamps = np.unique(mine.tick)[:_STAMPS]
        if len(stamps) > _FEW and (step := np.diff(stamps).min()) in _RESOLUTIONS:
            values = np.nan_to_num(mine.values)
            if kinds[number].sited:  # Its columns have different units.
                values /= np.maximum(values.std(0), TINY)
            looks = [values[mine.tick == stamp][:_CROWDED] for stamp in stamps]
            frames = np.concatenate([_frames(*pair) for pair in pairwise(looks)])
            if np.count_nonzero(frames) > max(len(frames) / 2, _STAMPS / 2):
                raise FileError(
                    path,
                    f"each target is there about {np.median(frames[frames > 0]):.0f} times under "
                    f"one time stamp, so stamps of {step / 1e6:g} s are coarser than the frames; "
                    f"write each frame's own time",
                )


def _anonymous(rows: DetectionTable) -> Iterator[tuple[int, DetectionTable]]:
    """Each sensor's detections that have no identity. Archives list named ones in any order."""
    anonymous = rows.detected & (rows.identities < 0)
    for number in np.unique(rows.sensor[anonymous]).tolist():
        yield number, rows.take(anonymous & (rows.sensor == number))


def _frames(look: Floats, following: Floats) -> Ints:
    """The length of each run of rows that leads on evenly into the following look; else 0.

    A run goes from each row to the nearest later one, for as long as that has the same stamp.
    """
    both, count = np.vstack([look, following]), len(look)
    distance = np.where(np.tri(count, len(both), dtype=bool), np.inf, cdist(look, both))
    successor = distance.argmin(1)
    first = np.setdiff1d(np.arange(count), successor)
    last, length = first.copy(), np.ones(len(first), int)
    while (going := successor[last] < count).any():
        last[going], length[going] = successor[last[going]], length[going] + 1
    within = (both[last] - both[first]) / np.maximum(length - 1, 1)[:, None]
    across = (both[successor[last]] - both[first]) / length[:, None]
    return length * (dot(within - across, within - across) < _EVEN**2 * dot(across, across))


def _restart(rows: DetectionTable) -> int | None:
    """The row of one sensor's after which its clock restarts, if the rows show that."""
    ticks, values = rows.tick, np.nan_to_num(rows.values)
    (backs,) = (np.diff(ticks) < 0).nonzero()
    if len(backs) > max(_RARE * len(ticks), 1):
        return None
    for start, back, stop in zip([0, *backs + 1], backs.tolist(), [*backs[1:] + 1, len(ticks)]):
        earlier, later = np.arange(start, back + 1), np.arange(back + 1, stop)
        earlier = earlier[ticks[earlier] >= ticks[back + 1]]
        later = later[ticks[later] <= ticks[back]]
        stamps = [len(np.unique(ticks[side])) for side in (earlier, later)]
        # Rows that come late fill a gap, or are few; and rows that are sent again are the same.
        if min(stamps) < 2 or 2 * min(map(len, (earlier, later))) < max(map(len, (earlier, later))):
            continue
        if {*map(bytes, values[later])} <= {*map(bytes, values[: back + 1])}:
            continue
        # A file may list one target after another, each from the first time.
        lone = stamps == [len(earlier), len(later)] and stamps[0] > _FEW
        steps = np.abs(np.diff(values[np.append(earlier, back + 1)], axis=0))
        if not lone or (steps[-1] <= _NEXT_STEP * steps[:-1].mean(0)).all():
            return back
    return None
