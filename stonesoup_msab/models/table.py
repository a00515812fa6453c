"""Many detections as one table of arrays."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.detection import Detection

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, Table
from stonesoup_msab.core.sensors.recipes import ROTATION, SITE, VELOCITY
from stonesoup_msab.models.kinds import WIDTH, kind_of
from stonesoup_msab.models.kinds.pair import TwoSiteModel
from stonesoup_msab.models.kinds.polar import polar_kernel

from .checks import floats
from .clock import tick_of
from .identify import Roster
from .models import heading_of, noise_of, rotation_of, same_model
from .reports import IDENTITY, VELOCITY_KEY, identity_of
from .scan import idle_of, looks_of
from .scores import SCORE
from .sensor import SensorModel

ROW_KEY = "row"
"""The entry of a detection's metadata that holds its row, in a run that needs that."""


SITE_SIZE = 7


@dataclass(frozen=True)
class DetectionTable(Table):
    """N rows, each a detection or a look that saw nothing. NaN stands for what is not given."""

    tick: Ints
    sensor: Ints
    values: Floats  # (N, WIDTH), in the order of its kind's columns; all NaN for an empty look
    sigmas: Floats  # (N, WIDTH), if the row states its own noise
    site: Floats  # (N, 7), the sensor's position, velocity and heading, if the row states those
    attributes: np.ndarray  # structured, with a field of objects for each entry of metadata
    geodetic: Bools  # (N, 2): its values, and its site, are latitude, longitude and altitude
    number: Ints  # from 0, in the order of the input

    @classmethod
    def none(cls) -> DetectionTable:
        """A table with no row."""
        numbers, values = np.zeros(0, int), np.zeros((0, WIDTH))
        site, geodetic = np.zeros((0, SITE_SIZE)), np.zeros((0, 2), bool)
        return cls(
            numbers, numbers, values, values, site, attribute_columns({}, 0), geodetic, numbers
        )

    @classmethod
    def from_scans(
        cls, scans: Iterable[tuple[datetime, Collection[Detection]]], sensors: Sequence[SensorModel]
    ) -> DetectionTable:
        """Stone Soup's scans, with an empty row for each sensor that looked and saw nothing.

        Detections state their own noise only if that differs among their sensor's.
        """
        rows = [row for time, detections in scans for row in _rows(time, detections, sensors)]
        if not rows:
            return cls.none()
        *numeric, metadata = zip(*rows)
        tick, sensor, values, sigmas, site = map(np.array, numeric)
        for mine in (sensor == number for number in range(len(sensors))):
            if len(np.unique(np.nan_to_num(sigmas[mine & ~np.isnan(values[:, 0])]), axis=0)) < 2:
                sigmas[mine] = np.nan
        keys = {key for entries in metadata for key in entries if isinstance(key, str) and key}
        columns = {
            key: [entries.get(key) for entries in metadata] for key in sorted(keys - {"sensor"})
        }
        attributes, geodetic = attribute_columns(columns, len(rows)), np.zeros((len(rows), 2), bool)
        table = cls(tick, sensor, values, sigmas, site, attributes, geodetic, np.arange(len(rows)))
        return table.take(np.lexsort((*values.T, sensor, tick)))  # A set has no order of its own.

    @property
    def detected(self) -> Bools:
        """The rows that hold a detection."""
        return ~np.isnan(self.values[:, 0])

    @property
    def still(self) -> bool:
        """Whether no row gives a site or a heading of its own."""
        return bool(np.isnan(self.site[:, [0, -1]]).all())

    @classmethod
    def join(cls, tables: Sequence[DetectionTable]) -> DetectionTable:
        """All their rows, with the attributes that any has."""
        names = {name: 0 for table in tables for name in table.attributes.dtype.names or ()}
        return super().join(
            [
                replace(
                    table,
                    attributes=attribute_columns(
                        {name: table.attribute(name) for name in names}, len(table)
                    ),
                )
                for table in tables
            ]
        )

    def has(self, name: str) -> bool:
        """Whether it has this attribute."""
        return name in (self.attributes.dtype.names or ())

    def attribute(self, name: str) -> np.ndarray:
        """One attribute (N,) as objects, with None where it is not given."""
        return self.attributes[name] if self.has(name) else np.full(len(self), None)

    def with_attribute(self, name: str, column: Sequence[object]) -> DetectionTable:
        """The table with other values for an attribute that it has."""
        attributes = self.attributes.copy()
        attributes[name] = np.fromiter(column, object, len(self))
        return replace(self, attributes=attributes)

    @property
    def identities(self) -> Ints:
        """(N,), a number for each sensor's identity of each detection; −1 where there is none."""
        numbers, codes = dict[tuple[int, str], int](), np.full(len(self), -1)
        (rows,) = (self.attribute(IDENTITY).astype(bool) & self.detected).nonzero()
        keys = zip(self.sensor[rows].tolist(), self.attribute(IDENTITY)[rows])
        codes[rows] = [numbers.setdefault(key, len(numbers)) for key in keys]
        return codes

    @property
    def velocities(self) -> Floats:
        """(N, 3), the reported velocities."""
        velocities = np.full((len(self), 3), np.nan)
        for row, cell in enumerate(self.attribute(VELOCITY_KEY) if self.has(VELOCITY_KEY) else ()):
            if cell is not None:
                velocities[row, : len(cell)] = np.ravel(cell)
        return velocities

    @property
    def scores(self) -> Floats:
        """(N,), with NaN where there is none."""
        return self.attribute(SCORE).astype(float)

    def less_clocks(self, seconds: Sequence[float]) -> DetectionTable:
        """Subtract so many seconds from each sensor's times."""
        ticks = np.rint(1e6 * np.array(seconds)).astype(int)
        return replace(self, tick=self.tick - ticks[self.sensor])

    def in_order(self) -> DetectionTable:
        """The rows sorted by time."""
        return self.take(np.lexsort((*self.site[:, :3].T, self.tick)))


