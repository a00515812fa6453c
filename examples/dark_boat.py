"""
A harbour with radar and AIS
============================

Ships name themselves by AIS, and a radar sees whatever floats. A track that the radar feeds and no
AIS report names is what a watch officer looks for.
"""

# %%
# The harbour
# -----------
# A ferry reports every two seconds, a coaster every ten and a moored barge every three minutes.
# The coaster's AIS fails halfway, and a fourth boat has none.

from datetime import datetime, timedelta

import matplotlib.pyplot as plt
import numpy as np
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State

import stonesoup_msab as msab

radar = msab.SensorModel(
    "radar",
    prob_detect=0.9,
    clutter_spatial_density=2 / (np.pi / 2 * 2500),
    measurement_model=CartesianToBearingRange(4, (0, 2), np.diag([0.003, 6.0]) ** 2, seed=1),
    always_scans=False,
)
ais = msab.SensorModel(
    "ais",
    prob_detect=1.0,
    clutter_spatial_density=1e-10,
    measurement_model=LinearGaussian(4, (0, 2), 4**2 * np.eye(2), seed=2),
    self_reporting=True,
    period=timedelta(seconds=2),
    velocity_sigmas=[0.1, 0.1],
)
vessels = {  # The first state, and the seconds at which each reports.
    "FERRY": ([200, 6, 400, 2], range(0, 240, 2)),
    "COASTER": ([1800, -4, 1500, 0], range(4, 120, 10)),
    "BARGE": ([1500, 0, 300, 0], range(6, 240, 180)),
    None: ([400, 3, 1300, -2], ()),
}

rng, scans = np.random.default_rng(0), []
for second in range(0, 240, 2):
    time, scan = datetime(2025, 1, 1) + timedelta(seconds=second), set()
    plots = list(rng.uniform([0, 0], [np.pi / 2, 2500], (rng.poisson(2), 2)))
    for name, ((x, vx, y, vy), reports) in vessels.items():
        state = State([x + vx * second, vx, y + vy * second, vy])
        if rng.random() < radar.prob_detect:
            plots.append(radar.measurement_model.function(state, noise=True))
        if second in reports:
            said = {"sensor": "ais", "identity": name, "velocity": rng.normal([vx, vy], 0.1)}
            scan.add(
                Detection(ais.measurement_model.function(state, noise=True), time, metadata=said)
            )
    scan |= {Detection(plot, time, metadata={"sensor": "radar"}) for plot in plots}
    scans.append((time, msab.Scan(scan, looks=["radar"])))

# %%
# The tracker
# -----------
# Vessels are under way or standing. Each gets one track, whichever sensors hear it.

under_way, standing = (
    CombinedLinearGaussianTransitionModel([ConstantVelocity(noise)] * 2) for noise in (0.01, 0.0)
)
area = msab.UniformPrior([[0, 2500]] * 2, (0, 2), GaussianState([0, 0], 5**2 * np.eye(2)))
tracker = msab.LMBTracker(
    msab.GaussianGibbsInitiator([radar, ais], area, birth_rate=0.01),
    msab.SwitchingTransitionModel(
        [under_way, standing], [[0, 1 / 400], [1 / 200, 0]], standing_mode=1
    ),
    prob_survival=0.999,
    detector=scans,
)
*_, (_, tracks) = tracker
for track in sorted(tracks, key=lambda track: track.id):
    print(track.id, track.metadata.get("identity", "no AIS"))

# %%
# The boat with no AIS
# --------------------
# The coaster keeps its name after its AIS fails, so only one track has none.

_, axes = plt.subplots(figsize=(7, 6))
for track in tracks:
    name = track.metadata.get("identity")
    x, y = np.array([state.mean[[0, 2], 0] for state in track], float).T
    colour = "grey" if name else "crimson"
    axes.plot(x, y, color=colour, linewidth=2 if name else 4, marker="o", markevery=[-1])
    axes.annotate(
        name or "no AIS", (x[-1], y[-1]), (6, 6), textcoords="offset points", color=colour
    )
axes.plot(0, 0, "k^", label="radar")
axes.set(aspect="equal", xlabel="east, m", ylabel="north, m", xlim=(-100, 2000))
axes.legend()
