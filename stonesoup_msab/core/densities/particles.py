"""Single-target densities as clouds of weighted particles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints, Table, log
from stonesoup_msab.core.numerics.linalg import FLAT, identity, invert, quadratic, square_root
from stonesoup_msab.core.sensors.coverage import miss_probability
from stonesoup_msab.core.sensors.outliers import with_wild_entries
from stonesoup_msab.core.sensors.scan import PreparedScan

from .base import (
    ComponentWeights,
    Densities,
    Motion,
    SensorLikelihoods,
    UpdateContext,
    observed_part,
)
from .cloud import Cloud, effective_size, normalised, resample
from .gaussians import Gaussians, likelihood_ratio
from .importance import even_draws, proposed

_TRUSTED = 20  # Effective particles below which the cloud's moments stand in for it.
_POINTS = 512  # Of the sample that stands in for too few particles.
_NEGLIGIBLE = 1e-2  # The probability of a pair below which the cloud's moments serve for it.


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
    """C densities of one target's state each, as clouds of particles with their moments."""

    clouds: np.ndarray  # (C,) of Cloud, so that choosing rows copies no particle
    mean: Floats
    covar: Floats

    # Few, since each costs a pass over a whole cloud.
    beam: ClassVar[int] = 6
    max_components: ClassVar[int] = 3

    @classmethod
    def of(cls, clouds: Sequence[Cloud], ndim: int) -> Particles:
        return cls(
            np.array(clouds, dtype=object),
            np.array([cloud.moments[0] for cloud in clouds]).reshape(-1, ndim),
            np.array([cloud.moments[1] for cloud in clouds]).reshape(-1, ndim, ndim),
        )

    @classmethod
    def drawn(cls, source: Densities, count: int, rng: np.random.Generator) -> Particles:
        """Draw clouds from Gaussians that have the source's moments."""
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
        """Carry out these rows' deferred updates, and replace their guessed moments."""
        rows = np.unique(rows)
        rows = rows[[isinstance(cloud, _Deferred) for cloud in self.clouds[rows]]]
        if not len(rows):
            return self
        return self.replaced(rows, self._like([_done(cloud) for cloud in self.clouds[rows]]))

    def plus(self, others: Densities, rng: np.random.Generator) -> Particles:
        if not isinstance(others, Particles):
            others = Particles.drawn(others, len(_done(self.clouds[0]).weight), rng)
        return Particles.join([self, others])

    def predict(self, motion: Motion, rng: np.random.Generator) -> Particles:
        """x ← f(x) + w for each particle, with w drawn from N(0, Q)."""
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

    def likelihoods(
        self,
        context: UpdateContext,
        sensor: Ints,
        row: Ints,
        detection: Ints,
        weights: ComponentWeights,
    ) -> SensorLikelihoods:
        """Σ w pD(x) g(z | x) / κ(z) of each pair that matters; the others go by moments."""
        scan = context.scan
        rough = Gaussians(self.mean, self.covar).likelihoods(
            context, sensor, row, detection, weights
        )
        matters = weights.shares(rough, row) > _NEGLIGIBLE
        if scan.likelihoods:
            matters |= np.isin(detection, list(scan.likelihoods))
        # A guess can be far from the cloud that it stands for, and must not earn a track credit.
        if (done := self._done_at(row[matters])) is not self:
            return done.likelihoods(context, sensor, row, detection, weights)

        def likelihood(pair: int) -> Callable[[Floats], Floats]:
            return partial(_log_hit, scan, int(detection[pair]))

        hit, trusted = rough.hit.copy(), {}
        for pair in np.flatnonzero(matters).tolist():
            cloud = self.clouds[row[pair]]
            log_values = likelihood(pair)(cloud.points)
            weight, log_total = normalised(log(cloud.weight) + log_values)
            if effective_size(weight) >= _TRUSTED:
                hit[pair], trusted[pair] = likelihood_ratio(np.array(log_total)), log_values
            elif detection[pair] in scan.likelihoods:
                guide = rough.posterior(row[:0], np.array([pair]))
                hit[pair] = _integral(cloud, guide, likelihood(pair), scan.observed)
        miss, missed = rough.miss, self
        if scan.coverage.varying:
            miss, missed = self._missed(scan, sensor, weights.exposure, rough.miss)

        def update(pair: int) -> Cloud:
            cloud = _done(self.clouds[row[pair]])
            log_values = trusted[pair] if pair in trusted else likelihood(pair)(cloud.points)
            return cloud.updated(likelihood(pair), log_values, context.rng)

        def posterior(misses: Ints, pairs: Ints) -> Particles:
            guess, clouds = rough.posterior(misses[:0], pairs), np.empty(len(pairs), object)
            clouds[:] = [_Deferred(partial(update, pair)) for pair in pairs.tolist()]
            hits = Particles(clouds, guess.mean, guess.covar)
            done = hits._done_at(np.flatnonzero([pair in trusted for pair in pairs.tolist()]))
            return Particles.join([missed.take(misses), done])

        return SensorLikelihoods(hit, np.maximum(rough.tail, hit), miss, posterior)

    def _missed(
        self, scan: PreparedScan, sensor: Ints, exposure: Floats, rough: Floats
    ) -> tuple[Floats, Particles]:
        """Σ w (1 − pD(x)) of each cloud, and the clouds weighted by that.

        ``rough`` is right for those that lie well inside or outside their sensor's view.
        """
        edge = scan.coverage.constant_prob_detect(*observed_part(self, scan.observed), sensor)[1]
        edge = edge[exposure[edge] > 0]
        miss, clouds = rough.copy(), []
        for row in edge.tolist():
            cloud = _done(self.clouds[row])
            seen = scan.coverage.at(cloud.points[:, scan.observed], int(sensor[row]))
            weight = cloud.weight * miss_probability(exposure[row] * seen)
            miss[row] = weight.sum()
            clouds.append(Cloud(cloud.points, weight / miss[row]))
        return miss, self.replaced(edge, self._like(clouds))


