"""Leaving out what a feed says twice."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from stonesoup.types.detection import Detection

from stonesoup_msab.component import public
from stonesoup_msab.core.numerics.arrays import Bools
from stonesoup_msab.core.sensors.recipes import SITE
from stonesoup_msab.core.timing.repeats import Repeats
from stonesoup_msab.models.clock import tick_of
from stonesoup_msab.models.identify import Roster
from stonesoup_msab.models.measurements import Measurements, measured, without
from stonesoup_msab.models.scan import looks_of
from stonesoup_msab.models.sensor import SensorModel, Sensors
from stonesoup_msab.models.sensor_set import SensorSet

from .arrays import ArrayFeeder, Scans, Sets

_MOVING = 1.0  # m/s. A slower target's receiver may hold its position.
_CLEAR = 5.0  # In σ: a step that noise does not give.
_MOST_NAMES = 100_000  # That are remembered. The longest unheard are forgotten.


@public
class FreshFeeder(ArrayFeeder):
    """Passes on only fresh evidence: no detection twice, and nothing from a frozen sensor.

    A sensor is frozen while its whole output repeats to the last digit, and is then taken not to
    look. A standing target may repeat its position while the rest of the output changes. A
    sensor with no scan freezes target by target, when one that is moving repeats its fix exactly.
    """

    sensors: Sequence[SensorModel] = Sensors(doc="The tracker's sensors.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        SensorSet(self.sensors, max_sensors=len(self.sensors or ()))
        self._doubled: Counter[str] = Counter()
        self._frozen: Counter[str] = Counter()

    @property
    def doubled(self) -> Mapping[str, int]:
        """How many detections of each sensor were left out as copies of another at that time."""
        return dict(self._doubled)

    @property
    def frozen(self) -> Mapping[str, int]:
        """How many detections of each sensor were left out while it was frozen."""
        return dict(self._frozen)

    def adopt_counts(self, doubled: Counter[str], frozen: Counter[str]) -> None:
        """Take the counts of the copies that have done this feeder's reading."""
        self._doubled, self._frozen = doubled, frozen

    def fed(self, sets: Sets) -> Scans:
        self._doubled, self._frozen = Counter(), Counter()
        periods = np.nan_to_num([sensor.period_seconds for sensor in self.sensors], posinf=0)
        repeats, fixes = Repeats(periods.tolist(), [*map(_covers, self.sensors)]), _Fixes()
        axes = SensorSet(self.sensors, max_sensors=len(self.sensors)).axes
        names = np.array([sensor.name for sensor in self.sensors], object)
        reporting = np.array([sensor.self_reporting for sensor in self.sensors])
        for time, detections in sets:
            rows = measured(detections, roster := Roster(self.sensors, time), axes)[0]
            said = _what_each_says(rows)
            doubled = _doubles(rows, said)
            frozen = fixes.stale(rows, reporting[rows.sensor] & ~doubled)
            scanning = {*map(roster.named, looks_of(detections)), *rows.sensor.tolist()}
            outputs = {
                number: said[(rows.sensor == number) & ~doubled].tolist()
                for number in scanning
                if not (reporting[number] or self.sensors[number].listening)
            }
            stopped = repeats.frozen(tick_of(time) / 1e6, outputs)
            for number in stopped:
                frozen |= (rows.sensor == number) & ~doubled
            self._doubled.update(names[rows.sensor[doubled]].tolist())
            self._frozen.update(names[rows.sensor[frozen]].tolist())
            scan = without(detections, rows, doubled | frozen)
            for name in names[stopped].tolist():
                scan.looks.pop(name, None)
                scan.idle |= {name}
            yield time, scan


def _what_each_says(rows: Measurements) -> np.ndarray:
    """(N,), keys that are equal where the site, the values and the identity are."""
    numbers = np.hstack([rows.geometry[:, SITE], rows.values])
    # As bytes, which lose their last zeros, and so do not depend on how a scan is padded.
    keys = numbers.view(f"S{numbers.itemsize * numbers.shape[1]}").ravel().tolist()
    if rows.identity.any():
        keys = [(key, name) if name else key for key, name in zip(keys, rows.identity.tolist())]
    return np.fromiter(keys, object, len(rows))


def _doubles(rows: Measurements, said: np.ndarray) -> Bools:
    """The rows that repeat another of their sensor's at that time."""
    doubled, groups = np.zeros(len(rows), bool), defaultdict(list)
    if len(set(said.tolist())) < len(rows):
        for row, key in enumerate(zip(rows.sensor.tolist(), rows.tick.tolist(), said.tolist())):
            groups[key].append(row)

    def rank(row: int) -> tuple:
        """So that the copy which is kept does not depend on the order of a set."""
        source = rows.source[row]
        rest = repr(source.metadata) if isinstance(source, Detection) else source
        return repr((rows.velocity[row].tolist(), float(rows.score[row]))), rest

    for same in (same for same in groups.values() if len(same) > 1):
        doubled[sorted(same, key=rank)[1:]] = True
    return doubled


class _Fixes:
    """The latest fix of each identity, with its tick and whether the target came there moving."""

    def __init__(self) -> None:
        self._latest: dict[tuple[int, str], tuple[list[float], int, bool]] = {}

    def stale(self, rows: Measurements, reports: Bools) -> Bools:
        """Which of these rows repeat a moving target's fix."""
        stale, (index,) = (
            np.zeros(len(rows), bool),
            (reports & rows.identity.astype(bool)).nonzero(),
        )
        if not len(index):
            return stale
        own = rows.take(index := index[rows.tick[index].argsort(kind="stable")])
        speeds = np.fmax.reduce(np.abs(own.velocity), 1)
        clear = _CLEAR * np.sqrt(np.einsum("kii->ki", own.noise))
        columns = index, own.sensor, own.identity, own.tick, own.size, own.values, clear, speeds
        for row, sensor, name, now, size, value, noise, speed in zip(
            *(c.tolist() for c in columns)
        ):
            last, then, moving = self._latest.pop((sensor, name), ([], now, False))
            if value[:size] != last:
                least = _MOVING * (now - then) / 1e6
                then, moving = (
                    now,
                    any(abs(a - b) > max(n, least) for a, b, n in zip(value, last, noise)),
                )
            else:
                stale[row] = moving if math.isnan(speed) else speed > _MOVING
            self._latest[sensor, name] = value[:size], then, moving
        for key in list(islice(self._latest, max(len(self._latest) - _MOST_NAMES, 0))):
            del self._latest[key]
        return stale


def _covers(sensor: SensorModel) -> bool:
    return not sensor.varies_with_position and sensor.model_at().ndim_meas > 1
