"""Why a track was lost, and why a run has none, in sentences."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from functools import cached_property
from itertools import pairwise

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats

from .log import RunLog, joined

Sentence = list[str | int]
"""Text, and the numbers of tracks, which the page shows as links."""

OWN = 4.0
"""In σ: a detection that lies further from a state is not its own."""


def counted(count: int, noun: str) -> str:
    """As in "1 track" and "2 tracks"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


class Story:
    """A finished run. Its scans are numbered from 0."""

    def __init__(self, log: RunLog, time_text: Callable[[datetime], str]) -> None:
        self.log, self._text = log, time_text
        self.times = [time for time, frame in log.frames.items() if frame.tracks]
        self.frames = [log.frames[time] for time in self.times]
        if not self.frames:
            raise ValueError("Replay: the tracker gave no scan. If it has been run, make a new one")
        self._fed: dict[int, list[int]] = defaultdict(list)  # by track, the scans that detected it
        for scan, frame in enumerate(self.frames):
            for track in {*frame.detections["track"].tolist()}:
                self._fed[track].append(scan)

    def when(self, scan: int) -> str:
        """A scan's time, as the user writes it."""
        return self._text(self.times[scan])

    def undetected(self, track: int, scan: int) -> str:
        """Since when a track has had no detection, up to a scan."""
        if before := bisect_right(self._fed[track], scan):
            return f"was not detected after {self.when(self._fed[track][before - 1])}"
        return "was never detected"

    def obstacle(self, scan: int, state: Floats, own: int | None) -> Sentence:
        """What kept the sensors from a state, whose ``own`` track does not count; or nothing."""
        frame = self.frames[scan]
        if frame.reasons.out_of_view(state):
            return ["was out of every sensor's view"]
        others = frame.tracks["track"] != own
        hider = frame.reasons.hider(state, frame.states.mean[others])
        if hider is None:
            return []
        return ["was hidden behind track ", int(frame.tracks["track"][others][hider])]

    @cached_property
    def losses(self) -> list[tuple[int, int, Sentence]]:
        """Each track that stops being reported, the first scan without it, and why."""
        return [
            (int(before.tracks["track"][row]), scan + 1, self._loss(scan, int(row)))
            for scan, (before, now) in enumerate(pairwise(self.frames))
            for row in np.flatnonzero(~np.isin(before.tracks["track"], now.tracks["track"]))
        ]

    def _loss(self, scan: int, row: int) -> Sentence:
        frame = self.frames[scan]
        track, state = int(frame.tracks["track"][row]), frame.states.take(np.array([row]))
        words: Sentence = [
            f"It was last reported at {self.when(scan)}, and {self.undetected(track, scan + 1)}."
        ]
        if obstacle := self.obstacle(scan, state.mean[0], track):
            return [*words, " It ", *obstacle, "."]
        for then in self.frames[scan : scan + 2]:
            takers = then.detections["track"][then.reasons.nearest(state)[1] < OWN]
            if len(others := takers[(takers >= 0) & (takers != track)]):
                return [*words, " A detection near it was taken by track ", int(others[0]), "."]
        return words

    def emptiness(self) -> str:
        """Why no track was reported."""
        every = joined([frame.detections for frame in self.frames])
        count, outside = len(every["sensor"]), int(every["outside"].sum())
        if not count:
            cause = "no sensor gave a detection"
        elif 2 * outside > count:
            cause = (
                f"{outside:,} of {counted(count, 'detection')} lay outside their sensor's view, "
                f"or outside the area in which targets appear"
            )
        elif (best := every["owner"].max()) < 0.5:
            cause = (
                f"of {counted(count, 'detection')}, none agreed well enough with others to be "
                f"likelier a target than clutter. The best new track had existence {best:.2f}"
            )
        else:
            cause = "each likely track was still waiting for its second detection, or for a fix"
        return f"No track was reported: {cause}."
