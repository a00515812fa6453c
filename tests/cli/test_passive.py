"""Sensors of two sites, and sensors that only listen, from files and from Python."""

import csv
import re
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from stonesoup.serialise import YAML
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track

import stonesoup_msab as msab
from helpers import at, motion, position
from stonesoup_msab.cli import main
from stonesoup_msab.models.models import kernel_of

CORNERS = np.array([[-1000, -1000], [1000, -900], [900, 1000], [-1000, 800], [0, 1500.0]])
STARTS = np.array([[-300, 3, 200, -1], [400, -2, -350, 2.0]])


def legs(state, site, other, sign):
    """The range and its rate, the second by a difference in time."""

    def length(seconds):
        place = state[::2] + seconds * state[1::2]
        return np.linalg.norm(place - site) + sign * np.linalg.norm(place - other)

    baseline = np.linalg.norm(np.subtract(site, other)) * (sign > 0)
    return np.array([length(0) - baseline, (length(1e-4) - length(-1e-4)) / 2e-4])


def moved(state, seconds):
    return state + seconds * np.kron(state[1::2], [1, 0])


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("name, sign", [("range_difference", -1), ("bistatic_range", 1)])
def test_the_model_and_its_slopes_are_the_geometrys(name, sign, axes):
    rng = np.random.default_rng(axes)
    (site, other), states = rng.normal(0, 500, (2, axes)), rng.normal(0, 300, (5, 2 * axes))
    model = msab.TwoSiteModel(
        2 * axes, range(0, 2 * axes, 2), np.eye(2), f"{name}_rate", site, other
    )
    expected = [legs(state, site, other, sign) for state in states]
    assert np.allclose(model.function(State(StateVectors(states.T))).T, expected, atol=1e-4)
    kernel, geometry = kernel_of(model, tuple(range(2 * axes)))
    steps = 1e-3 * np.eye(2 * axes)
    ahead, behind = (kernel.measure(states[0] + way * steps, geometry[None]) for way in (1, -1))
    slopes = kernel.linearise(states[:1], geometry[None])[1][0]
    assert np.allclose(slopes, (ahead - behind).T / 2e-3, atol=1e-6)


def save(path, rows):
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, dict.fromkeys(name for row in rows for name in row))
        writer.writeheader()
        writer.writerows(rows)
    return str(path)


def track(folder, detections, sensors, *flags):
    """The status, and the tracks' rows."""
    files = save(folder / "d.csv", detections), "--sensors", save(folder / "s.csv", sensors)
    status = main(["track", *files, "-o", str(folder / "t.csv"), *map(str, flags)])
    return status, [] if status else [*csv.DictReader((folder / "t.csv").read_text().splitlines())]


def pairs(count=4, **more):
    return [
        dict(sensor=f"p{n}", x=CORNERS[0, 0], y=CORNERS[0, 1], other_x=x, other_y=y, **more)
        for n, (x, y) in enumerate(CORNERS[1:][:count].tolist())
    ]


def heard(sign, cells, count=4, steps=25):
    rng = np.random.default_rng(0)
    return [
        dict(
            time=k,
            sensor=f"p{n}",
            **cells(*rng.normal(legs(moved(start, k), CORNERS[0], other, sign), [1, 0.1])),
        )
        for k in range(steps)
        for n, other in enumerate(CORNERS[1:][:count])
        for start in STARTS
    ]


def worst(rows, last=24):
    final = [[float(row[axis]) for axis in "xy"] for row in rows if float(row["time"]) == last]
    assert len(final) == len({row["id"] for row in rows}) == len(STARTS)
    return max(np.linalg.norm(final - moved(start, last)[::2], axis=1).min() for start in STARTS)


