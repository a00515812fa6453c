"""The tracker that shares a recording among workers."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.tracker import Tracker
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track

from stonesoup_msab.component import public
from stonesoup_msab.components.feeders.arrays import source_of
from stonesoup_msab.components.feeders.fresh import FreshFeeder
from stonesoup_msab.components.health import SensorReport, report_sensors
from stonesoup_msab.components.trackers.hindsight import HindsightTracker
from stonesoup_msab.components.trackers.labelled import LabelledTracker
from stonesoup_msab.components.trackers.reported import Reported, Shown, Tracks, as_reported, extend
from stonesoup_msab.components.trackers.wrapping import WrappingTracker
from stonesoup_msab.core.sensors.scan import members_of
from stonesoup_msab.core.timing.silence import Spell
from stonesoup_msab.files.config import detached
from stonesoup_msab.files.detections import Recording
from stonesoup_msab.files.dialect import STANDARD
from stonesoup_msab.files.reader import CSVScanReader
from stonesoup_msab.jobs.workers import workforce
from stonesoup_msab.models.checks import Check
from stonesoup_msab.models.clock import MICROSECOND, moment
from stonesoup_msab.models.periods import report_intervals

from .joining import Joiner
from .work import Usage, WindowResult, WindowTask, labelled_tracker, track_window

_LOOKS = 50  # Of the slowest sensor, in a default overlap: time to settle, and to learn a bias.
_REPORTS, _RARE = 3, 0.999  # And as long as so many of a named target's longest intervals.
_LEAST = 3  # Overlaps in a window, so that most of the work is not done twice.
_MOST_ROWS = 500_000  # In a window, which bounds a worker's memory.


@public
class WindowedTracker(WrappingTracker):
    """Tracks a long recording in overlapping windows of time, on several processes or machines.

    Ids are joined where two windows' tracks agree at the end of an overlap. States are Gaussian,
    and hold their detections only if the reader has a ``row_key``.
    """

    tracker: Tracker = Property(
        doc="An :class:`LMBTracker`, :class:`GLMBTracker` or :class:`HindsightTracker`, not yet "
        "started, whose detections come from a :class:`CSVScanReader`'s files."
    )
    workers: int = Property(default=None, doc="Local processes. Default: one a core.")
    scheduler: str = Property(default=None, doc="The address of a Dask cluster to use instead.")
    overlap: timedelta = Property(
        default=None,
        doc="How long before its own scans a window starts. Default: 50 looks of the slowest "
        "sensor, and at least three of a named target's longest intervals and twice "
        "``time_out_of_view``.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("tracker", (LabelledTracker, HindsightTracker))
        check.integer("workers", 1)
        check.instance("scheduler", str)
        check.duration("overlap")
        reader, labelled = source_of(self, CSVScanReader), labelled_tracker(self.tracker)
        if reader is None or STANDARD in reader.paths:
            raise ValueError("WindowedTracker (--workers): the detections must come from files")
        if labelled.initial_tracks or labelled.time:
            raise ValueError(
                "WindowedTracker: each window starts afresh, so no tracks can be given"
            )
        self._reports: list[SensorReport] = labelled.sensor_reports()

    def sensor_reports(self) -> list[SensorReport]:
        """What the windows so far show of each sensor."""
        return self._reports

    def _generate(self) -> Iterator[tuple[datetime, set[Track]]]:
        tracks, most = Tracks(), labelled_tracker(self.tracker).max_history
        for window, reports in self._joined():
            reader = source_of(window.tracker, CSVScanReader)
            assert reader is not None
            scans = reader if reader.row_key else ()
            by_row = {plot.metadata[reader.row_key]: plot for _, scan in scans for plot in scan}
            for time, latest, before in reports:
                now, *earlier = (_with_detections(own, by_row) for own in (latest, *before))
                yield time, extend(Reported(time, now, earlier), tracks, most)

    def reported(self) -> Iterator[Reported]:
        """Run the scans, if they have not been."""
        if self._scans is not None:
            return as_reported(self)
        self._scans = iter(())
        return (report for _, reports in self._joined() for report in reports)

    def _joined(self) -> Iterator[tuple[WindowTask, Iterator[Reported]]]:
        (labelled := labelled_tracker(self.tracker)).fit_to_detector()
        reader = source_of(self, CSVScanReader)
        assert reader is not None
        joiner, usage = Joiner(np.array(labelled.sensor_set.observed), labelled.prefix), None
        with workforce(self.workers, self.scheduler) as (size, run):
            windows = self._windows(reader, size)
            for window, worked in zip(windows, _in_order(run(track_window, windows))):
                for message in worked.warnings:
                    warnings.warn(message, stacklevel=2)
                usage = usage.plus(worked.usage) if usage else worked.usage
                self._note(usage, worked, window)
                yield window, joiner.reports(window, worked)

    def _windows(self, reader: CSVScanReader, size: int) -> list[WindowTask]:
        """Cut the recording into overlapping windows, with about as many rows in each."""
        recording = reader.recording()
        rows, overlap = recording.rows, self.overlap or self._usual_overlap(reader)
        wanted = size * math.ceil(len(rows) / size / _MOST_ROWS)
        count = max(min(wanted, int(np.ptp(rows.tick)) * MICROSECOND // (_LEAST * overlap)), 1)
        seams = np.unique(rows.tick[np.arange(1, count) * len(rows) // count]).tolist()
        biases = [abs(bias) for bias in (reader.clock_biases or {}).values()]
        pad, windows = (overlap + max(biases, default=timedelta(0))) // MICROSECOND, []
        template, copied = detached(self.tracker)
        copied.adopt(None)
        for start, end in pairwise([-math.inf, *seams, math.inf]):
            padded = rows.take((rows.tick >= start - pad) & (rows.tick <= end + pad))
            tracker, copied = detached(template)
            copied.adopt(Recording(padded, {}))
            first = moment(int(start)) if start > -math.inf else datetime.min
            last = moment(int(end)) if end < math.inf else datetime.max
            windows.append(WindowTask(tracker, first, last))
        return windows

    def _usual_overlap(self, reader: CSVScanReader) -> timedelta:
        labelled, rows, slowest = labelled_tracker(self.tracker), reader.recording().rows, 0.0
        for number, sensor in enumerate(reader.sensors):
            gaps = np.diff(np.unique(rows.tick[rows.sensor == number])) / 1e6
            slowest = max(slowest, sensor.revisit_seconds or (np.median(gaps) if len(gaps) else 0))
        intervals = report_intervals(rows)
        rarest = _REPORTS * float(np.quantile(intervals, _RARE)) if len(intervals) else 0
        return max(timedelta(seconds=max(_LOOKS * slowest, rarest)), 2 * labelled.time_out_of_view)

    def _note(self, usage: Usage, worked: WindowResult, window: WindowTask) -> None:
        sensors = labelled_tracker(self.tracker).sensor_set.sensors
        reports = report_sensors(
            sensors, replace(worked.last.sensors, health=usage.health), worked.last.targets.time
        )
        self._reports = [
            replace(now, silences=_spells(old.silences, now.silences, window.start))
            for old, now in zip(self._reports, reports)
        ]
        if fresh := source_of(self, FreshFeeder):
            fresh.adopt_counts(usage.doubled, usage.frozen)


def _with_detections(shown: Shown, by_row: Mapping[int, Detection]) -> Shown:
    """Some states with the detections that their rows stand for; or with none, given none."""
    if not by_row:
        return replace(shown, snapshot=shown.snapshot.undetected())
    parts = [tuple(by_row.get(n, n) for n in members_of(own)) for own in shown.snapshot.detections]
    models = [own[0].measurement_model for own in parts]
    return replace(shown, snapshot=replace(shown.snapshot, detections=parts, models=models))


def _spells(old: Sequence[Spell], new: Sequence[Spell], start: datetime) -> tuple[Spell, ...]:
    """Join a window's spells of silence to the earlier ones, of which the last may run on."""
    later = [spell for spell in new if (spell[1] or datetime.max) > start]
    if old and old[-1][1] is None:
        ongoing = bool(later) and later[0][0] <= start
        return (*old[:-1], (old[-1][0], later[0][1] if ongoing else start), *later[ongoing:])
    return (*old, *later)


def _in_order(results: Iterator[tuple[int, WindowResult]]) -> Iterator[WindowResult]:
    waiting, wanted = {}, 0
    for number, worked in results:
        waiting[number] = worked
        while wanted in waiting:
            yield waiting.pop(wanted)
            wanted += 1
