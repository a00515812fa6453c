"""One fused detection a target, for trackers that expect a single sensor."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.feeder.base import DetectionFeeder
from stonesoup.hypothesiser import Hypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.detection import Detection, GaussianDetection
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import GaussianState, TaggedWeightedGaussianState

from ..sensing.checks import Check, floats, is_covariance
from .births import Birth
from .feeder import TOLERANCE, ScanFeeder, WholeScans
from .initiator import GibbsInitiator
from .states import EXISTENCE

_BIRTH_SPREAD = 400.0  # A birth component's variance over that of its fused detection.


def fuse(
    initiator: GibbsInitiator, detections: Collection[Detection], time: datetime, known: float
) -> list[GaussianDetection]:
    """A position for each likely target in a scan, when ``known`` were there in the last."""
    births = initiator.births(detections, time, expected_births=known + initiator.birth_rate)
    threshold = initiator._setting("existence_threshold")
    return [
        _as_detection(initiator, birth, time)
        for birth in births
        if birth.existence_probability > threshold
    ]


def _as_detection(initiator: GibbsInitiator, birth: Birth, time: datetime) -> GaussianDetection:
    suite, prior = initiator._suite, initiator.prior_state
    axes = [suite.observed[axis] for axis in suite.position]
    mean, covar = floats(birth.state.mean)[axes], floats(birth.state.covar)[np.ix_(axes, axes)]
    if isinstance(prior, GaussianState) and is_covariance(covar):
        # Take the prior out again, or a tracker would count it once in every scan.
        precision, counted = (
            np.linalg.inv(covar),
            np.linalg.inv(floats(prior.covar)[np.ix_(axes, axes)]),
        )
        if is_covariance(precision - 1.01 * counted):
            covar = np.linalg.inv(precision - counted)
            mean = mean + covar @ counted @ (mean - floats(prior.mean)[axes])
    metadata = {
        **birth.state.hypothesis.measurement.metadata,
        "detections": birth.detections,
        EXISTENCE: birth.existence_probability,
    }
    return GaussianDetection(
        mean,
        covar,
        timestamp=time,
        metadata=metadata,
        measurement_model=LinearGaussian(suite.ndim, tuple(axes), covar),
    )


class FusionFeeder(DetectionFeeder):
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


class BirthHypothesiser(Hypothesiser):
    """Gives a stock GM-PHD tracker several sensors, and births where the detections are.

    It hands the wrapped hypothesiser one fused detection a target, and in place of the tracker's
    ``birth_component``, which is ignored, one birth component at each fused detection.
    """

    hypothesiser: GaussianMixtureHypothesiser = Property(doc="With ``order_by_detection=True``.")
    initiator: GibbsInitiator = Property(doc="Gives the sensors, the prior and the birth rate.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("hypothesiser", GaussianMixtureHypothesiser)
        check.instance("initiator", GibbsInitiator)
        if not self.hypothesiser.order_by_detection:
            raise check.error("hypothesiser", "one with order_by_detection=True")
        self._whole = WholeScans(type(self).__name__)

    def hypothesise(
        self,
        components: Collection[TaggedWeightedGaussianState],
        detections: Collection[Detection],
        timestamp: datetime,
        **kwargs: Any,
    ) -> list[MultipleHypothesis]:
        """Hypotheses by fused detection, then the misses, as ``PHDUpdater`` takes them."""
        initiator = self.initiator
        self._whole.check(
            initiator.sensors,
            initiator._suite.read(detections, timestamp, initiator.max_detections),
        )
        old = [component for component in components if component.tag != component.BIRTH]
        fused = fuse(initiator, detections, timestamp, sum(float(part.weight) for part in old))
        return self.hypothesiser.hypothesise(
            [*old, *map(self._birth, fused)], fused, timestamp, **kwargs
        )

    def _birth(self, fused: GaussianDetection) -> TaggedWeightedGaussianState:
        """The birth intensity near a detection: broad, or the update would count it twice."""
        prior = self.initiator._prior
        mean, covar, block = prior.mean.copy(), prior.covar.copy(), np.ix_(*[prior.position] * 2)
        spread = _BIRTH_SPREAD * floats(fused.covar)
        mean[prior.position] = floats(fused.state_vector).ravel()
        covar[prior.position], covar[:, prior.position] = 0, 0
        covar[block] = spread
        # The weight that makes this component as dense at its peak as λ p_B is there.
        log_weight = prior.log_density(mean) + 0.5 * np.linalg.slogdet(2 * np.pi * covar)[1]
        (full_mean,), (full_covar,) = prior.extend(mean[None], covar[None])
        return TaggedWeightedGaussianState(
            full_mean,
            full_covar,
            timestamp=fused.timestamp,
            tag=TaggedWeightedGaussianState.BIRTH,
            weight=self.initiator.birth_rate * float(np.exp(log_weight)),
        )
