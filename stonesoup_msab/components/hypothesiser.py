"""Joint hypotheses over all sensors, for one track."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.hypothesiser import Hypothesiser
from stonesoup.predictor import Predictor
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.hypothesis import SingleProbabilityHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.numeric import Probability
from stonesoup.types.state import State
from stonesoup.types.track import Track
from stonesoup.updater import Updater

from ..core.arrays import MISS
from ..core.densities import Setting, observed_part
from ..core.lmb import LMB
from ..sensing.checks import Check
from ..sensing.sensor import SensorModel
from ..sensing.suite import MAX_DETECTIONS, MAX_SENSORS, Reading, Suite
from .states import gaussians_of


class MultiSensorHypothesiser(Hypothesiser):
    """For one track, the likely choices of a detection or a miss from each sensor.

    Sensors are taken in turn, and only the likeliest partial choices are carried on, so the cost
    is linear in sensors. Each hypothesis holds one joint detection, whose parts are in its
    ``detections``. Use it with :class:`MultiSensorAssociator` and :class:`MultiSensorUpdater`.
    """

    sensors: Sequence[SensorModel] = Property(doc="Every sensor that may give a detection.")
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
        check.instance("updater", Updater)
        check.integer("max_sensors", 1)
        check.integer("max_detections", 1)
        Suite(self.sensors, max_sensors=self.max_sensors)

    def hypothesise(
        self, track: Track, detections: Collection[Detection], timestamp: datetime, **kwargs: Any
    ) -> MultipleHypothesis:
        """Up to 48 hypotheses and the miss, likeliest first, with probabilities that sum to 1."""
        (prediction,), prior, posterior, reading = self._weigh(
            [track], detections, timestamp, 1.0, **kwargs
        )
        rows = np.flatnonzero((posterior.tuples >= 0).any(1))
        choices: list[list[int]] = [*posterior.tuples[rows].tolist(), []]
        weights = np.append(
            posterior.weight[rows],
            np.exp(self._log_all_miss(prior, reading) - posterior.log_odds + prior.log_odds),
        )
        return MultipleHypothesis(
            [
                self._hypothesis(
                    prediction, reading, choices[index], weights[index] / weights.sum()
                )
                for index in np.argsort(-weights, kind="stable")
            ]
        )

    def _log_all_miss(self, prior: LMB, reading: Reading) -> np.ndarray:
        nothing = np.zeros((len(prior.labels), reading.scan.sensors), bool)
        return reading.scan.coverage.expected_pattern(
            *observed_part(prior.densities, reading.observed), nothing
        )

    def _weigh(
        self,
        tracks: Sequence[Track],
        detections: Collection[Detection],
        time: datetime,
        existence: float,
        **kwargs: Any,
    ) -> tuple[list[State], LMB, LMB, Reading]:
        """The tracks' predictions, and the tracks as a filter before and after the scan."""
        suite = Suite(self.sensors, max_sensors=self.max_sensors)
        reading = suite.read(detections, time, self.max_detections)
        predictions = [self.predictor.predict(track, timestamp=time, **kwargs) for track in tracks]
        prior = LMB.of(
            gaussians_of(predictions, suite.ndim),
            np.full(len(tracks), existence),
            np.full((len(tracks), len(self.sensors)), MISS),
        )
        if existence == 1:
            prior = replace(prior, log_odds=np.full(len(tracks), 1e3))
        setting = Setting(reading.scan, reading.observed, np.random.default_rng(0))
        posterior, _ = prior.correct(setting, reading.gate, np.ones(len(reading.scan)), False)
        return predictions, prior, posterior, reading

    def _hypothesis(
        self, prediction: State, reading: Reading, members: Sequence[int], probability: float
    ) -> SingleProbabilityHypothesis:
        joint = reading.joint(members)
        if joint is None:
            return SingleProbabilityHypothesis(
                prediction, MissedDetection(timestamp=reading.time), Probability(probability)
            )
        expected = self.updater.predict_measurement(prediction, joint.measurement_model)
        return SingleProbabilityHypothesis(prediction, joint, Probability(probability), expected)
