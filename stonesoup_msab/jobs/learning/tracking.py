"""One pass of the tracker over a sample: its log likelihood, and the tracks to fit."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from stonesoup_msab.components.feeders.frames import FrameFeeder
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.hindsight.lag import FilteredScan, filter_associations
from stonesoup_msab.core.learning.problem import Knots, Plots
from stonesoup_msab.core.learning.score_ratios import log_score_density
from stonesoup_msab.core.learning.settings import Openness
from stonesoup_msab.core.marks.visibility import Visibility
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, Table, distinct, labels_in
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensors.layout import StateLayout
from stonesoup_msab.core.sensors.scan import members_of
from stonesoup_msab.jobs.assembly import Assembly
from stonesoup_msab.jobs.site import Site
from stonesoup_msab.jobs.space import Space
from stonesoup_msab.models.clock import tick_of
from stonesoup_msab.models.kinds import WIDTH
from stonesoup_msab.models.placing import Placing
from stonesoup_msab.models.scores import log_ratios
from stonesoup_msab.models.table import DetectionTable

from .estimate import Estimate
from .sample import Sample, window_rows

_LASTING = 5, 3  # Detections by one sensor that confirm a track: alone, and if more vouches.
_NOISE = 0.02  # Nats a tracked detection.
_CERTAIN = 0.99  # The existence that a track must reach at some time, to be fitted.
_STAMPS = 4  # Time stamps in the shortest period, above which they are pooled into frames.
_SELDOM = 10  # Periods between the scans that listeners' silence needs.
_SECONDED = 0.2  # The share of a track's detections that others than its chief sensor must give.


@dataclass(frozen=True)
class Associations(Table):
    """The plots that tracks were given."""

    plot: Ints  # (N,)
    track: Ints  # (N,), numbered from 0
    states: Floats  # (N, n), at the plot's time
    share: Floats  # (N,), one over the size of its cell
    sigmas: Floats  # (N, WIDTH), about the centre of a large target; NaN for a point

    def only(self, rows: Bools) -> Associations:
        """Some of the rows, with their tracks numbered from 0 again."""
        return replace(self.take(rows), track=distinct(self.track[rows])[1])

    def counts(self, plots: Plots, sensors: int) -> Floats:
        """How many detections (T, V) each sensor gave each track."""
        counts = np.zeros((self.track.max(initial=-1) + 1, sensors))
        np.add.at(counts, (self.track, plots.sensor[self.plot]), self.share)
        return counts


@dataclass(frozen=True)
class Looks(Table):
    """How much each of V sensors looked in each of S scans."""

    seconds: Floats  # (S,)
    share: Floats  # (S, V), of a whole look
    window: Ints  # (S,)

    def at_knots(self, sensor: int, knots: Knots) -> tuple[Floats, Floats]:
        """The looks that each knot stands for, and the weight of a hit there: half at an end."""
        inside = np.diff(knots.track) == 0
        between = (
            np.diff(np.interp(knots.seconds, self.seconds, self.share[:, sensor].cumsum())) * inside
        )
        return np.convolve(between, [0.5, 0.5]), np.convolve(inside, [0.5, 0.5])


@dataclass(frozen=True)
class Pass:
    """What a tracker with one estimate's settings made of a sample."""

    estimate: Estimate
    space: Space
    log_likelihood: float
    associations: Associations  # of the confirmed tracks
    looks: Looks
    occlusions: Floats  # (V, 2, 3), the sum of :func:`_occlusion_counts`

    @property
    def slack(self) -> float:
        """The nats within which another pass is as likely, since the likelihood is approximate."""
        return 1 + _NOISE * len(self.associations)


def track_sample(sample: Sample, estimate: Estimate) -> Pass:
    """Run the plainest tracker that has these settings over each of the sample's windows."""
    assembly, layout = _plain_assembly(sample.site.table, estimate), sample.site.layout
    prior = assembly.tracker.initiator.prior.over(np.arange(layout.ndim))
    tracks: list[Associations] = []
    looks, total = [], 0.0
    occlusions = np.zeros((len(sample.sensors), 2, 3))
    for number, edges in enumerate(sample.edges):
        records = _window_records(assembly, window_rows(sample.site, edges))
        if records:
            total += sum(record.log_likelihood for record in records)
            occlusions += sum(map(_occlusion_counts, records))
            seconds = np.array([tick_of(record.scan.time) / 1e6 for record in records])
            share = np.array([record.looks for record in records])
            looks.append(Looks(seconds, share, np.full(len(records), number)))
            mine = _associations(_certain_tracks(records, prior), layout)
            first = sum(int(earlier.track.max(initial=-1)) + 1 for earlier in tracks)
            tracks.append(replace(mine, track=mine.track + first))
        del records  # So that two windows' are never held at once.
    for sensor, (_, rows) in zip(estimate.sensors, sample.site.by_sensor):
        if sensor.score_ratios is not None:
            total += log_score_density(log_ratios(sensor.score_ratios, rows.scores[rows.detected]))
    confirmed = _confirmed(Associations.join(tracks), sample)
    return Pass(estimate, assembly.space, total, confirmed, Looks.join(looks), occlusions)


