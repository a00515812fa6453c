"""Files as archives and other programs publish them, with no flag."""

import gzip
import io
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyarrow
import pytest

import stonesoup_msab as msab
from helpers import position
from recordings import write
from stonesoup_msab.cli import main
from stonesoup_msab.files.detections import RowReader
from stonesoup_msab.files.dialect import Dialect
from stonesoup_msab.files.recordings import LongRecording, read_files
from stonesoup_msab.files.sensors import read_sensors
from stonesoup_msab.models.kinds import KINDS
from stonesoup_msab.models.kinds.base import Pose
from stonesoup_msab.models.spec import SensorSpec

FOOT, KNOT = 0.3048, 1852 / 3600
PLAIN = b"time,identity,x,y\n" + b"".join(b"%d,007,%d.5,20\n" % (t, 3 * t) for t in range(40))


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            (entry := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return data.getvalue()


def parquet():
    table = pd.read_csv(io.BytesIO(PLAIN), dtype={"identity": str})
    return table.assign(shape=[b"\xff\x00"] * 40, parts=[[1, 2]] * 40).to_parquet()


def recording(folder, content, kind="position", name="in.csv"):
    sensor = SensorSpec.unknown("a", KINDS[kind], Pose(len(KINDS[kind].columns)))
    return read_files([write(folder / name, content)], RowReader([sensor]), Dialect())


PACKED = {
    "a.zip": zipped({"readme.txt": "Notes", "day/a.csv": PLAIN, "__MACOSX/day/._a.csv": "?"}),
    "a.csv.zst": pyarrow.compress(PLAIN, "zstd", asbytes=True),
    "a.csv.tar": tarred({"LICENSE": b"Text", "a.csv.gz": gzip.compress(PLAIN)}),
    "a.tar.gz": gzip.compress(tarred({"a.csv": PLAIN})),
    "a.parquet": parquet(),
}


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("name", PACKED)
def test_an_archive_gives_the_rows_of_its_table(name, long, tmp_path, monkeypatch):
    if long:
        monkeypatch.setattr("stonesoup_msab.files.recordings.LONG_BYTES", 1)
    read = recording(tmp_path, PACKED[name], name=name)
    assert isinstance(read, LongRecording) == long
    assert read.summary.rows.values[:, 0].tolist() == [3 * t + 0.5 for t in range(40)]
    assert set(read.summary.rows.attribute("identity")) == {"007"}


@pytest.mark.parametrize(
    "content, cause",
    [
        (zipped({"a.csv": PLAIN, "b.csv": PLAIN}), r"holds 2 tables \('a.csv', 'b.csv'\)"),
        (zipped({"a.pdf": "", "b.png": ""}), "holds no CSV file"),
        (PACKED["a.zip"][:-30], "cannot be read"),
        (PACKED["a.csv.zst"][:-9], "cannot be read"),
        (PACKED["a.parquet"][:-9], "damaged Parquet"),
        (b"tag,when,north-ing,east-ing\na,1,2,3\n", "headings, 'tag,when.*--column"),
        (b"1,2,3\n4,5,6\n", "no header row"),
        (b"t,x,y\nTime,X,Y\n(sec),(micron),(micron)\n0,1,2\n", r"'micron'.*--column 'x \(m\)=x'"),
    ],
    ids=range(8),
)
def test_a_refusal_names_the_true_cause(content, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        recording(tmp_path, content)


def test_further_rows_of_headings_are_passed_over_and_a_stated_unit_wins(tmp_path):
    content = "LABEL,POSITION_X,POSITION_Y,POSITION_T\nLabel,X,Y,T\n,(micron),(micron),(sec)\n"
    columns = {"time": "POSITION_T", "x (m)": "POSITION_X", "y (m)": "POSITION_Y"}
    path = write(tmp_path / "spots.csv", content + "ID1,1,2,0\nID2,3,4,1\n")
    reader = msab.CSVScanReader(path, [position("a")], columns=columns)
    assert [list(one.state_vector) for _, scan in reader for one in scan] == [[1, 2], [3, 4]]


def test_boxes_with_no_camera_are_told_of_their_centres(tmp_path, capsys):
    path = write(tmp_path / "in.csv", "time,left,top,width,height\n0,1,2,3,4\n")
    assert main(["track", str(path), "-o", str(tmp_path / "out.csv")]) == 1
    assert "centres as x and y" in capsys.readouterr().err


@pytest.mark.parametrize(
    "content",
    [
        "timestamp,icao24,latitude,longitude,groundspeed,track,vertical_rate,altitude\n"
        "2025-03-04 10:00:00+00:00,4e1200,55.5,11.25,400,90,-600,30000\n",
        "Timestamp,UTC,Callsign,Position,Altitude,Speed,Direction\n"
        '1741082400,2025-03-04T10:00:00Z,4e1200,"55.5,11.25",30000,400,90\n',
    ],
    ids=["traffic", "Flightradar24"],
)
def test_feet_and_knots_under_bare_headings(content, tmp_path):
    rows = recording(tmp_path, content, "position_3d").rows
    assert rows.tick.tolist() == [1741082400 * 10**6] and rows.attribute("identity")[0] == "4e1200"
    assert rows.values[0, :3] == pytest.approx([55.5, 11.25, 30000 * FOOT])
    climb = -10 * FOOT if "vertical_rate" in content else np.nan
    assert rows.velocities[0] == pytest.approx([400 * KNOT, 0, climb], abs=1e-9, nan_ok=True)


def test_a_barometric_height_stands_in_with_a_noise_of_its_own(tmp_path):
    lines = "0,a,55,11,8700,9000", "5,a,55,11,8700,", "9,a,55,11,,"
    content = "\n".join(["time,icao24,lat,lon,baroaltitude,geoaltitude", *lines, ""])
    rows = recording(tmp_path, content, "position_3d").rows
    assert rows.values[:, 2].tolist() == [9000, 8700, 0]
    assert rows.sigmas[:, 2] == pytest.approx([np.nan, 500, 3000], nan_ok=True)


def test_a_us_speed_below_zero_has_wrapped(tmp_path):
    lines = (f"1,2024-06-01T12:0{n}:00,47,-122,{sog},0\n" for n, sog in enumerate([-0.1, -50, 9]))
    rows = recording(tmp_path, "MMSI,BaseDateTime,LAT,LON,SOG,COG\n" + "".join(lines)).rows
    assert rows.velocities[:, 1] / KNOT == pytest.approx([np.nan, 52.4, 9], nan_ok=True)


def test_danish_stations_are_no_ships(tmp_path):
    kinds = "Class A", "Base Station", "AtoN", "Class B"
    lines = "".join(f"01/02/2025 00:00:00,{kind},{n},55,11\n" for n, kind in enumerate(kinds))
    read = recording(tmp_path, "# Timestamp,Type of mobile,MMSI,Latitude,Longitude\n" + lines)
    assert read.rows.attribute("identity").tolist() == ["0", "3"] and read.stations == 2
    assert read.rows.tick[0] == pd.Timestamp("2025-02-01").value // 1000


def test_a_last_line_is_left_out_only_if_it_is_cut_short(tmp_path):
    head = "time,x,y,identity\n0,1,2,a\n"
    with pytest.warns(UserWarning, match="row 3: the last line is cut short"):
        assert len(recording(tmp_path, head + "1,4,5").rows) == 1
    for rest, count in ("1,4,5,a", 2), ("1,4,5\n", 2), ("1,4,5\n2,7,8", 3):
        assert len(recording(tmp_path, head + rest).rows) == count


def test_a_lens_has_eight_coefficients_and_no_more(tmp_path):
    names = "sensor,measures,width,height," + ",".join(f"p{i}{j}" for i in "123" for j in "1234")
    names += ",fx,fy,cx,cy,k1,k2,p1,p2,k3,k4,k5,k6,s1\n"
    cells = "c,box,1280,720,800,640,0,5120,0,360,-800,5280,0,1,0,8,800,800,640,360"
    path = write(tmp_path / "s.csv", f"{names}{cells},0.3,0.02,0,0,0.01,0.5,0.1,0.03,0\n")
    lens = read_sensors(path, Dialect()).sensors[0].pose.camera.lens
    factor = (1 + 0.3 / 4 + 0.02 / 16 + 0.01 / 64) / (1 + 0.5 / 4 + 0.1 / 16 + 0.03 / 64)
    assert lens.radial(np.array(0.25)) == pytest.approx(factor)
    seen = np.array([640 + 400 * factor, 360])
    assert lens.ideal(seen) == pytest.approx([1040, 360], abs=0.01)
    with pytest.raises(ValueError, match="'s1'.*first eight coefficients"):
        read_sensors(write(path, path.read_text().replace(",0\n", ",0.1\n")), Dialect())


def test_parquet_durations_keep_their_unit(tmp_path):
    table = pd.DataFrame({"time": pd.to_timedelta([0, 1.5, 3], "s"), "x": [1, 2, 3], "y": 0})
    rows = recording(tmp_path, table.to_parquet(), name="a.parquet").summary.rows
    assert rows.tick.tolist() == [0, 1_500_000, 3_000_000]
