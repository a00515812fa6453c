"""The LMB filter as a Stone Soup tracker."""

from stonesoup_msab.component import public
from stonesoup_msab.core.filters.lmb import LMB

from .labelled import LabelledTracker


@public
class LMBTracker(LabelledTracker):
    """The labelled multi-Bernoulli filter, for any number of sensors.

    Each track has its existence in ``metadata["existence_probability"]``.
    """

    def _filter(self, tracks: LMB) -> LMB:
        return tracks
