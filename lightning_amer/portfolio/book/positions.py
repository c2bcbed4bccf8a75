"""The columns of a book that say what is held: each trade's name, quantity, direction, netting set and market."""

from __future__ import annotations

import collections
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from lightning_amer.inputs.errors import InputError, suggestion
from lightning_amer.inputs.table import Table, as_yaml
from lightning_amer.inputs.units import words_of
from lightning_amer.inputs.written import is_percentage

NAMES = ("trade", "trade_id", "id", "name")  # the first of these columns that a book has names its trades
QUANTITY, NETTING_SET, MARKET = "quantity", "netting_set", "market"
DIRECTIONS = ("buy/sell", "buy_sell", "buysell", "b/s", "long/short", "long_short", "direction", "side", "position")
SIGNS = {
    **dict.fromkeys(("buy", "b", "bought", "purchase", "long", "l"), 1),
    **dict.fromkeys(("sell", "s", "sold", "sale", "short"), -1),
}
SIZES = re.compile(r"quantity|qty|amount|amt|size|volume|nominal|notional|position|holding|lots|units|contracts|shares")


def lookalike_names(names: Iterable[str], what: str) -> list[str]:
    """Return a warning for each two names that differ only in case, accents' encoding, spacing or punctuation."""
    first: dict[str, str] = {}
    return [
        f"{first[key]} and {name} are taken as two {what}; if they are one, spell them alike."
        for name in dict.fromkeys(names)
        if first.setdefault(
            key := re.sub(r"[\s_]|[.,](?!\d)", "", unicodedata.normalize("NFKC", name).casefold()), name
        )
        != name
    ]


class Positions:
    """Reads those columns of a ``table``, whose decimal ``mark`` may not be known, beside a config's ``markets``."""

    def __init__(self, table: Table, mark: str | None, markets: Mapping[str, Any]) -> None:
        self.table, self.mark, self.markets = table, mark, markets
        self._name_column = next((name for name in NAMES if name in table.names), "")
        self._counts = collections.Counter(table.column(self._name_column) if self._name_column else [])
        table.require_once([QUANTITY, NETTING_SET])
        own = {self._name_column: "the trade's name", QUANTITY: "quantity", NETTING_SET: "netting set"}
        for name, meaning in (own | ({MARKET: "market"} if markets else {})).items():
            if name and name in table.names:
                table.use(name, meaning)
        self.direction = self._direction_column()
        quantities = table.column(QUANTITY) if QUANTITY in table.names else []
        self._are_signed = any(cell.startswith(("-", "\N{MINUS SIGN}")) for cell in quantities)
        unread = [] if QUANTITY in table.names else filter(table.has_numbers, table.unused())
        self._unread = [table.header[place] for place in unread if table.header[place]]  # may have the quantities
        self._sizes = [heading for heading in self._unread if any(map(SIZES.fullmatch, words_of(heading)))]

    def _direction_column(self) -> str | None:
        """Return the column that says who bought, if there is one. One headed Side may say something else."""
        table = self.table
        found = [
            name
            for name in table.names
            if name.replace("_/_", "/") in DIRECTIONS and any(cell.lower() in SIGNS for cell in table.column(name))
        ]
        if found[1:]:
            problem = f"and the column {table.heading(found[0])} both say who bought; keep one"
            raise table.refusal(table.names.index(found[1]), problem)
        for name in found:
            table.use(name, "bought or sold")
        return found[0] if found else None

    def _cell(self, row: int, name: str) -> str:
        self.table.require_once([name])
        return self.table.rows[row][self.table.names.index(name)] if name in self.table.names else ""

    def own_name(self, row: int) -> str | None:
        """Return the name that the book gives a row, if no other row has it too."""
        name = self.table.rows[row][self.table.names.index(self._name_column)] if self._name_column else ""
        return name if name and self._counts[name] == 1 else None

    def name(self, row: int) -> str:
        """Return what messages and reports call a row."""
        return self.own_name(row) or f"on line {self.table.lines[row]}"

    def netting_set(self, row: int) -> str:
        """Return a row's netting set, which may be empty."""
        return self.table.rows[row][self.table.names.index(NETTING_SET)] if NETTING_SET in self.table.names else ""

    def quantity(self, row: int) -> float:
        """Return how many are held, which is negative if they were sold."""
        size = self._written_quantity(row)
        if self.direction is None:
            return size
        cell, place = self._cell(row, self.direction), self.table.place(row, self.table.heading(self.direction))
        if self._are_signed and not cell:
            return size
        if cell.lower() not in SIGNS:
            raise InputError(place, f"expected Buy or Sell, but got {cell[:40]!r}; correct it.")
        sign = SIGNS[cell.lower()]
        if self._are_signed and sign * size < 0:
            raise InputError(
                place, f"it is {cell}, but the quantity is {size:g}; give every sale a minus sign, or give none one."
            )
        return sign * abs(size)

    def _written_quantity(self, row: int) -> float:
        """Return the quantity as it stands: one, if the book has no such column."""
        table, cell = self.table, self._cell(row, QUANTITY)
        if sizes := self._sizes:
            raise InputError(
                table.path,
                f"the column {sizes[0]} is not read. If it has the quantities, write {self._as_quantity(sizes[0])}. "
                f"To hold one of each, write {table.source.ignoring(sizes)}.",
            )
        if QUANTITY not in table.names:
            return 1.0
        if not cell:
            raise InputError(
                table.place(row, QUANTITY), "it is empty; give a number, and a negative one if it was sold."
            )
        if self.mark is None and (table.is_doubtful(cell) or "," in cell):
            raise InputError(
                table.place(row, QUANTITY), f"{cell} may have decimals or thousands; pass --decimal point or comma."
            )
        if is_percentage(cell) or QUANTITY in table.mapped_units:
            raise InputError(table.place(row, QUANTITY), f"{cell} is no share of anything; give the number itself.")
        return float(table.number(row, QUANTITY, cell, self.mark or "."))

    def _as_quantity(self, heading: str) -> str:
        source = self.table.source
        pairs = ", ".join(f"{as_yaml(own)}: {name}" for own, name in (*source.columns, (heading, QUANTITY)))
        return source.advice(columns=f"{{{pairs}}}")

    def market(self, row: int) -> str | None:
        """Return the name of a row's market. Without ``markets`` in the config, the column is only copied."""
        if not self.markets or not (cell := self._cell(row, MARKET)):
            return None
        alike = [name for name in self.markets if name.lower() == cell.lower()]
        if cell not in self.markets and len(alike) != 1:
            raise InputError(
                self.table.place(row, MARKET), f"the config has no market {cell}; {suggestion(cell, self.markets)}"
            )
        return cell if cell in self.markets else alike[0]

    def warnings(self) -> list[str]:
        """Return a warning for each slip in a set's name, and one if the quantities may be in an unused column."""
        table = self.table
        sets = (self.netting_set(row) for row in range(len(table.rows)))
        warnings = lookalike_names(filter(None, sets), "netting sets")
        if self._unread and not self._sizes:
            warnings.append(
                f"{table.path} has no column quantity, so one of each trade is held. If another column has the "
                f"quantities, name it, as in {self._as_quantity(self._unread[0])}."
            )
        return warnings
