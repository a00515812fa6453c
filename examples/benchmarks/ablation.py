"""What each default beyond the paper gains: one scene with it, and the same without.

python examples/benchmarks/ablation.py [--quick]

Mechanisms that have no setting are switched off by patching the package's private parts.
"""

import sys
import warnings
from contextlib import nullcontext
from unittest.mock import patch

from run import heading, row  # First, since it limits NumPy to one core.

# isort: split
import numpy as np
from scenes import MOTION, ospa2, simulate
from stonesoup.types.detection import Detection

import stonesoup_msab as msab
from stonesoup_msab.core.birth import posterior
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.reporting.handover import Lost
from stonesoup_msab.core.timing import silence

QUICK = "--quick" in sys.argv


def hidden(scene):
    """For three scans, the sensors give a little clutter and nothing else."""
    models = [sensor.measurement_model for sensor in scene.sensors]
    for time, scan in scene.scans[12:15]:
        scan.clear()
        scan |= {Detection([-900 * n, 0], time, own) for n, own in enumerate(models)}


def understated(scene):
    for sensor in scene.sensors:
        sensor.measurement_model.noise_covar /= 9


def silent(scene):
    """Two of the sensors stop."""
    models = [sensor.measurement_model for sensor in scene.sensors[:2]]
    for _, scan in scene.scans[8:]:
        scan -= {own for own in scan if own.measurement_model in models}


def steady_bearings(scene):
    """One sensor, the only one that can see them, has five lights on the horizon."""
    rng, model = np.random.default_rng(0), scene.sensors[0].measurement_model
    for sensor in scene.sensors[1:]:
        sensor.field_of_view = msab.FieldOfView(
            scene.side * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
        )
    for time, scan in scene.scans:
        scan |= {
            Detection([rng.normal(turn, 0.004)], time, model) for turn in np.linspace(-1, 1, 5)
        }


def no_tails():
    def update(self, context, available, refined=True, plain=LMB.update):
        return plain(self, context, available, False)

    return patch.object(LMB, "update", update)


def no_contest():
    def disputes(births, claims):
        return (np.zeros(len(births.existence), bool),) * 2

    return patch.object(posterior, "_disputes", disputes)


CROWD, WEAK = (
    {"targets": 60, "side": 1000, "clutter": 1, "staggered": False},
    {"sensors": 3, "prob_detect": 0.6},
)
# The default, the scene in words, how to make it, and how to do without: settings or a patch.
CASES = [
    ("All together", "22 targets", {"targets": 22}, None, {"as_published": True}),
    (
        "Short chains from every seed",
        "60 targets at once",
        {"targets": 60, "staggered": False},
        None,
        {"sampler": msab.RestartingSampler()},
    ),
    ("Births from one detection", "3 sensors, pD 0.6", WEAK, None, {"min_detections": 2}),
    ("No cut on r_A", "60 targets in 1 km", CROWD, None, {"max_association_probability": 0.01}),
    ("Births can win detections from tracks", "60 targets in 1 km", CROWD, None, no_contest),
    ("Heavy tails on tracks' claims", "σ stated at a third", {}, understated, no_tails),
    (
        "Lost ids pass to new tracks",
        "all hidden for 3 scans",
        {},
        hidden,
        lambda: patch.object(Lost, "continued_ids", lambda *_: {}),
    ),
    (
        "Silent sensors are not looking",
        "2 of 3 sensors stop",
        {"sensors": 3},
        silent,
        lambda: patch.object(silence, "_IMPROBABLE", np.inf),
    ),
    (
        "`learn_bias`",
        "1 of 3 sensors 5σ out",
        {"sensors": 3, "bias": 5},
        None,
        {"learn_bias": False},
    ),
    (
        "`require_fix`",
        "steady bearings with no target",
        {"kind": "bearing", "sensors": 4, "clutter": 2},
        steady_bearings,
        {"require_fix": False},
    ),
]


def trial(seed, settings, change, without):
    scene = simulate(**{"targets": 10, "scans": 3 if QUICK else 30, "seed": seed, **settings})
    if change:
        change(scene)
    given = dict(without) if isinstance(without, dict) else {}
    own = {name: given.pop(name) for name in ("learn_bias", "require_fix") if name in given}
    birth = msab.GaussianGibbsInitiator(scene.sensors, scene.prior, 0.5, **given)
    with without() if callable(without) else nullcontext(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tracker = msab.LMBTracker(birth, MOTION, detector=scene.scans, **own)
        estimates = [{track.id: track.mean for track in tracks} for _, tracks in tracker]
    return ospa2(scene, estimates), len(set().union(*estimates)) / len(scene.truth[-1])


if __name__ == "__main__":
    columns = (f"{what} {case}" for what in ("OSPA(2)", "Ids") for case in ("with it", "without"))
    heading("Default", "Scene", *columns)
    for name, words, settings, change, without in CASES:
        results = [
            np.mean([trial(seed, settings, change, off) for seed in range(1 if QUICK else 4)], 0)
            for off in (None, without)
        ]
        errors, ids = np.transpose(results)
        row(name, words, *(f"{own:.1f}" for own in errors), *(f"{own:.2f}" for own in ids))
