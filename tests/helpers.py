"""Small scenes, simulated with Stone Soup's own models, and shorthand for building trackers."""

import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing, CartesianToBearingRange
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import GaussianState, State
from stonesoup.updater.kalman import ExtendedKalmanUpdater

import stonesoup_msab as msab
from stonesoup_msab.core.densities.base import UpdateContext
from stonesoup_msab.models.sensor_set import SensorSet

T0 = datetime(2025, 1, 1)
SIDE = 1000.0


def at(seconds):
    return T0 + timedelta(seconds=seconds)


def motion(noise=0.1):
    return CombinedLinearGaussianTransitionModel([ConstantVelocity(noise), ConstantVelocity(noise)])


def prior(sigma=SIDE / 2, centre=SIDE / 2, speed=5.0):
    return GaussianState([centre, 0, centre, 0], np.diag([sigma, speed, sigma, speed]) ** 2)


def box(low=0.0, high=SIDE, speed=5.0):
    return msab.UniformPrior([[low, high]] * 2, (0, 2), GaussianState([0, 0], speed**2 * np.eye(2)))


def position(name, sigma=1.0, prob_detect=0.9, clutter=2e-6, **more):
    return msab.SensorModel(
        name, prob_detect, clutter, LinearGaussian(4, (0, 2), sigma**2 * np.eye(2)), **more
    )


def positions(count, **how):
    return [position(f"s{n}", **how) for n in range(count)]


def bearing(name, site, sigma=0.003, prob_detect=0.95, clutter=0.2, **more):
    model = Cartesian2DToBearing(
        4, (0, 2), np.array([[sigma**2]]), translation_offset=StateVector(site)
    )
    return msab.SensorModel(name, prob_detect, clutter, model, **more)


def radar(name, site, sigmas=(0.003, 2.0), heading=0.0, prob_detect=0.9, clutter=2e-4, **more):
    model = CartesianToBearingRange(
        4,
        (0, 2),
        np.diag(sigmas) ** 2,
        rotation_offset=StateVector([0, 0, heading]),
        translation_offset=StateVector(site),
    )
    return msab.SensorModel(name, prob_detect, clutter, model, **more)


def ring(count, make=bearing, **how):
    turns = 0.3 + 2 * np.pi * np.arange(count) / count
    return [
        make(f"r{n}", SIDE / 2 + 0.8 * SIDE * np.array([np.cos(turn), np.sin(turn)]), **how)
        for n, turn in enumerate(turns)
    ]


def seen(sensor, values, time=T0, /, **metadata):
    return Detection(
        StateVector(values),
        timestamp=time,
        metadata=metadata,
        measurement_model=sensor.measurement_model,
    )


def exactly(sensor, x, y, time=T0, /, **metadata):
    """A noise-free detection of a point."""
    return seen(sensor, sensor.measurement_model.function(State([x, 0, y, 0])), time, **metadata)


