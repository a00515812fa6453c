"""Frames a second of ``msab track`` on one core, for seven cameras and 40 people, once calibrated.

python examples/benchmarks/cameras.py [--quick]
"""

import sys
import tempfile
import time
from pathlib import Path

from run import heading, row

from sites import command

# isort: split
import numpy as np
from stonesoup.types.array import StateVectors
from stonesoup.types.state import State

from stonesoup_msab import CameraBox

CAMERAS, PEOPLE, FRAMES = (3, 4, 20) if "--quick" in sys.argv else (7, 40, 300)


def looking_in(turn):
    site = np.array([19 * np.cos(turn), 19 * np.sin(turn), 6])
    forward = -site / np.linalg.norm(site)
    right = np.cross(forward, [0, 0, 1]) / np.hypot(*forward[:2])
    rotation = np.array([right, np.cross(forward, right), forward])
    return [[1100, 0, 960], [0, 1100, 540], [0, 0, 1]] @ np.c_[rotation, -rotation @ site]


def write_square(folder):
    """People who walk in circles at 10 frames a second, and who hide each other."""
    rng = np.random.default_rng(0)
    centre, phase = rng.uniform(-7, 7, (2, PEOPLE)), rng.uniform(0, 7, PEOPLE)
    rate, height = rng.uniform(-0.04, 0.04, PEOPLE), rng.normal(1.7, 0.1, PEOPLE)
    places = [
        centre + 3 * np.array([np.cos(phase + rate * k), np.sin(phase + rate * k)])
        for k in range(FRAMES)
    ]
    cameras = ["sensor,width,height," + ",".join(f"p{i}{j}" for i in "123" for j in "1234")]
    boxes, truth = ["time,sensor,left,top,width,height,score"], ["time,id,x,y"]
    for number, matrix in enumerate(map(looking_in, 2 * np.pi * np.arange(CAMERAS) / CAMERAS)):
        cameras.append(f"c{number},1920,1080," + ",".join(map(str, matrix.ravel())))
        model = CameraBox(6, (0, 2), np.eye(4), projection=matrix, image_size=(1920, 1080))
        for k, (x, y) in enumerate(places):
            true = np.array(
                model.function(State(StateVectors([x, x, y, y, height, 0.5 + 0 * x])))
            ).T
            size = true[:, 2:] - true[:, :2]
            sides = np.minimum(true[:, None, 2:], true[:, 2:]) - np.maximum(
                true[:, None, :2], true[:, :2]
            )
            hidden = (sides.clip(0).prod(2) * (true[:, 3] > true[:, 3:])).max(1) / size.prod(1)
            seen = rng.normal(true, 0.02 * size[:, 1:])[rng.random(PEOPLE) < 0.95 * (1 - hidden**2)]
            found = [(*box[:2], *box[2:] - box[:2], rng.uniform(0.5, 1)) for box in seen]
            found.append((*rng.uniform([0, 300], [1850, 900]), 35, 100, rng.uniform(0.1, 0.6)))
            boxes += [
                f"{k / 10},c{number}," + ",".join(f"{cell:.2f}" for cell in box) for box in found
            ]
    truth += [
        f"{k / 10},{n},{x},{y}" for k, now in enumerate(places) for n, (x, y) in enumerate(now.T)
    ]
    for name, lines in (("cameras", cameras), ("boxes", boxes), ("truth", truth)):
        (folder / f"{name}.csv").write_text("\n".join(lines))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_square(folder := Path(scratch))
        began = time.perf_counter()
        said = command(
            folder, "calibrate", "boxes.csv", "--sensors", "cameras.csv", "-o", "learnt.csv"
        )
        flags = "--speed" + said.split("--speed")[-1].splitlines()[0]
        learnt = time.perf_counter()
        command(
            folder,
            "track",
            "boxes.csv",
            "--sensors",
            "learnt.csv",
            "-o",
            "tracks.csv",
            *flags.split(),
        )
        rate = FRAMES / (time.perf_counter() - learnt)
        scores = command(folder, "score", "tracks.csv", "truth.csv", "--cutoff", 1).splitlines()
        heading("Seconds to calibrate", "Frames a second", "MOTA", "IDF1")
        row(
            learnt - began,
            rate,
            *(line.split()[1] for line in scores if line[:4] in ("MOTA", "IDF1")),
        )
