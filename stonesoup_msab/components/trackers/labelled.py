"""The labelled filters as Stone Soup trackers."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

from stonesoup.base import Property
from stonesoup.initiator import Initiator
from stonesoup.initiator.wrapper import StatesLengthLimiter
from stonesoup.models.base import GaussianModel
from stonesoup.models.transition import TransitionModel
from stonesoup.reader import DetectionReader
from stonesoup.tracker import Tracker
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track

from stonesoup_msab.components.feeders.arrays import Scans, array_scans
from stonesoup_msab.components.health import SensorReport, report_sensors
from stonesoup_msab.components.initiators.gibbs import GibbsInitiator
from stonesoup_msab.components.initiators.grid import GridInitiator
from stonesoup_msab.components.initiators.setup import BirthSetup, stock_birth_setup
from stonesoup_msab.components.stepping import (
    MAX_TRACKS,
    PROB_SURVIVAL,
    PRUNE_THRESHOLD,
    TIME_OUT_OF_VIEW,
    Stepper,
    first_state,
    present_state,
)
from stonesoup_msab.core.filters.base import Filter
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.learning.settings import Openness
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.step import TrackerState
from stonesoup_msab.core.targets import Targets
from stonesoup_msab.models.checks import Check
from stonesoup_msab.models.scan import Scan, as_scan
from stonesoup_msab.models.sensor import SensorModel, Sensors
from stonesoup_msab.models.sensor_set import SensorSet
from stonesoup_msab.saving.records import Saved

from .history import Checkpoint, History
from .known import known_tracks
from .reported import Reported, Tracks, Trail, as_reported, extend


def unwrapped(initiator: Initiator) -> Initiator:
    """A labelled tracker builds its own tracks, so it limits their length itself."""
    return initiator.initiator if isinstance(initiator, StatesLengthLimiter) else initiator


def _names(sensors: Sequence[SensorModel]) -> list[str]:
    return [getattr(sensor, "name", "") for sensor in sensors]


class LabelledTracker(Saved, Tracker):
    """What the LMB and the δ-GLMB tracker share."""

    initiator: Initiator = Property(
        doc="The birth model: one of this package's initiators, or any other if ``sensors`` is "
        "given. Tracks are Gaussian or particles as its births are."
    )
    transition_model: TransitionModel = Property(
        doc="Linear or not, with Gaussian noise; or a :class:`SwitchingTransitionModel`."
    )
    prob_survival: float = Property(
        default=PROB_SURVIVAL,
        doc="The chance that a target lives through a scan, or ``survival_interval`` if given.",
    )
    detector: DetectionReader = Property(default=None, doc="Gives the scans when iterated over.")
    sensors: Sequence[SensorModel] = Sensors(
        default=None,
        doc="Default: the initiator's. They may be changed between scans, and are known by name.",
    )
    survival_interval: timedelta = Property(
        default=None, doc="The time that ``prob_survival`` refers to. Give it if scans are uneven."
    )
    existence_threshold: float = Property(
        default=0.5, doc="A track is reported while its existence is above this."
    )
    birth_threshold: float = Property(
        default=0.0,
        doc="A new track that is less likely than this is reported once it is likely, and is then "
        "detected again. "
        "``msab track`` uses 0.98, so that a coincidence of clutter gets no id.",
    )
    prune_threshold: float = Property(
        default=PRUNE_THRESHOLD,
        doc="A track whose existence is below this at the end of a scan is dropped.",
    )
    max_tracks: int = Property(
        default=MAX_TRACKS, doc="The most tracks kept. Dropping a likely one gives a warning."
    )
    max_history: int | None = Property(
        default=None, doc="The most states that a live track keeps. Default: all."
    )
    time_out_of_view: timedelta = Property(
        default=TIME_OUT_OF_VIEW,
        doc="A track ends after this long outside every view. For a Stone Soup sensor that is "
        "steered, that is wherever it could point.",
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
    max_delay: timedelta = Property(
        default=None,
        doc="A set up to this much older than the latest gives the tracks that it would have "
        "given in order. An older one is counted in ``late_sets`` and left out. Default: any "
        "set out of order is refused.",
    )
    initial_tracks: Sequence[Track] = Property(
        default=None,
        doc="Stone Soup tracks to start from, which keep their ids. Copies are extended. Each "
        "exists with its ``existence_probability``, or else 0.99.",
    )
    id_prefix: str = Property(
        default="",
        doc="Put before each new track's id, to tell it from another tracker's. Default: the "
        "initiator's.",
    )

    _late_sets = 0
    # A running generator cannot be pickled; the copy skips the scans already read.
    _caches = "_scans", "_own_sensors"

    def _get_sensors(self) -> Sequence[SensorModel] | None:
        initiator = unwrapped(self.initiator)
        return (
            initiator.sensors if isinstance(initiator, GibbsInitiator) else self._property_sensors
        )

    def _set_sensors(self, sensors: Sequence[SensorModel] | None) -> None:
        initiator, self._property_sensors = unwrapped(self.initiator), None
        if sensors is None or not isinstance(initiator, GibbsInitiator):
            self._property_sensors = sensors
        elif hasattr(self, "_state"):
            SensorSet(sensors, max_sensors=initiator.max_sensors)
            initiator.sensors = sensors
        elif _names(sensors) != _names(initiator.sensors):
            raise ValueError("a tracker's sensors must be left out, or be its initiator's own")

    # With a Gibbs initiator there is one list, which is the initiator's.
    sensors = sensors.getter(_get_sensors).setter(_set_sensors)  # type: ignore[attr-defined]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("initiator", Initiator)
        check.instance("transition_model", TransitionModel)
        check.instance("transition_model", GaussianModel)
        for name, interval in (
            ("prob_survival", "(0, 1]"),
            ("existence_threshold", "[0, 1)"),
            ("birth_threshold", "[0, 1)"),
            ("prune_threshold", "[0, 1)"),
            ("birth_probability", "(0, 1]"),
        ):
            check.number(name, interval)
        check.instance("require_fix", bool)
        check.instance("learn_bias", bool)
        check.instance("id_prefix", str)
        check.integer("max_tracks", 1)
        check.integer("max_history", 1)
        check.duration("survival_interval")
        check.duration("time_out_of_view")
        check.duration("max_delay", zero=True)
        self._own_sensors: SensorSet | None = None
        setup = self.birth_setup()
        sensor_set = setup.sensor_set
        if self.transition_model.ndim_state != sensor_set.ndim:
            wanted = f"for a state of {sensor_set.ndim} axes, as the sensors' models are"
            raise check.error("transition_model", wanted)
        if self.max_delay and not setup.repeatable:
            raise ValueError(
                f"{type(self).__name__}: max_delay works scans out again, which a "
                f"{type(self.initiator).__name__} cannot do, as it has a memory of its own. Use "
                f"one of this package's initiators, or a FrameFeeder with max_delay"
            )
        known = known_tracks(self, sensor_set)
        targets = Targets(self._filter(known.tracks), setup.model.start(), known.time)
        self._state, self._sensor_names = first_state(targets, sensor_set), sensor_set.names
        self._history = known.history
        self._recent: tuple[Checkpoint, ...] = ()
        self._scans: Iterator | None = None
        self._scans_read = 0

    @abstractmethod
    def _filter(self, tracks: LMB) -> Filter:
        """This tracker's kind of filter, holding these tracks."""

    def birth_setup(self) -> BirthSetup:
        """Its initiator as a birth model."""
        initiator, sensors, known = unwrapped(self.initiator), self.sensors, self._own_sensors
        if isinstance(initiator, GibbsInitiator):
            return initiator.birth_setup()
        if sensors is not None and (known is None or known.sensors != list(sensors)):
            self._own_sensors = SensorSet(sensors)
        if isinstance(initiator, GridInitiator):
            return initiator.birth_setup(self._own_sensors)
        return stock_birth_setup(initiator, self._own_sensors, self.birth_probability)

    def _present_state(self) -> TrackerState:
        """The state, for the sensors as they now are."""
        return present_state(self._state, self._sensor_names, self.sensor_set)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._sensor_names = vars(self).get("_sensor_names") or _names(self.sensors)

    @property
    def sensor_set(self) -> SensorSet:
        """Its sensors, be they its own or its initiator's."""
        return self.birth_setup().sensor_set

    @property
    def prefix(self) -> str:
        """What the ids of its new tracks begin with."""
        return self.id_prefix or getattr(unwrapped(self.initiator), "id_prefix", "")

    @property
    def filter_state(self) -> TrackerState:
        """The core's state after the latest scan."""
        return self._state

    @property
    def tracks_by_label(self) -> Mapping[int, Track]:
        """The Stone Soup track of each of the filter's labels that has been reported."""
        return self._history.tracks

    @property
    def time(self) -> datetime | None:
        """The time of the latest scan."""
        return self._state.targets.time

    @property
    def tracks(self) -> set[Track]:
        """The tracks reported at the latest scan."""
        return set(self._history.reported)

    @property
    def late_sets(self) -> int:
        """How many sets have been left out for coming more than ``max_delay`` late."""
        return self._late_sets

    def sensor_reports(self) -> list[SensorReport]:
        """What the scans so far show of each sensor, and where that contradicts its settings."""
        return report_sensors(self.sensor_set.sensors, self._present_state().sensors, self.time)

    def fit_to_detector(self) -> None:
        """Frame a file's rows as ``msab track`` does, if they show a period that none states."""
        unread = hasattr(self.detector, "framed") and not self._scans_read
        if unread and (feeder := self.detector.framed(self.sensors)):
            self.initiator = own = copy.copy(self.initiator)  # It may serve other trackers too.
            if unwrapped(own) is not own:
                own.initiator = copy.copy(own.initiator)
            self.detector, self.sensors = feeder, feeder.sensors

    def __iter__(self) -> "LabelledTracker":
        if self.detector is None:
            raise AttributeError("set detector to iterate over a tracker, or call update_tracker")
        return self

    def __next__(self) -> tuple[datetime, set[Track]]:
        return self.update_tracker(*next(self._unread()))

    def _unread(self) -> Iterator[tuple[datetime, Collection[Detection]]]:
        if self._scans is None:
            iter(self).fit_to_detector()
            self._scans = islice(self.detector, self._scans_read, None)
        for scan in self._scans:
            self._scans_read += 1
            yield scan

    def update_tracker(
        self, time: datetime, detections: Collection[Detection]
    ) -> tuple[datetime, set[Track]]:
        """Take one scan, and return the latest time and the tracks reported then.

        Calls with one time add up to one scan, and each works that scan out again; a
        :class:`ScanFeeder` pools them first, which is faster. After an error the tracker is as
        it was.
        """
        self._take(time, detections)
        return self.time or time, self.tracks

    def records(self) -> Iterator[ScanRecord]:
        """Run the detector's remaining scans, and give a record of each that is not too late."""
        return filter(None, (self._take(*scan) for scan in self._unread()))

    def array_records(self) -> Iterator[ScanRecord] | None:
        """The same with no Stone Soup object, and no track; None unless nothing needs those."""
        iter(self).fit_to_detector()
        setup, fresh = self.birth_setup(), not self._scans_read and self.time is None
        scans = array_scans(self.detector, setup.sensor_set) if fresh and setup.on_arrays else None
        return None if scans is None else self._records_of(scans)

    def _records_of(self, scans: Scans) -> Iterator[ScanRecord]:
        self._state, self._sensor_names = self._present_state(), _names(self.sensors)
        advance = self._stepper()
        for time, scan in scans:
            self._scans_read += 1
            self._state, record = advance(self._state, time, scan)
            yield record
        self._scans = iter(())

    def reported(self) -> Iterator[Reported]:
        """Run the detector's remaining scans. If on arrays, ``tracks`` then have one state each."""
        if self._history.tracks or (records := self.array_records()) is None:
            yield from as_reported(self)
            return
        history, report = self._history, None
        try:
            for record in records:
                history, report = history.after(record, self.prefix, Trail)
                for trail in report.now.tracks:
                    trail.timestamp = report.time
                yield report
        finally:
            if report:
                now, tracks = (
                    replace(report.now, snapshot=report.now.snapshot.undetected()),
                    Tracks(),
                )
                shown = frozenset(extend(Reported(report.time, now), tracks, None))
                self._history = History({n: tracks[t] for n, t in history.tracks.items()}, shown)

    def dry_run(
        self, scans: Iterable[tuple[datetime, Collection[Any]]], openness: Openness | None = None
    ) -> Iterator[ScanRecord]:
        """The records that these scans would give, if only what ``openness`` says were learnt.

        The tracker is left as it is.
        """
        state, advance = self._present_state(), self._stepper(openness)
        for time, detections in scans:
            state, record = advance(state, time, as_scan(detections))
            yield record

    def _take(self, time: datetime, detections: Collection[Detection]) -> ScanRecord | None:
        if not isinstance(time, datetime):
            raise TypeError(f"the time of a scan must be a datetime, not {time!r}")
        latest, delay = self.time or time, self.max_delay or timedelta(0)
        present = self._present_state()
        # Scans that other sensors made cannot be worked out again.
        recent = self._recent if present is self._state else ()
        first = recent[0].state.targets.time if recent else latest
        if time < latest - delay or first and time < first:
            if self.max_delay is None:
                raise ValueError(
                    f"the scan at {time} comes after the one at {latest}; scans must be in order "
                    f"of time, unless the tracker has a max_delay"
                )
            warnings.warn("a set came more than max_delay late, and is left out", stacklevel=3)
            self._late_sets += 1
            return None
        kept = tuple(point for point in recent if point.time < time)
        redone = recent[len(kept) :]
        start = redone[0] if redone else Checkpoint(time, Scan(), present, self._history)
        scans = {point.time: point.detections for point in redone}
        scans[time] = scans[time] | as_scan(detections) if time in scans else as_scan(detections)

        # Every step is worked out before any Stone Soup track is touched, in case one fails.
        states, records, advance = [start.state], [], self._stepper()
        for now in sorted(scans):
            state, record = advance(states[-1], now, scans[now])
            states.append(state)
            records.append(record)
        history = start.history
        if redone:
            later = [*(point.history for point in redone[1:]), self._history]
            open_scans = range(
                self._recent[0].state.targets.scan_number + 1, states[-1].targets.scan_number + 1
            )
            history = history.rewound(later, records, open_scans)
        for state, record in zip(states, records):
            kept += (Checkpoint(record.scan.time, scans[record.scan.time], state, history),)
            history, report = history.after(record, self.prefix, Track)
            extend(
                report, Tracks(), self.max_history or getattr(self.initiator, "max_length", None)
            )
        self._state, self._history = states[-1], history
        self._sensor_names = _names(self.sensors)
        self._recent = tuple(point for point in kept if point.time >= max(latest, time) - delay)
        return records[-1]

    def _stepper(self, openness: Openness | None = None) -> Stepper:
        """The step, with the tracker's properties as they are now."""
        setup = self.birth_setup()
        return Stepper(
            setup if self.require_fix else replace(setup, region=None),
            self.transition_model,
            self.existence_threshold,
            self.survival_interval,
            self.prob_survival,
            self.prune_threshold,
            self.max_tracks,
            self.time_out_of_view,
            self.birth_threshold,
            self.learn_bias,
            openness,
        )
