"""What a run reported, counted as it goes, and the signs that it went wrong."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from stonesoup_msab.components.trackers.report import SensorReport
from stonesoup_msab.components.trackers.reported import Shown

_BRIEF = 0.25  # Ids whose mean life is under this share of the run, and
_FEW = 12  # which have fewer detections than this from each sensor, are too many.
_SHARED = 1 / 3  # Of the ids, that sensors with a common view should share.
_SECONDED = 3  # Detections from a sensor, since a track may take one or two of its clutter.
_MISSING = 0.7  # Of its expected detections: a sensor with fewer is missing whole tracks.


@dataclass(frozen=True)
class Outcome:
    """What a run reported."""

    scans: int
    ids: int
    rows: int  # tracks, summed over the scans
    busy: int  # scans with a track
    reports: Sequence[SensorReport]
    shared: int  # ids that more than one sensor has detected

    @property
    def fragmented(self) -> bool:
        used = max(report.used for report in self.reports)
        return (
            self.ids > 3
            and all(report.scans or not report.used for report in self.reports)
            and self.rows < _BRIEF * self.ids * self.scans
            and used < _FEW * self.ids
        )

    @property
    def apart(self) -> bool:
        """Whether few tracks are more than one sensor's, as when each sees somewhere else."""
        heard = sum(report.detections > 0 for report in self.reports)
        return heard > 1 and self.shared < _SHARED * self.ids

    @property
    def divided(self) -> bool:
        """Whether sensors each miss about half the tracks, as if each had tracks of its own."""
        return sum(report.used < _MISSING * report.expected for report in self.reports) > 1


class Counts:
    """Running counts of what a tracker reports, in flat memory."""

    def __init__(self) -> None:
        self.scans = self.ids = self.rows = self.busy = 0
        self.shared = 0
        self._seen: WeakSet[Any] = WeakSet()
        self._only: WeakKeyDictionary[Any, Counter] = WeakKeyDictionary()  # until it is shared

    def note(self, now: Shown) -> None:
        for row, track in zip(now.rows, now.tracks):
            if track not in self._seen:
                self.ids, self._only[track] = self.ids + 1, Counter()
                self._seen.add(track)
            if (heard := self._only.get(track)) is not None:
                heard.update(now.sensors(row))
                if sum(count >= _SECONDED for count in heard.values()) > 1:
                    self.shared += 1
                    del self._only[track]
        self.scans, self.rows = self.scans + 1, self.rows + len(now.tracks)
        self.busy += bool(now.tracks)

    def outcome(self, tracker: Any) -> Outcome:
        return Outcome(
            self.scans, self.ids, self.rows, self.busy, tracker.sensor_reports(), self.shared
        )
