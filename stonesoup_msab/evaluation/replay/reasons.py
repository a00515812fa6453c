"""What one scan shows of why a track was born, and of why a target was or was not detected."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stonesoup_msab.core.birth.evidence import tuple_sums
from stonesoup_msab.core.densities.base import UpdateContext, observed_part
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.marks.visibility import covers
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, log, segment_argmax
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensors.innovations import Innovations
from stonesoup_msab.core.targets import LABELS_A_SCAN

_WIDEN = 4.0  # Of a gate, within which a detection's nearest track is looked for.
_HIDDEN = 0.5  # The share of a box that must be covered.


class Reasons:
    """One scan's evidence. ``prior`` is None unless a birth's odds are λ r_U ψ̄."""

    def __init__(self, record: ScanRecord, prior: Prior | None) -> None:
        self.scan = replace(record.scan, detections=(), models=())  # It is kept for the whole run.
        self._explained, self._undetected = record.explained, record.undetected
        self._born, self._prior = record.born, prior and prior.over(self.scan.observed)

    def birth_terms(self, members: Ints, state: Gaussians) -> list[float] | None:
        """The logs of the factors of the odds that the tracker gave a tuple (V,), if it did.

        They are λ; r_U; the chance that just these sensors detect; and the rest of ψ̄.
        """
        if self._born is None or self._prior is None:
            return None
        (rows,) = (self._born.tuples == members).all(1).nonzero()
        if not len(rows):
            return None
        (mean, covar), tuples = observed_part(state, self.scan.observed), members[None]
        terms = np.hstack(
            [
                self._undetected.log_at(mean[:, self._prior.position], self._prior),
                tuple_sums(log(1 - self._explained), tuples),
                self.scan.coverage.expected_log_detection_pattern(mean, covar, tuples >= 0),
            ]
        )
        return [*terms.tolist(), float(self._born.log_odds[rows[0]] - terms.sum())]

    def outside(self) -> Bools:
        """The detections (M,) that lie beyond their sensor's view, or where no target appears."""
        if self._prior is None:
            return np.zeros(len(self.scan), bool)
        points, located = self.scan.locate(self._prior.mean)
        chance = self.scan.coverage.prob_detect_by_row(points[:, None], self.scan.sensor)[:, 0]
        return located & ((chance == 0) | np.isneginf(self._prior.log_density(points)))

    def nearest(self, states: Gaussians) -> tuple[Ints, Floats]:
        """Each detection's nearest state, or −1 if none is near; and how many σ away that is."""
        mean, covar = observed_part(states, self.scan.observed)
        gate = UpdateContext.of(self.scan, np.random.default_rng(0)).gate
        row, detection = gate.pairs(mean, covar, _WIDEN)
        distance = Innovations.of(self.scan, mean[row], covar[row], detection).distance
        best = segment_argmax(-distance, detection, len(self.scan))
        return np.append(row, -1)[best], np.sqrt(np.append(distance, np.nan)[best])

    def out_of_view(self, state: Floats) -> bool:
        """Whether no sensor can see a state (n,)."""
        return bool(self.scan.coverage.out_of_view(state[None, self.scan.observed])[0])

    def hider(self, state: Floats, others: Floats) -> int | None:
        """Which of the ``others`` (K, n) hides most of a state (n,), if it is mostly hidden."""
        cameras, total = 0, np.zeros(len(others) + 1)
        for _, rows, shares in covers(self.scan, np.vstack([state, others])):
            if rows[0] == 0:
                cameras, total[rows] = cameras + 1, total[rows] + shares[0]
        return int(total.argmax()) - 1 if total.sum() > _HIDDEN * cameras else None


def owners(record: ScanRecord, scan_number: int) -> dict[str, Floats]:
    """Of the filter's likeliest owner of each detection: that chance, its existence, and if new."""
    label, detection, chance = record.associations
    existence = record.posterior.existence[record.posterior.labels.searchsorted(label)]
    existence = existence * record.marks.real(label)
    best = segment_argmax(chance, detection, len(record.scan))
    columns = {"claim": chance, "owner": existence, "newborn": label >= scan_number * LABELS_A_SCAN}
    return {name: np.append(column, 0.0)[best] for name, column in columns.items()}
