"""Several detections of one target as one detection: their centroid, with their scatter weighed.

A large target gives 1 + Poisson(γ) detections, each N(h(x), R + H X H') for its extent X. Their
likelihood is that of their centroid, times a factor that does not depend on x (Koch, 2008). That
factor divides the cell's clutter density, so births and both filters take a cell as they take any
detection.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, distinct, segment_sum
from stonesoup_msab.core.numerics.linalg import FLAT, identity, invert, sandwich, transpose
from stonesoup_msab.core.sensors.innovations import Innovations
from stonesoup_msab.core.sensors.scan import PreparedScan, SensorPoses


@dataclass(frozen=True)
class Ground:
    """Where each of a scan's M detections lies in the plane of x and y."""

    usable: Bools  # (M,): it fixes a place, has no name, and its sensor sees large targets
    points: Floats  # (M, s), on the axes that sensors read
    plane: Ints  # (2,), x and y among those axes
    noise: Floats  # (M, 2, 2)

    @classmethod
    def of(cls, scan: PreparedScan) -> Ground:
        points, located = scan.locate(np.zeros(len(scan.observed)))
        points = points if scan.rewind is None else points[:, scan.sensed]
        plane = scan.sensed.searchsorted(scan.traits.position[:2])
        slope = _whitened(scan, points, np.arange(len(scan)))[1][..., plane]
        usable = located & (scan.traits.target_length > 0)[scan.sensor] & ~scan.said.named
        return cls(usable, points, plane, invert(transpose(slope) @ slope + FLAT * identity(2))[0])

    @property
    def places(self) -> Floats:
        """(M, 2)."""
        return self.points[:, self.plane]


@dataclass(frozen=True)
class Cell:
    """Detections of one sensor that are taken for one target's."""

    members: Ints
    extent: Floats  # (2, 2), X
    extra: float  # γ


def log_count(count: Ints | int, extra: Floats | float) -> Floats:
    """log n! P(n), for n = 1 + Poisson(``extra``) detections that may come in any order."""
    return np.log(count) - extra + (count - 1) * np.log(extra)


@dataclass(frozen=True)
class Centroids:
    """K cells as detections."""

    first: Ints  # (K,), the member whose pose and attributes each keeps
    values: Floats  # (K, D)
    spread: Floats  # (K, D, D), H X H'
    count: Ints  # (K,)
    log_clutter: Floats  # (K,)

    @classmethod
    def of(cls, scan: PreparedScan, ground: Ground, cells: Sequence[Cell]) -> Centroids:
        count, size = np.array([len(cell.members) for cell in cells]), len(cells)
        members, cell = np.concatenate([c.members for c in cells]), np.arange(size).repeat(count)
        start, extent = count.cumsum() - count, np.array([cell.extent for cell in cells])

        def mean(values: Floats) -> Floats:
            return (segment_sum(values, cell, size).T / count).T

        residual, slope = _whitened(scan, mean(ground.points[members])[cell], members)
        slope, middle = slope[..., ground.plane], mean(residual)
        each = Innovations.of_residuals(
            residual - middle[cell], slope, extent[cell], scan.log_peak[members]
        )
        first = members[start]
        log_peak = mean(each.log_ratio + each.distance / 2 + scan.log_clutter[members])
        log_peak += scan.size[first] * np.log(count) / 2
        log_ratio = segment_sum(each.log_ratio, cell, size)
        log_ratio += log_count(count, np.array([cell.extra for cell in cells]))
        back = np.linalg.inv(scan.whitener[first])
        values = scan.values[first] + (back @ (middle - residual[start])[..., None])[..., 0]
        return cls(
            first, values, sandwich(back @ slope[start], extent), count, log_peak - log_ratio
        )


def with_cells(
    scan: PreparedScan, ground: Ground, cells: Sequence[Cell]
) -> tuple[PreparedScan, Ints]:
    """The scan with a row for each cell in place of its members, and those rows."""
    if not cells:
        return scan, np.arange(0)
    merged, kept = Centroids.of(scan, ground, cells), np.ones(len(scan), bool)
    first, detections, age = merged.first, list(scan.detections), scan.age.copy()
    scores = np.column_stack([scan.said.score, scan.said.log_score])
    for cell, row in zip(cells, first.tolist()):
        kept[cell.members[1:]], age[row] = False, scan.age[cell.members].mean()
        detections[row] = tuple(scan.detections[member] for member in cell.members.tolist())
        scores[row] = scores[cell.members].mean(0)

    def changed(column: Floats, new: Floats) -> Floats:
        column = column.copy()
        column[first] = new
        return column[kept]

    def noise(own: Floats) -> Floats:
        measured = (np.arange(own.shape[1]) < scan.size[first, None])[..., None]
        return changed(
            own, (own[first] + merged.spread) / np.where(measured, merged.count[:, None, None], 1)
        )

    rows, number = np.flatnonzero(kept).tolist(), kept.cumsum() - 1
    used, pose = distinct(scan.pose[kept])
    poses, classes, (score, log_score) = scan.poses, scan.classes, scores[kept].T
    return replace(
        scan,
        age=age[kept],
        pose=pose,
        values=changed(scan.values, merged.values),
        noise=noise(scan.noise),
        size=scan.size[kept],
        log_clutter=changed(scan.log_clutter, merged.log_clutter),
        poses=SensorPoses(
            poses.sensor[used],
            poses.kernel[used],
            poses.geometry[used],
            poses.angles[used],
            poses.kernels,
        ),
        likelihoods={
            int(number[row]): own
            for row, own in scan.likelihoods.items()
            if kept[row] and row not in first
        },
        detections=[detections[row] for row in rows],
        models=[scan.models[row] for row in rows],
        timing=replace(scan.timing, azimuth=scan.timing.azimuth[kept]),
        said=replace(
            scan.said.take(kept), noise=noise(scan.said.noise), score=score, log_score=log_score
        ),
        classes=classes and replace(classes, index=classes.index[kept]),
    ), number[first]


def _whitened(scan: PreparedScan, points: Floats, detection: Ints) -> tuple[Floats, Floats]:
    """Residuals and Jacobians at points that are of the detections' own times."""
    return scan.whitened(*scan.predict(points, scan.pose[detection]), detection)
