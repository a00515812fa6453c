"""msab score: regions, identities, interpolation, and agreement with py-motmetrics."""

import re

import motmetrics
import numpy as np
import pymap3d
import pytest
from scipy.spatial.distance import cdist

from recordings import text, write
from stonesoup_msab.cli import main
from stonesoup_msab.core.reporting.scores import Comparison, LabelledPoints, clear_mot, idf1


@pytest.mark.parametrize("seed", range(60))
def test_mota_and_idf1_are_py_motmetrics(seed):
    rng, scans, theirs = np.random.default_rng(seed), [], motmetrics.MOTAccumulator(auto_id=True)
    for _ in range(15):
        sides = (np.flatnonzero(rng.random(count) < 0.8).tolist() for count in (4, 5))
        truth, tracks = (LabelledPoints(own, rng.uniform(0, 2.5, (len(own), 2))) for own in sides)
        squares = cdist(truth.points, tracks.points, "sqeuclidean")
        theirs.update(truth.labels, tracks.labels, np.where(squares <= 1, squares, np.nan))
        scans.append(Comparison.of(truth, tracks, 1))
    names = ["mota", "num_switches", "idf1"]
    expected = motmetrics.metrics.create().compute(theirs, metrics=names).iloc[0][names].tolist()
    errors = clear_mot(scans, 1)
    assert [errors.mota, errors.switches, idf1(scans)] == pytest.approx(expected)


def scored(folder, capsys, tracks, truth, *flags, heads=("x y", "x y")):
    paths = [
        write(
            folder / name,
            text([["time", "id", *head.split()], *([*map(str, row)] for row in rows)]),
        )
        for name, rows, head in zip("ab", (tracks, truth), heads)
    ]
    status = main(["score", *map(str, (*paths, *flags))])
    return "".join(capsys.readouterr()) if status == 0 else capsys.readouterr().err


def test_two_switches(tmp_path, capsys):
    tracks = [(k, name, k, 0) for k, name in enumerate("AABBAAAA")]
    out = scored(tmp_path, capsys, tracks, [(k, 1, k, 0) for k in range(8)])
    assert "MOTA    75.00%" in out and "2 switches" in out and "IDF1    75.00%" in out
    assert (
        len(re.findall(r"\n  switch: target '\w+' passes from track '\w+' to '\w+' at \d", out))
        == 2
    )


def test_an_area_leaves_out_tracks_and_targets(tmp_path, capsys):
    tracks = [(k, *own) for k in range(4) for own in (("a", 5, 5), ("b", 500, 5))]
    truth = [(k, *own) for k in range(4) for own in (("p", 5, 6), ("q", 5, 900))]
    assert "MOTA    0.00%" in scored(tmp_path, capsys, tracks, truth)
    assert "MOTA    100.00%" in scored(tmp_path, capsys, tracks, truth, "--area", 0, 10, 0, 10)
    assert "within --area" in scored(tmp_path, capsys, tracks, truth, "--area", 50, 60, 0, 10)


def test_an_area_is_in_the_tracks_frame_when_the_truth_is_on_the_earth(tmp_path, capsys):
    def place(x, y):
        return pymap3d.enu2geodetic(x, y, 0, 63, 10, 0)[:2]

    tracks = [(k, "a", 5000 + k, 300, *place(5000 + k, 300)) for k in range(3)]
    truth = [(k, n, *place(5000 + k, y)) for k in range(3) for n, y in enumerate((301, 315))]
    heads = "x y latitude longitude", "latitude longitude"
    out = scored(tmp_path, capsys, tracks, truth, "--area", 4990, 5010, 290, 310, heads=heads)
    assert "MOTA    100.00%" in out


def test_truth_is_interpolated_on_request(tmp_path, capsys):
    tracks, truth = (
        [(k + 0.25, "a", 10 * k + 2.5, 1) for k in range(5)],
        [(0, 1, 0, 0), (4, 1, 40, 0)],
    )
    assert "--interpolate" in scored(tmp_path, capsys, tracks, truth)
    out = scored(tmp_path, capsys, tracks, truth, "--interpolate")
    assert "4 scans scored" in out and "OSPA(2) 1 m" in out


@pytest.mark.parametrize("scale", [1, 1000])
@pytest.mark.parametrize("flags", [[], ["--interpolate"]])
def test_tracks_in_seconds_or_in_the_truths_unit_both_match(tmp_path, capsys, scale, flags):
    files = {"tracks.csv": ("time", scale), "truth.csv": ("time (ms)", 1000)}
    for name, (heading, factor) in files.items():
        rows = "".join(f"{factor * k},a,{50 * k},0\n" for k in range(9))
        (tmp_path / name).write_text(f"{heading},id,x,y\n{rows}")
    assert main(["score", *(str(tmp_path / name) for name in files), *flags]) == 0
    said = capsys.readouterr().out
    assert said.startswith("9 scans scored") and re.search(r"MOTA +100", said)
