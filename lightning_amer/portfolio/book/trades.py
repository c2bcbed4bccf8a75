"""The rows of a book: each is the config, with the row's own cells on top."""

from __future__ import annotations

import collections
import copy
import hashlib
import inspect
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lightning_amer.configuration import building, config
from lightning_amer.contracts.exercise import RECORDS
from lightning_amer.inputs import package, specs, values
from lightning_amer.inputs.account import Account
from lightning_amer.inputs.arrays import column_name
from lightning_amer.inputs.dates import LocalDates
from lightning_amer.inputs.declarations import Argument, Unit, declared
from lightning_amer.inputs.errors import ContractEnded, InputError, suggestion
from lightning_amer.inputs.table import Table, as_yaml, looks_numeric, shown_mark
from lightning_amer.inputs.table_files import TableShape
from lightning_amer.inputs.written import is_percentage
from lightning_amer.market.market_files import HAZARDS, read_hazard
from lightning_amer.market.sources import is_file
from lightning_amer.methods.method import Method
from lightning_amer.portfolio.book.checks import TableChecks
from lightning_amer.portfolio.book.currencies import BookCurrencies, cross_asset_markets, is_cross_asset
from lightning_amer.portfolio.book.positions import MARKET, QUANTITY, SIGNS, Positions
from lightning_amer.portfolio.book.table_settings import TRADES, Cells, read_with_settings
from lightning_amer.portfolio.sources import source_of
from lightning_amer.portfolio.trade import what_has_ended
from lightning_amer.portfolio.work import error_text
from lightning_amer.problem.resolution import resolved

SECTIONS = (*building.CONTRACT, "model", "data", "solve")
SHOWN_ROWS = 5  # whose warnings or errors are printed
SHORTHANDS = {"start_from": "model.start_from", "seed_everything": "model.seed"}
SHORTHANDS |= {name: f"exercise.{name}" for name in RECORDS}
WHOLE = ("process", "payoff", "model")  # a column of such a name holds a class; "data" or "exercise" is just a word


class Row(NamedTuple):
    """A row that can be priced, or whose contract has ended."""

    key: str  # the same for the same numbers, and different if anything that affects the price is
    settings: dict[str, Any]
    terms: dict[str, Any]  # the contract as a result stores it
    seed: int
    start_from: str | None  # what the row itself names
    market: str | None = None  # its name among the config's markets
    ended: str | None = None  # why nothing is left of it

    def with_arguments(self, arguments: Mapping[str, dict[str, Any]]) -> Row:
        """Return the row with other ``arguments`` in some of its sections."""
        settings = self.settings | {name: self.settings[name] | changes for name, changes in arguments.items()}
        changed = _fingerprinted(settings, building.contract(settings), self.seed, self.start_from)
        return changed._replace(market=self.market)

    def method(self, start_from: Any) -> Method:
        """Return the model that prices it."""
        given = {**building.contract(self.settings), "seed": self.seed, "start_from": start_from}
        return building.method(self.settings, {name: value for name, value in given.items() if value is not None})


def config_key(name: str) -> str | None:
    """Return the key that a column of this normalised name overrides, or None if the column is only copied."""
    section, dot, _ = name.partition(".")
    is_key = name in WHOLE or (dot and section in SECTIONS)
    return name.replace(".init_args.", ".") if is_key else SHORTHANDS.get(name)


def read_book(given: str | Cells, settings: dict[str, Any], flagged: dict[str, Any], mark: str | None) -> Book:
    """Return the book in a file, or in a DataFrame's cells. The other arguments are those of :class:`Book`."""

    def lacking(names: list[str]) -> list[str]:
        is_header = any(
            (config_key(name) and re.fullmatch(r"[\w.]+", name)) or name in (MARKET, QUANTITY) for name in names
        )
        return [] if is_header else ["named for a config key, such as payoff.strike, or mapped under trades.columns"]

    layout = TableShape(lacking, is_strict=False)
    book, account = read_with_settings(given, settings, TRADES, layout, lambda it: Book(it, settings, flagged, mark))
    book.keep_accounts([account])
    return book


