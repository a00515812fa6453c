"""Joint hypotheses over all sensors, for one track."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice
from traceback import walk_stack
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.dataassociator.neighbour import (
    GlobalNearestNeighbour,
    GNNWith2DAssignment,
    NearestNeighbour,
)
from stonesoup.dataassociator.probability import JPDA
from stonesoup.hypothesiser import Hypothesiser
from stonesoup.predictor import Predictor
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.hypothesis import SingleProbabilityHypothesis
from stonesoup.types.mixture import GaussianMixture
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.numeric import Probability
from stonesoup.types.state import GaussianState, KernelParticleState, ParticleState, State
from stonesoup.types.track import Track
from stonesoup.updater import Updater

from stonesoup_msab.component import Component, public
from stonesoup_msab.components.states import gaussians_of
from stonesoup_msab.core.densities.base import UpdateContext, observed_part
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.sensors.scan import PreparedScan
from stonesoup_msab.models.checks import Check
from stonesoup_msab.models.own_times import at_own_times
from stonesoup_msab.models.scan import joint_of, with_model
from stonesoup_msab.models.sensor import SensorModel, Sensors
from stonesoup_msab.models.sensor_set import MAX_DETECTIONS, MAX_SENSORS, SensorSet

from .earlier import as_of
from .updater import check_updater

_CERTAIN = 1e3  # Log odds of existence that no run of misses in one scan can bring down.
_CALLERS = 8  # Frames, which allow for a few gaters between an associator and its hypothesiser.
_EXCLUSIVE = JPDA, NearestNeighbour, GlobalNearestNeighbour, GNNWith2DAssignment


@public
class MultiSensorHypothesiser(Component, Hypothesiser):
    """For one track, the likely choices of a detection or a miss from each sensor.

    Sensors are taken in turn, and only the likeliest partial choices are carried on, so the cost
    is linear in sensors. Each hypothesis holds one joint detection, whose parts are in its
    ``detections``. Use it with :class:`MultiSensorAssociator` and :class:`MultiSensorUpdater`.
    """

    sensors: Sequence[SensorModel] = Sensors(
        doc="Every sensor that may give a detection: a :class:`SensorModel`, or a Stone Soup "
        "``Sensor`` or ``MeasurementModel`` as it is, whose rates are then not stated."
    )
    predictor: Predictor = Property(doc="Predicts the track to the time of the scan.")
    updater: Updater = Property(
        doc="Gives each hypothesis's ``measurement_prediction``, which is for its first part."
    )
    max_sensors: int = Property(default=MAX_SENSORS, doc="More sensors are refused.")
    max_detections: int = Property(
        default=MAX_DETECTIONS, doc="A scan with more detections is refused."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("predictor", Predictor)
        check_updater(self)
        check.integer("max_sensors", 1)
        check.integer("max_detections", 1)
        SensorSet(self.sensors, max_sensors=self.max_sensors)

    def hypothesise(
        self, track: Track, detections: Collection[Detection], timestamp: datetime, **kwargs: Any
    ) -> MultipleHypothesis:
        """Up to 48 hypotheses and the miss, likeliest first, with probabilities that sum to 1."""
        _refuse_stock_associator()
        weighed = weigh_tracks(self, [track], detections, timestamp, 1.0, **kwargs)
        prior, posterior, scan = weighed.prior, weighed.posterior, weighed.scan
        rows = np.flatnonzero((posterior.tuples >= 0).any(1))
        choices: list[list[int]] = [*posterior.tuples[rows].tolist(), []]
        log_all_miss = scan.coverage.expected_log_detection_pattern(
            *observed_part(prior.densities, scan.observed), prior.tuples >= 0
        )
        weights = np.append(
            posterior.weight[rows], np.exp(log_all_miss - posterior.log_odds + prior.log_odds)
        )
        return MultipleHypothesis(
            [
                weighed.hypothesis(0, choices[index], weights[index] / weights.sum())
                for index in np.argsort(-weights, kind="stable")
            ]
        )


@dataclass(frozen=True)
class WeighedTracks:
    """Stone Soup tracks as an LMB filter, before and after a scan."""

    scan: PreparedScan
    predictions: list[State]
    prior: LMB
    posterior: LMB
    updater: Updater

    def hypothesis(
        self, track: int, members: Sequence[int], probability: float
    ) -> SingleProbabilityHypothesis:
        scan, prediction = self.scan, self.predictions[track]
        joint = joint_of(scan.detections, scan.models, members, scan.time)
        if joint is None:
            return SingleProbabilityHypothesis(
                prediction, MissedDetection(timestamp=scan.time), Probability(probability)
            )
        first = with_model(joint.detections[0], joint.measurement_model)
        first = as_of(first, prediction, getattr(prediction, "transition_model", None))
        expected = self.updater.predict_measurement(prediction, first.measurement_model)
        return SingleProbabilityHypothesis(prediction, joint, Probability(probability), expected)


def weigh_tracks(
    hypothesiser: MultiSensorHypothesiser,
    tracks: Sequence[Track],
    detections: Collection[Detection],
    time: datetime,
    existence: float,
    **kwargs: Any,
) -> WeighedTracks:
    """Predict Stone Soup tracks, and update them with a scan as one LMB filter."""
    like = tracks[0].state if tracks else None
    sensor_set = SensorSet(hypothesiser.sensors, max_sensors=hypothesiser.max_sensors, like=like)
    scan = sensor_set.prepare(detections, time, hypothesiser.max_detections)
    scan = at_own_times(scan, getattr(hypothesiser.predictor, "transition_model", None))
    for track in tracks:
        _check_predictor(hypothesiser.predictor, track.state)
    predictions = [
        hypothesiser.predictor.predict(track, timestamp=time, **kwargs) for track in tracks
    ]
    prior = LMB.of(
        gaussians_of(predictions, sensor_set.ndim), np.full(len(tracks), existence), scan.sensors
    )
    if existence == 1:
        prior = replace(prior, log_odds=np.full(len(tracks), _CERTAIN))
    context = UpdateContext.of(scan, np.random.default_rng(0))
    posterior, _ = prior.update(context, np.ones(len(scan)), refined=False)
    return WeighedTracks(scan, predictions, prior, posterior, hypothesiser.updater)


def _refuse_stock_associator() -> None:
    """An associator tells its hypothesiser nothing of itself, so it is found among the callers."""
    for frame, _ in islice(walk_stack(None), _CALLERS):
        caller = frame.f_locals.get("self")
        if isinstance(caller, _EXCLUSIVE):
            raise TypeError(
                f"{type(caller).__name__} cannot see the parts of a joint detection, so it would "
                f"give one to two tracks. Use MultiSensorAssociator in a MultiTargetTracker, or "
                f"keep it with a stock hypothesiser"
            )


def _check_predictor(predictor: Predictor, state: State) -> None:
    """Left alone, Stone Soup would fail with a message about a keyword argument."""
    if isinstance(state, KernelParticleState):
        return  # Its predictor is a Kalman one.
    if isinstance(predictor, KalmanPredictor) and isinstance(state, ParticleState):
        raise TypeError(
            "a Kalman predictor cannot take this track's particles; use a particle predictor, "
            "or start tracks with GaussianGibbsInitiator"
        )
    if isinstance(predictor, KalmanPredictor) and isinstance(state, GaussianMixture):
        raise TypeError(
            "a Kalman predictor cannot take this track's mixture; start tracks without a "
            "GaussianMixtureInitiator"
        )
    if isinstance(predictor, ParticlePredictor) and isinstance(state, GaussianState):
        raise TypeError(
            "a particle predictor cannot take this track's Gaussian; use a Kalman predictor, "
            "or start tracks with MonteCarloGibbsInitiator"
        )