def _occlusion_counts(record: ScanRecord) -> Floats | float:
    """By sensor, Σ [1, c]ᵀ [1, c, hit] (V, 2, 3) over its looks at tracks, covered by c."""
    now, marks = record.estimates, record.marks
    if (visibility := marks.get(Visibility)) is None:
        return 0.0
    covered = visibility.covered[marks.labels.searchsorted(now.labels)]
    looked = (record.chances > 0) & (now.reported & np.isin(now.labels, record.previous.labels))[
        :, None
    ]
    terms = np.stack([np.ones(covered.shape), covered, now.tuples >= 0], -1)
    return np.einsum("tv,tvi,tvj->vij", looked, terms[..., :2], terms)


def _plain_assembly(table: DetectionTable, estimate: Estimate) -> Assembly:
    """An LMB with these settings, which learns no offsets of its own and reads no velocity."""
    every = _pooling_period(table, estimate)
    plain = {"filter": "lmb", "particles": None, "every": every, "class_column": None}
    options = replace(estimate.options, **plain, keep_bias=True, existence_threshold=0.5)  # type: ignore[arg-type]
    # So that a crowd at the start of a window has to prove that it is not dense clutter.
    if any(sensor.mappable for sensor in estimate.sensors):
        options = replace(options, targets=replace(options.targets, initial_targets=1))
    sensors = [replace(sensor, velocity_sigmas=()) for sensor in estimate.sensors]
    return Assembly.of(Site(sensors, table), options)


def _pooling_period(table: DetectionTable, estimate: Estimate) -> float | None:
    """The shortest period, if so many clocks run free that a scan for each look would be slow."""
    period = min(filter(None, (sensor.period for sensor in estimate.sensors)), default=None)
    stamps = np.unique(table.tick) / 1e6
    if period and all(sensor.listening for sensor in estimate.sensors):
        return period * _SELDOM  # Each emission has a scan anyway.
    return period if period and len(stamps) > _STAMPS * len(np.unique(stamps // period)) else None


def _window_records(assembly: Assembly, rows: DetectionTable) -> list[ScanRecord]:
    """The records of one window, tracked from no earlier knowledge."""
    site, sensors = assembly.site, assembly.sensors
    rows = rows.less_clocks([sensor.clock for sensor in site.sensors]).in_order()
    scans = Placing(sensors, site.frame, assembly.biases).arrays(
        rows, assembly.tracker.sensor_set.axes
    )
    scans = FrameFeeder(None, sensors, assembly.every).fed(scans) if assembly.every else scans
    # Clutter may come and go within a window. The rest is what the pass is to judge.
    mappable, fixed = np.array([[sensor.mappable, False] for sensor in site.sensors]).T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The settings are known to be rough.
        return list(assembly.tracker.dry_run(scans, Openness(fixed, fixed, mappable)))


def _certain_tracks(records: Sequence[ScanRecord], prior: Prior) -> list[FilteredScan]:
    """The scans, showing only tracks that are at some time nearly certain, as clutter's are not."""
    estimates = [record.estimates for record in records]
    certain = {
        label for now in estimates for label in now.labels[now.existence > _CERTAIN].tolist()
    }
    scans = (FilteredScan.of(record, prior, timedelta.max) for record in records)
    return [replace(scan, shown=scan.shown[labels_in(scan.shown, certain)]) for scan in scans]


def _associations(scans: Sequence[FilteredScan], layout: StateLayout) -> Associations:
    """The detections of every track that was reported, in the scans that fix its position."""
    hits = filter_associations(np.arange(0), scans)
    parts = [
        Associations(
            np.arange(0),
            np.arange(0),
            np.zeros((0, layout.ndim)),
            np.zeros(0),
            np.zeros((0, WIDTH)),
        )
    ]
    for scan, mine in zip(scans, hits.by_frame(len(scans))):
        if len(mine):
            row, sensor = np.nonzero(
                (mine.tuples >= 0) & scan.frame.fix_position(mine.tuples)[:, None]
            )
            used, prepared = mine.tuples[row, sensor], scan.frame.scan
            rows = [prepared.detections[index] for index in used.tolist()]
            count = prepared.counts[used]
            plots = [part for entry in rows for part in members_of(entry)]
            sigmas, large = (
                np.full((len(rows), WIDTH), np.nan),
                [type(entry) is tuple for entry in rows],
            )
            sigmas[large, : prepared.values.shape[1]] = np.sqrt(
                prepared.variance[used] * count[:, None]
            )[large]
            states = layout.coasted(mine.point[row], -prepared.age[used])
            each = np.arange(len(rows)).repeat(count)
            hit = np.array(plots, int), mine.track[row[each]]
            parts.append(Associations(*hit, states[each], 1 / count[each], sigmas[each]))
    return Associations.join(parts)


def seconded(counts: Floats) -> Bools:
    """The tracks that more than one sensor sees, from each one's detections by sensor (T, V)."""
    return counts.max(1, initial=0) <= (1 - _SECONDED) * counts.sum(1)


def reporting(counts: Floats, sample: Sample) -> Bools:
    """The tracks that report of themselves, likewise."""
    return counts @ [bool(sensor.self_reporting) for sensor in sample.site.sensors] > 0


def _confirmed(tracks: Associations, sample: Sample) -> Associations:
    """The tracks that last for too long to be chance."""
    counts = tracks.counts(sample.plots, len(sample.sensors))
    vouched = seconded(counts) | reporting(counts, sample)
    return tracks.only((counts.max(1, initial=0) >= np.take(_LASTING, vouched * 1))[tracks.track])
