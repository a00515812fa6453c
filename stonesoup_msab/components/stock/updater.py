"""Applying a joint hypothesis with any single-sensor updater."""

import copy
from collections.abc import Mapping
from typing import Any

from stonesoup.base import Property
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import MeasurementPrediction, Prediction
from stonesoup.types.state import State
from stonesoup.updater import Updater
from stonesoup.updater.particle import ParticleUpdater

from stonesoup_msab.component import Component, public
from stonesoup_msab.models.checks import Check
from stonesoup_msab.models.scan import JointDetection, with_model

from .earlier import as_of

UNUSED = "parts_unused"
"""An attribute of a joint hypothesis, true until a :class:`MultiSensorUpdater` has had it."""

# By name, since their modules are slow to load. Subclasses are refused too.
_NEVER = {
    "AlphaBetaUpdater": "gives no covariance, by which to weigh detections",
    "PointMassUpdater": "takes a grid, and not a Gaussian or particles",
    "ChernoffUpdater": "fuses tracks, and not detections",
    "CompositeUpdater": "takes composite states",
    "HMMUpdater": "takes categorical states",
    "BernoulliParticleUpdater": "weighs all detections itself",
    "PDAUpdater": "weighs all detections itself",
    "SMCPHDUpdater": "weighs all detections itself",
}
_ONCE = {
    "DynamicallyIteratedUpdater": "predicts again in each update",
    "GromovFlowParticleUpdater": "leaves its particles far too close together",
    "GromovFlowKalmanParticleUpdater": "",  # This subclass has a Kalman filter's covariance.
    "MultiModelParticleUpdater": "weighs the change of model in each update",
    "RaoBlackwellisedParticleUpdater": "weighs the change of model in each update",
}


def _refuse(updater: Updater, reasons: Mapping[str, str], problem: str) -> None:
    stock = (kind for kind in type(updater).__mro__ if kind.__module__.startswith("stonesoup."))
    if reason := next((reasons[kind.__name__] for kind in stock if kind.__name__ in reasons), ""):
        raise TypeError(
            f"{type(updater).__name__} {reason}, so it {problem}; use a Kalman, particle or "
            f"ensemble updater"
        )


def _unresampled(updater: Updater) -> Updater:
    """Particles are resampled once, after the last part: each time loses some of them."""
    if not isinstance(updater, ParticleUpdater):
        return updater
    twin = copy.copy(updater)
    twin.resampler = twin.regulariser = None
    return twin


def check_updater(owner: Any) -> None:
    """Raise unless a component's ``updater`` can take joint hypotheses."""
    Check(owner).instance("updater", Updater)
    _refuse(owner.updater, _NEVER, f"cannot serve a {type(owner).__name__}")


@public
class MultiSensorUpdater(Component, Updater):
    """Updates a track with each part of a joint hypothesis in turn, each judged at its own time."""

    updater: Updater = Property(doc="Kalman, extended, unscented, particle or ensemble.")
    measurement_model = None  # Each detection brings its own.

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check_updater(self)

    def predict_measurement(
        self,
        predicted_state: State,
        measurement_model: MeasurementModel | None = None,
        *args: Any,
        **kwargs: Any,
    ) -> MeasurementPrediction:
        """Predict a measurement with the wrapped updater."""
        return self.updater.predict_measurement(predicted_state, measurement_model, *args, **kwargs)

    def update(self, hypothesis: SingleHypothesis, **kwargs: Any) -> State:
        """The posterior, which holds ``hypothesis``. An ordinary hypothesis is passed on."""
        joint = hypothesis.measurement
        if not isinstance(joint, JointDetection):
            return self.updater.update(hypothesis, **kwargs)
        state = hypothesis.prediction
        if len(joint.detections) > 1:
            _refuse(self.updater, _ONCE, "cannot take two sensors' detections in turn")
        # Some updaters look for the transition model, and accumulated states for their own time.
        motion = getattr(state, "transition_model", None)
        kept = {"act_timestamp": state.act_timestamp} if hasattr(state, "act_timestamp") else {}
        updaters = [_unresampled(self.updater)] * (len(joint.detections) - 1) + [self.updater]
        for part, model, updater in zip(joint.detections, joint.models, updaters):
            if state is not hypothesis.prediction:
                state = Prediction.from_state(state, transition_model=motion, **kept)
            now = as_of(with_model(part, model), hypothesis.prediction, motion)
            state = updater.update(SingleHypothesis(state, now), **kwargs)
        state.hypothesis = hypothesis
        setattr(hypothesis, UNUSED, False)
        if state.timestamp != joint.timestamp and not kept:
            state.timestamp = joint.timestamp
        return state
