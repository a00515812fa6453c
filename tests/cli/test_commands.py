import re
import signal
import subprocess
import sys
import time

import pytest
from matplotlib.image import imread

from helpers import python
from recordings import SENSORS, column, detection_rows, read, text, track, truth_rows, write
from stonesoup_msab.cli import main

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and resource limits")


@pytest.mark.parametrize("flags", [[], ["--filter", "glmb"], ["--particles", 200]])
def test_track_writes_tracks_and_a_summary(flags, tmp_path, capsys):
    status, rows = track(tmp_path, *flags)
    assert status == 0 and rows[0] == [
        "time",
        "id",
        "x",
        "y",
        "vx",
        "vy",
        "sigma_x",
        "sigma_y",
        "existence",
    ]
    assert [row[0] for row in rows[1:]] == [row[0] for row in truth_rows()[1:]]
    out, err = capsys.readouterr()
    assert not err and out.startswith(f"8 scans, {len(detection_rows()) - 1} detections, 2 tracks")
    assert all(word in out for word in ("café", "yes (inferred)", "--area", "--lifetime"))
    assert (
        main(
            [
                "score",
                str(tmp_path / "out.csv"),
                str(write(tmp_path / "truth.csv", text(truth_rows()))),
                "--cutoff",
                "5",
            ]
        )
        == 0
    )
    assert "MOTA    100.00%" in capsys.readouterr().out


def test_score_by_hand_and_with_no_time_in_common(tmp_path, capsys):
    truth = write(tmp_path / "truth.csv", "time,id,x,y\n0,a,0,0\n1,a,0,0\n2,,,\n")
    assert (
        main(
            [
                "score",
                str(write(tmp_path / "t.csv", "time,id,x,y\n0,1,3,4\n2,1,0,0\n")),
                str(truth),
                "--cutoff",
                "10",
                "--window",
                "1",
            ]
        )
        == 0
    )
    out = capsys.readouterr().out
    assert "OSPA(2) 8.333 m" in out and "GOSPA   5 m" in out and "0.00% (1 missed, 1 false" in out
    assert (
        main(["score", str(write(tmp_path / "t.csv", "time,id,x,y\n0.5,1,3,4\n")), str(truth)]) == 1
    )
    assert "no time in common" in capsys.readouterr().err
    assert main(["score", str(truth), str(write(truth, "time,id,x,y\n0,a,0,0\n1,A,0,0\n"))]) == 1
    assert "row 3, column 'id': 'A' is almost 'a'" in capsys.readouterr().err


def test_truth_between_the_scans_is_pointed_out_and_can_be_left_out(tmp_path, capsys):
    tracks = write(tmp_path / "t.csv", "time,id,x,y\n0,1,0,0\n1,1,0,0\n")
    truth = write(tmp_path / "truth.csv", "time,id,x,y\n0,a,0,0\n0.5,a,0,0\n1,a,0,0\n")
    assert main(["score", str(tracks), str(truth)]) == 0
    assert "1 have no track" in capsys.readouterr().out
    assert main(["score", str(tracks), str(truth), "--track-times"]) == 0
    assert "MOTA    100.00%" in capsys.readouterr().out


@pytest.mark.filterwarnings("default::UserWarning")
def test_wrong_clutter_and_a_misspelt_heading_are_named(tmp_path, capsys):
    sensors = SENSORS.replace("0.9,1,1.5", "0.9,9,1.5").replace("_range\n", "_range,max_rang\n")
    assert track(tmp_path, sensors=sensors)[0] == 0
    followed = re.findall(
        r"'(\w+)' left its settings.*clutter_per_scan (\S+)", capsys.readouterr().out
    )
    assert [(name, float(count) < 2) for name, count in followed] == [("gps", True)]
    assert track(tmp_path, "--keep-settings", sensors=sensors)[0] == 0
    out, err = capsys.readouterr()
    assert re.findall(r"check sensor '(\w+)'.*clutter_per_scan is 9", out) == ["gps"]
    assert "'max_rang' is ignored; did you mean 'max_range'" in err


def test_a_class_column_tells_crossing_bearings_apart(tmp_path):
    sensors = (
        "sensor,measures,x,y,prob_detect,clutter_per_scan,sigma_bearing\na,bearing,0,0,0.99,0.001,0.003\n"
        "b,bearing,100,0,0.99,0.001,0.003\n"
    )
    rows = (
        "time,sensor,bearing,Colour\n0,a,0.96,red\n0,b,2.486,red\n0,a,0.656,blue\n0,b,2.182,blue\n"
    )
    _, found = track(
        tmp_path,
        "--area",
        0,
        100,
        0,
        100,
        "--class-column",
        "colour",
        detections=rows,
        sensors=sensors,
    )
    assert sorted(round(float(row[2])) for row in found[1:]) == [35, 65]


