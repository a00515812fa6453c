"""OSPA(2) and ids a target when the tracker is told the wrong thing about its sensors.

python examples/benchmarks/wrong_settings.py [--quick]
"""

import sys

import numpy as np
from contenders import initiator
from run import heading, row
from scenes import MOTION, ospa2, simulate

from stonesoup_msab import LMBTracker

# True detection probability and bias, and what multiplies the stated pD, clutter and sigma.
CASES = {
    "All right": (0.9, 0, 1, 1, 1),
    "pD stated as 0.45": (0.9, 0, 0.5, 1, 1),
    "Clutter stated at half": (0.9, 0, 1, 0.5, 1),
    "Clutter stated at double": (0.9, 0, 1, 2, 1),
    "Sigma stated at half": (0.9, 0, 1, 1, 0.5),
    "Sigma stated at double": (0.9, 0, 1, 1, 2),
    "One sensor biased by 3 sigma": (0.9, 3, 1, 1, 1),
    "pD is 0.45, stated rightly": (0.45, 0, 1, 1, 1),
    "pD is 0.45, stated as 0.9": (0.45, 0, 2, 1, 1),
}


def trial(sensors, seed, scans, prob_detect, bias, chance, clutter, sigma):
    scene = simulate(
        targets=10, sensors=sensors, scans=scans, seed=seed, prob_detect=prob_detect, bias=bias
    )
    for sensor in scene.sensors:
        sensor.prob_detect *= chance
        sensor.clutter_spatial_density *= clutter
        sensor.measurement_model.noise_covar *= sigma**2
    tracker = LMBTracker(initiator(scene), MOTION, detector=scene.scans)
    estimates = [{track.id: track.mean for track in tracks} for _, tracks in tracker]
    named = sum(bool(report.doubts) for report in tracker.sensor_reports())
    return ospa2(scene, estimates), len(set().union(*estimates)) / 10, named


if __name__ == "__main__":
    runs, scans = (1, 3) if "--quick" in sys.argv else (5, 60)
    heading(
        "Case",
        *(
            f"{n} sensors: {what}"
            for n in (8, 3)
            for what in ("OSPA(2), m", "ids a target", "named")
        ),
    )
    for name, case in CASES.items():
        row(
            name,
            *(
                x
                for n in (8, 3)
                for x in np.mean([trial(n, seed, scans, *case) for seed in range(runs)], 0)
            ),
        )
