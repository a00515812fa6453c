"""Sphinx settings. As in Stone Soup's manual, a component's properties are its parameters."""

import os
from pathlib import Path

from matplotlib.figure import Figure
from sphinx_gallery.scrapers import figure_rst
from stonesoup.base import Base

project = "stonesoup-msab"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
exclude_patterns = ["_build", "tutorials/*.ipynb"]
suppress_warnings = ["config.cache"]  # The gallery's settings hold functions.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

PAGES = [
    *(
        "why_births",
        "compare",
        "stone_soup_setups",
        "from_yaml",
        "monte_carlo",
        "coastline",
        "radar_map",
    ),
    *("dark_boat", "camera_room", "no_settings", "small_study", "ghosts", "time_difference"),
]


def last_figure(block, variables, settings):
    """A figure that ends a block, as ``plot_births`` gives. pyplot knows nothing of it."""
    names = variables["example_globals"]
    figure, names["___"] = names.get("___"), None  # The gallery keeps the last value there.
    if not isinstance(figure, Figure):
        return ""
    path = next(variables["image_path_iterator"])
    figure.savefig(path, dpi=80)
    return figure_rst([path], settings["src_dir"])


sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py",
    "ignore_pattern": r"simulate\.py|two_targets\.py",
    "within_subsection_order": lambda name: PAGES.index(Path(name).stem),
    "image_scrapers": ("matplotlib", last_figure),
    "ignore_repr_types": "Figure",
    "abort_on_example_error": True,
    "write_computation_times": False,
}


def add_parameters(app, what, name, obj, options, lines):
    if what == "class" and issubclass(obj, Base):
        lines += ["", *(f":param {key}: {value.doc}" for key, value in obj.properties.items()), ""]


# Members that other packages of this project call, and that the manual does not promise.
INTERNAL = {
    *("sensor_set", "prior", "setting", "birth_setup", "records", "dry_run", "filter_state"),
    *("tracks_by_label", "time", "adopt_counts", "recording", "adopt", "paths", "stream"),
    *("format_time", "table", "title", "position_axes", "view", "beam", "varies_with_position"),
    *("period_seconds", "revisit_seconds", "check_rates", "model_at", "checked_noise", "radii"),
    *("has_turned_since", "velocity_axes", "has_identities", "camera", "most_held", "revised"),
    *("prefix", "ruled_births"),
}


def skip_properties(app, what, name, obj, skip, options):
    return True if hasattr(obj, "default_factory") or name in INTERNAL else None


def setup(app):
    app.connect("autodoc-process-docstring", add_parameters)
    app.connect("autodoc-skip-member", skip_properties)