class Book:
    """A ``table`` of trades, read against a config's ``settings``, of which some were ``flagged`` on the command line.

    ``mark`` is the decimal mark, if the user said it.

    Attributes:
        checks: What looks wrong with the table. Reading a row may add to its warnings.
        currencies: Those of its rows.
        positions: What its rows say that they hold.
        files: The market-data files and the checkpoints that the rows read so far have named.
    """

    def __init__(self, table: Table, settings: dict[str, Any], flagged: dict[str, Any], mark: str | None) -> None:
        self.table, self.settings, self.flagged, path = table, settings, flagged, table.path
        self.keys = {name: key for name in self.table.names if (key := config_key(name))}
        for key, count in collections.Counter(map(config_key, self.table.names)).items():
            if key and count > 1:
                raise InputError(path, f"the column {key} appears twice; keep one.")
        self._dates = LocalDates([cell for name, key in self.keys.items() for cell in table.use(name, key)])
        self._accounts: dict[Account, None] = {}
        self._units: dict[str, dict[str, None]] = collections.defaultdict(dict)  # by key, as each row's class has it
        self.mark = mark or _commonest_mark(table, list(self.keys))
        of_quantities = self.mark or _commonest_mark(table, [QUANTITY] if QUANTITY in table.names else [])
        self.currencies = BookCurrencies(table, cross_asset_markets(settings))
        self.positions = Positions(table, of_quantities, settings["markets"])
        self.allowed = {*settings["allow"], *_classes(settings)}
        setting = self.keys | ({MARKET: MARKET} if settings["markets"] and MARKET in table.names else {})
        self.checks = TableChecks(table, setting, self.mark or ".")
        self.currencies.refuse_doubtful_columns()
        self.files = set(files_named([settings["process"], settings["markets"]]))
        self._classes_used = {name: {settings[name].get("class_path")} for name in ("process", "payoff")}

    def keep_accounts(self, accounts: Iterable[Account]) -> None:
        """Note what was read from some files. Each is told of once, however many rows name it."""
        self._accounts |= dict.fromkeys(accounts)

    def accounts(self) -> list[Account]:
        """Return the account of the book's own table and of each file behind it, once its rows have been read."""
        own, *others = self._accounts
        columns = [each._replace(unit=", ".join(self._units[each.meaning])) for each in own.columns]
        return [own._replace(columns=tuple(columns)), *others]

    def read_hazards(self, rows: list[Row]) -> None:
        """Put the numbers in place of each file of default rates in the settings, as of the date of these ``rows``."""
        written = rows[0].terms["exercise"]["valuation_date"] if rows else None
        today = written and values.as_date(written, "exercise.valuation_date")
        sets = {f"netting_sets.{name}": terms for name, terms in self.settings["netting_sets"].items()}
        for section, terms in ({"exposure": self.settings["exposure"]} | sets).items():
            for key in (key for key in HAZARDS if key in terms):
                self.files.update(files_named(terms[key]))
                terms[key], accounts = read_hazard(terms[key], f"{section}.{key}", today)
                self.keep_accounts(accounts)

    def warnings(self) -> list[str]:
        """Return the warnings about the whole table, once its rows have been read."""
        classes = {"exercise": {f"{package.NAME}.Exercise"}, **self._classes_used}
        sections = {
            name: section for section, paths in classes.items() for path in paths - {None} for name in _parameters(path)
        }
        sections |= {name: section for section in building.CONTRACT for name in self.settings.get(section) or {}}
        of_files = dict.fromkeys(text for account in self._accounts for text in account.warnings)
        return [*of_files, *self.checks.about_columns(sections | {"tolerance": "model"}), *self.positions.warnings()]

    def row_warnings(self) -> list[str]:
        """Return the first few warnings about single rows. A book's output has them all."""
        of_rows = [
            f"{self.table.path}, line {self.table.lines[row]}: {text}"
            for row, texts in sorted(self.checks.by_row.items())
            for text in texts
        ]
        rest = [f"and {len(of_rows) - SHOWN_ROWS:,} more; see the column warnings."] if of_rows[SHOWN_ROWS:] else []
        return [*of_rows[:SHOWN_ROWS], *rest]

    def rows(self) -> list[Row | str | None]:
        """Return each row's trade, or what is wrong with it. A row of totals is None."""

        def or_error(row: int) -> Row | str:
            try:
                return self._row(row)
            except Exception as error:  # a user's class may raise anything, and the other rows go on
                return error_text(error)

        rows = [None if row in self.checks.totals else or_error(row) for row in range(len(self.table.rows))]
        self.currencies.require_one()
        return rows

    def _shared_settings(self, row: int, market: str | None, own: dict[str, Any]) -> dict[str, Any]:
        """Return the config with a row's market as its process. The flags for the process reach every market."""
        markets = self.settings["markets"]
        if market is None:
            if markets and "class_path" not in {**self.settings["process"], **own.get("process", {})}:
                raise InputError(self.table.place(row, MARKET), f"the row has no market; {suggestion('', markets)}")
            return self.settings
        process = copy.deepcopy(markets[market])
        taken = _parameters(process.get("class_path"))
        config.merge(process, {key: item for key, item in self.flagged.get("process", {}).items() if key in taken})
        return self.settings | {"process": process}

    def _row(self, row: int) -> Row:
        """Return a row's trade, or raise what is wrong with it."""
        if row in self.table.faults:
            raise self.table.faults[row]
        market = self.positions.market(row)
        own, whole = self._own_settings(row, market)
        shared = self._shared_settings(row, market, own)
        settings: dict[str, Any] = {
            name: {} if name in whole else _inherited(shared.get(name) or {}, own.get(name)) for name in SECTIONS
        }
        config.merge(settings, own)
        settings = _with_capitals(settings)
        self._require_allowed(_classes(settings))
        self.files.update(files_named([settings[name] for name in config.WITH_FILES]))
        for section, paths in self._classes_used.items():
            paths.add(settings[section].get("class_path"))
        self._note_flags_without_effect(row, settings, {"process", *whole})
        if not all(path.startswith(f"{package.NAME}.") for path in specs.class_paths(settings["process"])):
            settings["process"] = config.as_numbers(settings["process"])
        model, folder = own.get("model", {}), Path(self.table.path).parent
        start_from = model.get("start_from")
        start_from = str(folder / start_from) if start_from and os.path.exists(folder / start_from) else start_from
        self.files.update([start_from] if start_from else [])
        self._apply_declarations(row, settings)
        if is_cross_asset(settings["process"]):
            self._name_market(row, settings["payoff"], own.get("payoff", {}))
        parts = building.contract(settings)
        self.currencies.note(row, parts["process"], settings["payoff"])
        trade = _fingerprinted(settings, parts, model.get("seed"), start_from)
        self._take_numbers(trade.settings, parts)
        return trade._replace(market=market)

    def _name_market(self, row: int, payoff: dict[str, Any], own: dict[str, Any]) -> None:
        """Give a payoff its row's currency and underlying. A class that has no such argument gets an attribute."""
        takes = _parameters(payoff.get("class_path"))
        is_ours = str(payoff.get("class_path")).startswith(f"{package.NAME}.")
        for key, value in self.currencies.named_by(row).items():
            if own.get(key) is not None and str(own[key]).upper() != str(value).upper():
                raise InputError(
                    self.table.place(row, key), f"it is {value}, but payoff.{key} is {own[key]}; keep one."
                )
            if key in takes:
                payoff[key] = value
            elif not is_ours:  # one of ours that takes no underlying is on rates, and the cell only describes it
                payoff.setdefault("attributes", {})[key] = value

    def _apply_declarations(self, row: int, settings: dict[str, Any]) -> None:
        """Read a row's cells by what its classes declare: a single date serves where a list of them is wanted."""
        paths = {name: settings[name].get("class_path") for name in config.WITH_FILES} | {"exercise": "Exercise"}
        for key in self.keys.values():
            section, _, name = key.partition(".")
            cls = _class_at(paths[section]) if section in paths else None
            if cls and name in settings[section] and (unit := declared(cls).get(name, Argument()).unit):
                self._units[key][unit.value] = None
                given = settings[section][name]
                if unit is Unit.SCHEDULE and values.is_serial(given):
                    raise InputError(key, f"{given} is too large for a count; {values.SAVED_AS_SERIAL}.")
                if unit is Unit.SCHEDULE and values.is_date(given):
                    settings[section][name] = [given]
        side = _parameters(paths["payoff"]).get("side")
        if self.positions.direction == "side" and side and side.default in SIGNS:
            heading = as_yaml(self.table.heading("side"))
            raise InputError(
                self.table.place(row, heading),
                "it may say who bought the contract, or whether its holder buys or sells. Write trades: {columns: "
                f"{{{heading}: buy/sell}}}} for the first, or trades: {{columns: {{{heading}: payoff.side}}}}.",
            )

    def _take_numbers(self, settings: dict[str, Any], parts: dict[str, Any]) -> None:
        """Put the numbers in place of each file, so that nothing reads it again, or warns of it for each row."""
        for section in config.WITH_FILES:
            self.keep_accounts(specs.accounts(parts[section]))
            for name, numbers in specs.arguments(parts[section]).items():
                if any(files_named(settings[section].get(name))):
                    settings[section][name] = numbers

    def _own_settings(self, row: int, market: str | None) -> tuple[dict[str, Any], set[str]]:
        """Return what a row's cells set, and the sections that they give whole, which take nothing from the config.

        The flags still reach a whole process, so that a stressed market is one for every row.
        """
        own: dict[str, Any] = {}
        whole, folder = set(), Path(self.table.path).parent
        shared = self.settings | {"process": self.settings["markets"].get(market, self.settings["process"])}
        for name in sorted(self.keys, key=lambda name: self.keys[name].count(".")):  # a whole before its parts
            if not (cell := self.table.rows[row][self.table.names.index(name)]):
                continue
            value, layer = self._value(row, name, cell), dict[str, Any]()
            config.merge(layer, {_spelt_as_in(self.keys[name], own, shared): value})
            self._require_allowed(specs.class_paths(layer))
            layer |= {name: config.with_files_found(layer[name], folder) for name in config.WITH_FILES if name in layer}
            config.merge(own, layer)
            if name in building.CONTRACT and isinstance(value, dict) and "class_path" in value:
                whole.add(name)
                if name == "process":
                    taken, flagged = _parameters(value["class_path"]), self.flagged.get(name, {})
                    config.merge(own[name], {key: item for key, item in flagged.items() if key in taken})
        return own, whole

    def _note_flags_without_effect(self, row: int, settings: dict[str, Any], sections: set[str]) -> None:
        for section in sorted(sections):
            for key, value in self.flagged.get(section, {}).items():
                if not _holds(settings[section].get(key), value):
                    why = "sets that itself" if key in settings[section] else "takes no such key"
                    warning = f"The flag --{section}.{key} has no effect on this row, whose {section} {why}."
                    self.checks.by_row.setdefault(row, []).append(warning)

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
        cell = self._dates.in_iso(cell, place)
        if name in WHOLE:
            cell = next((ours for ours in package.PUBLIC_NAMES if ours.lower() == cell.lower()), cell)
        if looks_numeric(cell):
            if self.mark is None and (table.is_doubtful(cell) or "," in cell):
                raise InputError(place, f"{cell} may have decimals or thousands; pass --decimal point or comma.")
            number = table.number(row, name, cell, self.mark or ".")
            cell = f"{100 * number:.15g}%" if is_percentage(number) else repr(number)
        elif self.mark == "," and re.search(r"\d,\d", cell):
            raise InputError(place, "inside a list, write decimal points, and a space after each comma.")
        return config.parse_yaml(cell, place, key)


