"""A first guess at the length of large targets, from the detections that tracks leave over."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import xlogy

from stonesoup_msab.core.learning.drift import OVERWHELMING
from stonesoup_msab.core.learning.fitting import ENOUGH
from stonesoup_msab.models.spec import SensorSpec

from .estimate import is_open
from .sample import Sample
from .tracking import Pass, track_sample

_RADII = 40  # That are tried, each a fifth more than the last.


def with_large_targets(sample: Sample, points: Pass) -> Pass:
    """A first pass in which some targets are large, if that is likelier than this one of points.

    Neighbours make a length seem greater than it is, so it is halved until it does better. A fit
    can shorten it further, but one that is too short gives a target several tracks, and stays so.
    """
    sizes = [_size(sample, points, number) for number in range(len(sample.sensors))]
    for share in 0.5 ** np.arange(4 * any(length for length, _ in sizes)):
        sensors = [
            _large(sample, points, n, share * length, height)
            for n, (length, height) in enumerate(sizes)
        ]
        trial = track_sample(sample, replace(points.estimate, sensors=sensors))
        if trial.log_likelihood > points.log_likelihood + points.slack:
            return trial
    return points


def _large(sample: Sample, points: Pass, number: int, length: float, height: float) -> SensorSpec:
    sensor, given = points.estimate.sensors[number], sample.whole.sensors[number]
    options = points.estimate.options
    if not length:
        return sensor
    tracklets, sigmas = sample.sensors[number].find_tracklets(sample.plots), sensor.sigmas
    # Their size has passed for noise. Of several sensors, a σ may be wide to cover an offset.
    if tracklets and tracklets.significant and len(sample.sensors) == 1:
        sigmas = np.where(
            is_open(options, given.sigmas), np.minimum(sigmas, tracklets.usual_sigmas), sigmas
        )
    # An extent lies in the plane, so a body's height has to count as noise.
    tall = np.array(sensor.kind.columns) == "z"
    sigmas = np.where(tall & is_open(options, given.sigmas), np.maximum(sigmas, height), sigmas)
    return replace(sensor, target_length=float(length), sigmas=sigmas)


def _size(sample: Sample, points: Pass, number: int) -> tuple[float, float]:
    """Large targets' length and σ of height, if strays lie beside other plots of their look.

    Strays are the plots that continue no track from the look before. Chance is judged by the pairs
    that are up to twice as far apart.
    """
    given, sensor, plots = sample.whole.sensors[number], sample.sensors[number], sample.plots
    tracks, stated = points.associations, given.target_length is not None
    if not given.mappable or given.target_length or stated and not points.estimate.options.learn:
        return 0.0, 0.0
    rows = sensor.rows[~np.isnan(plots.position[sensor.rows, 0])]
    mine = tracks.take(plots.sensor[tracks.plot] == number)
    mine = mine.take(np.lexsort((plots.seconds[mine.plot], mine.track)))
    steady = (np.diff(mine.track) == 0) & (np.diff(plots.seconds[mine.plot]) < 1.5 * sensor.gap)
    stray = ~np.isin(rows, mine.plot[1:][steady])
    if stray.sum() < ENOUGH or np.isinf(sensor.gap):
        return 0.0, 0.0
    places = plots.position[rows, :2]
    reach = float(np.ptp(places, axis=0).max()) / 5 or 1.0
    # Time counts so that plots half a look apart are never neighbours.
    look = np.floor((plots.seconds[rows] - plots.seconds[rows[0]]) / sensor.gap + 0.5)
    places, radii = np.column_stack([places, 3 * reach * look]), reach / 1.2 ** np.arange(_RADII)
    pairs = KDTree(places[stray]).count_neighbors(KDTree(places), np.append(radii, 2 * radii))
    near, wider = np.split(pairs - stray.sum(), 2)
    chance = (wider - near) / 2 + 1  # Between that along a road, and that in the open.
    # Half, since a pair of strays is counted from both sides.
    gain = np.where(near > 2 * chance, xlogy(near, near / chance) - near + chance, 0) / 2
    # The smallest scale that stands out, since targets as a whole also keep together.
    best = int(np.append(0, np.flatnonzero(gain > OVERWHELMING))[-1])
    while best and gain[best - 1] > gain[best]:
        best -= 1
    if gain[best] <= OVERWHELMING:
        return 0.0, 0.0
    heights = plots.position[rows, -1][
        KDTree(places).query_pairs(radii[best], output_type="ndarray")
    ]
    return 2 * radii[best], float(np.diff(heights).std() / 2**0.5)
