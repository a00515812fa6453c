"""A tracker that watches another, and writes the replay of its run."""

import html
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.reader import GroundTruthReader
from stonesoup.types.groundtruth import GroundTruthPath
from stonesoup.types.track import Track

from stonesoup_msab.component import public
from stonesoup_msab.components.feeders.arrays import source_of
from stonesoup_msab.components.trackers.hindsight import HindsightTracker
from stonesoup_msab.components.trackers.labelled import LabelledTracker
from stonesoup_msab.components.trackers.reported import Gains
from stonesoup_msab.components.trackers.snapshot import REMEMBERED
from stonesoup_msab.components.trackers.wrapping import WrappingTracker
from stonesoup_msab.core.reporting.scores import LabelledPoints
from stonesoup_msab.evaluation.scoring import TruePaths
from stonesoup_msab.files.output import check_outputs, replacing
from stonesoup_msab.files.reader import CSVScanReader
from stonesoup_msab.jobs.options import CUTOFF
from stonesoup_msab.jobs.windows.work import labelled_tracker
from stonesoup_msab.models.checks import Check, floats
from stonesoup_msab.models.clock import tick_of
from stonesoup_msab.models.table import ROW_KEY

from .log import RunLog
from .page import page_of


@public
class Replay(WrappingTracker):
    """Runs a tracker and gives its tracks unchanged, while it notes why each is there.

    :meth:`save` writes the run as a page that works offline, and a notebook shows that page.
    """

    tracker: LabelledTracker | HindsightTracker = Property(
        doc="An :class:`LMBTracker`, :class:`GLMBTracker` or :class:`HindsightTracker`, with a "
        "detector."
    )
    truth: Iterable[GroundTruthPath] | GroundTruthReader = Property(
        default=None,
        doc="True paths, or a reader of them. Their states have position on the tracks' axes.",
    )
    cutoff: float = Property(
        default=CUTOFF, doc="The distance beyond which a track is not a target's."
    )
    path: Path = Property(default=None, doc="If given, the page is saved here when the scans end.")
    every: timedelta = Property(default=None, doc="As a :class:`CSVTrackWriter` has it.")
    earlier_states: bool = Property(default=False, doc="Likewise, so that both give the same rows.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        if not isinstance(self.tracker, (LabelledTracker, HindsightTracker)):
            raise check.error("tracker", "an LMBTracker, a GLMBTracker or a HindsightTracker")
        check.number("cutoff", "(0, inf)")
        check.duration("every")
        check.instance("path", (str, Path))
        check.instance("truth", (set, frozenset, list, tuple, GroundTruthReader))
        if labelled_tracker(self.tracker).max_delay:
            raise ValueError(
                "Replay: the scans must come in order; give the max_delay to a FrameFeeder, and "
                "not to the tracker"
            )
        self._paths = TruePaths(self.truth)
        lag = self.tracker.most_held if isinstance(self.tracker, HindsightTracker) else REMEMBERED
        labelled = labelled_tracker(self.tracker)
        if reader := source_of(self.tracker, CSVScanReader):
            reader.row_key = reader.row_key or ROW_KEY
        self._log = RunLog(
            labelled, lag, labelled is self.tracker, reader.row_key if reader else ""
        )
        self._gains, self._failed = Gains(), False

    def _generate(self) -> Iterator[tuple[datetime, set[Track]]]:
        self._check_output(self.path)
        labelled, self._failed = labelled_tracker(self.tracker), False
        records = self._log.noting(labelled.records())
        if isinstance(self.tracker, HindsightTracker):
            steps = self.tracker.revised(records)
        else:
            steps = ((record.scan.time, labelled.tracks) for record in records)
        try:
            for time, tracks in steps:
                self._log.note(self._gains(time, tracks), self.earlier_states)
                self._paths.note()
                yield time, tracks
        except Exception:
            self._failed = True
            raise
        if self.path is not None:
            self.write(Path(self.path), self._true_positions())

    def save(self, path: str | Path) -> None:
        """Run any scans that are left, and write the page."""
        self._check_output(path)
        deque(self, maxlen=0)
        self.write(Path(path), self._true_positions())

    def write(self, path: Path, truth: Mapping[int, LabelledPoints]) -> None:
        """Write the page of the scans so far, with this truth by tick."""
        page = self._page(truth)
        with replacing(path) as file:
            file.write(page)

    def _repr_html_(self) -> str:
        deque(self, maxlen=0)
        page = html.escape(self._page(self._true_positions()))
        frame = 'title="Replay" sandbox="allow-scripts" style="width:100%;height:820px;border:0"'
        return f'<iframe {frame} srcdoc="{page}"></iframe>'

    def _check_output(self, path: str | Path | None) -> None:
        reader = source_of(self.tracker, CSVScanReader)
        check_outputs([None if path is None else Path(path)], reader.paths if reader else [])

    def _page(self, truth: Mapping[int, LabelledPoints]) -> str:
        if self._failed:
            raise ValueError("Replay: the run ended in an error, so it has no whole page")
        reader = source_of(self.tracker, CSVScanReader)
        return page_of(self._log, reader, self.every, truth, self.cutoff or CUTOFF)

    def _true_positions(self) -> dict[int, LabelledPoints]:
        places: dict[int, dict[str, np.ndarray]] = defaultdict(dict)
        for path in self._paths.all():
            for state in path:
                if state.timestamp is None or state.ndim <= max(self._log.axes):
                    raise Check(self).error("truth", "paths with times, and with the tracks' axes")
                position = floats(state.state_vector)[self._log.axes, 0]
                places[tick_of(state.timestamp)][str(path.id)] = position
        return {
            tick: LabelledPoints(sorted(own), np.array([own[name] for name in sorted(own)]))
            for tick, own in sorted(places.items())
        }
