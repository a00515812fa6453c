"""msab calibrate, and msab track with settings left out."""

import csv
import io
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from recordings import SENSORS, read, text, track, write
from sites import beam_plots
from stonesoup_msab import LMBTracker
from stonesoup_msab.cli import main

pytestmark = pytest.mark.filterwarnings("default::UserWarning")
SITES = {"west": (-1500, 0), "east": (1500, -200), "north": (0, 1600)}
PATHS = np.random.default_rng(1).uniform([-600, -9, -600, -9], [600, 9, 600, 9], (6, 4))


def radar_files(folder):
    """In compass degrees. West is turned by 3°, and north's clock is 0.7 s ahead."""
    rng, rows = np.random.default_rng(0), []
    for number, (name, site) in enumerate(SITES.items()):
        for time, x, y in beam_plots(PATHS, 60, 2 + 0.3 * number, site=site):
            east, north = x - site[0], y - site[1]
            bearing = np.degrees(np.arctan2(east, north)) + 3 * (name == "west")
            values = rng.normal([bearing, np.hypot(east, north)], [0.1, 2])
            rows.append([time + 0.7 * (name == "north"), name, *values])
    rows = [["time", "sensor", "bearing", "range"], *(map(str, row) for row in sorted(rows))]
    sites = "".join(f"{name},{x},{y}\n" for name, (x, y) in SITES.items())
    return write(folder / "in.csv", text(rows)), write(folder / "sites.csv", "sensor,x,y\n" + sites)


def msab(*words):
    return main(list(map(str, words)))


def test_radars_are_learnt_from_their_sites_and_the_file_gives_the_same_tracks(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    detections, sites = radar_files(tmp_path)
    given = detections, "--degrees", "--compass", "--sensors"
    assert msab("calibrate", *given, sites, "-o", "learnt.csv", "--plot", "fit.svg") == 0
    said = capsys.readouterr().out
    with open("learnt.csv", newline="") as file:
        learnt = list(csv.DictReader(file))
    for column, expected, slack in (
        ("bias_bearing", [3, 0, 0], 0.04),
        ("bias_time", [0, 0, 0.7], 0.1),
        ("sigma_bearing", [0.1] * 3, 0.02),
        ("period", [2, 2.3, 2.6], 0.02),
    ):
        assert [float(row[column]) for row in learnt] == pytest.approx(expected, abs=slack)
    assert re.search(r"west +bias_bearing +[23]\.\d+ +0\.0", said)
    assert "bias_time cannot be seen, so offsets are given to as few sensors as possible" in said
    assert "before" in (tmp_path / "fit.svg").read_text()
    flags = re.search("track with: (.*)", said)[1].split()
    assert (
        msab("track", *given, "learnt.csv", *flags, "-o", "a.csv", "--save-config", "a.yaml") == 0
    )
    assert msab("track", *given, sites, "-o", "b.csv") == msab("run", "a.yaml", "-o", "c.csv") == 0
    assert read("a.csv") == read("b.csv") == read("c.csv")
    assert len({row[1] for row in read("a.csv")[1:]}) == 6

    lines = io.BufferedReader(io.BytesIO(detections.read_bytes()))
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=lines))
    area = "--area", -900, 900, -900, 900
    assert msab("track", "-", *given[1:], "learnt.csv", *flags, *area, "-o", "d.csv") == 0
    assert "0 detections later" in capsys.readouterr().out
    assert len({row[1] for row in read("d.csv")[1:]}) == 6


def position_file(folder):
    rng = np.random.default_rng(0)
    rows = [
        [time, name, *rng.normal([x + vx * time, y + vy * time], 2), 0.5]
        for time in range(25)
        for name in ("=a", "b")
        for x, vx, y, vy in PATHS
    ]
    head = ["time", "sensor", "x", "y", "bearing"]
    return write(folder / "in.csv", text([head, *(map(str, row) for row in rows)]))


