"""What a step asks of a multi-target filter."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from stonesoup_msab.core.densities.base import Densities, Motion, UpdateContext
from stonesoup_msab.core.numerics.arrays import MISS, Bools, Floats, Ints, segment_sum

from .association import Claims
from .estimates import Estimates
from .lmb import LMB
from .rivals import Rivals


class Filter(Protocol):
    """A density over T labelled tracks. Each method returns a new one."""

    @property
    def labels(self) -> Ints:
        """The tracks' labels (T,), ascending."""

    @property
    def existence(self) -> Floats:
        """The probability (T,) that each track's target exists."""

    @property
    def densities(self) -> Densities:
        """The single-target densities of all C components of all tracks."""

    def with_densities(self, densities: Densities) -> Filter:
        """Replace the components' densities by equal ones in another form."""

    def undetected(self, sensors: int) -> Filter:
        """The same density, with no detection yet from any of so many sensors."""

    def predict(self, motion: Motion, survival: Floats | float, rng: np.random.Generator) -> Filter:
        """``survival`` is one probability for all, or one for each component (C,)."""

    def split(
        self, rows: Ints, others: Densities, share: Floats | float, rng: np.random.Generator
    ) -> Filter:
        """Let some components, with this probability, have ``others`` for their densities."""

    def update(
        self, context: UpdateContext, available: Floats, refined: bool = True
    ) -> tuple[Filter, Claims]:
        """The posterior, and its claims on the detections.

        ``available`` (M,) scales each detection's likelihood, to leave it to a birth. Unless
        ``refined``, claims have no heavy tail and a δ-GLMB's hypotheses are sets of labels.
        """

    def plus(self, births: LMB, rng: np.random.Generator, rivals: Rivals | None = None) -> Filter:
        """Add new tracks, whose labels come after these."""

    def keep(self, tracks: Bools) -> Filter:
        """The marginal density of some of the tracks."""

    def reduce(self, rng: np.random.Generator) -> Filter:
        """Prune and merge the mixtures, once a scan is over."""

    def components(self) -> tuple[Ints, Ints, Floats]:
        """Each way that this scan may have seen a track: track (C,), tuple (C, V), probability."""

    def estimates(self, threshold: float) -> Estimates: ...


def association_probabilities(posterior: Filter, labels: Ints, tuples: Ints) -> Floats:
    """The probability (T, V) that each of these tracks made each detection of its tuple."""
    track, used, probability = posterior.components()
    rows, count = posterior.labels.searchsorted(labels), len(posterior.labels)
    asked = np.full((count, tuples.shape[1]), MISS)
    asked[rows] = tuples
    return np.minimum(
        segment_sum((used == asked[track]) * probability[:, None], track, count)[rows], 1
    )


def marginal_associations(posterior: Filter, detections: int) -> tuple[Ints, Ints, Floats]:
    """The track's row, the detection and the probability of each pair that may be true."""
    track, tuples, probability = posterior.components()
    row, sensor = np.nonzero(tuples >= 0)
    count = max(detections, 1)
    keys, pair = np.unique(track[row] * count + tuples[row, sensor], return_inverse=True)
    return keys // count, keys % count, segment_sum(probability[row], pair, len(keys))
