"""A study's table and figures, from every run in its folder."""

from __future__ import annotations

import csv
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import stdtrit

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.files.output import replacing

from .canvas import COLOURS, save_figure
from .runs import Store

_Cases = dict[tuple[str, str, str], list[dict[str, Any]]]
_BIRTH_COLOURS = {"default": COLOURS[0], "published": COLOURS[1], "uniform": COLOURS[2]}
_COLUMNS = "tuples", "births", "ospa2", "cardinality_error", "seconds"


def interval(samples: Floats) -> tuple[Floats, Floats]:
    """The mean over runs, and half the width of its 95% confidence interval (NaN for one run)."""
    count, mean = len(samples), samples.mean(0)
    if count < 2:
        return mean, mean * np.nan
    return mean, stdtrit(count - 1, 0.975) * samples.std(0, ddof=1) / np.sqrt(count)


def summarise(store: Store) -> list[list[str]]:
    """Write ``table.csv`` and the figures, and return the table for printing."""
    cases: _Cases = defaultdict(list)
    for task in store.tasks():
        cases[task[:3]].append(store.load(task))
    shown = [
        [
            "scenario",
            "filter",
            "birth",
            "runs",
            "tuples",
            "births a scan",
            "OSPA(2), m",
            "cardinality error",
            "CPU seconds a run",
        ]
    ]
    with replacing(store.folder / "table.csv") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow([*shown[0][:4], *(name + end for name in _COLUMNS for end in ("", "_ci95"))])
        for case, runs in cases.items():
            figures = [interval(_series(runs, name).mean(1)) for name in _COLUMNS]
            table.writerow([*case, len(runs), *(f"{x:.6g}" for pair in figures for x in pair)])
            shown.append(
                [
                    *case,
                    str(len(runs)),
                    *(
                        f"{mean:.3g}" + (f" +- {half:.2g}" if half > 1e-12 else "")
                        for mean, half in figures
                    ),
                ]
            )
    for name, label in (("ospa2", "OSPA(2) (m)"), ("cardinality_error", "tracks less targets")):
        save_figure(store.folder / f"{name}.png", _over_time(cases, name, label))
    save_figure(store.folder / "trajectories.png", _trajectories(cases))
    return shown


def _series(runs: list[dict[str, Any]], name: str) -> Floats:
    return np.array([run[name] for run in runs], dtype=float).reshape(len(runs), -1)


def _over_time(cases: _Cases, name: str, label: str) -> Figure:
    scenarios = sorted({case[0] for case in cases})
    figure = Figure(figsize=(9, 0.6 + 2.6 * len(scenarios)), layout="constrained")
    for scenario, (axes,) in zip(scenarios, figure.subplots(len(scenarios), squeeze=False)):
        for (own, filter_, birth), runs in cases.items():
            if own == scenario:
                mean, half = interval(_series(runs, name))
                axes.plot(
                    mean,
                    "-" if filter_ == "lmb" else "--",
                    color=_BIRTH_COLOURS[birth],
                    linewidth=1.2,
                    zorder=3 if birth == "default" else 2,
                    label=f"{filter_.upper()}, {birth} (n = {len(runs)})",
                )
                axes.fill_between(
                    range(len(mean)),
                    mean - half,
                    mean + half,
                    alpha=0.12,
                    color=_BIRTH_COLOURS[birth],
                    linewidth=0,
                )
        axes.set(title=f"Scenario {scenario}, with 95% intervals", xlabel="time (s)", ylabel=label)
        if name == "ospa2":
            axes.set_ylim(0, min(axes.get_ylim()[1], 200))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return figure


def _trajectories(cases: _Cases) -> Figure:
    drawn = {case: runs[0] for case, runs in cases.items() if "tracks" in runs[0]}
    rows, columns = sorted({case[0] for case in drawn}), sorted({case[1:] for case in drawn})
    figure = Figure(
        figsize=(2.8 * max(len(columns), 1), 2.8 * max(len(rows), 1)), layout="constrained"
    )
    for case, run in drawn.items():
        axes = figure.add_subplot(
            len(rows),
            len(columns),
            rows.index(case[0]) * len(columns) + columns.index(case[1:]) + 1,
        )
        for number, path in enumerate(run["tracks"]):
            axes.plot(
                *np.transpose(path) / 1000, ".", markersize=4, color=COLOURS[number % len(COLOURS)]
            )
        for path in run["truth"]:
            axes.plot(*np.transpose(path) / 1000, "k-o", linewidth=0.6, markevery=[0], markersize=3)
        axes.set(aspect="equal", xlabel="x (km)", ylabel="y (km)")
        axes.set_title(f"{case[0]}: {case[1].upper()}, {case[2]}", fontsize=10)
    return figure
