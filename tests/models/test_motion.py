from datetime import timedelta

import numpy as np
import pytest
from stonesoup.models.transition.nonlinear import ConstantTurn

from stonesoup_msab.models.batch import differentiate
from stonesoup_msab.models.motion import Transition


def test_a_steep_slope_of_a_turn_is_its_closed_form():
    speed, rate, seconds = 300, 0.02, 12
    motion = Transition(ConstantTurn(np.array([0.01, 0.01]), 1e-9), timedelta(seconds=seconds))
    (jacobian,) = motion.linearise(np.array([[0, speed, 0, 0, rate]]))[1]
    # y = v (1 − cos ωt) / ω.
    turn = rate * seconds
    slope = speed * (turn * np.sin(turn) - 1 + np.cos(turn)) / rate**2
    assert slope > 2e4 and jacobian[2, 4] == pytest.approx(slope)


def test_an_angle_that_wraps_between_the_two_sides_keeps_its_slope():
    def heading(points):
        return (3 * points + np.pi) % (2 * np.pi) - np.pi

    points = np.pi / 3 + np.array([[-5e-5], [0], [5e-5], [0.5]])
    assert differentiate(heading, points)[1].ravel() == pytest.approx([3] * 4)
