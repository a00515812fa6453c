"""Detections files, as arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints
from stonesoup_msab.models.earth import LocalFrame, along_frame
from stonesoup_msab.models.kinds import KINDS, QUANTITIES, WIDTH
from stonesoup_msab.models.kinds.base import Kind
from stonesoup_msab.models.kinds.box import BOX
from stonesoup_msab.models.kinds.polar import RANGE_RATE
from stonesoup_msab.models.reports import IDENTITY, VELOCITY_KEY
from stonesoup_msab.models.table import DetectionTable, attribute_columns, velocity_cells
from stonesoup_msab.saving.records import saved_as

from .cameras import IMAGE, read_boxes
from .dialect import Dialect
from .errors import FileError, shown
from .headings import clean, column_names, heading_name, is_heading
from .jumps import check_times
from .numbers import Numbers
from .reports import REPORT_COLUMNS, as_downloaded, report_attributes, unitless_speeds
from .sensors import GEODETIC, PARTS, read_sigmas, read_sites
from .table import BLANK, TextTable, folded, read_table, stem_of
from .times import Times, read_times

_VELOCITY = "sensor_vx", "sensor_vy", "sensor_vz"
_OPTIONAL = (
    *PARTS,
    *GEODETIC,
    *(f"sigma_{part}" for part in PARTS),
    *(f"sensor_{name}" for name in ("x", "y", "z", *GEODETIC)),
    *_VELOCITY,
    "sensor_heading",
    *IMAGE,
    *REPORT_COLUMNS[1:],
)
DETECTION_COLUMNS = "time", "date", "sensor", IDENTITY, *_OPTIONAL
saved_as("rows", "tick sensor values sigmas site attributes geodetic number")(DetectionTable)
_NO_CLASS = BLANK - {"none", "-"}  # Those two may be the names of classes.
_PLANAR = "x", "y", "bearing", "range", "left"
_ANY_HEIGHT = 3e3  # Metres: σ of a report that gives none, as an aircraft on the ground does.
_AWAY = 5.0  # Degrees.
_FURTHEST = 2e6  # Metres from the origin, where a planar map is 5% out of scale.


@saved_as("source", "measures sigma needs_site axes first_site")
@dataclass(frozen=True)
class Source:
    """What reading needs to know of a sensor."""

    measures: str
    sigma: float  # its least noise, in metres if it measures position
    needs_site: bool  # from each row, since it has none of its own
    axes: int = 2  # of position, in the whole run
    first_site: tuple[float, ...] = ()  # in a stream's earlier rows, from which it may have moved

    @property
    def kind(self) -> Kind:
        """What it measures."""
        return KINDS[self.measures]


@saved_as(
    "recording",
    "rows time_text time_form time_unit unused unknown lines strays time_unit_stated time_dtype "
    "unitless_speeds",
)
@dataclass(frozen=True)
class Recording:
    rows: DetectionTable
    time_text: dict[int, str]
    time_form: str = "a time without a zone"
    time_unit: str = "s"
    unused: tuple[str, ...] = ()  # the headings of the columns that were not read
    unknown: int = 0  # rows left out, since they give their place as unknown
    # By each row's number, (R, 2): which file it is in, and on which line.
    lines: Ints = field(default_factory=lambda: np.zeros((0, 2), int))
    strays: tuple[int, ...] = ()  # the numbers of rows left out, since they say 0, 0 for no fix
    time_unit_stated: bool = True  # False for numbers that are only assumed to be seconds
    time_dtype: str = ""  # of a DataFrame's times
    unitless_speeds: tuple[tuple[str, str], ...] = ()  # each such column's name and heading


def read_detections(
    paths: Sequence[Path],
    sources: Mapping[str, Source],
    dialect: Dialect,
    attributes: Sequence[str] = (),
    csv_text: str = "",
) -> Recording:
    """The files' rows, with the columns named in ``attributes``. ``csv_text`` stands for a file."""
    for number, path in enumerate(paths):
        if any(path.resolve() == other.resolve() for other in paths[:number]):
            raise FileError(path, "is given twice")
    tables = (read_table(path, known_columns(attributes), dialect, csv_text) for path in paths)
    return recording_of(tables, sources, attributes)


