"""Blocks of a detections file's text, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints
from stonesoup_msab.models.earth import LocalFrame, along_frame
from stonesoup_msab.models.kinds import WIDTH
from stonesoup_msab.models.kinds.base import Kind, Pose
from stonesoup_msab.models.kinds.box import BOX
from stonesoup_msab.models.kinds.pair import PairKind
from stonesoup_msab.models.kinds.polar import RANGE_RATE
from stonesoup_msab.models.reports import IDENTITY, VELOCITY_KEY
from stonesoup_msab.models.spec import SensorSpec
from stonesoup_msab.models.table import DetectionTable, attribute_columns, velocity_cells
from stonesoup_msab.saving.records import saved_as

from .cameras import read_boxes
from .dialect import Dialect
from .errors import FileError, shown
from .headings import clean, column_names, heading_name, is_heading
from .jumps import check_times
from .numbers import Numbers
from .pairs import in_metres
from .reports import as_downloaded, report_attributes, stations, unitless_speeds
from .schema import DETECTION_NUMBERS, DETECTIONS, RAW, SITE_VELOCITY, WRITTEN
from .sensors import read_sigmas, read_sites
from .table import BLANK, TextTable, folded, stem_of
from .times import read_times, unwrapped

saved_as("rows", "tick sensor values sigmas site attributes geodetic number")(DetectionTable)
_NO_CLASS = BLANK - {"none", "-"}  # Those two may be the names of classes.
_PLANAR = "x", "y", "bearing", "range", "left"
_ANY_HEIGHT = 3e3  # Metres: σ of a report that gives none, as an aircraft on the ground does.
_BY_PRESSURE = (
    500.0  # And of a barometric height among geometric ones, from which weather moves it.
)
_WHY_VELOCITY = (
    ", which a range rate from a moving site needs; it is 0 if that is taken out already"
)
_FINE = 0.1  # Metres: stands for a σ that is not known, in telling degrees from metres.
_FURTHEST = 2e6  # Metres from the origin, where a planar map is 5% out of scale.


@saved_as(
    "recording",
    "rows time_text time_form time_unit unused unknown lines strays time_unit_stated time_dtype "
    "unitless_speeds stations",
)
@dataclass(frozen=True)
class Recording:
    """Some rows of detections, and what their text showed."""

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
    stations: int = 0  # rows left out, since they are of base stations or aids to navigation

    @property
    def summary(self) -> Recording:
        """As a long file and a stream have one."""
        return self

    def tables(self, clocks: Sequence[float]) -> list[DetectionTable]:
        """Its rows in order, less each sensor's clock."""
        return [self.rows.less_clocks(clocks).in_order() if any(clocks) else self.rows]

    def text_of(self, tick: int) -> str | None:
        """A time as the file has it, if it has that time."""
        return self.time_text.get(tick)

    def noting(self, later: Recording) -> Recording:
        """With what a later block's text showed too, but not its rows."""
        return replace(
            self,
            unused=tuple(dict.fromkeys(self.unused + later.unused)),
            unknown=self.unknown + later.unknown,
            stations=self.stations + later.stations,
            unitless_speeds=tuple(dict(self.unitless_speeds + later.unitless_speeds).items()),
        )


