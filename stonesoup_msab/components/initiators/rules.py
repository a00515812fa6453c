"""A subclass's own ``births`` or ``initiate``, as the last word on each scan's births.

A tracker works out the births as usual, and then calls the subclass with an :class:`Offer`. If that
reaches ``super()`` unchanged, those births are the answer. So an override that changes nothing
changes no track, and what a researcher measures is the effect of the rule alone.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any, cast

import numpy as np
from stonesoup.types.detection import Detection

from stonesoup_msab.component import EXISTENCE
from stonesoup_msab.components.associations import detections_of
from stonesoup_msab.components.states import densities_of, in_order
from stonesoup_msab.core.birth.base import BirthModel, BirthOutcome, BirthState, Interval, Newborn
from stonesoup_msab.core.birth.gibbs import GibbsBirth, GibbsProposal
from stonesoup_msab.core.densities.base import UpdateContext
from stonesoup_msab.core.filters.association import Claims
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.sensors.scan import PreparedScan, members_of
from stonesoup_msab.models.checks import within
from stonesoup_msab.models.scan import Scan

from .births import Birth, births_of


def overrides(component: object, base: type, name: str) -> bool:
    """Whether a component's method is another than that of ``base``."""
    return getattr(getattr(component, name), "__func__", None) is not getattr(base, name)


class Offer(Scan):
    """A scan's detections, with the births that a tracker has found among them."""

    def __init__(self, proposal: GibbsProposal) -> None:
        assert proposal.claims is not None
        scan, chances = proposal.context.scan, -np.expm1(proposal.claims.log_unassociated)
        self.taken = {part: chances[row].item() for part, row in _rows_of(scan).items()}
        self.proposal, self.births = proposal, births_of(proposal)
        self.expected = float(proposal.state.undetected.expected.mean())
        self._asked = scan.time, dict(self.taken), self.expected
        super().__init__(self.taken)
        self.keep_only(self)

    def keep_only(self, detections: Collection[Detection]) -> None:
        """Leave out others, on which the births do not rest."""
        self._offered = frozenset(detections)
        self.intersection_update(self._offered)

    def answers(self, time: datetime, taken: Mapping | None, expected: float | None) -> bool:
        """Whether its births are those of its detections as they now are, and these arguments."""
        return self == self._offered and self._asked == (time, taken, expected)


def _rows_of(scan: PreparedScan) -> dict[Detection, int]:
    return {part: row for row, entry in enumerate(scan.detections) for part in members_of(entry)}


def through_births(initiator: Any, offer: Offer) -> list[Birth]:
    """What an initiator's ``births`` makes of an offer."""
    time = offer.proposal.context.scan.time
    return _checked(initiator, initiator.births(offer, time, offer.taken, offer.expected))


def through_initiate(initiator: Any, offer: Offer) -> list[Birth]:
    """What its ``initiate`` makes of one. As in a stock tracker, it gets what no track took."""
    unclaimed = {part for part, chance in offer.taken.items() if chance < 0.5}
    offer.keep_only(unclaimed.union(*(birth.detections for birth in offer.births)))
    given = {id(birth.state): birth for birth in offer.births}
    births = []
    for track in in_order(initiator.initiate(offer, offer.proposal.context.scan.time)):
        existence, birth = track.metadata.get(EXISTENCE, 1.0), given.get(id(track.state))
        if birth is None or birth.existence_probability != existence:
            parts = tuple(part for part, _ in detections_of(track.state))
            birth = Birth(parts, track.state, existence, np.nan)
        births.append(birth)
    return _checked(initiator, births)


def _checked(initiator: object, births: Iterable[Birth] | None) -> list[Birth]:
    listed = [None] if births is None else list(births)
    for birth in listed:
        if not isinstance(birth, Birth) or not within(birth.existence_probability, "[0, 1]"):
            raise ValueError(
                f"{type(initiator).__name__} must give Births, each with an existence_probability "
                f"in [0, 1], not {getattr(birth, 'existence_probability', birth)!r}"
            )
    return cast(list[Birth], listed)


@dataclass(frozen=True)
class RuledBirth(BirthModel[GibbsProposal]):
    """A birth model whose births are those that a ``rule`` makes of its own."""

    model: GibbsBirth
    rule: Callable[[Offer], list[Birth]]

    def start(self) -> BirthState:
        return self.model.start()

    def predict(
        self, state: BirthState, interval: Interval | None, rng: np.random.Generator
    ) -> tuple[BirthState, Newborn | None]:
        return self.model.predict(state, interval, rng)

    def begin(self, context: UpdateContext, state: BirthState) -> GibbsProposal:
        return self.model.begin(context, state)

    def propose(self, proposal: GibbsProposal, claims: Claims) -> GibbsProposal:
        return self.model.propose(proposal, claims)

    def finish(self, proposal: GibbsProposal, scan_number: int) -> BirthOutcome:
        """A birth that the rule has kept stays a mixture over its variants."""
        offer, found = Offer(proposal), proposal.births
        order = np.argsort(-found.existence, kind="stable").tolist()
        number = dict(zip(map(id, offer.births), order))
        births = self.rule(offer)
        kept = np.isin(found.birth, [number.get(id(birth), -1) for birth in births])
        outcome = self.model.finish(replace(proposal, births=found.where(kept)), scan_number)
        if not (others := [birth for birth in births if id(birth) not in number]):
            return outcome
        joined = partial(_joined, others, proposal.context, len(self.model.prior.full_mean))
        if outcome.state.pending:
            pending = joined(outcome.state.pending)
            return replace(outcome, state=replace(outcome.state, pending=pending))
        return replace(outcome, newborn=joined(outcome.newborn))


def _joined(
    births: Sequence[Birth], context: UpdateContext, ndim: int, newborn: Newborn | None
) -> Newborn:
    """New tracks, followed by one for each of these births."""
    scan, rows = context.scan, _rows_of(context.scan)
    existence = np.array([birth.existence_probability for birth in births], float)
    tracks = LMB.of(densities_of([birth.state for birth in births], ndim), existence, scan.sensors)
    for members, birth in zip(tracks.tuples, births):
        used = [rows[part] for part in birth.detections if part in rows]
        members[scan.sensor[used]] = used
    if newborn is None:
        return Newborn(tracks)
    tracks = replace(tracks, labels=tracks.labels + len(newborn.tracks.labels))
    return replace(newborn, tracks=newborn.tracks.plus(tracks, context.rng))
