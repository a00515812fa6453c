"""Ratios that stay as they were stated until the evidence is overwhelming, and then follow it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats

LONG_MEMORY = 64.0
_MEMORIES = np.array([LONG_MEMORY, 8.0])[
    :, None, None
]  # In looks: one for precision, one for a step.
OVERWHELMING = 7.0
"""Nats. Decayed sums show only about half the evidence that they hold."""

_LEAST = 1e-6  # Stands for a ratio of zero.

LogLikelihood = Callable[[Floats, Floats, Floats], Floats]
"""Of a ratio, given the two sums whose quotient estimates it."""


@dataclass(frozen=True)
class Drift:
    """K ratios of each of V sensors."""

    sums: Floats  # (2, 2, V, K): the numerators and the denominators, each at both memories
    learnt: Floats  # (V, K); NaN while the stated value stands
    stated: Floats  # (V, K); NaN until it has been overruled, or if there is none

    @classmethod
    def none(cls, sensors: int, size: int = 1) -> Drift:
        return cls(np.zeros((2, 2, sensors, size)), *np.full((2, sensors, size), np.nan))

    def after(
        self,
        looks: Floats,
        news: Floats,
        used: Floats,
        law: LogLikelihood,
        unstated: Bools,
        harmless: float = 2.0,
    ) -> Drift:
        """Add ``news`` (2, V, K) from so many ``looks`` (V,), which had the ratios ``used``.

        A ratio that is ``unstated`` (V,) is learnt from the start. Any other may be out by the
        factor ``harmless``, from which tracks hardly suffer.
        """
        sums = self.sums * np.exp(-looks[:, None] / _MEMORIES) + news[:, None]
        top, bottom = np.maximum(sums, 0)
        used = np.maximum(used, _LEAST)
        # One observation's worth of the last value keeps a ratio off zero and infinity.
        own = (top + np.minimum(used, 1)) / (bottom + np.minimum(1 / used, 1))
        near = np.minimum(np.maximum(own, used / harmless), used * harmless)
        drifted, stepped = (law(own, top, bottom) - law(near, top, bottom)) > OVERWHELMING
        heard = news.any(0)
        if (stepped := stepped & heard).any():  # What came before a step says nothing of now.
            sums[:, 0], own[0] = (
                np.where(stepped, sums[:, 1], sums[:, 0]),
                np.where(stepped, *own[::-1]),
            )
        first = (drifted | stepped) & heard & np.isnan(self.learnt) & ~unstated[:, None]
        stated = np.where(first, used, self.stated)
        followed = heard & (first | unstated[:, None] | (self.learnt > 0))
        returned = np.abs(np.log(own[0] / stated)) < np.log(harmless) / 2
        return Drift(
            sums, np.where(returned, np.nan, np.where(followed, own[0], self.learnt)), stated
        )


def poisson(rate: Floats, count: Floats, looks: Floats) -> Floats:
    """The law of a count in so many looks."""
    return count * np.log(rate) - looks * rate


def binomial(odds: Floats, misses: Floats, hits: Floats) -> Floats:
    """The law of misses against hits."""
    return misses * np.log(odds) - (misses + hits) * np.log1p(odds)


def normal(variance: Floats, squares: Floats, freedom: Floats) -> Floats:
    """The law of squared errors with so many degrees of freedom."""
    return -(squares / variance + freedom * np.log(variance)) / 2
