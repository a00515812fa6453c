"""Grouping each sensor's detections into cells, guided by the predicted tracks' extents."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import log_expit

from stonesoup_msab.core.densities.base import observed_part
from stonesoup_msab.core.filters.base import Filter
from stonesoup_msab.core.filters.estimates import Estimates
from stonesoup_msab.core.numerics.arrays import Floats, Ints, log, segment_argmax
from stonesoup_msab.core.numerics.linalg import mahalanobis_squared
from stonesoup_msab.core.numerics.matching import best_matching
from stonesoup_msab.core.sensors.gating import Gate
from stonesoup_msab.core.sensors.innovations import Innovations
from stonesoup_msab.core.sensors.scan import PreparedScan

from .cells import Cell, Centroids, Ground, with_cells
from .extents import SUREST, Extent

_REACH = 14.0  # χ² beyond which a detection is no part of a track.
_LEAST_MISS = -3.0  # The log chance of a miss, beyond which no point is surer of a detection.
_GUIDING = 0.01  # The existence below which a track guides nothing.
_TOUCHING = 8.0  # χ² within which two bodies overlap. Two halves of one give 6.
_SAME_COURSE = 25.0  # χ² of the rest of their states.
_CLEARLY = 2.0  # The log odds from which a track is large enough to end another.

Extents = Mapping[int, Extent]
"""By label. It stays empty while no sensor sees large targets."""


@dataclass(frozen=True)
class Grouping:
    """A scan with its cells, and what they show of the tracks."""

    scan: PreparedScan
    extents: Extents = field(default_factory=dict)
    # By label and sensor, where a track's detections lie at the time of the scan, (N, 2).
    places: Mapping[tuple[int, int], Floats] = field(default_factory=dict)
    # By row of the scan, for a track that is born of that cell. Its ``latest`` are from the origin.
    unborn: Extents = field(default_factory=dict)

    def after(self, posterior: Filter) -> Extents:
        """The extents of the updated tracks, without those that are parts of other tracks."""
        if not (length := self.scan.traits.target_length.max()):
            return {}
        now, extents = posterior.estimates(0.0), {}
        centres = dict(
            zip(now.labels.tolist(), now.densities.mean[:, self.scan.traits.position[:2]])
        )
        for (label, centre), members in zip(centres.items(), now.tuples.tolist()):
            if (extent := self.extents.get(label)) is None:
                cells = (self.unborn[row] for row in members if row in self.unborn)
                extent = next(cells, Extent.fresh(length))
                extent = replace(extent, latest={n: at - centre for n, at in extent.latest.items()})
            extents[label] = extent
        for (label, sensor), places in self.places.items():
            if extent := extents.get(label):
                latest = {**extent.latest, sensor: places - centres[label]}
                extents[label] = replace(extent, latest=latest)
        return _without_parts(extents, now, self.scan)


def group_detections(scan: PreparedScan, tracks: Filter, known: Extents) -> Grouping:
    """Merge the detections of each large track, and those near each other that are no track's."""
    plane = scan.traits.position[:2]
    if not (length := scan.traits.target_length.max()):
        return Grouping(scan)
    fresh = Extent.fresh(length)
    extents = {label: known.get(label, fresh) for label in tracks.labels.tolist()}
    if not len(scan):
        return Grouping(scan, extents)
    ground, now = Ground.of(scan), tracks.estimates(0.0)
    now = now.take(np.flatnonzero(now.existence > _GUIDING))
    owner, log_ratio = _owners(scan, ground, now, [extents[label] for label in now.labels.tolist()])
    (owned,) = (owner >= 0).nonzero()
    states, at = now.densities.mean[owner[owned]], ground.places
    then = (
        states
        if scan.rewind is None or not len(owned)
        else scan.rewind.move(states, scan.age[owned])
    )
    offsets = np.zeros(at.shape)
    offsets[owned] = at[owned] - then[:, plane]
    centre, doubt = observed_part(now.densities, plane)
    cells, places = [], {}
    for members in _split(owned, owner[owned] * scan.sensors + scan.sensor[owned]):
        row, sensor = owner[members[0]], int(scan.sensor[members[0]])
        label, noise = int(now.labels[row]), ground.noise[members[0]]
        extent, chance = extents[label], float(scan.coverage.prob_detect[sensor])
        evidence = extent.evidence(
            sensor, offsets[members], log_ratio[members], noise, doubt[row], chance
        )
        if extent.log_odds + evidence > 0 > extent.log_whole(offsets[members], noise + doubt[row]):
            cells.append(Cell(members, extent.covar, extent.extra))
            extent = extent.with_cell(offsets[members], noise)
        extents[label], places[label, sensor] = (
            extent.weighed(evidence),
            centre[row] + offsets[members],
        )
    new = _unowned_cells(scan, ground, np.flatnonzero(ground.usable & (owner < 0)))
    grouped, rows = with_cells(scan, ground, new + cells)
    unborn = {}
    for row, cell in zip(rows.tolist(), new):
        members = cell.members
        extent = Extent.fresh(length, len(members)).with_cell(at[members], ground.noise[members[0]])
        unborn[row] = replace(extent, latest={int(scan.sensor[members[0]]): at[members]})
    return Grouping(grouped, extents, places, unborn)


