"""OSPA(2) and the cardinality error, as Stone Soup metric generators."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from stonesoup.base import Property
from stonesoup.measures import Euclidean, Measure
from stonesoup.metricgenerator import MetricGenerator
from stonesoup.types.metric import Metric, SingleTimeMetric, TimeRangeMetric
from stonesoup.types.state import State
from stonesoup.types.time import TimeRange

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.reporting.scores import Comparison, ospa2
from stonesoup_msab.models.checks import Check, floats

_States = dict[int, State]  # By the number of the path.


class _ScanMetric(Component, MetricGenerator):
    """One value for each time at which there is a true state or a track's."""

    _titles: tuple[str, str]  # Of one value, and of all.

    @abstractmethod
    def _values(self, scans: Iterable[tuple[_States, _States]]) -> Iterator[float]: ...

    def compute_metric(self, manager: Any, **kwargs: Any) -> Metric:
        """A ``TimeRangeMetric`` of ``SingleTimeMetric``; for one time alone, just that."""
        truths, tracks = (
            _by_time(manager.states_sets[key]) for key in (self.truths_key, self.tracks_key)
        )
        times = sorted(truths.keys() | tracks.keys())
        values = [
            SingleTimeMetric(self._titles[0], value, self, time)
            for time, value in zip(
                times, self._values((truths[time], tracks[time]) for time in times)
            )
        ]
        if len(values) == 1:
            return values[0]
        return TimeRangeMetric(
            self._titles[1], values, self, TimeRange(times[0], times[-1]) if times else None
        )


def _by_time(paths: Iterable[Any]) -> dict[datetime, _States]:
    """Each path's state at each time. Where a path has several, the last counts."""
    states: dict[datetime, _States] = defaultdict(dict)
    for number, path in enumerate(sorted(paths, key=lambda path: str(getattr(path, "id", "")))):
        for state in getattr(path, "states", [path]):
            states[state.timestamp][number] = state
    return states


@public
class OSPA2Metric(_ScanMetric):
    """OSPA(2) (Beard, Vo and Vo, 2020): OSPA between whole paths, so a change of id costs too."""

    p: float = Property(doc="The order, at least 1.")
    c: float = Property(doc="The cut-off distance.")
    switching_penalty: float = Property(
        default=0.0, doc="Only 0: the window is what penalises a switch."
    )
    measure: Measure = Property(
        default_factory=Euclidean, doc="Default: Euclidean over the whole state, as in Stone Soup."
    )
    generator_name: str = Property(
        default="ospa2_generator", doc="Its key in the manager's results."
    )
    tracks_key: str = Property(default="tracks", doc="The manager's key for the tracks.")
    truths_key: str = Property(default="groundtruth_paths", doc="The manager's key for the truth.")
    window: int = Property(default=5, doc="The number of scans over which paths are compared.")
    weight_power: float = Property(
        default=0.0, doc="The n-th oldest scan of a full window weighs n to this power."
    )

    _titles = "OSPA(2) distance", "OSPA(2) distances"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        for name, interval in (
            ("p", "[1, inf)"),
            ("c", "(0, inf)"),
            ("weight_power", "[0, inf)"),
            ("switching_penalty", "[0, 0]"),
        ):
            check.number(name, interval)
        check.integer("window", 1)
        if not callable(self.measure):
            raise check.error("measure", "a Measure")

    def _values(self, scans: Iterable[tuple[_States, _States]]) -> Iterator[float]:
        compared = (self._compared(truths, tracks) for truths, tracks in scans)
        return ospa2(compared, self.c, self.p, self.window, self.weight_power)

    def _compared(self, truths: _States, tracks: _States) -> Comparison:
        near = ((distance := self._distances(truths, tracks)) <= self.c).nonzero()
        return Comparison(list(truths), list(tracks), near[0], near[1], distance[near])

    def _distances(self, truths: _States, tracks: _States) -> Floats:
        vectors = [
            [getattr(state, "mean", state.state_vector) for state in side.values()]
            for side in (tracks, truths)
        ]
        # Stone Soup's own call is needed for angles, which are held as objects.
        if (
            type(self.measure) is Euclidean
            and truths
            and tracks
            and all(vector.dtype != object for side in vectors for vector in side)
        ):
            points = [
                floats(side)[:, slice(None) if axes is None else list(axes), 0]
                for side, axes in zip(vectors, (self.measure.mapping, self.measure.mapping2))
            ]
            return cdist(*points).T
        return np.array(
            [
                [self.measure(track, truth) for track in tracks.values()]
                for truth in truths.values()
            ],
            dtype=float,
        ).reshape(len(truths), len(tracks))


@public
class CardinalityMetric(_ScanMetric):
    """The number of tracks less the number of targets, at each time."""

    generator_name: str = Property(
        default="cardinality_generator", doc="Its key in the manager's results."
    )
    tracks_key: str = Property(default="tracks", doc="The manager's key for the tracks.")
    truths_key: str = Property(default="groundtruth_paths", doc="The manager's key for the truth.")

    _titles = "Cardinality error", "Cardinality errors"

    def _values(self, scans: Iterable[tuple[_States, _States]]) -> Iterator[float]:
        return (len(tracks) - len(truths) for truths, tracks in scans)
