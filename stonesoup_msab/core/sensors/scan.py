"""One scan from all sensors, as arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, Table, taken, wrap, wrapped
from stonesoup_msab.core.numerics.compiling import (
    Bools2,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
    compiled,
    in_kernels,
)
from stonesoup_msab.core.numerics.linalg import identity, sandwich

from .classes import Classes
from .coverage import Coverage, Timing
from .functions import predicted
from .kernels import NO_REWIND, Kernel, recipes_of
from .recipes import OWN

Bends = tuple[Ints2, Floats2, Ints1]
"""The rows of each pose's recipe, and the axes of a point that those number."""


ScanArrays = tuple[Ints1, Floats1, Floats2, Floats3, Bools2, Floats3, Ints2, Floats2]


@dataclass(frozen=True)
class SensorPoses:
    """The distinct geometries of a scan: usually one for each sensor that has a detection."""

    sensor: Ints  # (W,), ascending
    kernel: Ints  # (W,), into kernels
    geometry: Floats  # (W, 15)
    angles: Bools  # (W, D)
    kernels: Sequence[Kernel]

    @cached_property
    def recipes(self) -> tuple[Ints, Floats]:
        """The two rows of each one's recipe."""
        return recipes_of(self.kernels, self.kernel, self.geometry)

    @cached_property
    def built_in(self) -> bool:
        """Whether compiled code can measure for them all."""
        return all(kernel.recipe.kind != OWN for kernel in self.kernels)


@dataclass(frozen=True)
class Traits:
    """What holds for V sensors in every scan."""

    outlier_share: Floats  # (V,), of each one's entries
    robust: Bools  # (V,): its surprises may be a track's own, as in a turn that no mode allows
    target_length: Floats  # (V,), of the large targets that each sees; 0 if all are points to it
    position: Ints  # the state's axes for x, y and maybe z
    speed: float  # σ of a new target's velocity
    cameras: Mapping[int, tuple[Kernel, Floats]]  # by sensor of boxes: its kernel and geometry
    occlusion: Floats  # (V,), the share of pD that a camera loses for a covered target
    state_angles: Mapping[int, type]  # by axis, the type of each; only passed on
    loose: bool  # Some sensor, such as one of bearings, may not place a target alone.


@dataclass(frozen=True)
class Said(Table):
    """What each of M detections says, besides the values that are filtered."""

    size: Ints  # (M,), the entries that are its sensor's own measurement. A velocity may follow.
    noise: Floats  # (M, D, D), with no process noise
    name: NDArray[np.object_]  # (M,), its target's identity, or None
    named: Bools
    from_tracker: Bools  # It is another tracker's track, whose errors last.
    score: Floats  # or NaN
    log_score: Floats  # its log likelihood ratio, by which the clutter's density has been lowered


def members_of(row: object) -> tuple:
    """The detections behind one row of a prepared scan: a cell has several."""
    return row if type(row) is tuple else (row,)


class Rewind(Protocol):
    """The motion model run backwards, from the time of a scan to those of its detections."""

    linear: bool
    polynomial: Floats  # (N, n, n), if it is linear: its matrix by powers of the age, highest first
    ndim: int
    mode: int  # of the targets' motion, which it runs: their usual one

    def move(self, states: Floats, age: Floats) -> Floats:
        """States (K, n) as they were ``age`` seconds earlier, which is (K,) or one for all."""

    def linearise(self, states: Floats, age: Floats) -> tuple[Floats, Floats]:
        """States (K, n) as they were ``age`` seconds earlier, and the Jacobians (K, n, n)."""

    def noise(self, age: Floats) -> Floats:
        """The covariance (K, n, n) of that earlier state, given the present one."""

    def process_noise(self, age: Floats) -> Floats:
        """The covariance (K, n, n) of the present state, given that earlier one."""


