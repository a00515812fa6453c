"""A stock tracker's tracks, and what it made of a scan, as a labelled filter's prediction."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import count

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import State
from stonesoup.types.track import Track

from stonesoup_msab.components.states import gaussians_at
from stonesoup_msab.components.stepping import Stepper
from stonesoup_msab.core.densities.base import Densities, Ratios, observed_part
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.particles import Particles
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.numerics.arrays import Ints, log, rows_of
from stonesoup_msab.core.numerics.linalg import mahalanobis_squared, sandwich
from stonesoup_msab.core.sensors.outliers import TAIL_SHARE, WILD
from stonesoup_msab.core.sensors.scan import PreparedScan
from stonesoup_msab.core.targets import LABELS_A_SCAN, Targets
from stonesoup_msab.models.scan import JointDetection

_LIVE = 0.999  # The existence of a track that its tracker has just given a detection.
_WITHIN_ANY_GATE = 9.0  # χ². A nearer detection was declined for some reason other than its place.
_TAKEN = 1e30  # The factor on a pair that the tracker chose, so that only it is left.
_FREE, _NEWBORN = -1, -2  # In place of the track that holds a detection.


@dataclass(frozen=True)
class Adoption:
    """One scan of a stock tracker, so far."""

    stepper: Stepper
    time: datetime
    scan_number: int  # the filter's
    since: datetime | None  # the time of the scan before
    recent: Mapping[Track, Sequence[State]]  # each live track's states in this scan
    known: Mapping[Track, int]  # the labels that they have had
    newborn: Collection[Track]  # those that earlier calls of this scan began
    declined: Sequence[tuple[Track, frozenset[Detection]]]
    carries: bool  # Doubtful births are kept from scan to scan.

    @cached_property
    def owners(self) -> dict[Detection, Track]:
        """The track that took each detection that the tracker has used."""
        taken = [
            (weight, detection, track)
            for track, states in self.recent.items()
            if track.timestamp
            and track.timestamp > (self.since or self.time)
            or track.timestamp == self.time
            for state in states
            for detection, weight in _taken(state)
        ]
        return {detection: track for _, detection, track in sorted(taken, key=lambda one: one[0])}

    @cached_property
    def _predictions(self) -> dict[Track, State]:
        """Of the tracks that were there before this scan, or that were begun elsewhere."""
        first = {track: _prediction(states[0]) for track, states in self.recent.items()}
        return {track: state for track, state in first.items() if track not in self.newborn}

    @cached_property
    def labels(self) -> dict[Track, int]:
        """Each track's label, unless that is a birth of this scan."""
        first = self.scan_number * LABELS_A_SCAN
        old = {
            track: self.known[track]
            for track in self.recent
            if self.known.get(track, first) < first
        }
        new = (track for track in self._predictions if track not in old)
        return old | dict(zip(new, count(first)))

    def __call__(
        self, predicted: Targets, scan: PreparedScan, rng: np.random.Generator
    ) -> tuple[Targets, Ratios]:
        """The filter's prediction with the tracker's in it, and the factors for its choices."""
        tracks = predicted.tracks
        assert isinstance(tracks, LMB)
        if self._predictions:
            theirs = self._as_tracks(tracks, scan, rng)
            ours = tracks.keep(~np.isin(tracks.labels, theirs.labels) & self.carries)
            tracks = ours.plus(theirs, rng).in_order()
        elif not self.carries:
            tracks = tracks.keep(tracks.labels < 0)
        predicted = replace(predicted, tracks=tracks)
        return replace(predicted, first_birth=predicted.next_label), self._ratios(tracks, scan)

    def _as_tracks(self, old: LMB, scan: PreparedScan, rng: np.random.Generator) -> LMB:
        stepper, setup, states = self.stepper, self.stepper.setup, [*self._predictions.values()]
        # A stock tracker predicts a track to the time of the detection that it takes.
        moments = gaussians_at(states, setup.sensor_set.ndim, scan.time, stepper.transition_model)
        labels = np.array([self.labels[track] for track in self._predictions])
        place = rows_of(labels, old.labels)
        existence = np.append(old.existence, 0.5)[place]
        busy = {*self.owners.values()}
        existence[[track in busy or track not in self.known for track in self._predictions]] = _LIVE
        # It lags further behind a manoeuvre than its covariance admits.
        lagging = Gaussians(moments.mean, WILD[0] ** 2 * moments.covar)
        tracks = LMB.of(moments, existence, scan.sensors)
        tracks = tracks.split(tracks.owner, lagging, TAIL_SHARE, rng)
        # Its filter may have gone astray, as particles do, while the target is still its own.
        (known,) = (place < len(old.labels)).nonzero()
        tracks = tracks.split(known, old.estimates(0.0).densities.take(place[known]), 0.5, rng)
        densities: Densities = tracks.densities
        if setup.particles:
            densities = Particles.drawn(densities, setup.particles, rng)
        densities = stepper.model.dynamics.with_modes_and_classes(densities, scan)
        return replace(tracks, labels=labels, densities=densities)

    def _ratios(self, tracks: LMB, scan: PreparedScan) -> Ratios:
        """A detection that the tracker has used is its track's alone, and one declined is not."""
        rows = dict(zip(tracks.labels.tolist(), count()))
        row_of = {track: rows.get(self.labels.get(track, -1), _NEWBORN) for track in self.recent}
        holders = [row_of.get(self.owners.get(part), _FREE) for part in scan.detections]
        holder, refused = np.array([*holders, _FREE]), self._refused(tracks, scan, row_of)

        def hit(track: Ints, detection: Ints) -> np.ndarray:
            free = (holder[detection] == _FREE) & ~np.isin(track * len(scan) + detection, refused)
            return free + _TAKEN * (holder[detection] == track)

        return (
            Ratios(hit, lambda tuples: log(1.0 * (holder[tuples] < 0).all(1))) if rows else Ratios()
        )

    def _refused(self, tracks: LMB, scan: PreparedScan, row_of: Mapping[Track, int]) -> Ints:
        """The declined pairs that lie too close for a gate on distance to have parted them."""
        index = dict(zip(scan.detections, count()))
        pairs = [
            (row_of[track], index[part])
            for track, parts in self.declined
            for part in parts
            if row_of[track] >= 0 and part in index
        ]
        if not pairs:
            return np.arange(0)
        track, detection = np.array(pairs).T
        mean, covar = observed_part(tracks.estimates(0.0).densities, scan.observed)
        residual, jacobian = scan.linearise(mean[track], detection)
        spread = sandwich(jacobian, covar[track]) + np.eye(residual.shape[1])
        near = mahalanobis_squared(residual, spread) < _WITHIN_ANY_GATE
        return (track * len(scan) + detection)[near]


def _taken(state: State) -> Iterator[tuple[Detection, float]]:
    """The detections in an update, with their weights. As a mixture tracker counts them."""
    hypothesis = getattr(state, "hypothesis", None)
    singles = [(hypothesis, 1.0)] if hypothesis else []
    if isinstance(hypothesis, MultipleHypothesis):
        miss = max((single.weight for single in hypothesis if not single), default=0)
        singles = [(one, float(one.weight)) for one in hypothesis if one and one.weight > miss]
    for single, weight in singles:
        joint = single.measurement
        for part in joint.detections if isinstance(joint, JointDetection) else [joint]:
            yield part, weight


def _prediction(state: State) -> State:
    """The state that an update began from, if it says."""
    hypothesis = getattr(state, "hypothesis", None)
    first = hypothesis[0] if isinstance(hypothesis, MultipleHypothesis) else hypothesis
    return getattr(first, "prediction", None) or state
