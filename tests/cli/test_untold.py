"""Sites and faults on which a run with few settings could be wrong, and still exit with 0."""

import re

import numpy as np
import pymap3d.vincenty
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recordings import read, text, track, write
from sites import RADAR_HEAD, radar_rows
from stonesoup_msab.cli import main

pytestmark = pytest.mark.filterwarnings("default::UserWarning")
HEAD = ["time", "sensor", "x", "y"]
BARE = "sensor,measures\na,position\n"
PAIR = BARE + "b,position\n"
SITES = {"a": (-300, 0), "b": (900, -200)}


def paths(seed=0, count=4, speed=5.0):
    """A function from seconds to the places (count, 2) of targets that keep well apart."""
    rng = np.random.default_rng(seed)
    start = np.column_stack([rng.uniform(0, 600, count), 300 * np.arange(1, count + 1)])
    velocity = speed * np.column_stack([rng.choice([-1, 1], count), rng.uniform(-0.3, 0.3, count)])
    return lambda seconds: start + velocity * seconds


def plots(places, times, sigma=1.0, seed=0, chance=0.95, clutter=0.0):
    """One sensor's (time, x, y)."""
    rng = np.random.default_rng(seed)
    for time in times:
        seen = rng.normal(places(time), sigma)[rng.random(len(places(time))) < chance]
        false = rng.uniform(-100, 1400, (rng.poisson(clutter), 2))
        yield from ((time, x, y) for x, y in np.vstack([seen, false]))


def position_rows(name, points, spell=lambda time: f"{time:.3f}", form=".3f"):
    return [[spell(time), name, format(x, form), format(y, form)] for time, x, y in points]


def radars(change=float, kind="bearing_range", sites=SITES, places=None):
    """The detections and the sensors file of radars, with each bearing changed."""
    rows = [
        [time, name, f"{change(float(angle)):.6f}", distance]
        for seed, (name, site) in enumerate(sites.items())
        for time, _, angle, distance in radar_rows(
            plots(places or paths(), range(25), seed=seed), name, site
        )
    ]
    sensors = "".join(f"{name},{kind},{x},{y}\n" for name, (x, y) in sites.items())
    return {"detections": text([RADAR_HEAD, *rows]), "sensors": "sensor,measures,x,y\n" + sensors}


def share_held(rows, places, times, within, start=0.0):
    """The share of true states that have a track, less that of tracks on no target."""
    table = np.array([[row[0], *row[2:4]] for row in rows[1:]], float)
    held = false = 0
    for time in times:
        now = table[np.abs(table[:, 0] - start - time) < 1e-3, 1:]
        near = np.linalg.norm(now[:, None] - places(time), axis=2) < within
        held, false = held + near.any(0).sum(), false + len(now) - near.any(0).sum()
    return (held - false) / (len(times) * len(places(0)))


def learnt(folder, rows, sensors):
    detections, output = write(folder / "d.csv", text([HEAD, *rows])), folder / "learnt.csv"
    arguments = [detections, "--sensors", write(folder / "s.csv", sensors), "-o", output]
    assert main(["calibrate", *map(str, arguments)]) == 0
    header, *cells = read(output)
    return [dict(zip(header, row)) for row in cells]


@settings(max_examples=8)
@given(
    st.integers(0, 10_000),
    st.integers(1, 3),
    st.sampled_from([0.2, 1.0, 4.0]),
    st.floats(0.3, 6),
    st.floats(0.75, 1),
    st.floats(0, 2),
)
def test_a_random_small_site_is_tracked_with_no_settings(
    tmp_path_factory, seed, count, period, sigma, chance, clutter
):
    places, times = paths(seed, speed=8 / period), period * np.arange(25)
    rows = [
        row
        for n in range(count)
        for row in position_rows("abc"[n], plots(places, times, sigma, seed + n, chance, clutter))
    ]
    sensors = "sensor,measures\n" + "".join(f"{name},position\n" for name in "abc"[:count])
    folder = tmp_path_factory.mktemp("site")
    status, tracks = track(folder, detections=text([HEAD, *rows]), sensors=sensors)
    assert status == 0 and share_held(tracks, places, times[5:], 5 * sigma) > 0.85


def test_a_complete_sensors_file_still_has_its_targets_learnt(tmp_path):
    places = paths(speed=150)
    sensors = "sensor,measures,prob_detect,clutter_per_scan,sigma_x,sigma_y\na,position,0.9,1,3,3\n"
    rows = position_rows("a", plots(places, range(25), 3, clutter=1))
    tracks = track(tmp_path, detections=text([HEAD, *rows]), sensors=sensors)[1]
    assert share_held(tracks, places, range(3, 25), 15) > 0.95


