"""The currency and the underlying of a book's rows, and the one currency of its totals."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from lightning_amer.configuration import config
from lightning_amer.inputs import specs
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table
from lightning_amer.inputs.units import CURRENCY_HEADING
from lightning_amer.market.currencies import currency_code
from lightning_amer.market.named_correlations import name_key
from lightning_amer.processes.interfaces import SeveralCurrencies
from lightning_amer.processes.model import Model, rate_market

UNDERLYING = "underlying"
PAYS_IN = re.compile(r"((trade|deal|notional|pay|payment)_)?(currency|ccy)(_code)?")  # and not that of collateral, say


def is_cross_asset(process: Any) -> bool:
    """Tell whether the settings of a process are those of a market of several currencies."""
    try:
        return issubclass(specs.find_class(str(process.get("class_path")), Model, "process"), SeveralCurrencies)
    except InputError:  # which building it will explain
        return False


def cross_asset_markets(settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the settings of each such market of a book."""
    return [*filter(is_cross_asset, [settings["process"], *settings["markets"].values()])]


def refuse_unread_names(table: Table, markets: Sequence[Mapping[str, Any]], heading: str) -> None:
    """Refuse a column that is not read, and names shares or pairs of some ``markets``. It should have a ``heading``."""
    parts = (part for market in markets for key in ("fx", "shares") if isinstance(part := market.get(key), dict))
    keys = {name_key(name) for part in parts for name in part}
    for place in table.unused():
        if cell := next((row[place] for row in table.rows if name_key(row[place]) in keys), None):
            raise table.refusal(place, f"names {cell}, and is not read; head it {heading} if that is what it is")


class BookCurrencies:
    """Under ``CrossAsset``, a row's cells choose its currency and its underlying, and its price is domestic.

    ``markets`` has the settings of the book's markets of that kind.

    Under any other model, a cell only says which currency the price is in. All the prices must be in one.
    """

    def __init__(self, table: Table, markets: Sequence[Mapping[str, Any]]) -> None:
        self.table, self._markets = table, markets
        self._columns = [*filter((PAYS_IN if markets else CURRENCY_HEADING).fullmatch, table.names)]
        self._cells = [table.use(name, "the trade's currency") for name in self._columns]
        self._of_prices: dict[int, str] = {}  # by row, where it is stated
        self._of_curves: dict[int, str] = {}  # by row, where only an index shows it
        if markets and UNDERLYING in table.names:
            table.use(UNDERLYING, "the share or exchange rate that the trade is on")

    def refuse_doubtful_columns(self) -> None:
        """Refuse a column that is not read, and may be the only one to say what the trades pay in or are on."""
        table, names = self.table, set(self.table.names)
        if self._markets and not (self._columns or "payoff.currency" in names):
            for place in (place for place in table.unused() if CURRENCY_HEADING.fullmatch(table.names[place])):
                raise table.refusal(place, "may not be the currency that the trades pay in; head it currency if it is")
        if not names & {UNDERLYING, f"payoff.{UNDERLYING}"}:
            refuse_unread_names(table, self._markets, UNDERLYING)

    def _stated(self, row: int) -> str | None:
        found = {cells[row].upper(): name for name, cells in zip(self._columns, self._cells, strict=True) if cells[row]}
        if len(found) < 2:
            return next(iter(found), None)
        (first, _), (second, name), *_ = found.items()
        heading = self.table.heading(name)
        raise InputError(
            self.table.place(row, heading),
            f"it is {second}, but another column has {first}. If this is not the currency that the trade pays in, "
            f"write {self.table.source.ignoring([heading])}.",
        )

    def named_by(self, row: int) -> dict[str, Any]:
        """Return the ``currency`` and the ``underlying`` that a row's cells name, as far as they do."""
        table, found = self.table, dict[str, Any]()
        if code := self._stated(row):
            found["currency"] = currency_code(code, table.place(row, self._columns[0]))
        if UNDERLYING in table.names and (cell := table.rows[row][table.names.index(UNDERLYING)]):
            found[UNDERLYING] = config.parse_yaml(cell, table.place(row, UNDERLYING)) if cell[0] == "[" else cell
        return found

    def note(self, row: int, process: Model, payoff: Mapping[str, Any]) -> None:
        """Take in the currency of a row's price."""
        if isinstance(process, SeveralCurrencies):
            self._of_prices[row] = process.domestic_currency
        elif stated := payoff.get("currency") or next(filter(None, (cells[row] for cells in self._cells)), None):
            self._of_prices[row] = str(stated).upper()
        elif index := next((curve.index for curve in rate_market(process).curves if curve.index), None):
            self._of_curves[row] = index.currency

    def require_one(self) -> None:
        """Refuse a book whose prices are stated to be in several currencies."""
        first_rows = {code: row for row, code in reversed(self._of_prices.items())}
        if len(first_rows) > 1:
            first, second, *_ = sorted(first_rows, key=first_rows.__getitem__)
            headings = [*map(self.table.heading, self._columns)]
            ignoring = self.table.source.ignoring(headings)
            other = f" If {headings[0]} means something else, write {ignoring}." if headings else ""
            raise InputError(
                f"{self.table.path}, line {self.table.lines[first_rows[second]]}",
                f"the book has both {first} and {second}, which cannot be added up. Put its currencies in one "
                "CrossAsset market, whose prices are all in its first currency, or give each a book of its own."
                + other,
            )

    def of_row(self, row: int) -> str:
        """Return the currency of a row's price, if that is known."""
        return self._of_prices.get(row) or self._of_curves.get(row, "")