@dataclass
class RowReader:
    """Turns each block of text into rows: of a file, a stream or a DataFrame alike."""

    sensors: Sequence[SensorSpec]
    attributes: Sequence[str] = ()  # the headings of further columns to keep
    whole: bool = True  # Rows may be put in another order.
    doubts_degrees: bool = True  # Huddled x and y may be latitude and longitude.
    first_sites: dict[int, Floats] = field(default_factory=dict)  # by sensor, to tell if it moves

    @property
    def known(self) -> list[str]:
        """The columns that are read."""
        return [*DETECTIONS, *map(heading_name, self.attributes)]

    def read(self, table: TextTable, latest: int | None = None, checked: bool = False) -> Recording:
        """A block's rows as they were written. ``latest`` is the tick that times of day follow.

        If ``checked``, miswritten times are looked for.
        """
        numbers = Numbers(as_downloaded(table, self.whole))
        numbers.table.require(*map(heading_name, self.attributes))
        times, fixed = unwrapped(read_times(numbers), latest), stations(table)
        rows, unknown = self._rows(numbers, times.ticks)
        if checked:
            check_times(numbers.table, rows, [sensor.kind for sensor in self.sensors])
        return Recording(
            rows.take(~(unknown | fixed)),
            times.text,
            times.form,
            times.unit,
            tuple(numbers.unused(DETECTION_NUMBERS)),
            int((unknown & ~fixed).sum()),
            np.column_stack([np.zeros(len(table), int), table.rows]).astype(int),
            time_unit_stated=times.unit_stated,
            unitless_speeds=tuple(unitless_speeds(table).items()),
            stations=int(fixed.sum()),
        )

    def _rows(self, numbers: Numbers, ticks: Ints) -> tuple[DetectionTable, Bools]:
        """The rows; and which of them give their place as unknown."""
        table, axes = numbers.table, self.sensors[0].pose.axes
        sensor = _sensor_numbers(numbers, [own.name for own in self.sensors])
        values, sigmas = np.full((2, len(table), WIDTH), np.nan)
        geodetic, unknown = np.zeros((len(table), 2), bool), np.zeros(len(table), bool)
        columns, poses = report_attributes(numbers, axes), [own.pose for own in self.sensors]
        for kind in dict.fromkeys(self.sensors[n].kind for n in dict.fromkeys(sensor.tolist())):
            mine, size = (
                np.array([own.kind == kind for own in self.sensors])[sensor],
                len(kind.columns),
            )
            sigmas[mine, :size] = np.transpose(
                [read_sigmas(numbers, part, poses, sensor, mine) for part in kind.columns]
            )[mine]
            if isinstance(kind, PairKind):
                values[mine, :size] = _between_sites(numbers, kind, poses, sensor, mine)[mine]
                continue
            if kind.sited or kind is BOX:
                values[mine, :size] = _measurements(numbers, kind, mine)[mine]
                continue
            values[mine, :3], geodetic[mine, 0], lost = (
                part[mine] for part in _places(numbers, kind, mine, sensor, self._least_span(kind))
            )
            unknown[mine] = lost
            if kind.needs_height:
                named = np.array(columns.get(IDENTITY, False), bool)
                placed = mine & ~np.isnan(values[:, 0]) & ~unknown
                heights, doubts = _heights(numbers, placed, geodetic[:, 0], named)
                values[placed, 2], sigmas[doubts > 0, 2] = heights[placed], doubts[doubts > 0]
        site, geodetic[:, 1], lost = self._sites(numbers, sensor)
        for name in self.attributes:
            columns[name] = [
                clean(text) or None for text in table.said(heading_name(name), _NO_CLASS)
            ]
        said, number = attribute_columns(columns, len(table)), np.arange(len(table))
        rows = DetectionTable(ticks, sensor, values, sigmas, site, said, geodetic, number)
        return rows, unknown | lost

    def _least_span(self, kind: Kind) -> float:
        """The metres within which positions that huddle are taken for degrees."""
        sigmas = [own.sigmas.min() for own in self.sensors if own.kind == kind]
        return float(np.nan_to_num(sigmas, nan=_FINE).min()) / 2 * self.doubts_degrees

    def _sites(self, numbers: Numbers, sensor: Ints) -> tuple[Floats, Bools, Bools]:
        """As :func:`read_sites`, with the site's velocity and its heading in four more columns."""
        table, listed, axes = numbers.table, self.sensors, self.sensors[0].pose.axes
        sited = np.array([own.kind.sited for own in listed])[sensor]
        site, geodetic, unknown = read_sites(numbers, "sensor_", axes, sited)
        lacking = [s.needs_site and s.pose.site is None and s.pose.place is None for s in listed]
        for index in np.flatnonzero(np.array(lacking)[sensor] & np.isnan(site[:, 0]) & ~unknown)[
            :1
        ]:
            raise table.error(
                f"the sensor {shown(listed[sensor[index]].name)} has no site; give sensor_x and "
                f"sensor_y here, or x and y in the sensors file; or its latitude and longitude",
                index,
                "sensor_x",
            )
        velocity = np.zeros((len(table), 3))
        moving = np.array([RANGE_RATE in own.kind.quantities for own in listed])[sensor]
        moving &= ~np.isnan(site[:, 0])
        for number in set(sensor[moving].tolist()) if SITE_VELOCITY[0] not in table.columns else ():
            mine = site[moving & (sensor == number)]
            moving[sensor == number] &= (mine != self.first_sites.setdefault(number, mine[0])).any()
        for axis, name in enumerate(SITE_VELOCITY[:axes]) if moving.any() else ():
            velocity[moving, axis] = numbers.sizes(RANGE_RATE, name, moving, _WHY_VELOCITY)[moving]
        turning = np.array([own.kind.angles.any() for own in listed])[sensor]
        return (
            np.column_stack([site, velocity, _headings(numbers, sensor, turning)]),
            geodetic,
            unknown,
        )


