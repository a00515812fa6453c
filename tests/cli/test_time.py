"""msab track on plots with their own times, in files and through pipes."""

import gzip
import io
import re
import signal
import subprocess
import sys
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from recordings import read, text, track, write
from sites import RADAR, RADAR_HEAD, beam_plots, circle, radar_rows
from stonesoup_msab.cli import main

pytestmark = pytest.mark.filterwarnings("default::UserWarning")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
AT_ONCE = "--existence-threshold", 0.5  # So that the first scan has rows too.
ROWS = radar_rows(beam_plots(circle(8), 32))
AREA = "--area", -1000, 1000, -1000, 1000, "--speed", 10
TARGETS = [
    "--process-noise",
    "1",
    "--birth-rate",
    "0.05",
    "--initial-targets",
    "1",
    "--lifetime",
    "100",
]
GPS = "sensor,measures,prob_detect,clutter_per_scan,sigma_x,sigma_y\ngps,position,0.9,0.01,1,1\n"


def ids_in(rows):
    return len({row[1] for row in rows[1:]})


@pytest.mark.parametrize(
    "sensors, said", [(RADAR, ""), (RADAR.replace(",4\n", ",\n"), " (inferred)")]
)
def test_plots_with_their_own_times_give_rows_once_a_turn(sensors, said, tmp_path, capsys):
    _, rows = track(
        tmp_path,
        "--save-config",
        tmp_path / "run.yaml",
        detections=text([RADAR_HEAD, *ROWS]),
        sensors=sensors,
    )
    assert ids_in(rows) == 8 and {row[0] for row in rows[1:]} <= set(map(str, range(4, 33, 4)))
    assert f"every 4 s{said}, clockwise" in capsys.readouterr().out
    assert main(["run", str(tmp_path / "run.yaml"), "-o", str(tmp_path / "again.csv")]) == 0
    assert read(tmp_path / "again.csv") == rows


def test_rows_at_a_time_use_the_detections_up_to_then_and_no_later_ones(tmp_path):
    def rows(until):
        kept = [row for row in ROWS if float(row[0]) <= until]
        found = track(
            tmp_path,
            *AREA,
            *TARGETS,
            "--every",
            0.5,
            detections=text([RADAR_HEAD, *kept]),
            sensors=RADAR.replace("0.1,", "0,"),
        )[1]
        return [row for row in found if row[0] == "20.5"]

    assert rows(20.5) == rows(32) != rows(20.2) and len(rows(32)) == 8


@pytest.mark.parametrize(
    "spell, last",
    [
        (lambda t: str(int(1.7e12 + 1000 * t)), "1700000010000"),
        (
            lambda t: (datetime(2024, 1, 1, 1) + timedelta(seconds=t)).isoformat() + "+01:00",
            "2024-01-01T00:00:10Z",
        ),
        (lambda t: f"12:00:{t:04.1f}", "12:00:10"),
    ],
)
def test_every_writes_times_in_the_files_manner(spell, last, tmp_path):
    rows = [["time", "x", "y"], *([spell(k + 0.5), str(5 * k + 2.5), "0"] for k in range(10))]
    found = track(tmp_path, "--every", 2, detections=text(rows), sensors=GPS)[1]
    assert (
        len(found) == 6
        and found[-1][0] == last
        and float(found[-1][2]) == pytest.approx(50, abs=0.1)
    )


def test_the_summary_says_when_a_sensor_was_silent(tmp_path, capsys):
    kept = [row for row in ROWS if not 12 < float(row[0]) < 25]
    assert ids_in(track(tmp_path, detections=text([RADAR_HEAD, *kept]), sensors=RADAR)[1]) == 8
    assert re.search(r"sensor 'r' was silent from 12 to 25\.\d", capsys.readouterr().out)


