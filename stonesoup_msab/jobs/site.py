"""Sensors with their detections, in one frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.sensors.layout import StateLayout
from stonesoup_msab.files.errors import shown
from stonesoup_msab.models.earth import LocalFrame
from stonesoup_msab.models.periods import has_own_times, with_periods
from stonesoup_msab.models.reports import VELOCITY_KEY
from stonesoup_msab.models.spec import SensorSpec
from stonesoup_msab.models.table import DetectionTable

_SLOWER = 0.1  # A sensor that is in so few of the scans that follow its own has a slower rate.
_SHARED = 0.9  # Of a sensor's time stamps that others have too, if it scans with them.


@dataclass(frozen=True)
class Site:
    """What a tracker is fitted to. A stream that is not learnt from has no rows."""

    sensors: Sequence[SensorSpec]
    table: DetectionTable

    @property
    def axes(self) -> int:
        """The number of axes of position."""
        return self.sensors[0].pose.axes

    @property
    def layout(self) -> StateLayout:
        """Where position, velocity and size lie in a track's state."""
        return self.sensors[0].pose.layout

    @property
    def frame(self) -> LocalFrame | None:
        """The frame of a site on the earth."""
        return self.sensors[0].pose.frame

    @cached_property
    def by_sensor(self) -> list[tuple[SensorSpec, DetectionTable]]:
        """Each sensor, with its own rows."""
        order = self.table.sensor.argsort(kind="stable")
        edges = self.table.sensor[order].searchsorted(np.arange(1, len(self.sensors)))
        return list(zip(self.sensors, map(self.table.take, np.split(order, edges))))

    def positions(self, top: float = 0.0) -> Floats:
        """Where each row lies, (N, axes), with NaN for what it does not fix."""
        points = np.full((len(self.table), self.axes), np.nan)
        for number, (sensor, rows) in enumerate(self.by_sensor):
            points[(self.table.sensor == number) & self.table.detected] = sensor.positions(
                rows, top
            )
        return points

    def with_periods(self) -> Site:
        """Give a period to each sensor that has none, if its plots or its identities show one."""
        return replace(self, sensors=with_periods(self.by_sensor))

    def missing_periods(self) -> str | None:
        """For a stream: a line on the sensors whose rows show a period that they were not given."""
        timed = replace(self, table=self.table.in_order()).with_periods()
        names = [
            f"{shown(sensor.name)} (about {sensor.period:g} s)"
            for given, sensor in zip(self.sensors, timed.sensors)
            if sensor.period != given.period
        ]
        advice = "each detection has its own time, so give a period in the sensors file for "
        return advice + ", ".join(names) if names else None

    @property
    def has_unweighed_columns(self) -> bool:
        """Whether some sensor gives velocities or scores, and nothing says how good they are."""
        return any(
            not sensor.velocity_sigmas
            and rows.attribute(VELOCITY_KEY).astype(bool).any()
            or sensor.score_ratios is None
            and not np.isnan(rows.scores).all()
            for sensor, rows in self.by_sensor
        )

    @cached_property
    def own_times(self) -> list[bool]:
        """Whether each sensor's plots of one look have times of their own."""
        return [
            bool(sensor.self_reporting) or has_own_times(sensor, rows)
            for sensor, rows in self.by_sensor
        ]

    @cached_property
    def shared_ticks(self) -> tuple[Ints, Ints]:
        """The times of the sensors that have no period, and how many of them have each."""
        stamps = [np.unique(rows.tick) for sensor, rows in self.by_sensor if sensor.period is None]
        return np.unique(np.concatenate([np.zeros(0, int), *stamps]), return_counts=True)

    @property
    def shortest_period(self) -> float | None:
        """The seconds between rows of tracks, where detections have times of their own."""
        periods = [sensor.period for sensor in self.sensors]
        # Slow reports beside a quick sensor that has no period must not thin that one's tracks.
        if any(sensor.self_reporting for sensor in self.sensors):
            steps = (np.diff(np.unique(r.tick)) / 1e6 for s, r in self.by_sensor if not s.period)
            periods += [float(f"{np.median(own):.2g}") for own in steps if len(own)]
        return min(filter(None, periods), default=None)

    def always_scans(self, number: int) -> bool:
        """Whether a sensor that is missing from a time stamp looked and saw nothing.

        Unless that is stated: not if it lists its empty scans, has time stamps of its own, or
        reports at a slower rate.
        """
        (sensor, rows), (ticks, sharing) = self.by_sensor[number], self.shared_ticks
        if sensor.always_scans is not None:
            return sensor.always_scans
        stamps = np.unique(rows.tick)
        if sensor.period or not len(stamps):
            return False
        if len(stamps) == len(ticks):
            return True
        if not rows.detected.all() or not rows.still:
            return False
        scans = ticks.searchsorted(stamps)
        slower = len(scans) > 1 and np.mean(np.diff(scans) == 1) < _SLOWER
        return not slower and bool(np.mean(sharing[scans] > 1) >= _SHARED)
