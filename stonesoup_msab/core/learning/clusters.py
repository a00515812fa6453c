"""A Gaussian cluster among candidates of which most are chance, by expectation-maximisation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats

# The shares of the rows, tightest first, that each start is fitted to.
_STARTS = 0.05, 0.2, 0.5, 0.9
_ROUNDS = 10
_LIMIT = 200.0  # On a log likelihood ratio, so that its exponential is a normal number.
_PRIOR = 1.0  # Rows' worth of weight on the start, so that one close row cannot be a cluster.


@dataclass(frozen=True)
class Cluster:
    """A Gaussian that gives a share of R rows one true candidate among their K."""

    mean: Floats  # (D,)
    sigma: Floats  # (D,)
    probability: Floats  # (R, K), that each candidate is its row's true one
    gain: float  # the log likelihood, over that of every candidate being chance

    @property
    def size(self) -> float:
        """The expected number of true candidates."""
        return float(self.probability.sum())


def fit_cluster(
    errors: Floats, log_odds: Floats, least: Floats, rates: Floats | None = None
) -> Cluster:
    """The likeliest cluster of ``errors`` (R, K, D), from several starts.

    A candidate's likelihood ratio against chance is exp(``log_odds``) (R, K) times its density; −∞
    pads a row. No σ is below ``least`` (D,). With ``rates`` (R, K, D), the errors have no mean, and
    the rates are Cauchy about zero and no narrower than the errors: slow and fast targets share
    one cluster, and a pair of plots with a stranger between them makes none.
    """
    valid, (rows, width, size) = np.isfinite(log_odds), errors.shape
    features = errors if rates is None else np.concatenate([errors, rates], 2)
    least = np.resize(least, features.shape[2])
    mean, start = _starts(features, valid, least, rates is not None)
    flat, variance = features.reshape(rows * width, -1), start.copy()
    share = np.array(_STARTS)[:, None] * valid.any(1).mean()
    for _ in range(_ROUNDS):
        if rates is not None:
            variance[:, size:] = np.maximum(variance[:, size:], variance[:, :size])
        squares = (flat - mean[:, None]) ** 2
        gaussian, cauchy = (
            (squares[..., part] @ (1 / variance[:, part, None]))[..., 0]
            for part in (slice(size), slice(size, None))
        )
        log_density = -(gaussian + np.log(variance).sum(1)[:, None] + size * np.log(2 * np.pi)) / 2
        if rates is not None:
            log_density += gammaln((size + 1) / 2) - (size + 1) / 2 * np.log(np.pi * (1 + cauchy))
            squares[..., size:] *= ((size + 1) / (1 + cauchy))[..., None]
        log_ratio = np.clip(log_odds + log_density.reshape(-1, rows, width), -_LIMIT, _LIMIT)
        ratio = np.exp(log_ratio) * share[..., None]
        total = 1 - share + ratio.sum(2)
        weight = (ratio / total[..., None]).reshape(len(share), 1, -1)
        count = weight.sum(2)
        variance = ((weight @ squares)[:, 0] + _PRIOR * start) / (count + _PRIOR)
        variance = np.maximum(variance, least**2)
        start, share = np.sqrt(start * variance), (count + 0.5) / (rows + 1)
        if rates is None:
            mean = (weight @ flat)[:, 0] / np.maximum(count, TINY)
    gain = np.log(total).sum(1)
    best = int(gain.argmax())
    sigma, probability = np.sqrt(variance[best, :size]), weight[best].reshape(rows, width)
    return Cluster(mean[best, :size], sigma, probability, float(gain[best]))


def _starts(features: Floats, valid: Bools, least: Floats, centred: bool) -> tuple[Floats, Floats]:
    """A mean and a variance (S, F) for each start, from the rows' smallest candidates."""
    scale = np.maximum(np.median(np.abs(features[valid]), axis=0), least)
    length = np.where(valid, ((features / scale) ** 2).sum(2), np.inf)
    rows = np.argsort(length.min(1))[: valid.any(1).sum()]
    nearest = features[rows, length.argmin(1)[rows]]
    subsets = [nearest[: max(round(share * len(rows)), 3)] for share in _STARTS]
    mean = np.array([np.median(subset, axis=0) * (not centred) for subset in subsets])
    variance = [((subset - centre) ** 2).mean(0) for subset, centre in zip(subsets, mean)]
    return mean, np.maximum(variance, least**2)
