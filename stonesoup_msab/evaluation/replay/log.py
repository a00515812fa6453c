"""What a replay shows of each scan, gathered on arrays as a tracker runs."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
from stonesoup.types.state import State
from stonesoup.types.track import Track

from stonesoup_msab.component import EXISTENCE
from stonesoup_msab.components.associations import detections_of
from stonesoup_msab.components.states import gaussians_of
from stonesoup_msab.components.trackers.labelled import LabelledTracker
from stonesoup_msab.core.numerics.arrays import MISS, Floats, Ints
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensors.scan import PreparedScan, members_of
from stonesoup_msab.evaluation.ground import position_axes, site_at, sketch
from stonesoup_msab.models.checks import floats
from stonesoup_msab.models.models import heading_of, site_of
from stonesoup_msab.models.reports import IDENTITY
from stonesoup_msab.models.scores import SCORE
from stonesoup_msab.models.sensor import SensorModel

from .reasons import Reasons

Columns = dict[str, np.ndarray]
_WORTH_SHOWING = 0.01  # The existence of a track that is not reported.
VALUES = 4  # Entries of a measurement that are shown.


@dataclass
class Frame:
    """One scan. Sensors, tracks and identities are numbered as the log lists them."""

    detections: Columns
    sites: Columns
    doubtful: Columns  # the filter's tracks that are not reported
    tracks: Columns = field(default_factory=dict)


@dataclass(frozen=True)
class _Open:
    """A scan to which a track that is reported later may still lay claim."""

    reasons: Reasons
    rows: dict[object, int]  # by detection


class Numbering(dict[str, int]):
    """Numbers from 0, given to names in the order in which they are first asked for."""

    def __missing__(self, name: str) -> int:
        return self.setdefault(name, len(self))


class RunLog:
    """The frames of one run. A track may be reported up to ``lag`` scans after it was born."""

    def __init__(self, tracker: LabelledTracker, lag: int, own_ids: bool) -> None:
        """``own_ids`` says whether the tracks that will be noted are the ``tracker``'s own."""
        self._tracker, self._lag, self._own_ids = tracker, lag, own_ids
        self.weighs_births = tracker.birth_setup().posterior_prior is not None
        self.axes = position_axes(tracker.sensor_set)
        self.frames: dict[datetime, Frame] = {}
        self.sensors: dict[str, SensorModel] = {}
        self.ids, self.identities, self._names = Numbering(), Numbering(), Numbering()
        self.births: dict[int, dict[str, Any]] = {}
        self._open: dict[datetime, _Open] = {}
        self._noted: dict[int, datetime] = {}  # by track, its latest state that has been read

    def noting(self, records: Iterable[ScanRecord]) -> Iterator[ScanRecord]:
        """Pass the tracker's records on, and keep each one's detections."""
        tracker = self._tracker
        for record in records:
            scan, number = record.scan, tracker.filter_state.targets.scan_number
            reasons = Reasons(record, number, tracker.birth_setup().posterior_prior)
            self.sensors |= {sensor.name: sensor for sensor in tracker.sensors}
            sensors = np.array([self._names[sensor.name] for sensor in tracker.sensors])
            sites = {"sensor": sensors, **self._sites(scan)}
            self.frames[scan.time] = Frame(
                self._detections(reasons, sensors), sites, self._doubtful(record)
            )
            rows = {part: n for n, row in enumerate(scan.detections) for part in members_of(row)}
            self._open[scan.time] = _Open(reasons, rows)
            for time in list(islice(self._open, max(len(self._open) - self._lag - 1, 0))):
                del self._open[time]
            yield record

    def _detections(self, reasons: Reasons, sensors: Ints) -> Columns:
        scan = reasons.scan
        shape, points, sites = sketch(scan, self.axes)
        names = scan.said.name
        scores = [members_of(row)[0].metadata.get(SCORE) for row in scan.detections]
        return {
            "sensor": sensors[scan.sensor],
            "shape": shape,
            **_named("", points),
            **_named("site_", sites),
            **{f"value{n}": _entry(scan, n) for n in range(VALUES)},
            "age": scan.age,
            "count": scan.counts,
            "identity": self._identities(names),
            "score": floats([score if isinstance(score, Real) else np.nan for score in scores]),
            "track": np.full(len(scan), -1),
            "chance": np.zeros(len(scan)),
            "log_odds": reasons.log_odds_alone(),
            **reasons.owners,
        }

    def _doubtful(self, record: ScanRecord) -> Columns:
        now, known = record.estimates, self._tracker.tracks_by_label if self._own_ids else {}
        (rows,) = (~now.reported & (now.existence > _WORTH_SHOWING)).nonzero()
        tracks = (known.get(label) for label in now.labels[rows].tolist())
        return {
            "track": np.array([-1 if t is None else self.ids[str(t.id)] for t in tracks], int),
            **_named("", now.densities.mean[rows][:, self.axes]),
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
        return {**_named("", places), "heading": headings}

    def note(self, time: datetime, tracks: Collection[Track]) -> None:
        """Keep the tracks that are reported at a scan, and which detections they have taken."""
        listed, frame = sorted(tracks, key=lambda track: str(track.id)), self.frames[time]
        numbers = np.array([self.ids[str(track.id)] for track in listed], int)
        for number, track in zip(numbers.tolist(), listed):
            self._note_detections(number, track, time)
        ndim, axes = self._tracker.sensor_set.ndim, self.axes
        states = gaussians_of([track.state for track in listed], ndim)
        rates = [axis + 1 for axis in axes]
        known = max(rates) < ndim and not {*rates} & {*axes}
        frame.tracks = {
            "track": numbers,
            **_named("", states.mean[:, axes]),
            **(_named("v", states.mean[:, rates]) if known else {}),
            **{
                "xyz"[i] + "xyz"[j]: states.covar[:, axes[i], axes[j]]
                for i, j in zip(*np.triu_indices(len(axes)))
            },
            "existence": floats([track.metadata.get(EXISTENCE, np.nan) for track in listed]),
            "identity": self._identities(track.metadata.get(IDENTITY) for track in listed),
        }
        row, frame.detections["sigmas"] = self._open[time].reasons.nearest(states)
        frame.detections["nearest"] = np.append(numbers, -1)[row]

    def _note_detections(self, number: int, track: Track, time: datetime) -> None:
        """Read the states that a track has gained, of which some may be from before its report."""
        since = self._noted.get(number)
        for state in reversed(track.states):
            then = state.timestamp
            if then not in self._open or since and then <= since and then != time:
                break
            columns, rows = self.frames[then].detections, self._open[then].rows
            for detection, chance in detections_of(state):
                if (row := rows.get(detection)) is not None and chance >= columns["chance"][row]:
                    columns["track"][row], columns["chance"][row] = number, chance
        first = track.states[0]
        if (since is None or first.timestamp == time) and first.timestamp in self._open:
            self.births[number] = self._birth(first)
        self._noted[number] = time

    def _birth(self, state: State) -> dict[str, Any]:
        """A track's first detections, each with its misfit in σ; and the terms of their odds."""
        opened, columns = self._open[state.timestamp], self.frames[state.timestamp].detections
        scan, parts = opened.reasons.scan, [part for part, _ in detections_of(state)]
        rows = np.unique([opened.rows[part] for part in parts if part in opened.rows]).astype(int)
        tuples, point = np.full((1, scan.sensors), MISS), floats(state.mean).T[:, scan.observed]
        tuples[0, scan.sensor[rows]] = rows
        misfits = np.linalg.norm(scan.linearise(point.repeat(len(rows), 0), rows)[0], axis=1)
        # A state with a prediction is no birth: the track's earlier states have been dropped.
        born = len(rows) and state.hypothesis.prediction is None
        terms = opened.reasons.birth_terms(tuples, point)[0] if born else np.full(4, np.nan)
        return {
            "time": state.timestamp,
            "sensors": columns["sensor"][rows].tolist(),
            "values": np.nan_to_num([columns[f"value{n}"][rows] for n in range(VALUES)]).T.tolist(),
            "sigmas": np.nan_to_num(misfits).tolist(),
            "explained": opened.reasons.explained[rows].tolist(),
            "terms": terms.tolist() if np.isfinite(terms).all() else None,
        }


def _named(prefix: str, points: Floats) -> Columns:
    return {prefix + axis: column for axis, column in zip("xyz", points.T)}


def _entry(scan: PreparedScan, number: int) -> Floats:
    padded = np.pad(scan.values, ((0, 0), (0, VALUES)))
    return np.where(number < scan.size, padded[:, number], np.nan)
