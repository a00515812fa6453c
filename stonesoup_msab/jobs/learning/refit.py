"""The settings that best explain the tracks of one pass."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import standard_deviation

from stonesoup_msab.core.learning.detection import CHANCES
from stonesoup_msab.core.learning.fitting import ENOUGH, Fit, fit
from stonesoup_msab.core.learning.patches import find_patches, in_patches
from stonesoup_msab.core.learning.problem import POSE, Knots
from stonesoup_msab.core.learning.score_ratios import score_ratios
from stonesoup_msab.core.numerics.arrays import Floats, segment_max, segment_sum
from stonesoup_msab.core.numerics.linalg import dot
from stonesoup_msab.jobs.sensor_models import clutter_volume, volume_per_area
from stonesoup_msab.jobs.space import least_width
from stonesoup_msab.models.fields import needs_site
from stonesoup_msab.models.sensor import OCCLUSION
from stonesoup_msab.models.spec import SensorSpec
from stonesoup_msab.models.table import DetectionTable

from .estimate import Estimate, free_parameters, is_open
from .modes import QUIETER, any_standing, greatest_acceleration
from .sample import Sample, patience
from .tracking import Associations, Looks, Pass, reporting, seconded
from .velocities import velocity_sigmas

_ROUNDS = 8  # Of least squares, at most.
VIEW_MARGIN = 4.0  # In σ: a learnt view reaches this far beyond a sensor's outermost detections.
_BLIND_LOOKS, _BLIND_SHARE = 30, 0.05  # Of looks at tracks outside a view, for it to be believed.
_MOST_OCCLUDED = 0.95  # A box is wider than its body, so a covered target is sometimes detected.
_LEAST_OUTLIERS, _MOST_OUTLIERS = 0.003, 0.2  # Of tracked plots. A few are only false ones.
_EDGE = 5  # Looks from a window's end, within which a track is not taken to be born or to die.


@dataclass(frozen=True)
class Refit:
    """An estimate, with the fit and the tracks that it came from."""

    estimate: Estimate
    fit: Fit
    associations: Associations


def refit(sample: Sample, tracked: Pass) -> Refit | None:
    """Noise, offsets and motion by least squares, and the rates by counting. None with no track."""
    options = tracked.estimate.options
    maps = [_clutter_map(sample, tracked, number) for number in range(len(sample.sensors))]
    tracks = _outside_patches(sample, tracked.associations, maps)
    if not len(tracks):
        return None
    plots, start = sample.plots.take(tracks.plot), tracked.estimate.parameters(sample)
    plots = replace(plots, sigmas=np.where(np.isnan(tracks.sigmas), plots.sigmas, tracks.sigmas))
    free = free_parameters(sample, options)
    # A first guess widens even a σ that was given, so that an offset can be found.
    given = replace(tracked.estimate, sensors=sample.site.sensors).parameters(sample).sigmas
    sigmas = np.where(free.sigmas, start.sigmas, given)
    start = replace(start, sigmas=sigmas, size_noise=tracked.space.size_noise)
    fitted = fit(plots, Knots.of(plots, tracks.track, tracks.states, start), start, free, _ROUNDS)
    sensors, errors = zip(
        *(_sensor(sample, tracked, tracks, fitted, n, boxes) for n, boxes in enumerate(maps))
    )
    targets = _targets(fitted, tracked.looks, sample)
    # These are not fitted, and so are known only to their own size.
    greatest = "process_noise" not in options.stated and greatest_acceleration(fitted)
    if greatest := greatest or options.targets.max_acceleration:
        targets["max_acceleration"] = greatest, greatest
        targets["process_noise"] = (QUIETER * targets["process_noise"][0],) * 2
    unstated = (s.standing_targets is None or options.learn for s in sample.whole.sensors)
    if all(unstated) and any_standing(plots, fitted, sample.revisit):
        sensors = tuple(replace(sensor, standing_targets=True) for sensor in sensors)
    # A window is too short to show that a target which seldom reports is still there.
    for name, value in sample.turnover.items():
        if value > targets[name][0] or all(sensor.self_reporting for sensor in sensors):
            targets[name] = value, value * targets[name][1] / targets[name][0]
    options = options.with_targets({name: value for name, (value, _) in targets.items()})
    shown = {name: error for name, (_, error) in targets.items() if name not in options.stated}
    return Refit(Estimate(sensors, options, errors, shown), fitted, tracks)


def _clutter_map(sample: Sample, tracked: Pass, number: int) -> Floats:
    """Boxes (P, 4) in which a sensor steadily gives many detections that no lasting track takes."""
    given, plots, mine = sample.whole.sensors[number], sample.plots, sample.sensors[number].rows
    sensor, rows = tracked.estimate.sensors[number], sample.site.by_sensor[number][1]
    mappable = given.mappable and given.clutter_by_range is None
    false = ~np.isin(mine, _without_structures(sample, tracked.associations, sensor).plot)
    if (
        not mappable
        or not is_open(tracked.estimate.options, given.clutter_per_scan)
        or false.sum() < ENOUGH
    ):
        return np.zeros((0, 4))
    points, looks = sensor.positions(rows)[:, :2], tracked.looks
    usual = (
        false.sum()
        / clutter_volume(sensor, rows, tracked.space)
        * volume_per_area(sensor, rows, points[false])
    )
    done = looks.share[:, number].cumsum()
    when = np.interp(plots.seconds[mine[false]], looks.seconds, done / max(done[-1], 1))
    boxes = find_patches(points[false], when, usual, least_width([sensor]) / 20)[:, :4]
    inside = in_patches(points, boxes)
    return boxes[inside[false].sum(0) >= inside.sum(0) / 4]


def _without_structures(sample: Sample, tracks: Associations, sensor: SensorSpec) -> Associations:
    """The tracks, but for large ones that never move and that no other sensor sees."""
    if not sensor.target_length or not len(tracks):
        return tracks
    counts, (x, y) = (
        tracks.counts(sample.plots, len(sample.sensors)),
        sample.site.layout.position[:2],
    )
    large = segment_sum(tracks.share < 1, tracks.track, len(counts)) > np.bincount(tracks.track) / 2
    travel = [
        standard_deviation(tracks.states[:, axis], tracks.track, range(len(counts)))
        for axis in (x, y)
    ]
    squares = ((sample.plots.position[tracks.plot, :2] - tracks.states[:, [x, y]]) ** 2).sum(1)
    spread = np.sqrt(np.bincount(tracks.track, np.nan_to_num(squares)) / np.bincount(tracks.track))
    fixed = large & ~seconded(counts) & (np.hypot(*travel) < spread)
    return tracks.take(~fixed[tracks.track])


def _outside_patches(sample: Sample, tracks: Associations, maps: Sequence[Floats]) -> Associations:
    """The tracks, without those that one sensor's patch has made."""
    plots, patched = sample.plots.take(tracks.plot), np.zeros(len(tracks))
    for number, boxes in enumerate(maps):
        mine = plots.sensor == number
        patched[mine] = in_patches(tracks.states[mine][:, sample.site.layout.position], boxes).any(
            1
        )
    counts = tracks.counts(sample.plots, len(maps))
    real = (
        seconded(counts)
        | reporting(counts, sample)
        | (segment_sum(patched, tracks.track, len(counts)) < counts.sum(1) / 2)
    )
    return tracks.only(real[tracks.track])


