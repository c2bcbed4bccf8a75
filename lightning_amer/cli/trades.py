"""The rows of a book: each is the config, with the row's own cells on top."""

from __future__ import annotations

import collections
import copy
import functools
import hashlib
import inspect
import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lightning_amer.cli import building, config
from lightning_amer.inputs import package, specs
from lightning_amer.inputs.arrays import column_name
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table, looks_numeric, read_table, shown_mark
from lightning_amer.methods.method import Method

SECTIONS = (*building.CONTRACT, "model", "data")
SHORTHANDS = {"start_from": "model.start_from", "seed_everything": "model.seed"}
WHOLE = ("process", "payoff", "model")  # a column of such a name holds a class; "data" or "exercise" is just a word


class Trade(NamedTuple):
    """A row that can be priced."""

    key: str  # the same for the same numbers, and different if anything that affects the price is
    settings: dict[str, Any]
    terms: dict[str, Any]  # the contract as a result stores it
    seed: int
    start_from: str | None  # what the row itself names

    def method(self, start_from: Any) -> Method:
        """Return the model that prices it."""
        given = {**building.contract(self.settings), "seed": self.seed, "start_from": start_from}
        return building.method(self.settings, {name: value for name, value in given.items() if value is not None})


def config_key(name: str) -> str | None:
    """Return the key that a column of this normalised name overrides, or None if the column is only copied."""
    section, dot, _ = name.partition(".")
    is_key = name in WHOLE or (dot and section in SECTIONS)
    return name.replace(".init_args.", ".") if is_key else SHORTHANDS.get(name)


class Book:
    """A CSV file of trades, read against a config's ``settings``. ``mark`` is the decimal mark, if the user said it."""

    def __init__(self, path: str, settings: dict[str, Any], mark: str | None) -> None:
        def lacking(names: list[str]) -> list[str]:
            is_header = any(config_key(name) and re.fullmatch(r"[\w.]+", name) for name in names)
            return [] if is_header else ["named for a config key, such as payoff.strike"]

        self.table, self.settings = read_table(path, lacking, "input", strict=False), settings
        self.keys = {name: key for name in self.table.names if (key := config_key(name))}
        for key, count in collections.Counter(map(config_key, self.table.names)).items():
            if key and count > 1:
                raise InputError(path, f"the column {key} appears twice; keep one.")
        self.mark = mark or _commonest_mark(self.table, list(self.keys))
        self.allowed = {*settings["allow"], *_classes(settings)}

    def doubts(self) -> list[str]:
        """Return warnings about columns that look as if they were meant to change the price, and do not."""
        warnings = []
        if self.table.encoding == "cp1252":
            warnings.append(f"{self.table.path} is not UTF-8, so its text is copied as Windows-1252.")
        known = {name: section for section in building.CONTRACT for name in self.settings.get(section) or {}}
        known["tolerance"] = "model"
        for name, heading in zip(self.table.names, self.table.header, strict=True):
            last = re.sub(r"^(process|payoff|exercise|model)_|.*\.", "", name)
            meant = f"{known[last]}.{last}" if last in known else None
            if name not in self.keys and meant not in self.keys.values() and (meant or re.search(r"\w\.[a-z]", name)):
                remedy = f"to override the config, name it {meant}" if meant else "it is no key that a row can set"
                warnings.append(f"the column {heading} is only copied; {remedy}.")
        cells = zip(self.table.lines, *map(self.table.column, self.keys), strict=True)
        if idle := [line for line, *own in cells if not any(own)]:
            warnings.append(
                f"{len(idle):,} row(s) set no key, and get the config's price; the first is on line {idle[0]}."
            )
        return warnings

    def trade(self, row: int) -> Trade:
        """Return a row's trade, or raise what is wrong with it."""
        if row in self.table.faults:
            raise self.table.faults[row]
        own: dict[str, Any] = {}
        shared = dict(self.settings)
        for name in sorted(self.keys, key=lambda name: self.keys[name].count(".")):  # a whole before its parts
            if cell := self.table.rows[row][self.table.names.index(name)]:
                value = self._value(row, name, cell)
                config.merge(own, {self.keys[name]: value})
                if name in building.CONTRACT and isinstance(value, dict) and "class_path" in value:
                    del shared[name]  # a whole section takes nothing from the config's
        self._require_allowed(specs.class_paths(own))
        folder = Path(self.table.path).parent
        if "process" in own:
            own["process"] = config.with_files_found(own["process"], folder)
        settings = {name: _inherited(shared.get(name) or {}, own.get(name)) for name in SECTIONS}
        config.merge(settings, own)
        settings = _with_capitals(settings)
        self._require_allowed(_classes(settings))
        if not all(path.startswith(f"{package.NAME}.") for path in specs.class_paths(settings["process"])):
            settings["process"] = config.as_numbers(settings["process"])
        model = own.get("model", {})
        start_from = model.get("start_from")
        start_from = str(folder / start_from) if start_from and os.path.exists(folder / start_from) else start_from
        return _fingerprinted(settings, model.get("seed"), start_from)

    def _require_allowed(self, class_paths: Iterator[str]) -> None:
        for path in class_paths:
            if path not in self.allowed and "." in path.removeprefix(f"{package.NAME}."):
                raise InputError(path, f"importing a class runs its code. If you trust it, pass --allow {path}.")

    def _value(self, row: int, name: str, cell: str) -> Any:
        """Return what a cell says: a number as the spreadsheet wrote it, or anything else as a config would."""
        table, key = self.table, self.keys[name]
        place = table.place(row, name)
        if key == "model.start_from":
            return cell
        if cell.startswith("#"):  # to YAML this would be a comment, and so no value
            raise InputError(place, f"the cell holds the error {cell[:20]}; correct it.")
        if name in WHOLE:
            cell = next((ours for ours in package.PUBLIC_NAMES if ours.lower() == cell.lower()), cell)
        if looks_numeric(cell):
            if self.mark is None and (table.is_doubtful(cell) or "," in cell):
                raise InputError(place, f"{cell} may have decimals or thousands; pass --decimal point or comma.")
            number = table.number(row, name, cell, self.mark or ".")
            cell = f"{100 * number:.15g}%" if "%" in cell else repr(number)
        elif self.mark == "," and re.search(r"\d,\d", cell):
            raise InputError(place, "inside a list, write decimal points, and a space after each comma.")
        return config.parse_yaml(cell, place, key)


