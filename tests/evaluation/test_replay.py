"""The replay's figures against answers found another way, and its page in a real browser."""

import os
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


def point_at(page, x, y):
    """Move the pointer to where the map shows this place."""
    pixel = page.evaluate(
        """([x, y]) => {
            const map = document.getElementById("map"), {xaxis, yaxis} = map._fullLayout;
            const box = map.getBoundingClientRect();
            return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
        }""",
        [x, y],
    )
    page.mouse.move(*pixel)
    page.wait_for_timeout(120)  # Plotly clicks on what it has last found under the pointer.


def click(page, x, y):
    point_at(page, x, y)
    page.mouse.down()
    page.mouse.up()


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
    # λ 0.2, one hit and two misses 0.009, and the prior's 5.4e-7 over the clutter's 2e-6.
    expect(why).to_contain_text("odds of being a new target were 4.8e-4")
    point_at(page, 310.5, 406)
    for _ in range(25):
        page.mouse.wheel(0, -100)
    page.wait_for_timeout(500)
    page.get_by_role("slider", name="Time").fill("4")  # The zoom outlasts a change of time.
    page.get_by_role("slider", name="Time").fill("5")
    click(page, 310.5, 406)
    expect(why).to_contain_text("The nearest track, T0-0, was 5.")
    why.get_by_role("button", name="another detection").click()
    expect(why).to_contain_text("s1: x 310.5, y 400")
    why.get_by_role("button", name="T0-0").click()
    expect(why).to_contain_text("Odds of a new target")
    expect(why.locator("tr", has_text="just these sensors")).to_contain_text("0.729")
    expect(
        why.locator("table").last.locator("tr", has_text="s2").locator("td").nth(1)
    ).to_have_text("6")


def test_by_keyboard_on_a_phone_with_a_name_that_stays_text(opened, tmp_path):
    list(replay(path=tmp_path / "r.html"))
    page = opened(tmp_path / "r.html", width=390)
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
    assert page.evaluate("document.getElementById('marks').data.map(t => t.x)") == [
        [4, 5, None],
        [6, 7, None],
        [],
    ]
    missed.click()
    page.get_by_role("slider", name="Time").press("ArrowRight")
    expect(page.locator("#why tr", has_text="s2: x 250, y 650")).to_contain_text("10 m")


def test_a_long_run_is_thinned_and_a_notebook_shows_it(opened, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "MOST_DETECTIONS", 15)
    (tmp_path / "cell.html").write_text(replay()._repr_html_(), encoding="utf-8")
    inner = opened(tmp_path / "cell.html").frame_locator("iframe")
    expect(inner.locator("#thinned")).to_contain_text("one scan in 3 is shown")
    expect(inner.get_by_role("slider", name="Time")).to_have_attribute("max", "2")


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
        ("room", (), "left"),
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
    said = page.inner_text("#why").split("x ")[1].split()[0]
    assert float(said) == pytest.approx(row.x, abs=0.01)
    if "z" in rows:
        page.get_by_label("View").select_option("xz")
        expect(page.locator("#map")).to_contain_text("z (m)")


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
    expect(page.locator("#why")).to_contain_text("T0-0, existence 0.")
    page.locator("#why").get_by_role("button", name="T0-0").click()
    expect(page.locator("#why")).to_contain_text("The filter keeps it")
