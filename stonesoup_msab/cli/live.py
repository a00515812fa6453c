"""A run that goes on for as long as its input does."""

from __future__ import annotations

import signal
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from stonesoup_msab.components.trackers.reported import Reported
from stonesoup_msab.files.stream import Stream
from stonesoup_msab.jobs.site import Site
from stonesoup_msab.models.spec import SensorSpec

from . import stop_signals

_CHECK_AFTER = 300, 3000  # Rows, after which a missing period is looked for.


class Live:
    """The steps of a tracker on a stream. An interrupt ends its input, and a second the run."""

    def __init__(
        self, stream: Stream, sensors: Sequence[SensorSpec], steps: Iterable[Reported]
    ) -> None:
        self._stream, self._sensors, self._steps = stream, sensors, steps
        self.interrupted = False

    def _interrupt(self, *_: Any) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True
        self._stream.stop()

    def __iter__(self) -> Iterator[Reported]:
        stops = stop_signals()
        earlier = [signal.signal(stop, self._interrupt) for stop in stops]
        stream, checks = self._stream, list(_CHECK_AFTER)
        try:
            for step in self._steps:
                yield step
                if checks and stream.good >= checks[0]:
                    del checks[0]
                    if advice := Site(self._sensors, stream.summary.rows).missing_periods():
                        warnings.warn(advice, stacklevel=2)
                        checks.clear()
        except (EOFError, KeyboardInterrupt):
            pass
        finally:
            for stop, handler in zip(stops, earlier):
                signal.signal(stop, handler)
