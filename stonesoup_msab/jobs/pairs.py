"""Refusing sensors of two sites that could only give ghosts."""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.numerics.linalg import even_points
from stonesoup_msab.files.errors import shown
from stonesoup_msab.models.kinds.pair import PairKind
from stonesoup_msab.models.models import kernel_of

from .site import Site

_MARGIN = 0.1  # Of a baseline, by which noise may take a value past what is possible.
_IMPOSSIBLE = 0.25  # The share of a sensor's values beyond that, which is no longer its clutter.


def check_pairs(site: Site) -> None:
    """Raise if a pair's values do not fit its baseline, or if all the pairs fix no position."""
    slopes, layout = list[Floats](), site.layout
    for sensor, rows in site.by_sensor:
        if not isinstance(kind := sensor.kind, PairKind):
            continue
        pose, values = sensor.pose, sensor.corrected(rows)[:, 0]
        baseline = pose.baseline
        excess = np.abs(values) - baseline if kind.sign < 0 else -values
        if (excess > _MARGIN * baseline).sum() > _IMPOSSIBLE * len(values):
            raise ValueError(
                f"sensor {shown(sensor.name)}: its {kind.columns[0]} reaches "
                f"{values[excess.argmax()]:.4g} m, which no target gives with sites {baseline:.4g} "
                f"m apart. Check its sites and its units, and for a tdoa its wave_speed, which is "
                f"{pose.wave_speed:.4g} m/s"
            )
        if not slopes:
            place = pose.ends[0] + baseline * even_points(8, site.axes)[-1:]
            somewhere = layout.states(place, 0 * place)
        model = kind.model(np.ones(len(kind.columns)), pose)
        kernel, geometry = kernel_of(model, tuple(range(layout.ndim)))
        slopes.append(kernel.linearise(somewhere, geometry[None])[1][0, 0, layout.position])
    if (
        len(slopes) == len(site.sensors)
        and (rank := np.linalg.matrix_rank(slopes, 1e-9)) < site.axes
    ):
        raise ValueError(
            f"a position in {site.axes}D needs {site.axes} independent pairs of sites, and these "
            f"sensors have {rank}; add a pair, or another kind of sensor"
            + ", or leave out the sites' heights to track in a plane"
            * int(rank == 2)
        )
