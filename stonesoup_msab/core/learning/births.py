"""The birth rate, from the tracks that have come to be reported."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.numerics.arrays import Ints
from stonesoup_msab.core.record import ScanRecord

from .drift import LONG_MEMORY

FIRST_BIRTH_RATE = 0.5
"""A scan's, where none is stated."""


@dataclass(frozen=True)
class BirthRate:
    """A Gamma posterior, whose prior is worth one birth."""

    count: float = 0.0
    scans: float = 0.0

    @property
    def factor(self) -> float:
        """The rate over its first value."""
        return (self.count + 1) / (FIRST_BIRTH_RATE * self.scans + 1)

    def after(self, record: ScanRecord, known: Ints) -> BirthRate:
        """Add a scan, before which the ``known`` labels had been reported."""
        now, kept = record.estimates, np.exp(-1 / LONG_MEMORY)
        # The targets of the first scan were not born in it.
        new = (
            now.reported
            & bool(self.scans)
            & ~np.isin(now.labels, [*known, *record.report.continued_ids])
        )
        return BirthRate(kept * self.count + now.existence[new].sum(), kept * self.scans + 1)
