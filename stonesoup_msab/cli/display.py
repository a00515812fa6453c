"""Progress and summaries."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

from stonesoup.types.track import Track
from tqdm import tqdm

from stonesoup_msab.jobs.outcome import Counts


def progress(items: Iterable[Any], total: int | None, unit: str, initial: int = 0) -> Iterable[Any]:
    """With a bar on standard error, if that is a terminal."""
    return tqdm(items, total=total, unit=unit, initial=initial, disable=None, leave=False)


def printable(text: str) -> str:
    """A user's text with nothing in it that a terminal would act on."""
    return text if text.isprintable() else repr(text)[1:-1]


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for row in cells:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip())


class Watched(Counts):
    """A tracker's steps, counted as they pass, with the tracks kept only if ``keep``."""

    def __init__(self, tracker: Any, scans: int | None, keep: bool) -> None:
        super().__init__()
        self._tracker, self._total, self._keep = tracker, scans, keep
        self.tracks: set[Track] = set()

    def __iter__(self) -> Iterator[tuple[datetime, set[Track]]]:
        for time, tracks in progress(self._tracker, self._total, "scan"):
            self.note(tracks)
            self.tracks.update(tracks if self._keep else ())
            yield time, tracks
