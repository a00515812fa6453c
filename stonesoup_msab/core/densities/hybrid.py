"""Densities over a state and two discrete things: the motion's mode, and the target's class.

With several modes this is the interacting multiple model (IMM) of Blom and Bar-Shalom (1988).
The filters see one density, so neither knows of modes or classes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import softmax

from stonesoup_msab.core.numerics.arrays import TINY, Floats, Ints, log, segment_sum
from stonesoup_msab.core.numerics.linalg import (
    apply,
    identity,
    invert,
    merge_moments,
    quadratic,
    transpose,
)
from stonesoup_msab.core.sensors.classes import Classes

from .base import (
    ComponentWeights,
    Densities,
    Motion,
    SensorLikelihoods,
    Standing,
    UpdateContext,
    observed_part,
)
from .gaussians import Gaussians

_LEAST = 1e-30  # Of a mode or a class, so that products with it do not underflow.
_AT_REST = 1e-4  # The share of a velocity's variance that is left when a target is found to stand.
_FORGETTING = 1e-3
"""The share of a track's class that is forgotten at each scan. A track that has passed to another
target can then learn again, and no single report can end one."""


@dataclass(frozen=True)
class Hybrid:
    """C densities, each a mixture over N modes, with the probabilities of K classes."""

    parts: Densities  # C N of them: the first density's modes, then the second's
    modes: Floats  # (C, N)
    classes: Floats  # (C, K)

    @classmethod
    def of(cls, densities: Densities, modes: Floats, classes: int) -> Hybrid:
        """Give densities ``modes`` (N,) and equally likely classes, unless they have them."""
        shape = len(modes), classes
        if isinstance(densities, Hybrid) and densities.shape == shape:
            return densities
        count = len(densities)
        return cls(
            continuous(densities).take(np.arange(count).repeat(len(modes))),
            np.tile(modes, (count, 1)),
            np.full((count, classes), 1 / classes),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """N and K."""
        return self.modes.shape[1], self.classes.shape[1]

    @property
    def beam(self) -> int:
        return self.parts.beam

    @property
    def max_components(self) -> int:
        return self.parts.max_components

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        if self.shape[0] == 1:
            return self.parts.mean, self.parts.covar
        group = np.arange(len(self)).repeat(self.shape[0])
        parts = self.parts.mean, self.parts.covar
        return merge_moments(self.modes.ravel(), *parts, group, len(self))

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def covar(self) -> Floats:
        return self._moments[1]

    def by_mode(self) -> tuple[Floats, Floats]:
        """Means (C, N, n) and covariances (C, N, n, n)."""
        shape = *self.modes.shape, self.parts.mean.shape[1]
        return self.parts.mean.reshape(shape), self.parts.covar.reshape(*shape, shape[2])

    def __len__(self) -> int:
        return len(self.modes)

    def _of_each(self, rows: Ints) -> Ints:
        """The rows of every mode of each of these."""
        return (rows[:, None] * self.shape[0] + np.arange(self.shape[0])).ravel()

    def take(self, rows: Ints) -> Hybrid:
        return Hybrid(self.parts.take(self._of_each(rows)), self.modes[rows], self.classes[rows])

    def settled(self) -> Hybrid:
        parts = self.parts.settled()
        return self if parts is self.parts else replace(self, parts=parts)

    def plus(self, others: Densities, rng: np.random.Generator) -> Hybrid:
        assert isinstance(others, Hybrid)
        return Hybrid(
            self.parts.plus(others.parts, rng),
            np.concatenate([self.modes, others.modes]),
            np.concatenate([self.classes, others.classes]),
        )

    def predict(self, motion: Motion, rng: np.random.Generator) -> Hybrid:
        """Switch modes, then move each by its own model."""
        mixed, (count, size) = self.switched(motion, rng), self.modes.shape
        if size == 1:
            return replace(mixed, parts=mixed.parts.predict(motion, rng))
        first, *rest = (
            mixed.parts.take(np.arange(mode, count * size, size)).predict(movement, rng)
            for mode, movement in enumerate(motion.modes)
        )
        for moved in rest:
            first = first.plus(moved, rng)
        order = np.arange(count * size).reshape(size, count).T.ravel()
        return replace(mixed, parts=first.take(order))

    def switched(self, motion: Motion, rng: np.random.Generator, backwards: bool = False) -> Hybrid:
        """Mix the modes of these densities as a step does, or ``backwards`` of likelihoods."""
        count, size = self.modes.shape
        classes = (1 - _FORGETTING) * self.classes + _FORGETTING / self.shape[1]
        if size == 1:
            return replace(self, classes=classes)
        matrix = motion.switching if backwards else motion.switching.T
        weight: Floats = self.modes[:, None] * matrix + TINY  # (C, to, from)
        sources, rows = self.parts, self._of_each(np.arange(count).repeat(size)).reshape(-1, size)
        if motion.standing and isinstance(sources, Gaussians):
            # A target that stops does so from rest, so each mode at rest is a further source.
            rested, log_fit = at_rest(sources, motion.standing.axes)
            able = np.exp(log_fit).reshape(count, 1, size)
            weight = _with_stops(weight, able, motion.standing.mode, backwards)
            sources, rows = sources.plus(rested, rng), np.hstack([rows, rows + len(rested)])
        group, source = weight.reshape(rows.shape).nonzero()
        parts = sources.take(rows[group, source]).merge(weight[weight > 0], group, len(rows), rng)
        return Hybrid(parts, weight.sum(2), classes)

    def favouring(self, mode: int, odds: Floats | float) -> Hybrid:
        """Given something that each other mode makes ``odds`` (C,) times as likely as this one."""
        modes = self.modes * np.reshape(odds, (-1, 1))
        modes[:, mode] = self.modes[:, mode]
        return replace(self, modes=shares(modes))

    def newborn(self, standing: Standing | None, prior: Floats) -> Hybrid:
        """Births, which were fitted as if moving, with their standing mode put at rest.

        ``prior`` (n,) has the birth prior's variances. The Bayes factor for standing is the
        posterior density of no velocity over the prior one (Savage and Dickey).
        """
        if standing is None or not isinstance(self.parts, Gaussians):
            return self
        rows = np.arange(len(self)) * self.shape[0] + standing.mode
        born, modes = self.parts.take(rows), self.modes.copy()
        rested, log_fit = at_rest(born, standing.axes)
        variance = born.covar[:, standing.axes, standing.axes]
        modes[:, standing.mode] *= (
            np.exp(log_fit) * (prior[standing.axes] / variance).prod(1) ** 0.5
        )
        return Hybrid(self.parts.replaced(rows, rested), shares(modes), self.classes)

    def merge(self, weight: Floats, group: Ints, size: int, rng: np.random.Generator) -> Hybrid:
        modes, classes = (weight[:, None] * part + TINY for part in (self.modes, self.classes))
        return Hybrid(
            self.parts.merge(modes.ravel(), self._of_each(group), size * self.shape[0], rng),
            shares(segment_sum(modes, group, size)),
            shares(segment_sum(classes, group, size)),
        )

    def likelihoods(
        self,
        context: UpdateContext,
        sensor: Ints,
        row: Ints,
        detection: Ints,
        weights: ComponentWeights,
    ) -> SensorLikelihoods:
        """The modes' likelihoods averaged, times the likelihood of the detection's class."""
        size, exposure, reports = self.shape[0], weights.exposure, context.scan.classes
        each = ComponentWeights(
            weights.owner.repeat(size),
            (weights.probability[:, None] * self.modes).ravel(),
            exposure.repeat(size),
        )
        # One mode's pairs after another's, so that those of one Gaussian share its linearisation.
        mode = np.arange(size)[:, None]
        pairs = (row * size + mode).ravel(), (detection + 0 * mode).ravel()
        likelihoods = self.parts.likelihoods
        if isinstance(self.parts, Gaussians) and not context.scan.linear:
            whole = observed_part(self, context.scan.observed, row)
            likelihoods = partial(self.parts.likelihoods, whole=whole)
        by_mode = likelihoods(context, sensor.repeat(size), *pairs, each)
        hit, tail = (
            self.modes[row] * part.reshape(size, -1).T for part in (by_mode.hit, by_mode.tail)
        )
        miss = self.modes * by_mode.miss.reshape(-1, size)
        classes = self.classes[row] * (reports.ratios(detection) if reports else 1.0)
        agreement = classes.sum(1)

        def posterior(misses: Ints, pairs: Ints) -> Hybrid:
            return Hybrid(
                by_mode.posterior(self._of_each(misses), (pairs + len(row) * mode).T.ravel()),
                shares(np.concatenate([miss[misses], hit[pairs]])),
                shares(np.concatenate([self.classes[misses], classes[pairs]])),
            )

        return SensorLikelihoods(
            hit.sum(1) * agreement, tail.sum(1) * agreement, miss.sum(1), posterior
        )

    def with_reported_classes(self, reports: Classes | None, tuples: Ints) -> Hybrid:
        """Update each density's class with those that its tuple of detections reports."""
        if reports is None:
            return self
        return replace(self, classes=softmax(log(self.classes) + reports.of_tuples(tuples), 1))


