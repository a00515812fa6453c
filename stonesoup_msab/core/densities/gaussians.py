"""Gaussian single-target densities."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, Table, taken
from stonesoup_msab.core.numerics.compiling import (
    Bools1,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    compiled,
)
from stonesoup_msab.core.numerics.linalg import (
    identity,
    invert,
    merge_moments,
    sandwich,
    spread_points,
    transpose,
)
from stonesoup_msab.core.sensors.coverage import miss_probability
from stonesoup_msab.core.sensors.innovations import (
    Curves,
    Innovations,
    curves_of,
    innovations_of,
    kalman,
)
from stonesoup_msab.core.sensors.outliers import TAIL_SHARE, WILD, WILD_SHARES, Outliers
from stonesoup_msab.core.sensors.scan import PreparedScan, ScanArrays

from .base import (
    ComponentWeights,
    Densities,
    Motion,
    SensorLikelihoods,
    UpdateContext,
    marginals,
    observed_part,
)

_NEAR = TAIL_SHARE * WILD_SHARES[0]
"""The share of the tail's first size. With the others, a track would claim its neighbours."""
_REACH = 4.0  # Times a covariance: no detection moves its Gaussian out of that wider one.
_SURE = 0.98  # The existence from which a track takes a surprise for its own.
_OWN = 0.03  # The share of the tail that it then takes. The rest is as likely a neighbour's.
_SURPRISE = 4.0  # Times its mean, which χ² seldom exceeds by chance.
_LEAST_WEIGHT = 1e-3  # Of either side of a covariance intersection.
_LARGEST = 200.0  # Of a log likelihood ratio, so that products of a few stay finite.

# Each detection's size, whether it is named, and its sensor; and which sensors are robust.
_Trust = tuple[Ints1, Bools1, Ints1, Bools1]
PlainSensors = tuple[ScanArrays, Curves, _Trust, Ints1, Floats1]


