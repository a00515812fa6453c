"""Why a run gave no tracks, or many ids for few targets, as a free calibration shows it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stonesoup_msab.core.learning.fitting import ENOUGH
from stonesoup_msab.files.errors import shown
from stonesoup_msab.jobs.learning.estimate import Estimate
from stonesoup_msab.jobs.learning.readings import learn_job, refuse_doubts
from stonesoup_msab.jobs.learning.tracking import Pass, track_sample

from .assembly import Assembly
from .job import Inputs
from .options import Options, TargetSettings
from .outcome import Outcome
from .site import Site
from .space import Space

_NEARLY_ALL = 0.95  # Of the detections, that lie outside a misplaced area.
_CLEARLY = 2.0  # The factor on the detections a track by which learnt settings must do better.


def diagnose(inputs: Inputs, assembly: Assembly, options: Options, outcome: Outcome) -> str | None:
    """Raise if a setting has spoilt the run. Else a line on a poor result, or None if it is sound.

    ``inputs.site`` holds the rows to judge by, and ``options`` those that the run had.
    """
    site, poor = inputs.site, not outcome.ids or outcome.fragmented
    symptom = "no track" if not outcome.ids else "the sensors do not share their tracks"
    if outcome.ids and poor:
        symptom = f"{outcome.ids} ids, but about {outcome.rows / outcome.busy:.0f} tracks at a time"
    if cause := _outside(site, assembly.space, options):
        raise ValueError(f"{symptom}: " * poor + cause)
    if not (poor or outcome.divided or outcome.apart):
        return None
    if not site.table.detected.any():
        return f"{symptom}: no row holds a detection"
    if inputs.job.live and (cause := missing_periods(Site(assembly.site.sensors, site.table))):
        raise ValueError(f"{symptom}: {cause}")
    stated = inputs.job.options.stated or any(sensor.complete for sensor in site.sensors)
    angles = any(sensor.kind.angles.any() for sensor in site.sensors)
    used = Estimate(assembly.site.sensors, options)
    if stated and (poor or angles) and (remedy := _remedy(inputs, used, poor)):
        raise ValueError(f"{symptom}: {remedy}")
    if not poor:
        return None
    return (
        f"{symptom}: no other settings explain the detections better. Check --area and the units, "
        f"and that some sensors' rows can fix a position"
    )


def missing_periods(site: Site) -> str | None:
    """For a stream: a line on the sensors whose plots show a period that they were not given."""
    timed = replace(site, table=site.table.in_order()).with_periods()
    names = [
        f"{shown(sensor.name)} (about {sensor.period:g} s)"
        for given, sensor in zip(site.sensors, timed.sensors)
        if sensor.period != given.period
    ]
    advice = "each detection has its own time, so give a period in the sensors file for "
    return advice + ", ".join(names) if names else None


def _outside(site: Site, space: Space, options: Options) -> str | None:
    if not (options.area or options.heights):
        return None
    points = site.positions()
    points = points[~np.isnan(points[:, 0])]
    outside = (points < space.bounds[:, 0]) | (points > space.bounds[:, 1])
    for flag, axes in (("--area", slice(2)), ("--heights", slice(2, 3))):
        if len(points) and outside[:, axes].any(1).mean() > _NEARLY_ALL:
            return f"hardly any detection lies inside {flag} (metres); correct it, or leave it out"
    return None


def _remedy(inputs: Inputs, used: Estimate, poor: bool) -> str | None:
    """What to change, if learning everything explains the detections far better."""
    job = inputs.job
    free = replace(job.options, targets=TargetSettings(), stated=(), learn=True)
    other, learnt = learn_job(replace(inputs, job=replace(job, options=free)))
    if not learnt.fitted or learnt.doubts:
        return None
    if flag := job.dialect.flag_for(other.job.dialect):
        return f"the detections make far more sense if you {flag}"
    if not poor:
        return None
    tracked = track_sample(learnt.sample, used)
    likelier = learnt.best.log_likelihood > tracked.log_likelihood
    if not likelier or _length(learnt.best) < _CLEARLY * max(_length(tracked), ENOUGH / 2):
        return None

    refuse_doubts(replace(other, job=job), learnt)
    flags = " ".join(learnt.estimate.options.targets.flags())
    advice = f"They suggest {flags}; leave those out, and give --learn"
    return f"the detections contradict the settings. {advice}"


def _length(tracked: Pass) -> float:
    """The mean number of detections in a confirmed track."""
    return len(tracked.associations) / max(tracked.associations.track.max(initial=-1) + 1, 1)