def _owners(
    scan: PreparedScan, ground: Ground, now: Estimates, extents: list[Extent]
) -> tuple[Ints, Floats]:
    """The row of each detection's track, or -1; and its log likelihood ratio, were that large."""
    if not extents:
        return np.full(len(scan), -1), np.zeros(len(scan))
    mean, covar = observed_part(now.densities, scan.observed)
    plane, wide = scan.observed.searchsorted(scan.traits.position[:2]), covar.copy()
    wide[:, plane[:, None], plane] += [extent.covar for extent in extents]
    row, detection = Gate(scan).pairs(mean, wide)
    row, detection = row[ground.usable[detection]], detection[ground.usable[detection]]
    body, point = (Innovations.of(scan, mean[row], part[row], detection) for part in (wide, covar))
    log_odds, extra = np.array([(extent.log_odds, extent.extra) for extent in extents])[row].T
    log_exists, sensor = log(now.existence[row]), scan.sensor[detection]
    as_body = log_exists + np.log1p(extra) + body.log_ratio
    score = np.where(
        (as_body > 0) & (body.distance < _REACH), as_body + log_expit(log_odds), -np.inf
    )
    # As a point, a track has at most one detection from each sensor.
    as_point = (
        log_exists
        + point.log_ratio
        + (scan.coverage.log_hit - scan.coverage.log_miss.clip(_LEAST_MISS))[sensor]
    )
    (near,) = ((as_point > 0) & (point.distance < 2 * _REACH)).nonzero()
    as_point += log_expit(-log_odds)
    own = near[
        best_matching(
            row[near] * scan.sensors + sensor[near], detection[near], as_point[near] + 2 * SUREST[1]
        )
    ]
    score[own] = np.logaddexp(score[own], as_point[own])
    (possible,) = np.isfinite(score).nonzero()
    best = np.append(possible, -1)[segment_argmax(score[possible], detection[possible], len(scan))]
    return np.append(row, -1)[best], np.append(body.log_ratio, 0.0)[best]


def _unowned_cells(scan: PreparedScan, ground: Ground, free: Ints) -> list[Cell]:
    """Chains of one sensor's detections that are likelier one new target's than clutter."""
    lengths, sensor = scan.traits.target_length, scan.sensor[free]
    places = np.column_stack([ground.places[free] / lengths[sensor, None], 2 * sensor])
    a, b = KDTree(places).query_pairs(1.0, output_type="ndarray").T
    if not len(a):
        return []
    chain = connected_components(coo_array((np.ones(len(a)), (a, b)), (len(free),) * 2), False)[1]
    fresh = Extent.fresh(lengths.max())
    cells = [Cell(rows, fresh.covar, fresh.extra) for rows in _split(free, chain) if len(rows) > 1]
    merged = Centroids.of(scan, ground, cells)
    return [
        cell
        for cell, better in zip(cells, merged.log_clutter < scan.log_clutter[merged.first])
        if better
    ]


def _split(rows: Ints, key: Ints) -> list[Ints]:
    order = key.argsort(kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(key[order])) + 1) if len(rows) else []


def _without_parts(extents: dict[int, Extent], now: Estimates, scan: PreparedScan) -> Extents:
    """Bodies are solid: a track that rides within a large one, and that nothing else sees, ends."""
    plane, listed = scan.traits.position[:2], list(extents.values())
    large = np.array([extent.log_odds >= _CLEARLY for extent in listed], bool) & (
        now.existence > 0.5
    )
    if not large.any():
        return extents
    mean = now.densities.mean
    a, b = (
        KDTree(mean[:, plane]).query_pairs(scan.traits.target_length.max(), output_type="ndarray").T
    )
    whole, part = np.where(large[a], a, b), np.where(large[a], b, a)  # Of two large, the older.
    size = np.array([extent.covar for extent in listed]) * large[:, None, None]
    size += observed_part(now.densities, plane)[1]
    rest = np.setdiff1d(np.arange(mean.shape[1]), plane)
    course, doubt = observed_part(now.densities, rest)
    within = mahalanobis_squared((mean[a] - mean[b])[:, plane], size[a] + size[b]) < _TOUCHING
    within &= mahalanobis_squared(course[a] - course[b], doubt[a] + doubt[b]) < _SAME_COURSE
    seconded = np.any(now.tuples[:, scan.traits.target_length == 0] >= 0, axis=1)
    ended = set(now.labels[part[within & large[whole] & ~seconded[part]]].tolist())
    return {label: extent for label, extent in extents.items() if label not in ended}
