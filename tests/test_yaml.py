import json
import pickle
import re
from datetime import timedelta

import numpy as np
import pytest
from ruamel.yaml.constructor import ConstructorError
from ruamel.yaml.representer import RepresenterError
from stonesoup.base import Base
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.initiator.simple import SimpleMeasurementInitiator
from stonesoup.reader.yaml import YAMLDetectionReader, YAMLTrackReader
from stonesoup.sensor.radar import RadarBearingRange
from stonesoup.serialise import YAML
from stonesoup.types.array import StateVector
from stonesoup.writer.yaml import YAMLWriter

import stonesoup_msab as msab
from helpers import (
    T0,
    at,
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
        msab.TwoSiteModel(4, (0, 2), [[4.0]], "bistatic_range", [0, 0], [900, 0]),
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
    } - {"Sampler"}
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


def test_stone_soups_own_yaml_loads_nothing_of_ours_until_it_is_met():
    script = """
import sys
from stonesoup.serialise import YAML
from stonesoup.types.track import State, Track
tag = YAML().dumps(Track([State([1])])).split()[0]
print(YAML().load("a: 1")["a"], tag, "numba" in sys.modules)
print(sorted(name for name in sys.modules if name.startswith("stonesoup_msab.")))
"""
    assert python("-c", script).stdout.splitlines() == [
        "1 !stonesoup.types.track.Track False",
        "['stonesoup_msab._yaml', 'stonesoup_msab.component']",
    ]


def test_a_scan_goes_through_stone_soups_writer_with_who_looked(tmp_path):
    sensors = [position("a"), position("b"), position("c")]
    scan = msab.Scan([seen(sensors[0], [1, 2])], {"a": None, "b": [3.0, 4.0]}, ["c"])
    feeder = msab.FreshFeeder([(T0, scan)], sensors)
    with YAMLWriter(tmp_path / "scans.yaml", detections_source=feeder) as writer:
        writer.write()
    ((time, again),) = YAMLDetectionReader(tmp_path / "scans.yaml")
    assert time == T0 and [list(d.state_vector) for d in again] == [[1, 2]]
    assert (again.looks, again.idle) == (scan.looks, scan.idle)


@pytest.mark.parametrize("particles", [None, 20])
def test_a_written_track_keeps_its_own_existence_and_identity(particles, tmp_path):
    sensors = [position("a"), position("b")]
    names = [*["ANNA"] * 6, "SLIP"]
    scans = [
        (
            at(k),
            {seen(sensor, [500, 500], at(k), identity=name) for sensor in sensors[: 2 - k // 6]},
        )
        for k, name in enumerate(names)
    ]
    tracker = labelled(initiator(sensors, particles), detector=[*scans, (at(7), set())])
    with YAMLWriter(tmp_path / "tracks.yaml", tracks_source=tracker) as writer:
        writer.write()
    (track,) = tracker.tracks_by_label.values()
    assert track[6].hypothesis.measurement.metadata["identity"] == "SLIP"
    again = YAML().load(YAML().dumps(pickle.loads(pickle.dumps(track))))
    assert again.metadatas == track.metadatas and again.metadata["identity"] == "ANNA"
    _, (first,) = next(iter(YAMLTrackReader(tmp_path / "tracks.yaml")))
    assert first.metadata == track.metadatas[0] and first.metadata["existence_probability"] > 0.9
