"""What the first looks or the sample of a recording do not show, and msab track must still find."""

import io
import sys
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from stonesoup_msab.cli import main

pytestmark = pytest.mark.filterwarnings("default::UserWarning")


def rows_of(places, seconds, sensors=lambda time: "a"):
    """Detections of the ``places`` at each second, with one false one from each sensor."""
    rng = np.random.default_rng(0)
    return [
        (time, sensor, *rng.normal(place, 1))
        for time in range(seconds)
        for sensor in sensors(time)
        for place in (*places(time), rng.uniform(0, 1000, 2))
    ]


def tracked(folder, rows, monkeypatch=None):
    """The tracks of a file; or with ``monkeypatch``, of a stream."""
    text = pd.DataFrame(rows, columns=["time", "sensor", "x", "y"]).to_csv(index=False)
    names = sorted({row[1] for row in rows})
    (folder / "sensors.csv").write_text(
        "\n".join(["sensor,measures", *(f"{name},position" for name in names)])
    )
    (source := folder / "in.csv").write_text(text)
    if monkeypatch:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        source = "-"
    arguments = source, "--sensors", folder / "sensors.csv", "-o", folder / "out.csv"
    assert main(["track", *map(str, arguments)]) == 0
    return pd.read_csv(folder / "out.csv")


def lasting(tracks):
    return (tracks.id.value_counts() > 10).sum()


def test_parked_targets_that_drive_off_at_the_end_are_still_tracked(tmp_path):
    def places(time):
        return [(100 + 12 * max(time - 270, 0), 200 * n) for n in range(1, 5)]

    end = tracked(tmp_path, rows_of(places, 300)).query("time == 299")
    assert end.vx.tolist() == pytest.approx([12] * 4, abs=1)


def test_a_car_among_walkers_is_tracked(tmp_path):
    def places(time):
        return [(100 + time, 200 * n) for n in range(1, 5)] + [(25 * (time - 270), 500)] * (
            time > 270
        )

    end = tracked(tmp_path, rows_of(places, 300)).query("time == 299")
    assert sorted(end.vx) == pytest.approx([1, 1, 1, 1, 25], abs=1)


def test_a_stream_that_starts_with_clutter_waits_for_its_targets(tmp_path, monkeypatch, capsys):
    rng = np.random.default_rng(1)

    def places(time):
        targets = [(8 * (time - 60), 200 * n) for n in range(1, 5)] * (time > 60)
        return [*targets, rng.uniform(0, 1000, 2)]

    tracks = tracked(tmp_path, rows_of(places, 120), monkeypatch)
    assert "no target yet" in capsys.readouterr().err
    assert lasting(tracks) == 4 and len(tracks) == pytest.approx(4 * 58, abs=8)


def test_a_sensor_that_joins_a_stream_late_is_not_taken_to_have_no_clutter(tmp_path, monkeypatch):
    def places(time):
        return [(100 + 2 * time, 200 * n) for n in range(1, 5)]

    rows = rows_of(places, 80, lambda time: "ab" if time > 40 else "a")
    assert tracked(tmp_path, rows, monkeypatch).id.nunique() == 4


def test_a_patch_of_clutter_is_mapped_and_is_no_large_target(tmp_path, capsys):
    rng = np.random.default_rng(1)

    def places(time):
        patch = rng.uniform([480, 490], [520, 510], (rng.poisson(3), 2))
        return [*patch, *((100 + 5 * time, 200 * n) for n in range(1, 5))]

    assert lasting(tracked(tmp_path, rows_of(places, 100))) == 4
    said = capsys.readouterr().out
    assert "dense clutter" in said and " m long" not in said


def from_file(folder, table, *flags):
    pd.DataFrame(table).to_csv(folder / "in.csv", index=False)
    assert main(["track", str(folder / "in.csv"), "-o", str(folder / "out.csv"), *flags]) == 0
    return pd.read_csv(folder / "out.csv")


def wanderers(seed=0):
    rng, rows = np.random.default_rng(seed), []
    place, velocity = np.array([[0, 0], [200, 50], [90, 300.0]]), np.zeros((3, 2))
    for time in range(60):
        place = place + (velocity := 0.7 * velocity + rng.normal(0, 1, (3, 2)))
        rows += [(time, *rng.normal(own, 0.5)) for own in place]
    return pd.DataFrame(rows, columns=["time", "x", "y"])


