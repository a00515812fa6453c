"""What the filters ask of single-target densities, be they Gaussians or clouds of particles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from stonesoup_msab.core.numerics.arrays import TINY, Floats, Ints, segment_sum
from stonesoup_msab.core.numerics.compiling import Floats2, Floats3, Ints1, compiled
from stonesoup_msab.core.sensors.gating import Gate
from stonesoup_msab.core.sensors.scan import PreparedScan


class Standing(NamedTuple):
    """The mode of motion in which targets stand."""

    mode: int
    axes: Ints  # of the state, that are then zero


class Motion(Protocol):
    """One step of a transition model. If that has several modes, it moves as the usual one."""

    @property
    def modes(self) -> Sequence[Motion]:
        """The step in each of N modes."""

    @property
    def switching(self) -> Floats:
        """The probability (N, N) that a target in mode i takes this step in mode j."""

    @property
    def standing(self) -> Standing | None:
        """The mode in which targets stand, if there is one."""

    @property
    def noise(self) -> Floats:
        """Q, (n, n)."""

    def move(self, points: Floats) -> Floats:
        """f(x), (K, n)."""

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        """f(x) and its Jacobians, (K, n, n) or one (n, n) for all."""


@dataclass(frozen=True)
class Ratios:
    """One mark's factors on the likelihoods of a scan."""

    hit: Callable[[Ints, Ints], Floats] | None = None  # of pairs, given their tracks and detections
    born: Callable[[Ints], Floats] | None = None  # the log factor of tuples (K, V)
    first: Floats | None = None  # (T,), on a track's first hit by any sensor that listens


@dataclass(frozen=True)
class UpdateContext:
    """What an update needs besides the densities."""

    scan: PreparedScan
    gate: Gate
    rng: np.random.Generator
    predicted: bool = False  # The densities have just been predicted, over all the scan's ages.
    ratios: Sequence[Ratios] = ()

    @classmethod
    def of(
        cls,
        scan: PreparedScan,
        rng: np.random.Generator,
        predicted: bool = False,
        ratios: Sequence[Ratios] = (),
    ) -> UpdateContext:
        return cls(scan, Gate(scan), rng, predicted, ratios)


@dataclass(frozen=True)
class SensorLikelihoods:
    """C densities, each tried against one sensor, in P (density, detection) pairs."""

    hit: Floats  # (P,), ∫ pD g / κ
    tail: Floats  # (P,), the same with heavy tails
    miss: Floats  # (C,), ∫ (1 − pD)
    # Given the densities that missed and the pairs that hit: their posteriors, in that order.
    posterior: Callable[[Ints, Ints], Densities]


@dataclass(frozen=True)
class ComponentWeights:
    """What C densities count for, so that costly work can be kept for those that matter."""

    owner: Ints  # (C,), the track of each
    probability: Floats  # (C,), that the track exists and has this density
    exposure: Floats  # (C,), the share of a look that its sensor has had at it

    def shares(self, likelihoods: SensorLikelihoods, row: Ints) -> Floats:
        """Roughly how likely each pair is after this sensor, if no other track contests it."""
        tracks, claim = self.owner.max(initial=0) + 1, self.probability[row] * likelihoods.tail
        undetected = 1 - segment_sum(self.probability * (1 - likelihoods.miss), self.owner, tracks)
        total = np.maximum(undetected, TINY) + segment_sum(claim, self.owner[row], tracks)
        return claim / total[self.owner[row]]


class Densities(Protocol):
    """C densities on the whole state."""

    @property
    def beam(self) -> int:
        """The most mixture components that an LMB track keeps between two sensors."""

    @property
    def max_components(self) -> int:
        """The most mixture components that a track keeps after a scan."""

    @property
    def mean(self) -> Floats: ...

    @property
    def covar(self) -> Floats: ...

    def __len__(self) -> int: ...

    def take(self, rows: Ints) -> Densities: ...

    def settled(self) -> Densities:
        """Carry out any deferred update. Called once a scan's tracks have been pruned."""

    def plus(self, others: Densities, rng: np.random.Generator) -> Densities:
        """These followed by others, which are converted if they are of the other kind."""

    def predict(self, motion: Motion, rng: np.random.Generator) -> Densities: ...

    def likelihoods(
        self,
        context: UpdateContext,
        sensor: Ints,
        row: Ints,
        detection: Ints,
        weights: ComponentWeights,
    ) -> SensorLikelihoods:
        """Each against its own ``sensor`` (C,), in the pairs (density ``row``, ``detection``)."""

    def merge(self, weight: Floats, group: Ints, size: int, rng: np.random.Generator) -> Densities:
        """One density for each group's mixture."""


def observed_part(
    densities: Densities, observed: Ints, rows: Ints | None = None
) -> tuple[Floats, Floats]:
    """Means (C, p) and covariances (C, p, p) on the axes that sensors read; or some ``rows``."""
    mean = densities.mean
    return marginals(
        mean, densities.covar, np.arange(len(mean)) if rows is None else rows, observed
    )


@compiled
def marginals(mean: Floats2, covar: Floats3, rows: Ints1, axes: Ints1) -> tuple[Floats, Floats]:
    """Some rows of Gaussians, on some axes."""
    size = len(axes)
    centre, spread = np.empty((len(rows), size)), np.empty((len(rows), size, size))
    for k in range(len(rows)):
        for i in range(size):
            centre[k, i] = mean[rows[k], axes[i]]
            for j in range(size):
                spread[k, i, j] = covar[rows[k], axes[i], axes[j]]
    return centre, spread
