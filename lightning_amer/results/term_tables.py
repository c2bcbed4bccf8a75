"""A contract's terms and its market data, laid out as tables. Data too large for a page are plotted instead."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from lightning_amer.inputs.declarations import ASSETS, AXES, CONVENTIONS, FACTORS, Argument, Described, Unit
from lightning_amer.inputs.values import parse_number
from lightning_amer.problem.problem import Description
from lightning_amer.results import drawing, markup
from lightning_amer.results.terms import MONEY, PERCENTAGES, argument_of, value_text

MOST_ROWS, MOST_COLUMNS, DATES_IN_A_ROW = 32, 13, 4  # what fits on a printed page
_UNIT_WORDS = {  # a percent sign, and the y of years, stand beside each number instead
    **dict.fromkeys((Unit.PRICE, Unit.MONEY), MONEY),
    **dict.fromkeys((Unit.RATE, Unit.YIELD, Unit.VOLATILITY, Unit.PER_YEAR), "a year"),
}
_HEADINGS = {
    "values": "value",
    "implied": "implied volatility",
    "zero_rates": "zero rate",
    "normal": "normal volatility",
    "expiries": "expiry",
}


class Matrix(NamedTuple):
    """A curve, a surface or a correlation: numbers in one unit, with labelled rows and columns."""

    title: str
    rows: list[str]
    columns: list[str]
    values: list[list[Any]]
    argument: Argument


def contract_tables(description: Description, asset_names: list[str] | None) -> str:
    """Return the HTML of the payoff, the exercise terms and the market."""
    product, decisions, model = description
    parts = {f"Payoff: {product.name}": product, "Exercise": decisions, f"Market: {model.name}": model}
    parts |= {f"Market: {name}": part for name, part in model.parts.items()}
    return "".join(markup.group(title, _Layout(part, asset_names).html()) for title, part in parts.items())


class _Layout:
    """Sorts one object's arguments into plain terms, lists that share an axis, and tables of their own."""

    def __init__(self, part: Described, asset_names: list[str] | None) -> None:
        self.part, self.asset_names = part, asset_names
        self.terms: dict[str, list[str]] = {}
        self.lists: dict[str, dict[str, list[str]]] = {}  # by axis, and then by heading
        self.schedules: dict[str, str] = {}
        self.tables: list[str] = []
        self._add_all(part)

    def html(self) -> str:
        by_axis = []
        for axis, columns in self.lists.items():
            labels = self._labels(axis, len(next(iter(columns.values()))))
            for shown in (self.terms, self.schedules):
                shown.pop("names" if axis == ASSETS else axis, None)  # they now label the rows
            by_axis.append(markup.table([["", *columns], *zip(labels, *columns.values(), strict=False)]))
        terms = [markup.table(self.terms.values(), has_header=False)] if self.terms else []
        return "".join([*terms, *by_axis, *self.schedules.values(), *self.tables])

    def _add_all(self, part: Described) -> None:
        for key, value in part.values.items():
            if isinstance(value, Described):
                self.terms[f"{key}.{value.name}"] = [key.replace("_", " "), value.name, ""]
                self._add_all(value)
            elif value is not None and not _goes_without_saying(part, key):
                self._add(key if part is self.part else f"{part.name}.{key}", key, value, argument_of(part, key))

    def _add(self, place: str, key: str, value: Any, argument: Argument) -> None:
        name, unit = key.replace("_", " "), _UNIT_WORDS.get(argument.unit, "") if argument.unit else ""
        items = value if isinstance(value, list) else []
        is_by_name = isinstance(value, dict) and not value.keys() & AXES.keys()
        if key == "fixings" and is_by_name and all(isinstance(each, dict) for each in value.values()):
            for index, rates in value.items():
                self.terms[f"{place}.{index}"] = [f"fixings of {index}", _fixings_text(rates, argument), unit]
        elif argument.unit is Unit.NAMED and isinstance(value, dict):
            pairs = [[str(label), value_text(item, Argument())] for label, item in value.items()]
            self.tables.append(markup.table(pairs, has_header=False, caption=name))
        elif key == "projection" and is_by_name:
            for index, curve in value.items():
                self._add(f"{place}.{index}", f"{key} of {index}", curve, argument)
        elif isinstance(value, dict) and "offsets" in value and "normal" in value:
            self.tables.append(_shown(_cube(name, value, argument)))
        elif quoted := _quoted(name, value, argument):
            self.tables.append(_shown(quoted))
        elif items and argument.keys and all(isinstance(item, dict) for item in items):
            self.tables.append(_records(name, items, argument))
        elif _is_matrix(value):
            rows, columns = (self._labels(argument.axis, len(each)) for each in (value, value[0]))
            self.tables.append(_shown(Matrix(name, rows, columns, value, argument)))
        elif items[1:] and argument.axis:
            self.lists.setdefault(argument.axis, {})[name] = self._cells(name, items, argument)
        elif argument.unit is Unit.SCHEDULE and isinstance(value, int | float):
            self.terms[place] = [name, f"{value}, evenly spaced" if value > 1 else "maturity alone", ""]
        elif argument.unit is Unit.SCHEDULE and len(items) > 2:
            self.schedules[place] = _schedule(name, [value_text(item, argument) for item in items])
        elif len(items) == 1 and argument.axis and isinstance(items[0], dict):
            self._add(place, key, items[0], argument)
        else:
            self.terms[place] = [name, value_text(value, argument), unit]

    def _cells(self, name: str, items: list[Any], argument: Argument) -> list[str]:
        """Return a text for each item. One that is a curve or a surface gets a table of its own."""
        cells = []
        for label, item in zip(self._labels(argument.axis, len(items)), items, strict=True):
            quoted = _quoted(f"{name} of {label}", item, argument)
            self.tables += [_shown(quoted)] if quoted else []
            cells.append("see below" if quoted else value_text(item, argument))
        return cells

    def _labels(self, axis: str | None, size: int) -> list[str]:
        along = self.asset_names if axis == ASSETS else self.part.values.get(axis or "")
        if isinstance(along, list) and len(along) == size:
            return [value_text(item, argument_of(self.part, axis or "")) for item in along]
        noun = {ASSETS: "asset ", FACTORS: "factor "}.get(axis or "", "")
        return [f"{noun}{k + 1}" for k in range(size)]


