"""The time of a scan of range differences: nine pairs of six receivers, in 3D.

python examples/benchmarks/passive.py
"""

import sys
import time
from datetime import datetime, timedelta

from run import heading, row  # First, since it limits NumPy to one core.

# isort: split
import numpy as np
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State

import stonesoup_msab as msab

RECEIVERS = 1000.0 * np.r_[np.eye(3), -np.eye(3)]
PAIRS = [(n, (n + step) % 6) for step, count in ((1, 6), (3, 3)) for n in range(count)]


def scene(sources, steps):
    """The sensors, the scans, and the sources' last states."""
    rng, sensors, scans = np.random.default_rng(0), [], []
    for a, b in PAIRS:
        model = msab.TwoSiteModel(
            6, (0, 2, 4), [[1.5**2]], "range_difference", RECEIVERS[a], RECEIVERS[b]
        )
        span = 2 * np.linalg.norm(RECEIVERS[a] - RECEIVERS[b])
        sensors.append(msab.SensorModel(f"{a}-{b}", 0.9, 1 / span, model))
    states = rng.uniform(-1, 1, (6, sources)) * np.tile([700, 2], 3)[:, None]
    for step in range(steps):
        states[::2] += states[1::2]
        now, scan = datetime(2025, 1, 1) + timedelta(seconds=step), set()
        for sensor in sensors:
            model, reach = sensor.measurement_model, 0.5 / sensor.clutter_spatial_density
            values = rng.normal(model.function(State(StateVectors(states)))[0], 1.5)
            false = rng.uniform(-reach, reach, rng.poisson(1))
            scan |= {
                Detection([z], now, model) for z in [*values[rng.random(sources) < 0.9], *false]
            }
        scans.append((now, scan))
    return sensors, scans, states


heading(
    "Sources", "First scan, ms", "A later scan, ms", "Tracks", "Sources with a track within 10 m"
)
for sources in (3,) if "--quick" in sys.argv else (3, 5, 20, 40):
    sensors, scans, states = scene(sources, 30)
    prior = msab.UniformPrior([[-1000, 1000]] * 3, (0, 2, 4), GaussianState([0] * 3, 4 * np.eye(3)))
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.01)] * 3)
    birth = msab.GaussianGibbsInitiator(sensors, prior, birth_rate=0.05, initial_targets=sources)
    msab.LMBTracker(birth, motion).update_tracker(scans[0][0], set())  # Loads the compiled code.
    tracker, seconds = msab.LMBTracker(birth, motion), []
    for scan in scans:
        began = time.process_time()
        tracks = tracker.update_tracker(*scan)[1]
        seconds.append(time.process_time() - began)
    places = np.array([track.mean[::2, 0] for track in tracks], float).reshape(-1, 3, 1)
    held = (np.linalg.norm(places - states[::2], axis=1) < 10).any(0).sum()
    row(sources, 1000 * seconds[0], 1000 * np.mean(seconds[5:]), len(tracks), int(held))
