"""A picture of a calibration: each sensor's residuals before and after, and its clutter."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from stonesoup_msab.core.learning.problem import Problem
from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.files.errors import printable
from stonesoup_msab.jobs.learning.loop import Learnt

from .canvas import save_figure

_MOST = 12  # Sensors that are drawn.


def plot_calibration(path: Path, learnt: Learnt) -> None:
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    sample, sensors = learnt.sample, learnt.estimate.sensors[:_MOST]
    width = max(len(sensor.sigmas) for sensor in sensors) + 1
    figure = Figure(figsize=(3.4 * width, 2.6 * len(sensors) + 0.4), layout="constrained")
    figure.suptitle(
        f"Residuals and clutter of {len(sensors)} of {len(learnt.estimate.sensors)} sensors"
    )
    panels = figure.subplots(len(sensors), width, squeeze=False)
    tracked = learnt.fitted.associations.plot if learnt.fitted else np.arange(0)
    before, after = _residuals(learnt, tracked)
    for number, (sensor, row) in enumerate(zip(sensors, panels)):
        own = sample.plots.sensor == number
        for entry, (part, panel) in enumerate(zip(sensor.kind.columns, row)):
            pair = [side[own[tracked], entry] for side in (before, after)]
            panel.hist(pair, 50, histtype="step", label=["before", "after"])
            panel.set_title(f"{printable(sensor.name)}: {part}", parse_math=False)
        for panel in row[len(sensor.sigmas) : width - sensor.kind.placed]:
            panel.set_axis_off()
        if sensor.kind.placed:
            false = ~np.isin(np.flatnonzero(own), tracked)
            points = sensor.positions(sample.site.by_sensor[number][1])[false]
            row[-1].plot(*points[:, :2].T, ".", color="grey", markersize=1)
            row[-1].set(title="clutter", xlabel="x (m)", ylabel="y (m)", aspect="equal")
            for x0, x1, y0, y1, _ in () if sensor.patches is None else sensor.patches:
                row[-1].add_patch(Rectangle((x0, y0), x1 - x0, y1 - y0, fill=False, color="red"))
    panels[0, 0].legend()
    save_figure(path, figure)


def _residuals(learnt: Learnt, tracked: Ints) -> tuple[Floats, Floats]:
    """Of the plots about the learnt tracks, (N, D): as they were reported, and as corrected."""
    plots = learnt.sample.plots.take(tracked)
    before = np.full(plots.values.shape, np.nan)
    if learnt.fitted is None:
        return before, before
    fitted = learnt.fitted.fit
    raw = Problem(
        plots, fitted.knots, replace(fitted.parameters, offsets=0 * fitted.parameters.offsets)
    )
    before[raw.plot, raw.entry] = raw.errors[raw.seen] * raw.sigma
    return before, fitted.residuals
