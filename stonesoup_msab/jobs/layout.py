"""Which axes of any tracker's state are position and velocity, as its own models show."""

from __future__ import annotations

from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.transition import TransitionModel
from stonesoup.tracker import Tracker

from stonesoup_msab.components.feeders.arrays import source_of
from stonesoup_msab.components.feeders.frames import FrameFeeder
from stonesoup_msab.components.trackers.labelled import LabelledTracker
from stonesoup_msab.files.writer import CSVTrackWriter
from stonesoup_msab.models.earth import LocalFrame
from stonesoup_msab.models.kinds.box import CameraBox
from stonesoup_msab.models.models import position_axes
from stonesoup_msab.models.motion import Transition
from stonesoup_msab.models.sensor import SensorModel

from .parts import parts_of


def writer_for(tracker: Tracker, path: Path) -> CSVTrackWriter:
    """A writer for this tracker's state, frame and rate of output."""
    if isinstance(tracker, LabelledTracker):
        tracker.fit_to_detector()
    feeder, frame = source_of(tracker, FrameFeeder), next(parts_of(tracker, LocalFrame), None)
    models = [
        *map(SensorModel.model_at, parts_of(tracker, SensorModel)),
        *parts_of(tracker, MeasurementModel),
    ]
    motion = next(parts_of(tracker, TransitionModel), None)
    settings: dict[str, Any] = {"frame": frame, "every": feeder and feeder.every}
    for model in (model for model in models if isinstance(model, CameraBox)):
        settings["height_axis"] = int(model.size_mapping[0])
    if models and motion is not None:
        step = Transition(motion, timedelta(seconds=1))
        slopes = np.reshape(
            step.linearise(np.full((1, motion.ndim_state), 1e-3))[1], (motion.ndim_state,) * 2
        )
        # An axis's velocity is the other axis that moves it most.
        slopes = np.abs(slopes - np.diag(np.diag(slopes)))
        rate = {axis: int(row.argmax()) for axis, row in enumerate(slopes) if row.max() > 0.5}
        measured = dict.fromkeys(axis for model in models for axis in position_axes(model))
        place = [axis for axis in measured if axis not in {rate.get(other) for other in measured}]
        if len(place) not in (2, 3):
            raise ValueError(
                f"the sensors measure the axes {place} of the state, and not two or three of "
                f"position; give the file a writer with a mapping"
            )
        moving = all(axis in rate for axis in place)
        settings |= {
            "mapping": place,
            "velocity_mapping": [rate[axis] for axis in place] if moving else None,
        }
    return CSVTrackWriter(tracker, path, **settings)