@dataclass(frozen=True)
class Gaussians(Table):
    """C Gaussian densities of one target's state each."""

    mean: Floats  # (C, n)
    covar: Floats  # (C, n, n)

    # Generous, since a Gaussian costs little beside the fixed cost of a NumPy call.
    beam: ClassVar[int] = 48
    max_components: ClassVar[int] = 10

    def settled(self) -> Gaussians:
        return self

    def plus(self, others: Densities, rng: np.random.Generator) -> Gaussians:
        return Gaussians.join([self, Gaussians(others.mean, others.covar)])

    def predict(self, motion: Motion, rng: np.random.Generator | None = None) -> Gaussians:
        """m ← f(m) and P ← F P F' + Q."""
        mean, jacobian = motion.linearise(self.mean)
        covar = sandwich(jacobian, self.covar) + motion.noise
        return Gaussians(mean, (covar + transpose(covar)) / 2)

    def merge(self, weight: Floats, group: Ints, size: int, rng: np.random.Generator) -> Gaussians:
        return Gaussians(*merge_moments(weight, self.mean, self.covar, group, size))

    def likelihoods(
        self,
        context: UpdateContext,
        sensor: Ints,
        row: Ints,
        detection: Ints,
        weights: ComponentWeights,
        whole: tuple[Floats, Floats] | None = None,
    ) -> SensorLikelihoods:
        """pD N(z; h(m), S) / κ(z) of each pair, and 1 − pD of each density.

        Where the pairs are those of one mode after another, all are linearised as the ``whole`` is.
        """
        scan, observed, coverage = context.scan, context.scan.observed, context.scan.coverage
        mean, covar = observed_part(self, observed, row)
        centre, spread = whole or (mean, covar)
        innovations = Innovations.of(scan, centre, spread, detection[: len(centre)])
        if len(centre) < len(mean):
            shift = mean - np.resize(centre, mean.shape)
            innovations = innovations.of_parts(shift, covar, scan.log_peak[detection])
        if coverage.varying:
            seen, edge = coverage.constant_prob_detect(mean, _REACH * covar, sensor[row])
            if len(edge):
                after = innovations.take(edge).update(mean[edge], covar[edge])
                seen[edge], near = coverage.constant_prob_detect(*after, sensor[row[edge]])
                points = spread_points(after[0][near], after[1][near])
                seen[edge[near]] = coverage.prob_detect_by_row(
                    points, sensor[row[edge[near]]]
                ).mean(1)
            miss, missed = self._missed(context, sensor, weights.exposure)
        else:
            seen = coverage.prob_detect[sensor]
            seen, miss, missed = seen[row], miss_probability(seen * weights.exposure), self
        outliers = None
        if scan.traits.outlier_share.any():
            outliers = Outliers.of(
                innovations, scan.traits.outlier_share[sensor[row]], scan.size[detection]
            )
        log_hit = (innovations if outliers is None else outliers).log_ratio
        hit, tail, widening = _hits(
            (seen, log_hit, innovations.log_ratio, innovations.distance),
            row,
            detection,
            weights.owner,
            weights.probability,
            _trust(scan),
        )

        def posterior(misses: Ints, pairs: Ints) -> Gaussians:
            prior, chosen = self.take(row[pairs]), innovations.take(pairs)
            if (lasting := scan.said.from_tracker[detection[pairs]]).any():
                prior, chosen = _intersecting(prior, chosen, lasting)
            updated = chosen.update(prior.mean, prior.covar, observed)
            if outliers is not None:
                gain = prior.covar.take(observed, 2) @ transpose(chosen.jacobian) @ chosen.inverse
                updated = outliers.take(pairs).corrected(gain, *updated)
            return Gaussians(*_joined(missed.mean, missed.covar, misses, *updated, widening, pairs))

        return SensorLikelihoods(hit, tail, miss, posterior)

    def _missed(
        self, context: UpdateContext, sensor: Ints, exposure: Floats
    ) -> tuple[Floats, Gaussians]:
        """The chance of a miss, and the densities shifted towards where the sensor is blind."""
        coverage, observed = context.scan.coverage, context.scan.observed
        seen, edge = coverage.constant_prob_detect(*observed_part(self, observed), sensor)
        miss, edge = miss_probability(seen * exposure), edge[exposure[edge] > 0]
        if not len(edge):
            return miss, self
        points = spread_points(self.mean[edge], self.covar[edge])
        seen = coverage.prob_detect_by_row(points[..., observed], sensor[edge])
        chance = miss_probability(seen * exposure[edge, None])
        share = chance / chance.sum(1, keepdims=True) - 1 / chance.shape[1]
        apart = points - self.mean[edge, None]
        shift = np.einsum("kn,kni->ki", share, apart)
        change = transpose(apart * share[..., None]) @ apart - shift[:, :, None] * shift[:, None]
        mean, covar, miss[edge] = self.mean.copy(), self.covar.copy(), chance.mean(1)
        mean[edge] += shift
        # Half, since a few points cannot say safely how far a covariance should shrink.
        covar[edge] += change / 2
        return miss, Gaussians(mean, covar)


def _trust(scan: PreparedScan) -> _Trust:
    return scan.size, scan.said.named, scan.sensor, scan.traits.robust


@compiled
def _hits(
    pairs: tuple[Floats1, Floats1, Floats1, Floats1],
    row: Ints1,
    detection: Ints1,
    owner: Ints1,
    probability: Floats1,
    trust: _Trust,
) -> tuple[Floats, Floats, Floats]:
    """Each pair's pD times its likelihood ratio; that with the heavy tail; and its factor on P.

    The ``pairs`` have their pD, their log ratio with and without outliers, and their χ².
    """
    (seen, log_hit, log_ratio, distance), (size, named, sensor, robust) = pairs, trust
    hit, tail, widening = np.empty(len(row)), np.empty(len(row)), np.empty(len(row))
    existence = np.zeros(len(owner))
    for component in range(len(owner)):
        existence[owner[component]] += probability[component]
    for pair in range(len(row)):
        item = detection[pair]
        log_wide = log_ratio[pair] + (1 - 1 / WILD[0] ** 2) * distance[pair] / 2
        plain = seen[pair] * np.exp(min(log_hit[pair], _LARGEST))
        wide = seen[pair] * np.exp(min(log_wide, _LARGEST)) / WILD[0] ** size[item]
        tail[pair] = (1 - _NEAR) * plain + _NEAR * wide
        # A doubtful track would live on the clutter in its tail.
        sure = robust[sensor[item]] and existence[owner[row[pair]]] > _SURE
        share = 1.0 if named[item] else _OWN * sure
        hit[pair] = plain + share * (tail[pair] - plain)
        # As in a Student-t filter, a surprise shows that the errors have grown.
        widening[pair] = max((share > 0) * distance[pair] / (_SURPRISE * size[item]), 1.0)
    return hit, tail, widening