@pytest.mark.parametrize(
    "spell, row",
    [
        (lambda k: str((86390 + k) % 86400), 12),
        (lambda k: str((502 + k) % 512), 12),
        (
            lambda k: (
                "2024-01-31 " + f"{datetime(2024, 1, 31, 23, 59, 50) + timedelta(seconds=k):%X}"
            ),
            12,
        ),
        (lambda k: f"2024-01-{11 if k == 7 else 10} 10:00:{k:02}", 9),
        (lambda k: f"2024-01-{11 if k == 19 else 10} 10:00:{k:02}", 21),
    ],
)
def test_a_clock_that_wraps_or_a_wrong_date_is_named_by_its_row(spell, row, tmp_path, capsys):
    rows = [["time", "x", "y"], *([spell(k), str(5 * k), "0"] for k in range(20))]
    track(tmp_path, detections=text(rows), sensors=GPS)
    assert re.search(rf"(warning|error): .*row {row}\b", capsys.readouterr().err)


@pytest.mark.parametrize("flags", [[], ["--every", 1]])
@pytest.mark.parametrize("period", ["", "1"])
def test_a_lone_target_that_returns_after_a_minute_is_never_two_tracks(flags, period, tmp_path):
    rows = [["time", "x", "y"], *([str(k), str(5 * k), "0"] for k in [*range(10), *range(70, 80)])]
    sensors = GPS.replace("_y\n", "_y,period\n").replace("1,1\n", f"1,1,{period}\n")
    times = [
        row[0] for row in track(tmp_path, *flags, detections=text(rows), sensors=sensors)[1][1:]
    ]
    assert len(times) == len(set(times)) and times[-1] == "79"


def test_times_are_written_one_way_when_a_clock_is_corrected(tmp_path):
    rows = [["time", "x", "y"], *([f"14/03/2025 12:00:{k:02}", str(k), "0"] for k in range(1, 9))]
    sensors = GPS.replace("_y\n", "_y,bias_time\n").replace("1,1\n", "1,1,1\n")
    found = track(tmp_path, *AT_ONCE, detections=text(rows), sensors=sensors)[1]
    assert [row[0] for row in found[1:]] == [f"2025-03-14T12:00:{k:02}" for k in range(8)]


@pytest.mark.parametrize("bias", [0, 0.05])
def test_compass_bearings_from_two_radars_are_named(tmp_path, capsys, bias):
    rows = [
        row
        for name, site in (("r", (0, 0)), ("q", (900, 100)))
        for row in radar_rows(beam_plots(circle(5), 60, site=site), name, site)
    ]
    sensors = RADAR + "q,bearing_range,900,100,0.9,0.1,0.003,2,4\n"
    track(tmp_path, detections=text([RADAR_HEAD, *rows]), sensors=sensors)
    assert "--compass" not in capsys.readouterr().out
    turned = [[t, s, f"{np.pi / 2 - float(b) + bias:.5f}", r] for t, s, b, r in rows]
    turned = text([RADAR_HEAD, *turned])
    sensors = sensors.replace("period\n", "period,bias_bearing\n").replace(",4\n", f",4,{bias}\n")
    told = track(tmp_path, "--compass", detections=turned, sensors=sensors)[1]
    assert track(tmp_path, detections=turned, sensors=sensors)[1] == told and ids_in(told) == 5
    assert "were read, as if you give --compass" in capsys.readouterr().out
    assert track(tmp_path, *AREA[5:], *TARGETS, detections=turned, sensors=sensors)[0] == 1
    assert "give --compass" in capsys.readouterr().err


@pytest.mark.parametrize(
    "speed, step, flags, hint",
    [
        (300, 1, ["--speed", 10, "--keep-settings", *TARGETS], r"suggest --speed 2\d\d\b"),
        (5, 1, ["--area", 5000, 6000, 5000, 6000], "hardly any detection lies inside --area"),
        (5e-3, 1000, [], "--time-unit ms"),
    ],
)
def test_a_poor_result_names_the_flag_that_mends_it(speed, step, flags, hint, tmp_path, capsys):
    rows = [
        [str(k * step), f"{speed * step * k:g}", str(900 * n)] for k in range(30) for n in range(4)
    ]
    output, detections = write(tmp_path / "out.csv", "earlier"), text([["time", "x", "y"], *rows])
    assert track(tmp_path, *flags, detections=detections, sensors=GPS.replace("0.01", "1"))[0] == 1
    assert re.search(hint, capsys.readouterr().err) and output.read_text() == "earlier"


class Pipe:
    """Standard input that gives a few bytes at a time."""

    def __init__(self, data, size):
        self.data, self.size = io.BytesIO(data), size

    def read1(self, _):
        return self.data.read(self.size)