def attribute_columns(columns: Mapping[str, Iterable[object]], count: int) -> np.ndarray:
    """Columns of ``count`` values as a table's ``attributes``. None is a value not given."""
    attributes = np.empty(count, [(name, object) for name in columns])
    for name, column in columns.items():
        attributes[name] = np.fromiter(column, object, count)
    return attributes


def velocity_cells(velocities: Floats) -> list[tuple[float, ...] | None]:
    """Velocities (N, 3) as an attribute."""
    known = np.any(~np.isnan(velocities), axis=1).tolist()
    return [tuple(row) if given else None for row, given in zip(velocities.tolist(), known)]


def _rows(
    time: datetime, detections: Collection[Detection], sensors: Sequence[SensorModel]
) -> Iterator[tuple[int, int, Floats, Floats, Floats, Mapping]]:
    """The tick, sensor, values, σ, site and metadata of each of one scan's rows."""
    roster, heard = Roster(sensors, time), set()
    for detection in filter(None, detections):
        number = roster.identify(detection)
        usual, (values, sigmas) = roster.models[number], np.full((2, WIDTH), np.nan)
        model, vector = detection.measurement_model or usual, floats(detection.state_vector).ravel()
        if len(vector) != usual.ndim_meas or not np.isfinite(vector).all():
            raise ValueError(f"a detection at {time} does not fit {sensors[number].title}")
        values[: len(vector)], sigmas[: len(vector)] = vector, np.sqrt(np.diag(noise_of(model)))
        site = _site(model, usual, sensors[number].title)
        metadata = {
            **detection.metadata,
            IDENTITY: identity_of(detection, sensors[number].identity_key),
        }
        if not _is_velocity(metadata.get(VELOCITY_KEY)):
            metadata.pop(VELOCITY_KEY, None)
        if not isinstance(metadata.get(SCORE), Real):
            metadata.pop(SCORE, None)
        yield tick_of(detection.timestamp or time), number, values, sigmas, site, metadata
        heard.add(number)
    for number, sensor in enumerate(sensors):
        always = (
            sensor.always_scans and not sensor.period and sensor.name not in idle_of(detections)
        )
        # A set of one sensor's detections may be that sensor's own, at a time of its own.
        if number not in heard and (
            sensor.name in looks_of(detections) or always and not detections
        ):
            blank = np.full(WIDTH, np.nan)
            yield tick_of(time), number, blank, blank, np.full(SITE_SIZE, np.nan), {}


def _is_velocity(value: Any) -> bool:
    entries = np.ravel(np.array(value, object)).tolist()
    return len(entries) in (2, 3) and all(
        item is None or isinstance(item, Real) for item in entries
    )


def _site(model: MeasurementModel, usual: MeasurementModel, owner: str) -> Floats:
    """A row of ``site``: NaN for a place or a heading that is the sensor's usual one."""
    site = np.full(SITE_SIZE, np.nan)
    if model is usual or not kind_of(usual, owner)[0].sited:
        return site
    if isinstance(usual, TwoSiteModel):
        if not same_model(model, usual, ("seed", "noise_covar")):
            raise ValueError(f"{owner} has two sites, which must stay where they are")
        return site
    axes = tuple(range(usual.ndim_state))
    now, base = polar_kernel(model, axes)[1], polar_kernel(usual, axes)[1]
    if getattr(usual, "site", None) is None and not np.allclose(now[ROTATION], base[ROTATION]):
        if rotation_of(model) is not None:
            raise ValueError(f"{owner} tilts; give its angles from the level")
        site[-1] = heading_of(model) - heading_of(usual)
    if not np.array_equal(now, base):
        site[:-1] = np.r_[now[SITE], now[VELOCITY]]
    return site
