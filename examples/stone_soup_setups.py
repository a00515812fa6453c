"""
The swap, on Stone Soup's own sensors
=====================================

Three set-ups of Stone Soup's radars, platforms and simulator. In each we run a stock tracker,
replace only its initiator with ours, and compare the two through Stone Soup's metric manager.
"""

# %%
# The set-ups
# -----------
# Two targets cross a small area. Each radar also reports one false detection a scan.

from datetime import datetime, timedelta

import matplotlib.pyplot as plt
import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator, SimpleMeasurementInitiator
from stonesoup.measures import Euclidean, Mahalanobis
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import OSPAMetric
from stonesoup.models.clutter import ClutterModel
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.platform import MovingPlatform
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.sensor.radar.radar import RadarBearing, RadarBearingRange
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater

import stonesoup_msab as msab

rng = np.random.default_rng(0)
times = [datetime(2025, 1, 1) + timedelta(seconds=step) for step in range(30)]
truth = [
    GroundTruthPath(
        [GroundTruthState([x + vx * k, vx, y + vy * k, vy], time) for k, time in enumerate(times)]
    )
    for x, vx, y, vy in ([30, 1, 40, -0.4], [20, 1.2, -45, 0.5])
]


def straight(noise):
    return CombinedLinearGaussianTransitionModel([ConstantVelocity(noise)] * 2)


def mounted(sensor, state):
    return MovingPlatform(
        State(state, times[0]),
        position_mapping=(0, 2),
        transition_model=straight(0),
        sensors=[sensor],
    )


def radar(*state):
    area, seed = ((0, 150), (-100, 100)), int(rng.integers(1000))
    clutter = ClutterModel(clutter_rate=1, distribution=rng.uniform, dist_params=area, seed=seed)
    noise = np.diag([0.04, 2.2]) ** 2
    sensor = RadarBearingRange(
        position_mapping=(0, 2), noise_covar=noise, ndim_state=4, clutter_model=clutter, seed=seed
    )
    return mounted(sensor, state)


def camera(*state):
    return mounted(
        RadarBearing(
            position_mapping=(0, 2), noise_covar=np.array([[1e-5]]), ndim_state=4, seed=state[0]
        ),
        state,
    )


setups = {
    "two radars": [radar(10, 0.1, 5, 0), radar(120, 0, -50, 1.5)],
    "three radars": [radar(10, 0.1, 5, 0), radar(120, 0, -50, 1.5), radar(60, 0.1, 110, 0)],
    "a radar and two cameras": [
        radar(-20, 0.1, 0, 0),
        camera(60, 0.1, 120, 0),
        camera(150, 0, -100, 0.1),
    ],
}

# %%
# The two trackers
# ----------------
# The simulator yields one sensor at a time, which suits the stock initiator. For ours, a
# ``ScanFeeder`` pools the sensors. The tracker then gives each track one detection, and our
# initiator gives it those of the other sensors.

prior = GaussianState([30, 0, 30, 0], np.diag([60, 2, 60, 2]) ** 2)
updater, deleter = ExtendedKalmanUpdater(None), UpdateTimeDeleter(timedelta(seconds=3))
nearest = GNNWith2DAssignment(
    DistanceHypothesiser(KalmanPredictor(straight(0.1)), updater, Mahalanobis(), 4)
)


def trackers(platforms):
    present = [(time, [GroundTruthPath([path[time]]) for path in truth]) for time in times]
    sets = list(PlatformDetectionSimulator(present, platforms, platforms_detectable=False))

    placing = SimpleMeasurementInitiator(prior, skip_non_reversible=True)
    theirs = MultiMeasurementInitiator(
        prior, deleter, nearest, updater, min_points=5, initiator=placing
    )
    yield "stock", MultiTargetTracker(theirs, deleter, sets, nearest, updater)

    # Clutter is a density in each sensor's own space: here per radian-metre, or per radian.
    sensors = [
        msab.SensorModel(f"sensor {number}", 0.99, 3e-3, sensor=platform.sensors[0])
        for number, platform in enumerate(platforms)
    ]
    ours = msab.GaussianGibbsInitiator(sensors, prior, birth_rate=0.01, initial_targets=2)
    scans = msab.ScanFeeder(sets, sensors=sensors)
    yield "our initiator", MultiTargetTracker(ours, deleter, scans, nearest, updater)


# %%
# Comparing them
# --------------
# OSPA is the mean distance from the targets to their tracks, with 40 m charged for each miss or
# false track. We score each track as it was reported at the time.

figure, panels = plt.subplots(len(setups), sharex=True, layout="constrained")
for panel, (title, platforms) in zip(panels, setups.items()):
    for name, tracker in trackers(platforms):
        reported = {}
        for time, tracks in tracker:
            for track in tracks:
                reported.setdefault(track.id, {})[time] = track.state
        tracks = {Track(list(states.values())) for states in reported.values()}
        manager = MultiManager([OSPAMetric(p=1, c=40, measure=Euclidean((0, 2)))])
        manager.add_data({"tracks": tracks, "groundtruth_paths": truth})
        (series,) = manager.generate_metrics()["ospa_generator"].values()
        values = [step.value for step in series.value]
        print(f"{title:26}{name:16}{np.mean(values):6.2f} m")
        panel.semilogy(values, label=name)
    panel.set(title=title, ylabel="OSPA, m")
panels[0].legend()
_ = panels[-1].set_xlabel("scan")
