"""Where a sensor sees, and quantities that vary with position."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull
from stonesoup.base import Base, Property

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, wrap
from stonesoup_msab.core.numerics.linalg import dot
from stonesoup_msab.core.sensors.discs import in_polygon

from .checks import Check, floats


@public
class FieldOfView(Component, Base):
    """The region that a sensor sees: inside every limit given.

    The polygon is fixed to the ground. The other limits move, turn and tilt with the sensor.
    """

    polygon: Sequence[Sequence[float]] = Property(
        default=None, doc="Corners (x, y), in order around the region."
    )
    max_range: float = Property(default=None, doc="Greatest distance from the sensor.")
    min_range: float = Property(default=0.0, doc="Least distance from the sensor.")
    sector_width: float = Property(default=None, doc="Full width of the sector, in radians.")
    sector_centre: float = Property(
        default=0.0,
        doc="Middle of the sector, in radians anticlockwise from the sensor's heading, which is "
        "its model's rotation about z, or else +x.",
    )
    min_elevation: float = Property(default=None, doc="In radians above the sensor's own level.")
    max_elevation: float = Property(default=None, doc="In radians above the sensor's own level.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.number("min_range", "[0, inf)")
        check.number("max_range", f"({self.min_range}, inf]")
        check.number("sector_width", "(0, 6.2832]")
        check.number("sector_centre", "[-6.2832, 6.2832]")
        check.number("min_elevation", "[-1.5708, 1.5708)")
        check.number(
            "max_elevation",
            f"({-1.5708 if self.min_elevation is None else self.min_elevation}, 1.5708]",
        )
        if self.polygon is not None:
            wanted = "three or more (x, y) corners that enclose an area"
            corners = check.array("polygon", (None, 2), wanted)
            if len(corners) < 3 or np.linalg.matrix_rank(corners - corners[0]) < 2:
                raise check.error("polygon", wanted)

    def contains(
        self,
        positions: Floats,
        site: Floats | None = None,
        heading: float = 0.0,
        rotation: Floats | None = None,
    ) -> Bools:
        """Which positions, (K, 2) or (K, 3), a sensor at ``site`` sees.

        ``rotation`` is a tilted sensor's ``rotation_matrix``, which then stands for ``heading``.
        """
        inside = np.ones(len(positions), bool)
        if self.polygon is not None:
            inside &= in_polygon(floats(positions), floats(self.polygon))
        if needs_site(self):
            offset = _offset(positions, site)
            if rotation is not None and offset.shape[1] == 3:
                offset, heading = offset @ rotation.T, 0.0
            distance = np.sqrt(dot(offset, offset))
            inside &= (distance >= self.min_range) & (distance <= (self.max_range or np.inf))
            if self.sector_width is not None:
                off = np.arctan2(offset[:, 1], offset[:, 0]) - heading - float(self.sector_centre)
                inside &= np.abs(wrap(off, np.array(True))) <= float(self.sector_width) / 2
            if (self.min_elevation, self.max_elevation) != (None, None):
                if offset.shape[1] < 3:
                    raise ValueError("limits of elevation need a site and a state with a height")
                elevation = np.arctan2(offset[:, 2], np.hypot(offset[:, 0], offset[:, 1]))
                if self.min_elevation is not None:
                    inside &= elevation >= float(self.min_elevation)
                if self.max_elevation is not None:
                    inside &= elevation <= float(self.max_elevation)
        return inside


def circles_of(
    view: FieldOfView, site: Floats | None, axes: int
) -> tuple[float, float, float, float] | None:
    """x, y and the radii of a circle inside the view and of one around it, if it is bounded."""
    if view.polygon is not None:
        corners = floats(view.polygon)
        middle = (corners.min(0) + corners.max(0)) / 2
        corners = corners - middle
        sides = np.roll(corners, 1, axis=0) - corners
        along = np.clip(-dot(corners, sides) / np.maximum(dot(sides, sides), TINY), 0, 1)
        inner = np.linalg.norm(corners + along[:, None] * sides, axis=1).min()
        if needs_site(view) or not in_polygon(np.zeros((1, 2)), corners)[0]:
            inner = -np.inf
        return middle[0], middle[1], float(inner), np.linalg.norm(corners, axis=1).max()
    if site is None or view.max_range is None:
        return None
    others = view.min_range or None, view.sector_width, view.min_elevation, view.max_elevation
    round_ = min(axes, len(site)) == 2 and all(limit is None for limit in others)
    return site[0], site[1], view.max_range if round_ else -np.inf, view.max_range


def edges_of(view: FieldOfView) -> Floats | None:
    """If a view is just a convex polygon: rows (a, b, c) of each edge's inward normal form."""
    if view.polygon is None or needs_site(view):
        return None
    return _edges(floats(view.polygon).tobytes())


