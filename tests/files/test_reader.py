import contextlib
from datetime import datetime

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import stonesoup_msab as msab
from helpers import bearing, position
from recordings import SENSORS, detection_rows, text, truth_rows, write
from stonesoup_msab.files.detections import read_detections
from stonesoup_msab.files.dialect import Dialect
from stonesoup_msab.files.errors import FileError
from stonesoup_msab.files.paths import read_paths
from stonesoup_msab.files.sensors import read_sensors
from stonesoup_msab.files.settings import sensor_model, sources_of


def test_rows_become_scans_with_looks_sites_noise_and_biases(tmp_path):
    path = write(
        tmp_path / "in.csv",
        "time,sensor,x,y,bearing,sensor_x,sensor_y,sigma_x,kind\n"
        "2,p,,,,7,8\n1.5,b,,,0.5,3,4,,ship\n1,p,10,20,,,,3\n",
    )
    reader = msab.CSVScanReader(
        path, [position("p"), bearing("b", [0, 0])], {"p": [1, -1]}, class_column="kind"
    )
    (first, (placed,)), (second, (ray,)), (third, empty) = reader
    assert first == datetime(1970, 1, 1, 0, 0, 1) and (third - second).total_seconds() == 0.5
    assert placed.state_vector.tolist() == [[9], [21]] and np.diag(
        placed.measurement_model.covar()
    ).tolist() == [9, 1]
    assert ray.measurement_model.translation_offset.tolist() == [[3], [4]]
    assert ray.metadata == {"sensor": "b", "kind": "ship"} and reader.time_text(second) == "1.5"
    assert not empty and empty.looks == {"p": (7, 8)}


def models(tmp_path, sensors, detections):
    listed = read_sensors(write(tmp_path / "s.csv", sensors), Dialect())
    rows = read_detections(
        [write(tmp_path / "d.csv", detections)], sources_of(listed), Dialect()
    ).rows
    return [
        sensor_model(row, n, rows, np.array([[0, 100.0], [0, 100]])) for n, row in enumerate(listed)
    ]


def test_clutter_is_spread_over_what_each_sensor_covers(tmp_path):
    sensors = (
        "sensor,measures,x,y,prob_detect,clutter_per_scan,sigma_x,sigma_y,sigma_bearing,sigma_range,"
        "max_range,fov,sector_centre,sector_width,clutter_by_range\n"
        "area,position,,,0.9,1,1,1\ndisc,position,0,0,0.9,1,1,1,,,50\n"
        "triangle,position,,,0.9,1,1,1,,,,0 0;40 0;0 10\ncorner,bearing,0,0,0.9,1,,,0.01\n"
        "middle,bearing,50,50,0.9,1,,,0.01\nsector,bearing_range,0,0,0.9,1,,,0.01,1,80,,3,0.5\n"
        "near,position,0,0,0.9,1,1,1,,,50,,,,0 3;50 0.000001\n"
    )
    *level, near = (
        sensor.clutter_spatial_density
        for sensor in models(tmp_path, sensors, "time,sensor,x,y\n0,area,5,5")
    )
    assert 1 / np.array(level) == pytest.approx(
        [1e4, np.pi * 2500, 200, np.pi / 2, 2 * np.pi, 0.5 * 80], rel=0.04
    )
    assert near.values[0] * np.pi * 2500 / 3 == pytest.approx(1, rel=0.01)  # A cone's volume.


def test_always_scans_is_inferred_from_the_time_stamps(tmp_path):
    stamps = {
        "every": range(12),
        "often": [0, 1, 2, 5, 6, 9],
        "slower": range(0, 12, 3),
        "apart": [0.5, 1.5, 2.5],
        "lists": [0, 1, 2],
    }
    sensors = "sensor,measures,prob_detect,clutter_per_scan,sigma_x,sigma_y\n" + "".join(
        f"{name},position,0.9,1,1,1\n" for name in stamps
    )
    detections = "time,sensor,x,y\n3,lists,,\n" + "".join(
        f"{t},{name},1,1\n" for name, own in stamps.items() for t in own
    )
    assert [sensor.always_scans for sensor in models(tmp_path, sensors, detections)] == [
        False,
        True,
        False,
        False,
        False,
    ]
    del stamps["apart"]
    detections = "".join(line for line in detections.splitlines(True) if "apart" not in line)
    assert [sensor.always_scans for sensor in models(tmp_path, sensors, detections)] == [
        True,
        True,
        False,
        False,
        False,
    ]


SAMPLES = [
    sample.encode()
    for sample in (
        text(detection_rows()[:6]),
        SENSORS,
        text(truth_rows()[:5]),
        "time,id,x,y\n2024-01-31T10:00:00+01:00,a,1,2\n",
        "time;id;x;y\n13.01.2024 10:00:00;a;1.000,5;2\n",
    )
]
PIECES = st.sampled_from(
    [
        b"",
        b",",
        b";",
        b'"',
        b"\n",
        b"\r",
        b"\0",
        b"\xff",
        b"-",
        b"e999",
        b"9" * 30,
        b":",
        b"nan",
        b" (km)",
        b"\xd9\xa3",
        b"\xc2\xb2",
        b"%",
    ]
) | st.binary(max_size=4)


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        content = content[:start] + draw(PIECES) + content[start + draw(st.integers(0, 4)) :]
    return content


@pytest.mark.filterwarnings("ignore:.*did you mean")
@settings(max_examples=400)
@given(damaged() | st.binary())
@example(b"\xff\xfe\x00")
def test_any_bytes_are_parsed_or_refused_with_our_own_error(tmp_path_factory, content):
    folder = tmp_path_factory.getbasetemp()
    sources = sources_of(read_sensors(write(folder / "sensors.csv", SENSORS), Dialect()))
    path = write(folder / "any.csv", content)
    with contextlib.suppress(FileError):
        assert not np.isinf(read_detections([path], sources, Dialect()).rows.values).any()
    with contextlib.suppress(FileError):
        assert all(
            np.isfinite(frame.points).all() for frame in read_paths(path, Dialect()).frames.values()
        )
    with contextlib.suppress(FileError):
        assert all((row.sigmas > 0).all() for row in read_sensors(path, Dialect()))
