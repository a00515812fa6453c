"""Users' own birth rules and samplers, and the ids of two trackers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from stonesoup.base import Property
from stonesoup.initiator.simple import SimpleMeasurementInitiator
from stonesoup.serialise import YAML
from stonesoup.stitcher import TrackStitcher
from stonesoup.types.state import GaussianState

import stonesoup_msab as msab
from helpers import (
    T0,
    flights,
    initiator,
    labelled,
    nearest_neighbour,
    observe,
    positions,
    prior,
    ring,
    run,
    same,
    seen,
    stock,
    straight,
)

SENSORS = positions(3)
SCANS = list(observe(SENSORS, straight([[200, 3, 300, 0], [800, 0, 600, -2]], 6), clutter=0))


class EasternBirths(msab.GaussianGibbsInitiator):
    border: float = Property(default=500.0)

    def births(self, *arguments, **options):
        return [b for b in super().births(*arguments, **options) if b.state.mean[0] > self.border]


class EasternTracks(msab.GaussianGibbsInitiator):
    border: float = Property(default=500.0)

    def initiate(self, *arguments, **options):
        return {t for t in super().initiate(*arguments, **options) if t.mean[0] > self.border}


class EasternDetections(msab.GaussianGibbsInitiator):
    def births(self, detections, *arguments, **options):
        detections -= {d for d in detections if d.state_vector[0] < 500}
        return super().births(detections, *arguments, **options)


TRACKERS = {
    "lmb": lambda birth: labelled(birth, detector=SCANS),
    "glmb": lambda birth: labelled(birth, msab.GLMBTracker, detector=SCANS),
    "hindsight": lambda birth: msab.HindsightTracker(labelled(birth, detector=SCANS)),
    "stock": lambda birth: stock(birth, detector=SCANS),
    "fusion": lambda birth: stock(
        SimpleMeasurementInitiator(prior()), detector=msab.FusionFeeder(SCANS, birth)
    ),
}


def every_track(tracker):
    return {track for _, tracks in tracker for track in tracks}


@pytest.mark.parametrize("rule", [EasternBirths, EasternTracks, EasternDetections])
@pytest.mark.parametrize("name", TRACKERS)
def test_every_tracker_obeys_a_subclass(name, rule):
    assert len(every_track(TRACKERS[name](initiator(SENSORS)))) == 2
    (track,) = every_track(TRACKERS[name](rule(SENSORS, prior())))
    assert track.mean[0] > 500 and len(track) == 6


@pytest.mark.parametrize("rule", [EasternBirths, EasternTracks])
@pytest.mark.parametrize("make", [labelled, lambda birth: labelled(birth, msab.GLMBTracker), stock])
def test_a_rule_that_changes_nothing_changes_no_track(make, rule):
    sensors = [*ring(3), *positions(1)]
    scans = list(observe(sensors, flights(5, 8)))
    usual = run(make(msab.GaussianGibbsInitiator(sensors, prior())), scans)
    assert len(usual[-1]) >= 5
    assert same(run(make(rule(sensors, prior(), border=-np.inf)), scans), usual)


class Hurried(msab.GaussianGibbsInitiator):
    def births(self, *arguments, **options):
        def hurried(birth):
            mean = birth.state.mean + [[0], [3], [0], [0]]
            state = GaussianState(mean, birth.state.covar, birth.state.timestamp)
            return replace(birth, state=state, existence_probability=0.75)

        return [hurried(b) if b.state.mean[0] < 500 else b for b in super().births(*arguments)]


@pytest.mark.parametrize("kind", [msab.LMBTracker, msab.GLMBTracker])
def test_a_changed_birth_starts_as_the_rule_has_it(kind):
    _, tracks = labelled(Hurried(SENSORS, prior()), kind).update_tracker(*SCANS[0])
    west, east = sorted(tracks, key=lambda track: track.mean[0])
    assert (west.mean[1], east.mean[1]) == pytest.approx((3, 0))
    assert west.metadata["existence_probability"] == pytest.approx(0.75)
    assert len(west.hypothesis.measurement.detections) >= 2


def test_the_published_birth_and_the_grid_obey_too():
    class Nowhere(msab.GridInitiator):
        def initiate(self, *arguments, **options):
            return set()

    published = EasternBirths(SENSORS, prior(), as_published=True)
    assert {track.mean[0] > 500 for track in every_track(TRACKERS["lmb"](published))} == {True}
    for kind, count in (msab.GridInitiator, 2), (Nowhere, 0):
        grid = kind(prior(200), [[200, 800]] * 2, (0, 2), (3, 3))
        assert len(run(labelled(grid, sensors=SENSORS), SCANS)[-1]) == count


def test_a_rule_that_gives_no_births_back_is_named():
    class Forgetful(msab.GaussianGibbsInitiator):
        def births(self, *arguments):
            super().births(*arguments)

    with pytest.raises(ValueError, match="Forgetful must give Births"):
        labelled(Forgetful(SENSORS, prior())).update_tracker(*SCANS[0])


class Exhaustive(msab.Sampler):
    spoil: int = Property(default=0)

    def __call__(self, evidence, log_unassociated, rng, max_tuples):
        scan = evidence.scan
        choices = [[-1, *np.flatnonzero(scan.sensor == n)] for n in range(scan.sensors)]
        return evidence.weigh(np.roll([*product(*choices)] * 2, self.spoil, 1))


@pytest.mark.parametrize("particles", [None, 500])
def test_a_users_sampler_serves_both_initiators(particles):
    sensors = ring(4)
    time, detections = next(iter(observe(sensors, flights(2, 1), clutter=0)))
    own, usual = (
        initiator(sensors, particles, sampler=sampler).births(detections, time)[:2]
        for sampler in (Exhaustive(), None)
    )
    evidence = {birth.detections: birth.log_evidence for birth in usual}
    assert {birth.detections: birth.log_evidence for birth in own} == pytest.approx(
        evidence, abs=0.2
    )
    assert initiator(sensors, particles, sampler=Exhaustive()).births(set(), time) == []


def test_a_tuple_with_another_sensors_detection_is_refused():
    with pytest.raises(ValueError, match="one of that sensor's detections"):
        initiator(SENSORS, sampler=Exhaustive(1)).births({seen(SENSORS[0], [1, 2])}, T0)


def test_a_subclass_is_dumped_under_its_module():
    assert f"!stonesoup_msab:{__name__}.Exhaustive" in YAML().dumps(Exhaustive(2))


@pytest.mark.parametrize("name", ["lmb", "glmb", "hindsight", "stock"])
def test_a_prefix_tells_two_trackers_tracks_apart(name):
    tracks = every_track(TRACKERS[name](initiator(SENSORS, id_prefix="west/")))
    assert {track.id for track in tracks} == {"west/T0-0", "west/T0-1"}


def test_stone_soups_stitcher_joins_two_trackers_tracks():
    scans = list(observe(SENSORS, straight([[200, 3, 300, 0], [800, 0, 600, -2]], 8), 0, 0, 0))
    early, late = (
        every_track(labelled(initiator(SENSORS), detector=part, id_prefix=name))
        for name, part in (("a", scans[:3]), ("b", scans[5:]))
    )
    hypothesiser = nearest_neighbour().hypothesiser
    _, joined = TrackStitcher(hypothesiser).stitch(early | late, T0)
    assert sorted(joined.values()) == [["aT0-0", "bT0-0"], ["aT0-1", "bT0-1"]]
