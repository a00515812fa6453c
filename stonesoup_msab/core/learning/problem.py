"""Associated detections as one sparse least-squares problem, with the states as unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from stonesoup_msab.core.numerics.arrays import Floats, Ints, Table, equal_pairs, wrap
from stonesoup_msab.core.sensors.kernels import Kernel
from stonesoup_msab.core.sensors.layout import StateLayout

_LOOSE = 1e3  # In strides: the σ of a prior that only keeps an unseen position from running away.
_FAST = 3.0  # In ``speed``: the σ of a track's first velocity, which a ray alone does not show.
_SERIES = 4  # Plots of a track by a sensor, and by others, from which a lasting error is fitted.
_PROBES = 24  # Random vectors that measure a trace over n rows to about 1 / √(12 n).

SITE, TILT, POSE = slice(-5, -3), slice(-3, -1), slice(-5, -1)
"""The offsets from a sensor's stated pose to its true one: along x and y, and about them."""
BEYOND = 5
"""The offsets that follow those of a measurement: the ``POSE``, and the clock's."""


@dataclass(frozen=True)
class Plots(Table):
    """Detections as they were reported. States follow a :class:`StateLayout`."""

    seconds: Floats  # (N,)
    sensor: Ints  # (N,)
    values: Floats  # (N, D), with NaN for entries that its sensor lacks
    sigmas: Floats  # (N, D), NaN unless it states its own noise
    geometry: Floats  # (N, G)
    position: Floats  # (N, axes), with NaN for what it does not fix
    scales: Floats  # (N, D), the factor on its sensor's σ


@dataclass(frozen=True)
class Parameters:
    """The noise and offsets of V sensors, and the motion of their targets."""

    kernels: Sequence[Kernel]
    sigmas: Floats  # (V, D), with NaN for entries that a sensor lacks
    offsets: Floats  # (V, D + 5): to subtract from each entry, and those ``BEYOND``
    process_noise: float
    speed: float  # σ of a target's velocity on each axis
    revisit: float  # seconds between one sensor's looks, for the quickest
    # (V, D): σ of a further error, which stays the same all along one sensor's view of one track
    lasting: Floats | float = 0.0
    size_noise: Floats | float = 0.0  # m²/s of each entry of a body's size


@dataclass(frozen=True)
class Knots:
    """The tracks' states, at the multiples of a short step near which they were detected."""

    track: Ints  # (K,), ascending
    seconds: Floats  # (K,)
    states: Floats  # (K, n)
    of_plot: Ints  # (N,)
    layout: StateLayout

    @classmethod
    def of(cls, plots: Plots, track: Ints, states: Floats, parameters: Parameters) -> Knots:
        """The knots of tracks with rough ``states`` (N, n). One a plot would be ill-conditioned."""
        step = parameters.revisit / 4
        slot = np.rint((plots.seconds - parameters.offsets[plots.sensor, -1]) / step).astype(int)
        keys, first, of_plot = np.unique(
            np.column_stack([track, slot]), axis=0, return_index=True, return_inverse=True
        )
        axes = plots.position.shape[1]
        layout = StateLayout(axes, states.shape[1] > 2 * axes)
        return cls(keys[:, 0], keys[:, 1] * step, states[first], of_plot.ravel(), layout)

    def shared_plots(self, sensor: Ints) -> Ints:
        """The count of each plot's track's plots by its ``sensor``, or by others if fewer."""
        track = self.track[self.of_plot]
        series = track * (sensor.max() + 1) + sensor
        mine = np.bincount(series)[series]
        return np.minimum(mine, np.bincount(track)[track] - mine)


