"""A run that goes on for as long as its input does."""

from __future__ import annotations

import signal
import warnings
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from stonesoup.types.track import Track

from stonesoup_msab.files.reader import CSVScanReader
from stonesoup_msab.files.writer import source_of
from stonesoup_msab.pipeline.diagnosis import missing_periods
from stonesoup_msab.pipeline.job import Plan

_CHECK_AFTER = 300, 3000  # Rows, after which a missing period is looked for.


class Live:
    """The steps of a tracker on a stream. An interrupt ends its input, and a second the run."""

    def __init__(self, plan: Plan, steps: Iterable[tuple[datetime, set[Track]]]) -> None:
        self._plan, self._steps = plan, steps
        reader = source_of(plan.tracker, CSVScanReader)
        self._stream = reader.stream if reader else None
        self.interrupted = False

    def _interrupt(self, *_: Any) -> None:
        if self.interrupted or self._stream is None:
            raise KeyboardInterrupt
        self.interrupted = True
        self._stream.stop()

    def __iter__(self) -> Iterator[tuple[datetime, set[Track]]]:
        stops = signal.SIGINT, signal.SIGTERM
        earlier = [signal.signal(stop, self._interrupt) for stop in stops]
        stream, checks = self._stream, list(_CHECK_AFTER)
        try:
            for step in self._steps:
                yield step
                if stream and checks and stream.good >= checks[0]:
                    del checks[0]
                    if advice := missing_periods(self._plan, stream.recording.rows):
                        warnings.warn(advice, stacklevel=2)
                        checks.clear()
        except (EOFError, KeyboardInterrupt):
            pass
        finally:
            for stop, handler in zip(stops, earlier):
                signal.signal(stop, handler)
