"""The class, such as a colour, that each detection of a scan reports."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints, log, segment_sum


@dataclass(frozen=True)
class Classes:
    """The class that each of a scan's M detections reports, and how often that is right."""

    count: int  # K, of which only some may have been seen yet
    names: tuple[Hashable, ...]  # of those, in the order first seen
    index: Ints  # (M,), into names; -1 for a detection with no class
    prob_correct: float

    def ratios(self, detection: Ints) -> Floats:
        """Each report's likelihood (P, K) under each true class, over that under clutter.

        A miss, like a detection with no class, gives ones.
        """
        index = np.append(self.index, -1)[detection, None]
        wrong = (1 - self.prob_correct) / (self.count - 1)
        chance = np.where(index == np.arange(self.count), self.prob_correct, wrong)
        return np.where(index < 0, 1.0, self.count * chance)

    def of_tuples(self, tuples: Ints) -> Floats:
        """The log likelihood ratio (C, K) of each tuple's reports under each true class."""
        row, sensor = np.nonzero(tuples >= 0)
        return segment_sum(log(self.ratios(tuples[row, sensor])), row, len(tuples))
