"""Each sensor's constant offset, learned from how sensors disagree about the same target.

Only disagreement within a scan counts: each target's state is eliminated from its own detections,
so a track's history, which carries the same offsets, cannot confirm them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from .arrays import Floats, Ints, sums
from .linalg import apply, invert, transpose
from .lmb import Estimates
from .measurements import Measurements

_MEMORY = 1 - 1 / 500  # For each scan that teaches something, so that a drift is followed.
_CHANCE = 1e-9  # Of correcting, in one scan, sensors that have no offset.
_SMALL = 0.1  # In σ: the offset that a sound sensor is expected to have.
_REWEIGHTINGS = 6


@dataclass(frozen=True)
class Registration:
    """Least squares for V offsets of D entries each, flattened. Never changed."""

    information: Floats  # (VD, VD)
    pull: Floats  # (VD,)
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

    def after(self, scan: Measurements, estimates: Estimates, observed: Ints) -> Registration:
        """With a scan from which ``offsets`` have been subtracted."""
        rows = estimates.reported & ((estimates.tuples >= 0).sum(1) > 1)
        (sensors, width), size = self.offsets.shape, scan.values.shape[1]
        if not rows.any() or size > width:
            return self
        tuples, points = estimates.tuples[rows], estimates.densities.mean[rows][:, observed]
        row, sensor = np.nonzero(tuples >= 0)
        detection, shape = tuples[row, sensor], (len(tuples), sensors, width)
        residual, jacobian = scan.linearise(points[row], detection)
        whitener = scan.whitener[detection] * (np.arange(size) < scan.size[detection, None, None])
        residual += apply(whitener, self.offsets[sensor, :size])

        def stacked(parts: Floats) -> Floats:
            """Each track's detections one under another, with zeros for misses."""
            result = np.zeros(shape + parts.shape[2:])
            result[row, sensor, :size] = parts
            return result.reshape(len(tuples), sensors * width, *parts.shape[2:])

        errors, slopes = stacked(residual), stacked(jacobian)
        coupling = stacked(transpose(whitener) @ jacobian)
        normal = transpose(slopes) @ slopes
        ridge = 1e-9 * np.einsum("kii->ki", normal) + 1e-30  # For axes that these sensors miss.
        covar = invert(normal + ridge[:, :, None] * np.eye(len(observed)))[0]
        step = apply(covar, apply(transpose(slopes), errors))
        blocks = np.zeros((sensors, width, width))
        blocks[:, :size, :size] = sums(transpose(whitener) @ whitener, sensor, sensors)
        own = np.einsum("sij,st->sitj", blocks, np.eye(sensors)).reshape(self.information.shape)
        count = stacked(whitener.any(1)).sum(0)
        news = (
            own - np.tensordot(coupling @ covar, coupling, ((0, 2), (0, 2))),
            (stacked(apply(transpose(whitener), residual)) - apply(coupling, step)).sum(0),
            np.diag(own),
            count,
            ((errors - apply(slopes, step)) ** 2).sum(),
            count.sum() - np.einsum("kij,kji->", covar, normal),
        )
        totals = [_MEMORY * old + new for old, new in zip(vars(self).values(), news)]
        return Registration(*totals, _solve(*totals).reshape(sensors, width))  # type: ignore[call-arg]


def _solve(
    information: Floats, pull: Floats, weight: Floats, count: Floats, squares: float, freedom: float
) -> Floats:
    sigma = np.sqrt((count + 1e-30) / (weight + 1e-30))
    information, pull = information * np.outer(sigma, sigma), pull * sigma
    offset = np.linalg.solve(information + np.eye(len(pull)), pull)
    # Noise that is merely understated must not pass for an offset.
    scale = max(1.0, (squares - offset @ pull) / max(freedom - len(pull), 1.0))
    if offset @ pull < scale * chdtri(len(pull), _CHANCE):
        return np.zeros(len(pull))
    # Shifting every sensor alike changes no disagreement. A heavy-tailed prior settles that by
    # blaming as few sensors as it can.
    for _ in range(_REWEIGHTINGS):
        offset = np.linalg.solve(information + np.diag(1 / (offset**2 + _SMALL**2)), pull)
    return offset * sigma
