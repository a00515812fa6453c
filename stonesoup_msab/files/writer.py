"""Tracks as a CSV file."""

import csv
import warnings
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
from stonesoup.base import Property
from stonesoup.types.state import State
from stonesoup.types.track import Track
from stonesoup.writer.base import TrackWriter

from stonesoup_msab.component import EXISTENCE, Component, public
from stonesoup_msab.components.feeders.frames import FrameFeeder
from stonesoup_msab.components.trackers.history import REMEMBERED
from stonesoup_msab.models.access import lists_of, values_of
from stonesoup_msab.models.checks import Check, floats
from stonesoup_msab.models.clock import MICROSECOND, tick_of
from stonesoup_msab.models.earth import LocalFrame
from stonesoup_msab.models.reports import IDENTITY

from .associations import Ledger
from .dialect import STANDARD
from .errors import FileError
from .geojson import Vertex, is_geojson, write_geojson
from .output import Unfinished, as_text, check_outputs, replacing
from .reader import CSVScanReader
from .sensors import GEODETIC

_Source = TypeVar("_Source")
HEADER = "time", "id", "x", "y", "vx", "vy", "sigma_x", "sigma_y", "existence"
_SPATIAL = "z", "vz", "sigma_z"
_Step = tuple[datetime, set[Track]]
_Row = tuple[list[float], list[str], str]  # A track's position, its numbers, and its identity.