def continuous(densities: Densities) -> Densities:
    """The densities of the state alone: Gaussians or particles."""
    if not isinstance(densities, Hybrid):
        return densities
    if isinstance(densities.parts, Gaussians):
        return Gaussians(densities.mean, densities.covar)
    count, size = densities.modes.shape
    group, rng = np.arange(count).repeat(size), np.random.default_rng(0)
    return densities.parts.merge(densities.modes.ravel(), group, count, rng)


def at_rest(states: Gaussians, axes: Ints) -> tuple[Gaussians, Floats]:
    """Gaussians given that these axes are zero, and −χ² / 2 of that."""
    velocity, across = states.mean[:, axes], states.covar[:, :, axes]
    inverse = invert(
        across[:, axes] * (1 + _AT_REST * identity(len(axes))) + _LEAST * identity(len(axes))
    )[0]
    gain = across @ inverse
    rested = Gaussians(states.mean - apply(gain, velocity), states.covar - gain @ transpose(across))
    return rested, -quadratic(inverse, velocity) / 2


def _with_stops(weight: Floats, able: Floats, still: int, backwards: bool) -> Floats:
    """Switches (C, to, from) as those of the modes as they are, and then as those from rest.

    Only the ``able`` share of a mode (C, 1, from) can stop. The others go on as they were.
    """
    stopping = np.zeros(weight.shape[1:], bool)
    stopping[(slice(None), still) if backwards else (still, slice(None))] = True
    stopping[still, still] = False
    stopped = weight * stopping * able
    unable = (weight * stopping - stopped).sum(1) * (not backwards)
    return np.concatenate(
        [weight * ~stopping + unable[:, None] * np.eye(len(stopping)), stopped], 2
    )


def shares(weight: Floats) -> Floats:
    """Rows that sum to 1, with no entry quite zero."""
    weight = weight + TINY
    weight = weight / weight.sum(1, keepdims=True)
    return np.maximum(weight, _LEAST)
