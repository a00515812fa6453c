"""Multi-sensor adaptive birth as Stone Soup initiators."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.initiator.base import GaussianInitiator, Initiator
from stonesoup.models.base import GaussianModel
from stonesoup.models.transition import TransitionModel
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from stonesoup_msab.component import public
from stonesoup_msab.components.stepping import Stepper
from stonesoup_msab.core.birth.base import BirthState, update_with_births
from stonesoup_msab.core.birth.evidence import Evidence
from stonesoup_msab.core.birth.gibbs import GibbsBirth, GibbsProposal
from stonesoup_msab.core.birth.posterior import PosteriorBirth
from stonesoup_msab.core.birth.published import PublishedBirth
from stonesoup_msab.core.birth.undetected import Undetected
from stonesoup_msab.core.densities.base import UpdateContext
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.filters.association import Claims
from stonesoup_msab.core.learning.births import FIRST_BIRTH_RATE
from stonesoup_msab.core.marks.identity import agreement
from stonesoup_msab.core.numerics.arrays import Floats, Ints, log
from stonesoup_msab.core.sensors.scan import PreparedScan
from stonesoup_msab.models.checks import Check, within
from stonesoup_msab.models.features import ClassFeature, tuple_features
from stonesoup_msab.models.identify import describe
from stonesoup_msab.models.motion import assumed_motion, standing_still
from stonesoup_msab.models.own_times import at_own_times
from stonesoup_msab.models.priors import UniformPrior, axes_of, checked_prior, prior_of
from stonesoup_msab.models.sensor import SensorModel, Sensors
from stonesoup_msab.models.sensor_set import MAX_DETECTIONS, MAX_SENSORS, SensorSet
from stonesoup_msab.saving.records import Saved

from .births import Birth, Likeliest, births_of, start_tracks
from .memory import InitiatorState
from .rules import Offer, RuledBirth, overrides, through_births, through_initiate
from .samplers import RestartingSampler, Sampler, SeededSampler, sampled
from .setup import BirthSetup
from .stock_tracker import StockTrackerBirth

_DEFAULTS = {  # By default, and as published.
    "birth_rate": (FIRST_BIRTH_RATE, FIRST_BIRTH_RATE),
    "existence_threshold": (0.5, 0.0),
    "min_detections": (1, 2),
    "max_association_probability": (1.0, 0.01),
}
# A stock tracker keeps a false track for several scans, and waiting for a true one costs one.
_SURE = 0.9

_SAMPLERS = SeededSampler(), RestartingSampler()


class GibbsInitiator(Saved, Initiator):
    """What the Gaussian and the Monte Carlo initiator share."""

    sensors: Sequence[SensorModel] = Sensors(
        doc="Every sensor that may give a detection: a :class:`SensorModel`, or a Stone Soup "
        "``Sensor`` or ``MeasurementModel`` as it is, whose rates are then not stated."
    )
    prior_state: GaussianState | UniformPrior = Property(
        doc="Where new targets appear, and how fast they go: a ``GaussianState``, a "
        "``GaussianMixture`` or a :class:`UniformPrior`. Make it as wide as the scene, and "
        "no wider: a vaguer prior makes every birth less likely."
    )
    birth_rate: float = Property(
        default=None,
        doc="New targets expected in a scan, or in ``birth_interval`` if given. Default 0.5, from "
        "which it is learnt if any sensor's rates are and there is no ``birth_interval``.",
    )
    seed: int = Property(default=0, doc="The same seed gives the same result in any process.")
    birth_interval: timedelta = Property(
        default=None, doc="The time that ``birth_rate`` refers to. Give it if scans are uneven."
    )
    initial_targets: float = Property(
        default=None, doc="Targets expected at the first scan. Default: ``birth_rate``."
    )
    existence_threshold: float = Property(
        default=None,
        doc="``initiate`` starts a track for each birth above this. Default 0.5; 0 as published. "
        "By default, with a ``transition_model``, one under 0.9 waits for its next detection.",
    )
    min_existence: float = Property(
        default=1e-4, doc="Births less likely than this are not looked for. Unused as published."
    )
    min_detections: int = Property(
        default=None, doc="The fewest detections in a birth. Default 1; 2 as published."
    )
    max_association_probability: float = Property(
        default=None,
        doc="The paper's τ: a detection whose r_A is higher is left out. Default 1; 0.01 as "
        "published.",
    )
    max_birth_probability: float = Property(
        default=1.0, doc="The paper's r_B,max. Used only as published."
    )
    sampler: Sampler = Property(
        default=None, doc="Default :class:`SeededSampler`; :class:`RestartingSampler` as published."
    )
    as_published: bool = Property(
        default=False,
        doc="Follow the paper: its sampler and settings, existence as a share of ``birth_rate``, "
        "and in the labelled trackers births at the next scan.",
    )
    feature_likelihood: Any = Property(
        default=None,
        doc="Given a tuple's detections, the log likelihood of their other attributes if they "
        "are one target's, over that if they are clutter: a :class:`ClassFeature` or a "
        "function.",
    )
    live_tracks: Any = Property(
        default=None,
        doc="A tracker, a collection of tracks, or a function that gives one, for ``initiate`` "
        "to respect besides the tracks that it started.",
    )
    max_sensors: int = Property(default=MAX_SENSORS, doc="More sensors are refused.")
    max_detections: int = Property(
        default=MAX_DETECTIONS, doc="A scan with more detections is refused."
    )
    max_tuples: int = Property(
        default=2_000_000, doc="A scan that gives more candidate tuples is refused."
    )

    transition_model: TransitionModel = Property(
        default=None,
        doc="Carries a doubtful birth from scan to scan until it is likely, and relates a "
        "detection stamped at another time to the scan. Default: constant velocity with no noise, "
        "for a state laid out as (x, vx, y, vy). A labelled tracker uses its own.",
    )

    id_prefix: str = Property(
        default="", doc="Put before each track's id, to tell it from another tracker's."
    )
    birth_map: Any = Property(
        default=None,
        doc="Multiplies the prior, as by 0 on land and 1 at sea: a :class:`PositionGrid`, or a "
        "function from states (n, K) to K factors.",
    )

    _caches = ("_built",)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        checked_prior(check, self.prior_state, self.birth_map)
        check.instance("sampler", Sampler)
        check.instance("as_published", bool)
        check.instance("id_prefix", str)
        check.instance("transition_model", TransitionModel)
        check.duration("birth_interval")
        for name, interval in (
            ("birth_rate", "(0, inf)"),
            ("initial_targets", "[0, inf)"),
            ("existence_threshold", "[0, 1)"),
            ("min_existence", "(0, 1)"),
            ("max_association_probability", "[0, 1]"),
            ("max_birth_probability", "(0, 1]"),
        ):
            check.number(name, interval)
        check.integer("seed", 0)
        for name in ("min_detections", "max_sensors", "max_detections", "max_tuples"):
            check.integer(name, 1)
        if self.feature_likelihood is not None and not callable(self.feature_likelihood):
            raise check.error("feature_likelihood", "a ClassFeature or a function")
        self._built: tuple[list[Any], SensorSet, Prior] | None = None
        model = self._birth_model()
        if model.min_detections > len(self.sensors):
            raise ValueError(
                f"{type(self).__name__}: min_detections is "
                f"{model.min_detections}, more than there are sensors"
            )
        if self.transition_model and self.transition_model.ndim_state != self.prior_state.ndim:
            raise check.error("transition_model", f"for a state of {self.prior_state.ndim} axes")
        self._memory = InitiatorState(model.start().undetected)

    def _parts(self) -> tuple[SensorSet, Prior]:
        """Made again if the user has swapped a sensor, a model or the prior."""
        listed = self.sensors if isinstance(self.sensors, Sequence) else []
        sources = [
            self.prior_state,
            self.birth_map,
            *listed,
            *(getattr(sensor, "measurement_model", None) for sensor in listed),
        ]
        if self._built is None or self._built[0] != sources:
            prior, chart = self.prior_state, self.birth_map
            axes = axes_of(prior, chart)
            sensor_set = SensorSet(self.sensors, axes, self.max_sensors, prior, prior)
            self._built = sources, sensor_set, prior_of(prior, sensor_set, chart)
        return self._built[1:]

    @property
    def sensor_set(self) -> SensorSet:
        """Its sensors, ready to turn detections into arrays."""
        return self._parts()[0]

    @property
    def prior(self) -> Prior:
        """The birth prior on arrays, made from ``prior_state``."""
        return self._parts()[1]

    def setting(self, name: str) -> Any:
        """The value of a property whose default depends on ``as_published``."""
        value = getattr(self, name)
        return _DEFAULTS[name][self.as_published] if value is None else value

    def birth_setup(self) -> BirthSetup:
        """This initiator as a labelled tracker's birth model; as published, with no refinement."""
        setup = self._setup(self._birth_model(), self._rule())
        if self.as_published:
            return replace(setup, refined=False)
        feature = (
            self.feature_likelihood if isinstance(self.feature_likelihood, ClassFeature) else None
        )
        return replace(setup, feature=feature, region=self.prior, posterior_prior=self.prior)

    def _setup(self, model: GibbsBirth, rule: partial[list[Birth]] | None) -> BirthSetup:
        return BirthSetup(
            RuledBirth(model, rule) if rule else model,
            self.sensor_set,
            self.max_detections,
            rule is None or rule.func is through_births,
            on_arrays=rule is None and self.feature_likelihood is None,
            particles=getattr(self, "number_particles", None),
            seed=self.seed,
            learn_births=self.birth_rate is self.birth_interval is None,
        )

    def _rule(self) -> partial[list[Birth]] | None:
        """How a subclass has the last word on births; None if it overrides nothing of them."""
        for name, rule in (("initiate", through_initiate), ("births", through_births)):
            if overrides(self, GibbsInitiator, name):
                return partial(rule, self)
        return None

    def ruled_births(
        self, detections: Collection[Detection], time: datetime, expected: float
    ) -> list[Birth]:
        """What :meth:`births` gives, or what a subclass's ``initiate`` makes of that."""
        if overrides(self, GibbsInitiator, "initiate"):
            return through_initiate(self, Offer(self._proposal(detections, time, None, expected)))
        return self.births(detections, time, expected_births=expected)

    def _motion(self) -> TransitionModel | None:
        sensor_set = self.sensor_set
        position = [sensor_set.observed[axis] for axis in sensor_set.position]
        return self.transition_model or assumed_motion(sensor_set.ndim, position)

    def _prepare(self, detections: Collection[Detection], time: datetime) -> PreparedScan:
        scan = self.sensor_set.prepare(detections, time, self.max_detections)
        return at_own_times(scan, self._motion()) if scan.age.any() else scan

    def _features(self, scan: PreparedScan) -> Callable[[Ints], Floats] | None:
        return self.feature_likelihood and tuple_features(self.feature_likelihood, scan)

    def _evidence(self, context: UpdateContext, prior: Prior, floor: float) -> Evidence:
        return Evidence(context, prior, self._features(context.scan), floor)

    def _birth_model(self, at_once: bool = False) -> GibbsBirth:
        sampler = self.sampler or _SAMPLERS[self.as_published]
        rate = float(self.setting("birth_rate"))
        shared = (
            self.prior,
            self._evidence,
            partial(sampled, sampler, self.max_tuples),
            rate,
            self.birth_interval,
            float(rate if self.initial_targets is None else self.initial_targets),
            self.setting("min_detections"),
            self.setting("max_association_probability"),
        )
        if self.as_published:
            return PublishedBirth(*shared, self.max_birth_probability, at_once)
        return PosteriorBirth(*shared, self.min_existence)

    def births(
        self,
        detections: Collection[Detection],
        timestamp: datetime,
        association_probabilities: Mapping[Detection, float] | None = None,
        expected_births: float | None = None,
    ) -> list[Birth]:
        """The birth density of one scan, likeliest first. It has no memory of earlier calls.

        Parameters
        ----------
        detections : set of Detection
            From all sensors.
        timestamp : datetime.datetime
            The time of the scan.
        association_probabilities : mapping of Detection to float, optional
            The paper's r_A: that a detection belongs to an existing track. Default 0.
        expected_births : float, optional
            λ, the number of undetected targets expected. Default ``birth_rate``.
        """
        asked = timestamp, association_probabilities, expected_births
        if isinstance(detections, Offer) and detections.answers(*asked):
            return list(detections.births)
        return births_of(self._proposal(detections, *asked))

    def _proposal(
        self,
        detections: Collection[Detection],
        timestamp: datetime,
        association_probabilities: Mapping[Detection, float] | None,
        expected_births: float | None,
    ) -> GibbsProposal:
        expected = self.setting("birth_rate") if expected_births is None else expected_births
        if not within(expected, "[0, inf)"):
            raise ValueError(f"expected_births must be a number in [0, inf), not {expected!r}")
        scan = self._prepare(detections, timestamp)
        taken = [(association_probabilities or {}).get(d, 0.0) for d in scan.detections]
        for detection, value in zip(scan.detections, taken) if association_probabilities else ():
            if not within(value, "[0, 1.000000001]"):
                raise ValueError(
                    f"association_probabilities: {describe(detection)} has {value!r}, "
                    f"which is not in [0, 1]"
                )
        claims = Claims(log(1 - np.array(taken, dtype=float)), np.full(len(taken), -1))
        context = UpdateContext.of(scan, np.random.default_rng(self.seed), ratios=[agreement(scan)])
        state = BirthState(Undetected(np.array([float(expected)])))
        return update_with_births(lambda _: (None, claims), self._birth_model(), context, state)[2]

    def initiate(
        self, detections: Collection[Detection], timestamp: datetime, **kwargs: Any
    ) -> set[Track]:
        """A track for each birth above ``existence_threshold``, in the form of the prior.

        A doubtful birth is carried to later scans. The tracks are watched for as long as a tracker
        extends them, so that their other detections start nothing, but are never changed. So one
        initiator serves one tracker. Calls with one timestamp add up to one scan.
        """
        if isinstance(detections, Offer):  # From a tracker that weighs doubtful births itself.
            return Likeliest(start_tracks(through_births(self, detections)))
        self._memory, tracks = self._in_stock_tracker().initiate(
            self._memory, detections, timestamp
        )
        return Likeliest(tracks)

    def _in_stock_tracker(self) -> StockTrackerBirth:
        ruled, motion = overrides(self, GibbsInitiator, "births"), self._motion()
        setup = self._setup(
            self._birth_model(True), partial(through_births, self) if ruled else None
        )
        moves = isinstance(motion, GaussianModel)
        carries = moves and not self.as_published
        patient = carries and self.transition_model is not None
        stepper = Stepper(
            setup,
            motion if moves else standing_still(self.sensor_set.ndim),
            self.setting("existence_threshold"),
            self.birth_interval,
            prune_threshold=0.0 if self.as_published else self.min_existence,
            birth_threshold=_SURE if patient and self.existence_threshold is None else 0.0,
        )
        source = self.live_tracks
        others = source() if callable(source) else getattr(source, "tracks", source)
        return StockTrackerBirth(
            stepper, carries, patient, self.prior_state, self.id_prefix, others
        )


@public
class GaussianGibbsInitiator(GibbsInitiator, GaussianInitiator):
    """Starts Gaussian tracks from the detections of several sensors, by the paper's closed forms.

    These are exact for linear sensors. Others are linearised at each tuple's best estimate.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for sensor in self.sensors:
            if not isinstance(sensor.model_at(), GaussianModel):
                raise ValueError(
                    f"{sensor.title}: {type(sensor.model_at()).__name__} is not a "
                    f"GaussianModel; use MonteCarloGibbsInitiator"
                )