def _commonest_mark(table: Table, names: list[str]) -> str | None:
    """Return the decimal mark that most numbers show, so that one odd cell spoils only its own row."""
    marks = [shown_mark(cell) for name in names for cell in table.column(name) if looks_numeric(cell)]
    points, commas = marks.count("."), marks.count(",")
    return "." if points > commas else "," if commas > points else None


def _with_capitals(section: Any) -> Any:
    """Return settings whose keys have the capitals of a user's arguments, which a column's name has lost."""
    if not isinstance(section, dict):
        return section
    names = {column_name(name): name for name in _parameters(section["class_path"])} if "class_path" in section else {}
    return {
        key if key in names.values() else names.get(key, key): _with_capitals(item) for key, item in section.items()
    }


def _parameters(class_path: Any) -> Mapping[str, inspect.Parameter]:
    """Return a class's parameters; none if there is no such class, which building it will explain."""
    try:
        return specs.signature(specs.find_class(str(class_path), specs.Recorded, "class_path")).parameters
    except InputError:
        return {}


def _classes(settings: Any) -> Iterator[str]:
    """Yield every class that settings name, as a ``class_path`` or for an argument such as ``step_class``."""
    if isinstance(settings, dict) and "class_path" in settings:
        yield str(settings["class_path"])
        for name, parameter in _parameters(settings["class_path"]).items():
            if building.takes_class(parameter.default) and name in settings:
                yield str(settings[name])
    for item in settings.values() if isinstance(settings, dict) else settings if isinstance(settings, list) else ():
        yield from _classes(item)


def _inherited(section: Any, own: Any) -> Any:
    """Return a copy of a config's section, without the arguments that the row's class does not take."""
    if not (isinstance(section, dict) and isinstance(own, dict)):
        return copy.deepcopy(section)
    kept = {name: _inherited(item, own.get(name)) for name, item in section.items()}
    if "class_path" in own and own["class_path"] != section.get("class_path"):
        parameters = _parameters(own["class_path"])
        if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            return {name: item for name, item in kept.items() if name in parameters}
    return kept


def _fingerprinted(settings: dict[str, Any], seed: int | None, start_from: str | None) -> Trade:
    """Return the trade of these settings. Unless it has its own ``seed``, it gets one that no other row shares."""
    model = settings["model"]
    model.pop("start_from", None)
    valuation = model.get("valuation") or {}
    if isinstance(valuation, dict):  # the output has no columns for these
        model["valuation"] = {"hedge": False, "outcomes": False, **valuation}
    contract = building.contract(settings)
    terms = {name: specs.plain(part) for name, part in contract.items()}
    terms["exercise"] = terms["exercise"]["init_args"]
    code = [_source(path) for path in _classes(settings) if not path.startswith(f"{package.NAME}.")]
    text = json.dumps([terms, model, settings["data"], code, package.VERSION], sort_keys=True)
    key = hashlib.sha256(text.encode()).hexdigest()[:16]
    return Trade(key, settings, terms, int(key[:8], 16) if seed is None else seed, start_from)


@functools.cache
def _source(class_path: str) -> str:
    """Return the module of a user's class, so that a row is priced again once its code has changed."""
    module = specs.find_class(class_path, object, "class_path").__module__
    try:
        return inspect.getsource(sys.modules[module])
    except (OSError, TypeError):
        return ""
