"""A file that gives each input row's track."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from stonesoup_msab.components.trackers.reported import Reported
from stonesoup_msab.models.clock import moment
from stonesoup_msab.models.table import ROW_KEY

from .dialect import STANDARD
from .output import as_text, csv_line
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

    def noting(self, reports: Iterable[Reported]) -> Iterator[Reported]:
        for report in reports:
            for shown in (report.now, *report.earlier):
                for track, part, chance in shown.hits():
                    row = part if isinstance(part, int) else part.metadata[self._reader.row_key]
                    if not self._ids[row] or chance > self._chances[row]:
                        self._ids[row], self._chances[row] = str(track.id), chance
            yield report

    def write(self, file: IO[str]) -> None:
        """In the order of the input. A row that was left out has only its place."""
        reader, rows, lines = self._reader, self._recording.rows, self._recording.lines
        times, sensors = np.full((2, len(lines)), "", object)
        times[rows.number] = [reader.time_text(moment(tick)) for tick in rows.tick.tolist()]
        sensors[rows.number] = [as_text(reader.sensors[n].name) for n in rows.sensor.tolist()]
        files = [as_text(str(path)) for path in reader.paths]
        chances = ("" if np.isnan(p) else f"{p:.4f}" for p in self._chances.tolist())
        file.write(csv_line(["file", "row", "time", "sensor", "id", "probability"]))
        file.writelines(
            csv_line([files[number], str(line), time, sensor, as_text(name), chance])
            for (number, line), time, sensor, name, chance in zip(
                lines.tolist(), times, sensors, self._ids, chances
            )
        )
