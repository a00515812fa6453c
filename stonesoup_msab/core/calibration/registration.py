"""Each sensor's constant offset, learned from how sensors disagree about the same target.

Only disagreement within a scan counts: each target's state is eliminated from its own detections,
so a track's history, which carries the same offsets, cannot confirm them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from stonesoup_msab.core.numerics.arrays import Bools, Floats, distinct, segment_sum
from stonesoup_msab.core.numerics.linalg import apply, identity, invert, transpose
from stonesoup_msab.core.reporting.record import ScanRecord

_MEMORY = 1 - 1 / 500  # For each scan that teaches something, so that a drift is followed.
_CHANCE = 1e-9  # Of correcting, in one scan, sensors that have no offset.
_SMALL = 0.1  # In σ: the offset that a sound sensor is expected to have.
_REWEIGHTINGS = 6  # Enough for the blame to settle on a few sensors.


@dataclass(frozen=True)
class Registration:
    """Least squares for V offsets of D entries each, flattened. Never changed."""

    information: Floats  # (VD, VD)
    information_vector: Floats  # (VD,)
    weight: Floats  # (VD,), summed over detections: 1 / σ²
    count: Floats  # (VD,), of detections
    squares: float  # of the residuals, in σ
    freedom: float  # what they would sum to with no offset and the stated noise
    offsets: Floats  # (V, D), to subtract; all zero until the evidence is clear

    @classmethod
    def none(cls, sensors: int, width: int) -> Registration:
        size = sensors * width
        return cls(
            np.zeros((size, size)),
            np.zeros(size),
            np.zeros(size),
            np.zeros(size),
            0.0,
            0.0,
            np.zeros((sensors, width)),
        )

    def after(self, record: ScanRecord) -> Registration:
        """Add one scan's disagreements, by the Schur complement that eliminates each state."""
        scan, used = record.scan, record.residuals
        (sensors, width), size = self.offsets.shape, used.size.max(initial=0)
        # Errors that last would pass for offsets, and so would the shapes of bodies.
        fresh = (
            np.ones(len(used.row), bool) if scan.lasting is None else ~scan.lasting[used.detection]
        )
        fresh &= ~np.isin(used.sensor, list(scan.cameras)) & (scan.counts[used.detection] == 1)
        shared = fresh & (np.bincount(used.row, fresh)[used.row] > 1)
        if not shared.any() or size > width:
            return self
        tracks, row = distinct(used.row[shared])
        sensor, detection = used.sensor[shared], used.detection[shared]
        residual, jacobian = record.raw_residuals[shared, :size], used.jacobian[shared, :size]
        measured = np.arange(size) < used.size[shared, None]
        whitener = scan.whitener[detection, :size, :size] * measured[:, None] * measured[..., None]
        back = transpose(whitener)
        shape = len(tracks), sensors, width

        def stacked(parts: Floats | Bools) -> Floats:
            """Each track's detections one under another, with zeros for misses."""
            result = np.zeros(shape + parts.shape[2:])
            result[row, sensor, :size] = parts
            return result.reshape(len(tracks), sensors * width, *parts.shape[2:])

        errors, slopes = stacked(residual), stacked(jacobian)
        coupling = stacked(back @ jacobian)
        across = transpose(slopes)
        normal = across @ slopes
        ridge = 1e-9 * np.einsum("kii->ki", normal) + 1e-30  # For axes that these sensors miss.
        covar = invert(normal + ridge[:, :, None] * identity(len(scan.observed)))[0]
        step = apply(covar, apply(across, errors))
        blocks, each = np.zeros((sensors, width, sensors, width)), np.arange(sensors)
        blocks[each, :size, each, :size] = segment_sum(back @ whitener, sensor, sensors)
        precision, count = blocks.reshape(self.information.shape), stacked(measured).sum(0)
        left, right = (
            transpose(side).reshape(-1, len(precision)) for side in (coupling @ covar, coupling)
        )
        news = (
            precision - left.T @ right,
            (stacked(apply(back, residual)) - apply(coupling, step)).sum(0),
            precision.diagonal(),
            count,
            ((errors - apply(slopes, step)) ** 2).sum(),
            count.sum() - np.einsum("kij,kji->", covar, normal),
        )
        totals = [_MEMORY * old + new for old, new in zip(vars(self).values(), news)]
        return Registration(*totals, _solve(*totals).reshape(sensors, width))  # type: ignore[call-arg]


def _solve(
    information: Floats,
    information_vector: Floats,
    weight: Floats,
    count: Floats,
    squares: float,
    freedom: float,
) -> Floats:
    """The offsets, (VD,), if a χ² test shows any; else zeros."""
    sigma = np.sqrt((count + 1e-30) / (weight + 1e-30))
    information = information * sigma * sigma[:, None]
    information_vector = information_vector * sigma
    offset = np.linalg.solve(information + identity(len(information_vector)), information_vector)
    # Noise that is merely understated must not pass for an offset.
    scale = max(
        1.0, (squares - offset @ information_vector) / max(freedom - len(information_vector), 1.0)
    )
    if offset @ information_vector < scale * chdtri(len(information_vector), _CHANCE):
        return np.zeros(len(information_vector))
    return sparse_bias_estimate(information, information_vector, offset, _REWEIGHTINGS) * sigma


def sparse_bias_estimate(
    information: Floats, information_vector: Floats, offset: Floats, rounds: int
) -> Floats:
    """The offsets, in σ, that solve these normal equations and blame the fewest sensors.

    Shifting every sensor alike changes no disagreement. A heavy-tailed prior settles that.
    """
    for _ in range(rounds):
        offset = np.linalg.solve(
            information + np.diag(1 / (offset**2 + _SMALL**2)), information_vector
        )
    return offset