def _holds(settings: Any, wanted: Any) -> bool:
    """Tell whether ``settings`` have the ``wanted`` value, or for a mapping, each of its keys' values."""
    if isinstance(settings, dict) and isinstance(wanted, dict):
        return all(_holds(settings.get(key), item) for key, item in wanted.items())
    return bool(settings == wanted)


def files_named(settings: Any) -> Iterator[str]:
    """Yield each file that a process's settings name."""
    if is_file(settings):
        yield settings
    for item in settings.values() if isinstance(settings, dict) else settings if isinstance(settings, list) else ():
        yield from files_named(item)


def _commonest_mark(table: Table, names: list[str]) -> str | None:
    """Return the decimal mark that most numbers show, so that one odd cell spoils only its own row."""
    marks = [shown_mark(cell) for name in names for cell in table.column(name) if looks_numeric(cell)]
    points, commas = marks.count("."), marks.count(",")
    return "." if points > commas else "," if commas > points else None


def _spelt_as_in(key: str, *settings: Any) -> str:
    """Return a dotted key with the capitals that names have in some ``settings``, such as a share's or a term's."""
    parts = []
    for part in key.split("."):
        names = [name for each in settings if isinstance(each, dict) for name in each if isinstance(name, str)]
        alike = [name for name in names if column_name(name) == column_name(part)]
        parts.append(part if part in names or not alike else alike[0])
        settings = tuple(each.get(parts[-1]) for each in settings if isinstance(each, dict))
    return ".".join(parts)


