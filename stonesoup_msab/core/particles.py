"""Single-target densities as clouds of weighted particles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from .arrays import Floats, Ints, Table, log
from .densities import Densities, Motion, Setting, Standing, Trial
from .gaussians import Gaussians, ratio
from .linalg import square_root
from .measurements import miss_probability

_HEALTHY = 0.4  # The share of particles that must stay effective in one step of an update.
_TRUSTED = 20  # Effective particles below which a likelihood is taken from the cloud's moments.
_MOST_STEPS = 60
_NEGLIGIBLE = 1e-2  # The probability of a pair below which the cloud's moments serve for it.


def normalised(log_weight: Floats) -> tuple[Floats, float]:
    """Weights that sum to 1, and the log of what they summed to."""
    log_weight = np.maximum(log_weight, -1e300)
    peak = log_weight.max()
    weight = np.exp(log_weight - peak)
    total = weight.sum()
    return weight / total, float(peak + np.log(total))


def effective_size(weight: Floats) -> float:
    return float(1 / (weight @ weight))


def resample(weight: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling."""
    return weight.cumsum()[:-1].searchsorted((rng.random() + np.arange(count)) / count, "right")


@dataclass(frozen=True, eq=False)
class Cloud:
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


@dataclass(frozen=True, eq=False)
class _Deferred:
    """A costly update, left undone while only its Gaussian approximation is needed.

    Most such updates are with clutter, and are pruned before anything asks for their particles.
    """

    make: Callable[[], Cloud]

    @cached_property
    def cloud(self) -> Cloud:
        return self.make()


def _done(cloud: Cloud | _Deferred) -> Cloud:
    return cloud.cloud if isinstance(cloud, _Deferred) else cloud


@dataclass(frozen=True)
class Particles(Table):
    clouds: np.ndarray  # (C,) of Cloud, so that choosing rows copies no particle
    mean: Floats
    covar: Floats

    beam: ClassVar[int] = 6
    most_components: ClassVar[int] = 3

    @classmethod
    def of(cls, clouds: Sequence[Cloud], ndim: int) -> Particles:
        return cls(
            np.array(clouds, dtype=object),
            np.array([cloud.moments[0] for cloud in clouds]).reshape(-1, ndim),
            np.array([cloud.moments[1] for cloud in clouds]).reshape(-1, ndim, ndim),
        )

    @classmethod
    def drawn(cls, source: Densities, count: int, rng: np.random.Generator) -> Particles:
        """From Gaussians with the source's moments."""
        ndim = source.mean.shape[1]
        return cls.of(
            [
                Cloud.even(mean + rng.standard_normal((count, ndim)) @ root.T)
                for mean, root in zip(source.mean, square_root(source.covar))
            ],
            ndim,
        )

    def _like(self, clouds: Sequence[Cloud]) -> Particles:
        return Particles.of(clouds, self.mean.shape[1])

    def settled(self) -> Particles:
        return self._done_at(np.arange(len(self)))

    def _done_at(self, rows: Ints) -> Particles:
        """With these rows' deferred updates carried out, and their guessed moments replaced."""
        rows = np.unique(rows)
        rows = rows[[isinstance(cloud, _Deferred) for cloud in self.clouds[rows]]]
        if not len(rows):
            return self
        result = Particles.join([self])
        result.put(rows, self._like([_done(cloud) for cloud in self.clouds[rows]]))
        return result

    def plus(self, others: Densities, rng: np.random.Generator) -> Particles:
        if not isinstance(others, Particles):
            others = Particles.drawn(others, len(_done(self.clouds[0]).weight), rng)
        return Particles.join([self, others])

    def predict(self, motion: Motion, rng: np.random.Generator) -> Particles:
        root = square_root(motion.noise).T
        return self._like(
            [
                Cloud(
                    motion.move(cloud.points) + rng.standard_normal(cloud.points.shape) @ root,
                    cloud.weight,
                )
                for cloud in self.clouds
            ]
        )

    def merge(self, weight: Floats, group: Ints, size: int, rng: np.random.Generator) -> Particles:
        merged = []
        order = group.argsort(kind="stable")
        for rows in np.split(order, group[order].searchsorted(np.arange(1, size))) if size else ():
            clouds = self.clouds[rows]
            if len(rows) == 1:
                merged.append(clouds[0])
                continue
            pooled = np.concatenate([w * cloud.weight for w, cloud in zip(weight[rows], clouds)])
            chosen = resample(pooled / pooled.sum(), len(clouds[0].weight), rng)
            merged.append(Cloud.even(np.concatenate([cloud.points for cloud in clouds])[chosen]))
        return self._like(merged)

    def try_sensor(
        self, setting: Setting, sensor: int, row: Ints, detection: Ints, standing: Standing
    ) -> Trial:
        scan, observed = setting.scan, setting.observed
        rough = Gaussians(self.mean, self.covar).try_sensor(
            setting, sensor, row, detection, standing
        )
        matters = standing.shares(rough, row) > _NEGLIGIBLE
        if scan.likelihoods:
            matters |= np.isin(detection, list(scan.likelihoods))
        # A guess can be far from the cloud that it stands for, and must not earn a track credit.
        if (done := self._done_at(row[matters])) is not self:
            return done.try_sensor(setting, sensor, row, detection, standing)

        def likelihood(pair: int, points: Floats) -> Floats:
            seen = points.T[observed].T
            chance = (
                scan.coverage.at(seen, sensor)
                if sensor in scan.coverage.varying
                else scan.coverage.prob_detect[sensor]
            )
            return scan.log_ratio(seen, int(detection[pair])) + log(chance)

        hit, trusted = rough.hit.copy(), {}
        for pair in np.flatnonzero(matters).tolist():
            cloud = self.clouds[row[pair]]
            log_values = likelihood(pair, cloud.points)
            weight, log_total = normalised(log(cloud.weight) + log_values)
            if effective_size(weight) >= _TRUSTED:
                hit[pair], trusted[pair] = ratio(np.array(log_total)), log_values
        miss, missed = rough.miss, self
        if sensor in scan.coverage.varying:
            clouds = self.settled().clouds
            weights = [
                cloud.weight * miss_probability(scan.coverage.at(cloud.points[:, observed], sensor))
                for cloud in clouds
            ]
            miss = np.array([weight.sum() for weight in weights])
            missed = self._like(
                [
                    Cloud(cloud.points, weight / total)
                    for cloud, weight, total in zip(clouds, weights, miss)
                ]
            )

        def update(pair: int) -> Cloud:
            cloud = _done(self.clouds[row[pair]])
            log_values = trusted[pair] if pair in trusted else likelihood(pair, cloud.points)
            return cloud.updated(partial(likelihood, pair), log_values, setting.rng)

        def posterior(misses: Ints, pairs: Ints) -> Particles:
            guess, clouds = rough.posterior(misses[:0], pairs), np.empty(len(pairs), object)
            for index, pair in enumerate(pairs.tolist()):
                clouds[index] = (
                    update(pair) if pair in trusted else _Deferred(partial(update, pair))
                )
                if pair in trusted:
                    guess.mean[index], guess.covar[index] = clouds[index].moments
            return Particles.join([missed.take(misses), Particles(clouds, guess.mean, guess.covar)])

        return Trial(hit, np.maximum(rough.tail, hit), miss, posterior)