def recording_of(
    tables: Iterable[TextTable],
    sources: Mapping[str, Source],
    attributes: Sequence[str],
    checked: bool = True,
) -> Recording:
    """The tables' rows as one recording. If ``checked``, miswritten times are looked for."""
    parts, text, left_out, lines, paths = [], {}, 0, np.zeros((0, 2), int), []
    unused, headings = list[str](), list[str]()
    unitless: dict[str, str] = {}
    first: tuple[Path, Times] | None = None
    for number, table in enumerate(tables):
        paths.append(table.path)
        numbers, headings = Numbers(as_downloaded(table, whole=True)), headings + table.headings
        numbers.table.require(*map(heading_name, attributes))
        times = read_times(numbers)
        if len(times.ticks):
            first = first or (table.path, times)
            if times.form != first[1].form:
                raise numbers.table.error(
                    f"this is {times.form}, but {first[0]} has "
                    f"{first[1].form}; write all times one way",
                    0,
                    "time",
                )
        rows, unknown = rows_of(numbers, times.ticks, sources, attributes)
        if checked:
            check_times(numbers.table, rows, [source.kind for source in sources.values()])
        parts.append(replace(rows, number=rows.number + len(lines)).take(~unknown))
        lines = np.vstack(
            [lines, np.c_[np.full(len(rows), number), numbers.table.rows].astype(int)]
        )
        unused, left_out = unused + unused_columns(numbers), left_out + int(unknown.sum())
        text.update(times.text)
        unitless |= unitless_speeds(table)
    check_renamed(paths[0], headings, table.dialect, attributes)
    rows = DetectionTable.join(parts)
    if first is None or not len(rows):
        raise FileError(
            paths[0], "has no row under its header" + ", but for unknown places" * bool(left_out)
        )
    stray = _at_null_island(rows)
    return Recording(
        rows.take(~stray).in_order(),
        text,
        first[1].form,
        first[1].unit,
        tuple(dict.fromkeys(unused)),
        left_out,
        lines,
        tuple(rows.number[stray].tolist()),
        first[1].unit_stated,
        unitless_speeds=tuple(unitless.items()),
    )


def known_columns(attributes: Sequence[str]) -> list[str]:
    """The columns that are read from a detections file."""
    return [*DETECTION_COLUMNS, *map(heading_name, attributes)]


def check_renamed(
    path: Path, headings: Sequence[str], dialect: Dialect, attributes: Sequence[str]
) -> None:
    """Raise unless each ``--column`` gives one of these headings to a column that is read."""
    known = known_columns(attributes)
    for ours, theirs in (dialect.columns or {}).items():
        if column_names([ours], known, None)[0][0] not in known:
            raise ValueError(f"--column: {shown(ours)} is no column of a detections file")
        if not any(is_heading(heading, theirs) for heading in headings):
            raise FileError(path, f"has no column {shown(theirs)}, which --column names")


def _at_null_island(rows: DetectionTable) -> Bools:
    """Rows at latitude and longitude 0, as a receiver with no fix gives, if all else is far."""
    placed = rows.geodetic[:, 0]
    zero = placed & (rows.values[:, :2] == 0).all(1)
    others = np.abs(rows.values[placed & ~zero, :2]).max(1)
    return zero & (len(others) > 0) & (others > _AWAY).all()


def unused_columns(numbers: Numbers) -> list[str]:
    return numbers.unused(_OPTIONAL)


