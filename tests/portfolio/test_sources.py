"""Stored work is named by all of the code behind a user's class."""

import importlib
import sys
import types

import pytest

from lightning_amer.portfolio.sources import source_of

MODULES = {
    "desk_payoffs": "from desk_base import Base\nclass Mine(Base):\n    pass\n",
    "desk_base": "import lightning_amer as la\nfrom desk_tools import terms\nclass Base(la.Payoff):\n    size = 1\n",
    "desk_tools/__init__": "",
    "desk_tools/terms": "def strike():\n    from .levels import STRIKE\n    return 1 * STRIKE\n",
    "desk_tools/levels": "import importlib\nSTRIKE = 1 * importlib.import_module('desk_units').UNIT\n",
    "desk_units": "UNIT = 1\n",
    "desk_unused": "OTHER = 1\n",
}


@pytest.mark.parametrize("edited", ["desk_base", "desk_tools/terms", "desk_tools/levels", "desk_units", "desk_unused"])
def test_a_change_to_any_module_that_a_class_rests_on_is_seen(edited, tmp_path, monkeypatch):
    def in_a_new_process(texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        found = source_of("desk_payoffs.Mine")
        for name in [name for name in sys.modules if name.startswith("desk_")]:
            del sys.modules[name]
        return found

    (tmp_path / "desk_tools").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    before, after = in_a_new_process(MODULES), in_a_new_process({edited: MODULES[edited].replace("1", "22")})
    assert (before == after) == (edited == "desk_unused")


def test_a_class_of_a_notebook_is_known_by_its_methods_and_what_they_name(monkeypatch):
    def defined(cell):
        notebook = types.ModuleType("notebook")
        monkeypatch.setitem(sys.modules, "notebook", notebook)
        exec(cell, vars(notebook))
        return source_of("notebook.Mine")

    cell = "K = 1\ndef paid(x): return K - 2 * x\nclass Mine:\n    def forward(self, x): return paid(x) + 3\n"
    assert defined(cell) == defined(cell)
    assert all(defined(cell.replace(digit, "9")) != defined(cell) for digit in "123")