def test_one_sensors_slow_and_pacing_targets_are_not_mapped_as_clutter(tmp_path):
    def places(time):
        return np.array([[0.05 * time, 0], [300 + 4 * np.sin(time / 4), 300], [8 * time, 900]])

    rows = position_rows("a", plots(places, range(60), 0.5, clutter=0.5))
    tracks = track(tmp_path, detections=text([HEAD, *rows]), sensors=BARE)[1]
    assert share_held(tracks, places, range(3, 60), 4) > 0.95


def test_positions_rounded_to_their_noise_learn_the_noise_of_both(tmp_path):
    places = paths(speed=0.5)
    rows = [
        row
        for seed, name in enumerate("ab")
        for row in position_rows(name, plots(places, range(40), 1, seed), form=".0f")
    ]
    for sensor in learnt(tmp_path, rows, PAIR):
        assert float(sensor["sigma_x"]) == pytest.approx((1 + 1 / 12) ** 0.5, rel=0.2)


def test_a_late_sensor_is_blamed_and_two_sound_ones_are_not(tmp_path):
    places, rows = paths(speed=20), []
    for seed, (name, phase, late) in enumerate([("a", 0, 0), ("b", 0, 0), ("c", 0.5, 0.3)]):
        points = plots(places, np.arange(30) + phase, 1, seed)
        rows += position_rows(name, [(time + late, x, y) for time, x, y in points])
    sensors = learnt(tmp_path, rows, PAIR + "c,position\n")
    assert [float(row["bias_time"]) for row in sensors] == pytest.approx([0, 0, 0.3], abs=0.02)
    assert not any(float(row["bias_x"]) or float(row["bias_y"]) for row in sensors)


def test_a_sensor_that_sees_each_targets_nose_is_not_given_a_late_clock(tmp_path):
    """A clock's offset grows with speed, and a nose's does not."""
    speeds = np.array([3, -6, 12, -20, 30, -4, 9, -25.0])

    def places(time, nose=0.0):
        return np.column_stack([speeds * time + nose * np.sign(speeds), 300 * np.arange(8)])

    rows = position_rows("a", plots(places, range(30)))
    rows += position_rows("b", plots(lambda time: places(time, 4), np.arange(30) + 0.5, seed=1))
    assert not any(float(row["bias_time"]) for row in learnt(tmp_path, rows, PAIR))


def test_a_sensor_that_disagrees_with_the_rest_stops_the_run_and_is_named(tmp_path, capsys):
    rows = position_rows("a", plots(paths(0, 6), range(30)))
    rows += position_rows("b", plots(paths(0, 6), range(30), seed=1))
    rows += position_rows("c", plots(paths(5, 6), range(30), seed=2))
    output, sensors = write(tmp_path / "out.csv", "earlier"), PAIR + "c,position\n"
    assert track(tmp_path, detections=text([HEAD, *rows]), sensors=sensors)[0] == 1
    assert "sensor 'c' sees other targets" in capsys.readouterr().err
    assert output.read_text() == "earlier"


@pytest.mark.parametrize(
    "change, flag",
    [(lambda b: (np.pi / 2 - b) % (2 * np.pi), "--compass"), (np.degrees, "--degrees")],
)
def test_bearings_are_read_as_the_detections_show_and_that_is_said(change, flag, tmp_path, capsys):
    def places(time):
        return paths()(time) * [1, 0.1] + [3000, -100]  # All within 6° of east.

    tracks = track(tmp_path, **radars(change, places=places))[1]
    assert share_held(tracks, places, range(3, 25), 10) > 0.95
    assert f"as if you give {flag}" in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["bearing", "range"])
def test_bearings_or_ranges_alone_show_their_own_area(kind, tmp_path):
    places = paths(count=2)
    site = radars(kind=kind, sites=SITES | {"c": (200, 1500), "d": (1200, 900)}, places=places)
    assert share_held(track(tmp_path, **site)[1], places, range(8, 25), 15) > 0.9


def test_milliseconds_from_the_start_are_refused_until_the_unit_is_given(tmp_path, capsys):
    rows = position_rows("a", plots(paths(), range(25)), lambda time: f"{1000 * time}")
    site = {"detections": text([HEAD, *rows]), "sensors": BARE}
    assert track(tmp_path, **site)[0] == 1 and "--time-unit ms" in capsys.readouterr().err
    speeds = [abs(float(row[4])) for row in track(tmp_path, "--time-unit", "ms", **site)[1][-4:]]
    assert speeds == pytest.approx([5] * 4, rel=0.1)