@dataclass(frozen=True)
class PreparedScan:
    """M detections, sorted by pose and then by value, padded to the longest measurement D.

    A *point* is a state at the scan's time, on the p axes in ``observed``. Those are the axes
    that the sensors read or, with ``rewind``, all: a detection from another time shows velocity.
    """

    time: datetime
    observed: Ints  # (p,)
    age: Floats  # (M,), the seconds by which each detection's own time precedes ``time``

    pose: Ints  # (M,)
    values: Floats  # (M, D), padded with zeros
    noise: Floats  # (M, D, D), padded with the identity
    size: Ints  # (M,), before padding
    log_clutter: Floats  # (M,), the paper's log κ(z)
    poses: SensorPoses
    coverage: Coverage
    # By detection, for models whose likelihood is their own: points (N, p) to log g(z | x).
    likelihoods: Mapping[int, Callable[[Floats], Floats]]
    # The detection (for a cell, a tuple of them) and the model behind each row. Only passed on.
    detections: Sequence[object]
    models: Sequence[object]
    timing: Timing
    traits: Traits
    said: Said
    rewind: Rewind | None = None
    classes: Classes | None = None

    def __len__(self) -> int:
        return len(self.pose)

    @property
    def sensors(self) -> int:
        return len(self.coverage.looked)

    @cached_property
    def sensor(self) -> Ints:
        return self.poses.sensor[self.pose]

    @cached_property
    def counts(self) -> Ints:
        """How many detections (M,) each row stands for."""
        if not self.traits.target_length.any():
            return np.ones(len(self), int)
        return np.array([len(members_of(row)) for row in self.detections], int)

    @cached_property
    def linear(self) -> bool:
        straight = self.rewind is None or self.rewind.linear
        return straight and all(kernel.linear for kernel in self.poses.kernels)

    @cached_property
    def wraps(self) -> bool:
        return bool(self.poses.angles.any())

    @cached_property
    def variance(self) -> Floats:
        """The diagonal (M, D) of each noise covariance."""
        return self.noise.diagonal(0, 1, 2)

    @cached_property
    def whitener(self) -> Floats:
        """The matrices W (M, D, D) with W R W' = I."""
        unit = identity(self.noise.shape[1])
        if np.count_nonzero(self.noise) == self.values.size:
            return unit / np.sqrt(self.variance)[..., None]
        return np.linalg.inv(np.linalg.cholesky(self.noise))

    @cached_property
    def log_peak(self) -> Floats:
        """log g(z | x) / κ(z) for a target exactly where the detection says."""
        log_scale = np.log(self.whitener.diagonal(0, 1, 2)) @ np.ones(self.values.shape[1])
        return log_scale - 0.5 * np.log(2 * np.pi) * self.size - self.log_clutter

    @property
    def sensed(self) -> Ints:
        """The axes of the state that the sensors read, which are those of a kernel's points."""
        return self.observed if self.coverage.axes is None else self.coverage.axes

    def at_own_times(self, rewind: Rewind) -> PreparedScan:
        """Compose each measurement model with the motion back to its detection's time.

        The process noise over that time is added to R, as H Q H', where the detection says where
        to take H. That serves for association; tracks are then refiltered exactly.
        """
        points, located = self.locate(np.zeros(len(self.observed)))
        jacobian = self.predict(points[located], self.pose[located])[1]
        spread = rewind.noise(self.age[located])[:, self.observed][:, :, self.observed]
        noise = self.noise.copy()
        noise[located] += sandwich(jacobian, spread)
        return replace(
            self,
            observed=np.arange(rewind.ndim),
            noise=noise,
            coverage=replace(self.coverage, axes=self.observed),
            rewind=rewind,
        )

    def parts(self, members: Sequence[int]) -> tuple[object, ...]:
        """The detections of one tuple."""
        return tuple(
            [part for index in members if index >= 0 for part in members_of(self.detections[index])]
        )

    def by_kernel(self, pose: Ints) -> Iterator[tuple[Kernel, Ints, Floats]]:
        """Split rows by the kernel of their view: (kernel, rows, their geometry)."""
        for index, kernel in enumerate(self.poses.kernels):
            rows = np.flatnonzero(self.poses.kernel[pose] == index)
            if len(rows):
                yield kernel, rows, self.poses.geometry.take(pose[rows], 0)

    def locate(self, default: Floats) -> tuple[Floats, Bools]:
        """The point that each detection gives by its model's inverse, and which have one."""
        points, located = default[None].repeat(len(self), 0), np.zeros(len(self), bool)
        axes = np.arange(len(default)) if self.rewind is None else self.sensed
        for kernel, rows, geometry in self.by_kernel(self.pose):
            inverse = kernel.locate(
                self.values[rows, : len(kernel.angles)], geometry, default[axes]
            )
            if inverse is not None:
                points[rows[:, None], axes], located[rows] = inverse, True
        return points, located

    @cached_property
    def _back(self) -> Floats | None:
        """The ``back`` of :func:`predicted`; None if that cannot do the whole of the work."""
        if self.rewind is None:
            return NO_REWIND if self.poses.built_in else None
        whole = self.rewind.linear and self.poses.built_in
        return self.rewind.polynomial.take(self.sensed, 1) if whole else None

    def predict_earlier(self, points: Floats, pose: Ints, age: Floats) -> tuple[Floats, Floats]:
        """What each pose would have measured ``age`` earlier, (K, D); the Jacobian, (K, D, p)."""
        if (back := self._back) is not None:
            return predicted(
                points, pose, age, back, *self.poses.recipes, self.values.shape[1], True
            )
        if self.rewind is None:
            return self.predict(points, pose)
        earlier, slope = self.rewind.linearise(points, age)
        values, jacobian = self.predict(earlier.take(self.sensed, 1), pose)
        return values, jacobian @ slope.take(self.sensed, 1)

    def predict(self, points: Floats, pose: Ints) -> tuple[Floats, Floats]:
        """What each pose measures of its point on the ``sensed`` axes, and the Jacobian."""
        recipes, width = self.poses.recipes, self.values.shape[1]
        values, jacobian = predicted(points, pose, self.age, NO_REWIND, *recipes, width, True)
        for kernel, rows, geometry in () if self.poses.built_in else self.by_kernel(pose):
            if kernel.recipe.kind == OWN:
                size = len(kernel.angles)
                values[rows, :size], jacobian[rows, :size] = kernel.linearise(
                    points[rows], geometry
                )
        return values, jacobian

    @cached_property
    def arrays(self) -> ScanArrays | None:
        """What :func:`linearised` needs in a kernel; None if it would have to call Python."""
        if self._back is None:
            return None
        rows = self.pose, self.age, self.values, self.whitener
        return *rows, self.poses.angles, self._back, *self.poses.recipes

    @cached_property
    def bends(self) -> Bends:
        """What a kernel needs to tell how far each pose's linearisation holds."""
        axes = np.arange(len(self.observed)) if self.rewind is None else self.sensed
        return *self.poses.recipes, axes

    @cached_property
    def located(self) -> tuple[Floats, Bools]:
        """The point that each detection gives, with NaN on other axes; and which give one."""
        return self.locate(np.full(len(self.observed), np.nan))

    def linearise(self, points: Floats, detection: Ints) -> tuple[Floats, Floats]:
        """Each detection's residual and Jacobian at its point, scaled so that noise is N(0, I)."""
        if self.arrays:
            return _linearised(self.arrays, points, detection)
        pose, age = self.pose[detection], self.age[detection]
        return self.whitened(*self.predict_earlier(points, pose, age), detection)

    def whitened(
        self, predicted: Floats, jacobian: Floats, detection: Ints
    ) -> tuple[Floats, Floats]:
        """The same, from what each detection's pose measures at its point."""
        arrays = self.values, self.whitener, self.pose, self.poses.angles
        return _whitened(predicted, jacobian, detection, *arrays)

    def linearise_tuples(self, points: Floats, members: Ints) -> tuple[Floats, Floats]:
        """Each tuple's whitened residuals (K, S D) and Jacobians (K, S D, p), stacked.

        ``members`` (K, S) is padded with MISS, which gives rows of zeros.
        """
        (count, slots), width, ndim = members.shape, self.values.shape[1], points.shape[1]
        row, slot = np.nonzero(members >= 0)
        residuals = np.zeros((count, slots, width))
        jacobians = np.zeros((count, slots, width, ndim))
        residuals[row, slot], jacobians[row, slot] = self.linearise(
            points.take(row, 0), members[row, slot]
        )
        return residuals.reshape(count, slots * width), jacobians.reshape(
            count, slots * width, ndim
        )

    def log_ratio(self, points: Floats, detection: int) -> Floats:
        """log g(z | x) / κ(z) of one detection at many points, without linearising."""
        if detection in self.likelihoods:
            log_density = self.likelihoods[detection](self._sensed_then(points, detection))
            return log_density - self.log_clutter[detection]
        return self.log_peak[detection] - 0.5 * (self.residuals(points, detection) ** 2).sum(0)

    def _sensed_then(self, points: Floats, detection: int) -> Floats:
        if self.rewind is None:
            return points
        return self.rewind.move(points, self.age[detection : detection + 1])[:, self.sensed]

    def residuals(self, points: Floats, detection: int) -> Floats:
        """The whitened errors (D, N) of one detection, were its target at each point."""
        points = self._sensed_then(points, detection)
        pose, size = self.pose[detection], self.size[detection]
        kernel = self.poses.kernels[self.poses.kernel[pose]]
        predicted = kernel.measure(points, self.poses.geometry[pose : pose + 1])
        error = wrap(self.values[detection, :size] - predicted, self.poses.angles[pose, :size])
        return self.whitener[detection, :size, :size] @ error.T


