"""The way of arrays from a reader, through our feeders, to our trackers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, ClassVar, TypeVar

from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.feeder.base import DetectionFeeder

from stonesoup_msab.component import Component, is_ours
from stonesoup_msab.models.scan import Scan
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.models.sensor_set import SensorSet

Scans = Iterator[tuple[datetime, Scan]]
Sets = Iterable[tuple[datetime, Collection[Any]]]
_Source = TypeVar("_Source")


def array_scans(detector: Any, sensor_set: SensorSet, ordered: bool = True) -> Scans | None:
    """A detector's scans with no ``Detection`` in them, if all its parts are ours and can do that.

    If ``ordered``, their times must rise.
    """
    if (
        not (is_ours(detector) and hasattr(detector, "in_arrays"))
        or list(detector.sensors) != sensor_set.sensors
    ):
        return None
    return detector.in_arrays(sensor_set, ordered)


def source_of(tracker: Any, kind: type[_Source]) -> _Source | None:
    """The reader or feeder of this kind that is behind a tracker, if there is one."""
    source = getattr(tracker, "detector", None)
    while source is not None and not isinstance(source, kind):
        source = getattr(source, "reader", None)
    return source


class ArrayFeeder(Component, DetectionFeeder):
    """A feeder that does the same to scans of detections and of arrays."""

    _sorts: ClassVar[bool] = False

    @abstractmethod
    def fed(self, sets: Sets) -> Scans:
        """What it makes of these."""

    @BufferedGenerator.generator_method
    def data_gen(self) -> Scans:
        yield from self.fed(self.reader)

    def framed(self, sensors: Sequence[SensorModel], names: bool = False) -> ArrayFeeder | None:
        """This feeder for sensors with the periods that its file shows, if it shows any."""
        if not (hasattr(self.reader, "framed") and (inner := self.reader.framed(sensors, names))):
            return None
        settings = {name: getattr(self, name) for name in type(self).properties}
        # Of two feeders that make frames, the user's own stands.
        reader = inner.reader if self._sorts and inner._sorts else inner
        return type(self)(**settings | {"reader": reader, "sensors": inner.sensors})

    def in_arrays(self, sensor_set: SensorSet, ordered: bool) -> Scans | None:
        """See :func:`array_scans`."""
        scans = array_scans(self.reader, sensor_set, ordered and not self._sorts)
        return scans and self.fed(scans)
