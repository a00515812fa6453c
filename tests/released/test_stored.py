"""What an earlier release stored still opens, and goes on as it did then."""

import gzip
import json
import pickle
import pickletools
import shutil
from pathlib import Path

import pytest
from stonesoup.serialise import YAML

import stonesoup_msab as msab
from released.make import STUDY, begin, finish, trackers
from stonesoup_msab.cli import main

HERE = Path(__file__).parent
OLD = HERE / "0.1.0"
NAMES = list(trackers())
# Where the filter has changed since 0.1.0: its particles draw other numbers, and a wide grid node
# is linearised again. Since format 3, a miss also narrows a node that a view's edge cuts,
# and the δ-GLMB's particles draw other numbers again. All else is the same to a micrometre.
SLACK = {("0.1.0", "glmb"): 0.9, ("0.1.0", "grid"): 0.01}
SLACK |= {(release, "grid"): 1e-4 for release in ("format-2", "format-3")}
SLACK |= {(release, "glmb"): 0.3 for release in ("format-2", "format-3")}


def unzipped(path, folder):
    (folder / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    return folder / path.stem


def assert_as_before(found, name, release="0.1.0"):
    expected = json.loads((HERE / release / "expected.json").read_text())[name]
    if name == "grid":  # Either node may take the second target.
        found, expected = (dict(enumerate(sorted(side.values()))) for side in (found, expected))
    assert found.keys() == expected.keys() and len(found) >= 2
    for key in found:
        assert found[key] == pytest.approx(expected[key], abs=SLACK.get((release, name), 1e-6))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("release", ["0.1.0", "format-2", "format-3"])
def test_a_pickled_tracker_goes_on_from_the_middle_of_a_scan(release, name, tmp_path):
    loaded = msab.load_tracker(unzipped(HERE / release / "trackers.pickle.gz", tmp_path))
    assert_as_before(finish(pickle.loads(pickle.dumps(loaded[name]))), name, release)


@pytest.mark.parametrize("release", ["0.1.0", "format-2", "format-3"])
def test_a_pickled_reader_goes_on_without_its_file(release, tmp_path):
    loaded = msab.load_tracker(unzipped(HERE / release / "trackers.pickle.gz", tmp_path))
    assert [[track.id for track in tracks] for _, tracks in loaded["reading"]] == [["T0-0"]] * 5
    assert type(loaded["metric"]) is msab.OSPA2Metric and loaded["metric"].c == 5


def test_the_first_releases_tracks_and_parts_open(tmp_path):
    tracks, sampler, sensors = msab.load_tracker(unzipped(OLD / "parts.pickle.gz", tmp_path))
    assert sorted(map(len, tracks)) == [1, 4] and sampler.sweeps == 3 and len(sensors) == 3


def test_plain_pickle_opens_format_2(tmp_path):
    loaded = pickle.loads(unzipped(HERE / "format-2/trackers.pickle.gz", tmp_path).read_bytes())
    assert_as_before(finish(loaded["lmb"]), "lmb", "format-2")


@pytest.mark.parametrize("name", NAMES)
def test_a_new_pickle_names_public_classes_alone(name):
    data = pickle.dumps(begin(trackers()[name]), 2)
    named = {text for code, text, _ in pickletools.genops(data) if code.name == "GLOBAL"}
    ours = {text for text in named if text.startswith("stonesoup_msab")}
    assert ours and ours <= {f"stonesoup_msab {public}" for public in msab.__all__}


def test_a_later_format_and_a_damaged_file_are_refused_by_name(tmp_path):
    tracker = trackers()["lmb"]
    with pytest.raises(pickle.UnpicklingError, match="format 99.*upgrade"):
        tracker.__setstate__({**tracker.__getstate__(), "format": 99})
    (tmp_path / "half").write_bytes(pickle.dumps(tracker)[:500])
    with pytest.raises(ValueError, match="half: is not a whole pickle"):
        msab.load_tracker(tmp_path / "half")


@pytest.mark.parametrize("name", ["lmb", "stock"])
def test_yaml_gives_the_same_tracks(name):
    assert_as_before(finish(begin(YAML().load(OLD / "trackers.yaml")[name])), name)


def test_a_study_is_resumed(tmp_path, capsys):
    shutil.copytree(OLD / "study", tmp_path / "study")
    assert main([*STUDY, "-o", str(tmp_path / "study"), "--runs", "2"]) == 0
    assert "1 runs made, and 1 found" in capsys.readouterr().out
