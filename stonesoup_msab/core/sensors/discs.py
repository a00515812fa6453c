"""Circles inside and around each sensor's view, which settle most points without asking it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints
from stonesoup_msab.core.numerics.compiling import (
    Bools1,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    broadcasting,
    compiled,
)

_SIGMAS = 3.5  # Within which a Gaussian's weight is taken to lie.


class Disc(NamedTuple):
    """A sensor detects at its full rate within ``inner``, and nothing beyond ``outer``."""

    axes: tuple[int, int]  # of a point, for x and y
    x: float
    y: float
    inner: float
    outer: float
    # Of a view that is just a convex polygon: rows that give the depth inside, as a x + b y + c.
    edges: Floats | None = None


class View(Protocol):
    """A sensor in one pose, whose detection probability depends on where the target is."""

    @property
    def disc(self) -> Disc | None:
        """Circles inside and around the region that it sees, if that is bounded."""

    @property
    def reach(self) -> View:
        """Wherever it could be pointed, if it is steered; or else itself."""

    def __call__(self, points: Floats) -> Floats:
        """The detection probability (K,) at points (K, p)."""


@dataclass(frozen=True)
class Discs:
    """The discs of V sensors. One that sees everywhere has infinite radii."""

    axes: Ints  # (2,); empty if no view has a disc
    centre: Floats  # (V, 2)
    inner: Floats  # (V,)
    outer: Floats  # (V,)
    edges: Floats  # (V, E, 3), padded with the first; zeros for a view that has none

    @classmethod
    def of(cls, views: Mapping[int, View], sensors: int, sensed: Ints | None) -> Discs:
        """Gather each view's ``disc``, if it has one. ``sensed`` are the axes that views take."""
        table, axes = np.tile([0, 0, np.inf, np.inf], (sensors, 1)), None
        outlines: dict[int, Floats] = {}
        for sensor, view in views.items():
            disc = view.disc
            if disc is not None and disc.axes == (axes := axes or disc.axes):
                table[sensor] = disc[1:5]
                outlines |= {} if disc.edges is None else {sensor: disc.edges}
            else:
                table[sensor, 2] = -np.inf
        plane = np.array(axes or (), int)
        edges = np.zeros((sensors, max(map(len, outlines.values()), default=0), 3))
        for sensor, rows in outlines.items():
            edges[sensor], edges[sensor, : len(rows)] = rows[0], rows
        return cls(
            plane if sensed is None else sensed[plane],
            table[:, :2],
            table[:, 2],
            table[:, 3],
            edges,
        )

    def radius(self, covar: Floats) -> Floats:
        """The radius of a circle that holds each Gaussian."""
        return _SIGMAS * np.sqrt(covar[:, self.axes, self.axes].sum(1))

    def sides(
        self, points: Floats, radius: Floats | float, sensor: Ints | slice
    ) -> tuple[Bools, Bools]:
        """Whether circles lie wholly inside these sensors' views, and wholly outside."""
        views = self.axes, self.centre, self.inner, self.outer, self.edges
        return _sides(points, radius, np.arange(len(self.inner))[sensor], *views)


@broadcasting("(p),(),(),(a),(v,c),(v),(v),(v,e,f)->(),()")
def _sides(
    point: Floats1,
    radius: float,
    view: int,
    axes: Ints1,
    centre: Floats2,
    inner: Floats1,
    outer: Floats1,
    edges: Floats3,
    inside: Bools1,
    outside: Bools1,
) -> None:
    x, y = (point[axes[0]], point[axes[1]]) if len(axes) else (0.0, 0.0)
    distance = np.sqrt((x - centre[view, 0]) ** 2 + (y - centre[view, 1]) ** 2)
    inside[0], outside[0] = distance + radius <= inner[view], distance - radius > outer[view]
    if (
        edges.shape[1]
        and not (inside[0] or outside[0])
        and (edges[view, 0, 0] or edges[view, 0, 1])
    ):
        depth = np.inf
        for edge in edges[view]:
            depth = min(depth, edge[0] * x + edge[1] * y + edge[2])
        inside[0], outside[0] = depth > radius, depth < -radius


@compiled
def in_polygon(positions: Floats2, corners: Floats2) -> Bools:
    """By the even-odd rule. Matplotlib's test would add a third of a second to start-up."""
    inside = np.zeros(len(positions), np.bool_)
    for side in range(len(corners)):
        x0, y0, x1, y1 = (
            corners[side - 1, 0],
            corners[side - 1, 1],
            corners[side, 0],
            corners[side, 1],
        )
        for row in range(len(positions)):
            x, y = positions[row, 0], positions[row, 1]
            if (y0 > y) != (y1 > y) and x < x0 + (y - y0) * (x1 - x0) / (y1 - y0):
                inside[row] = not inside[row]
    return inside
