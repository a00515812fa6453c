"""What a calibration could not show, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stonesoup_msab.files.errors import shown

from .checks import guessed
from .estimate import free_parameters
from .loop import Learnt


def notes_on(learnt: Learnt) -> Iterator[str]:
    """One line for each thing that a user should know of the result."""
    sample, estimate = learnt.sample, learnt.estimate
    if len(sample.edges) > 1:
        yield f"learnt from a sample of {len(sample.site.table)} rows"
    for name, count in sample.frozen.items():
        yield f"sensor {shown(name)} repeated its last output in {count} rows"
    spans = {s.name: rows.tick[[0, -1]] for s, rows in sample.whole.by_sensor if len(rows)}
    for name, (first, last) in spans.items() if len(spans) > 1 else ():
        if sum(start <= last and first <= stop for start, stop in spans.values()) == 1:
            yield f"sensor {shown(name)} has no time in common with the others; check its time zone"
    if learnt.fitted is None and sample.turnover:
        yield "no target has reported often enough to show the settings, so they are guesses"
        return
    if learnt.fitted is None:
        yield "no targets were found: every detection counts as clutter, and the rest are guesses"
        return
    free = np.any(free_parameters(sample, estimate.options).offsets, axis=1) & (
        len(estimate.sensors) > 1
    )
    for sensor, errors, columns, open_ in zip(
        estimate.sensors, estimate.errors, guessed(sample, estimate), free
    ):
        name = f"sensor {shown(sensor.name)}"
        if columns:
            listed = ", ".join(columns)
            yield f"{name} has too few detections of targets to show {listed}, left at a guess"
        if open_ and not any("bias" in column for column in errors):
            yield f"{name} shares too few targets with another to show its offsets"
    relative = [
        f"bias_{column}"
        for sensor, flags in zip(estimate.sensors, learnt.fitted.fit.relative)
        for column, flag in (*zip(sensor.kind.columns, flags), ("time", flags[-1]))
        if flag
    ]
    if relative:
        yield (
            f"a shift of all sensors alike in {', '.join(dict.fromkeys(relative))} cannot be seen, "
            f"so offsets are given to as few sensors as possible"
        )
