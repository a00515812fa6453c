"""The one heavy tail: now and then an error is 3, 9, 27 or more times its σ.

A track's claim on a detection has it, so that a biased sensor or understated noise does not start
the same target again. So has each entry of a sensor that states a share of outliers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from stonesoup_msab.core.numerics.arrays import Floats, Ints, Table
from stonesoup_msab.core.numerics.compiling import Floats1, Floats2, Floats3, Ints1, compiled
from stonesoup_msab.core.numerics.linalg import apply, transpose

from .innovations import Innovations

WILD = 3.0 ** np.arange(1, 6)
"""The factors on σ of a wild error."""
WILD_SHARES = 2.0 ** np.arange(4, -1, -1) / 31
"""How likely each is: half as likely as the one before."""
TAIL_SHARE = 0.1
"""The share of errors that are wild, unless a sensor states its own."""
TAIL_GATE, WILD_GATE = 2.25, 5.0
"""How much wider the tail makes a track's gate; and stated outliers do."""


def log_wild(log_peak: Floats, distance: Floats, size: Ints | int) -> Floats:
    """(..., W): the log density of a whole error of each wild size, times its share.

    The Gaussian error has this log density at its peak, this χ² and so many entries.
    """
    fall = distance[..., None] / (2 * WILD**2) + np.multiply.outer(size, np.log(WILD))
    return log_peak[..., None] + np.log(WILD_SHARES) - fall


def with_wild_entries(log_plain: Floats, log_peak: float, residual: Floats, share: float) -> Floats:
    """The log density of errors of which one entry may be wild, as :class:`Outliers` has it.

    ``residual`` (D, N) is whitened, and its Gaussian has this log density at its peak.
    """
    squares, odds = residual**2, share / (1 - share)
    wild = log_wild(log_peak - (squares.sum(0) - squares) / 2, squares, 1)
    log_total = np.logaddexp(log_plain, np.log(odds) + logsumexp(wild, (0, 2)))
    return log_total - np.log1p(odds * len(residual))


@dataclass(frozen=True)
class Outliers(Table):
    """P pairs under each hypothesis that one of D entries has one of the ``WILD`` noises.

    Each changes the innovation's covariance by rank one, so all follow from the Kalman update.
    """

    log_ratio: Floats  # (P,), of the whole mixture
    probability: Floats  # (P, D, W)
    loosening: Floats  # (P, D, W), by which each lowers S⁻¹ along that entry
    pull: Floats  # (P, D), S⁻¹ ν

    @classmethod
    def of(cls, plain: Innovations, share: Floats, size: Ints) -> Outliers:
        """``share`` (P,) of the entries are outliers. Each detection has ``size`` entries."""
        return cls(*_outliers(plain.residual, plain.inverse, plain.log_ratio, share, size))

    def corrected(self, gain: Floats, mean: Floats, covar: Floats) -> tuple[Floats, Floats]:
        """The mixture's moments, from the plain update's ``gain`` (P, n, D) and moments."""
        undone = self.loosening * self.pull[..., None]
        shift = apply(gain, (self.probability * undone).sum(2))
        wider = (self.probability * (self.loosening + undone**2)).sum(2)
        spread = (gain * wider[:, None]) @ transpose(gain) - shift[:, :, None] * shift[:, None]
        return mean - shift, covar + spread


@compiled
def _outliers(
    residual: Floats2, inverse: Floats3, log_plain: Floats1, share: Floats1, size: Ints1
) -> tuple[Floats, Floats, Floats, Floats]:
    count, width = residual.shape
    log_ratio, pull = np.empty(count), np.zeros((count, width))
    odds, loosening = np.zeros((count, width, len(WILD))), np.zeros((count, width, len(WILD)))
    for pair in range(count):
        prior, peak = share[pair] / (1 - share[pair]), 0.0
        entries = size[pair] if prior else 0
        for d in range(entries):
            for e in range(width):
                pull[pair, d] += inverse[pair, d, e] * residual[pair, e]
            for w in range(len(WILD)):
                loosening[pair, d, w] = 1 / (1 / (WILD[w] ** 2 - 1) + inverse[pair, d, d])
            peak = max(peak, loosening[pair, d, -1] * pull[pair, d] ** 2 / 2)
        total = np.exp(-peak)
        for d in range(entries):
            for w in range(len(WILD)):
                loose = loosening[pair, d, w]
                odds[pair, d, w] = prior * WILD_SHARES[w] * np.sqrt(loose / (WILD[w] ** 2 - 1))
                odds[pair, d, w] *= np.exp(loose * pull[pair, d] ** 2 / 2 - peak)
                total += odds[pair, d, w]
        for d in range(entries):
            for w in range(len(WILD)):
                odds[pair, d, w] /= total
        log_ratio[pair] = log_plain[pair] + peak + np.log(total / (1 + prior * entries))
    return log_ratio, odds, loosening, pull
