"""Each sensor's constant offset, learned from how sensors disagree about the same target.

Only disagreement within a scan counts: each target's state is eliminated from its own detections,
so a track's history, which carries the same offsets, cannot confirm them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from stonesoup_msab.core.numerics.arrays import Bools, Floats
from stonesoup_msab.core.numerics.compiling import Floats2, Floats3, Ints1, compiled
from stonesoup_msab.core.numerics.linalg import identity, invert_in_place
from stonesoup_msab.core.record import ScanRecord

_MEMORY = 1 - 1 / 500  # For each scan that teaches something, so that a drift is followed.
_CHANCE = 1e-9  # Of correcting, in one scan, sensors that have no offset.
_SMALL = 0.1  # In σ: the offset that a sound sensor is expected to have.
_SETTLED = 1e-3  # In σ: a change of the offsets so small that further rounds would show nothing.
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

    def after(self, record: ScanRecord, trusted: Bools) -> Registration:
        """Add one scan's disagreements, by the Schur complement that eliminates each state.

        Only the ``trusted`` sensors (V,) take part.
        """
        scan, used = record.scan, record.residuals
        (sensors, width), size = self.offsets.shape, used.size.max(initial=0)
        trusted = trusted.copy()
        trusted[[*scan.traits.cameras]] = False  # The shapes of bodies would pass for offsets.
        fresh = trusted[used.sensor] & record.independent
        shared = fresh & (np.bincount(used.row, fresh)[used.row] > 1)
        if not shared.any() or size > width:
            return self
        (rows,) = shared.nonzero()
        news = _disagreements(
            used.row[rows],
            used.sensor[rows] * width,
            used.size[rows],
            record.raw_residuals[rows],
            used.jacobian[rows],
            scan.whitener[used.detection[rows]],
            sensors * width,
        )
        totals = [_MEMORY * old + new for old, new in zip(vars(self).values(), news)]
        return Registration(*totals, _solve(*totals).reshape(sensors, width))  # type: ignore[call-arg]


@compiled
def _disagreements(
    track: Ints1,
    start: Ints1,
    size: Ints1,
    residual: Floats2,
    jacobian: Floats3,
    whitener: Floats3,
    total: int,
) -> tuple[Floats, Floats, Floats, Floats, float, float]:
    """One scan's terms of :class:`Registration`, from detections that are sorted by ``track``.

    Each has the ``start`` of its sensor's offsets, and its whitened residual and Jacobian.
    """
    ndim, information, vector = jacobian.shape[2], np.zeros((total, total)), np.zeros(total)
    weight, count, squares, freedom, stop = np.zeros(total), np.zeros(total), 0.0, 0.0, 0
    while stop < len(track):
        first, entries = stop, 0
        while stop < len(track) and track[stop] == track[first]:
            entries, stop = entries + size[stop], stop + 1
        covar, pull = np.zeros((ndim, ndim)), np.zeros(ndim)
        coupling, place, entry = np.zeros((entries, ndim)), np.empty(entries, np.intp), 0
        for row in range(first, stop):
            for a in range(size[row]):
                at = place[entry] = start[row] + a
                count[at], squares = count[at] + 1, squares + residual[row, a] ** 2
                for d in range(size[row]):
                    vector[at] += whitener[row, d, a] * residual[row, d]
                    weight[at] += whitener[row, d, a] ** 2
                    for b in range(size[row]):
                        information[at, start[row] + b] += whitener[row, d, a] * whitener[row, d, b]
                    for i in range(ndim):
                        coupling[entry, i] += whitener[row, d, a] * jacobian[row, d, i]
                for i in range(ndim):
                    pull[i] += jacobian[row, a, i] * residual[row, a]
                    for j in range(ndim):
                        covar[i, j] += jacobian[row, a, i] * jacobian[row, a, j]
                entry += 1
        ridge = np.empty(ndim)
        for i in range(ndim):  # For axes that these sensors miss.
            ridge[i] = 1e-9 * covar[i, i] + 1e-30
            covar[i, i] += ridge[i]
        invert_in_place(covar)
        freedom += entries - ndim
        for i in range(ndim):
            freedom += ridge[i] * covar[i, i]
            for j in range(ndim):
                squares -= pull[i] * covar[i, j] * pull[j]
                for a in range(entries):
                    through = coupling[a, i] * covar[i, j]
                    vector[place[a]] -= through * pull[j]
                    for b in range(entries):
                        information[place[a], place[b]] -= through * coupling[b, j]
    return information, vector, weight, count, squares, freedom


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
        before, precision = offset, np.diag(1 / (offset**2 + _SMALL**2))
        offset = np.linalg.solve(information + precision, information_vector)
        if np.abs(offset - before).max() < _SETTLED:
            break
    return offset
