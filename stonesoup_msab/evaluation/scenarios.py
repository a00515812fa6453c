"""The paper's two scenarios. What it leaves open is chosen here, and stated in the manual."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.types.angle import Bearing
from stonesoup.types.array import CovarianceMatrix, StateVector
from stonesoup.types.detection import Detection

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.reporting.scores import LabelledPoints
from stonesoup_msab.models.checks import floats
from stonesoup_msab.models.models import kernel_of
from stonesoup_msab.models.sensor import SensorModel

START = datetime(2025, 1, 1)
REGION = -2000.0, 12_000.0  # In x and in y: the span of the paper's birth grid.
CUTOFF, WINDOW = 200.0, 5  # Of the paper's OSPA(2).
_BEARING_SIGMA = {"1": np.radians(0.25), "1-rad": 0.25}
_SENSORS, _PROB_DETECT, _CLUTTER = 8, 0.95, 15
_SPEED, _RING, _REACH = 50.0, 6000.0, 16_000.0


@dataclass(frozen=True)
class Scene:
    name: str
    sensors: list[SensorModel]
    truth: dict[datetime, LabelledPoints]
    scans: list[tuple[datetime, set[Detection]]]


def paper_motion() -> LinearGaussianTimeInvariantTransitionModel:
    """One second of constant velocity with Q = Gσ²G', σ = 5 m/s², which is singular."""
    push = np.array([[0.5], [1.0]])
    return LinearGaussianTimeInvariantTransitionModel(
        transition_matrix=np.kron(np.eye(2), [[1.0, 1.0], [0.0, 1.0]]),
        covariance_matrix=CovarianceMatrix(np.kron(np.eye(2), 25 * push @ push.T)),
    )


def simulate(name: str, seed: int | list[int], scans: int = 100) -> Scene:
    """``name`` is "1", "1-rad" or "2"."""
    rng = np.random.default_rng(seed)
    flights = _fixed_flights() if name == "2" else _random_flights(rng, scans)
    sensors, low, high = _sensors(name)
    truth, feed = {}, []
    for step in range(scans):
        time = START + timedelta(seconds=step)
        points = flights[:, 2:4] + (step - flights[:, :1]) * flights[:, 4:]
        alive = np.flatnonzero(
            (flights[:, 0] <= step)
            & (step < flights[:, 1])
            & ((points > REGION[0]) & (points < REGION[1])).all(1)
        )
        truth[time] = LabelledPoints(alive.tolist(), points[alive])
        feed.append(
            (
                time,
                {
                    detection
                    for sensor in sensors
                    for detection in _detect(sensor, points[alive], low, high, time, rng)
                },
            )
        )
    return Scene(name, sensors, truth, feed)


def _flights(rng: np.random.Generator, first: list[int], end: list[int]) -> Floats:
    """Rows of (first scan, the scan after its last, x, y, vx, vy)."""
    heading = rng.uniform(-np.pi, np.pi, len(first))
    return np.column_stack(
        [
            first,
            end,
            rng.uniform(0, 10_000, (len(first), 2)),
            _SPEED * np.cos(heading),
            _SPEED * np.sin(heading),
        ]
    )


def _random_flights(rng: np.random.Generator, scans: int) -> Floats:
    first = [step for step in range(0, scans, 5) for _ in range(rng.integers(0, 4))]
    return _flights(rng, first, [scans] * len(first))


def _fixed_flights() -> Floats:
    """22 targets, the same in every run: two every 5 s, and five end at 65 s and five at 80 s."""
    flights = _flights(
        np.random.default_rng(2022),
        [5 * (n // 2) for n in range(22)],
        [65] * 5 + [80] * 5 + [100] * 12,
    )
    # Turn back any that would leave the region, so that all 22 are there at once.
    last = flights[:, 2:4] + (flights[:, 1:2] - flights[:, :1]) * flights[:, 4:]
    flights[:, 4:] *= np.where((last <= REGION[0]) | (last >= REGION[1]), -1, 1)
    return flights


def _sensors(name: str) -> tuple[list[SensorModel], Floats, Floats]:
    """The sensors, and the corners of the measurement space that their clutter fills."""
    if name == "2":
        low, high = np.full(2, REGION[0]), np.full(2, REGION[1])
        models = [LinearGaussian(4, (0, 2), np.diag([100.0, 100.0])) for _ in range(_SENSORS)]
    else:
        low, high = np.array([-np.pi, 0]), np.array([np.pi, _REACH])
        models = [
            CartesianToBearingRange(
                4,
                (0, 2),
                np.diag([_BEARING_SIGMA[name] ** 2, 100.0]),
                translation_offset=StateVector(
                    5000 + _RING * np.array([np.cos(turn), np.sin(turn)])
                ),
            )
            for turn in np.linspace(0, 2 * np.pi, _SENSORS, endpoint=False)
        ]
    return (
        [
            SensorModel(
                f"sensor {number}", _PROB_DETECT, float(_CLUTTER / np.prod(high - low)), model
            )
            for number, model in enumerate(models, 1)
        ],
        low,
        high,
    )


def _detect(
    sensor: SensorModel,
    points: Floats,
    low: Floats,
    high: Floats,
    time: datetime,
    rng: np.random.Generator,
) -> list[Detection]:
    model = sensor.measurement_model
    kernel, geometry = kernel_of(model, (0, 2))
    exact = kernel.measure(points[rng.random(len(points)) < _PROB_DETECT], geometry[None])
    values = np.concatenate(
        [
            rng.normal(exact, np.sqrt(np.diag(floats(model.covar())))),
            rng.uniform(low, high, (rng.poisson(_CLUTTER), 2)),
        ]
    )
    return [
        Detection(
            StateVector([Bearing(a), b] if kernel.angles[0] else [a, b]),
            timestamp=time,
            measurement_model=model,
        )
        for a, b in values.tolist()
    ]
