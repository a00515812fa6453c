"""A bounded part of a long recording that stands for all of it, in learning and in assembly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import Ints
from stonesoup_msab.files.detections import Recording, in_frame
from stonesoup_msab.files.recordings import LongRecording
from stonesoup_msab.models.spec import SensorSpec
from stonesoup_msab.models.table import DetectionTable

from .options import Options
from .site import Site
from .strays import strays

_STRETCHES = 4  # Blocks that are kept, spread evenly.
_FEW_ROWS = 50  # A block is also kept if it has a sensor of which fewer are kept so far.


def excerpt(
    long: LongRecording, sensors: Sequence[SensorSpec], options: Options
) -> tuple[Recording, Ints]:
    """A few blocks, the scans that reach furthest, and the rows that stray in their own blocks.

    The rows are in the sensors' frame, and are numbered afresh. The strays' numbers come second.
    """
    spread = np.linspace(0, len(long) - 1, _STRETCHES).round()
    pose, heard = sensors[0].pose, np.zeros(len(sensors))
    parts, no_fix, suspects = [], [], []
    furthest: dict[int, tuple[float, DetectionTable]] = {}
    for number in range(len(long)):
        block = long.block(number)[1]
        # Until the end, a row's number is its line in the file.
        rows = replace(block.rows, number=block.lines[block.rows.number, 1])
        site = Site(sensors, rows := in_frame(rows, pose.frame, pose.axes))
        stray, counts = strays(site, options), np.bincount(rows.sensor, minlength=len(sensors))
        kept = number in spread or bool(counts[heard < _FEW_ROWS].any())
        heard += kept * counts
        # A scan at a block's edge may be only a part of one.
        edges = [*rows.tick[:1]] * (number > 0) + [*rows.tick[-1:]] * (number < len(long) - 1)
        parts.append(rows.take(stray | kept & ~np.isin(rows.tick, edges)))
        suspects += rows.number[stray].tolist()
        no_fix += block.lines[list(block.strays), 1].tolist()
        points = np.where(stray[:, None], np.nan, site.positions())
        for side, reach in enumerate(np.nan_to_num(np.hstack([points, -points]).T, nan=-np.inf)):
            if reach.max() > furthest.get(side, (-np.inf,))[0]:
                furthest[side] = reach.max(), rows.take(rows.tick == rows.tick[reach.argmax()])
    rows = DetectionTable.join(parts + [scan for _, scan in furthest.values()])
    lines, first = np.unique(rows.number, return_index=True)
    rows = replace(rows.take(first), number=np.arange(len(lines))).in_order()
    places = np.column_stack([np.zeros(len(lines) + len(no_fix), int), [*lines, *no_fix]])
    left_out = tuple(range(len(lines), len(places)))
    recording = replace(long.summary, rows=rows, lines=places, strays=left_out)
    return recording, lines.searchsorted(suspects)
