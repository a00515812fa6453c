"""The parts of a recording that are learnt from: short windows, spread over all of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from stonesoup_msab.components.feeders.fresh import FreshFeeder
from stonesoup_msab.core.learning.problem import Plots
from stonesoup_msab.core.learning.tracklets import SensorPlots, grid_step
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.sensors.recipes import GEOMETRY_SIZE
from stonesoup_msab.jobs.site import Site
from stonesoup_msab.models.models import kernel_of
from stonesoup_msab.models.naming import successive_reports
from stonesoup_msab.models.placing import Placing, placement
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.models.sensor_set import SensorSet
from stonesoup_msab.models.table import DetectionTable

from .turnover import turnover

# The fewest and the most in a window. Enough for tracks to settle, and then to last.
_LOOKS = 12, 30
_ROWS = 5000  # That a window should not exceed: enough for a σ to 5% with eight sensors.
_FIRST = 2, 4  # The fewest and the most windows that a first sample has: a third of all there are.
_GROWTHS = 2  # Times that a sample may be doubled.
_FEW_ROWS = 50  # A sensor with fewer in the sample gets a window of its own.
_SILENT = 10  # Looks with no row, after which a sensor is taken to be off.
_EXACT = 1e-2  # Of a blind guess at σ: the least that exact values are given.


@dataclass(frozen=True)
class Sample:
    """Some windows of a site, with their detections as arrays."""

    whole: Site  # the recording, with each period
    site: Site  # the windows. A row's ``number`` is its plot.
    edges: Floats  # (W, 2), the ticks from which and before which each window runs
    plots: Plots
    sensors: list[SensorPlots]
    looks: Floats  # (V,), roughly how many each sensor has had
    frozen: Mapping[str, int]  # by sensor, the rows left out since it repeated its output
    turnover: dict[str, float]  # the targets' settings that the whole recording's identities show

    @property
    def revisit(self) -> float:
        """The seconds between looks of the quickest sensor."""
        return min((sensor.gap for sensor in self.sensors if sensor.gap < np.inf), default=1.0)

    @property
    def references(self) -> list[int]:
        """The sensors whose targets give their own positions, which others are aligned to."""
        sensors = self.site.sensors
        own = [
            n for n, sensor in enumerate(sensors) if sensor.self_reporting and not sensor.kind.sited
        ]
        return own if len(own) < len(sensors) else []


def patience(site: Site) -> int:
    """The looks that a track must bridge: one, or an emitter's silence."""
    return _SILENT if any(sensor.listening for sensor in site.sensors) else 1


