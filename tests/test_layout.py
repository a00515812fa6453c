import ast
from pathlib import Path

import pytest

import stonesoup_msab as msab
from stonesoup_msab import _public

PACKAGE = Path(msab.__file__).parent
LAYERS = ["core", "sensing", "components", "files", "study", "cli"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield "." * node.level + (node.module or "")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_and_the_core_knows_no_stone_soup(layer):
    names = {name for path in (PACKAGE / layer).glob("*.py") for name in imports(path)}
    inner = {name[2:].split(".")[0] for name in names if name.startswith("..")}
    assert inner <= set(LAYERS[: LAYERS.index(layer)])
    assert not [
        name
        for name in names
        if name.startswith("stonesoup" if layer == "core" else "stonesoup_msab")
    ]


def test_the_public_names_are_listed_once_and_documented():
    assert sorted(name for name in vars(_public) if not name.startswith("_")) == sorted(
        msab.__all__
    )
    assert all(getattr(msab, name).__doc__ for name in msab.__all__)
