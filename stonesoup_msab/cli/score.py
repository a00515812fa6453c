"""``msab score``."""

from __future__ import annotations

import argparse

from stonesoup_msab.evaluation.scoring import compare, interpolated, summary_of, within
from stonesoup_msab.files.errors import FileError
from stonesoup_msab.files.paths import comparable, read_both
from stonesoup_msab.files.times import time_as
from stonesoup_msab.jobs.options import check_area

from .arguments import dialect_of


def run(args: argparse.Namespace) -> None:
    check_area(args.area)
    tracks, truth = read_both(args.tracks, args.truth, dialect_of(args))
    reported, true, how = comparable(tracks, truth, placed=bool(args.area))
    if not any(frame.labels for frame in true.values()):
        raise FileError(args.truth, "has no target to score against")
    if reported and tracks.time_form != truth.time_form:
        raise FileError(
            args.truth,
            f"each time is {truth.time_form}, but in {args.tracks} it is "
            f"{tracks.time_form}; write them one way",
        )
    beyond = 0
    if args.interpolate:
        first, last = min(reported, default=0), max(reported, default=0)
        beyond, true = sum(not first <= tick <= last for tick in true), interpolated(true, reported)
    unscored = len(reported.keys() - true.keys())
    if reported and unscored == len(reported):
        advice = "" if args.interpolate else "; give --interpolate to take it at the tracks' times"
        raise FileError(args.truth, f"has no time in common with {args.tracks}{advice}")
    if args.track_times:
        true = {tick: frame for tick, frame in true.items() if tick in reported}
    if args.area:
        reported, true = within(reported, args.area), within(true, args.area)
    if not any(frame.labels for frame in true.values()):
        where = " within --area (metres)" * bool(args.area)
        raise FileError(args.truth, f"has no target{where} at the times of {args.tracks}")
    empty = len(true.keys() - reported.keys())
    print(
        f"{len(true)} scans scored {how}".rstrip()
        + f"; tracks at {unscored} other times are left out" * bool(unscored)
        + " (--interpolate scores them)" * (unscored > 1 and not args.interpolate)
        + f"; {beyond} of the truth's times are before or after all tracks, and are left out"
        * bool(beyond)
        + f"; {empty} have no track (if they are not scans, give --track-times)" * bool(empty)
    )
    times = [time_as(tick, truth.time_form, truth.time_unit) for tick in true]
    print(
        summary_of(
            compare(true, reported, args.cutoff), times, args.cutoff, args.order, args.window
        )
    )
