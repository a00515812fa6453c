"""
People in a room, from pixel boxes
==================================

Four cameras each give boxes with scores. From those and the cameras' projection matrices alone, the
tracker finds where each person stands and how tall they are, and keeps those who are hidden.
"""

from datetime import datetime, timedelta

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Rectangle
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
    RandomWalk,
)
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State

import stonesoup_msab as msab

# %%
# The cameras
# -----------
# The state is (x, vx, y, vy, height, width). Each camera looks from a corner at the room's middle.


def camera(name, site):
    forward = -np.array(site) / np.linalg.norm(site)
    right = np.cross(forward, [0, 0, 1]) / np.hypot(*forward[:2])
    rotation = np.array([right, np.cross(forward, right), forward])
    matrix = [[700, 0, 640], [0, 700, 400], [0, 0, 1]] @ np.c_[rotation, -rotation @ site]
    model = msab.CameraBox(6, (0, 2), 2**2 * np.eye(4), projection=matrix, image_size=(1280, 720))
    return msab.SensorModel(name, 0.95, 2e-10, model, score_ratios=[[0.3, 0.05], [0.7, 20]])


cameras = [camera(f"{x} {y}", (x, y, 3)) for x in (-6, 6) for y in (-6, 6)]

# %%
# The detector
# ------------
# Five people walk in circles. A box that a nearer one mostly covers is not detected, and each
# camera also gives false boxes, with lower scores.

rng, heights, scans = np.random.default_rng(0), [1.2, 1.55, 1.7, 1.8, 1.95], []
for frame in range(60):
    time, scan = datetime(2025, 1, 1) + timedelta(seconds=frame / 5), set()
    turn = np.arange(5) * 1.3 + frame / 20 * np.array([1, -1, 1, -1, 1])
    radius = 0.8 + 0.55 * np.arange(5)
    people = [
        State([x, 0, y, 0, height, 0.5])
        for x, y, height in zip(radius * np.cos(turn), radius * np.sin(turn), heights)
    ]
    for sensor in cameras:
        boxes = np.array([sensor.measurement_model.function(one).ravel() for one in people])
        for box in boxes:
            nearer = boxes[boxes[:, 3] > box[3]]
            sides = np.minimum(nearer[:, 2:], box[2:]) - np.maximum(nearer[:, :2], box[:2])
            if sides.clip(0).prod(1).max(initial=0) < 0.6 * np.prod(box[2:] - box[:2]):
                said = {"sensor": sensor.name, "score": rng.uniform(0.5, 1)}
                scan.add(Detection(rng.normal(box, 2), time, metadata=said))
        if rng.random() < 0.5:
            corner = rng.uniform([0, 200], [1200, 550])
            said = {"sensor": sensor.name, "score": rng.uniform(0.1, 0.5)}
            scan.add(Detection([*corner, *corner + [45, 140]], time, metadata=said))
    scans.append((time, scan))

# %%
# The tracker
# -----------
# A birth joins one box from each camera, so each person has a track from the first frame.

person = GaussianState([0, 0, 1.7, 0.5], np.diag([1, 1, 0.3, 0.15]) ** 2)
tracker = msab.LMBTracker(
    msab.GaussianGibbsInitiator(
        cameras,
        msab.UniformPrior([[-5, 5]] * 2, (0, 2), person),
        birth_rate=0.02,
        initial_targets=5,
    ),
    CombinedLinearGaussianTransitionModel([ConstantVelocity(0.2)] * 2 + [RandomWalk(1e-4)] * 2),
    detector=scans,
)
tracks = sorted({track for _, now in tracker for track in now}, key=lambda track: track.mean[4])
print("heights:", *(f"{track.mean[4]:.1f}" for track in tracks))

_, (image, floor) = plt.subplots(1, 2, figsize=(11, 4), width_ratios=[16, 9], layout="constrained")
for detection in (d for d in scans[-1][1] if d.metadata["sensor"] == cameras[0].name):
    left, top, right, bottom = detection.state_vector.ravel()
    image.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False))
    image.text(left, top - 5, f"{detection.metadata['score']:.2f}")
image.set(xlim=(0, 1280), ylim=(720, 0), aspect="equal", title="One camera's last frame")
for track in tracks:
    floor.plot(
        *np.array([state.mean[[0, 2], 0] for state in track]).T, label=f"{track.mean[4]:.2f} m"
    )
floor.set(aspect="equal", xlabel="x, m", ylabel="y, m", title="The tracks, by height")
floor.legend(loc="upper left", bbox_to_anchor=(1, 1))
