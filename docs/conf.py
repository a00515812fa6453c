"""Sphinx settings. As in Stone Soup's manual, a component's properties are its parameters."""

from stonesoup.base import Base

project = "stonesoup-msab"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
exclude_patterns = ["_build"]


def add_parameters(app, what, name, obj, options, lines):
    if what == "class" and issubclass(obj, Base):
        lines += ["", *(f":param {key}: {value.doc}" for key, value in obj.properties.items()), ""]


def skip_properties(app, what, name, obj, skip, options):
    return True if hasattr(obj, "default_factory") else None


def setup(app):
    app.connect("autodoc-process-docstring", add_parameters)
    app.connect("autodoc-skip-member", skip_properties)