@pytest.fixture
def stream(tmp_path, monkeypatch, capsys):
    def run(content, *flags, sensors=RADAR, size=1 << 16):
        data = content if isinstance(content, bytes) else content.encode()
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=Pipe(data, size)))
        given = ["--sensors", write(tmp_path / "s.csv", sensors), *flags]
        return main(["track", "-", "-o", "-", *map(str, given)]), *capsys.readouterr()

    return run


def test_a_stream_gives_the_same_rows_however_it_is_cut_saved_or_delayed(stream):
    status, clean, said = stream(text([RADAR_HEAD, *ROWS]), *AREA)
    assert status == 0 and clean.count("\n32,") == 8 and "8 tracks" in said
    commas = [[cell.replace(".", ",") for cell in row] for row in ROWS]
    km = [[*row[:3], f"{float(row[3]) / 1000:.5f}"] for row in ROWS]
    late = sorted(ROWS, key=lambda row: float(row[0]) + 1.9 * (float(row[2]) > 0))
    for content in (
        ("Trial 3\n\n" + text([RADAR_HEAD, *commas], ";", "\r\n")).encode("utf-16"),
        text([RADAR_HEAD, ["s", "", "rad", "km"], *km]).rstrip(),
        text([RADAR_HEAD, *late]),
    ):
        for size in (7, 1 << 16):
            assert stream(content, *AREA, "--max-delay", 2, size=size)[:2] == (0, clean)


@pytest.mark.parametrize("size", [50, 1 << 16])
def test_bad_and_late_rows_of_a_stream_are_named_counted_and_left_out(stream, size):
    bad = [
        "9,r,x,1",
        "9,sonar,1,1",
        '9,"r,1,1',
        "soon,r,1,1",
        "9,r,1,1,1,1",
        "86409,r,1,1",
        "9," + "1" * 200,
    ]
    lines = text([RADAR_HEAD, *ROWS]).splitlines()
    spoilt = "\n".join([*lines[:19], *bad, *lines[19:], "1,r,1,1"])
    status, rows, said = stream(spoilt, *AREA, "--max-line", 100, size=size)
    assert (status, rows) == stream("\n".join(lines), *AREA)[:2]
    assert sorted(map(int, re.findall(r"row (\d+)\D.*left out", said))) == list(range(20, 27))
    assert "left out: 7 bad rows, and 1 detections later than --max-delay" in said


@pytest.mark.parametrize(
    "content, flags, status, message",
    [
        ("", AREA, 1, "is empty"),
        (gzip.compress(b"time"), AREA, 1, "is compressed"),
        ("time,sensor,bearing\n1,r,1\n", AREA, 1, "no column 'range'"),
        (text([RADAR_HEAD, *[["1", "q", "1", "1"]] * 30]), AREA, 1, "error: .*unknown sensor 'q'"),
        (text([RADAR_HEAD, *ROWS]), ("--speed", 10), 1, "give --area"),
        (text([RADAR_HEAD, *ROWS]), (*AREA, "--plot", "a.png"), 1, "--plot needs the whole"),
        (text([RADAR_HEAD, *ROWS[::-1]]), AREA, 1, "most rows were left out"),
    ],
    ids=range(7),
)
def test_a_stream_that_cannot_be_tracked_says_why(stream, content, flags, status, message):
    found, _, said = stream(content, *flags)
    assert found == status and re.search(message, said)


def two_boats(spell, seconds=40):
    rows = [[spell(k), str(5 * k), str(y)] for k in range(seconds) for y in (0, 300)]
    return [["time", "x", "y"], *rows]


@pytest.mark.parametrize("size", [30, 1 << 16])
def test_a_whole_scan_stamped_far_ahead_costs_only_that_scan(stream, size):
    rows = two_boats(lambda k: str(k + 86400 * (k == 20)))
    status, found, said = stream(text(rows), *AREA, sensors=GPS, size=size)
    assert (status, found) == stream(text(rows[:41] + rows[43:]), *AREA, sensors=GPS)[:2]
    assert "left out: 2 bad rows, and 0 detections" in said and found.count("\n39,") == 2


