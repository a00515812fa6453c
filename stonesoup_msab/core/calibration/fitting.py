"""The noise, offsets and motion that best explain some tracks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, Ints

from .registration import sparse_bias_estimate
from .smoothing import Guess, Knots, Plots, Problem

ENOUGH = 12.0
"""Degrees of freedom under which a σ is known to worse than 20%, and is left as it was."""

_CLEAR = 4.0  # Standard errors from which an offset is believed, and
_SLIGHT = 0.1  # the size in σ under which it does no harm.
_PERSISTENT = 1.5  # Plots worth one, which independent noise does not give: ρ is then 0.2.
_VAGUE = 1e-6  # Information, in 1/σ², that stands for none.
_UNSEEN = 30.0  # A standard error, in σ, that only a shift of several sensors together has.
_BLAMING = 40  # Rounds: an offset of many σ is slow to leave the sound sensors.
_SHRINKING = 0.25  # The least factor on a variance in a round: noiseless plots would give zero.
_STILLEST = 1e-6  # Process noise in a look, over the least σ², under which rounding would show.


@dataclass(frozen=True)
class Free:
    """What may be changed."""

    sigmas: Bools  # (V, D)
    offsets: Bools  # (V, D + 1)
    process_noise: bool


@dataclass(frozen=True)
class Fit:
    guess: Guess
    knots: Knots
    residuals: Floats  # (N, D), in the measurements' units
    misfit: Floats  # (T,), each track's χ² for each of its entries
    bursts: float  # how far the variance of the motion's errors varies: 1 if they are Gaussian
    # Standard errors. NaN for what was not free, or is not shown.
    sigma_errors: Floats  # (V, D)
    offset_errors: Floats  # (V, D + 1)
    process_noise_error: float
    relative: Bools  # (V, D + 1), offsets that are known only against other sensors'


def fit(plots: Plots, knots: Knots, guess: Guess, free: Free, rounds: int) -> Fit:
    """Gauss-Newton for the states and offsets, in turn with variance components for the noise.

    Each variance is scaled by its rows' squares over their freedom. Dividing by their count would
    shrink it to nothing, since the states have been fitted to those same rows.
    """
    free = replace(
        free, offsets=free.offsets & _compared(plots, knots, len(guess.kernels))[:, None]
    )
    for _ in range(rounds):
        problem = Problem(plots, knots, guess)
        track = knots.track[knots.of_plot[problem.plot]]
        offsets, offset_errors, relative = _offsets(problem, guess, free.offsets, track)
        errors = problem.errors - problem.offsets @ (offsets - guess.offsets).ravel()
        step = problem.step(errors)
        knots = replace(knots, states=knots.states + step.reshape(knots.states.shape))
        left, freedom = errors - problem.design @ step, problem.freedom()
        sigmas, sigma_errors = _sigmas(problem, guess, free.sigmas, left, freedom)
        noise, moved = guess.process_noise, freedom[problem.moved].sum()
        if free.process_noise and moved > 0:
            least = _STILLEST * _finest(problem) ** 2 / guess.revisit**3
            noise = max(noise * (left[problem.moved] ** 2).sum() / moved, least)
        guess = replace(guess, sigmas=sigmas, offsets=offsets, process_noise=float(noise))
    shown = problem.information(problem.moved) if free.process_noise else 0.0
    noise_error = guess.process_noise / np.sqrt(shown) if shown else np.nan
    residuals = np.full(plots.values.shape, np.nan)
    residuals[problem.plot, problem.entry] = left[problem.seen] * problem.sigma
    misfit = np.bincount(track, left[problem.seen] ** 2) / np.maximum(np.bincount(track), 1)
    squares, expected = left[problem.moved] ** 2, freedom[problem.moved]
    kurtosis = (squares**2).sum() / max((expected**2).sum(), 1e-300)
    kurtosis /= max(squares.sum() / max(expected.sum(), 1e-100), 1e-100) ** 2
    bursts = float(np.sqrt(kurtosis / 3))
    return Fit(
        guess, knots, residuals, misfit, bursts, sigma_errors, offset_errors, noise_error, relative
    )


def _finest(problem: Problem) -> float:
    """The σ, in metres, of a typical plot's best entry."""
    weights = np.abs(problem.design[problem.seen][:, ::2]).max(axis=1).toarray()
    return 1 / float(np.quantile(weights, 0.75))


def _compared(plots: Plots, knots: Knots, sensors: int) -> Bools:
    """The sensors that share enough tracks with another for their offsets to show."""
    track = knots.track[knots.of_plot]
    counts = np.zeros((track.max() + 1, sensors))
    np.add.at(counts, (track, plots.sensor), 1)
    return np.minimum(counts, counts.sum(1, keepdims=True) - counts).sum(0) >= ENOUGH