@pytest.mark.parametrize(
    "column", [{"z": 0}, {"identity": range(180)}, {"identity": "car"}], ids=["z", "row", "class"]
)
def test_a_column_that_says_nothing_changes_no_track(column, tmp_path):
    plain, tracks = (from_file(tmp_path, wanderers().assign(**more)) for more in ({}, column))
    assert tracks.id.nunique() == plain.id.nunique() == 3 and len(tracks) >= len(plain) - 3
    ends = (own.query("time == 59").sort_values("x")[["x", "y"]] for own in (plain, tracks))
    assert np.allclose(*ends, atol=0.5)


def test_identities_that_are_passed_over_stay_so_in_a_learnt_file(tmp_path, capsys):
    from_file(tmp_path, wanderers().assign(identity=range(180)))
    assert "its identities name no one target" in capsys.readouterr().out
    assert main(["calibrate", str(tmp_path / "in.csv"), "-o", str(tmp_path / "learnt.csv")]) == 0
    assert pd.read_csv(tmp_path / "learnt.csv").identities.tolist() == [False]
    again = from_file(
        tmp_path,
        wanderers()[:45].assign(identity=range(45)),
        "--sensors",
        str(tmp_path / "learnt.csv"),
    )
    assert again.id.nunique() == 3


def test_a_sensor_that_is_stated_to_scan_is_not_taken_to_have_no_scan(tmp_path, capsys):
    (tmp_path / "sensors.csv").write_text("sensor,measures,self_reporting\nin,position,false\n")
    named = wanderers().assign(identity=[*"abc"] * 60)
    tracks = from_file(tmp_path, named, "--sensors", str(tmp_path / "sensors.csv"))
    assert tracks.id.nunique() == 3 and "each target reports" not in capsys.readouterr().out


def test_a_lap_is_not_taken_for_the_sensors_period(tmp_path):
    rng, turn = np.random.default_rng(0), 2 * np.pi * np.arange(120) / 47
    x, y = (rng.normal([2 * wave(turn + n) for n in (0, 1)], 0.03) for wave in (np.cos, np.sin))
    table = {"time": np.tile(np.arange(120) / 4, 2), "x": (x + [[0], [9]]).ravel(), "y": y.ravel()}
    tracks = from_file(tmp_path, table)
    assert tracks.id.nunique() == 2 and len(tracks) > 230


def test_a_tall_cloud_of_points_is_one_track(tmp_path):
    rng, time = np.random.default_rng(0), np.arange(50).repeat(15) / 10
    x, y, z = rng.normal([time, 0 * time + 3, 0 * time], [[0.15], [0.15], [0.5]])
    x[::15], y[::15] = rng.uniform(-2, 8, (2, 50))
    assert from_file(tmp_path, {"time": time, "x": x, "y": y, "z": z}).id.nunique() == 1


def vans(names):
    """Reports at uneven times from vehicles that drive side by side, 700 m apart."""
    rng = np.random.default_rng(0)
    rows = [
        (time, name, n % 2, *rng.normal([700 * n, 6 * time], 3))
        for n, name in enumerate(names)
        for time in rng.uniform(4, 25, 30).cumsum().round(1)
    ]
    return pd.DataFrame(rows, columns=["time", "plate", "depot", "x", "y"]).sort_values("time")


def test_an_unused_column_that_names_the_targets_is_read(tmp_path, capsys):
    tracks = from_file(tmp_path, vans("abcd")[["time", "depot", "plate", "x", "y"]])
    assert tracks.groupby("id").identity.agg(set).sort_values(
        key=lambda s: s.map(min)
    ).tolist() == [{name} for name in "abcd"]
    assert "--column 'identity=plate'" in capsys.readouterr().out


def test_targets_that_share_a_name_each_have_a_track(tmp_path):
    tracks = from_file(tmp_path, vans("0a0b0").rename(columns={"plate": "identity"}))
    assert tracks.id.nunique() == 5 and np.abs((tracks.x + 350) % 700 - 350).quantile(0.95) < 15


