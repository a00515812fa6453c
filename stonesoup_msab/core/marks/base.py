"""A mark is a few arrays that each track carries beside its state.

It predicts, gives likelihood ratios for a scan's pairs, tuples and misses, and updates. The filters
and the births multiply those ratios in, and know nothing else of it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from math import prod
from typing import TypeVar

import numpy as np

from stonesoup_msab.core.birth.base import Interval
from stonesoup_msab.core.densities.base import Ratios
from stonesoup_msab.core.filters.base import Filter, marginal_associations
from stonesoup_msab.core.numerics.arrays import TINY, Floats, Ints, Table, segment_sum
from stonesoup_msab.core.sensors.coverage import TrackExposure
from stonesoup_msab.core.sensors.scan import PreparedScan

AnyMark = TypeVar("AnyMark", bound="Mark")


@dataclass(frozen=True)
class Forecast:
    """A scan and the T tracks predicted to it, as each mark in turn adds to them."""

    scan: PreparedScan
    tracks: Filter
    interval: Interval | None  # since the scan before
    rng: np.random.Generator
    real: Floats  # (T,), the probability that each is a target, if it exists
    ratios: tuple[Ratios, ...] = ()

    @property
    def elapsed(self) -> float:
        """The seconds since the scan before."""
        return self.interval.length.total_seconds() if self.interval else 0.0

    @property
    def standing(self) -> int | None:
        """The mode in which targets stand, if there is one."""
        standing = self.interval and self.interval.motion.standing
        return standing.mode if standing else None

    @property
    def exposure(self) -> Floats:
        """(T, V): a miss has the probability 1 − exposure × pD."""
        return self.scan.coverage.exposure_of(self.tracks.labels)

    def weighed(self, ratios: Ratios, exposure: Floats | None = None) -> Forecast:
        """With a mark's ratios for detections, and its factor (T, V) on the chance of any."""
        scan, coverage = self.scan, self.scan.coverage
        if exposure is not None:
            exposure = self.exposure * exposure
            busy = coverage.tracks.busy if coverage.tracks else np.full(exposure.shape, np.inf)
            looks = TrackExposure(self.tracks.labels, exposure, busy)
            scan = replace(scan, coverage=replace(coverage, tracks=looks))
        return replace(self, scan=scan, ratios=(*self.ratios, ratios))


@dataclass(frozen=True)
class Hits:
    """The P pairs of a track and a detection that a scan's update found possible."""

    scan: PreparedScan
    tracks: Filter
    track: Ints  # (P,)
    detection: Ints  # (P,)
    probability: Floats  # (P,), if the track exists
    clear: Floats | float = 1.0  # (T, V), the share of each target that nothing covers

    @classmethod
    def of(cls, scan: PreparedScan, posterior: Filter) -> Hits:
        """Those of a ``posterior`` that has not been pruned."""
        track, detection, joint = marginal_associations(posterior, len(scan))
        probability = np.minimum(joint / np.maximum(posterior.existence[track], TINY), 1)
        return cls(scan, posterior, track, detection, probability)

    def expected(self, values: Floats | None = None) -> Floats:
        """(T, V), the mean of each detection's value (M,), with 0 for a miss. By default of 1."""
        shape = len(self.tracks.labels), self.scan.sensors
        cell = self.track * self.scan.sensors + self.scan.sensor[self.detection]
        each = self.probability if values is None else self.probability * values[self.detection]
        return segment_sum(each, cell, prod(shape)).reshape(shape)


class Mark(Table, ABC):
    """Each field has a row for each track, and a column for each sensor if it has columns."""

    @classmethod
    @abstractmethod
    def fresh(cls: type[AnyMark], tracks: int, sensors: int) -> AnyMark:
        """The marks of tracks that no sensor has detected."""

    @staticmethod
    @abstractmethod
    def applies(scan: PreparedScan) -> bool:
        """Whether a scan gives it work. From then on it is carried."""

    @property
    def real(self) -> Floats:
        """The probability (T,), by this mark, that each track is a target if it exists."""
        return np.ones(len(self))

    @abstractmethod
    def predict(self: AnyMark, ahead: Forecast) -> tuple[AnyMark, Forecast]:
        """The marks at the time of a scan, and what they make of it."""

    @abstractmethod
    def update(self: AnyMark, hits: Hits) -> AnyMark:
        """The marks once that scan is weighed."""
