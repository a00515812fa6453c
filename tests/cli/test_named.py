"""Files whose rows name their targets, from the archives' headings to the tracks' identities."""

import csv
import io
import json
import sys
from datetime import timedelta

import numpy as np
import pandas
import pytest

import stonesoup_msab as msab
from helpers import T0, box, initiator, labelled, position
from recordings import write
from stonesoup_msab.cli import main

NAMES = "00123", "1E5432", "NA", "=A1"
KNOT = 1852 / 3600
FRAME = msab.LocalFrame(55.0, 11.0)


def voyages(seconds=240, names=NAMES):
    """(time, identity, x, y, vx, vy): three ships that report every few seconds, and one moored."""
    rng, rows = np.random.default_rng(0), []
    for n, name in enumerate(names):
        velocity = np.array([[6, 1], [-4, 3], [0, -5], [0, 0]][n])
        for t in range(n, seconds, (4, 6, 10, 100)[n]):
            place = np.array([500 * n, 0]) + velocity * t + rng.normal(0, 3, 2)
            rows.append((t, name, *place.round(1), *(velocity + rng.normal(0, 0.1, 2)).round(2)))
    return sorted(rows)


def table(header, rows):
    text = io.StringIO()
    csv.writer(text).writerows([header.split(","), *rows])
    return text.getvalue()


def plain(rows=None):
    return table("time,identity,x,y,vx,vy", rows or voyages())


def on_earth(x, y, vx, vy):
    """Latitude, longitude, speed and course."""
    return *FRAME.to_geodetic([x, y])[:2], np.hypot(vx, vy), np.degrees(np.arctan2(vx, vy)) % 360


def track(folder, text, *flags, output="out.csv"):
    arguments = [write(folder / "in.csv", text), "-o", folder / output, *flags]
    assert main(["track", *map(str, arguments)]) == 0
    return list(csv.DictReader((folder / output).read_text().splitlines()))


def pairs(rows):
    return {(row["id"], row["identity"]) for row in rows}


def last(rows, name, *columns):
    row = [row for row in rows if row["identity"] == name][-1]
    return [float(row[column]) for column in columns]


@pytest.mark.parametrize("flags", [(), ("--smooth",), ("--filter", "glmb"), ("--particles", 300)])
def test_identities_stay_text_in_a_last_column(tmp_path, flags):
    rows = track(tmp_path, plain(), *flags)
    assert list(rows[0])[-1] == "identity"
    assert sorted(name for _, name in pairs(rows)) == ["'=A1", "00123", "1E5432", "NA"]


def test_identities_stay_text_on_a_map_and_in_a_plot(tmp_path):
    rows = [(t, name, *on_earth(*rest)) for t, name, *rest in voyages()]
    track(
        tmp_path,
        table("time,identity,lat,lon,speed,course", rows),
        "--plot",
        tmp_path / "p.html",
        output="out.geojson",
    )
    features = json.loads((tmp_path / "out.geojson").read_text())["features"]
    assert sorted(feature["properties"]["identity"] for feature in features) == sorted(NAMES)
    assert all(f'"{name}"' in (tmp_path / "p.html").read_text() for name in NAMES)


@pytest.mark.parametrize(
    ("names", "expected"), [(NAMES, NAMES), ((7.0, 8.0, None, 9.0), ("7", "8", None, "9"))]
)
def test_identities_stay_text_in_a_dataframe(names, expected):
    sensors = [position("ais", 3.0, 1.0, 1e-9, self_reporting=True)]
    rows = [(0, name, 500.0 * n, 0.0) for n, name in enumerate(names)]
    reader = msab.read_dataframe(
        pandas.DataFrame(rows, columns=["time", "identity", "x", "y"]), sensors
    )
    tracks = msab.to_dataframe(
        labelled(
            initiator(sensors, prior_state=box(-2000, 2000), initial_targets=4), detector=reader
        )
    )
    assert tuple(tracks.sort_values("x").identity) == expected


def stamp(seconds, form):
    return (T0 + timedelta(seconds=seconds)).strftime(form)


def united_states(t, name, north, east, speed, course):
    time, course = stamp(t, "%Y-%m-%dT%H:%M:%S"), course - 409.6 * (course > 204.8)
    return name, time, north, east, speed / KNOT, course, 511


def denmark(t, name, north, east, speed, course):
    time = stamp(t + 86400, "%d/%m/%Y %H:%M:%S")
    return time, "Class A", name, north, east, speed / KNOT, course, ""


def solent(t, name, north, east, speed, course):
    motion = (360, 102.3) if t % 7 == 0 else (course, speed / KNOT)
    return stamp(t, "%Y-%m-%d %H:%M:%S.%f"), name, north, east, *motion


