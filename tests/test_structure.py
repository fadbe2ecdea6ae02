"""Imports point one way, and no module uses another's private names."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "cfbeam"
LAYERS = ["compute", "channels", "serving", "precoding", "search", "learning", "methods", "runs"]


def imports():
    """Each module of the package, and the (module, name) pairs that it takes from the package."""
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        nodes = (
            node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, ast.ImportFrom)
        )
        yield (
            module,
            [(node.module, item.name) for node in nodes if node.module.startswith("cfbeam") for item in node.names],
        )


IMPORTS = dict(imports())


def test_imports_have_no_cycle():
    graph = {
        module: {f"{source}.{name}" if f"{source}.{name}" in IMPORTS else source for source, name in taken}
        for module, taken in IMPORTS.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(IMPORTS)


def test_folders_import_only_earlier_ones():
    def layer(module):
        folder = [*module.split("."), ""][1]
        return LAYERS.index(folder) if folder in LAYERS else None

    pairs = {(layer(module), layer(source), module, source) for module, taken in IMPORTS.items() for source, _ in taken}
    assert [pair[2:] for pair in pairs if None not in pair and pair[0] < pair[1]] == []


def test_no_private_name_is_imported():
    assert [item for taken in IMPORTS.values() for item in taken if item[1][0] == "_" and item[1][1] != "_"] == []
