"""Rules for the source as a whole, which keep it easy to find one's way in."""

import ast
import graphlib
from collections import defaultdict
from functools import cache
from pathlib import Path

import pyomo_mlfp

PACKAGE = Path(pyomo_mlfp.__file__).parent


@cache
def modules():
    return {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): ast.parse(path.read_text(encoding="utf-8"))
        for path in PACKAGE.rglob("*.py")
    }


def own_imports(tree):
    """Each (module, name) that comes from the package, also inside functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("pyomo_mlfp"):
            yield from ((node.module, alias.name) for alias in node.names)


def test_no_class_name_is_defined_twice():
    places = defaultdict(list)
    for name, tree in modules().items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                places[node.name].append(name)
    assert {name: found for name, found in places.items() if len(found) > 1} == {}


def test_no_private_name_is_imported():
    private = [
        (importer, module, name)
        for importer, tree in modules().items()
        for module, name in own_imports(tree)
        if name.startswith("_") and not name.endswith("__") and f"{module}.{name}" not in modules()
    ]
    assert private == []


def test_no_modules_import_each_other():
    graph = {
        importer: {
            f"{module}.{name}" if f"{module}.{name}" in modules() else module
            for module, name in own_imports(tree)
        }
        for importer, tree in modules().items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)
