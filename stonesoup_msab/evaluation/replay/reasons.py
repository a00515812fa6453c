"""Why a track was born, and why a detection went to no track, from one scan's record."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stonesoup_msab.core.birth.evidence import Evidence, tuple_sums
from stonesoup_msab.core.densities.base import UpdateContext, observed_part
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import MISS, Floats, Ints, log, segment_argmax
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensors.innovations import Innovations
from stonesoup_msab.core.targets import LABELS_A_SCAN

_WIDEN = 4.0  # Of a gate, within which a detection's nearest track is looked for.


class Reasons:
    """One scan's evidence. ``prior`` is None unless a birth's odds are λ r_U ψ̄."""

    def __init__(self, record: ScanRecord, scan_number: int, prior: Prior | None) -> None:
        self.scan, self.explained = record.scan, record.explained
        self._undetected, self._prior = record.undetected, prior
        self._context = UpdateContext.of(record.scan, np.random.default_rng(0))
        self.owners = _owners(record, scan_number)

    @cached_property
    def _evidence(self) -> Evidence:
        assert self._prior is not None
        return Evidence(self._context, self._prior.over(self.scan.observed))

    def birth_terms(self, tuples: Ints, start: Floats) -> Floats:
        """The logs (K, 4) of the factors of each tuple's odds; NaN if there is no prior.

        They are λ; r_U; the chance that just these sensors detect; and the rest of ψ̄.
        """
        if self._prior is None or not len(tuples):
            return np.full((len(tuples), 4), np.nan)
        evidence = self._evidence
        fits = evidence.fit(tuples, start)
        pattern = self.scan.coverage.expected_log_detection_pattern(
            fits.mean, fits.covar, tuples >= 0
        )
        expected = self._undetected.log_at(fits.mean[:, evidence.prior.position], self._prior)
        free = tuple_sums(log(1 - self.explained), tuples)
        return np.column_stack([expected, free, pattern, fits.log_evidence - pattern])

    def log_odds_alone(self) -> Floats:
        """The log odds (M,) that each detection by itself is a new target."""
        tuples = np.full((len(self.scan), self.scan.sensors), MISS)
        tuples[np.arange(len(tuples)), self.scan.sensor] = np.arange(len(tuples))
        return self.birth_terms(tuples, np.zeros((len(tuples), len(self.scan.observed)))).sum(1)

    def nearest(self, states: Gaussians) -> tuple[Ints, Floats]:
        """Each detection's nearest state, or −1 if none is near; and how many σ away that is."""
        mean, covar = observed_part(states, self.scan.observed)
        row, detection = self._context.gate.pairs(mean, covar, _WIDEN)
        distance = Innovations.of(self.scan, mean[row], covar[row], detection).distance
        best = segment_argmax(-distance, detection, len(self.scan))
        return np.append(row, -1)[best], np.sqrt(np.append(distance, np.nan)[best])


def _owners(record: ScanRecord, scan_number: int) -> dict[str, Floats]:
    """Of the filter's likeliest owner of each detection: that chance, its existence, and if new."""
    label, detection, chance = record.associations
    existence = record.posterior.existence[record.posterior.labels.searchsorted(label)]
    best = segment_argmax(chance, detection, len(record.scan))
    columns = {"claim": chance, "owner": existence, "newborn": label >= scan_number * LABELS_A_SCAN}
    return {name: np.append(column, 0.0)[best] for name, column in columns.items()}
