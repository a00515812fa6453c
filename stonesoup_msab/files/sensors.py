"""The sensors file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_msab.core.learning.patches import MOST_PATCHES
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints
from stonesoup_msab.models.checks import within
from stonesoup_msab.models.fields import FieldOfView
from stonesoup_msab.models.kinds import KINDS, QUANTITIES
from stonesoup_msab.models.kinds.base import Kind, Pose
from stonesoup_msab.models.kinds.box import BOX
from stonesoup_msab.models.kinds.pair import PairKind
from stonesoup_msab.models.spec import SensorSpec

from .cameras import read_cameras
from .dialect import TIME_UNITS, Dialect
from .errors import shown
from .headings import clean
from .numbers import Numbers, plain
from .output import from_text
from .pairs import in_metres
from .schema import (
    ANGLE,
    FLAGS,
    FREQUENCY,
    LENGTH,
    NUMBERS,
    ORIGIN,
    PARTS,
    RAW,
    SENSOR_NUMBERS,
    SENSORS,
    TILT,
    VELOCITY,
)
from .table import TextTable, folded, read_table

_PERIODS = 1e-3, 3.2e7
_TRUTH = {
    "": None,
    **dict.fromkeys(("true", "yes", "y", "1", "1.0"), True),
    **dict.fromkeys(("false", "no", "n", "0", "0.0"), False),
}


@dataclass(frozen=True)
class SensorsFile:
    """What a sensors file says."""

    sensors: list[SensorSpec]
    origin: Floats | None = None  # the latitude and longitude from which x and y are counted
    unused: tuple[str, ...] = ()  # the headings of the columns that were not read


def read_sigmas(
    numbers: Numbers, name: str, poses: Sequence[Pose], sensor: Ints, rows: Bools
) -> Floats:
    """The noise of one of ``PARTS``, in these ``rows``, each of which is of some ``sensor``."""
    sigmas = in_metres(numbers, "sigma_", QUANTITIES[name], poses, sensor, rows)
    if name in RAW:
        numbers.positive(f"sigma_{RAW[name]}", numbers.raw(f"sigma_{RAW[name]}"))
    return numbers.positive(f"sigma_{name}", sigmas)


def read_sites(
    numbers: Numbers, prefix: str, axes: int, height: Bools
) -> tuple[Floats, Bools, Bools]:
    """Optional sites (N, 3); which are latitude, longitude and altitude; and which are unknown.

    x and y win where a row has both. In 3D, the rows in ``height`` must have one.
    """
    table, x, y = numbers.table, prefix + "x", prefix + "y"
    given = ~np.isnan(numbers.raw(x)) | ~np.isnan(numbers.raw(y))
    why, height = f", though the row has one of {x} and {y}", height & (axes == 3)
    level = numbers.lengths(x, given, why), numbers.lengths(y, given, why)
    height = height | (axes == 3) & (table.filled(prefix + "z") | table.filled(prefix + "altitude"))
    sites = np.column_stack([*level, numbers.heights(prefix, given & height, "z")])
    geodetic = ~given & (table.filled(prefix + "latitude") | table.filled(prefix + "longitude"))
    unknown = np.zeros(len(table), bool)
    if geodetic.any():
        places, unknown = numbers.places(prefix, geodetic, height)
        sites[geodetic] = places[geodetic]
    sites[~(given | geodetic) | unknown] = np.nan
    return sites, geodetic & ~unknown, unknown


def axes_for(kinds: Iterable[Kind]) -> int:
    return 3 if any(kind.needs_height for kind in kinds) else 2


def read_sensors(
    path: Path, dialect: Dialect, shown_kinds: Callable[[], Mapping[str, Kind]] = dict
) -> SensorsFile:
    """Read and check a sensors file.

    ``shown_kinds`` gives what the detections show each to measure, if the file does not say.
    """
    table = read_table(path, SENSORS, dialect)
    table.require("sensor")
    if not len(table):
        raise table.error("there is no sensor under the header")
    numbers, names = Numbers(table), [from_text(clean(name)) for name in table.text("sensor")]
    _refuse(
        table,
        "sensor",
        [not name or name in names[:n] for n, name in enumerate(names)],
        "is empty or is there twice",
    )
    kinds = _kinds(table, names, shown_kinds)
    paired = np.array([isinstance(kind, PairKind) for kind in kinds])
    heights = ("z", "altitude", "other_z", "other_altitude") * bool(paired.any())
    raised = any(np.nan_to_num(numbers.raw(name))[paired].any() for name in heights)
    settings, axes = _settings(numbers), 3 if raised else axes_for(kinds)
    poses, views = (
        _with_others(numbers, _poses(numbers, names, kinds, axes), paired),
        _views(numbers, axes),
    )
    sigmas, biases = _errors(numbers, kinds, poses)
    clocks = np.nan_to_num(numbers.raw("bias_time")) * numbers.scale("bias_time", TIME_UNITS, "s")
    _refuse(table, "bias_time", np.abs(clocks) > _PERIODS[1], "is more than a year")
    periods = numbers.raw("period") * numbers.scale("period", TIME_UNITS, "s")
    _refuse(
        table,
        "period",
        (periods < _PERIODS[0]) | (periods > _PERIODS[1]),
        "is not from a millisecond to a year",
    )
    velocity_sigmas = _velocity_sigmas(numbers, axes)
    sensors = [
        SensorSpec(
            name=name,
            kind=kind,
            pose=pose,
            sigmas=np.array([sigmas[part][index] for part in kind.columns]),
            bias=np.array([biases[part][index] for part in kind.columns]),
            clock=float(clocks[index]),
            view=views[index] or (pose.camera.view if pose.camera else None),
            period=None if np.isnan(periods[index]) else float(periods[index]),
            prob_detect_by_range=_profile(numbers, "prob_detect_by_range", index, kind.name),
            clutter_by_range=_profile(numbers, "clutter_by_range", index, kind.name),
            patches=_patches(numbers, index, kind.name),
            velocity_sigmas=velocity_sigmas[index],
            score_ratios=_score_ratios(numbers, index),
            **settings[index],
        )
        for index, (name, kind, pose) in enumerate(zip(names, kinds, poses))
    ]
    return SensorsFile(sensors, _origin(numbers), tuple(numbers.unused(SENSOR_NUMBERS)))


def _refuse(table: TextTable, name: str, wrong: ArrayLike, problem: str) -> None:
    for index in np.flatnonzero(wrong)[:1]:
        raise table.error(f"{shown(table.text(name)[index])} {problem}", index, name)


def _kinds(
    table: TextTable, names: list[str], shown_kinds: Callable[[], Mapping[str, Kind]]
) -> list[Kind]:
    kinds = [re.sub(r"[\s\-]+", "_", kind.casefold()) for kind in table.text("measures")]
    if "measures" not in table.columns:
        found = {folded(name): kind.name for name, kind in shown_kinds().items()}
        kinds = [found.get(folded(name), "") for name in names]
        if len(names) == len(found) == 1:  # Detections with no sensor column are the one sensor's.
            kinds = list(found.values())
        table.require(*["measures"] * ("" in kinds), why=", and the detections do not show it")
    _refuse(
        table,
        "measures",
        [kind not in KINDS for kind in kinds],
        f"is not one of {', '.join(KINDS)}",
    )
    return [KINDS[kind] for kind in kinds]


def _settings(numbers: Numbers) -> list[dict[str, Any]]:
    """Each sensor's plain numbers and flags, by their fields, where it gives them."""
    table, columns = numbers.table, dict[str, list]()
    for name, (interval, units) in NUMBERS.items():
        values = (numbers.raw(name) * numbers.scale(name, units, next(iter(units)))).tolist()
        columns[name] = [None if np.isnan(value) else value for value in values]
        wrong = [value is not None and not within(value, interval) for value in columns[name]]
        _refuse(
            table, name, wrong, "is negative" if interval == "[0, inf)" else f"is not in {interval}"
        )
    for name in FLAGS:
        said = [text.casefold() for text in table.said(name)]
        _refuse(table, name, [text not in _TRUTH for text in said], "is not true or false")
        columns[name] = [_TRUTH[text] for text in said]
    rows = (zip(columns, cells) for cells in zip(*columns.values()))
    return [{name: cell for name, cell in row if cell is not None} for row in rows]


