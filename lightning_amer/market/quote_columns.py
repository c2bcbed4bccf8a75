"""The columns of a file of quotes, as times and as numbers."""

from __future__ import annotations

import datetime
from typing import Any

from lightning_amer.inputs import values, written
from lightning_amer.inputs.dates import LocalDates
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import EMPTY, Table, holds_number, looks_numeric
from lightning_amer.inputs.tenors import parse_tenor
from lightning_amer.inputs.units import UNIT_HEADING, UNIT_WORDS, as_decimal, unit_in, words_of
from lightning_amer.market.delivery import month_ends
from lightning_amer.market.headings import counted_in

_LENGTHS = {"d": "day", "w": "week", "m": "month", "y": "year"}
_OF_NO_LENGTH = ("contract", "delivery", "delivery_month", "period")  # 1, 2, 3 under these need not be years


class QuoteColumns:
    """A ``table`` whose numbers are in ``unit``, unless they say otherwise. A forward curve's times may be months."""

    def __init__(self, table: Table, unit: str | None, is_forward: bool) -> None:
        self.table, self.unit, self.is_forward = table, unit, is_forward
        self.mark = "."
        self.in_percent: list[str] = []  # the columns read so far whose bare numbers are percentages

    def settle_mark(self, names: list[str], headings: list[str] | None = None) -> None:
        """Find the decimal mark of the columns that will be read."""
        self.mark = self.table.decimal_mark(names, "write it with more or fewer decimals", headings or [])

    def prices(self, name: str) -> list[float]:
        """Return a column of strikes or of spots."""
        cells = self.table.use(name, name)
        if any(map(written.is_percentage, cells)):
            raise InputError(self.table.path, f"give the {name} as prices, such as 95, and not as percentages.")
        if unit_in(heading := self.table.heading(name)):
            self.table.warnings.append(
                f"{self.table.path}: the column {heading} is read as prices, and not as shares of the spot. Give "
                f"prices, and head them {name}."
            )
        return [self.table.number(row, name, cell, self.mark) for row, cell in enumerate(cells)]

    def quotes(self, name: str, meaning: str, may_be_empty: bool = False, heading_has_unit: bool = True) -> list[Any]:
        """Return a column of quotes as decimals. A heading such as +50bp does not have their unit."""
        units = self._units(name, heading_has_unit)
        quoted = {
            row: cell
            for row, cell in enumerate(self.table.column(name))
            if not (may_be_empty and cell.lower() in EMPTY)
        }
        bare = {row: units[row] for row, cell in quoted.items() if not written.is_percentage(cell)}
        self.table.use(name, meaning, ", ".join(sorted({bare.get(row, "as marked") for row in quoted})))
        if {*units} == {"percent"}:
            self.in_percent.append(name)
        if "decimal" in bare.values() and not (self.unit or self.is_forward or name == "discount_factors"):
            self._require_no_unit_in_titles()
        numbers = {row: self._quote(name, row, cell, units[row]) for row, cell in quoted.items()}
        return [numbers.get(row) for row in range(len(units))]

    def _require_no_unit_in_titles(self) -> None:
        source = self.table.source
        for label, title in self.table.unread_titles().items():
            for unit in sorted({UNIT_WORDS.get(word, "decimal") for word in words_of(title)} - {"decimal"}):
                raise InputError(
                    f"{source.path}, {label}",
                    f"{title[:60]!r} names a unit, which the headings do not. If the quotes are in it, write "
                    f"{source.advice(unit=unit)}. If not, write {source.ignoring([label])}.",
                )

    def _quote(self, name: str, row: int, cell: str, unit: str) -> Any:
        number = as_decimal(self.table.number(row, name, cell, self.mark), unit)
        is_large = written.is_percentage(number) and abs(number) >= 1
        return f"{100 * number:.12g}%" if is_large else number  # see values.BARE_LIMITS

    def _units(self, name: str, heading_has_unit: bool) -> list[str]:
        """Return each row's unit, on which the heading, the config and any column of units must agree."""
        table = self.table
        stated = (unit_in(table.heading(name)) if heading_has_unit else None) or self.unit
        if self.unit not in (None, stated):
            raise InputError(
                f"{table.source.field}.unit", f"it is {self.unit}, but the file's heading is {table.heading(name)}."
            )
        for other in filter(UNIT_HEADING.fullmatch, table.names):
            units = [UNIT_WORDS.get(cell.lower(), "") for cell in table.column(other)]
            if all(units):
                if stated and {*units} != {stated}:
                    raise table.refusal(table.names.index(other), f"does not agree that the numbers are in {stated}")
                table.use(other, "the unit of each quote")
                return units
        return [stated or "decimal"] * len(table.rows)

    def deliveries(self, name: str) -> list[list[datetime.date]]:
        """Return the ends of the months that each cell names, alone or with a column of years."""
        return [*map(month_ends, self._with_years(name) or self.table.column(name))]

    def times(self, name: str, meaning: str = "times") -> list[Any]:
        """Return a column as a config would have it: years, tenors, ISO dates or delivery periods."""
        table = self.table
        cells = table.use(name, meaning)
        if months := self._with_years(name):
            table.use("year", "the year of each month")
            cells = months
        dates, counted = LocalDates(cells), self._counted_in(name)
        times = [self._time(row, name, cell, dates, counted[row]) for row, cell in enumerate(cells)]
        bare = {counted[row] or "year" for row, cell in enumerate(cells) if looks_numeric(cell)}
        table.use(name, meaning, ", ".join(f"{unit}s" for unit in sorted(bare)))
        are_whole = all(isinstance(time, float) and time.is_integer() for time in times)
        if name in _OF_NO_LENGTH and are_whole and not any(counted):
            table.warnings.append(
                f"{table.path}: {cells[-1]} under {table.heading(name)} is read as that many years. "
                f"Write {cells[-1]}Y if it is, and else the tenor or the date."
            )
        return times

    def _with_years(self, name: str) -> list[str] | None:
        """Return the months of a table that has their years in a column of their own."""
        table = self.table
        if name not in ("month", "delivery_month") or "year" not in table.names:
            return None
        pairs = zip(table.column(name), table.column("year"), strict=True)
        months = [f"{month}/{year}" if month.isdigit() else f"{month} {year}" for month, year in pairs]
        return months if all(map(month_ends, months)) else None

    def _counted_in(self, name: str) -> list[str | None]:
        """Return what each row's time counts, where a column of units or the heading says so."""
        table = self.table
        if all(map(looks_numeric, table.column(name))):
            for other in filter(UNIT_HEADING.fullmatch, table.names):
                if all(cell.isalpha() and parse_tenor(f"1 {cell}") for cell in table.column(other)):
                    return [_LENGTHS[cell[0].lower()] for cell in table.use(other, "the unit of each time")]
        return [counted_in(name)] * len(table.rows)

    def _time(self, row: int, name: str, cell: str, dates: LocalDates, counted: str | None) -> Any:
        place = self.table.place(row, name)
        cell = dates.in_iso(cell, place)
        if values.is_date(cell) or parse_tenor(cell) or (self.is_forward and month_ends(cell)):
            return cell
        if not holds_number(cell) or written.is_surely_a_month(cell):
            periods = ", or a month, a quarter or a year such as Apr-27, Q3-27 or Cal-28" if self.is_forward else ""
            raise InputError(
                place,
                f"expected years or YYYY-MM-DD, or a tenor such as 3M{periods}, but got {cell[:40]!r}. "
                + ("Give a season a row for each of its quarters. " if self.is_forward else "")
                + "If the row is a total or a note, remove it.",
            )
        number = self.table.number(row, name, cell, self.mark)
        if counted is None or counted_in(name) == "year":
            return number
        if self.is_forward and name == "month":
            raise InputError(
                place, f"{cell} may be a month of the year or a count; write a month such as Feb-27, or {cell}M."
            )
        return f"{number:g}{counted[0].upper()}"

    def days(self, name: str) -> list[str]:
        """Return the dates on which the rows were quoted, in ISO form."""
        cells = self.table.use(name, "the day of each quote")
        dates = LocalDates(cells)
        places = (self.table.place(row, "date") for row in range(len(cells)))
        pairs = zip(cells, places, strict=True)
        return [values.as_date(dates.in_iso(cell, place), place).isoformat()[:10] for cell, place in pairs]
