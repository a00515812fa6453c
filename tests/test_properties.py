import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stonesoup_msab as msab
from helpers import (
    T0,
    bearing,
    flights,
    initiator,
    labelled,
    observe,
    position,
    prior,
    radar,
    ring,
    run,
    same,
    seen,
    xy,
)

seeds = st.integers(0, 10_000)


@given(seeds, st.floats(-3, 3), st.floats(-3, 3), st.floats(-1e6, 1e6))
def test_moving_turning_and_rescaling_a_scene_does_the_same_to_its_births(
    seed, turn, log_scale, shift
):
    def births(turn, scale, shift):
        rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])

        def move(point):
            return scale * rotation @ point + shift

        sensors = [
            position("a", scale, clutter=1e-6 / scale**2),
            position("b", scale, clutter=1e-6 / scale**2),
            radar("c", move([0, 0]), (0.003, 2 * scale), clutter=1e-4 / scale),
            bearing("d", move([900, -50])),
        ]
        rng, detections = np.random.default_rng(seed), set()
        for target in rng.uniform(200, 800, 2) + np.array([[0, 0], [150, 0], [-100, 120]]):
            for sensor in sensors:
                x, y = move(target + rng.normal(size=2))
                detections.add(
                    seen(
                        sensor,
                        sensor.measurement_model.function(
                            prior().from_state(prior(), [x, 0, y, 0])
                        ),
                    )
                )
        state = prior(500 * scale, speed=scale)
        state.state_vector = state.state_vector.astype(float)
        state.state_vector[[0, 2], 0] = move([500, 500])
        found = [
            b
            for b in initiator(sensors, prior_state=state).births(detections, T0)
            if b.existence_probability > 0.5
        ]
        return np.array(
            sorted((*rotation.T @ (xy(b.state) - shift) / scale, b.log_evidence) for b in found)
        )

    expected = births(0, 1, 0)
    assert len(expected) == 3 and births(turn, 10**log_scale, shift) == pytest.approx(
        expected, abs=0.01
    )


@given(seeds, st.lists(st.text(min_size=1), min_size=3, max_size=3, unique=True))
def test_renaming_sensors_changes_nothing(seed, names):
    def tracks(names):
        sensors = [position(name, prob_detect=0.7) for name in names]
        return run(labelled(initiator(sensors)), observe(sensors, flights(2, 3, seed), seed))

    assert same(tracks(names), tracks("abc"))


@given(
    seeds,
    st.floats(0.05, 1),
    st.floats(-3, 1.5),
    st.floats(-12, -5),
    st.sampled_from([msab.LMBTracker, msab.GLMBTracker]),
    st.sampled_from([None, None, 100]),
)
def test_probabilities_stay_in_range_and_covariances_positive(
    seed, chance, log_sigma, log_clutter, kind, particles
):
    sensors = [position("a", 10**log_sigma, chance, 10**log_clutter), *ring(2, prob_detect=chance)]
    tracker = labelled(initiator(sensors, particles), kind, existence_threshold=0.01)
    for scan in observe(sensors, flights(2, 3, seed), seed, clutter=1):
        for track in tracker.update_tracker(*scan)[1]:
            assert 0 <= track.metadata["existence_probability"] <= 1
            assert np.linalg.eigvalsh(track.covar).min() > 0
