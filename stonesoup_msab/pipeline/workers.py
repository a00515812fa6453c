"""Tasks on local processes or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any

Results = Iterator[tuple[int, Any]]
"""Each task's number and its result, as they finish."""

Run = Callable[[Callable[[Any], Any], Sequence[Any]], Results]


@contextmanager
def workforce(workers: int | None, scheduler: str | None) -> Iterator[tuple[int, Run]]:
    """How many tasks can run at once, and a function that runs a function on each task."""
    with _cluster(scheduler) if scheduler else _processes(workers) as started:
        yield started


@contextmanager
def _processes(workers: int | None) -> Iterator[tuple[int, Run]]:
    # The matrices are tiny, so threads in each process would only compete.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)

    def run(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Results:
        futures = {pool.submit(function, task): number for number, task in enumerate(tasks)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()

    try:
        yield workers or os.cpu_count() or 1, run
    except BrokenExecutor as error:
        raise OSError(
            "a worker was killed, or could not start; run it again. In Python, start workers "
            "under if __name__ == '__main__'"
        ) from error
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end if it is killed."""

    def wait() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[int, Run]]:
    """Dask gives a dead worker's task to another."""
    try:
        import distributed
    except ImportError as error:
        raise ValueError('--scheduler needs Dask: in a clone, pip install ".[dask]"') from error

    def run(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Results:
        futures = {client.submit(function, task, pure=False): n for n, task in enumerate(tasks)}
        for future, result in distributed.as_completed(futures, with_results=True):
            yield futures.pop(future), result

    with distributed.Client(address, timeout=10) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # Each task holds its own rows.
        try:
            yield max(sum(client.nthreads().values()), 1), run
        except distributed.KilledWorker as error:
            raise OSError(f"one task keeps killing its worker; is memory short? {error}") from error
