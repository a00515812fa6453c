"""A long file that is read in blocks gives what it gives when read whole."""

import gzip
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stonesoup_msab.cli import main
from stonesoup_msab.files import recordings as blocks
from stonesoup_msab.files.config import load_config
from stonesoup_msab.files.dialect import Dialect
from stonesoup_msab.jobs.job import Job, read_inputs
from stonesoup_msab.jobs.options import Options

RADARS = Path(__file__).parents[2] / "examples/radars"
FLAGS = (
    "--speed=150",
    "--process-noise=5",
    "--birth-rate=0.05",
    "--initial-targets=5",
    "--lifetime=300",
)
AREA = "--area", -70000, 70000, -50000, 50000


@pytest.fixture
def in_blocks(monkeypatch):
    """Switches to tiny blocks, and gives the list of those that have been read since."""

    def switch(rows=210):
        read, add = [], blocks.LongRecording._add
        monkeypatch.setattr(blocks, "LONG_BYTES", 1)
        monkeypatch.setattr("stonesoup_msab.files.table.BLOCK_ROWS", rows)
        monkeypatch.setattr(blocks.LongRecording, "_add", lambda *a: (read.append(1), add(*a)))
        return read

    return switch


def track(folder, *flags, name="in.csv", sensors=RADARS / "sensors.csv"):
    given = ["--sensors", sensors] * bool(sensors)
    arguments = "track", folder / name, *given, "-o", folder / "out.csv", *flags
    assert main([*map(str, arguments)]) == 0
    return (folder / "out.csv").read_text()


def walkers(scans, seed=0):
    rng = np.random.default_rng(seed)
    rows = [
        (f"{time / 2:.2f}", name, *rng.normal([time / 2 + 30 * n, 20 * n], 0.2).round(3))
        for time in range(scans)
        for name in "ab"
        for n in range(3)
    ]
    return pd.DataFrame(rows, columns=["time", "sensor", "x", "y"])


def test_the_scans_are_the_same_across_blocks_and_clocks(tmp_path, in_blocks):
    sensors = pd.read_csv(RADARS / "sensors.csv").assign(bias_time=lambda t: 0.3 * t.index)
    sensors.to_csv(tmp_path / "sensors.csv", index=False)
    text = "A title\n" + "".join((RADARS / "detections.csv").read_text().splitlines(True)[:900])
    (tmp_path / "in.csv.gz").write_bytes(gzip.compress(text.encode()))
    flags = *FLAGS, *AREA, "--save-config", tmp_path / "run.yaml"
    whole = track(tmp_path, *flags, name="in.csv.gz", sensors=tmp_path / "sensors.csv")
    read = in_blocks()
    assert main(["run", str(tmp_path / "run.yaml")]) == 0
    assert (tmp_path / "out.csv").read_text() == whole and len(read) == 5 and len(whole) > 5000
    tracker = load_config(tmp_path / "run.yaml").trackers["tracker"]
    next(iter(tracker))
    assert next(pickle.loads(pickle.dumps(tracker)))[0] == next(tracker)[0]


@pytest.mark.parametrize("flags", [(), ("--smooth",)], ids=str)
def test_settings_area_strays_and_a_late_sensor_come_from_all_blocks(
    tmp_path, in_blocks, capsys, flags
):
    rows = walkers(400)
    late = rows[(rows.sensor == "a") & (rows.index > 1000) & (rows.index < 1300)]
    far = rows[(rows.y < 5) & (rows.index > 450) & (rows.index < 600)]
    rows = pd.concat([rows, late.assign(sensor="c", x=late.x + 0.1), far.assign(y=far.y + 90)])
    rows = rows.sort_index(kind="stable").reset_index(drop=True)
    rows.loc[2000, ["x", "y"]] = -9999
    rows.to_csv(tmp_path / "in.csv", index=False)
    read = in_blocks()
    track(tmp_path, *flags, sensors=None)
    tracks = pd.read_csv(tmp_path / "out.csv", dtype={"time": str})
    assert len(read) > 10 and tracks.id.nunique() == 4 and {*tracks.time} <= {*rows.time}
    said = capsys.readouterr().out
    assert "far from all others: row 2002\n" in said and f"{len(rows) - 1} detections" in said


def test_rows_out_of_order_are_read_whole_and_a_late_fault_is_named(tmp_path, in_blocks, capsys):
    rows = walkers(100)
    rows.sample(frac=1, random_state=0).to_csv(tmp_path / "in.csv", index=False)
    whole = track(tmp_path, sensors=None)
    in_blocks()
    assert track(tmp_path, sensors=None) == whole
    rows.astype(object).assign(x=lambda t: t.x.mask(t.index == 555, "abc")).to_csv(
        tmp_path / "in.csv", index=False
    )
    assert main(["track", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")]) == 1
    assert "row 557" in capsys.readouterr().err


def test_memory_does_not_grow_with_the_length(tmp_path, in_blocks):
    in_blocks(1000)
    peaks = []
    for scans in (1000, 4000):
        walkers(scans).to_csv(tmp_path / "in.csv", index=False)
        tracemalloc.start()
        read_inputs(Job([tmp_path / "in.csv"], None, Dialect(), Options()))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_what_an_excerpt_cannot_show_is_learnt_from_the_whole_file(tmp_path, in_blocks):
    rng, rows = np.random.default_rng(0), walkers(400)
    rows.loc[(rows.index < 300) | (rows.index > 640), ["x", "y"]] = np.nan
    clutter = rng.uniform(0, 150, (len(rows), 2))
    rows[["x", "y"]] = np.where(rows[["x", "y"]].isna(), clutter, rows[["x", "y"]]).round(3)
    rows.to_csv(tmp_path / "in.csv", index=False)
    whole = track(tmp_path, sensors=None)
    in_blocks()
    assert track(tmp_path, sensors=None) == whole
