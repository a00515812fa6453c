"""``msab calibrate``."""

from __future__ import annotations

import argparse
import sys
from contextlib import redirect_stdout
from dataclasses import fields

from stonesoup_msab.evaluation.canvas import check_picture
from stonesoup_msab.evaluation.residuals import plot_calibration
from stonesoup_msab.files.dialect import STANDARD
from stonesoup_msab.files.errors import printable
from stonesoup_msab.files.learnt import write_sensors
from stonesoup_msab.files.output import check_outputs
from stonesoup_msab.jobs.job import Job, read_inputs
from stonesoup_msab.jobs.learning.readings import learn_job, refuse_doubts
from stonesoup_msab.jobs.options import Options, TargetSettings

from .arguments import dialect_of
from .summary import name_left_out, summarise_learning


def job_of(args: argparse.Namespace) -> Job:
    """The job that the arguments of ``msab track`` or ``msab calibrate`` describe."""
    given = vars(args).copy()
    stated = {name: given[name] for name in vars(TargetSettings()) if given[name] is not None}
    given |= {"targets": TargetSettings(**stated), "stated": tuple(stated)}
    options = Options(**{field.name: given[field.name] for field in fields(Options)})
    return Job(args.detections, args.sensors, dialect_of(args), options)


def run(args: argparse.Namespace) -> None:
    check_outputs([args.output, args.plot], [*args.detections, args.sensors])
    if args.plot:
        check_picture(args.plot, pages=False)
    if STANDARD in args.detections:
        raise ValueError("msab calibrate needs a recording; save some of the stream to a file")
    job = job_of(args)
    inputs, learnt = learn_job(read_inputs(job))
    refuse_doubts(inputs, learnt)
    dialect = inputs.job.dialect
    write_sensors(args.output, learnt.estimate.sensors, dialect, inputs.site.frame)
    if args.plot:
        plot_calibration(args.plot, learnt)
    with redirect_stdout(sys.stderr if args.output == STANDARD else sys.stdout):
        print(f"{len(inputs.site.sensors)} sensors, written to {printable(str(args.output))}")
        name_left_out(inputs, inputs.recording)
        summarise_learning(learnt, job.dialect, dialect)
        if learnt.fitted:
            angles = ["--degrees"] * dialect.degrees + ["--compass"] * dialect.compass
            print("track with:", *learnt.estimate.options.targets.flags(), *angles)
