"""Curves, surfaces and grids from files, as the plain data that a config would hold."""

from __future__ import annotations

import datetime
import os
import re
from typing import Any, NamedTuple

from lightning_amer.inputs import arrays, limits, values, written
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table, looks_numeric, read_market_table
from lightning_amer.inputs.tenors import parse_tenor
from lightning_amer.market.curves import refuse_par_quotes
from lightning_amer.market.delivery import month_ends

HEADINGS = {
    "time": ("time", "times", "dates", "expiry", "expiration", "maturity"),
    "strikes": ("strike", "strikes"),
    "spots": ("spot", "spots"),
    "values": ("value", "values", "forward", "forward_rate"),
    "zero_rates": ("zero_rate", "zero_rates"),
    "discount_factors": ("discount_factor", "discount_factors"),
    "implied": ("implied", "implied_vol", "implied_volatility"),
    "normal": ("normal", "normal_vol", "normal_volatility"),
}
MEANINGS = {heading: meaning for meaning, headings in HEADINGS.items() for heading in headings}
LEVELS = ("values", "zero_rates", "discount_factors", "implied", "normal")
PERIODS = ("tenor", "term", "month", "delivery", "delivery_month", "contract", "period")  # times, if nothing else is
PRICES = ("price", "settle", "settlement", "settlement_price")  # a forward curve's values, likewise
UNITS = {"decimal": 1, "percent": 100, "bp": 10_000}
UNDERLYING_HEADINGS = re.compile(
    r"(underlying|underlier|asset|stock|share|index|root|curve|commodity)(_(name|id|code))?"
    r"|(\w+_)?(ticker|symbol|isin|ric)|name|currency|ccy|hub"
)
EMPTY = ("", "-", "na", "n/a", "#n/a", "nan")
_WITH_UNIT = re.compile(r"([a-z].*?)(?:_(?:in_)?|_?[(\[](?:in_)?|(?=%))(%|percent|pct|bps?)[)\]]?")
_DAY_FORMATS = ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d-%b-%Y", "%d %b %Y", "%d-%b-%y", "%d %b %y")


class Source(NamedTuple):
    """A file, and whatever it does not say about itself."""

    file: str
    column: str | None = None  # the heading of the numbers
    quotes: str | None = None  # what they are: one of ``LEVELS``
    unit: str | None = None
    sheet: str | None = None
    row: str | None = None  # the date to take from a table that has several; by default the valuation date

    @classmethod
    def of(cls, given: Any, field: str) -> Source:
        """Read a path, or a mapping with these keys."""
        mapping = dict.fromkeys(cls._fields[1:]) | (given if isinstance(given, dict) else {"file": given})
        file, column, quotes, unit, sheet, row = values.mapping(mapping, field, cls._fields)
        if not isinstance(file, str | os.PathLike):
            raise InputError(f"{field}.file", f"expected a path, but got {str(file)[:60]}.")
        refuse_par_quotes([str(quotes)], f"{field}.quotes")
        quotes = quotes and values.choice(MEANINGS.get(str(quotes), quotes), f"{field}.quotes", LEVELS)
        unit = unit and values.choice({"%": "percent", "bps": "bp"}.get(str(unit), unit), f"{field}.unit", list(UNITS))
        column, sheet = (None if name is None else str(name) for name in (column, sheet))
        return cls(
            os.fspath(file), column, quotes, unit, sheet, row and values.as_date(row, f"{field}.row").isoformat()
        )


def read_quotes(source: Source, field: str) -> dict[str, Any]:
    """Return what a file holds for the process's argument ``field``."""
    sheet = _Sheet(source, field)
    if sheet.level is None:
        return sheet.across_columns()
    names = sheet.table.names
    if sheet.level == "normal":
        if "tenor" not in names:
            raise InputError(source.file, "normal volatilities need the columns expiry and tenor; add them.")
        return sheet.from_list("tenor", ("expiries", "tenors"))
    if axis := next((name for name in ("strikes", "spots") if name in names), None):
        return sheet.from_list(axis, ("times", axis))
    return sheet.curve()