def test_a_saved_configuration_reproduces_the_run_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, rows = track(tmp_path.relative_to(tmp_path), "--save-config", "run.yaml", "--speed", 3)
    again = python(
        "-m",
        "stonesoup_msab",
        "run",
        tmp_path / "run.yaml",
        "-o",
        tmp_path / "again.csv",
        cwd=tmp_path.parent,
    )
    assert again.returncode == 0, again.stderr
    assert read(tmp_path / "again.csv") == rows


@pytest.mark.parametrize(
    "content, message",
    [
        ("tracker: !stonesoup_msab.LMBTraker []", "line 1.*did you mean 'LMBTracker'"),
        ("tracker: !stonesoup_msb.LMBTracker []", "rightly spelt"),
        ("a: !stonesoup.types.state.State {state_vector: [1]}", "put '- ' before"),
        ("a: [", "run.yaml: line"),
        ("", "Tracker"),
    ],
)
def test_a_bad_configuration_is_one_line(content, message, tmp_path, capsys):
    assert main(["run", str(write(tmp_path / "run.yaml", content))]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line)


@pytest.mark.parametrize(
    "flags",
    [
        ["-o", "in.csv"],
        ["-o", "./sub/../sensors.csv"],
        ["--save-config", "out.csv"],
        ["-o", "missing/out.csv"],
        ["--plot", "picture.doc"],
        ["--max-detections", 2],
    ],
)
def test_outputs_and_limits_are_refused_with_nothing_written(flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert track(tmp_path, *flags) == (1, None)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "sensors.csv"]
    assert read(tmp_path / "in.csv") == detection_rows()


def test_a_wrong_flag_is_one_line(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        track(tmp_path, "--speed", "nan")
    (line,) = capsys.readouterr().err.splitlines()
    assert "--speed: 'nan' is not a number above zero" in line


def command(folder, scans):
    rows = "time,sensor,x,y\n" + "".join(f"{k},gps,{k % 2},0\n" for k in range(scans))
    write(folder / "out.csv", "earlier")
    return [
        sys.executable,
        "-B",  # A limit on the size of files would cut compiled modules short.
        "-m",
        "stonesoup_msab",
        "track",
        write(folder / "in.csv", rows),
        "--sensors",
        write(folder / "s.csv", SENSORS.split("café")[0].replace("0.9,1,", "0.9,0.01,")),
        "-o",
        folder / "out.csv",
    ]


def is_writing(folder):
    return any(path.stat().st_size for path in folder.glob("unfinished-*"))


@posix
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_the_earlier_output(stop, tmp_path):
    running = subprocess.Popen(
        command(tmp_path, 20_000),
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not is_writing(tmp_path) and running.poll() is None:
        time.sleep(0.05)
    running.send_signal(stop)
    assert (running.communicate()[1], running.returncode) == ("msab: interrupted\n", 130)
    assert (tmp_path / "out.csv").read_text() == "earlier" and not list(tmp_path.glob("*-out*"))


@posix
def test_a_full_disk_leaves_the_earlier_output(tmp_path):
    import resource

    done = subprocess.run(
        command(tmp_path, 200),
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
    )
    assert (
        done.returncode == 1
        and "out.csv: cannot be written" in done.stderr
        and "Traceback" not in done.stderr
    )
    assert (tmp_path / "out.csv").read_text() == "earlier" and not list(tmp_path.glob("*-out*"))


def test_sensor_names_stay_text_in_pictures_and_pages(tmp_path):
    names = {"gps": r"$\nosuch$", "café": "<b>=1+1</script>", "radar": "_hidden"}
    files = {
        "detections": text(column(detection_rows(), "sensor", names.get)),
        "sensors": text(
            column([line.split(",") for line in SENSORS.splitlines()], "sensor", names.get)
        ),
    }
    truth = write(tmp_path / "truth.csv", text(truth_rows()))
    for name in ("plot.svg", "plot.html"):
        assert track(tmp_path, "--plot", tmp_path / name, "--truth", truth, **files)[0] == 0
    assert all(
        name in (tmp_path / "plot.svg").read_text() for name in (r"$\nosuch$", "_hidden", "truth")
    )
    page = (tmp_path / "plot.html").read_text(encoding="utf-8")
    assert r"\u003cb>=1+1\u003c/script>" in page and "<b>=1+1" not in page
    assert not re.search(r"<script[^>]* src=", page)


def test_the_demo_tracks_every_target_and_saves_a_picture(tmp_path, capsys):
    assert main(["demo", "-o", str(tmp_path / "demo.png")]) == 0
    out = capsys.readouterr().out
    assert "22 targets\n22 tracks" in out and "MOTA    100.00%" in out
    assert imread(tmp_path / "demo.png").std() > 0.05


def test_help_does_not_load_stone_soup():
    loaded = python("-X", "importtime", "-m", "stonesoup_msab", "track", "--help")
    assert "--process-noise" in loaded.stdout and "scipy" not in loaded.stderr
