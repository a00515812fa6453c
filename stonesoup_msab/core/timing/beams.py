"""Where each sensor with a period is pointing, as its own detections show.

A beam that turns in the direction d, 1 for anticlockwise, detects the azimuth b when ωt − db is its
phase. A sensor that looks everywhere at once is the case d = 0. So for the right d, the unit
vectors exp i(ωt − db) of the detections all point one way. If they do for no d, each target is
reported at a moment of its own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, Ints, log
from stonesoup_msab.core.numerics.linalg import FLAT, dot, quadratic
from stonesoup_msab.core.sensors.scan import PreparedScan

_DIRECTIONS = np.array([0, 1, -1])
_PREFERENCE = np.array([0.02, 0, 0])  # One target fits all three, and d = 0 assumes least.
_MEMORY = 3.0  # In periods: short, so that a period that is a little off is followed.
_LOCKED = 0.9  # The length of the mean vector when times scatter by 7% of a period.


@dataclass(frozen=True)
class Beams:
    """The phase of each of V sensors' beams, for each direction in which it may turn."""

    total: np.ndarray  # (V, 3), complex: the weighted sum of those vectors for each d
    weight: Floats  # (V,)
    site: Floats  # (V, 2), the latest known

    @classmethod
    def none(cls, sensors: int) -> Beams:
        return cls(
            np.zeros((sensors, 3), complex), np.zeros(sensors), np.full((sensors, 2), np.nan)
        )

    def after(self, scan: PreparedScan, elapsed: float) -> Beams:
        timing, rate = scan.timing, 2 * np.pi / scan.timing.period
        turned = np.where(_DIRECTIONS, _DIRECTIONS * timing.azimuth[:, None], 0)
        vectors = np.nan_to_num(np.exp(-1j * ((rate[scan.sensor] * scan.age)[:, None] + turned)))
        count = np.bincount(scan.sensor, minlength=scan.sensors)
        kept = np.exp(-np.minimum(elapsed / timing.period, 1) / _MEMORY * (count > 0))
        total = self.total * (kept * np.exp(-1j * rate * elapsed))[:, None]
        np.add.at(total, scan.sensor, vectors)
        site = np.where(timing.heard[:, None], timing.site, self.site)
        return Beams(total, self.weight * kept + count, site)

    @cached_property
    def _best(self) -> tuple[Ints, np.ndarray]:
        mean = self.total / np.maximum(self.weight, TINY)[:, None]
        best = np.argmax(np.abs(mean) + _PREFERENCE, axis=1)
        return _DIRECTIONS[best], mean[np.arange(len(best)), best]

    @property
    def direction(self) -> Ints:
        """The direction d (V,) that fits each sensor best."""
        return self._best[0]

    @property
    def locked(self) -> Bools:
        """Whether each sensor's detections keep to its best direction."""
        return np.abs(self._best[1]) > _LOCKED

    @property
    def at_once(self) -> Bools:
        """Whether each sensor looks everywhere at the same time."""
        return self.locked & (self.direction == 0)

    def passes(self, positions: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """When each beam passes each position, and the σ of that. Both (T, V), in periods.

        ``positions`` are (T, V, 2), with covariances (T, V, 2, 2). The time is that of any pass.
        """
        mean, turning = self._best[1], self.direction != 0
        offset = np.nan_to_num(positions - self.site)
        azimuth = np.arctan2(offset[..., 1], offset[..., 0])
        across = offset[..., ::-1] * [-1, 1] / np.maximum(dot(offset, offset), FLAT)[..., None]
        scatter = -2 * log(np.minimum(np.abs(mean), 1))  # The variance of a wrapped normal.
        sigma = np.sqrt(scatter + turning * np.abs(quadratic(spread, across)))
        return (np.angle(mean) + self.direction * azimuth) / (2 * np.pi), sigma / (2 * np.pi)
