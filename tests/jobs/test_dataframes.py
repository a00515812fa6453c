"""DataFrames give what the files do."""

import numpy as np
import pandas as pd
import pytest

import stonesoup_msab as msab
from helpers import bearing, initiator, labelled, position, radar
from recordings import detection_rows, text, write

SENSORS = [position("gps", 1.5), bearing("café", [-100.5, 0]), radar("radar", [1100, 50.25])]


def tracks_from(detector):
    return msab.to_dataframe(labelled(initiator(SENSORS), detector=detector))


@pytest.fixture
def path(tmp_path):
    return write(tmp_path / "in.csv", text(detection_rows()))


def test_a_frame_in_and_out_equals_the_files(path, tmp_path):
    tracker = labelled(initiator(SENSORS), detector=msab.CSVScanReader(path, SENSORS))
    msab.CSVTrackWriter(tracker, tmp_path / "out.csv").write()
    tracks = tracks_from(msab.read_dataframe(pd.read_csv(path), SENSORS))
    assert len(tracks) == 16
    pd.testing.assert_frame_equal(tracks, pd.read_csv(tmp_path / "out.csv"), check_dtype=False)


@pytest.mark.parametrize(
    "start", [pd.Timestamp("2024-05-01", tz="Europe/Oslo"), pd.Timestamp("2024-05-01")]
)
def test_datetimes_in_the_index(path, start):
    plain = pd.read_csv(path)
    timed = plain.assign(time=start + pd.to_timedelta(plain["time"], "s")).set_index("time")
    a, b = (tracks_from(msab.read_dataframe(own, SENSORS)) for own in (plain, timed))
    assert (b["time"] - start).dt.total_seconds().tolist() == a["time"].tolist()
    assert b["x"].tolist() == a["x"].tolist()


def test_durations_and_errors(path):
    plain = pd.read_csv(path)
    timed = plain.assign(time=pd.to_timedelta(plain["time"], "s"))
    a, b = (tracks_from(msab.read_dataframe(own, SENSORS)) for own in (plain, timed))
    assert b["x"].tolist() == a["x"].tolist()
    with pytest.raises(ValueError, match="the DataFrame, row 2, column 'sensor': unknown sensor"):
        msab.read_dataframe(plain.assign(sensor="sonar"), SENSORS)


def test_a_tracker_that_has_run_already_says_why_it_gives_nothing(path):
    tracker = labelled(initiator(SENSORS), detector=msab.CSVScanReader(path, SENSORS))
    assert len(msab.to_dataframe(tracker)) == 16
    with pytest.warns(UserWarning, match="used up"):
        assert msab.to_dataframe(tracker).empty


STEPS = np.arange(12)


@pytest.mark.parametrize(
    "times",
    [
        STEPS / 30,
        (STEPS / 30).astype("float32"),
        1_700_000_000_123_456_789 + STEPS * 33_333_333,
        pd.to_timedelta(STEPS / 30, "s"),
        pd.Timestamp("2024-05-01") + pd.to_timedelta(STEPS / 30, "s"),
        pd.Timestamp("2024-05-01", tz="Europe/Oslo") + pd.to_timedelta(STEPS / 30, "s"),
        [f"2024-05-01T10:00:{step:02}Z" for step in STEPS],
    ],
)
def test_rows_join_back_on_their_times(times):
    rows = pd.DataFrame({"time": times, "sensor": "gps", "x": 200.0, "y": 300.0})
    tracker = labelled(initiator(SENSORS[:1]), detector=msab.read_dataframe(rows, SENSORS[:1]))
    tracks = msab.to_dataframe(tracker)
    assert len(tracks.merge(rows, on="time")) == len(tracks) >= 11


def test_an_unnamed_index_of_datetimes_is_the_time():
    index = pd.date_range("2024-05-01", periods=5, freq="s")
    reader = msab.read_dataframe(pd.DataFrame({"x": 200.0, "y": 300.0}, index), SENSORS[:1])
    assert [time for time, _ in reader] == list(index)
