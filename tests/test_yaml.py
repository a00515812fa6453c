import json
import re
from datetime import timedelta

import numpy as np
import pytest
from ruamel.yaml.constructor import ConstructorError
from ruamel.yaml.representer import RepresenterError
from stonesoup.base import Base
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.initiator.simple import SimpleMeasurementInitiator
from stonesoup.sensor.radar import RadarBearingRange
from stonesoup.serialise import YAML
from stonesoup.types.array import StateVector

import stonesoup_msab as msab
from helpers import (
    T0,
    bearing,
    box,
    fused_parts,
    initiator,
    labelled,
    nearest_neighbour,
    position,
    prior,
    python,
    radar,
    seen,
    stock,
)
from recordings import detection_rows, text, write
from room import IMAGE, looking_at

RUN = """
import json, pathlib, sys
from stonesoup.serialise import YAML
assert "stonesoup_msab" not in sys.modules
trackers = YAML().load(pathlib.Path(sys.argv[1]))["trackers"]
means = [[sorted(t.mean.tolist() for t in tracks) for _, tracks in own] for own in trackers]
print(json.dumps(means))
"""


def test_every_component_loads_in_a_fresh_process_and_gives_the_same_tracks(tmp_path):
    sensors = [
        position("gps", 1.5, msab.PositionGrid([[0.9]], [0, 1], [0, 1])),
        bearing("café", [-100.5, 0], field_of_view=msab.FieldOfView(sector_width=3.0)),
        radar("radar", [1100, 50.25], clutter=msab.RangeProfile([2e-4, 1e-4], [0, 900])),
    ]
    reader = msab.CSVScanReader(write(tmp_path / "in.csv", text(detection_rows()[:20])), sensors)
    trackers = [
        labelled(
            initiator(
                sensors,
                prior_state=box(),
                sampler=msab.SeededSampler(2),
                feature_likelihood=msab.ClassFeature("kind", 2),
            ),
            detector=msab.ScanFeeder(reader),
        ),
        labelled(initiator(sensors, 100), msab.GLMBTracker, detector=reader),
        msab.HindsightTracker(
            labelled(
                initiator(sensors),
                transition_model=msab.SwitchingTransitionModel.for_acceleration(2, 5),
                detector=reader,
            )
        ),
        labelled(
            initiator(sensors),
            detector=msab.FreshFeeder(
                msab.FrameFeeder(reader, sensors, timedelta(seconds=1)), sensors
            ),
        ),
        labelled(
            initiator(sensors, as_published=True, sampler=msab.RestartingSampler(20, 5)),
            detector=reader,
        ),
        labelled(
            msab.GridInitiator(prior(200), [[300, 700]] * 2, (0, 2), (2, 2)),
            sensors=sensors,
            detector=reader,
        ),
        stock(initiator(sensors), detector=reader, **fused_parts(sensors)),
        stock(
            SimpleMeasurementInitiator(prior()),
            detector=msab.FusionFeeder(reader, initiator(sensors)),
        ),
    ]
    others = [
        msab.OSPA2Metric(p=1, c=5),
        msab.CardinalityMetric(),
        msab.HerdedSampler(),
        msab.Replay(trackers[0], path="replay.html"),
        msab.WindowedTracker(trackers[0], 2, overlap=timedelta(seconds=30)),
        msab.StrayFeeder(reader, sensors, {"gps": [[0.0, 0.0]]}),
        msab.BiasFeeder(reader, sensors, {"gps": [1, 2]}, {"radar": timedelta(seconds=1)}),
        msab.PolarModel(
            6, (0, 2, 4), [[4.0]], measures="range", frame=msab.LocalFrame(47, 8), site=[47, 9, 0]
        ),
        msab.CameraBox(
            6, (0, 2), np.eye(4), projection=looking_at([0, -9, 4]).tolist(), image_size=IMAGE
        ),
        msab.JointDetection([0, 0], detections=[], models=[]),
        msab.CSVTrackWriter(trackers[0], "out.csv"),
        msab.BirthHypothesiser(
            GaussianMixtureHypothesiser(nearest_neighbour().hypothesiser, True), initiator(sensors)
        ),
        msab.SensorModel(
            "stock",
            0.9,
            1e-4,
            sensor=RadarBearingRange(
                (0, 2), [[1e-4, 0], [0, 1]], ndim_state=4, position=StateVector([0, 0])
            ),
        ),
    ]
    dumped = YAML().dumps({"trackers": trackers, "others": others})
    assert set(re.findall(r"!stonesoup_msab\.([\w.]+)", dumped)) == {
        name
        for name in msab.__all__
        if isinstance(kind := getattr(msab, name), type) and issubclass(kind, Base)
    }
    fresh = python("-c", RUN, write(tmp_path / "all.yaml", dumped))
    expected = [[sorted(t.mean.tolist() for t in tracks) for _, tracks in own] for own in trackers]
    assert (
        not fresh.stderr
        and json.loads(fresh.stdout) == expected
        and all(own[-1] for own in expected)
    )


SENSOR = """!stonesoup_msab.SensorModel
name: north
prob_detect: 0.9
clutter_spatial_density: 1e-6
measurement_model: !stonesoup.models.measurement.linear.LinearGaussian
- ndim_state: 4
- mapping: [0, 2]
- noise_covar: [[1, 0], [0, 1]]
"""


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("0.9", "1.2", "'north': prob_detect.*1.2"),
        ("[0, 1]]", "[0, -1]]", "'north': noise_covar.*-1"),
        (
            "prob_detect",
            "prob_detcet",
            "'north' has no property 'prob_detcet'; did you mean 'prob_detect'",
        ),
        ("SensorModel", "SensorModle", "did you mean 'SensorModel'"),
        ("prob_detect: 0.9\n", "", "prob_detect"),
        ("!stonesoup.models", "!stonsoup.models", "'north': measurement_model must be"),
    ],
)
def test_a_mistake_is_refused_on_loading(old, new, message):
    assert YAML().load(SENSOR).prob_detect == 0.9
    with pytest.raises(ConstructorError, match=message):
        YAML().load(SENSOR.replace(old, new))


@pytest.mark.parametrize("make", [labelled, stock])
def test_tracks_dump_and_load_with_their_detections(make):
    sensors = [position("a"), position("b")]
    detections = {seen(sensor, [500, 500]) for sensor in sensors}
    (track,) = make(initiator(sensors)).update_tracker(T0, detections)[1]
    loaded = YAML().load(YAML().dumps(track))
    assert loaded.id == track.id and np.allclose(loaded.mean, track.mean)
    assert [d.state_vector[0] for d in loaded.hypothesis.measurement.detections] == [500, 500]


def test_a_function_is_refused_on_dumping_with_the_remedy():
    with pytest.raises(RepresenterError, match="prob_detect; use a component"):
        YAML().dumps(position("a", prob_detect=lambda states: 0.5))


def test_the_plugin_is_the_package_itself():
    assert (
        python(
            "-c",
            "import stonesoup.plugins, stonesoup_msab as own\n"
            "from stonesoup.plugins.msab import LMBTracker\n"
            "print(LMBTracker is own.LMBTracker)",
        ).stdout
        == "True\n"
    )
