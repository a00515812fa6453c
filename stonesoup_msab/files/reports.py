"""The columns in which reports give identities, velocities and scores, and the archives' habits."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.models.reports import IDENTITY, VELOCITY_KEY
from stonesoup_msab.models.scores import SCORE
from stonesoup_msab.models.table import velocity_cells

from .errors import shown
from .headings import clean, is_heading
from .numbers import ANGLE, Numbers
from .output import from_text
from .table import TextTable

VELOCITY_COLUMNS = "vx", "vy", "vz"
REPORT_COLUMNS = (
    "identity",
    *VELOCITY_COLUMNS,
    "speed",
    "course",
    "pressure_altitude",
    "fix_time",
    SCORE,
)

_UNKNOWN_SPEED, _UNKNOWN_COURSE = 102.3, 360.0  # As AIS says that it has none: knots, and degrees.
_WRAPPED_COURSE = 409.6  # US files hold a course as a signed 12-bit number of tenths of a degree.
_STILL = 0.1  # m/s. Below this, a speed with no course is a target at rest.


def as_downloaded(table: TextTable, whole: bool) -> TextTable:
    """A table with its archive's habits undone. A ``whole`` file's times may change their order."""
    columns, dialect = dict(table.columns), table.dialect

    def prefer(name: str, first: str, second: str) -> None:
        cells = [a or b for a, b in zip(table.said(first), table.text(second))]
        columns[name] = replace(columns.get(name) or columns[second], cells=cells)

    if "pressure_altitude" in columns:
        prefer("altitude", "altitude", "pressure_altitude")
        del columns["pressure_altitude"]
    if whole and "fix_time" in columns:  # OpenSky's ``time`` is only when its state was listed.
        prefer("time", "fix_time", "time")
        del columns["fix_time"]
    if "Type of mobile" in table.ignored:  # The Danish archive's.
        dialect = replace(dialect, date_order=dialect.date_order or "dmy")
    return replace(table, columns=columns, dialect=dialect)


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
    columns = {name: table.columns.get(name) for name in ("speed", *VELOCITY_COLUMNS)}
    return {name: column.heading for name, column in columns.items() if column and not column.unit}


def _velocities(numbers: Numbers, axes: int) -> Floats:
    """(N, 3): east, north and up, with NaN for what is not given."""
    table, velocity = numbers.table, np.full((len(numbers.table), 3), np.nan)
    for axis, name in enumerate(VELOCITY_COLUMNS[:axes]):
        if name in table.columns:
            velocity[:, axis] = numbers.speeds(name)
    if not {"speed", "course"} <= table.columns.keys():
        return velocity
    speed = np.where(numbers.raw("speed") == _UNKNOWN_SPEED, np.nan, numbers.speeds("speed"))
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