def samples(whole: Site) -> Iterator[Sample]:
    """Ever larger samples of a site: all of a short recording, and a bounded part of a long one."""
    gaps = [_gap(whole, number) for number in range(len(whole.sensors))]
    edges = _windows(whole, gaps)
    counts = np.array(
        [np.histogram(rows.tick[rows.detected], edges)[0] for _, rows in whole.by_sensor]
    )
    edges = np.column_stack([edges[:-1], edges[1:]])[counts.any(0)]
    counts = counts[:, counts.any(0)]
    if len(edges) <= _FIRST[0]:
        yield _sample(whole, np.array([[-np.inf, np.inf]]), gaps)
        return
    # Multiples of the golden ratio spread evenly, however many are taken.
    order = np.argsort(np.arange(1, len(edges) + 1) * (5**0.5 - 1) / 2 % 1).argsort()
    order, size = order.argsort().tolist(), int(np.clip(len(edges) // 3, *_FIRST))
    for _ in range(_GROWTHS + 1):
        chosen = order[:size]
        for mine in counts:
            if mine[chosen].sum() < min(_FEW_ROWS, mine.max()):
                chosen.append(int(mine.argmax()))
        yield _sample(whole, edges[sorted(chosen)], gaps)
        if len(chosen) == len(order):
            return
        size *= 2


def _gap(site: Site, number: int) -> float:
    """The usual seconds between a sensor's looks, some of which may have left no row."""
    sensor, rows = site.by_sensor[number]
    ticks = site.shared_ticks[0] if site.always_scans(number) else np.unique(rows.tick)
    steps = np.diff(ticks) / 1e6
    return sensor.period or (float(np.quantile(steps, 1 / 3)) if len(steps) else np.inf)


def _looks(rows: DetectionTable, gap: float) -> float:
    return float(np.minimum(np.diff(rows.tick) / 1e6 / gap, _SILENT).sum() + 1)


def _windows(site: Site, gaps: Sequence[float]) -> Floats:
    """The ticks that cut the time in which something was reported into equal windows."""
    ticks, heard = site.table.tick, [gap for gap in gaps if gap < np.inf]
    gap = float(np.quantile(heard, 0.9, method="higher")) if heard else 1.0
    looks = np.append(0, np.minimum(np.diff(ticks) / 1e6 / gap, _SILENT).cumsum())
    length = np.clip(_ROWS * looks[-1] / len(ticks), *_LOOKS)
    count = max(int(looks[-1] / length / patience(site)), 1)
    inner = np.unique(ticks[looks.searchsorted(np.arange(1, count) * looks[-1] / count)])
    return np.r_[ticks[0], inner[inner > ticks[0]], ticks[-1] + 1.0]


def window_rows(site: Site, edges: Floats) -> DetectionTable:
    """A site's rows from one tick to before another."""
    return site.table.take(np.arange(*site.table.tick.searchsorted(edges)))


def _sample(whole: Site, edges: Floats, gaps: Sequence[float]) -> Sample:
    table = DetectionTable.join([window_rows(whole, window) for window in edges])
    site = Site([sensor.with_some_sigmas(rows) for sensor, rows in whole.by_sensor], table)
    table, frozen = fresh_rows(site)
    site = Site(site.sensors, replace(table, number=table.detected.cumsum() - 1))
    plots, sensors, looks = _plots(site), [], []
    for number, ((sensor, rows), gap) in enumerate(zip(site.by_sensor, gaps)):
        values, blind = sensor.measurements(rows)[0], sensor.blind_sigmas(rows)
        least = np.maximum([grid_step(column) / 12**0.5 for column in values.T], _EXACT * blind)
        spans = sensor.kind.spans(values, np.maximum(blind, least))
        looks.append(_looks(rows, gap))
        log_density = float(np.log(max(len(values), 1) / looks[-1] / spans.prod()))
        kernel = kernel_of(sensor.model(), tuple(range(site.layout.ndim)))[0]
        pairs = rows.number[np.array(successive_reports(rows))] if sensor.self_reporting else None
        sensors.append(
            SensorPlots(
                number,
                rows.number[rows.detected],
                kernel,
                gap,
                spans,
                log_density,
                least,
                site.layout,
                pairs,
            )
        )
    return Sample(whole, site, edges, plots, sensors, np.array(looks), frozen, turnover(whole))


def fresh_rows(site: Site) -> tuple[DetectionTable, Mapping[str, int]]:
    """The rows that a :class:`FreshFeeder` passes on, and by sensor how many were frozen."""
    table = replace(site.table, number=np.arange(len(site.table)))
    said = np.column_stack([table.sensor, np.nan_to_num(table.values)])[table.detected]
    if len(np.unique(said, axis=0)) == len(said):  # Nothing is said twice.
        return table, {}
    models = [
        SensorModel(
            s.name,
            None,
            None,
            s.model(),
            field_of_view=s.view,
            period=s.period and timedelta(seconds=s.period),
            self_reporting=bool(s.self_reporting),
            listening=timedelta(seconds=s.listening) if s.listening else None,
        )
        for s in site.sensors
    ]
    axes, kept = SensorSet(models, max_sensors=len(models)).axes, ~table.detected
    feeder = FreshFeeder(None, models)
    for _, scan in feeder.fed(Placing(models, site.frame).arrays(table, axes)):
        for span in scan:
            kept[span.rows.source] = True
    return table.take(kept), feeder.frozen


def _plots(site: Site) -> Plots:
    table = site.table
    values, geometry = table.values.copy(), np.zeros((len(table), GEOMETRY_SIZE))
    scales = np.ones(values.shape)
    for number, sensor in enumerate(site.sensors):
        mine, model = (table.sensor == number) & table.detected, sensor.model()
        values[mine, len(sensor.sigmas) :] = np.nan
        geometry[mine] = placement(table.take(mine), model, sensor.kind, site.frame)[0]
        own = values[mine, : len(sensor.sigmas)]
        scales[mine, : own.shape[1]] = sensor.kind.noise_scales(own, table.tick[mine], sensor.pose)
    plots = Plots(
        table.tick / 1e6, table.sensor, values, table.sigmas, geometry, site.positions(), scales
    )
    return plots.take(table.detected)
