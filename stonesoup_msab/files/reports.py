"""The columns in which reports give identities, velocities and scores, and the archives' habits."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats
from stonesoup_msab.models.reports import IDENTITY, VELOCITY_KEY
from stonesoup_msab.models.scores import SCORE
from stonesoup_msab.models.table import velocity_cells

from .errors import shown
from .headings import archives_of, clean, is_heading
from .numbers import Numbers
from .output import from_text
from .schema import ANGLE, SPEED, VELOCITY
from .table import Column, TextTable

_UNKNOWN_SPEED, _UNKNOWN_COURSE = 102.3, 360.0  # As AIS says that it has none: knots, and degrees.
_WRAPPED_COURSE = 409.6  # US files hold a course as a signed 12-bit number of tenths of a degree.
_WRAPPED_SPEED = 102.4  # And a speed as one of 10 bits.
_STATIONS = {"base station", "aton"}  # Kinds of AIS sender that are no target.
_STILL = 0.1  # m/s. Below this, a speed with no course is a target at rest.


def as_downloaded(table: TextTable, whole: bool) -> TextTable:
    """A table with its archive's habits undone. A ``whole`` file's times may change their order."""
    columns = dict(table.columns)
    if place := columns.pop("place", None):
        halves = [text.partition(",") for text in place.cells]
        for name, half in (("latitude", 0), ("longitude", 2)):
            columns[name] = Column(place.heading, None, [parts[half].strip() for parts in halves])
    if "pressure_altitude" in columns and "altitude" not in columns:
        columns["altitude"] = columns.pop("pressure_altitude")
    if whole and (fixed := columns.pop("fix_time", None)):
        # OpenSky's ``time`` is only when its state was listed.
        cells = [a or b for a, b in zip(table.said("fix_time"), table.text("time"))]
        columns["time"] = replace(columns.get("time") or fixed, cells=cells)
    orders = (archive.date_order for archive in archives_of(table.headings))
    order = table.dialect.date_order or next(filter(None, orders), None)
    return replace(table, columns=columns, dialect=replace(table.dialect, date_order=order))


def stations(table: TextTable) -> Bools:
    """The rows of base stations and aids to navigation."""
    cells = table.text("station")
    return (
        np.isin(cells, [text for text in set(cells) if text.casefold() in _STATIONS])
        if any(cells)
        else np.zeros(len(cells), bool)
    )


def report_attributes(numbers: Numbers, axes: int) -> dict[str, list]:
    """Each row's identity, velocity and score, or None, if the table has such columns."""
    table, columns = numbers.table, dict[str, list]()
    if IDENTITY in table.columns:
        # Only an empty cell is empty: NA may be a name.
        names = {text: from_text(clean(text)) or None for text in set(table.text(IDENTITY))}
        columns[IDENTITY] = [names[text] for text in table.text(IDENTITY)]
    if not np.isnan(velocities := _velocities(numbers, axes)).all():
        columns[VELOCITY_KEY] = velocity_cells(velocities)
    if table.filled(SCORE).any():
        columns[SCORE] = [
            None if math.isnan(score) else score for score in numbers.raw(SCORE).tolist()
        ]
    return columns


def unitless_speeds(table: TextTable) -> dict[str, str]:
    """By name, the heading of each column of speeds that is only assumed to be in m/s."""
    columns = {name: table.columns.get(name) for name in ("speed", *VELOCITY)}
    return {name: column.heading for name, column in columns.items() if column and not column.unit}


def _velocities(numbers: Numbers, axes: int) -> Floats:
    """(N, 3): east, north and up, with NaN for what is not given."""
    table, velocity = numbers.table, np.full((len(numbers.table), 3), np.nan)
    for axis, name in enumerate(VELOCITY[:axes]):
        if name in table.columns:
            velocity[:, axis] = numbers.speeds(name)
    if not {"speed", "course"} <= table.columns.keys():
        return velocity
    speed = numbers.raw("speed")
    if is_heading(table.columns["speed"].heading, "sog"):
        speed = np.where(speed < 0, np.round(speed + _WRAPPED_SPEED, 6), speed)
    speed = np.where(speed == _UNKNOWN_SPEED, np.nan, speed * numbers.scale("speed", SPEED, "m/s"))
    course = numbers.raw("course") * (numbers.scale("course", ANGLE, "deg") / ANGLE["deg"])
    if is_heading(table.columns["course"].heading, "cog"):
        course = np.where(course < 0, np.round(course + _WRAPPED_COURSE, 6), course)
        course[course > _UNKNOWN_COURSE] = np.nan
    for index in np.flatnonzero(speed < 0)[:1]:
        raise table.error(f"{shown(table.text('speed')[index])} is negative", index, "speed")
    turn = np.radians(np.where(course == _UNKNOWN_COURSE, np.nan, course))
    level = speed[:, None] * np.column_stack([np.sin(turn), np.cos(turn)])
    level[np.isnan(turn) & (speed < _STILL)] = 0
    velocity[:, :2] = np.where(np.isnan(velocity[:, :2]), level, velocity[:, :2])
    return velocity
