"""``msab score``."""

from __future__ import annotations

import argparse

from ..files.errors import FileError
from ..files.paths import read_paths
from ..study.scoring import compare, summary_of
from .arguments import dialect_of


def run(args: argparse.Namespace) -> None:
    tracks, truth = (read_paths(path, dialect_of(args)) for path in (args.tracks, args.truth))
    if not any(frame.labels for frame in truth.frames.values()):
        raise FileError(args.truth, "has no target to score against")
    if tracks.frames and tracks.time_form != truth.time_form:
        raise FileError(
            args.truth,
            f"each time is {truth.time_form}, but in {args.tracks} it is "
            f"{tracks.time_form}; write them one way",
        )
    unscored = len(tracks.frames.keys() - truth.frames.keys())
    if tracks.frames and unscored == len(tracks.frames):
        raise FileError(
            args.truth,
            f"has no time in common with {args.tracks}; interpolate the "
            f"truth to the times of the scans",
        )
    print(
        f"{len(truth.frames)} scans scored"
        + (f"; tracks at {unscored} other times are left out" if unscored else "")
    )
    print(summary_of(compare(truth.frames, tracks.frames), args.cutoff, args.order, args.window))
