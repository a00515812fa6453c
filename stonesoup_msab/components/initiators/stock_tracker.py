"""Births for a stock tracker, which tells its initiator nothing of the tracks that it has."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from stonesoup.models.transition import TransitionModel
from stonesoup.types.detection import Detection
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import State
from stonesoup.types.track import Track

from stonesoup_msab.components.health import warn_of_settings
from stonesoup_msab.components.states import densities_of, gaussians_at, gaussians_of
from stonesoup_msab.core.birth.base import BirthState, update_with_births
from stonesoup_msab.core.birth.gibbs import GibbsBirth, GibbsProposal
from stonesoup_msab.core.birth.undetected import Undetected
from stonesoup_msab.core.densities.base import UpdateContext, observed_part
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.filters.association import Claims
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.learning.health import Health
from stonesoup_msab.core.marks.identity import agreement
from stonesoup_msab.core.numerics.arrays import MISS, Bools, Floats, Ints
from stonesoup_msab.core.numerics.linalg import mahalanobis_squared
from stonesoup_msab.core.reporting.handover import successors
from stonesoup_msab.core.sensors.outliers import TAIL_SHARE, WILD
from stonesoup_msab.core.sensors.scan import PreparedScan
from stonesoup_msab.models.identify import Roster
from stonesoup_msab.models.motion import Transition, follows_time
from stonesoup_msab.models.scan import JointDetection, as_scan, with_model
from stonesoup_msab.models.sensor_set import SensorSet

from .births import Birth, start_tracks
from .leftovers import completed, is_half_updated, pooled_prediction
from .memory import InitiatorState

_ASSUMED_DECAY = 0.01  # Of undetected targets in a stock tracker, which states no survival.
_RECENT = 3  # States, one of which must have a detection for a birth to be that track's target.
_ON_NOTHING = 0.6  # The existence below which a live track is on nothing.
# Two tracks within this χ² share a target, if they have fewer than so many targets' detections.
_TOGETHER, _SHARING = 50.0, 1.35
_LIVE = 0.999  # The existence given to a track that its tracker has kept.


@dataclass(frozen=True)
class StockTrackerBirth:
    """An initiator's parts, as ``initiate`` uses them."""

    model: GibbsBirth
    sensor_set: SensorSet
    prepare: Callable[[Collection[Detection], datetime, timedelta | None], PreparedScan]
    motion: Callable[[], TransitionModel | None]
    likely_births: Callable[[GibbsProposal], list[Birth]]
    id_prefix: str
    live_tracks: Any  # as the initiator's property
    seed: int
    redirect_strays: bool  # A birth may take over a live track that is on nothing.

    def initiate(
        self, before: InitiatorState, detections: Collection[Detection], time: datetime
    ) -> tuple[InitiatorState, list[Track]]:
        """The memory after these detections, and the tracks for the tracker."""
        memory, stopped = self._recall(before, detections, time)
        waiting = memory.waiting | as_scan(detections) if memory is before else as_scan(detections)
        recent, roster = memory.recent(self._other_tracks()), Roster(self.sensor_set.sensors, time)
        live: list[Sequence[State]] = list(recent.values())
        used = [list(used_by(states, waiting)) for states in live]
        waiting.difference_update(*used)
        for row, track in enumerate(recent):
            if (prediction := pooled_prediction(track.state, roster)) is not None:
                waiting.update(used[row])
                live[row], used[row] = [prediction], []
        scan = self.prepare(waiting, time, memory.elapsed)
        rng = np.random.default_rng([self.seed, memory.scan_number])
        context = UpdateContext.of(scan, rng, ratios=[agreement(scan)])
        update = live_update(live, used, self.sensor_set, context, self.motion)
        after, claims, proposal = update_with_births(
            update, self.model, context, BirthState(memory.undetected)
        )
        if memory is not before:
            news = Health.of_scan(scan, -np.expm1(claims.log_unassociated))
            each = sum(map(len, used)) / scan.sensors
            news = replace(news, detections=news.detections + each, explained=news.explained + each)
            if memory.health is not None and len(memory.health) == len(news):
                news = news.plus(memory.health)
            memory = replace(memory, health=news)
            warn_of_settings(self.sensor_set, news, memory.scan_number + 1)
        births, strays = self.likely_births(proposal), {}
        if births and self.redirect_strays:
            strays = memory.reassignable_tracks(in_doubt(live, used, after, scan), births[0].state)
        lost, states = recently_detected(stopped) | strays, [birth.state for birth in births]
        landed = match_births_to_lost_tracks(lost, states, memory.undetected, self.model.prior)
        # A track that ended on a miss was lost. One that ended in good health was copied.
        resumed = {
            n: track for n, track in landed.items() if track in strays or not detected(track.state)
        }
        if stopped:
            memory = memory.count_landings(len(resumed) < len(landed) and self.live_tracks is None)
        waiting.difference_update(*(birth.detections for birth in births))
        if after is not None:
            tuples = after.exclusive()[0]
            for track, since, had, members in zip(recent, live, used, tuples):
                free = [index >= 0 and scan.detections[index] in waiting for index in members]
                if any(free) and is_half_updated(track.state) and track not in resumed.values():
                    members = np.where(free, members, MISS)
                    self._complete(track, since[-1], had, members, context, roster)
                    waiting.difference_update(scan.parts(members.tolist()))
        tracks = start_tracks(
            births, f"{self.id_prefix}T{memory.scan_number}-", memory.born, resumed
        )
        tracks = [track for track in tracks if track not in strays]  # The tracker has those still.
        memory = replace(
            memory.seen(tracks),
            born=memory.born + len(births),
            handed=memory.handed | as_scan(detections),
            waiting=waiting,
            remaining=self.model.undetected_after(proposal),
        )
        return memory, tracks

    def _complete(
        self,
        track: Track,
        start: State,
        used: list[Detection],
        members: Ints,
        context: UpdateContext,
        roster: Roster,
    ) -> None:
        """Replace a track's latest state by one that has its other sensors' detections too."""
        ndim, time = self.sensor_set.ndim, context.scan.time
        densities = densities_of([start], ndim)
        if start.timestamp != time and follows_time(motion := self.motion()):
            densities = densities.predict(Transition(motion, time - start.timestamp), context.rng)
        used = [with_model(part, roster.models[roster.identify(part)]) for part in used]
        track.states[-1] = completed(track.state, densities, used, members, context)

    def _recall(
        self, memory: InitiatorState, detections: Collection[Detection], time: datetime
    ) -> tuple[InitiatorState, list[Track]]:
        """The memory at this time, and the tracks that have stopped growing since the last."""
        if memory.time is not None and (
            time < memory.time or (time == memory.time and not memory.handed.isdisjoint(detections))
        ):
            warnings.warn(
                f"the initiator has had the scan at {time} or a later one already, so it starts "
                f"afresh. One initiator serves one tracker: make one for each",
                stacklevel=4,
            )
            memory = InitiatorState.start(self.model.start().undetected, memory.scan_number)
        if memory.time is not None and time > memory.time:
            elapsed, interval = time - memory.time, self.model.birth_interval
            decay = _ASSUMED_DECAY * (1 if interval is None else elapsed / interval)
            memory = replace(
                memory,
                undetected=self.model.aged(memory.remaining, elapsed, decay),
                elapsed=elapsed,
            )
        return memory.at(time)

    def _other_tracks(self) -> Collection[Track]:
        source = () if self.live_tracks is None else self.live_tracks
        return source() if callable(source) else getattr(source, "tracks", source)


