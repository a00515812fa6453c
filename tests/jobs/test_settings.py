import numpy as np
import pytest

from recordings import write
from stonesoup_msab.files.detections import RowReader
from stonesoup_msab.files.dialect import Dialect
from stonesoup_msab.files.recordings import read_files
from stonesoup_msab.files.sensors import read_sensors
from stonesoup_msab.jobs.sensor_models import sensor_models
from stonesoup_msab.jobs.site import Site
from stonesoup_msab.jobs.space import Space


def models(tmp_path, sensors, detections):
    listed = read_sensors(write(tmp_path / "s.csv", sensors), Dialect()).sensors
    rows = read_files([write(tmp_path / "d.csv", detections)], RowReader(listed), Dialect()).rows
    return sensor_models(
        Site(listed, rows), Space(np.array([[0, 100.0], [0, 100]]), 10, np.zeros((2, 0)))
    )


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
