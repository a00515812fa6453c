"""What one step saw and decided. Stone Soup tracks, hindsight and calibration are built from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stonesoup_msab.core.birth.base import Interval
from stonesoup_msab.core.birth.undetected import Undetected
from stonesoup_msab.core.densities.base import Densities, observed_part
from stonesoup_msab.core.filters.association import detection_usage
from stonesoup_msab.core.filters.base import (
    Filter,
    association_probabilities,
    marginal_associations,
)
from stonesoup_msab.core.filters.estimates import Estimates
from stonesoup_msab.core.filters.rivals import Rivals
from stonesoup_msab.core.marks.marks import Marks
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, rows_of, segment_argmax
from stonesoup_msab.core.numerics.linalg import apply, sandwich
from stonesoup_msab.core.sensors.scan import PreparedScan

from .reporting.report import Report

_CORE = 9.0  # χ² of one entry, beyond which it is taken for an outlier.


@dataclass(frozen=True)
class Residuals:
    """The P detections behind the reported states, in units where the noise is N(0, I)."""

    row: Ints  # (P,), into the estimates
    sensor: Ints  # (P,)
    detection: Ints  # (P,)
    size: Ints  # (P,), of the sensor's own measurement. A velocity that follows it is left out.
    residual: Floats  # (P, D), z − h(x) at the posterior mean
    jacobian: Floats  # (P, D, p)


@dataclass(frozen=True)
class ScanRecord:
    """One scan, as the tracker saw it and as it explained it."""

    scan: PreparedScan  # Its coverage says who looked where.
    interval: Interval | None  # since the scan before
    offsets: Floats  # (V, D), which were subtracted from its detections
    undetected: Undetected  # before this scan
    posterior: Filter  # before pruning, with every way that a track may have been seen
    log_normaliser: float  # the log likelihood with tracks and births, over that of clutter alone
    explained: Floats  # (M,), the probability that each detection is of an earlier track
    births: int  # that were proposed in this scan
    born: Rivals | None  # their tuples and odds, if the birth model weighs those
    names: Mapping[int, str]  # by label, ids that do not follow from it
    previous: Estimates  # as the scan before reported them
    report: Report
    marks: Marks

    @property
    def estimates(self) -> Estimates:
        """The tracks that the tracker keeps after this scan."""
        return self.report.estimates

    @property
    def log_likelihood(self) -> float:
        """log p(this scan's detections | the earlier scans), as a density of finite sets.

        It is exact where the associations form no loop and no two births share a detection. A
        sensor that states no ``clutter_per_scan`` leaves out the constant −Λ of its clutter.
        """
        expected_clutter = np.nansum(self.scan.timing.clutter * self.looks)
        return float(self.log_normaliser + self.scan.log_clutter.sum() - expected_clutter)

    @cached_property
    def exposure(self) -> Floats:
        """How many looks (T, V) each sensor had at each estimate, be they hits or misses."""
        exposure = self.scan.coverage.exposure_of(self.estimates.labels)
        return np.where(exposure > 0, exposure, self.estimates.tuples >= 0)

    @property
    def looks(self) -> Floats:
        return self.scan.coverage.looks

    @cached_property
    def chances(self) -> Floats:
        """How many detections (T, V) each estimate should have had."""
        points = self.estimates.densities.mean[:, self.scan.observed]
        return self.exposure * self.scan.coverage.prob_detect_by_sensor(points)

    @cached_property
    def unexplained(self) -> Floats:
        """The probability (M,) that each detection is neither an earlier track's nor a birth's."""
        now = self.estimates
        taken = detection_usage(now.existence, now.tuples, len(self.scan))
        return np.maximum(1 - np.maximum(self.explained, taken), 0)

    @cached_property
    def squares(self) -> Floats:
        """The squared residuals (P, D). Where outliers are expected, none counts for much."""
        used, shares = self.residuals, self.scan.traits.outlier_share + self.scan.traits.robust
        most = np.where(shares[used.sensor, None], _CORE, np.inf)
        return np.minimum(used.residual**2, most)

    @cached_property
    def freedom(self) -> Floats:
        """What each squared residual (P, D) should be, since the state has been fitted to it."""
        used, covar = self.residuals, observed_part(self.fitted, self.scan.observed)[1]
        taken_up = np.einsum("kii->ki", sandwich(used.jacobian, covar[used.row]))
        return np.maximum((np.arange(taken_up.shape[1]) < used.size[:, None]) - taken_up, 0)

    @cached_property
    def associations(self) -> tuple[Ints, Ints, Floats]:
        """The label, detection and probability of each detection that a track may have made."""
        row, detection, probability = marginal_associations(self.posterior, len(self.scan))
        return self.posterior.labels[row], detection, probability

    @cached_property
    def probabilities(self) -> Floats:
        """The probability (T, V) that each estimate's track made the detections in its tuple."""
        return association_probabilities(
            self.posterior, self.estimates.labels, self.estimates.tuples
        )

    @cached_property
    def fitted(self) -> Densities:
        """Each estimate at its likeliest place. Between two, a residual seems an offset."""
        now = self.estimates
        if not self.scan.traits.loose or not len(now.labels):
            return now.densities
        track, tuples, chance = self.posterior.components()
        row = rows_of(self.posterior.labels[track], now.labels)
        same = (tuples == now.tuples.take(row, 0, mode="clip")).all(1)
        best = segment_argmax(chance + same, row, len(now.labels) + 1)
        return self.posterior.densities.take(best[:-1])

    @cached_property
    def residuals(self) -> Residuals:
        estimates = self.estimates
        row, sensor = np.nonzero((estimates.tuples >= 0) & estimates.reported[:, None])
        detection = estimates.tuples[row, sensor]
        points = self.fitted.mean[row][:, self.scan.observed]
        residual, jacobian = self.scan.linearise(points, detection)
        size = self.scan.said.size[detection]
        own = np.arange(residual.shape[1]) < size[:, None]
        return Residuals(row, sensor, detection, size, residual * own, jacobian * own[..., None])

    @property
    def independent(self) -> Bools:
        """The residuals (P,) that are noise, unlike an extent or another tracker's error."""
        detection = self.residuals.detection
        return (self.scan.counts[detection] == 1) & ~self.scan.said.from_tracker[detection]

    @cached_property
    def raw_residuals(self) -> Floats:
        """The residuals, (P, D), with the offsets put back, so that they show a sensor's bias."""
        used, size = self.residuals, min(self.offsets.shape[1], self.scan.values.shape[1])
        whitener = self.scan.whitener[used.detection, :, :size]
        return used.residual + apply(whitener, self.offsets[used.sensor, :size])