def _with_capitals(section: Any) -> Any:
    """Return settings whose keys have the capitals of a user's arguments, which a column's name has lost."""
    if not isinstance(section, dict):
        return section
    names = {column_name(name): name for name in _parameters(section["class_path"])} if "class_path" in section else {}
    return {
        key if key in names.values() else names.get(key, key): _with_capitals(item) for key, item in section.items()
    }


def _class_at(class_path: Any) -> type | None:
    """Return a class; None if there is no such class, which building it will explain."""
    try:
        return specs.find_class(str(class_path), specs.Recorded, "class_path")
    except InputError:
        return None


def _parameters(class_path: Any) -> Mapping[str, inspect.Parameter]:
    cls = _class_at(class_path)
    return specs.signature(cls).parameters if cls else {}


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


def _fingerprinted(settings: dict[str, Any], contract: dict[str, Any], seed: int | None, start_from: str | None) -> Row:
    """Return the trade of these settings. Unless it has its own ``seed``, it gets one that no other row shares."""
    model = settings["model"]
    model.pop("start_from", None)
    valuation = model.get("valuation") or {}
    if isinstance(valuation, dict):  # the output has no columns for these
        model["valuation"] = {"hedge": False, "outcomes": False, **valuation}
    ended = None
    try:
        contract = resolved(**contract)._asdict()
    except ContractEnded as end:
        ended = what_has_ended(end)
    terms = {name: specs.plain(contract[name]) for name in building.CONTRACT}
    terms["exercise"] = terms["exercise"]["init_args"]
    code = [source_of(path) for path in _classes(settings) if not path.startswith(f"{package.NAME}.")]
    text = json.dumps([terms, model, settings["data"], code, package.VERSION], sort_keys=True)
    key = hashlib.sha256(text.encode()).hexdigest()[:16]
    return Row(key, settings, terms, int(key[:8], 16) if seed is None else seed, start_from, ended=ended)
