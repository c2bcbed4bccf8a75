"""Saying in one line why a config did not parse.

The parser's own message lists every type that it tried. Our constructors know the field and the remedy,
so when parsing fails we hand them the same settings.
"""

from __future__ import annotations

import dataclasses
import inspect
import re
from typing import Any

from lightning.pytorch import Trainer

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.payoff import Payoff
from lightning_amer.inputs import specs
from lightning_amer.inputs.errors import InputError, suggestion
from lightning_amer.methods.data import PathData
from lightning_amer.methods.method import Method
from lightning_amer.processes.process import Process

CONTRACT = ("process", "payoff", "exercise")
SECTIONS = (*CONTRACT, "model", "data", "trainer", "optimizer", "lr_scheduler", "seed_everything", "ckpt_path", "allow")
_BOILERPLATE = re.compile(
    r"[\s-]*(Parser key|Errors:|Subtypes:|Does not validate|Given value type|Expected a path|.*NoneType|$)"
)
_PLAIN_WORDS = {
    "Expected a <class 'int'>": "expected a whole number",
    "Expected a <class 'float'>": "expected a number",
    "Expected a <class 'bool'>": "expected true or false",
    "Expected a dot import path string: ": "there is no class ",
    "Given value: ": "got ",
}


def explain(settings: dict[str, Any], message: str) -> InputError:
    """Return the error for ``settings``, which the parser refused with ``message``."""
    try:
        _construct_all(settings)
    except InputError as error:
        return error
    except Exception:  # a user's class may raise anything; the parser's message will have to do
        pass
    field = ".".join(re.findall(r'[Kk]ey "([\w.]+)"', message)).replace("init_args.", "") or "arguments"
    lines = [line.strip(" -") for line in message.splitlines() if not _BOILERPLATE.match(line)]
    reasons = "; ".join(dict.fromkeys(lines))
    for pattern, plain in _PLAIN_WORDS.items():
        reasons = re.sub(pattern, plain, reasons)
    return InputError(field, f"{reasons[:300].rstrip('.')}. See --help.")


def require_known_sections(settings: dict[str, Any]) -> None:
    """Refuse a top-level key or flag that means nothing, before the parser can take it for an abbreviation."""
    for key in settings:
        if key not in (*SECTIONS, "print_config"):
            raise InputError(key, f"unknown key; {suggestion(key, SECTIONS)}")


def _construct_all(settings: dict[str, Any]) -> None:
    for name in CONTRACT:
        if not settings.get(name):
            raise InputError(name, "this section is missing; give --config a file like configs/put.yaml.")
    parts = {
        "process": _subclass(settings["process"], Process, "process"),
        "payoff": _subclass(settings["payoff"], Payoff, "payoff"),
        "exercise": _construct(Exercise, settings["exercise"], "exercise"),
    }
    _construct(PathData, settings.get("data") or {}, "data")
    _require_keys(Trainer, settings.get("trainer") or {}, "trainer")
    model = settings.get("model") or {}
    _subclass({"class_path": "MethodII", **model, **parts} if isinstance(model, dict) else model, Method, "model")


def _subclass(given: Any, base: type, field: str) -> Any:
    if not isinstance(given, dict) or not isinstance(given.get("class_path"), str):
        other = (
            next((key for key in given if key.lower().startswith("class")), None) if isinstance(given, dict) else None
        )
        found = f", but found {other}" if other else ""
        raise InputError(f"{field}.class_path", f"expected the name of a {base.__name__} class here{found}; add it.")
    cls: type = specs.find_class(given["class_path"], base, f"{field}.class_path")
    return _construct(cls, {key: value for key, value in given.items() if key != "class_path"}, field)


def _construct(cls: type, given: Any, field: str) -> Any:
    parameters, arguments = _require_keys(cls, given, field), {}
    for key, value in given.items():
        default = parameters[key].default if key in parameters else None
        if dataclasses.is_dataclass(default):
            value = _construct(type(default), value, f"{field}.{key}")
        elif isinstance(default, type) and default is not inspect.Parameter.empty:
            value = specs.find_class(str(value), default, f"{field}.{key}")
        elif isinstance(value, dict) and "class_path" in value:
            value = _subclass(value, Payoff if field.startswith("payoff") else specs.Recorded, f"{field}.{key}")
        arguments[key] = value
    return cls(**arguments)


def _require_keys(cls: type, given: Any, field: str) -> dict[str, inspect.Parameter]:
    """Return the constructor's named parameters, having checked that ``given`` fits them."""
    if not isinstance(given, dict):
        raise InputError(field, f"expected keys and values, but got {str(given)[:60]}.")
    everything = specs.signature(cls).parameters
    named = {name: p for name, p in everything.items() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    for key in given:
        if key not in named and len(named) == len(everything):
            raise InputError(
                f"{field}.{key}", f"{cls.__name__} has no such key; {suggestion(key, [*named, 'init_args'])}"
            )
    for name, parameter in named.items():
        if parameter.default is parameter.empty and given.get(name) is None:
            raise InputError(f"{field}.{name}", f"{cls.__name__} needs this key; add it with a value.")
    return named