@compiled
def _joined(
    mean: Floats2,
    covar: Floats3,
    misses: Ints1,
    moved: Floats2,
    spread: Floats3,
    widening: Floats1,
    pairs: Ints1,
) -> tuple[Floats, Floats]:
    """The Gaussians that missed, followed by those that the ``pairs`` have updated."""
    count, ndim = len(misses) + len(pairs), mean.shape[1]
    means, covars = np.empty((count, ndim)), np.empty((count, ndim, ndim))
    for k in range(count):
        hit = k - len(misses)
        for i in range(ndim):
            means[k, i] = mean[misses[k], i] if hit < 0 else moved[hit, i]
            for j in range(ndim):
                covars[k, i, j] = (
                    covar[misses[k], i, j] if hit < 0 else spread[hit, i, j] * widening[pairs[hit]]
                )
    return means, covars


def plain_sensors(scan: PreparedScan) -> PlainSensors | None:
    """A scan as a compiled driver takes it; None unless its sensors need no Python at each turn."""
    special = scan.coverage.varying or scan.traits.outlier_share.any()
    if special or scan.arrays is None or scan.said.from_tracker.any():
        return None
    return scan.arrays, curves_of(scan), _trust(scan), scan.observed, scan.coverage.prob_detect


def plain_likelihoods(
    sensors: tuple, moments: tuple[Floats, Floats], pairs: tuple, owner: Ints, probability: Floats
) -> tuple[Floats, Floats, Floats, tuple]:
    """:meth:`Gaussians.likelihoods` within a kernel. Last is what :func:`plain_posterior` takes."""
    scan, curves, trust, observed, prob_detect = sensors
    sensor, exposure, _, detections, _, row, pair = pairs
    detection, seen = taken(detections, pair), taken(prob_detect, taken(sensor, owner))
    mean, covar = marginals(moments[0], moments[1], row, observed)
    found = innovations_of(scan, curves, mean, covar, detection)
    each = taken(seen, row), found[4], found[4], found[3]
    hit, tail, widening = _hits(each, row, detection, owner, probability, trust)
    for component in range(len(seen)):
        seen[component] = miss_probability(seen[component] * exposure[owner[component]])
    return hit, tail, seen, (moments, row, observed, found, widening)


def plain_posterior(tried: tuple, misses: Ints, pairs: Ints) -> tuple[Floats, Floats]:
    """The ``posterior`` of :func:`plain_likelihoods`."""
    (mean, covar), row, observed, found, widening = tried
    rows = taken(row, pairs)
    moved, spread = kalman(mean, covar, rows, pairs, observed, found[0], found[1], found[2])
    return _joined(mean, covar, misses, moved, spread, widening, pairs)


def _intersecting(
    prior: Gaussians, innovations: Innovations, lasting: Bools
) -> tuple[Gaussians, Innovations]:
    """Widen both sides of each ``lasting`` pair, so that its update is a covariance intersection.

    That holds whatever errors the two share. The weights are Fränken and Hüpper's (2005).
    """
    unit = identity(innovations.residual.shape[1])
    # With S = H P H' + I: ω = (det S − det(S − I) + 1) / (2 det S).
    inverse = innovations.inverse
    weight = (1 - np.linalg.det(unit - inverse) + np.linalg.det(inverse)) / 2
    weight = np.clip(weight, _LEAST_WEIGHT, 1 - _LEAST_WEIGHT)
    kept, taken = np.where(lasting, weight, 1), np.sqrt(np.where(lasting, 1 - weight, 1))
    spread = (invert(inverse)[0] - unit) * (taken**2 / kept)[:, None, None]
    return Gaussians(prior.mean, prior.covar / kept[:, None, None]), replace(
        innovations,
        residual=innovations.residual * taken[:, None],
        jacobian=innovations.jacobian * taken[:, None, None],
        inverse=invert(spread + unit)[0],
    )


def likelihood_ratio(log_ratio: Floats) -> Floats:
    """A likelihood ratio from its log, capped so that products of a few stay finite."""
    return np.exp(np.minimum(log_ratio, _LARGEST))
