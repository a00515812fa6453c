"""What a replay shows of each scan, gathered on arrays as a tracker runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from typing import Any

import numpy as np

from stonesoup_msab.components.health import learnt_of
from stonesoup_msab.components.trackers.labelled import LabelledTracker
from stonesoup_msab.components.trackers.reported import Reported, Shown
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.numerics.arrays import MISS, Floats, Ints
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensors.scan import PreparedScan, members_of
from stonesoup_msab.evaluation.ground import position_axes, site_at, sketch
from stonesoup_msab.models.checks import floats
from stonesoup_msab.models.kinds.box import CameraBox
from stonesoup_msab.models.models import heading_of, site_of
from stonesoup_msab.models.sensor import SensorModel

from .reasons import Reasons, owners

Columns = dict[str, np.ndarray]
_WORTH_SHOWING = 0.01  # The existence of a track that is not reported.
VALUES = 4  # Entries of a measurement that are shown.


@dataclass
class Frame:
    """One scan. Sensors, tracks and identities are numbered as the log lists them."""

    reasons: Reasons
    detections: Columns
    rows: list[list[int]]  # of the input, behind each detection
    sites: Columns
    doubtful: Columns  # the filter's tracks that are not reported
    tracks: Columns = field(default_factory=dict)  # Empty until they are final.
    states: Gaussians = field(init=False)  # of those tracks


class Numbering(dict[str, int]):
    """Numbers from 0, given to names in the order in which they are first asked for."""

    def __missing__(self, name: str) -> int:
        return self.setdefault(name, len(self))


class RunLog:
    """The frames of one run. A track may be reported up to ``lag`` scans after it was born."""

    def __init__(self, tracker: LabelledTracker, lag: int, own_ids: bool, row_key: str) -> None:
        """``own_ids`` says whether the tracks that will be noted are the ``tracker``'s own."""
        self._tracker, self._lag, self._own_ids, self._row_key = tracker, lag, own_ids, row_key
        self.weighs_births = tracker.birth_setup().posterior_prior is not None
        self.axes, self.ndim = position_axes(tracker.sensor_set), tracker.sensor_set.ndim
        rates = [axis + 1 for axis in self.axes]
        self.rates = rates if max(rates) < self.ndim and not {*rates} & {*self.axes} else []
        models = (sensor.model_at() for sensor in tracker.sensors)
        self._height = [model.size_mapping[0] for model in models if isinstance(model, CameraBox)]
        self.frames: dict[datetime, Frame] = {}
        self.sensors: dict[str, SensorModel] = {}
        self.ids, self.identities, self._names = Numbering(), Numbering(), Numbering()
        self.births: dict[int, dict[str, Any]] = {}
        # By sensor, each time at which what is learnt of it changed, with its offset and the rest.
        self.learnt: dict[str, list[tuple[datetime, list[float], dict]]] = defaultdict(list)
        self._open: dict[datetime, dict[object, int]] = {}  # Rows that a track may yet claim.

    def noting(self, records: Iterable[ScanRecord]) -> Iterator[ScanRecord]:
        """Pass the tracker's records on, and keep each one's detections."""
        tracker, key = self._tracker, self._row_key
        for record in records:
            scan, reasons = record.scan, Reasons(record, tracker.birth_setup().posterior_prior)
            self.sensors |= {sensor.name: sensor for sensor in tracker.sensors}
            sensors = np.array([self._names[sensor.name] for sensor in tracker.sensors])
            members = [members_of(row) for row in scan.detections]
            self.frames[scan.time] = Frame(
                reasons,
                {"outside": reasons.outside(), **self._detections(record, sensors)},
                [[part.metadata[key] for part in own if key in part.metadata] for own in members],
                {"sensor": sensors, **self._sites(scan)},
                self._doubtful(record),
            )
            self._note_learnt(record)
            self._open[scan.time] = {part: n for n, own in enumerate(members) for part in own}
            for time in list(islice(self._open, max(len(self._open) - self._lag - 1, 0))):
                del self._open[time]
            yield record

    def _detections(self, record: ScanRecord, sensors: Ints) -> Columns:
        scan = record.scan
        shape, points, sites, radius = sketch(scan, self.axes)
        values = np.pad(scan.values, ((0, 0), (0, VALUES)))
        return {
            "sensor": sensors[scan.sensor],
            "shape": shape,
            "radius": radius,
            **named("", points),
            **named("site_", sites),
            **{f"value{n}": np.where(n < scan.size, values[:, n], np.nan) for n in range(VALUES)},
            "age": scan.age,
            "count": scan.counts,
            "identity": self._identities(scan.said.name),
            "score": scan.said.score,
            "track": np.full(len(scan), -1),
            "chance": np.zeros(len(scan)),
            **owners(record, self._tracker.filter_state.targets.scan_number),
        }

    def _doubtful(self, record: ScanRecord) -> Columns:
        now, known = record.estimates, self._tracker.tracks_by_label if self._own_ids else {}
        (rows,) = (~now.reported & (now.existence > _WORTH_SHOWING)).nonzero()
        tracks = (known.get(label) for label in now.labels[rows].tolist())
        return {
            "track": np.array([-1 if t is None else self.ids[str(t.id)] for t in tracks], int),
            **named("", now.densities.mean[rows][:, self.axes]),
            "existence": now.existence[rows],
        }

    def _identities(self, names: Iterable[str | None]) -> Ints:
        return np.array([self.identities[str(name)] if name else -1 for name in names], int)

    def _sites(self, scan: PreparedScan) -> Columns:
        """Where each sensor is, and which way it faces; NaN if this scan does not say."""
        models = dict(zip(scan.sensor.tolist(), scan.models))
        places, headings = np.full((scan.sensors, len(self.axes)), np.nan), np.zeros(scan.sensors)
        for number, sensor in enumerate(self._tracker.sensors):
            model, view = models.get(number), scan.coverage.varying.get(number)
            sites = (
                getattr(view, "site", None),
                model and site_of(model),
                site_at(sensor, None, scan.time),
            )
            if (site := next((site for site in sites if site is not None), None)) is not None:
                places[number] = np.pad(floats(site), (0, 3))[: len(self.axes)]
            headings[number] = getattr(view, "heading", heading_of(model or sensor.model_at()))
        return {**named("", places), "heading": headings}

    def _note_learnt(self, record: ScanRecord) -> None:
        settings = self._tracker.filter_state.sensors.settings
        for number, sensor in enumerate(self._tracker.sensors):
            offset = [float(f"{entry:.2g}") for entry in record.offsets[number].tolist()]
            rest = {name: float(f"{x:.2g}") for name, x in learnt_of(settings, number).items()}
            changes = self.learnt[sensor.name]
            if not changes or changes[-1][1:] != (offset, rest):
                changes.append((record.scan.time, offset, rest))

    def note(self, report: Reported, earlier_states: bool) -> None:
        """Keep a scan's tracks and the detections that they took; and maybe their earlier rows."""
        earlier = [shown for shown in report.earlier if shown.snapshot.time in self._open]
        for shown in (*earlier, report.now):
            self._note_detections(shown)
        for shown in earlier if earlier_states else ():
            then, (columns, states) = self.frames[shown.snapshot.time], self._tracks(shown)
            if columns["track"][0] not in then.tracks["track"]:
                then.tracks = joined([then.tracks, columns])
                then.states = Gaussians.join([then.states, states])
        frame = self.frames[report.time]
        frame.tracks, frame.states = self._tracks(report.now)
        row, frame.detections["sigmas"] = frame.reasons.nearest(frame.states)
        frame.detections["nearest"] = np.append(frame.tracks["track"], -1)[row]

    def _tracks(self, shown: Shown) -> tuple[Columns, Gaussians]:
        snapshot, axes, ndim = shown.snapshot, self.axes, self.ndim
        mean = snapshot.densities.mean.reshape(-1, ndim)
        covar = snapshot.densities.covar.reshape(-1, ndim, ndim)
        return {
            "track": np.array([self.ids[str(track.id)] for track in shown.tracks], int),
            **named("", mean[:, axes]),
            **named("v", mean[:, self.rates]),
            **{
                "xyz"[i] + "xyz"[j]: covar[:, axes[i], axes[j]]
                for i, j in zip(*np.triu_indices(len(axes)))
            },
            **({"height": mean[:, self._height[0]]} if self._height else {}),
            "existence": snapshot.existence,
            "identity": self._identities(map((snapshot.identities or {}).get, shown.rows)),
        }, Gaussians(mean, covar)

    def _note_detections(self, shown: Shown) -> None:
        time = shown.snapshot.time
        columns, rows = self.frames[time].detections, self._open[time]
        for place, track in zip(shown.rows, shown.tracks):
            number, own = self.ids[str(track.id)], set()
            for part, chance in shown.snapshot.hits(place):
                if (row := rows.get(part)) is not None:
                    own.add(row)
                    if chance >= columns["chance"][row]:
                        columns["track"][row], columns["chance"][row] = number, chance
            if number not in self.births or self.births[number]["time"] == time:
                state = shown.snapshot.densities.take(np.array([place]))
                self.births[number] = self._birth(time, np.array(sorted(own), int), state)

    def _birth(self, time: datetime, rows: Ints, state: Any) -> dict[str, Any]:
        """A track's first detections, each with its misfit in σ; and the terms of their odds."""
        reasons, columns = self.frames[time].reasons, self.frames[time].detections
        scan, members = reasons.scan, np.full(reasons.scan.sensors, MISS)
        members[scan.sensor[rows]] = rows
        residuals = scan.linearise(state.mean[:, scan.observed].repeat(len(rows), 0), rows)[0]
        terms = reasons.birth_terms(members, state)
        return {
            "time": time,
            "sensors": columns["sensor"][rows].tolist(),
            "values": np.nan_to_num([columns[f"value{n}"][rows] for n in range(VALUES)]).T.tolist(),
            "sigmas": np.nan_to_num(np.linalg.norm(residuals, axis=1)).tolist(),
            "terms": terms if terms and np.isfinite(terms).all() else None,
        }


def named(prefix: str, points: Floats) -> Columns:
    """A column for each axis of some points."""
    return {prefix + axis: column for axis, column in zip("xyz", points.T)}


def points_of(columns: Columns, prefix: str = "") -> Floats:
    """The points that :func:`named` made columns of."""
    return np.column_stack([columns[prefix + axis] for axis in "xyz" if prefix + axis in columns])


def joined(parts: list[Columns]) -> Columns:
    """Tables end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