class Problem:
    """‖A δ + B β − r‖², linearised at the knots: δ moves the states, and β the offsets.

    After the states, δ has each lasting error. The rows are in σ: first each entry of each plot,
    then the motion, then the lasting errors' priors and each track's.
    """

    def __init__(self, plots: Plots, knots: Knots, parameters: Parameters) -> None:
        self.plot, self.entry = np.nonzero(~np.isnan(plots.values))
        self.sensor, self.axes = plots.sensor[self.plot], knots.layout.axes
        self.place = self.sensor * parameters.sigmas.shape[1] + self.entry  # in a (V, D) table
        row_sigma = plots.sigmas[self.plot, self.entry]
        self.stated = ~np.isnan(row_sigma)
        self.sigma = np.where(self.stated, row_sigma, parameters.sigmas[self.sensor, self.entry])
        self.scale = plots.scales[self.plot, self.entry]
        self.sigma *= self.scale
        seen, errors, rates = self._measurements(plots, knots, parameters)
        motion, states = _motion(knots, parameters.process_noise), knots.states.ravel()
        priors, prior_errors = _priors(knots, parameters)
        self.lasting, self.lasting_place = self._lasting(plots.sensor, knots, parameters)
        count = len(self.lasting_place)
        self.design = sparse.bmat(
            [[seen, self.lasting], [motion, None], [None, sparse.identity(count)], [priors, None]],
            "csr",
        )
        self.errors = np.concatenate([errors, -motion @ states, np.zeros(count), prior_errors])
        edges = np.cumsum([0, len(errors), motion.shape[0], count]).tolist()
        self.seen, self.moved, self.lasted = (slice(*edge) for edge in pairwise(edges))
        width, rows = parameters.offsets.shape[1], np.arange(len(errors))
        last = (self.sensor + 1) * width - np.arange(BEYOND, 0, -1)[:, None]
        columns = np.r_[self.sensor * width + self.entry, last.ravel()]
        self.offsets = sparse.csc_array(
            (np.r_[1 / self.sigma, -rates.ravel()], (np.tile(rows, 1 + BEYOND), columns)),
            (len(self.errors), parameters.offsets.size),
        )
        self._normal = (self.design.T @ self.design).tocsc()
        # Positive, and banded but for its last columns, so it needs no reordering or pivots.
        self._factor = splu(self._normal, permc_spec="NATURAL", diag_pivot_thresh=0)

    def _measurements(
        self, plots: Plots, knots: Knots, parameters: Parameters
    ) -> tuple[sparse.csr_array, Floats, Floats]:
        """The plots' rows of A and of r, and (5, rows) how each changes with the pose and time."""
        offsets, size = parameters.offsets[plots.sensor], knots.states.shape[1]
        age = (plots.seconds - offsets[:, -1] - knots.seconds[knots.of_plot])[:, None]
        layout = knots.layout
        points = layout.coasted(knots.states[knots.of_plot], age[:, 0])
        plane = list(layout.position[:2])
        points[:, plane] -= offsets[:, SITE]
        apart = np.zeros((len(points), 3))
        if layout.axes == 3:
            apart = points[:, layout.position] - plots.geometry[:, :3]
            back = Rotation.from_rotvec(np.pad(-offsets[:, TILT], ((0, 0), (0, 1))))
            points[:, layout.position] += back.apply(apart) - apart
        errors, slopes = np.zeros(plots.values.shape), np.zeros((*plots.values.shape, size))
        for number, kernel in enumerate(parameters.kernels):
            rows_seen, width = plots.sensor == number, len(kernel.angles)
            if rows_seen.any():
                predicted, slopes[rows_seen, :width] = kernel.linearise(
                    points[rows_seen], plots.geometry[rows_seen]
                )
                gap = plots.values[rows_seen, :width] - offsets[rows_seen, :width] - predicted
                errors[rows_seen, :width] = wrap(gap, np.array(kernel.angles))
        slopes = slopes[self.plot, self.entry] / self.sigma[:, None]
        rates = (slopes[:, layout.position] * points[self.plot][:, layout.velocity]).sum(1)
        slopes[:, layout.velocity] += age[self.plot] * slopes[:, layout.position]
        turns = np.pad(slopes[:, layout.position], ((0, 0), (0, 3 - layout.axes)))
        turns = np.cross(apart[self.plot], turns)[:, :2]
        columns = knots.of_plot[self.plot, None] * size + np.arange(size)
        rows = _rows(slopes, columns, knots.states.size)
        self.sharpness = np.abs(slopes[:, layout.position]).max(1)  # of each row, in 1 / metres
        return (
            rows,
            errors[self.plot, self.entry] / self.sigma,
            np.vstack([slopes[:, plane].T, turns.T, rates]),
        )

    def _lasting(
        self, sensor_of_plot: Ints, knots: Knots, parameters: Parameters
    ) -> tuple[sparse.csr_array, Ints]:
        """The plots' rows of A for the lasting errors; and each one's place in a (V, D) table."""
        place, size = self.place, parameters.sigmas.size
        sigma = np.broadcast_to(parameters.lasting, parameters.sigmas.shape).ravel()[place]
        track = knots.track[knots.of_plot[self.plot]]
        # Only another sensor's plots of the same track can show such an error.
        (rows,) = (
            (sigma > 0) & (knots.shared_plots(sensor_of_plot)[self.plot] >= _SERIES)
        ).nonzero()
        series, column = np.unique((track * size + place)[rows], return_inverse=True)
        weights = sparse.csr_array(
            ((sigma * self.scale / self.sigma)[rows], (rows, column)), (len(place), len(series))
        )
        return weights, series % size

    def step(self, errors: Floats) -> Floats:
        """The δ that best explains ``errors``, one for each of its columns."""
        return self._factor.solve(self.design.T @ errors)

    def project_out_states(self, errors: Floats) -> Floats:
        """The part of ``errors`` that no change of the states explains."""
        return errors - self.design @ self.step(errors)

    def information_on(self, slopes: sparse.csc_array) -> Floats:
        """The Fisher information on some columns of B, with the states eliminated."""
        coupling, width = sparse.coo_array(self.design.T @ slopes), slopes.shape[1]
        # Tracks are independent, and each meets few of the columns. So all tracks' first columns
        # share one solve, and their second columns another.
        block = connected_components(self._normal, directed=False)[1].astype(np.intp)
        keys, key = np.unique(block[coupling.row] * width + coupling.col, return_inverse=True)
        owner, column = np.divmod(keys, width)
        slot = np.arange(len(keys)) - owner.searchsorted(owner)
        shape = len(block), slot.max(initial=0) + 1
        packed = sparse.coo_array((coupling.data, (coupling.row, slot[key])), shape).toarray()
        row, place = equal_pairs(block, owner)
        solved = self._factor.solve(packed)[row, slot[place]]
        solution = sparse.csr_array((solved, (row, column[place])), coupling.shape)
        return (slopes.T @ slopes - coupling.T @ solution).toarray()

    def redundancy(self) -> Floats:
        """Each row's share of the degrees of freedom: Hutchinson's estimate of diag(I − hat)."""
        return (self.project_out_states(self._probes()) ** 2).mean(1)

    def information(self, rows: slice) -> float:
        """The Fisher information on the log of these rows' variance."""
        probes = np.zeros((len(self.errors), _PROBES))
        probes[rows] = self._probes()[rows]
        return float((self.project_out_states(probes)[rows] ** 2).sum() / _PROBES / 2)

    def _probes(self) -> Floats:
        return np.random.default_rng(0).integers(0, 2, (len(self.errors), _PROBES)) * 2.0 - 1


