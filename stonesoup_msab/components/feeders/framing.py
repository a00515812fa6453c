"""The state of a stream of detections that is being put in order and cut into frames."""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from stonesoup_msab.models.clock import MICROSECOND, tick_of
from stonesoup_msab.models.scan import Scan
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.saving.records import saved_as

_FRAME = 0.75  # Of the shortest period: short enough that no target is seen twice in one frame.
_STALLED = 10  # Of the longest period with no data, after which only ``every`` is worth a scan.
_LONG_GAP = timedelta(minutes=10), 1000  # A gap this long, with this many scans, is then skipped.
# Late sets in a row that show a clock set back: of any sensors, and rising behind a sensor's own.
_MOST_LATE, _MOST_BEHIND = 10_000, 5

MOST_WAITED = timedelta(seconds=10)
"""The greatest lateness that is waited for unasked."""
_NONE, _REMEMBERED = timedelta(0), timedelta(minutes=10)

Part = tuple[Scan, bool]
"""The detections of one time, and whether they end a scan."""


def wait_for(lateness: timedelta) -> timedelta:
    """The delay for a lateness that has been seen, with room for its jitter."""
    return min(1.5 * lateness, MOST_WAITED)


@saved_as("backlog", "waiting times settled heard behind run latest lateness waits")
@dataclass
class Backlog:
    """The detections that wait in case earlier ones are still to come."""

    waiting: dict[datetime, Part] = field(default_factory=dict)
    times: list[datetime] = field(default_factory=list)  # those of ``waiting``, as a heap
    settled: datetime | None = None  # Nothing earlier is taken any more.
    heard: dict[str, datetime] = field(default_factory=dict)  # by sensor
    behind: list[datetime] = field(default_factory=list)  # late times that may be a clock's restart
    run: int = 0  # of late sets
    latest: datetime | None = None  # that the clock has read
    lateness: dict[str, timedelta] = field(default_factory=dict)  # by sensor, the greatest
    waits: tuple[tuple[datetime, timedelta], ...] = ()  # until when each recent lateness counts

    def note_arrival(self, time: datetime, names: Collection[str]) -> timedelta:
        """How far out of order a set from these sensors is."""
        if (late := (self.latest or time) - time) > _NONE:
            self.lateness |= {name: max(self.lateness.get(name, late), late) for name in names}
        if _NONE < late <= MOST_WAITED:
            longer = (wait for wait in self.waits if wait[0] > time and wait[1] > late)
            self.waits = (*longer, (time + _REMEMBERED, late))
        return late

    def wait_at(self, time: datetime) -> timedelta:
        """The delay that the sets' recent lateness calls for."""
        return next((wait_for(late) for until, late in self.waits if until > time), _NONE)

    def note_late(self, time: datetime, names: Collection[str]) -> None:
        """Count a set from these sensors that has come too late; raise if a clock was set back."""
        # A sensor's backlog comes after its own latest set, and a restarted clock's before.
        restarted = names and all(self.heard.get(name, time) > time for name in names)
        behind = [*(then for then in self.behind if then < time), time] if restarted else []
        if self.run + 1 >= _MOST_LATE or len(behind) >= _MOST_BEHIND:
            raise ValueError(
                f"{self.run + 1} time stamps in a row came too late, so a clock has wrapped or "
                f"been set back. Write times that keep rising, with their dates"
            )
        self.behind, self.run = behind, self.run + 1

    def add(self, parts: Mapping[datetime, Part]) -> None:
        """Hold one set's detections, by their own times."""
        self.behind, self.run = [], 0
        for time, (part, whole) in parts.items():
            self.heard.update(dict.fromkeys(part.looks, time))
            if time not in self.waiting:
                heapq.heappush(self.times, time)
            held, ended = self.waiting.get(time) or (part, False)
            held.update(part)
            held.looks.update(part.looks)
            self.waiting[time] = held, ended or whole

    def release(self, before: datetime | None) -> Iterator[tuple[datetime, Part]]:
        """Give up, in order, all that is earlier than a time; or else everything."""
        while self.times and (before is None or self.times[0] < before):
            yield self.times[0], self.waiting.pop(heapq.heappop(self.times))