@public
class CSVTrackWriter(Component, TrackWriter):
    """Runs any tracker and writes one row for each track it reports in each scan.

    Rows are written as the run goes, to a file that takes the place of ``path`` at the end.
    The path ``-`` is standard output, where each scan is flushed as soon as it is final.
    """

    path: Path = Property(doc="The file to write: GeoJSON if its name ends in ``.geojson``.")
    mapping: Sequence[int] = Property(default=(0, 2), doc="The state's axes for x, y and maybe z.")
    velocity_mapping: Sequence[int] = Property(
        default=(1, 3), doc="Its axes for their velocities; None if it has none."
    )
    earlier_states: bool = Property(
        default=False,
        doc="Also write the states that a track had while it was not reported, with the "
        "existence that it had then.",
    )
    every: timedelta = Property(
        default=None,
        doc="Write only the scans at multiples of this, which a :class:`FrameFeeder` gives.",
    )
    frame: LocalFrame = Property(
        default=None, doc="If given, latitude and longitude are written too."
    )
    associations: Path = Property(
        default=None, doc="A second file, which gives each input row's track and that probability."
    )
    identities: bool = Property(
        default=None,
        doc="Whether to end each row with its track's ``metadata['identity']``. Default: if the "
        "detections come from files that have that column.",
    )
    height_axis: int = Property(
        default=None, doc="The state's axis for a column ``body_height``, if any."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("path", (str, Path))
        check.instance("associations", (str, Path))
        check.duration("every")
        check.instance("identities", bool)
        check.integer("height_axis", 0)
        check.instance("frame", LocalFrame)
        if len(check.array("mapping", (None,), "two or three axes of the state")) not in (2, 3):
            raise check.error("mapping", "two or three axes of the state")
        if self.velocity_mapping is not None:
            check.array("velocity_mapping", (len(self.mapping),), "one axis for each of mapping")

    def write(self, steps: Iterable[_Step] | None = None) -> None:
        """Write ``steps``, which are by default those of iterating over the tracker."""
        reader = source_of(self.tracker, CSVScanReader)
        listing = self.associations and Path(self.associations)
        check_outputs([Path(self.path), listing], reader.paths if reader else [])
        steps = _steps_of(self.tracker) if steps is None else steps
        if not listing:
            return self._write(steps, reader)
        ledger = Ledger(reader)
        with replacing(listing) as file:
            self._write(ledger.noting(steps), reader)
            ledger.write(file)

    def _write(self, steps: Iterable[_Step], reader: CSVScanReader | None) -> None:
        text = reader.time_text if reader else datetime.isoformat
        if reader and (self.every or reader.clock_biases):
            text = reader.format_time
        path, header = Path(self.path), self._header()
        if is_geojson(path) and self.frame is None:
            raise FileError(path, "is GeoJSON, which needs input in latitude and longitude")
        failures: list[ValueError] = []
        if reader and reader.stream:
            steps = _until_failure(steps, failures)
        scans = (
            (time, [[stamp, name, *row] for name, row in self._rows(by_id, header)])
            for time, by_id in self._scans(steps)
            if by_id and (stamp := text(time))
        )
        with replacing(path) as file:
            if is_geojson(path):
                between = reader.format_time if reader else text
                vertices = (_vertices(time, header, rows) for time, rows in scans)
                write_geojson(file, vertices, between, live=bool(reader and reader.stream))
            else:
                _write_csv(file, header, (rows for _, rows in scans), flush=path == STANDARD)
            if failures:
                raise Unfinished(str(failures[0])) from failures[0]

    def _header(self) -> list[str]:
        spatial = len(self.mapping) == 3
        reader, named = source_of(self.tracker, CSVScanReader), self.identities
        if named is None:
            named = bool(reader and reader.has_identities)
        places = GEODETIC[: 2 + spatial] * bool(self.frame)
        return [
            *HEADER,
            *_SPATIAL * spatial,
            *["body_height"] * (self.height_axis is not None),
            *places,
            *[IDENTITY] * named,
        ]

    def _rows(self, by_id: dict[str, _Row], header: list[str]) -> Iterator[tuple[str, list[str]]]:
        """One scan's cells. Its places are converted together, since that is slow."""
        names = sorted(by_id, key=lambda name: (len(name), name))
        places: list[list[str]] = [[]] * len(names)
        if self.frame and names:
            geodetic = self.frame.to_geodetic([by_id[name][0] for name in names]).tolist()
            places = [[f"{north:.9f}", f"{east:.9f}", f"{up:.4f}"] for north, east, up in geodetic]
        axes, named = len(self.mapping), header[-1] == IDENTITY
        for name, place in zip(names, places):
            _, cells, identity = by_id[name]
            yield name, cells + place[:axes] + [identity] * named

    def _scans(self, steps: Iterable[_Step]) -> Iterator[tuple[datetime, dict]]:
        """Each scan's rows by id, held back for as long as they may still change."""
        held: OrderedDict[datetime, dict] = OrderedDict()
        # Without a FrameFeeder, more of a scan may come and change it.
        open_scans = 0 if source_of(self.tracker, FrameFeeder) else 1
        for time, tracks in steps:
            if self.every and tick_of(time) % (self.every // MICROSECOND):
                continue
            listed = list(tracks)
            latest = [
                (states[-1], notes[-1] if notes else {}) for states, notes in map(lists_of, listed)
            ]
            held[time] = dict(zip(map(str, values_of(listed, "id")), self._cells(latest)))
            for track in tracks if self.earlier_states else ():
                for back in range(2, len(track) + 1):
                    then = track.states[-back].timestamp
                    rows = held.get(then)
                    if rows is None and then > next(iter(held)):
                        continue  # Between two multiples of ``every``.
                    if rows is None or str(track.id) in rows:
                        break
                    (rows[str(track.id)],) = self._cells(
                        [(track.states[-back], track.metadatas[-back])]
                    )
            while len(held) > (REMEMBERED + 1 if self.earlier_states else open_scans):
                yield held.popitem(last=False)
        yield from held.items()

    def _cells(self, states: Sequence[tuple[State, dict]]) -> Iterator[_Row]:
        """The row of each state and its track's metadata."""
        if not states:
            return
        place, height = list(self.mapping), self.height_axis
        rates = list(() if self.velocity_mapping is None else self.velocity_mapping)
        means = floats([state.mean for state, _ in states])[..., 0]
        if max(place + rates) >= means.shape[1]:
            raise ValueError(
                f"CSVTrackWriter: mapping and velocity_mapping name the axes {place + rates}, "
                f"but the state has {means.shape[1]}"
            )
        covars = floats(values_of([state for state, _ in states], "covar"))
        sigmas, axes = np.sqrt(np.maximum(covars[:, place, place], 0)), len(place)
        # Decimals to a thousandth of σ, however far from the origin the scene lies.
        decimals = 3 - np.floor(np.log10(np.fmax(sigmas.min(1), 1e-12).clip(max=1))).astype(int)
        numbers = np.hstack([means[:, place], sigmas, means[:, rates]]).tolist()
        heights = means[:, [] if height is None else [height]].tolist()
        for (_, metadata), row, digits, size in zip(states, numbers, decimals.tolist(), heights):
            text = (f"%.{digits}f " * len(row) % (*row,)).split() + [""] * axes
            existence = metadata.get(EXISTENCE)
            cells = [*text[:2], *text[2 * axes : 2 * axes + 2], *text[axes : axes + 2]]
            cells.append("" if existence is None else f"{float(existence):.4f}")
            if axes == 3:
                cells += text[2], text[8], text[5]
            if size:
                cells.append(f"{size[0]:.3f}")
            yield row[:axes], cells, str(metadata.get(IDENTITY) or "")

    def table(self) -> tuple[list[str], list[list]]:
        """The header and the rows that it would write, with each time as a datetime."""
        scans, header = self._scans(_steps_of(self.tracker)), self._header()
        rows = [
            [time, name, *row] for time, by_id in scans for name, row in self._rows(by_id, header)
        ]
        return header, rows


def _vertices(time: datetime, header: list[str], rows: list[list[str]]) -> dict[str, Vertex]:
    columns = [
        header.index(name) for name in ("longitude", "latitude", "altitude") if name in header
    ]
    named = header[-1] == IDENTITY
    return {
        row[1]: Vertex(time, row[0], [float(row[n]) for n in columns], row[-1] if named else None)
        for row in rows
    }


def _write_csv(file: IO[str], header: list[str], scans: Iterable[list], flush: bool) -> None:
    rows = csv.writer(file, lineterminator="\n")
    rows.writerow(header)
    for scan in scans:
        for row in scan:
            row[1] = as_text(row[1])
            row[-1] = as_text(row[-1]) if header[-1] == IDENTITY else row[-1]
        rows.writerows(scan)
        if flush:
            file.flush()


def _steps_of(tracker: Iterable[_Step]) -> Iterator[_Step]:
    step = None
    for step in tracker:
        yield step
    if step is None:
        warnings.warn(
            "the tracker gave no scan. If it has been run already, its detector is used up; make "
            "a new tracker",
            stacklevel=2,
        )


def _until_failure(steps: Iterable[_Step], failures: list[ValueError]) -> Iterator[_Step]:
    """A stream cannot be read again, so a failure after some steps is noted, and ends them."""
    step = None
    try:
        for step in steps:
            yield step
    except ValueError as error:
        if step is None:
            raise
        failures.append(error)


def source_of(tracker: Any, kind: type[_Source]) -> _Source | None:
    """The reader or feeder of this kind that is behind a tracker, if there is one."""
    source = getattr(tracker, "detector", None)
    while source is not None and not isinstance(source, kind):
        source = getattr(source, "reader", None)
    return source
