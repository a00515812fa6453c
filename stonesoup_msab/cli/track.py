"""``msab track``."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from datetime import datetime
from typing import Any

from stonesoup.types.track import Track

from stonesoup_msab.components.trackers.hindsight import HindsightTracker
from stonesoup_msab.evaluation.canvas import check_picture, is_page
from stonesoup_msab.evaluation.pictures import plot_run
from stonesoup_msab.evaluation.replay.tracker import Replay
from stonesoup_msab.files.config import save_config
from stonesoup_msab.files.dialect import STANDARD
from stonesoup_msab.files.output import check_outputs
from stonesoup_msab.files.paths import read_paths
from stonesoup_msab.files.writer import CSVTrackWriter
from stonesoup_msab.jobs.diagnosis import diagnose
from stonesoup_msab.jobs.job import assemble, read_inputs
from stonesoup_msab.jobs.learning.readings import learn_job, learn_stream, refuse_doubts
from stonesoup_msab.jobs.windows.tracker import WindowedTracker
from stonesoup_msab.models.clock import moment

from .calibrate import job_of
from .display import Watched
from .live import Live
from .summary import settings_flags, summarise_learning, summarise_run


def run(args: argparse.Namespace) -> None:
    check_outputs(
        [args.output, args.plot, args.save_config, args.associations],
        [*args.detections, args.sensors, args.truth],
    )
    if args.plot:
        check_picture(args.plot)
    elif args.truth:
        raise ValueError("--truth is only drawn, so it needs --plot; 'msab score' gives figures")
    job = job_of(args)
    if job.live and args.plot:
        raise ValueError("--plot needs the whole recording, so it cannot be used with a stream")
    shared = args.scheduler or (args.workers or 1) > 1
    if shared and is_page(args.plot):
        warnings.warn("a replay follows one process, so no workers are used", stacklevel=1)
        shared = False
    if job.live and shared:
        raise ValueError("--workers: the detections must come from files")
    inputs, learnt = read_inputs(replace(job, whole=bool(shared or args.associations))), None
    sensors, options = inputs.site.sensors, job.options
    if inputs.needs_learning:
        inputs, learnt = (learn_stream if job.live else learn_job)(inputs)
        refuse_doubts(inputs, learnt)
        sensors, options = learnt.estimate.sensors, learnt.estimate.options
    assembly = assemble(inputs, sensors, options)
    tracker, frame, layout = assembly.tracker, inputs.site.frame, inputs.site.layout
    truth = read_paths(args.truth, job.dialect).in_frame(frame, layout.axes) if args.truth else {}
    if args.plot and not is_page(args.plot):
        tracker.max_history = None
    elif not (
        args.plot
        or args.smooth
        or args.earlier_states
        or args.associations
        or args.save_config
        or shared
    ):
        tracker.max_history = 1  # Nothing will look back.
    source: Any = HindsightTracker(tracker) if args.smooth else tracker
    if shared:
        source = WindowedTracker(source, args.workers, args.scheduler)
    times = inputs.long.times if inputs.long else len(inputs.recording.time_text)
    scans = None if job.live or assembly.every else times
    replay = Replay(source) if is_page(args.plot) else None
    steps = Watched(replay or source, scans, keep=bool(args.plot) and not replay)
    live = Live(inputs.stream, assembly.site.sensors, steps) if inputs.stream else None
    remarks: list[str | None] = []

    def judged() -> Iterator[tuple[datetime, set[Track]]]:
        """The steps, and then a failure if they are spoilt, so that no output is replaced."""
        yield from live or steps
        if not (live and live.interrupted):
            outcome = steps.outcome(source if shared else tracker)
            remarks.append(diagnose(inputs.as_read(), assembly, options, outcome))

    writer = CSVTrackWriter(
        source,
        args.output,
        layout.position,
        layout.velocity,
        args.earlier_states,
        assembly.every,
        frame,
        args.associations,
        height_axis=layout.size[0] if layout.sized else None,
    )
    writer.write(judged())
    if args.save_config:
        save_config(args.save_config, writer)
    if replay:
        replay.write(args.plot, truth)
    elif args.plot:
        paths = {moment(tick): points for tick, points in truth.items()}
        plot_run(args.plot, assembly.sensors, tracker.detector, steps.tracks, paths)
    with redirect_stdout(sys.stderr if args.output == STANDARD else sys.stdout):
        summarise_run(inputs, assembly, steps.outcome(source if shared else tracker), args.output)
        print("settings:", *settings_flags(assembly, options), *["--smooth"] * args.smooth)
        if learnt:
            summarise_learning(learnt, job.dialect, inputs.job.dialect)
        for remark in filter(None, remarks):
            print(remark)
    if live and live.interrupted:
        raise KeyboardInterrupt
