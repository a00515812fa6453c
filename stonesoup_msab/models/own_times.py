"""Judging each detection of a scan at its own time stamp."""

from __future__ import annotations

import warnings
from datetime import timedelta

import numpy as np
from stonesoup.models.transition import TransitionModel

from stonesoup_msab.core.sensors.scan import PreparedScan

from .motion import Backwards, follows_time

_SAME_TIME = 0.005  # Seconds by which time stamps may differ without a word.

_STALE = 3  # Scans or periods: a detection so far from its scan more likely has a wrong stamp.


def at_own_times(
    scan: PreparedScan, motion: TransitionModel | None, elapsed: timedelta | None = None
) -> PreparedScan:
    """The scan with each detection judged at its own time stamp, as far as ``motion`` allows."""
    if not scan.age.any():
        return scan
    oldest = np.abs(scan.age).max()
    if not follows_time(motion):
        if oldest > _SAME_TIME:
            warnings.warn(
                "detections are stamped at other times than their scan, but are taken as at its "
                "time. Give a transition_model that depends on the time interval",
                stacklevel=4,
            )
        return scan
    if elapsed and oldest > _STALE * max(elapsed.total_seconds(), scan.timing.slowest, 1):
        warnings.warn(
            "detections are stamped far from the time of their scan, and are taken as at their "
            "own times. If they were made at the scan's time, stamp them so",
            stacklevel=4,
        )
    return scan.at_own_times(Backwards(motion, scan.age))