@pytest.mark.parametrize("size", [30, 1 << 16])
@pytest.mark.parametrize("before", [1, 20])
def test_a_stream_of_clock_times_goes_on_past_midnight(stream, size, before):
    start = datetime(2024, 1, 2) - timedelta(seconds=before)
    rows = two_boats(lambda k: f"{start + timedelta(seconds=k):%H:%M:%S}")
    found, plain = (
        [
            line.split(",")
            for line in stream(text(own), *AREA, *AT_ONCE, sensors=GPS, size=size)[1].split()
        ]
        for own in (rows, two_boats(str))
    )
    assert [row[1:] for row in found] == [row[1:] for row in plain] and len(found) == 81
    assert [row[0] for row in found] == [row[0] for row in rows]


def test_a_stream_that_fails_keeps_its_rows_and_the_earlier_output(stream, tmp_path):
    rows, output = two_boats(str), write(tmp_path / "out.csv", "earlier")
    flood = [["40", str(x), "9"] for x in range(9)]
    flags = *AREA, "--max-detections", 5, "-o", output
    status, _, said = stream(text(rows + flood), *flags, sensors=GPS)
    (kept,) = tmp_path.glob("unfinished-*out.csv")
    assert status == 1 and "max_detections" in said and kept.name in said
    assert kept.read_text() == stream(text(rows), *AREA, sensors=GPS)[1]
    assert output.read_text() == "earlier"


def test_a_stream_is_learnt_from_its_first_stretch_and_tracked_from_its_start(stream):
    rng = np.random.default_rng(0)
    plots = [(t, *rng.normal([x, y], 1.5)) for t, x, y in beam_plots(circle(8), 120)]
    rows, sites = radar_rows(plots), "sensor,measures,x,y,period\nr,bearing_range,0,0,4\n"
    status, found, said = stream(text([RADAR_HEAD, *rows]), "--max-delay", 2, sensors=sites)
    assert status == 0 and found.count("\n8,") == found.count("\n120,") == 8 and "8 tracks" in said
    late = sorted(rows, key=lambda row: float(row[0]) + 1.9 * (float(row[2]) > 0))
    assert stream(text([RADAR_HEAD, *late]), "--max-delay", 2, sensors=sites, size=99)[1] == found


def test_a_stream_whose_clock_restarts_or_is_coarse_stops(stream):
    status, _, said = stream(text(two_boats(lambda k: str(k % 25))), *AREA, sensors=GPS)
    assert status == 1 and "set back" in said
    status, _, said = stream(text(two_boats(lambda k: str(k // 4))), *AREA, sensors=GPS)
    assert status == 1 and "about 4 times under one time stamp" in said


def test_a_stream_is_told_the_period_that_it_lacks(stream):
    rows = radar_rows(beam_plots(circle(16), 80))
    said = stream(text([RADAR_HEAD, *rows]), *AREA, sensors=RADAR.replace(",4\n", ",\n"))[2]
    assert "give a period in the sensors file for 'r' (about 4 s)" in said


def live(folder, output, *flags):
    arguments = ["track", "-", "-o", output, "--sensors", write(folder / "s.csv", RADAR), *AREA]
    arguments += flags
    running = subprocess.Popen(
        [sys.executable, "-m", "stonesoup_msab", *map(str, arguments)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    running.stdin.write(text([RADAR_HEAD, *ROWS, ["1", "r", "x", "1"]]))
    running.stdin.flush()
    return running


@posix
def test_rows_come_while_the_pipe_is_open_and_a_closed_output_ends_the_run(tmp_path):
    with live(tmp_path, "-") as running:
        while not running.stdout.readline().startswith("28,"):
            assert running.poll() is None
        running.stdout.close()
        running.stdin.close()
        assert running.wait() == 0 and "rror" not in running.stderr.read()


@posix
@pytest.mark.parametrize("flags", [(), ("--smooth",)])
def test_an_interrupted_stream_keeps_the_rows_that_were_final(tmp_path, flags):
    with live(tmp_path, tmp_path / "out.csv", *flags) as running:
        assert "left out" in running.stderr.readline()  # It has read the last row.
        running.send_signal(signal.SIGINT)
        said = running.stdout.read()
        assert running.wait() == 130 and "8 tracks" in said
    assert [row[0] for row in read(tmp_path / "out.csv")[-9:]] == ["24"] + ["28"] * 8
