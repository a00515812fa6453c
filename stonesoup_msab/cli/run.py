"""``msab run``."""

from __future__ import annotations

import argparse
import os
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import redirect_stdout
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from stonesoup_msab.evaluation.scoring import TruePaths
from stonesoup_msab.files.config import Config, anchored, load_config
from stonesoup_msab.files.dialect import STANDARD
from stonesoup_msab.files.output import check_outputs
from stonesoup_msab.files.writer import CSVTrackWriter
from stonesoup_msab.pipeline.layout import writer_for

from .display import Watched, print_table, printable


def run(args: argparse.Namespace) -> None:
    path, output = args.config.absolute(), anchored(args.output) if args.output else None
    check_outputs([output], [path])
    home = os.getcwd()
    # So that paths in the file are relative to it, for stock readers as well as ours.
    os.chdir(path.parent if path.parent.is_dir() else home)
    try:
        config = load_config(path)
        writer = config.writer or (writer_for(config.tracker, output) if output else None)
        if writer and output:
            writer.path = output
        _run(config, writer)
    finally:
        os.chdir(home)


def _run(config: Config, writer: CSVTrackWriter | None) -> None:
    watched = Watched(config.tracker, None, keep=config.metric_manager is not None)
    truths = TruePaths(config.truth)

    def steps() -> Iterator[Any]:
        for step in watched:
            truths.note()
            yield step

    if writer:
        writer.write(steps())
    else:
        deque(steps(), maxlen=0)
    with redirect_stdout(sys.stderr if writer and Path(writer.path) == STANDARD else sys.stdout):
        written_to = f", written to {printable(str(writer.path))}" if writer else ""
        print(f"{watched.scans} scans, {watched.ids} tracks{written_to}")
        if not watched.ids:
            print("no track: check the prior, and each sensor's noise, clutter density and period")
        if config.metric_manager is not None and config.truth is not None:
            _print_metrics(config.metric_manager, watched.tracks, truths.all())


def _print_metrics(manager: Any, tracks: set[Any], truths: set[Any]) -> None:
    for generator in manager.generators:
        manager.add_data(
            {
                getattr(generator, "tracks_key", "tracks"): tracks,
                getattr(generator, "truths_key", "groundtruth_paths"): truths,
            }
        )
    rows = []
    for name, metrics in manager.generate_metrics().items():
        for title, metric in metrics.items():
            series = isinstance(metric.value, list)
            values = (
                [getattr(item, "value", item) for item in metric.value]
                if series
                else [metric.value]
            )
            values = [
                value.get("distance") if isinstance(value, dict) else value for value in values
            ]
            if values and all(isinstance(value, Real) for value in values):
                rows.append((name, title + " (mean)" * series, f"{np.mean(values):.4g}"))
    print_table(rows)
