"""What a detection says of its target besides its measurement: an identity, and a velocity."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from stonesoup.types.detection import Detection, GaussianDetection

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints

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


def velocity_of(detection: Detection, sensor: SensorModel) -> list[float]:
    """Its three entries, with NaN for each that is not known."""
    given, needed = detection.metadata.get(VELOCITY_KEY), len(sensor.velocity_axes)
    if given is None:
        return [math.nan] * 3
    try:
        values = [math.nan if value is None else float(value) for value in given]
    except (TypeError, ValueError):
        values = []
    if needed and (math.inf in map(abs, values) or len(values) < needed):
        raise ValueError(
            f"{sensor.title}: metadata[{VELOCITY_KEY!r}] must be {needed} numbers, each finite or "
            f"None, not {given!r}"
        )
    return [*values, *[math.nan] * 3][:3]


def superseded(
    tick: Ints, values: Floats, noise: Floats, angles: Sequence[bool], speed: float
) -> Bools:
    """Which of one sensor's reports of one identity have a later one nearby.

    ``speed`` is σ of a target's velocity.
    """
    lengths, reach = ~np.array(angles), _APART * np.sqrt(2 * np.diag(noise))
    kept = np.zeros(len(tick), bool)
    for row in sorted(range(len(tick)), key=lambda n: (tick[n], str(values[n].tolist())))[::-1]:
        seconds = (tick[kept] - tick[row])[:, None] / 1e6
        near = np.abs(values[kept] - values[row]) <= reach + _FASTEST * speed * (seconds + _SLACK)
        kept[row] = not near[:, lengths].all(1).any()
    return ~kept
