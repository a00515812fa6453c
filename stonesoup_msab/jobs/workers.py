"""Tasks on local processes or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from typing import Any

from .cluster import Results, Run, cluster

_TRIES = 3  # Pools that are started, each for the tasks that a broken one has left.


@contextmanager
def workforce(workers: int | None, scheduler: str | None) -> Iterator[tuple[int, Run]]:
    """How many tasks can run at once, and a function that runs a function on each task."""
    with cluster(scheduler) if scheduler else _processes(workers) as started:
        yield started


@contextmanager
def _processes(workers: int | None) -> Iterator[tuple[int, Run]]:
    # The matrices are tiny, so threads in each process would only compete.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    others, pools = set(multiprocessing.active_children()), []

    def run(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Results:
        left = dict(enumerate(tasks))
        for _ in range(_TRIES):
            pool = ProcessPoolExecutor(
                workers, multiprocessing.get_context("spawn"), _follow_parent
            )
            pools.append(pool)
            with suppress(BrokenExecutor):
                futures = {pool.submit(function, task): number for number, task in left.items()}
                for future in as_completed(futures):
                    number, result = futures.pop(future), future.result()
                    del left[number]
                    yield number, result
                return
        raise OSError(
            "workers keep being killed, or cannot start; is memory short? In Python, start "
            "workers under if __name__ == '__main__'"
        )

    try:
        yield workers or os.cpu_count() or 1, run
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        for pool in pools:
            pool.shutdown()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end if it is killed."""

    def wait() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