def _rows(values: Floats, columns: Ints, width: int) -> sparse.csr_array:
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), width))


def _motion(knots: Knots, noise: float) -> sparse.csr_array:
    """Constant velocity's two independent errors: Δx − T (v₀ + v₁) / 2 and Δv."""
    layout, first = knots.layout, np.flatnonzero(np.diff(knots.track) == 0)
    gap = np.repeat(np.diff(knots.seconds)[first], layout.axes)[:, None]
    pair = np.column_stack([layout.position, layout.velocity])
    columns = (first[:, None, None] * layout.ndim + np.hstack([pair, pair + layout.ndim])).reshape(
        -1, 4
    )
    place = (np.array([-1, 0, 1, 0]) - gap * [0, 0.5, 0, 0.5]) / np.sqrt(noise * gap**3 / 12)
    velocity = np.array([0, -1, 0, 1]) / np.sqrt(noise * gap)
    return _rows(np.vstack([place, velocity]), np.vstack([columns, columns]), knots.states.size)


def _priors(knots: Knots, parameters: Parameters) -> tuple[sparse.csr_array, Floats]:
    """Rows of A and of r for each track's first state: near where it is, and not too fast.

    A body's size, if the state has one, also changes only slowly.
    """
    layout, first = knots.layout, np.unique(knots.track, return_index=True)[1]
    ones, speed = np.ones((len(first), layout.axes)), parameters.speed
    weights = layout.states(
        ones / (_LOOSE * speed * parameters.revisit), ones / (_FAST * speed), 1.0
    )
    columns = (first[:, None] * layout.ndim + np.arange(layout.ndim)).reshape(-1, 1)
    errors = layout.states(0 * ones, -knots.states[first][:, layout.velocity], 0.0) * weights
    starts = _rows(weights.reshape(-1, 1), columns, knots.states.size)
    if not layout.sized:
        return starts, errors.ravel()
    earlier = np.flatnonzero(np.diff(knots.track) == 0)
    sigma = np.sqrt(np.outer(np.diff(knots.seconds)[earlier], parameters.size_noise)).reshape(-1, 1)
    columns = (earlier[:, None] * layout.ndim + layout.size).reshape(-1, 1) + [0, layout.ndim]
    changes = _rows([-1, 1] / sigma, columns, knots.states.size)
    return sparse.vstack([starts, changes], "csr"), np.append(
        errors, -changes @ knots.states.ravel()
    )