def opensky(t, name, *motion):
    heights = ("", "") if name == "NA" else (900, "" if t % 5 else 900)
    return 1_700_000_005 + t, name, *motion, 0, *heights, 1_700_000_000 + t


ARCHIVES = {
    "MMSI,BaseDateTime,LAT,LON,SOG,COG,Heading": united_states,
    "# Timestamp,Type of mobile,MMSI,Latitude,Longitude,SOG,COG,Heading": denmark,
    "Time,MMSI,Latitude_degrees,Longitude_degrees,COG_degrees,SOG_knots": solent,
    "time,icao24,lat,lon,velocity,heading,vertrate,baroaltitude,geoaltitude,lastposupdate": opensky,
}


@pytest.mark.parametrize("header", ARCHIVES)
def test_the_public_archives_are_tracked_as_downloaded(tmp_path, capsys, header):
    rows = [ARCHIVES[header](t, name, *on_earth(*rest)) for t, name, *rest in voyages()]
    tracks = track(tmp_path, table(header, rows[::-1]))
    assert len(pairs(tracks)) == 4
    assert last(tracks, "1E5432", "vx", "vy") == pytest.approx([-4, 3], abs=0.3)
    out = capsys.readouterr().out
    sigma = next(line for line in out.splitlines() if "sigma_vx" in line).split()[2]
    assert float(sigma) < 0.3
    assert ("'Heading'" in out) == header.endswith("Heading")
    assert tracks[0]["time"].startswith(("2025-01-0", "1700000000"))


def test_columns_are_read_under_their_own_names_and_the_saved_run_repeats(tmp_path):
    expected = track(tmp_path, plain())
    flags = "--column", "identity=Call Sign", "--column", "x=E", "--column", "vy=v north"
    text = table("time,Call Sign,E,y,vx,v north,x", [(*row, 0) for row in voyages()])
    assert track(tmp_path, text, *flags, "--save-config", tmp_path / "run.yaml") == expected
    assert main(["run", str(tmp_path / "run.yaml"), "-o", str(tmp_path / "again.csv")]) == 0
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "out.csv").read_text()


@pytest.mark.parametrize(
    ("pair", "cause"),
    [("identity=MMSI", "has no column 'MMSI'"), ("name=identity", "'name' is no column")],
)
def test_a_column_that_is_not_there_is_named(tmp_path, capsys, pair, cause):
    path = write(tmp_path / "in.csv", plain())
    assert main(["track", str(path), "-o", str(tmp_path / "out.csv"), "--column", pair])
    assert cause in capsys.readouterr().err


def test_speeds_in_knots_show_against_the_positions(tmp_path, capsys):
    rows = [(*row[:4], row[4] / KNOT, row[5] / KNOT) for row in voyages()]
    assert last(track(tmp_path, plain(rows)), "00123", "vx", "vy") == pytest.approx([6, 1], abs=0.3)
    assert "--column 'vx (kn)=vx'" in capsys.readouterr().out


def test_a_learnt_sensors_file_serves_a_stream(tmp_path, monkeypatch):
    path, sensors = write(tmp_path / "in.csv", plain()), tmp_path / "sensors.csv"
    assert main(["calibrate", str(path), "-o", str(sensors)]) == 0
    (learnt,) = csv.DictReader(sensors.read_text().splitlines())
    assert learnt["self_reporting"] == "true"
    assert [float(learnt[name]) for name in ("sigma_x", "sigma_vx")] == pytest.approx(
        [3, 0.15], rel=0.5
    )
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(plain().encode())))
    assert main(["track", "-", "--sensors", str(sensors), "-o", str(tmp_path / "live.csv")]) == 0
    assert len(pairs(csv.DictReader((tmp_path / "live.csv").read_text().splitlines()))) == 4


def test_windows_keep_each_identity_on_one_id(tmp_path):
    rows = track(tmp_path, plain(voyages(2400)), "--workers", 2)
    assert len(pairs(rows)) == 4
    assert sum(row["identity"] == "'=A1" for row in rows) > 0.99 * len(
        {row["time"] for row in rows}
    )


def test_tags_that_give_only_ranges_to_anchors_are_placed(tmp_path):
    rng, anchors = (
        np.random.default_rng(0),
        {"a": (0, 0), "b": (40, 0), "c": (40, 30), "d": (0, 30)},
    )
    paths = {
        "7": lambda t: (5 + 0.5 * t, 10),
        "8": lambda t: (30, 25 - 0.3 * t),
        "9": lambda t: (12, 22),
    }
    rows = [
        (
            round(t + 0.3 * k + 0.02 * n, 2),
            anchor,
            name,
            np.hypot(*np.subtract(path(t + 0.3 * k + 0.02 * n), site)) + rng.normal(0, 0.1),
        )
        for t in range(50)
        for k, (name, path) in enumerate(paths.items())
        for n, (anchor, site) in enumerate(anchors.items())
    ]
    sensors = table(
        "sensor,measures,x,y", [(name, "range", *site) for name, site in anchors.items()]
    )
    tracks = track(
        tmp_path,
        table("time,sensor,identity,range", rows),
        "--sensors",
        write(tmp_path / "s.csv", sensors),
    )
    assert len(pairs(tracks)) == 3
    for name, path in paths.items():
        t, *place = last(tracks, name, "time", "x", "y")
        assert place == pytest.approx(path(t), abs=0.4)


