"""Each sensor's clutter, from the detections that no track explains."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from stonesoup_msab.core.filters.association import detection_usage
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, Table, log, segment_max
from stonesoup_msab.core.record import ScanRecord

from .drift import OVERWHELMING, Drift, poisson

_LOOKS = 6.0  # That the map remembers: few, so that it follows rain.
_PATCHY = 2.0  # The span of log κ that even clutter does not give.
_PROBES = 32  # Strays that show what share of them lie in no dense place.
_PROBATION = 2 * _LOOKS
_NEIGHBOURS = 16  # That give a density: far more than a target leaves in those looks.


@dataclass(frozen=True)
class Strays(Table):
    """Recent detections that may be false."""

    sensor: Ints
    age: Floats  # in its sensor's looks
    values: Floats  # (N, D)
    false: Floats  # the probability of that
    log_clutter: Floats  # that its scan had there


@dataclass(frozen=True)
class Clutter:
    """A count for each sensor; and once that or a crowd of births has surprised, a map."""

    count: Drift  # a look
    looks: Floats  # (V,), that the strays cover
    strays: Strays
    # By label, the looks that each track of an unlikely crowd of births has had. A burst of clutter
    # gives such tracks, which would explain it away. So at first they explain nothing.
    suspects: Mapping[int, float]

    @classmethod
    def none(cls, sensors: int, width: int) -> Clutter:
        nothing = Strays(np.arange(0), np.zeros(0), np.zeros((0, width)), *np.zeros((2, 0)))
        return cls(Drift.none(sensors), np.zeros(sensors), nothing, {})

    @property
    def per_look(self) -> Floats:
        """(V,); NaN where the stated count stands."""
        return self.count.learnt[:, 0]

    @property
    def mapped(self) -> Bools:
        """(V,), the sensors that have a map."""
        return self.looks > 0

    def after(self, record: ScanRecord, open_: Bools) -> Clutter:
        """Add a scan, for the sensors that are ``open_`` (V,) to learning."""
        scan, looks, stated = record.scan, record.looks, record.scan.timing.clutter
        false, suspects, now = record.unexplained, self._suspects(record), record.estimates
        if suspects:
            trusted = now.existence * ~np.isin(now.labels, [*suspects])
            false = np.maximum(1 - detection_usage(trusted, now.tuples, len(scan)), 0)
        false = false * scan.counts
        news = np.array([np.bincount(scan.sensor, false, scan.sensors), looks]) * open_
        used = np.where(stated >= 0, stated, 1)[:, None]
        count = self.count.after(looks, news[..., None], used, poisson, np.isnan(stated))
        mapped = open_ & (self._patchy() | (count.learnt[:, 0] > 0) | bool(suspects))
        if not (mapped.any() or self.mapped.any()):
            return Clutter(count, self.looks, self.strays, suspects)
        old, width = self.strays, self.strays.values.shape[1]
        values = np.zeros((len(scan), width))
        values[:, : scan.values.shape[1]] = scan.values[:, :width]
        strays = Strays.join(
            [
                replace(old, age=old.age + looks[old.sensor]),
                Strays(scan.sensor, 0 * false, values, false, scan.log_clutter).take(
                    mapped[scan.sensor]
                ),
            ]
        )
        kept = mapped[strays.sensor] & (strays.age < _LOOKS) & (strays.false > 1 / _NEIGHBOURS)
        return Clutter(
            count, np.minimum(self.looks + looks, _LOOKS) * mapped, strays.take(kept), suspects
        )

    def _patchy(self) -> Bools:
        """The sensors whose map is worth its time, since it has lately been far from level."""
        strays, count = self.strays, len(self.looks)
        if not len(strays):
            return np.zeros(count, bool)
        high, low = (
            segment_max(sign * strays.log_clutter, strays.sensor, count) for sign in (1, -1)
        )
        return high + low > _PATCHY

    def _suspects(self, record: ScanRecord) -> dict[int, float]:
        now, looks = record.estimates, float(record.looks.max())
        suspects = {n: age + looks for n, age in self.suspects.items() if age < _PROBATION}
        new = now.labels > record.previous.labels.max(initial=-1)
        # The odds of so many births, against a rate that is twice the one expected.
        born, expected = now.existence[new].sum(), 2 * record.undetected.expected.mean() + 1
        if born > expected and born * np.log(born / expected) - born + expected > OVERWHELMING:
            suspects |= dict.fromkeys(now.labels[new].tolist(), 0.0)
        return suspects

    def log_density(self, sensor: int, values: Floats, sigmas: Floats, log_even: Floats) -> Floats:
        """log κ about one sensor's ``values`` (M, d): by their nearest strays, or else even.

        ``log_even`` (M,) is what it would be if no strays kept together.
        """
        mine = self.strays.take(self.strays.sensor == sensor)
        if len(mine) <= _NEIGHBOURS:
            return log_even
        tree = KDTree(mine.values[:, : len(sigmas)] / sigmas, balanced_tree=False)
        probes = tree.data[:: len(mine) // _PROBES + 1]
        reach, near = tree.query(np.vstack([values / sigmas, probes]), _NEIGHBOURS, p=np.inf)
        # Nothing is known on a finer scale than the sensor's noise.
        log_volume = np.log(2 * np.maximum(reach[:, -1:], 1) * sigmas).sum(1)
        log_near = log(mine.false[near[:, :-1]].sum(1) / max(self.looks[sensor], 1)) - log_volume
        scattered = np.mean(log_near[len(values) :] < log_even.mean() + 1)
        return np.maximum(log_near[: len(values)], log_even + np.log(max(scattered, 1 / _PROBES)))
