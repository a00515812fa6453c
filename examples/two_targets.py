"""
The manual's scene
==================

Three position sensors see two targets for ten seconds. The manual's pages import this scene.
"""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState

import stonesoup_msab as msab

motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.1)] * 2)
prior = GaussianState([500, 0, 500, 0], np.diag([500, 5, 500, 5]) ** 2)
sensors = [
    msab.SensorModel(name, 0.9, 1e-6, LinearGaussian(4, (0, 2), np.eye(2))) for name in "abc"
]
scans = []
for step in range(10):
    time = datetime(2025, 1, 1) + timedelta(seconds=step)
    places = [200 + 3 * step, 300], [700, 600 - 4 * step]
    seen = {Detection(z, time, s.measurement_model) for z in places for s in sensors}
    scans.append((time, seen))
