"""How targets come and go, as their identities show it with no tracker."""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.numerics.arrays import segment_max
from stonesoup_msab.jobs.site import Site
from stonesoup_msab.models.periods import successive_reports

_ENDED = 3.0  # Its own intervals of silence, after which a target is taken to have gone.
_SLOW = 0.9  # The quantile of intervals that stands for that of a target heard only once.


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
    interval = np.where(interval > 0, interval, np.quantile(interval, _SLOW) or length)
    # A target counts as new at its first report, however long it has been there unheard.
    early = int((first <= (site.sensors[rows.sensor[0]].period or 0)).sum())
    ended = (length - last > _ENDED * interval).sum()
    return {
        "initial_targets": max(early, 1),
        "birth_rate": (count - early + 1) / length,
        "lifetime": max((last - first).sum(), length) / (ended + 1),
    }
