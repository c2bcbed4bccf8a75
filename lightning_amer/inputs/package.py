"""The package's version and public names, for the modules that need them and must not import its top."""

from __future__ import annotations

import ast
import importlib
import importlib.resources
from typing import Any

NAME = "lightning_amer"
VERSION = "0.3.0"

_STUB = ast.parse(importlib.resources.files(NAME).joinpath("__init__.pyi").read_text("utf-8"))
PUBLIC_NAMES = {
    alias.name: f"{NAME}.{line.module}"
    for line in _STUB.body
    if isinstance(line, ast.ImportFrom)
    for alias in line.names
}
"""Each public name, with the module that defines it."""


def public_object(name: str) -> Any:
    """Import and return the class or function with a public name."""
    return getattr(importlib.import_module(PUBLIC_NAMES[name]), name)


_BASE_CLASSES = (
    "Process",
    "SteppedProcess",
    "Payoff",
    "PathPayoff",
    "RatesPayoff",
    "Exercise",
    "Model",
    "Contract",
    "Terms",
    "LinearDriver",
)


def built_in(folder: str) -> list[str]:
    """Return the names of the classes in ``processes`` or ``contracts`` that a config may name."""
    names = (name for name, module in PUBLIC_NAMES.items() if module.split(".")[1] == folder)
    return sorted(name for name in names if name not in _BASE_CLASSES)
