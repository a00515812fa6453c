"""The benchmarks and every code block run. So do all the tutorials, when the manual is built."""

import gc
import re
import runpy
import shlex
import shutil
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

from recordings import scores
from stonesoup_msab.cli import main

ROOT = Path(__file__).parents[1]
INDEX = re.findall(r"^[a-z-]+$", (ROOT / "docs/index.md").read_text(encoding="utf-8"), re.M)
PAGES = [ROOT / f"docs/{name}.md" for name in INDEX if name != "api"]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {"", *(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)}


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_each_page_runs_alone(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "examples.two_targets", raising=False)
    names, text = {}, page.read_text(encoding="utf-8")
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "console":
            for line in code.splitlines():
                capsys.readouterr()
                assert line.startswith("$ msab ") and main(shlex.split(line)[2:]) == 0
        elif language == "text":  # The start of one of the example files.
            assert any(own.read_text().startswith(code) for own in tmp_path.rglob("*.csv"))
        elif language != "diff":
            # The README's set-up commands, which .ci/run covers; and a pipe from a receiver.
            assert code.startswith(("python3 -m venv", "receiver | msab track - -o - "))
    if page.stem == "yaml":  # Its table is what its last command prints.
        table = re.findall(r"^\| `(\w+)` \|.* \| (\d\.\d+) \|$", text, re.M)
        assert len(table) == 4
        assert scores(capsys.readouterr().out) == {name: float(value) for name, value in table}
    for link, anchor in re.findall(r"\]\((?!http|tutorials)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / link if link else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (link, anchor)


def test_the_tables_of_parameters_are_those_of_the_components():
    with_tables = runpy.run_path(str(ROOT / "docs/parameters.py"))["with_tables"]
    texts = {page.name: page.read_text(encoding="utf-8") for page in PAGES}
    assert [name for name, text in texts.items() if with_tables(text) != text] == []
    assert "| `prob_survival` | `0.99` |" in texts["trackers.md"]


def test_the_index_lists_every_page():
    assert set(PAGES) == set((ROOT / "docs").glob("*.md")) - {ROOT / "docs/index.md"}


EXAMPLES = {
    "compare.py": r"LMB: cardinality error +0.00",
    "stone_soup_setups.py": r"(?m)^one radar, GM-PHD +stock: .* the swap: +1\d\.\d m,  4 ids",
    "dark_boat.py": r"(?s)\A(?=.*BARGE)(?=.*COASTER)(?=.*FERRY)(?=.*no AIS)([^\n]+\n){4}\Z",
    "camera_room.py": r"heights: 1.2 1.[56] 1.7 1.8 (1.9|2.0)\n",
    "ghosts.py": r"with colour:\n  \(380, 500\) 1.00\n  \(620, 500\) 1.00",
    "time_difference.py": r"\(640, 330\) from 4 pairs, existence 1.000",
    "benchmarks/run.py": r"sensors \| 4 \| LMB .* 1\d\.\d \|\n.*\n.*stock .* 1\d\.\d \|",
    "benchmarks/features.py": r"(\| [`S].* \| \d\S* \|\n){11}",
    "benchmarks/sites.py": r"\| 4 \| in step \| \S+ \| 0\.1\d+ \| 100\.00%",
    "benchmarks/passive.py": r"\| 3 \| \S+ \| \S+ \| 3 \| 3 \|",
    "benchmarks/cameras.py": r"\| (9\d|100)\.\d+% \|",
    "benchmarks/ablation.py": r"`require_fix` .* \| 1\.00 \| 1\.[1-9]\d \|",
    "benchmarks/paper_details.py": r"glmb \| No look ahead \| [23]\.\d+ \| 0 \|",
    "benchmarks/pile_ups.py": r"All on one bearing \| \d\S* \| \d\S* \|",
    "benchmarks/wrong_settings.py": r"All right \| 4\.\d+ \| 1 (.*\n)+.*as 0.9 \| \d\d+ \|",
    "benchmarks/long_file.py": r"\| 15000 \|.*\| 22 \|",
    "benchmarks/long_run.py": r"\| 100 \| \d\S* \| [12]\d\d \|",
}


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    """Runs an example in this process, and gives what it prints."""

    def run(name, *arguments):
        path = ROOT / "examples" / name
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(path.parent)
        monkeypatch.delitem(sys.modules, "sites", raising=False)  # The tests have one too.
        monkeypatch.setattr(sys, "argv", [str(path), *map(str, arguments)])
        gc.freeze()  # Or each collection before a timing would walk all the suite's objects.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # Some show what wrong settings do.
            runpy.run_path(str(path), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples(name, script):
    assert re.search(EXAMPLES[name], script(name, *["--quick"] * name.startswith("benchmarks")))


def test_the_script_for_recorded_data(tmp_path, script):
    shutil.copytree(ROOT / "examples/harbour", tmp_path / "harbour")
    # As on the ferry, each row says where its sensor was, so that it can be read with no settings.
    rows = pd.read_csv(tmp_path / "harbour/detections.csv")
    sites = pd.read_csv(tmp_path / "harbour/sensors.csv", index_col="sensor")[["x", "y"]]
    rows = rows.join(sites.add_prefix("sensor_"), on="sensor")
    rows.to_csv(tmp_path / "harbour/detections.csv", index=False)
    printed = script("benchmarks/recorded.py", "ferry", tmp_path)
    learnt, measured = map(float, re.search(r"Mean \| (\S+) \| (\S+)", printed).groups())
    assert 0 < measured < 8 and 0 < learnt < 8


@pytest.mark.parametrize("site", ["harbour", "radars", "drones"])
def test_the_example_files_are_what_their_script_writes(site, tmp_path, script):
    script(f"{site}/simulate.py", tmp_path)
    for name in ("detections.csv", "truth.csv"):
        assert (tmp_path / name).read_text() == (ROOT / "examples" / site / name).read_text()
