"""
The swap, on five Stone Soup programs
=====================================

Each program is made of Stone Soup's own sensors, simulator and tracker. We run it as it is, then
with only its initiator replaced by ours, and then as an ``LMBTracker``. Ours get the sensors as
they are, a scene and the transition model. They are told no rate.
"""

# %%
# The worlds
# ----------
# A world is a scene, a way of moving, and some sensors on platforms. Its simulator yields one
# sensor's detections at a time.

from datetime import datetime, timedelta
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDA
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator import simple
from stonesoup.measures import Euclidean, Mahalanobis
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
from stonesoup.models.clutter import ClutterModel
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.platform import MovingPlatform
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import SystematicResampler
from stonesoup.sensor.passive import PassiveElevationBearing
from stonesoup.sensor.radar.radar import RadarBearingRange, RadarElevationBearingRange
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.tracker.simple import MultiTargetMixtureTracker, MultiTargetTracker
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import GaussianState, State, TaggedWeightedGaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater
from stonesoup.updater.particle import ParticleUpdater
from stonesoup.updater.pointprocess import PHDUpdater

import stonesoup_msab as msab

SEED, SCANS = 0, 24
np.random.seed(SEED)  # noqa: NPY002 - Stone Soup's particles draw from this generator.
rng = np.random.default_rng(SEED)
times = [datetime(2025, 1, 1) + timedelta(seconds=step) for step in range(SCANS)]


class World(NamedTuple):
    scene: GaussianState
    motion: CombinedLinearGaussianTransitionModel
    sensors: list
    sets: list
    truth: set
    cutoff: float


def straight(noise, axes):
    return CombinedLinearGaussianTransitionModel([ConstantVelocity(noise)] * axes)


def world(mean, sigmas, noise, mounts, targets, cutoff):
    """Half of the targets are there at first, and the rest come later."""
    scene, motion = GaussianState(mean, np.diag(sigmas) ** 2), straight(noise, len(mean) // 2)
    truth, axes = [], range(0, len(mean), 2)
    for first in np.maximum(np.linspace(-SCANS / 2, SCANS / 2, targets).astype(int), 0):
        path = GroundTruthPath(GroundTruthState(rng.normal(mean, sigmas), times[first]))
        for time in times[first + 1 :]:
            moved = motion.function(path.state, noise=True, time_interval=time - path.timestamp)
            path.append(GroundTruthState(moved, time))
        truth.append(path)
    present = [
        (time, [GroundTruthPath(path[time]) for path in truth if path[0].timestamp <= time])
        for time in times
    ]
    platforms = [
        MovingPlatform(
            State(state, times[0]),
            position_mapping=axes,
            transition_model=straight(0, len(axes)),
            sensors=[sensor],
        )
        for sensor, state in mounts
    ]
    sets = list(PlatformDetectionSimulator(present, platforms, platforms_detectable=False))
    return World(scene, motion, [sensor for sensor, _ in mounts], sets, set(truth), cutoff)


def radar(sigmas, clutter, box):
    kind = RadarBearingRange if len(box) == 2 else RadarElevationBearingRange
    return kind(
        position_mapping=range(0, 2 * len(box), 2),
        noise_covar=np.diag(sigmas) ** 2,
        ndim_state=2 * len(box),
        clutter_model=ClutterModel(clutter, rng.uniform, box, seed=SEED),
    )


def plain(*sites):
    mounts = [(radar([0.005, 3], 3, [(-800, 800)] * 2), site) for site in sites]
    return world([0] * 4, [400, 5] * 2, 0.1, mounts, 4, 30)


def overhead():
    """Aircraft close together, almost straight above a radar."""
    box = [(-10_000, 10_000)] * 2 + [(8000, 10_000)]
    mounts = [(radar([0.0026, 0.0026, 25], 0.5, box), [0, 0.001, 0, 0, 0, 0])]
    return world([0, 0, 0, 0, 9000, 0], [300, 7, 300, 7, 50, 1], 0.5, mounts, 4, 100)


def airborne():
    """A rough radar and a sharp imager on one aircraft."""
    imager = PassiveElevationBearing(6, (0, 2, 4), np.diag([0.005, 0.005]) ** 2)
    box, flight = [(-2000, 2000), (2000, 6000), (7000, 9000)], [0, 0, 0, 50, 8000, 0]
    mounts = [(radar([0.05, 0.05, 10], 0.5, box), flight), (imager, flight)]
    return world([0, 0, 4000, 0, 8000, 0], [600, 20, 600, 20, 200, 2], 2, mounts, 2, 200)


# %%
# The programs
# ------------
# Each is a function that gives the stock tracker, and that tracker with our part in it. The stock
# initiator confirms a track at its second or its third detection, whichever turns out better.

kalman, deleter = ExtendedKalmanUpdater(None), UpdateTimeDeleter(timedelta(seconds=2.5))


def ours(w, kind=msab.GaussianGibbsInitiator):
    return kind(w.sensors, w.scene, transition_model=w.motion)


def nearest(predictor, updater):
    return GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), 4))