@saved_as("frames", "every count stalled idle frame number empty heard done listeners window began")
@dataclass
class Frames:
    """The open frame. Frame n ends at n × every / count, so each multiple of ``every`` ends one."""

    every: int = 0  # in microseconds; 0 if only sensors with no period end scans
    count: int = 1
    stalled: timedelta = timedelta(0)
    idle: frozenset[str] = frozenset()  # the sensors with no period
    frame: Scan = field(default_factory=Scan)
    number: int = 0
    empty: int = 0  # frames since the last detection
    heard: datetime | None = None  # the latest time in any frame so far
    done: datetime | None = None  # the end of the latest frame yielded
    listeners: frozenset[str] = frozenset()
    window: timedelta = _NONE  # within which they hear one emission
    began: datetime | None = None  # the open frame's emission, if it holds one

    def fit_to(self, sensors: Sequence[SensorModel], every: timedelta | None) -> None:
        """Take the frames' length from these sensors."""
        periods = [
            timedelta(seconds=s.period_seconds) for s in sensors if s.period_seconds < np.inf
        ]
        every = every or min(periods, default=None)
        self.every = every // MICROSECOND if every else 0
        self.listeners = frozenset(sensor.name for sensor in sensors if sensor.listening)
        self.window = max(sensor.listening or _NONE for sensor in sensors)
        scanning = every and len(periods) > len(self.listeners)
        self.count = math.ceil(every / min(periods) / _FRAME) if every and scanning else 1
        self.stalled = _STALLED * max(periods, default=timedelta(0))
        self.idle = frozenset(sensor.name for sensor in sensors if sensor.period_seconds == np.inf)
        if self.every and self.heard:
            self._open_at(max(self.heard, self.done or self.heard))

    def _end(self, like: datetime) -> datetime:
        return like + (self.number * self.every // self.count - tick_of(like)) * MICROSECOND

    def _open_at(self, time: datetime) -> None:
        self.number = -(-tick_of(time) * self.count // self.every)

    def _close(self, time: datetime, idle: Collection[str]) -> tuple[datetime, Scan]:
        frame, self.frame, self.done, self.began = self.frame, Scan(), time, None
        return time, Scan(frame, frame.looks, idle)

    def until(self, time: datetime) -> Iterator[tuple[datetime, Scan]]:
        """The frames that end before ``time``."""
        while self.every and self.heard and (end := self._end(time)) < time:
            gap = end - self.heard
            if end != self.done and (gap <= self.stalled or not self.number % self.count):
                self.empty += 1
                yield self._close(end, self.idle)
            self.number += 1
            if gap > _LONG_GAP[0] and self.empty > _LONG_GAP[1]:
                self._open_at(time)

    def add(self, time: datetime, part: Scan, whole: bool) -> Iterator[tuple[datetime, Scan]]:
        if self.every and self.heard is None:
            self._open_at(time)
        if heard := self.listeners.intersection(part.looks):
            # A scan holds one emission: it is over after its window, or when a sensor hears again.
            over = self.began and (
                time > self.began + self.window or heard & self.frame.looks.keys()
            )
            if over and self.heard and self.heard < time:
                yield self._close(self.heard, self.idle)
            self.began = self.began or time
        self.heard, self.empty = max(self.heard or time, time), 0
        self.frame.update(part)
        self.frame.looks.update(part.looks)
        if whole:
            yield self._close(time, ())

    def last(self) -> Iterator[tuple[datetime, Scan]]:
        """The open frame, and the multiple of ``every`` that covers it."""
        if not self.every or self.heard is None:
            return
        if self.frame.looks and self.number % self.count:
            yield self._close(self._end(self.heard), self.idle)
        self.number = -(-self.number // self.count) * self.count
        if self._end(self.heard) != self.done:
            yield self._close(self._end(self.heard), self.idle)
