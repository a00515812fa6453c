"""A whole run, and the births of one scan, from above; and a run's heights."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track

from stonesoup_msab.component import public
from stonesoup_msab.components.initiators.births import Birth
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.numerics.linalg import square_root
from stonesoup_msab.core.reporting.scores import LabelledPoints
from stonesoup_msab.models.checks import floats
from stonesoup_msab.models.models import heading_of
from stonesoup_msab.models.reports import IDENTITY
from stonesoup_msab.models.scan import looks_of
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.models.sensor_set import SensorSet

from .canvas import COLOURS, Layer, around, broken, figure_of, save_figure
from .ground import Shape, outlines, position_axes, site_at, sketch

_MOST_POINTS, _MOST_RAYS = 8000, 40  # Of one sensor; more are thinned evenly.
_MOST_LABELS = 30


@dataclass
class _Seen:
    """One sensor's detections on the ground."""

    points: list[Floats] = field(default_factory=list)
    rays: list[Floats] = field(default_factory=list)  # rows of (x, y, direction)
    sites: list[Floats] = field(default_factory=list)


def _gather(
    sensor_set: SensorSet, scans: Iterable[tuple[Any, Collection[Detection]]]
) -> list[_Seen]:
    seen, plane = [_Seen() for _ in sensor_set.sensors], position_axes(sensor_set)[:2]
    for time, detections in scans:
        scan = sensor_set.prepare(detections, time, len(detections))
        shape, points, sites, _ = sketch(scan, plane)
        rays = np.c_[sites, np.arctan2(*(points - sites).T[::-1])]
        for number, (sensor, own) in enumerate(zip(sensor_set.sensors, seen)):
            for kind, rows, kept in (
                (Shape.POINT, points, own.points),
                (Shape.RAY, rays, own.rays),
            ):
                if (mine := (scan.sensor == number) & (shape == kind)).any():
                    kept.append(rows[mine])
            site = site_at(sensor, looks_of(detections).get(sensor.name), time)
            if site is not None and not (own.sites and (own.sites[-1] == site[:2]).all()):
                own.sites.append(site[None, :2])
    return seen


