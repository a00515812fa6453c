"""Which modes of motion some fitted tracks show: standing, and manoeuvres between straight legs."""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.learning.fitting import ENOUGH, Fit
from stonesoup_msab.core.learning.problem import Plots
from stonesoup_msab.core.numerics.arrays import TINY, Floats

QUIETER = 0.03
"""The process noise of straight legs between manoeuvres, over a single model's."""
_WORTH = 0.1  # Nats a detection, or the share of time, for which a mode is worth its cost.
_BURSTY = 20.0  # Nats that a sample's kurtosis may give by chance.
_RESTING = 10  # Looks over which a standing target stays within its noise.


def greatest_acceleration(fitted: Fit) -> float | None:
    """That of the targets, if they have it in bursts."""
    knots, gain = fitted.knots, fitted.motion_freedom * np.log(max(fitted.kurtosis_ratio, 1))
    if gain < _WORTH * len(knots.of_plot) + _BURSTY:
        return None
    same = np.diff(knots.track) == 0
    change = np.linalg.norm(np.diff(knots.states[:, knots.layout.velocity], axis=0)[same], axis=1)
    return float(np.quantile(change / np.diff(knots.seconds)[same], 0.99)) + TINY


def any_standing(plots: Plots, fitted: Fit, revisit: float) -> bool:
    """Whether tracks often stay for many looks within the scatter of their ``plots``."""
    knots, rest = fitted.knots, _RESTING * revisit
    places = knots.states[:, knots.layout.position[:2]]
    scatter = np.linalg.norm(plots.position[:, :2] - places[knots.of_plot], axis=1)
    if np.isnan(scatter).all():
        return False
    key: Floats = knots.track * 2 * (np.ptp(knots.seconds) + rest) + knots.seconds
    later = key.searchsorted(key + rest).clip(0, len(key) - 1)
    lasts = (knots.track[later] == knots.track) & (key[later] >= key + rest)
    moved = np.linalg.norm(places[later] - places, axis=1)[lasts]
    return bool((moved < 1.5 * np.nanmedian(scatter)).sum() > max(_WORTH * len(moved), ENOUGH))
