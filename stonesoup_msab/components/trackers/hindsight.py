"""A labelled tracker's tracks, revised with the scans that came later."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import count
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.types.track import Track

from stonesoup_msab.component import is_ours, public
from stonesoup_msab.components.initiators.gibbs import GibbsInitiator
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.hybrid import Hybrid
from stonesoup_msab.core.filters.estimates import Estimates
from stonesoup_msab.core.filters.lmb import finite_logit
from stonesoup_msab.core.hindsight.lag import FilteredScan, SettledTracks, advance
from stonesoup_msab.core.hindsight.revision import SmoothedScan
from stonesoup_msab.core.hindsight.window import TrackBeliefs
from stonesoup_msab.core.numerics.arrays import MISS, Floats, Ints
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.reporting.report import out_of_view_timeout
from stonesoup_msab.core.sensors.scan import PreparedScan
from stonesoup_msab.core.targets import Targets
from stonesoup_msab.models.checks import Check
from stonesoup_msab.models.modes import modes_of

from .labelled import LabelledTracker
from .reported import Reported, Shown, Tracks, Trail, as_reported, extend
from .snapshot import Snapshot
from .wrapping import WrappingTracker

_FINAL = 2  # Windows' worth of scans that are made final at once, so few are revised twice.


@public
class HindsightTracker(WrappingTracker):
    """Runs a labelled tracker over its detector, and gives each scan once later ones are known.

    States are smoothed. Tracks start and end where their targets did, fragments are joined and
    swaps are undone, wherever the detections clearly support that.
    """

    tracker: LabelledTracker = Property(
        doc="An :class:`LMBTracker` or :class:`GLMBTracker`, with a Gibbs initiator and a detector."
    )
    window: int = Property(
        default=200,
        doc="Each scan is revised with at least this many later ones. Up to three times as many "
        "are held in memory.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("tracker", LabelledTracker)
        check.integer("window", 1)
        if not isinstance(self.tracker.initiator, GibbsInitiator):
            raise ValueError(
                f"HindsightTracker: it weighs each start by a Gibbs initiator's prior and birth "
                f"rate, which a {type(self.tracker.initiator).__name__} does not have"
            )
        if self.tracker.max_delay:
            raise ValueError(
                "HindsightTracker: the scans must come in order; give the max_delay to a "
                "FrameFeeder, and not to the tracker"
            )

    @property
    def most_held(self) -> int:
        """The most scans by which its tracks lag behind the tracker's."""
        return (_FINAL + 1) * self.window

    def _generate(self) -> Iterator[tuple[datetime, set[Track]]]:
        return self.revised(self.tracker.records())

    def revised(self, records: Iterator[ScanRecord]) -> Iterator[tuple[datetime, set[Track]]]:
        """Each scan's tracks, given the tracker's records as it makes them."""
        tracks, most = Tracks(), self.tracker.max_history
        return ((one.time, extend(one, tracks, most)) for one in self._revisions(records))

    def reported(self) -> Iterator[Reported]:
        """Run the detector's remaining scans."""
        started = self._scans is not None or self.tracker.tracks_by_label
        if (
            started
            or not is_ours(self.tracker)
            or (records := self.tracker.array_records()) is None
        ):
            return as_reported(self)
        self._scans = iter(())
        return self._revisions(records)

    def _revisions(self, records: Iterator[ScanRecord]) -> Iterator[Reported]:
        tracker = self.tracker
        prior = tracker.initiator.prior.over(np.arange(tracker.sensor_set.ndim))
        modes = modes_of(tracker.transition_model)[1]
        settled, shown = _start(tracker, modes)
        scans: list[FilteredScan] = []
        for record in _with_end(records):
            if record and record.scan.said.from_tracker.any():
                raise ValueError(
                    "HindsightTracker: other trackers' tracks cannot be smoothed, since their "
                    "errors last. Use the labelled tracker alone"
                )
            if record and scans and record.scan.time == scans[-1].frame.scan.time:
                del scans[-1]  # More of that scan has come.
            if len(scans) >= self.most_held or scans and not record:
                final = _FINAL * self.window if record else len(scans)
                smoothed, settled, numbers = advance(settled, scans, final, modes)
                for scan, revision in zip(scans, smoothed):
                    yield shown.after(scan.frame.scan, revision)
                shown.renumber(numbers)
                del scans[:final]
            if record:
                scans.append(FilteredScan.of(record, prior, tracker.time_out_of_view))


