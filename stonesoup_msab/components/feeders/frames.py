"""Cutting a stream of plots into short scans, for sensors that share no instant."""

import math
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.types.detection import Detection

from stonesoup_msab.component import public
from stonesoup_msab.models.checks import Check
from stonesoup_msab.models.identify import Roster
from stonesoup_msab.models.measurements import checked_values, count_of, holds_spans
from stonesoup_msab.models.scan import Scan, looks_of
from stonesoup_msab.models.sensor import SensorModel, Sensors
from stonesoup_msab.models.sensor_set import SensorSet
from stonesoup_msab.saving.records import Saved

from .arrays import ArrayFeeder, Scans, Sets
from .framing import MOST_WAITED, Backlog, Frames, Part


@public
class FrameFeeder(Saved, ArrayFeeder):
    """Turns detections that come at any times into scans of a fraction of a period each.

    Each detection keeps its own time stamp, and a tracker judges it at that time. So the cost
    follows the detections, and not the time stamps. A sensor with no ``period`` still has a scan
    at each of its times. A scan is yielded as soon as nothing more can come for it.
    It pulls from its ``reader``, or a service can :meth:`push` to it, and pickle it between calls.
    """

    sensors: Sequence[SensorModel] = Sensors(doc="The tracker's sensors.")
    every: timedelta = Property(
        default=None,
        doc="There is a scan at each multiple of this, counted from 1970. Default: the shortest "
        "period.",
    )
    max_delay: timedelta = Property(
        default=None,
        doc="Sets up to this much older than the latest are put in order, which delays each scan "
        "by as much. The detections of older ones are counted in ``late_detections`` and left out. "
        "Default: half as much again as sets have come late in the last ten minutes, up to 10 s.",
    )
    min_delay: timedelta = Property(
        default=timedelta(0),
        doc="With no ``max_delay``: a lateness that is waited for before it has been seen.",
    )

    _unnumbered_format, _sorts = 2, True
    _caches = ("_roster",)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        Check(self).duration("every")
        Check(self).duration("max_delay", zero=True)
        Check(self).duration("min_delay", zero=True)
        SensorSet(self.sensors, max_sensors=len(self.sensors or ()))
        self._restart()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._restart()
        super().__setstate__(state)

    def _restart(self) -> None:
        self._backlog, self._frames, self._late = Backlog(), Frames(), 0
        self._fitted_to: list[SensorModel] = []
        self._roster: Roster | None = None

    @property
    def late_detections(self) -> int:
        """How many have been left out for coming more than ``max_delay`` late."""
        return self._late

    @property
    def lateness(self) -> Mapping[str, timedelta]:
        """By sensor that has come out of order, the most by which it has."""
        return dict(self._backlog.lateness)

    def fed(self, sets: Sets) -> Scans:
        self._restart()
        for time, detections in sets:
            yield from self._take(time, detections)
        yield from self.flush()

    def push(
        self, time: datetime, detections: Collection[Detection]
    ) -> list[tuple[datetime, Scan]]:
        """Take detections as they arrive, and give the scans that are now complete.

        The ``reader`` may then be None. A set that is refused leaves the feeder as it was.
        """
        if not isinstance(time, datetime):
            raise TypeError(f"the time of a set must be a datetime, not {time!r}")
        return list(self._take(time, detections, checked=True))

    def flush(self, time: datetime | None = None) -> list[tuple[datetime, Scan]]:
        """Give the scans that are complete once the clock reads ``time``; by default, all the rest.

        A service calls it while nothing arrives, so that its tracks coast and end.
        """
        self._follow_sensors()
        if time is not None:
            return list(self._settle(time))
        return [*self._framed(None), *self._frames.last()]

    def _follow_sensors(self) -> None:
        """Fit the frames to the sensors as they now are, and let go of those that have gone."""
        if self._fitted_to == list(self.sensors):
            return
        self._frames.fit_to(self.sensors, self.every)
        names, before = {s.name for s in self.sensors}, Roster(self._fitted_to, None)
        for held in (self._frames.frame, *(part for part, _ in self._backlog.waiting.values())):
            held.difference_update([item for item in held if before.name_of(item) not in names])
            held.looks = {name: look for name, look in held.looks.items() if name in names}
        self._fitted_to, self._roster = list(self.sensors), None

    def _take(
        self, time: datetime, detections: Collection[Detection], checked: bool = False
    ) -> Iterator[tuple[datetime, Scan]]:
        self._follow_sensors()
        parts, settled = self._parts(time, detections, checked), self._backlog.settled
        names = sorted({name for part, _ in parts.values() for name in part.looks})
        late = self._backlog.note_arrival(time, names)
        if settled is None or time >= settled:
            self._backlog.add(parts)
            # Most of a scan's detections leave the clock where it was.
            if time - self._delay(time) != settled or min(parts) < settled:
                yield from self._settle(time)
            return
        self._backlog.note_late(time, names)
        if not self._late:
            waits = self.max_delay is None and late <= MOST_WAITED
            warnings.warn(
                f"detections of {', '.join(map(repr, names)) or 'no sensor'} came "
                f"{late.total_seconds():g} s out of order, and are left out; "
                + ("later ones will be waited for" if waits else "raise max_delay (--max-delay)"),
                stacklevel=2,
            )
        self._late += count_of(detections)

    def _delay(self, time: datetime) -> timedelta:
        if self.max_delay is not None:
            return self.max_delay
        return max(self.min_delay, self._backlog.wait_at(time))

    def _settle(self, time: datetime) -> Iterator[tuple[datetime, Scan]]:
        backlog, settled = self._backlog, time - self._delay(time)
        backlog.latest = max(time, backlog.latest or time)
        backlog.settled = max(settled, backlog.settled or settled)
        yield from self._framed(backlog.settled)
        yield from self._frames.until(backlog.settled)

    def _framed(self, before: datetime | None) -> Iterator[tuple[datetime, Scan]]:
        for time, (part, whole) in self._backlog.release(before):
            yield from self._frames.until(time)
            yield from self._frames.add(time, part, whole)

    def _parts(
        self, time: datetime, detections: Collection[Detection], checked: bool
    ) -> dict[datetime, Part]:
        """A set by its detections' own times, since it may hold a whole turn."""
        if self._roster is None or self._roster.time != time:
            self._roster = Roster(self._fitted_to, time)
        roster, looks, whole = self._roster, looks_of(detections), self._frames.idle
        parts: dict[datetime, Scan] = defaultdict(Scan)
        if spans := holds_spans(detections):  # Their rows all have the set's time.
            parts[time].update(detections)
        for detection in () if spans else detections:
            name = (sensor := self.sensors[roster.identify(detection)]).name
            if checked and detection:
                size = (detection.measurement_model or sensor.model_at(time)).ndim_meas
                values = np.asarray(detection.state_vector).ravel().tolist()
                if len(values) != size or not all(map(math.isfinite, values)):
                    checked_values(sensor, [detection], size)  # It raises, with the cause.
            when = min(detection.timestamp or time, time) if name not in whole else time
            parts[when].add(detection)
            parts[when].looks[name] = looks.get(name)
        for name in looks and looks.keys() - {n for part in parts.values() for n in part.looks}:
            parts[time].looks[self.sensors[roster.named(name)].name] = looks[name]
        if not parts:
            return {time: (Scan(), bool(whole))}
        return {when: (part, not whole.isdisjoint(part.looks)) for when, part in parts.items()}
