"""Each feature through each interface, at a usual size and at ten times it.

python examples/benchmarks/features.py [--quick] [WORD]

A WORD keeps only the rows whose names hold it. Times are CPU milliseconds a scan, without start-up.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # Before NumPy loads: one core.

import argparse
import contextlib
import gc
import io
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from contenders import initiator, ours, ours_in_stock
from run import heading, row
from scenes import MOTION, SIGMA, SPEED, paths, simulate
from stonesoup.metricgenerator.manager import MultiManager

import stonesoup_msab as msab
from stonesoup_msab.cli import main as command

USUAL = {"targets": 20, "sensors": 8, "scans": 12}


def stepping(build, **settings):
    def prepare(scene, _):
        feed, step = build(scene, **settings)
        return lambda: [step(scan) for scan in feed]

    return prepare


def hindsight(scene, _):
    tracker = msab.LMBTracker(initiator(scene), MOTION, detector=scene.scans)
    return lambda: list(msab.HindsightTracker(tracker))


def metric(scene, _):
    manager = MultiManager([msab.OSPA2Metric(p=1, c=200, window=len(scene.scans))])
    manager.add_data({key: paths(scene, scene.truth) for key in ("tracks", "groundtruth_paths")})
    return manager.generate_metrics


def quietly(*arguments):
    with contextlib.redirect_stdout(io.StringIO()):
        command([str(argument) for argument in arguments])


def tracking(scene, folder, *flags, stated=True):
    names = {id(sensor.measurement_model): sensor.name for sensor in scene.sensors}
    rows = [
        (second, names[id(d.measurement_model)], *np.ravel(d.state_vector))
        for second, (_, detections) in enumerate(scene.scans)
        for d in detections
    ]
    pd.DataFrame(rows, columns=["time", "sensor", "x", "y"]).to_csv(folder / "d.csv", index=False)
    sensors = pd.DataFrame({"sensor": [*names.values()], "measures": "position"})
    if stated:
        clutter = scene.sensors[0].clutter_spatial_density * scene.side**2
        sensors = sensors.assign(sigma_x=SIGMA, sigma_y=SIGMA, prob_detect=0.95)
        sensors = sensors.assign(clutter_per_scan=clutter)
        flags += "--speed", SPEED, "--process-noise", 25, "--lifetime", 100, "--birth-rate", 0.5
        flags += "--initial-targets", len(scene.truth[0])
    sensors.to_csv(folder / "s.csv", index=False)
    files = folder / "d.csv", "--sensors", folder / "s.csv", "-o", folder / "t.csv"
    return partial(quietly, "track", *files, *flags)


def scoring(scene, folder):
    rows = [(k, n, x, y) for k, now in enumerate(scene.truth) for n, (x, _, y, _) in now.items()]
    pd.DataFrame(rows, columns=["time", "id", "x", "y"]).to_csv(folder / "t.csv", index=False)
    return partial(quietly, "score", folder / "t.csv", folder / "t.csv", "--cutoff", 200)


FEATURES = {
    "`LMBTracker`": stepping(ours),
    "`GLMBTracker`": stepping(ours, tracker=msab.GLMBTracker),
    "`LMBTracker`, 1000 particles": stepping(ours, kind=msab.MonteCarloGibbsInitiator),
    "`LMBTracker`, as published": stepping(ours, as_published=True),
    "Stock tracker with our parts": stepping(ours_in_stock),
    "`HindsightTracker`": hindsight,
    "`msab track`, with settings": tracking,
    "`msab track`, with none": partial(tracking, stated=False),
    "`msab track --smooth`": lambda scene, folder: tracking(scene, folder, "--smooth"),
    "`OSPA2Metric`, whole-run window": metric,
    "`msab score`": scoring,
}


def milliseconds(prepare, **size):
    """The area and the clutter grow with the targets, so that their densities stay the same."""
    growth = size["targets"] / USUAL["targets"]
    scene = simulate(staggered=False, side=14e3 * growth**0.5, clutter=15 * growth, **size)
    with tempfile.TemporaryDirectory() as folder:
        job = prepare(scene, Path(folder))
        gc.collect()
        began = time.process_time()
        job()
        return 1000 * (time.process_time() - began) / size["scans"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument("word", nargs="?", default="")
    args = parser.parse_args()
    usual = {"targets": 4, "sensors": 2, "scans": 8} if args.quick else USUAL
    heading("Feature", "ms a scan", *(f"10 times the {name}" for name in usual))
    for name, prepare in FEATURES.items():
        if args.word in name:
            larger = [usual | {key: size * 10} for key, size in usual.items()] * (not args.quick)
            times = [milliseconds(prepare, **size) for size in (usual, usual, *larger)]
            row(name, min(times[:2]), *times[2:])
    if not args.quick and args.word in "5,000 targets":
        time_ = milliseconds(tracking, targets=5000, sensors=8, scans=6)
        print(f"\n5,000 targets through `msab track`: {time_:.0f} ms a scan")


if __name__ == "__main__":
    main()
