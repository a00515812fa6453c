import numpy as np
import pytest

from sites import beam_plots, circle
from stonesoup_msab.models.periods import infer_period


def inferred(plots, sited=True):
    seconds, x, y = np.array(sorted(plots)).T
    return infer_period(seconds, np.c_[x, y], np.arctan2(y, x) if sited else x * np.nan)


@pytest.mark.parametrize("direction", [-1, 1])
@pytest.mark.parametrize("period", [0.8, 4.0, 12.3])
@pytest.mark.parametrize("targets, clutter", [(2, 0), (8, 0), (0, 3), (1, 40), (300, 0)])
def test_a_turn_is_found_from_targets_or_clutter_with_coarse_stamps(
    direction, period, targets, clutter
):
    rng = np.random.default_rng(0)
    plots = beam_plots(
        circle(targets, speed=0.5) if targets != 2 else circle(5)[:2],
        12 * period,
        period,
        direction,
    )
    for time in rng.uniform(0, 12 * period, 12 * clutter):
        turn = direction * 2 * np.pi * time / period
        plots.append((time, *rng.uniform(1, 900) * np.array([np.cos(turn), np.sin(turn)])))
    assert inferred([(round(t * 128) / 128, x, y) for t, x, y in plots]) == pytest.approx(
        period, rel=0.005
    )


@pytest.mark.parametrize("sited", [False, True])
@pytest.mark.parametrize("speed", [0, 3])
def test_jittered_looks_and_targets_with_moments_of_their_own_recur(sited, speed):
    rng = np.random.default_rng(0)
    places = rng.uniform(-500, 500, (5, 2))
    for phases, jitter in ((np.zeros(5), 0.002), (rng.uniform(0, 0.25, 5), 0.01)):
        plots = [
            (k / 4 + phase + rng.uniform(0, jitter), *rng.normal(place + speed * k))
            for k in range(60)
            for phase, place in zip(phases, places)
            if rng.random() < 0.85
        ]
        assert inferred(plots, sited) == pytest.approx(0.25, rel=0.01)


@pytest.mark.parametrize("chance, clutter", [(1, 0), (0.3, 0), (0.9, 60), (0, 5)])
@pytest.mark.parametrize("uneven", [0, 0.8])
@pytest.mark.parametrize("targets", [1, 6])
def test_a_sensor_with_one_stamp_a_look_gets_no_period(chance, clutter, uneven, targets):
    rng, plots = np.random.default_rng(1), []
    places = rng.uniform(-500, 500, (targets, 2))
    for time in rng.uniform(1 - uneven, 1 + uneven, 80).cumsum():
        plots += [
            (time, *rng.normal(place + 2 * time)) for place in places if rng.random() < chance
        ]
        plots += [(time, *place) for place in rng.uniform(-500, 500, (clutter, 2))]
    assert inferred(plots) is None
