"""``msab track``."""

from __future__ import annotations

import argparse
from dataclasses import fields

from ..components.tracker import LabelledTracker
from ..files.config import save_config
from ..files.job import Job, tracker_for
from ..files.output import check_outputs
from ..files.paths import read_paths
from ..files.writer import CSVTrackWriter
from ..study.canvas import check_picture
from ..study.pictures import plot_run
from .arguments import dialect_of
from .display import Watched, print_table, printable


def run(args: argparse.Namespace) -> None:
    check_outputs(
        [args.output, args.plot, args.save_config], [*args.detections, args.sensors, args.truth]
    )
    if args.plot:
        check_picture(args.plot)
    elif args.truth:
        raise ValueError("--truth is only drawn, so it needs --plot; 'msab score' gives figures")
    dialect = dialect_of(args)
    truth = read_paths(args.truth, dialect).frames.values() if args.truth else ()
    job = Job(**{field.name: getattr(args, field.name) for field in fields(Job)})
    tracker, inferred = tracker_for(job, dialect)
    steps = Watched(tracker, len(tracker.detector._read().time_text), keep=bool(args.plot))
    writer = CSVTrackWriter(tracker, args.output, earlier_states=args.earlier_states)
    writer.write(steps)
    if args.save_config:
        save_config(args.save_config, writer)
    if args.plot:
        plot_run(args.plot, tracker.initiator.sensors, tracker.detector, steps.tracks, truth)
    _summarise(args, tracker, steps, inferred)


def _summarise(
    args: argparse.Namespace, tracker: LabelledTracker, steps: Watched, inferred: set[str]
) -> None:
    reports, sensors = tracker.sensor_reports(), tracker.initiator.sensors
    print(
        f"{steps.scans} scans, {sum(report.detections for report in reports)} detections, "
        f"{len(steps.ids)} tracks, written to {printable(str(args.output))}"
    )
    print_table(
        [
            ("sensor", "scans", "detections", "used", "clutter density", "always scans"),
            *(
                (
                    report.name,
                    report.scans,
                    report.detections,
                    f"{report.used / report.detections:.0%}" if report.detections else "-",
                    f"{density:.3g}"
                    if isinstance(density := sensor.clutter_spatial_density, float)
                    else "by range",
                    ("yes" if sensor.always_scans else "no")
                    + " (inferred)" * (sensor.name in inferred),
                )
                for report, sensor in zip(reports, sensors)
            ),
        ]
    )
    area = " ".join(
        f"{edge:.10g}" for axis in tracker.initiator.prior_state.bounds for edge in axis
    )
    print(
        f"settings: --area {area}",
        *(
            f"--{name.replace('_', '-')} {getattr(args, name):g}"
            for name in ("speed", "process_noise", "birth_rate", "initial_targets", "lifetime")
        ),
        f"--filter {args.filter} --seed {args.seed}",
    )
    for report in reports:
        for doubt in report.doubts:
            print(f"check sensor {report.name!r}: {doubt}")
    if not steps.ids:
        print("no track: check --speed, the units, and each sensor's sigma and clutter_per_scan")
