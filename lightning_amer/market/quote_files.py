"""Curves, surfaces and grids from files, as the plain data that a config would hold."""

from __future__ import annotations

import contextlib
import re
from typing import Any

from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.account import Account
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table, as_yaml, looks_numeric
from lightning_amer.inputs.table_files import Layout, NoHeaderError, read_table
from lightning_amer.market.curves import refuse_par_quotes
from lightning_amer.market.headings import DATES, HEADINGS, LEVELS, PERIODS, TIMES, Headings, is_vague, time_order
from lightning_amer.market.quote_columns import QuoteColumns
from lightning_amer.market.sources import Source

UNDERLYING_HEADINGS = re.compile(
    r"(underlying|underlier|asset|stock|share|index|root|curve|commodity)(_(name|id|code))?"
    r"|(\w+_)?(ticker|symbol|isin|ric)|name|currency|ccy|hub"
)
_EXPIRY, _TENOR = re.compile("expir|opt|exercise"), re.compile("tenor|swap|term|tail|underlying|length")
_WORDS = {"implied": "implied volatilities", "normal": "normal volatilities"}


def read_quotes(source: Source) -> tuple[dict[str, Any], Account]:
    """Return what a file holds for the argument that names it, and the account of its columns."""
    headings = Headings(source.table.field, source.column, source.quotes)
    layout = Layout(headings.lacking, headings.most_rows)
    try:
        return read_table(source.table, layout, lambda table: _Quotes(table, source, headings).read())
    except NoHeaderError as error:
        if not (source.quotes and source.column):
            _say_more(error, source, headings)
        raise


def _say_more(error: NoHeaderError, source: Source, headings: Headings) -> None:
    """Refuse a file that has times, but does not say what its numbers are."""

    def lacking(names: list[str]) -> list[str]:
        return [] if headings.times_among(names) and names[1:] else ["time"]

    def refuse(table: Table) -> None:
        time = table.names.index(headings.times_among(table.names)[0])
        others = [table.header[place] for place in table.unused() if place != time and table.has_numbers(place)]
        refuse_par_quotes([source.column] if source.column else others, table.path)
        if others:
            chosen = source.column if source.column in others else others[0]
            example = table.source.advice(column=as_yaml(str(chosen)), quotes=_usual_quotes(headings))
            raise InputError(
                table.path,
                f"{error.problem.removesuffix('; add or rename them.')}. It has {', '.join(others[:8])}. Rename one, "
                f"or say which to take and what it holds, as in {example}{_about_unit(headings)}.",
            )

    with contextlib.suppress(NoHeaderError):
        read_table(source.table, Layout(lacking, headings.most_rows), refuse)


def _usual_quotes(headings: Headings) -> str:
    if headings.is_forward:
        return "values"
    if headings.is_volatility:
        return "implied"
    return "hazard" if headings.is_hazard else "zero_rates"


def _about_unit(headings: Headings) -> str:
    return "" if headings.is_forward else ", with unit: percent if they are percentages that have no sign"


