"""Attributes of detections besides their measurements, as evidence for a tuple."""

import math
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.types.detection import Detection

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.birth.evidence import IMPOSSIBLE
from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.sensors.classes import Classes
from stonesoup_msab.core.sensors.scan import PreparedScan

from .checks import Check


@public
class ClassFeature(Component, Base):
    """A class or colour in each detection's metadata, on which one target's detections agree.

    Targets and clutter are of every class equally often. A detection with no class is neutral.
    It weighs an initiator's births. In a labelled tracker each track also learns its class, has it
    in ``metadata["class_probabilities"]``, and prefers the detections that agree.
    """

    key: str = Property(doc="The entry of a detection's metadata that holds its class.")
    number_classes: int = Property(doc="How many classes there are.")
    prob_correct: float = Property(default=0.9, doc="Chance that a detection has the true class.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("key", str)
        check.integer("number_classes", 2)
        check.number("prob_correct", "(0, 1]")

    def __call__(self, detections: Sequence[Detection]) -> float:
        """Log likelihood of the classes if they are one target's, over that if they are clutter."""
        seen = [d.metadata[self.key] for d in detections if d.metadata.get(self.key) is not None]
        count, right = self.number_classes, float(self.prob_correct)
        agreeing = [seen.count(label) for label in dict.fromkeys(seen)]
        if len(agreeing) > count:
            raise ValueError(
                f"ClassFeature: number_classes is {count}, but {self.key!r} takes the "
                f"values {sorted(map(str, set(seen)))}"
            )
        wrong = (1 - right) / (count - 1)
        total = sum(right**n * wrong ** (len(seen) - n) for n in agreeing) + (
            count - len(agreeing)
        ) * wrong ** len(seen)
        return math.log(total) + (len(seen) - 1) * math.log(count) if total else -math.inf


def classes_of(feature: ClassFeature, scan: PreparedScan, known: tuple[Hashable, ...]) -> Classes:
    """The scan's reports of class, numbered after the names ``known`` from earlier scans."""
    detections: Sequence[Detection] = scan.detections
    seen = [detection.metadata.get(feature.key) for detection in detections]
    names = tuple(dict.fromkeys([*known, *(name for name in seen if name is not None)]))
    if len(names) > feature.number_classes:
        warnings.warn(
            f"ClassFeature: {feature.key!r} takes more values than number_classes, "
            f"{feature.number_classes}; tracks ignore the later ones",
            stacklevel=2,
        )
    number = dict(zip(names[: feature.number_classes], range(len(names))))
    index = np.array([number.get(name, -1) for name in seen], int)
    return Classes(feature.number_classes, tuple(number), index, float(feature.prob_correct))


def tuple_features(
    likelihood: Callable[[Sequence[Detection]], float], scan: PreparedScan
) -> Callable[[Ints], Floats]:
    """A user's log likelihood ratio as a function of tuples, called once for each."""
    known: dict[tuple[int, ...], float] = {}

    def one(row: tuple[int, ...]) -> float:
        if row not in known:
            parts = scan.parts(row)
            value = float(likelihood(parts)) if parts else 0.0
            if math.isnan(value) or value == math.inf:
                raise ValueError(
                    f"feature_likelihood gave {value}; it must give the logarithm of "
                    f"a likelihood ratio"
                )
            known[row] = max(value, IMPOSSIBLE)
        return known[row]

    return lambda tuples: np.array([one(tuple(row)) for row in tuples.tolist()], dtype=float)
