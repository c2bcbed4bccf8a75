"""The rules of docs/development.md about who may know whom."""

import ast
import collections
import re
import sys

import pytest
from helpers import ROOT

import lightning_amer as la
from lightning_amer.contracts.contract import Contract
from lightning_amer.inputs.specs import Recorded
from lightning_amer.problem.problem import Problem
from lightning_amer.processes.bound_model import BoundModel
from lightning_amer.processes.model import Model
from lightning_amer.runtime.devices import Portable

LAYERS = [
    "inputs", "runtime", "kernel", "market", "processes", "contracts", "problem", "networks", "bounds", "risk",
    "results", "callbacks", "methods", "configuration", "portfolio", "auditing", "cli",
]  # fmt: skip
SEE_ONLY_THE_PROBLEM = LAYERS[LAYERS.index("networks") : LAYERS.index("methods")]
KNOW_NO_PRODUCT = LAYERS[LAYERS.index("problem") : LAYERS.index("callbacks")]
SOURCE = ROOT / "lightning_amer"
TREES = {path: ast.parse(path.read_text("utf-8")) for path in sorted(SOURCE.glob("*/**/*.py"))}
each_file = pytest.mark.parametrize("path", TREES, ids=lambda path: str(path.relative_to(SOURCE)))


def layer_of(path):
    return path.relative_to(SOURCE).parts[0]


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
    for node in (node for path, tree in TREES.items() if layer_of(path) == package for node in ast.walk(tree)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            names.add(node.id if isinstance(node, ast.Name) else node.attr)
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


PRIVATE = {package: own_private_names(package) for package in LAYERS}


def test_the_layers_are_the_packages_and_the_docs_list_them_in_order():
    assert {layer_of(path) for path in TREES} == set(LAYERS)
    page = (ROOT / "docs" / "development.md").read_text("utf-8")
    places = [page.index(f"| `{layer}` |") for layer in LAYERS]
    assert places == sorted(places)


@each_file
def test_imports_point_one_way(path):
    layer = LAYERS.index(layer_of(path))
    for top, *rest in imported(TREES[path]):
        if top == "lightning":
            assert layer >= LAYERS.index("callbacks")
        if top == "lightning_amer":
            assert rest and rest[0] in LAYERS[: layer + 1]  # and so never the package's top


@each_file
def test_no_package_uses_anothers_underscore_names(path):
    package = layer_of(path)
    others = set().union(*PRIVATE.values()) - PRIVATE[package]
    assert not {node.attr for node in attributes(TREES[path])} & others
    for top, *rest in imported(TREES[path]):
        assert top != "lightning_amer" or rest[0] == package or not rest[-1].startswith("_")


@pytest.mark.parametrize("package", SEE_ONLY_THE_PROBLEM)
def test_the_core_sees_the_problem_and_never_a_model_or_a_contract(package):
    for tree in (tree for path, tree in TREES.items() if layer_of(path) == package):
        assert not [name for name in imported(tree) if name[0] == "lightning_amer" and name[1] in LAYERS[3:6]]
        # A result's own contract and model are plain data.
        reached = {node.attr for node in attributes(tree) if "result" not in ast.unparse(node.value)}
        assert not reached & {"process", "payoff", "market", "contract", "exercise"}


def test_the_problem_hands_out_no_model_and_no_contract():
    problem = Problem(la.BlackScholes(100, 0, 0.2), la.KnockOut(la.Put(100), 80), la.Exercise(1, 2))
    parts = [problem, *(part for name, part in vars(problem).items() if not name.startswith("_"))]
    exposed = [value for part in parts for name, value in getattr(part, "__dict__", {}).items() if name[0] != "_"]
    assert len(exposed) > 50
    assert not [value for value in exposed if isinstance(value, Recorded | Portable | BoundModel)]


@pytest.mark.parametrize("package", KNOW_NO_PRODUCT)
def test_the_core_names_no_product_and_no_model(package):
    classes = {name: getattr(la, name) for name in la.__all__}
    built_in = [name for name, cls in classes.items() if isinstance(cls, type) and issubclass(cls, Contract | Model)]
    names = set(built_in) - {"Contract", "Model", "Payoff", "Process"}
    words = "swaptions?|swing|asian|callable notes?|a note|a put|commodity|heston|merton|libor|hull.white|black.scholes"
    for path in (path for path in TREES if layer_of(path) == package):
        text = path.read_text("utf-8")
        assert not re.findall(rf"\b({'|'.join(names)})\b(?! [a-z])|(?i:\b({words})\b)", text), path


@each_file
def test_no_import_is_hidden_from_the_interpreter(path):
    assert "TYPE_CHECKING" not in path.read_text("utf-8")


def test_the_kernel_imports_only_torch_and_our_plumbing():
    """So a validator who has read it has read all that an interval rests on."""
    paths = [path for path in TREES if layer_of(path) == "kernel"]
    names = {tuple(name) for path in paths for name in imported(TREES[path])}
    assert {name[0] for name in names} - sys.stdlib_module_names == {"lightning_amer", "numpy", "torch"}
    ours = {name[1:3] for name in names if name[0] == "lightning_amer"}
    assert {name for name in ours if name[0] not in ("kernel", "runtime")} == {("inputs", "errors")}
    assert sum(len(path.read_text("utf-8").splitlines()) for path in paths) < 1_400


def test_no_two_classes_share_a_name():
    classes = (node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert not [name for name, count in collections.Counter(node.name for node in classes).items() if count > 1]


def test_few_lines_ask_what_kind_of_decision_a_contract_has():
    flags = r"is_game|\.switching\b|\.several\b|\.driver\b|is_plain_stopping"
    asks = re.compile(flags + r"|isinstance\(.*(Rights|SwitchingModes)")
    lines = [line for path in TREES for line in path.read_text("utf-8").splitlines()]
    assert len([line for line in lines if asks.search(line) and not line.startswith("from ")]) < 70


@pytest.mark.parametrize(("folder", "unknown"), [("exposure", "book|scenarios"), ("scenarios", "book|exposure")])
def test_a_book_builds_on_exposure_and_scenarios_and_not_the_reverse(folder, unknown):
    for path in [*(SOURCE / "portfolio" / folder).glob("*.py"), *(SOURCE / "portfolio").glob("*.py")]:
        assert not re.search(rf"lightning_amer\.portfolio\.({unknown})", path.read_text("utf-8")), path