def _goes_without_saying(part: Described, name: str) -> bool:
    """Tell whether an optional argument is empty, false or zero, or is a plain switch that was left as it is."""
    if part.arguments is None or name not in part.defaults:
        return False
    value = part.values[name]
    return not value or (
        value == part.defaults[name] and argument_of(part, name).unit in (None, Unit.COUNT, Unit.NUMBER)
    )


def _is_matrix(value: Any) -> bool:
    if not (isinstance(value, list) and value and all(isinstance(row, list) for row in value)):
        return False
    return len({len(row) for row in value}) == 1


def _quoted(name: str, value: Any, argument: Argument) -> Matrix | None:
    """Return a curve or a surface as a matrix, or None if the value is neither."""
    if not isinstance(value, dict):
        return None
    if conventions := [f"{key.replace('_', ' ')} {value[key]}" for key in CONVENTIONS if key in value]:
        name, value = f"{name} ({', '.join(conventions)})", {key: value[key] for key in value if key not in CONVENTIONS}
    axes = [key for key in value if key in AXES]
    others = [key for key in value if key not in AXES]
    if len(others) != 1 or not axes or not all(isinstance(each, list) and each for each in value.values()):
        return None
    down, *across = sorted(axes, key=list(AXES).index)
    numbers, heading = value[others[0]], _HEADINGS.get(others[0], others[0].replace("_", " ").removesuffix("s"))
    rows, *columns = ([value_text(item, AXES[key]) for item in value[key]] for key in (down, *across))
    argument = Argument() if others[0] == "discount_factors" else argument
    if not _is_matrix(numbers):
        return Matrix(name, rows, [heading], [[number] for number in numbers], argument)
    title = f"{name}: {heading}, by {' and '.join(_HEADINGS.get(axis, axis[:-1]) for axis in (down, *across))}"
    numbered = [str(k + 1) for k in range(len(numbers[0]))]
    return Matrix(title, rows, columns[0] if columns else numbered, numbers, argument)


