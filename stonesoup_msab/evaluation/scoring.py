"""Scoring a run against the truth."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from stonesoup.reader import GroundTruthReader
from stonesoup.types.groundtruth import GroundTruthPath
from stonesoup.types.track import Track

from stonesoup_msab.core.reporting.scores import (
    Comparison,
    Fault,
    LabelledPoints,
    clear_mot,
    faults,
    gospa,
    idf1,
    ospa2,
)
from stonesoup_msab.models.checks import floats

_LISTED = 3
NO_COMMON_TIME = "the truth has no time in common with the run; check its unit and its zone"


class TruePaths:
    """The paths that a reader of truth gives, gathered while a tracker runs."""

    def __init__(self, truth: GroundTruthReader | Iterable[GroundTruthPath] | None) -> None:
        self._truth, self._paths = truth, dict[Any, GroundTruthPath]()

    def note(self) -> None:
        """A simulator's truth advances with its detections, and would differ if run again."""
        for path in getattr(self._truth, "current", (None, ()))[1]:
            # Each tracker of a comparison is given copies, which grow from the start again.
            self._paths[path.id] = max(path, self._paths.get(path.id, path), key=len)

    def all(self) -> set[GroundTruthPath]:
        """Every path, once the run is over."""
        if not isinstance(self._truth, GroundTruthReader):
            return set(self._truth or ())
        if not hasattr(self._truth, "current"):
            for _ in self._truth:
                self.note()
        return set(self._paths.values())


def frame_of(tracks: Iterable[Track]) -> LabelledPoints:
    """The latest positions of tracks whose state is (x, vx, y, vy)."""
    ordered = sorted(tracks, key=lambda track: track.id)
    return LabelledPoints(
        [track.id for track in ordered],
        np.array([floats(track.state.mean)[[0, 2], 0] for track in ordered]).reshape(-1, 2),
    )


def compare(
    truth: Mapping[Any, LabelledPoints], tracks: Mapping[Any, LabelledPoints], cutoff: float
) -> list[Comparison]:
    """At the truth's times."""
    return [
        Comparison.of(frame, tracks.get(time, frame_of([])), cutoff)
        for time, frame in truth.items()
    ]


def within(
    frames: Mapping[Any, LabelledPoints], area: Sequence[float]
) -> dict[Any, LabelledPoints]:
    """Only the states whose first two columns lie in (x0, x1, y0, y1), without those columns."""
    low, high, kept = np.array(area[::2]), np.array(area[1::2]), {}
    for time, (labels, points) in frames.items():
        rows = np.flatnonzero(((points[:, :2] >= low) & (points[:, :2] <= high)).all(1))
        kept[time] = LabelledPoints([labels[row] for row in rows.tolist()], points[rows, 2:])
    return kept


def interpolated(
    truth: Mapping[int, LabelledPoints], times: Iterable[int]
) -> dict[int, LabelledPoints]:
    """Each target's path, linearly between its states, at those times that the truth spans."""
    paths: dict[Any, list] = defaultdict(list)
    for time in sorted(truth):
        for label, point in zip(*truth[time]):
            paths[label].append((time, point))
    first, last = min(truth), max(truth)
    wanted = np.array([time for time in sorted(times) if first <= time <= last], int)
    found: list[list] = [[] for _ in wanted]
    for label, path in paths.items():
        ticks, points = map(np.array, zip(*path))
        rows = np.flatnonzero((wanted >= ticks[0]) & (wanted <= ticks[-1]))
        columns = [np.interp(wanted[rows] - ticks[0], ticks - ticks[0], own) for own in points.T]
        for row, point in zip(rows.tolist(), np.transpose(columns)):
            found[row].append((label, point))
    width = next(iter(truth.values())).points.shape[1]
    return {
        time: LabelledPoints(
            [label for label, _ in own], np.reshape([x for _, x in own], (-1, width))
        )
        for time, own in zip(wanted.tolist(), found)
    }


def check_overlap(truth: Collection[int], first: int, last: int) -> None:
    """Refuse truth whose ticks all lie before or after those of a run."""
    if truth and (max(truth) < first or min(truth) > last):
        raise ValueError(NO_COMMON_TIME)


def fault_text(fault: Fault, times: Sequence[str]) -> str:
    """One fault in words. ``times`` are those of the scans."""
    span = f"from {times[fault.first]} to {times[fault.last]}, {fault.scans} scans"
    span = f"at {times[fault.first]}" if fault.scans == 1 else span
    if fault.kind == "switch":
        (old, new), time = fault.tracks, times[fault.first]
        return f"switch: target {fault.label!r} passes from track {old!r} to {new!r} at {time}"
    return f"{fault.kind}: {'track' if fault.kind == 'false' else 'target'} {fault.label!r} {span}"


def worst(found: Sequence[Fault], most: int) -> list[Fault]:
    """The first few of each kind."""
    kinds = "missed", "false", "switch"
    return [fault for kind in kinds for fault in [f for f in found if f.kind == kind][:most]]


def summary_of(
    scans: Sequence[Comparison], times: Sequence[str], cutoff: float, order: float, window: int
) -> str:
    """The scores, with the worst faults of each kind under MOTA."""
    listed = "".join(f"  {fault_text(f, times)}\n" for f in worst(faults(scans, cutoff), _LISTED))
    errors = clear_mot(scans, cutoff)
    return (
        f"OSPA(2) {np.mean(list(ospa2(scans, cutoff, order, window))):.4g} m "
        f"(mean; cut-off {cutoff:g} m, order {order:g}, window {window})\n"
        f"GOSPA   {np.mean([gospa(scan, cutoff, order) for scan in scans]):.4g} m (mean)\n"
        f"MOTA    {errors.mota:.2%} ({errors.misses} missed, {errors.false_tracks} false and "
        f"{errors.switches} switches, in {errors.truths} true states)\n{listed}"
        f"IDF1    {idf1(scans):.2%}"
    )
