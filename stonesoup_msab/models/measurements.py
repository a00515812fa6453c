"""One scan's measurements as arrays, be they from Stone Soup detections or from a table."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.detection import Detection

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, Table
from stonesoup_msab.core.sensors.kernels import Kernel, LinearKernel
from stonesoup_msab.core.sensors.recipes import GEOMETRY_SIZE, SITE

from .batch import angles_of
from .checks import floats, is_covariance
from .clock import MICROSECOND, tick_of
from .identify import Roster, describe
from .models import ModelKernel, kernel_of, site_of
from .reports import identity_of, is_track, velocity_of
from .scan import Scan, idle_of, looks_of
from .scores import scores_of
from .sensor import SensorModel

_LARGEST = 1e100  # Of a measurement, so that squares and their sums stay finite.


@dataclass(frozen=True)
class StateAxes:
    """What a kernel needs to know of a tracker's state."""

    ndim: int
    observed: tuple[int, ...]  # by some sensor
    angles: Mapping[int, type]


@dataclass(frozen=True, eq=False)
class Form:
    """How some of a sensor's detections are measured, but for their geometry and noise."""

    model: MeasurementModel
    kernel: Kernel
    tie: str  # orders forms, whatever the order in which a set is walked

    @classmethod
    def of(
        cls, model: MeasurementModel, axes: StateAxes, detections: Sequence[Detection] = ()
    ) -> tuple[Form, Floats]:
        """A model's form, and its geometry."""
        kernel, geometry = kernel_of(model, axes.observed)
        if isinstance(kernel, ModelKernel):
            if (site := site_of(model)) is not None:
                geometry[SITE][: len(site)] = site[:3]
            return cls(model, kernel, min(map(describe, detections), default="")), geometry
        vector = detections[0].state_vector if detections else np.zeros(0)
        if isinstance(kernel, LinearKernel) and (axes.angles or vector.dtype == object):
            # As in Stone Soup, a residual wraps if the state or the detection holds an angle.
            typed = angles_of(vector)
            wraps = tuple(
                row in typed or column is not None and axes.observed[column] in axes.angles
                for row, column in enumerate(kernel.mapping)
            )
            kernel = replace(kernel, wrapping=wraps) if any(wraps) else kernel
        return cls(model, kernel, repr(kernel)), geometry


@dataclass(frozen=True)
class Measurements(Table):
    """N detections, padded to the longest measurement D."""

    tick: Ints  # of each one's own time
    sensor: Ints
    form: np.ndarray  # of Forms
    size: Ints
    values: Floats  # (N, D), padded with zeros
    noise: Floats  # (N, D, D), padded with the identity
    geometry: Floats  # (N, 15)
    identity: np.ndarray  # of text or None
    velocity: Floats  # (N, 3), with NaN for what is not given
    score: Floats  # likewise
    lasting: Bools  # It is another tracker's track.
    source: np.ndarray  # of Detections; or from a table, the rows' numbers


@dataclass(frozen=True, eq=False)
class Span:
    """Some rows of a table. On the way from a file, these stand in a scan for its detections."""

    rows: Measurements
    start: int
    stop: int


def holds_spans(detections: Collection[Any]) -> bool:
    """Whether a scan is one of arrays."""
    return type(next(iter(detections), None)) is Span


def count_of(detections: Collection[Any]) -> int:
    """How many detections a scan holds."""
    if holds_spans(detections):
        return sum(span.stop - span.start for span in detections)
    return len(detections)


def measured(
    detections: Collection[Any], roster: Roster, axes: StateAxes
) -> tuple[Measurements, list[tuple[int, MeasurementModel]]]:
    """A scan's measurements; and the sensor and model of each kind of ``Detection`` that it has."""
    if not holds_spans(detections):
        groups = _groups(detections, roster)
        rows = _of_groups([group for group in groups if group[2]], roster, axes)
        return rows, [(number, model) for number, model, *_ in groups]
    tables: dict[int, tuple[Measurements, list[int]]] = {}
    for span in sorted(detections, key=lambda span: (span.rows.tick[span.start], span.start)):
        tables.setdefault(id(span.rows), (span.rows, []))[1].extend(range(span.start, span.stop))
    parts = [rows.take(np.array(index)) for rows, index in tables.values()]
    return parts[0] if len(parts) == 1 else Measurements.join(parts), []


def without(detections: Collection[Any], rows: Measurements, dropped: Bools) -> Scan:
    """A copy of a scan less some of its measurements, which are ``rows``."""
    scan = Scan((), looks_of(detections), idle_of(detections))
    if not holds_spans(detections):
        scan.update(set(detections).difference(rows.source[dropped]))
    elif len(kept := rows.take(~dropped) if dropped.any() else rows):
        scan.add(Span(kept, 0, len(kept)))
    return scan


