from functools import reduce

import numpy as np
import pytest

from helpers import at, initiator, labelled, positions, seen
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.reporting.arrivals import Arrivals


@pytest.mark.parametrize("axes", [2, 3])
def test_even_arrivals_give_their_rate_over_their_volume(axes):
    sides, every = np.array([40.0, 10, 2])[:axes], np.arange(axes)
    prior = Prior(np.zeros(axes), np.eye(axes), every, every, (every, 0 * sides, sides))
    shares = np.random.default_rng(0).random((20_000, axes))
    inner = shares[(np.abs(shares - 0.5) < 0.4).all(1)] * sides
    log_density = reduce(
        Arrivals.after, np.array_split(shares * sides, 50), Arrivals()
    ).log_intensity(inner, prior)
    density = np.exp(log_density + prior.log_gaussian(inner))
    assert density.mean() == pytest.approx(20_000 / 50 / sides.prod(), rel=0.04)


def test_a_door_that_is_seldom_used_is_learnt_and_then_passes_on_no_id():
    sensors = positions(2)
    tracker, ids = labelled(initiator(sensors, birth_rate=0.01)), []
    for scan in range(300):
        there = [(100, 100), (500, 500 + scan / 100)][: 1 + (5 <= scan % 30 < 27)]
        detections = {seen(sensor, place, at(scan)) for sensor in sensors for place in there}
        tracks = tracker.update_tracker(at(scan), detections)[1]
        ids += [track.id for track in tracks if scan % 30 == 20 and track.state_vector[0] > 300]
    assert len(set(ids[:4])) == 1 and len(set(ids[-4:])) == 4