def _log_hit(scan: PreparedScan, detection: int, points: Floats) -> Floats:
    """log pD(x) g(z | x) / κ(z) at whole states, with the outliers that the sensor states."""
    seen, sensor, coverage = points.T[scan.observed].T, int(scan.sensor[detection]), scan.coverage
    chance = (
        coverage.at(seen, sensor) if sensor in coverage.varying else coverage.prob_detect[sensor]
    )
    log_ratio = scan.log_ratio(seen, detection)
    if share := scan.traits.outlier_share[sensor]:
        residual = scan.residuals(seen, detection)
        log_ratio = with_wild_entries(log_ratio, scan.log_peak[detection], residual, share)
    return log_ratio + log(chance)


def _integral(
    cloud: Cloud, guide: Densities, likelihood: Callable[[Floats], Floats], observed: Ints
) -> Floats:
    """∫ N(x; m, P) g(z | x) dx with the cloud's moments, and the model's own likelihood.

    It is importance sampled, half about that Gaussian and half about its Kalman update ``guide``.
    """
    mean = np.array([cloud.moments[0], guide.mean[0]])
    covar = np.array([cloud.moments[1], guide.covar[0]])
    mean, covar = observed_part(Gaussians(mean, covar), observed)
    draws = even_draws(_POINTS, len(observed))
    places, log_proposal, _ = proposed(draws, mean, covar, np.full(2, 0.5))
    inverse, log_det = invert(2 * np.pi * covar[0] + FLAT * identity(len(observed)))
    log_prior = -np.pi * quadratic(inverse, places - mean[0]) - log_det / 2
    points = np.tile(cloud.moments[0], (_POINTS, 1))
    points[:, observed] = places
    log_total = normalised(likelihood(points) + log_prior - log_proposal)[1]
    return likelihood_ratio(np.array(log_total - np.log(_POINTS)))
