"""The sensors in some detections files, and what each measures, by the columns that it fills."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from stonesoup_msab.core.numerics.arrays import Ints, segment_sum
from stonesoup_msab.models.kinds import KINDS
from stonesoup_msab.models.kinds.base import Kind
from stonesoup_msab.models.kinds.box import BOX

from .dialect import Dialect
from .errors import FileError, shown
from .headings import clean
from .reports import as_downloaded
from .schema import DETECTIONS, GEODETIC, RAW, WRITTEN
from .table import TextTable, folded, read_table, stem_of, tables_in_blocks

_USUALLY = 0.5  # The share of a sensor's detections that fill a column, for that to count.
_COLUMNS = *WRITTEN, *GEODETIC
_POSITION = (("x", "y", "z"), GEODETIC)


def shown_kinds(paths: Sequence[Path], dialect: Dialect) -> dict[str, Kind]:
    """By name, in the order of the names."""
    try:
        rows = _filled(
            table for path in paths for table in tables_in_blocks(path, DETECTIONS, dialect)
        )
    except FileError:
        rows = _filled(read_table(path, DETECTIONS, dialect) for path in paths)
    if not rows:
        raise FileError(paths[0], "has no row under its header")
    kinds = {}
    # A z of zeros is no measurement, unless some sensor gives another kind of height.
    heights = [_COLUMNS.index(name) for name in ("altitude", "elevation")]
    flat = {"z"} - {"z" for counts in rows.values() if counts[[*heights, -2]].any()}
    for name, (*counts, _, total) in sorted(rows.items()):
        usual = {column for column, n in zip(_COLUMNS, counts) if n > _USUALLY * total}
        if (kind := _kind_of(usual - flat)) is None:
            listed = ", ".join(column for column in _COLUMNS if column in usual) or "nothing"
            problem = f"the sensor {shown(name)} fills {listed}, which is no kind of measurement"
            raise FileError(
                paths[0],
                f"{problem}; name its columns with --column OURS=THEIRS, "
                "or say what it measures in a sensors file",
            )
        kinds[name] = kind
    return kinds


def _filled(tables: Iterable[TextTable]) -> dict[str, Ints]:
    """How many of each sensor's rows fill each column; have a z that is not 0; and fill any."""
    spelt: dict[str, str] = {}
    counts: dict[str, Ints] = {}
    for table in (as_downloaded(table, whole=True) for table in tables):
        cells = (
            table.text("sensor")
            if "sensor" in table.columns
            else [stem_of(table.path)] * len(table)
        )
        tidy = {
            text: spelt.setdefault(folded(clean(text)), clean(text))
            for text in dict.fromkeys(cells)
        }
        for text in (text for text, name in tidy.items() if not name):
            raise table.error("it is empty", cells.index(text), "sensor")
        codes = {text: code for code, text in enumerate(tidy)}
        code = np.array([codes[text] for text in cells], int)
        used = np.column_stack([table.filled(column) for column in _COLUMNS])
        height = (
            [bool(text.strip("0.,+- ")) for text in table.text("z")]
            if "z" in table.columns
            else used[:, 0] & False
        )
        used = np.column_stack([used, height, used.any(1)])
        for name, own in zip(tidy.values(), segment_sum(used, code, len(tidy)).astype(int)):
            counts[name] = counts.get(name, 0) + own
    return counts


def _kind_of(columns: set[str]) -> Kind | None:
    for x, y, z in _POSITION:
        if {x, y} <= columns:
            return KINDS["position_3d" if z in columns else "position"]
    if {"left", "top"} <= columns:
        return BOX
    columns = columns | {name for name, raw in RAW.items() if raw in columns}
    fitting = [kind for kind in KINDS.values() if set(kind.columns) <= columns]
    return max(fitting, key=lambda kind: len(kind.columns), default=None)
