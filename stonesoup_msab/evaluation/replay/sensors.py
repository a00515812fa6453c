"""What a replay shows of each sensor: its view, its entries, and its settings over time."""

from __future__ import annotations

from bisect import bisect_left
from typing import Any

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.evaluation.canvas import COLOURS
from stonesoup_msab.evaluation.ground import outlines
from stonesoup_msab.files.reader import CSVScanReader
from stonesoup_msab.models.checks import floats
from stonesoup_msab.models.kinds import kind_of
from stonesoup_msab.models.models import noise_of
from stonesoup_msab.models.sensor import SensorModel

from .causes import Story
from .log import VALUES


def described(story: Story, reader: CSVScanReader | None, bounds: Floats) -> list[dict[str, Any]]:
    """Each sensor of a run, for the page."""
    far, biases, found = 3 * float(np.diff(bounds).max()), reader and reader.biases or {}, []
    for number, (name, sensor) in enumerate(story.log.sensors.items()):
        fixed, about = outlines(sensor.view, 0.0, far) if sensor.view else ([], [])
        sigmas = np.sqrt(np.diag(noise_of(sensor.model_at())))[:VALUES]
        stated = {key: getattr(sensor, key) for key in ("prob_detect", "clutter_per_scan")}
        bias, changes = np.pad(floats(biases.get(name, ())), (0, VALUES))[: len(sigmas)], []
        for time, offset, learnt in story.log.learnt[name]:
            scan = min(bisect_left(story.times, time), len(story.times) - 1)
            changes.append(
                {
                    **{key: float(x) for key, x in stated.items() if isinstance(x, (int, float))},
                    **learnt,
                    "scan": scan,
                    "time": story.when(scan),
                    "sigmas": (sigmas * learnt.get("noise_scale", 1)).tolist(),
                    "offset": (bias + np.pad(offset, (0, VALUES))[: len(bias)]).tolist(),
                }
            )
        found.append(
            {
                "name": name,
                "colour": COLOURS[number % len(COLOURS)],
                "entries": _entries(sensor),
                "period": sensor.revisit_seconds,
                "fixed": [line.tolist() for line in fixed],
                "about": [line.tolist() for line in about],
                "settings": changes,
            }
        )
    return found


def _entries(sensor: SensorModel) -> list[tuple[str, str]]:
    """The name and the dimension of each entry of its measurements."""
    model: Any = sensor.model_at()
    try:
        return [(q.name, q.dimension) for q in kind_of(model, sensor.title)[0].quantities]
    except ValueError:
        return [(f"entry {n + 1}", "other") for n in range(min(model.ndim_meas, VALUES))]
