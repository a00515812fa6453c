"""msab track, score and run in 3D and on the earth."""

import json
import re

import numpy as np
import pymap3d
import pytest

from recordings import detection_rows, read, text, track, write
from stonesoup_msab.cli import main

pytestmark = pytest.mark.filterwarnings("default::UserWarning")
AIS = "sensor,measures,prob_detect,clutter_per_scan,sigma_x,sigma_y\nais,position,0.95,0.01,1,1\n"
RADAR = (
    "sensor,measures,x,y,z,prob_detect,clutter_per_scan,sigma_bearing,sigma_elevation,sigma_range\n"
    "r,bearing_elevation_range,0,0,0,0.95,0.01,0.001,0.001,3\n"
)


def table(header, rows):
    return text([header.split(","), *([str(cell) for cell in row] for row in rows)])


def last(rows):
    """The last row by column, of a file that must hold one track."""
    assert len({row[1] for row in rows[1:]}) == 1
    return {name: float(cell) for name, cell in zip(rows[0], rows[-1]) if name != "id"}


def crossing(header="time,sensor,latitude,longitude", extra=()):
    east = [(179.99903 + 0.0001 * t + 180) % 360 - 180 for t in range(20)]
    return table(header, [*((t, "ais", -17, f"{lon:.6f}") for t, lon in enumerate(east)), *extra])


def test_a_vessel_crosses_the_date_line_and_an_unknown_place_is_counted(tmp_path, capsys):
    _, rows = track(tmp_path, detections=crossing(extra=[(7, "ais", 91, 181)]), sensors=AIS)
    end = last(rows)
    assert [end["vx"], end["vy"]] == pytest.approx([10.65, 0], abs=0.05)
    assert [end["latitude"], end["longitude"]] == pytest.approx([-17, -179.99907], abs=1e-6)
    assert "left out: 1 rows" in capsys.readouterr().out


def test_degrees_headed_as_metres_are_refused(tmp_path, capsys):
    assert track(tmp_path, detections=crossing("time,sensor,y,x"), sensors=AIS)[0] == 1
    assert "latitude and longitude" in capsys.readouterr().err


def test_geojson_is_cut_at_the_date_line_and_needs_the_earth(tmp_path, capsys):
    out = tmp_path / "out.geojson"
    write(tmp_path / "out.csv", "")  # The second -o wins.
    assert track(tmp_path, "-o", out, detections=crossing(), sensors=AIS)[0] == 0
    (feature,) = json.loads(out.read_text())["features"]
    west, east = feature["geometry"]["coordinates"]
    assert [*west[-1], *east[0]] == pytest.approx([180, -17, -180, -17], abs=1e-6)
    assert len(west) + len(east) == len(feature["properties"]["times"])
    before = out.read_text()
    assert track(tmp_path, "-o", out)[0] == 1 and out.read_text() == before
    assert "needs input in latitude and longitude" in capsys.readouterr().err


def radar_plots(points):
    return table(
        "time,sensor,bearing,elevation,range",
        (
            (t, "r", np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), np.linalg.norm([x, y, z]))
            for t, (x, y, z) in enumerate(points)
        ),
    )


def test_a_range_is_slant_range(tmp_path):
    plots = radar_plots([(3000 + 50 * t, 0, 3048) for t in range(20)])
    end = last(track(tmp_path, "--speed", 50, detections=plots, sensors=RADAR)[1])
    assert [end["x"], end["z"], end["vx"]] == pytest.approx([3950, 3048, 50], abs=0.5)


@pytest.mark.parametrize("height", [0, 500])
def test_a_target_keeps_its_id_through_the_site_and_the_zenith(height, tmp_path):
    plots = radar_plots([(20 * (t - 10), 10 * (t - 10), height) for t in range(21)])
    end = last(track(tmp_path, "--speed", 20, detections=plots, sensors=RADAR)[1])
    assert [end["x"], end["y"], end["z"]] == pytest.approx([200, 100, height], abs=1)