def _cube(name: str, value: dict[str, Any], argument: Argument) -> Matrix:
    """Return a cube of quotes with a row for each expiry and tenor."""
    expiries, tenors, offsets = (
        [value_text(x, AXES[key]) for x in value[key]] for key in ("expiries", "tenors", "offsets")
    )
    rows = [f"{expiry} x {tenor}" for expiry in expiries for tenor in tenors]
    smiles = [smile for row in value["normal"] for smile in row]
    return Matrix(
        f"{name}: normal volatility, by expiry, tenor and offset from the money", rows, offsets, smiles, argument
    )


def _fixings_text(rates: dict[str, Any], argument: Argument) -> str:
    last = max(rates, default=None)
    return f"{len(rates):,}, the last {value_text(rates[last], argument)} on {last}" if last else "none"


def _records(name: str, items: list[dict[str, Any]], argument: Argument) -> str:
    """Return the table of a list of mappings, such as dividends."""
    known = argument.keys or {}
    keys = list(dict.fromkeys(key for item in items for key in item))
    rows = [
        [value_text(item[key], known.get(key, Argument())) if key in item else "" for key in keys] for item in items
    ]
    return markup.table([keys, *rows], caption=name)


def _schedule(name: str, dates: list[str]) -> str:
    """Return a list of dates as a block, or just its ends if it would fill a page."""
    if len(dates) > MOST_ROWS * DATES_IN_A_ROW:
        return markup.table([[name, f"{len(dates):,} dates, from {dates[0]} to {dates[-1]}"]], has_header=False)
    rows = [["", *dates[start : start + DATES_IN_A_ROW]] for start in range(0, len(dates), DATES_IN_A_ROW)]
    return markup.table(rows, has_header=False, caption=name)


def _shown(matrix: Matrix) -> str:
    if len(matrix.rows) <= MOST_ROWS and len(matrix.columns) <= MOST_COLUMNS:
        texts = [["" if x is None else value_text(x, matrix.argument) for x in row] for row in matrix.values]
        rows = [[label, *row] for label, row in zip(matrix.rows, texts, strict=False)]
        return markup.table([["", *matrix.columns], *rows], caption=matrix.title)
    axes = drawing.new_axes(drawing.as_text(matrix.title), "", "")
    _plot(axes, matrix)
    return markup.figure(matrix.title, drawing.finished(axes), "")


def _plot(axes: Axes, matrix: Matrix) -> None:
    """Draw one column as a line, and several as a map of colours."""
    in_percent = matrix.argument.unit in PERCENTAGES
    numbers = np.array([[_number(x) for x in row] for row in matrix.values]) * (100 if in_percent else 1)
    if len(matrix.columns) == 1:
        axes.plot(numbers[:, 0], ".-", color=drawing.BLUE, markersize=3)
        axes.set_ylabel(matrix.columns[0] + (" (%)" if in_percent else ""))
        drawing.name_ticks(axes.xaxis, matrix.rows)
        return
    axes.figure.subplots_adjust(left=0.18)
    axes.figure.colorbar(axes.imshow(numbers, aspect="auto", interpolation="nearest"), label="%" if in_percent else "")
    drawing.name_ticks(axes.xaxis, matrix.columns)
    drawing.name_ticks(axes.yaxis, matrix.rows)


def _number(value: Any) -> float:
    number = parse_number(value) if isinstance(value, str) else value
    return number if isinstance(number, int | float) else math.nan
