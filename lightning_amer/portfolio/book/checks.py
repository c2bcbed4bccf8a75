"""What looks wrong with a book's table: columns meant as keys, rows that are cut short, and rows of totals."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator, Mapping

from lightning_amer.contracts.slips import lost_percent_sign
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table, looks_numeric
from lightning_amer.inputs.units import words_of
from lightning_amer.inputs.values import BARE_LIMITS
from lightning_amer.portfolio.book.positions import NAMES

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
GROUPS = 100  # how many subtotals a total may span, unless it is of the whole book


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
        names = next((table.column(name) for name in NAMES if name in table.names), [""] * len(table.rows))
        labels = [next(filter(_says_total, cells), "") for cells in table.rows]
        suspects = {row for row in range(1, len(names)) if labels[row] or (names[0] and not names[row])}
        columns = [_Sums(self._numbers(name)) for name in table.names] if suspects else []
        for row in sorted(suspects):
            terms = [column.terms_of(row) for column in columns]
            label, is_last = labels[row], row + 1 == len(names)
            if self._is_total(row, label, bool(names[row]), terms):
                self.totals.add(row)
                for column in columns:
                    column.close_group(row)
                sign = f"is headed {label}" if label else "has no name and adds up those above"
                yield row, f"The row {sign}, and is taken for a row of totals, so it is not priced."
            elif label and max(terms) > 1:
                yield row, f"The row is headed {label}, and is priced as a trade. If it adds up those above, remove it."
            elif is_last and TOTAL.fullmatch(label.rstrip(": ")):
                yield row, f"The last row is headed {label}, but adds up no column, so it is priced as a trade."

    def _is_total(self, row: int, label: str, is_named: bool, terms: list[int]) -> bool:
        """``terms`` has, for each column, how many of the trades above the row's cell is the sum of."""
        table, cells = self.table, self.table.rows[row]
        own = {name for name, cell in zip(table.names, cells, strict=True) if cell not in ("", label)}
        is_idle_end = row + 1 == len(table.rows) and not own & {*self.keys}
        if TOTAL.fullmatch(label.rstrip(": ")) and (max(terms) > 1 or is_idle_end):
            return True
        own -= {name for name, count in zip(table.names, terms, strict=True) if count}
        if not label:
            return not own and max(terms) > 1
        trade = table.rows[next(above for above in range(row - 1, -1, -1) if above not in self.totals)]
        is_sparser = any(above and not cell for above, cell in zip(trade, cells, strict=True))
        return is_sparser and label not in trade and not own & {*self.keys} and max(terms) > (1 if is_named else 0)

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


def _says_total(cell: str) -> bool:
    return bool(TOTAL.search(cell)) and any(map(TOTAL.fullmatch, words_of(cell)))


class _Sums:
    """The running sum of a column over its trades, with the number of its terms. Rows must be asked about in order."""

    def __init__(self, column: list[float | None]) -> None:
        self.column, self.row = column, 0
        self.sum, self.count = 0.0, 0
        self.starts = [(self.sum, self.count)]  # at the top, and after each total

    def terms_of(self, row: int) -> int:
        """Return how many numbers a cell is the sum of, from the top or from an earlier total; 0 if of none."""
        terms = [term for term in self.column[self.row : row] if term]
        self.sum += sum(terms)
        self.count += len(terms)
        self.row, total = row, self.column[row]
        spans = [(self.sum - before, self.count - count) for before, count in self.starts[:1] + self.starts[-GROUPS:]]
        return max((count for part, count in spans if total and math.isclose(total, part, rel_tol=1e-4)), default=0)

    def close_group(self, row: int) -> None:
        """Leave out the row that was last asked about, which is a total."""
        self.row = row + 1
        self.starts.append((self.sum, self.count))
