"""The sensors' settings as part of a tracker's state, learnt from the record of each scan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, segment_sum
from stonesoup_msab.core.record import ScanRecord

from .births import BirthRate
from .clutter import Clutter
from .detection import DetectionRate
from .drift import Drift, normal
from .scores import Scores

_HARMLESS = 1.4  # A factor on a variance. It is small, since gates cut the larger errors off.


@dataclass(frozen=True)
class Openness:
    """Which of V sensors' settings may be learnt."""

    adapts: Bools  # All of them may.
    no_chance: Bools  # It states no detection probability.
    no_clutter: Bools


@dataclass(frozen=True)
class Settings:
    """Where the scans have overruled what was stated. A scan is prepared with these."""

    detection: DetectionRate
    clutter: Clutter
    noise: Drift  # each entry's variance, over the stated one
    scores: Scores
    births: BirthRate = BirthRate()

    @classmethod
    def none(cls, sensors: int, width: int) -> Settings:
        """The state before the first scan. ``width`` is the length of the longest measurement."""
        clutter, noise = Clutter.none(sensors, width), Drift.none(sensors, width)
        return cls(DetectionRate.none(sensors), clutter, noise, Scores.none(sensors))

    @property
    def noise_scales(self) -> Floats:
        """The factors (V, D) on σ. None is below 1, since residuals hide the errors that last."""
        return np.sqrt(np.fmax(self.noise.learnt, 1))

    def after(self, record: ScanRecord, openness: Openness, gaussian: Bools) -> Settings:
        """Add a scan. Only a sensor whose noise is ``gaussian`` (V,) has a σ to learn."""
        scanning, adapts = ~record.scan.timing.self_reporting, openness.adapts
        chance, clutter = (
            scanning & (adapts | own) for own in (openness.no_chance, openness.no_clutter)
        )
        chance &= ~record.scan.timing.scanless
        detection = self.detection.after(record, chance, openness.no_chance)
        return Settings(
            detection,
            self.clutter.after(record, clutter),
            self._noise_after(record, scanning & adapts & gaussian),
            self.scores.after(record, self.detection.labels, adapts),
            self.births.after(record, self.detection.labels),
        )

    def _noise_after(self, record: ScanRecord, open_: Bools) -> Drift:
        used, variance = record.residuals, self.noise_scales**2
        width = min(variance.shape[1], used.residual.shape[1])
        points = open_[used.sensor] & record.independent
        news = np.zeros((2, *variance.shape))
        for total, each in zip(news, (record.squares, record.freedom)):
            total[:, :width] = segment_sum(
                each[:, :width] * points[:, None], used.sensor, len(total)
            )
        news[0] *= variance
        return self.noise.after(record.looks, news, variance, normal, open_ & False, _HARMLESS)
