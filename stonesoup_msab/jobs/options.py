"""The settings of a run, named as the flags of ``msab track``. It loads no heavy library."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

CUTOFF = 20.0
"""Metres beyond which a track is not a target's, unless another distance is given."""


@dataclass(frozen=True)
class TargetSettings:
    """How targets move, come and go, in metres and seconds. The defaults serve if none is found."""

    speed: float = 10.0
    process_noise: float = 1.0
    birth_rate: float = 0.05
    initial_targets: float = 1.0
    lifetime: float = 100.0
    max_acceleration: float | None = None

    def flags(self) -> list[str]:
        """The flags that give these settings."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return [f"--{name.replace('_', '-')} {value:g}" for name, value in given.items()]


@dataclass(frozen=True)
class Options:
    """All that decides a tracker, besides its sensors and their detections."""

    targets: TargetSettings = TargetSettings()
    stated: Collection[str] = ()  # those of ``targets`` that the user gave
    learn: bool = False
    area: Sequence[float] | None = None
    heights: Sequence[float] | None = None
    time_out_of_view: float = 5.0
    class_column: str | None = None
    existence_threshold: float | None = None
    keep_bias: bool = False
    keep_settings: bool = False
    filter: str = "lmb"
    particles: int | None = None
    seed: int = 0
    max_sensors: int | None = None
    max_detections: int | None = None
    max_tuples: int | None = None
    max_particles: int | None = None
    every: float | None = None
    max_delay: float | None = None

    @property
    def states_targets(self) -> bool:
        """Whether the user has given every setting that a target needs."""
        return {*vars(self.targets)} - {"max_acceleration"} <= {*self.stated}

    def with_targets(self, settings: Mapping[str, float]) -> Options:
        """Take those of these settings that the user did not give, rounded as they are printed."""
        taken = {
            name: float(f"{value:.5g}")
            for name, value in settings.items()
            if name not in self.stated
        }
        return replace(self, targets=replace(self.targets, **taken))

    def check_space(self, axes: int) -> None:
        """Raise unless the area and the heights suit a run with so many axes of position."""
        check_area(self.area)
        if self.heights and not (len(self.heights) == 2 and self.heights[0] < self.heights[1]):
            raise ValueError("--heights is Z0 Z1, with Z0 < Z1")
        if self.heights and axes == 2:
            raise ValueError("--heights needs a sensor that measures height or elevation")


def check_area(area: Sequence[float] | None) -> None:
    """Raise unless this is an ``--area``, or None."""
    if area and not (len(area) == 4 and area[0] < area[1] and area[2] < area[3]):
        raise ValueError("--area is X0 X1 Y0 Y1, with X0 < X1 and Y0 < Y1")
