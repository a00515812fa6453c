"""The replay's figures against answers found another way, and its page in a real browser."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from scipy.stats import multivariate_normal

import stonesoup_msab as msab
from helpers import at, initiator, labelled, positions, prior, seen, stock, straight, truth_paths
from room import CORNERS, IMAGE, detect, looking_at, surface
from stonesoup_msab.cli import main
from stonesoup_msab.evaluation.replay import page as pages

EXAMPLES = Path(__file__).parents[2] / "examples"
NAME = "</script><img src=x onerror=document.title=1>$x$ %{y}" + "long" * 20


@pytest.fixture(scope="module")
def browser():
    names = "chromium", "chromium-browser", "google-chrome"
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None and not os.environ.get("CI"):
        pytest.skip("the replay's page is tested in Chromium, which is not on the PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--disable-quic"])


@pytest.fixture
def opened(browser):
    """Opens a page with no network, and fails the test on any script error or request."""
    faults, context = [], browser.new_context(offline=True)

    def open_page(path, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: faults.extend([r.url] * r.url.startswith("http")))
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert not faults


def scene():
    """A target from scan 0 and one from scan 3. In scan 5 are a near stray and a far one."""
    sensors = positions(3)
    sensors[0].name = NAME
    truth = straight([[300, 2, 400, 0], [600, 0, 700, -3]], 8)
    truth = [now if n >= 3 else {0: now[0]} for n, now in enumerate(truth)]
    scans = [
        (
            at(n),
            {
                seen(s, [x[0] + k / 2, x[2]], at(n))
                for x in now.values()
                for k, s in enumerate(sensors)
            },
        )
        for n, now in enumerate(truth)
    ]
    scans[5][1].update({seen(sensors[1], [310.5, 406], at(5)), seen(sensors[2], [250, 650], at(5))})
    return sensors, scans, truth


def replay(kind=msab.LMBTracker, smooth=False, **settings):
    sensors, scans, _ = scene()
    tracker = labelled(initiator(sensors), kind, detector=scans)
    return msab.Replay(msab.HindsightTracker(tracker) if smooth else tracker, **settings)


def pixel_of(page, x, y):
    return page.evaluate(
        """([x, y]) => {
            const map = document.getElementById("map"), {xaxis, yaxis} = map._fullLayout;
            const box = map.getBoundingClientRect();
            return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
        }""",
        [x, y],
    )


def click(page, x, y):
    page.mouse.click(*pixel_of(page, x, y))


def go_to(page, scan):
    page.get_by_role("slider", name="Time").fill(str(scan))


def find(page, text):
    page.get_by_role("searchbox", name="Find").fill(text)
    page.keyboard.press("Enter")
    return page.locator("#why")


def drawn(page):
    """Each trace's name, mode and points."""
    return page.evaluate("map.data.map(t => [t.name, t.mode, t.x.map((x, n) => [x, t.y[n]])])")


@pytest.fixture
def tracked(opened, tmp_path):
    """Runs the command on some rows, and opens its page."""

    def run(rows, *flags, truth=None, sensors=None):
        flags = [*flags, "-o", tmp_path / "t.csv", "--plot", tmp_path / "r.html"]
        for flag, name, table in (("--truth", "truth", truth), ("--sensors", "sensors", sensors)):
            if table is not None:
                pd.DataFrame(table).to_csv(tmp_path / f"{name}.csv", index=False)
                flags += [flag, tmp_path / f"{name}.csv"]
        pd.DataFrame(rows).to_csv(tmp_path / "in.csv", index=False)
        assert main([*map(str, ("track", tmp_path / "in.csv", *flags))]) == 0
        return opened(tmp_path / "r.html")

    return run


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("kind", [msab.LMBTracker, msab.GLMBTracker])
def test_it_gives_its_trackers_own_tracks(kind, smooth):
    def states(tracker):
        return [{t.id: t.mean.tolist() for t in tracks} for _, tracks in tracker]

    assert states(replay(kind, smooth)) == states(replay(kind, smooth).tracker)


