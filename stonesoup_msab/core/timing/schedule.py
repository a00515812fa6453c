"""Who really looked in a scan, and at which tracks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from stonesoup_msab.core.filters.base import Filter
from stonesoup_msab.core.numerics.arrays import TINY, Floats, segment_max, segment_sum
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensors.coverage import Coverage, TrackExposure, miss_probability
from stonesoup_msab.core.sensors.discs import View
from stonesoup_msab.core.sensors.scan import PreparedScan

from .beams import Beams
from .passes import ANYWHERE, Passes
from .silence import Silence

_HALF = 0.501  # Of a period: a hair over half, so that a pass at the very start is owed.
_HAIR = 0.01  # Of a period, by which a pass may precede its own first detection.


@dataclass(frozen=True)
class Schedule:
    """What the scans so far show of when the sensors look."""

    silence: Silence
    beams: Beams
    passes: Passes
    # (V,): where the record of a track born in the latest scan starts.
    newborn_closed: Floats

    @classmethod
    def none(cls, sensors: int) -> Schedule:
        zeros = np.zeros(sensors)
        return cls(
            Silence.none(sensors), Beams.none(sensors), Passes.fresh(np.arange(0), zeros), zeros
        )

    def before(
        self,
        scan: PreparedScan,
        elapsed: float,
        tracks: Filter,
        false_per_look: Floats | None,
        views: Mapping[int, View],
    ) -> tuple[Schedule, Coverage]:
        """The scan's coverage without the sensors that have stalled, and with each track's passes.

        ``tracks`` are predicted to the scan, and ``views`` are the sensors' latest. With no count
        of their clutter, ``false_per_look``, no sensor is taken to have stalled.
        """
        timing, coverage, schedule = scan.timing, scan.coverage, self
        if timing.periodic.any():
            # Only a sensor that is heard says where it is.
            unheard = {
                n: view for n, view in views.items() if timing.periodic[n] and not timing.heard[n]
            }
            coverage = replace(coverage, varying={**coverage.varying, **unheard})
            schedule, coverage = self._passing(scan, coverage, elapsed, tracks)
        surprise: Floats = np.zeros(scan.sensors)
        if false_per_look is not None and (coverage.looked & ~timing.heard).any():
            surprise = _surprise(scan, coverage, tracks, false_per_look)
        silence = self.silence.after(scan, elapsed, surprise)
        looking = coverage.looked & ~silence.stalled(timing.period)
        if (looking != coverage.looked).any():
            coverage = coverage.only(looking)
        return replace(schedule, silence=silence), coverage

    def _passing(
        self, scan: PreparedScan, coverage: Coverage, elapsed: float, tracks: Filter
    ) -> tuple[Schedule, Coverage]:
        timing, beams = scan.timing, self.beams.after(scan, elapsed)
        period = np.where(timing.periodic, timing.period, 1.0)
        length = elapsed or scan.age.max(initial=0)
        # A new track owes every pass since this scan began, which here is a hair early.
        owing = -length - np.where(beams.locked, _HALF * period, 0)
        passes = self.passes.later(elapsed).of(np.append(ANYWHERE, tracks.labels), owing)
        states = tracks.estimates(0.0).densities
        mean, covar = (
            np.concatenate([np.zeros((1, *part.shape[1:])), part])
            for part in (states.mean, states.covar)
        )
        plane = timing.plane
        time, new = passes.due(
            beams, period, timing.heard, mean[:, plane], covar[:, plane[:, :, None], plane[:, None]]
        )
        # A sensor that has only now started, or started again, made no pass before that.
        first = -segment_max(scan.age, scan.sensor, scan.sensors, 0.0)
        began = np.where(self.silence.stalled(timing.period), first - _HAIR * period, -np.inf)
        exposure, busy = passes.detection_opportunities(new & (time >= began), period)
        # A sensor with no scan makes no passes. A mark has its tracks' own rates.
        passing = timing.periodic & ~timing.scanless
        exposure = np.where(passing, exposure, ~timing.periodic)
        busy = np.where(passing, busy, np.inf)
        at_once, listens = beams.at_once, timing.listening > 0
        swept = np.where(at_once | ~passing, exposure[0], np.minimum(length / period, 1))
        coverage = replace(
            coverage,
            exposure=np.where(timing.periodic & ~at_once, 0.0, exposure[0]) + listens,
            swept=swept + listens * length / period,
            tracks=TrackExposure(tracks.labels, exposure[1:] + timing.scanless, busy[1:]),
        )
        passes = passes.with_passes_closed(time, new)
        newborn = np.where(at_once, passes.closed[0], owing)
        schedule = replace(self, beams=beams, passes=passes, newborn_closed=newborn)
        return schedule, coverage

    def after(self, record: ScanRecord) -> Schedule:
        """Record the detections that tracks took, so that those passes count as no miss."""
        scan, labels = record.scan, record.posterior.labels
        if not (scan.timing.periodic & ~scan.timing.scanless).any():
            return self
        label, detection, probability = record.associations
        shape = (len(labels) + 1, scan.sensors)
        cell = (labels.searchsorted(label) + 1) * scan.sensors + scan.sensor[detection]
        total, time = (
            segment_sum(part, cell, prod(shape)).reshape(shape)
            for part in (probability, -probability * scan.age[detection])
        )
        existence = np.append(1.0, np.maximum(record.posterior.existence, TINY))[:, None]
        passes = self.passes.of(np.append(ANYWHERE, labels), self.newborn_closed)
        passes = passes.with_detections(
            total / existence, time / np.maximum(total, TINY), scan.timing.period
        )
        return replace(self, passes=passes)


def _surprise(
    scan: PreparedScan, coverage: Coverage, tracks: Filter, false_per_look: Floats
) -> Floats:
    """−log of the probability that each sensor, if it looked as assumed, detected nothing."""
    timing = scan.timing
    surprise = (
        np.nan_to_num(np.fmin(timing.clutter, false_per_look)) * coverage.swept * coverage.looked
    )
    # A scan in which no sensor saw anything is what the end of all targets looks like.
    judged = coverage.looked & ~timing.heard & (timing.periodic | (len(scan) > 0))
    if judged.any() and len(tracks.labels):
        estimates = tracks.estimates(0.0)
        points = estimates.densities.mean[:, scan.observed]
        seen = estimates.existence[:, None] * coverage.prob_detect_by_sensor(points)
        seen *= coverage.exposure_of(tracks.labels) * ~timing.scanless
        surprise[judged] -= np.log(miss_probability(seen[:, judged])).sum(0)
    return surprise
