"""One chance of detection for each track, each time that a sensor with a period passes it.

A detection counts as soon as it comes. A miss is charged only once the pass is surely over, so a
target at the edge of a scan may fall on either side, and still has just that one chance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, Table, rows_of

from .beams import Beams

_SIGMAS = 3.0  # After the expected time of a pass, by which its detection would have come.
_LONGEST_WAIT = 0.45  # In periods: any longer, and a detection could be of the next pass.
_OWN_WAIT = 0.25  # In periods, where a target's own last detection gives the time of the next.
_EXACT = 0.005  # In periods: the doubt in any time, from rounding and the target's own motion.
_SAME_PASS = 0.25  # In periods after a detection, within which another would be a second.
ANYWHERE = -1
"""The label of a stand-in that is never detected. It tells when a whole look is over."""


@dataclass(frozen=True)
class Passes(Table):
    """Each track's record with each sensor."""

    labels: Ints  # (T,), ascending
    closed: Floats  # (T, V), the time of the latest pass that is accounted for
    detected: Floats  # (T, V), the time of its latest likely detection
    seen: Floats  # (T, V), the probability of a detection since ``closed``

    @classmethod
    def fresh(cls, labels: Ints, closed: Floats) -> Passes:
        """Tracks that no sensor has detected, all with the same ``closed`` (V,)."""
        closed = closed[None].repeat(len(labels), 0)
        return cls(labels, closed, np.full(closed.shape, -np.inf), np.zeros(closed.shape))

    def of(self, labels: Ints, closed: Floats) -> Passes:
        """The records of these tracks. One that is not known here starts from ``closed``."""
        both = Passes.join([self, Passes.fresh(labels[:1], closed)])
        return replace(both.take(rows_of(labels, self.labels)), labels=labels)

    def later(self, elapsed: float) -> Passes:
        """Count the times from a scan that is ``elapsed`` seconds later."""
        return replace(self, closed=self.closed - elapsed, detected=self.detected - elapsed)

    def due(
        self, beams: Beams, period: Floats, heard: Bools, positions: Floats, spread: Floats
    ) -> tuple[Floats, Bools]:
        """The time (T, V) of each track's latest pass that is over, and whether it is new."""
        phase, sigma = beams.passes(positions, spread)
        last = self.closed / period
        phase = np.where(beams.locked, phase, np.maximum(self.detected / period, last))
        wait = np.where(beams.locked, np.minimum(_SIGMAS * sigma, _LONGEST_WAIT), _OWN_WAIT)
        # A whole look that has been heard is over, even at the very end of a scan.
        wait = wait + np.where(heard & beams.at_once, -_EXACT, _EXACT)
        latest = phase + np.floor(-wait - phase)
        # An estimate that shifts a little must not bring the same pass round again.
        return latest * period, latest > last + 0.5

    def detection_opportunities(self, new: Bools, period: Floats) -> tuple[Floats, Floats]:
        """Each track's ``exposure`` and ``busy`` (T, V), given the passes that are ``new``.

        A pass that is over weighs seen + (1 − seen)(1 − pD), if it gives nothing now.
        """
        return new * (1 - self.seen), -self.detected - _SAME_PASS * period

    def with_passes_closed(self, time: Floats, new: Bools) -> Passes:
        """Mark the ``new`` passes, at these times, as accounted for."""
        return replace(self, closed=np.where(new, time, self.closed), seen=self.seen * ~new)

    def with_detections(self, probability: Floats, time: Floats, period: Floats) -> Passes:
        """Record the probability (T, V) that each track was detected in this scan, and when."""
        likely, next_pass = probability > 0.5, time > self.closed + period / 2
        return Passes(
            self.labels,
            np.where(likely & ~next_pass, np.maximum(time, self.closed), self.closed),
            np.where(likely, time, self.detected),
            np.minimum(self.seen + probability * next_pass, 1),
        )