FORMS = {
    "metres": (-1, lambda z, rate: {"range_difference": z}, {}),
    "milliseconds": (-1, lambda z, rate: {"tdoa (ms)": z / 1.5}, {"wave_speed": 1500}),
    "hertz": (
        1,
        lambda z, rate: {"bistatic_range": z, "doppler": -rate * 1e8 / 299_792_458},
        {"frequency (MHz)": 100},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_only_the_sites_are_needed_and_what_is_saved_gives_the_same_tracks(form, tmp_path):
    sign, cells, more = FORMS[form]
    saved = tmp_path / "saved.yaml"
    _, rows = track(tmp_path, heard(sign, cells), pairs(**more), "--save-config", saved)
    assert worst(rows) < 3
    before = (tmp_path / "t.csv").read_text()
    (tmp_path / "t.csv").unlink()
    assert main(["run", str(saved)]) == 0 and (tmp_path / "t.csv").read_text() == before


def test_learnt_sensors_serve_again_with_particles_and_in_hindsight(tmp_path):
    sign, cells, more = FORMS["hertz"]
    files = (
        save(tmp_path / "d.csv", heard(sign, cells)),
        "--sensors",
        save(tmp_path / "s.csv", pairs(**more)),
    )
    assert main(["calibrate", *files, "-o", str(tmp_path / "learnt.csv")]) == 0
    with open(tmp_path / "learnt.csv") as file:
        learnt = list(csv.DictReader(file))
    assert [float(row["sigma_bistatic_range_rate"]) for row in learnt] == pytest.approx(
        [0.1] * 4, rel=0.3
    )
    for flags in ("--particles", 500), ("--smooth",):
        assert worst(track(tmp_path, heard(sign, cells), learnt, *flags)[1]) < 4


def test_sites_on_the_earth(tmp_path):
    frame = msab.LocalFrame(50.0, 4.0)
    places = frame.to_geodetic(CORNERS - CORNERS[0])[:, :2].tolist()
    names = "latitude", "longitude", "other_latitude", "other_longitude"
    sensors = [
        dict(zip(names, places[0] + other), sensor=f"p{n}") for n, other in enumerate(places[1:])
    ]
    rows = track(tmp_path, heard(-1, FORMS["metres"][1]), sensors)[1]
    for row in rows:
        row["x"], row["y"] = CORNERS[0] + [float(row["x"]), float(row["y"])]
    assert worst(rows) < 3


@pytest.mark.parametrize(
    "count, form, sensors, message",
    [
        (1, "metres", pairs(1), "needs 2 independent pairs of sites, and these sensors have 1"),
        (2, "metres", pairs(2, z=5, other_z=0), "in 3D needs 3 independent"),
        (4, "metres", pairs(z=5, other_z=0), "give --heights"),
        (
            2,
            "metres",
            [row | {"other_x": -1000, "other_y": -1000} for row in pairs(2)],
            "same place",
        ),
        (
            2,
            "metres",
            [row | {"other_x": "", "other_y": ""} for row in pairs(2)],
            "needs two sites",
        ),
        (4, "milliseconds", pairs(), "no target gives with sites 2002 m apart.*wave_speed"),
        (4, "hertz", pairs(), "doppler.*no frequency"),
    ],
)
def test_refusals_name_the_cause(count, form, sensors, message, tmp_path, capsys):
    assert track(tmp_path, heard(*FORMS[form][:2], count), sensors)[0] == 1
    assert re.search(message, capsys.readouterr().err)


def receivers_sensors(chosen, sigma):
    return [
        msab.SensorModel(
            f"{a}{b}",
            0.95,
            1e-4,
            msab.TwoSiteModel(4, (0, 2), [[sigma**2]], "range_difference", CORNERS[a], CORNERS[b]),
        )
        for a, b in chosen
    ]


SCENE = GaussianState([0, 0, 0, 0], np.diag([600, 4, 600, 4]) ** 2)


@pytest.mark.parametrize("chosen", [[(0, n) for n in range(1, 5)], [*combinations(range(5), 2)]])
def test_a_birth_has_an_honest_sigma_when_the_errors_are_the_receivers_own(chosen):
    rng, sensors, squares = np.random.default_rng(0), receivers_sensors(chosen, 2**0.5), []
    birth = YAML().load(YAML().dumps(msab.GaussianGibbsInitiator(sensors, SCENE)))
    for place in rng.uniform(-500, 500, (150, 2)):
        ranges = rng.normal(np.linalg.norm(CORNERS - place, axis=1), 1)
        scan = {
            Detection([ranges[a] - ranges[b]], at(0), metadata={"sensor": f"{a}{b}"})
            for a, b in chosen
        }
        state = birth.births(scan, at(0))[0].state
        error = np.ravel(state.mean[::2]) - place
        squares.append(error @ np.linalg.solve(state.covar[::2, ::2], error) / 2)
    assert 0.4 < np.mean(squares) < 1.3


def test_one_pair_in_python_warns_and_is_not_confident():
    (sensor,) = sensors = receivers_sensors([(0, 1)], 1)
    tracker = msab.LMBTracker(msab.GaussianGibbsInitiator(sensors, SCENE), motion(0.01))
    with pytest.warns(UserWarning, match="cannot fix a position"):
        for k in range(10):
            value = legs(moved(STARTS[0], k), CORNERS[0], CORNERS[1], -1)[:1]
            tracker.update_tracker(at(k), {Detection(value, at(k), sensor.measurement_model)})
    (found,) = tracker.tracks
    assert np.trace(found.covar[::2, ::2]) > 100**2


def calls(seconds=150):
    """Three direction finders. Each boat talks for 12 s in 40, and the second is gone at 60 s."""
    rng, rows = np.random.default_rng(0), []
    for start, first, last in zip(STARTS, (0, 15), (seconds, 60)):
        for time in rng.uniform(0, last, last):
            for n, site in enumerate(CORNERS[:3] * ((time - first) % 40 < 12)):
                east, north = moved(start, time)[::2] - site
                if site.any() and rng.random() < 0.8:
                    bearing = rng.normal(np.arctan2(north, east), 0.01)
                    rows.append(
                        {"time": time + rng.uniform(0, 0.01), "sensor": f"d{n}", "bearing": bearing}
                    )
    rows += [
        {"time": time, "sensor": f"d{n}", "bearing": rng.uniform(-3, 3)}
        for n in range(3)
        for time in rng.uniform(0, seconds, seconds // 5)
    ]
    finders = [{"sensor": f"d{n}", "x": x, "y": y} for n, (x, y) in enumerate(CORNERS[:3].tolist())]
    return sorted(rows, key=lambda row: row["time"]), finders


@pytest.mark.parametrize("flags", [(), ("--filter", "glmb"), ("--smooth",)])
def test_emitters_keep_their_ids_through_silence_and_end_after_it(flags, tmp_path, capsys):
    rows = track(tmp_path, *calls(), "--every", 1, *flags)[1]
    assert "listens: emissions about" in capsys.readouterr().out
    times = [
        [float(row["time"]) for row in rows if row["id"] == name]
        for name in {row["id"] for row in rows}
    ]
    lasting, gone = sorted(times, key=len, reverse=True)
    # In so short a file one of two boats ends, so late in a rest a boat is as likely gone.
    assert len(set(range(6, 130)) - set(lasting)) < 10 and {21, 30, 40, 50, 57} <= set(gone)
    assert max(gone) < 135


def test_an_emission_is_weighed_once_for_all_listeners():
    """Existence after a silence, and then one emission that two of three hear, by Bayes' rule."""
    period, window, chance, clutter = 1.0, 0.01, 0.7, 0.02
    sensors = [
        msab.SensorModel(
            name,
            chance,
            clutter,
            position(name).measurement_model,
            period=at(period) - at(0),
            listening=at(window) - at(0),
        )
        for name in "abc"
    ]
    known = Track(
        [GaussianState([0, 0, 0, 0], np.diag([4, 1e-9, 4, 1e-9]), at(0))],
        "known",
        {"existence_probability": 0.5},
    )
    birth = msab.GaussianGibbsInitiator(sensors, SCENE, birth_rate=1e-9)
    tracker = msab.LMBTracker(birth, motion(0), 1.0, initial_tracks=[known])
    tracker.update_tracker(at(0), msab.Scan(looks="abc"))
    tracker.update_tracker(
        at(3), {Detection([1, 0], at(3), metadata={"sensor": name}) for name in "ab"}
    )

    def lasts(seconds):
        return (1 + seconds / period) ** -0.5 / (1 + (seconds / 30) ** 4)

    emits = window * (lasts(3 - 1e-6) - lasts(3 + 1e-6)) / 2e-6
    pattern = chance**2 * (1 - chance) / (1 - (1 - chance) ** 3)
    one = chance * (1 - chance) ** 2 / (1 - (1 - chance) ** 3)
    spread, false = 4 + np.eye(2), clutter * window / period
    both = multivariate_normal.pdf([1, 1], cov=spread) * multivariate_normal.pdf([0, 0], cov=spread)
    alone = multivariate_normal.pdf([1, 0], cov=5)
    odds = lasts(3) + emits * (pattern * both / false**2 + 2 * one * alone / false)
    assert tracker.filter_state.targets.tracks.log_odds[0] == pytest.approx(np.log(odds), abs=0.01)
