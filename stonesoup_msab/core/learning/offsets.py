"""The offsets of the sensors that a set of tracks clearly shows."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, Ints

from .problem import POSE, SITE, TILT, Parameters, Problem
from .registration import sparse_bias_estimate

_CLEAR = 4.0  # Standard errors from which an offset is believed, and
_SLIGHT = 0.1  # the size in σ under which it does no harm.
_MANY_SERIES = 3  # Lasting errors for each free offset, from which their size can be told.
_VAGUE = 1e-6  # Information, in 1/σ², that stands for none.
_UNSEEN = 30.0  # A standard error, in σ, that only a shift of several sensors together has.
_MISPLACED = 15.0  # Nats that moving or tilting a sensor must gain.
_BLAMING = 40  # Rounds: an offset of many σ is slow to leave the sound sensors.


@dataclass(frozen=True)
class Offsets:
    """A fit of each of V sensors' D offsets, and of its pose's and its clock's."""

    values: Floats  # (V, D + 5)
    errors: Floats  # (V, D + 5), standard; NaN for what was not free, or is not shown
    relative: Bools  # (V, D + 5), those that are known only against other sensors'
    unexplained: Floats  # by row of the problem: what is left if every free offset is fitted


def fit_offsets(problem: Problem, parameters: Parameters, free: Bools, track: Ints) -> Offsets:
    """The offsets that the tracks clearly show, with the rest at zero."""
    offsets, errors = parameters.offsets.copy(), np.full(free.shape, np.nan)
    relative = np.zeros(free.shape, bool)
    left = problem.project_out_states(problem.errors)
    free = _with_one_pose(problem, parameters, free, left)
    if not free.any():
        return Offsets(offsets, errors, relative, left)
    slopes = problem.offsets[:, np.flatnonzero(free)]
    # In units of the offset that moves a sensor's plots by one σ.
    unit = np.sqrt(np.diff(slopes.indptr) / np.maximum(slopes.power(2).sum(0), 1e-30))
    information = problem.information_on(slopes) * unit * unit[:, None]
    information_vector = slopes.T @ left * unit + information @ (offsets[free] / unit)
    clock = np.nonzero(free)[1] == free.shape[1] - 1
    if clock.sum() == free.any(1).sum():
        # All clocks late together changes nothing, though a linearised problem feigns that it does.
        late = clock / unit
        # On straight paths it feigns nothing, so one plot's worth keeps rounding from deciding.
        common = information @ late + late
        without = np.eye(len(late)) - np.outer(common / (common @ late), late)
        information_vector = without @ information_vector
        information = without @ information @ without.T
    vague = np.linalg.inv(information + _VAGUE * np.eye(len(information_vector)))
    relative[free] = np.diag(vague) > _UNSEEN**2
    rough = vague @ information_vector
    unexplained = left - problem.project_out_states(slopes @ (rough * unit - offsets[free]))
    persistence, length = _persistence(problem, track, unexplained[problem.seen])
    # An error that stays with a target passes for a late clock, so each target then counts once.
    # The problem allows for such errors itself, but only many targets can show their size.
    # Independent errors give 1, with a standard error of 2 / √n.
    chance = 1 + 2 * _CLEAR / len(unexplained[problem.seen]) ** 0.5
    staying = persistence > chance
    if len(problem.lasting_place) < _MANY_SERIES * free.sum():
        whole = unexplained[problem.seen] - problem.lasting @ unexplained[problem.lasted]
        staying |= _persistence(problem, track, whole)[0] > chance
    # Where the noise is given, the problem has no such errors, and they pass for any offset.
    doubtful = staying & (clock | (len(problem.lasting_place) == 0))
    clear = _CLEAR * np.where(doubtful, length / persistence, 1) ** 0.5
    information, information_vector = information / persistence, information_vector / persistence
    biases = sparse_bias_estimate(information, information_vector, rough, _BLAMING)
    alone = 1 / np.sqrt(np.maximum(np.diag(information), _VAGUE))
    kept = np.abs(biases) > np.maximum(clear * alone, _SLIGHT)
    # The prior has shrunk them, so those that it kept are fitted again without it.
    while True:
        inverse = np.linalg.pinv(information[np.ix_(kept, kept)], 1e-7, hermitian=True)
        moved = inverse @ (
            information_vector[kept] - information[np.ix_(kept, kept)] @ biases[kept]
        )
        score = np.abs(biases[kept] + moved) / np.sqrt(np.maximum(np.diag(inverse), 1e-30))
        score /= clear[kept]
        if not kept.any() or score.min() > 1:
            break
        kept[np.flatnonzero(kept)[score.argmin()]] = False
    biases[kept], biases[~kept], alone[kept] = biases[kept] + moved, 0, np.sqrt(np.diag(inverse))
    # Where no two sensors agree, nothing singles one out as right, so all share the blame.
    column = np.where(relative[free], np.nonzero(free)[1], -1)
    for alike in (column == number for number in np.unique(column[column >= 0])):
        if (alike & ~kept).sum() < 2:
            biases[alike] -= np.mean(biases[alike] * unit[alike]) / unit[alike]
    offsets[free], errors[free] = biases * unit, np.where(alone < _UNSEEN, alone * unit, np.nan)
    return Offsets(offsets, errors, relative, unexplained)


def _with_one_pose(problem: Problem, parameters: Parameters, free: Bools, left: Floats) -> Bools:
    """The free offsets, with no site or tilt but one that explains far more than the rest can.

    Were all free, they could shift and turn together, and no offset would be known.
    """
    usual = free.copy()
    usual[:, POSE] &= parameters.offsets[:, POSE] != 0
    choices = [usual]
    for sensor, part in product(range(len(free)), (SITE, TILT)):
        if free[sensor, part].any() and not usual[:, part].any():
            choices.append(usual.copy())
            choices[-1][sensor, part] = True
    if len(choices) == 1:
        return usual
    slopes = problem.offsets[:, np.flatnonzero(free)]
    unit = 1 / np.sqrt(np.maximum(slopes.power(2).sum(0), 1e-30))
    information, pull = (
        problem.information_on(slopes) * unit * unit[:, None],
        slopes.T @ left * unit,
    )
    gains = np.array(
        [
            pull[own] @ np.linalg.pinv(information[np.ix_(own, own)], 1e-9, True) @ pull[own] / 2
            for own in np.array(choices)[:, free]
        ]
    )
    gains[0] += _MISPLACED
    return choices[gains.argmax()]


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
