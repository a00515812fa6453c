"""What a tracker learns of its sensors as it goes, and the coverage that follows from that."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta

from stonesoup_msab.core.filters.base import Filter
from stonesoup_msab.core.learning.health import Health
from stonesoup_msab.core.learning.registration import Registration
from stonesoup_msab.core.learning.settings import Openness, Settings
from stonesoup_msab.core.numerics.arrays import Bools
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensors.discs import View
from stonesoup_msab.core.sensors.scan import PreparedScan
from stonesoup_msab.core.timing.schedule import Schedule


@dataclass(frozen=True)
class SensorRules:
    """Which of the sensors' faults a tracker looks out for."""

    detect_stalls: bool
    learn_bias: bool
    gaussian: Bools  # (V,). The mean and the width of a user's own density are no faults.
    openness: Openness | None = None  # None if every setting is fixed


@dataclass(frozen=True)
class SensorState:
    """What the scans so far show of V sensors."""

    schedule: Schedule
    registration: Registration
    health: Health
    views: Mapping[int, View] = field(default_factory=dict)  # by sensor, from its latest pose
    class_names: tuple[Hashable, ...] = ()  # that they have reported
    settings: Settings | None = None  # None until one that may be learnt has met a scan

    @classmethod
    def start(cls, sensors: int, width: int) -> SensorState:
        """The state before the first scan. ``width`` is the length of the longest measurement."""
        return cls(Schedule.none(sensors), Registration.none(sensors, width), Health.none(sensors))

    def learnt(self, rules: SensorRules) -> Settings | None:
        """The settings for the next scan; None if all are fixed."""
        if rules.openness is None:
            return None
        return self.settings or Settings.none(*self.registration.offsets.shape)

    def watched(self, scan: PreparedScan, elapsed: timedelta) -> bool:
        """Whether any sensor has been looking over the time up to this scan."""
        return self.schedule.silence.watching(scan.timing.period, elapsed.total_seconds())

    def cover(
        self, rules: SensorRules, scan: PreparedScan, predicted: Filter, elapsed: timedelta
    ) -> tuple[SensorState, PreparedScan]:
        """Give a scan its final coverage: who really looked, and at which predicted tracks."""
        clutter = self.health.false_per_look if rules.detect_stalls else None
        schedule, coverage = self.schedule.before(
            scan, elapsed.total_seconds(), predicted, clutter, self.views
        )
        if views := {**self.views, **coverage.varying}:
            coverage = replace(coverage, latest_views=views)
        if coverage is not scan.coverage:
            scan = replace(scan, coverage=coverage)
        return replace(self, schedule=schedule, views=views), scan

    def after(self, rules: SensorRules, record: ScanRecord) -> SensorState:
        """Add what the associations of a scan show."""
        settings = self.learnt(rules)
        if settings and rules.openness:
            settings = settings.after(record, rules.openness, rules.gaussian)
        return SensorState(
            self.schedule.after(record),
            self.registration.after(record, rules.gaussian)
            if rules.learn_bias
            else self.registration,
            self.health.plus(Health.of(record)),
            self.views,
            record.scan.classes.names if record.scan.classes else (),
            settings,
        )