def test_detections_alone_suffice_and_give_the_same_bytes(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    detections = position_file(tmp_path)
    assert msab("track", detections, "-o", "out.csv", "--speed", 7) == 0
    said = capsys.readouterr().out
    assert "6 tracks" in said and "--speed 7 " in said and "of the detections: 'bearing'" in said
    assert msab("calibrate", detections, "-o", "a.csv") == 0
    assert msab("calibrate", detections, "-o", "b.csv") == 0
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    assert read("a.csv")[1][0] == "'=a"
    assert msab("track", detections, "--sensors", "a.csv", "-o", "out.csv") == 0


@pytest.mark.parametrize("flags, sigma", [([], 20), (["--learn"], 2)])
def test_a_given_noise_is_kept_unless_it_is_only_a_guess(flags, sigma, tmp_path):
    sensors = write(tmp_path / "s.csv", "sensor,sigma_x\n=a,20\nb,\n")
    out = tmp_path / "learnt.csv"
    assert msab("calibrate", position_file(tmp_path), "--sensors", sensors, "-o", out, *flags) == 0
    head, first, _ = read(out)
    assert float(first[head.index("sigma_x")]) == pytest.approx(sigma, rel=0.2)


@pytest.mark.parametrize(
    "content, cause",
    [
        ("time,sensor,bearing,range\n0,r,1,50\n", "'r' has no site"),
        ("time,sensor,x\n0,r,1\n", "'r' fills x, which is no kind"),
        ("time,sensor,x,y\n", "no row"),
    ],
)
def test_what_cannot_be_learnt_is_asked_for_and_an_earlier_file_is_kept(
    content, cause, tmp_path, capsys
):
    out = write(tmp_path / "learnt.csv", "earlier")
    assert msab("calibrate", write(tmp_path / "in.csv", content), "-o", out) == 1
    assert cause in capsys.readouterr().err and out.read_text() == "earlier"


def test_one_row_and_a_stream_say_that_nothing_can_be_learnt(tmp_path, capsys):
    one = write(tmp_path / "in.csv", "time,sensor,x,y\n0,r,1,50\n")
    assert msab("calibrate", one, "-o", tmp_path / "a.csv", "--plot", tmp_path / "a.png") == 0
    assert "no targets were found" in capsys.readouterr().out
    assert msab("track", "-", "-o", "-") == 1 and "msab calibrate" in capsys.readouterr().err


@pytest.mark.parametrize(
    "cell, cause", [("0 1 0 1", "sets of 5 numbers"), ("5 1 0 1 2", "x0 < x1"), ("0 9 0 9 0.5", "")]
)
def test_a_clutter_map_is_checked(cell, cause, tmp_path, capsys):
    head, gps, *others = SENSORS.splitlines()
    sensors = "\n".join([head + ",clutter_map", f"{gps},{cell}", *others])
    assert track(tmp_path, sensors=sensors)[0] == bool(cause) and cause in capsys.readouterr().err


def test_a_radars_outage_does_not_count_as_misses(tmp_path):
    radars = Path(__file__).parents[2] / "examples/radars"
    files = radars / "detections.csv", "--sensors", radars / "sites.csv", "-o", tmp_path / "s.csv"
    assert main(["calibrate", *map(str, files)]) == 0
    head, *rows = read(tmp_path / "s.csv")
    chances = [float(row[head.index("prob_detect")]) for row in rows]
    assert chances == pytest.approx([0.9] * 3, abs=0.06)


def test_a_learnt_map_stays_in_its_place_on_another_recording(tmp_path, capsys, monkeypatch):
    """Each day's first detection, which would otherwise be the origin, is somewhere else."""
    monkeypatch.chdir(tmp_path)
    for day, east in (("a.csv", 10.0), ("b.csv", 10.03)):
        noise = np.random.default_rng(0).normal(0, 1e-5, (40, 2))
        rows = [f"{k},{63 + a},{east + 1e-4 * k + b}\n" for k, (a, b) in enumerate(noise)]
        write(tmp_path / day, "time,latitude,longitude\n" + "".join(rows))
    assert msab("calibrate", "a.csv", "-o", "learnt.csv") == 0
    assert msab("track", "b.csv", "--sensors", "learnt.csv", "-o", "out.csv") == 0
    assert re.search(r"origin: .* longitude (10|9\.9999\d*|10\.0000\d*),", capsys.readouterr().out)
    assert float(read("out.csv")[1][2]) == pytest.approx(0.03 * 111_600 * np.cos(1.1), abs=20)


def test_a_frozen_radar_is_noticed_though_its_period_is_not_given(tmp_path, capsys):
    rng, plots = np.random.default_rng(0), []
    for time, x, y in beam_plots(PATHS, 90, 2):
        plots.append([time, *rng.normal([np.arctan2(y, x), np.hypot(x, y)], [0.002, 2])])
    turn = [plot for plot in plots if 28 <= plot[0] < 30]
    stale = [[time + 2 * k, *values] for k in range(1, 16) for time, *values in turn]
    rows = sorted([plot for plot in plots if not 30 <= plot[0] < 60] + stale)
    detections = text([["time", "bearing", "range"], *(map(str, row) for row in rows)])
    assert track(tmp_path, detections=detections, sensors="sensor,x,y\nin,0,0\n")[0] == 0
    assert "repeated its last output" in capsys.readouterr().out


def test_many_free_clocks_are_learnt_in_frames_and_not_in_a_scan_for_each_look(
    tmp_path, monkeypatch
):
    rng, rows = np.random.default_rng(0), [["time", "sensor", "x", "y"]]
    for look in range(20 * 12):
        time, places = look / 12, PATHS[:, ::2] + look / 12 * PATHS[:, 1::2]
        seen = rng.normal(places, 1) + [4 * (look % 12 == 5), 0]
        rows += [[f"{time:.4f}", f"s{look % 12}", str(x), str(y)] for x, y in seen]
    listed = [["sensor", "measures", "period"], *([f"s{n}", "position", "1"] for n in range(12))]
    monkeypatch.chdir(tmp_path)
    write(Path("plots.csv"), text(rows))
    write(Path("sensors.csv"), text(listed))
    times, dry_run = set(), LMBTracker.dry_run

    def noting(*arguments):
        for record in dry_run(*arguments):
            times.add(record.scan.time)
            yield record

    monkeypatch.setattr(LMBTracker, "dry_run", noting)
    assert msab("calibrate", "plots.csv", "--sensors", "sensors.csv", "-o", "learnt.csv") == 0
    with open("learnt.csv", newline="") as file:
        learnt = {row["sensor"]: float(row["bias_x"]) for row in csv.DictReader(file)}
    assert learnt == pytest.approx({f"s{n}": 4 * (n == 5) for n in range(12)}, abs=0.3)
    assert 20 <= len(times) <= 42