def used_by(states: Sequence[State], offered: set[Detection]) -> Iterator[Detection]:
    """The detections that a track has taken. ``offered`` are those that its tracker left over."""
    for state in states:
        hypothesis = getattr(state, "hypothesis", None)
        if isinstance(hypothesis, MultipleHypothesis):
            miss = max((single.weight for single in hypothesis if not single), default=0)
            yield from (
                single.measurement
                for single in hypothesis
                if single and single.weight > miss and single.measurement not in offered
            )
        elif hypothesis and isinstance(hypothesis.measurement, JointDetection):
            yield from hypothesis.measurement.detections
        elif hypothesis:
            yield hypothesis.measurement


def live_update(
    live: list[Sequence[State]],
    used: list[list[Detection]],
    sensor_set: SensorSet,
    context: UpdateContext,
    motion: Callable[[], TransitionModel | None],
) -> Callable[[Floats], tuple[LMB | None, Claims]]:
    """An update whose claims are those of live tracks, on sensors that they have not yet used."""
    scan, count, sensors = context.scan, len(live), len(sensor_set.sensors)
    if not count:
        return lambda _: (None, Claims(np.zeros(len(scan)), np.full(len(scan), -1)))
    roster, spent = Roster(sensor_set.sensors, scan.time), np.zeros((count, sensors), bool)
    for row, detections in enumerate(used):
        spent[row, [roster.identify(detection) for detection in detections]] = True
    latest = [states[-1] for states in live]
    # A stock tracker leaves a track at the time of the detection that it took.
    behind = any(state.timestamp not in (None, scan.time) for state in latest)
    states = gaussians_at(latest, sensor_set.ndim, scan.time, motion() if behind else None)
    # It lags further behind a manoeuvre than its covariance admits.
    lagging = Gaussians(states.mean, WILD[0] ** 2 * states.covar)
    tracks = LMB.of(states, np.full(count, _LIVE), sensors)
    tracks = tracks.split(tracks.owner, lagging, TAIL_SHARE, context.rng)
    return partial(tracks.update, context, spent=spent)