def _errors(
    numbers: Numbers, kinds: list[Kind], poses: list[Pose]
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Each sensor's σ and bias, by the column that they are of."""
    sigmas, biases, each = {}, {}, np.arange(len(kinds))
    for part in PARTS:
        if (needs := np.array([part in kind.columns for kind in kinds])).any():
            sigmas[part] = read_sigmas(numbers, part, poses, each, needs)
        biases[part] = np.nan_to_num(
            in_metres(numbers, "bias_", QUANTITIES[part], poses, each, needs)
        )
        for index in np.flatnonzero((biases[part] != 0) & ~needs)[:1]:
            raise numbers.table.error(f"this sensor does not measure {part}", index, f"bias_{part}")
    biases["bearing"] *= -1 if numbers.table.dialect.compass else 1
    return sigmas, biases


def _poses(numbers: Numbers, names: list[str], kinds: list[Kind], axes: int) -> list[Pose]:
    boxed = np.array([kind is BOX for kind in kinds])
    for index in np.flatnonzero(boxed & (axes == 3))[:1]:
        problem = "boxes are of bodies on the ground, so no sensor may measure height"
        raise numbers.table.error(problem, index, "measures")
    cameras = read_cameras(numbers, names, boxed)
    sites, geodetic = read_sites(numbers, "", axes, np.array([kind.sited for kind in kinds]))[:2]
    numbers.refuse_degrees("x", "y", sites[~geodetic, :2], 0.05)
    headings: Floats = np.zeros(len(kinds))
    if any(kind.angles.any() for kind in kinds):
        headings = np.nan_to_num(numbers.angles("heading")) * (
            -1 if numbers.table.dialect.compass else 1
        )
    tilts = np.nan_to_num([numbers.angles(name) for name in TILT]).T
    level = geodetic | [not (kind.sited and kind.needs_height) for kind in kinds]
    for index, column in np.argwhere(tilts * level[:, None])[:1]:
        problem = "only a sensor that measures elevation from a site in metres can have one"
        raise numbers.table.error(problem, index, TILT[column])
    return [
        Pose(
            axes,
            site=None if placed or np.isnan(site[0]) else site[:axes],
            place=site if placed else None,
            heading=heading,
            sized=bool(boxed.any()),
            camera=camera,
            tilt=tuple(tilt),
        )
        for site, placed, heading, camera, tilt in zip(
            sites, geodetic, headings.tolist(), cameras, tilts.tolist()
        )
    ]


def _with_others(numbers: Numbers, poses: list[Pose], paired: Bools) -> list[Pose]:
    """The poses, with the second site of each ``paired`` sensor."""
    if not paired.any():
        return poses
    table, axes, poses = numbers.table, poses[0].axes, list(poses)
    others, geodetic = read_sites(numbers, "other_", axes, paired)[:2]
    speeds = numbers.positive("wave_speed", numbers.speeds("wave_speed"))
    hertz = numbers.raw("frequency") * numbers.scale("frequency", FREQUENCY, "hz")
    speeds, hertz = np.nan_to_num([speeds, numbers.positive("frequency", hertz)]).tolist()
    for index in np.flatnonzero(paired).tolist():
        pose, other = poses[index], others[index]
        own = pose.site if pose.place is None else pose.place
        if own is None or np.isnan(other[0]) or geodetic[index] != (pose.place is not None):
            problem = "it needs two sites: x, y, other_x and other_y; or both on the earth"
            raise table.error(problem, index)
        if (own[:axes] == other[:axes]).all():
            raise table.error("its two sites are the same place, so it has no baseline", index)
        poses[index] = replace(
            pose,
            other=None if geodetic[index] else other[:axes],
            other_place=other if geodetic[index] else None,
            wave_speed=speeds[index] or pose.wave_speed,
            frequency=hertz[index] or None,
        )
    return poses


def _origin(numbers: Numbers) -> Floats | None:
    given = np.any([numbers.table.filled(name) for name in ORIGIN], axis=0)
    if not given.any():
        return None
    places = numbers.places("origin_", given, False)[0][:, :2]
    first = places[given][0]
    for index in np.flatnonzero(given & (places != first).any(1))[:1]:
        raise numbers.table.error("all sensors must have the same origin", index, ORIGIN[0])
    return first


def _velocity_sigmas(numbers: Numbers, axes: int) -> list[tuple[float, ...]]:
    """Each sensor's σ of vx, vy and vz, up to the last that it gives."""
    names = [f"sigma_{part}" for part in VELOCITY[:axes]]
    sigmas = np.column_stack([numbers.positive(name, numbers.speeds(name)) for name in names])
    for index, axis in np.argwhere(np.isnan(sigmas[:, :-1]) & ~np.isnan(sigmas[:, 1:]))[:1]:
        raise numbers.table.error(
            f"it is empty, though {names[axis + 1]} is not", index, names[axis]
        )
    return [tuple(row[~np.isnan(row)].tolist()) for row in sigmas]


def _views(numbers: Numbers, axes: int) -> list[FieldOfView | None]:
    reach = numbers.positive("max_range", numbers.lengths("max_range"))
    width = numbers.positive("sector_width", numbers.angles("sector_width"))
    centre = numbers.bearings("sector_centre", ~np.isnan(width), ", which a sector needs")
    others = {"min_range": numbers.lengths("min_range")}
    for name in ("min_elevation", "max_elevation") if axes == 3 else ():
        others[name] = np.clip(numbers.elevations(name), -np.pi / 2, np.pi / 2)
    views = []
    for index in range(len(reach)):
        limits: dict = {"max_range": float(reach[index])} if reach[index] > 0 else {}
        limits |= {
            name: float(own[index]) for name, own in others.items() if not np.isnan(own[index])
        }
        if width[index] > 0:
            limits.update(
                sector_width=min(float(width[index]), 360 * ANGLE["deg"]),
                sector_centre=float(centre[index] % (2 * np.pi)),
            )
        if (corners := _pairs(numbers, "fov", index)) is not None:
            limits["polygon"] = (corners * numbers.scale("fov", LENGTH, "m")).tolist()
        try:
            views.append(FieldOfView(**limits) if limits else None)
        except ValueError as error:
            raise numbers.table.error(
                str(error), index, "fov" if "polygon" in str(error) else None
            ) from None
    return views


def _pairs(numbers: Numbers, name: str, index: int, size: int = 2) -> Floats | None:
    text = numbers.table.said(name)[index]
    mark = "," if "," in text and "." not in text else "."
    pairs = [
        [plain(part, mark) for part in pair.split()] for pair in text.split(";") if pair.strip()
    ]
    if any(
        len(pair) != size or not all(part and abs(float(part)) < 1e19 for part in pair)
        for pair in pairs
    ):
        wanted = (
            "pairs of numbers, as in '0 0;10 0;10 5'" if size == 2 else f"sets of {size} numbers"
        )
        raise numbers.table.error(f"{shown(text)} is not {wanted}", index, name)
    return np.array(pairs, dtype=float) if pairs else None


def _profile(numbers: Numbers, name: str, index: int, kind: str) -> Floats | None:
    pairs = _pairs(numbers, name, index)
    if pairs is None:
        return None
    ranges, values = pairs.T
    chance = name == "prob_detect_by_range"
    sound = ((values >= 0) & (values <= 1) if chance else values > 0).all() and values.any()
    if len(pairs) < 2 or (np.diff(ranges) <= 0).any() or not sound:
        raise numbers.table.error(
            f"needs two or more ascending ranges, each with a "
            f"{'probability' if chance else 'positive weight'}",
            index,
            name,
        )
    if not chance and not KINDS[kind].placed:
        raise numbers.table.error(f"the clutter of a sensor of {kind} has no place", index, name)
    return pairs * [numbers.scale(name, LENGTH, "m"), 1]


def _score_ratios(numbers: Numbers, index: int) -> Floats | None:
    pairs = _pairs(numbers, "score_ratios", index)
    if pairs is not None and ((np.diff(pairs[:, 0]) <= 0).any() or (pairs[:, 1] <= 0).any()):
        raise numbers.table.error(
            "needs ascending scores, each with a ratio above zero", index, "score_ratios"
        )
    return pairs


def _patches(numbers: Numbers, index: int, kind: str) -> Floats | None:
    boxes = _pairs(numbers, "clutter_map", index, 5)
    if boxes is None:
        return None
    for sound, problem in (
        (
            (boxes[:, [1, 3, 4]] > boxes[:, [0, 2, 4]] * [1, 1, 0]).all(),
            "needs x0 < x1, y0 < y1 and a count above zero",
        ),
        (len(boxes) <= MOST_PATCHES, f"has more than {MOST_PATCHES} boxes"),
        (
            KINDS[kind].placed and kind != BOX.name,
            f"the clutter of a sensor of {kind} has no place",
        ),
        (not numbers.table.said("clutter_by_range")[index], "give this or clutter_by_range"),
    ):
        if not sound:
            raise numbers.table.error(problem, index, "clutter_map")
    return boxes
