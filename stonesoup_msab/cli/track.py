"""``msab track``."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import stonesoup_msab
from stonesoup_msab.components.trackers.reported import Reported
from stonesoup_msab.core.reporting.scores import LabelledPoints
from stonesoup_msab.evaluation.canvas import check_picture, is_page
from stonesoup_msab.evaluation.scoring import check_overlap
from stonesoup_msab.files.dialect import STANDARD
from stonesoup_msab.files.output import check_outputs, drafts
from stonesoup_msab.files.paths import Paths, read_paths
from stonesoup_msab.files.writer import CSVTrackWriter
from stonesoup_msab.jobs.assembly import Assembly
from stonesoup_msab.jobs.job import Inputs, Job, assemble, read_inputs
from stonesoup_msab.jobs.learning.readings import (
    learn_job,
    learn_stream,
    refuse_doubts,
    refuse_unexplained,
)
from stonesoup_msab.models.clock import moment

from .calibrate import job_of
from .display import Watched
from .live import Live
from .summary import settings_flags, summarise_learning, summarise_run


def run(args: argparse.Namespace) -> None:
    job = job_of(args)
    shared = _checked_sharing(args, job)
    inputs, learnt = read_inputs(replace(job, whole=shared or bool(args.associations))), None
    sensors, options, truth = inputs.site.sensors, job.options, _truth(args, inputs)
    if inputs.needs_learning:
        inputs, learnt = (learn_stream if job.live else learn_job)(inputs)
        refuse_doubts(inputs, learnt)
        sensors, options = learnt.estimate.sensors, learnt.estimate.options
    assembly = assemble(inputs, sensors, options)
    frame, layout = inputs.site.frame, inputs.site.layout
    true = truth.in_frame(frame, layout.axes) if truth else {}
    source = _source(args, assembly, shared)
    judged, times = source if shared else assembly.tracker, None
    if not (job.live or assembly.every):
        times = inputs.long.times if inputs.long else len(inputs.recording.time_text)
    rows = {"every": assembly.every, "earlier_states": args.earlier_states}
    replay = is_page(args.plot) and stonesoup_msab.Replay(source, cutoff=args.cutoff, **rows)
    steps = Watched(replay or source, times, keep=bool(args.plot) and not replay)
    live = Live(inputs.stream, assembly.site.sensors, steps) if inputs.stream else None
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

    def whole_run(plot: Path | None, config: Path | None) -> Iterator[Reported]:
        """The scans, and then all that can still fail, so that a failure replaces no output."""
        yield from live or steps
        if not (live and live.interrupted):
            refuse_unexplained(inputs.as_read(), assembly, options, judged.sensor_reports())
        _write_others(plot, config, writer, replay, assembly, steps, true)

    with drafts(args.plot, args.save_config) as others:
        writer.write_reports(whole_run(*others), finish=any(others))
    with redirect_stdout(sys.stderr if args.output == STANDARD else sys.stdout):
        summarise_run(inputs, assembly, steps, judged.sensor_reports(), args.output)
        print("settings:", *settings_flags(assembly, options), *["--smooth"] * args.smooth)
        if learnt:
            summarise_learning(learnt, job.dialect, inputs.job.dialect)
        if not steps.ids:
            print("no track: no settings that were tried show a target. Check the units")
    if live and live.interrupted:
        raise KeyboardInterrupt


def _checked_sharing(args: argparse.Namespace, job: Job) -> bool:
    """Whether the work is shared among workers. It raises for flags that do not go together."""
    check_outputs(
        [args.output, args.plot, args.save_config, args.associations],
        [*args.detections, args.sensors, args.truth],
    )
    if args.plot:
        check_picture(args.plot)
    elif args.truth:
        raise ValueError("--truth is only drawn, so it needs --plot; 'msab score' gives figures")
    if job.live and args.plot:
        raise ValueError("--plot needs the whole recording, so it cannot be used with a stream")
    shared = bool(args.scheduler or (args.workers or 1) > 1)
    if shared and is_page(args.plot):
        warnings.warn("a replay follows one process, so no workers are used", stacklevel=1)
        return False
    if job.live and shared:
        raise ValueError("--workers: the detections must come from files")
    return shared


def _truth(args: argparse.Namespace, inputs: Inputs) -> Paths | None:
    """The true paths, if any. They are checked before the work starts."""
    if not args.truth:
        return None
    truth = read_paths(args.truth, inputs.job.dialect)
    ticks = inputs.long.span if inputs.long else inputs.recording.rows.tick[[0, -1]]
    check_overlap(truth.rows, *ticks)
    return truth


def _source(args: argparse.Namespace, assembly: Assembly, shared: bool) -> Any:
    """The tracker whose tracks are written. Those that are seldom used are loaded only if so."""
    if args.plot and not is_page(args.plot):
        assembly.tracker.max_history = None
    source = stonesoup_msab.HindsightTracker(assembly.tracker) if args.smooth else assembly.tracker
    return (
        stonesoup_msab.WindowedTracker(source, args.workers, args.scheduler) if shared else source
    )


def _write_others(
    plot: Path | None,
    config: Path | None,
    writer: CSVTrackWriter,
    replay: Any,
    assembly: Assembly,
    steps: Watched,
    truth: Mapping[int, LabelledPoints],
) -> None:
    if config:
        from stonesoup_msab.files.config import save_config

        save_config(config, writer)
    if replay:
        replay.write(plot, truth)
    elif plot:
        from stonesoup_msab.evaluation.pictures import plot_run

        paths = {moment(tick): points for tick, points in truth.items()}
        plot_run(plot, assembly.sensors, assembly.tracker.detector, steps.tracks, paths)
