"""The separate places at which one tuple's target may be."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    Table,
    equal_pairs,
    segment_logsumexp,
)
from stonesoup_msab.core.sensors.polar import PolarKernel
from stonesoup_msab.core.sensors.scan import PreparedScan

from .fitting import TuplePosteriors, distinct_optima
from .singles import SingleDetectionPosteriors

_FAINT = np.log(1e-4)  # The share of a tuple's posterior below which a mode is left out.


@dataclass(frozen=True)
class Modes(Table):
    """The posteriors of some tuples as Gaussian mixtures, on the observed axes."""

    row: Ints  # of each mode's tuple
    log_share: Floats
    mean: Floats
    covar: Floats

    @classmethod
    def of(cls, fits: TuplePosteriors) -> Modes:
        """One mode for each tuple."""
        return cls(np.arange(len(fits)), np.zeros(len(fits)), fits.mean, fits.covar)

    def instead(self, others: Modes) -> Modes:
        """These, with the modes of some tuples replaced."""
        return Modes.join([self.take(~np.isin(self.row, others.row)), others])

    def along_curves(self, fits: TuplePosteriors, singles: SingleDetectionPosteriors) -> Modes:
        """With each loose single detection in pieces."""
        (rows,) = on_curves(fits.tuples, singles).nonzero()
        if not len(rows):
            return self
        detection = fits.tuples[rows].max(1)
        which, piece = equal_pairs(detection, singles.piece_detection)
        pieces = singles.pieces.take(piece)
        log_share = pieces.log_evidence - singles.fits.log_evidence[detection[which]]
        return self.instead(Modes(rows[which], log_share, pieces.mean, pieces.covar))

    def under(self, prior: Prior) -> Modes:
        """Under the true prior, where these were fitted under its stand-in."""
        if not prior.shaped or not len(self):
            return self
        log_weight, mean, covar = prior.posteriors(self.mean, self.covar)
        log_weight = log_weight - np.logaddexp.reduce(log_weight, 1, keepdims=True)
        mode, part = np.nonzero(log_weight > _FAINT)
        log_share = self.log_share[mode] + log_weight[mode, part]
        return Modes(self.row[mode], log_share, mean[mode, part], covar[mode, part])


def on_curves(tuples: Ints, singles: SingleDetectionPosteriors) -> Bools:
    """The tuples that are one loose detection."""
    return ((tuples >= 0).sum(1) == 1) & np.append(singles.loose, False)[tuples.max(1)]


def ambiguous(
    scan: PreparedScan, prior: Prior, singles: SingleDetectionPosteriors, tuples: Ints
) -> Ints:
    """The rows of the tuples whose curves may cross more than once. Two rays cross once at most."""
    if not singles.loose.any():
        return np.arange(0)
    kernels, kernel = scan.poses.kernels, scan.poses.kernel[scan.pose]
    ray = np.array([isinstance(k, PolarKernel) and "range" in k.free for k in kernels])[kernel]
    bent = ~np.array([k.linear for k in kernels])[kernel] & ~ray
    kinds = np.c_[~singles.loose, singles.loose, ray, bent, scan.size]
    firm, loose, rays, bent, size = np.vstack([kinds, 0 * kinds[0]])[tuples].sum(1).T
    crossing = (loose > 1) & (size >= len(prior.position))
    return np.flatnonzero(crossing & (firm == 0) & (rays < 2) & (bent > 0))


def crossings(
    scan: PreparedScan, prior: Prior, singles: SingleDetectionPosteriors, fits: TuplePosteriors
) -> tuple[Modes, Floats]:
    """Every optimum that a fit reaches from along two of a tuple's curves; and each log ψ̄."""
    which, piece = equal_pairs(np.sort(fits.tuples)[:, -2:].ravel(), singles.piece_detection)
    row = np.append(np.arange(len(fits)), which // 2)
    start = np.concatenate([fits.mean, singles.pieces.mean[piece]])
    found, row = distinct_optima(scan, prior, fits.tuples, row, start)
    modes = Modes(row, found.log_evidence, found.mean, found.covar)
    total = segment_logsumexp(modes.log_share, modes.row, len(fits))
    modes = replace(modes, log_share=modes.log_share - total[modes.row])
    return modes.take(modes.log_share > _FAINT), total
