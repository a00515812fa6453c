"""The tracks of one scan, and the Stone Soup states that are built from them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count, dropwhile
from typing import Any

import numpy as np
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.track import Track

from stonesoup_msab.component import EXISTENCE
from stonesoup_msab.components.states import state_of
from stonesoup_msab.core.densities.base import Densities
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.hybrid import Hybrid, continuous
from stonesoup_msab.core.densities.particles import Particles
from stonesoup_msab.core.filters.estimates import Estimates
from stonesoup_msab.core.numerics.arrays import MISS, TINY, Bools, Floats, Ints, labels_in
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensors.scan import PreparedScan, members_of
from stonesoup_msab.models.reports import IDENTITY
from stonesoup_msab.models.scan import joint_of
from stonesoup_msab.saving.records import saved_as

REMEMBERED = 200
"""Scans for which the states of unreported tracks are kept: far longer than most stay in doubt."""

_WORTH_LISTING = 1e-4  # The probability of a class, where there may be thousands.


@saved_as(
    "snapshot",
    "time labels existence densities tuples detections models forecast forecast_row "
    "probabilities modes classes class_names angles identities",
)
@dataclass(frozen=True)
class Snapshot:
    """T tracks at one scan, with all that their Stone Soup states are built from."""

    time: datetime
    labels: Ints  # (T,), ascending
    existence: Floats  # (T,)
    densities: Densities
    tuples: Ints  # (T, V), into the next two
    detections: Sequence[Any] = ()  # or in a run of arrays, their rows' numbers
    models: Sequence[MeasurementModel] = ()
    # Each state's prediction, which a smoother needs, and its row there or -1.
    forecast: Densities | None = None
    forecast_row: Ints | None = None
    probabilities: Floats | None = None  # (T, V), of each detection in the tuples
    modes: Floats | None = None  # (T, N), if there are several
    classes: Floats | None = None  # (T, K), likewise
    class_names: Sequence[Hashable] = ()
    angles: Mapping[int, type] | None = None
    identities: Mapping[int, str] | None = None  # by label; None in a run that has none

    @classmethod
    def of(cls, scan: PreparedScan, now: Estimates, probabilities: Floats) -> Snapshot:
        both = now.densities if isinstance(now.densities, Hybrid) else None
        return cls(
            scan.time,
            now.labels,
            now.existence,
            continuous(now.densities),
            now.tuples,
            scan.detections,
            scan.models,
            probabilities=probabilities,
            modes=both.modes if both is not None and both.shape[0] > 1 else None,
            classes=both.classes if both is not None and scan.classes else None,
            class_names=scan.classes.names if scan.classes else (),
            angles=scan.traits.state_angles,
        )

    @classmethod
    def filtered(cls, record: ScanRecord) -> Snapshot:
        now, lost, predictions = record.estimates, record.report.lost, _forecast(record)
        labels = [] if predictions is None else record.previous.labels.tolist()
        if record.report.continued_ids and lost and predictions is not None:
            # A continued track's state follows the last that it reported, however long ago.
            lost = lost.take(
                lost.trusting & labels_in(lost.labels, set(record.report.continued_ids.values()))
            )
            labels += lost.labels.tolist()
            predictions = Gaussians.join([predictions, lost.states])
        rows = dict(zip(labels, count()))
        earlier = [
            rows.get(record.report.continued_ids.get(label, label), -1)
            for label in now.labels.tolist()
        ]
        return replace(
            cls.of(record.scan, now, record.probabilities),
            forecast=predictions if rows else None,
            forecast_row=np.array(earlier, int),
            identities=record.report.identities or ({} if record.scan.said.named.any() else None),
        )

    def only(self, rows: Ints) -> Snapshot:
        """Some tracks, holding no particles and none of the scan's other detections."""
        tuples = self.tuples[rows]
        used = sorted({*tuples[tuples >= 0].tolist()})
        earlier = np.full(len(rows), -1) if self.forecast_row is None else self.forecast_row[rows]
        return Snapshot(
            self.time,
            self.labels[rows],
            self.existence[rows],
            Gaussians(self.densities.mean[rows], self.densities.covar[rows]),
            np.where(tuples < 0, MISS, np.searchsorted(used, tuples)),
            [self.detections[index] for index in used],
            [self.models[index] for index in used],
            None if self.forecast is None else self.forecast.take(earlier),
            np.where(earlier < 0, -1, np.arange(len(rows))),
            None if self.probabilities is None else self.probabilities[rows],
            None if self.modes is None else self.modes[rows],
            None if self.classes is None else self.classes[rows],
            self.class_names,
            self.angles,
            self.identities
            and {n: self.identities[n] for n in self.labels[rows].tolist() if n in self.identities},
        )

    def remembering(self, earlier: Sequence[Snapshot], doubtful: Bools) -> tuple[Snapshot, ...]:
        """Its ``doubtful`` (T,) tracks, after the ``earlier`` scans that hold any of them."""
        labels = set(self.labels[doubtful].tolist())
        scans = *earlier[1 - REMEMBERED :], self.only(np.flatnonzero(doubtful))
        return tuple(dropwhile(lambda old: labels.isdisjoint(old.labels.tolist()), scans))

    @staticmethod
    def trail(scans: Sequence[Snapshot], label: int) -> list[tuple[Snapshot, int]]:
        """The latest run of scans that hold a label, each with its row there."""
        trail = []
        for scan in reversed(scans):
            row = int(scan.labels.searchsorted(label))
            if row == len(scan.labels) or scan.labels[row] != label:
                break
            trail.append((scan, row))
        return trail[::-1]

    def _chances(self, row: int, confirmed: float | None) -> list[float] | None:
        """A track that has since been ``confirmed``, with that existence, is surer of its hits."""
        if self.probabilities is None:
            return None
        chances = self.probabilities[row]
        if confirmed is not None:
            chances = np.minimum(chances / max(self.existence[row], TINY), 1) * confirmed
        return chances.tolist()

    def hits(self, row: int, confirmed: float | None = None) -> Iterator[tuple[Any, float]]:
        """A track's detections, each with its probability."""
        members = self.tuples[row].tolist()
        for index, chance in zip(members, self._chances(row, confirmed) or [np.nan] * len(members)):
            for part in members_of(self.detections[index]) if index >= 0 else ():
                yield part, chance

    def undetected(self) -> Snapshot:
        """The same states, as if no detection had been kept."""
        return replace(self, tuples=self.tuples[:, :0], detections=(), models=())

    def append_to(self, track: Track, row: int, confirmed: float | None = None) -> None:
        """Append a state, with the metadata that ``Track.append`` would give it and our own."""
        existence, joint, members = float(self.existence[row]), None, self.tuples[row].tolist()
        if max(members, default=MISS) >= 0:
            chances = self._chances(row, confirmed)
            joint = joint_of(self.detections, self.models, members, self.time, chances)
        earlier, prediction = -1 if self.forecast_row is None else self.forecast_row[row], None
        if joint is not None and self.forecast is not None and earlier >= 0:
            prediction = state_of(self.forecast, earlier, self.time, None, None, self.angles)
        states, metadatas = track.states, track.metadatas
        states.append(state_of(self.densities, row, self.time, joint, prediction, self.angles))
        before = metadatas[-1] if metadatas else track.init_metadata
        metadata = {**before, **(joint.metadata if joint else {}), EXISTENCE: existence}
        if self.identities is not None:
            metadata.pop(IDENTITY, None)  # That of the latest report, which may be wrong.
            if identity := self.identities.get(int(self.labels[row])):
                metadata[IDENTITY] = identity
        if self.modes is not None:
            metadata["mode_probabilities"] = self.modes[row].tolist()
        if self.classes is not None:
            named = zip(self.class_names, self.classes[row].tolist())
            metadata["class_probabilities"] = {name: p for name, p in named if p > _WORTH_LISTING}
        metadatas.append(metadata)


def _forecast(record: ScanRecord) -> Gaussians | None:
    """The earlier estimates predicted in one mode, which Stone Soup's Kalman smoother needs."""
    last = record.previous.densities
    if not record.interval or isinstance(
        last.parts if isinstance(last, Hybrid) else last, Particles
    ):
        return None
    return Gaussians(last.mean, last.covar).predict(record.interval.motion)