def _sensor(
    sample: Sample, tracked: Pass, tracks: Associations, fitted: Fit, number: int, boxes: Floats
) -> tuple[SensorSpec, dict[str, float]]:
    """One sensor as these tracks show it, and the standard errors by column."""
    given, options = sample.whole.sensors[number], tracked.estimate.options
    columns, before = given.kind.columns, tracked.estimate.sensors[number]
    offsets, mine = fitted.parameters.offsets[number], sample.plots.sensor[tracks.plot] == number
    # A large target's σ of height stands for that of the bodies, which no point shows.
    least = before.sigmas * (np.array(columns) == "z") * bool(before.target_length)
    sensor = replace(
        before.moved(offsets[POSE]),
        sigmas=np.maximum(fitted.parameters.sigmas[number, : len(columns)], least),
        bias=offsets[: len(columns)],
        clock=round(float(offsets[-1]), 6),
    )
    errors = dict(zip((f"sigma_{column}" for column in columns), fitted.sigma_errors[number]))
    errors |= zip((f"bias_{column}" for column in columns), fitted.offset_errors[number])
    errors["bias_time"] = fitted.offset_errors[number, -1]
    kept = () if options.learn else given.velocity_sigmas
    speeds = [*velocity_sigmas(sample, tracks.plot, fitted, number).items()][len(kept) :]
    kept += tuple(float(sigma) for _, (sigma, _) in speeds)
    sensor = replace(sensor, velocity_sigmas=kept + given.velocity_sigmas[len(kept) :])
    errors |= {name: error for name, (_, error) in speeds}
    if given.score_ratios is None or options.learn:
        track, rows = np.full(len(sample.plots), -1), sample.site.by_sensor[number][1]
        track[tracks.plot] = tracks.track
        ratios = score_ratios(rows.scores[rows.detected], track[sample.sensors[number].rows])
        sensor = replace(sensor, score_ratios=ratios)
    if not given.self_reporting:  # One with no scan has no rates to count.
        sensor, errors["prob_detect"] = _with_chance(
            sample, tracked, tracks, fitted, number, sensor
        )
        sensor, errors["clutter_per_scan"] = _with_clutter(
            sample, tracked, tracks, boxes, number, sensor
        )
    if given.target_length is None or options.learn:
        sensor = _with_length(sample, tracks.take(mine), boxes, sensor)
    if not (given.self_reporting or given.pose.camera) and (
        given.outlier_share is None or options.learn
    ):
        wild = np.isnan(fitted.residuals[mine, 0])
        clear = wild.sum() >= max(ENOUGH, _LEAST_OUTLIERS * len(wild))
        sensor = replace(
            sensor, outlier_share=min(float(wild.mean()), _MOST_OUTLIERS) if clear else None
        )
    return sensor, {name: float(error) for name, error in errors.items() if np.isfinite(error)}


