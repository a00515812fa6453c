"""A model of your own, with no inverse: the difference in range to two receivers (TDOA)."""

from datetime import datetime

import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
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
print("targets:", targets)
for birth in GaussianGibbsInitiator(sensors, prior).births(detections, now):
    x, _, y, _ = birth.state.mean
    pairs, existence = len(birth.detections), birth.existence_probability
    print(f"({x:.0f}, {y:.0f}) from {pairs} pairs, existence {existence:.3f}")
