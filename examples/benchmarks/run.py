"""Time, accuracy and memory of this package and its peers, side by side in one process.

python examples/benchmarks/run.py [--quick] [-o FOLDER]
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # Before NumPy loads: one core.

import argparse
import gc
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from contenders import TRACKERS, birth_alone
from matplotlib.figure import Figure
from scenes import ospa2, simulate
from scipy.spatial.distance import cdist

from stonesoup_msab import HerdedSampler, RestartingSampler, SeededSampler

SWEPT = "LMB", "LMB as published", "stock Stone Soup", "Rust LMB"
TOO_SLOW = 1000  # Milliseconds a scan, after which a tracker leaves a sweep.


def measure(build, scene, repeats=1):
    """The least milliseconds a scan over the repeats, and OSPA(2)."""
    times = []
    for _ in range(repeats):
        feed, step = build(scene)
        gc.collect()
        began = time.process_time()
        estimates = [step(scan) for scan in feed]
        times.append(1000 * (time.process_time() - began) / len(feed))
    return min(times), ospa2(scene, estimates)


def recall(build, scene):
    """The share of the first scan's targets that have a track within 50 m."""
    (scan,), step = build(scene)
    places = np.reshape([np.ravel(mean)[::2] for mean in step(scan).values()], (-1, 2))
    distance = cdist([state[::2] for state in scene.truth[0].values()], places)
    return np.mean(distance.min(1, initial=np.inf) < 50)


def peak_memory(build, scene):
    """MiB that Python and NumPy hold at the peak of the first five scans. Not Rust's own."""
    feed, step = build(scene)
    tracemalloc.start()
    for scan in feed[:5]:
        step(scan)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return peak


def row(*cells):
    print(
        "| "
        + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
        + " |",
        flush=True,
    )


def heading(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def tables(quick):
    heading("Birth from one scan", "Targets", "ms", "OSPA(2), m")
    for name, build in (
        ("default", birth_alone),
        ("as published", partial(birth_alone, as_published=True)),
    ):
        for targets in (3,) if quick else (3, 22, 100):
            row(
                name,
                targets,
                *measure(build, simulate(targets=targets, staggered=False, scans=1), 5),
            )
    heading("Sampler", "Targets", "ms", "Recall")
    for sampler in (
        SeededSampler(),
        HerdedSampler(),
        RestartingSampler(1000, 2),
        RestartingSampler(),
    ):
        for targets in (3,) if quick else (3, 22, 100):
            scenes = [
                simulate(targets=targets, staggered=False, scans=1, seed=n)
                for n in range(1 if quick else 5)
            ]
            build = partial(birth_alone, sampler=sampler)
            ms, found = np.mean(
                [(measure(build, own, 2)[0], recall(build, own)) for own in scenes], 0
            )
            name = f"{type(sampler).__name__}, {getattr(sampler, 'restart_interval', 'no')}"
            row(name.removesuffix(", no"), targets, ms, found)
    heading("Sensors", "Tracker", "ms a scan", "OSPA(2), m", "Peak MiB")
    for kind in ("position", "bearing-range", "bearing"):
        scene = simulate(kind, **({"targets": 3, "scans": 2, "clutter": 2} if quick else {}))
        for name, build in TRACKERS.items():
            if (name == "Rust LMB" and kind != "position") or (
                kind == "bearing" and name not in ("LMB", "GLMB")
            ):
                continue
            memory = "" if name == "Rust LMB" else peak_memory(build, scene)
            row(kind, name, *measure(build, scene, 1 if quick else 2), memory)


def beside_rust(quick):
    """In turns, so that both meet the same load on the machine."""
    scene, names = simulate(scans=2 if quick else 40), ("LMB", "Rust LMB")
    measure(TRACKERS["LMB"], scene)  # Its first run may compile.
    times = np.array([[measure(TRACKERS[name], scene)[0] for name in names] for _ in range(9)])
    heading(*names, "Ratio: median", "Least", "Most")
    row(*np.median(times, 0), *np.quantile(times[:, 1] / times[:, 0], [0.5, 0, 1]))


def sweeps(quick, folder):
    plans = {
        # At one density of targets and clutter.
        "targets": {
            n: {"targets": n, "clutter": 0.15 * n, "side": 1400 * n**0.5}
            for n in (20, 60, 200, 600, 2000)
        },
        "clutter a sensor": {n: {"clutter": n} for n in (5, 15, 50, 150, 500)},
        "sensors": {n: {"sensors": n} for n in (4, 8, 16, 32)},
    }
    figure = Figure(figsize=(11, 6), layout="constrained")
    heading("Sweep", "Value", "Tracker", "ms a scan", "OSPA(2), m")
    for (label, plan), (timing, accuracy) in zip(
        plans.items(), figure.subplots(2, 3, sharex="col").T
    ):
        results = {name: [] for name in SWEPT if name in TRACKERS}
        for value, settings in list(plan.items())[: 1 if quick else None]:
            scene = simulate(staggered=False, scans=2 if quick else 6, **settings)
            for name, found in results.items():
                if not found or found[-1][1] < TOO_SLOW:
                    found.append((value, *measure(TRACKERS[name], scene)))
                    row(label, value, name, *found[-1][1:])
            if value == 2000:
                row(label, value, "LMB, peak MiB", peak_memory(TRACKERS["LMB"], scene), "")
        for name, found in results.items():
            values, times, errors = np.transpose(found)
            timing.loglog(values, times, "o-", label=name)
            accuracy.loglog(values, errors, "o-")
        timing.set(ylabel="ms a scan")
        accuracy.set(xlabel=label, ylabel="OSPA(2) (m)")
        accuracy.set_xticks(list(plan), map(str, plan))
        accuracy.set_xticks([], minor=True)
    figure.legend(
        *timing.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "scaling.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny scenes, to see that it runs")
    parser.add_argument("-o", "--output", type=Path, default=Path("msab-benchmark"))
    args = parser.parse_args()
    if "Rust LMB" not in TRACKERS:
        print("For the Rust peer, on Python 3.12 or later: pip install multisensor-lmb-filters-rs")
    else:
        beside_rust(args.quick)
    tables(args.quick)
    sweeps(args.quick, args.output)
