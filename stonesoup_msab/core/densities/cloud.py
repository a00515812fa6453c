"""One cloud of weighted particles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints, log
from stonesoup_msab.core.numerics.linalg import square_root

_HEALTHY = 0.4  # The share of particles that must stay effective in one step of an update.
_MOST_STEPS = 60  # Each narrows a cloud about twofold, so this spans all that a float can hold.


def normalised(log_weight: Floats) -> tuple[Floats, float]:
    """Weights that sum to 1, and the log of what they summed to."""
    log_weight = np.maximum(log_weight, -1e300)
    peak = log_weight.max()
    weight = np.exp(log_weight - peak)
    total = weight.sum()
    return weight / total, float(peak + np.log(total))


def effective_size(weight: Floats) -> float:
    """1 / Σ w², the number of equally weighted particles that would do as well."""
    return float(1 / (weight @ weight))


def resample(weight: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling."""
    return weight.cumsum()[:-1].searchsorted((rng.random() + np.arange(count)) / count, "right")


@dataclass(frozen=True, eq=False)
class Cloud:
    """N weighted particles that stand for one target's density."""

    points: Floats  # (N, n)
    weight: Floats  # (N,), summing to 1

    def __post_init__(self) -> None:
        # NumPy's inner loops then run along the particles, which is several times faster.
        object.__setattr__(self, "points", np.asfortranarray(self.points))

    @classmethod
    def even(cls, points: Floats) -> Cloud:
        return cls(points, np.full(len(points), 1 / len(points)))

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        mean = self.weight @ self.points
        offset = self.points - mean
        return mean, offset.T * self.weight @ offset

    def renewed(self, rng: np.random.Generator) -> Cloud:
        """Resampled and jittered, with shrinkage that keeps the covariance (Liu and West, 2001)."""
        (count, ndim), (mean, covar) = self.points.shape, self.moments
        width = min((4 / (count * (ndim + 2))) ** (1 / (ndim + 4)), 1.0)
        chosen = self.points.T.take(resample(self.weight, count, rng), 1) - mean[:, None]
        jitter = width * square_root(covar) @ rng.standard_normal((ndim, count))
        offset = np.sqrt(1 - width**2) * chosen + jitter
        return Cloud.even(offset.T + (mean - offset.sum(1) / count))

    def updated(
        self, likelihood: Callable[[Floats], Floats], log_values: Floats, rng: np.random.Generator
    ) -> Cloud:
        """Bayes' rule in as many steps as keep the cloud healthy (progressive correction).

        ``log_values`` is the likelihood at the present points.
        """
        cloud, left = self, 1.0
        for _ in range(_MOST_STEPS):
            log_weight, power = log(cloud.weight), left
            # Particles that the likelihood rules out are lost at any power.
            enough = _HEALTHY * np.count_nonzero(log_values > -np.inf)
            weight = normalised(log_weight + power * log_values)[0]
            while (
                effective_size(weight) < min(enough, effective_size(cloud.weight) / 2)
                and power > 1e-15
            ):
                power /= 3
                weight = normalised(log_weight + power * log_values)[0]
            cloud, left = Cloud(cloud.points, weight), left - power
            if left > 0 or effective_size(weight) < len(weight) / 2:
                cloud = cloud.renewed(rng)
            if left <= 0:
                break
            log_values = likelihood(cloud.points)
        return cloud
