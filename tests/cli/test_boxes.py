"""``msab track`` on pixel boxes, with nothing but the cameras' calibrations."""

import numpy as np
import pandas as pd
import pytest

from room import CORNERS, detect, looking_at, save, surface, write_room
from stonesoup_msab.cli import main

WALKS = [(-3, -1, 0.6, 0.1), (3, 1.5, -0.5, 0), (0.5, -3, 0, 0.5)]


def walker(x, y, vx, vy, height=1.7):
    return lambda time: surface(x + vx * time, y + vy * time, (0.55, 0.55, height))


def tracked(folder, boxes, cameras, *flags):
    sensors, output = save(folder / "cameras.csv", cameras), folder / "tracks.csv"
    assert main([*map(str, ("track", boxes, "--sensors", sensors, "-o", output, *flags))]) == 0
    return pd.read_csv(output)


def errors(tracks, walks):
    """For each track, its mean distance from the nearest walker."""
    true = np.array([np.add(walk[:2], np.outer(tracks.time, walk[2:4])) for walk in walks])
    distance = np.linalg.norm(true - tracks[["x", "y"]].to_numpy(), axis=2)
    return pd.DataFrame(distance.T).groupby(tracks.id).mean().min(axis=1)


@pytest.mark.parametrize(
    "how, flags, within",
    [
        ({}, (), 0.1),
        ({}, ("--smooth",), 0.07),
        ({}, ("--filter", "glmb"), 0.1),
        ({"sites": CORNERS[:1]}, (), 0.4),
        ({"k1": -0.2, "sites": CORNERS[:2]}, (), 0.12),
        ({"lags": [0, 0.07, 0.13], "sites": CORNERS[:3]}, (), 0.12),
    ],
    ids=["four", "smooth", "glmb", "one", "lens", "out of step"],
)
def test_each_person_gets_one_track_with_a_height(tmp_path, how, flags, within):
    paths = [walker(*walk, height) for walk, height in zip(WALKS, (1.5, 1.7, 1.9))]
    tracks = tracked(tmp_path, *write_room(tmp_path, paths, 8, **how), *flags)
    assert tracks.id.nunique() == 3 and len(tracks) > 0.9 * 3 * tracks.time.nunique()
    assert errors(tracks, WALKS).max() < within
    assert sorted(tracks.groupby("id").body_height.median()) == pytest.approx(
        [1.5, 1.7, 1.9], abs=0.08
    )


def test_a_person_hidden_for_seconds_keeps_the_id(tmp_path):
    walks = [(0, -3.5, 0, 0), (-1.5, -2.5, 0.25, 0)]
    paths = [lambda _: surface(0, -3.5, (1.1, 0.6, 2.0)), walker(*walks[1], 1.5)]
    boxes, cameras = write_room(tmp_path, paths, 12, [[0, -10, 2.2]])
    assert (
        pd.read_csv(boxes).query("4.9 < time < 7.1 and score > 0.55").groupby("time").size() <= 1
    ).all()
    assert tracked(tmp_path, boxes, cameras).id.nunique() == 2


def test_a_car_is_one_track_in_cameras_and_a_radar_that_gives_several_points(tmp_path):
    rng, walks = np.random.default_rng(1), [(-4, 1, 1, 0), (0.5, -4, 0, 0.3)]
    echoes = [
        {"time": round(time, 3), "sensor": "radar", "x": x, "y": y}
        for time in np.arange(0, 8, 0.2)
        for x, y in rng.uniform([-2, -0.8], [2, 0.8], (1 + rng.poisson(3), 2)) + [time - 4, 1]
    ]
    paths = [lambda time: surface(time - 4, 1, (4.2, 1.8, 1.5)), walker(*walks[1])]
    boxes, cameras = write_room(tmp_path, paths, 8, more=echoes)
    tracks = tracked(tmp_path, boxes, [*cameras, {"sensor": "radar"}])
    assert tracks.id.nunique() == 2 and errors(tracks, walks).max() < 0.3


def test_a_singular_matrix_names_its_camera(tmp_path, capsys):
    boxes, cameras = write_room(tmp_path, [walker(*WALKS[0])], 1)
    cameras[2] |= dict.fromkeys(("p21", "p22", "p23"), 0)
    sensors = save(tmp_path / "cameras.csv", cameras)
    assert (
        main(["track", str(boxes), "--sensors", str(sensors), "-o", str(tmp_path / "t.csv")]) == 1
    )
    message = capsys.readouterr().err
    assert "c2" in message and "singular" in message


def test_one_body_on_a_straight_line_has_an_area_and_shows_no_occlusion(tmp_path, capsys):
    cells = ",".join(map(str, looking_at([0, -8, 3]).flat))
    names = ",".join(f"p{i}{j}" for i in "123" for j in "1234")
    (tmp_path / "c.csv").write_text(f"sensor,measures,width,height,{names}\nc,box,1280,720,{cells}")
    rows = "".join(f"{n / 5},{400 + 12 * n},205,50,165\n" for n in range(30))
    (tmp_path / "b.csv").write_text("time,left,top,width,height\n" + rows)
    files = tmp_path / "b.csv", "--sensors", tmp_path / "c.csv", "-o", tmp_path / "t.csv"
    assert main(["track", *map(str, files)]) == 0
    said = capsys.readouterr().out
    assert ", 1 tracks" in said and "under cover" not in said


@pytest.mark.parametrize(
    "pixels, metres, cause",
    [(1 / 1280, 1, "shares of the image"), (1, 1000, "must take metres"), (0.5, 1, "image size")],
)
def test_boxes_or_matrices_in_other_units_are_named(tmp_path, capsys, pixels, metres, cause):
    rng, sites = np.random.default_rng(0), CORNERS[::2]
    names = ",".join(f"p{i}{j}" for i in "123" for j in "1234")
    cameras = [
        f"c{n},box,1280,720," + ",".join(map(str, (looking_at(site) * [1, 1, 1, metres]).flat))
        for n, site in enumerate(sites)
    ]
    rows = [
        f"{step / 4},c{n}," + ",".join(str(pixels * edge) for edge in box[:4])
        for step in range(24)
        for n, site in enumerate(sites)
        for box in detect(rng, site, [surface(step / 6 - 2, -2), surface(-2, 2 - step / 8)])
    ]
    (tmp_path / "c.csv").write_text("\n".join([f"sensor,measures,width,height,{names}", *cameras]))
    (tmp_path / "b.csv").write_text("\n".join(["time,sensor,left,top,width,height", *rows]))
    files = tmp_path / "b.csv", "--sensors", tmp_path / "c.csv", "-o", tmp_path / "t.csv"
    assert main(["track", *map(str, files)]) == 1
    assert cause in capsys.readouterr().err


def test_cameras_whose_calibrations_disagree_by_a_metre_share_their_tracks(tmp_path):
    boxes, cameras = write_room(tmp_path, [walker(*walk) for walk in WALKS], 8)
    names = [f"p{row}{column}" for row in "123" for column in "1234"]
    for camera, site in zip(cameras[1::2], CORNERS[1::2]):
        camera.update(zip(names, looking_at(site, (1, 1, 0.5)).ravel()))
    tracks = tracked(tmp_path, boxes, cameras)
    assert tracks.id.nunique() == 3 and errors(tracks, WALKS).max() < 0.1
