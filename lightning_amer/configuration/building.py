"""Objects from a command's settings, through our constructors alone. They know each field and its remedy."""

from __future__ import annotations

import dataclasses
import inspect
from typing import Any

from lightning_amer.configuration.keys import advice
from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import package, specs
from lightning_amer.inputs.errors import ContractEnded, InputError, reading_stored_input
from lightning_amer.methods.data import PathData
from lightning_amer.methods.method import Method
from lightning_amer.networks.settings import Network
from lightning_amer.processes.model import Model

CONTRACT = ("process", "payoff", "exercise")


def contract(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the process, the payoff and the exercise, by name."""
    for name in CONTRACT:
        if not settings.get(name) and not (name == "exercise" and has_own_dates(settings)):
            raise InputError(
                name,
                "this section is missing; give --config a file like the one that lightning-amer example put prints.",
            )
    return {
        "process": _subclass(settings["process"], Model, "process"),
        "payoff": _subclass(settings["payoff"], Contract, "payoff"),
        "exercise": _exercise(settings.get("exercise") or {}),
    }


def has_own_dates(settings: dict[str, Any]) -> bool:
    """Tell whether the payoff is a term sheet, which may need no section ``exercise``."""
    payoff = settings.get("payoff")
    return isinstance(payoff, dict) and payoff.get("class_path") == f"{package.NAME}.TermSheet"


def _exercise(given: Any) -> Exercise:
    try:
        return construct(Exercise, given, "exercise")
    except ContractEnded:  # it is for the contract to say whether anything is left after its last exercise date
        with reading_stored_input():
            return construct(Exercise, given, "exercise")


def data(settings: dict[str, Any]) -> PathData:
    """Return the DataModule."""
    return construct(PathData, settings.get("data") or {}, "data")


def method(settings: dict[str, Any], arguments: dict[str, Any]) -> Method:
    """Return the model, given the :func:`contract` and any ``arguments`` that replace the settings' own."""
    model = settings.get("model") or {}
    model = {"class_path": "MethodII", **model, **arguments} if isinstance(model, dict) else model
    return _subclass(model, Method, "model")


def _subclass(given: Any, base: type, field: str) -> Any:
    given = given if isinstance(given, dict) else {}
    name = given.get("class_path")
    if not isinstance(name, str) or not name.strip():
        misspelt = [key for key in given if key.lower().startswith("class") and key != "class_path"]
        found = f", but found {misspelt[0]}" if misspelt else ""
        raise InputError(
            f"{field}.class_path", f"expected the name of a {specs.public_name(base)} class here{found}; add it."
        )
    cls: type = specs.find_class(name, base, f"{field}.class_path")
    arguments = {key: value for key, value in given.items() if key != "class_path"}
    attributes = {} if "attributes" in specs.signature(cls).parameters else arguments.pop("attributes", {})
    return specs.with_attributes(construct(cls, arguments, field), attributes, field)


def construct(cls: type, given: Any, field: str) -> Any:
    """Return an object of the class ``cls``, from the settings ``given`` for a ``field``."""
    parameters, arguments = require_keys(cls, given, field), {}
    for key, value in given.items():
        default: Any = parameters[key].default if key in parameters else None
        if dataclasses.is_dataclass(default):
            value = construct(type(default), value, f"{field}.{key}")
        elif takes_class(default):
            value = specs.find_class(str(value), default, f"{field}.{key}")
        elif isinstance(value, dict) and "class_path" in value and cls is not Network:
            value = _subclass(value, Contract if field.startswith("payoff") else specs.Recorded, f"{field}.{key}")
        arguments[key] = value
    return cls(**arguments)


def takes_class(default: Any) -> bool:
    """Tell from an argument's default whether it takes a class, which settings give by name."""
    return isinstance(default, type) and default is not inspect.Parameter.empty


def require_keys(cls: type, given: Any, field: str) -> dict[str, inspect.Parameter]:
    """Return the constructor's named parameters, having checked that ``given`` fits them."""
    if not isinstance(given, dict):
        raise InputError(field, f"expected keys and values, but got {str(given)[:60]}.")
    everything = specs.signature(cls).parameters
    named = {name: p for name, p in everything.items() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    for key in given:
        if key not in named and len(named) == len(everything):
            raise InputError(
                f"{field}.{key}", f"{cls.__name__} has no such key; {advice(key, field, [*named, 'init_args'])}"
            )
    for name, parameter in named.items():
        if parameter.default is parameter.empty and given.get(name) is None:
            raise InputError(f"{field}.{name}", f"{cls.__name__} needs this key; add it with a value.")
    return named