def _with_chance(
    sample: Sample,
    tracked: Pass,
    tracks: Associations,
    fitted: Fit,
    number: int,
    sensor: SensorSpec,
) -> tuple[SensorSpec, float]:
    """With its detection probability and its view; and the standard error of the first."""
    (given, all_rows), options = sample.whole.by_sensor[number], tracked.estimate.options
    still, knots = sample.site.by_sensor[number][1].still, fitted.knots
    if not is_open(options, given.prob_detect) or not still and needs_site(given.view):
        return sensor, np.nan
    if given.listening:
        return _with_hearing(sample, tracks, number, sensor)
    looks, weights = tracked.looks.at_knots(number, knots)
    places = knots.states[:, knots.layout.position]
    if still and given.view is None:
        sensor = _with_view(sensor, all_rows, places, looks)
    # A target that reports of itself may be one that this sensor cannot see.
    counts = tracks.counts(sample.plots, len(sample.sensors))
    inside = (
        sensor.sees(places) & ~(reporting(counts, sample) & (counts[:, number] == 0))[knots.track]
    )
    if (total := looks[inside].sum()) < ENOUGH:
        return sensor, np.nan
    mine = sample.plots.sensor[tracks.plot] == number
    hits = (weights * inside)[knots.of_plot[mine]] @ tracks.share[mine]
    chance = float(np.clip((hits + 0.5) / (total + 1), *CHANCES))
    sensor, occlusions = replace(sensor, prob_detect=chance), tracked.occlusions[number]
    if occlusions[0, 0] >= ENOUGH and occlusions[0, 1] >= 1:
        sensor = _with_occlusion(sensor, None if options.learn else given.occlusion, occlusions)
    return sensor, np.sqrt(chance * (1 - chance) / total)


def _with_hearing(
    sample: Sample, tracks: Associations, number: int, sensor: SensorSpec
) -> tuple[SensorSpec, float]:
    """With the share that a listener heard of the emissions that others did, and its error."""
    plots = sample.plots.take(tracks.plot)
    order = np.lexsort((plots.seconds, tracks.track))
    apart = (np.diff(plots.seconds[order]) > (sensor.listening or 0)) | (
        np.diff(tracks.track[order]) > 0
    )
    # A train of emissions may have no such gap, so a sensor's next detection also starts one.
    emission, heard, mine, others = -1, set[int](), set[int](), set[int]()
    for new, own in zip([True, *apart.tolist()], plots.sensor[order].tolist()):
        if new or own in heard:
            emission, heard = emission + 1, set()
        heard.add(own)
        (mine if own == number else others).add(emission)
    chance = float(np.clip((len(mine & others) + 1) / (len(others) + 2), *CHANCES))
    return replace(sensor, prob_detect=chance), np.sqrt(chance * (1 - chance) / (len(others) + 2))


def _with_clutter(
    sample: Sample,
    tracked: Pass,
    tracks: Associations,
    boxes: Floats,
    number: int,
    sensor: SensorSpec,
) -> tuple[SensorSpec, float]:
    """With its count of clutter, and that in each of its ``boxes``; and the standard error."""
    given, rows = sample.whole.sensors[number], sample.site.by_sensor[number][1]
    if not is_open(tracked.estimate.options, given.clutter_per_scan) or not rows.detected.any():
        return sensor, np.nan
    false = ~np.isin(sample.sensors[number].rows, tracks.plot)
    # Half a detection more than was seen, so that clutter is not ruled out.
    count, total, patches = false.sum() + 0.5, max(tracked.looks.share[:, number].sum(), 1), None
    if len(boxes):
        # Boxes may overlap, and their densities add.
        within = in_patches(sensor.positions(rows)[false], boxes)
        counts = (within / np.maximum(within.sum(1, keepdims=True), 1)).sum(0)
        patches = np.column_stack([boxes, (counts + 0.5) / total])
    return replace(sensor, clutter_per_scan=count / total, patches=patches), count**0.5 / total


