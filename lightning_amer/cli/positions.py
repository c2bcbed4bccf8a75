"""The columns of a book that say what is held: each trade's name, quantity, netting set and market."""

from __future__ import annotations

import collections
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from lightning_amer.inputs.errors import InputError, suggestion
from lightning_amer.inputs.table import Table

NAMES = ("trade", "trade_id", "id", "name")  # the first of these columns that a book has names its trades
QUANTITY, NETTING_SET, MARKET = "quantity", "netting_set", "market"
LOOKALIKES = {
    **dict.fromkeys(
        ("qty", "position", "lots", "units", "contracts", "buy_sell", "buy/sell", "long_short", "direction"), QUANTITY
    ),
    **dict.fromkeys(("nettingset", "netting_set_id", "netting", "counterparty"), NETTING_SET),
}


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
        """Return how many are held: one, if the book has no such column."""
        table, cell = self.table, self._cell(row, QUANTITY)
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
        return float(table.number(row, QUANTITY, cell, self.mark or "."))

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
        """Return a warning for each column that may have been meant as one of these, and for slips in a set's name."""
        sets = (self.netting_set(row) for row in range(len(self.table.rows)))
        return lookalike_names(filter(None, sets), "netting sets") + [
            f"the column {heading} is only copied; for it to count in sums, give a column {LOOKALIKES[name]}."
            for name, heading in zip(self.table.names, self.table.header, strict=True)
            if name in LOOKALIKES and LOOKALIKES[name] not in self.table.names
        ]
