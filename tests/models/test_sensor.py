import copy

import numpy as np
import pytest
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.state import GaussianState

import stonesoup_msab as msab
from helpers import T0, fused_parts, initiator, labelled, position, positions, prior, ring, seen, xy
from stonesoup_msab.models.sensor_set import SensorSet

MODEL = LinearGaussian(4, (0, 2), np.eye(2))


def sensor(**changes):
    return msab.SensorModel(
        **{
            "name": "north",
            "prob_detect": 0.9,
            "clutter_spatial_density": 1e-6,
            "measurement_model": MODEL,
            **changes,
        }
    )


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: sensor(prob_detect=1.2), "'north': prob_detect.*1.2"),
        (lambda: sensor(prob_detect="high"), "prob_detect.*'high'"),
        (lambda: sensor(prob_detect=msab.RangeProfile([1, 2], [0, 1])), "prob_detect"),
        (lambda: sensor(clutter_spatial_density=0), "'north': clutter_spatial_density.*tiny"),
        (lambda: sensor(clutter_spatial_density=np.nan), "clutter_spatial_density"),
        (lambda: sensor(measurement_model=None), "one of measurement_model and sensor"),
        (
            lambda: sensor(measurement_model=LinearGaussian(4, (0, 2), np.diag([1, -1]))),
            "'north': noise_covar.*-1",
        ),
        (lambda: sensor(measurement_model=LinearGaussian(4, (0, 2), np.eye(3))), "2 by 2"),
        (lambda: sensor(measurement_model=LinearGaussian(4, (0, 4), np.eye(2))), "mapping"),
        (lambda: sensor(name=""), "name"),
        (lambda: sensor(always_scans="no"), "always_scans"),
        (lambda: msab.FieldOfView(polygon=[[0, 0], [1, 1], [2, 2]]), "polygon"),
        (lambda: msab.FieldOfView(sector_width=90), "sector_width"),
        (lambda: msab.FieldOfView(min_range=5, max_range=4), "max_range"),
        (lambda: msab.RangeProfile([1, 2], [5, 1]), "ranges"),
        (lambda: msab.PositionGrid([[1, 2]], [0, 1, 2], [0, 1]), "values"),
        (lambda: msab.UniformPrior([[1, 0]], [0]), "bounds"),
        (lambda: msab.UniformPrior([[0, 1]], [3]), "mapping"),
        (lambda: msab.ClassFeature("colour", 1), "number_classes"),
        (lambda: msab.SeededSampler(sweeps=0), "sweeps"),
        (lambda: initiator([]), "sensors"),
        (lambda: initiator([sensor(), sensor()]), "two are named 'north'"),
        (lambda: initiator(positions(2), birth_rate=-1), "birth_rate.*-1"),
        (lambda: initiator(positions(2), seed=1.5), "seed"),
        (lambda: initiator(positions(2), birth_interval=1), "birth_interval"),
        (lambda: initiator(positions(2), min_detections=3), "min_detections"),
        (
            lambda: initiator(positions(2), prior_state=GaussianState([0], [[1]])),
            "prior_state has 1 axes",
        ),
        (lambda: initiator(positions(2), prior_state=prior(sigma=0)), "prior_state.*positive"),
        (lambda: initiator(positions(2), 100, proposal="best"), "proposal"),
        (lambda: labelled(initiator(positions(2)), prob_survival=1.1), "prob_survival"),
        (lambda: labelled(initiator(positions(2)), sensors=positions(3)), "sensors"),
        (lambda: labelled(initiator(positions(2)), transition_model=MODEL), "transition_model"),
        (
            lambda: labelled(initiator(positions(2)), msab.GLMBTracker, max_hypotheses=0),
            "max_hypotheses",
        ),
        (lambda: msab.OSPA2Metric(p=1, c=10, window=0), "window"),
        (lambda: msab.ScanFeeder([], tolerance=0.1), "tolerance"),
        (lambda: msab.MultiSensorAssociator(fused_parts(positions(1))["updater"]), "hypothesiser"),
        (lambda: msab.GridInitiator(prior(), [[0, 1]], [0], [0]), "shape"),
    ],
)
def test_a_wrong_parameter_is_refused_at_construction_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "detection, message",
    [
        (Detection([1, 2], metadata={"sensor": "west"}), "unknown sensor 'west'.*'s0', 's1'"),
        (Detection([1, 2]), r"\[1.0, 2.0\] matches no sensor"),
        (Detection([1, 2], measurement_model=copy.deepcopy(MODEL)), "more than one sensor"),
        (
            Detection([1, 2, 3], metadata={"sensor": "s1"}),
            "'s1'.*has 3 values, but its model has 2",
        ),
        (Detection([1, np.nan], metadata={"sensor": "s1"}), "'s1'.*nan.*not finite"),
        (Detection([np.inf, 1], metadata={"sensor": "s0"}), "'s0'.*not finite"),
        (
            Detection(
                [1, 2],
                metadata={"sensor": "s0"},
                measurement_model=LinearGaussian(4, (0, 2), -np.eye(2)),
            ),
            "'s0': noise_covar",
        ),
        (
            Detection(
                [1, 2],
                metadata={"sensor": "s0"},
                measurement_model=LinearGaussian(4, (1, 3), np.eye(2)),
            ),
            "'s0'.*other axes",
        ),
    ],
)
def test_a_bad_detection_is_an_error_that_says_which(detection, message):
    sensors = positions(2)
    with pytest.raises(ValueError, match=message):
        initiator(sensors).births(
            {detection, seen(sensors[0], [0, 0]), seen(sensors[1], [0, 0])}, T0
        )


def test_a_sensor_is_known_by_name_then_by_model_then_by_equal_values():
    sensors = ring(3)
    models = [own.measurement_model for own in sensors]
    detections = [
        Detection([0.1], metadata={"sensor": "r0"}, measurement_model=models[2]),
        Detection([0.2], measurement_model=models[1]),
        Detection([0.3], measurement_model=copy.deepcopy(models[2])),
    ]
    scan = SensorSet(sensors).prepare(set(detections), T0)
    assert scan.detections == detections and scan.sensor.tolist() == [0, 1, 2]


def test_a_detections_own_model_gives_its_noise():
    sensors = positions(2)
    vague = Detection(
        [510, 500],
        metadata={"sensor": "s1"},
        measurement_model=LinearGaussian(4, (0, 2), 9 * np.eye(2)),
    )
    birth = initiator(sensors).births(
        {seen(sensors[0], [500, 500]), vague, seen(sensors[1], [9, 9])}, T0
    )[0]
    assert xy(birth.state) == pytest.approx([501, 500], abs=1e-3)


def test_noise_changed_between_scans_changes_the_result():
    sensors = positions(2)
    birth, detections = initiator(sensors), {seen(own, [500, 500]) for own in sensors}
    before = birth.births(detections, T0)[0].state.covar[0, 0]
    sensors[0].measurement_model.noise_covar *= 1e-4
    assert (before, birth.births(detections, T0)[0].state.covar[0, 0]) == pytest.approx(
        (0.5, 1e-4), rel=1e-3
    )


def test_who_looked():
    sensors = [position("always"), *(position(name, always_scans=False) for name in "abcd")]
    scan = msab.Scan({seen(sensors[1], [0, 0]), MissedDetection(metadata={"sensor": "c"})}, ["b"])
    assert SensorSet(sensors).prepare(scan - set(), T0).coverage.looked.tolist() == [1, 1, 1, 1, 0]
