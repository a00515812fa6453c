"""Several trackers on the same detections and truth, each with parts of its own."""

import copy
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, MutableSet
from datetime import datetime
from typing import Any

from stonesoup.base import Base
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.feeder.base import DetectionFeeder
from stonesoup.reader import Reader
from stonesoup.tracker import Tracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import StateMutableSequence

from stonesoup_msab.components.feeders.arrays import ArrayFeeder
from stonesoup_msab.files.dialect import STANDARD
from stonesoup_msab.files.reader import CSVScanReader

from .parts import held_by, parts_of

_Item = tuple[Any, int | None]  # A detection; or a path, with the length that it then had.


class _Recorded(DetectionFeeder):
    """A reader that is run once. Each pass gives copies, since a feeder may change what it gets.

    The readers behind it are set to what they gave at each step, as writers and metrics expect.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._steps: list[dict[Reader, tuple[datetime, Any, list[_Item]]]] | None = None

    def record(self) -> list[dict[Reader, tuple[datetime, Any, list[_Item]]]]:
        if self._steps is None:
            behind = list(parts_of(self.reader, Reader))
            self._steps = [
                {one: _noted(*one.current) for one in behind if hasattr(one, "current")}
                for _ in self.reader
            ]
        return self._steps

    @BufferedGenerator.generator_method
    def data_gen(self) -> Iterator[tuple[datetime, Any]]:
        paths: dict[Any, Any] = {}
        for step in self.record():
            for reader, (time, empty, items) in step.items():
                again = copy.copy(empty)
                again.update(_again(*item, paths) for item in items)
                reader.current = time, again
            yield self.reader.current


def _noted(time: datetime, items: Any) -> tuple[datetime, Any, list[_Item]]:
    empty = copy.copy(items) if isinstance(items, MutableSet) else set()
    empty.clear()  # A Scan still says who looked.
    lengths = (len(item) if isinstance(item, StateMutableSequence) else None for item in items)
    return time, empty, list(zip(items, lengths))


def _again(item: Any, length: int | None, paths: dict[Any, Any]) -> Any:
    if isinstance(item, Detection):
        item = copy.copy(item)
        item.metadata = dict(item.metadata)
    elif length is not None:
        if item not in paths:
            paths[item] = copy.copy(item)
            paths[item].states = []
        paths[item].states += item.states[len(paths[item]) : length]
        return paths[item]
    return item


def side_by_side(trackers: Mapping[str, Tracker], others: Iterable[Any]) -> dict[str, Tracker]:
    """Copies of trackers that can be run in turn. ``others`` are writers that read on their own.

    A reader that is read from several places is run once, and before any tracker is timed.
    """
    roots, visits, holders = [*trackers.values(), *others], Counter[Any](), []
    alone = len(roots) == 1
    while roots:
        visits[part := roots.pop()] += 1
        if visits[part] == 1 or not isinstance(part, Reader):
            holders.append(part)
            roots += [one for one in held_by(part) if isinstance(one, (Reader, Tracker))]
    shared = (one for one in visits if isinstance(one, Reader) and visits[one] > 1)
    recorded = {one: _Recorded(one) for one in shared if not _repeats(one)}
    for holder in holders:
        _substitute(holder, recorded)
    if alone:
        return dict(trackers)
    # Detections are known by their sensors' own models, so readers' parts are not copied.
    plain = [one for one in visits if isinstance(one, Reader) and not any(parts_of(one, Tracker))]
    kept = {id(part): part for one in plain + [*recorded.values()] for part in parts_of(one, Base)}
    copies = {name: copy.deepcopy(tracker, dict(kept)) for name, tracker in trackers.items()}
    for reader in recorded.values():
        reader.record()
    return copies


def _repeats(reader: Reader) -> bool:
    """Whether it gives the same scans at each pass. Our trackers also ask such a one for more."""
    if isinstance(reader, CSVScanReader):
        return STANDARD not in reader.paths
    return isinstance(reader, ArrayFeeder) and _repeats(reader.reader)


def _substitute(holder: Any, others: Mapping[Any, Any]) -> None:
    def other(value: Any) -> Any:
        return others.get(value, value) if isinstance(value, Reader) else value

    for name in type(holder).properties:
        value = getattr(holder, name)
        if isinstance(value, (list, tuple)) and any(other(one) is not one for one in value):
            setattr(holder, name, [*map(other, value)])
        elif other(value) is not value:
            setattr(holder, name, other(value))
