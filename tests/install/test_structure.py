"""Rules on the package's own structure, beyond the layers that `lint-imports` checks."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import helmfx

ROOT = Path(helmfx.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): ast.parse(path.read_text())
    for path in ROOT.rglob("*.py")
}
# The standard library's own public names.
STANDARD = {"_replace", "_asdict", "_make", "_exit"}


def test_no_modules_import_one_another_in_a_circle():
    """Imports that serve only the type checker count too."""

    def imported(tree):
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                yield from [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]

    graph = {name: set(imported(tree)) & set(TREES) for name, tree in TREES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


def test_no_subpackage_uses_an_underscore_attribute_of_another_or_of_a_library():
    owners, uses = defaultdict(set), set()
    for name, tree in TREES.items():
        package = name.split(".")[1]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                owners[node.name].add(package)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                owners[node.id].add(package)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                owners[node.attr].add(package)
            elif isinstance(node, ast.Attribute) and node.attr[0] == "_" != node.attr[1:2]:
                uses.add((node.attr, package, name))
    assert uses
    assert not {use for use in uses if use[1] not in owners[use[0]] and use[0] not in STANDARD}
