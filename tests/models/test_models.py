import inspect

import numpy as np
import pytest
from scipy.optimize import least_squares
from stonesoup.models.measurement import gas, nonlinear
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.array import StateVector
from stonesoup.types.state import GaussianState, State

import stonesoup_msab as msab
from helpers import T0, initiator, seen, xy
from room import IMAGE, looking_at
from stonesoup_msab.models.models import ModelKernel, kernel_of

ANGLE = 0.002
PLANAR = {
    "Cartesian2DToBearing": [ANGLE],
    "CartesianToBearingRange": [ANGLE, 1],
    "CartesianToBearingRangeRate2D": [ANGLE, 1, 0.2],
}
SPATIAL = {
    "CartesianToElevationBearing": [ANGLE] * 2,
    "CartesianToElevationBearingRange": [ANGLE, ANGLE, 1],
    "CartesianToAzimuthElevationRange": [ANGLE, ANGLE, 1],
    "CartesianToBearingRangeRate": [ANGLE, 1, 0.2],
    "CartesianToElevationBearingRangeRate": [ANGLE, ANGLE, 1, 0.2],
    "RangeRangeRateBinning": [ANGLE, ANGLE, 1, 0.2],
    "CartesianToElevationRateBearingRateRangeRate": [ANGLE, ANGLE, 1, 1e-3, 1e-3, 0.2],
}
COMBINED = "CombinedReversibleGaussianMeasurementModel"
NAMES = [*PLANAR, *SPATIAL, COMBINED, "LinearGaussian"]
SITES = np.array([[-300.0, 100, -150], [1200, 0, -300], [500, 1400, -200]])
TARGET = np.array([420.0, 4, 560, -3, 380, 1])


def model_of(name, site):
    size = 3 if name in SPATIAL else 2
    mapping = (0, 2, 4)[:size]
    if name == "LinearGaussian":
        return LinearGaussian(4, mapping, np.eye(2))
    if name == COMBINED:
        return nonlinear.CombinedReversibleGaussianMeasurementModel(
            [model_of("CartesianToBearingRange", site), model_of("LinearGaussian", site)]
        )
    more = {"range_res": 0.5, "range_rate_res": 0.1} if name == "RangeRangeRateBinning" else {}
    return getattr(nonlinear, name)(
        ndim_state=2 * size,
        mapping=mapping,
        noise_covar=np.diag({**PLANAR, **SPATIAL}[name]) ** 2,
        translation_offset=StateVector(site[:size]),
        rotation_offset=StateVector([0.1, -0.2, 0.7] if size == 3 else [0, 0, 2.5]),
        **more,
    )


