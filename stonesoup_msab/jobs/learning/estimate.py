"""One estimate of all the settings, and which of them are open to learning."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from stonesoup_msab.core.learning.fitting import FreeParameters
from stonesoup_msab.core.learning.problem import BEYOND, POSE, SITE, TILT, Parameters
from stonesoup_msab.core.numerics.arrays import Bools, Floats
from stonesoup_msab.jobs.options import Options
from stonesoup_msab.models.kinds import WIDTH
from stonesoup_msab.models.spec import SensorSpec

from .sample import Sample


@dataclass(frozen=True)
class Estimate:
    """Complete settings for a tracker."""

    sensors: Sequence[SensorSpec]
    options: Options
    # Standard errors of what the data have shown: by sensor and column, and of the targets.
    errors: Sequence[Mapping[str, float]] = ()
    target_errors: Mapping[str, float] = field(default_factory=dict)

    def parameters(self, sample: Sample) -> Parameters:
        """The settings as a fit takes them."""
        sigmas = np.full((len(self.sensors), WIDTH), np.nan)
        offsets = np.zeros((len(self.sensors), WIDTH + BEYOND))
        for number, sensor in enumerate(self.sensors):
            size = len(sensor.sigmas)
            sigmas[number, :size], offsets[number, :size] = sensor.sigmas, sensor.bias
            offsets[number, -1], offsets[number, POSE] = sensor.clock, sensor.shift or 0
        targets, kernels = self.options.targets, [sensor.kernel for sensor in sample.sensors]
        # A fit divides by the process noise, so it is at least what no run would notice.
        noise = max(targets.process_noise, 1e-9 * targets.speed**2 / sample.revisit)
        return Parameters(kernels, sigmas, offsets, noise, targets.speed, sample.revisit)


def is_open(options: Options, given: Floats | float) -> Bools:
    """Whether settings that were given as these values are to be learnt."""
    return np.isnan(given) | options.learn


def free_parameters(sample: Sample, options: Options) -> FreeParameters:
    """What a fit may change."""
    site, count = sample.site, len(sample.sensors)
    sigmas, offsets = np.zeros((count, WIDTH), bool), np.zeros((count, WIDTH + BEYOND), bool)
    least = np.zeros(sigmas.shape)
    (ticks, sharing) = np.unique(
        np.concatenate([np.unique(rows.tick) for _, rows in site.by_sensor]), return_counts=True
    )
    for number, (given, (_, rows)) in enumerate(zip(sample.whole.sensors, site.by_sensor)):
        size = len(given.sigmas)
        sigmas[number, :size] = is_open(options, given.sigmas)
        least[number, :size] = sample.sensors[number].least_sigmas
        offsets[number, :size] = options.learn | (given.bias == 0)
        movable = rows.still and given.shift is not None and not options.keep_settings
        movable &= given.pose.other is None
        offsets[number, SITE] = movable and bool(given.kind.sited or given.pose.camera)
        offsets[number, TILT] = offsets[number, SITE] & given.kind.needs_height & (not site.frame)
        # Sensors that stamp the same instants have one clock.
        shared = (sharing[ticks.searchsorted(rows.tick)] > 1).sum() >= len(rows) / 2
        offsets[number, -1] = (site.own_times[number] or not shared) and (
            options.learn or not given.clock
        )
        offsets[number, -1] &= not given.listening  # Its emissions show that its clock is right.
    offsets[sample.references] = False
    noise = "process_noise" not in options.stated
    return FreeParameters(sigmas, offsets & (not options.keep_bias), noise, least)