@lru_cache(1024)
def _edges(polygon: bytes) -> Floats | None:
    corners = np.frombuffer(polygon).reshape(-1, 2)
    hull = ConvexHull(corners - corners[0])
    steps = np.diff(hull.vertices, append=hull.vertices[0]) % len(corners)
    if set(steps.tolist()) not in ({1}, {len(corners) - 1}):
        return None
    normals = -hull.equations[:, :2]
    return np.column_stack([normals, -hull.equations[:, 2] - normals @ corners[0]])


def _offset(positions: Floats, site: Floats | None) -> Floats:
    if site is None:
        raise ValueError("a range or a sector needs the sensor's site")
    size = min(positions.shape[1], len(site))
    return positions[:, :size] - site[:size]


class Field(Component, Base):
    """A detection probability or a clutter density that varies with position."""

    values: Sequence = Property(doc="The quantity at each range, or in each cell.")

    @abstractmethod
    def at(self, positions: Floats, site: Floats | None = None) -> Floats:
        """The quantity at each position, for a sensor at ``site``."""


@public
class RangeProfile(Field):
    """Varies with distance from the sensor: linear between the ranges, and level beyond them."""

    ranges: Sequence[float] = Property(doc="Ascending distances.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        ranges = _ascending(check, "ranges")
        check.array("values", (len(ranges),), "one number for each of ranges")

    def at(self, positions: Floats, site: Floats | None = None) -> Floats:
        distance = np.linalg.norm(_offset(positions, site), axis=1)
        return np.interp(distance, floats(self.ranges), floats(self.values))


@public
class PositionGrid(Field):
    """Constant in each cell of a grid, ``values[i][j]`` for the i-th in x and the j-th in y.

    The outer cells extend beyond the grid.
    """

    x_edges: Sequence[float] = Property(doc="Ascending edges of the cells in x.")
    y_edges: Sequence[float] = Property(doc="Ascending edges of the cells in y.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        shape = tuple(len(_ascending(check, name)) - 1 for name in ("x_edges", "y_edges"))
        check.array("values", shape, f"one number a cell, {shape[0]} rows of {shape[1]}")

    def at(self, positions: Floats, site: Floats | None = None) -> Floats:
        i, j = (
            floats(edges)[1:-1].searchsorted(positions[:, axis], "right")
            for axis, edges in enumerate((self.x_edges, self.y_edges))
        )
        return floats(self.values)[i, j]


def needs_site(part: Any) -> bool:
    """Whether a view or a rate depends on where its sensor is."""
    if isinstance(part, FieldOfView):
        limits = part.max_range, part.sector_width, part.min_elevation, part.max_elevation
        return part.min_range > 0 or any(limit is not None for limit in limits)
    return isinstance(part, RangeProfile)


def _ascending(check: Check, name: str) -> Floats:
    wanted = "two or more ascending numbers"
    values = check.array(name, (None,), wanted)
    if len(values) < 2 or (np.diff(values) <= 0).any():
        raise check.error(name, wanted)
    return values


def all_round(view: FieldOfView) -> tuple[FieldOfView, float]:
    """All that a view covers as it is steered, and the share of that which it holds at a time."""
    top = np.pi / 2 if view.max_elevation is None else float(view.max_elevation)
    bottom = -np.pi / 2 if view.min_elevation is None else float(view.min_elevation)
    share = float(view.sector_width or 2 * np.pi) / (2 * np.pi) * (top - bottom) / np.pi
    return FieldOfView(view.polygon, view.max_range, view.min_range), min(share, 1.0)
