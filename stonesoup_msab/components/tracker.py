"""The labelled filters as Stone Soup trackers."""
from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.initiator import Initiator
from stonesoup.models.base import GaussianModel
from stonesoup.models.transition import TransitionModel
from stonesoup.reader import DetectionReader
from stonesoup.tracker import Tracker
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track

from ..core.arrays import MISS, Bools, Floats
from ..core.association import Claims
from ..core.densities import Setting
from ..core.fixes import Fixes
from ..core.handover import successors
from ..core.health import empty_tally, tally
from ..core.lmb import LMB, Estimates
from ..core.registration import Registration
from ..core.undetected import Undetected
from ..sensing.checks import Check
from ..sensing.motion import Step
from ..sensing.scan import Scan, as_scan
from ..sensing.sensor import SensorModel
from ..sensing.suite import MAX_DETECTIONS, Reading, Suite
from .grid import GridInitiator
from .history import LABELS_A_SCAN, History
from .initiator import GibbsInitiator
from .report import SensorReport, report_of
from .states import EXISTENCE, densities_of


@dataclass(frozen=True)
class _Run:
    """The whole state of a tracker. Replaced whole, so a failed call changes nothing."""

    filter: Any
    undetected: Undetected | None
    tally: Floats                    # of each sensor's health
    fixes: Fixes
    registration: Registration
    time: datetime | None = None
    scan_number: int = -1
    issued: int = 0                  # labels given out in this scan
    first_birth: int = 0             # the least label of a birth that this scan shows
    newborn: LMB | None = None       # births that join at the next scan
    shown: Estimates | None = None   # at the end of the latest whole scan
    elapsed: timedelta | None = None  # since then
    heirs: Mapping[int, int] = field(default_factory=dict)  # births that continue lost tracks
    leftover: Scan | None = None     # for a stock initiator, once this scan is complete
    names: Mapping[int, str] = field(default_factory=dict)
    sights: Mapping[int, Any] = field(default_factory=dict)  # each sensor's latest
    lost_since: Mapping[int, datetime] = field(default_factory=dict)  # out of every view


