"""Imports point one way, and no module uses another's private names."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "cfbeam"
LAYERS = [
    "errors",
    "settings",
    "compute",
    "channels",
    "user_functions",
    "kernels",
    "estimation",
    "serving",
    "rates",
    "precoding",
    "search",
    "learning",
    "solution",
    "methods",
    "directions",
    "power_control",
    "design",
    "execution",
    "api",
    "records",
    "reports",
    "comparing",
    "__init__",
    "runs",
    "__main__",
]
"""From the lowest up. A module imports only from its own layer, and from those before it."""

RELEASED_PATHS = ["cfbeam.channels.links"]
"""These only keep an import of an earlier release working, so they lie above all layers."""


def module_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_of(path): path for path in PACKAGE.rglob("*.py")}


def imports(source):
    """The (module, name) pairs that some code takes from the package. A module that is taken whole has no name."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((item.name, "") for item in node.names if item.name.split(".")[0] == "cfbeam")
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "write imports in full"
            for item in node.names if node.module.split(".")[0] == "cfbeam" else []:
                whole = f"{node.module}.{item.name}"
                yield (whole, "") if whole in MODULES else (node.module, item.name)


IMPORTS = {module: list(imports(path.read_text(encoding="utf-8"))) for module, path in MODULES.items()}


def layer(module):
    """It raises an error for a module that has none."""
    return len(LAYERS) if module in RELEASED_PATHS else LAYERS.index([*module.split("."), "__init__"][1])


def upward(module, taken):
    return [(module, source) for source, _ in taken if layer(source) > layer(module)]


def test_every_module_has_a_layer_and_every_layer_a_module():
    assert {layer(module) for module in MODULES} == set(range(len(LAYERS) + 1))


def test_no_import_points_upward():
    assert [pair for module, taken in IMPORTS.items() for pair in upward(module, taken)] == []


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("cfbeam.settings", "from cfbeam.design import design"),
        ("cfbeam.precoding.zf", "def late():\n    import cfbeam.search.links"),
        ("cfbeam.channels.batch", "from cfbeam import solution"),
        ("cfbeam.design", "from cfbeam import solve"),
        ("cfbeam.search.linear", "from cfbeam.channels.links import Links"),
    ],
)
def test_an_upward_import_is_found(module, line):
    assert upward(module, imports(line))


def test_only_the_searches_read_their_table():
    readers = {module for module, taken in IMPORTS.items() if ("cfbeam.search.links", "Links") in taken}
    others = {module for module in readers if not module.startswith("cfbeam.search.")}
    assert others == {"cfbeam.methods.searching", *RELEASED_PATHS}  # The first hands it to the search.


def test_imports_have_no_cycle():
    TopologicalSorter({module: {source for source, _ in taken} for module, taken in IMPORTS.items()}).prepare()


def test_no_private_name_is_imported():
    assert [item for taken in IMPORTS.values() for item in taken if item[1][:1] == "_" and item[1][:2] != "__"] == []