def _sensor_numbers(numbers: Numbers, names: list[str]) -> Ints:
    table, lookup = numbers.table, {name: number for number, name in enumerate(names)}
    if "sensor" not in table.columns:
        # One file a sensor may be named after it.
        if len(names) == 1 or stem_of(table.path) in lookup:
            return np.full(len(table), lookup.get(stem_of(table.path), 0))
        example = shown(f"{names[0]}.csv")
        table.require("sensor", why=f", and the file is not named after a sensor, as {example} is")
    cells = table.text("sensor")
    for text in dict.fromkeys(cells):
        # As typed by hand, or as a spreadsheet writes the name 3: 3.0.
        alike = [name for name in names if folded(name) == folded(clean(text))]
        name = alike[0] if len(alike) == 1 else clean(text)
        if name not in names:
            listed = ", ".join(map(shown, names[:12])) + (", ..." if len(names) > 12 else "")
            raise table.error(
                f"unknown sensor {shown(text)}; the sensors are {listed}",
                cells.index(text),
                "sensor",
            )
        lookup[text] = lookup[name]
    return np.array([lookup[text] for text in cells], dtype=int)


def rows_of(
    numbers: Numbers, ticks: Ints, sources: Mapping[str, Source], attributes: Sequence[str]
) -> tuple[DetectionTable, Bools]:
    """The rows; and which of them give their place as unknown, to be left out."""
    table, listed = numbers.table, list(sources.values())
    sensor = _sensor_numbers(numbers, list(sources))
    kinds = np.array([source.measures for source in listed])[sensor]
    values, sigmas = np.full((2, len(table), WIDTH), np.nan)
    geodetic, unknown = np.zeros((len(table), 2), bool), np.zeros(len(table), bool)
    # A row with another kind's cells alone is a mistake, not an empty scan.
    others = np.any([table.filled(part) for part in _PLANAR], axis=0)
    reported = report_attributes(numbers, listed[0].axes)
    # A named report with no height is still news of its target.
    heightless = np.array(reported.get(IDENTITY, False), bool) & ~(
        table.filled("z") | table.filled("altitude")
    )
    for kind in (KINDS[name] for name in dict.fromkeys(kinds)):
        of_kind, why = kinds == kind.name, f", which a sensor that measures {kind.name} needs"
        for slot, part in enumerate(kind.columns):
            sigmas[of_kind, slot] = read_sigmas(numbers, part)[of_kind]
        if kind is BOX:
            table.require("left", "top", why=why)
            seen = of_kind & (others | table.filled("left") | table.filled("top"))
            values[seen, :4] = read_boxes(numbers, seen)[seen]
            continue
        parts = kind.columns
        if not kind.sited:
            planar = np.bincount(sensor, table.filled("x") | table.filled("y"), len(listed)) > 0
            geodetic[:, 0] |= (
                of_kind & ~planar[sensor] & (table.filled("latitude") | table.filled("longitude"))
            )
            if (placed := of_kind & geodetic[:, 0]).any():
                places, lost = numbers.places("", placed, kind.needs_height & ~heightless)
                values[placed, :3], unknown = places[placed], unknown | lost
            parts = parts[:2]
        if kind.sited or "latitude" not in table.columns:
            table.require(*parts, why=why)
        seen = of_kind & ~geodetic[:, 0] & np.any([others, *map(table.filled, parts)], axis=0)
        for slot, part in enumerate(parts) if seen.any() else ():
            values[seen, slot] = numbers.measured(QUANTITIES[part], seen, why)[seen]
        if kind.needs_height and not kind.sited:
            values[seen, 2] = numbers.heights("", seen & ~heightless, "z")[seen]
        if kind.needs_height and not kind.sited:
            sigmas[of_kind & heightless, 2] = _ANY_HEIGHT
        if not kind.sited and seen.sum() >= 5:
            sigma = min(source.sigma for source in listed if source.measures == kind.name)
            numbers.refuse_degrees("x", "y", values[seen, :2], sigma / 2)
    site, geodetic[:, 1], lost = _sites(numbers, sensor, sources)
    texts = {name: table.said(heading_name(name), _NO_CLASS) for name in attributes}
    columns = {name: [clean(text) or None for text in cells] for name, cells in texts.items()}
    metadata = attribute_columns(reported | columns, len(table))
    rows = DetectionTable(
        ticks, sensor, values, sigmas, site, metadata, geodetic, np.arange(len(table))
    )
    return rows, unknown | lost