def _with_end(records: Iterator[ScanRecord]) -> Iterator[ScanRecord | None]:
    """Yield the records and then None, even if the detector is cut short by an EOFError."""
    try:
        yield from records
    except EOFError:
        yield None
        raise
    yield None


def _start(tracker: LabelledTracker, modes: Floats) -> "tuple[SettledTracks, _Naming]":
    """The starting point of hindsight: the tracks that the tracker has, which keep their ids."""
    state, known = tracker.filter_state, tracker.tracks_by_label
    now, feature = state.report.estimates, tracker.initiator.birth_setup().feature
    (rows,) = np.isin(now.labels, list(known)).nonzero()
    density = now.densities.take(rows)
    gaussians = Gaussians(density.mean, density.covar)
    density = Hybrid.of(gaussians, modes, feature.number_classes if feature else 1)
    beliefs = TrackBeliefs.of(np.arange(len(rows)), density, finite_logit(now.existence[rows]))
    tracks = {n: copy.copy(known[label]) for n, label in enumerate(now.labels[rows].tolist())}
    return SettledTracks(beliefs, now.labels[rows]), _Naming(tracker, tracks, state.targets)


class _Naming:
    """The tracks' trails, by their numbers in the present window."""

    def __init__(self, tracker: LabelledTracker, tracks: dict[int, Any], targets: Targets):
        self._tracker, self._tracks, self._scan_number = tracker, tracks, targets.scan_number
        self._detected = dict.fromkeys(tracks, targets.time)
        self._given = {track.id for track in tracks.values()}

    def renumber(self, numbers: Ints) -> None:
        listed = list(enumerate(numbers.tolist()))
        self._tracks = {n: self._tracks[old] for n, old in listed if old in self._tracks}
        self._detected = {n: self._detected[old] for n, old in listed}

    def after(self, scan: PreparedScan, smoothed: SmoothedScan) -> Reported:
        tracker, beliefs, self._scan_number = self._tracker, smoothed.beliefs, self._scan_number + 1
        rows = beliefs.find(smoothed.hits.track)
        tuples = np.full((len(beliefs), scan.sensors), MISS)
        probabilities = np.zeros(tuples.shape)
        tuples[rows], probabilities[rows] = smoothed.hits.tuples, smoothed.hits.probabilities
        shown = smoothed.existence > tracker.existence_threshold
        now = Estimates(beliefs.track, smoothed.existence, shown, beliefs.density, tuples)
        snapshot = Snapshot.of(scan, now, probabilities * smoothed.existence[:, None])
        snapshot = replace(snapshot, identities=smoothed.identities)
        self._detected |= dict.fromkeys(smoothed.hits.track.tolist(), scan.time)
        names = (f"{tracker.prefix}T{self._scan_number}-{n}" for n in count())
        timeout, rows_shown, trails = out_of_view_timeout(tracker.time_out_of_view, scan), [], []
        for row, number in zip(np.flatnonzero(shown).tolist(), beliefs.track[shown].tolist()):
            # Out of every view, nothing but time can end a track.
            if smoothed.ended[row] and scan.time - (self._detected[number] or scan.time) > timeout:
                continue
            if number not in self._tracks:
                self._tracks[number] = Trail(next(n for n in names if n not in self._given))
            rows_shown.append(row)
            trails.append(self._tracks[number])
        return Reported(scan.time, Shown(snapshot, rows_shown, trails))
