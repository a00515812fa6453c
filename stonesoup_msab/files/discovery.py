"""The sensors in some detections files, and what each measures, by the columns that it fills."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools
from stonesoup_msab.sensing.kinds import KINDS
from stonesoup_msab.sensing.kinds.base import Kind
from stonesoup_msab.sensing.kinds.box import BOX

from .detections import DETECTION_COLUMNS
from .dialect import Dialect
from .errors import FileError, shown
from .headings import clean
from .reports import as_downloaded
from .sensors import GEODETIC, PARTS
from .table import folded, read_table, stem_of

_USUALLY = 0.5  # The share of a sensor's detections that fill a column, for that to count.
_POSITION = (("x", "y", "z"), GEODETIC)


def shown_kinds(paths: Sequence[Path], dialect: Dialect) -> dict[str, Kind]:
    """By name, in the order of the names."""
    columns = [*PARTS, *GEODETIC]
    spelt: dict[str, str] = {}
    filled: dict[str, list[Bools]] = {}
    for path in paths:
        table = as_downloaded(read_table(path, DETECTION_COLUMNS, dialect), whole=True)
        named = "sensor" in table.columns
        cells = table.text("sensor") if named else [stem_of(path)] * len(table)
        names = np.array([spelt.setdefault(folded(clean(text)), clean(text)) for text in cells])
        for index in np.flatnonzero(names == "")[:1]:
            raise table.error("it is empty", index, "sensor")
        used = np.column_stack([table.filled(column) for column in columns])
        for name in np.unique(names).tolist():
            filled.setdefault(name, []).append(used[(names == name) & used.any(1)])
    if not filled:
        raise FileError(paths[0], "has no row under its header")
    kinds = {}
    for name, parts in sorted(filled.items()):
        rows = np.concatenate(parts)
        usual = {column for column, n in zip(columns, rows.sum(0)) if n > _USUALLY * len(rows)}
        if (kind := _kind_of(usual)) is None:
            listed = ", ".join(column for column in columns if column in usual) or "nothing"
            problem = f"the sensor {shown(name)} fills {listed}, which is no kind of measurement"
            raise FileError(paths[0], f"{problem}; say what it measures in a sensors file")
        kinds[name] = kind
    return kinds


def _kind_of(columns: set[str]) -> Kind | None:
    for x, y, z in _POSITION:
        if {x, y} <= columns:
            return KINDS["position_3d" if z in columns else "position"]
    if {"left", "top"} <= columns:
        return BOX
    fitting = [kind for kind in KINDS.values() if set(kind.columns) <= columns]
    return max(fitting, key=lambda kind: len(kind.columns), default=None)
