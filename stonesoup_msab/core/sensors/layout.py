"""Where position and velocity lie in the states that files and calibration use."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats

SIZES = 4
"""The numbers that give a body: its height, and the w, a and b of its footprint."""


@dataclass(frozen=True)
class StateLayout:
    """The state (x, vx, y, vy), with (z, vz) if there are three ``axes`` of position.

    If it is ``sized``, as where cameras give boxes, a body's size follows.
    """

    axes: int
    sized: bool = False

    @property
    def ndim(self) -> int:
        """The length of the state."""
        return 2 * self.axes + SIZES * self.sized

    @property
    def position(self) -> tuple[int, ...]:
        """The state's entries for x, y and maybe z."""
        return tuple(range(0, 2 * self.axes, 2))

    @property
    def velocity(self) -> tuple[int, ...]:
        """The state's entries for their rates."""
        return tuple(range(1, 2 * self.axes, 2))

    @property
    def size(self) -> tuple[int, ...]:
        """The state's entries for the body's size, if it has one."""
        return tuple(range(2 * self.axes, self.ndim))

    def states(self, positions: Floats, velocities: Floats, size: Floats | float = 1.0) -> Floats:
        """States (K, n) from positions and velocities (K, axes)."""
        states = np.empty((len(positions), self.ndim))
        states[:, 2 * self.axes :] = size
        states[:, self.position], states[:, self.velocity] = positions, velocities
        return states

    def coasted(self, states: Floats, seconds: Floats) -> Floats:
        """States (K, n) after so many seconds (K,) at constant velocity."""
        moved = states.copy()
        moved[:, self.position] += seconds[:, None] * states[:, self.velocity]
        return moved
