"""Which tracks are shown, under which ids, and which have ended."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from stonesoup_msab.core.birth.base import Interval
from stonesoup_msab.core.birth.singles import is_loose
from stonesoup_msab.core.birth.undetected import Undetected
from stonesoup_msab.core.densities.base import observed_part
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.filters.base import Filter
from stonesoup_msab.core.filters.estimates import Estimates
from stonesoup_msab.core.marks.activity import Activity
from stonesoup_msab.core.marks.marks import Marks
from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, labels_in
from stonesoup_msab.core.sensors.scan import PreparedScan

from .arrivals import Arrivals
from .handover import Lost
from .observability import PositionObservability

_LOOKS_OUT_OF_VIEW = 2  # A track does not end out of view before the slowest sensor has had these.


@dataclass(frozen=True)
class ReportRules:
    """How a tracker turns its filter's tracks into the tracks that a user sees."""

    existence_threshold: float
    time_out_of_view: timedelta
    handover_prior: Prior | None  # of the births that may continue lost ids; None for no handover
    fix_prior: Prior | None  # where lines of sight are compared; None to report without a fix
    birth_threshold: float = 0.0  # A less likely track is first shown when it is detected again.


@dataclass(frozen=True)
class Report:
    """The tracks as they are shown after a scan, and what the next report needs to remember."""

    estimates: Estimates
    observability: PositionObservability
    lost: Lost | None = None  # with those that ``continued_ids`` have just taken over
    hidden_since: Mapping[int, datetime] = field(default_factory=dict)  # by label, if out of view
    continued_ids: Mapping[int, int] = field(default_factory=dict)  # the lost label, by the new
    arrivals: Arrivals = field(default_factory=Arrivals)
    identities: Mapping[int, str] = field(default_factory=dict)  # by label, of the named tracks
    unconfirmed: tuple[int, ...] = ()  # the labels of likely births that wait for a detection

    def after(
        self,
        rules: ReportRules,
        scan: PreparedScan,
        tracks: Filter,
        marks: Marks,
        interval: Interval | None,
        undetected: Undetected,
    ) -> Report:
        """The report of a scan's pruned ``tracks``. Those that it leaves out have ended."""
        now = tracks.estimates(rules.existence_threshold)
        if scan.traits.loose:
            now = _over_all_modes(now, tracks)
        likely, real = now.reported, marks.real(now.labels)
        if rules.birth_threshold:
            now = self._confirmed(now, scan, rules.birth_threshold)
        unconfirmed = now.labels[likely & ~now.reported]
        if (real < 1).any():
            plausible = now.existence * real > rules.existence_threshold
            now = replace(now, existence=now.existence * real, reported=now.reported & plausible)
            now = now.take(np.flatnonzero(real))
        if (activity := marks.get(Activity)) is not None:
            span = activity.span[marks.labels.searchsorted(now.labels)]
            now = replace(now, reported=now.reported & _emitters(now, span, scan, rules.fix_prior))
        hidden_since = self._hidden_since(scan, now)
        timeout = out_of_view_timeout(rules.time_out_of_view, scan)
        now = _without(
            now, {n for n, since in hidden_since.items() if scan.time - since >= timeout}
        )
        lost, observability, arrivals = self._unclaimed(), self.observability, self.arrivals
        continued: dict[int, int] = {}
        if prior := rules.handover_prior:
            known = self._known(rules.existence_threshold)
            (born,) = (now.reported & ~labels_in(now.labels, known)).nonzero()
            lost = self._lost(lost, now, interval, prior) if interval else lost
            axes = prior.observed[prior.position]
            if lost and len(born):
                continued = lost.continued_ids(now.take(born), undetected, arrivals, prior)
            if known:  # Else these are the targets that were there from the start.
                arrivals = arrivals.after(now.densities.mean[born][:, axes])
            now = _without(now, set(continued.values()))
        if rules.fix_prior:
            observability = observability.after(scan, now, rules.fix_prior)
            now = replace(now, reported=observability.placed)
        return Report(
            now,
            observability,
            lost,
            hidden_since,
            continued,
            arrivals,
            marks.identities(),
            tuple(unconfirmed.tolist()),
        )

    def _confirmed(self, now: Estimates, scan: PreparedScan, threshold: float) -> Estimates:
        """Hold back each new track until it is sure, or likely and detected again."""
        before = self.estimates
        again = labels_in(now.labels, {*self.unconfirmed}) & (now.tuples >= 0).any(1)
        # A target that reports of itself is no coincidence, and may not report again for minutes.
        again |= (now.tuples[:, scan.timing.self_reporting] >= 0).any(1)
        shown = {
            *before.labels[before.reported].tolist(),
            *(self.lost.labels.tolist() if self.lost else ()),
        }
        again |= labels_in(now.labels, shown)
        return replace(now, reported=now.reported & (again | (now.existence > threshold)))

    def _hidden_since(self, scan: PreparedScan, now: Estimates) -> dict[int, datetime]:
        """Since when each track has been outside every view, where no miss would end it."""
        if not scan.coverage.latest_views:
            return {}
        # One that has just been detected is in view, on whichever side of the edge its mean lies.
        rows = np.flatnonzero((now.tuples < 0).all(1))
        hidden = rows[scan.coverage.out_of_view(now.densities.mean[rows][:, scan.observed])]
        return {n: self.hidden_since.get(n, scan.time) for n in now.labels[hidden].tolist()}

    def _unclaimed(self) -> Lost | None:
        """The lost tracks whose ids no birth has taken."""
        if not self.lost or not self.continued_ids:
            return self.lost
        return self.lost.take(~labels_in(self.lost.labels, set(self.continued_ids.values())))

    def _known(self, threshold: float) -> set[int]:
        """The labels that are past their birth, and so cannot continue another track."""
        likely = self.estimates.reported | (self.estimates.existence > threshold)
        known = set(self.estimates.labels[likely].tolist()).difference(self.unconfirmed)
        return known.union(self.lost.labels.tolist() if self.lost else ())

    def _lost(
        self, lost: Lost | None, now: Estimates, interval: Interval, prior: Prior
    ) -> Lost | None:
        """The tracks that have been reported and are not ``now``, predicted to this scan."""
        before, shown = self.estimates, set(now.labels[now.reported].tolist())
        # A named track comes back by its name, and its id is for no other.
        (rows,) = (
            before.reported & ~labels_in(before.labels, shown | {*self.identities})
        ).nonzero()
        parts = [lost.take(~labels_in(lost.labels, shown))] if lost else []
        if len(rows):
            parts.append(Lost.of(before.labels[rows], before.densities.take(rows), prior))
        return Lost.join(parts).predict(interval) if any(parts) else None