@compiled
def _whitened(
    predicted: Floats2,
    jacobian: Floats3,
    detection: Ints1,
    values: Floats2,
    whitener: Floats3,
    pose: Ints1,
    angles: Bools2,
) -> tuple[Floats, Floats]:
    """W (z − h(x)) and W H. Each W is lower triangular."""
    count, size, ndim = jacobian.shape
    residual, slope = np.zeros((count, size)), np.zeros((count, size, ndim))
    for row in range(count):
        item = detection[row]
        for j in range(size):
            error = wrapped(values[item, j] - predicted[row, j], angles[pose[item], j])
            for i in range(j, size):
                scale = whitener[item, i, j]
                if scale != 0:
                    residual[row, i] += scale * error
                    for axis in range(ndim):
                        slope[row, i, axis] += scale * jacobian[row, j, axis]
    return residual, slope


@compiled
def _linearised(scan: ScanArrays, points: Floats2, detection: Ints1) -> tuple[Floats, Floats]:
    pose, age, values, whitener, angles, back, codes, numbers = scan
    view, when = taken(pose, detection), taken(age, detection)
    seen, jacobian = predicted(points, view, when, back, codes, numbers, values.shape[1], True)
    return _whitened(seen, jacobian, detection, values, whitener, pose, angles)


@in_kernels(lambda scan, points, detection: _linearised(scan, points, detection))
def linearised(scan: PreparedScan, points: Floats, detection: Ints) -> tuple[Floats, Floats]:
    """:meth:`PreparedScan.linearise`, for a driver. Compiled, that has the scan's ``arrays``."""
    return scan.linearise(points, detection)
