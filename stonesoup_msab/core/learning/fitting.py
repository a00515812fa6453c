"""The noise, offsets and motion that best explain some tracks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, Ints

from .offsets import fit_offsets
from .problem import POSE, Knots, Parameters, Plots, Problem

ENOUGH = 8.0
"""Degrees of freedom under which a σ is known to worse than 25%, and counts as a guess."""

FLAT = 0.01
"""The motion on an axis that is flat, over that on the liveliest."""

_UNCLEAR = 1.3  # Residuals that are this many times their σ hold an offset that was not fitted.
_SHRINKING = 0.1  # The least factor on a variance in a round: noiseless plots would give zero.
_OUTLIER = 4.5  # In σ, from where the rest of its track puts a plot: chance gives that once in 10⁵.
_SETTLED = 0.03  # The relative change of every σ, and of the root of the process noise, in a round.
# Degrees of freedom that a σ's last value is worth, so that few rows change it little.
_PRIOR = 0.5
_LASTING = 0.5  # The first σ of a lasting error, over that of the noise.
_STILLEST = 1e-6  # Process noise in a look, over the least σ², under which rounding would show.


@dataclass(frozen=True)
class FreeParameters:
    """What may be changed."""

    sigmas: Bools  # (V, D)
    offsets: Bools  # (V, D + 5)
    process_noise: bool
    least_sigmas: Floats | float = 0.0  # (V, D), as rounding to a grid gives


@dataclass(frozen=True)
class Fit:
    """The result of :func:`fit`. A standard error is NaN for what was not free, or is not shown."""

    parameters: Parameters  # whose ``sigmas`` cover the lasting errors too, as a tracker needs
    knots: Knots
    residuals: Floats  # (N, D), in the measurements' units
    kurtosis_ratio: float  # the root of the motion's kurtosis over a Gaussian's
    motion_freedom: float  # how many independent errors of the motion the tracks show
    sigma_errors: Floats  # (V, D)
    offset_errors: Floats  # (V, D + 5)
    process_noise_error: float
    relative: Bools  # (V, D + 5), offsets that are known only against other sensors'


def fit(plots: Plots, knots: Knots, start: Parameters, free: FreeParameters, rounds: int) -> Fit:
    """Gauss-Newton for the states and offsets, in turn with variance components for the noise.

    Each variance is scaled by its rows' squares over their redundancy. Dividing by their count
    would shrink it to nothing, since the states have been fitted to those same rows.

    Where sensors share tracks, part of each one's error may stay with a target. A model without
    that takes the smoothest sensor for the truth, and its errors for manoeuvres or a late clock.
    """
    compared = _compared(plots, knots, len(start.kernels))[:, None]
    open_offsets, may_last = free.offsets & compared, free.sigmas & compared
    open_offsets[:, POSE] &= compared.sum() > 2  # Of two that disagree, either may be right.
    parameters = replace(start, lasting=np.where(may_last, _LASTING * start.sigmas, 0))
    for round_ in range(rounds):
        if round_ in (0, 2) and rounds > 1:
            plots = _without_outliers(plots, knots, parameters)
        problem = Problem(plots, knots, parameters)
        offsets = fit_offsets(
            problem, parameters, open_offsets, knots.track[knots.of_plot[problem.plot]]
        )
        errors = problem.errors - problem.offsets @ (offsets.values - parameters.offsets).ravel()
        step, redundancy = problem.step(errors), problem.redundancy()
        knots = replace(
            knots, states=knots.states + step[: knots.states.size].reshape(knots.states.shape)
        )
        # An offset that is not yet clear must not pass for noise, which would hide it for good.
        before = parameters
        parameters, sigma_errors = _variances(
            problem, before, free, offsets.unexplained, redundancy
        )
        # The tracks were gated by the starting σ, so they cannot show a larger lasting error.
        lasting = np.fmin(parameters.lasting, start.sigmas)
        parameters = replace(parameters, offsets=offsets.values, lasting=lasting)
        moved = np.abs(parameters.offsets - before.offsets)
        if free.sigmas.any() or free.process_noise:
            far = (moved[:, : POSE.start] > parameters.sigmas).any()
            if not far and _change(before, parameters) < _SETTLED:
                break
        elif not (moved > _SETTLED * np.nan_to_num(offsets.errors)).any():
            break
    left, residuals = errors - problem.design @ step, np.full(plots.values.shape, np.nan)
    step[knots.states.size :] = 0  # So that the residuals hold the lasting errors too.
    raw = (errors - problem.design @ step)[problem.seen] * problem.sigma
    residuals[problem.plot, problem.entry] = raw
    shown = problem.information(problem.moved) if free.process_noise else 0.0
    squares, expected = left[problem.moved] ** 2, redundancy[problem.moved]
    kurtosis = (squares**2).sum() / max((expected**2).sum(), TINY)
    kurtosis /= max(squares.sum() / max(expected.sum(), 1e-100), 1e-100) ** 2
    # An offset that stayed unclear is part of the noise after all.
    total = np.hypot(parameters.sigmas, parameters.lasting)
    scatter = _scatter(raw / problem.scale, problem.place, start.sigmas.shape)
    total = np.where(may_last & (scatter > _UNCLEAR * total), scatter, total)
    return Fit(
        replace(parameters, sigmas=total, lasting=0.0),
        knots,
        residuals,
        float(np.sqrt(kurtosis / 3)),
        float(expected.sum()),
        sigma_errors,
        offsets.errors,
        parameters.process_noise / np.sqrt(shown) if shown else np.nan,
        offsets.relative,
    )


def _change(before: Parameters, after: Parameters) -> float:
    """The largest relative change of a whole σ, or of the root of the process noise."""
    ratios = np.hypot(after.sigmas, after.lasting) / np.hypot(before.sigmas, before.lasting)
    return float(
        np.nanmax(
            np.abs(np.append(ratios, (after.process_noise / before.process_noise) ** 0.5) - 1)
        )
    )


def _without_outliers(plots: Plots, knots: Knots, parameters: Parameters) -> Plots:
    """Blank the plots that the rest of their track contradicts, as a false first one does."""
    problem = Problem(plots, knots, parameters)
    left, redundancy = problem.project_out_states(problem.errors), problem.redundancy()
    scores = np.abs(left / np.sqrt(redundancy + TINY))[problem.seen]
    # Each sensor by its own scatter, since its σ or its offsets may still be far out.
    scores /= np.maximum(_scatter(scores, problem.place, parameters.sigmas.shape), 1).flat[
        problem.place
    ]
    values = plots.values.copy()
    values[problem.plot[scores > _OUTLIER]] = np.nan
    return replace(plots, values=values)


def _compared(plots: Plots, knots: Knots, sensors: int) -> Bools:
    """The sensors that share enough tracks with another for their offsets to show."""
    track = knots.track[knots.of_plot]
    counts = np.zeros((track.max() + 1, sensors))
    np.add.at(counts, (track, plots.sensor), 1)
    return np.minimum(counts, counts.sum(1, keepdims=True) - counts).sum(0) >= ENOUGH


def _variances(
    problem: Problem, now: Parameters, free: FreeParameters, left: Floats, redundancy: Floats
) -> tuple[Parameters, Floats]:
    """The next estimate of each free variance, and the standard errors of the σ."""
    shape, counted = now.sigmas.shape, ~problem.stated
    squares, freedom = (
        np.bincount(problem.place, part[problem.seen] * counted, now.sigmas.size).reshape(shape)
        for part in (left**2, redundancy)
    )
    factor = np.sqrt(np.maximum((squares + _PRIOR) / (freedom + _PRIOR), _SHRINKING))
    sigmas = np.where(free.sigmas, np.maximum(now.sigmas * factor, free.least_sigmas), now.sigmas)
    errors = np.where(
        free.sigmas & (freedom >= ENOUGH), sigmas / np.sqrt(2 * freedom + TINY), np.nan
    )
    # By the median, since a track that has passed from one target to another has a vast one.
    scores = left[problem.lasted] / np.sqrt(redundancy[problem.lasted] + TINY)
    lasting, noise = now.lasting * _scatter(scores, problem.lasting_place, shape), now.process_noise
    if free.process_noise:
        least = _STILLEST / np.quantile(problem.sharpness, 0.75) ** 2 / now.revisit**3
        # One more square than was seen is a flat prior on its root, so that a few short tracks
        # cannot rule out all manoeuvres.
        square, moved = (
            part[problem.moved].reshape(-1, problem.axes).sum(0) for part in (left**2, redundancy)
        )
        # An axis on which nothing moves would drive the others' noise to nothing too.
        ratios = square / (moved + TINY)
        lively = ratios >= FLAT * ratios.max()
        noise = float(max(noise * (square @ lively + 1) / max(moved @ lively, 1), least))
    return replace(now, sigmas=sigmas, lasting=lasting, process_noise=noise), errors


def _scatter(errors: Floats, place: Ints, shape: tuple[int, ...]) -> Floats:
    """σ of the errors at each place in a table, from their median size; 0 where there are none."""
    sigmas = np.zeros(shape)
    for cell in np.unique(place).tolist():
        sigmas.flat[cell] = np.median(np.abs(errors[place == cell])) / ndtri(0.75)
    return sigmas
