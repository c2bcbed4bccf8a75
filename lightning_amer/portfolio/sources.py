"""The code behind a user's class, so that stored work is done again once any of it has changed."""

from __future__ import annotations

import ast
import contextlib
import functools
import importlib.util
import inspect
import sys
import sysconfig
import types
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from lightning_amer.inputs import package, specs
from lightning_amer.inputs.errors import InputError

LIBRARIES = {package.NAME, "torch", "lightning", *sys.stdlib_module_names}
"""Packages whose classes a user's may inherit from, and whose code is not the user's."""


def source_of(class_path: str) -> list[str]:
    """Return the modules of a class and of its bases, and all of the user's own that those import.

    A module is the user's own if it is in the same package as one of those classes, or is not installed.
    """
    try:
        cls = specs.find_class(class_path, object, "class_path")
    except InputError:  # it was defined inside a function, so no book can name it
        return []
    classes = [base for base in cls.__mro__ if _package(base.__module__) not in LIBRARIES]
    packages = {_package(base.__module__) for base in classes}
    texts: dict[str, str] = {}
    waiting = [base.__module__ for base in classes]
    while waiting:
        name = waiting.pop()
        if name not in texts and (spec := _own_module(name, packages)):
            texts[name], imports = _read(_Loaded(spec))
            held = vars(sys.modules[name]).values() if name in sys.modules else ()
            waiting += [*imports, *(each.__name__ for each in held if inspect.ismodule(each))]
    in_no_file = [text for base in classes if base.__module__ not in texts for text in _compiled(base, set())]
    return [*(texts[name] for name in sorted(texts)), *in_no_file]


def module_of(class_path: str) -> str:
    """Return the text of a class's own module alone, if it has one."""
    try:
        return inspect.getsource(sys.modules[specs.find_class(class_path, object, "class_path").__module__])
    except (OSError, TypeError, InputError):  # such as a class that was defined in a notebook
        return ""


def _package(module: str) -> str:
    return module.partition(".")[0]


def _own_module(name: str, packages: set[str]) -> ModuleSpec | None:
    """Return how to find a module, if it is the user's own and has a file."""
    if _package(name) in LIBRARIES or not (top := _spec(_package(name))):
        return None
    place = Path(top.origin or next(iter(top.submodule_search_locations or [""])))
    is_installed = any(place.is_relative_to(sysconfig.get_path(kind)) for kind in ("purelib", "platlib"))
    spec = _spec(name) if _package(name) in packages or not is_installed else None
    return spec if spec and spec.origin and spec.origin.endswith(".py") else None


def _spec(name: str) -> ModuleSpec | None:
    module = sys.modules.get(name)
    if module and not module.__spec__ and (file := getattr(module, "__file__", None)):  # the script that is running
        return ModuleSpec(name, None, origin=file)
    with contextlib.suppress(ImportError, ValueError):  # an imported name may be a function's, and not a module's
        return importlib.util.find_spec(name)
    return None


class _Loaded:
    """One loading of a module. Its file is read once for each, since an edit changes nothing until it is reloaded."""

    def __init__(self, spec: ModuleSpec) -> None:
        self.spec = spec

    def __hash__(self) -> int:
        return id(self.spec)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Loaded) and other.spec is self.spec


@functools.lru_cache(maxsize=1_024)
def _read(module: _Loaded) -> tuple[str, list[str]]:
    """Return a module's text, and the names of all that it imports."""
    text = importlib.util.decode_source(Path(str(module.spec.origin)).read_bytes())
    imports: list[str] = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            home = importlib.util.resolve_name("." * node.level + (node.module or ""), module.spec.parent)
            imports += [home, *(f"{home}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            imports += [str(name.value) for name in node.args[:1] if isinstance(name, ast.Constant)]
    return text, imports


def _compiled(thing: Any, seen: set[int], names: dict[str, Any] | None = None) -> Iterator[str]:
    """Describe a class of a notebook's by its compiled methods, and by the numbers and functions that they name."""
    if id(thing) in seen:
        return
    if isinstance(thing, int | float | str | tuple | list) and "0x" not in repr(thing):
        yield repr(thing)
    elif isinstance(thing, types.CodeType) and names is not None:
        yield f"{thing.co_code.hex()} {thing.co_names}"
        for part in (*thing.co_consts, *(names[name] for name in thing.co_names if name in names)):
            yield from _compiled(part, seen, names)
    elif (inspect.isclass(thing) or inspect.isfunction(thing)) and _package(thing.__module__) not in LIBRARIES:
        seen.add(id(thing))
        if inspect.isfunction(thing):
            yield from _compiled(thing.__code__, seen, thing.__globals__)
        for name, member in vars(thing).items():
            if not name.startswith("__") or inspect.isfunction(member):
                yield from _compiled(getattr(member, "__func__", getattr(member, "fget", member)), seen)