def _sigmas(
    problem: Problem, guess: Guess, free: Bools, left: Floats, freedom: Floats
) -> tuple[Floats, Floats]:
    group = problem.sensor * guess.sigmas.shape[1] + problem.entry
    squares, total = (
        np.bincount(group, part[problem.seen] * ~problem.stated, guess.sigmas.size).reshape(
            guess.sigmas.shape
        )
        for part in (left**2, freedom)
    )
    shown, total = free & (total >= ENOUGH), np.maximum(total, ENOUGH)
    sigmas = guess.sigmas * np.where(shown, np.sqrt(np.maximum(squares / total, _SHRINKING)), 1)
    return sigmas, np.where(shown, sigmas / np.sqrt(2 * total), np.nan)


def _persistence(problem: Problem, track: Ints, left: Floats) -> tuple[float, float]:
    """How many of a sensor's plots of one target are worth one independent plot; and their count.

    The first is (1 + ρ) / (1 − ρ), for errors that correlate by ρ from each plot to the next.
    """
    series = (track * (problem.sensor.max() + 1) + problem.sensor) * (problem.entry.max() + 1)
    series += problem.entry
    order = series.argsort(kind="stable")
    errors, linked = left[order], np.diff(series[order]) == 0
    before, after = errors[:-1][linked], errors[1:][linked]
    ratio = ((after + before) ** 2).sum() / max(((after - before) ** 2).sum(), TINY)
    length = float(len(errors) / (len(errors) - linked.sum()))
    return float(np.clip(ratio, 1, length)), length


def _offsets(
    problem: Problem, guess: Guess, free: Bools, track: Ints
) -> tuple[Floats, Floats, Bools]:
    """The offsets that the tracks clearly show, with the rest at zero; as in :class:`Fit`."""
    offsets, errors = guess.offsets.copy(), np.full(free.shape, np.nan)
    relative = np.zeros(free.shape, bool)
    if not free.any():
        return offsets, errors, relative
    slopes = problem.offsets[:, np.flatnonzero(free)]
    # In units of the offset that moves a sensor's plots by one σ.
    unit = np.sqrt(np.diff(slopes.indptr) / np.maximum(slopes.power(2).sum(0), 1e-30))
    slopes = slopes.toarray() * unit
    left = problem.left(slopes)
    information = slopes.T @ left
    information_vector = left.T @ problem.errors + information @ (offsets[free] / unit)
    clock = np.nonzero(free)[1] == free.shape[1] - 1
    if clock.sum() == free.any(1).sum():
        # All clocks late together changes nothing, though a linearised problem feigns that it does.
        late = clock / unit
        # On straight paths it feigns nothing, so one plot's worth keeps rounding from deciding.
        common = information @ late + late
        without = np.eye(len(late)) - np.outer(common / (common @ late), late)
        information_vector, information = (
            without @ information_vector,
            without @ information @ without.T,
        )
    vague = np.linalg.inv(information + _VAGUE * np.eye(len(information_vector)))
    relative[free] = np.diag(vague) > _UNSEEN**2
    rough = vague @ information_vector
    unexplained = problem.left(problem.errors) - left @ (rough - offsets[free] / unit)
    persistence, length = _persistence(problem, track, unexplained[problem.seen])
    # An error that stays with a target passes for a late clock, so each target then counts once.
    clear = _CLEAR * np.where(clock & (persistence > _PERSISTENT), length / persistence, 1) ** 0.5
    information, information_vector = information / persistence, information_vector / persistence
    found = sparse_bias_estimate(information, information_vector, rough, _BLAMING)
    alone = 1 / np.sqrt(np.maximum(np.diag(information), _VAGUE))
    kept = np.abs(found) > np.maximum(clear * alone, _SLIGHT)
    # The prior has shrunk them, so those that it kept are fitted again without it.
    while True:
        inverse = np.linalg.pinv(information[np.ix_(kept, kept)], 1e-7, hermitian=True)
        moved = inverse @ (information_vector[kept] - information[np.ix_(kept, kept)] @ found[kept])
        score = np.abs(found[kept] + moved) / np.sqrt(np.maximum(np.diag(inverse), 1e-30))
        score /= clear[kept]
        if not kept.any() or score.min() > 1:
            break
        kept[np.flatnonzero(kept)[score.argmin()]] = False
    found[kept], found[~kept], alone[kept] = found[kept] + moved, 0, np.sqrt(np.diag(inverse))
    # Where no two sensors agree, nothing singles one out as right, so all share the blame.
    column = np.where(relative[free], np.nonzero(free)[1], -1)
    for own in (column == number for number in np.unique(column[column >= 0])):
        if (own & ~kept).sum() < 2:
            found[own] -= np.mean(found[own] * unit[own]) / unit[own]
    offsets[free], errors[free] = found * unit, np.where(alone < _UNSEEN, alone * unit, np.nan)
    return offsets, errors, relative
