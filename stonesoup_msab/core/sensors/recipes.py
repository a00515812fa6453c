"""The built-in measurement functions as rows of numbers, so that one compiled loop serves all.

A recipe's whole numbers say which function it is and on which axes. Its other numbers are a pose's
geometry, followed by the earth's radii, a lens, or a sign and a second site.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints

GEOMETRY_SIZE = 15
SITE, ROTATION, VELOCITY = slice(0, 3), slice(3, 12), slice(12, 15)

OWN, LINEAR, POLAR, BOX, PAIR = range(5)
"""The kinds. A user's own model is left to Python."""

# Where a recipe has its kind, and how many parts, axes and entries; and where their lists start.
KIND, N_PARTS, N_AXES, N_ENTRIES, PARTS, AXES, RATES, ENTRIES = 0, 1, 2, 3, 4, 10, 16, 19
_CONSTANTS = 13


class Recipe(NamedTuple):
    """A function's ``parts``, followed by some ``entries`` of the point. -1 reads as zero."""

    kind: int
    parts: tuple[int, ...] = ()
    axes: tuple[int, ...] = ()
    rates: tuple[int, ...] = ()
    entries: tuple[int, ...] = ()
    constants: tuple[float, ...] = ()


def tabulated(recipes: Sequence[Recipe]) -> tuple[Ints, Floats]:
    """A row of whole numbers for each recipe, and one of its constants."""
    codes = np.zeros((len(recipes), ENTRIES + max([0, *(len(r.entries) for r in recipes)])), int)
    constants = np.zeros((len(recipes), _CONSTANTS))
    for code, numbers, recipe in zip(codes, constants, recipes):
        code[:PARTS] = recipe.kind, len(recipe.parts), len(recipe.axes), len(recipe.entries)
        for start, listed in zip((PARTS, AXES, RATES, ENTRIES), recipe[1:5]):
            code[start : start + len(listed)] = listed
        numbers[: len(recipe.constants)] = recipe.constants
    return codes, constants
