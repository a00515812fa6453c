"""--smooth, --associations and --max-acceleration."""

import csv
import re

import numpy as np
import pytest

import plaza
from recordings import TRUTH, detection_rows, read, text, track, write
from stonesoup_msab.cli import main

pytestmark = pytest.mark.filterwarnings("default::UserWarning")


def test_smoothing_lowers_the_error_and_a_saved_run_repeats_it(tmp_path):
    def error(rows):
        return sum(
            min(
                np.hypot(float(x) - s[0], float(y) - s[2])
                for s in TRUTH[int(2 * float(t))].values()
            )
            for t, _, x, y, *_ in rows[1:]
        )

    _, live = track(tmp_path)
    _, revise_window = track(tmp_path, "--smooth", "--save-config", tmp_path / "run.yaml")
    assert len(revise_window) == 17 and error(revise_window) < 0.8 * error(live)
    assert main(["run", str(tmp_path / "run.yaml"), "-o", str(tmp_path / "again.csv")]) == 0
    assert read(tmp_path / "again.csv") == revise_window


@pytest.mark.parametrize("flags", [(), ("--smooth",), ("--every", 2), ("--filter", "glmb")])
def test_each_input_row_has_its_track_in_the_order_of_the_file(tmp_path, flags):
    head, *rows = detection_rows()
    rows = [*rows[::-1], ["1", "gps", "", "", "", ""]]
    listing = tmp_path / "rows.csv"
    _, tracks = track(tmp_path, "--associations", listing, *flags, detections=text([head, *rows]))
    top, *listed = read(listing)
    assert top == ["file", "row", "time", "sensor", "id", "probability"]
    assert [own[1:4] for own in listed] == [[str(n), *row[:2]] for n, row in enumerate(rows, 2)]
    assert listed[-1][4:] == ["", ""]
    owners = {}
    for (time, sensor, x, y, *_), (*_, name, chance) in zip(rows[:-1], listed):
        if sensor == "gps":
            near = [
                n
                for n, s in TRUTH[int(2 * float(time))].items()
                if np.hypot(float(x) - s[0], float(y) - s[2]) < 7
            ]
            assert bool(near) == bool(name and float(chance) > 0.9)
            owners.setdefault(tuple(near), set()).add(name)
    assert [len(owners[key]) for key in ((0,), (1,))] == [1, 1]
    assert owners[0,] | owners[1,] == {row[1] for row in tracks[1:]}


def test_associations_cannot_overwrite_an_input(tmp_path, capsys):
    assert track(tmp_path, "--associations", tmp_path / "in.csv")[0] == 1
    assert "also an input" in capsys.readouterr().err


def weaving(folder, acceleration):
    """Aircraft in 3D that turn for eight seconds in every thirty."""
    rng, rows, time = np.random.default_rng(0), [], np.arange(0, 90, 0.1)
    for n in range(4):
        heading = n + np.cumsum(((time + 7 * n) % 30 > 22) * acceleration / 100 * 0.1)
        path = np.cumsum(10 * np.c_[np.cos(heading), np.sin(heading), 0 * time], 0)
        path = (path + [9000 * n, 0, 1000])[::10]
        rows += [[t, s, *rng.normal(x, 5)] for t, x in enumerate(path) for s in "ab"]
    rows = [["time", "sensor", "x", "y", "z"], *(map(str, row) for row in sorted(rows))]
    return write(folder / "in.csv", text(rows))


@pytest.mark.parametrize("acceleration", [0, 20])
def test_modes_are_learnt_only_where_they_help(tmp_path, capsys, acceleration):
    output = tmp_path / "out.csv"
    assert main(["track", str(weaving(tmp_path, acceleration)), "-o", str(output), "--smooth"]) == 0
    words = capsys.readouterr().out.split()
    learnt = float(words[words.index("--max-acceleration") + 1]) if acceleration else 0
    assert ("--max-acceleration" in words) == bool(acceleration)
    assert learnt == pytest.approx(acceleration, rel=0.4)
    with output.open() as file:
        rows = list(csv.DictReader(file))
    assert len({row["id"] for row in rows}) == 4 and len(rows) == 4 * 90
    assert np.std([float(row["z"]) for row in rows]) < 2.5


def test_hindsight_gives_no_newcomer_at_a_gate_the_id_of_someone_who_left(tmp_path, capsys):
    """The stated birth rate is far below the true one."""
    plaza.write(tmp_path, seed=2, people=14, frames=70, leave=0.85)
    files = {
        name: str(tmp_path / f"{name}.csv") for name in ("detections", "sensors", "truth", "t")
    }
    scores = []
    for more in ([], ["--smooth"]):
        given = "--sensors", files["sensors"], "-o", files["t"], *plaza.FLAGS, *more
        assert main(["track", files["detections"], *given]) == 0
        assert main(["score", files["t"], files["truth"], "--cutoff", "1"]) == 0
        scores.append(float(re.search(r"IDF1 +([\d.]+)", capsys.readouterr().out)[1]))
    assert scores[1] > scores[0] + 2  # Judged by the stated birth rate alone, it gains nothing.
