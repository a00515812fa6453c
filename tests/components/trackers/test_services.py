"""Trackers in programs that collect scans first, change their sensors, or push detections."""

import pickle

import numpy as np
import pytest
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.sensor.radar.radar import (
    RadarRasterScanBearingRange,
    RadarRotatingBearingRange,
    RadarRotatingElevationBearingRange,
)
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import GaussianState

import stonesoup_msab as msab
from helpers import (
    T0,
    VARIANTS,
    at,
    bearing,
    flights,
    follows,
    ids,
    initiator,
    labelled,
    observe,
    position,
    positions,
    radar,
    ring,
    run,
    same,
    stock,
)

SECOND = at(1) - T0


def steered(kind, axes=2, **more):
    sensor = kind(
        position_mapping=(0, 2, 4)[:axes],
        noise_covar=np.diag([0.003, 0.003, 2][-axes:]) ** 2,
        ndim_state=2 * axes,
        position=StateVector([0] * axes),
        rpm=10,
        fov_angle=np.pi / 3,
        dwell_centre=StateVector([0.0]),
        seed=0,
        **more,
    )
    sensor.timestamp = T0
    return sensor


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(
    "kind, more",
    [
        (RadarRotatingBearingRange, {}),
        (RadarRasterScanBearingRange, {"for_angle": np.pi}),
        (
            RadarRotatingElevationBearingRange,
            {"axes": 3, "vertical_extent": 1.0, "tilt_centre": StateVector([0.0])},
        ),
    ],
)
def test_a_steered_radars_scans_may_be_collected_first(kind, more, pooled):
    sensor, axes, scans = steered(kind, **more), more.get("axes", 2), []
    for step in range(121):
        sensor.act(at(step))
        state = GroundTruthState([800, 0, step - 30, 1, 20, 0][: 2 * axes], at(step))
        scans.append((at(step), sensor.measure({GroundTruthPath([state])} if step < 50 else set())))
    sensors = [msab.SensorModel("r", 0.95, 1e-7, sensor=sensor)]
    start = GaussianState([0] * 2 * axes, np.diag([1000, 5, 1000, 5, 100, 1][: 2 * axes]) ** 2)
    model = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.1)] * axes)
    tracker = labelled(
        initiator(sensors, prior_state=start), transition_model=model, prob_survival=0.97
    )
    shown = run(tracker, msab.ScanFeeder(scans, sensors=sensors) if pooled else scans)
    assert all(shown[:50]) and len(ids(shown)) == 1 and not shown[-1]


@pytest.mark.parametrize("make", [labelled, stock])
@pytest.mark.parametrize("density, said", [(2e-6, "show about"), (50.0, "show at most")])
@pytest.mark.filterwarnings("ignore:.*is so high")
def test_a_clutter_density_that_the_scans_contradict_is_named(make, density, said):
    """Two false detections in a square kilometre are 1e-3 in a radian-metre."""
    sensors = ring(2, radar, clutter=density)
    with pytest.warns(UserWarning, match=f"sensor 'r.': clutter_spatial_density is .* {said}"):
        run(make(initiator(sensors)), observe(sensors, flights(2, 20)))
    sensors = ring(2, radar, clutter=1e-3)
    assert run(make(initiator(sensors)), observe(sensors, flights(2, 20)))[-1]


@pytest.mark.parametrize("kind, particles", VARIANTS)
def test_sensors_come_and_go_and_the_ids_stay(kind, particles):
    sensors = [*positions(2), bearing("eye", [0, 0]), position("turning", period=SECOND)]
    truth, shown = flights(2, 16), []
    tracker = labelled(initiator(sensors[:2], particles), kind)
    changes = {
        4: lambda: tracker.sensors.append(sensors[2]),
        8: lambda: setattr(tracker, "sensors", sensors[::-1]),
        12: lambda: setattr(tracker.initiator, "sensors", sensors[1:]),
    }
    for step, (time, detections) in enumerate(observe(sensors, truth, clutter=0.5)):
        changes.get(step, list)()
        models = [sensor.measurement_model for sensor in tracker.sensors]
        shown += run(tracker, [(time, {d for d in detections if d.measurement_model in models})])
    assert follows(truth, shown, 3)
    scans = {report.name: report.scans for report in tracker.sensor_reports()}
    assert scans == {"s1": 16, "eye": 12, "turning": pytest.approx(8, abs=1)}


def test_an_offset_stays_with_its_sensor_when_others_change():
    sensors = positions(4)
    scans = observe(sensors, flights(5, 30), clutter=0, shift={"s2": [4, 0]})
    tracker = labelled(initiator(sensors))
    run(tracker, scans[:25])
    tracker.sensors = sensors[:0:-1]
    gone = sensors[0].measurement_model
    run(
        tracker,
        [(t, {d for d in scan if d.measurement_model is not gone}) for t, scan in scans[25:]],
    )
    offsets = {report.name: report.offset[0] for report in tracker.sensor_reports()}
    assert offsets == pytest.approx({"s3": 0, "s2": 4, "s1": 0}, abs=0.4)
    with pytest.raises(ValueError, match="two are named"):
        tracker.sensors = sensors[:1] * 2
    assert len(tracker.sensors) == 3


def plots(sensors, seconds=12):
    """Each sensor looks once a second, on a clock of its own, at two targets."""
    for step in range(seconds * len(sensors)):
        time, sensor = at(step / len(sensors)), sensors[step % len(sensors)]
        for y in (300, 600):
            yield Detection([200 + step, y], time, metadata={"sensor": sensor.name})


@pytest.mark.parametrize("period", [SECOND, None])
def test_pushing_and_restoring_from_bytes_gives_what_pulling_does(period):
    def parts():
        sensors = positions(3, period=period, always_scans=False)
        return labelled(initiator(sensors)), msab.FrameFeeder(None, sensors, max_delay=SECOND / 2)

    (tracker, feeder), pushed = parts(), []
    for number, plot in enumerate(plots(feeder.sensors)):
        pushed += run(tracker, feeder.push(plot.timestamp, {plot}))
        if number % 23 == 0:
            tracker, feeder = msab.load_tracker(pickle.dumps((tracker, feeder)))
            with pytest.raises(ValueError, match="not finite"):
                feeder.push(at(99), {Detection([np.nan, 0], at(99), metadata={"sensor": "s0"})})
    pushed += run(tracker, feeder.flush())
    tracker, feeder = parts()
    feeder.reader = [(plot.timestamp, {plot}) for plot in plots(feeder.sensors)]
    assert same(pushed, run(tracker, feeder)) and len(ids(pushed)) == 2
    assert (
        len(pushed) <= 36
    )  # A scan for each frame or look, and not for each of the 72 detections.


def test_a_service_flushes_while_nothing_comes_and_may_drop_a_sensor():
    sensors = positions(2, period=SECOND)
    tracker, feeder = labelled(initiator(sensors)), msab.FrameFeeder(None, sensors)
    for plot in plots(sensors, 5):
        run(tracker, feeder.push(plot.timestamp, {plot}))
    del sensors[1]  # Its last detections are still waiting.
    scans = feeder.flush(at(7.1))
    assert scans[-1][0] == at(7) and not any(scan for _, scan in scans)
    assert len(run(tracker, scans)[0]) == 2 and not feeder.flush(at(7.2))
