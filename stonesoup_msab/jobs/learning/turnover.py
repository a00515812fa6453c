"""How targets come and go, as their identities show it with no tracker."""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.numerics.arrays import segment_max
from stonesoup_msab.jobs.site import Site
from stonesoup_msab.models.naming import successive_reports

_ENDED = 3.0  # Intervals of silence, after which a target is taken to have gone.
_LONG = 3600.0  # Seconds: a life that counts as seen, since a short sample can show no long one.
_SLOW = 0.9  # The quantile of intervals that stands for a slow target's.


def turnover(site: Site) -> dict[str, float]:
    """How targets come and go, from the sensor with no scan that names most; empty if none does."""
    named = [rows for sensor, rows in site.by_sensor if sensor.self_reporting]
    rows = max(named, key=lambda rows: rows.identities.max(initial=-1), default=None)
    if rows is None or (rows.identities < 0).all():
        return {}
    rows = rows.take(rows.identities >= 0)
    name, seconds = rows.identities, (rows.tick - site.table.tick[0]) / 1e6
    count, length = name.max() + 1, max(float(np.ptp(site.table.tick)) / 1e6, 1.0)
    first, last = (sign * segment_max(sign * seconds, name, count) for sign in (-1, 1))
    before, after = successive_reports(rows)
    interval = segment_max(seconds[after] - seconds[before], name[before], count, 0.0)
    # Any target may slow down to the rate of the slow ones, as a ship does when it moors.
    # Nothing shows how slow one is that has been heard once.
    interval = np.where(interval > 0, np.maximum(interval, np.quantile(interval, _SLOW)), np.inf)
    # A target counts as new at its first report, however long it has been there unheard.
    early = int((first <= (site.sensors[rows.sensor[0]].period or 0)).sum())
    ended = (length - last > _ENDED * interval).sum()
    return {
        "initial_targets": max(early, 1),
        "birth_rate": (count - early + 1) / length,
        "lifetime": ((last - first).sum() + _LONG) / (ended + 1),
    }
