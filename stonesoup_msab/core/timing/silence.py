"""Telling a sensor that has stalled from one that sees nothing.

A look that was only assumed, and gave no detection, has the probability exp(−Λ) Π (1 − r pD), over
its clutter Λ and the tracks in its view. Once a run of such looks is too improbable, the sensor is
taken not to be looking, until it is heard again.
"""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats
from stonesoup_msab.core.sensors.scan import PreparedScan

_IMPROBABLE = -np.log(1e-3)  # About how often a sensor stalls, for each time that it looks.
_LONG = 10.0  # Of its usual gaps: the silence of a sensor that looks only when it says so.
_BRIEF = 2.2  # Of its usual gaps: a shorter silence is not worth reporting.
_MOST_SPELLS = 20  # The latest that are kept for each sensor.

Spell = tuple[datetime, datetime | None]
"""When a sensor was last heard, or the run began; and when it was heard again, if it was."""


@dataclass(frozen=True)
class Silence:
    """How long each of V sensors has been silent, and how improbable that is."""

    surprise: Floats  # (V,), −log of the probability of its silence so far
    quiet: Floats  # (V,), the seconds since it was heard, or since the run began
    heard: Floats  # (V,), the scans in which it was
    busy: Floats  # (V,), the seconds between those, without its spells of silence
    spells: tuple[tuple[Spell, ...], ...]

    @classmethod
    def none(cls, sensors: int) -> Silence:
        zeros = np.zeros(sensors)
        return cls(zeros, zeros, zeros, zeros, ((),) * sensors)

    def usual_gap(self, period: Floats) -> Floats:
        """The usual seconds between each sensor's reports; infinite while that is unknown."""
        gap = np.where(self.heard > 1, self.busy / np.maximum(self.heard - 1, 1), np.inf)
        return np.where(np.isfinite(period), period, gap)

    def stalled(self, period: Floats) -> Bools:
        """Whether each sensor has stalled. One with a period has until it is first heard."""
        return (self.surprise > _IMPROBABLE) | np.isfinite(period) & (self.heard == 0)

    def after(self, scan: PreparedScan, elapsed: float, surprise: Floats) -> Silence:
        """Add one scan, in which each sensor's silence had this ``surprise`` (V,)."""
        heard, quiet, spells = scan.timing.heard, self.quiet + elapsed, self.spells
        ended = heard & self._away(scan.timing.period)
        for sensor in np.flatnonzero(ended).tolist():
            again = max(scan.age[scan.sensor == sensor].tolist(), default=0.0)
            spell = (
                scan.time - timedelta(seconds=quiet[sensor]),
                scan.time - timedelta(seconds=again),
            )
            latest = (*spells[sensor][1 - _MOST_SPELLS :], spell)
            spells = (*spells[:sensor], latest, *spells[sensor + 1 :])
        return Silence(
            np.where(heard, 0, self.surprise + surprise),
            np.where(heard, 0, quiet),
            self.heard + heard,
            self.busy + quiet * (heard & ~ended),
            spells,
        )

    def watching(self, period: Floats, elapsed: float) -> bool:
        """Whether some sensor will have looked lately, after ``elapsed`` more seconds."""
        lately = self.quiet + elapsed <= _LONG * self.usual_gap(period)
        return bool((lately & ~self.stalled(period)).any())

    def _away(self, period: Floats) -> Bools:
        long = np.isinf(period) & (self.quiet > _LONG * self.usual_gap(period))
        return self.stalled(period) | long | (self.heard == 0)

    def listed(self, period: Floats, time: datetime) -> list[tuple[Spell, ...]]:
        """Each sensor's spells, with the one that it is still in at ``time``."""
        listed, gaps = [], self.usual_gap(period)
        for spells, away, quiet, gap in zip(self.spells, self._away(period), self.quiet, gaps):
            now: list[Spell] = [(time - timedelta(seconds=quiet), None)] if away else []
            least = _BRIEF * gap if np.isfinite(gap) else 0.0
            listed.append(
                tuple(s for s in (*spells, *now) if ((s[1] or time) - s[0]).total_seconds() > least)
            )
        return listed