def check_renamed(
    path: Path, headings: Sequence[str], dialect: Dialect, known: Sequence[str]
) -> None:
    """Raise unless each ``--column`` gives one of these headings to a column that is read."""
    for ours, theirs in (dialect.columns or {}).items():
        if column_names([ours], known, None)[0][0] not in known:
            raise ValueError(f"--column: {shown(ours)} is no column of a detections file")
        if not any(is_heading(heading, theirs) for heading in headings):
            raise FileError(path, f"has no column {shown(theirs)}, which --column names")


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


def _seen(table: TextTable, parts: Sequence[str]) -> Bools:
    """The rows that are no empty look. One with another kind's cells alone is a mistake."""
    return np.any([table.filled(part) for part in (*_PLANAR, *parts)], axis=0)


def _measurements(numbers: Numbers, kind: Kind, mine: Bools) -> Floats:
    """(N, d): boxes, or angles and ranges."""
    why, parts = f", which a sensor that measures {kind.name} needs", kind.columns
    numbers.table.require(*parts[:2] if kind is BOX else parts, why=why)
    seen = mine & _seen(numbers.table, parts[:2] if kind is BOX else parts)
    if kind is BOX:
        return np.where(seen[:, None], read_boxes(numbers, seen), np.nan)
    columns = [numbers.measured(quantity, seen, why) for quantity in kind.quantities]
    return np.where(seen[:, None], np.transpose(columns), np.nan)


def _between_sites(
    numbers: Numbers, kind: Kind, poses: Sequence[Pose], sensor: Ints, mine: Bools
) -> Floats:
    """(N, d): a range difference or a bistatic range, and maybe its rate."""
    values = np.transpose(
        [in_metres(numbers, "", own, poses, sensor, mine) for own in kind.quantities]
    )
    seen = mine & _seen(numbers.table, WRITTEN)
    for name, column in zip(kind.columns, values.T):
        written = RAW[name] if RAW.get(name) in numbers.table.columns else name
        numbers.raw(
            written, seen & np.isnan(column), f", which a sensor that measures {kind.name} needs"
        )
    return values


def _places(
    numbers: Numbers, kind: Kind, mine: Bools, sensor: Ints, least_span: float
) -> tuple[Floats, Bools, Bools]:
    """Positions (N, 3) but for their heights; which are latitude and longitude; which unknown."""
    table, why = numbers.table, f", which a sensor that measures {kind.name} needs"
    places, unknown = np.full((len(table), 3), np.nan), np.zeros(len(table), bool)
    planar = (np.bincount(sensor, table.filled("x") | table.filled("y")) > 0)[sensor]
    geodetic = mine & ~planar & (table.filled("latitude") | table.filled("longitude"))
    if geodetic.any():
        degrees, unknown = numbers.places("", geodetic, False)
        places[geodetic] = degrees[geodetic]
    table.require(*("x", "y") * ("latitude" not in table.columns), why=why)
    if (seen := mine & ~geodetic & _seen(table, ())).any():
        places[seen, :2] = np.transpose([numbers.lengths(name, seen, why) for name in "xy"])[seen]
    if seen.sum() >= 5:
        numbers.refuse_degrees("x", "y", places[seen, :2], least_span)
    return places, geodetic, unknown


def _heights(numbers: Numbers, rows: Bools, geodetic: Bools, named: Bools) -> tuple[Floats, Floats]:
    """These rows' heights; and the σ of each that only stands in for one, or else 0."""
    table = numbers.table
    lacking = rows & ~(table.filled("z") | table.filled("altitude"))
    by_pressure = lacking & table.filled("pressure_altitude")
    # A named report with no height is still news of its target.
    given = rows & ~(by_pressure | lacking & named)
    heights = numbers.heights("", given & geodetic, "altitude")
    heights += numbers.heights("", given & ~geodetic, "z")
    heights[by_pressure] = numbers.lengths("pressure_altitude")[by_pressure]
    return heights, np.where(by_pressure, _BY_PRESSURE, _ANY_HEIGHT * lacking)


def _headings(numbers: Numbers, sensor: Ints, turning: Bools) -> Floats:
    """The sensors' own, for the rows of those that measure a bearing."""
    heading, table = np.full(len(sensor), np.nan), numbers.table
    if turning.any():
        heading[turning] = numbers.angles("sensor_heading")[turning]
        needed = turning & (np.bincount(sensor, ~np.isnan(heading)) > 0)[sensor]
        why = ", though the sensor's other rows have one"
        numbers.raw("sensor_heading", needed & table.filled("bearing"), why)
    return -heading if table.dialect.compass else heading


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
