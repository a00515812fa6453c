"""Which track made each detection."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from stonesoup.types.detection import Detection
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import State
from stonesoup.types.track import Track

from stonesoup_msab.component import public
from stonesoup_msab.models.scan import JointDetection


@public
def associations(tracks: Iterable[Track]) -> dict[Detection, tuple[Track, float]]:
    """Find each detection's likeliest track, and that probability, from the tracks' states.

    The tracks may be any tracker's. The probability is NaN where the tracker states none.
    """
    best: dict[Detection, tuple[Track, float]] = {}
    for track in sorted(tracks, key=lambda track: str(track.id)):
        for detection, chance in (pair for state in track for pair in detections_of(state)):
            if detection not in best or chance > best[detection][1]:
                best[detection] = track, chance
    return best


def detections_of(state: State) -> Iterator[tuple[Detection, float]]:
    """The detections that updated a state, each with its probability or NaN."""
    hypothesis = getattr(state, "hypothesis", None)
    for single in hypothesis if isinstance(hypothesis, MultipleHypothesis) else [hypothesis]:
        if single:
            joint, chance = single.measurement, float(getattr(single, "probability", math.nan))
            parts = joint.detections if isinstance(joint, JointDetection) else [joint]
            yield from zip(parts, getattr(joint, "probabilities", None) or [chance] * len(parts))
