"""``msab run``."""

from __future__ import annotations

import argparse
import copy
import os
import sys
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, redirect_stdout
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from stonesoup.reader import Reader
from stonesoup.types.track import Track

from stonesoup_msab.components.trackers.reported import Reported
from stonesoup_msab.evaluation.scoring import TruePaths
from stonesoup_msab.files.config import Config, anchored, load_config
from stonesoup_msab.files.dialect import STANDARD
from stonesoup_msab.files.errors import printable, shown
from stonesoup_msab.files.output import check_outputs, drafts
from stonesoup_msab.files.writer import CSVTrackWriter
from stonesoup_msab.jobs.comparison import side_by_side
from stonesoup_msab.jobs.layout import writer_for
from stonesoup_msab.jobs.parts import parts_of

from .display import Watched, print_table


def run(args: argparse.Namespace) -> None:
    path, output = args.config.absolute(), anchored(args.output) if args.output else None
    home = os.getcwd()
    # So that paths in the file are relative to it, and its own classes are found beside it.
    os.chdir(path.parent if path.parent.is_dir() else home)
    sys.path.append(str(path.parent))
    try:
        config = load_config(path)
        _run(config, _writers(config, output, path))
    finally:
        sys.path.remove(str(path.parent))
        os.chdir(home)


def _writers(config: Config, output: Path | None, source: Path) -> dict[str, Any]:
    """By tracker. ``output`` is for the only one, or else the one called ``tracker``."""
    writers = dict(config.writers)
    if output:
        name = "tracker" if len(config.trackers) > 1 else next(iter(config.trackers))
        if name not in config.trackers:
            raise ValueError("-o: call one of the trackers 'tracker', or give each a writer")
        writers[name] = writers.get(name) or writer_for(config.trackers[name], output)
        if not isinstance(writers[name], CSVTrackWriter):
            raise ValueError(f"-o: a {type(writers[name]).__name__} takes its path from the file")
        writers[name].path = output
    everyone = *writers.values(), *config.others
    paths = (getattr(one, name, None) for one in everyone for name in ("path", "associations"))
    roots = *config.trackers.values(), *config.truths.values(), *config.others
    read = (getattr(one, "path", ()) for root in roots for one in parts_of(root, Reader))
    inputs = [source, *(Path(own) for listed in read for own in np.ravel(listed))]
    check_outputs([path and Path(path) for path in paths], inputs)
    return writers


class _Run:
    """One tracker's run, which a writer can read as it would the tracker."""

    def __init__(self, tracker: Any, truths: Sequence[TruePaths], keep: bool) -> None:
        self.watched, self._truths = Watched(tracker, None, keep), truths
        self.tracks, self.seconds = set[Track](), 0.0

    def __iter__(self) -> Iterator[tuple[datetime, set[Track]]]:
        for report in self.reports():
            self.tracks = set(report.now.tracks)
            yield report.time, self.tracks

    def reports(self) -> Iterator[Reported]:
        began = time.perf_counter()
        for report in self.watched:
            self.seconds += time.perf_counter() - began
            for truth in self._truths:
                truth.note()
            yield report
            began = time.perf_counter()


def _run(config: Config, writers: Mapping[str, Any]) -> None:
    truths = {name: TruePaths(truth) for name, truth in config.truths.items()}
    piped = any(Path(getattr(writer, "path", "")) == STANDARD for writer in writers.values())
    stock = (name for name, writer in writers.items() if not isinstance(writer, CSVTrackWriter))
    built = {*config.keys.values(), *stock}  # These trackers' Stone Soup tracks are needed.
    runs = {
        name: _Run(tracker, [*truths.values()], keep=name in built)
        for name, tracker in side_by_side(config.trackers, config.others).items()
    }
    several = len(runs) > 1 or bool(config.others)
    with ExitStack() as together:  # So that a failure of one replaces no other's files.
        for name, one in runs.items():
            writer = writers.get(name)
            if isinstance(writer, CSVTrackWriter):
                writer = copy.copy(writer)
                if several:
                    files = Path(writer.path), writer.associations and Path(writer.associations)
                    writer.path, writer.associations = together.enter_context(drafts(*files))
                writer.write_reports(one.reports(), finish=several or bool(built))
            elif writer:
                source = "tracks_source" if hasattr(writer, "tracks_source") else "tracker"
                setattr(writer, source, one)
                _write(writer)
            else:
                deque(one.reports(), maxlen=0)
        for writer in config.others:
            _write(writer)
    with redirect_stdout(sys.stderr if piped else sys.stdout):
        for name, one in runs.items():
            _summarise(f"{printable(name)}: " * (len(runs) > 1), one, writers.get(name))
        data = {
            key: runs[name].watched.tracks if name in runs else truths[name].all()
            for key, name in config.keys.items()
        }
        print_table([*_metric_rows(config, data)])


def _write(writer: Any) -> None:
    with writer if isinstance(writer, AbstractContextManager) else nullcontext():
        writer.write()


def _summarise(title: str, one: _Run, writer: Any) -> None:
    path = getattr(writer, "path", None)
    written_to = f", written to {printable(str(path))}" if path else ""
    print(f"{title}{one.watched.scans} scans, {one.watched.ids} tracks{written_to}", end="")
    print(f", in {one.seconds:.3g} s")
    if not one.watched.ids:
        print("no track: check the prior, and each sensor's noise, clutter density and period")


def _metric_rows(config: Config, data: Mapping[str, Any]) -> Iterator[Sequence[str]]:
    """Each generator is run alone, since a manager lets those of one name hide each other."""
    if config.metric_manager is None:
        return
    config.metric_manager.add_data(data)
    for generator in config.metric_manager.generators:
        alone = copy.copy(config.metric_manager)
        alone.generators, key = [generator], getattr(generator, "tracks_key", "tracks")
        start = [generator.generator_name, *[config.keys[key]] * (len(config.trackers) > 1)]
        try:
            metrics = alone.generate_metrics().get(generator.generator_name, {}).values()
        except (IndexError, ValueError) as error:
            raise ValueError(
                f"the metric {shown(generator.generator_name)} failed: {error}. Some of Stone "
                f"Soup's need truth with a state at every time"
            ) from error
        rows = [[*start, *figure] for metric in metrics for figure in _figures(metric)]
        yield from rows or [[*start, "gives no number", ""]]


def _figures(metric: Any) -> Iterator[tuple[str, str]]:
    series = isinstance(metric.value, list)
    values = [getattr(item, "value", item) for item in metric.value] if series else [metric.value]
    values = [value.get("distance") if isinstance(value, dict) else value for value in values]
    if values and all(isinstance(value, Real) for value in values):
        yield metric.title + " (mean)" * series, f"{np.mean(values):#.4g}".rstrip(".")