_Group = tuple[int, MeasurementModel, list[Detection], set[str]]  # Last are its metadata's keys.


def _groups(detections: Iterable[Detection], roster: Roster) -> list[_Group]:
    """The detections that share a sensor and a model."""
    groups: dict[tuple[Any, int], _Group] = {}
    for detection in detections:
        try:  # Each is read once, since Stone Soup's properties are slow.
            metadata, model = detection.metadata, detection.measurement_model
        except AttributeError:
            raise TypeError(f"a scan holds Detections, not {type(detection).__name__}") from None
        if (group := groups.get(key := (metadata.get("sensor"), id(model)))) is None:
            number = roster.identify(detection)
            group = groups[key] = number, model or roster.models[number], [], set()
        # A MissedDetection is false: it says only that its sensor looked.
        if detection:
            group[2].append(detection)
            group[3].update(metadata)
    return list(groups.values())


def _of_groups(groups: list[_Group], roster: Roster, axes: StateAxes) -> Measurements:
    flat = [detection for group in groups for detection in group[2]]
    count, sizes = len(flat), np.array([group[1].ndim_meas for group in groups], int)
    width, member = sizes.max(initial=1), np.repeat(range(len(groups)), [len(g[2]) for g in groups])
    values, noise = np.zeros((count, width)), np.tile(np.eye(width), (len(groups), 1, 1))
    forms, geometry = np.empty(len(groups), object), np.zeros((len(groups), GEOMETRY_SIZE))
    velocity, score = np.full((count, 3), np.nan), np.full(count, np.nan)
    identity, lasting, stop = np.full(count, None), np.zeros(count, bool), 0
    for index, ((number, model, detections, said), size) in enumerate(zip(groups, sizes.tolist())):
        sensor, rows = roster.sensors[number], slice(stop, stop := stop + len(detections))
        forms[index], geometry[index] = _form(sensor, model, axes, detections)
        noise[index, :size, :size] = sensor.checked_noise(model, checked=False)
        values[rows, :size] = checked_values(sensor, detections, size)
        if not said.isdisjoint((sensor.identity_key, "track_id")):
            identity[rows] = [identity_of(item, sensor.identity_key) for item in detections]
            lasting[rows] = [*map(is_track, detections)]
        if sensor.velocity_sigmas is not None or sensor.self_reporting:
            velocity[rows] = [velocity_of(item, sensor) for item in detections]
        if sensor.score_ratios is not None:
            score[rows] = scores_of(detections, sensor.title)
    for number, model, *_ in () if is_covariance(noise) else groups:
        roster.sensors[number].checked_noise(model)
    member = member.astype(int)
    return Measurements(
        _ticks(flat, roster.time),
        np.array([group[0] for group in groups], int)[member],
        forms[member],
        sizes[member],
        values,
        noise[member],
        geometry[member],
        identity,
        velocity,
        score,
        lasting,
        np.fromiter(flat, object, count),
    )


def _form(
    sensor: SensorModel, model: MeasurementModel, axes: StateAxes, detections: list[Detection]
) -> tuple[Form, Floats]:
    try:
        if model.ndim_state != axes.ndim:
            raise ValueError
        return Form.of(model, axes, detections)
    except ValueError:
        raise ValueError(
            f"{sensor.title}: the model of {describe(detections[0])} reads other axes of the state "
            f"than the sensors' own models"
        ) from None


def _ticks(detections: list[Detection], time: datetime | None) -> Ints:
    """Of each detection's own time, or else of its scan's."""
    stamps = [detection.timestamp for detection in detections]
    if time is None or stamps.count(time) == len(stamps):
        return np.full(len(stamps), 0 if time is None else tick_of(time))
    try:
        return tick_of(time) - np.array([(time - (own or time)) // MICROSECOND for own in stamps])
    except TypeError as error:
        raise ValueError(
            f"the scan at {time} has a detection whose time stamp cannot be compared with that "
            f"({error}); give all a time zone, or none"
        ) from error


def checked_values(sensor: SensorModel, detections: list[Detection], size: int) -> Floats:
    """The detections' values (N, size). It raises if any is not finite, or of another size."""
    try:
        values = floats([detection.state_vector for detection in detections])
        if values.shape == (len(detections), size, 1) and np.abs(values).max() < _LARGEST:
            return values[:, :, 0]
    except (TypeError, ValueError):
        pass
    for detection in detections:
        if np.shape(detection.state_vector) != (size, 1):
            raise ValueError(
                f"{sensor.title}: {describe(detection)} has "
                f"{np.size(detection.state_vector)} values, but its model has {size}"
            )
    bad = next(
        d
        for d in detections
        if not all(
            isinstance(x, Real) and abs(float(x)) < _LARGEST
            for x in np.asarray(d.state_vector).ravel()
        )
    )
    raise ValueError(f"{sensor.title}: {describe(bad)} is not finite")
