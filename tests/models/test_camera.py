"""CameraBox, against boxes drawn from points on a body's surface."""

import numpy as np
import pytest
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

import stonesoup_msab as msab
from helpers import T0
from room import IMAGE, box_of, looking_at, surface
from stonesoup_msab.models.batch import differentiate
from stonesoup_msab.models.models import kernel_of

MATRIX = looking_at([-6, -8, 4])
LENS = [800, 800, 640, 360, -0.15, 0, 0, 0, 0]


def camera(matrix=MATRIX, **more):
    settings = {"projection": matrix, "image_size": IMAGE, "size_mapping": (4, 5, 6, 7), **more}
    return msab.CameraBox(8, (0, 2), np.eye(4), **settings)


@pytest.mark.parametrize("x, y", [(0, 0), (3, -2), (-3, 2)])
@pytest.mark.parametrize("lens, pixels", [(None, 0.3), (LENS, 2)])
def test_the_box_is_that_of_the_bodys_surface(x, y, lens, pixels):
    box = camera(lens=lens).function(State([x, 0, y, 0, 1.7, 0.55, 0, 0])).ravel()
    assert box == pytest.approx(box_of(MATRIX, surface(x, y), lens[4] if lens else 0), abs=pixels)


@pytest.mark.parametrize("heading", [0, 0.7, 2])
def test_a_long_body_has_its_heading_in_the_state(heading):
    a, b = 0.4 * np.cos(2 * heading), 0.4 * np.sin(2 * heading)
    true = box_of(MATRIX, surface(1, 1, (2.4, 1.6, 1.5), heading))
    long, round_ = (
        camera().function(State([1, 0, 1, 0, 1.5, 2, *ab])).ravel() for ab in ((a, b), (0, 0))
    )
    assert np.abs(long - true).max() < 2 < np.abs(round_ - true).max()


@pytest.mark.parametrize("lens", [None, LENS])
def test_the_jacobian_is_the_functions_own(lens):
    kernel, geometry = kernel_of(camera(lens=lens), tuple(range(8)))
    points = np.array([[0, 0, 0, 0, 1.7, 0.5, 0, 0], [2, 1, -1, 0, 1.5, 3, 1, -0.5]])
    numeric = differentiate(lambda at: kernel.measure(at, geometry[None]), points)[1]
    assert kernel.linearise(points, geometry[None])[1] == pytest.approx(numeric, abs=0.02)


@pytest.mark.parametrize("factor", [-1, 1e-4, -300])
def test_any_multiple_of_a_matrix_is_the_same_camera(factor):
    state = State([1, 0, 2, 0, 1.7, 0.5, 0, 0])
    assert np.allclose(camera(factor * MATRIX).function(state), camera().function(state))


def test_an_unfit_matrix_is_named():
    with pytest.raises(ValueError, match="singular"):
        camera(MATRIX[[0, 0, 2]])
    with pytest.raises(ValueError, match="ground behind it"):
        camera(looking_at([0, -8, 4], (0, 0, 30)))


def test_an_offset_never_turns_a_small_box_inside_out():
    model = msab.CameraBox(8, (0, 2), np.eye(4), projection=looking_at([5, 5, 3]), image_size=IMAGE)
    sensors = [msab.SensorModel("c", 0.9, 1e-9, model)]
    boxes = [100, 100, 200, 300], [10, 100, 18, 300]
    scans = [(T0, {Detection(box, T0, model) for box in boxes})]
    ((_, moved),) = msab.BiasFeeder(scans, sensors, {"c": [-6, 0, 6, 2]})
    found = sorted(np.ravel(detection.state_vector).tolist() for detection in moved)
    assert found == [[12, 100, 16, 298], [106, 100, 194, 298]]
