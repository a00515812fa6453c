"""Write the stored files that later releases must open, using public names alone.

With the release installed: python tests/released/make.py FOLDER [--pickles]
``0.1.0`` was made by commit 4c8bfb8. ``format-2`` and ``format-3``, which hold pickles alone, by
8b50d80 and 6f03d80.
"""

import gzip
import json
import os
import pickle
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.initiator.simple import SimpleMeasurementInitiator
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.serialise import YAML
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State
from stonesoup.updater.kalman import ExtendedKalmanUpdater

import stonesoup_msab as msab
from stonesoup_msab.cli import main

STUDY = [
    "study",
    "--scans",
    "2",
    "--scenarios",
    "2",
    "--filters",
    "lmb",
    "--births",
    "default",
    "--workers",
    "1",
]
SAVED = 4  # Scans before the pickle, of which the last lacks its final sensor.


def sensors():
    place = LinearGaussian(4, (0, 2), np.eye(2))
    view = msab.FieldOfView([[0, 0], [900, 0], [900, 900], [0, 900]])
    return [
        msab.SensorModel("a", 0.9, 1e-6, place, field_of_view=view),
        msab.SensorModel("b", 0.9, 1e-6, place),
        msab.SensorModel("c", 0.9, 0.1, Cartesian2DToBearing(4, (0, 2), np.array([[1e-5]]))),
    ]


def scan(step, names="abc"):
    """One target throughout, and another from the last scan before the pickle."""
    time = datetime(2025, 1, 1) + timedelta(seconds=step)
    states = [[300 + 2 * step, 2, 400, 0], [600, 0, 200 - step, -1]][: 1 + (step >= SAVED - 1)]
    return time, {
        Detection(s.measurement_model.function(State(state)), time, metadata={"sensor": s.name})
        for s in sensors()
        for state in states
        if s.name in names
    }


def trackers():
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.1)] * 2)
    prior = GaussianState([500, 0, 500, 0], np.diag([500, 5, 500, 5]) ** 2)
    box = msab.UniformPrior([[0, 900]] * 2, (0, 2), GaussianState([0, 0], 25 * np.eye(2)))
    updater, sampler = ExtendedKalmanUpdater(None), msab.RestartingSampler(20, 5)
    hypothesiser = msab.MultiSensorHypothesiser(sensors(), KalmanPredictor(motion), updater)
    return {
        "lmb": msab.LMBTracker(msab.GaussianGibbsInitiator(sensors(), box), motion),
        "glmb": msab.GLMBTracker(
            msab.MonteCarloGibbsInitiator(sensors(), prior, number_particles=60), motion
        ),
        "published": msab.LMBTracker(
            msab.GaussianGibbsInitiator(sensors(), prior, as_published=True, sampler=sampler),
            motion,
        ),
        "grid": msab.LMBTracker(
            msab.GridInitiator(prior, [[300, 600]], [0], [2]), motion, sensors=sensors()
        ),
        "simple": msab.LMBTracker(
            SimpleMeasurementInitiator(prior, skip_non_reversible=True), motion, sensors=sensors()
        ),
        "stock": MultiTargetTracker(
            msab.GaussianGibbsInitiator(sensors(), prior),
            UpdateTimeStepsDeleter(2),
            None,
            msab.MultiSensorAssociator(hypothesiser),
            msab.MultiSensorUpdater(updater),
        ),
    }


def begin(tracker):
    for step in range(SAVED):
        tracker.update_tracker(*scan(step, "ab" if step == SAVED - 1 else "abc"))
    return tracker


def finish(tracker):
    """By id, each track's length and its last position."""
    if not isinstance(tracker, MultiTargetTracker):
        tracker.update_tracker(*scan(SAVED - 1, "c"))
    for step in range(SAVED, SAVED + 3):
        _, tracks = tracker.update_tracker(*scan(step))
    return {t.id: [len(t), float(t.mean[0]), float(t.mean[2])] for t in tracks}


def make(folder, pickles_only):
    folder.mkdir(exist_ok=True)
    os.chdir(folder)
    rows = "".join(f"{step},{name},{300 + step},400\n" for step in range(6) for name in "ab")
    Path("in.csv").write_text("time,sensor,x,y\n" + rows)
    reading = trackers()["lmb"]
    reading.detector = msab.CSVScanReader("in.csv", sensors())
    next(reading)
    saved = {name: begin(tracker) for name, tracker in trackers().items()}
    others = {"reading": reading, "metric": msab.OSPA2Metric(p=1, c=5)}
    Path("trackers.pickle.gz").write_bytes(gzip.compress(pickle.dumps(saved | others, 4), mtime=0))
    Path("in.csv").unlink()
    parts = pickle.dumps([saved["stock"].tracks, msab.SeededSampler(3), sensors()], 4)
    expected = {name: finish(tracker) for name, tracker in saved.items()}
    Path("expected.json").write_text(json.dumps(expected, indent=1, sort_keys=True) + "\n")
    if pickles_only:
        return
    Path("trackers.yaml").write_text(YAML().dumps({k: trackers()[k] for k in ("lmb", "stock")}))
    Path("parts.pickle.gz").write_bytes(gzip.compress(parts, mtime=0))
    main([*STUDY, "-o", "study", "--runs", "1"])
    for made in Path("study").glob("*.[cp][sn][vg]"):
        made.unlink()


if __name__ == "__main__":
    make(Path(sys.argv[1]), "--pickles" in sys.argv)
