"""Two tables that explain where the study differs from the paper's figures.

python examples/benchmarks/paper_details.py [--quick]

The changes to the filters are not settings, so they patch the package's private parts.
"""

import sys
import warnings
from contextlib import nullcontext
from unittest.mock import patch

from run import heading, row  # First, since it limits NumPy to one core.

# isort: split
import numpy as np
from scipy.spatial.distance import cdist

from stonesoup_msab.core.filters.glmb import GLMB
from stonesoup_msab.core.sensors.gating import Gate
from stonesoup_msab.core.sensors.outliers import TAIL_GATE
from stonesoup_msab.evaluation.cases import tracker_for
from stonesoup_msab.evaluation.runs import Settings, Task, perform
from stonesoup_msab.evaluation.scenarios import simulate

QUICK = "--quick" in sys.argv
SCANS = 3 if QUICK else 100


def sorted_births(scenario, run):
    """The published LMB's births a scan, by whether they lie within 60 m of a target."""
    scene, counts, known = simulate(scenario, [0, run], SCANS), np.zeros(5), set()
    tracker = tracker_for(scene, "lmb", "published", run)
    for time, detections in scene.scans:
        tracker.update_tracker(time, detections)
        pending, (labels, points) = tracker.filter_state.targets.births.pending, scene.truth[time]
        if pending is not None:
            distance = cdist(pending.tracks.densities.mean[:, ::2], points)
            near = [labels[own.argmin()] for own in distance if own.min(initial=np.inf) < 60]
            new = [label for label in near if label not in known]
            first, likely = len(set(new)), np.sum(pending.tracks.existence > 1e-3)
            counts += (
                first,
                len(new) - first,
                len(near) - len(new),
                len(distance) - len(near),
                likely,
            )
        known.update(labels)
    return counts / SCANS


def gate_of(sigmas):
    def narrow(self, scan, plain=Gate.__init__):
        plain(self, scan)
        self._limits[:, -1] = (sigmas / TAIL_GATE) ** 2

    return patch.object(Gate, "__init__", narrow)


def no_look_ahead():
    return patch.object(GLMB, "_lookahead_odds_ratio", lambda self, *_: np.ones(len(self.labels)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading(
        "Scenario",
        "First on a new target",
        "Further ones on it",
        "On an older target",
        "Elsewhere",
        "All with r_B over 10⁻³",
    )
    for scenario, runs in (("2", 1),) if QUICK else (("1", 2), ("1-rad", 1), ("2", 5)):
        row(scenario, *np.mean([sorted_births(scenario, run) for run in range(runs)], 0))
    heading("Filter", "Change", "OSPA(2), m", "Cardinality error")
    for filter_, name, change in (
        ("lmb", "None", nullcontext),
        ("lmb", "A gate of 4σ", lambda: gate_of(4)),
        ("lmb", "A gate of 3σ", lambda: gate_of(3)),
        ("glmb", "None", nullcontext),
        ("glmb", "No look ahead", no_look_ahead),
    ):
        with change():
            tasks = (Task("2", filter_, "uniform", run) for run in range(1 if QUICK else 3))
            results = [perform(task, Settings(0, SCANS, 10)) for task in tasks]
        row(
            filter_,
            name,
            *(np.mean([own[key] for own in results]) for key in ("ospa2", "cardinality_error")),
        )
