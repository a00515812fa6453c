import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import stonesoup_msab as msab
from helpers import python

PACKAGE = Path(msab.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE
}
CORE = [
    "numerics",
    "sensors",
    "densities",
    "filters",
    "birth",
    "marks",
    "reporting",
    "record",
    "extent",
    "learning",
    "timing",
    "hindsight",
    "sensor_state",
    "targets",
    "step",
    "roster",
]
LAYERS = [
    *(f"core.{name}" for name in CORE),
    *["models", "saving.__init__", "saving.records", "components", "files", "jobs"],
    *["saving.loading", "evaluation", "cli"],
]


def imports(module):
    package = f"stonesoup_msab.{module}".rpartition(".")[0]
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def depth(name):
    (found,) = (n for n, layer in enumerate(LAYERS) if f"{name}.".startswith(f"{layer}."))
    return found


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_and_the_core_knows_no_stone_soup(layer):
    modules = [name for name in MODULES if f"{name}.".startswith(f"{layer}.")]
    assert modules
    for module in modules:
        for name in imports(module):
            top, _, inner = name.partition(".")
            assert (
                top != "stonesoup_msab"
                or inner.partition(".")[0] in ("", "component")
                or depth(inner) <= depth(layer)
            ), module
            assert top != "stonesoup" or not layer.startswith("core"), module
            assert "saving.loading" not in name, module


def test_no_module_uses_the_underscore_names_of_another():
    foreign = []
    # The migration reads the private attributes of an earlier release's objects.
    for module in MODULES.keys() - {"saving.loading"}:
        nodes = list(ast.walk(MODULES[module]))
        own = {getattr(node, "name", None) for node in nodes if not isinstance(node, ast.alias)}
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in attributes if getattr(node.value, "id", "") == "self"}
        used = {node.attr for node in attributes if getattr(node.value, "id", "") != "os"}
        used |= {name.rpartition(".")[2] for name in imports(module)}
        foreign += [(module, name) for name in used - own if name[0] == "_" and name[-1] != "_"]
    assert not foreign


def test_the_public_names_are_pickled_as_such_and_documented():
    assert {getattr(msab, name).__module__ for name in msab.__all__} == {"stonesoup_msab"}
    assert all(getattr(msab, name).__doc__ for name in msab.__all__)


def test_importing_the_package_leaves_stone_soups_class_registry_alone():
    done = python(
        "-c",
        "from stonesoup.types import prediction, update\n"
        "import stonesoup_msab\n"
        "stonesoup_msab.LMBTracker\n"
        "tables = prediction.Prediction.class_mapping.values()\n"
        "kinds = [kind for table in tables for pair in table.items() for kind in pair]\n"
        "print({kind.__module__.split('.')[0] for kind in kinds})",
    )
    assert done.stdout == "{'stonesoup'}\n", done.stderr


def test_no_module_with_properties_postpones_its_annotations():
    """On Python 3.14, Stone Soup cannot read the types of properties that are declared so."""
    for path in (Path(__file__).parents[1] / "stonesoup_msab").rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        assert "= Property(" not in source or "__future__" not in source, path


def test_no_modules_import_each_other_in_a_cycle():
    def module_of(name):
        inner = name.removeprefix("stonesoup_msab.")
        return inner if inner in MODULES else inner.rpartition(".")[0]

    graph = {module: {*map(module_of, imports(module))} & MODULES.keys() for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_core_has_no_untyped_escape():
    for module in (name for name in MODULES if name.startswith("core.")):
        names = {node.id for node in ast.walk(MODULES[module]) if isinstance(node, ast.Name)}
        assert not names & {"Any", "getattr"}, module
