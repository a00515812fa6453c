"""Layers of points and lines, drawn as a picture."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.files.errors import FileError, printable
from stonesoup_msab.files.output import replacing

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#8c6d31")
_PICTURES = ".png", ".svg", ".pdf"
_MIXED = "#808080"
_TIME = "seconds from the start"


@dataclass(frozen=True)
class Layer:
    """Points if it has a marker, else lines, which a row of NaN breaks."""

    points: Floats
    colour: str
    legend: str  # Layers with one legend share an entry.
    marker: str | None = None
    size: float = 1.0
    opacity: float = 1.0
    dashed: bool = False
    label: str | None = None  # Written at its first point.


def check_picture(path: Path, pages: bool = True) -> None:
    *others, last = *_PICTURES, *[".html"] * pages
    if path.suffix.lower() not in (*others, last):
        raise FileError(path, f"a plot's name must end in {', '.join(others)} or {last}")


def is_page(path: Path | None) -> bool:
    """Whether a plot's name asks for a replay."""
    return path is not None and path.suffix.lower() == ".html"


def save_figure(path: Path, figure: Any) -> None:
    with replacing(path, binary=True) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def figure_of(
    layers: Sequence[Layer], title: str, bounds: Floats, heights: Sequence[Layer] = ()
) -> Any:
    """``heights`` are layers of (seconds, z), for a panel under the map."""
    # Imported here, since most runs draw nothing; and not pyplot, which would want a screen.
    from .notebook import ShownFigure

    figure = ShownFigure(figsize=(10, 9.5 if heights else 7.5), layout="constrained")
    axes, below = figure.subplots(2, height_ratios=[3, 1]) if heights else [figure.subplots()] * 2
    if heights:
        below.set(xlabel=_TIME, ylabel="z (m)")
    handles: dict[str, Any] = {}
    for panel, layer in [*((axes, own) for own in layers), *((below, own) for own in heights)]:
        style: dict[str, Any] = (
            {
                "linestyle": "none",
                "marker": layer.marker,
                "markersize": layer.size,
                "fillstyle": "none" if layer.marker == "o" else "full",
                "markeredgewidth": 0 if layer.marker == "." else 1.2,
            }
            if layer.marker
            else {"linestyle": "--" if layer.dashed else "-", "linewidth": layer.size}
        )
        (line,) = panel.plot(
            *layer.points.T,
            color=layer.colour,
            alpha=layer.opacity,
            rasterized=len(layer.points) > 2000,
            **style,
        )
        handles.setdefault(layer.legend, line)
        if layer.label and len(layer.points):
            panel.annotate(
                printable(layer.label),
                layer.points[0],
                xytext=(5, 5),
                textcoords="offset points",
                fontsize=8,
                parse_math=False,
            )
    axes.set(xlim=bounds[0], ylim=bounds[1], xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.set_title(printable(title), parse_math=False)
    # The space keeps a name that starts with an underscore, which Matplotlib would hide.
    legend = axes.legend(
        handles.values(),
        [f" {printable(name)}" for name in handles],
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        fontsize=9,
        ncols=1 + len(handles) // 32,
    )
    colours = _legend_colours([*layers, *heights])
    for name, text, handle in zip(handles, legend.get_texts(), legend.legend_handles):
        text.set_parse_math(False)
        key: Any = handle
        key.set(alpha=1, markersize=8, color=colours[name], linewidth=max(key.get_linewidth(), 2))
        key.set(markeredgecolor=colours[name], markerfacecolor=colours[name])
    return figure


def _legend_colours(layers: Sequence[Layer]) -> dict[str, str]:
    """Each entry's own; or grey, for one that stands for layers in their sensors' colours."""
    found: dict[str, str] = {}
    for layer in layers:
        if found.setdefault(layer.legend, layer.colour) != layer.colour:
            found[layer.legend] = _MIXED
    return found


def broken(lines: Sequence[Floats]) -> Floats:
    """Several lines as the points of one layer."""
    gap = np.full((1, 2), np.nan)
    return np.concatenate([part for line in lines for part in (line, gap)] or [gap])


def around(points: Sequence[Floats]) -> Floats:
    """[[x0, x1], [y0, y1]] with a margin, and never very thin."""
    stacked = np.concatenate([np.zeros((0, 2)), *points])
    if not len(stacked):
        return np.array([[-1.0, 1.0]] * 2)
    low, high = stacked.min(0), stacked.max(0)
    half = 0.55 * np.maximum(high - low, 0.4 * (high - low).max() or 1.0)
    return np.column_stack([(low + high) / 2 - half, (low + high) / 2 + half])
