"""Writing a sensors file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stonesoup_msab.models.earth import LocalFrame
from stonesoup_msab.models.kinds import QUANTITIES
from stonesoup_msab.models.spec import SensorSpec

from .cameras import camera_cells
from .dialect import Dialect
from .output import as_text, csv_line, replacing
from .schema import FLAGS, GEODETIC, LISTS, NUMBERS, ORIGIN, TILT, VELOCITY

_ANGLES = [name for name, quantity in QUANTITIES.items() if quantity.dimension == "angle"]


def write_sensors(
    path: Path, sensors: Sequence[SensorSpec], dialect: Dialect, frame: LocalFrame | None
) -> None:
    """Write a sensors file, with angles as ``dialect`` reads them so that one set of flags serves.

    Views and maps are in the ``frame``, which another recording would put elsewhere.
    """
    origin = dict(zip(ORIGIN, (frame.latitude, frame.longitude))) if frame else {}
    rows = [cells_of(sensor, dialect) | origin for sensor in sensors]
    header = list(dict.fromkeys(name for row in rows for name in row))
    with replacing(path) as file:
        file.write(csv_line(header))
        file.writelines(
            csv_line([_text(row.get(name, ""), dialect) for name in header]) for row in rows
        )


def file_unit(part: str, dialect: Dialect) -> float:
    """What turns a measured quantity into the file's unit."""
    return 180 / np.pi if dialect.degrees and part in _ANGLES else 1.0


def cells_of(sensor: SensorSpec, dialect: Dialect) -> dict[str, Any]:
    """By column, all that it states."""
    angle, turn = file_unit("bearing", dialect), -1 if dialect.compass else 1
    cells: dict[str, Any] = {"sensor": sensor.name, "measures": sensor.kind.name}
    if sensor.pose.place is not None:
        cells |= zip(GEODETIC[: sensor.pose.axes], sensor.pose.place)
    elif sensor.pose.site is not None:
        cells |= zip("xyz", sensor.pose.site)
    if (other := sensor.pose.other) is not None:
        place = sensor.pose.other_place
        ends = zip("xyz", other) if place is None else zip(GEODETIC[: len(other)], place)
        cells |= {f"other_{name}": value for name, value in ends}
        cells |= {"wave_speed": sensor.pose.wave_speed, "frequency": sensor.pose.frequency}
    cells |= {name: getattr(sensor, name) for name in NUMBERS}
    for part, sigma in zip(sensor.kind.columns, sensor.sigmas):
        cells[f"sigma_{part}"] = sigma * file_unit(part, dialect)
    for part, bias in zip(sensor.kind.columns, sensor.bias):
        cells[f"bias_{part}"] = bias * file_unit(part, dialect) * (turn if part == "bearing" else 1)
    cells |= {f"sigma_{part}": sigma for part, sigma in zip(VELOCITY, sensor.velocity_sigmas)}
    cells |= {
        "bias_time": sensor.clock,
        "heading": turn * angle * sensor.pose.heading or None,
        **{name: angle * tilt or None for name, tilt in zip(TILT, sensor.pose.tilt)},
        "period": sensor.period,
        **{name: getattr(sensor, LISTS.get(name, name)) for name in (*FLAGS, *LISTS)},
    }
    if camera := sensor.pose.camera:
        cells |= camera_cells(camera)
    if (view := sensor.view) and not (camera and view is camera.view):
        cells |= {"min_range": view.min_range or None, "max_range": view.max_range}
        cells["fov"] = view.polygon
        for name in ("min_elevation", "max_elevation", "sector_width"):
            cells[name] = getattr(view, name) and getattr(view, name) * angle
        if view.sector_width:
            centre = np.pi / 2 - view.sector_centre if dialect.compass else view.sector_centre
            cells["sector_centre"] = centre * angle
    return {name: value for name, value in cells.items() if value is not None}


def _text(value: Any, dialect: Dialect) -> str:
    if isinstance(value, (str, bool)):
        return as_text(value) if isinstance(value, str) else str(value).lower()
    text = ";".join(" ".join(f"{cell + 0:.12g}" for cell in row) for row in np.atleast_2d(value))
    return text.replace(".", dialect.decimal or ".")