@pytest.mark.parametrize("rate", [2, 10])
def test_stamps_coarser_than_the_frames_are_refused(rate, tmp_path, capsys):
    points = plots(paths(speed=10), np.arange(20 * rate) / rate, 0.2)
    rows = position_rows("a", points, lambda time: str(int(time)))
    assert track(tmp_path, detections=text([HEAD, *rows]), sensors=BARE)[0] == 1
    assert f"about {rate} times under one time stamp" in capsys.readouterr().err


def test_people_who_walk_side_by_side_are_not_taken_for_coarse_stamps(tmp_path):
    def places(time):
        return np.array([[1.3 * time, y] for y in (0, 0.7, 9, 9.7)])

    rows = position_rows("a", plots(places, range(25), 0.05))
    tracks = track(tmp_path, detections=text([HEAD, *rows]), sensors=BARE)[1]
    assert share_held(tracks, places, range(3, 25), 0.3) > 0.95


def test_a_clock_that_steps_back_by_a_few_looks_is_refused_by_its_row(tmp_path, capsys):
    points = plots(paths(), range(30), chance=1)
    rows = position_rows("a", points, lambda time: str(time - 4 * (time >= 15)))
    assert track(tmp_path, detections=text([HEAD, *rows]), sensors=BARE)[0] == 1
    assert re.search(r"row 62\b.*time goes back 3 s", capsys.readouterr().err)


def test_one_time_far_from_all_others_is_named_and_spoils_nothing(tmp_path, capsys):
    rows = position_rows("a", plots(paths(), range(25)), lambda time: str(time + 1.7e9))
    rows[40][0] = "0"
    tracks = track(tmp_path, detections=text([HEAD, *rows]), sensors=BARE)[1]
    assert share_held(tracks, paths(), range(3, 25), 5, start=1.7e9) > 0.95
    assert "row 42" in capsys.readouterr().err


def test_a_long_gap_counts_towards_no_rate_and_passes_on_no_id(tmp_path, capsys):
    before = [*plots(paths(0), range(25), clutter=2)]
    after = [(time + 86400, x, y) for time, x, y in plots(paths(1), range(25), seed=1, clutter=2)]
    rows = position_rows("a", before + after)
    (sensor,) = learnt(tmp_path, rows, BARE)
    assert float(sensor["clutter_per_scan"]) == pytest.approx(2, rel=0.3)
    assert float(sensor["prob_detect"]) == pytest.approx(0.95, abs=0.05)
    assert float(re.search(r"--birth-rate +(\S+)", capsys.readouterr().out)[1]) > 0.01
    tracks = track(tmp_path, detections=text([HEAD, *rows]), sensors=BARE)[1][1:]
    early, late = ({row[1] for row in tracks if (float(row[0]) > 99) == side} for side in (0, 1))
    assert len(early) >= 4 and len(late) >= 4 and early.isdisjoint(late)


def test_planar_radars_far_apart_on_the_earth_measure_along_the_ground(tmp_path):
    """Against Vincenty's geodesics."""
    sites = {"a": (50.0, 0.0), "b": pymap3d.vincenty.vreckon(50, 0, 400e3, 90)}
    rows = [["time", "sensor", "range", "bearing"]]
    for time in range(0, 60, 4):
        place = pymap3d.vincenty.vreckon(50, 0, 300e3 + 100 * time, 88)
        for name, site in sites.items():
            rows.append([str(time), name, *map(str, pymap3d.vincenty.vdist(*site, *place))])
    sensors = "sensor,measures,latitude,longitude,prob_detect,clutter_per_scan,sigma_bearing,"
    sensors += "sigma_range\n" + "".join(
        f"{name},bearing_range,{north},{east},0.9,0.1,0.01,5\n"
        for name, (north, east) in sites.items()
    )
    flags = "--degrees", "--compass", "--keep-bias"
    tracks = track(tmp_path, *flags, detections=text(rows), sensors=sensors)[1][1:]
    assert len({row[1] for row in tracks}) == 1
    assert pymap3d.vincenty.vdist(*place, *map(float, tracks[-1][-2:]))[0] < 5


def test_a_saved_run_leaves_out_the_same_stray_rows(tmp_path):
    points = [(time, x + 5e5, y + 5e6) for time, x, y in plots(paths(), range(15))]
    rows = position_rows("a", [*points, (3.5, 0, 0), (7, 0, 0)])
    saved, again = tmp_path / "run.yaml", tmp_path / "again.csv"
    tracks = track(tmp_path, "--save-config", saved, detections=text([HEAD, *rows]), sensors=BARE)
    assert main(["run", str(saved), "-o", str(again)]) == 0
    assert read(again) == tracks[1] and "3.500" not in {row[0] for row in tracks[1]}
