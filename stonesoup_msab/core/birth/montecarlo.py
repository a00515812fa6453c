"""ψ̄ and the birth's density by importance sampling: the paper's Algorithms 2 and 3."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from stonesoup_msab.core.densities.base import Densities, UpdateContext
from stonesoup_msab.core.densities.cloud import Cloud, effective_size, normalised, resample
from stonesoup_msab.core.densities.particles import Particles
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.numerics.linalg import dot
from stonesoup_msab.core.sensors.outliers import TAIL_GATE

from .evidence import IMPOSSIBLE, Evidence, Extensions
from .fitting import TuplePosteriors

_FREEDOM = 5  # Of the Student-t proposal, whose tails outweigh any Gaussian posterior's.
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
        rng = context.rng
        self._count, self._from_sensor, self._rng = count, from_sensor, rng
        self._normal = rng.standard_normal((count, len(prior.mean)))
        self._student = self._normal / np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        self._known: dict[bytes, float] = {}
        self._anchor: dict[bytes, int] = {}
        self._around: dict[int, tuple[Floats, Floats, dict[int, Floats]]] = {}
        if self.scan.likelihoods:
            self.widen, self.slack = TAIL_GATE, _SLACK

    def refine(self, guide: TuplePosteriors) -> TuplePosteriors:
        """Algorithm 2: ψ̄ is the mean of the importance weights."""
        log_evidence = guide.log_evidence.copy()
        wanted = guide.tuples.max(1) >= 0
        if not self.scan.likelihoods and not self.scan.coverage.varying:
            wanted &= log_evidence > self.floor - _HOPELESS
        for row in np.flatnonzero(wanted).tolist():
            key = guide.tuples[row].tobytes()
            if key not in self._known:
                total = normalised(self._sample(guide, row)[1])[1] - np.log(self._count)
                self._known[key] = max(total, IMPOSSIBLE)
            log_evidence[row] = self._known[key]
        return super().refine(replace(guide, log_evidence=log_evidence))

    def options(self, fits: TuplePosteriors, row: Ints, detection: Ints) -> Extensions:
        return self._options_by_refitting(fits, row, detection)

    def split(self, fits: TuplePosteriors) -> tuple[TuplePosteriors, Ints, Floats]:
        return fits, np.arange(len(fits)), np.zeros(len(fits))

    def densities(self, fits: TuplePosteriors) -> tuple[Densities, Floats]:
        """Algorithm 3: the same sample, resampled and extended to the whole state."""
        clouds, sizes = [], []
        for row in range(len(fits)):
            points, log_weight = self._sample(fits, row)
            weight = normalised(log_weight)[0]
            sizes.append(effective_size(weight))
            chosen = points[resample(weight, self._count, self._rng)]
            clouds.append(Cloud.even(self.prior.extend_points(chosen, self._rng)))
        return Particles.of(clouds, len(self.prior.full_mean)), np.array(sizes)

    def _sample(self, fits: TuplePosteriors, row: int) -> tuple[Floats, Floats]:
        """Points, and the paper's log weights ψ p_B / q."""
        members = fits.tuples[row]
        if self._from_sensor:
            return self._sample_from_sensor(members)
        mean, covar = fits.mean[row : row + 1], fits.covar[row : row + 1]
        share: Floats = np.ones(1)
        if (members >= 0).sum() == 1:
            pieces = self.singles.pieces.take(self.singles.piece_detection == members.max())
            mean, covar, share = pieces.mean, pieces.covar, normalised(pieces.log_evidence)[0]
        points, log_weight = self._sample_fitted(members, mean, covar, share)
        weight = normalised(log_weight)[0]
        if len(share) == 1 and effective_size(weight) < _POOR * self._count:
            # The Gaussian fit is a poor guide here, as it is for an outlier under heavy tails.
            # So draw mostly where the weight fell, and a share twice as widely as before.
            centre, spread = Cloud(points, weight).moments
            return self._sample_fitted(
                members,
                np.array([mean[0], centre]),
                np.array([4 * covar[0], spread + 0.1 * covar[0]]),
                np.array([0.3, 0.7]),
            )
        return points, log_weight

    def _sample_fitted(
        self, members: Ints, mean: Floats, covar: Floats, share: Floats
    ) -> tuple[Floats, Floats]:
        """Importance-sample a tuple's state from a mixture of Student-t densities."""
        ndim = mean.shape[1]
        edges = np.rint(np.append(0, share.cumsum()) * self._count).astype(int)
        used = np.flatnonzero(np.diff(edges))
        roots = np.linalg.cholesky(covar * (1 + 1e-9 * np.eye(ndim)))
        points = np.concatenate(
            [mean[k] + self._student[edges[k] : edges[k + 1]] @ roots[k].T for k in used]
        )
        parts = []
        for k in used:
            scaled = (points - mean[k]) @ np.linalg.inv(roots[k]).T
            parts.append(
                np.log((edges[k + 1] - edges[k]) / self._count)
                - np.log(np.diag(roots[k])).sum()
                - (_FREEDOM + ndim) / 2 * np.log1p(dot(scaled, scaled) / _FREEDOM)
            )
        log_proposal = (
            np.logaddexp.reduce(parts)
            + gammaln((_FREEDOM + ndim) / 2)
            - gammaln(_FREEDOM / 2)
            - ndim / 2 * np.log(_FREEDOM * np.pi)
        )
        return points, self._weigh(
            members, points, self.prior.log_density(points) - log_proposal, {}
        )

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
