"""Where one detection alone puts a target."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import MISS, Bools, Floats, Ints, best_rows, log_sums
from .fitting import MOST_STEPS, Fits, least_squares
from .gating import Gate
from .linalg import merge_moments
from .measurements import Measurements
from .prior import Prior

_LOOSE = 0.1  # Share of the prior's variance left, in some direction, by a detection that is loose.
_PIECE_STEPS = 3  # Enough for any piece but one that slides onto the sensor, which weighs nothing.
_LEAST_PIECE = np.log(0.02)


@dataclass(frozen=True)
class Singles:
    """The single-detection tuples of a scan, one row a detection.

    A *loose* detection, such as a bearing, does not fix a position. If its model is not linear
    its density is a curve, which ``pieces`` follows with several Gaussians; its row of ``fits``
    has their moments. Any other detection has one piece, equal to its fit.
    """

    fits: Fits
    loose: Bools
    pieces: Fits
    piece_detection: Ints  # ascending


def fit_singles(scan: Measurements, gate: Gate, prior: Prior) -> Singles:
    detection = np.arange(len(scan))
    start, located = scan.locate(prior.mean)
    curved = ~np.array([k.linear for k in scan.views.kernels], bool)[scan.views.kernel[scan.view]]
    if located.all():
        fits = _fit(scan, prior, detection, start)
        return Singles(fits, _is_loose(fits, prior) & ~curved, fits, detection)

    pieces, owner = _pieces(scan, gate, prior, ~located)
    best = best_rows(pieces.log_evidence, owner, len(scan))
    start[best >= 0] = pieces.mean[best[best >= 0]]
    # Too few numbers to fix a position: a fit under the whole prior would slide onto the sensor.
    short = ~located & (scan.size < len(prior.position))
    fits = _fit(scan, prior, detection, start, steps=0)
    fits.put(detection[~short], _fit(scan, prior, detection[~short], start[~short]))
    loose = short | _is_loose(fits, prior) & ~(curved & located)
    pieced = loose & (best >= 0)
    pieces = Fits.join([pieces.take(pieced[owner]), fits.take(~pieced)])
    owner = np.concatenate([owner[pieced[owner]], detection[~pieced]])
    log_evidence = log_sums(pieces.log_evidence, owner, len(scan))
    log_share = pieces.log_evidence - log_evidence[owner]
    moments = merge_moments(np.exp(log_share), pieces.mean, pieces.covar, owner, len(scan))
    order = owner.argsort(kind="stable")
    order = order[log_share[order] >= _LEAST_PIECE]
    return Singles(
        Fits(fits.tuples, *moments, log_evidence), loose, pieces.take(order), owner[order]
    )


def _as_tuples(scan: Measurements, detection: Ints) -> Ints:
    tuples = np.full((len(detection), scan.sensors), MISS)
    tuples[np.arange(len(detection)), scan.sensor[detection]] = detection
    return tuples


def _fit(
    scan: Measurements, prior: Prior, detection: Ints, start: Floats, steps: int = MOST_STEPS
) -> Fits:
    tuples = _as_tuples(scan, detection)
    mean, covar, log_ratio = least_squares(
        scan, detection[:, None], start, prior.mean, prior.precision, steps
    )
    return Fits(
        tuples,
        mean,
        covar,
        log_ratio
        + prior.correction(mean, covar)
        + scan.coverage.expected_pattern(mean, covar, tuples >= 0),
    )


def _is_loose(fits: Fits, prior: Prior) -> Bools:
    axes = prior.position
    precision = np.linalg.inv(prior.covar[np.ix_(axes, axes)])
    return np.einsum("ij,kji->k", precision, fits.covar[:, axes][:, :, axes]) > _LOOSE


def _pieces(scan: Measurements, gate: Gate, prior: Prior, wanted: Bools) -> tuple[Fits, Ints]:
    """Each wanted detection's posterior under each piece of the prior that it passes through."""
    log_weight, centres, covar = prior.pieces
    piece, detection = gate.pairs(
        centres, np.tile(covar, (len(centres), 1, 1)), widen=0.7, most=len(scan)
    )
    piece, detection = piece[wanted[detection]], detection[wanted[detection]]
    tuples = _as_tuples(scan, detection)
    mean, spread, log_ratio = least_squares(
        scan, detection[:, None], centres[piece], centres[piece], np.linalg.inv(covar), _PIECE_STEPS
    )
    log_evidence = (
        log_weight[piece]
        + log_ratio
        + prior.log_inside(mean, spread)
        + scan.coverage.expected_pattern(mean, spread, tuples >= 0)
    )
    return Fits(tuples, mean, spread, log_evidence), detection
