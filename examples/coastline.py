"""
A coastline, and two answers
============================

Two beacons measure a boat's range. Their circles cross twice, and one crossing is cut by a
coast. The Monte Carlo birth keeps both, each with its true shape and weight, until a third beacon
decides.
"""

# %%
# The sensors and the sea
# -----------------------
# ``birth_map`` multiplies the prior. Here it is 1 at sea and 0 on land.

from datetime import datetime, timedelta

import matplotlib.pyplot as plt
import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State

import stonesoup_msab as msab


class Range(NonLinearGaussianMeasurement):
    site: tuple = Property(doc="The beacon's x and y.")
    ndim_meas = 1

    def function(self, state, noise=False, **kwargs):
        x, _, y, _ = np.asarray(state.state_vector, float)
        return np.hypot(x - self.site[0], y - self.site[1])[None]


def at_sea(states):
    x, _, y, _ = states
    return y > -250 + 60 * np.sin(x / 12) - x / 3


sites = {"west": (-300, 0), "east": (300, 0), "north": (250, 420)}
sensors = [
    msab.SensorModel(name, 0.95, 1e-5, Range(4, (0, 2), np.array([[20.0**2]]), site=site))
    for name, site in sites.items()
]
prior = GaussianState([0, 0, 0, 0], np.diag([500, 2, 500, 2]) ** 2)
start, rng = datetime(2025, 1, 1), np.random.default_rng(3)


def scan(second):
    """The northern beacon first listens at the fourth second."""
    time, boat = start + timedelta(seconds=second), State([2 * second, 2, 250, 0])
    models = [sensor.measurement_model for sensor in sensors[: 2 + (second >= 4)]]
    heard = {Detection(model.function(boat) + rng.normal(0, 20), time, model) for model in models}
    return time, msab.Scan(heard, idle=["north"] * (second < 4))


# %%
# One scan's birth
# ----------------
# A Gaussian state can only cover both crossings. The particles lie on them, and none is on land.

scans = [scan(second) for second in range(8)]
time, first = scans[0]
initiator = msab.MonteCarloGibbsInitiator(sensors, prior, birth_map=at_sea, number_particles=3000)
sampled = initiator.births(first, time)[0]
gaussian = msab.GaussianGibbsInitiator(sensors, prior, birth_map=at_sea).births(first, time)[0]
particles = np.asarray(sampled.state.state_vector)
print(f"{np.mean(particles[2] > 0):.0%} of the particles are at the northern crossing")
print(
    f"log evidence {sampled.log_evidence:.2f} sampled, {gaussian.log_evidence:.2f} in closed form"
)

figure, (chart, course) = plt.subplots(1, 2, figsize=(9, 4.5), layout="constrained")
x, y = np.meshgrid(*[np.linspace(-450, 450, 300)] * 2)
chart.contourf(x, y, at_sea([x, 0, y, 0]), [-1, 0.5], colors="tan")
turn = np.linspace(0, 2 * np.pi, 100)
root = np.linalg.cholesky(gaussian.state.covar[::2, ::2])
ellipse = np.asarray(gaussian.state.mean[::2] + 2 * root @ [np.cos(turn), np.sin(turn)])
chart.plot(*particles[::2], ".", markersize=1, label="particles")
chart.plot(*ellipse, "k", label="Gaussian, 2σ")
chart.plot(*np.transpose([*sites.values()]), "r^", label="beacons")
chart.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", xlim=(-450, 450), ylim=(-450, 450))
chart.legend()

# A labelled tracker keeps a cloud for each crossing, and reports a state that covers both.
motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.1)] * 2)
tracker = msab.LMBTracker(initiator, motion, detector=scans)
for second, (_, tracks) in enumerate(tracker):
    for track in tracks:
        course.errorbar(second, track.mean[2, 0], 2 * np.sqrt(track.covar[2, 2]), fmt="C0o")
course.axhline(250, color="k", linestyle=":", label="the boat")
course.set(xlabel="time (s)", ylabel="y (m), with 2σ", title="The third beacon joins at 4 s")
_ = course.legend()
