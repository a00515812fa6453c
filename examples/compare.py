"""A tuned stock tracker, the same tracker with our parts, and LMBTracker, in one MultiManager."""

import sys
from pathlib import Path

import numpy as np
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import GOSPAMetric

from stonesoup_msab import CardinalityMetric, OSPA2Metric

# The three trackers are built in benchmarks/contenders.py: stock, ours_in_stock and ours.
sys.path.insert(0, str(Path(__file__).parent / "benchmarks"))
from contenders import ours, ours_in_stock, stock  # noqa: E402
from scenes import paths, simulate  # noqa: E402

scene = simulate(targets=8, sensors=4, clutter=8, prob_detect=0.7, scans=30)

data, generators, place = {"truth": paths(scene, scene.truth)}, [], Euclidean((0, 2))
for name, build in (("stock", stock), ("stock with our parts", ours_in_stock), ("LMB", ours)):
    feed, step = build(scene)
    data[name] = paths(scene, [step(scan) for scan in feed])
    keys = {"tracks_key": name, "truths_key": "truth"}
    generators += [
        OSPA2Metric(p=1, c=200, measure=place, generator_name=f"{name}: OSPA(2)", **keys),
        GOSPAMetric(p=1, c=200, measure=place, generator_name=f"{name}: GOSPA", **keys),
        CardinalityMetric(generator_name=f"{name}: cardinality error", **keys),
    ]

manager = MultiManager(generators)
manager.add_data(data)
for name, metrics in manager.generate_metrics().items():
    (series,) = metrics.values()
    values = [
        step.value["distance"] if isinstance(step.value, dict) else step.value
        for step in series.value
    ]
    print(f"{name:42}{np.mean(values):8.2f}")
