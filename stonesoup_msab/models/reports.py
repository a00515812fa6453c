"""What a detection says of its target besides its measurement: an identity, and a velocity."""

from __future__ import annotations

import math

import numpy as np
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.detection import Detection, GaussianDetection

from .batch import wrapping
from .checks import floats
from .identify import describe
from .models import noise_of
from .sensor import SensorModel

IDENTITY, VELOCITY_KEY = "identity", "velocity"
"""The entries of metadata that hold them."""

NAMED_CLUTTER = 1e-3
"""The clutter density of named reports, over their sensor's own: they are almost never false."""

_FASTEST = 10.0  # Times the σ of a new target's velocity.
_APART = 6.0  # In σ, beyond which two reports are not of one place.
_SLACK = 0.5  # Seconds by which two reports' stamps may understate the time between them.


def is_track(detection: Detection) -> bool:
    """Whether it is another tracker's track, as ``Tracks2GaussianDetectionFeeder`` gives."""
    return "track_id" in detection.metadata and isinstance(detection, GaussianDetection)


def identity_of(detection: Detection, key: str | None) -> str | None:
    """The text under ``key`` in its metadata; or for another tracker's track, that track's id."""
    name = detection.metadata.get(key)
    if name is None and key is not None and is_track(detection):
        name = detection.metadata["track_id"]
    return None if name is None or name != name else str(name) or None


def velocity_of(detection: Detection, sensor: SensorModel) -> dict[int, float]:
    """The entries of its velocity that are known, by their number."""
    given = detection.metadata.get(VELOCITY_KEY)
    if given is None or sensor.velocity_sigmas is None:
        return {}
    try:
        values = [math.nan if value is None else float(value) for value in given]
    except (TypeError, ValueError):
        values = [math.inf]
    if math.inf in map(abs, values) or len(values) < len(sensor.velocity_sigmas):
        raise ValueError(
            f"{sensor.title}: metadata[{VELOCITY_KEY!r}] must be {len(sensor.velocity_sigmas)} "
            f"numbers, each finite or None, not {given!r}"
        )
    known = enumerate(values[: len(sensor.velocity_sigmas)])
    return {entry: value for entry, value in known if not math.isnan(value)}


def latest_reports(
    reports: list[Detection], model: MeasurementModel, speed: float
) -> list[Detection]:
    """One sensor's reports of one identity, without those that a later one nearby supersedes.

    A scan holds one detection of a target from each sensor. ``speed`` is σ of a target's velocity.
    """
    lengths = ~np.array(wrapping(reports[0].state_vector))
    noise, kept = _APART * np.sqrt(2 * np.diag(noise_of(model))), list[Detection]()

    def near(report: Detection, later: Detection) -> bool:
        known = report.timestamp and later.timestamp
        seconds = (later.timestamp - report.timestamp).total_seconds() if known else 0
        apart = np.abs(floats(report.state_vector) - floats(later.state_vector)).ravel()
        return bool((apart <= noise + _FASTEST * speed * (seconds + _SLACK))[lengths].all())

    for report in sorted(reports, key=lambda item: (str(item.timestamp), describe(item)))[::-1]:
        if not any(near(report, later) for later in kept):
            kept.append(report)
    return kept
