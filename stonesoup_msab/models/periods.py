"""A sensor's period, from its detections alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from stonesoup_msab.core.numerics.arrays import TINY, Floats, segment_max, wrap
from stonesoup_msab.models.sensor import USUAL_INTERVAL
from stonesoup_msab.models.table import DetectionTable

from .naming import shared_share, successive_reports
from .spec import SensorSpec

_SAMPLE = 4000  # Detections from the start: many periods, even at a busy site.
_TRIED, _AHEAD = 600, 1000  # Of those, how many look for their target's next among how many.
_FEWEST = 8
_ON_BEAM = 0.3  # Radians, within which a plot agrees with a steady turn.
_STEADY = 0.9  # The share of plots that must agree with it.
_NEARLY = 1.5, 3.0  # A factor on the nearest detection's distance, and σ more: about as near.
_SOON = 0.6  # Of a period: a time stamp this soon after another is of the same look or turn.
_OFTEN = 0.1  # The share of time stamps that must be so, for plots to have times of their own.
_ALIKE = 1.25  # The ratio within which intervals are the same period.
_QUICK = 0.2  # The share of reports that come sooner than a sensor's period.
_REPEATED, _SLOWER = 3, 5.0  # So many intervals, each so many scans long, are no run of misses.
_NAMED = 0.9  # Of a sensor's detections that have identities, if its targets report of themselves.
_SHARED = 0.8  # Of the reports that bear a shared name, if the names are of no use.
_MANY = 50  # Names that never come again, before they may be no names.
_CLOSE = 0.15  # Of the distance that chance gives.
_SINGLY = 0.8  # Time stamps a detection, from which a sensor may have no scan.
_CLOCKED = 1.03, 0.25  # So many of its intervals within such a ratio show a clock.
_TOGETHER = 8.0  # Times the median lag to another sensor's detection: that holds one emission.
_MOST = 0.4  # The share of the clearest recurrences that must have it.


def own_times(seconds: Floats, period: float) -> bool:
    """Whether one look has several time stamps."""
    gaps = np.diff(np.unique(seconds))
    return bool(len(gaps) and np.mean(gaps < _SOON * period) >= _OFTEN)


def infer_period(seconds: Floats, points: Floats, azimuth: Floats) -> float | None:
    """A sensor's period in seconds; None if each look has one time stamp, or nothing recurs.

    ``seconds`` (N,) ascend, ``points`` (N, d) are the measurements in σ, and ``azimuth`` (N,) is
    NaN if the sensor has no site.
    """
    seconds, points, azimuth = seconds[:_SAMPLE], points[:_SAMPLE], azimuth[:_SAMPLE]
    if len(np.unique(seconds)) < _FEWEST:
        return None
    # Evenly spaced targets also fit a fast turn the other way.
    turns = filter(None, [_turn(seconds, azimuth), _turn(seconds, -azimuth)])
    period = max(turns, default=None)
    if not period and not _continues(seconds, points):
        period = _recurrence(seconds, points)
    return float(f"{period:.3g}") if period and own_times(seconds, period) else None


def _turn(seconds: Floats, azimuth: Floats) -> float | None:
    """The period of a beam whose azimuth rises steadily with time, if there is one."""
    stamps, first = np.unique(seconds, return_index=True)
    gap, turned = np.diff(stamps), np.diff(azimuth[first]) % (2 * np.pi)
    if np.isnan(azimuth).any():
        return None
    # A median by angle, since the rate between two plots close together is mostly noise.
    angle = np.minimum(turned, 2 * np.pi - turned)
    rates = turned / gap
    order = rates.argsort()
    rate = rates[order[angle[order].cumsum().searchsorted(angle.sum() / 2)]]
    if rate <= 0:
        return None
    for _ in range(3):
        error = wrap(turned - rate * gap, np.array(True))
        near = (np.abs(error) < 3 * _ON_BEAM) & (rate * gap < 3 * np.pi)
        rate += error[near].sum() / max(gap[near].sum(), TINY)
    period = 2 * np.pi / rate if rate > 0 else np.inf
    # Any sensor that sees one small sector fits some rate between neighbours, so try further apart.
    for share in (0.0, 0.3, 0.7):
        later = seconds.searchsorted(seconds + share * period, "right" if share else "left")
        later = np.maximum(later, np.arange(len(seconds)) + 1)
        (first,) = (later < len(seconds)).nonzero()
        error = (
            azimuth[later[first]] - azimuth[first] - rate * (seconds[later[first]] - seconds[first])
        )
        if not len(first) or np.mean(np.abs(wrap(error, np.array(True))) < _ON_BEAM) < _STEADY:
            return None
    return period if np.ptp(wrap(azimuth - azimuth[0], np.array(True))) > 2 * _ON_BEAM else None


def _continues(seconds: Floats, points: Floats) -> bool:
    """Whether each time stamp is a look: the next has a detection far nearer than chance would."""
    stamps, stamp = np.unique(seconds, return_inverse=True)
    if len(stamps) < _FEWEST or np.median(np.diff(stamps)) < _SOON * np.diff(stamps).mean():
        return False
    spread = np.sqrt(points.var(0).sum())
    # Time counts so that the nearest detection is one of the time stamp that is asked for.
    apart = 2 * np.linalg.norm(np.ptp(points, axis=0)) + 1
    tree = KDTree(np.column_stack([points, apart * stamp]))
    steps = tree.query(np.column_stack([points, apart * (stamp + 1)]))[0]
    return bool(np.median(steps) < _CLOSE * spread / np.sqrt(len(points) / len(stamps)))


def _recurrences(seconds: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The time from the clearer detections to the next in nearly the same place; and the stamps."""
    stamp = np.unique(seconds, return_inverse=True)[1]
    recurrences = []
    for row in np.unique(np.linspace(0, len(seconds) - 1, _TRIED).astype(int)):
        start = seconds.searchsorted(seconds[row], "right")
        distance = np.linalg.norm(points[start : start + _AHEAD] - points[row], axis=1)
        if len(distance):
            # A slow target is as near many periods later, so take the first that is about as near.
            later = start + np.argmax(distance <= _NEARLY[0] * distance.min() + _NEARLY[1])
            recurrences.append(
                (distance.min(), seconds[later] - seconds[row], stamp[later] - stamp[row])
            )
    _, lags, stamps = np.array(sorted(recurrences)[: len(recurrences) // 2 + 1]).T
    return lags, stamps


def _commonest(lags: Floats, ratio: float) -> Floats:
    """The largest group of times that lie within a ratio of each other."""
    lags = np.sort(lags)
    alike = lags.searchsorted(ratio * lags, "right") - np.arange(len(lags))
    return lags[alike.argmax() :][: alike.max()]


def _recurrence(seconds: Floats, points: Floats) -> float | None:
    """The usual time from a detection to the next one in nearly the same place."""
    lags, stamps = _recurrences(seconds, points)
    usual = _commonest(lags, _ALIKE)
    regular = np.mean(stamps == 1) <= 0.5 and len(usual) >= _MOST * len(lags)
    return float(np.median(usual)) if regular else None


def emission_interval(seconds: Floats, points: Floats, azimuth: Floats) -> float | None:
    """A busy target's seconds between emissions; None if detections keep to any clock or beam."""
    gaps = np.diff(np.unique(seconds))
    if (
        len(gaps) < max(_SINGLY * len(seconds), _MANY)
        or _turn(seconds, azimuth)
        or _turn(seconds, -azimuth)
    ):
        return None
    lags = _recurrences(seconds, points)[0]
    if any(len(_commonest(own, _CLOCKED[0])) > _CLOCKED[1] * len(own) for own in (lags, gaps)):
        return None
    return float(np.quantile(lags, 1 / 3))


def report_intervals(rows: DetectionTable) -> Floats:
    """The seconds from each named report to its identity's next."""
    before, after = successive_reports(rows)
    return (rows.tick[after] - rows.tick[before]) / 1e6


def own_rates(rows: DetectionTable) -> bool:
    """Whether some named target is always far slower to report than is usual, as in no scan."""
    name, intervals = rows.identities[successive_reports(rows)[0]], report_intervals(rows)
    counts = np.bincount(name)
    least = -segment_max(-intervals, name, len(counts))[counts >= _REPEATED]
    return bool(len(least) and least.max() > _SLOWER * np.median(intervals))


def quick_interval(rows: DetectionTable) -> float:
    """The period of a sensor with no scan: a round number of seconds, as its quick targets take."""
    intervals = report_intervals(rows)
    quick = float(np.quantile(intervals, _QUICK)) if len(intervals) else USUAL_INTERVAL
    return max(float(f"{quick:.1g}"), 1e-3)


def _seconds(rows: DetectionTable) -> Floats:
    ticks = rows.tick[rows.detected]
    return (ticks - ticks[:1]) / 1e6


def has_own_times(sensor: SensorSpec, rows: DetectionTable) -> bool:
    """Whether a sensor has a period, and its rows of one look have several time stamps."""
    return bool(sensor.listening or sensor.period and own_times(_seconds(rows), sensor.period))


def with_periods(by_sensor: Sequence[tuple[SensorSpec, DetectionTable]]) -> list[SensorSpec]:
    """Each sensor with what its rows show of when it looks, or that it only listens."""
    sensors, intervals = [_with_period(*own) for own in by_sensor], {}
    for number, (given, rows) in enumerate(by_sensor):
        doubtful = given.kind.passive and given.listening is None and not given.period
        if given.listening or doubtful and not sensors[number].self_reporting:
            interval = given.period or emission_interval(*_plots(given, rows))
            intervals[number] = interval or (given.listening and max(given.listening, 1.0))
    if not (heard := [number for number, interval in intervals.items() if interval]):
        return sensors
    period = float(f"{np.median([intervals[number] for number in heard]):.2g}")
    window = _emission_window([by_sensor[number][1] for number in heard], period)
    for number in heard:
        given = by_sensor[number][0]
        sensors[number] = replace(
            given, period=given.period or period, listening=given.listening or window
        )
    return sensors


def _emission_window(tables: Sequence[DetectionTable], period: float) -> float:
    """The seconds within which listeners hear the same emission: at most a ``period``."""
    rows = DetectionTable.join(tables).in_order()
    gaps = np.where(np.diff(rows.sensor), np.diff(rows.tick) / 1e6, period)
    nearest = np.minimum(np.append(gaps, period), np.append(period, gaps))
    return float(f"{np.clip(_TOGETHER * np.median(nearest), 1e-3, period):.2g}")


def _with_period(sensor: SensorSpec, rows: DetectionTable) -> SensorSpec:
    """The sensor with a period, if it has none and its rows or their identities show one."""
    count, names = max(rows.detected.sum(), 1), rows.identities
    if sensor.identities is None and names.max(initial=-1) >= 0:
        # Such as a row's number, or a class.
        once = names.max() + 1 > _NAMED * (names >= 0).sum() > _MANY
        if once and _scans(sensor, rows) or shared_share(rows) > _SHARED:
            sensor = replace(sensor, identities=False)
    named = (names >= 0).sum() / count * (sensor.identities is not False)
    if sensor.self_reporting is None and (named > _NAMED or named > 0.5 and own_rates(rows)):
        sensor = replace(sensor, self_reporting=True)
    if sensor.period or sensor.self_reporting:
        return replace(sensor, period=sensor.period or quick_interval(rows))
    return replace(sensor, period=infer_period(*_plots(sensor, rows)))


def _plots(sensor: SensorSpec, rows: DetectionTable) -> tuple[Floats, Floats, Floats]:
    """The first detections' seconds, their measurements in σ, and their azimuths."""
    values, sites = (part[:_SAMPLE] for part in sensor.measurements(rows))
    points = values / sensor.with_some_sigmas(rows).sigmas
    return _seconds(rows)[:_SAMPLE], points, sensor.kind.azimuths(values, sites)


def _scans(sensor: SensorSpec, rows: DetectionTable) -> bool:
    """Whether the same targets come again, by their places alone."""
    seconds, points, azimuths = _plots(sensor, rows)
    return _continues(seconds, points) or bool(infer_period(seconds, points, azimuths))
