"""
One changed line in a stock tracker
===================================

Four sensors watch six targets. We track them with Stone Soup's own tracker, change only its
initiator, and compare the two through Stone Soup's metric manager. Two further steps then
replace more of it.
"""

# %%
# The scene
# ---------
# A *scan* is a time and one set of detections from all the sensors. A ``SensorModel`` adds to each
# measurement model its probability of detection and its density of clutter.

from datetime import datetime, timedelta

import matplotlib.pyplot as plt
import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Euclidean, Mahalanobis
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater

import stonesoup_msab as msab

rng = np.random.default_rng(1)
times = [datetime(2025, 1, 1) + timedelta(seconds=step) for step in range(25)]
motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.1), ConstantVelocity(0.1)])
prior = GaussianState([500, 0, 500, 0], np.diag([400, 5, 400, 5]) ** 2)
sensors = [
    msab.SensorModel(name, 0.9, 2e-6, LinearGaussian(4, (0, 2), 4 * np.eye(2))) for name in "abcd"
]

truth = []
for first in (0, 0, 0, 5, 10, 15):
    (x, y), (vx, vy) = rng.uniform(200, 800, 2), rng.normal(0, 4, 2)
    states = [([x + vx * k, vx, y + vy * k, vy], time) for k, time in enumerate(times[first:])]
    truth.append(GroundTruthPath([GroundTruthState(*state) for state in states]))

scans = []
for time in times:
    places = [path[time].state_vector[::2, 0] for path in truth if path[0].timestamp <= time]
    scan = set()
    for sensor in sensors:
        values = [rng.normal(place, 2) for place in places if rng.random() < 0.9]
        values += list(rng.uniform(0, 1000, (rng.poisson(2), 2)))
        scan |= {Detection(value, time, sensor.measurement_model) for value in values}
    scans.append((time, scan))

# %%
# The stock tracker, and the changed line
# ---------------------------------------
# A track takes one detection a scan. The same target's detections from the other sensors are left
# over, and a stock initiator starts more tracks from them. Ours knows whose they are.

predictor, updater = KalmanPredictor(motion), KalmanUpdater(sensors[0].measurement_model)
nearest = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), 4))
deleter = UpdateTimeStepsDeleter(2)


def stock_tracker(initiator, associator=nearest, updater=updater):
    return MultiTargetTracker(initiator, deleter, scans, associator, updater)


def ours():  # One initiator serves one tracker.
    return msab.GaussianGibbsInitiator(sensors, prior, birth_rate=0.3)


trackers = {
    "stock": stock_tracker(
        MultiMeasurementInitiator(prior, deleter, nearest, updater, min_points=3)
    ),
    "our initiator": stock_tracker(ours()),
}

# %%
# More of our parts
# -----------------
# Our associator weighs all the sensors' detections together. ``LMBTracker`` does all of the
# work on arrays, and also keeps each track's probability of existence.

joint = msab.MultiSensorAssociator(msab.MultiSensorHypothesiser(sensors, predictor, updater))
trackers["our parts"] = stock_tracker(ours(), joint, msab.MultiSensorUpdater(updater))
trackers["LMB"] = msab.LMBTracker(ours(), motion, detector=scans)

# %%
# Comparing them
# --------------
# We keep each track as it was reported at the time. OSPA(2) is a distance between sets of whole
# paths, so it counts late starts, extra tracks and changes of id as well as errors of position.
# Cardinality error is the number of tracks less the number of targets.

data, generators = {"truth": set(truth)}, []
for name, tracker in trackers.items():
    reported = {}
    for _, tracks in tracker:
        for track in tracks:
            reported.setdefault(track.id, Track()).append(track.state)
    data[name], keys = set(reported.values()), {"tracks_key": name, "truths_key": "truth"}
    generators += [
        msab.OSPA2Metric(
            p=1, c=20, measure=Euclidean((0, 2)), generator_name=f"{name}: OSPA(2)", **keys
        ),
        msab.CardinalityMetric(generator_name=f"{name}: cardinality error", **keys),
    ]
manager = MultiManager(generators)
manager.add_data(data)

figure, panels = plt.subplots(2, sharex=True, layout="constrained")
for title, metrics in manager.generate_metrics().items():
    (series,), (name, measure) = metrics.values(), title.split(": ")
    values = [step.value for step in series.value]
    print(f"{title:36}{np.mean(values):6.2f}")
    panel = panels[int(measure != "OSPA(2)")]
    panel.plot(values, label=name)
    panel.set_ylabel(measure)
panels[0].legend()
_ = panels[1].set_xlabel("scan")

# %%
# Stone Soup alone does much better if it is fed one sensor at a time, with its deleter held back
# until the last. :doc:`/speed` compares with that.
