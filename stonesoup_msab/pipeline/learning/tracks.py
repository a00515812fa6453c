"""The expectation step: run the tracker, and keep the tracks that are surely targets."""

from __future__ import annotations

import sys
import warnings
from dataclasses import dataclass
from datetime import datetime
from itertools import chain, pairwise

import numpy as np
from stonesoup.types.state import State
from stonesoup.types.track import Track

from stonesoup_msab.components.associations import detections_of
from stonesoup_msab.components.feeders.frames import tick_of
from stonesoup_msab.components.states import gaussians_of
from stonesoup_msab.core.calibration.fitting import Fit
from stonesoup_msab.core.calibration.smoothing import Plots
from stonesoup_msab.core.numerics.arrays import Floats, Ints, Table, segment_max
from stonesoup_msab.files.reader import ROW_KEY, CSVScanReader
from stonesoup_msab.files.writer import source_of
from stonesoup_msab.pipeline.job import Plan
from stonesoup_msab.sensing.checks import floats

_LASTING = 6, 3  # Looks that a track must last: if one sensor alone sees it; and if others agree.
_TRAVEL = 10.0  # In σ: a track that goes further than this is not made of steady clutter.
_LEAP = 5.0  # In σ of the surer of two successive states: further than an update moves a track.
_PARALLAX = 0.05  # Radians between sensors, seen from a track, for their rays to fix its range.
_SECONDED = 0.2  # The share of a track's detections that others than its chief sensor must give.
# The least and most that the mean process noise is raised for manoeuvres that come in bursts.
# More than is needed swaps ids in a crowd.
_MARGIN = 1.5, 3.0


@dataclass(frozen=True)
class Followed(Table):
    """The detections that tracks were given."""

    row: Ints  # (N,), by the recording's numbers
    track: Ints  # (N,)
    seconds: Floats  # (N,), of the track's state
    states: Floats  # (N, n)


def follow(plan: Plan) -> Followed:
    tracker, reader = plan.tracker, source_of(plan.tracker, CSVScanReader)
    assert reader is not None
    reader.row_key, tracker.max_history = ROW_KEY, sys.maxsize
    tracks: dict[str, Track] = {}
    shown: set[tuple[str, datetime]] = set()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The settings are known to be poor.
        for time, reported in tracker:
            tracks.update((track.id, track) for track in reported)
            shown.update((track.id, time) for track in reported)
    # Until a track of bearings is shown, its state jumps along the ray from one plot to another.
    found, placing = {}, not tracker.initiator.sensor_set.has_loose
    paths = [
        [state for state in tracks[name] if placing or (name, state.timestamp) in shown]
        for name in sorted(tracks)
    ]
    for number, piece in enumerate(paths if placing else chain(*map(unbroken, paths))):
        for state in piece:
            for detection, _ in detections_of(state):
                mean = floats(state.mean).ravel().copy()
                mean[::2] += mean[1::2] * (detection.timestamp - state.timestamp).total_seconds()
                found[int(detection.metadata[ROW_KEY])] = (
                    number,
                    tick_of(state.timestamp) / 1e6,
                    mean,
                )
    rows = sorted(found)
    track, seconds, states = (np.array([found[row][n] for row in rows]) for n in range(3))
    size = tracker.transition_model.ndim_state
    return Followed(np.array(rows, int), track.astype(int), seconds, states.reshape(-1, size))


def unbroken(states: list[State]) -> list[list[State]]:
    """A track in pieces, cut wherever its estimate leaps to another place on a ray."""
    moments = gaussians_of(states, states[0].ndim)
    gap = np.array([(b.timestamp - a.timestamp).total_seconds() for a, b in pairwise(states)])
    place, velocity = moments.mean[:, ::2], moments.mean[:-1, 1::2]
    leap = np.linalg.norm(np.diff(place, axis=0) - gap[:, None] * velocity, axis=1)
    variance = np.einsum("kii->ki", moments.covar)
    here, drift = variance[:, ::2].sum(1), variance[:-1, 1::2].sum(1) * gap**2
    cuts = np.flatnonzero(leap > _LEAP * np.sqrt(np.minimum(here[:-1], here[1:]) + drift)) + 1
    return [states[start:stop] for start, stop in pairwise([0, *cuts, len(states)])]


