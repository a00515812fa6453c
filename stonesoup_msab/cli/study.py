"""``msab study``."""

from __future__ import annotations

import argparse
from functools import partial
from itertools import product

from stonesoup_msab.evaluation.runs import Settings, Store, Task, perform
from stonesoup_msab.evaluation.summary import summarise
from stonesoup_msab.files.errors import printable
from stonesoup_msab.jobs.workers import workforce

from .display import print_table, progress


def run(args: argparse.Namespace) -> None:
    settings = Settings(args.seed, args.scans, args.grid)
    store = Store(args.output, settings)
    # Run by run, so that a study stopped early has every case.
    wanted = list(
        dict.fromkeys(
            Task(*case, number)
            for number in range(args.runs)
            for case in product(args.scenarios, args.filters, args.births)
        )
    )
    tasks = [task for task in wanted if task not in store]
    if tasks:
        with workforce(args.workers, args.scheduler) as (_, run_all):
            results = run_all(partial(perform, settings=settings), tasks)
            for number, result in progress(results, len(wanted), "run", len(wanted) - len(tasks)):
                store.save(tasks[number], result)
    print(
        f"{len(tasks)} runs made, and {len(wanted) - len(tasks)} found in "
        f"{printable(str(args.output))}, which has the table and the figures"
    )
    print_table(summarise(store))
