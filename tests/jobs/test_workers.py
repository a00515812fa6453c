"""Workers and clusters that fail."""

import importlib.util
import os
import subprocess
import sys
import time

import pytest
from distributed import Client, LocalCluster

from stonesoup_msab.jobs import cluster
from stonesoup_msab.jobs.workers import workforce

LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp://"}


def test_a_lost_process_has_its_task_run_again(tmp_path):
    # As source, since a spawned process cannot import this module.
    mark = str(tmp_path / "died")
    module = "__import__('os')"
    once = f"{module}.path.exists({mark!r}) or open({mark!r}, 'w') and {module}._exit(1)"
    with workforce(1, None) as (_, run):
        assert dict(run(eval, ["1 + 1", once, "3"])) == {0: 2, 1: True, 2: 3}
    with pytest.raises(OSError, match="keep being killed"), workforce(1, None) as (_, run):
        list(run(os._exit, [1]))


def test_a_cluster_with_no_worker_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.5)
    with (
        LocalCluster(n_workers=0, **LOCAL) as local,
        pytest.raises(OSError, match="has had no worker"),
        workforce(None, local.scheduler_address),
    ):
        pass


def test_a_cluster_that_lacks_the_package_is_named(monkeypatch):
    with LocalCluster(n_workers=1, **LOCAL) as local:
        # Its scheduler and its worker are threads of this process.
        find = importlib.util.find_spec
        monkeypatch.setattr(
            importlib.util, "find_spec", lambda n, *a: None if "msab" in n else find(n, *a)
        )
        with (
            pytest.raises(OSError, match="install stonesoup-msab on the scheduler, the worker"),
            workforce(None, local.scheduler_address),
        ):
            pass


def test_a_scheduler_that_is_killed_is_named_in_one_line(tmp_path):
    dask, listing = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", listing]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path}
    scheduler = subprocess.Popen(
        [*dask, "scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0", *local], **quiet
    )
    worker = subprocess.Popen([*dask, "worker", "--no-nanny", *local], **quiet)
    try:
        with Client(scheduler_file=str(listing)) as client:
            client.wait_for_workers(1, 60)
            flags = (
                "--scheduler",
                client.scheduler.address,
                "--scenarios",
                "2",
                "-o",
                tmp_path / "s",
            )
            study = subprocess.Popen(
                [sys.executable, "-m", "stonesoup_msab", "study", *flags],
                stderr=subprocess.PIPE,
                text=True,
            )
            while study.poll() is None and not any(client.processing().values()):
                time.sleep(0.05)
        scheduler.kill()
        said = study.communicate(timeout=60)[1]
    finally:
        for process in (scheduler, worker):
            process.kill()
            process.wait()
    assert study.returncode == 1 and "has stopped" in said and said.count("\n") == 1, said
