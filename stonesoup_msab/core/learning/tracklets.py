"""First guesses that need no tracker: from three looks of one sensor, and from pairs of sensors.

Both are the likelihood of a detection's neighbourhood if it is a target's, over that if all around
it is Poisson clutter. A target's neighbours form a Gaussian cluster, whose width is the guess.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from stonesoup_msab.core.numerics.arrays import (
    TINY,
    Floats,
    Ints,
    Table,
    ranges,
    segment_rank,
    wrap,
)
from stonesoup_msab.core.numerics.linalg import sandwich, transpose
from stonesoup_msab.core.sensors.kernels import Kernel
from stonesoup_msab.core.sensors.layout import StateLayout

from .clusters import Cluster, fit_cluster
from .problem import Plots

_MOST = 800  # Detections whose neighbourhoods are fitted: enough to show a few targets in clutter.
_NEAREST = 2  # Neighbours that are tried in each look.
_STRAIGHTEST = 4  # Of the triples that those give about a detection, which are fitted.
_LIKELY_TRIPLE = 0.9  # The probability of a triple from which its velocity counts.
_GAP_CHANCES = 0.7, 0.2  # That a target's next detection is one look later, and two.
_USUAL_BEND = 0.8  # The quantile of named triples' bends that sets σ: many targets stand still.
_SIGNIFICANT = 12.0  # Nats that clutter alone seldom gains, with so many parameters to fit.
_APART = 2.0  # In σ: sensors that disagree by less will share tracks without help.
_DISTINCT = 0.25  # Nats a match, by which true times must beat shuffled ones.


@dataclass(frozen=True)
class Tracklets:
    """C triples of one sensor's plots that lie as a target's would."""

    plots: Ints  # (C, 3)
    sigmas: Floats  # (D,), from how far they bend
    usual_sigmas: Floats  # (D,), from their median bend, which a few large targets do not move
    rates: Floats  # (D,), σ of how fast each entry changes
    share: float  # of the sensor's plots that are the middle of such a triple
    significant: bool  # Clutter alone would hardly have given them.

    def velocities(self, plots: Plots) -> Floats:
        """Each triple's velocity (C, axes), with NaN for an axis that the plots do not fix."""
        first, _, last = self.plots.T
        seconds = plots.seconds[last] - plots.seconds[first]
        return (plots.position[last] - plots.position[first]) / seconds[:, None]


