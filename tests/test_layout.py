"""The rules of docs/development.md about who may know whom."""

import ast

import pytest
from helpers import ROOT

LAYERS = [
    "inputs", "processes", "contracts", "problem", "networks", "bounds", "risk", "results", "callbacks", "methods",
    "cli",
]  # fmt: skip
SEE_ONLY_THE_PROBLEM = LAYERS[LAYERS.index("networks") : LAYERS.index("methods")]
SOURCE = ROOT / "lightning_amer"
TREES = {path: ast.parse(path.read_text("utf-8")) for path in sorted(SOURCE.glob("*/**/*.py"))}
each_file = pytest.mark.parametrize("path", TREES, ids=lambda path: f"{path.parent.name}/{path.stem}")


def imported(tree):
    """Yield the parts of each dotted name that a module imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from ([*node.module.split("."), alias.name] for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def attributes(tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]


def own_private_names(package):
    """Return the underscore names that a package defines."""
    names = set()
    for node in (node for path, tree in TREES.items() if path.parent.name == package for node in ast.walk(tree)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            names.add(node.id if isinstance(node, ast.Name) else node.attr)
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


PRIVATE = {package: own_private_names(package) for package in LAYERS}


def test_the_layers_are_the_packages_and_the_docs_list_them_in_order():
    assert {path.parent.name for path in TREES} == set(LAYERS)
    page = (ROOT / "docs" / "development.md").read_text("utf-8")
    places = [page.index(f"| `{layer}` |") for layer in LAYERS]
    assert places == sorted(places)


@each_file
def test_imports_point_one_way(path):
    layer = LAYERS.index(path.parent.name)
    for top, *rest in imported(TREES[path]):
        if top == "lightning":
            assert layer >= LAYERS.index("callbacks")
        if top == "lightning_amer":
            assert rest and rest[0] in LAYERS[: layer + 1]  # and so never the package's top


@each_file
def test_no_package_uses_anothers_underscore_names(path):
    package = path.parent.name
    others = set().union(*PRIVATE.values()) - PRIVATE[package]
    assert not {node.attr for node in attributes(TREES[path])} & others
    for top, *rest in imported(TREES[path]):
        assert top != "lightning_amer" or rest[0] == package or not rest[-1].startswith("_")


@pytest.mark.parametrize("package", SEE_ONLY_THE_PROBLEM)
def test_the_core_sees_the_problem_and_never_a_process_or_a_payoff(package):
    for tree in (tree for path, tree in TREES.items() if path.parent.name == package):
        assert not [
            name
            for name in imported(tree)
            if name[:2] in (["lightning_amer", "processes"], ["lightning_amer", "contracts"])
        ]
        assert not {node.attr for node in attributes(tree)} & {"process", "payoff"}
