"""A file of scenarios: each row is a named change of the markets, and rows with one name act together."""

from __future__ import annotations

import contextlib
import datetime
import hashlib
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from lightning_amer.configuration import building, config
from lightning_amer.configuration.keys import is_key_of
from lightning_amer.inputs import files, limits, specs, values
from lightning_amer.inputs.account import Account
from lightning_amer.inputs.errors import InputError, suggestion
from lightning_amer.inputs.table import Table, looks_numeric
from lightning_amer.inputs.table_files import TableShape
from lightning_amer.inputs.tenors import parse_tenor
from lightning_amer.inputs.written import is_percentage
from lightning_amer.market.currencies import currency_code
from lightning_amer.market.headings import time_order
from lightning_amer.market.indices import index_named
from lightning_amer.market.sources import is_file
from lightning_amer.portfolio.book.checks import TOTAL
from lightning_amer.portfolio.book.currencies import cross_asset_markets, refuse_unread_names
from lightning_amer.portfolio.book.positions import lookalike_names
from lightning_amer.portfolio.book.table_settings import SCENARIOS, Cells, read_with_settings
from lightning_amer.portfolio.book.trades import Row, files_named
from lightning_amer.portfolio.moved_markets import require_same_assets
from lightning_amer.portfolio.scenarios.moves import CURVES, Move
from lightning_amer.portfolio.trade import fingerprint
from lightning_amer.portfolio.work import error_text
from lightning_amer.processes.model import Model, parts_of

NAMES, HOW = ("scenario", "name"), {"process": "set", "shift": "shift", "scale": "scale"}
ASSETS = ("asset", "underlying")
CURRENCIES = ("currency", "ccy")
CURVE_NAMES = ("curve", "index")
PRICES = ("spot", "forward")
WHICH_PART = (
    " To move an exchange rate, name its pair under asset. To move one currency's rates, name it under currency."
)
SMALL_FACTOR = 0.5  # up to here, a percentage is at least as likely to be meant as a change


def read_scenarios(given: str | Cells, settings: dict[str, Any], mark: str | None) -> ScenarioFile:
    """Return the scenarios in a file, or in a DataFrame's cells, for a book with these ``settings``."""
    cross_asset = cross_asset_markets(settings)
    layout = TableShape(lambda names: [] if set(NAMES) & set(names) else ["scenario"])
    scenarios, account = read_with_settings(
        given, settings, SCENARIOS, layout, lambda table: ScenarioFile(table, settings["markets"], mark, cross_asset)
    )
    scenarios.accounts.append(account)
    return scenarios


def _is_move(name: str) -> bool:
    return name.partition(".")[0] in HOW and name.count(".") == 1


def _require_remarks(table: Table) -> None:
    """Refuse any other column that is more than plain text, such as a description."""
    for place in table.unused():
        name = table.names[place]
        cells = [row[place] for row in table.rows]
        if "." in name or table.has_numbers(place) or any(map(is_file, cells)):
            words = re.sub(rf"^({'|'.join(HOW)})[._]|_({'|'.join(HOW)})$", "", name).rpartition(".")[2]
            key = words if is_key_of("process", words) else "KEY"
            raise table.refusal(
                place,
                f"is no move, since a scenario moves the market alone; head it process.{key} for a new value, "
                f"shift.{key} or scale.{key}" + (", where KEY is an argument of the process" if key == "KEY" else ""),
            )


def _with_tenors_joined(moves: list[tuple[str | None, Move]]) -> list[tuple[str | None, Move]]:
    """Return a scenario's moves, with the rows for the tenors of one curve made into one."""
    points: dict[tuple[Any, ...], list[Move]] = {}
    for market, move in moves:
        if move.tenors:
            points.setdefault((market, move.argument, move.curve, move.currency), []).append(move)
    joined = [(market, move) for market, move in moves if not move.tenors]
    for (market, *_), rows in points.items():
        tenors = sorted({row.tenors[0] for row in rows}, key=time_order)
        shifts = [
            sum(values.as_spread(row.value[0], row.field) for row in rows if row.tenors == (each,)) for each in tenors
        ]
        joined.append((market, rows[0]._replace(tenors=tuple(tenors), value=tuple(shifts))))
    return joined


