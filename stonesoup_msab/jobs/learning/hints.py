"""Signs of targets that are large or standing. Each only earns a trial of the likelihood."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import xlogy

from stonesoup_msab.core.learning.fitting import ENOUGH
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.models.spec import SensorSpec

from .estimate import is_open
from .refit import Refit
from .sample import Sample
from .tracking import Associations, Pass

_RADII = 40  # That are tried, each a fifth more than the last.
_CLUSTERED, _DENSER = 6.0, 2.2  # The nats, and the factor, by which close pairs must beat chance.
_SPAN = 1.2  # A target's length, over the radius that holds most pairs of its detections.
_STRAYS = 0.02  # The least share of tracked plots that must be strays beside others.

_RESTING = 10  # Looks over which a standing target stays within its noise.
_STANDING = 0.1  # The share of such stretches, for standing to be tried.


def with_large_targets(sample: Sample, points: Pass, number: int) -> SensorSpec:
    """A sensor as it would be if some of its targets were large; itself if none seems to be."""
    sensor, given = points.estimate.sensors[number], sample.whole.sensors[number]
    options = points.estimate.options
    known = sensor.target_length or given.target_length is not None and not options.learn
    if known or given.self_reporting or given.pose.camera:
        return sensor
    if not (length := _target_length(sample, points.associations, number)):
        return sensor
    tracklets, sigmas = sample.sensors[number].find_tracklets(sample.plots), sensor.sigmas
    # Their size has passed for noise. Of several sensors, a σ may be wide to cover an offset.
    if tracklets and tracklets.significant and len(sample.sensors) == 1:
        sigmas = np.where(
            is_open(options, given.sigmas), np.minimum(sigmas, tracklets.usual_sigmas), sigmas
        )
    # An extent lies in the plane, so a body's height has to count as noise.
    tall = np.array(sensor.kind.columns) == "z"
    sigmas = np.where(tall & is_open(options, given.sigmas), np.maximum(sigmas, length / 3), sigmas)
    return replace(sensor, target_length=length, sigmas=sigmas)


def _target_length(sample: Sample, tracks: Associations, number: int) -> float | None:
    """How long large targets are, if a sensor's strays lie beside its other plots of that look.

    Strays are the plots that continue no track from the look before. Chance is judged by the pairs
    that are up to twice as far apart.
    """
    sensor, plots = sample.sensors[number], sample.plots
    rows = sensor.rows[~np.isnan(plots.position[sensor.rows, 0])]
    mine = tracks.take(plots.sensor[tracks.plot] == number)
    mine = mine.take(np.lexsort((plots.seconds[mine.plot], mine.track)))
    steady = (np.diff(mine.track) == 0) & (np.diff(plots.seconds[mine.plot]) < 1.5 * sensor.gap)
    stray = ~np.isin(rows, mine.plot[1:][steady])
    if stray.sum() < ENOUGH or np.isinf(sensor.gap):
        return None
    places = plots.position[rows, :2]
    reach = float(np.ptp(places, axis=0).max()) / 5 or 1.0
    # Time counts so that plots half a look apart are never neighbours.
    look = np.floor((plots.seconds[rows] - plots.seconds[rows[0]]) / sensor.gap + 0.5)
    points, radii = np.column_stack([places, 3 * reach * look]), reach / 1.2 ** np.arange(_RADII)
    pairs = KDTree(points[stray]).count_neighbors(KDTree(points), np.append(radii, 2 * radii))
    near, wider = np.split(pairs - stray.sum(), 2)
    chance = (wider - near) / 2 + 1  # Between that along a road, and that in the open.
    # Half, since a pair of strays is counted from both sides.
    gain = np.where(near > _DENSER * chance, xlogy(near, near / chance) - near + chance, 0) / 2
    # The smallest scale that stands out, since targets as a whole also keep together.
    best = int(np.append(0, np.flatnonzero(gain > _CLUSTERED))[-1])
    while best and gain[best - 1] > gain[best]:
        best -= 1
    enough = near[best] - chance[best] > _STRAYS * (~stray).sum()
    return _SPAN * float(radii[best]) if gain[best] > _CLUSTERED and enough else None


def any_standing(sample: Sample, fitted: Refit) -> bool:
    """Whether tracks often stay for many looks within the scatter of their plots."""
    tracks, knots = fitted.associations, fitted.fit.knots
    places = knots.states[:, knots.layout.position[:2]]
    scatter = np.linalg.norm(sample.plots.position[tracks.plot, :2] - places[knots.of_plot], axis=1)
    if np.isnan(scatter).all():
        return False
    key: Floats = (
        knots.track * 2 * (np.ptp(knots.seconds) + _RESTING * sample.revisit) + knots.seconds
    )
    later = key.searchsorted(key + _RESTING * sample.revisit).clip(0, len(key) - 1)
    lasts = (knots.track[later] == knots.track) & (key[later] >= key + _RESTING * sample.revisit)
    moved = np.linalg.norm(places[later] - places, axis=1)[lasts]
    return bool((moved < 1.5 * np.nanmedian(scatter)).sum() > max(_STANDING * len(moved), ENOUGH))
