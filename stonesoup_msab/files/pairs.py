"""The columns of sensors that have two sites, which may be in seconds and hertz."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints
from stonesoup_msab.models.kinds.base import Pose, Quantity

from .dialect import TIME_UNITS
from .numbers import Numbers
from .schema import FREQUENCY, RAW


def in_metres(
    numbers: Numbers,
    prefix: str,
    quantity: Quantity,
    poses: Sequence[Pose],
    sensor: Ints,
    rows: Bools,
) -> Floats:
    """A quantity's column in these ``rows``; or where that is empty, its seconds or hertz."""
    values = numbers.sizes(quantity, prefix + quantity.name)
    if quantity.name not in RAW:
        return values
    name, timed = prefix + RAW[quantity.name], quantity.dimension == "length"
    raw = numbers.raw(name) * numbers.scale(
        name, *((TIME_UNITS, "s") if timed else (FREQUENCY, "hz"))
    )
    # A path that shrinks raises the frequency.
    scale = np.array(
        [own.wave_speed / (1 if timed else -(own.frequency or np.nan)) for own in poses]
    )
    wanted = rows & np.isnan(values) & ~np.isnan(raw)
    for index in np.flatnonzero(wanted & np.isnan(scale[sensor]))[:1]:
        raise numbers.table.error("the sensors file gives no frequency to read it by", index, name)
    return np.where(wanted, raw * (np.abs(scale) if prefix == "sigma_" else scale)[sensor], values)