def in_doubt(
    live: list[Sequence[State]], used: list[list[Detection]], after: LMB | None, scan: PreparedScan
) -> Bools:
    """The live tracks that are on nothing, far from their detections, or on another's target."""
    if after is None:
        return np.zeros(0, bool)
    updated = after.estimates(0.0).densities
    stated = gaussians_of([states[-1] for states in live], updated.mean.shape[1])
    (mean, covar), (place, spread) = (
        observed_part(side, scan.sensed) for side in (updated, stated)
    )
    doubt = (after.existence < _ON_NOTHING) | (
        mahalanobis_squared(mean - place, covar + spread) > _TOGETHER
    )
    if len(live) < 2:
        return doubt
    hits = (after.exclusive()[0] >= 0).sum(1) + [*map(len, used)]
    expected = scan.coverage.prob_detect_by_sensor(updated.mean[:, scan.observed]).sum(1)
    twin = KDTree(mean).query(mean, [2])[1][:, 0]
    together = mahalanobis_squared(mean - mean[twin], covar + covar[twin]) < _TOGETHER
    return doubt | together & (hits + hits[twin] < _SHARING * expected) & (hits <= hits[twin])


def recently_detected(stopped: Iterable[Track]) -> dict[Track, State]:
    """The stopped tracks whose targets may well be there still, each with its last state."""
    return {
        track: track.state
        for track in stopped
        if any(map(detected, islice(reversed(track.states), _RECENT)))
    }


def match_births_to_lost_tracks(
    lost: Mapping[Track, State], births: list[State], undetected: Undetected, prior: Prior
) -> dict[int, Track]:
    """The lost track that each birth continues, by the birth's number."""
    recent, states = list(lost), list(lost.values())
    if not recent or not births:
        return {}
    ndim, axes = len(prior.full_mean), prior.observed
    last, born = gaussians_of(states, ndim), gaussians_of(births, ndim)
    seconds = np.array(
        [(births[0].timestamp - state.timestamp).total_seconds() for state in states]
    )
    # With no motion model at hand, any unobserved axis might be a speed. A lost track may have
    # had that wrong, so the prior's counts too.
    squares = np.delete(last.mean**2 + np.einsum("kii->ki", last.covar), axes, 1).sum(1)
    travel = (squares + np.trace(prior.rest)) * seconds**2
    expected = Gaussians(last.mean, last.covar + travel[:, None, None] * np.eye(ndim))
    old, new = successors(expected, born, axes, undetected.log_intensity(born.mean[:, axes], prior))
    return {birth: recent[track] for track, birth in zip(old.tolist(), new.tolist())}


def detected(state: State) -> bool:
    """Whether a detection updated this state."""
    return bool(getattr(state, "hypothesis", None))
