"""Array densities as Stone Soup states, and back."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

import numpy as np
from stonesoup.models.transition import TransitionModel
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import (
    GaussianStatePrediction,
    InformationStatePrediction,
    ParticleStatePrediction,
    SqrtGaussianStatePrediction,
)
from stonesoup.types.state import (
    GaussianState,
    InformationState,
    ParticleState,
    SqrtGaussianState,
    State,
)
from stonesoup.types.track import Track
from stonesoup.types.update import (
    GaussianStateUpdate,
    InformationStateUpdate,
    ParticleStateUpdate,
    SqrtGaussianStateUpdate,
    Update,
)

from stonesoup_msab.component import EXISTENCE
from stonesoup_msab.core.densities.base import Densities
from stonesoup_msab.core.densities.cloud import Cloud, normalised
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.particles import Particles
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.numerics.arrays import log
from stonesoup_msab.models.batch import with_angles
from stonesoup_msab.models.checks import floats
from stonesoup_msab.models.motion import Transition, follows_time
from stonesoup_msab.models.sensor_set import SensorSet

_FORMS = SqrtGaussianState, InformationState


def state_of(
    densities: Densities,
    row: int,
    time: datetime,
    detection: Detection | None,
    prediction: State | None = None,
    angles: Mapping[int, type] | None = None,
) -> State:
    """An update if there is a detection, which is what stock deleters look for; else a prediction.

    It holds no earlier state, so a long track can be pickled, and copies its arrays, so it keeps
    no whole scan alive.
    """
    hypothesis = None if detection is None else SingleHypothesis(prediction, detection)
    if isinstance(densities, Particles):
        cloud = densities.clouds[row]
        parts = {
            "state_vector": with_angles(StateVectors(cloud.points.T.copy()), angles),
            "timestamp": time,
            "log_weight": log(cloud.weight),
        }
        return (
            ParticleStatePrediction(**parts)
            if detection is None
            else ParticleStateUpdate(hypothesis=hypothesis, **parts)
        )
    mean = densities.mean[row, :, None].copy().view(StateVector)
    mean = with_angles(mean, angles) if angles else mean
    covar = densities.covar[row].copy().view(CovarianceMatrix)
    if detection is None:
        return GaussianStatePrediction(mean, covar, time)
    return GaussianStateUpdate(mean, covar, hypothesis=hypothesis, timestamp=time)


def in_form_of(prior: object, state: State) -> State:
    """A Gaussian state in square-root or information form, if that is the ``prior``'s."""
    if not isinstance(state, GaussianState) or not isinstance(prior, _FORMS):
        return state
    covar, update = floats(state.covar), isinstance(state, Update)
    rest = {"timestamp": state.timestamp} | ({"hypothesis": state.hypothesis} if update else {})
    if isinstance(prior, SqrtGaussianState):
        kind = SqrtGaussianStateUpdate if update else SqrtGaussianStatePrediction
        return kind(state.mean, np.linalg.cholesky(covar), **rest)
    kind, precision = (
        InformationStateUpdate if update else InformationStatePrediction,
        np.linalg.inv(covar),
    )
    return kind(precision @ state.mean, precision, **rest)


def trim(track: Track, most: int | None) -> None:
    """Keep only its latest states."""
    if most:
        del track.states[:-most], track.metadatas[:-most]


def in_order(tracks: Iterable[Track]) -> list[Track]:
    """Sort tracks by state, so that no result depends on the order in which a set is walked."""
    return sorted(tracks, key=lambda track: floats(track.mean).tolist())


def gaussians_of(states: Sequence[State], ndim: int) -> Gaussians:
    """The mean and covariance of each state, be it a Gaussian or particles."""
    for state in states:
        if not hasattr(state, "covar") or state.ndim != ndim:
            raise ValueError(
                f"a track's state must have {ndim} axes, as the sensors' models do, "
                f"and a covariance; got a {type(state).__name__} of {state.ndim}"
            )
    return Gaussians(
        np.array([floats(state.mean) for state in states]).reshape(-1, ndim),
        np.array([floats(state.covar) for state in states]).reshape(-1, ndim, ndim),
    )


def gaussians_at(
    states: Sequence[State], ndim: int, time: datetime, motion: TransitionModel | None
) -> Gaussians:
    """The states' moments, each predicted from its own time to ``time`` if ``motion`` can."""
    moments = gaussians_of(states, ndim)
    stamps = np.array([state.timestamp or time for state in states], object)
    for stamp in set(stamps) - {time} if follows_time(motion) else ():
        (rows,) = (stamps == stamp).nonzero()
        moments = moments.replaced(
            rows, moments.take(rows).predict(Transition(motion, time - stamp))
        )
    return moments


def densities_of(states: Sequence[State], ndim: int) -> Densities:
    """Particles if all the states are, else Gaussians."""
    moments = gaussians_of(states, ndim)
    if not states or not all(isinstance(state, ParticleState) for state in states):
        return moments
    return Particles.of(
        [
            Cloud(floats(state.state_vector).T, normalised(floats(state.log_weight))[0])
            for state in states
        ],
        ndim,
    )


def lmb_of(tracks: Sequence[Track], sensor_set: SensorSet, existence: float) -> LMB:
    """Stone Soup tracks as a filter's, with ``existence`` for those that state none."""
    return LMB.of(
        densities_of([track.state for track in tracks], sensor_set.ndim),
        np.array([track.metadata.get(EXISTENCE, existence) for track in tracks], float),
        len(sensor_set.sensors),
    )