def test_a_site_that_is_misstated_is_learnt(tmp_path):
    rng, sites = np.random.default_rng(0), np.array([[0, 0], [900, 0], [400, 800.0]])
    starts, velocities = rng.uniform(150, 650, (6, 2)), rng.normal(0, 4, (6, 2))
    rows = [
        (time, f"r{n}", *rng.normal([np.arctan2(dy, dx), np.hypot(dx, dy)], [0.003, 1.5]))
        for time in range(40)
        for n, site in enumerate(sites)
        for dx, dy in starts + time * velocities - site
    ]
    pd.DataFrame(rows, columns=["time", "sensor", "bearing", "range"]).to_csv(tmp_path / "in.csv")
    stated = pd.DataFrame(sites + [[0, 0], [12, -20], [0, 0]], ["r0", "r1", "r2"], ["x", "y"])
    stated.assign(measures="bearing_range").to_csv(tmp_path / "sites.csv", index_label="sensor")
    files = tmp_path / "in.csv", "--sensors", tmp_path / "sites.csv", "-o", tmp_path / "learnt.csv"
    assert main(["calibrate", *map(str, files)]) == 0
    learnt = pd.read_csv(tmp_path / "learnt.csv")
    assert np.allclose(learnt[["x", "y"]], sites, atol=1) and learnt.sigma_range.max() < 1.8


def learnt_from(folder, rows, stated):
    rows.to_csv(folder / "in.csv", index=False)
    stated.to_csv(folder / "sites.csv", index_label="sensor")
    files = folder / "in.csv", "--sensors", folder / "sites.csv", "-o", folder / "learnt.csv"
    assert main(["calibrate", *map(str, files)]) == 0
    return pd.read_csv(folder / "learnt.csv")


def test_a_tilt_is_learnt_and_read_again(tmp_path):
    rng, sites = np.random.default_rng(0), np.array([[0, 0, 0], [900, 0, 0], [400, 500, 0.0]])
    starts, velocities = (
        rng.uniform([-200, -300, 40], [1000, 900, 150], (8, 3)),
        rng.normal(0, 4, (8, 3)),
    )
    rows, tilt = [], np.radians([1.5, -1])
    for time, (n, site) in product(range(30), enumerate(sites)):
        own = Rotation.from_rotvec([*tilt * (n == 2), 0]).inv()
        for x, y, z in own.apply(starts + time * velocities * [1, 1, 0] - site):
            truly = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x), np.linalg.norm([x, y, z])
            rows.append((time, f"r{n}", *rng.normal(truly, [0.003, 0.003, 1.5])))
    rows = pd.DataFrame(rows, columns=["time", "sensor", "elevation", "bearing", "range"])
    learnt = learnt_from(tmp_path, rows, pd.DataFrame(sites, ["r0", "r1", "r2"], [*"xyz"]))
    assert np.allclose(learnt[["tilt_x", "tilt_y"]].fillna(0), [[0, 0], [0, 0], tilt], atol=2e-3)
    assert learnt.sigma_elevation.max() < 0.004
    again = learnt_from(tmp_path, rows, learnt.set_index("sensor"))
    assert np.allclose(again[["tilt_x", "tilt_y"]].iloc[2], tilt, atol=2e-3)


@pytest.mark.parametrize("named", [True, False])
def test_ranges_that_are_all_too_long_show_that(named, tmp_path):
    rng, sites = np.random.default_rng(0), np.array([[0, 0], [20, 0], [20, 14], [0, 14], [9, -2.0]])
    starts, velocities = rng.uniform([4, 3], [16, 11], (3, 2)), rng.normal(0, 0.15, (3, 2))
    rows = [
        (time / 4, f"a{n}", tag, np.linalg.norm(place - site) + rng.normal(0.7, 0.05))
        for time, (n, site) in product(range(80), enumerate(sites))
        for tag, place in zip("pqr", starts + time / 4 * velocities)
    ]
    rows = pd.DataFrame(rows, columns=["time", "sensor", "identity", "range"])
    stated = pd.DataFrame(sites, [f"a{n}" for n in range(5)], [*"xy"])
    learnt = learnt_from(tmp_path, rows if named else rows.drop(columns="identity"), stated)
    assert np.allclose(learnt.bias_range, 0.7, atol=0.1) and learnt.sigma_range.max() < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_stream_soon_has_the_tracks_of_its_file(seed, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)
    starts, velocities = rng.uniform(0, 1000, (4, 2)), rng.normal(0, 4, (4, 2))
    starts[3] += 3000  # It comes late, and far from the rest.

    def places(time):
        return (starts + time * velocities)[: 3 + (time > 40)]

    rows = rows_of(places, 70)
    ends = [tracked(tmp_path, rows, patch).query("time == 69") for patch in (None, monkeypatch)]
    for end in ends:
        assert np.allclose(end.sort_values("x")[["x", "y"]], sorted(places(69).tolist()), atol=3)
