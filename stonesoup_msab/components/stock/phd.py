"""Several sensors and measurement-driven births for the stock GM-PHD tracker."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.hypothesiser import Hypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.types.detection import Detection, GaussianDetection
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import TaggedWeightedGaussianState

from stonesoup_msab.component import public
from stonesoup_msab.components.feeders.fusion import fuse
from stonesoup_msab.components.initiators.gibbs import GibbsInitiator
from stonesoup_msab.models.checks import Check, floats
from stonesoup_msab.saving.records import Saved

from .heard import ReportingSensors

_BIRTH_SPREAD = 400.0  # A birth component's variance over that of its fused detection.


@public
class BirthHypothesiser(Saved, Hypothesiser):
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
        self._heard = ReportingSensors()

    def hypothesise(
        self,
        components: Collection[TaggedWeightedGaussianState],
        detections: Collection[Detection],
        timestamp: datetime,
        **kwargs: Any,
    ) -> list[MultipleHypothesis]:
        """Hypotheses by fused detection, then the misses, as ``PHDUpdater`` takes them."""
        initiator = self.initiator
        scan = initiator.sensor_set.prepare(detections, timestamp, initiator.max_detections)
        self._heard = self._heard.after(self, initiator.sensors, scan)
        old = [component for component in components if component.tag != component.BIRTH]
        fused = fuse(initiator, detections, timestamp, sum(float(part.weight) for part in old))
        # One sensor's detections stay as they are, in the units of the updater's clutter density.
        given = fused if len(initiator.sensors) > 1 else detections
        return self.hypothesiser.hypothesise(
            [*old, *map(self._birth, fused)], given, timestamp, **kwargs
        )

    def _birth(self, fused: GaussianDetection) -> TaggedWeightedGaussianState:
        """The birth intensity near a detection: broad, or the update would count it twice."""
        prior = self.initiator.prior
        mean, covar, block = prior.mean.copy(), prior.covar.copy(), np.ix_(*[prior.position] * 2)
        spread = _BIRTH_SPREAD * floats(fused.covar)
        mean[prior.position] = floats(fused.state_vector).ravel()
        covar[prior.position], covar[:, prior.position] = 0, 0
        covar[block] = spread
        # The weight that makes this component as dense at its peak as λ p_B is there.
        (log_density,) = prior.log_near(mean[None], covar[None] / _BIRTH_SPREAD)
        log_weight = log_density + 0.5 * np.linalg.slogdet(2 * np.pi * covar)[1]
        (full_mean,), (full_covar,) = prior.extend(mean[None], covar[None])
        return TaggedWeightedGaussianState(
            full_mean,
            full_covar,
            timestamp=fused.timestamp,
            tag=TaggedWeightedGaussianState.BIRTH,
            weight=self.initiator.setting("birth_rate") * float(np.exp(log_weight)),
        )