def test_the_list_has_every_stock_model():
    stock = {
        name
        for name, kind in vars(nonlinear).items()
        if inspect.isclass(kind)
        and kind.__module__ == nonlinear.__name__
        and not inspect.isabstract(kind)
    }
    assert stock <= set(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_kernels_agree_with_the_stock_model(name):
    model = model_of(name, SITES[0])
    points = TARGET[: model.ndim_state] + np.random.default_rng(0).normal(
        0, 20, (5, model.ndim_state)
    )
    kernel, geometry = kernel_of(model, tuple(range(model.ndim_state)))
    values, jacobians = kernel.linearise(points, np.tile(geometry, (5, 1)))
    for point, value, jacobian in zip(points, values, jacobians):
        assert value == pytest.approx(np.asarray(model.function(State(point)), float).ravel())
        steps = [
            np.asarray(
                model.function(State(point + step)) - model.function(State(point - step)), float
            )
            for step in 1e-3 * np.eye(len(point))
        ]
        assert jacobian == pytest.approx(np.hstack(steps) / 2e-3, rel=1e-4, abs=1e-8)
    located = kernel.locate(values, np.tile(geometry, (5, 1)), np.zeros(model.ndim_state))
    if located is not None:
        assert kernel.measure(located, geometry[None]) == pytest.approx(values)


@pytest.mark.parametrize(
    "name, particles, mixed",
    [
        (name, particles, mixed)
        for name in NAMES
        for mixed in (False, True)
        for particles in (None, 100)
        if not (particles and mixed)
    ],
)
def test_every_stock_model_gives_the_least_squares_birth(name, particles, mixed):
    other = "CartesianToElevationBearing" if name in SPATIAL else "Cartesian2DToBearing"
    models = [model_of(other if mixed and n else name, site) for n, site in enumerate(SITES)]
    target = TARGET[: models[0].ndim_state]
    sigma = np.array([500.0, 5] * 3)[: len(target)]
    state = GaussianState([500, 0] * (len(target) // 2), np.diag(sigma**2))
    sensors = [msab.SensorModel(f"s{n}", 0.9, 1e-4, model) for n, model in enumerate(models)]
    rng = np.random.default_rng(0)
    values = [
        model.function(State(target))
        + 0.3 * np.sqrt(np.diag(model.covar()))[:, None] * rng.normal(size=(model.ndim_meas, 1))
        for model in models
    ]
    if name == "RangeRangeRateBinning" and particles:
        for value in values:
            value[2:] = (np.floor(np.asarray(value[2:], float) / [[0.5], [0.125]]) + 0.5) * [
                [0.5],
                [0.125],
            ]
        for model in models:
            model.range_rate_res = 0.125
    birth = initiator(sensors, particles, prior_state=state).births(
        set(map(seen, sensors, values)), T0
    )[0]

    def residuals(x):
        return np.concatenate(
            [
                (x - np.ravel(state.mean)) / sigma,
                *(
                    np.asarray(value - model.function(State(x)), float).ravel()
                    / np.sqrt(np.diag(model.covar()))
                    for model, value in zip(models, values)
                ),
            ]
        )

    fit = least_squares(residuals, target)
    spread = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    assert len(birth.detections) == 3 and birth.existence_probability > 0.99
    assert np.abs((np.ravel(birth.state.mean) - fit.x) / spread).max() < (
        0.5 if particles else 0.02
    )
    assert np.sqrt(np.diag(birth.state.covar)) == pytest.approx(
        spread, rel=0.35 if particles else 0.02
    )
    if "RangeRate" in name and not mixed:
        assert spread[1] < 1  # The prior's is 5.


class Range(nonlinear.NonLinearGaussianMeasurement):
    ndim_meas = 1

    def function(self, state, noise=False, **kwargs):
        offset = np.asarray(state.state_vector)[list(self.mapping)] - self.site[:, None]
        return np.linalg.norm(offset, axis=0, keepdims=True)


@pytest.mark.parametrize("size, count", [(2, 3), (3, 5)])
@pytest.mark.parametrize("seed", range(3))
def test_ranges_alone_start_a_target(size, count, seed):
    rng, sensors = np.random.default_rng(seed), []
    for n in range(count):
        model = Range(2 * size, (0, 2, 4)[:size], np.eye(1))
        model.site = rng.uniform(-200, 1200, size)
        sensors.append(msab.SensorModel(f"s{n}", 0.95, 1e-3, model))
    target = State(TARGET[: 2 * size])
    state = GaussianState([500, 0] * size, np.diag([400.0, 5] * size) ** 2)
    birth = initiator(sensors, prior_state=state).births(
        {seen(sensor, sensor.measurement_model.function(target)) for sensor in sensors}, T0
    )[0]
    assert len(birth.detections) == count and xy(birth.state) == pytest.approx([420, 560], abs=0.5)


def test_a_subclass_of_a_stock_model_is_called_not_assumed():
    class Shifted(LinearGaussian):
        def function(self, state, noise=False, **kwargs):
            return super().function(state) + 100

    sensors = [msab.SensorModel(name, 0.9, 1e-6, Shifted(4, (0, 2), np.eye(2))) for name in "ab"]
    assert isinstance(kernel_of(sensors[0].measurement_model, (0, 2))[0], ModelKernel)
    birth = initiator(sensors).births({seen(sensor, [600, 600]) for sensor in sensors}, T0)[0]
    assert xy(birth.state) == pytest.approx([500, 500])


def test_a_model_with_no_fixed_noise_is_refused_by_name():
    with pytest.raises(ValueError, match="'plume'.*IsotropicPlume states no noise"):
        msab.SensorModel("plume", 0.9, 1.0, gas.IsotropicPlume())


@pytest.mark.parametrize("size", [2, 4, 7])
def test_a_state_of_another_size_never_reaches_a_kernel(size):
    camera = msab.CameraBox(
        6, (0, 2), np.eye(4), projection=looking_at([0, -9, 4]).tolist(), image_size=IMAGE
    )
    for model in camera, msab.PolarModel(6, (0, 2, 4), np.eye(3), measures="bearing_range_rate"):
        for method in model.function, model.jacobian:
            with pytest.raises(ValueError, match=f"has {size} axes, but ndim_state is 6"):
                method(State(np.ones(size)))


@pytest.mark.parametrize(
    "mapping, velocity, name",
    [((0, 4), (1, 3), " mapping"), ((0, 3), None, "velocity_mapping"), ((0, 2), (1,), "velocity_")],
)
def test_a_polar_model_that_reads_outside_its_state_is_refused(mapping, velocity, name):
    with pytest.raises(ValueError, match=name):
        msab.PolarModel(
            4, mapping, np.eye(3), measures="bearing_range_rate", velocity_mapping=velocity
        )
