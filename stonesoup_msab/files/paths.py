"""Truth files and tracks files, which have the same first columns."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pymap3d
from scipy.optimize import least_squares

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.reporting.scores import LabelledPoints
from stonesoup_msab.models.earth import LocalFrame

from .detections import to_frame
from .dialect import Dialect
from .errors import FileError, shown
from .headings import clean
from .numbers import Numbers
from .schema import GEODETIC, PATHS
from .table import folded, read_table
from .times import read_times


@dataclass(frozen=True)
class Paths:
    path: Path
    rows: dict[int, dict[str, int]]  # by tick, ascending, and then by id
    time_form: str
    local: Floats | None  # (N, 2) or (N, 3): x, y and maybe z
    geodetic: Floats | None  # likewise latitude, longitude and maybe altitude
    time_unit: str

    def frames(self, points: Floats) -> dict[int, LabelledPoints]:
        """By tick, with each row's position taken from ``points``."""
        return {
            tick: LabelledPoints(sorted(scan), points[[scan[name] for name in sorted(scan)]])
            for tick, scan in self.rows.items()
        }

    def in_frame(self, frame: LocalFrame | None, axes: int) -> dict[int, LabelledPoints]:
        """As a run with this frame has them, or else by their own x and y."""
        if frame is not None and self.geodetic is not None:
            known = ~np.isnan(self.geodetic[:, 0])
            points = np.zeros((len(known), 3))
            points[known] = to_frame(_padded(self.geodetic[known]), frame, axes)
            return self.frames(points[:, : self.geodetic.shape[1]][:, :axes])
        if self.local is None:
            raise FileError(self.path, "has latitude and longitude, but the detections have none")
        return self.frames(self.local[:, :axes])


def read_both(tracks: Path, truth: Path, dialect: Dialect) -> tuple[Paths, Paths]:
    """Tracks' times are in the unit of their detections, which only the truth's heading may name.

    So they are taken in the truth's unit if that fits its span of time better.
    """
    reported, true = (read_paths(path, dialect) for path in (tracks, truth))
    if (
        reported.rows
        and true.rows
        and reported.time_unit != true.time_unit
        and not dialect.time_unit
    ):
        with suppress(FileError):
            again = read_paths(tracks, replace(dialect, time_unit=true.time_unit))
            reported = max(reported, again, key=lambda paths: _overlap(paths, true))
    return reported, true


def _overlap(a: Paths, b: Paths) -> float:
    """The share of their joint span of time that both cover."""
    starts, ends = (min(a.rows), min(b.rows)), (max(a.rows), max(b.rows))
    return max(min(ends) - max(starts) + 1, 0) / (max(ends) - min(starts) + 1)


def _padded(places: Floats) -> Floats:
    return np.pad(places, ((0, 0), (0, 3 - places.shape[1])))


def comparable(
    tracks: Paths, truth: Paths, placed: bool = False
) -> tuple[dict[int, LabelledPoints], dict[int, LabelledPoints], str]:
    """Both in one space; and words for how, if that is not just by x and y.

    Latitude and longitude are preferred, since two files' x and y may have different origins.
    If ``placed``, two more columns come first: x and y as the tracks file has them.
    """
    a, b = tracks.geodetic, truth.geodetic
    geodetic = a is not None and b is not None
    if not geodetic:
        a, b = tracks.local, truth.local
    if a is None or b is None:
        raise FileError(
            truth.path, f"and {tracks.path} must both have x and y, or both latitude and longitude"
        )
    axes, height = min(a.shape[1], b.shape[1]), "altitude" if geodetic else "z"
    words = ["by latitude and longitude"] * geodetic + ["in 3D"] * (axes == 3)
    if a.shape[1] != b.shape[1]:
        words.append(f"without {height}, which only one file has")
    a, b = a[:, :axes], b[:, :axes]
    if geodetic:
        a, b = (
            np.column_stack(pymap3d.geodetic2ecef(*np.nan_to_num(_padded(side)).T))
            for side in (a, b)
        )
    if placed:
        a, b = (
            np.hstack([plane, own]) for plane, own in zip(_planes(tracks, a, b, geodetic), (a, b))
        )
    return tracks.frames(a), truth.frames(b), ", ".join(words)


def _planes(tracks: Paths, a: Floats, b: Floats, geodetic: bool) -> tuple[Floats, Floats]:
    """x and y of both files' points, which are earth-centred if ``geodetic``."""
    if not geodetic:
        return a[:, :2], b[:, :2]
    assert tracks.geodetic is not None
    known = ~np.isnan(tracks.geodetic[:, 0])
    if tracks.local is None or not known.any():
        raise FileError(tracks.path, "has no x and y, in which --area is given")
    # The file does not state its origin, but its rows hold both kinds of coordinates.
    places = _padded(tracks.geodetic[known])

    def misfit(origin: Floats) -> Floats:
        east, north, _ = pymap3d.geodetic2enu(*places.T, *origin, 0.0)
        return (np.c_[east, north] - tracks.local[known, :2]).ravel()  # type: ignore[index]

    origin = least_squares(misfit, places[0, :2], x_scale=1e-5).x
    first, second = (np.transpose(pymap3d.ecef2enu(*own.T, *origin, 0.0))[:, :2] for own in (a, b))
    return first, second


def read_paths(path: Path, dialect: Dialect) -> Paths:
    """A row with a time alone is a scan with no target."""
    table = read_table(path, PATHS, dialect)
    planar = "x" in table.columns or "latitude" not in table.columns
    table.require("time", "id", *(("x", "y") if planar else GEODETIC[:2]))
    numbers = Numbers(table)
    times, names = read_times(numbers), [clean(name) for name in table.text("id")]
    needed = "id", *(("x", "y") if planar else GEODETIC[:2])
    filled = np.any([table.filled(name) for name in needed], 0)

    def has(*columns: str) -> bool:
        return all(name in table.columns and table.filled(name)[filled].all() for name in columns)

    local = geodetic = None
    if planar:
        local = np.column_stack([numbers.lengths(name, filled) for name in "xyz"[: 2 + has("z")]])
        numbers.refuse_degrees("x", "y", local[:, :2], 0.05)
    if not planar or has(*GEODETIC[:2]):
        geodetic, unknown = numbers.places("", filled, has("altitude"))
        geodetic, filled = geodetic[:, : 2 + has("altitude")], filled & ~unknown
        geodetic[~filled] = np.nan
    spelt: dict[str, str] = {}
    for name in dict.fromkeys(names):
        if (other := spelt.setdefault(folded(name), name)) != name:
            problem = f"{shown(name)} is almost {shown(other)}; spell them alike, or less alike"
            raise table.error(problem, names.index(name), "id")
    rows: dict[int, dict[str, int]] = {tick: {} for tick in sorted(times.text)}
    for index in np.flatnonzero(filled).tolist():
        name, scan = names[index], rows[int(times.ticks[index])]
        if not name or name in scan:
            raise table.error(
                f"{shown(name)} is there twice at this time" if name else "it is empty", index, "id"
            )
        scan[name] = index
    return Paths(path, rows, times.form, local, geodetic, times.unit)
