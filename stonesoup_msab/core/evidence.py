"""The paper's ψ̄: how much better one new target explains a tuple than clutter does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import MISS, Floats, Ints, distinct_rows, matches
from .densities import Densities
from .fitting import Fits, Innovations, least_squares
from .gating import Gate
from .gaussians import Gaussians
from .measurements import Measurements
from .prior import Prior
from .singles import Singles, fit_singles


class Options(NamedTuple):
    gain: Floats
    """log ψ̄(J with the detection) − log ψ̄(J). With the factor 1 − r_A, that is the paper's
    conditional p(j | J⁻ˢ) over that of a miss."""
    grown: Callable[[Ints], Fits]
    """The fits of the larger tuples, for some of the options."""


class Evidence:
    """The Gaussian closed forms. Samplers see a scan only through these methods.

    ``features`` gives the log likelihood ratio of a tuple's other attributes, such as class.
    """

    widen = 1.0
    """How much wider than Gaussian the gates must be for this evidence."""

    floor = -np.inf
    """The least log ψ̄ that can matter to the caller. Far below it, a rough value will do."""

    slack = 0.0
    """By how many nats one detection's likelihood may exceed its Gaussian peak."""

    def __init__(
        self,
        scan: Measurements,
        gate: Gate,
        prior: Prior,
        features: Callable[[Ints], Floats] | None = None,
    ) -> None:
        self.scan, self.gate, self.prior, self.features = scan, gate, prior, features

    @cached_property
    def singles(self) -> Singles:
        return fit_singles(self.scan, self.gate, self.prior)

    @cached_property
    def log_all_miss(self) -> float:
        """log ψ̄ of the tuple with no detection: E[Π(1 − pD)] under the prior."""
        nothing = np.zeros((1, self.scan.sensors), bool)
        pattern = self.scan.coverage.pattern(self.prior.points[None], nothing)
        return float(np.logaddexp.reduce(pattern[0]) - np.log(pattern.size))

    def guide(self, tuples: Ints, start: Floats) -> Fits:
        """Gaussian fits, without features. ``start`` is a point near each tuple's state."""
        size = (tuples >= 0).sum(1)
        if size.min(initial=2) > 1:
            mean, covar, log_ratio = least_squares(
                self.scan, tuples, start, self.prior.mean, self.prior.precision
            )
            return Fits(
                tuples,
                mean,
                covar,
                log_ratio
                + self.prior.correction(mean, covar)
                + self.scan.coverage.expected_pattern(mean, covar, tuples >= 0),
            )
        many, one, none = (rows.nonzero()[0] for rows in (size > 1, size == 1, size == 0))
        parts = [self.singles.fits.take(tuples[one].max(1))]
        if len(many):
            parts.insert(0, self.guide(tuples[many], start[many]))
        if len(none):
            empty = Fits(
                tuples[none[:1]],
                self.prior.mean[None],
                self.prior.covar[None],
                np.array([self.log_all_miss]),
            )
            parts.append(empty.take(np.zeros_like(none)))
        return Fits.join(parts).take(np.concatenate([many, one, none]).argsort())

    def refine(self, guide: Fits) -> Fits:
        """The guide's fits with this back end's own evidence."""
        if self.features is None:
            return guide
        return replace(guide, log_evidence=guide.log_evidence + self.features(guide.tuples))

    def fit(self, tuples: Ints, start: Floats) -> Fits:
        return self.refine(self.guide(tuples, start))

    def neighbours(self, fits: Fits) -> tuple[Ints, Ints]:
        """(row, detection) for each detection that could join a tuple, sorted by row and sensor."""
        return self.gate.pairs(fits.mean, fits.covar, self.widen, fits.tuples)

    def options(self, fits: Fits, row: Ints, detection: Ints) -> Options:
        """The choices of adding each detection to a tuple that misses its sensor."""
        if self.features is not None or self.scan.coverage.varying:
            return self._options_by_refitting(fits, row, detection)
        coverage, sensor = self.scan.coverage, self.scan.sensor[detection]
        mean, covar = fits.mean.take(row, 0), fits.covar.take(row, 0)
        innovations = Innovations.of(self.scan, mean, covar, detection)
        gain = innovations.log_ratio + (coverage.log_hit - coverage.log_miss)[sensor]

        def grown(chosen: Ints) -> Fits:
            tuples = joined(fits.tuples.take(row[chosen], 0), sensor[chosen], detection[chosen])
            moments = innovations.take(chosen).update(mean.take(chosen, 0), covar.take(chosen, 0))
            if not self.scan.linear:
                return self.fit(tuples, moments[0])
            return Fits(tuples, *moments, fits.log_evidence[row[chosen]] + gain[chosen])

        return Options(gain, grown)

    def _options_by_refitting(self, fits: Fits, row: Ints, detection: Ints) -> Options:
        larger = joined(fits.tuples.take(row, 0), self.scan.sensor[detection], detection)
        first, inverse = distinct_rows(larger)
        refitted = self.fit(larger[first], fits.mean[row[first]])
        return Options(
            refitted.log_evidence[inverse] - fits.log_evidence[row],
            lambda chosen: refitted.take(inverse[chosen]),
        )

    def densities(self, fits: Fits) -> tuple[Densities, Floats]:
        """Each tuple's spatial density on the whole state, and its effective sample size."""
        return Gaussians(*self.prior.extend(fits.mean, fits.covar)), np.full(len(fits), np.inf)

    def split(self, fits: Fits) -> tuple[Fits, Ints, Floats]:
        """Fits with each loose single detection in pieces: (pieces, their row, log share)."""
        single = (fits.tuples >= 0).sum(1) == 1
        curved = single & self.singles.loose[fits.tuples.max(1)] if len(fits) else single
        rows, whole = np.flatnonzero(curved), np.flatnonzero(~curved)
        if not len(rows):
            return fits, whole, np.zeros(len(fits))
        detection = fits.tuples[rows].max(1)
        which, piece = matches(detection, self.singles.piece_detection)
        pieces = self.singles.pieces.take(piece)
        log_share = pieces.log_evidence - self.singles.fits.log_evidence[detection[which]]
        return (
            Fits.join([fits.take(whole), pieces]),
            np.concatenate([whole, rows[which]]),
            np.concatenate([np.zeros(len(whole)), log_share]),
        )


def joined(tuples: Ints, sensor: Ints, detection: Ints | int = MISS) -> Ints:
    """A copy of the tuples with one entry of each replaced."""
    result = tuples.copy()
    result[np.arange(len(result)), sensor] = detection
    return result


def tuple_sums(per_detection: Floats, tuples: Ints) -> Floats:
    """The sum over each tuple's detections; a miss adds nothing."""
    return np.append(per_detection, 0.0)[tuples].sum(1)
