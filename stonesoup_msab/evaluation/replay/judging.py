"""A run against its truth, as ``msab score`` matches them; and the cause of each fault."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.reporting.scores import Fault, LabelledPoints, faults, matchings
from stonesoup_msab.evaluation.scoring import NO_COMMON_TIME, compare, interpolated
from stonesoup_msab.models.clock import tick_of

from .causes import OWN, Sentence, Story
from .log import points_of

_CAUSES = 3  # Of one fault, the commonest that are told.
_ANY = 1e8  # The variance of a height that the truth does not give.


class Judged:
    """The truth by tick, against the tracks of the scans that are ``written``.

    A *step* numbers the scans that are scored, as a fault's ``first`` and ``last`` do.
    """

    def __init__(
        self,
        story: Story,
        truth: Mapping[int, LabelledPoints],
        written: Sequence[int],
        cutoff: float,
    ) -> None:
        self._story, self.cutoff, ticks = story, cutoff, [*map(tick_of, story.times)]
        width, between = next(iter(truth.values())).points.shape[1], interpolated(truth, ticks)
        self.targets = [between.get(t, LabelledPoints([], np.zeros((0, width)))) for t in ticks]
        shared = [scan for scan in written if ticks[scan] in truth]
        exact = 2 * len(shared) >= min(len(truth), len(written))
        self.scans = shared if exact else [scan for scan in written if ticks[scan] in between]
        if not self.scans:
            raise ValueError(NO_COMMON_TIME)
        self.flag = (
            "" if len(shared) == len(truth) else "--track-times" if exact else "--interpolate"
        )
        true = {scan: (truth if exact else between)[ticks[scan]] for scan in self.scans}
        ids, reported = list(story.log.ids), {}
        for scan in self.scans:
            own = story.frames[scan].tracks
            order = sorted(range(len(own["track"])), key=lambda row: ids[own["track"][row]])
            reported[scan] = LabelledPoints(
                own["track"][order].tolist(), points_of(own)[order, :width]
            )
            self.targets[scan] = true[scan]
        self._compared = compare(true, reported, cutoff)
        self.faults = faults(self._compared, cutoff)
        self.matches: list[dict[Hashable, Any]] = list(matchings(self._compared, cutoff))
        self._held: dict[Hashable, list[int]] = defaultdict(list)  # by target, its matched steps
        for step, matches in enumerate(self.matches):
            for target in matches:
                self._held[target].append(step)
        self._sources: dict[int, Ints] = {}
        self._lost = {(track, scan): words for track, scan, words in story.losses}

    def cause(self, fault: Fault) -> Sentence:
        """Why a fault came about."""
        if fault.kind == "switch":
            return self._switch(fault)
        why = self._why_missed if fault.kind == "missed" else self._why_false
        found = Counter(
            tuple(why(fault.label, step)) for step in range(fault.first, fault.last + 1)
        )
        words: Sentence = []
        for cause, count in found.most_common(_CAUSES):
            share = f"In {count} of these {fault.scans} scans it " if len(found) > 1 else "It "
            words += [share, *cause, ". "]
        if fault.kind == "false":
            return words
        step, track = self._last_held(fault.label, fault.first)
        if track is None:
            return [*words, "No track had it before."]
        return [*words, "Track ", track, f" had it until {self._story.when(self.scans[step])}."]

    def _last_held(self, target: Hashable, step: int) -> tuple[int, int | None]:
        """The latest step before this at which a target had a track, and that track."""
        if not (before := bisect_right(self._held[target], step - 1)):
            return 0, None
        return (step := self._held[target][before - 1]), self.matches[step][target]

    def _target_of(self, track: int, step: int) -> Hashable | None:
        return next((target for target, own in self.matches[step].items() if own == track), None)

    def _since(self, step: int) -> range:
        """A step's scan, and those after the step before."""
        return range(self.scans[step - 1] + 1 if step else self.scans[0], self.scans[step] + 1)

    @cached_property
    def _usual(self) -> tuple[Floats, Floats]:
        """The mean and the variance (n,) of what the truth does not say of a target."""
        log, frames = self._story.log, self._story.frames
        means = np.concatenate([frame.states.mean for frame in frames])
        mean = means.mean(0) if len(means) else np.ones(log.ndim)
        variance = (means.var(0) if len(means) else 0) + (mean / 10) ** 2 + 1e-6
        speed = np.fmax(frames[0].reasons.scan.traits.speed, 1)
        mean[log.rates], variance[log.rates], variance[log.axes] = 0, speed**2, _ANY
        return mean, variance

    def _states(self, scan: int) -> Gaussians:
        """The targets, so wide that a detection within the cut-off may be theirs."""
        points = self.targets[scan].points
        mean, variance = (np.tile(own, (len(points), 1)) for own in self._usual)
        axes = self._story.log.axes[: points.shape[1]]
        mean[:, axes], variance[:, axes] = points, (self.cutoff / OWN) ** 2
        return Gaussians(mean, variance[:, None] * np.eye(mean.shape[1]))

    def _source(self, scan: int) -> Ints:
        """Each detection's nearest target, as a row of the scan's; or −1."""
        if scan not in self._sources:
            row, sigmas = self._story.frames[scan].reasons.nearest(self._states(scan))
            self._sources[scan] = np.where(sigmas < OWN, row, -1)
        return self._sources[scan]

    def _detections_of(self, target: Hashable, scan: int) -> Ints:
        labels = self.targets[scan].labels
        if target not in labels:
            return np.arange(0)
        return np.flatnonzero(self._source(scan) == labels.index(target))

    def _why_missed(self, target: Hashable, step: int) -> Sentence:
        story, now = self._story, self.scans[step]
        for scan in reversed(self._since(step)):
            if len(rows := self._detections_of(target, scan)):
                return self._fate(scan, rows, step)
        state = self._states(now).mean[self.targets[now].labels.index(target)]
        if obstacle := story.obstacle(now, state, self._last_held(target, step)[1]):
            return obstacle
        for scan in reversed(range(now)):
            if target not in self.targets[scan].labels:
                break
            if len(self._detections_of(target, scan)):
                return [f"was not detected since {story.when(scan)}"]
        return ["was never detected"]

    def _fate(self, scan: int, rows: Ints, step: int) -> Sentence:
        """What became of a missed target's detections."""
        own = {name: column[rows] for name, column in self._story.frames[scan].detections.items()}
        if (track := int(own["track"][(own["chance"] * (own["track"] >= 0)).argmax()])) >= 0:
            if track not in self._compared[step].tracks:
                return ["had the track ", track, ", which was waiting for another detection"]
            other = self._target_of(track, step)
            end = "lay beyond the cut-off" if other is None else f"had target {other!r}"
            return ["had its detection taken by track ", track, f", which {end}"]
        if own["outside"].all():
            return ["was detected outside the sensor's view, or the area in which targets appear"]
        if own["claim"].max() > 0.01:
            return ["had a new track, which was waiting for its second detection"]
        return ["was detected, but that was likelier to be clutter than a new target"]

    def _why_false(self, track: Any, step: int) -> Sentence:
        story = self._story
        for scan in reversed(self._since(step)):
            if len(rows := self._source(scan)[story.frames[scan].detections["track"] == track]):
                if rows.max() < 0:
                    return ["took detections that lie near no target: clutter, or one not listed"]
                target = self.targets[scan].labels[rows.max()]
                if (other := self.matches[step].get(target)) is None:
                    return [f"followed target {target!r}, but lay beyond the cut-off"]
                return [f"was a second track on target {target!r}, beside ", other]
        return [story.undetected(track, self.scans[step]), ", and went on by prediction"]

    def _switch(self, fault: Fault) -> Sentence:
        step, old = self._last_held(fault.label, fault.first)
        assert old is not None
        words: Sentence = ["Track ", old, f" had it until {self._story.when(self.scans[step])}. "]
        if (other := self._target_of(old, fault.first)) is not None:
            return [*words, f"That track then took target {other!r}, whose detections lay near."]
        if old in self._compared[fault.first].tracks:
            return [*words, "It then ", *self._why_false(old, fault.first), "."]
        ends = (self._lost.get((old, scan)) for scan in range(self.scans[fault.first], 0, -1))
        return [*words, *next(filter(None, ends), [])]
