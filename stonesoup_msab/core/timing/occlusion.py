"""How well each camera sees each track, past the tracks in front of it."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from stonesoup_msab.core.filters.base import Filter
from stonesoup_msab.core.marks.register import Register
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensors.boxes import BoxKernel, covered_shares
from stonesoup_msab.core.sensors.coverage import TrackExposure
from stonesoup_msab.core.sensors.scan import PreparedScan

_SOLID = 0.1  # The existence below which a track hides nothing.


def with_occlusion(scan: PreparedScan, tracks: Filter, register: Register) -> PreparedScan:
    """Lower each predicted track's chance of detection with the square of its covered share."""
    coverage = scan.coverage
    if not scan.cameras or not len(tracks.labels):
        return scan
    points, shape = tracks.estimates(0.0).densities.mean, (len(tracks.labels), scan.sensors)
    existence = register.existence(tracks.labels, tracks.existence)
    hidden, lost, solid = (
        np.zeros(shape),
        np.zeros(scan.sensors),
        np.where(existence > _SOLID, existence, 0),
    )
    inside = coverage.prob_detect_by_sensor(points[:, scan.observed]) > 0
    for sensor, (kernel, geometry, lost[sensor]) in scan.cameras.items():
        if len(rows := np.flatnonzero(inside[:, sensor])) > 1:
            seen = points[rows][:, scan.sensed], geometry[None]
            depth = cast(BoxKernel, kernel).depth(*seen)
            covered = covered_shares(kernel.measure(*seen)) * (depth < depth[:, None]) * solid[rows]
            hidden[rows, sensor] = (1 - (1 - covered).prod(1)) ** 2
    visible = 1 - lost * hidden
    looks = coverage.tracks or TrackExposure(
        tracks.labels, coverage.exposure * np.ones(shape), np.full(shape, np.inf)
    )
    share = visible if looks.share is None else looks.share * visible
    looks = replace(looks, exposure=looks.exposure * visible, share=share, hidden=hidden)
    return replace(scan, coverage=replace(coverage, tracks=looks))


def occlusion_counts(record: ScanRecord) -> Floats:
    """By sensor, Σ [1, c]ᵀ [1, c, hit] (V, 2, 3) over its looks at reported tracks, hidden by c."""
    scan, now = record.scan, record.estimates
    looks, counts = scan.coverage.tracks, np.zeros((scan.sensors, 2, 3))
    if looks is None or looks.hidden is None:
        return counts
    _, old, new = np.intersect1d(looks.labels, now.labels[now.reported], return_indices=True)
    now, hidden = now.take(np.flatnonzero(now.reported)[new]), looks.hidden[old]
    seen = scan.coverage.prob_detect_by_sensor(now.densities.mean[:, scan.observed]) > 0
    terms = np.stack([np.ones(hidden.shape), hidden, now.tuples >= 0], -1)
    return np.einsum(
        "tv,tvi,tvj->vij",
        seen & ((looks.exposure[old] > 0) | (now.tuples >= 0)),
        terms[..., :2],
        terms,
    )
