"""
A measurement model of your own
===============================

Any Stone Soup measurement model will do, even one with no inverse. Here it is the difference in
range to two receivers, as from a time difference of arrival. The package has that built in, as
``TwoSiteModel``: see :doc:`/passive`.
"""

# %%
# The model
# ---------
# It needs only ``function``. One detection puts a target on a hyperbola.

from datetime import datetime

import matplotlib.pyplot as plt
import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State

from stonesoup_msab import GaussianGibbsInitiator, SensorModel, UniformPrior


class RangeDifference(NonLinearGaussianMeasurement):
    receivers: np.ndarray = Property(doc="Two sites, one a row.")
    ndim_meas = 1

    def function(self, state, noise=False, **kwargs):
        position = np.asarray(state.state_vector)[list(self.mapping)]
        first, second = (
            np.linalg.norm(position - site[:, None], axis=0) for site in self.receivers
        )
        return (first - second)[None]


# %%
# Four pairs of receivers, and two targets
# ----------------------------------------

sites = np.array(
    [[0, 0], [1000, 0], [1000, 1000], [0, 1000], [500, -300], [-300, 500], [1300, 500], [500, 1300]]
)
# Each pair has receivers of its own, since sensors are taken to have independent noise.
sensors = [
    SensorModel(
        f"pair {n}",
        prob_detect=0.95,
        clutter_spatial_density=1e-4,
        measurement_model=RangeDifference(4, (0, 2), np.array([[1.0]]), receivers=sites[pair]),
    )
    for n, pair in enumerate([[0, 1], [2, 3], [4, 5], [6, 7]])
]
prior = UniformPrior([[0, 1000], [0, 1000]], (0, 2), GaussianState([0, 0], 25 * np.eye(2)))

now, rng, targets = datetime(2025, 1, 1), np.random.default_rng(0), [(250, 700), (640, 330)]
detections = {
    Detection(
        sensor.measurement_model.function(State([x, 0, y, 0])) + rng.normal(),
        now,
        sensor.measurement_model,
    )
    for sensor in sensors
    for x, y in targets
}

# %%
# The births
# ----------
# Hyperbolas cross in many places, but all four pairs agree only at the targets.

figure, axes = plt.subplots(layout="constrained")
x, y = np.meshgrid(*[np.linspace(0, 1000, 101)] * 2)
for detection in detections:
    grid = State(StateVectors([x.ravel(), 0 * x.ravel(), y.ravel(), 0 * x.ravel()]))
    error = detection.measurement_model.function(grid) - detection.state_vector[0]
    axes.contour(x, y, error.reshape(x.shape), [0], colors="grey", linewidths=0.8)
axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
print("targets:", targets)
for birth in GaussianGibbsInitiator(sensors, prior).births(detections, now):
    x, _, y, _ = birth.state.mean
    pairs, existence = len(birth.detections), birth.existence_probability
    print(f"({x:.0f}, {y:.0f}) from {pairs} pairs, existence {existence:.3f}")
    axes.plot(x, y, "ro", alpha=existence)
