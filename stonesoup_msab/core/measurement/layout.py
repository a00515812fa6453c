"""Where position and velocity lie in the states that files and calibration use."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats


@dataclass(frozen=True)
class StateLayout:
    """The state (x, vx, y, vy), with (z, vz) if there are three ``axes`` of position."""

    axes: int

    @property
    def ndim(self) -> int:
        """The length of the state."""
        return 2 * self.axes

    @property
    def position(self) -> tuple[int, ...]:
        """The state's entries for x, y and maybe z."""
        return tuple(range(0, self.ndim, 2))

    @property
    def velocity(self) -> tuple[int, ...]:
        """The state's entries for their rates."""
        return tuple(range(1, self.ndim, 2))

    def states(self, positions: Floats, velocities: Floats) -> Floats:
        """States (K, n) from positions and velocities (K, axes)."""
        states = np.empty((len(positions), self.ndim))
        states[:, self.position], states[:, self.velocity] = positions, velocities
        return states

    def coasted(self, states: Floats, seconds: Floats) -> Floats:
        """States (K, n) after so many seconds (K,) at constant velocity."""
        moved = states.copy()
        moved[:, self.position] += seconds[:, None] * states[:, self.velocity]
        return moved
