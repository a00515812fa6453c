"""Write this folder's detections.csv and truth.csv: three simulated boats, for 40 seconds."""

import csv
import sys
from pathlib import Path

import numpy as np

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
rng = np.random.default_rng(0)
boats = {
    "ferry": (0, [100, 150], [8, 5]),
    "tug": (0, [480, 380], [-6, -2]),
    "yacht": (12, [380, 100], [-3, 6]),
}


def polar(point, site):
    x, y = point - site
    return np.array([np.arctan2(y, x), np.hypot(x, y)])


with (
    open(folder / "detections.csv", "w", newline="") as one,
    open(folder / "truth.csv", "w", newline="") as two,
):
    detections, truth = csv.writer(one, lineterminator="\n"), csv.writer(two, lineterminator="\n")
    detections.writerow(["time", "sensor", "x", "y", "bearing", "range"])
    truth.writerow(["time", "id", "x", "y"])
    for time in range(40):
        places = {
            name: start + (time - first) * np.array(speed)
            for name, (first, start, speed) in boats.items()
            if time >= first
        }
        truth.writerows([time, name, *place] for name, place in places.items())
        radar = [
            rng.normal(polar(p, [0, 0]), [0.01, 3]) for p in places.values() if rng.random() < 0.9
        ]
        radar += list(rng.uniform([0, 0], [np.pi / 2, 700], (rng.poisson(2), 2)))
        camera = [
            rng.normal(polar(p, [600, -50])[0], 0.005)
            for p in places.values()
            if rng.random() < 0.9
        ]
        camera += list(rng.uniform(np.pi / 2, np.pi, rng.poisson(0.5)))
        lidar = [
            rng.normal(p, 1.5)
            for p in places.values()
            if 150 < p[0] < 450 and 200 < p[1] < 450 and rng.random() < 0.95
        ]
        lidar += list(rng.uniform([150, 200], [450, 450], (rng.poisson(0.5), 2)))
        detections.writerows([time, "radar", "", "", f"{b:.4f}", f"{r:.1f}"] for b, r in radar)
        detections.writerows([time, "camera", "", "", f"{b:.4f}", ""] for b in camera)
        detections.writerows([time, "lidar", f"{x:.1f}", f"{y:.1f}", "", ""] for x, y in lidar)
