"""Where one detection alone puts a target."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import (
    MISS,
    Bools,
    Floats,
    Ints,
    segment_argmax,
    segment_logsumexp,
)
from stonesoup_msab.core.numerics.linalg import merge_moments
from stonesoup_msab.core.sensors.gating import Gate
from stonesoup_msab.core.sensors.polar import PolarKernel
from stonesoup_msab.core.sensors.scan import PreparedScan

from .curves import curve_pieces
from .fitting import MOST_STEPS, TuplePosteriors, distinct_optima, fit_tuples, least_squares

_LOOSE = 0.1  # Share of the prior's variance left, in some direction, by a detection that is loose.
_PIECE_STEPS = 3  # Enough for any piece but one that slides onto the sensor, which weighs nothing.
_LEAST_PIECE = np.log(0.02)  # Lighter pieces count in the evidence, but start no chain.
_NARROW = 0.7  # Of a gate's radius: a detection further out passes through a nearer piece.


@dataclass(frozen=True)
class SingleDetectionPosteriors:
    """The single-detection tuples of a scan, one row a detection.

    A *loose* detection, such as a bearing, does not fix a position. If its model is not linear
    its density is a curve, which ``pieces`` follows with several Gaussians; its row of ``fits``
    has their moments. Any other detection has one piece, equal to its fit.
    """

    fits: TuplePosteriors
    loose: Bools
    pieces: TuplePosteriors
    piece_detection: Ints  # ascending


def fit_singles(scan: PreparedScan, gate: Gate, prior: Prior) -> SingleDetectionPosteriors:
    """Each detection's own posterior, from its model's inverse or else piece by piece."""
    detection = np.arange(len(scan))
    start, located = scan.locate(prior.mean)
    curved = ~np.array([k.linear for k in scan.poses.kernels], bool)[scan.poses.kernel[scan.pose]]
    if located.all():
        fits = _fit(scan, prior, detection, start)
        return SingleDetectionPosteriors(
            fits, is_loose(fits.covar, prior) & ~curved, fits, detection
        )

    pieces, owner = _pieces(scan, gate, prior, ~located)
    best = segment_argmax(pieces.log_evidence, owner, len(scan))
    start[best >= 0] = pieces.mean[best[best >= 0]]
    # Too few numbers to fix a position: a fit under the whole prior would slide onto the sensor.
    short = ~located & (scan.size < len(prior.position))
    fits = _fit(scan, prior, detection, start, steps=0)
    fits = fits.replaced(detection[~short], _fit(scan, prior, detection[~short], start[~short]))
    loose = short | is_loose(fits.covar, prior) & ~(curved & located)
    # An ambiguous one fits a few places well, and its best fit does not show that.
    weight = np.exp(pieces.log_evidence - pieces.log_evidence[best[owner]])
    spread = merge_moments(weight, pieces.mean, pieces.covar, owner, len(scan))[1]
    several = ~loose & is_loose(spread, prior)
    if (own := several[owner]).any():
        optima, row = distinct_optima(scan, prior, fits.tuples, owner[own], pieces.mean[own])
        pieces = TuplePosteriors.join([pieces.take(~own), optima])
        owner, loose = np.append(owner[~own], row), loose | several
    pieced = loose & (best >= 0)
    pieces = TuplePosteriors.join([pieces.take(pieced[owner]), fits.take(~pieced)])
    owner = np.concatenate([owner[pieced[owner]], detection[~pieced]])
    log_evidence = segment_logsumexp(pieces.log_evidence, owner, len(scan))
    log_share = pieces.log_evidence - log_evidence[owner]
    moments = merge_moments(np.exp(log_share), pieces.mean, pieces.covar, owner, len(scan))
    order = owner.argsort(kind="stable")
    order = order[log_share[order] >= _LEAST_PIECE]
    return SingleDetectionPosteriors(
        TuplePosteriors(fits.tuples, *moments, log_evidence),
        loose,
        pieces.take(order),
        owner[order],
    )


def _as_tuples(scan: PreparedScan, detection: Ints) -> Ints:
    tuples = np.full((len(detection), scan.sensors), MISS)
    tuples[np.arange(len(detection)), scan.sensor[detection]] = detection
    return tuples


def _fit(
    scan: PreparedScan, prior: Prior, detection: Ints, start: Floats, steps: int = MOST_STEPS
) -> TuplePosteriors:
    return fit_tuples(scan, prior, _as_tuples(scan, detection), detection[:, None], start, steps)


def is_loose(covar: Floats, prior: Prior) -> Bools:
    """Whether covariances (K, p, p) leave much of the prior's doubt about the position."""
    axes = prior.position
    spread = covar.take(axes, 1).take(axes, 2)
    return np.einsum("ij,kji->k", prior.position_precision, spread) > _LOOSE


def _pieces(
    scan: PreparedScan, gate: Gate, prior: Prior, wanted: Bools
) -> tuple[TuplePosteriors, Ints]:
    """The posterior of each wanted detection in pieces, with the detection of each."""
    parts, rest = [], wanted.copy()
    for kernel, rows, _ in scan.by_kernel(scan.pose):
        if isinstance(kernel, PolarKernel) and 0 < len(kernel.free) < len(kernel.mapping):
            parts.append(curve_pieces(scan, prior, kernel, rows))
            rest[rows] = False
    if rest.any():
        parts.append(_grid_pieces(scan, gate, prior, rest))
    mean, covar, log_ratio, detection = map(np.concatenate, zip(*parts))
    tuples = _as_tuples(scan, detection)
    log_pattern = scan.coverage.expected_log_detection_pattern(mean, covar, tuples >= 0)
    return TuplePosteriors(tuples, mean, covar, log_ratio + log_pattern), detection


def _grid_pieces(
    scan: PreparedScan, gate: Gate, prior: Prior, wanted: Bools
) -> tuple[Floats, Floats, Floats, Ints]:
    """For a model whose shape is unknown: the posterior under each piece of the prior."""
    log_weight, centres, covar = prior.pieces
    piece, detection = gate.pairs(
        centres, np.tile(covar, (len(centres), 1, 1)), widen=_NARROW, most=len(scan)
    )
    piece, detection = piece[wanted[detection]], detection[wanted[detection]]
    mean, spread, log_ratio = least_squares(
        scan, detection[:, None], centres[piece], centres[piece], np.linalg.inv(covar), _PIECE_STEPS
    )
    return mean, spread, log_weight[piece] + log_ratio + prior.log_inside(mean, spread), detection
