"""Warn of settings under which no track can ever start."""

from __future__ import annotations

import warnings
from datetime import datetime

import numpy as np
from scipy.special import expit
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from stonesoup_msab.core.birth.evidence import Evidence
from stonesoup_msab.core.densities.base import UpdateContext
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import MISS
from stonesoup_msab.core.numerics.linalg import quadratic
from stonesoup_msab.core.sensors.scan import PreparedScan
from stonesoup_msab.models.checks import floats
from stonesoup_msab.models.scan import Scan
from stonesoup_msab.models.sensor_set import SensorSet

_OUTSIDE = 64.0  # χ² from the prior's middle.
_PLACES = 16  # Enough that one lies near the prior's peak.


def warn_if_outside(scan: PreparedScan, prior: Prior) -> bool:
    """Warn, and give True, if the prior rules out all of a scan's detections."""
    prior = prior.over(scan.observed)
    points, located = scan.locate(prior.mean)
    offsets = (points[located] - prior.mean)[:, prior.position]
    if located.sum() < 2 or quadratic(prior.position_precision, offsets).min() < _OUTSIDE:
        return False
    warnings.warn(
        "every detection of this scan lies far outside prior_state, where no track can start. "
        "Unlike a stock initiator's, its position must cover the scene: centre it there, with a σ "
        "of half the scene's width",
        stacklevel=5,
    )
    return True


def warn_if_unreachable(
    sensor_set: SensorSet, prior: Prior, expected: float, threshold: float, time: datetime
) -> None:
    """Try targets at a few places in the prior, each detected perfectly by every sensor."""
    points = prior.points[:_PLACES]
    states = prior.extend(points, np.zeros((1, *prior.covar.shape)))[0]
    models = [sensor.model_at(time) for sensor in sensor_set.sensors]
    with np.errstate(all="ignore"):
        place_of = {
            Detection(floats(model.function(State(state))), metadata={"sensor": sensor.name}): place
            for sensor, model in zip(sensor_set.sensors, models)
            for place, state in enumerate(states)
        }
    try:
        scan = sensor_set.prepare(Scan(place_of), time)
    except ValueError:
        return  # Such as a moving sensor, whose site only real scans give.
    tuples = np.full((_PLACES, scan.sensors), MISS)
    tuples[[place_of[detection] for detection in scan.detections], scan.sensor] = range(len(scan))
    for number, sensor in enumerate(sensor_set.sensors):
        if scan.log_peak[scan.sensor == number].max() < 0:
            warnings.warn(
                f"{sensor.title}: clutter_spatial_density is so high that even a perfect "
                f"detection is more likely clutter. It is a density: divide the clutter of a scan "
                f"by the volume of the sensor's measurement space",
                stacklevel=4,
            )
            return
        tuples[scan.coverage.at(points, number) == 0, number] = MISS
    if scan.coverage.varying or scan.timing.periodic.any():
        return  # So few places may all lie out of view, and one turn is not all the evidence.
    best = float(
        expit(
            np.log(expected)
            + Evidence(UpdateContext.of(scan, np.random.default_rng(0)), prior)
            .guide(tuples, points)
            .log_evidence.max()
        )
    )
    if best <= threshold:
        warnings.warn(
            f"no track can start: a target that every sensor detects perfectly gets existence "
            f"{best:.2g}, and needs more than {threshold:.2g}. Narrow prior_state to the scene, "
            f"raise birth_rate, or lower the threshold and let evidence build over scans, in "
            f"LMBTracker or MultiMeasurementInitiator",
            stacklevel=4,
        )
