"""Giving a stock tracker's tracks the other sensors' detections, which it has left over.

A stock tracker updates a track with one detection of a scan, however many sensors saw its target.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import State
from stonesoup.types.update import GaussianStateUpdate, ParticleStateUpdate

from stonesoup_msab.components.states import state_of
from stonesoup_msab.core.densities.base import ComponentWeights, Densities, UpdateContext
from stonesoup_msab.core.numerics.arrays import Ints
from stonesoup_msab.models.identify import Roster
from stonesoup_msab.models.scan import JointDetection, joint_of


def is_half_updated(state: State) -> bool:
    """Whether a stock associator has given a plain Gaussian or particle state one detection."""
    if type(state) not in (GaussianStateUpdate, ParticleStateUpdate) or not state.hypothesis:
        return False
    return not isinstance(getattr(state.hypothesis, "measurement", None), JointDetection)


def pooled_prediction(state: State, roster: Roster) -> State | None:
    """A mixture tracker's prediction, if it then took several sensors' detections as rivals."""
    if not is_half_updated(state) or not isinstance(state.hypothesis, MultipleHypothesis):
        return None
    heard = {roster.identify(single.measurement) for single in state.hypothesis if single}
    return state.hypothesis[0].prediction if len(heard) > 1 else None


def completed(
    state: State, start: Densities, used: Sequence[Detection], members: Ints, context: UpdateContext
) -> State:
    """A track's state once ``start``, which has had ``used``, also has the tuple ``members``."""
    scan, first, whole = context.scan, np.zeros(1, int), np.ones(1)
    for detection in members[members >= 0, None]:
        weights = ComponentWeights(first, whole, whole)
        likelihoods = start.likelihoods(context, scan.sensor[detection], first, detection, weights)
        start = likelihoods.posterior(first[:0], first).settled()
    more = members[members >= 0].tolist()
    parts = [*used, *(scan.detections[index] for index in more)]
    models = [*(part.measurement_model for part in used), *(scan.models[index] for index in more)]
    joint = joint_of(parts, models, range(len(parts)), scan.time)
    hypothesis = state.hypothesis
    prediction = (
        hypothesis[0] if isinstance(hypothesis, MultipleHypothesis) else hypothesis
    ).prediction
    return state_of(start, 0, scan.time, joint, prediction, scan.traits.state_angles)