def test_columns_that_are_not_used_change_nothing_and_are_named(tmp_path, capsys):
    head, *rows = detection_rows()
    more = [[*head, "z", "lat", "lon"], *([*row, "12", "63.1", "10.2"] for row in rows)]
    assert track(tmp_path)[1] == track(tmp_path, detections=text(more))[1]
    assert re.search(r"not used.*z.*lat.*lon", capsys.readouterr().out)


SITES = {
    "full": ("bearing_elevation_range_rate", (60.0, 10.0, 100)),
    "flat": ("bearing_range", (60.5, 11.2, 900)),
    "camera": ("bearing_elevation", (60.3, 10.2, 50)),
    "dme": ("range", (59.9, 11.0, 0)),
    "adsb": ("position_3d", ("", "", "")),
    "mlat": ("position", ("", "", "")),
}


def flight(t):
    return pymap3d.enu2geodetic(120 * t, -90 * t, 5 * t, 60.2, 10.7, 6000)


def mixed_site(names):
    """Exact detections, with angles as a compass gives them, and the sensors file."""
    rows = []
    for t in range(15):
        for name in names:
            kind, site = SITES[name]
            cells = dict.fromkeys(
                ["bearing", "elevation", "range", "rate", "lat", "lon", "alt"], ""
            )
            if kind.startswith("position"):
                lat, lon, alt = flight(t)
                cells |= {"lat": lat, "lon": lon, "alt": alt / 0.3048 if name == "adsb" else ""}
            else:
                before, now, after = (
                    pymap3d.geodetic2aer(*flight(t + step), *site) for step in (-0.1, 0, 0.1)
                )
                found = dict(zip(cells, [*now, (after[2] - before[2]) / 0.2]))
                cells |= {part: found[part] for part in kind.split("_")}
            rows.append((t, name, *cells.values()))
    head = "time,sensor,bearing,elevation,range,range_rate,latitude,longitude,altitude (ft)"
    sensors = table(
        "sensor,measures,latitude,longitude,altitude,prob_detect,clutter_per_scan,sigma_bearing,"
        "sigma_elevation,sigma_range,sigma_range_rate,sigma_x,sigma_y,sigma_z",
        [(n, SITES[n][0], *SITES[n][1], 0.95, 0.01, 0.01, 0.01, 3, 0.5, 3, 3, 3) for n in names],
    )
    return {"detections": table(head, rows), "sensors": sensors}


@pytest.mark.parametrize(
    "names", [list(SITES), ["full"], ["flat", "camera"], ["mlat", "camera", "dme"], ["adsb", "dme"]]
)
def test_a_mixed_site_gives_the_true_place_and_its_saved_file_the_same(names, tmp_path):
    flags = "--degrees", "--compass", "--speed", 100, "--heights", 0, 12_000
    _, rows = track(tmp_path, *flags, "--save-config", tmp_path / "run.yaml", **mixed_site(names))
    end = last(rows)
    error = pymap3d.geodetic2aer(end["latitude"], end["longitude"], end["altitude"], *flight(14))
    assert error[2] < 0.5 and len(rows) >= 15
    assert main(["run", str(tmp_path / "run.yaml"), "-o", str(tmp_path / "again.csv")]) == 0
    assert read(tmp_path / "again.csv") == rows


def test_truth_on_the_earth_is_scored_and_drawn_with_its_height(tmp_path, capsys):
    picture = "map.svg"
    high = [(t, "a", *np.add(flight(t), [0, 0, 7])) for t in range(15)]
    truth = write(tmp_path / "truth.csv", table("time,id,latitude,longitude,altitude", high))
    flags = "--degrees", "--compass", "--speed", 100, "--truth", truth, "--plot", tmp_path / picture
    track(tmp_path, *flags, **mixed_site(list(SITES)))
    assert "z (m)" in (tmp_path / picture).read_text(encoding="utf-8")
    assert main(["score", str(tmp_path / "out.csv"), str(truth)]) == 0
    said = capsys.readouterr().out
    assert "in 3D" in said and float(re.search(r"GOSPA +(\S+)", said)[1]) == pytest.approx(7, 0.02)


