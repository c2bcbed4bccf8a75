"""Curves, surfaces and grids from files, as the plain data that a config would hold."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.account import Account
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table, as_yaml, looks_numeric
from lightning_amer.inputs.table_files import NoHeaderError, TableShape, read_table
from lightning_amer.inputs.tenors import parse_tenor
from lightning_amer.inputs.units import unit_in, words_of
from lightning_amer.market.cube_files import cube_of, is_cube
from lightning_amer.market.curves import refuse_par_quotes
from lightning_amer.market.headings import (
    DATES,
    ENDS,
    HEADINGS,
    LEVELS,
    PAR_QUOTES,
    PERIODS,
    TIMES,
    Headings,
    is_vague,
    time_order,
)
from lightning_amer.market.quote_columns import QuoteColumns
from lightning_amer.market.quote_rows import keep_rows_of, refuse_other_instruments, require_one_underlying
from lightning_amer.market.sources import Source

_EXPIRY = re.compile("expir|opt|exercise")
_NO_HAZARD = re.compile(r"(?!.*(hazard|survival|intensity)).*(\b(cds|spreads?|pd)\b|default prob|of default)")
_NO_PERIOD = "its heading is no tenor; write it with its unit, as in 6M or 5Y"
_AXES = {"implied": ("times", "strikes"), "values": ("times", "spots"), "normal": ("expiries", "tenors")}
_WORDS = {"implied": "implied volatilities", "normal": "normal volatilities"}


def read_quotes(source: Source) -> tuple[dict[str, Any], Account]:
    """Return what a file holds for the argument that names it, and the account of its columns."""
    headings = Headings(source.table.field, source.column, source.quotes)
    layout = TableShape(headings.lacking, headings.most_rows)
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
        if source.quotes not in PAR_QUOTES:
            refuse_par_quotes([source.column] if source.column else others, table.path)
        if not others:
            return
        chosen = str(source.column if source.column in others else others[0])
        if looks_numeric(chosen):
            raise InputError(table.path, f"the column {chosen} has numbers, but {_NO_PERIOD}.")
        _refuse_credit_quotes(chosen, table.path, headings)
        is_grid = headings.is_volatility and "tenor" in headings.times_among(table.names)[1:]
        quotes = source.quotes or ("normal" if is_grid else _usual_quotes(headings))
        example = table.source.advice(column=as_yaml(chosen), quotes=quotes)
        raise InputError(
            table.path,
            f"{error.problem.removesuffix('; add or rename them.')}. It has {', '.join(others[:8])}. Rename one, "
            f"or say which to take and what it holds, as in {example}{_about_unit(source, headings)}."
            + " If they are the par rates of swaps, write quotes: par_rates instead."
            * (quotes == "zero_rates"),
        )

    with contextlib.suppress(NoHeaderError):
        read_table(source.table, TableShape(lacking, headings.most_rows), refuse)


def _refuse_credit_quotes(heading: str, path: str, headings: Headings) -> None:
    if headings.is_hazard and _NO_HAZARD.match(" ".join(words_of(heading))):
        raise InputError(
            path,
            f"{heading} names spreads or chances of default, which are not hazard rates. Give one less each cumulative "
            "chance of default, in a column headed survival. Bootstrap spreads first, with their recovery rate.",
        )


def _usual_quotes(headings: Headings) -> str:
    if headings.is_forward:
        return "values"
    if headings.is_volatility:
        return "implied"
    return "hazard" if headings.is_hazard else "zero_rates"


def _about_unit(source: Source, headings: Headings) -> str:
    return (
        "" if headings.is_forward or source.unit else ", with unit: percent if they are percentages that have no sign"
    )


class _Quotes:
    """A table whose columns have been named for their meanings.

    Attributes:
        level: The meaning of its one column of numbers, or nothing if the numbers are spread over many.
        day: The column of the days on which the rows were quoted, if it has one beside their times.
    """

    def __init__(self, table: Table, source: Source, headings: Headings) -> None:
        self.table, self.source, self.headings = table, source, headings
        self.columns = QuoteColumns(table, source.unit, headings.is_forward)
        table.names = headings.meanings(table.names)
        table.has_chosen_column = source.column is not None
        table.require_once(HEADINGS)
        if source.rate_index:
            keep_rows_of(table, source.rate_index)
        require_one_underlying(table)
        levels = [name for name in LEVELS if name in table.names]
        if levels[1:]:
            raise InputError(
                table.path,
                f"it has both {levels[0]} and {levels[1]}; keep one, or choose it, as in "
                f"{table.source.advice(column=as_yaml(table.heading(levels[0])))}.",
            )
        self.level = levels[0] if levels else ""
        if self.level and self.level not in PAR_QUOTES:
            refuse_par_quotes([table.heading(self.level)], table.path)
            _refuse_credit_quotes(table.heading(self.level), table.path, headings)
        if self.level and source.quotes not in (None, self.level):
            raise InputError(
                f"{table.source.field}.quotes", f"it is {source.quotes}, but the file's heading says {self.level}."
            )
        self.day = self._day_column()

    def _day_column(self) -> str | None:
        """Dates that repeat are those of the quotes, if another column can hold the times."""
        table = self.table
        is_curve = self.level not in ("", "normal") and not {"strikes", "spots"} & {*table.names}
        ends = ENDS if is_curve else [name for name in ENDS if name not in PERIODS]  # or a tenor only labels an expiry
        if not {*ends} & {*table.names}:
            return None
        dates = [name for name in DATES if name in table.names and not _is_years(table.column(name)[0])]
        return next((name for name in dates if self.source.row or _has_repeats(table.column(name))), None)

    def read(self) -> dict[str, Any]:
        """Return a curve, a surface or a grid, of one day or of each."""
        quotes, row, field = self._by_columns(), self.source.row, f"{self.table.source.field}.row"
        self.table.require_signs(self.columns.in_percent)
        if row and not isinstance(quotes, arrays.DatedRows):
            raise InputError(
                field,
                f"{self.table.path} has no column date beside its times, with the day of each quote; head that column "
                "date, or remove this key.",
            )
        return row_of(quotes, row, field) if row and isinstance(quotes, arrays.DatedRows) else quotes

    def _by_day(self, points: Sequence[Hashable], made_of: Callable[[list[int]], dict[str, Any]]) -> dict[str, Any]:
        """Return what is ``made_of`` the rows, which are for these ``points``: of them all, or of each day's."""
        days = self.columns.days(self.day) if self.day else [""] * len(points)
        self.table.identify(enumerate(zip(days, points, strict=True)))
        rows: dict[str, list[int]] = {}
        for row, day in enumerate(days):
            rows.setdefault(day, []).append(row)
        if not (by_day := {day: made for day, some in rows.items() if (made := made_of(some))}):
            raise InputError(self.table.path, "none of its rows has a number; is it the right file?")
        return arrays.DatedRows(by_day, self.table.path) if self.day else by_day[""]

    def _by_columns(self) -> dict[str, Any]:
        names = self.table.names
        if self.headings.is_volatility and is_cube(self.table):
            return self._by_day(*cube_of(self.columns, self.day))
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
        first, *others = (name for name in self.headings.times_among(table.names) if name != self.day)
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
            is_local = "spots" in self.table.names or any(map(looks_numeric, self.table.names))
            return "local volatilities" if is_local else "forward volatilities"
        if headings.is_hazard:
            return "hazard rates"
        return "forward prices" if headings.is_forward else "forward rates"

    # One column of numbers

    def _curve(self) -> dict[str, Any]:
        """Read a row for each point."""
        table, columns, level = self.table, self.columns, self.level
        periods = [name for name in PERIODS if name in table.names]
        deliveries = [name for name in periods if self.headings.is_forward and self._holds_deliveries(name)]
        is_par = level in PAR_QUOTES  # such quotes are by tenor, even if the sheet has their maturities too
        time = [*deliveries, *periods][0] if deliveries or ((self.day or is_par) and periods) else self._time_column()
        columns.settle_mark([time, level])
        if is_par:
            refuse_other_instruments(table)
        times, levels = columns.times(time), columns.quotes(level, self._words(level), may_be_empty=is_par)
        self._about_vague_heading(levels)
        usual_gaps = ("", "-") if table.has_chosen_column else ()  # in a sheet of several curves
        cells = table.column(level)
        if lost := [
            str(times[row]) for row, cell in enumerate(cells) if levels[row] is None and cell not in usual_gaps
        ]:
            table.warnings.append(
                f"{table.path}: the curve is built without {', '.join(lost[:8])}, which had no quote."
            )

        def curve(rows: list[int]) -> dict[str, Any]:
            rows = [row for row in rows if levels[row] is not None]
            return {"times": _at(times, rows), level: _at(levels, rows)} if rows else {}

        return self._by_day(times, curve)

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

        def surface(rows: list[int]) -> dict[str, Any]:
            times, prices = (sorted(set(_at(column, rows)), key=time_order) for column in (down, across))
            if max(len(times), len(prices)) > limits.QUOTED:
                raise self._too_fine(axis)
            points = {places[row]: quotes[row] for row in rows}
            return {keys[0]: times, keys[1]: prices, self.level: [[points.get((t, x)) for x in prices] for t in times]}

        return self._by_day(places, surface)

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
        self._require_layout(time, points)
        for place in table.unused():
            is_index = not (place or table.header[place])  # as pandas writes one
            if table.names[place] not in (time, self.day, *points) and table.has_numbers(place) and not is_index:
                raise table.refusal(place, f"has numbers, but {self._why_no_point(bool(periods))}")
        if not periods:
            return self._surface(time, points)
        if source.quotes == "normal" or (headings.is_volatility and not (source.quotes or time == "time")):
            return self._grid(time, points)
        if not re.search(r"\d", cell := table.column(time)[0]):
            raise InputError(
                table.place(0, table.heading(time)),
                f"a curve that runs along a row begins with the day of its quotes, and not with {cell[:40]!r}; write "
                "that day there, or give the file a row for each point.",
            )
        if not (level := source.quotes or ("values" if headings.is_forward else None)):
            raise InputError(
                table.path,
                "it has a column for each tenor, but does not say what its numbers are. Say so, as in "
                f"{table.source.advice(quotes=_usual_quotes(headings))}{_about_unit(source, headings)}. Par yields, "
                "such as the US Treasury's, are not zero rates; for those, write quotes: par_yields and frequency: 2.",
            )
        return self._curves_by_date(time, points, level)

    def _require_layout(self, time: str, points: list[str]) -> None:
        """Refuse a surface whose strikes are not prices along the top."""
        table = self.table
        if time.startswith("strike"):
            remedy = "transpose it, to a row for each expiry and a column under each strike, with Expiry in the corner"
            raise InputError(table.path, f"its rows are strikes; {remedy}.")
        if "tenor" in table.names and not points and self.headings.is_volatility:
            remedy = "head each with its offset from the money, as -50bp, ATM and +50bp"
            raise InputError(table.path, f"its columns are not those of a cube; {remedy}.")
        if not points:
            raise InputError(table.path, "its headings are not strikes; strikes are prices, such as 95, and not 95%.")
        for label, title in table.unread_titles().items():
            if looks_numeric(points[0]) and {"delta", "deltas", "moneyness"} & {*words_of(title)}:
                raise InputError(
                    f"{table.path}, {label}",
                    f"{title[:60]!r} says that the headings are not strikes; give strikes, as prices. If they are, "
                    f"write {table.source.ignoring([label])}.",
                )

    def _why_no_point(self, has_periods: bool) -> str:
        if not has_periods:
            return "its heading is not a strike; strikes are prices, such as 95"
        if self.headings.is_forward:
            return "its heading is no delivery period; write it as Apr-27 or Q3-27"
        return _NO_PERIOD

    def _labels(self, points: list[str]) -> list[str]:
        """Return headings as they were written, less any unit."""
        return [
            name.upper().replace("_", " ") if unit_in(self.table.heading(name)) else self.table.heading(name)
            for name in points
        ]

    def _curves_by_date(self, time: str, points: list[str], level: str) -> dict[str, Any]:
        self.columns.settle_mark(points)
        self.day = time
        labels, quotes = self._labels(points), self._rows(points, level)

        def curve(rows: list[int]) -> dict[str, Any]:
            quoted = [place for place, number in enumerate(quotes[rows[0]]) if number is not None]
            return {"times": _at(labels, quoted), level: _at(quotes[rows[0]], quoted)} if quoted else {}

        return self._by_day([None] * len(quotes), curve)

    def _grid(self, time: str, points: list[str]) -> dict[str, Any]:
        self.columns.settle_mark([time, *points])
        rows_are_tenors = self._are_rows_tenors(time, points)
        down = self.columns.times(time, "tenors of the swaps" if rows_are_tenors else "expiries")
        across, quotes = self._labels(points), self._rows(points, "normal")

        def grid(rows: list[int]) -> dict[str, Any]:
            if rows_are_tenors:
                turned = [list(column) for column in zip(*_at(quotes, rows), strict=True)]
                return {"expiries": across, "tenors": _at(down, rows), "normal": turned}
            return {"expiries": _at(down, rows), "tenors": across, "normal": _at(quotes, rows)}

        return self._by_day(down, grid)

    def _are_rows_tenors(self, corner: str, points: list[str]) -> bool:
        r"""A corner such as ``Tenor \ Expiry`` names the rows, and then the columns."""
        down, *across = re.split(r"[\\/|]|_(?:x|vs?\.?|by)_", corner)
        if _EXPIRY.search(down):
            return False
        if across and _EXPIRY.search(across[-1]):
            return True
        table = self.table
        subject = f"the rows under {table.heading(corner)}"
        remedy = "If they are the swaps' tenors, head them Tenor \\ Expiry. If not, head them Expiry."
        shortest = min((tenor.years for tenor in map(parse_tenor, table.column(corner)) if tenor), default=1)
        if parse_tenor(points[0]) and time_order(points[0]) < min(shortest, 1):  # few swaps are as short as that
            raise InputError(table.path, f"{subject} may be expiries or tenors. {remedy}")
        table.warnings.append(f"{table.path}: {subject} are read as the options' expiries. {remedy}")
        return False

    def _surface(self, time: str, points: list[str]) -> dict[str, Any]:
        table, labels, level = self.table, self._labels(points), self.source.quotes or "implied"
        if level not in _AXES:
            raise InputError(f"{table.source.field}.quotes", f"a surface holds no {level}; write implied or values.")
        self.columns.settle_mark([time, *points], labels)
        across = [table.number(None, "heading", label, self.columns.mark) for label in labels]
        across, points = ([*each] for each in zip(*sorted(zip(across, points, strict=True)), strict=True))
        times, prices = _AXES[level]
        down, quotes = self.columns.times(time, times), self._rows(points, level)
        return self._by_day(down, lambda rows: {times: _at(down, rows), prices: across, level: _at(quotes, rows)})

    def _rows(self, points: list[str], level: str) -> list[list[Any]]:
        words = self._words(level)
        columns = [self.columns.quotes(name, words, may_be_empty=True) for name in points]
        return [list(row) for row in zip(*columns, strict=True)]


def _at(items: list[Any], places: list[int]) -> list[Any]:
    return [items[place] for place in places]


def row_of(rows: arrays.DatedRows, day: str, field: str) -> dict[str, Any]:
    """Return the curve that was quoted on one day."""
    if day not in rows.by_date:
        raise InputError(
            field,
            f"{rows.path} has no row for {day}. Its dates run from {min(rows.by_date)} to {max(rows.by_date)}; to take "
            f"another day's, add the key row, as in {{file: {as_yaml(rows.path)}, row: {max(rows.by_date)}}}.",
        )
    return rows.by_date[day]


def _is_years(cell: str) -> bool:
    number = values.as_number(cell)
    return number is not None and number <= limits.YEARS  # and so no date such as 20270104


def _has_repeats(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells)
