"""The columns that give a camera's calibration, and those that give its boxes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats
from stonesoup_msab.models.camera import Camera

from .errors import shown
from .numbers import Numbers
from .schema import IMAGE, LENS, MATRIX, OTHER_LENS


def read_cameras(numbers: Numbers, names: Sequence[str], wanted: Bools) -> list[Camera | None]:
    """The camera of each ``wanted`` row of a sensors file."""
    cameras: list[Camera | None] = [None] * len(wanted)
    if not wanted.any():
        return cameras
    why = ", which a camera that gives boxes needs"
    matrices = np.column_stack([numbers.raw(name, wanted, why) for name in MATRIX])
    sizes = np.column_stack(
        [numbers.positive(name, numbers.raw(name, wanted, why)) for name in IMAGE]
    )
    for name in OTHER_LENS:
        for index in np.flatnonzero(np.nan_to_num(numbers.raw(name)) * wanted)[:1]:
            problem = "a lens takes OpenCV's first eight coefficients only; undistort the boxes"
            raise numbers.table.error(problem, index, name)
    bends = np.nan_to_num([numbers.raw(name) for name in LENS[4:]]).T
    bent = wanted & bends.any(1)
    lenses = np.column_stack(
        [*(numbers.raw(name, bent, ", which a lens needs") for name in LENS[:4]), bends]
    )
    for index in np.flatnonzero(wanted).tolist():
        try:
            cameras[index] = Camera.of(
                matrices[index].reshape(3, 4), sizes[index], lenses[index].tolist()
            )
        except ValueError as error:
            raise numbers.table.error(f"camera {shown(names[index])}: {error}", index) from None
    return cameras


def camera_cells(camera: Camera) -> dict[str, float]:
    """By column, all that :func:`read_cameras` reads."""
    cells = dict(zip((*IMAGE, *MATRIX), (*camera.size, *camera.matrix.ravel().tolist())))
    if lens := camera.lens:
        cells |= zip(LENS, (*lens.focal, *lens.centre, *lens.coefficients))
    return cells


def read_boxes(numbers: Numbers, seen: Bools) -> Floats:
    """Left, top, right and bottom (N, 4) of the ``seen`` rows, from their sizes or far edges."""
    why, table, near, far = ", which a box needs", numbers.table, [], []
    for first, size, last in (("left", "width", "right"), ("top", "height", "bottom")):
        near.append(numbers.raw(first, seen, why))
        name = last if last in table.columns else size
        far.append(numbers.raw(name, seen, why) + (near[-1] if name == size else 0))
        for index in np.flatnonzero(seen & (far[-1] <= near[-1]))[:1]:
            raise table.error(f"{shown(table.text(name)[index])} leaves the box empty", index, name)
    return np.column_stack([*near, *far])
