"""A file that gives each input row's track."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import takewhile
from typing import IO
from weakref import WeakKeyDictionary

import numpy as np
from stonesoup.types.track import Track

from stonesoup_msab.components.associations import detections_of
from stonesoup_msab.models.clock import moment
from stonesoup_msab.models.table import ROW_KEY

from .dialect import STANDARD
from .output import as_text
from .reader import CSVScanReader


class Ledger:
    """Notes the detections that tracks take as a run goes, so that no track need be kept."""

    def __init__(self, reader: CSVScanReader | None) -> None:
        if reader is None or STANDARD in reader.paths:
            raise ValueError(
                "associations are listed by row, so the detections must come from files"
            )
        reader.row_key = reader.row_key or ROW_KEY
        self._reader, self._recording = reader, reader.recording()
        self._ids = np.full(len(self._recording.lines), "", object)
        self._chances = np.full(len(self._ids), np.nan)

    def noting(
        self, steps: Iterable[tuple[datetime, set[Track]]]
    ) -> Iterator[tuple[datetime, set[Track]]]:
        read: WeakKeyDictionary[Track, datetime] = WeakKeyDictionary()
        for time, tracks in steps:
            for track in sorted(tracks, key=lambda track: str(track.id)):
                self._note(track, read.get(track))
                read[track] = time
            yield time, tracks

    def _note(self, track: Track, since: datetime | None) -> None:
        new = takewhile(lambda state: not since or state.timestamp > since, reversed(track.states))
        for detection, chance in (pair for state in new for pair in detections_of(state)):
            row = detection.metadata[self._reader.row_key]
            if not self._ids[row] or chance > self._chances[row]:
                self._ids[row], self._chances[row] = str(track.id), chance

    def write(self, file: IO[str]) -> None:
        """In the order of the input. A row that was left out has only its place."""
        reader, rows, lines = self._reader, self._recording.rows, self._recording.lines
        times, sensors = np.full((2, len(lines)), "", object)
        times[rows.number] = [reader.time_text(moment(tick)) for tick in rows.tick.tolist()]
        sensors[rows.number] = [reader.sensors[number].name for number in rows.sensor.tolist()]
        files = [as_text(str(path)) for path in reader.paths]
        out = csv.writer(file, lineterminator="\n")
        out.writerow(["file", "row", "time", "sensor", "id", "probability"])
        out.writerows(
            [
                files[file],
                line,
                time,
                as_text(sensor),
                as_text(name),
                "" if np.isnan(p) else f"{p:.4f}",
            ]
            for (file, line), time, sensor, name, p in zip(
                lines.tolist(), times, sensors, self._ids, self._chances.tolist()
            )
        )