def test_a_radar_on_a_moving_ship_gives_a_buoy_at_rest(tmp_path):
    buoy, rows = (70.05, 20.3, 0), []
    for t in range(0, 60, 3):
        ship = pymap3d.enu2geodetic(8 * t, 6 * t, 0, 70, 20, 0)[:2]
        east, north, _ = pymap3d.geodetic2enu(*buoy, *ship, 0)
        distance = np.hypot(east, north)
        bearing, rate = np.degrees(np.arctan2(east, north)), -(8 * east + 6 * north) / distance
        rows.append((t, "r", bearing - 30, distance, rate, *ship, 8, 6))
    detections = table(
        "time,sensor,bearing,range,range_rate,sensor_latitude,sensor_longitude,sensor_vx,sensor_vy",
        rows,
    )
    sensors = (
        "sensor,measures,heading,prob_detect,clutter_per_scan,sigma_bearing,sigma_range,"
        "sigma_range_rate\nr,bearing_range_rate,30,0.95,0.01,0.02,2,0.1\n"
    )
    end = last(track(tmp_path, "--degrees", "--compass", detections=detections, sensors=sensors)[1])
    assert pymap3d.geodetic2aer(end["latitude"], end["longitude"], 0, *buoy)[2] < 0.5
    assert np.hypot(end["vx"], end["vy"]) < 0.05


def test_run_finds_position_and_velocity_in_a_state_with_acceleration(tmp_path):
    rows = [(t, "gps", 10 + 3 * t, 50 - 2 * t) for t in range(12)]
    write(tmp_path / "in.csv", table("time,sensor,x,y", rows))
    acceleration = (
        "!stonesoup.models.transition.linear.ConstantAcceleration [noise_diff_coeff: 0.1]"
    )
    config = f"""
sensors: &sensors
  - !stonesoup_msab.SensorModel
    name: gps
    prob_detect: 0.95
    clutter_spatial_density: 1.0e-9
    measurement_model: !stonesoup.models.measurement.linear.LinearGaussian
      [ndim_state: 6, mapping: [0, 3], noise_covar: [[1, 0], [0, 1]]]
tracker: !stonesoup_msab.LMBTracker
  detector: !stonesoup_msab.CSVScanReader {{path: in.csv, sensors: *sensors}}
  transition_model: !stonesoup.models.transition.linear.CombinedLinearGaussianTransitionModel
    - model_list:
      - {acceleration}
      - {acceleration}
  initiator: !stonesoup_msab.GaussianGibbsInitiator
    sensors: *sensors
    prior_state: !stonesoup.types.state.GaussianState
      - state_vector: [0, 0, 0, 0, 0, 0]
      - covar: {np.diag([1e4, 25, 1] * 2).tolist()}
"""
    path = write(tmp_path / "run.yaml", config)
    assert main(["run", str(path), "-o", str(tmp_path / "out.csv")]) == 0
    end = last(read(tmp_path / "out.csv"))
    assert [end[name] for name in ("x", "y", "vx", "vy")] == pytest.approx(
        [43, 28, 3, -2], abs=0.05
    )


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_forgotten_compass_is_named_though_each_sensor_has_lasting_tracks(tmp_path, capsys):
    rng, rows = np.random.default_rng(0), ["time,sensor,x,y,bearing,range"]
    for time in range(120):
        for x, y in np.array([[900, 100], [-300, 700], [200, -800]]) + [2 * time, time]:
            if time % 2 == 0:
                bearing, distance = rng.normal([np.arctan2(x, y), np.hypot(x, y)], [0.003, 3])
                rows.append(f"{time},radar,,,{bearing},{distance}")
            if time % 10 == 5:
                rows.append("{},ais,{},{},,".format(time, *rng.normal([x, y], 3)))
    sensors = (
        "sensor,x,y,sigma_x,sigma_y,sigma_bearing,sigma_range,prob_detect,clutter_per_scan\n"
        "radar,0,0,,,0.003,3,0.9,1\nais,,,3,3,,,0.9,0\n"
    )
    track(tmp_path, detections="\n".join(rows), sensors=sensors)
    assert "give --compass" in capsys.readouterr().out
    track(tmp_path, "--compass", detections="\n".join(rows), sensors=sensors)
    assert "--compass" not in capsys.readouterr().out