def flights(count, scans, seed=0, speed=4.0, start=0):
    """Straight paths: for each scan, a dict from target to [x, vx, y, vy]."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0.2 * SIDE, 0.8 * SIDE, (count, 2))
    return straight(
        [[x, vx, y, vy] for (x, y), (vx, vy) in zip(places, rng.normal(0, speed / 2, (count, 2)))],
        scans,
        start,
    )


def straight(states, scans, start=0):
    return [
        {
            n: np.array([x + vx * k, vx, y + vy * k, vy])
            for n, (x, vx, y, vy) in enumerate(states)
            if k >= start
        }
        for k in range(scans)
    ]


def observe(sensors, truth, seed=0, clutter=2.0, noise=1.0, sees=None, shift=None):
    """(time, detections) for each scan. ``sees(sensor, state)`` gives the chance of a detection."""
    rng, scans = np.random.default_rng(seed), []
    sees = sees or (lambda sensor, state: sensor.prob_detect)
    for step, targets in enumerate(truth):
        found = set()
        for sensor in sensors:
            model = sensor.measurement_model
            root = noise * np.linalg.cholesky(np.asarray(model.covar(), float))
            offset = np.reshape((shift or {}).get(sensor.name, 0), (-1, 1))
            for target, state in targets.items():
                if rng.random() < sees(sensor, state):
                    error = root @ rng.normal(size=(len(root), 1)) + offset
                    found.add(
                        seen(sensor, model.function(State(state)) + error, at(step), target=target)
                    )
            found |= {
                exactly(sensor, *rng.uniform(0, SIDE, 2), at(step))
                for _ in range(rng.poisson(clutter))
            }
        scans.append((at(step), found))
    return scans


def truth_paths(truth):
    return {
        GroundTruthPath(
            [
                GroundTruthState(scan[target], timestamp=at(step))
                for step, scan in enumerate(truth)
                if target in scan
            ],
            id=str(target),
        )
        for target in {target for scan in truth for target in scan}
    }


def initiator(sensors, particles=None, **settings):
    settings = {"prior_state": prior(), "birth_rate": 0.2, "seed": 1, **settings}
    if particles:
        return msab.MonteCarloGibbsInitiator(
            sensors=sensors, number_particles=particles, **settings
        )
    return msab.GaussianGibbsInitiator(sensors=sensors, **settings)


def labelled(birth, kind=msab.LMBTracker, **settings):
    return kind(initiator=birth, **{"transition_model": motion(), **settings})


VARIANTS = [
    (kind, particles) for kind in (msab.LMBTracker, msab.GLMBTracker) for particles in (None, 300)
]


def nearest_neighbour(associator=GNNWith2DAssignment):
    return associator(
        DistanceHypothesiser(
            KalmanPredictor(motion()), ExtendedKalmanUpdater(None), Mahalanobis(), 4
        )
    )


def stock(birth, kind=MultiTargetTracker, **parts):
    return kind(
        **{
            "initiator": birth,
            "deleter": UpdateTimeStepsDeleter(2),
            "detector": None,
            "data_associator": nearest_neighbour(),
            "updater": ExtendedKalmanUpdater(None),
            **parts,
        }
    )


def fused_parts(sensors, predictor=None, updater=None):
    updater = updater or ExtendedKalmanUpdater(None)
    hypothesiser = msab.MultiSensorHypothesiser(
        sensors, predictor or KalmanPredictor(motion()), updater
    )
    return {
        "data_associator": msab.MultiSensorAssociator(hypothesiser),
        "updater": msab.MultiSensorUpdater(updater),
    }


def xy(state):
    return np.asarray(state.mean, float)[[0, 2], 0]


def run(tracker, scans):
    """For each scan, a dict from track id to position."""
    return [
        {track.id: xy(track) for track in tracker.update_tracker(time, detections)[1]}
        for time, detections in scans
    ]


def ids(estimates):
    return {name for scan in estimates for name in scan}


def worst(targets, estimates):
    """The greatest distance in the best pairing; infinite if the counts differ."""
    if len(targets) != len(estimates):
        return np.inf
    distance = cdist([state[[0, 2]] for state in targets.values()], list(estimates.values()))
    return distance[linear_sum_assignment(distance)].max()


def follows(truth, estimates, within):
    """One id a target over the run, and every target in place at its end."""
    return len(ids(estimates)) == len(ids(truth)) and worst(truth[-1], estimates[-1]) < within


def same(a, b):
    return [{k: v.tolist() for k, v in scan.items()} for scan in a] == [
        {k: v.tolist() for k, v in scan.items()} for scan in b
    ]


def context_of(sensors, detections, time=T0, seed=0):
    return UpdateContext.of(
        SensorSet(sensors).prepare(detections, time), np.random.default_rng(seed)
    )


def evidence_of(birth, detections, seed=0):
    context = context_of(birth.sensors, detections, seed=seed)
    return birth._evidence(context, birth.prior, -np.inf), context.scan


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )
