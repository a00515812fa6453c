"""Tasks on a Dask cluster, which gives a lost worker's task to another."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

_PATIENCE = 20.0  # Seconds for which a cluster may have no worker.
_CONNECTING, _POLLING = 10, 1  # Seconds.

Results = Iterator[tuple[int, Any]]
"""Each task's number and its result, as they finish."""

Run = Callable[[Callable[[Any], Any], Sequence[Any]], Results]


@contextmanager
def cluster(address: str) -> Iterator[tuple[int, Run]]:
    """How many tasks it can run at once, and a function that runs a function on each task."""
    try:
        import distributed
        from distributed.comm import CommClosedError
    except ImportError as error:
        raise ValueError('--scheduler needs Dask: in a clone, pip install ".[dask]"') from error
    name = f"the Dask scheduler at {address}"

    def run(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Results:
        futures = {client.submit(function, task, pure=False): n for n, task in enumerate(tasks)}
        while futures:
            try:
                done = distributed.wait(list(futures), _POLLING, "FIRST_COMPLETED").done
            except (TimeoutError, distributed.TimeoutError):
                _await_workers(client, name)
                continue
            for future in done:
                yield futures.pop(future), future.result()

    with _quietly(), distributed.Client(address, timeout=_CONNECTING) as client:
        try:
            size = _await_workers(client, name)
            _check_package(client, name)
            yield size, run
        except distributed.KilledWorker as error:
            raise OSError(f"one task keeps killing its worker; is memory short? {error}") from error
        except Exception as error:
            if client.status == "running" and not isinstance(
                error, (CancelledError, CommClosedError)
            ):
                raise
            raise OSError(f"{name} has stopped, or cannot be reached") from error


@contextmanager
def _quietly() -> Iterator[None]:
    """Dask logs a traceback for each failure that is raised here too."""
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # Each task holds its rows.
            yield
    finally:
        logger.setLevel(level)


def _threads(client: Any) -> dict[str, int]:
    if client.status != "running":
        raise ConnectionError  # Dask would first try to connect again, for half a minute.
    return client.nthreads()


def _await_workers(client: Any, name: str) -> int:
    """The number of threads in the cluster, as soon as it has any."""
    deadline = time.monotonic() + _PATIENCE
    while not (threads := sum(_threads(client).values())):
        if time.monotonic() > deadline:
            raise OSError(f"{name} has had no worker for {_PATIENCE:g} s; start some")
        time.sleep(_POLLING / 4)
    return int(threads)


def _check_package(client: Any, name: str) -> None:
    def installed() -> bool:  # Local, so that it is sent whole and needs no import of this package.
        from importlib.util import find_spec

        return find_spec("stonesoup_msab") is not None

    places = {"the scheduler": client.run_on_scheduler(installed)}
    places |= {f"the worker {worker}": has for worker, has in client.run(installed).items()}
    if lacking := [place for place, has in places.items() if not has]:
        raise OSError(f"{name}: install stonesoup-msab on {', '.join(lacking)}")