class ScenarioFile:
    """The moves of each scenario in a ``table``, each with the one of ``markets`` to which it is confined, if any.

    ``cross_asset`` has the settings of those that have several currencies.

    Attributes:
        files: The market-data files that it names.
        accounts: Of its own table, and then of those files, once it has been checked.
    """

    def __init__(
        self, table: Table, markets: Collection[str], mark: str | None, cross_asset: Sequence[dict[str, Any]] = ()
    ) -> None:
        self.table, self.files = table, list[str]()
        self.accounts: list[Account] = []
        if not (name_column := next((name for name in NAMES if name in table.names), None)):
            raise InputError(table.path, "it needs a column scenario, with a name for each row.")
        columns = [name for name in table.names if _is_move(name)]
        asset_column = next((name for name in ASSETS if name in table.names), "asset")
        curve_column = next((name for name in CURVE_NAMES if name in table.names), "curve")
        uses = {
            name_column: "the scenario's name",
            "market": "the market that moves",
            asset_column: "the asset that moves",
            curve_column: "the curve that moves",
            "tenor": "the point of the curve that moves",
        }
        currency_column = next((name for name in CURRENCIES if name in table.names and cross_asset), "")
        uses |= {currency_column: "the currency whose rates move"} if currency_column else {}
        for name, meaning in (uses | {name: name for name in columns}).items():
            if name in table.names:
                table.use(name, meaning, table.mapped_units.get(name, "as marked") if name in columns else "")
        _require_remarks(table)
        if asset_column not in table.names:
            refuse_unread_names(table, cross_asset, asset_column)
        points = []
        self._mark = mark or table.decimal_mark(columns, "pass --decimal point or comma")
        self.moves: dict[str, list[tuple[str | None, Move]]] = {}
        for row, cells in enumerate(dict(zip(table.names, row, strict=True)) for row in table.rows):
            if not cells[name_column]:
                raise InputError(table.place(row, name_column), "it is empty; give each row the name of its scenario.")
            if (market := cells.get("market") or None) and market not in markets:
                remedy = suggestion(market, markets) if markets else "it has no section markets."
                raise InputError(table.place(row, "market"), f"the config has no market {market}; {remedy}")
            asset = cells.get(asset_column) or None
            moves = [self._move(row, name, cells[name], asset) for name in columns if cells[name]]
            if currency_column and cells[currency_column]:
                if asset:
                    problem = f"the row also names {asset}; move a currency's rates and an asset in rows of their own."
                    raise InputError(table.place(row, currency_column), problem)
                code = currency_code(cells[currency_column], table.place(row, currency_column))
                moves = [move._replace(currency=code) for move in moves]
            moves = [self._confined(move, row, cells.get(curve_column), cells.get("tenor")) for move in moves]
            self.moves.setdefault(cells[name_column], []).extend((market, move) for move in moves)
            points += [(row, (cells[name_column], market, *move._replace(value=None, field=""))) for move in moves]
        table.identify(points, repeats_add_up=True)
        self.moves = {name: _with_tenors_joined(moves) for name, moves in self.moves.items()}

    def _confined(self, move: Move, row: int, curve: str | None, tenor: str | None) -> Move:
        """Return a row's move for its ``curve`` and its ``tenor``, if it has either."""
        if not (curve or tenor):
            return move
        if move.how != "shift" or move.argument not in CURVES or move.asset:
            raise InputError(
                move.field, "only shift.rate moves one curve or one tenor; give this move a row that names neither."
            )
        if curve:
            curve = (
                curve.lower() if curve.lower() in CURVES else index_named(curve, self.table.place(row, "curve")).name
            )
        if not tenor:
            return move._replace(curve=curve or None)
        if not (point := parse_tenor(tenor)) or not 0 < point.years <= limits.YEARS / 2:
            raise InputError(self.table.place(row, "tenor"), f"expected one such as 6M or 10Y, but got {tenor[:40]!r}.")
        return move._replace(curve=curve or None, tenors=(str(point),), value=(move.value,))

    def _move(self, row: int, name: str, cell: str, asset: str | None) -> Move:
        (prefix, _, argument), place = name.partition("."), self.table.place(row, name)
        value: Any
        if cell.startswith("#"):
            raise InputError(place, f"the cell holds the error {cell[:20]}; correct it.")
        if prefix != "process" or looks_numeric(cell):
            value = self.table.number(row, name, cell, self._mark)
        else:
            value = config.with_files_found(
                {argument: config.parse_yaml(cell, place, name)}, Path(self.table.path).parent
            )[argument]
            self.files += files_named(value)
        is_a_change = cell.startswith("+") or (cell.startswith("-") and (prefix == "scale" or argument in PRICES))
        if prefix != "shift" and (is_a_change or (prefix == "process" and argument in PRICES and is_percentage(value))):
            meaning = "the factor" if prefix == "scale" else "the new value"
            raise InputError(
                place, f"{cell} would be {meaning} itself. For a change of that size, use shift.{argument}."
            )
        if prefix == "scale" and is_percentage(value) and value <= SMALL_FACTOR:
            remedy = f"write {value:g} for the first, or {1 + value:g} for the second"
            raise InputError(place, f"{cell} may be the factor or the change; {remedy}.")
        if prefix == "process" and is_percentage(value) and isinstance(value, float):
            value = f"{100 * value:.15g}%"
        return Move(HOW[prefix], argument, value, asset, place)

    def contents(self) -> list[str]:
        """Return a checksum of each file that it names, so that stored changes are not used for other quotes."""
        return [
            hashlib.sha256(files.read_bytes(path, "scenarios", limits.CSV_BYTES)).hexdigest() for path in self.files
        ]

    def check(self, rows: Iterable[Row]) -> list[str]:
        """Do as :meth:`check_markets` does, for those of a book's ``rows``."""
        distinct = {(row.market, fingerprint(row.terms["process"])): row for row in rows}
        return self.check_markets(
            [(row.market, building.contract(row.settings)["process"]) for row in distinct.values()]
        )

    def check_markets(self, markets: Sequence[tuple[str | None, Model]]) -> list[str]:
        """Refuse a move that reaches none of the ``markets``, each with its name, and return any warnings."""
        warnings = {}
        for only, move in (each for moves in self.moves.values() for each in moves):
            reached = {name: move.applies_to(process) for name, process in markets if only in (None, name)}
            if reached and not any(move.applies_to(process) for name, process in markets if name in reached):
                what = f"{move.argument} for an asset {move.asset}" if move.asset else move.argument
                what = f"a curve {move.curve}" if move.curve else what
                what += f" among the rates of {move.currency}" if move.currency else ""
                if move.argument == "hazard":
                    raise InputError(
                        move.field,
                        "a scenario moves the market, and the hazard is a term of the payoff. Use the Greek hazard, "
                        "or run the book again with another payoff.hazard.",
                    )
                raise InputError(
                    move.field,
                    f"no market of the book has {what}; check the spelling"
                    + (" against its names." if move.asset else ".")
                    + (WHICH_PART if any(parts_of(each) for _, each in markets) else ""),
                )
            if any(files_named(move.value)):
                self._account_for(move, [process for name, process in markets if name in reached])
            if len(move.tenors) == 1:
                warnings["tenor"] = (
                    f"{move.field}: a move is flat beyond its tenors, so with just one it is parallel. To move that "
                    "point alone, add rows with 0 for the tenors on each side."
                )
            if not (move.asset or move.curve or move.currency) and (
                missed := [name or "the config's process" for name, hit in reached.items() if not hit]
            ):
                warnings[move.argument] = (
                    f"{self.table.path}: {missed[0]} has no {move.argument}, so a move of that leaves it as it is."
                )
        idle = [
            f"{self.table.path}: the scenario {name} moves nothing." for name, moves in self.moves.items() if not moves
        ]
        sums = [
            f"{self.table.path}: the row {name} is priced as a scenario. If it only adds up the others, remove it."
            for name in self.moves
            if TOTAL.fullmatch(name)
        ]
        of_files = dict.fromkeys(text for account in self.accounts for text in account.warnings)
        return [*of_files, *warnings.values(), *idle, *sums, *lookalike_names(self.moves, "scenarios")]

    def _account_for(self, move: Move, processes: list[Model]) -> None:
        """Read the files that a move names. Any fault in them is told where the move is priced."""
        for process in filter(move.applies_to, processes):
            with contextlib.suppress(InputError):
                found = specs.accounts(move.applied(process, None))
                self.accounts += [each for each in found if each not in self.accounts]

    def markets_or_reasons(
        self, market: str | None, process: Model, today: datetime.date | None
    ) -> dict[str, Model | str | None]:
        """Return a market in each scenario, or why there is none. It is None where nothing moves it."""
        found: dict[str, Model | str | None] = {}
        for name in self.moves:
            try:
                require_same_assets(process, other := self._moved(name, market, process, today), name)
                found[name] = None if other is process else other
            except Exception as error:  # as when a volatility is moved below zero
                found[name] = error_text(error)
        return found

    def _moved(self, name: str, market: str | None, process: Model, today: datetime.date | None) -> Model:
        for only, move in self.moves[name]:
            if only in (None, market) and move.applies_to(process):
                process = move.applied(process, today)
        return process
