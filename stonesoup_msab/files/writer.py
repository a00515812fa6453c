"""Tracks as a CSV file."""

import warnings
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import chain, islice, starmap
from pathlib import Path
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.writer.base import TrackWriter

from stonesoup_msab.component import Component, public
from stonesoup_msab.components.feeders.arrays import source_of
from stonesoup_msab.components.feeders.frames import FrameFeeder
from stonesoup_msab.components.trackers.reported import (
    Reported,
    Shown,
    Steps,
    as_reported,
    reported_by,
)
from stonesoup_msab.components.trackers.snapshot import REMEMBERED
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.models.checks import Check
from stonesoup_msab.models.clock import MICROSECOND, tick_of
from stonesoup_msab.models.earth import LocalFrame
from stonesoup_msab.models.reports import IDENTITY

from .associations import Ledger
from .dialect import STANDARD
from .errors import FileError
from .geojson import Vertex, is_geojson, write_geojson
from .output import (
    as_text,
    check_outputs,
    csv_line,
    discard_standard_output,
    drafts,
    quoted,
    replacing,
)
from .reader import CSVScanReader
from .schema import GEODETIC, TRACKS, TRACKS_3D

_Rows = dict[str, list[str]]  # By id, the cells after it.


@public
class CSVTrackWriter(Component, TrackWriter):
    """Runs any tracker and writes one row for each track it reports in each scan.

    Rows are written as the run goes, to a file that takes the place of ``path`` at the end.
    To the path ``-``, which is standard output, or from a stream, each scan is flushed as soon as
    it is final.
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

    def write(self, steps: Steps | None = None) -> None:
        """Write ``steps``, which are by default those of iterating over the tracker."""
        self.write_reports(_reports_of(self.tracker) if steps is None else as_reported(steps))

    def write_reports(self, reports: Iterable[Reported], finish: bool = False) -> None:
        """The same from arrays. With ``finish``, the run goes on if the tracks' pipe closes."""
        reader = source_of(self.tracker, CSVScanReader)
        path, listing = Path(self.path), self.associations and Path(self.associations)
        check_outputs([path, listing], reader.paths if reader else [])
        if is_geojson(path) and self.frame is None:
            raise FileError(path, "is GeoJSON, which needs input in latitude and longitude")
        ledger, live = listing and Ledger(reader), bool(reader and reader.stream)
        reports = iter(ledger.noting(reports) if ledger else reports)
        # A stream cannot be read again, so its rows are kept whatever happens.
        with drafts(path, listing, kept=live) as (draft, listed):
            try:
                self._write(draft, reports, reader, live)
            except BrokenPipeError:
                if not (ledger or finish):
                    raise
                discard_standard_output()
                deque(reports, maxlen=0)
            if ledger:
                with replacing(listed) as file:
                    ledger.write(file)

    def _write(
        self, path: Path, reports: Iterator[Reported], reader: CSVScanReader | None, live: bool
    ) -> None:
        text = time_writer(reader, self.every)
        header, failures = self._header(), list[Exception]()
        scans = self._scans(_until_failure(reports, failures) if live else reports, header)
        scans = chain(
            [*islice(scans, 1)], scans
        )  # So that a run which cannot start leaves no file.
        with replacing(path) as file:
            if is_geojson(path):
                vertices = (
                    _vertices(time, text(time), header, rows) for time, rows in scans if rows
                )
                write_geojson(file, vertices, reader.format_time if reader else text, live)
            else:
                file.write(csv_line(header))
                for time, rows in scans:
                    file.writelines(_lines(text(time), rows, header[-1] == IDENTITY))
                    if live or path == STANDARD:
                        file.flush()
        if failures:
            raise failures[0]

    def _header(self) -> list[str]:
        spatial = len(self.mapping) == 3
        reader, named = source_of(self.tracker, CSVScanReader), self.identities
        if named is None:
            named = bool(reader and reader.has_identities)
        return [
            *TRACKS,
            *TRACKS_3D * spatial,
            *["body_height"] * (self.height_axis is not None),
            *GEODETIC[: 2 + spatial] * bool(self.frame),
            *[IDENTITY] * named,
        ]

    def _scans(
        self, reports: Iterable[Reported], header: list[str]
    ) -> Iterator[tuple[datetime, _Rows]]:
        """Each scan's rows in order, held back for as long as they may still change."""
        held: OrderedDict[datetime, _Rows] = OrderedDict()
        # Without a FrameFeeder, more of a scan may come and change it.
        open_scans = 0 if source_of(self.tracker, FrameFeeder) else 1
        for time, now, earlier in reports:
            if is_written(time, self.every):
                held[time] = self._rows(now, header)
            for shown in reversed(earlier) if self.earlier_states else ():
                if (then := shown.snapshot.time) in held:
                    held[then] = self._rows(shown, header) | held[then]
            while len(held) > (REMEMBERED + 1 if self.earlier_states else open_scans):
                yield _in_order(*held.popitem(last=False))
        yield from starmap(_in_order, held.items())

    def _rows(self, shown: Shown, header: list[str]) -> _Rows:
        if not shown.tracks:
            return {}
        states, rows, place = shown.snapshot, list(shown.rows), list(self.mapping)
        rates = list(() if self.velocity_mapping is None else self.velocity_mapping)
        means, covars = states.densities.mean[rows], states.densities.covar[rows]
        if max(place + rates) >= means.shape[1]:
            raise ValueError(
                f"CSVTrackWriter: mapping and velocity_mapping name the axes {place + rates}, "
                f"but the state has {means.shape[1]}"
            )
        sigmas = np.sqrt(np.maximum(covars[:, place, place], 0))
        # Decimals to a thousandth of σ, however far from the origin the scene lies.
        digits = 3 - np.floor(np.log10(np.fmax(sigmas.min(1), 1e-12).clip(max=1))).astype(int)
        columns = {"existence": _texts(states.existence[rows], 4)}
        for prefix, values in (("", means[:, place]), ("v", means[:, rates]), ("sigma_", sigmas)):
            columns |= {prefix + axis: _texts(own, digits) for axis, own in zip("xyz", values.T)}
        if self.height_axis is not None:
            columns["body_height"] = _texts(means[:, self.height_axis], 3)
        if self.frame:
            places = self.frame.to_geodetic(means[:, place]).T
            columns |= zip(GEODETIC, map(_texts, places, (9, 9, 4)))
        names = states.identities or {}
        columns[IDENTITY] = [str(names.get(label) or "") for label in states.labels[rows].tolist()]
        cells = zip(*(columns.get(name) or [""] * len(rows) for name in header[2:]))
        return {str(track.id): list(own) for track, own in zip(shown.tracks, cells)}

    def table(self) -> tuple[list[str], list[list]]:
        """The header and the rows that it would write, with each time as a datetime."""
        scans = self._scans(_reports_of(self.tracker), header := self._header())
        return header, [[time, name, *own] for time, rows in scans for name, own in rows.items()]


