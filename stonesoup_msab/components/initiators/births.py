"""Births as the initiators hand them out: records, and new tracks."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.state import State, StateMutableSequence
from stonesoup.types.track import Track

from stonesoup_msab.component import EXISTENCE, Component, public
from stonesoup_msab.components.states import state_of
from stonesoup_msab.core.birth.gibbs import GibbsProposal
from stonesoup_msab.models.scan import joint_of


@public
@dataclass(frozen=True)
class Birth:
    """One component of the birth density."""

    detections: tuple[Detection, ...]
    """The detections of its likeliest tuple, in the order of the sensors. No misses."""
    state: State
    """The posterior of that tuple, at the time of the scan."""
    existence_probability: float
    """That it is a new target, by this tuple or a variant of it."""
    log_evidence: float
    """The paper's log ψ̄ of that tuple, without r_U."""
    effective_sample_size: float | None = None
    """Of a Monte Carlo birth's importance sample, before resampling."""


class BornTrack(Component, Track):
    """A track that can still be sliced once ``StatesLengthLimiter`` has given it a deque.

    Stone Soup's own cannot, so its ``UpdateTimeStepsDeleter`` fails on them.
    """

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) and isinstance(self.states, deque):
            return StateMutableSequence(list(self.states))[index]
        return super().__getitem__(index)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle as a plain track, unless the states are a deque."""
        kind = BornTrack if isinstance(self.states, deque) else Track
        return object.__new__, (kind,), vars(self)


class Likeliest(set):
    """A set of tracks whose ``pop`` gives the likeliest, for ``SingleTargetTracker``."""

    def pop(self) -> Track:
        track = max(self, key=lambda track: (track.init_metadata[EXISTENCE], track.id))
        self.remove(track)
        return track


def births_of(proposal: GibbsProposal) -> list[Birth]:
    """The births of a proposal, likeliest first."""
    births, evidence, scan = proposal.births, proposal.evidence, proposal.context.scan
    existence = births.existence
    order = np.argsort(-existence, kind="stable")[: np.count_nonzero(existence)]
    best = births.best.take(order)
    densities, sample_size = evidence.densities(best)
    listed = []
    for row, members in enumerate(best.tuples.tolist()):
        joint = joint_of(scan.detections, scan.models, members, scan.time)
        listed.append(
            Birth(
                scan.parts(members),
                state_of(densities, row, scan.time, joint, angles=scan.traits.state_angles),
                float(existence[order[row]]),
                float(best.log_evidence[row]),
                None if np.isinf(sample_size[row]) else float(sample_size[row]),
            )
        )
    return listed


def start_tracks(births: Sequence[Birth]) -> list[Track]:
    """A new track for each birth."""
    return [
        BornTrack([birth.state], str(number), {EXISTENCE: birth.existence_probability})
        for number, birth in enumerate(births)
    ]