@dataclass(frozen=True)
class SensorPlots:
    """One sensor's plots, in order of time, with what its clutter would look like."""

    number: int
    rows: Ints  # into all the plots
    kernel: Kernel
    gap: float  # seconds between its looks
    spans: Floats  # (D,), of its measurements
    log_density: float  # of all its detections in a look
    least_sigmas: Floats  # (D,)
    layout: StateLayout
    # Pairs (2, K) of its plots that one identity gave in turn, if it has no scan.
    successive: Ints | None = None

    def find_tracklets(self, plots: Plots) -> Tracklets | None:
        """The triples that bend as little as a target's; None if there are hardly any."""
        if self.successive is not None and (
            named := self._named_tracklets(plots, *self.successive)
        ):
            return named
        if len(self.rows) < 3 or np.isinf(self.gap):
            return None
        middle, angles = _spaced(self.rows), np.array(self.kernel.angles)
        # Padding reads another sensor's row.
        values = np.nan_to_num(plots.values[:, : len(angles)])

        def step(row: Ints, other: Ints) -> Floats:
            return wrap(values[other] - values[middle[row]], angles)

        def side(sign: int) -> Ints:
            times = (plots.seconds[middle] + sign * looks * self.gap for looks in (1, 2))
            return np.hstack([self._nearest(plots, when, step) for when in times])

        first, last = np.broadcast_arrays(side(-1)[:, :, None], side(1)[:, None])
        first = first.reshape(len(middle), -1)
        last = last.reshape(len(middle), -1)
        row = np.arange(len(middle))[:, None]
        if not (valid := (first >= 0) & (last >= 0)).any():
            return None
        length = np.where(valid, plots.seconds[last] - plots.seconds[first], 1)[..., None]
        share = np.clip(
            (plots.seconds[middle, None] - plots.seconds[first])[..., None] / length, 0, 1
        )
        # The middle plot's distance from the line through the others has this many times its σ.
        factor = np.sqrt(1 + share**2 + (1 - share) ** 2)
        back, forth = step(row, first), step(row, last)
        # Scaled so that, between adjacent looks, noise alone gives both the plots' own σ.
        bends, rates = ((1 - share) * back + share * forth) / factor, (forth - back) / length
        unit = 2**0.5 * self.gap
        log_gaps = np.log(np.repeat(_GAP_CHANCES, _NEAREST))
        log_odds = (log_gaps[:, None] + log_gaps).ravel() - 2 * self.log_density
        log_odds = log_odds - len(angles) * np.log(length * factor / unit)[..., 0]
        bent = np.where(valid, ((bends / self.spans) ** 2).sum(2), np.inf)
        tried = row, bent.argsort(1)[:, :_STRAIGHTEST]
        first, last, rates = first[tried], last[tried], rates[tried]
        log_odds = np.where(valid, log_odds, -np.inf)[tried]
        cluster = fit_cluster(bends[tried], log_odds, self.least_sigmas, unit * rates)
        likely, significant = cluster.probability.sum(1), cluster.gain > _SIGNIFICANT
        (kept,) = (likely > min(_LIKELY_TRIPLE, likely.max() / (1 if significant else 2))).nonzero()
        if len(kept) < 2:
            return None
        best = cluster.probability.argmax(1)[kept]
        triples = np.column_stack([first[kept, best], middle[kept], last[kept, best]])
        speeds = np.sqrt((rates[kept, best] ** 2).mean(0) + (cluster.sigma / unit) ** 2 / len(kept))
        usual = np.median(np.abs(bends[tried][kept, best]), 0) / ndtri(0.75)
        sigmas = cluster.sigma, np.maximum(usual, self.least_sigmas)
        return Tracklets(triples, *sigmas, speeds, cluster.size / len(middle), significant)

    def _named_tracklets(self, plots: Plots, before: Ints, after: Ints) -> Tracklets | None:
        """The triples of one identity's reports that span least time, and so show its noise."""
        chained = after[:-1] == before[1:]
        triples = np.column_stack([before[:-1], before[1:], after[1:]])[chained]
        if not len(triples):
            return None
        angles, seconds = np.array(self.kernel.angles), plots.seconds[triples]
        values, length = plots.values[triples, : len(angles)], seconds[:, 2:] - seconds[:, :1]
        back, forth = (wrap(values[:, end] - values[:, 1], angles) for end in (0, 2))
        share = (seconds[:, 1:2] - seconds[:, :1]) / length
        bends = ((1 - share) * back + share * forth) / np.sqrt(1 + share**2 + (1 - share) ** 2)
        short = length[:, 0] <= np.median(length)
        sigmas = np.quantile(np.abs(bends[short]), _USUAL_BEND, 0) / ndtri((1 + _USUAL_BEND) / 2)
        sigmas = np.maximum(sigmas, self.least_sigmas)
        rates = np.quantile(np.abs(forth - back) / length, _USUAL_BEND, 0) + sigmas / np.median(
            length
        )
        return Tracklets(triples[_spaced(np.flatnonzero(short))], sigmas, sigmas, rates, 1.0, True)

    def disagreement(
        self, plots: Plots, targets: Sightings, sigmas: Floats, bias: Floats
    ) -> tuple[Floats, float]:
        """The root mean square (D,) by which its plots miss other sensors' targets.

        That is ``sigmas`` unless the misses are clearly larger. It comes with the nats by which
        seeing those targets beats chance.
        """
        targets = targets.take(_spaced(np.flatnonzero(targets.sensor != self.number)))
        if len(targets) < 3 or not len(self.rows) or np.isinf(self.gap):
            return sigmas, 0.0
        matched = self._match(plots, targets, bias)
        if matched is None or matched[0].gain < _SIGNIFICANT:
            return sigmas, 0.0
        cluster, blur = matched
        missed = np.sqrt(np.maximum(cluster.mean**2 + cluster.sigma**2 - blur, 0))
        if (missed < _APART * sigmas).all():
            return sigmas, cluster.gain

        # Over a spread that holds several detections, a tracker could not tell which is whose.
        if np.log(np.sqrt(2 * np.pi) * np.maximum(missed, sigmas)).sum() + self.log_density > 1:
            return sigmas, 0.0
        # Sensors that see different targets in one region match too, but as well at any time.
        shuffled = np.arange(len(plots))
        shuffled[self.rows] = np.random.default_rng(0).permutation(self.rows)
        chance = self._match(replace(plots, values=plots.values[shuffled]), targets, bias)
        if chance and cluster.gain - chance[0].gain < _SIGNIFICANT + _DISTINCT * cluster.size:
            return sigmas, 0.0
        return np.maximum(missed, sigmas), cluster.gain

    def _match(
        self, plots: Plots, targets: Sightings, bias: Floats
    ) -> tuple[Cluster, Floats] | None:
        """The cluster of its plots about the targets, and the variance (D,) that is theirs."""
        angles, layout = np.array(self.kernel.angles), self.layout

        def linearised(row: Ints, plot: Ints) -> tuple[Floats, Floats]:
            states = layout.coasted(targets.states[row], plots.seconds[plot] - targets.seconds[row])
            predicted, slope = self.kernel.linearise(states, plots.geometry[plot])
            return wrap(plots.values[plot, : len(angles)] - bias - predicted, angles), slope

        plot = self._nearest(plots, targets.seconds, lambda *pair: linearised(*pair)[0])
        if not (plot >= 0).any():
            return None
        row = np.arange(len(plot)).repeat(_NEAREST)
        errors, slope = linearised(row, np.where(plot >= 0, plot, plot.max()).ravel())
        log_odds = np.where(plot >= 0, -self.log_density, -np.inf)
        cluster = fit_cluster(errors.reshape(*plot.shape, -1), log_odds, self.least_sigmas)
        blur = np.einsum("kii->ki", sandwich(slope[..., layout.position], targets.covar[row]))
        return cluster, cluster.probability.ravel() @ blur / max(cluster.size, TINY)

    def _nearest(self, plots: Plots, times: Floats, miss: Callable[[Ints, Ints], Floats]) -> Ints:
        """The plots (R, ``_NEAREST``) that miss least in the look about each time; −1 pads."""
        seconds = plots.seconds[self.rows]
        low, high = (seconds.searchsorted(times + edge * self.gap) for edge in (-0.501, 0.499))
        row, place = ranges(low, high - low)
        nearest, plot = np.full((len(times), _NEAREST), -1), self.rows[place]
        if len(row):
            rank = segment_rank(-((miss(row, plot) / self.spans) ** 2).sum(1), row)
            nearest[row[rank < _NEAREST], rank[rank < _NEAREST]] = plot[rank < _NEAREST]
        return nearest


