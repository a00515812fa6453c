"""Births for a stock tracker, which tells its initiator nothing of the tracks that it has.

A labelled filter shadows the tracker. In each scan it adopts the tracker's predictions and choices,
so that it learns the sensors' rates from whole scans, and explains the detections that the tracker
left over. Its other tracks are doubtful births, and each is handed over once it is likely.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track

from stonesoup_msab.component import EXISTENCE
from stonesoup_msab.components.states import in_form_of, lmb_of
from stonesoup_msab.components.stepping import Stepper, first_state, present_state
from stonesoup_msab.components.trackers.snapshot import Snapshot
from stonesoup_msab.core.birth.base import BirthState
from stonesoup_msab.core.densities.base import observed_part
from stonesoup_msab.core.numerics.arrays import Bools, labels_in
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensors.gating import Gate
from stonesoup_msab.core.targets import LABELS_A_SCAN, Targets
from stonesoup_msab.models.scan import as_scan

from .adoption import Adoption
from .births import BornTrack
from .memory import InitiatorState, Shadow


@dataclass(frozen=True)
class StockTrackerBirth:
    """An initiator's parts, as ``initiate`` uses them."""

    stepper: Stepper
    carries: bool  # Doubtful births are kept from scan to scan.
    patient: bool  # The motion is known, so particles may wait for their velocity.
    prior_state: object  # in whose form tracks start
    id_prefix: str
    others: Collection[Track] | None  # the tracker's, if it has been said where they are

    def initiate(
        self, memory: InitiatorState, detections: Collection[Detection], time: datetime
    ) -> tuple[InitiatorState, list[Track]]:
        """The memory after these detections, and the tracks for the tracker."""
        memory, sensor_set = (
            memory.offered(as_scan(detections), time),
            self.stepper.setup.sensor_set,
        )
        before = memory.before or self._start(memory)
        state = present_state(before.state, before.sensors, sensor_set)
        recent, known = memory.recent(self.others or ()), (memory.after or before).labels
        by_id = {track.id: label for track, label in known.items()}  # A copy keeps its id.
        adoption = Adoption(
            self.stepper,
            time,
            state.targets.scan_number + 1,
            state.targets.time,
            recent,
            {track: by_id[track.id] for track in recent if track.id in by_id},
            {track for track, *_ in memory.tracks[len(memory.tracks) - memory.born :]},
            memory.declined,
            self.carries,
        )
        scan = as_scan(memory.handed)
        scan.update(adoption.owners)
        state, record = self.stepper(state, time, scan, adoption)

        now, labels, rows = Snapshot.filtered(record), dict(adoption.labels), []
        waiting = self._waiting(record, state.targets.scan_number, labels.values())
        for row in _likeliest_free(now, labels.values()):
            holders = [
                adoption.owners[part] for part, _ in now.hits(row) if part in adoption.owners
            ]
            if holders:  # An earlier call of this scan began it.
                labels.setdefault(holders[0], int(now.labels[row]))
            elif record.estimates.reported[row] and not waiting[row]:
                rows.append(row)
        prefix = f"{self.id_prefix}T{memory.scan_number}-"
        tracks = [
            self._track(f"{prefix}{number}", now, row, before.doubts)
            for number, row in enumerate(rows, memory.born)
        ]
        labels |= zip(tracks, now.labels[rows].tolist())
        if tracks and self.others is None:
            memory = memory.count_landings(now.labels[rows].tolist())
        doubts = now.remembering(before.doubts, ~labels_in(now.labels, {*labels.values()}))
        return memory.with_tracks(tracks, Shadow(state, sensor_set.names, labels, doubts)), tracks

    def _waiting(self, record: ScanRecord, scan_number: int, held: Collection[int]) -> Bools:
        """The births whose velocity is still too vague for a stock tracker to take them on.

        A particle filter would be left with few distinct particles by the update that narrows it.
        And beside another track, a nearest-neighbour rule would lead it on to that one's target.
        """
        now, scan = record.estimates, record.scan
        young = now.reported & (now.labels >= scan_number * LABELS_A_SCAN) & self.carries
        (old,) = (labels_in(now.labels, {*held}) & ~young).nonzero()
        if self.patient and self.stepper.setup.particles or not young.any():
            return young
        near = Gate(scan).pairs(*observed_part(now.densities, scan.observed, old))[1]
        return young & np.isin(now.tuples, near).any(1)

    def _start(self, memory: InitiatorState) -> Shadow:
        sensor_set = self.stepper.setup.sensor_set
        none, births = lmb_of([], sensor_set, 0.0), BirthState(memory.undetected)
        targets = Targets(none, births, scan_number=memory.scan_number - 1)
        return Shadow(first_state(targets, sensor_set), sensor_set.names)

    def _track(self, name: str, now: Snapshot, row: int, doubts: Sequence[Snapshot]) -> Track:
        """With the states that it had while it was in doubt, as stock initiators give."""
        existence = float(now.existence[row])
        # In init_metadata, which is all that GaussianParticleInitiator keeps.
        track = BornTrack([], name, {EXISTENCE: existence})
        for scan, place in Snapshot.trail(doubts, int(now.labels[row])):
            scan.append_to(track, place, existence)
        now.append_to(track, row)
        track.states[:] = [in_form_of(self.prior_state, state) for state in track.states]
        return track


def _likeliest_free(now: Snapshot, held: Collection[int]) -> Iterator[int]:
    """The rows of the filter's own tracks that this scan detected, likeliest first."""
    free = ~labels_in(now.labels, {*held}) & (now.tuples >= 0).any(1)
    return (row for row in np.argsort(-now.existence, kind="stable").tolist() if free[row])
