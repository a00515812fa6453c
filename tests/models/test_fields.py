import numpy as np
import pytest
from matplotlib.path import Path

import stonesoup_msab as msab
from helpers import T0, bearing, exactly, initiator, position, positions, prior, radar, seen, xy
from oracles import stacked_log_evidence


def test_a_concave_polygon_agrees_with_matplotlib():
    corners = [[0, 0], [10, 0], [10, 10], [5, 3], [0, 10]]
    points = np.random.default_rng(0).uniform(-2, 12, (500, 2))
    assert (
        msab.FieldOfView(corners).contains(points) == Path(corners).contains_points(points)
    ).all()


def test_a_sector_turns_with_the_sensor_and_crosses_pi():
    view = msab.FieldOfView(max_range=10, min_range=2, sector_width=1.0, sector_centre=np.pi / 2)
    points = np.array([[-5, 1], [-5, -1], [-5, 4], [-1, 0], [-11, 0], [0, 5]]) + 100.0
    assert view.contains(points, np.array([100, 100]), np.pi / 2).tolist() == [1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize("particles", [None, 2000])
@pytest.mark.parametrize("reach, missed", [(100, 1), (1000, 0.1), (500, 0.55)])
def test_out_of_view_is_no_miss_and_uncertainty_counts_at_the_edge(particles, reach, missed):
    sensors = [
        *positions(2),
        radar("far", [0, 500], field_of_view=msab.FieldOfView(max_range=reach)),
    ]
    detections = [seen(sensor, [500, 500]) for sensor in sensors[:2]]
    birth = initiator(sensors, particles).births(set(detections), T0)[0]
    assert birth.log_evidence == pytest.approx(
        stacked_log_evidence(sensors[:2], prior(), detections) + np.log(missed), abs=0.06
    )


@pytest.mark.parametrize(
    "varying, level",
    [
        ({"prob_detect": msab.RangeProfile([0.9, 0.1], [0, 1000])}, {"prob_detect": 0.5}),
        (
            {
                "prob_detect": msab.PositionGrid(
                    [[0.9, 0.8], [0.3, 0.7]], [0, 100, 900], [0, 450, 900]
                )
            },
            {"prob_detect": 0.3},
        ),
        ({"clutter": msab.RangeProfile([1e-5, 3e-5], [0, 1000])}, {"clutter": 2e-5}),
        ({"clutter": lambda z: z[0] * 1e-8}, {"clutter": 3e-6}),
    ],
)
def test_a_rate_that_varies_counts_as_its_value_at_the_target(varying, level):
    def log_evidence(settings):
        sensors = [position("a", position=[0, 0], **settings), position("b")]
        return initiator(sensors).births({seen(s, [300, 400]) for s in sensors}, T0)[0].log_evidence

    assert log_evidence(varying) == pytest.approx(log_evidence(level), abs=1e-3)


def test_a_range_with_no_site_says_what_to_give():
    sensor = position("a", field_of_view=msab.FieldOfView(max_range=5))
    with pytest.raises(ValueError, match="'a' has a range or a sector but no site"):
        initiator([sensor]).births(set(), T0)


@pytest.mark.parametrize("particles", [None, 300])
def test_a_class_removes_ghosts_that_two_bearings_cannot(particles):
    sensors = [bearing("a", [0, 0], clutter=0.01), bearing("b", [1000, 0], clutter=0.01)]
    targets = {"red": (350, 500), "blue": (650, 500)}
    detections = {
        exactly(sensor, *place, colour=colour)
        for sensor in sensors
        for colour, place in targets.items()
    }

    def ghost_weight(**settings):
        births = initiator(sensors, particles, birth_rate=2, **settings).births(detections, T0)
        return sum(
            birth.existence_probability
            for birth in births
            if min(np.hypot(*(xy(birth.state) - place)) for place in targets.values()) > 50
        )

    assert ghost_weight() > 0.5
    assert ghost_weight(feature_likelihood=msab.ClassFeature("colour", 2, 0.99)) < 0.02


def test_class_likelihood_by_hand_and_in_the_evidence():
    sensors, feature = positions(2), msab.ClassFeature("kind", 3, 0.8)
    pair = [seen(sensor, [500, 500], kind="boat") for sensor in sensors]
    assert np.exp(feature(pair)) == pytest.approx((0.8**2 + 2 * 0.1**2) / 3 * 9)
    assert feature(pair[:1]) == pytest.approx(0)
    birth = initiator(sensors, feature_likelihood=feature).births(set(pair), T0)[0]
    assert birth.log_evidence == pytest.approx(
        stacked_log_evidence(sensors, prior(), pair) + feature(pair)
    )
