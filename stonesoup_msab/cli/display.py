"""Progress and summaries."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from weakref import WeakSet

from stonesoup.types.track import Track
from tqdm import tqdm

from stonesoup_msab.components.trackers.reported import Reported, as_reported, reported_by
from stonesoup_msab.files.errors import printable


def progress(items: Iterable[Any], total: int | None, unit: str, initial: int = 0) -> Iterable[Any]:
    """With a bar on standard error, if that is a terminal."""
    return tqdm(items, total=total, unit=unit, initial=initial, disable=None, leave=False)


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for row in cells:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip())


class Watched:
    """A tracker's reports, counted as they pass. Its tracks are built only to ``keep`` them."""

    def __init__(self, tracker: Any, scans: int | None, keep: bool) -> None:
        self.scans = self.ids = 0
        self._tracker, self._total, self._keep = tracker, scans, keep
        self.tracks: set[Track] = set()

    def __iter__(self) -> Iterator[Reported]:
        reports = as_reported(self._tracker) if self._keep else reported_by(self._tracker)
        seen = WeakSet[Any]()
        for report in progress(reports, self._total, "scan"):
            self.scans, self.ids = (
                self.scans + 1,
                self.ids + sum(t not in seen for t in report.now.tracks),
            )
            seen.update(report.now.tracks)
            self.tracks.update(report.now.tracks if self._keep else ())
            yield report
