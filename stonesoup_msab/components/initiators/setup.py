"""Any initiator as the birth model of a labelled tracker."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import cast

import numpy as np
from stonesoup.initiator import Initiator
from stonesoup.initiator.categorical import SimpleCategoricalMeasurementInitiator
from stonesoup.initiator.composite import CompositeUpdateInitiator

from stonesoup_msab.components.states import in_order, lmb_of
from stonesoup_msab.core.birth.base import (
    BirthModel,
    BirthOutcome,
    BirthState,
    Interval,
    Newborn,
    PassiveBirth,
    Proposal,
)
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.sensors.scan import members_of
from stonesoup_msab.models.features import ClassFeature
from stonesoup_msab.models.priors import prior_of
from stonesoup_msab.models.scan import Scan, with_model
from stonesoup_msab.models.sensor_set import MAX_DETECTIONS, SensorSet
from stonesoup_msab.saving.records import saved_as

_UNTAKEN = np.log(0.5)  # A stock initiator gets the detections that are more likely no track's.


@dataclass(frozen=True)
class BirthSetup:
    """What an initiator gives a labelled tracker: a birth model, and the parts that go with it."""

    model: BirthModel
    sensor_set: SensorSet
    max_detections: int = MAX_DETECTIONS
    repeatable: bool = True  # Earlier scans can be worked out again.
    feature: ClassFeature | None = None  # that tracks are to learn
    refined: bool = True  # With heavy tails, stall detection and bias learning, unlike the paper.
    region: Prior | None = None  # where targets appear, which ``require_fix`` needs
    # The prior of which births are posteriors. Only such a birth can be weighed against a lost id.
    posterior_prior: Prior | None = None
    on_arrays: bool = False  # It needs no Detection.
    particles: int | None = None  # in each of its births, if it is a Monte Carlo initiator
    seed: int = 0
    learn_births: bool = False  # No birth rate is stated.


def stock_birth_setup(
    initiator: Initiator, sensor_set: SensorSet | None, existence: float
) -> BirthSetup:
    """Any Stone Soup initiator as a birth model. A birth that states no existence gets this one."""
    if isinstance(initiator, (CompositeUpdateInitiator, SimpleCategoricalMeasurementInitiator)):
        raise TypeError(
            f"a {type(initiator).__name__} starts tracks that are neither Gaussian nor particles"
        )
    sensor_set, region = require_sensors(sensor_set, initiator), None
    # A prior that is not a density of positions, as most stock ones are not, says nothing of where.
    with suppress(AttributeError, ValueError):
        region = prior_of(initiator.prior_state, sensor_set)
    model, seed = _StockBirth(initiator, sensor_set, existence), getattr(initiator, "seed", 0) or 0
    return BirthSetup(model, sensor_set, repeatable=False, region=region, seed=seed)


def require_sensors(sensor_set: SensorSet | None, initiator: Initiator) -> SensorSet:
    """The sensors, which an initiator that has none of its own must be given."""
    if sensor_set is None:
        raise ValueError(f"sensors must be given with a {type(initiator).__name__}")
    return sensor_set


@saved_as("leftover", "time detections newborn")
@dataclass
class Leftover:
    """The detections that no track took. The initiator gets them once their scan is complete."""

    time: datetime
    detections: Scan
    # Kept, since a stock initiator has a memory of its own and must see each scan only once.
    newborn: Newborn | None = None


@dataclass(frozen=True)
class _StockBirth(PassiveBirth):
    initiator: Initiator
    sensor_set: SensorSet
    existence: float

    def predict(
        self, state: BirthState, interval: Interval | None, rng: np.random.Generator
    ) -> tuple[BirthState, Newborn | None]:
        leftover = cast(Leftover | None, state.leftover)
        if leftover and leftover.newborn is None:
            tracks = in_order(self.initiator.initiate(leftover.detections, leftover.time))
            leftover.newborn = Newborn(lmb_of(tracks, self.sensor_set, self.existence))
        return super().predict(
            BirthState(pending=leftover.newborn if leftover else None), interval, rng
        )

    def finish(self, proposal: Proposal, scan_number: int) -> BirthOutcome:
        assert proposal.claims is not None
        scan, free = proposal.context.scan, proposal.claims.log_unassociated > _UNTAKEN
        left = Scan(
            with_model(members_of(scan.detections[row])[0], scan.models[row])
            for row in np.flatnonzero(free).tolist()
        )
        return BirthOutcome(BirthState(leftover=Leftover(scan.time, left)))