class _Quotes:
    """A table whose columns have been named for their meanings.

    Attributes:
        level: The meaning of its one column of numbers, or nothing if the numbers are spread over many.
    """

    def __init__(self, table: Table, source: Source, headings: Headings) -> None:
        self.table, self.source, self.headings = table, source, headings
        self.columns = QuoteColumns(table, source.unit, headings.is_forward)
        table.names = headings.meanings(table.names)
        table.has_chosen_column = source.column is not None
        table.require_once(HEADINGS)
        _require_one_underlying(table)
        levels = [name for name in LEVELS if name in table.names]
        if levels[1:]:
            raise InputError(
                table.path,
                f"it has both {levels[0]} and {levels[1]}; keep one, or choose it, as in "
                f"{table.source.advice(column=as_yaml(table.heading(levels[0])))}.",
            )
        self.level = levels[0] if levels else ""
        if self.level:
            refuse_par_quotes([table.heading(self.level)], table.path)
        if self.level and source.quotes not in (None, self.level):
            raise InputError(
                f"{table.source.field}.quotes", f"it is {source.quotes}, but the file's heading says {self.level}."
            )

    def read(self) -> dict[str, Any]:
        """Return a curve, a surface or a grid, by the columns that there are."""
        names = self.table.names
        if not self.level:
            return self._across_columns()
        if self.level == "normal":
            if "tenor" not in names or self._time_column() == "tenor":
                raise InputError(self.table.path, "normal volatilities need the columns expiry and tenor; add them.")
            return self._from_list("tenor", ("expiries", "tenors"))
        if axis := next((name for name in ("strikes", "spots") if name in names), None):
            return self._from_list(axis, ("times", axis))
        return self._curve()

    def _time_column(self) -> str:
        table = self.table
        first, *others = self.headings.times_among(table.names)
        if rivals := [name for name in others if name in TIMES]:
            raise table.refusal(
                table.names.index(first),
                f"and the column {table.heading(rivals[0])} could each hold the times; keep one",
            )
        return first

    def _words(self, level: str) -> str:
        """Return what the numbers are read as, for the account."""
        headings = self.headings
        if level == "discount_factors" and headings.is_hazard:
            return "chances of survival"
        if level != "values":
            return _WORDS.get(level, level.replace("_", " "))
        if headings.is_volatility:
            return "local volatilities" if "spots" in self.table.names else "forward volatilities"
        if headings.is_hazard:
            return "hazard rates"
        return "forward prices" if headings.is_forward else "forward rates"

    # One column of numbers

    def _curve(self) -> dict[str, Any]:
        """Read a row for each point. Beside a column of tenors or months, dates that repeat are those of the quotes."""
        table, columns, level = self.table, self.columns, self.level
        periods = [name for name in PERIODS if name in table.names]
        deliveries = [name for name in periods if self.headings.is_forward and self._holds_deliveries(name)]
        repeating = [name for name in DATES if name in table.names and _has_repeats(table.column(name))]
        day = repeating[0] if repeating and periods else None
        time = [*deliveries, *periods][0] if day or deliveries else self._time_column()
        columns.settle_mark([time, level])
        times, levels = columns.times(time), columns.quotes(level, self._words(level))
        self._about_vague_heading(levels)
        if not day:
            table.identify(enumerate(times))
            return {"times": times, level: levels}
        days = columns.days(day)
        table.identify(enumerate(zip(days, times, strict=True)))
        by_date: dict[str, dict[str, Any]] = {}
        for date, point, number in zip(days, times, levels, strict=True):
            curve = by_date.setdefault(date, {"times": [], level: []})
            curve["times"].append(point)
            curve[level].append(number)
        return self._of_one_date(by_date)

    def _holds_deliveries(self, name: str) -> bool:
        """Tell whether a column has the periods of the prices. On a daily curve, it may only name each day's month."""
        table = self.table
        periods = self.columns.deliveries(name)
        if not all(periods):
            return False
        if "time" not in table.names or _has_repeats(days := table.column("time")):
            return True
        pairs = zip(days, periods, strict=True)
        are_within = all(day[:7] in {f"{end:%Y-%m}" for end in ends} for day, ends in pairs)
        return not (are_within and _has_repeats([str(ends) for ends in periods]))

    def _about_vague_heading(self, levels: list[Any]) -> None:
        """On a flat curve, forward rates and zero rates are the same."""
        table, headings = self.table, self.headings
        heading = table.heading(self.level)
        is_said = self.source.quotes or headings.is_forward or headings.is_hazard
        if is_vague(arrays.column_name(heading)) and not is_said and len(set(levels)) > 1:
            usual = _usual_quotes(headings)
            table.warnings.append(
                f"{table.path}: the column {heading} is read as {self._words('values')}, each of which holds up to its "
                f"time. If they are {self._words(usual)}, write {table.source.advice(quotes=usual)}. If not, write "
                f"{table.source.advice(quotes='values')}."
            )

    def _from_list(self, axis: str, keys: tuple[str, str]) -> dict[str, Any]:
        """Read a row for each point of a surface or a grid, in any order."""
        table, columns, time = self.table, self.columns, self._time_column()
        if any(len(set(table.column(name))) > 2 * limits.QUOTED for name in (time, axis)):  # a point has few spellings
            raise self._too_fine(axis)
        columns.settle_mark([time, axis, self.level])
        down = columns.times(time, keys[0])
        across = columns.times(axis, keys[1]) if axis == "tenor" else columns.prices(axis)
        quotes = columns.quotes(self.level, self._words(self.level), may_be_empty=True)
        if len({*map(values.is_date, down)}) > 1:
            raise InputError(table.path, "give every time as a date, or every one in years.")
        places = list(zip(down, across, strict=True))
        table.identify(enumerate(places))
        times, prices = (sorted(set(column), key=time_order) for column in (down, across))
        if max(len(times), len(prices)) > limits.QUOTED:
            raise self._too_fine(axis)
        points = dict(zip(places, quotes, strict=True))
        return {keys[0]: times, keys[1]: prices, self.level: [[points.get((t, x)) for x in prices] for t in times]}

    def _too_fine(self, axis: str) -> InputError:
        return InputError(self.table.path, f"a surface may have {limits.QUOTED} times and {axis}; thin it out.")

    # A column for each strike or tenor

    def _across_columns(self) -> dict[str, Any]:
        """Read a surface under its strikes, a grid under its tenors, or a curve in each row."""
        table, source, headings, time = self.table, self.source, self.headings, self._time_column()
        if source.column is not None:
            raise InputError(f"{table.source.field}.column", f"{table.path} has a column for each point; remove it.")
        periods = headings.points_among(table.names)
        points = periods or [name for name in table.names if looks_numeric(name) and "%" not in name]
        for place in table.unused():
            is_index = not (place or table.header[place])  # as pandas writes one
            if table.names[place] not in (time, *points) and table.has_numbers(place) and not is_index:
                raise table.refusal(place, f"has numbers, but {self._why_no_point(bool(periods))}")
        if not points:
            raise InputError(table.path, f"it has no quotes, since {self._why_no_point(False)}.")
        if not periods:
            return self._surface(time, points)
        if source.quotes == "normal" or (headings.is_volatility and not (source.quotes or time == "time")):
            return self._grid(time, points)
        if not (level := source.quotes or ("values" if headings.is_forward else None)):
            raise InputError(
                table.path,
                "it has a column for each tenor, but does not say what its numbers are. Say so, as in "
                f"{table.source.advice(quotes=_usual_quotes(headings))}{_about_unit(headings)}. Par yields and swap "
                "rates, such as the US Treasury's, are not zero rates, and must be bootstrapped first.",
            )
        return self._curves_by_date(time, points, level)

    def _why_no_point(self, has_periods: bool) -> str:
        if not has_periods:
            return "its heading is not a strike; strikes are prices, such as 95"
        if self.headings.is_forward:
            return "its heading is no delivery period; write it as Apr-27 or Q3-27"
        return "its heading is no tenor; write it with its unit, as in 6M or 5Y"

    def _curves_by_date(self, time: str, points: list[str], level: str) -> dict[str, Any]:
        self.columns.settle_mark(points)
        days, labels = self.columns.days(time), [*map(self.table.heading, points)]
        self.table.identify(enumerate(days))
        by_date = {}
        for day, numbers in zip(days, self._rows(points, level), strict=True):
            if quoted := {label: number for label, number in zip(labels, numbers, strict=True) if number is not None}:
                by_date[day] = {"times": list(quoted), level: list(quoted.values())}
        return self._of_one_date(by_date)

    def _grid(self, time: str, points: list[str]) -> dict[str, Any]:
        self.columns.settle_mark([time, *points])
        rows_are_tenors = self._are_rows_tenors(time)
        down = self.columns.times(time, "tenors of the swaps" if rows_are_tenors else "expiries")
        self.table.identify(enumerate(down))
        across, rows = [*map(self.table.heading, points)], self._rows(points, "normal")
        if rows_are_tenors:
            return {"expiries": across, "tenors": down, "normal": [list(row) for row in zip(*rows, strict=True)]}
        return {"expiries": down, "tenors": across, "normal": rows}

    def _are_rows_tenors(self, corner: str) -> bool:
        r"""A corner such as ``Tenor \ Expiry`` names the rows, and then the columns."""
        down, *across = re.split(r"[\\/|]|_(?:x|vs?\.?|by)_", corner)
        if _EXPIRY.search(down):
            return False
        if across and _EXPIRY.search(across[-1]):
            return True
        if _TENOR.search(down):
            self.table.warnings.append(
                f"{self.table.path}: the rows under {self.table.heading(corner)} are read as the options' expiries. "
                "If they are the swaps' tenors, head them Tenor \\ Expiry. If not, head them Expiry."
            )
        return False

    def _surface(self, time: str, points: list[str]) -> dict[str, Any]:
        table, labels = self.table, [*map(self.table.heading, points)]
        self.columns.settle_mark([time, *points], labels)
        across = [table.number(None, "heading", label, self.columns.mark) for label in labels]
        keys = ("expiries", "tenors", "normal") if self.source.quotes == "normal" else ("times", "strikes", "implied")
        across, points = ([*each] for each in zip(*sorted(zip(across, points, strict=True)), strict=True))
        down = self.columns.times(time, keys[0])
        table.identify(enumerate(down))
        return dict(zip(keys, (down, across, self._rows(points, keys[2])), strict=True))

    def _rows(self, points: list[str], level: str) -> list[list[Any]]:
        columns = [self.columns.quotes(name, self._words(level), may_be_empty=True) for name in points]
        return [list(row) for row in zip(*columns, strict=True)]

    def _of_one_date(self, by_date: dict[str, dict[str, Any]]) -> dict[str, Any]:
        if not by_date:
            raise InputError(self.table.path, "none of its rows has a number; is it the right file?")
        rows = arrays.DatedRows(by_date, self.table.path)
        return rows if self.source.row is None else row_of(rows, self.source.row, f"{self.table.source.field}.row")


def row_of(rows: arrays.DatedRows, day: str, field: str) -> dict[str, Any]:
    """Return the curve that was quoted on one day."""
    if day not in rows.by_date:
        raise InputError(
            field,
            f"{rows.path} has no row for {day}. Its dates run from {min(rows.by_date)} to {max(rows.by_date)}; to take "
            f"another day's, add the key row, as in {{file: {as_yaml(rows.path)}, row: {max(rows.by_date)}}}.",
        )
    return rows.by_date[day]


def _has_repeats(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells)


def _require_one_underlying(table: Table) -> None:
    """Refuse the quotes of several assets, even if no two share a point. A code for each quote is no such sign."""
    for place, name in enumerate(table.names):
        cells = [cell for cell in table.column(name) if cell] if UNDERLYING_HEADINGS.fullmatch(name) else []
        found = list({cell.lower(): cell for cell in cells}.values())
        if 1 < len(found) < len(cells):
            raise table.refusal(place, f"shows quotes for both {found[0]} and {found[1]}; give each a file of its own")