def test_the_terms_of_a_births_odds_are_those_of_the_closed_form():
    watched = replay()
    first = next(watched)[1].pop()
    terms, birth = np.array(watched._log.births[0]["terms"]), watched.tracker.initiator
    mean, covar = prior().mean[[0, 2]].ravel(), np.asarray(prior().covar)[np.ix_([0, 2], [0, 2])]
    joint = multivariate_normal(np.tile(mean, 3), np.tile(covar, (3, 3)) + np.eye(6))
    ratio = joint.logpdf([300, 400, 300.5, 400, 301, 400]) - 3 * np.log(2e-6)
    assert terms == pytest.approx([np.log(birth.birth_rate), 0, 3 * np.log(0.9), ratio], abs=1e-6)
    odds = np.exp(terms.sum())
    assert first.metadata["existence_probability"] == pytest.approx(odds / (1 + odds), abs=1e-6)


def test_what_cannot_be_replayed_is_refused_and_an_earlier_page_stays(tmp_path):
    sensors, scans, _ = scene()
    with pytest.raises(ValueError, match="tracker must be an LMBTracker"):
        msab.Replay(stock(initiator(sensors)))
    with pytest.raises(ValueError, match="give the max_delay to a FrameFeeder"):
        msab.Replay(labelled(initiator(sensors), max_delay=at(2) - at(0)))
    (tmp_path / "r.html").write_text("earlier")
    with pytest.raises(ValueError, match="no time in common"):
        replay(truth=truth_paths(straight([[0, 0, 0, 0]], 30, start=20))).save(tmp_path / "r.html")
    broken = msab.Replay(labelled(initiator(sensors), detector=[*scans, scans[0]]))
    for message in ("must be in order", "ended in an error"):
        with pytest.raises(ValueError, match=message):
            broken.save(tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text() == "earlier"


@pytest.mark.parametrize("smooth", [False, True])
def test_clicks_say_why_a_track_is_there_and_why_a_detection_is_not(opened, tmp_path, smooth):
    replay(smooth=smooth).save(tmp_path / "r.html")
    page = opened(tmp_path / "r.html")
    why = page.locator("#why")
    page.get_by_role("slider", name="Time").fill("5")
    click(page, 250, 650)
    expect(why).to_contain_text("No reported track was near enough")
    expect(why).to_contain_text("too unlikely to keep")
    click(page, 310.5, 400)  # Its three detections lie under it.
    expect(why.locator("h2").first).to_have_text("Track T0-0")
    page.mouse.move(*pixel_of(page, 310.5, 406))
    for _ in range(25):
        page.mouse.wheel(0, -100)
    page.wait_for_timeout(500)
    zoomed = pixel_of(page, 310.5, 406), pixel_of(page, 310.5, 400)
    go_to(page, 4)
    go_to(page, 5)
    assert (pixel_of(page, 310.5, 406), pixel_of(page, 310.5, 400)) == zoomed
    click(page, 310.5, 406)
    expect(why).to_contain_text("The nearest track, T0-0, was 5.")
    why.get_by_role("button", name="another detection").click()
    expect(why).to_contain_text("s1: x 310.5 m, y 400 m")
    why.get_by_role("button", name="T0-0").click()
    expect(why).to_contain_text("Odds of a new target")
    expect(why.locator("tr", has_text="just these sensors")).to_contain_text("0.729")
    expect(
        why.locator("table").last.locator("tr", has_text="s2").locator("td").nth(1)
    ).to_have_text("6")


def test_by_keyboard_on_a_phone_with_a_name_that_stays_text(opened, tmp_path):
    list(replay(path=tmp_path / "r.html"))
    page = opened(tmp_path / "r.html", width=390)
    expect(page.locator("#now")).to_have_text(f"Time {at(0).isoformat()}: 1 track")
    page.get_by_role("button", name="Play").press("Enter")
    expect(page.locator("#now")).to_contain_text(f"{at(7).isoformat()}: 2 tracks")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#now")).to_contain_text(at(6).isoformat())
    for key in ("Tab", "ArrowDown", "ArrowDown"):
        page.keyboard.press(key)
    expect(page.locator("#why")).to_contain_text(f"Born at {at(3).isoformat()}")
    assert NAME in page.inner_text("#why") and page.title() == "Replay"
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_faults_are_marked_and_lead_to_their_causes(opened, tmp_path):
    truth = scene()[2]
    del truth[6][1], truth[7][1]
    truth[4]["unseen"] = truth[5]["unseen"] = np.array([250.0, 0, 640, 0])
    replay(truth=truth_paths(truth), cutoff=5).save(tmp_path / "r.html")
    page = opened(tmp_path / "r.html")
    missed, false = page.locator("#worst button").all()
    expect(false).to_contain_text(f"false: track 'T3-0' from {at(6).isoformat()}")
    expect(missed).to_contain_text("2 scans")
    false.click()
    expect(page.locator("#why")).to_contain_text("It took detections that lie near no target")
    bar = page.locator("#missed i")
    bar.click(position={"x": bar.bounding_box()["width"] * 0.6, "y": 5})
    expect(page.locator("#now")).to_contain_text(at(5).isoformat())
    expect(page.locator("#why")).to_contain_text("It was never detected. No track had it before.")
    expect(page.locator("#why tr", has_text="s2: x 250 m, y 650 m")).to_contain_text("10 m")


def test_a_thinned_page_keeps_every_sensor_and_the_whole_runs_counts(opened, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "MOST_DETECTIONS", 10)
    monkeypatch.setattr(pages, "MOST_STATES", 10)
    sensors, scans = positions(2), []
    for n in range(20):  # They report in turn, and the target comes in the second scan.
        own = sensors[n % 2]
        scans.append((at(n), msab.Scan([seen(own, [300 + n, 400], at(n))] * (n > 0), [own.name])))
    watched = msab.Replay(labelled(initiator(sensors), detector=scans))
    first = next(time for time, tracks in watched if tracks)
    (tmp_path / "cell.html").write_text(watched._repr_html_(), encoding="utf-8")
    inner = opened(tmp_path / "cell.html").frame_locator("iframe")
    expect(inner.locator("#thinned")).to_contain_text("one scan in 2 and one in 2 of each")
    inner.get_by_role("slider", name="Time").fill("9")
    inner.get_by_label("Track", exact=True).select_option(index=1)
    expect(inner.locator("#why")).to_contain_text(f"first row is at {first.isoformat()}")
    fed = inner.locator("#why table").last.locator("td:nth-child(2)")
    expect(fed).to_have_text(["9", "9"])  # In scans 2 to 18, and 1 to 17.


def room(folder):
    rng, rows = np.random.default_rng(0), []
    for step in range(14):
        bodies = [surface(-2 + step / 4, 0), surface(2, 2 - step / 5)]
        for n, site in enumerate(CORNERS):
            rows += [(step / 4, f"c{n}", *box) for box in detect(rng, site, bodies)]
    columns = "time", "sensor", "left", "top", "width", "height", "score"
    pd.DataFrame(rows, columns=columns).to_csv(folder / "detections.csv", index=False)
    columns = "sensor", "measures", "width", "height", *(f"p{i}{j}" for i in "123" for j in "1234")
    cameras = [(f"c{n}", "box", *IMAGE, *looking_at(site).flat) for n, site in enumerate(CORNERS)]
    pd.DataFrame(cameras, columns=columns).to_csv(folder / "sensors.csv", index=False)
    return folder


@pytest.mark.parametrize(
    "site, flags, words",
    [
        ("harbour", ("--truth", EXAMPLES / "harbour/truth.csv", "--particles", 200), "bearing"),
        (
            "drones",
            ("--truth", EXAMPLES / "drones/truth.csv", "--degrees", "--compass"),
            "altitude",
        ),
        ("room", (), "height 1."),
    ],
    ids=["planar", "3D on the earth", "cameras"],
)
def test_the_command_writes_a_page_of_the_tracks_in_its_file(opened, tmp_path, site, flags, words):
    folder = room(tmp_path) if site == "room" else EXAMPLES / site
    files = folder / "detections.csv", "--sensors", folder / "sensors.csv", "-o", tmp_path / "t.csv"
    assert main([*map(str, ("track", *files, *flags, "--plot", tmp_path / "r.html"))]) == 0
    page, rows = opened(tmp_path / "r.html"), pd.read_csv(tmp_path / "t.csv")
    page.get_by_role("slider", name="Time").press("End")
    row = rows[rows.time == rows.time.max()].iloc[0]
    page.get_by_label("Track", exact=True).select_option(label=row.id)
    expect(page.locator("#why")).to_contain_text(words)
    expect(page.locator("#why")).to_contain_text("Their product")
    said = page.inner_text("#why").split("at x ")[1].split()[0]
    assert float(said) == pytest.approx(row.x, abs=0.01)
    if "z" in rows:
        page.get_by_label("View").select_option("xz")
        expect(page.locator("#map")).to_contain_text("altitude (m)")
    if site == "room":
        expect(page.locator("#map")).to_contain_text("c3")


def test_a_missed_target_names_the_track_that_the_filter_still_keeps(opened, tmp_path):
    sensors, truth = positions(1), straight([[300, 2, 400, 0]], 12)
    scans = [
        (at(n), msab.Scan([seen(sensors[0], now[0][::2], at(n))] * (not 6 <= n <= 9), ["s0"]))
        for n, now in enumerate(truth)
    ]
    tracker = labelled(initiator(sensors), detector=scans)
    msab.Replay(tracker, truth_paths(truth), cutoff=5).save(tmp_path / "r.html")
    page = opened(tmp_path / "r.html")
    page.locator("#worst button", has_text=at(9).isoformat()).click()
    expect(page.locator("#why")).to_contain_text(f"not detected since {at(5).isoformat()}")
    expect(page.locator("#why")).to_contain_text("T0-0, existence 0.")
    page.locator("#why").get_by_role("button", name="T0-0").click()
    expect(page.locator("#why")).to_contain_text("The filter keeps it")
    expect(page.locator("#why")).to_contain_text(f"not detected after {at(5).isoformat()}")
    assert [len(points) for name, _, points in drawn(page) if name == "chosen"] == [1]


def walk(steps=30, y=0.0, seed=0):
    noise = np.random.default_rng(seed).normal(size=(steps, 2)).round(2)
    return [{"time": t, "x": 5 * t + dx, "y": y + dy} for t, (dx, dy) in enumerate(noise)]


def paths(steps, **ys):
    return [{"time": t, "id": name, "x": 5 * t, "y": y} for t in steps for name, y in ys.items()]


@pytest.mark.parametrize("flags", [(), ("--earlier-states",), ("--every", 5)])
def test_it_has_the_rows_and_the_faults_of_the_score(tracked, tmp_path, capsys, flags):
    late = [{**row, "x": row["x"] + 0.1} for row in walk(y=300, seed=1)[10:]]
    clutter = np.random.default_rng(2).uniform(0, 300, (30, 6, 2))
    clutter = [{"time": t, "x": x, "y": y} for t, own in enumerate(clutter) for x, y in own]
    truth = paths(range(30), seen=0, unseen=9) + paths(range(10, 30), late=300)
    page = tracked(walk() + late + clutter, *flags, truth=truth)
    said, rows = page.inner_text("#score"), pd.read_csv(tmp_path / "t.csv")
    assert page.evaluate("tracks.scan.length") == len(rows)
    capsys.readouterr()
    files = str(tmp_path / "t.csv"), str(tmp_path / "truth.csv")
    assert main(["score", *files, *re.search("score (.*) counts", said)[1].split()]) == 0
    counts = re.search(r"(\d+) missed, (\d+) false and (\d+)", capsys.readouterr().out).groups()
    if "--every" in flags:  # The score cannot know of a scan that has no row.
        assert rows.time.min() == 5 and "also in 1 scan with no row" in said
        counts = int(counts[0]) + 2, *counts[1:]
    assert said.startswith("{} missed, {} false and {}".format(*counts))
    page.locator("#worst button", has_text="unseen").first.click()
    expect(page.locator("#why")).to_contain_text("never detected")
    expect(page.locator("#why")).to_contain_text("No track had it before")
    if not flags:
        page.locator("#worst button", has_text="late").click()
        expect(page.locator("#why")).to_contain_text("waiting for another detection")


def test_a_ship_is_found_and_speaks_in_its_files_units_and_zone(tracked):
    rows = [
        {
            "time": f"2025-01-01T02:{n // 6:02}:{n % 6}0+02:00",
            "MMSI": 999000001 + ship,
            "latitude": 50 + ship / 10 + n * 10 * 12 * 1852 / 3600 / 111_230,
            "longitude": 1.0 + ship,
            "speed (kn)": 12,
            "course": 0,
        }
        for n in range(20)
        for ship in range(1 + (n >= 10))
    ]
    rows[6] |= {"latitude": 91, "longitude": 181}
    page = tracked(rows, "--column", "identity=MMSI")
    why = find(page, "999000002")
    expect(why).to_contain_text(re.compile(r"speed 1[12][.\d]* kn, course 0°"))
    expect(page.locator("#now")).to_contain_text("02:01:40+02:00")
    expect(find(page, "row 4")).to_contain_text("It is row 4 of in.csv")
    expect(why.locator("tr", has_text="time")).to_contain_text("2025-01-01T02:00:20+02:00")
    expect(find(page, "row 8")).to_contain_text("gives its place as unknown")
    expect(find(page, "nobody")).to_contain_text("Nothing on this page is called")


def test_level_flights_are_level_from_the_side(tracked):
    rows = [
        {"time": t, "identity": name, "latitude": 50, "longitude": x + t / 500, "altitude": 900}
        for t in range(12)
        for name, x in (("west", -4), ("east", 4))
    ]
    page = tracked(rows)
    page.get_by_label("View").select_option("xz")
    find(page, "east")
    ((place,),) = [points for name, _, points in drawn(page) if name == "chosen"]
    assert place[0] > 250e3 and place[1] == pytest.approx(900, abs=30)


def test_a_pairs_curves_pass_through_the_target_and_answer_anywhere(opened, tmp_path):
    sites, place = [[0, 0], [1000, 0], [0, 1000], [1000, 1000]], np.array([300.0, 400])
    sensors = []
    for n, measures in enumerate(["range_difference"] * 2 + ["bistatic_range"], 1):
        model = msab.TwoSiteModel(
            4,
            (0, 2),
            np.eye(1),
            measures=measures,
            translation_offset=sites[0],
            other_site=sites[n],
        )
        sensors.append(msab.SensorModel(f"p{n}", 0.95, 1e-5, model))
    legs = np.linalg.norm(place - sites, axis=1)
    values = legs[0] - legs[1], legs[0] - legs[2], legs[0] + legs[3] - 1000 * 2**0.5
    scans = [(at(n), {seen(s, [z], at(n)) for s, z in zip(sensors, values)}) for n in range(3)]
    msab.Replay(labelled(initiator(sensors), detector=scans)).save(tmp_path / "r.html")
    page = opened(tmp_path / "r.html")
    curves = [np.array(own[:-1]) for _, mode, own in drawn(page) if len(own) > 100]
    assert len(curves) == 3
    for curve, site, sign, value in zip(curves, sites[1:], (-1, -1, 1), values):
        ways = np.linalg.norm(curve, axis=1) + sign * np.linalg.norm(curve - site, axis=1)
        assert ways == pytest.approx(value + (sign > 0) * 1000 * 2**0.5, abs=0.01)
    start = np.abs(curves[0][:, 1] - 150).argmin()
    click(page, *curves[0][start : start + 2].mean(0))
    expect(page.locator("#why h2")).to_contain_text("p1: range_difference")


def test_a_target_that_leaves_every_view_is_said_to(opened, tmp_path):
    sensors, truth = positions(1), straight([[300, 10, 400, 0]], 14)
    sensors[0].field_of_view = msab.FieldOfView(polygon=[(0, 0), (355, 0), (355, 900), (0, 900)])
    scans = [
        (at(n), msab.Scan([seen(sensors[0], now[0][::2], at(n))] * (n < 6), ["s0"]))
        for n, now in enumerate(truth)
    ]
    tracker = labelled(initiator(sensors), detector=scans, time_out_of_view=at(3) - at(0))
    msab.Replay(tracker, truth_paths(truth)).save(tmp_path / "r.html")
    page = opened(tmp_path / "r.html")
    page.locator("#worst button").first.click()
    expect(page.locator("#why")).to_contain_text("It was out of every sensor's view.")
    page.locator("#why").get_by_role("button", name="T0-0").first.click()
    expect(page.locator("#why")).to_contain_text(f"after {at(5).isoformat()}. It was out of every")


def test_a_body_behind_another_is_said_to_be_hidden(tracked):
    rng, site = np.random.default_rng(0), CORNERS[0]
    behind = -np.array(site[:2]) / np.linalg.norm(site[:2]) * 0.8
    rows = [
        dict(zip(("time", "left", "top", "width", "height", "score"), (step / 4, *box)))
        for step in range(14)
        for box in detect(rng, site, [surface(0, 0)])
    ]
    truth = [
        {"time": step / 4, "id": name, "x": x, "y": y}
        for step in range(14)
        for name, (x, y) in (("near", (0, 0)), ("far", behind))
    ]
    columns = "sensor", "measures", "width", "height", *(f"p{i}{j}" for i in "123" for j in "1234")
    camera = dict(zip(columns, ("c", "box", *IMAGE, *looking_at(site).flat)))
    page = tracked(rows, "--cutoff", 0.5, truth=truth, sensors=[camera])
    page.locator("#worst button", has_text="far").first.click()
    expect(page.locator("#why")).to_contain_text("was hidden behind track T")


def test_a_switch_a_merger_and_an_empty_run_have_causes(opened, tmp_path):
    sensors, truth = positions(1), straight([[300, 2, 400, 0], [300, 2, 500, 0]], 10)
    scans = [
        (at(n), {seen(sensors[0], x[::2], at(n)) for x in now.values()})
        for n, now in enumerate(truth)
    ]
    swapped = [now if n < 6 else {0: now[1], 1: now[0]} for n, now in enumerate(truth)]
    swapped[4]["twin"] = swapped[4][0] + [0, 0, 0.01, 0]
    swapped[4][0] = swapped[4][0] + [0, 0, 3, 0]
    tracker = labelled(initiator(sensors), detector=scans)
    msab.Replay(tracker, truth_paths(swapped)).save(tmp_path / "r.html")
    page = opened(tmp_path / "r.html")
    page.locator("#worst button", has_text="switch: target '0'").click()
    expect(page.locator("#why")).to_contain_text("That track then took target '1'")
    page.locator("#worst button", has_text="twin").click()
    expect(page.locator("#why")).to_contain_text(re.compile("taken by track T.*had target '0'"))
    lone = [(at(n), {seen(sensors[0], [300 * n, 900 - 400 * n], at(n))}) for n in range(3)]
    msab.Replay(labelled(initiator(sensors), detector=lone)).save(tmp_path / "r.html")
    expect(opened(tmp_path / "r.html").locator("#why")).to_contain_text(
        "No track was reported: of 3 detections, none agreed"
    )


def test_what_was_learnt_is_listed_and_a_detection_gives_its_offset(opened, tmp_path):
    sensors, truth = positions(3), straight([[300, 2, 400, 0], [600, 0, 700, -3]], 60)
    noise = iter(np.random.default_rng(0).normal(size=(360, 2)))
    scans = [
        (
            at(n),
            {
                seen(s, x[::2] + next(noise) + [3 * (s is sensors[2]), 0], at(n))
                for x in now.values()
                for s in sensors
            },
        )
        for n, now in enumerate(truth)
    ]
    msab.Replay(labelled(initiator(sensors), detector=scans)).save(tmp_path / "r.html")
    page = opened(tmp_path / "r.html")
    why = page.locator("#why")
    page.locator("#sensors").get_by_role("button", name="s2").click()
    expect(why.locator("p")).not_to_contain_text("offset")
    why.get_by_role("button").last.click()
    expect(why.locator("p")).to_contain_text(re.compile(r"offset of x [23][.\d]* m"))
    page.get_by_label("Detection", exact=True).select_option(index=6)
    expect(why).to_contain_text(re.compile(r"less its sensor's offset: x [23][.\d]* m"))


def test_truth_of_another_time_is_refused_before_the_run(tmp_path, capsys, monkeypatch):
    pd.DataFrame(walk()).to_csv(tmp_path / "in.csv", index=False)
    pd.DataFrame(paths(range(100, 110), a=0)).to_csv(tmp_path / "truth.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr("stonesoup_msab.cli.track.learn_job")
    assert main(["track", "in.csv", "-o", "t.csv", "--plot", "r.html", "--truth", "truth.csv"])
    assert "no time in common" in capsys.readouterr().err
