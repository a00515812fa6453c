"""Nothing is lost under default settings, and users' text stays text."""

import io
import signal
import subprocess
import sys
import time
import tracemalloc
from datetime import timedelta
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import stonesoup_msab as msab
from helpers import T0, at, initiator, labelled, position, python, seen
from recordings import read, text, track, write
from stonesoup_msab.cli import main

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and limits")
SENSORS = """sensor,measures,prob_detect,clutter_per_scan,sigma_x,sigma_y,fov
a,position,0.95,0.1,1,1,0 0;900 0;900 600;0 600
b,position,0.95,0.1,1,1,0 600;900 600;900 1200;0 1200
"""
LIVE = "track", "-", "--sensors", "s.csv", "-o", "t.csv", "--speed", "5"


def walkers(places, sensor="a", offset=0.0, seconds=60):
    rng = np.random.default_rng(places)
    return [
        [f"{k + offset:g}", sensor, *(f"{value:.2f}" for value in rng.normal([100 + 3 * k, y]))]
        for k in range(seconds)
        for y in places
    ]


def table(rows):
    return text([["time", "sensor", "x", "y"], *rows])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "s.csv", SENSORS)
    write(tmp_path / "t.csv", "earlier")


@posix
@pytest.mark.parametrize("name", ["SIGHUP", "SIGKILL"])
def test_a_live_run_that_is_ended_keeps_its_rows(name, tmp_path):
    def default():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    command = [sys.executable, "-m", "stonesoup_msab", *LIVE]
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True, preexec_fn=default) as run:
        run.stdin.write(table(walkers([100, 300])))
        run.stdin.flush()
        deadline = time.monotonic() + 120
        while not any("\n58," in path.read_text() for path in tmp_path.glob("unfinished-*")):
            assert run.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        run.send_signal(getattr(signal, name))
        run.wait()
    (kept,) = tmp_path.glob("unfinished-*-t.csv" if name == "SIGKILL" else "*t.csv")
    assert len(read(kept)) > 115 and (read("t.csv") == [["earlier"]]) == (name == "SIGKILL")


@posix
def test_a_full_disk_keeps_a_live_runs_rows_and_the_last_checkpoint(tmp_path):
    script = f"""
import resource, numpy, stonesoup_msab as msab
from stonesoup_msab.cli import main, track
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
print(main({list(LIVE)}))
msab.save_tracker(numpy.zeros(1000), "t.csv")
"""
    done = python("-B", "-c", script, input=table(walkers([100, 300])))
    (kept,) = tmp_path.glob("unfinished-*")
    assert done.stdout == "1\n" and f"until then is in {kept}" in done.stderr
    assert len(read(kept)) > 40 and "File too large" in done.stderr.splitlines()[-1]
    assert read("t.csv") == [["earlier"]]


@pytest.mark.filterwarnings("ignore:.*will be waited for")
def test_a_sensor_that_is_always_late_is_waited_for_and_named(monkeypatch, capsys):
    arrivals = [(float(row[0]), row) for row in walkers([100])]
    arrivals += [(float(row[0]) + 1.5, row) for row in walkers([900], "b")]
    data = table(row for _, row in sorted(arrivals)).encode()
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(data)))
    assert main(list(LIVE)) == 0
    assert sum(float(row[3]) > 800 for row in read("t.csv")[1:]) >= 58
    said = capsys.readouterr().out
    assert "sensor 'b' came out of order, by up to 1 s" in said and "silent" not in said


def test_a_feeder_waits_for_the_lateness_that_it_sees_within_its_bound_and_forgets_it():
    a, b = sensors = [position("a"), position("b")]
    feeder = msab.FrameFeeder(None, sensors)

    def push(sensor, second):
        scans = feeder.push(at(second), {seen(sensor, [1, 2], at(second))})
        return [(time - T0).total_seconds() for time, _ in scans]

    assert push(a, 0) + push(a, 4) == [0]
    with pytest.warns(UserWarning, match="'b' came 2 s out of order.*will be waited for"):
        push(b, 2)
    assert push(a, 7) + push(b, 5) + push(a, 9) == [4, 5] and feeder.late_detections == 1
    assert push(a, 100) + push(b, 60) + push(a, 104) == [7, 9, 100] and feeder.late_detections == 2
    assert push(a, 700) + push(a, 701) == [104, 700]
    assert feeder.lateness == {"b": timedelta(seconds=40)}


def test_a_time_for_each_detection_gives_every_track_from_a_dataframe_or_a_reader(tmp_path):
    rows = [
        row
        for n, name in enumerate("abc")
        for i in range(4)
        for row in walkers([100 + 200 * i + n], name, 0.3 * n + 0.002 * i, 30)
    ]
    sensors, path = [position(name, 2) for name in "abc"], write(tmp_path / "in.csv", table(rows))
    reader, births = msab.CSVScanReader(path, sensors), initiator(sensors)
    for detector, scans in (
        (msab.read_dataframe(pd.read_csv(path), sensors), 30),
        (reader, 30),
        (msab.FreshFeeder(reader, sensors), 30),
        (msab.FrameFeeder(reader, sensors, timedelta(seconds=2)), 15),
    ):
        found = msab.to_dataframe(labelled(births, detector=detector))
        assert found["id"].nunique() == 4 and 4 * (scans - 1) <= len(found) <= 4 * (scans + 1)
    assert [sensor.period for sensor in births.sensors] == [None] * 3


@posix
def test_a_closed_pipe_does_not_skip_the_other_outputs(tmp_path):
    write(tmp_path / "in.csv", table(walkers([100, 300])))
    others = "--associations", "rows.csv", "--save-config", "run.yaml"
    command = [sys.executable, "-m", "stonesoup_msab", "track", "in.csv", "-o", "-", *others]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
        run.stdout.close()
    assert run.returncode == 0 and read("rows.csv")[-1][4] and (tmp_path / "run.yaml").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("flag", ["--associations", "--save-config"])
def test_an_output_that_fails_replaces_no_other(flag, tmp_path, capsys):
    write(tmp_path / "out.csv", "earlier")
    assert track(tmp_path, flag, "/dev/full")[0] == 1 and "full" in capsys.readouterr().err
    assert read("out.csv") == [["earlier"]] and not list(tmp_path.glob("unfinished-*"))


def test_line_breaks_and_control_characters_stay_text(tmp_path):
    name, sensor = "BOAT\r=1+1\x07", "a\x01\r=2"
    rows = pd.DataFrame(walkers([100], sensor), columns=["time", "sensor", "x", "y"])
    rows.assign(identity=name).to_csv("in.csv", index=False, quoting=1)
    others = ["--associations", "rows.csv", "--plot", "map.svg"]
    assert main(["track", "in.csv", "-o", "t.csv", *others]) == 0
    assert main(["calibrate", "in.csv", "-o", "learnt.csv", "--plot", "fit.svg"]) == 0
    assert {row[-1] for row in read("t.csv")[1:]} == {name}
    assert {row[3] for row in read("rows.csv")[1:]} == {read("learnt.csv")[1][0]} == {sensor}
    for picture in "map.svg", "fit.svg":
        assert ElementTree.parse(picture).getroot().tag.endswith("svg")


def test_the_memory_of_a_score_follows_its_input(tmp_path):
    peaks = []
    for targets in 300, 1200:
        rows = [[str(t), f"n{n}", str(100 * n + t), "0"] for t in range(8) for n in range(targets)]
        path = str(write(tmp_path / "paths.csv", text([["time", "id", "x", "y"], *rows])))
        main(["score", path, path])
        tracemalloc.start()
        assert main(["score", path, path]) == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]
