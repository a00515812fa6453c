"""Sites on the earth, against pymap3d's own angles from each site."""

import numpy as np
import pymap3d
import pytest
from stonesoup.models.measurement import nonlinear
from stonesoup.types.array import StateVector
from stonesoup.types.state import State

import stonesoup_msab as msab
from stonesoup_msab.models.kinds import KINDS
from stonesoup_msab.models.kinds.base import Pose
from stonesoup_msab.models.models import ModelKernel, kernel_of

# An origin, a site and a target.
PLACES = {
    "100 km apart": ((41, 2), (41.6, 2.9, 800), (41.2, 2.3, 9000)),
    "the date line": ((-17, 179.8), (-17.2, -179.7, 30), (-16.9, 179.95, 3000)),
    "a pole": ((89.7, 10), (89.8, -160, 10), (89.95, 100, 5000)),
}


def state_at(point):
    return State([point[0], 0, point[1], 0, point[2], 0])


@pytest.mark.parametrize("origin, site, target", PLACES.values(), ids=PLACES)
@pytest.mark.parametrize("heading", [0, 0.4])
def test_angles_are_from_the_sites_own_horizon_and_north(origin, site, target, heading):
    frame = msab.LocalFrame(*origin)
    azimuth, elevation, distance = pymap3d.geodetic2aer(*target, *site, deg=True)
    bearing = (np.radians(90 - azimuth) - heading + np.pi) % (2 * np.pi) - np.pi
    own = {"frame": frame, "site": site, "heading": heading}
    for model in (
        nonlinear.CartesianToElevationBearingRange(
            6, (0, 2, 4), np.eye(3), **frame.pose(*site, heading)
        ),
        msab.PolarModel(6, (0, 2, 4), np.eye(3), measures="bearing_elevation_range", **own),
    ):
        found = np.asarray(model.function(state_at(frame.to_local(*target))), float).ravel()
        assert found == pytest.approx([np.radians(elevation), bearing, distance], abs=1e-6)


@pytest.mark.parametrize("origin, site, target", PLACES.values(), ids=PLACES)
def test_places_come_back_with_or_without_their_height(origin, site, target):
    frame = msab.LocalFrame(*origin)
    assert frame.to_geodetic(frame.to_local(*target)) == pytest.approx(target, abs=1e-5)
    flat = frame.to_local(*site[:2])[:2]
    assert frame.to_geodetic(flat) == pytest.approx([*site[:2], 0], abs=1e-5)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: msab.LocalFrame(120, 10), "latitude"),
        (lambda: msab.LocalFrame(10, 10).to_local(120, 10), "swapped"),
        (lambda: msab.PolarModel(4, (0, 2), np.eye(2), measures="bearing_elevation"), "mapping"),
        (lambda: msab.PolarModel(4, (0, 2), np.eye(1), measures="doppler"), "measures"),
        (lambda: msab.PolarModel(4, (0, 2), np.eye(1), measures="range", site=[1, 2, 3]), "frame"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(
    "kind, axes",
    [
        (kind, axes)
        for kind in KINDS.values()
        for axes in (2, 3)
        if kind.sited and (axes == 3 or not kind.needs_height)
        if set(kind.columns) <= set(KINDS["bearing_elevation_range_rate"].columns)
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_each_kind_is_part_of_the_fullest_stock_model_on_a_moving_tilted_sensor(kind, axes):
    flat = np.array([1, 1, axes == 3])
    site, velocity = np.array([[-300.0, 100, -150], [20, -7, 3]]) * flat
    rotation = StateVector([0.1, -0.2, 0.7] if axes == 3 else [0, 0, 0.7])
    full = nonlinear.CartesianToElevationBearingRangeRate(
        6,
        (0, 2, 4),
        np.eye(4),
        translation_offset=StateVector(site),
        rotation_offset=rotation,
        velocity=StateVector(velocity),
    )
    pose = {"translation_offset": StateVector(site[:axes]), "rotation_offset": rotation}
    if "range_rate" in kind.columns:
        pose["velocity"] = StateVector(velocity[:axes])
    model = kind.model(np.ones(len(kind.columns)), Pose(axes))
    model = type(model)(**{name: getattr(model, name) for name in type(model).properties} | pose)
    rows = [KINDS["bearing_elevation_range_rate"].columns.index(part) for part in kind.columns]

    def expected(point):
        return np.asarray(full.function(State(np.pad(point, (0, 6 - len(point))))), float)[rows, 0]

    point = np.array([420.0, 4, 560, -3, 380, 1])[: 2 * axes]
    kernel, geometry = kernel_of(model, tuple(range(2 * axes)))
    (value,), (jacobian,) = kernel.linearise(point[None], geometry[None])
    slopes = [expected(point + step) - expected(point - step) for step in 1e-3 * np.eye(2 * axes)]
    assert not isinstance(kernel, ModelKernel)
    assert value == pytest.approx(expected(point))
    assert np.asarray(model.function(State(point)), float).ravel() == pytest.approx(value)
    assert jacobian == pytest.approx(np.transpose(slopes) / 2e-3, rel=1e-4, abs=1e-8)
