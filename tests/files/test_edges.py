"""Dates, formulas, sites and the date line, where a format's edge once changed the result."""

import io
import json
import sys
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest

import stonesoup_msab as msab
from helpers import positions
from recordings import write
from stonesoup_msab.cli import main

ONE = "sensor,measures,prob_detect,clutter_per_scan,sigma_x,sigma_y\ns0,position,0.9,0.01,1,1\n"


def times_of(tmp_path, days, **options):
    rows = "time,x,y\n" + "".join(f"{day} 12:00:00,1,2\n" for day in days)
    reader = msab.CSVScanReader(write(tmp_path / "in.csv", rows), positions(1), **options)
    return [time for time, _ in reader]


@pytest.mark.parametrize(
    "days, options",
    [
        (["24-01-31", "24-02-01"], {"date_order": "ymd"}),
        (["2024:01:31", "2024:02:01"], {}),
        (["31-01-24", "01-02-24"], {}),
        (["01/31/24", "02/01/24"], {}),
    ],
)
def test_dates_are_read_with_their_years(tmp_path, days, options):
    assert times_of(tmp_path, days, **options) == [
        datetime(2024, 1, 31, 12),
        datetime(2024, 2, 1, 12),
    ]


@pytest.mark.parametrize(
    "days, said",
    [
        (["24-01-31", "24-02-01"], "year first"),
        (["24/01/31", "24/02/01"], "year first"),
        (["24-01-31"], "year first"),
        (["21:01:24"], "is not a time"),
    ],
)
def test_dates_that_may_be_misread_are_refused(tmp_path, days, said):
    with pytest.raises(ValueError, match=said):
        times_of(tmp_path, days)


def test_a_spilled_formula_gives_the_values_that_were_saved_with_it(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "x", "y"], [1, 5, 6], [2, 7, 8]):
        book.active.append(row)
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "in.xlsx", "w") as new:
        for name in old.namelist():
            spill = b'<f t="array" ref="A2:A3">SEQUENCE(2)</f><v>1</v>'
            new.writestr(
                name,
                old.read(name).replace(b"<v>1</v>", spill) if "sheet1" in name else old.read(name),
            )
    scans = msab.CSVScanReader(tmp_path / "in.xlsx", positions(1))
    assert [(time.second, scan.pop().state_vector[0]) for time, scan in scans] == [(1, 5), (2, 7)]


def test_a_range_rate_needs_the_sensors_velocity_only_if_it_moves(tmp_path):
    model = msab.PolarModel(4, (0, 2), np.eye(3), measures="bearing_range_rate")
    sensors, head = (
        [msab.SensorModel("r", 0.9, 1e-6, model)],
        "time,bearing,range,range_rate,sensor_x,sensor_y\n",
    )
    fixed = write(tmp_path / "a.csv", head + "0,1,100,3,5,6\n1,1,103,3,5,6\n")
    models = [scan.pop().measurement_model for _, scan in msab.CSVScanReader(fixed, sensors)]
    assert [model.translation_offset[0] for model in models] == [5, 5] and not models[
        1
    ].velocity.any()
    moving = write(tmp_path / "b.csv", head + "0,1,100,3,5,6\n1,1,103,3,9,6\n")
    with pytest.raises(ValueError, match="sensor_vx"):
        list(msab.CSVScanReader(moving, sensors))


def crossing(count):
    rows = (f"{t},10,{(359.9997 + t * 7e-5) % 360 - 180:.7f}\n" for t in range(count))
    return "time,latitude,longitude\n" + "".join(rows)


def test_geojson_has_a_time_for_each_vertex_across_the_date_line(tmp_path):
    files = (
        str(write(tmp_path / "in.csv", crossing(10))),
        "--sensors",
        str(write(tmp_path / "s.csv", ONE)),
    )
    assert main(["track", *files, "-o", str(tmp_path / "t.geojson"), "--speed", "5"]) == 0
    (feature,) = json.loads((tmp_path / "t.geojson").read_text())["features"]
    longitudes = [place[0] for line in feature["geometry"]["coordinates"] for place in line]
    times = dict(zip(longitudes, map(float, feature["properties"]["times"]), strict=True))
    assert times[180] == times[-180] == pytest.approx(3e-4 / 7e-5, abs=0.05)


def test_live_geojson_writes_a_long_track_in_pieces_that_join(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(crossing(520).encode())))
    sensors = ONE.replace("sigma_y", "sigma_y,origin_latitude,origin_longitude").replace(
        "1,1\n", "1,1,10,180\n"
    )
    flags = (
        "--sensors",
        write(tmp_path / "s.csv", sensors),
        "--speed",
        5,
        "--area",
        -99,
        4999,
        -99,
        99,
    )
    assert main(["track", "-", "-o", str(tmp_path / "t.geojson"), *map(str, flags)]) == 0
    first, second = (
        f["properties"] for f in json.loads((tmp_path / "t.geojson").read_text())["features"]
    )
    assert (
        first["id"] == second["id"] and first["end"] == second["start"] and second["end"] == "519"
    )
