"""What the trackers that run another over its whole detector share."""

import pickle
from abc import abstractmethod
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from stonesoup.reader import DetectionReader
from stonesoup.tracker import Tracker
from stonesoup.types.track import Track

from stonesoup_msab.component import Component


class WrappingTracker(Component, Tracker):
    """A subclass declares ``tracker``, and generates the scans. A copy starts afresh."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._scans: Iterator[tuple[datetime, set[Track]]] | None = None
        self._tracks: set[Track] = set()

    @abstractmethod
    def _generate(self) -> Iterator[tuple[datetime, set[Track]]]:
        """Each time, with its tracks."""

    def __copy__(self) -> "WrappingTracker":
        return type(self)(**{name: getattr(self, name) for name in type(self).properties})

    def __getstate__(self) -> dict[str, Any]:
        if self._scans is not None:
            name = type(self).__name__
            raise pickle.PicklingError(f"a {name} cannot be saved once it has started")
        return dict(vars(self))

    @property
    def detector(self) -> DetectionReader:
        """That of ``tracker``."""
        return self.tracker.detector

    @property
    def tracks(self) -> set[Track]:
        """The tracks at the latest scan that has been given."""
        return set(self._tracks)

    def __next__(self) -> tuple[datetime, set[Track]]:
        if self._scans is None:
            self._scans = self._generate()
        time, self._tracks = next(self._scans)
        return time, self.tracks
