"""The input as the user wrote it: its rows, its units, and the rows that were left out."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from datetime import datetime, timezone
from typing import Any

import numpy as np

from stonesoup_msab.files.reader import CSVScanReader
from stonesoup_msab.files.reports import as_downloaded, stations
from stonesoup_msab.files.schema import LENGTH, SPEED

_UNITS = {
    "length": (("x", "range"), LENGTH, "m"),
    "altitude": (("altitude", "z"), LENGTH, "m"),
    "speed": (("speed", "vx"), SPEED, "m/s"),
}


class Sources:
    """A reader's files. Their rows are numbered from 0, and on through the files."""

    def __init__(self, reader: CSVScanReader | None) -> None:
        self._reader, self._tables = reader, reader.as_written() if reader else []
        self._starts = np.cumsum([0, *map(len, self._tables)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def files(self) -> list[dict[str, Any]]:
        """Each file's name, and the headings of the columns that were read."""
        return [
            {
                "name": table.path.name,
                "headings": [
                    own.heading + f" ({own.unit})" * bool(own.unit and "(" not in own.heading)
                    for own in table.columns.values()
                ],
            }
            for table in self._tables
        ]

    def units(self) -> dict[str, tuple[str, float]]:
        """The input's unit for each kind of figure, with its size in metres and seconds."""
        tables, units = [as_downloaded(table, False) for table in self._tables], {}
        for kind, (names, sizes, usual) in _UNITS.items():
            stated = (own.columns[n].unit for n in names for own in tables if n in own.columns)
            unit = next((unit for unit in stated if unit and unit in sizes), usual)
            units[kind] = unit, sizes[unit]
        return units

    def in_zone(self, text: Callable[[datetime], str]) -> Callable[[datetime], str]:
        """The same texts, but with a time in UTC put in the zone of the first row."""
        first = next((cell for table in self._tables for cell in table.text("time")), "")
        if not (zone := re.search(r":[\d.]+ ?([+-][01]\d:?[0-5]\d)$", first)):
            return text
        own = datetime.strptime(zone[1], "%z").tzinfo
        return lambda time: (
            time.replace(tzinfo=timezone.utc).astimezone(own).isoformat()
            if (written := text(time)).endswith("Z")
            else written
        )

    def row(self, number: int) -> list[Any]:
        """A row's file, its line there, and its cells."""
        file = int(self._starts.searchsorted(number, "right")) - 1
        table, index = self._tables[file], number - self._starts[file]
        return [file, table.rows[index], *(own.cells[index] for own in table.columns.values())]

    def left_out(self, seen: Collection[int], most: int) -> list[dict[str, Any]]:
        """For each cause, how many rows never reached the tracker, and the first few of them."""
        if not self._reader or not len(self):
            return []
        recording, every = self._reader.recording(), np.arange(len(self))
        rows, left = recording.rows, ~np.isin(every, [*seen])
        left[rows.number[~rows.detected]] = False  # A look that saw nothing is no detection.
        causes = {
            "is of a base station or an aid to navigation": np.concatenate(
                [stations(table) for table in self._tables]
            ),
            "says 0, 0, as a receiver with no fix does": np.isin(every, recording.strays),
            "gives its place as unknown": ~np.isin(every, rows.number),
            "repeats its sensor's earlier row, or lies far from all other rows": left,
        }
        found = []
        for cause, mine in causes.items():
            if len(numbers := np.flatnonzero(mine & left)):
                listed = [self.row(number) for number in numbers[:most].tolist()]
                found.append({"cause": cause, "count": len(numbers), "rows": listed})
            left = left & ~mine
        return found
