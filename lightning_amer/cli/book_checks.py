"""What looks wrong with a book's table: columns meant as keys, rows that are cut short, and rows of totals."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator, Mapping

from lightning_amer.contracts.slips import lost_percent_sign
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table, looks_numeric
from lightning_amer.inputs.values import BARE_LIMITS

OTHER_NAMES = {
    "vol": "volatility",
    "expiry": "maturity",
    "expiration": "maturity",
    "div_yield": "dividend_yield",
    "interest_rate": "rate",
    "strike_price": "strike",
    "spot_price": "spot",
}
TOTAL = re.compile(r"((grand|sub)[ -]?)?(totals?|totale|totaal)|sum|summe|somme|gesamt(summe|ergebnis)?", re.IGNORECASE)


class TableChecks:
    """A book's ``table``, with the config key that each of some columns sets, and its decimal ``mark``.

    Attributes:
        totals: The rows that add up others, and are no trades.
        by_row: The warnings about single rows.
    """

    def __init__(self, table: Table, keys: Mapping[str, str], mark: str) -> None:
        self.table, self.keys, self.mark = table, keys, mark
        self.totals: set[int] = set()
        self.by_row: dict[int, list[str]] = {}
        for row, warning in (*self._totals(), *self._short_rows(), *self._mixed_percentages()):
            self.by_row.setdefault(row, []).append(warning)

    def about_columns(self, sections: Mapping[str, str]) -> list[str]:
        """Return warnings about the whole table, given the section of each argument that a row could set."""
        warnings = []
        if self.table.encoding == "cp1252":
            warnings.append(f"{self.table.path} is not UTF-8, so its text is copied as Windows-1252.")
        for place in self.table.unused():
            last = re.sub(r"^(process|payoff|exercise|model)_|.*\.", "", self.table.names[place])
            last = last if last in sections else OTHER_NAMES.get(last, last)
            if last in sections and (meant := f"{sections[last]}.{last}") not in self.keys.values():
                warnings.append(f"for the column {self.table.header[place]} to override the config, name it {meant}.")
        rows = enumerate(zip(self.table.lines, *map(self.table.column, self.keys), strict=True))
        if idle := [line for row, (line, *own) in rows if not any(own) and row not in self.totals]:
            warnings.append(
                f"{len(idle):,} row(s) set no key, and get the config's price; the first is on line {idle[0]}."
            )
        return warnings

    def _numbers(self, name: str) -> list[float | None]:
        """Return a column, with None for each cell that is no number."""
        numbers: list[float | None] = [None] * len(self.table.rows)
        for row, cell in enumerate(self.table.column(name)):
            with contextlib.suppress(InputError):
                numbers[row] = self.table.number(row, name, cell, self.mark) if looks_numeric(cell) else None
        return numbers

    def _totals(self) -> Iterator[tuple[int, str]]:
        """A word alone is no proof, since a trade or a share may be called Total. The row must also add up."""
        table = self.table
        labels = {
            row: cell
            for row, cells in enumerate(table.rows)
            for name, cell in zip(table.names, cells, strict=True)
            if row and TOTAL.fullmatch(cell.rstrip(": "))
        }
        columns = [self._numbers(name) for name in table.names] if labels else []
        for row, label in labels.items():
            trades = [above for above in range(row) if above not in self.totals]
            since_last = [above for above in trades if above > max(self.totals, default=-1)]
            adds_up = any(_is_sum(column, row, rows) for column in columns for rows in (trades, since_last))
            sets_nothing = not any(table.rows[row][table.names.index(name)] not in ("", label) for name in self.keys)
            if adds_up or (sets_nothing and row + 1 == len(table.rows)):
                self.totals.add(row)
                yield row, f"The row is headed {label}, and is taken for a row of totals, so it is not priced."
            elif row + 1 == len(table.rows):
                yield row, f"The last row is headed {label}, but adds up no column, so it is priced as a trade."

    def _short_rows(self) -> Iterator[tuple[int, str]]:
        """Some programs leave out a row's last cells if they are empty, so such a row may be whole."""
        for row, cells in self.table.short.items():
            missing = [self.keys[name] for name in self.table.names[cells:] if name in self.keys]
            if missing and row not in self.totals:
                size = f"{cells} of {len(self.table.names)} cells"
                yield row, f"The row has only {size}, so the config gives {', '.join(missing)}. Was it cut short?"

    def _mixed_percentages(self) -> Iterator[tuple[int, str]]:
        for name, key in self.keys.items():
            if key.startswith("process.") and key.removeprefix("process.") in BARE_LIMITS:
                numbers = self._numbers(name)
                for row in lost_percent_sign(numbers):
                    bare = numbers[row] or 0
                    yield (
                        row,
                        f"{key} is {bare:g}, which means {bare:.0%}, but other rows have far smaller percentages.",
                    )


def _is_sum(column: list[float | None], row: int, parts: list[int]) -> bool:
    total, terms = column[row], [term for part in parts if (term := column[part])]
    return bool(total) and len(terms) > 1 and math.isclose(total or 0, sum(terms), rel_tol=1e-4)
