"""Range differences and bistatic ranges: the kinds, their Stone Soup model and its kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from scipy.constants import speed_of_light
from stonesoup.base import Property
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
from stonesoup.types.state import State

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.sensors.pairs import PairKernel
from stonesoup_msab.core.sensors.recipes import GEOMETRY_SIZE, ROTATION, SITE
from stonesoup_msab.models.checks import Check, floats, points_of
from stonesoup_msab.models.earth import LocalFrame
from stonesoup_msab.models.fields import FieldOfView

from .base import Kind, Pose, Quantity


@dataclass(frozen=True)
class PairKind(Kind):
    """The distance to a site plus ``sign`` times that to another; and maybe its rate."""

    sign: int = 1

    sited = True

    @property
    def placed(self) -> bool:
        return False

    @property
    def passive(self) -> bool:
        return self.sign < 0

    @property
    def needs_height(self) -> bool:
        return False

    def model(self, sigmas: Floats, pose: Pose) -> MeasurementModel:
        return TwoSiteModel(
            pose.layout.ndim,
            pose.layout.position,
            CovarianceMatrix(np.diag(sigmas**2)),
            measures=self.name,
            translation_offset=StateVector(pose.site),
            other_site=StateVector(pose.other),
            wave_speed=pose.wave_speed,
            frequency=pose.frequency,
        )

    def axes_in(self, model: MeasurementModel) -> int | None:
        mine = isinstance(model, TwoSiteModel) and model.measures == self.name
        return len(model.mapping) if mine else None

    def placement(
        self,
        model: MeasurementModel,
        values: Floats,
        site: Floats,
        frame: LocalFrame | None,
        geometry: Floats,
        noise: Floats,
    ) -> tuple[Floats, Floats]:
        if not np.isnan(site[:, 0]).all():
            raise ValueError(
                f"a sensor of {self.name} has its two sites in the sensors file, so its rows can "
                f"have none of their own"
            )
        return geometry, noise

    def positions(self, values: Floats, sites: Floats, pose: Pose, top: float = 0.0) -> Floats:
        return np.full((len(values), pose.axes), np.nan)

    def azimuths(self, values: Floats, sites: Floats) -> Floats:
        return np.full(len(values), np.nan)

    def view_around(self, values: Floats, margins: Floats) -> FieldOfView:
        return FieldOfView()

    def ideal(self, offsets: Floats, pose: Pose, speed: float) -> Floats:
        model = self.model(np.ones(len(self.quantities)), pose)
        states = pose.layout.states(pose.ends[0] + offsets, 0 * offsets)
        values = floats(model.function(State(StateVectors(states.T)))).T
        values[:, 1:] = np.linspace(-4, 4, len(values))[:, None] * speed
        return values

    def corners(self, values: Floats, sites: Floats, sigmas: Floats, pose: Pose) -> Floats:
        """Around its widest ellipse. A hyperbola has no end, but fixes little beyond a baseline."""
        middle, baseline = pose.ends.mean(0), pose.baseline
        reach = (baseline + values[:, 0].max()) / 2 if self.sign > 0 else 1.5 * baseline
        return np.vstack([middle - reach, middle + reach])


PAIR_KINDS = tuple(
    PairKind(quantities[size - 1].name, quantities[:size], sign)
    for name, sign in (("range_difference", -1), ("bistatic_range", 1))
    for quantities in [(Quantity(name, "length"), Quantity(f"{name}_rate", "speed"))]
    for size in (1, 2)
)
_KINDS = {kind.name: kind for kind in PAIR_KINDS}


@public
class TwoSiteModel(Component, NonLinearGaussianMeasurement):
    """A range difference or a bistatic range in metres, and maybe its rate. It has no inverse.

    ``mapping`` has two or three axes.
    """

    measures: str = Property(
        doc="``range_difference``: the distance to the site less that to the other. "
        "``bistatic_range``: their sum less the baseline. With ``_rate`` after either, its rate "
        "follows it."
    )
    translation_offset: StateVector = Property(doc="The receiver's site.")
    other_site: StateVector = Property(doc="That of the second receiver, or of the transmitter.")
    velocity_mapping: Sequence[int] = Property(
        default=None, doc="For a rate. Default: the axis after each of ``mapping``."
    )
    wave_speed: float = Property(
        default=speed_of_light, doc="m/s, by which a file's ``tdoa`` and ``doppler`` are read."
    )
    frequency: float = Property(default=None, doc="Hz, by which a file's ``doppler`` is read.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check, size = Check(self), len(self.mapping)
        if self.measures not in _KINDS:
            raise check.error("measures", "one of " + ", ".join(_KINDS))
        if size not in (2, 3):
            raise check.error("mapping", "two or three axes")
        check.axes("mapping", self.ndim_state)
        check.number("wave_speed", "(0, inf)")
        check.number("frequency", "(0, inf)")
        names = "translation_offset", "other_site"
        site, other = (check.array(name, (size,), f"{size} numbers") for name in names)
        if (site == other).all():
            raise check.error("other_site", "another place than translation_offset")
        if self.velocity_mapping is None:
            self.velocity_mapping = tuple(axis + 1 for axis in self.mapping)
        if self.ndim_meas > 1:
            check.array("velocity_mapping", (size,), f"{size} axes of the state")
            check.axes("velocity_mapping", self.ndim_state)

    @property
    def ndim_meas(self) -> int:
        """How many things it measures."""
        return len(_KINDS[self.measures].quantities)

    def function(self, state: State, noise: Any = False, **kwargs: Any) -> Any:
        """The measurement of each state."""
        kernel, geometry = pair_kernel(self, tuple(range(self.ndim_state)))
        values = kernel.measure(points := points_of(self, state), geometry[None]).T
        if noise is True:
            noise = self.rvs(num_samples=len(points), **kwargs)
        values = values + (0 if noise is False or noise is None else floats(noise))
        return (StateVector if len(points) == 1 else StateVectors)(values)


def pair_axes(model: TwoSiteModel) -> tuple[Sequence[int], Sequence[int]]:
    """A model's axes of position, and of velocity if it reads that."""
    return model.mapping, model.velocity_mapping if model.ndim_meas > 1 else ()


def pair_kernel(model: TwoSiteModel, observed: tuple[int, ...]) -> tuple[PairKernel, Floats]:
    """A model's kernel on the ``observed`` axes, and its geometry."""
    position, rates = (tuple(map(observed.index, axes)) for axes in pair_axes(model))
    geometry, other = np.zeros(GEOMETRY_SIZE), floats(model.other_site).ravel().tolist()
    geometry[SITE][: len(position)] = floats(model.translation_offset).ravel()
    geometry[ROTATION] = np.eye(3).ravel()
    return PairKernel(position, rates, _KINDS[model.measures].sign, tuple(other)), geometry


def redundancy(models: Sequence[MeasurementModel]) -> Floats | None:
    """The factor on each model's variance for range differences that share receivers, or None.

    If the errors are the receivers' own, two such pairs have a correlation of a half. The factor is
    the sum of a pair's squared correlations, by which they would all count too much.
    """
    paired = [isinstance(own, TwoSiteModel) and _KINDS[own.measures].sign < 0 for own in models]
    ends = [floats([own.translation_offset, own.other_site]) for own in compress(models, paired)]
    if len(ends) < 2:
        return None
    _, receiver, uses = np.unique(np.concatenate(ends), False, True, True, axis=0)
    factor = np.ones(len(models))
    factor[paired] += (uses[receiver].reshape(-1, 2).sum(1) - 2) / 4
    return factor
