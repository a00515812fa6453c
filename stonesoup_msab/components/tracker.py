"""The labelled filters as Stone Soup trackers."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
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
from ..core.gaussians import Gaussians
from ..core.health import empty_tally, tally
from ..core.lmb import LMB
from ..core.registration import Registration
from ..core.undetected import Undetected
from ..sensing.checks import Check
from ..sensing.motion import Step
from ..sensing.scan import Scan, as_scan
from ..sensing.sensor import SensorModel
from ..sensing.suite import MAX_DETECTIONS, Reading, Suite
from .grid import GridInitiator
from .history import History
from .initiator import GibbsInitiator
from .report import SensorReport, report_of
from .run import LABELS_A_SCAN, Forecast, Run
from .states import EXISTENCE, densities_of, in_order


class LabelledTracker(Tracker):
    """What the LMB and the δ-GLMB tracker share."""

    initiator: Initiator = Property(
        doc="The birth model: one of this package's initiators, or any other if ``sensors`` is "
        "given. Tracks are Gaussian or particles as its births are."
    )
    transition_model: TransitionModel = Property(doc="Linear or not, with Gaussian noise.")
    prob_survival: float = Property(
        default=0.99, doc="That a target lives through a scan, or ``survival_interval`` if given."
    )
    detector: DetectionReader = Property(default=None, doc="Gives the scans when iterated over.")
    sensors: Sequence[SensorModel] = Property(default=None, doc="Default: the initiator's.")
    survival_interval: timedelta = Property(
        default=None, doc="The time that ``prob_survival`` refers to. Give it if scans are uneven."
    )
    existence_threshold: float = Property(default=0.5, doc="Likelier tracks are reported.")
    prune_threshold: float = Property(
        default=1e-4, doc="Less likely tracks are dropped, after the last sensor of a scan."
    )
    max_tracks: int = Property(
        default=20_000, doc="The most tracks kept. Dropping a likely one gives a warning."
    )
    max_history: int = Property(
        default=None, doc="The most states that a live track keeps. Default: all."
    )
    time_out_of_view: timedelta = Property(
        default=timedelta(seconds=5), doc="A track ends after this long outside every view."
    )
    require_fix: bool = Property(
        default=True,
        doc="Report a track only while its recent detections fix a position, as bearings from one "
        "site do not. Ignored if all the sensors together cannot fix one.",
    )
    learn_bias: bool = Property(
        default=True,
        doc="Once sensors clearly disagree about the same targets by a constant offset, subtract "
        "it. Until then nothing is changed.",
    )
    birth_probability: float = Property(
        default=0.1, doc="The existence of a track from a stock initiator, unless it states one."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("initiator", Initiator)
        check.instance("transition_model", TransitionModel)
        check.instance("transition_model", GaussianModel)
        for name, interval in (
            ("prob_survival", "(0, 1]"),
            ("existence_threshold", "[0, 1)"),
            ("prune_threshold", "[0, 1)"),
            ("birth_probability", "(0, 1]"),
        ):
            check.number(name, interval)
        check.instance("require_fix", bool)
        check.instance("learn_bias", bool)
        check.integer("max_tracks", 1)
        check.integer("max_history", 1)
        check.duration("survival_interval")
        check.duration("time_out_of_view")
        own = self._gibbs
        if own is None and self.sensors is None:
            raise check.error("sensors", f"given with a {type(self.initiator).__name__}")
        if (
            own is not None
            and self.sensors is not None
            and (
                [getattr(sensor, "name", None) for sensor in self.sensors]
                != [sensor.name for sensor in own.sensors]
            )
        ):
            raise check.error("sensors", "left out, or the initiator's own")
        self._own_suite = Suite(self.sensors) if own is None else None
        if self.transition_model.ndim_state != self._suite.ndim:
            raise check.error(
                "transition_model",
                f"for a state of {self._suite.ndim} axes, as the sensors' models are",
            )
        if isinstance(self.initiator, GridInitiator) and (
            self.initiator.prior_state.ndim != self._suite.ndim
        ):
            raise check.error("initiator", f"a grid of states with {self._suite.ndim} axes")
        count = len(self._suite.sensors)
        empty = self._start(self._as_tracks(densities_of([], self._suite.ndim), np.zeros(0)))
        self._run = self._before = Run(
            empty,
            empty.estimates(0.5),
            own._at_start() if own else Undetected(np.zeros(1)),
            Fixes.none(count),
            Registration.none(count, self._suite.width),
            empty_tally(count),
        )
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
    def _published(self) -> bool:
        return self._gibbs is not None and self._gibbs.as_published

    @property
    def _suite(self) -> Suite:
        return self._own_suite or self.initiator._suite

    @property
    def tracks(self) -> set[Track]:
        """The tracks reported at the latest scan."""
        return set(self._history.reported)

    def sensor_reports(self) -> list[SensorReport]:
        """What the scans so far show of each sensor, and where that contradicts its settings."""
        run = self._run
        return [
            report_of(sensor.name, row, offset[: sensor._model_at().ndim_meas])
            for sensor, row, offset in zip(self._suite.sensors, run.tally, run.registration.offsets)
        ]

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

    def update_tracker(
        self, time: datetime, detections: Collection[Detection]
    ) -> tuple[datetime, set[Track]]:
        """Take one scan, and return its time and the tracks reported.

        Calls with one time add up to one scan, and each works that scan out again; a
        :class:`ScanFeeder` pools them first, which is faster. After an error the tracker is as
        it was.
        """
        if not isinstance(time, datetime):
            raise TypeError(f"the time of a scan must be a datetime, not {time!r}")
        if self._run.time is not None and time < self._run.time:
            raise ValueError(
                f"the scan at {time} comes after the one at {self._run.time}; scans "
                f"must be in order of time"
            )
        again = time == self._run.time
        scan = self._scan | as_scan(detections) if again else as_scan(detections)
        limit = getattr(self._gibbs, "max_detections", MAX_DETECTIONS)
        reading = self._suite.read(
            scan, time, limit, (self._before if again else self._run).registration.offsets
        )
        before = (
            replace(self._before, next_label=self._run.next_label)
            if again
            else self._predict(self._run, time)
        )
        run = self._learn(self._show(self._correct(before, reading), before, reading), reading)
        self._before, self._run, self._scan = before, run, scan
        self._history.record(run, reading, self.max_history)
        return time, self.tracks

    def _rng(self, scan_number: int, stage: int) -> np.random.Generator:
        return np.random.default_rng([getattr(self.initiator, "seed", 0) or 0, scan_number, stage])

    def _as_tracks(self, densities: Any, existence: Floats) -> LMB:
        return LMB.of(
            densities, existence, np.full((len(existence), len(self._suite.sensors)), MISS)
        )

    def _predict(self, run: Run, time: datetime) -> Run:
        number = run.scan_number + 1
        rng, state, undetected = self._rng(number, 0), run.filter, run.undetected
        newborn = run.newborn if run.leftover is None else self._stock_births(run)
        elapsed, forecast = None if run.time is None else time - run.time, None
        if elapsed is not None:
            steps = 1 if self.survival_interval is None else elapsed / self.survival_interval
            decay, step = (
                -np.log(float(self.prob_survival)) * steps,
                Step(self.transition_model, elapsed),
            )
            state = state.predict(step, np.exp(-decay), rng)
            last = run.estimates
            if isinstance(last.densities, Gaussians):
                rows = {label: row for row, label in enumerate(last.labels.tolist())}
                forecast = Forecast(rows, last.densities.predict(step, rng))
            newborn = newborn and newborn.predict(step, 1.0, rng)
            if self._gibbs:
                undetected = self._gibbs._aged(undetected, elapsed, decay)
        if isinstance(self.initiator, GridInitiator):
            grid = self.initiator._densities(rng)
            newborn = self._as_tracks(grid, np.full(len(grid), self.initiator.birth_probability))
        run = replace(
            run,
            filter=state,
            undetected=undetected,
            time=time,
            elapsed=elapsed,
            scan_number=number,
            next_label=number * LABELS_A_SCAN,
            newborn=None,
            leftover=None,
            heirs={},
            forecast=forecast,
        )
        run = run.plus(newborn, rng) if newborn else run
        return replace(run, first_birth=run.next_label)

    def _stock_births(self, run: Run) -> LMB:
        tracks = in_order(self.initiator.initiate(run.leftover, run.time))
        existence = [track.metadata.get(EXISTENCE, self.birth_probability) for track in tracks]
        return self._as_tracks(
            densities_of([track.state for track in tracks], self._suite.ndim),
            np.array(existence, float),
        )

    def _correct(self, run: Run, reading: Reading) -> Run:
        """Update the tracks, find the births, and prune."""
        rng, own = self._rng(run.scan_number, 1), self._gibbs
        setting, predicted = Setting(reading.scan, reading.observed, rng), run.filter
        state = predicted

        def contest(available: Floats) -> Claims:
            nonlocal state
            state, claims = predicted.correct(setting, reading.gate, available, not self._published)
            return claims

        if own is None:
            free = contest(np.ones(len(reading.scan))).log_free > np.log(0.5)
            run = replace(
                run,
                filter=state,
                leftover=None
                if isinstance(self.initiator, GridInitiator)
                else Scan(map(reading.modelled, np.flatnonzero(free).tolist())),
            )
        else:
            evidence = own._evidence(reading, rng)
            births = own._find(evidence, contest, run.undetected, rng)
            if not len(state.labels) and not len(births.probability):
                own._check_reach(
                    max(own.min_existence, self.prune_threshold), run.undetected, reading.time
                )
            run = replace(run, filter=state, undetected=own._left(run.undetected, reading))
            if self._published:
                run = replace(
                    run.with_paper_labels(births.best.tuples, reading),
                    newborn=births.as_tracks(evidence),
                )
            elif len(births.probability):
                run = run.plus(births.as_tracks(evidence), rng)
        state = run.filter.keep(self._likely(run.filter.existence)).reduce(rng)
        return replace(run, filter=state, estimates=state.estimates(self.existence_threshold))

    def _likely(self, existence: Floats) -> Bools:
        kept = existence > self.prune_threshold
        if kept.sum() > self.max_tracks:
            dropped = np.argsort(-existence, kind="stable")[self.max_tracks :]
            kept[dropped] = False
            if existence[dropped[0]] > self.existence_threshold:
                warnings.warn(
                    f"max_tracks, {self.max_tracks}, has dropped a likely track; raise it",
                    stacklevel=4,
                )
        return kept

    def _show(self, run: Run, before: Run, reading: Reading) -> Run:
        """Decide which tracks are reported, and under which ids."""
        run, ended = run.hidden(reading, self.time_out_of_view)
        run = run.without(ended, self.existence_threshold)
        if self._gibbs is None or self._published:
            return run
        prior = self._gibbs._prior
        lost, born = run.lost_and_born(before.estimates)
        if len(lost) and run.elapsed:
            run = run.inherited(before, lost, born, Step(self.transition_model, run.elapsed), prior)
            run = run.without(np.array(list(run.heirs.values())), self.existence_threshold)
        if self.require_fix and self._suite.has_loose:
            fixes = run.fixes.after(reading.scan, run.estimates, prior)
            if fixes.blind and not run.fixes.blind:
                warnings.warn(
                    "all the sensors together cannot fix a position, as bearings from one site "
                    "cannot. Tracks are reported, but their range may be far out, whatever their "
                    "covariance says",
                    stacklevel=3,
                )
            run = replace(run, fixes=fixes, estimates=replace(run.estimates, reported=fixes.placed))
        return run

    def _learn(self, run: Run, reading: Reading) -> Run:
        """Note what this scan shows of the sensors."""
        seen, registration = (reading.scan, run.estimates, reading.observed), run.registration
        run = replace(run, tally=run.tally + tally(*seen, registration.offsets))
        if self.learn_bias and not self._published:
            run = replace(run, registration=registration.after(*seen))
        return run


class LMBTracker(LabelledTracker):
    """The labelled multi-Bernoulli filter, for any number of sensors.

    Each track has its existence in ``metadata["existence_probability"]``.
    """

    def _start(self, tracks: LMB) -> LMB:
        return tracks
