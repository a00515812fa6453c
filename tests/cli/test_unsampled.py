"""What the first looks or the sample of a recording do not show, and msab track must still find."""

import io
import sys

import numpy as np
import pandas as pd
import pytest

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
