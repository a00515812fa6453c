"""Telling a sensor that has frozen from targets that stand still.

A frozen sensor sends its last output again and again, to the last digit, and noise never does
that. But a sensor may hold the position of a standing target, so repeats count only when nothing
in its output changes, and things that had been moving have stopped dead.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

_KEPT = 1.5  # In periods, for which a value is remembered: long enough for a late turn.


@dataclass
class _Output:
    """One sensor's latest look or turn. Times are seconds."""

    period: float  # 0 if each look has one time
    times: dict[Hashable, tuple[float, float]] = field(default_factory=dict)  # first and last
    began: float | None = None
    changed: float = float("-inf")  # when it last gave a new value
    looked: float = float("-inf")

    def note(self, time: float, values: Collection[Hashable]) -> bool:
        """Whether its output has changed in this look, or within its period."""
        earlier, self.began = self.times, time if self.began is None else self.began
        if any(value not in earlier for value in values):
            self.changed = time
        self.times = {value: (earlier.get(value, (time,))[0], time) for value in values}
        if self.period:
            oldest = time - _KEPT * self.period
            self.times = {
                key: span for key, span in earlier.items() if span[1] > oldest
            } | self.times
        return time - self.changed <= self.period / 2

    @property
    def stopped(self) -> int:
        """How many of its values were not standing already when its output last changed."""
        return sum(first >= self.changed - self.period for first, _ in self.times.values())

    @property
    def has_changed(self) -> bool:
        return self.began is not None and self.changed > self.began + self.period


class Repeats:
    """Judges a feed, in order of time.

    ``periods`` are 0 for a sensor that has none. ``covering`` marks those that place targets
    and see everywhere.
    """

    def __init__(self, periods: Sequence[float], covering: Sequence[bool]) -> None:
        self._outputs = [_Output(period) for period in periods]
        self._covering = [output for output, covers in zip(self._outputs, covering) if covers]
        self._moving = False

    def frozen(self, time: float, looks: Mapping[int, Collection[Hashable]]) -> list[int]:
        """The sensors that only repeat themselves, of those with these values at this time."""
        still = [
            n for n, values in looks.items() if not self._outputs[n].note(time, values) and values
        ]
        # A feed that has never changed at all is more likely an exact picture of a still scene.
        self._moving = self._moving or any(self._outputs[n].has_changed for n in looks)
        frozen = [n for n in still if self._moving and self._is_frozen(self._outputs[n])]
        for number in looks:
            self._outputs[number].looked = time
        return frozen

    def _is_frozen(self, output: _Output) -> bool:
        if (stopped := output.stopped) != 1:
            return stopped > 1
        # One target may well have stopped. Then it is left out only if another sensor has it.
        since = output.looked - output.period
        return any(other.changed > since for other in self._covering if other is not output)