def is_written(time: datetime, every: timedelta | None) -> bool:
    """Whether a scan at this time has rows."""
    return not (every and tick_of(time) % (every // MICROSECOND))


def time_writer(reader: CSVScanReader | None, every: timedelta | None) -> Callable[[datetime], str]:
    """Times as the input has them; or in its manner, if the scans' times are not its own."""
    if reader is None:
        return datetime.isoformat
    return reader.format_time if every or reader.clock_biases else reader.time_text


def _texts(values: Floats, digits: Any) -> list[str]:
    """With so many decimals; and empty for NaN."""
    pairs = zip(values.tolist(), np.broadcast_to(digits, len(values)).tolist())
    return [f"{value:.{count}f}" if value == value else "" for value, count in pairs]


def _in_order(time: datetime, rows: _Rows) -> tuple[datetime, _Rows]:
    return time, {name: rows[name] for name in sorted(rows, key=lambda name: (len(name), name))}


def _lines(stamp: str, rows: _Rows, named: bool) -> Iterator[str]:
    stamp = quoted(stamp)
    for name, (*cells, last) in rows.items():
        last = quoted(as_text(last)) if named else last
        yield ",".join([stamp, quoted(as_text(name)), *cells, last]) + "\n"


def _vertices(time: datetime, stamp: str, header: list[str], rows: _Rows) -> dict[str, Vertex]:
    columns = [
        header.index(name) - 2 for name in ("longitude", "latitude", "altitude") if name in header
    ]
    named = header[-1] == IDENTITY
    return {
        name: Vertex(time, stamp, [float(cells[n]) for n in columns], cells[-1] if named else None)
        for name, cells in rows.items()
    }


def _reports_of(tracker: Any) -> Iterator[Reported]:
    report = None
    for report in reported_by(tracker):
        yield report
    if report is None:
        warnings.warn(
            "the tracker gave no scan. If it has been run already, its detector is used up; make "
            "a new tracker",
            stacklevel=2,
        )


def _until_failure(reports: Iterable[Reported], failures: list[Exception]) -> Iterator[Reported]:
    """A failure after some scans is noted and ends them, so that the rows held back are written."""
    report = None
    try:
        for report in reports:
            yield report
    except Exception as error:
        if report is None:
            raise
        failures.append(error)