@dataclass(frozen=True)
class Sightings(Table):
    """Targets at the middles of tracklets that fix a whole position."""

    sensor: Ints
    seconds: Floats
    states: Floats  # (C, n)
    covar: Floats  # (C, axes, axes), of the position

    @classmethod
    def of(
        cls, plots: Plots, tracklets: Tracklets, sensor: SensorPlots, sigmas: Floats
    ) -> Sightings:
        """The sightings in one sensor's tracklets, with the covariance that ``sigmas`` give."""
        layout, kernel, velocity = sensor.layout, sensor.kernel, tracklets.velocities(plots)
        placed = np.isfinite(velocity).all(1)
        middle = plots.take(tracklets.plots[placed, 1])
        states = layout.states(middle.position, velocity[placed])
        slope = kernel.linearise(states, middle.geometry)[1][..., layout.position] / sigmas[:, None]
        return cls(middle.sensor, middle.seconds, states, np.linalg.pinv(transpose(slope) @ slope))


def grid_step(values: Floats) -> float:
    """The step of the grid to which these values are rounded; 0 if they show none."""
    steps = np.diff(np.unique(values))
    steps = steps[steps > 1e-9 * np.abs(values).max(initial=0)]
    if len(steps) < 2:
        return 0.0
    multiples = steps / steps.min()
    near = multiples[multiples < 20]
    # Several least steps, and no short step between two multiples: chance gives neither.
    regular = np.abs(near - near.round()).max() < 0.02 and (near < 1.5).sum() >= 2
    return float(steps.min()) if regular else 0.0


def _spaced(rows: Ints) -> Ints:
    """One of every few rows. Not a fixed one, since a file may list its targets in turn."""
    step = 1 + len(rows) // _MOST
    starts = np.arange(0, len(rows) - step + 1, step)
    return rows[starts + np.random.default_rng(0).integers(step, size=len(starts))]
