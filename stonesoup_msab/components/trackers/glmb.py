"""The δ-GLMB filter as a Stone Soup tracker."""

from typing import Any, cast

import numpy as np
from stonesoup.base import Property

from stonesoup_msab.component import public
from stonesoup_msab.core.filters.glmb import GLMB
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.models.checks import Check

from .labelled import LabelledTracker


@public
class GLMBTracker(LabelledTracker):
    """The δ-generalised labelled multi-Bernoulli filter, for any number of sensors.

    It reports the heaviest hypothesis that has the likeliest number of targets above
    ``existence_threshold``. Each track has its marginal existence in
    ``metadata["existence_probability"]``.
    """

    max_hypotheses: int = Property(default=1000, doc="The most global hypotheses kept.")
    hypothesis_threshold: float = Property(
        default=1e-5, doc="Lighter hypotheses are dropped, after the last sensor of a scan."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        Check(self).integer("max_hypotheses", 1)
        Check(self).number("hypothesis_threshold", "[0, 1)")

    def _filter(self, tracks: LMB) -> GLMB:
        return GLMB.of(tracks, self.max_hypotheses, self.hypothesis_threshold)

    @property
    def cardinality_distribution(self) -> Floats:
        """The probability that there are 0, 1, 2, ... targets, after the latest scan."""
        tracks = cast(GLMB, self._state.targets.tracks)
        return tracks.cardinality(self._state.marks.real(tracks.labels))

    @property
    def hypotheses(self) -> list[tuple[float, frozenset[str]]]:
        """The heaviest global hypotheses, each as its weight and its tracks' ids, in order.

        Births of the latest scan are left out: they join the hypotheses at the next update.
        """
        state = cast(GLMB, self._state.targets.tracks)
        state = state.keep(state.labels < self._state.targets.first_birth).as_label_sets()
        present = state.hypotheses >= 0
        return [
            (
                float(np.exp(state.log_weight[row])),
                frozenset(
                    self._history.id_of(label, self._state.targets.names, self.prefix)
                    for label in state.labels[present[row]].tolist()
                ),
            )
            for row in np.argsort(-state.log_weight, kind="stable")
        ]