def _with_length(
    sample: Sample, mine: Associations, boxes: Floats, sensor: SensorSpec
) -> SensorSpec:
    """With the length of its large targets: that of a rod with their plots' spread."""
    places = sample.plots.position[mine.plot, :2]
    several = (mine.share < 1) & ~in_patches(places, boxes).any(1)
    if several.sum() < ENOUGH:
        return replace(sensor, target_length=None)
    apart = (places - mine.states[:, sample.site.layout.position[:2]])[several]
    return replace(sensor, target_length=float(np.sqrt(12 * np.nanmean(dot(apart, apart)))))


def _with_occlusion(sensor: SensorSpec, given: float | None, counts: Floats) -> SensorSpec:
    """Fit pD (1 − occlusion × hidden) to the hits. A few looks' worth holds the usual occlusion."""
    slope = OCCLUSION if given is None else given
    weight = ENOUGH if given is None else 1e9
    normal = counts[:, :2] + weight * np.outer([slope, 1], [slope, 1])
    chance, loss = np.linalg.solve(normal, counts[:, 2]) * [1, -1]
    chance = float(np.clip(chance, *CHANCES))
    occlusion = float(np.clip(loss / chance, 0, _MOST_OCCLUDED)) if given is None else given
    return replace(sensor, prob_detect=chance, occlusion=occlusion)


def _with_view(
    sensor: SensorSpec, rows: DetectionTable, places: Floats, looks: Floats
) -> SensorSpec:
    """Limit its view to just its detections, if it looked in vain at tracks outside that."""
    values = sensor.measurements(rows)[0] - sensor.bias
    if len(values) >= ENOUGH:
        limited = replace(sensor, view=sensor.kind.view_around(values, VIEW_MARGIN * sensor.sigmas))
        if looks[~limited.sees(places)].sum() > max(_BLIND_LOOKS, _BLIND_SHARE * looks.sum()):
            return limited
    return replace(sensor, view=None)


def _targets(fitted: Fit, looks: Looks, sample: Sample) -> dict[str, tuple[float, float]]:
    """Each of the targets' settings and its standard error, by the name of its flag."""
    knots, noise = fitted.knots, fitted.parameters.process_noise
    count, gaps = knots.track.max() + 1, [sensor.gap for sensor in sample.sensors]
    # The clock runs only while some sensor looks, so that a gap counts towards no rate.
    clock = (looks.share * np.nan_to_num(gaps, posinf=0)).max(1)
    clock = np.minimum(np.diff(looks.seconds, prepend=looks.seconds[0]), clock).cumsum()
    first, last = (
        np.interp(
            sign * segment_max(sign * knots.seconds, knots.track, count), looks.seconds, clock
        )
        for sign in (-1, 1)
    )
    starts = clock[np.unique(looks.window, return_index=True)[1]]
    ends = clock[np.flatnonzero(np.diff(looks.window, append=-1))]
    window = np.maximum(starts.searchsorted((first + last) / 2, "right") - 1, 0)
    edge = _EDGE * sample.revisit * patience(sample.site)
    # One more birth and death than were seen, so that neither is ruled out.
    early = int((first < starts[window] + edge).sum())
    ended = int((last < ends[window] - edge).sum()) + 1
    born, watched = count - early + 1, max(clock[-1], edge)
    lifetime = max((last - first).sum() / ended, 2 * edge)
    # By track, so that a few that stand for long do not hide the many that pass quickly.
    squares = np.bincount(knots.track, (knots.states[:, knots.layout.velocity[:2]] ** 2).mean(1))
    speed = max(float(np.sqrt(np.mean(squares / np.bincount(knots.track)))), (noise * edge) ** 0.5)
    initial = max(early / len(starts), 1)
    return {
        "speed": (speed, speed / np.sqrt(4 * count)),
        "process_noise": (noise, fitted.process_noise_error),
        "birth_rate": (born / watched, np.sqrt(born) / watched),
        "initial_targets": (initial, np.sqrt(initial / len(starts))),
        "lifetime": (lifetime, lifetime / np.sqrt(ended)),
    }
