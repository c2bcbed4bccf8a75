"""Past closing prices, from a file, a DataFrame or a config."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from typing import Any

from lightning_amer.inputs import arrays, limits, specs, values
from lightning_amer.inputs.account import Account
from lightning_amer.inputs.errors import InputError, refuse_slip
from lightning_amer.inputs.table import EMPTY, Table, as_yaml, holds_number
from lightning_amer.inputs.table_files import TableShape, read_table
from lightning_amer.inputs.units import words_of
from lightning_amer.market.headings import UNDERLYING_HEADING
from lightning_amer.market.quote_columns import QuoteColumns
from lightning_amer.market.quotes import is_missing
from lightning_amer.market.sources import Source, names_file, read_once

FIELD = "payoff.closes"
KEYS = ("dates", "names", "prices")
CLOSE = "close"  # the name of a column that is for the only asset, whichever that is
_OF_ANY_ASSET = re.compile(r"((adj|adjusted|px|close|closing|last|price|prices|closes|level|value|spot|fixing)_?)+")


def read_closes(given: Any, field: str = FIELD) -> tuple[dict[str, Any], list[Account]]:
    """Return closes as ``{dates, names, prices}``, and the account of their file if they have one."""
    if not names_file(given):
        return _plain(given, field), []
    closes, account = read_once(_from_file, Source.of(given, field, ("file", "sheet", "column", "ignore")))
    return closes, [account]


def _plain(given: Any, field: str) -> dict[str, Any]:
    """Return a row of prices for each date, in order, with None for a gap."""
    if (columns := arrays.column_labels(given)) is not None:
        by_date = given.set_index(columns[0]) if arrays.column_name(str(columns[0])) == "time" else given
        dates, names, rows = list(by_date.index), list(by_date.columns), by_date.to_numpy().tolist()
    elif labels := arrays.row_labels(given):
        dates, names, rows = labels, [given.name or CLOSE], [[price] for price in arrays.as_python(given)]
    else:
        dates, names, rows = values.mapping(given, field, KEYS)
    days = [values.as_date(day, field).isoformat()[:10] for day in values.listed(dates, field, limits.DATES)]
    names = [str(name) for name in specs.plain(values.listed(names, f"{field}.names", limits.ASSETS))]
    rows = values.listed(rows, f"{field}.prices", limits.DATES)
    if len(rows) != len(days) or any(not values.is_list(row) or len(row) != len(names) for row in rows):
        raise InputError(field, f"expected {len(days)} rows, one a date, of {len(names)} price(s) each.")
    by_day: dict[str, list[float | None]] = {}
    for day, row in zip(days, rows, strict=True):
        prices = [None if is_missing(price) else values.positive(price, f"{field}, {day}") for price in row]
        if by_day.setdefault(day, prices) != prices:
            raise InputError(field, f"{day} has two rows that differ; keep one.")
    return {"dates": sorted(by_day), "names": names, "prices": [by_day[day] for day in sorted(by_day)]}


def _from_file(source: Source) -> tuple[dict[str, Any], Account]:
    layout = TableShape(lambda names: [] if "time" in names and names[1:] else ["date"], lambda names: limits.DATES)
    closes, account = read_table(source.table, layout, lambda table: _from_table(table, source.column))
    return _plain(closes, source.table.field), account


def _from_table(table: Table, chosen: str | None) -> dict[str, Any]:
    days = QuoteColumns(table, None, is_forward=False).days("time")
    table.identify(enumerate(days))
    names = [table.names[place] for place in table.unused() if table.header[place] and _holds_closes(table, place)]
    if chosen is not None:
        if arrays.column_name(chosen) not in names:
            raise InputError(f"{table.source.field}.column", f"{table.path} has no closes under {chosen}; correct it.")
        names, table.has_chosen_column = [arrays.column_name(chosen)], True
    if not names:
        raise InputError(table.path, "none of its columns has numbers; is it the right file?")
    mark = table.decimal_mark(names, "write it with more or fewer decimals")
    columns = [
        [
            None if cell.lower() in EMPTY else table.number(row, name, cell, mark)
            for row, cell in enumerate(table.use(name, "closes", "currency units"))
        ]
        for name in names
    ]
    headings = [CLOSE] if chosen else [*map(table.heading, names)]
    if not names[1:] and (asset := _only_asset(table)):
        headings = [asset]
    return {"dates": days, "names": headings, "prices": [list(row) for row in zip(*columns, strict=True)]}


def _only_asset(table: Table) -> str | None:
    """Return the asset that a column such as Ticker says the closes are of, in capitals as a ticker is."""
    for place in (place for place in table.unused() if UNDERLYING_HEADING.fullmatch(table.names[place])):
        found = list(dict.fromkeys(cell.upper() for cell in table.use(table.names[place], "the asset") if cell))
        if found[1:]:
            raise InputError(table.path, f"it has closes of both {found[0]} and {found[1]}; give each its own column.")
        if found:
            return found[0]
    return None


def _holds_closes(table: Table, place: int) -> bool:
    """Tell a column of closes, which may have a bad cell or be empty so far, from one of remarks."""
    cells = [row[place] for row in table.rows if row[place].lower() not in EMPTY]
    return 2 * sum(map(holds_number, cells)) >= len(cells)


class Closes:
    """The closes of a model's assets, in that model's order."""

    def __init__(self, closes: dict[str, Any], names: list[str] | None, assets: int, field: str = FIELD) -> None:
        headings = [arrays.label_key(name) for name in closes["names"]]
        filled = [k for k in range(len(headings)) if any(row[k] is not None for row in closes["prices"])] or [0]
        if names and all(headings.count(arrays.label_key(name)) == 1 for name in names):
            places = [headings.index(arrays.label_key(name)) for name in names]
        elif assets == len(filled) == 1:
            places = filled
        else:
            raise InputError(field, f"its columns are {', '.join(closes['names'][:8])}; {_remedy(names, assets)}.")
        self._headings, self._places, self._names, self._field = closes["names"], places, names, field
        self._by_day = {
            day: [row[k] for k in places] for day, row in zip(closes["dates"], closes["prices"], strict=True)
        }

    @property
    def warnings(self) -> list[str]:
        """About columns that are not used, or that may be another asset's. One under another ticker is refused."""
        return [*_about_columns(self._headings, self._places, self._names, self._field)]

    def known_on(self, day: str, needed: Collection[int] | None = None) -> list[float] | None:
        """Return each asset's close on an ISO date, if all are given, or all that are ``needed``. Others are NaN."""
        prices = self._by_day.get(day)
        if prices is None or any(prices[k] is None for k in (range(len(prices)) if needed is None else needed)):
            return None
        return [math.nan if price is None else price for price in prices]

    def on(self, day: Any) -> list[float]:
        """Return the same, or refuse."""
        if (prices := self.known_on(day)) is None:
            raise InputError(FIELD, f"the note was observed on {day}, but a close for that day is missing; add it.")
        return prices


def _remedy(names: list[str] | None, assets: int) -> str:
    remedy = f"give it one for each of {', '.join(names)}" if names else "name the assets so in process.names"
    return f"{remedy}, or choose one of a file's, as in {{file: PATH, column: Close}}" if assets == 1 else remedy


def _about_columns(headings: list[str], places: list[int], names: list[str] | None, field: str) -> Iterator[str]:
    if unused := [heading for place, heading in enumerate(headings) if place not in places][:40]:
        yield (
            f"{field}: the process has no asset for the column(s) {', '.join(unused)}, which are not used. If that is "
            f"right, remove them, or write {{file: PATH, ignore: {as_yaml(unused)}}}."
        )
    heading = headings[places[0]]
    if not names or _OF_ANY_ASSET.fullmatch(arrays.column_name(heading)):
        return
    if arrays.label_key(heading) != arrays.label_key(names[0]) and not {*words_of(names[0])} <= {*words_of(heading)}:
        problem = (
            f"the closes are marked {heading}, but the asset is {names[0]}. If they are its own, mark them {names[0]}."
        )
        yield refuse_slip(field, problem) if heading.isupper() else f"{field}: {problem}"