def fixed(found: Followed, plots: Plots) -> Followed:
    """Without the stretches whose range no plot shows, to which a fit could give any speed."""
    kept = np.ones(len(found), bool)
    for track in np.unique(found.track):
        own = np.flatnonzero(found.track == track)
        mine = plots.take(found.row[own])
        placed = np.flatnonzero(~np.isnan(mine.position[:, 0]))
        if len(placed) == len(own):
            continue
        loose = np.unique(np.delete(mine.sensor, placed))
        sites = np.array([mine.geometry[mine.sensor == number, :2].mean(0) for number in loose])
        reach = np.linalg.norm(found.states[own][:, [0, 2]].mean(0) - sites, axis=1).min()
        if np.linalg.norm(np.ptp(sites, axis=0)) < _PARALLAX * reach:
            kept[own] = False
            if len(placed) >= min(_LASTING):
                kept[own[placed[0] : placed[-1] + 1]] = True
    # Where no track is ever fixed, as with one camera, there is nothing better to learn from.
    return found.take(kept) if kept.any() else found


def sure(found: Followed, sensor: Ints, spread: float) -> tuple[Followed, bool]:
    """The lasting tracks that travel or that two sensors see, renumbered; and True.

    If there are none, the lasting tracks, and False: steady clutter could have made those.
    """
    lasting, real = np.zeros((2, len(found)), bool)
    for track in np.unique(found.track):
        own = np.flatnonzero(found.track == track)
        counts = np.bincount(sensor[found.row[own]])
        seconded = counts.max() <= (1 - _SECONDED) * len(own)
        travel = np.linalg.norm(found.states[own[-1], ::2] - found.states[own[0], ::2])
        lasting[own] = counts.max() >= _LASTING[int(seconded)]
        real[own] = lasting[own] & (seconded or travel > _TRAVEL * spread)
    kept = found.take(real if real.any() else lasting)
    track = np.unique(kept.track, return_inverse=True)[1]
    return Followed(kept.row, track, kept.seconds, kept.states), bool(real.any())


def target_settings(fitted: Fit, start: float, end: float) -> dict[str, tuple[float, float]]:
    """By the name of its flag, each setting and its standard error."""
    knots, guess = fitted.knots, fitted.guess
    count, edge = knots.track.max() + 1, 5 * guess.revisit
    first, last = (sign * segment_max(sign * knots.seconds, knots.track, count) for sign in (-1, 1))
    # One more birth and death than were seen, so that neither is ruled out.
    early, ended = int((first < start + edge).sum()), int((last < end - edge).sum()) + 1
    born, lifetime = count - early + 1, max((last - first).sum() / ended, 2 * edge)
    # By track, so that a few that stand for long do not hide the many that pass quickly.
    squares = np.bincount(knots.track, (knots.states[:, [1, 3]] ** 2).mean(1))
    speed = float(np.sqrt(np.mean(squares / np.bincount(knots.track))))
    speed = max(speed, float(np.sqrt(guess.process_noise * edge)))
    margin = float(np.clip(fitted.bursts, *_MARGIN))
    return {
        "speed": (speed, speed / np.sqrt(4 * count)),
        "process_noise": (margin * guess.process_noise, margin * fitted.process_noise_error),
        "birth_rate": (born / (end - start), np.sqrt(born) / (end - start)),
        "initial_targets": (max(early, 1), np.sqrt(max(early, 1))),
        "lifetime": (lifetime, lifetime / np.sqrt(ended)),
    }
