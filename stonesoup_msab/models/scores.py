"""A detector's scores, as evidence that a detection is a target's."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from stonesoup.types.detection import Detection

from stonesoup_msab.core.numerics.arrays import Floats

SCORE = "score"
"""The entry of a detection's metadata that holds it."""


def log_ratios(table: Floats, scores: Floats) -> Floats:
    """Each score's log density under targets over that under clutter; 0 for NaN.

    ``table`` has rows of (score, ratio), and is level beyond its ends.
    """
    return np.nan_to_num(np.interp(scores, table[:, 0], np.log(table[:, 1])))


def scores_of(detections: Sequence[Detection], owner: str) -> Floats:
    """Their scores, with NaN where there is none. ``owner`` is for the error."""
    given = [detection.metadata.get(SCORE) for detection in detections]
    try:
        return np.array([math.nan if score is None else float(score) for score in given])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{owner}: metadata[{SCORE!r}] must be a number ({error})") from None
