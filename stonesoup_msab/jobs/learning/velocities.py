"""How good reported velocities are, against tracks that were fitted to positions alone."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from stonesoup_msab.core.learning.fitting import Fit
from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.files.schema import VELOCITY

from .sample import Sample

_FEWEST = 5  # Velocities that show their σ.
_USUAL = 0.9  # The quantile of errors that sets a σ: moored ships give many that are zero.
_STEADY = (
    0.2  # The spread of the ratios of speeds, over their median, that a wrong unit stays within.
)
_FINEST = 0.02  # Of the targets' speed: the least σ of a velocity, as a time stamp's error gives.


def velocity_sigmas(sample: Sample, plot: Ints, fitted: Fit, number: int) -> dict[str, Floats]:
    """By column, the σ of a sensor's velocities and its standard error, from tracked plots.

    The tracks were fitted to positions alone, so their own error makes each σ a cautious one.
    """
    reported, true = _velocities(sample, plot, fitted, number)
    sigmas = {}
    for name, misses in zip(VELOCITY, np.abs(reported - true).T):
        if len(misses := misses[~np.isnan(misses)]) < _FEWEST:
            break
        sigma = np.quantile(misses, _USUAL) / ndtri((1 + _USUAL) / 2)
        sigma = max(sigma, _FINEST * np.sqrt(np.mean(true[:, :2] ** 2)))
        sigmas[f"sigma_{name}"] = sigma / np.sqrt([1, len(misses)])
    return sigmas


def speed_ratio(sample: Sample, plot: Ints, fitted: Fit) -> float:
    """The reported speeds over those that the positions show; 1 if too few targets move."""
    pairs = [_velocities(sample, plot, fitted, number) for number in range(len(sample.sensors))]
    reported, true = (np.hypot(*np.concatenate(side)[:, :2].T) for side in zip(*pairs))
    known = ~np.isnan(reported)
    fast = known & (true > np.quantile(true[known], _USUAL) / 2) if known.any() else known
    if fast.sum() < _FEWEST:
        return 1.0
    low, ratio, high = np.quantile(reported[fast] / true[fast], [0.25, 0.5, 0.75])
    return float(ratio) if high - low < _STEADY * ratio else 1.0


def _velocities(sample: Sample, plot: Ints, fitted: Fit, number: int) -> tuple[Floats, Floats]:
    """One sensor's reported velocities (N, axes), and those of the tracks that they went to."""
    table, knots = sample.site.table, fitted.knots
    mine = sample.plots.sensor[plot] == number
    reported = table.take(np.flatnonzero(table.detected)[plot[mine]]).velocities
    return reported[:, : sample.site.axes], knots.states[knots.of_plot[mine]][
        :, knots.layout.velocity
    ]
