"""Circles inside and around each sensor's view, which settle most points without asking it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints
from stonesoup_msab.core.numerics.linalg import apply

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

    def __call__(self, points: Floats) -> Floats:
        """The detection probability (K,) at points (K, p)."""


@dataclass(frozen=True)
class Discs:
    """The discs of V sensors. One that sees everywhere has infinite radii."""

    axes: Ints  # (2,); empty if no view has a disc
    centre: Floats  # (V, 2)
    inner: Floats  # (V,)
    outer: Floats  # (V,)
    edges: Floats  # (V, E, 3), padded with the first; NaN for a view that has none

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
        edges = np.full((sensors, max(map(len, outlines.values()), default=0), 3), np.nan)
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
        distance: Floats = np.zeros(points.shape[:-1])
        if len(self.axes):
            x, y = (points[..., axis] - self.centre[sensor, n] for n, axis in enumerate(self.axes))
            distance = np.sqrt(x * x + y * y)
        inside, outside = (
            distance + radius <= self.inner[sensor],
            distance - radius > self.outer[sensor],
        )
        if self.edges.size and len((asked := np.nonzero(~(inside | outside)))[0]):
            x, y, reach, view = (
                np.broadcast_to(part, inside.shape)[asked]
                for part in (
                    *(points[..., axis] for axis in self.axes),
                    radius,
                    np.arange(len(self.inner))[sensor],
                )
            )
            depth = apply(self.edges[view], np.column_stack([x, y, np.ones(len(x))])).min(1)
            inside[asked], outside[asked] = depth > reach, depth < -reach
        return inside, outside