class _Sheet:
    """A table whose columns have been named for their meanings.

    Attributes:
        level: The meaning of its one column of numbers, or None if the numbers are spread over many.
    """

    def __init__(self, source: Source, field: str) -> None:
        self.source, self.field, self.scales = source, field, dict[str, int]()
        self.table = table = self._found()
        self.scale = UNITS[source.unit or "decimal"]
        units = [_WITH_UNIT.fullmatch(name) for name in table.names]
        table.names = self._meanings(table.names)
        for name, unit, heading in zip(table.names, units, table.header, strict=True):
            self.scales[name] = scale = UNITS["bp" if "bp" in unit[2] else "percent"] if unit else self.scale
            if name in LEVELS and source.unit and scale != self.scale:
                raise InputError(f"{field}.unit", f"it is {source.unit}, but the file's heading is {heading}.")
        table.require_once(HEADINGS)
        _require_one_underlying(table)
        levels = [name for name in LEVELS if name in table.names]
        if levels[1:]:
            raise InputError(
                source.file, f"it has both {levels[0]} and {levels[1]}; keep one, or choose it as {{file, column}}."
            )
        self.level = levels[0] if levels else None
        if self.level:
            refuse_par_quotes([table.header[table.names.index(self.level)]], source.file)
        if self.level and source.quotes not in (None, self.level):
            raise InputError(f"{field}.quotes", f"it is {source.quotes}, but the file's heading says {self.level}.")

    def _found(self) -> Table:
        def lacking(names: list[str]) -> list[str]:
            meanings = set(self._meanings(names))
            has_strikes = self.field == "process.volatility" and any(map(looks_numeric, names))
            has_levels = meanings & {*LEVELS} or has_strikes or len(self._periods_among(names)) > 1
            return ["time"] * ("time" not in meanings) + [wanted] * (not has_levels)

        source = self.source
        wanted = source.column or "value, zero_rate, discount_factor or implied"
        try:
            return read_market_table(source.file, source.sheet, lacking, self.field)
        except InputError as error:
            if "found no header" not in error.problem or source.quotes and source.column:  # noqa: RUF021
                raise
            self._explain(error)
            raise

    def _explain(self, error: InputError) -> None:
        """Say more, if the file has times but does not say what its numbers are."""
        try:
            table = read_market_table(self.source.file, self.source.sheet, self._lacks_times, self.field)
        except InputError:
            return
        others = [
            heading for heading, name in zip(table.header, self._meanings(table.names), strict=True) if name != "time"
        ]
        refuse_par_quotes([self.source.column] if self.source.column else others, self.source.file)
        raise InputError(
            self.source.file,
            f"{error.problem.removesuffix('; add or rename them.')}. It has {', '.join(others[:8])}. Rename one, or "
            f"say which to take and what it holds, as in {{file, column: {others[0]}, quotes: zero_rates, "
            "unit: percent}.",
        )

    def _lacks_times(self, names: list[str]) -> list[str]:
        return [] if "time" in self._meanings(names) and names[1:] else ["time"]

    def _periods_among(self, names: list[str]) -> list[str]:
        """Return the names that are tenors, or else delivery months, from the nearest to the furthest."""
        tenors = sorted(filter(parse_tenor, names), key=_order)
        return tenors or sorted(
            filter(month_ends, names if self.field == "process.forward" else []), key=lambda name: month_ends(name)
        )

    def _meanings(self, names: list[str]) -> list[str]:
        """Return what each column holds, or else its own name."""

        def bare(name: str) -> str:
            return match[1] if (match := _WITH_UNIT.fullmatch(name)) else name

        meanings = [MEANINGS.get(bare(name), name) for name in names]
        is_forward, source = self.field == "process.forward", self.source
        if source.column is not None:
            chosen = [bare(name) == bare(arrays.column_name(source.column)) for name in names]
            meanings = [
                (name if name in LEVELS else source.quotes or ("values" if is_forward else name)) if is_chosen
                else f"other {name}" if name in LEVELS else name
                for name, is_chosen in zip(meanings, chosen, strict=True)
            ]  # fmt: skip
        elif is_forward and "values" not in meanings:
            meanings = ["values" if name in PRICES else name for name in meanings]
        if "time" not in meanings:
            stand_in = next((name for name in meanings if name in PERIODS), None)
            if stand_in or len(self._periods_among(names[1:])) > 1:
                meanings[meanings.index(stand_in) if stand_in else 0] = "time"
        return meanings

    # One column of numbers

    def curve(self) -> dict[str, Any]:
        """Read a row for each point. Beside a column of tenors, dates that repeat are those of the quotes."""
        assert self.level
        mark, days = self._mark(["time", self.level]), self.table.column("time")
        levels = self._numbers(self.level, mark)
        tenors = next((name for name in PERIODS if name in self.table.names), None)
        if not tenors or len(set(days)) == len(days):
            return {"times": self._times("time", mark), self.level: levels}
        by_date: dict[str, dict[str, Any]] = {}
        for day, time, level in zip(self._days(), self._times(tenors, mark), levels, strict=True):
            curve = by_date.setdefault(day, {"times": [], self.level: []})
            curve["times"].append(time)
            curve[self.level].append(level)
        return self._of_one_date(by_date)

    def from_list(self, axis: str, keys: tuple[str, str]) -> dict[str, Any]:
        """Read a row for each point of a surface or a grid, in any order."""
        assert self.level
        table, points = self.table, dict[tuple[Any, Any], Any]()
        mark = self._mark(["time", axis, self.level])
        across = self._times(axis, mark) if axis == "tenor" else self._numbers(axis, mark, scale=1)
        columns = self._times("time", mark), across, self._numbers(self.level, mark, may_be_empty=True)
        for row, (time, price, volatility) in enumerate(zip(*columns, strict=True)):
            if points.setdefault((time, price), volatility) != volatility:
                raise InputError(table.place(row, self.level), f"{time} and {price} are quoted twice; keep one.")
        if len({*map(values.is_date, columns[0])}) > 1 or any("%" in cell for cell in table.column(axis)):
            raise InputError(table.path, f"give every time as a date or every one in years, and {axis} as prices.")
        times, prices = (sorted(set(column), key=_order) for column in columns[:2])
        if max(len(times), len(prices)) > limits.QUOTED:
            raise InputError(table.path, f"a surface may have {limits.QUOTED} times and {axis}; thin it out.")
        return {keys[0]: times, keys[1]: prices, self.level: [[points.get((t, x)) for x in prices] for t in times]}

    # A column for each strike or tenor

    def across_columns(self) -> dict[str, Any]:
        """Read a surface under its strikes, a grid under its tenors, or a curve in each row."""
        table, source = self.table, self.source
        names = self._periods_among(table.names) or [name for name in table.names if name != "time" and name]
        table.require_once(names)
        headings = [table.header[table.names.index(name)] for name in names]
        is_by_date = arrays.column_name(table.header[table.names.index("time")]) == "time"
        if not self._periods_among(names):
            return self._surface(names, headings)
        if source.quotes == "normal" or (self.field == "process.volatility" and not (source.quotes or is_by_date)):
            mark = self._mark(["time", *names])
            return {"expiries": self._times("time", mark), "tenors": headings, "normal": self._rows(names, mark)}
        if not (level := source.quotes or ("values" if self.field == "process.forward" else None)):
            raise InputError(
                source.file,
                "it has a column for each tenor, but does not say what its numbers are. Say so, as in {file, quotes: "
                "zero_rates, unit: percent}. Par yields and swap rates, such as the US Treasury's, are not zero rates, "
                "and must be bootstrapped first.",
            )
        by_date: dict[str, dict[str, Any]] = {}
        for row, (day, numbers) in enumerate(zip(self._days(), self._rows(names, self._mark(names)), strict=True)):
            quoted = [
                (heading, number) for heading, number in zip(headings, numbers, strict=True) if number is not None
            ]
            curve = {"times": [heading for heading, _ in quoted], level: [number for _, number in quoted]}
            if quoted and by_date.setdefault(day, curve) != curve:
                raise InputError(table.place(row, "date"), f"{day} has two rows that differ; keep one.")
        return self._of_one_date(by_date)

    def _surface(self, names: list[str], headings: list[str]) -> dict[str, Any]:
        if odd := [heading for heading in headings if not looks_numeric(heading) or "%" in heading]:
            raise InputError(self.table.path, f"the heading {odd[0]} is not a strike; strikes are prices, such as 95.")
        mark = self._mark(["time", *names], headings)
        across = [self.table.number(None, "heading", heading, mark) for heading in headings]
        keys = ("expiries", "tenors", "normal") if self.source.quotes == "normal" else ("times", "strikes", "implied")
        return dict(zip(keys, (self._times("time", mark), across, self._rows(names, mark)), strict=True))

    def _of_one_date(self, by_date: dict[str, dict[str, Any]]) -> dict[str, Any]:
        if not by_date:
            raise InputError(self.source.file, "none of its rows has a number; is it the right file?")
        rows = arrays.DatedRows(by_date, self.source.file)
        return rows if self.source.row is None else row_of(rows, self.source.row, f"{self.field}.row")

    # The cells

    def _mark(self, names: list[str], headings: list[str] | None = None) -> str:
        return self.table.decimal_mark(names, "write it with more or fewer decimals", headings or [])

    def _rows(self, names: list[str], mark: str) -> list[list[Any]]:
        columns = (self._numbers(name, mark, may_be_empty=True) for name in names)
        return [list(row) for row in zip(*columns, strict=True)]

    def _numbers(self, name: str, mark: str, may_be_empty: bool = False, scale: int | None = None) -> list[Any]:
        def read(row: int, cell: str) -> Any:
            if may_be_empty and cell.lower() in EMPTY:
                return None
            number = self.table.number(row, name, cell, mark)
            is_marked = cell.lower().endswith(("%", "bp", "bps"))
            if not is_marked and (per := scale or self.scales[name]) != 1:
                number = written.Written(float(f"{number / per:.15g}"), f"{100 * number / per:.15g}%")
            is_large = written.is_percentage(number) and abs(number) >= 1
            return f"{100 * number:.12g}%" if is_large else number  # see values.BARE_LIMITS

        return [read(row, cell) for row, cell in enumerate(self.table.column(name))]

    def _times(self, name: str, mark: str) -> list[Any]:
        def read(row: int, cell: str) -> Any:
            if values.is_date(cell) or parse_tenor(cell) or (self.field == "process.forward" and month_ends(cell)):
                return cell
            if values.parse_number(cell.replace(",", ".")) is None or written.is_surely_a_month(cell):
                problem = f"expected years or YYYY-MM-DD, or a tenor such as 3M, but got {cell[:40]!r}."
                raise InputError(self.table.place(row, name), problem)
            return self.table.number(row, name, cell, mark)

        return [read(row, cell) for row, cell in enumerate(self.table.column(name))]

    def _days(self) -> list[str]:
        """Return the dates of the rows in ISO form. Another form is read only if it can mean one thing."""
        cells, readings = self.table.column("time"), set()
        if all(map(values.is_date, cells)):
            return [cell[:10] for cell in cells]
        for form in _DAY_FORMATS:
            try:
                readings.add(tuple(datetime.datetime.strptime(cell, form).date().isoformat() for cell in cells))
            except ValueError:
                continue
        if len(readings) != 1:
            why = "day and month could be either way round" if readings else "they are not all dates of one form"
            raise InputError(self.table.place(None, "date"), f"{why}, as in {cells[0][:20]}; write them as YYYY-MM-DD.")
        return list(readings.pop())


def row_of(rows: arrays.DatedRows, day: str, field: str) -> dict[str, Any]:
    """Return the curve that was quoted on one day."""
    if day not in rows.by_date:
        raise InputError(
            field,
            f"{rows.path} has no row for {day}. Its dates run from {min(rows.by_date)} to {max(rows.by_date)}; to take "
            "another day's, give {file, row: YYYY-MM-DD}.",
        )
    return rows.by_date[day]


def _order(time: Any) -> Any:
    return tenor.years if (tenor := parse_tenor(time)) else time


def _require_one_underlying(table: Table) -> None:
    """Refuse a file that holds the quotes of several assets. A column with a code for each quote is no such sign."""
    for name, heading in zip(table.names, table.header, strict=True):
        cells = [cell for cell in table.column(name) if cell] if UNDERLYING_HEADINGS.fullmatch(name) else []
        found = list({cell.lower(): cell for cell in cells}.values())
        if 1 < len(found) < len(cells):
            raise InputError(
                table.path,
                f"the column {heading} shows quotes for both {found[0]} and {found[1]}; give each a file of its own.",
            )
