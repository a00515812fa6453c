"""One set of tracks from windows that were tracked apart."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from stonesoup_msab.components.trackers.reported import Reported, Shown, Trail
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.numerics.arrays import Ints
from stonesoup_msab.core.reporting.handover import successors

from .work import WindowResult, WindowTask


class _State(NamedTuple):
    """One of a track's states."""

    trail: Trail
    shown: Shown
    row: int

    @property
    def identity(self) -> str | None:
        snapshot = self.shown.snapshot
        return (snapshot.identities or {}).get(int(snapshot.labels[self.row]))


def _states(shown: Shown) -> Iterator[_State]:
    return (_State(trail, shown, row) for row, trail in zip(shown.rows, shown.tracks))


def _gaussians(states: list[_State]) -> Gaussians:
    rows = [(one.shown.snapshot.densities, one.row) for one in states]
    return Gaussians(
        np.array([own.mean[n] for own, n in rows]), np.array([own.covar[n] for own, n in rows])
    )


class Joiner:
    """Takes the windows in order. Tracks are compared on ``axes``; ids begin with ``prefix``."""

    def __init__(self, axes: Ints, prefix: str) -> None:
        self._axes, self._prefix, self._number = axes, prefix, 0
        self._latest: dict[Trail, _State] = {}  # of each joined track of the latest window

    def reports(self, window: WindowTask, worked: WindowResult) -> Iterator[Reported]:
        """The window's own scans."""
        joined = self._continued(worked)
        self._latest = {trail: self._latest[trail] for trail in joined.values()}
        for time, now, earlier in worked.reports:
            if time > window.start:
                before = [own for shown in earlier if (own := self._joined(shown, joined)).rows]
                yield Reported(time, self._joined(now, joined), before)
        self._number += 1

    def _joined(self, shown: Shown, joined: dict[Trail, Trail]) -> Shown:
        """A window's states under the run's ids, less any that their tracks have had."""
        snapshot, names, rows, trails = (
            shown.snapshot,
            dict(shown.snapshot.identities or {}),
            [],
            [],
        )
        for own, _, row in _states(shown):
            if own not in joined:
                window = f"W{self._number}" * bool(self._number)
                joined[own] = Trail(self._prefix + window + own.id.removeprefix(self._prefix))
            if (
                last := self._latest.get(joined[own])
            ) and last.shown.snapshot.time >= snapshot.time:
                continue
            # A target that has fallen silent is known to this window by no name.
            if last and last.identity:
                names.setdefault(int(snapshot.labels[row]), last.identity)
            rows.append(row)
            trails.append(joined[own])
        snapshot = replace(snapshot, identities=names or snapshot.identities)
        notes = shown.metadatas and [shown.metadatas[row] for row in rows]
        shown = Shown(snapshot, rows, trails, shown.confirmed, notes)
        self._latest |= {state.trail: state for state in _states(shown)}
        return shown

    def _continued(self, worked: WindowResult) -> dict[Trail, Trail]:
        """The earlier tracks whose last states this window has too, by its own for them."""
        ending: dict[datetime, tuple[list[_State], list[_State]]] = {}
        for state in self._latest.values():
            ending.setdefault(state.shown.snapshot.time, ([], []))[0].append(state)
        for shown in (own for report in worked.reports for own in (report.now, *report.earlier)):
            if shown.snapshot.time in ending:
                ending[shown.snapshot.time][1].extend(_states(shown))
        continued: dict[Trail, Trail] = {}
        # Latest first, since tracks may swap in the overlap.
        for _, (before, after) in sorted(ending.items(), key=lambda item: item[0], reverse=True):
            continued |= self._matched(before, [one for one in after if one.trail not in continued])
        return continued

    def _matched(self, before: list[_State], after: list[_State]) -> Iterator[tuple[Trail, Trail]]:
        """First those of each identity that both windows have, and then all the others."""
        shared = {one.identity for one in before} & {one.identity for one in after} - {None}
        for name in (*shared, None):
            earlier, later = (
                [one for one in side if (one.identity if one.identity in shared else None) == name]
                for side in (before, after)
            )
            if name and len(earlier) == len(later) == 1:
                yield later[0].trail, earlier[0].trail
            elif earlier and later:
                pairs = zip(*successors(_gaussians(earlier), _gaussians(later), self._axes))
                yield from ((later[new].trail, earlier[old].trail) for old, new in pairs)