def confirming(w):
    speeds = GaussianState(w.scene.mean, w.scene.covar * (np.arange(w.scene.ndim) % 2))
    placing = simple.SimpleMeasurementInitiator(speeds, skip_non_reversible=True)
    parts = (
        speeds,
        UpdateTimeDeleter(timedelta(seconds=1.5)),
        nearest(KalmanPredictor(w.motion), kalman),
        kalman,
    )
    return [
        simple.MultiMeasurementInitiator(*parts, min_points=n, initiator=placing) for n in (2, 3)
    ]


def gnn(w):
    associator = nearest(KalmanPredictor(w.motion), kalman)
    for initiator in *confirming(w), ours(w):
        yield MultiTargetTracker(initiator, deleter, w.sets, associator, kalman)


def jpda(w):
    associator = JPDA(PDAHypothesiser(KalmanPredictor(w.motion), kalman, 1e-4, 0.95, 0.9999))
    for initiator in *confirming(w), ours(w):
        yield MultiTargetMixtureTracker(initiator, deleter, w.sets, associator, kalman)


def particles(w):
    updater = ParticleUpdater(None, SystematicResampler())
    associator = nearest(ParticlePredictor(w.motion), updater)
    stock = [simple.GaussianParticleInitiator(one, 1000) for one in confirming(w)]
    for initiator in *stock, ours(w, msab.MonteCarloGibbsInitiator):
        yield MultiTargetTracker(initiator, deleter, w.sets, associator, updater)


def phd(w):
    """Our births come through its hypothesiser, in place of one that is as wide as the scene."""
    wide = DistanceHypothesiser(KalmanPredictor(w.motion), kalman, Mahalanobis(), 5)
    stock = GaussianMixtureHypothesiser(wide, order_by_detection=True)
    for hypothesiser in stock, msab.BirthHypothesiser(stock, ours(w)):
        yield PointProcessMultiTargetTracker(
            detector=w.sets,
            hypothesiser=hypothesiser,
            updater=PHDUpdater(kalman, clutter_spatial_density=1e-3, prob_detection=0.99),
            reducer=GaussianMixtureReducer(prune_threshold=1e-4),
            birth_component=TaggedWeightedGaussianState(
                w.scene.mean, w.scene.covar, weight=0.5, tag="birth"
            ),
            extraction_threshold=0.5,
        )


programs = {
    "one radar, GNN": (gnn, plain([-1000, 0.001, 0, 0])),
    "two radars, GNN": (gnn, plain([-1000, 0.001, 0, 0], [0, 10, -1000, 0])),
    "overhead, JPDA": (jpda, overhead()),
    "radar and imager,\nparticles": (particles, airborne()),
    "one radar, GM-PHD": (phd, plain([-1000, 0.001, 0, 0])),
}

# %%
# Comparing them
# --------------
# GOSPA adds up the errors of position, with half the cut-off for each miss or false track. We score
# each track as it was reported at the time, and put all in one ``MultiManager``.


def as_reported(tracker):
    reported = {}
    for time, tracks in tracker:
        for track in tracks:
            reported.setdefault(track.id, {})[time] = State(track.mean, time)
    return {Track(list(states.values())) for states in reported.values()}


data, generators = {}, []
for title, (program, w) in programs.items():
    *stock, swapped = program(w)
    trackers = {f"stock {number}": tracker for number, tracker in enumerate(stock)}
    trackers |= {
        "the swap": swapped,
        "LMBTracker": msab.LMBTracker(ours(w), w.motion, detector=w.sets),
    }
    data[title], place = w.truth, Euclidean(range(0, w.scene.ndim, 2))
    for name, tracker in trackers.items():
        key = f"{title}: {name}"
        data[key] = as_reported(tracker)
        generators.append(
            GOSPAMetric(
                p=1, c=w.cutoff, measure=place, generator_name=key, tracks_key=key, truths_key=title
            )
        )
manager = MultiManager(generators)
manager.add_data(data)

errors = {}
for key, metrics in manager.generate_metrics().items():
    (series,), (title, name) = metrics.values(), key.split(": ")
    mean = np.mean([step.value["distance"] for step in series.value])
    errors.setdefault(title, {}).setdefault(name.rstrip(" 01"), []).append((mean, len(data[key])))

figure, panel = plt.subplots(figsize=(9, 4), layout="constrained")
for shift, name in enumerate(("stock", "the swap", "LMBTracker")):
    shares = [min(own[name])[0] / min(own["stock"])[0] for own in errors.values()]
    panel.bar(np.arange(len(shares)) + (shift - 1) / 4, shares, 1 / 4, label=name)
panel.set_xticks(range(len(errors)), errors)
panel.set_ylabel("GOSPA, over stock's")
panel.legend()
for title, own in errors.items():
    cells = ("{}: {:5.1f} m, {:2} ids".format(name, *min(runs)) for name, runs in own.items())
    print(f"{' '.join(title.split()):28}", *cells, sep="   ")

# %%
# One run of each is noisy: change ``SEED`` to see how much. With one sensor the swap gains little,
# since the stock tracker's own association and deleter then decide, and in some runs it loses.
