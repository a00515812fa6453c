"""All the marks of a tracker's tracks."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from stonesoup_msab.core.birth.base import Interval
from stonesoup_msab.core.filters.base import Filter
from stonesoup_msab.core.numerics.arrays import Floats, Ints, rows_of
from stonesoup_msab.core.sensors.scan import PreparedScan

from .activity import Activity
from .base import AnyMark, Forecast, Hits, Mark
from .identity import Identity
from .lingering import Lingering
from .reporting import Reporting
from .visibility import Visibility

KINDS: tuple[type[Mark], ...] = Lingering, Reporting, Activity, Visibility, Identity
"""In the order in which they predict."""


@dataclass(frozen=True)
class Marks:
    """Those that some scan has given work, for T tracks."""

    labels: Ints = field(default_factory=lambda: np.arange(0))  # (T,), ascending
    tables: tuple[Mark, ...] = ()

    def get(self, kind: type[AnyMark]) -> AnyMark | None:
        """The marks of one kind, if they are carried."""
        return next((table for table in self.tables if isinstance(table, kind)), None)

    def real(self, labels: Ints) -> Floats:
        """The probability that each of these tracks is a target, if it exists."""
        real = np.ones(len(labels))
        for table in self.tables:
            real *= np.append(table.real, 1.0)[rows_of(labels, self.labels)]
        return real

    def identities(self) -> dict[int, str]:
        """Each named track's identity, by label."""
        identity = self.get(Identity)
        return {} if identity is None else identity.likeliest(self.labels)

    def predict(
        self,
        scan: PreparedScan,
        tracks: Filter,
        interval: Interval | None,
        rng: np.random.Generator,
    ) -> tuple[Marks, Forecast]:
        """The marks of the predicted ``tracks``, and what they make of a scan."""
        ahead, tables = Forecast(scan, tracks, interval, rng, self.real(tracks.labels)), []
        for table in self._of(tracks.labels, scan):
            table, ahead = table.predict(ahead)
            tables.append(table)
        return Marks(tracks.labels, tuple(tables)), ahead

    def update(self, scan: PreparedScan, posterior: Filter) -> Marks:
        """The marks of the ``posterior``, which has the scan's births too."""
        if not self.tables:
            return self
        hits = Hits.of(scan, posterior)
        marks = Marks(posterior.labels, tuple(self._of(posterior.labels, scan)))
        if (visibility := marks.get(Visibility)) is not None:
            hits = replace(hits, clear=1 - np.sqrt(visibility.covered))
        return replace(marks, tables=tuple(table.update(hits) for table in marks.tables))

    def _of(self, labels: Ints, scan: PreparedScan) -> list[Mark]:
        """The tables for these tracks, of which some may be new."""
        tables, rows = [], rows_of(labels, self.labels)
        for kind in KINDS:
            if (known := self.get(kind)) is not None:
                tables.append(kind.join([known, kind.fresh(1, scan.sensors)]).take(rows))
            elif kind.applies(scan):
                tables.append(kind.fresh(len(labels), scan.sensors))
        return tables