def out_of_view_timeout(time_out_of_view: timedelta, scan: PreparedScan) -> timedelta:
    """For how long a track is kept where no sensor can see it."""
    return max(time_out_of_view, timedelta(seconds=_LOOKS_OUT_OF_VIEW * scan.timing.slowest))


def _over_all_modes(now: Estimates, tracks: Filter) -> Estimates:
    """Each estimate merged with its track's other components that have the same detections."""
    track, tuples, chance = tracks.components()
    (rows,) = (tuples == now.tuples[track]).all(1).nonzero()
    if len(rows) == len(now.labels):
        return now
    groups = chance[rows] + TINY, track[rows], len(now.labels)
    merged = tracks.densities.take(rows).merge(*groups, np.random.default_rng(0))
    return replace(now, densities=merged)


def _emitters(now: Estimates, span: Floats, scan: PreparedScan, prior: Prior | None) -> Bools:
    """The tracks that listeners have not merely made of one emission's echoes, nor lost."""
    timing = scan.timing
    again = span > timing.period[timing.listening > 0].min(initial=np.inf)
    again |= not timing.listening.all()  # Another kind of sensor may have made it.
    # No miss tells that an emitter's track has lost its fix, so its σ must.
    return (
        again & ~is_loose(observed_part(now.densities, prior.observed)[1], prior)
        if prior
        else again
    )


def _without(estimates: Estimates, labels: set[int]) -> Estimates:
    if not labels:
        return estimates
    return estimates.take(np.flatnonzero(~labels_in(estimates.labels, labels)))
