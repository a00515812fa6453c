import os
import sys

import numpy as np
import pytest
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

import stonesoup_msab as msab
from helpers import T0, at, initiator, labelled, observe, position, straight
from recordings import read, write


def step(name="a", x=0.0, sigma=1.0):
    return T0, {Track([GaussianState([x, 1, 2, 3], sigma**2 * np.eye(4), T0)], id=name)}


def test_an_id_stays_text_and_digits_follow_the_noise(tmp_path):
    msab.CSVTrackWriter([step("=1+1", 6400000.123456, 0.01)], tmp_path / "out.csv").write()
    assert read(tmp_path / "out.csv")[1] == [
        "2025-01-01T00:00:00",
        "'=1+1",
        "6400000.12346",
        "2.00000",
        "1.00000",
        "3.00000",
        "0.01000",
        "0.01000",
        "",
    ]


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ValueError])
def test_a_failed_run_leaves_the_earlier_file_whole_and_nothing_else(failure, tmp_path):
    def steps():
        yield from ((at(k), step()[1]) for k in range(5000))

        raise failure

    path = write(tmp_path / "out.csv", "earlier")
    with pytest.raises(failure):
        msab.CSVTrackWriter(steps(), path).write()
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and modes")
def test_a_link_is_followed_and_the_mode_is_kept(tmp_path):
    target = write(tmp_path / "real.csv", "earlier")
    target.chmod(0o600)
    os.symlink(target, tmp_path / "link.csv")
    msab.CSVTrackWriter([step()], tmp_path / "link.csv").write()
    assert len(read(target)) == 2 and target.stat().st_mode & 0o777 == 0o600


def test_earlier_states_are_written_on_request_in_order_of_time(tmp_path):
    sensor = position("a", clutter=1e-4)
    scans = observe([sensor], straight([[300, 2, 500, 1]], 6), clutter=0, sees=lambda *_: 1)

    def times(earlier):
        tracker = labelled(initiator([sensor]), detector=scans)
        msab.CSVTrackWriter(tracker, tmp_path / "out.csv", earlier_states=earlier).write()
        return [row[0] for row in read(tmp_path / "out.csv")[1:]]

    assert (
        times(True) == [time.isoformat() for time, _ in scans] and times(False) == times(True)[2:]
    )
