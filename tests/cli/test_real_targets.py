"""Scores, sizes, standing and outliers, learnt by ``msab track`` with no settings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stonesoup_msab.cli import main

LINES = np.array([[0, 0, 1.5, 0.2], [60, 30, -1, 0.5], [10, 70, 1, -0.5]])


def tracked(folder, rows, *flags, columns=("time", "x", "y", "score")):
    pd.DataFrame(rows, columns=columns[: len(rows[0])]).to_csv(folder / "in.csv", index=False)
    assert main([*map(str, ("track", folder / "in.csv", "-o", folder / "out.csv", *flags))]) == 0
    return pd.read_csv(folder / "out.csv")


def distances(tracks, lines=LINES):
    true = lines[:, None, :2] + tracks.time.to_numpy()[:, None] * lines[:, None, 2:]
    return np.linalg.norm(true - tracks[["x", "y"]].to_numpy(), axis=2).min(0)


def lingering(seconds=40, seed=0):
    """Five frames a second. False detections last for a second, and score lower."""
    rng, rows, false = np.random.default_rng(seed), [], []
    for time in np.arange(5 * seconds) / 5:
        false = [item for item in false if item[0] > time]
        false += [(time + 1, place) for place in rng.uniform(0, 80, (rng.poisson(0.4), 2))]
        seen = [(line[:2] + time * line[2:], 1.2) for line in LINES if rng.random() < 0.85]
        seen += [(place, -1.2) for _, place in false] + [(rng.uniform(0, 80, 2), -1.2)]
        rows += [(time, *rng.normal(place, 0.2), rng.normal(score)) for place, score in seen]
    return rows


def wrong(tracks, seconds=40):
    near = distances(tracks) < 1.5
    return (~near).sum() + abs(3 * 5 * seconds - near.sum())


def test_scores_beat_every_cut_where_false_detections_linger(tmp_path):
    rows = lingering()
    cuts = [
        wrong(tracked(tmp_path, [row[:3] for row in rows if row[3] > cut])) for cut in (-1, 0, 1)
    ]
    assert wrong(tracked(tmp_path, rows)) <= min(cuts)


@pytest.mark.parametrize(
    "score", [lambda _: 0.7, lambda rng: rng.random()], ids=["constant", "random"]
)
def test_scores_that_say_nothing_change_nothing(tmp_path, score):
    rng, rows = np.random.default_rng(1), [row[:3] for row in lingering(12)]
    assert tracked(tmp_path, [(*row, score(rng)) for row in rows]).equals(tracked(tmp_path, rows))


@pytest.mark.parametrize("flags", [(), ("--filter", "glmb"), ("--smooth",)], ids=str)
def test_a_ship_is_one_track_and_two_boats_in_company_are_two(tmp_path, capsys, flags):
    rng, rows = np.random.default_rng(0), []
    lines = np.array([[0, 0, 4, 0], [0, 600, 5, 0], [0, 640, 5, 0], [900, 300, -5, 1]])
    for time in range(0, 120, 2):
        ship, *boats = lines[:, :2] + time * lines[:, 2:]
        plots = [*(ship + rng.uniform([-60, -10], [60, 10], (1 + rng.poisson(4), 2)))]
        plots += [boat for boat in boats if rng.random() < 0.9] + [rng.uniform(-200, 1000, 2)]
        rows += [(time, *rng.normal(plot, 3)) for plot in plots]
    tracks = tracked(tmp_path, rows, *flags).query("time > 16")
    assert tracks.id.nunique() == 4 and len(tracks) >= 0.98 * 4 * 51
    assert distances(tracks, lines).mean() < 4 and " m long" in capsys.readouterr().out


def test_ships_near_each_other_do_not_hide_that_each_is_large(tmp_path, capsys):
    rng, rows = np.random.default_rng(4), []
    lines = rng.uniform([-500, -500, -3, -3], [500, 500, 3, 3], (4, 4))
    for time in range(0, 100, 5):
        *ships, boat = lines[:, :2] + time * lines[:, 2:]
        plots = [ship + [x, 0] for ship in ships for x in rng.uniform(-60, 60, 1 + rng.poisson(2))]
        plots += [boat, rng.uniform(-4000, 4000, 2)]
        rows += [(time, *rng.normal(plot, 5)) for plot in plots]
    # Two of the ships lie so close that they may share a track.
    assert tracked(tmp_path, rows).query("time > 30").id.nunique() in (3, 4)
    assert " m long" in capsys.readouterr().out


def test_parked_cars_keep_their_ids_through_pauses_of_the_detector(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        (begin + frame / 5, *rng.normal(place, 0.15))
        for begin in (0, 50, 100, 150)
        for frame in range(40)
        for place in ([0, 0], [4, 0], [8, 0], [frame - 10, 9])
    ]
    tracks = tracked(tmp_path, rows)
    assert tracks.query("y < 4").id.nunique() == 3 and tracks.query("y > 4").id.nunique() == 4


def test_a_boat_that_lies_still_does_not_wander_among_boats_that_turn(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        (time, *rng.normal(place, 5))
        for time in range(100)
        for place in ([0, 0], [500 + 200 * np.cos(time / 20), 200 * np.sin(time / 20)])
    ]
    still = tracked(tmp_path, rows).query("time > 30 and x < 100")
    assert np.hypot(still.x, still.y).mean() < 1.8


def test_outliers_are_learnt_and_neither_start_tracks_nor_pull_them(tmp_path, capsys):
    rng, lines = np.random.default_rng(0), np.array([[0, 30 * n, 1, 0] for n in range(12)])
    rows = [
        (time, *rng.normal(line[:2] + time * line[2:], rng.choice([0.2, 1.2], 2, p=[0.95, 0.05])))
        for time in np.arange(100) / 5
        for line in lines
    ]
    tracks = tracked(tmp_path, rows)
    assert "outliers in" in capsys.readouterr().out and tracks.id.nunique() == 12
    assert np.sqrt(np.mean(distances(tracks.query("time > 4"), lines) ** 2)) < 0.13


def test_the_harbour_has_no_false_track_without_hindsight(tmp_path):
    folder = Path(__file__).parents[2] / "examples/harbour"
    arguments = (
        folder / "detections.csv",
        "--sensors",
        folder / "sensors.csv",
        "-o",
        tmp_path / "t.csv",
    )
    assert main(["track", *map(str, arguments)]) == 0
    assert pd.read_csv(tmp_path / "t.csv").id.nunique() == 3
