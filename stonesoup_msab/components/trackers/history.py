"""Which track each of a labelled tracker's labels is, and the states that each has yet to get."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import chain, count
from typing import Any

import numpy as np
from stonesoup.types.track import Track

from stonesoup_msab.components.states import gaussians_of
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.reporting.handover import successors
from stonesoup_msab.core.step import TrackerState
from stonesoup_msab.core.targets import LABELS_A_SCAN
from stonesoup_msab.models.scan import Scan
from stonesoup_msab.saving.records import saved_as

from .reported import Reported, Shown
from .snapshot import Snapshot


@saved_as("history", "tracks reported unreported withdrawn used_ids promised")
@dataclass(frozen=True)
class History:
    """Never changed, though its tracks are extended. In a run of arrays they are only trails."""

    tracks: Mapping[int, Track] = field(default_factory=dict)  # by label, once reported
    reported: frozenset[Track] = frozenset()  # at the latest scan
    unreported: tuple[Snapshot, ...] = ()
    # Tracks first shown by scans that are being worked out again, until a birth takes them over;
    # and the ids of all such tracks, each with the scan after which no new label can give it.
    withdrawn: tuple[Track, ...] = ()
    used_ids: Mapping[str, int] = field(default_factory=dict)
    promised: Mapping[int, Track] = field(default_factory=dict)  # to the labels that take them

    def id_of(self, label: int, names: Mapping[int, str], prefix: str) -> str:
        if label in self.tracks:
            return self.tracks[label].id
        name = prefix + (names.get(label) or "T{}-{}".format(*divmod(label, LABELS_A_SCAN)))
        choices = chain([name], (f"{name}.{number}" for number in count(1)))
        return next(choice for choice in choices if choice not in self.used_ids)

    def after(self, record: ScanRecord, prefix: str, kind: Any) -> tuple[History, Reported]:
        """The history after a scan, and the states to give its tracks. New ones are of ``kind``."""
        now, shown = Snapshot.filtered(record), record.estimates.reported
        labels, rows = now.labels.tolist(), np.flatnonzero(shown).tolist()
        sources = ((label, record.report.continued_ids.get(label, label)) for label in labels)
        tracks = {label: self.tracks[old] for label, old in sources if old in self.tracks}
        waiting = set(record.report.lost.labels.tolist() if record.report.lost else ()) - {
            *record.report.continued_ids.values()
        }
        tracks |= {label: self.tracks[label] for label in waiting if label in self.tracks}
        promised = dict(self.promised)
        for label in (labels[row] for row in rows if labels[row] not in tracks):
            if label in promised:
                tracks[label] = track = promised.pop(label)
                del track.states[:], track.metadatas[:]
            else:
                tracks[label] = kind(id=self.id_of(label, record.names, prefix))
        listed = [tracks[labels[row]] for row in rows]
        earlier = [
            missing
            for row, track in zip(rows, listed)
            if track not in self.reported and labels[row] not in record.report.continued_ids
            for missing in self._missing(track, labels[row], float(now.existence[row]))
        ]
        history = History(
            tracks,
            frozenset(listed),
            now.remembering(self.unreported, ~shown),
            self.withdrawn,
            self.used_ids,
            promised,
        )
        return history, Reported(now.time, Shown(now, rows, listed), earlier)

    def rewound(
        self, later: Sequence[History], records: Sequence[ScanRecord], scans: range
    ) -> History:
        """Undo the scans that gave the ``later`` histories, so that ``records`` can replace them.

        ``scans`` are the numbers of those that can still be worked out again.
        """
        kept, time = set(self.tracks.values()), records[0].scan.time
        for track in kept:
            while track.states and track.timestamp >= time:
                del track.states[-1], track.metadatas[-1]
        shown = {track for history in later for track in history.tracks.values()}
        waiting = {
            track for track in later[-1].withdrawn if track.states and track.timestamp >= time
        }
        withdrawn = sorted((shown | waiting) - kept, key=lambda track: track.id)
        doubtful = self.unreported[-1].labels // LABELS_A_SCAN if self.unreported else ()
        oldest = min([scans.start, *doubtful])
        used_ids = {name: scan for name, scan in later[-1].used_ids.items() if scan >= oldest}
        used_ids |= {track.id: scans.stop for track in withdrawn}
        promised = _continued_ids(withdrawn, records, self.tracks) if withdrawn else {}
        left = tuple(track for track in withdrawn if track not in promised.values())
        return replace(self, withdrawn=left, used_ids=used_ids, promised=promised)

    def _missing(self, track: Any, label: int, existence: float) -> list[Shown]:
        """The states that a track had while it was too unlikely to report."""
        return [
            Shown(scan, [row], [track], existence)
            for scan, row in Snapshot.trail(self.unreported, label)
            if not track or not track.timestamp or track.timestamp < scan.time
        ]


def _continued_ids(
    withdrawn: list[Track], records: Sequence[ScanRecord], known: Collection[int]
) -> dict[int, Track]:
    """Match new labels to the withdrawn tracks that were in the same place at these scans."""
    matched: dict[int, Track] = {}
    for record in records:
        now, time = record.estimates, record.scan.time
        waiting = [track for track in withdrawn if track not in matched.values()]
        then = {track: state for track in waiting for state in track if state.timestamp == time}
        (rows,) = (
            now.reported & ~np.isin(now.labels, [*known, *matched, *record.report.continued_ids])
        ).nonzero()
        expected = gaussians_of(list(then.values()), now.densities.mean.shape[1])
        old, new = successors(expected, now.densities.take(rows), record.scan.sensed)
        matched |= {
            int(now.labels[rows[birth]]): list(then)[track] for track, birth in zip(old, new)
        }
    return matched


@saved_as("checkpoint", "time detections state history")
@dataclass(frozen=True)
class Checkpoint:
    """A scan and the tracker before it, from which that scan can be worked out again."""

    time: datetime
    detections: Scan
    state: TrackerState
    history: History
