"""``msab demo``."""

from __future__ import annotations

import argparse
import time

from stonesoup_msab.evaluation.canvas import check_picture, is_page
from stonesoup_msab.evaluation.cases import tracker_for
from stonesoup_msab.evaluation.pictures import plot_run
from stonesoup_msab.evaluation.replay.tracker import Replay
from stonesoup_msab.evaluation.scenarios import CUTOFF, WINDOW, simulate
from stonesoup_msab.evaluation.scoring import compare, frame_of, summary_of
from stonesoup_msab.files.errors import printable
from stonesoup_msab.files.output import check_outputs
from stonesoup_msab.models.clock import tick_of

from .display import Watched


def run(args: argparse.Namespace) -> None:
    from stonesoup_msab.core.filters.corrector import compiled_driver

    compiled_driver()  # So that an image which has run the demo holds every kernel.
    check_outputs([args.output], [])
    check_picture(args.output)
    scene = simulate("2", args.seed)
    tracker = tracker_for(scene, "lmb", "default", args.seed)
    tracker.detector = scene.scans
    replay = Replay(tracker, cutoff=CUTOFF) if is_page(args.output) else None
    steps, began = Watched(replay or tracker, len(scene.scans), keep=True), time.perf_counter()
    frames = {report.time: frame_of(report.now.tracks) for report in steps}
    spent = (time.perf_counter() - began) / steps.scans
    targets = len({label for frame in scene.truth.values() for label in frame.labels})
    print(
        f"Scenario 2: {len(scene.sensors)} sensors, {steps.scans} scans, "
        f"{sum(len(scan) for _, scan in scene.scans)} detections, {targets} targets"
    )
    print(f"{steps.ids} tracks, at {1000 * spent:.0f} ms a scan")
    times = [now.isoformat() for now in scene.truth]
    print(summary_of(compare(scene.truth, frames, CUTOFF), times, CUTOFF, 1, WINDOW))
    if replay:
        replay.write(args.output, {tick_of(now): frame for now, frame in scene.truth.items()})
    else:
        plot_run(args.output, scene.sensors, scene.scans, steps.tracks, scene.truth)
    print(f"{'Replay' if replay else 'Picture'}: {printable(str(args.output))}")