def _sites(
    numbers: Numbers, sensor: Ints, sources: Mapping[str, Source]
) -> tuple[Floats, Bools, Bools]:
    """As :func:`read_sites`, with the site's velocity and its heading in four more columns."""
    table, listed = numbers.table, list(sources.values())
    kinds, axes = [source.kind for source in listed], listed[0].axes
    site, geodetic, unknown = read_sites(
        numbers, "sensor_", axes, np.array([k.sited for k in kinds])[sensor]
    )
    needs_site = np.array([source.needs_site for source in listed])[sensor]
    for index in np.flatnonzero(needs_site & np.isnan(site[:, 0]) & ~unknown)[:1]:
        raise table.error(
            f"the sensor {shown(list(sources)[sensor[index]])} has no site; give sensor_x and "
            f"sensor_y here, or x and y in the sensors file; or its latitude and longitude",
            index,
            "sensor_x",
        )
    velocity = np.zeros((len(table), 3))
    moving = np.array([RANGE_RATE in kind.quantities for kind in kinds])[sensor]
    moving &= ~np.isnan(site[:, 0])
    for number, source in enumerate(listed) if _VELOCITY[0] not in table.columns else ():
        if len(mine := site[moving & (sensor == number)]):
            moving[sensor == number] &= (mine != (source.first_site or mine[0])).any()
    for axis, name in enumerate(_VELOCITY[:axes]) if moving.any() else ():
        why = ", which a range rate from a moving site needs; it is 0 if that is taken out already"
        velocity[moving, axis] = numbers.sizes(RANGE_RATE, name, moving, why)[moving]
    heading = np.full(len(table), np.nan)
    if (turning := np.array([kind.angles.any() for kind in kinds])[sensor]).any():
        heading[turning] = numbers.angles("sensor_heading")[turning] * (
            -1 if table.dialect.compass else 1
        )
        needed = turning & (np.bincount(sensor, ~np.isnan(heading), len(kinds)) > 0)[sensor]
        numbers.raw(
            "sensor_heading",
            needed & table.filled("bearing"),
            ", though the sensor's other rows have one",
        )
    return np.column_stack([site, velocity, heading]), geodetic, unknown


def in_frame(rows: DetectionTable, frame: LocalFrame | None, axes: int) -> DetectionTable:
    """Turn every latitude, longitude and altitude into the frame's x, y and z."""
    if not rows.geodetic.any():
        return rows
    if frame is None:
        raise ValueError(
            "latitude and longitude need an origin: in the sensors file, give some sensor's, or "
            "origin_latitude and origin_longitude; in Python, give the reader a frame"
        )
    values, site, velocity = rows.values.copy(), rows.site.copy(), rows.velocities.copy()
    if (moving := rows.geodetic[:, 0] & ~np.isnan(velocity).all(1)).any():
        turned = along_frame(frame, values[moving], np.nan_to_num(velocity[moving]))
        velocity[moving] = np.where(np.isnan(velocity[moving]), np.nan, turned)
        rows = rows.with_attribute(VELOCITY_KEY, velocity_cells(velocity))
    for columns, given in zip((values, site), rows.geodetic.T):
        columns[given, :3] = to_frame(columns[given, :3], frame, axes)
    return replace(rows, values=values, site=site, geodetic=np.zeros_like(rows.geodetic))


def to_frame(places: Floats, frame: LocalFrame, axes: int) -> Floats:
    """(N, 3), from latitude, longitude and altitude. A planar run takes them at altitude 0."""
    points = frame.to_local(*(places * [1, 1, axes == 3]).T)
    for index in np.flatnonzero(np.linalg.norm(points, axis=1) > _FURTHEST)[:1]:
        raise ValueError(
            f"latitude {places[index, 0]:g}, longitude {places[index, 1]:g} is over "
            f"{_FURTHEST / 1000:g} km from the origin at {frame.latitude:g}, {frame.longitude:g}, "
            f"which is too far for one frame; is it miswritten, or are the two swapped?"
        )
    return points
