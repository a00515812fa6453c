"""One fused detection a target, for trackers that expect a single sensor."""

from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.feeder.base import DetectionFeeder
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.detection import Detection, GaussianDetection
from stonesoup.types.state import GaussianState

from stonesoup_msab.component import EXISTENCE, Component, public
from stonesoup_msab.components.initiators.births import Birth
from stonesoup_msab.components.initiators.gibbs import GibbsInitiator
from stonesoup_msab.models.checks import Check, floats, is_covariance
from stonesoup_msab.models.scan import joint_metadata

from .scans import TOLERANCE, ScanFeeder


def fuse(
    initiator: GibbsInitiator, detections: Collection[Detection], time: datetime, known: float
) -> list[GaussianDetection]:
    """A position for each likely target in a scan, when ``known`` were there in the last."""
    births = initiator.ruled_births(detections, time, known + initiator.setting("birth_rate"))
    # One scan of one sensor cannot tell a target from clutter, so that is left to the tracker.
    threshold = initiator.setting("existence_threshold") * (len(initiator.sensors) > 1)
    return [
        _as_detection(initiator, birth, time)
        for birth in births
        if birth.existence_probability > threshold
    ]


def _as_detection(initiator: GibbsInitiator, birth: Birth, time: datetime) -> GaussianDetection:
    sensor_set, prior = initiator.sensor_set, initiator.prior_state
    axes = [sensor_set.observed[axis] for axis in sensor_set.position]
    mean, covar = floats(birth.state.mean)[axes], floats(birth.state.covar)[np.ix_(axes, axes)]
    if isinstance(prior, GaussianState) and not initiator.prior.shaped and is_covariance(covar):
        # Take the prior out again, or a tracker would count it once in every scan.
        precision = np.linalg.inv(covar)
        counted = np.linalg.inv(floats(prior.covar)[np.ix_(axes, axes)])
        if is_covariance(precision - 1.01 * counted):
            covar = np.linalg.inv(precision - counted)
            mean = mean + covar @ counted @ (mean - floats(prior.mean)[axes])
    metadata = {
        **joint_metadata(birth.detections),
        "detections": birth.detections,
        EXISTENCE: birth.existence_probability,
    }
    return GaussianDetection(
        mean,
        covar,
        timestamp=time,
        metadata=metadata,
        measurement_model=LinearGaussian(sensor_set.ndim, tuple(axes), covar),
    )


@public
class FusionFeeder(Component, DetectionFeeder):
    """Turns each multi-sensor scan into one position a target, for any single-sensor tracker.

    Each fused detection carries a ``LinearGaussian`` model with its own covariance, and has its
    ``existence_probability`` and its ``detections`` in its metadata. Sets that arrive one sensor
    at a time are pooled as by :class:`ScanFeeder`.
    """

    initiator: GibbsInitiator = Property(
        doc="Finds the targets; births above its ``existence_threshold`` are passed on."
    )
    tolerance: timedelta = Property(default=TOLERANCE, doc="For pooling sets.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        Check(self).instance("initiator", GibbsInitiator)
        self._scans()

    def _scans(self) -> ScanFeeder:
        return ScanFeeder(self.reader, self.tolerance, self.initiator.sensors)

    @BufferedGenerator.generator_method
    def data_gen(self) -> Iterator[tuple[datetime, set[Detection]]]:
        known = self.initiator.initial_targets or 0
        for time, scan in self._scans():
            fused = fuse(self.initiator, scan, time, known)
            known = len(fused)
            yield time, set(fused)
