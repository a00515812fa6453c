"""Starting a labelled tracker from tracks that exist already."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.types.track import Track

from stonesoup_msab.component import EXISTENCE
from stonesoup_msab.components.states import gaussians_at, lmb_of
from stonesoup_msab.core.densities.particles import Particles
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.numerics.linalg import FLAT
from stonesoup_msab.models.checks import Check, floats, is_covariance, within
from stonesoup_msab.models.sensor_set import SensorSet

from .history import History

_EXISTENCE = 0.99  # Of a track that states none: sure, but a few misses can end it.
_FOR_EVER = 2**31  # A scan number that no run reaches, so that a given id is never issued again.


@dataclass(frozen=True)
class InitialTracks:
    """A tracker's initial tracks: as a filter at one time, and as Stone Soup tracks."""

    tracks: LMB
    time: datetime | None
    history: History


def known_tracks(tracker: Any, sensor_set: SensorSet) -> InitialTracks:
    """The tracker's ``initial_tracks``, predicted to the time of the latest."""
    check, given = Check(tracker), tracker.initial_tracks
    check.instance("initial_tracks", (list, tuple, set, frozenset))
    if not all(isinstance(track, Track) and len(track) for track in given or ()):
        raise check.error("initial_tracks", "Stone Soup Tracks, each with a state")
    tracks = sorted(map(copy.copy, given or ()), key=lambda track: str(track.id))
    if len({track.id for track in tracks}) < len(tracks):
        raise ValueError(f"{type(tracker).__name__}: two of initial_tracks have the same id")
    lmb = lmb_of(tracks, sensor_set, _EXISTENCE)
    for track, covar in zip(tracks, lmb.densities.covar):
        sound = np.isfinite(floats(track.mean)).all() and is_covariance(
            covar + FLAT * np.eye(len(covar))
        )
        if not sound or not within(track.metadata.get(EXISTENCE, _EXISTENCE), "[0, 1]"):
            raise ValueError(
                f"{type(tracker).__name__}: the initial track {track.id!r} needs a finite mean, a "
                f"positive definite covar and, if it has one, an {EXISTENCE} in [0, 1]"
            )
    stamps = {track.timestamp for track in tracks} - {None}
    time, densities = max(stamps, default=None), lmb.densities
    if time is not None and len(stamps) > 1:
        states = [track.state for track in tracks]
        densities = gaussians_at(states, sensor_set.ndim, time, tracker.transition_model)
    count = getattr(tracker.initiator, "number_particles", None)
    if count and tracks and not isinstance(densities, Particles):
        densities = Particles.drawn(densities, count, np.random.default_rng(0))
    shown = lmb.existence > tracker.existence_threshold
    history = History(
        dict(enumerate(tracks)),
        frozenset(track for track, likely in zip(tracks, shown) if likely),
        used_ids={track.id: _FOR_EVER for track in tracks},
    )
    return InitialTracks(replace(lmb, densities=densities), time, history)
