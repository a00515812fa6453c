"""The trackers compared. Each takes a scene and gives (feed, step).

``step`` takes one item of the feed and returns the tracks, as id -> state. Only ``step`` is timed.
"""

from datetime import timedelta
from functools import partial
from itertools import product

import numpy as np
from scenes import MOTION, SIGMA, SPEED
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.tree import DetectionKDTreeMixIn
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.updater.kalman import ExtendedKalmanUpdater

import stonesoup_msab as msab

try:
    import multisensor_lmb_filters_rs as rust
except ImportError:
    rust = None


def _means(tracks):
    return {track.id: track.state.mean for track in tracks}


def _by_sensor(scene, detections):
    return [
        {d for d in detections if d.measurement_model is sensor.measurement_model}
        for sensor in scene.sensors
    ]


def initiator(scene, kind=msab.GaussianGibbsInitiator, **settings):
    return kind(scene.sensors, scene.prior, birth_rate=0.5, **settings)


def ours(scene, tracker=msab.LMBTracker, **settings):
    running = tracker(initiator(scene, **settings), MOTION)
    return scene.scans, lambda scan: _means(running.update_tracker(*scan)[1])


def birth_alone(scene, **settings):
    birth = initiator(scene, **settings)
    return scene.scans[:1], lambda scan: _means(birth.initiate(scan[1], scan[0]))


def ours_in_stock(scene):
    updater = ExtendedKalmanUpdater(None)
    hypothesiser = msab.MultiSensorHypothesiser(scene.sensors, KalmanPredictor(MOTION), updater)
    running = MultiTargetTracker(
        initiator(scene),
        UpdateTimeStepsDeleter(1),
        None,
        msab.MultiSensorAssociator(hypothesiser),
        msab.MultiSensorUpdater(updater),
    )
    return scene.scans, lambda scan: _means(running.update_tracker(*scan)[1])


class _GatedGNN(DetectionKDTreeMixIn, GNNWith2DAssignment):
    """Stone Soup's GNN with its k-d tree, which is its fastest form."""


def stock(scene):
    """Stone Soup alone: sensors fed in turn, GNN, and three points to confirm a track."""
    predictor, updater = KalmanPredictor(MOTION), ExtendedKalmanUpdater(None)
    associator = _GatedGNN(
        DistanceHypothesiser(predictor, updater, Mahalanobis(), 4.5),
        predictor,
        updater,
        number_of_neighbours=4,
        max_distance=8 * SPEED,
    )
    deleter = UpdateTimeStepsDeleter(1)
    confirming = MultiMeasurementInitiator(scene.prior, deleter, associator, updater, min_points=3)
    # Deleting after each sensor would end a track at the first sensor's miss, so wait for the last.
    never = UpdateTimeStepsDeleter(10**9)
    running = MultiTargetTracker(confirming, deleter, None, associator, updater)

    def step(scan):
        time, parts = scan
        for sensor, part in zip(scene.sensors, parts):
            updater.measurement_model = sensor.measurement_model
            running.deleter = confirming.deleter = deleter if sensor is scene.sensors[-1] else never
            running.update_tracker(time, part)
        if sum(sensor.prob_detect for sensor in scene.sensors) > 6:
            # One scan is then enough for a target's three points; more would only confirm clutter.
            confirming.holding_tracks.clear()
        return _means(running.tracks)

    return [(time, _by_sensor(scene, detections)) for time, detections in scene.scans], step


def rust_lmb(scene):
    """The Rust iterated-corrector LMB, with a 5 by 5 birth grid. It takes and gives bare arrays."""
    second = {"time_interval": timedelta(seconds=1)}
    motion = rust.MotionModel(
        np.array(MOTION.matrix(**second)), np.array(MOTION.covar(**second)), np.zeros(4), 0.99
    )
    sensors = rust.SensorConfigMulti(
        [
            rust.SensorModel(
                sensor.measurement_model.matrix(),
                SIGMA**2 * np.eye(2),
                sensor.prob_detect,
                sensor.clutter_spatial_density * scene.side**2,
                scene.side**2,
            )
            for sensor in scene.sensors
        ]
    )
    spacing = scene.side / 7
    nodes = [
        rust.BirthLocation(n, np.array([x, 0, y, 0]), np.diag([spacing / 2, SPEED] * 2) ** 2)
        for n, (x, y) in enumerate(product(spacing * np.arange(1.5, 6), repeat=2))
    ]
    running = rust.FilterIcLmb(
        motion,
        sensors,
        rust.BirthModel(nodes, 0.01, 0.01),
        rust.AssociatorConfig.lbp(),
        rust.FilterThresholds(existence=1e-3, max_components=5),
    )
    feed = [
        (
            [
                sorted((np.asarray(d.state_vector, float).ravel() for d in part), key=tuple)
                for part in _by_sensor(scene, detections)
            ],
            number,
        )
        for number, (_, detections) in enumerate(scene.scans)
    ]
    return feed, lambda scan: {
        (t.label.birth_time, t.label.birth_location): t.mean for t in running.step(*scan).tracks
    }


TRACKERS = {
    "LMB": ours,
    "LMB as published": partial(ours, as_published=True),
    "GLMB": partial(ours, tracker=msab.GLMBTracker),
    "LMB with 1000 particles": partial(ours, kind=msab.MonteCarloGibbsInitiator),
    "stock tracker with our parts": ours_in_stock,
    "stock Stone Soup": stock,
    **({"Rust LMB": rust_lmb} if rust else {}),
}
