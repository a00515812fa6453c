"""What is measured between two sites: the sum or the difference of the distances to them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from .functions import POLAR_PARTS
from .kernels import Kernel
from .recipes import PAIR, Recipe


@dataclass(frozen=True)
class PairKernel(Kernel):
    """Measures the distance to its site, plus ``sign`` times that to the ``other``; and its rate.

    A sum is counted from the baseline. The rate is measured if there is a ``velocity_mapping``.
    """

    mapping: tuple[int, ...]  # the axes of position
    velocity_mapping: tuple[int, ...]
    sign: int
    other: tuple[float, ...]

    @property
    def angles(self) -> tuple[bool, ...]:
        return (False,) * (1 + bool(self.velocity_mapping))

    @cached_property
    def recipe(self) -> Recipe:
        parts = tuple(map(POLAR_PARTS.index, ("range", "range_rate")))[: len(self.angles)]
        constants = self.sign, *self.other
        return Recipe(PAIR, parts, self.mapping, self.velocity_mapping, constants=constants)
