"""The paper's ψ̄: how much better one new target explains a tuple than clutter does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_msab.core.densities.base import Densities, UpdateContext
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import (
    MISS,
    Floats,
    Ints,
    distinct_rows,
    segment_argmax,
    segment_max,
)
from stonesoup_msab.core.numerics.linalg import FLAT, apply, identity, invert, merge_moments
from stonesoup_msab.core.sensors.innovations import Innovations

from .fitting import TuplePosteriors, fit_tuples
from .modes import Modes, ambiguous, crossings, on_curves
from .singles import SingleDetectionPosteriors, fit_singles

IMPOSSIBLE = -1e4
"""log ψ̄ of a tuple that cannot be. Finite, so that the ratio of two such is a number."""

_BEHIND = 5.0  # Nats that a tuple's other modes could hardly make up.
_HOPELESS = -30.0  # A Kalman step's log likelihood ratio, which no refit or feature makes up for.


class Extensions(NamedTuple):
    """The choices of adding one detection to a tuple."""

    gain: Floats
    """log ψ̄(J with the detection) − log ψ̄(J). With the factor 1 − r_A, that is the paper's
    conditional p(j | J⁻ˢ) over that of a miss."""
    grown: Callable[[Ints], TuplePosteriors]
    """The fits of the larger tuples, for some of the options."""


class Evidence:
    """The Gaussian closed forms. Samplers see a scan only through these methods.

    ``features`` gives the log likelihood ratio of a tuple's other attributes, such as class.
    ``floor`` is the least log ψ̄ that can matter: far below it, a rough value will do.
    """

    widen = 1.0
    """How much wider than Gaussian the gates must be for this evidence."""

    slack = 0.0
    """By how many nats one detection's likelihood may exceed its Gaussian peak."""

    def __init__(
        self,
        context: UpdateContext,
        prior: Prior,
        features: Callable[[Ints], Floats] | None = None,
        floor: float = -np.inf,
    ) -> None:
        self.scan, self.gate = context.scan, context.gate
        self.prior, self.floor = prior, floor
        self._factors = [*filter(None, (features, *(ratios.born for ratios in context.ratios)))]

    @cached_property
    def singles(self) -> SingleDetectionPosteriors:
        return fit_singles(self.scan, self.gate, self.prior)

    @property
    def steering(self) -> Evidence:
        """What a search may follow, if it weighs the tuples that it finds with this one."""
        return self

    @cached_property
    def log_all_miss(self) -> float:
        """log ψ̄ of the tuple with no detection: E[Π(1 − pD)] under the prior."""
        nothing = np.zeros((1, self.scan.sensors), bool)
        pattern = self.scan.coverage.log_detection_pattern(self.prior.points[None], nothing)
        pattern = pattern + self.prior.log_map(self.prior.points)
        return float(np.logaddexp.reduce(pattern[0]) - np.log(pattern.size))

    def guide(self, tuples: Ints, start: Floats) -> TuplePosteriors:
        """Gaussian fits, without features. ``start`` is a point near each tuple's state."""
        size = (tuples >= 0).sum(1)
        if size.min(initial=2) > 1:
            return fit_tuples(self.scan, self.prior, tuples, tuples, start)
        many, one, none = (rows.nonzero()[0] for rows in (size > 1, size == 1, size == 0))
        parts = [self.singles.fits.take(tuples[one].max(1))]
        if len(many):
            parts.insert(0, self.guide(tuples[many], start[many]))
        if len(none):
            empty = TuplePosteriors(
                tuples[none[:1]],
                self.prior.mean[None],
                self.prior.covar[None],
                np.array([self.log_all_miss]),
            )
            parts.append(empty.take(np.zeros_like(none)))
        return TuplePosteriors.join(parts).take(np.concatenate([many, one, none]).argsort())

    def refine(self, guide: TuplePosteriors) -> TuplePosteriors:
        """The guide's fits with this back end's own evidence."""
        for factor in self._factors:
            guide = replace(guide, log_evidence=guide.log_evidence + factor(guide.tuples))
        return guide

    def fit(self, tuples: Ints, start: Floats) -> TuplePosteriors:
        """The posterior and ψ̄ of tuples (K, V), from a point (K, p) near the state of each."""
        return self.refine(self.guide(tuples, start))

    def weigh(self, tuples: ArrayLike) -> TuplePosteriors:
        """:meth:`fit` for a user's sampler: checked, with no repeats, and with no start needed."""
        rows, sensor = np.asarray(tuples), np.append(self.scan.sensor, MISS)
        rows = rows if rows.size else np.zeros((0, self.scan.sensors), int)
        if (
            rows.dtype.kind not in "iu"
            or rows.shape[1:] != (self.scan.sensors,)
            or ((rows < MISS) | (rows >= len(self.scan))).any()
            or ((rows != MISS) & (sensor[rows] != np.arange(self.scan.sensors))).any()
        ):
            raise ValueError(
                f"a tuple has an entry for each of the {self.scan.sensors} sensors: the number of "
                f"one of that sensor's detections, or -1"
            )
        rows = rows[distinct_rows(rows)[0]].astype(int)
        # Where the posteriors of its single detections agree.
        single, ndim = self.singles.fits, len(self.prior.mean)
        weights = np.concatenate([invert(single.covar)[0], np.zeros((1, ndim, ndim))])[rows]
        pull = apply(weights, np.vstack([single.mean, np.zeros(ndim)])[rows]).sum(1)
        return self.fit(rows, apply(invert(weights.sum(1) + FLAT * identity(ndim))[0], pull))

    def neighbours(self, fits: TuplePosteriors) -> tuple[Ints, Ints]:
        """The pairs (row, detection) in which a detection could join a tuple, by row and sensor."""
        return self.gate.pairs(fits.mean, fits.covar, self.widen, fits.tuples)

    def options(self, fits: TuplePosteriors, row: Ints, detection: Ints) -> Extensions:
        """The choices of adding ``detection`` (P,) to the tuples in ``row``, which miss its sensor.

        This is the paper's Theorem 4: the ratio of two ψ̄ is one Kalman step's likelihood.
        """
        if self._factors or self.scan.coverage.varying or self.prior.shaped:
            return self._options_by_refitting(fits, row, detection)
        coverage, sensor = self.scan.coverage, self.scan.sensor[detection]
        mean, covar = fits.mean.take(row, 0), fits.covar.take(row, 0)
        # Linearised once, since any tuple that is chosen is fitted again.
        innovations = Innovations.at(self.scan, mean, mean, covar, detection)
        gain = innovations.log_ratio + (coverage.log_hit - coverage.log_miss)[sensor]

        def grown(chosen: Ints) -> TuplePosteriors:
            tuples = with_entry(fits.tuples.take(row[chosen], 0), sensor[chosen], detection[chosen])
            moments = innovations.take(chosen).update(mean.take(chosen, 0), covar.take(chosen, 0))
            if not self.scan.linear:
                return self.fit(tuples, moments[0])
            return TuplePosteriors(tuples, *moments, fits.log_evidence[row[chosen]] + gain[chosen])

        return Extensions(gain, grown)

    def _options_by_refitting(
        self, fits: TuplePosteriors, row: Ints, detection: Ints
    ) -> Extensions:
        gain, hopeful = np.full(len(row), IMPOSSIBLE), np.arange(len(row))
        if not self.scan.likelihoods:  # A user's own density may have any tail.
            moments = fits.mean.take(row, 0), fits.covar.take(row, 0)
            near = Innovations.of(self.scan, *moments, detection).log_ratio > _HOPELESS
            vague = on_curves(fits.tuples, self.singles) | (fits.tuples.max(1) < 0)
            hopeful = hopeful[near | vague[row]]
        row, detection = row[hopeful], detection[hopeful]
        larger = with_entry(fits.tuples.take(row, 0), self.scan.sensor[detection], detection)
        first, inverse = distinct_rows(larger)
        refitted = self.fit(larger[first], fits.mean[row[first]])
        gain[hopeful] = refitted.log_evidence[inverse] - fits.log_evidence[row]
        return Extensions(gain, lambda chosen: refitted.take(inverse[hopeful.searchsorted(chosen)]))

    def over_all_modes(self, fits: TuplePosteriors, log_unassociated: Floats) -> TuplePosteriors:
        """With ψ̄ summed over a tuple's modes, and its best one. A sampler sees the nearest.

        A tuple that is far below the floor, or far behind on all its detections, is left as it is.
        """
        rows = ambiguous(self.scan, self.prior, self.singles, fits.tuples)
        if len(rows) and self.floor > -np.inf:
            score = fits.log_evidence + tuple_sums(log_unassociated, fits.tuples)
            row, sensor = np.nonzero(fits.tuples >= 0)
            most = segment_max(score[row], fits.tuples[row, sensor], len(self.scan), self.floor)
            rows = rows[score[rows] > np.append(most, np.inf)[fits.tuples[rows]].min(1) - _BEHIND]
        if not len(rows):
            return fits
        modes, log_evidence = crossings(self.scan, self.prior, self.singles, fits.take(rows))
        best = modes.take(segment_argmax(modes.log_share, modes.row, len(rows)))
        whole = TuplePosteriors(fits.tuples[rows], best.mean, best.covar, log_evidence)
        return fits.replaced(rows, self.refine(whole))

    def _modes(self, fits: TuplePosteriors, curves: bool = True) -> Modes:
        modes, rows = Modes.of(fits), ambiguous(self.scan, self.prior, self.singles, fits.tuples)
        if len(rows):
            found = crossings(self.scan, self.prior, self.singles, fits.take(rows))[0]
            modes = modes.instead(replace(found, row=rows[found.row]))
        return (modes.along_curves(fits, self.singles) if curves else modes).under(self.prior)

    def densities(self, fits: TuplePosteriors) -> tuple[Densities, Floats]:
        """One density of the whole state for each tuple, and its effective sample size."""
        modes = self._modes(fits, curves=False)
        share = np.exp(modes.log_share)
        moments = merge_moments(share, modes.mean, modes.covar, modes.row, len(fits))
        return Gaussians(*self.prior.extend(*moments)), np.full(len(fits), np.inf)

    def split(self, fits: TuplePosteriors) -> tuple[Densities, Ints, Floats]:
        """A density of the whole state for each mode, with its tuple's row and its share."""
        modes = self._modes(fits)
        densities = Gaussians(*self.prior.extend(modes.mean, modes.covar))
        return densities, modes.row, np.exp(modes.log_share)


def with_entry(tuples: Ints, sensor: Ints, detection: Ints | int = MISS) -> Ints:
    """A copy of the tuples with one entry of each replaced."""
    result = tuples.copy()
    result[np.arange(len(result)), sensor] = detection
    return result


def tuple_sums(per_detection: Floats, tuples: Ints) -> Floats:
    """The sum over each tuple's detections; a miss adds nothing."""
    return np.append(per_detection, 0.0)[tuples].sum(1)
