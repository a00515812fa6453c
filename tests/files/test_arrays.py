"""From a file to its tracks on arrays: the same as through Stone Soup's objects, with none made."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from stonesoup.types.state import State
from stonesoup.types.track import Track

import stonesoup_msab as msab
from helpers import bearing, initiator, labelled, position, radar
from recordings import detection_rows, read, text, write
from stonesoup_msab.cli import main
from stonesoup_msab.files.config import load_config

EXAMPLES = Path(__file__).parents[2] / "examples"
SENSORS = [position("gps", 1.5), bearing("café", [-100.5, 0]), radar("radar", [1100, 50.25])]
RUNS = {
    "harbour": ["--earlier-states"],
    "radars": ["--smooth"],
    "drones": ["--degrees", "--compass"],
}


@pytest.mark.parametrize("site", RUNS)
def test_the_command_makes_no_object_a_row_and_equals_the_objects(site, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = [EXAMPLES / site / "detections.csv", "--sensors", EXAMPLES / site / "sensors.csv"]
    flags = ["-o", "a.csv", "--associations", "rows.csv", "--save-config", "a.yaml", *RUNS[site]]
    made = []
    with monkeypatch.context() as patched:
        for kind in State, Track:
            patched.setattr(kind, "__init__", counted(kind.__init__, made))
        assert main(["track", *map(str, files + flags)]) == 0
    tracks, rows = read("a.csv"), read("rows.csv")
    assert len(made) < len(rows) / 4 and "Detection" not in made[100:]

    (writer,) = load_config(tmp_path / "a.yaml").writers.values()
    writer.write(iter(writer.tracker))
    assert read("rows.csv") == rows and len(again := read("a.csv")) == len(tracks) > 100
    assert [row[:2] for row in again] == [row[:2] for row in tracks]
    numbers = (np.array([row[2:] for row in own[1:]], float) for own in (again, tracks))
    assert next(numbers) == pytest.approx(next(numbers), abs=2e-3)


def counted(init, made):
    def counting(self, *arguments, **options):
        made.append(type(self).__name__)
        init(self, *arguments, **options)

    return counting


def test_a_tracker_that_a_writer_has_run_can_be_saved_and_goes_on(tmp_path):
    header, *rows = detection_rows()
    early = write(tmp_path / "a.csv", text([header, *(r for r in rows if float(r[0]) < 2)]))
    whole = write(tmp_path / "b.csv", text([header, *rows]))
    tracker = labelled(initiator(SENSORS), detector=msab.CSVScanReader(early, SENSORS))
    msab.CSVTrackWriter(tracker, tmp_path / "out.csv").write()
    tracker = pickle.loads(pickle.dumps(tracker))
    for scan in list(msab.CSVScanReader(whole, tracker.sensors))[4:]:
        tracker.update_tracker(*scan)
    *_, (_, tracks) = labelled(initiator(SENSORS), detector=msab.CSVScanReader(whole, SENSORS))
    assert {t.id: t.mean.tolist() for t in tracker.tracks} == {
        t.id: t.mean.tolist() for t in tracks
    }
    assert len(tracks) == 2


def test_a_subclass_of_a_feeder_is_obeyed(tmp_path):
    class Blind(msab.FreshFeeder):
        def data_gen(self):
            return ((time, set()) for time, _ in self.reader)

    reader = msab.CSVScanReader(write(tmp_path / "a.csv", text(detection_rows())), SENSORS)
    for kind, count in (msab.FreshFeeder, 16), (Blind, 0):
        assert (
            len(msab.to_dataframe(labelled(initiator(SENSORS), detector=kind(reader, SENSORS))))
            == count
        )