def _thinned(parts: list[Floats], most: int) -> Floats:
    rows = np.concatenate(parts)
    return rows[:: -(-len(rows) // most)]


def _ray_lines(rays: Floats, bounds: Floats) -> Floats:
    """Each ray from its sensor to beyond the picture."""
    reach = np.linalg.norm(rays[:, :2] - bounds.mean(1), axis=1) + np.linalg.norm(np.diff(bounds))
    ends = rays[:, :2] + reach[:, None] * np.c_[np.cos(rays[:, 2]), np.sin(rays[:, 2])]
    return broken(list(np.stack([rays[:, :2], ends], axis=1)))


def _sensor_layers(
    sensor_set: SensorSet, seen: list[_Seen], bounds: Floats, size: float, most_rays: int
) -> tuple[list[Layer], list[Layer]]:
    """Layers to go under the tracks, and over them."""
    under, over = [], []
    for number, (sensor, own) in enumerate(zip(sensor_set.sensors, seen)):
        colour, name = COLOURS[number % len(COLOURS)], sensor.name
        if own.points:
            under.append(Layer(_thinned(own.points, _MOST_POINTS), colour, name, ".", size, 0.4))
        if own.rays:
            under.append(
                Layer(
                    _ray_lines(_thinned(own.rays, most_rays), bounds),
                    colour,
                    name,
                    size=0.6,
                    opacity=0.25,
                )
            )
        if view := sensor.view:
            far = 3 * float(np.diff(bounds).max())
            fixed, about = outlines(view, heading_of(sensor.model_at()), far)
            outline = broken(fixed + [site + line for site in own.sites[-1:] for line in about])
            under.append(Layer(outline, colour, "field of view", dashed=True))
        if len(own.sites) > 1:
            under.append(Layer(np.concatenate(own.sites), colour, "sensor's path"))
        if own.sites:
            over.append(
                Layer(
                    own.sites[-1],
                    colour,
                    "sensor",
                    "^",
                    9,
                    label=name if len(own.sites) == 1 else None,
                )
            )
    return under, over


def plot_run(
    path: Path,
    sensors: Sequence[SensorModel],
    scans: Iterable[tuple[datetime, Collection[Detection]]],
    tracks: Iterable[Track],
    truth: Mapping[datetime, LabelledPoints],
) -> None:
    """Save sensors, detections, tracks, births and truth, as a picture."""
    sensor_set = SensorSet(sensors, max_sensors=len(sensors))
    seen, plane = _gather(sensor_set, scans), position_axes(sensor_set)[:2]
    tracks = sorted(tracks, key=lambda track: str(track.id))
    paths = {
        str(track.id): np.array([floats(state.mean)[plane, 0] for state in track.states])
        for track in tracks
    }
    labels = {str(track.id): str(track.metadata.get(IDENTITY) or track.id) for track in tracks}
    true_paths = defaultdict(list)
    for frame in truth.values():
        for label, point in zip(*frame):
            true_paths[label].append(point[:2])
    true_lines = [np.array(points) for points in true_paths.values()]
    bounds = around(
        [*paths.values(), *true_lines, *(part for own in seen for part in own.points + own.sites)]
    )
    few = sum(len(part) for own in seen for part in own.points) < 2000
    layers, sites = _sensor_layers(sensor_set, seen, bounds, 7 if few else 3, _MOST_RAYS)
    if true_lines:
        layers.append(Layer(broken(true_lines), "#f0c419", "truth", size=5, opacity=0.8))
    if len(paths) > 10 * _MOST_LABELS:
        layers.append(Layer(broken(list(paths.values())), "#111111", "track", size=1.2))
    else:
        named = len(paths) <= _MOST_LABELS
        layers += [
            Layer(points, "#111111", "track", size=1.2, label=labels[name] if named else None)
            for name, points in paths.items()
        ]
    if paths:
        layers.append(
            Layer(np.array([points[0] for points in paths.values()]), "#c1121f", "birth", "o", 7)
        )
    title = f"{len(paths)} tracks from {len(sensors)} sensors"
    heights = _height_layers(sensor_set, tracks, truth)
    save_figure(path, figure_of(layers + sites, title, bounds, heights))


def _height_layers(
    sensor_set: SensorSet, tracks: list[Track], truth: Mapping[datetime, LabelledPoints]
) -> list[Layer]:
    """z against time, if the state has one."""
    if len(sensor_set.position) < 3 or not tracks:
        return []
    axis = sensor_set.observed[sensor_set.position[2]]
    start, true = min([track[0].timestamp for track in tracks] + list(truth)), defaultdict(list)
    for time, frame in truth.items():
        for label, point in zip(*frame) if frame.points.shape[1] == 3 else ():
            true[label].append([(time - start).total_seconds(), point[2]])
    lines = [
        np.array([[(s.timestamp - start).total_seconds(), float(s.mean[axis])] for s in track])
        for track in tracks
    ]
    under = [
        Layer(broken(list(map(np.array, true.values()))), "#f0c419", "truth", size=5, opacity=0.8)
    ]
    return under * bool(true) + [Layer(broken(lines), "#111111", "track", size=1.2)]


@public
def plot_births(
    births: Sequence[Birth],
    detections: Collection[Detection],
    sensors: Sequence[SensorModel],
    min_existence: float = 0.05,
) -> Any:
    """Draw one scan's births with the detections and bearings that made each.

    Returns a Matplotlib figure, which shows in a notebook. Detections that give neither a position
    nor a bearing, such as ranges alone, are not drawn.

    Parameters
    ----------
    births : list of Birth
        From the initiator's ``births``.
    detections : set of Detection
        The whole scan, which is drawn faintly behind them.
    sensors : list of SensorModel
        The initiator's sensors.
    min_existence : float
        Less likely births are left out.
    """
    sensor_set = SensorSet(sensors, max_sensors=len(sensors))
    shown = [birth for birth in births if birth.existence_probability >= min_existence]
    time, plane = (
        next((detection.timestamp for detection in detections), None),
        position_axes(sensor_set)[:2],
    )
    seen = _gather(sensor_set, [(time, detections)])
    turn = np.linspace(0, 2 * np.pi, 61)
    centres = [floats(birth.state.mean)[plane].T for birth in shown]
    ellipses = [
        centre
        + 2
        * np.c_[np.cos(turn), np.sin(turn)]
        @ square_root(floats(birth.state.covar)[np.ix_(plane, plane)]).T
        for centre, birth in zip(centres, shown)
    ]
    bounds = around([*centres, *(part for own in seen for part in own.points + own.sites)])
    layers, sites = _sensor_layers(sensor_set, seen, bounds, 7, 1000)
    for birth, centre, ellipse in zip(shown, centres, ellipses):
        for number, own in enumerate(_gather(sensor_set, [(time, birth.detections)])):
            colour = COLOURS[number % len(COLOURS)]
            for point in own.points:
                layers += [
                    Layer(np.r_[centre, point], colour, "detection used", size=1.2),
                    Layer(point, colour, "detection used", "x", 7),
                ]
            for ((x, y, direction),) in own.rays:
                end = np.hypot(*(centre[0] - [x, y])) * np.array(
                    [np.cos(direction), np.sin(direction)]
                )
                layers.append(
                    Layer(np.array([[x, y], end + [x, y]]), colour, "bearing used", size=1.2)
                )
        sites += [
            Layer(ellipse, "#111111", "2 sigma"),
            Layer(
                centre,
                "#c1121f",
                "birth",
                "o",
                9,
                label=f"{birth.existence_probability:.2f} from {len(birth.detections)}",
            ),
        ]
    return figure_of(
        layers + sites, f"{len(shown)} births: existence, and number of detections", bounds
    )
