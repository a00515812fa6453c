"""Sensor noise with heavy tails: now and then, one entry of a measurement is many σ out.

Each such hypothesis changes the innovation's covariance by rank one, so all follow from the plain
Kalman update.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints, Table, log
from stonesoup_msab.core.numerics.linalg import apply, transpose

from .innovations import Innovations

WILD = np.array([3.0, 10.0])
"""The factors on σ of an outlier, which are equally likely."""
WILD_GATE = 5.0
"""How much wider they make a track's gate."""


@dataclass(frozen=True)
class Outliers(Table):
    """P pairs under each hypothesis that one of D entries has one of the ``WILD`` noises."""

    log_ratio: Floats  # (P,), of the whole mixture
    probability: Floats  # (P, D, W)
    loosening: Floats  # (P, D, W), by which each lowers S⁻¹ along that entry
    pull: Floats  # (P, D), S⁻¹ ν

    @classmethod
    def of(cls, plain: Innovations, share: Floats, size: Ints) -> Outliers:
        """``share`` (P,) of the entries are outliers. Each detection has ``size`` entries."""
        pull, diagonal = apply(plain.inverse, plain.residual), plain.inverse.diagonal(0, 1, 2)
        growth = 1 + (WILD**2 - 1) * diagonal[..., None]
        loosening = (WILD**2 - 1) / growth
        odds = (share / (1 - share))[:, None] * (np.arange(pull.shape[1]) < size[:, None])
        log_odds = (loosening * pull[..., None] ** 2 - np.log(growth)) / 2
        log_odds = np.where(
            odds[..., None] > 0, log_odds + log(odds / len(WILD))[..., None], -np.inf
        )
        total = np.logaddexp.reduce(log_odds.reshape(len(pull), log_odds[:1].size), 1, initial=0.0)
        probability = np.exp(log_odds - total[:, None, None])
        return cls(plain.log_ratio + total - np.log1p(odds.sum(1)), probability, loosening, pull)

    def corrected(self, gain: Floats, mean: Floats, covar: Floats) -> tuple[Floats, Floats]:
        """The mixture's moments, from the plain update's ``gain`` (P, n, D) and moments."""
        undone = self.loosening * self.pull[..., None]
        shift = apply(gain, (self.probability * undone).sum(2))
        wider = (self.probability * (self.loosening + undone**2)).sum(2)
        spread = (gain * wider[:, None]) @ transpose(gain) - shift[:, :, None] * shift[:, None]
        return mean - shift, covar + spread