class LabelledTracker(Tracker):
    """What the LMB and the δ-GLMB tracker share."""

    initiator: Initiator = Property(
        doc="The birth model: one of this package's initiators, or any other if ``sensors`` is "
            "given. Tracks are Gaussian or particles as its births are.")
    transition_model: TransitionModel = Property(doc="Linear or not, with Gaussian noise.")
    prob_survival: float = Property(
        default=0.99, doc="That a target lives through a scan, or ``survival_interval`` if given.")
    detector: DetectionReader = Property(default=None, doc="Gives the scans when iterated over.")
    sensors: Sequence[SensorModel] = Property(default=None, doc="Default: the initiator's.")
    survival_interval: timedelta = Property(
        default=None, doc="The time that ``prob_survival`` refers to. Give it if scans are uneven.")
    existence_threshold: float = Property(default=0.5, doc="Likelier tracks are reported.")
    prune_threshold: float = Property(
        default=1e-4, doc="Less likely tracks are dropped, after the last sensor of a scan.")
    max_tracks: int = Property(
        default=20_000, doc="The most tracks kept. Dropping a likely one gives a warning.")
    max_history: int = Property(
        default=None, doc="The most states that a live track keeps. Default: all.")
    time_out_of_view: timedelta = Property(
        default=timedelta(seconds=5), doc="A track ends after this long outside every view.")
    require_fix: bool = Property(
        default=True,
        doc="Report a track only while its recent detections fix a position, as bearings from one "
            "site do not. Ignored if all the sensors together cannot fix one.")
    learn_bias: bool = Property(
        default=True,
        doc="Once sensors clearly disagree about the same targets by a constant offset, subtract "
            "it. Until then nothing is changed.")
    birth_probability: float = Property(
        default=0.1, doc="The existence of a track from a stock initiator, unless it states one.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("initiator", Initiator)
        check.instance("transition_model", TransitionModel)
        check.instance("transition_model", GaussianModel)
        for name, interval in (("prob_survival", "(0, 1]"), ("existence_threshold", "[0, 1)"),
                               ("prune_threshold", "[0, 1)"), ("birth_probability", "(0, 1]")):
            check.number(name, interval)
        check.instance("require_fix", bool)
        check.integer("max_tracks", 1)
        check.integer("max_history", 1)
        check.duration("survival_interval")
        check.duration("time_out_of_view")
        own = self._gibbs
        if own is None and self.sensors is None:
            raise check.error("sensors", f"given with a {type(self.initiator).__name__}")
        if own is not None and self.sensors is not None and (
                [getattr(sensor, "name", None) for sensor in self.sensors]
                != [sensor.name for sensor in own.sensors]):
            raise check.error("sensors", "left out, or the initiator's own")
        self._own_suite = Suite(self.sensors) if own is None else None
        if self.transition_model.ndim_state != self._suite.ndim:
            raise check.error("transition_model", f"for a state of {self._suite.ndim} axes, as the "
                                                  f"sensors' models are")
        if isinstance(self.initiator, GridInitiator) and (
                self.initiator.prior_state.ndim != self._suite.ndim):
            raise check.error("initiator", f"a grid of states with {self._suite.ndim} axes")
        nothing = self._as_tracks(densities_of([], self._suite.ndim), np.zeros(0))
        count = len(self._suite.sensors)
        self._run = self._before = _Run(self._start(nothing), own and own._at_start(),
                                        empty_tally(count), Fixes.none(count),
                                        Registration.none(count, self._suite.width))
        self._scan, self._history = Scan(), History()
        self._scans: Iterator | None = None
        self._scans_read = 0

    @abstractmethod
    def _start(self, tracks: LMB) -> Any:
        """The filter with no track."""

    @property
    def _gibbs(self) -> GibbsInitiator | None:
        return self.initiator if isinstance(self.initiator, GibbsInitiator) else None

    @property
    def _suite(self) -> Suite:
        return self._own_suite or self.initiator._suite

    @property
    def tracks(self) -> set[Track]:
        """The tracks reported at the latest scan."""
        return set(self._history.reported)

    def sensor_reports(self) -> list[SensorReport]:
        """What the scans so far show of each sensor, and where that contradicts its settings."""
        return [report_of(sensor.name, row)
                for sensor, row in zip(self._suite.sensors, self._run.tally)]

    def __iter__(self) -> Iterator[tuple[datetime, set[Track]]]:
        if self.detector is None:
            raise AttributeError("set detector to iterate over a tracker, or call update_tracker")
        return self

    def __next__(self) -> tuple[datetime, set[Track]]:
        if self._scans is None:
            iter(self)
            self._scans = islice(self.detector, self._scans_read, None)
        time, detections = next(self._scans)
        self._scans_read += 1
        return self.update_tracker(time, detections)

    def __getstate__(self) -> dict[str, Any]:
        # A running generator cannot be pickled; the copy skips the scans already read.
        return {**vars(self), "_scans": None}

    def update_tracker(self, time: datetime,
                       detections: Collection[Detection]) -> tuple[datetime, set[Track]]:
        """Take one scan, and return its time and the tracks reported.

        Calls with one time add up to one scan, and each works that scan out again; a
        :class:`ScanFeeder` pools them first, which is faster. After an error the tracker is as
        it was.
        """
        if not isinstance(time, datetime):
            raise TypeError(f"the time of a scan must be a datetime, not {time!r}")
        if self._run.time is not None and time < self._run.time:
            raise ValueError(f"the scan at {time} comes after the one at {self._run.time}; scans "
                             f"must be in order of time")
        again = time == self._run.time
        scan = self._scan | as_scan(detections) if again else as_scan(detections)
        limit = getattr(self._gibbs, "max_detections", MAX_DETECTIONS)
        offsets = (self._before if again else self._run).registration.offsets
        reading = self._suite.read(scan, time, limit, offsets)
        before = self._before if again else self._predict(self._run, time)
        run, estimates = self._update(replace(before, issued=self._run.issued) if again else before,
                                      reading)
        run = replace(run, tally=run.tally + tally(reading.scan, estimates, reading.observed, offsets))
        if self.learn_bias and not getattr(self.initiator, "as_published", False):
            run = replace(run, registration=run.registration.after(reading.scan, estimates, reading.observed))
        self._before, self._run, self._scan = before, run, scan
        self._history.record(estimates, reading, run.names, run.heirs, self.max_history)
        return time, self.tracks

    def _rng(self, scan_number: int, stage: int) -> np.random.Generator:
        return np.random.default_rng([getattr(self.initiator, "seed", 0) or 0, scan_number, stage])

    def _as_tracks(self, densities: Any, existence: Floats) -> LMB:
        return LMB.of(densities, existence,
                      np.full((len(existence), len(self._suite.sensors)), MISS))

    def _predict(self, run: _Run, time: datetime) -> _Run:
        number = run.scan_number + 1
        rng, state, undetected = self._rng(number, 0), run.filter, run.undetected
        newborn = run.newborn if run.leftover is None else self._stock_births(run)
        if run.time is not None:
            elapsed = time - run.time
            steps = 1 if self.survival_interval is None else elapsed / self.survival_interval
            survival, step = float(self.prob_survival) ** steps, Step(self.transition_model, elapsed)
            state = state.predict(step, survival, rng)
            newborn = newborn and newborn.predict(step, 1.0, rng)
            if self._gibbs and undetected:
                undetected = self._gibbs._aged(undetected, elapsed, survival)
        if isinstance(self.initiator, GridInitiator):
            grid = self.initiator._densities(rng)
            newborn = self._as_tracks(grid, np.full(len(grid), self.initiator.birth_probability))
        if newborn:
            state = state.plus(_labelled(newborn, number, 0), rng)
        issued = len(newborn.labels) if newborn else 0
        return replace(run, filter=state, undetected=undetected, time=time,
                       elapsed=run.time and time - run.time, heirs={},
                       scan_number=number,
                       issued=issued, first_birth=number * LABELS_A_SCAN + issued, newborn=None,
                       leftover=None)

    def _stock_births(self, run: _Run) -> LMB:
        tracks = sorted(self.initiator.initiate(run.leftover, run.time),
                        key=lambda track: np.asarray(track.mean, float).tolist())
        existence = [track.metadata.get(EXISTENCE, self.birth_probability) for track in tracks]
        return self._as_tracks(densities_of([track.state for track in tracks], self._suite.ndim),
                               np.array(existence, float))

    def _update(self, run: _Run, reading: Reading) -> tuple[_Run, Estimates]:
        rng, own = self._rng(run.scan_number, 1), self._gibbs
        setting = Setting(reading.scan, reading.observed, rng)
        published, state = own is not None and own.as_published, run.filter

        def contest(available: Floats) -> Claims:
            nonlocal state
            state, claims = run.filter.correct(setting, reading.gate, available, not published)
            return claims

        if own is None:
            free = contest(np.ones(len(reading.scan))).log_free > np.log(0.5)
            if not isinstance(self.initiator, GridInitiator):
                run = replace(run, leftover=Scan(map(reading.modelled, np.flatnonzero(free))))
        else:
            assert run.undetected is not None
            evidence = own._evidence(reading, rng)
            expected = Undetected(np.array([own.birth_rate])) if published else run.undetected
            births = own._find(evidence, contest, expected, rng)
            newborn = births.as_tracks(evidence)
            if published:
                run = replace(run, newborn=newborn, names={
                    **run.names, **_paper_labels(births.best.tuples, run.scan_number + 1, reading)})
            else:
                state = state.plus(_labelled(newborn, run.scan_number, run.issued), rng)
                run = replace(run, issued=run.issued + len(newborn.labels),
                              undetected=expected.after(reading.scan.coverage, own._prior))
            if not len(state.labels):
                own._check_reach(max(own.min_existence, self.prune_threshold), expected,
                                 reading.time)
        state = state.keep(self._likely(state.existence)).reduce(rng)
        run, estimates = self._end_lost(replace(run, filter=state), reading)
        if own and not published:
            run, estimates = self._hand_over(run, estimates, expected)
        if own and not published and self.require_fix and self._suite.has_loose:
            run = replace(run, fixes=run.fixes.after(reading.scan, estimates, own._prior))
            estimates = replace(estimates, reported=run.fixes.placed)
        return replace(run, shown=estimates), estimates

    def _hand_over(self, run: _Run, estimates: Estimates, rate: Undetected) -> tuple[_Run, Estimates]:
        if run.shown is None or run.elapsed is None:
            return run, estimates
        born, = (estimates.reported & (estimates.labels >= run.first_birth)).nonzero()
        if not len(born):
            return run, estimates
        detected = estimates.labels[estimates.reported & (estimates.tuples >= 0).any(1)]
        lost, = (run.shown.reported & ~np.isin(run.shown.labels, estimates.labels[estimates.reported])).nonzero()
        if not len(lost):
            return run, estimates
        prior, births = self.initiator._prior, estimates.densities.take(born)
        old, new = successors(run.shown.densities.take(lost), births,
                              rate.log_at(births.mean[:, prior.observed], prior),
                              Step(self.transition_model, run.elapsed), prior)
        ended = run.shown.labels[lost[old]]
        state = run.filter.keep(~np.isin(estimates.labels, ended))
        heirs = dict(zip(estimates.labels[born[new]].tolist(), ended.tolist()))
        return replace(run, filter=state, heirs=heirs), state.estimates(self.existence_threshold)

    def _likely(self, existence: Floats) -> Bools:
        kept = existence > self.prune_threshold
        if kept.sum() > self.max_tracks:
            dropped = np.argsort(-existence, kind="stable")[self.max_tracks:]
            kept[dropped] = False
            if existence[dropped[0]] > self.existence_threshold:
                warnings.warn(f"max_tracks, {self.max_tracks}, has dropped a likely track; raise it",
                              stacklevel=4)
        return kept

    def _end_lost(self, run: _Run, reading: Reading) -> tuple[_Run, Estimates]:
        """End tracks that no sensor could have seen for a while: nothing else would."""
        estimates = run.filter.estimates(self.existence_threshold)
        if run.names:
            live, coming = set(estimates.labels.tolist()), (run.scan_number + 1) * LABELS_A_SCAN
            run = replace(run, names={label: name for label, name in run.names.items()
                                      if label in live or label >= coming})
        sights = {**run.sights, **reading.scan.coverage.varying}
        if len(sights) < len(self._suite.sensors):
            return replace(run, sights=sights), estimates
        points = estimates.densities.mean[:, self._suite.observed]
        hidden = estimates.labels[sum(sight(points) for sight in sights.values()) == 0]
        since = {label: run.lost_since.get(label, reading.time) for label in hidden.tolist()}
        ended = [label for label, time in since.items()
                 if reading.time - time >= self.time_out_of_view]
        run = replace(run, sights=sights, lost_since=since)
        if not ended:
            return run, estimates
        state = run.filter.keep(~np.isin(estimates.labels, ended))
        return replace(run, filter=state), state.estimates(self.existence_threshold)


def _labelled(births: LMB, scan_number: int, first: int) -> LMB:
    return replace(births, labels=births.labels + (scan_number * LABELS_A_SCAN + first))


def _paper_labels(tuples: np.ndarray, scan_number: int, reading: Reading) -> dict[int, str]:
    """The paper's (k + 1, J), with each sensor's detections counted from 1 and 0 for a miss."""
    first = reading.scan.sensor.searchsorted(np.arange(reading.scan.sensors))
    return {scan_number * LABELS_A_SCAN + row: f"({scan_number}, {tuple(members)})"
            for row, members in enumerate(np.where(tuples < 0, 0, tuples - first + 1).tolist())}


class LMBTracker(LabelledTracker):
    """The labelled multi-Bernoulli filter, for any number of sensors.

    Each track has its existence in ``metadata["existence_probability"]``.
    """

    def _start(self, tracks: LMB) -> LMB:
        return tracks
