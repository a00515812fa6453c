"""One joint hypothesis for each track, with no detection in two."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from stonesoup.base import Property
from stonesoup.dataassociator import DataAssociator
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import Hypothesis
from stonesoup.types.track import Track

from stonesoup_msab.component import public
from stonesoup_msab.components.states import in_order
from stonesoup_msab.models.checks import Check
from stonesoup_msab.saving.records import Saved

from .heard import ReportingSensors
from .hypothesiser import MultiSensorHypothesiser, weigh_tracks
from .updater import UNUSED


@public
class MultiSensorAssociator(Saved, DataAssociator):
    """Gives each track at most one detection from each sensor, and no detection to two tracks.

    All tracks are weighed together by belief propagation. The surest hypothesis is then taken
    first, and each track gets its likeliest one that is still free.
    """

    hypothesiser: MultiSensorHypothesiser = Property(doc="Gives the sensors and the predictor.")
    prob_survival: float = Property(
        default=0.99,
        doc="That a track's target is still there. A track that is very probably gone gets a miss, "
        "so that it cannot live on one sensor's clutter while all the others see nothing.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        Check(self).instance("hypothesiser", MultiSensorHypothesiser)
        Check(self).number("prob_survival", "(0, 1]")
        self._heard = ReportingSensors()

    def associate(
        self,
        tracks: Collection[Track],
        detections: Collection[Detection],
        timestamp: datetime,
        **kwargs: Any,
    ) -> dict[Track, Hypothesis]:
        """The hypothesis of each track, which is false if it has no detection."""
        ordered = in_order(tracks)
        if any(
            getattr(getattr(track.state, "hypothesis", None), UNUSED, False) for track in ordered
        ):
            raise TypeError(
                "the tracker's updater took only the first part of a joint detection. With a "
                "MultiSensorAssociator, give the tracker MultiSensorUpdater(updater)"
            )
        survival = float(self.prob_survival)
        weighed = weigh_tracks(
            self.hypothesiser, ordered, detections, timestamp, survival, **kwargs
        )
        self._heard = self._heard.after(self, self.hypothesiser.sensors, weighed.scan)
        tuples, probability = weighed.posterior.exclusive()
        chosen = {
            track: weighed.hypothesis(row, tuples[row].tolist(), probability[row])
            for row, track in enumerate(ordered)
        }
        for track, members in zip(ordered, tuples):
            setattr(chosen[track], UNUSED, (members >= 0).sum() > 1)
        return chosen
