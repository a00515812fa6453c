"""A recording that is shared among workers gives the tracks of one that is not."""

import threading
import time
from collections import Counter
from datetime import timedelta

import numpy as np
import pytest
from distributed import Client, LocalCluster

import stonesoup_msab as msab
from helpers import T0, flights, initiator, labelled, observe, positions
from recordings import read, text, track, write
from stonesoup_msab.cli import main

pytestmark = pytest.mark.filterwarnings("default::UserWarning")
SENSORS = "sensor,measures,sigma_x,sigma_y,prob_detect,clutter_per_scan\n" + "".join(
    f"s{n},position,1,1,0.9,1\n" for n in range(3)
)


def recording(scans=320):
    """Three targets throughout, and one from just before the middle."""
    sensors, truth = positions(3), flights(4, scans, speed=1)
    for scan in truth[: scans // 2 - 2]:
        del scan[3]
    models = [sensor.measurement_model for sensor in sensors]
    rows = [
        [f"{(when - T0).total_seconds():g}", f"s{models.index(own.measurement_model)}"]
        + [f"{value:.3f}" for value in own.state_vector.ravel()]
        for when, scan in observe(sensors, truth, clutter=1)
        for own in scan
    ]
    return text([["time", "sensor", "x", "y"], *sorted(rows)])


def alike(a, b):
    """The same rows, under ids that correspond one to one."""
    a, b = (sorted(rows[1:], key=lambda row: (float(row[0]), float(row[2]))) for rows in (a, b))
    assert [row[0] for row in a] == [row[0] for row in b]
    assert np.array([row[2:4] for row in a], float) == pytest.approx(
        np.array([row[2:4] for row in b], float), abs=0.05
    )
    assert len(Counter((x[1], y[1]) for x, y in zip(a, b))) == len({row[1] for row in a}) == 4


@pytest.mark.parametrize("flags", [(), ("--smooth", "--earlier-states")])
def test_two_processes(tmp_path, capsys, flags):
    def run(*more):
        listing = tmp_path / "rows.csv"
        listed = ("--associations", listing) * bool(flags)
        rows = track(tmp_path, *flags, *listed, *more, detections=recording(), sensors=SENSORS)[1]
        return rows, capsys.readouterr().out, [row[4] for row in read(listing)] if flags else []

    alone, shared = run(), run("--workers", 2, "--save-config", tmp_path / "run.yaml")
    alike(alone[0], shared[0])
    assert alone[1:] == shared[1:]
    assert "WindowedTracker" in (tmp_path / "run.yaml").read_text()


def test_a_cluster_that_loses_a_worker(tmp_path):
    rows = recording(640)
    alone = track(tmp_path, detections=rows, sensors=SENSORS)[1]
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    killed = []
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):

        def kill():
            for _ in range(600):
                if busy := [name for name, tasks in client.processing().items() if tasks]:
                    (nanny,) = (n for n in cluster.workers.values() if n.worker_address == busy[0])
                    return killed.append(nanny.process.process._process.kill())
                time.sleep(0.05)

        (killer := threading.Thread(target=kill)).start()
        flags = "--scheduler", cluster.scheduler_address
        shared = track(tmp_path, *flags, detections=rows, sensors=SENSORS)[1]
        killer.join()
    assert killed
    alike(alone, shared)


def test_what_cannot_be_shared_is_refused(tmp_path, capsys):
    sensors = positions(3)
    with pytest.raises(ValueError, match="must come from files"):
        msab.WindowedTracker(labelled(initiator(sensors), detector=[]))
    reader = msab.CSVScanReader(write(tmp_path / "in.csv", recording(9)), sensors)
    tracker = labelled(initiator(sensors), detector=reader)
    with pytest.raises(ValueError, match="overlap"):
        msab.WindowedTracker(tracker, overlap=timedelta(0))
    next(tracker)
    with pytest.raises(ValueError, match="starts afresh"):
        msab.WindowedTracker(tracker)
    flags = "--sensors", str(write(tmp_path / "s.csv", SENSORS)), "--area", "0", "9", "0", "9"
    assert main(["track", "-", "-o", "-", "--workers", "2", *flags]) == 1
    assert "--workers" in capsys.readouterr().err
