"""ψ̄ and the birth's density by importance sampling: the paper's Algorithms 2 and 3."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from stonesoup_msab.core.densities.base import Densities, UpdateContext
from stonesoup_msab.core.densities.cloud import Cloud, effective_size, normalised, resample
from stonesoup_msab.core.densities.importance import proposed, random_draws
from stonesoup_msab.core.densities.particles import Particles
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import Floats, Ints, distinct_rows
from stonesoup_msab.core.numerics.linalg import dot
from stonesoup_msab.core.sensors.outliers import TAIL_GATE

from .evidence import IMPOSSIBLE, Evidence, Extensions
from .fitting import TuplePosteriors
from .modes import on_curves

_POOR = 0.25  # The effective share of particles below which the proposal is fitted again.
_HOPELESS = 3.0  # Nats below the floor at which a Gaussian sensor's tuple keeps its Gaussian ψ̄.
_SLACK = 2.0  # Nats by which a heavy-tailed likelihood may peak above a Gaussian as wide.


class MonteCarloEvidence(Evidence):
    """Gaussian fits only steer; every ψ̄ that matters comes from the true likelihood, pD and prior.

    All tuples of a scan share one set of random numbers, and each is weighed once. So ψ̄ is a
    fixed function of the tuple, and the Gibbs sampler has one target.
    """

    def __init__(
        self,
        context: UpdateContext,
        prior: Prior,
        features: Callable[[Ints], Floats] | None,
        floor: float,
        count: int,
        from_sensor: bool,
    ) -> None:
        super().__init__(context, prior, features, floor)
        self._closed_form, rng = Evidence(context, prior, features, floor), context.rng
        self._count, self._from_sensor, self._rng = count, from_sensor, rng
        self._normal = rng.standard_normal((count, len(prior.mean)))
        self._student = random_draws(self._normal, rng)
        self._known: dict[bytes, float] = {}
        self._anchor: dict[bytes, int] = {}
        self._around: dict[int, tuple[Floats, Floats, dict[int, Floats]]] = {}
        if self.scan.likelihoods:
            self.widen, self.slack = TAIL_GATE, _SLACK

    @property
    def steering(self) -> Evidence:
        if self.scan.likelihoods:
            return self
        self._closed_form.singles = self.singles
        return self._closed_form

    def refine(self, guide: TuplePosteriors) -> TuplePosteriors:
        """Algorithm 2: ψ̄ is the mean of the importance weights."""
        log_evidence = guide.log_evidence.copy()
        wanted = guide.tuples.max(1) >= 0
        if not self.scan.likelihoods and not self.scan.coverage.varying:
            wanted &= log_evidence > self.floor - _HOPELESS
        (rows,) = wanted.nonzero()
        keys = [members.tobytes() for members in guide.tuples[rows]]
        new = rows[[key not in self._known for key in keys]]
        fresh = guide.take(new[np.sort(distinct_rows(guide.tuples[new])[0])])
        for members, (_, log_weight, _) in zip(fresh.tuples, self._samples(fresh)):
            total = normalised(log_weight)[1] - np.log(self._count)
            self._known[members.tobytes()] = max(total, IMPOSSIBLE)
        log_evidence[rows] = [self._known[key] for key in keys]
        return super().refine(replace(guide, log_evidence=log_evidence))

    def options(self, fits: TuplePosteriors, row: Ints, detection: Ints) -> Extensions:
        return self._options_by_refitting(fits, row, detection)

    def densities(self, fits: TuplePosteriors) -> tuple[Densities, Floats]:
        """Algorithm 3: the same sample, resampled and extended to the whole state."""
        clouds, sizes = [], []
        for points, log_weight, _ in self._samples(fits):
            weight = normalised(log_weight)[0]
            sizes.append(effective_size(weight))
            clouds.append(self._cloud(points, weight))
        return Particles.of(clouds, len(self.prior.full_mean)), np.array(sizes)

    def split(self, fits: TuplePosteriors) -> tuple[Densities, Ints, Floats]:
        """A cloud for each mode, since renewing one cloud would blur its modes together."""
        clouds, rows, shares = [], [], []
        for row, (points, log_weight, mode) in enumerate(self._samples(fits)):
            weight = normalised(log_weight)[0]
            totals = np.bincount(mode, weight)
            for own in np.flatnonzero(totals * self._count > totals.max()):
                clouds.append(self._cloud(points, weight * (mode == own) / totals[own]))
                rows.append(row)
                shares.append(totals[own])
        densities = Particles.of(clouds, len(self.prior.full_mean))
        return densities, np.array(rows, int), np.array(shares)

    def _cloud(self, points: Floats, weight: Floats) -> Cloud:
        chosen = points[resample(weight, self._count, self._rng)]
        return Cloud.even(self.prior.extend_points(chosen, self._rng))

    def _samples(self, fits: TuplePosteriors) -> Iterator[tuple[Floats, Floats, Ints]]:
        """For each tuple: points, the paper's log weights ψ p_B / q, and the mode of each."""
        one = np.zeros(self._count, int)
        if self._from_sensor:
            yield from ((*self._sample_from_sensor(members), one) for members in fits.tuples)
            return
        modes, curved = self._modes(fits), on_curves(fits.tuples, self.singles)
        for row, members in enumerate(fits.tuples):
            own = modes.take(modes.row == row)
            share = normalised(own.log_share)[0]
            points, log_weight, mode = self._sample_fitted(members, own.mean, own.covar, share)
            weight = normalised(log_weight)[0]
            if len(own) == 1 and effective_size(weight) < _POOR * self._count:
                # The Gaussian fit is a poor guide here, as it is for an outlier under heavy tails.
                # So draw mostly where the weight fell, and a share twice as widely as before.
                centre, spread = Cloud(points, weight).moments
                points, log_weight, _ = self._sample_fitted(
                    members,
                    np.array([own.mean[0], centre]),
                    np.array([4 * own.covar[0], spread + 0.1 * own.covar[0]]),
                    np.array([0.3, 0.7]),
                )
            yield points, log_weight, one if curved[row] else mode

    def _sample_fitted(
        self, members: Ints, mean: Floats, covar: Floats, share: Floats
    ) -> tuple[Floats, Floats, Ints]:
        points, log_proposal, mode = proposed(self._student, mean, covar, share)
        log_base = self.prior.log_density(points) - log_proposal
        return points, self._weigh(members, points, log_base, {}), mode

    def _sample_from_sensor(self, members: Ints) -> tuple[Floats, Floats]:
        """Importance-sample as the paper does: about the inverse of one random detection."""
        key = members.tobytes()
        if key not in self._anchor:
            choices = members[members >= 0]
            self._anchor[key] = int(choices[self._rng.integers(len(choices))])
        anchor = self._anchor[key]
        if anchor not in self._around:
            mean, root = self._inverses[0][anchor], self._inverses[1][anchor]
            points = mean + (root @ self._normal.T).T
            log_proposal = (
                -0.5 * (dot(self._normal, self._normal) + len(mean) * np.log(2 * np.pi))
                - np.log(np.diag(root)).sum()
            )
            self._around[anchor] = points, self.prior.log_density(points) - log_proposal, {}
        points, log_base, terms = self._around[anchor]
        return points, self._weigh(members, points, log_base, terms)

    @cached_property
    def _inverses(self) -> tuple[Floats, Floats]:
        """h⁻¹(z) and a root of H̃RH̃', with the prior on axes that the sensor does not read."""
        scan = self.scan
        points, located = scan.locate(self.prior.mean)
        jacobian = scan.linearise(points, np.arange(len(scan)))[1]
        unread = np.count_nonzero(jacobian, axis=1) == 0
        unread |= ~np.isin(scan.observed, scan.sensed)
        if not located.all() or (scan.size < (~unread).sum(1)).any():
            raise ValueError(
                "proposal='sensor' needs every sensor's model to have an inverse; "
                "use proposal='fitted'"
            )
        information = jacobian.swapaxes(1, 2) @ jacobian + unread[:, :, None] * np.diag(
            1 / np.diag(self.prior.covar)
        )
        return points, np.linalg.cholesky(np.linalg.inv(information))

    def _weigh(
        self, members: Ints, points: Floats, log_base: Floats, terms: dict[int, Floats]
    ) -> Floats:
        """The points' log weights. ``terms`` keeps each detection's likelihood at them."""
        total = (
            log_base + self.scan.coverage.log_detection_pattern(points[None], members[None] >= 0)[0]
        )
        for detection in members[members >= 0].tolist():
            if detection not in terms:
                terms[detection] = self.scan.log_ratio(points, detection)
            total += terms[detection]
        return total
