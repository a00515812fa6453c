"""Cutting a stream of plots into short scans, for sensors that share no instant."""

import heapq
import math
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.feeder.base import DetectionFeeder
from stonesoup.types.detection import Detection

from stonesoup_msab.sensing.checks import Check
from stonesoup_msab.sensing.clock import MICROSECOND, tick_of
from stonesoup_msab.sensing.identify import Roster
from stonesoup_msab.sensing.scan import Scan, looks_of
from stonesoup_msab.sensing.sensor import SensorModel
from stonesoup_msab.sensing.sensor_set import SensorSet

_FRAME = 0.75  # Of the shortest period: short enough that no target is seen twice in one frame.
_STALLED = 10  # Of the longest period with no data, after which only ``every`` is worth a scan.
_LONG_GAP = timedelta(minutes=10), 1000  # A gap this long, with this many scans, is then skipped.
# Late sets in a row that show a clock set back: of any sensors, and rising behind a sensor's own.
_MOST_LATE, _MOST_BEHIND = 10_000, 5


class FrameFeeder(DetectionFeeder):
    """Turns detections that come at any times into scans of a fraction of a period each.

    Each detection keeps its own time stamp, and a tracker judges it at that time. So the cost
    follows the detections, and not the time stamps. A sensor with no ``period`` still has a scan
    at each of its times. A scan is yielded as soon as nothing more can come for it.
    """

    sensors: Sequence[SensorModel] = Property(doc="The tracker's sensors.")
    every: timedelta = Property(
        default=None,
        doc="There is a scan at each multiple of this, counted from 1970. Default: the shortest "
        "period.",
    )
    max_delay: timedelta = Property(
        default=timedelta(0),
        doc="Sets up to this much older than the latest are put in order, which delays each scan "
        "by as much. The detections of older ones are counted in ``late_detections`` and left out.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        Check(self).duration("every")
        Check(self).duration("max_delay", zero=True)
        SensorSet(self.sensors, max_sensors=len(self.sensors or ()))
        self._late = 0

    @property
    def late_detections(self) -> int:
        """How many have been left out for coming more than ``max_delay`` late."""
        return self._late

    @BufferedGenerator.generator_method
    def data_gen(self) -> Iterator[tuple[datetime, Scan]]:
        self._late = 0
        frames = _Frames(self.sensors, self.every)
        for time, part, whole in self._in_order():
            yield from frames.until(time)
            if part is not None:
                yield from frames.add(time, part, whole)
        yield from frames.last()

    def _in_order(self) -> Iterator[tuple[datetime, Scan | None, bool]]:
        """Yield (time, detections, whether they end a scan) in order of time.

        An item with None for its detections says that nothing earlier can still come.
        """
        waiting: dict[datetime, tuple[Scan, bool]] = {}
        times: list[datetime] = []
        settled, run = None, 0
        heard: dict[str, datetime] = {}
        behind: list[datetime] = []
        periodic = {sensor.name for sensor in self.sensors if sensor.period_seconds < np.inf}
        for time, detections in self.reader:
            if settled is not None and time < settled:
                # A sensor's backlog comes after its own latest set, and a restarted clock's before.
                names = set(map(Roster(self.sensors, time).name_of, detections))
                restarted = names and all(heard.get(name, time) > time for name in names)
                behind = [*(then for then in behind if then < time), time] if restarted else []
                self._leave_out(detections, run := run + 1, len(behind))
                continue
            settled, run = max(settled or time - self.max_delay, time - self.max_delay), 0
            behind = []
            for when, (part, whole) in self._parts(time, detections, periodic).items():
                heard |= dict.fromkeys(part.looks, when)
                if when in waiting:
                    part, whole = waiting[when][0] | part, waiting[when][1] or whole
                else:
                    heapq.heappush(times, when)
                waiting[when] = part, whole
            while times and times[0] < settled:
                yield times[0], *waiting.pop(heapq.heappop(times))
            yield settled, None, False
        for time in sorted(times):
            yield time, *waiting[time]

    def _parts(
        self, time: datetime, detections: Collection[Detection], periodic: set[str]
    ) -> dict[datetime, tuple[Scan, bool]]:
        """A set by its detections' own times, since it may hold a whole turn."""
        roster, looks = Roster(self.sensors, time), dict(looks_of(detections))
        parts: dict[datetime, Scan] = defaultdict(Scan)
        for detection in detections:
            name = roster.name_of(detection)
            when = min(detection.timestamp or time, time) if name in periodic else time
            parts[when].add(detection)
            parts[when].looks[name] = looks.get(name)
        for name in looks.keys() - {name for part in parts.values() for name in part.looks}:
            parts[time].looks[self.sensors[roster.named(name)].name] = looks[name]
        if not parts:
            return {time: (Scan(), len(periodic) < len(self.sensors))}
        return {when: (part, not periodic.issuperset(part.looks)) for when, part in parts.items()}

    def _leave_out(self, detections: Collection[Detection], run: int, behind: int) -> None:
        if run >= _MOST_LATE or behind >= _MOST_BEHIND:
            raise ValueError(
                f"{run} time stamps in a row came too late, so a clock has wrapped or been set "
                f"back. Write times that keep rising, with their dates"
            )
        if not self._late:
            warnings.warn(
                "some detections come out of order by more than max_delay (--max-delay), and "
                "are left out",
                stacklevel=2,
            )
        self._late += len(detections)


class _Frames:
    """The open frame. Frame n ends at n × every / count, so each multiple of ``every`` ends one."""

    def __init__(self, sensors: Sequence[SensorModel], every: timedelta | None) -> None:
        periods = [sensor.period for sensor in sensors if sensor.period_seconds < np.inf]
        every = every or min(periods, default=None)
        self._every = every // MICROSECOND if every else 0
        self._count = math.ceil(every / min(periods) / _FRAME) if every and periods else 1
        self._stalled = _STALLED * max(periods, default=timedelta(0))
        self._idle = {sensor.name for sensor in sensors if sensor.period_seconds == np.inf}
        self._frame, self._number, self._empty = Scan(), 0, 0
        self._heard: datetime | None = None  # the latest time in any frame so far
        self._done: datetime | None = None  # the end of the latest frame yielded

    def _end(self, like: datetime) -> datetime:
        return like + (self._number * self._every // self._count - tick_of(like)) * MICROSECOND

    def _open_at(self, time: datetime) -> None:
        self._number = -(-tick_of(time) * self._count // self._every)

    def _close(self, time: datetime, idle: Collection[str]) -> tuple[datetime, Scan]:
        frame, self._frame, self._done = self._frame, Scan(), time
        return time, Scan(frame, frame.looks, idle)

    def until(self, time: datetime) -> Iterator[tuple[datetime, Scan]]:
        """The frames that end before ``time``."""
        while self._every and self._heard and (end := self._end(time)) < time:
            gap = end - self._heard
            if end != self._done and (gap <= self._stalled or not self._number % self._count):
                self._empty += 1
                yield self._close(end, self._idle)
            self._number += 1
            if gap > _LONG_GAP[0] and self._empty > _LONG_GAP[1]:
                self._open_at(time)

    def add(self, time: datetime, part: Scan, whole: bool) -> Iterator[tuple[datetime, Scan]]:
        if self._every and self._heard is None:
            self._open_at(time)
        self._heard, self._empty = max(self._heard or time, time), 0
        self._frame.update(part)
        self._frame.looks.update(part.looks)
        if whole:
            yield self._close(time, ())

    def last(self) -> Iterator[tuple[datetime, Scan]]:
        """The open frame, and the multiple of ``every`` that covers it."""
        if not self._every or self._heard is None:
            return
        if self._frame.looks and self._number % self._count:
            yield self._close(self._end(self._heard), self._idle)
        self._number = -(-self._number // self._count) * self._count
        if self._end(self._heard) != self._done:
            yield self._close(self._end(self._heard), self._idle)
