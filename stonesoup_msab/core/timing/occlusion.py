"""How well each camera sees each track, past the tracks in front of it."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from stonesoup_msab.core.filters.base import Filter
from stonesoup_msab.core.identity.register import Register
from stonesoup_msab.core.measurement.boxes import BoxKernel, covered_shares
from stonesoup_msab.core.measurement.coverage import TrackExposure
from stonesoup_msab.core.measurement.scan import PreparedScan

_LEAST_VISIBLE = 0.1  # A box is wider than its body, so a covered target is sometimes detected.
_SOLID = 0.1  # The existence below which a track hides nothing.


def with_occlusion(scan: PreparedScan, tracks: Filter, register: Register) -> PreparedScan:
    """Lower each predicted track's chance of detection by the square of its covered share."""
    coverage = scan.coverage
    if not scan.cameras or not len(tracks.labels):
        return scan
    points, shape = tracks.estimates(0.0).densities.mean, (len(tracks.labels), scan.sensors)
    existence = register.existence(tracks.labels, tracks.existence)
    visible, solid = np.ones(shape), np.where(existence > _SOLID, existence, 0)
    inside = coverage.prob_detect_by_sensor(points[:, scan.observed]) > 0
    for sensor, (kernel, geometry) in scan.cameras.items():
        if len(rows := np.flatnonzero(inside[:, sensor])) > 1:
            seen = points[rows][:, scan.sensed], geometry[None]
            depth = cast(BoxKernel, kernel).depth(*seen)
            covered = covered_shares(kernel.measure(*seen)) * (depth < depth[:, None]) * solid[rows]
            visible[rows, sensor] = 1 - (1 - _LEAST_VISIBLE) * (1 - (1 - covered).prod(1)) ** 2
    looks = coverage.tracks or TrackExposure(
        tracks.labels, coverage.exposure * np.ones(shape), np.full(shape, np.inf)
    )
    share = visible if looks.share is None else looks.share * visible
    looks = replace(looks, exposure=looks.exposure * visible, share=share)
    return replace(scan, coverage=replace(coverage, tracks=looks))