@pytest.mark.parametrize("compass", [False, True])
def test_each_rows_heading_turns_its_bearing_and_its_view(tmp_path, compass):
    """The sensor looks at the target all the while, and its own bearings stay near zero."""
    rng, rows = np.random.default_rng(0), []
    for t in range(40):
        offset = np.array([-200.0 + 10 * t, 100]) - [t, 0]
        heading = np.arctan2(*offset[::-1]) + 0.1 * np.sin(t)
        bearing = -0.1 * np.sin(t) + rng.normal(0, 0.003)
        angles = (-bearing, np.pi / 2 - heading) if compass else (bearing, heading)
        rows.append((t, *angles, np.hypot(*offset) + rng.normal(0, 0.5), t, 0))
    sensors = write(
        tmp_path / "s.csv", "sensor,measures,sector_centre,sector_width\nr,bearing_range,0,0.5\n"
    )
    text = table("time,bearing,sensor_heading,range,sensor_x,sensor_y", rows)
    tracks = track(tmp_path, text, "--sensors", sensors, *["--compass"] * compass)
    assert len({row["id"] for row in tracks}) == 1
    assert len(tracks) > 35
    assert [float(tracks[-1][axis]) for axis in "xy"] == pytest.approx([190, 100], abs=2)


def turning_ship(interval, seconds, begins):
    """Reports of a ship that turns 90° in 90 s and of two others; and its place each second."""
    rng, clock = np.random.default_rng(0), np.arange(seconds + 1)
    rows, places = [], []
    for n in range(3):
        heading = n + np.radians(np.clip(clock - begins, 0, 90)) * (n == 0)
        velocity = 5 * np.c_[np.cos(heading), np.sin(heading)]
        places.append([0, 2000 * n] + velocity.cumsum(0) - velocity / 2)
        rows += [
            (t, NAMES[n], *rng.normal(places[n][t], 3), *rng.normal(velocity[t], 0.1))
            for t in range(n, seconds, interval)
        ]
    return sorted(rows), places[0]


def test_a_ship_that_turns_between_slow_reports_leaves_no_track_on_its_old_course(tmp_path):
    rows, places = turning_ship(60, 1800, 900)
    tracks = track(tmp_path, plain(rows), "--every", 60, "--process-noise", 1e-7)
    assert len(pairs(tracks)) == 3
    assert last(tracks, NAMES[0], "x", "y") == pytest.approx(places[1800], abs=30)


def test_a_turn_that_the_sample_missed_is_smoothed_as_a_turn(tmp_path):
    rows, places = turning_ship(30, 3000, 1330)
    tracks = track(tmp_path, plain(rows), "--every", 30, "--smooth")
    mine = np.array(
        [[r["time"], r["x"], r["y"]] for r in tracks if r["identity"] == NAMES[0]], float
    )
    assert len(pairs(tracks)) == 3 and len(mine) > 98
    assert np.abs(mine[:, 1:] - places[mine[:, 0].astype(int)]).max() < 10


def test_a_ship_with_no_number_does_not_make_the_feed_a_scanning_sensor(tmp_path):
    tracks = track(tmp_path, plain(voyages(600, ("a", "", "c", "moored"))), "--every", 10)
    assert sorted(name for _, name in pairs(tracks)) == ["", "a", "c", "moored"]
    assert sum(row["identity"] == "moored" for row in tracks) == 60


def test_slow_reports_do_not_thin_the_tracks_of_a_quick_sensor(tmp_path):
    rng = np.random.default_rng(0)
    rows = [(t, "lidar", "", *rng.normal([4 * t, 50], 2)) for t in range(61)]
    rows += [(t, "ais", "a", *rng.normal([4 * t, 50], 2)) for t in range(0, 61, 10)]
    tracks = track(tmp_path, table("time,sensor,identity,x,y", sorted(rows)))
    assert [float(row["time"]) for row in tracks] == list(range(61))


def test_reported_speeds_vouch_that_moored_ships_times_are_seconds(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        (t, NAMES[n], *rng.normal([500 * n, 0], 3), 0, 0)
        for n in range(4)
        for t in range(7 * n, 3600, 180)
    ]
    assert len(pairs(track(tmp_path, plain(sorted(rows))))) == 4
