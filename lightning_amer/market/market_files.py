"""Letting a process take its market data from files and from pandas objects."""

from __future__ import annotations

import datetime
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from lightning_amer.inputs import arrays, specs, values
from lightning_amer.inputs.account import Account
from lightning_amer.inputs.declarations import CONVENTIONS
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.tenors import parse_tenor
from lightning_amer.inputs.units import without_unit
from lightning_amer.market import labelled_tables
from lightning_amer.market.correlation_files import read_correlation
from lightning_amer.market.curves import refuse_par_quotes
from lightning_amer.market.delivery import with_month_ends
from lightning_amer.market.fixings import as_plain_fixings
from lightning_amer.market.headings import LEVELS, MEANINGS, PAR_QUOTES
from lightning_amer.market.indices import find_index, is_by_index
from lightning_amer.market.quote_files import read_quotes, row_of
from lightning_amer.market.series_names import about_names
from lightning_amer.market.sources import KEYS, Source, is_file, names_file, read_once

Constructor = TypeVar("Constructor", bound=Callable[..., None])
Process = TypeVar("Process", bound=specs.Recorded)

RATE_CURVES = ("rate", "borrowing_rate", "projection")
ALWAYS_CURVES = (*RATE_CURVES, "forward")  # a list of any other may run along the assets
CORRELATIONS = ("correlation", "asset_correlation")
ARGUMENTS = (*ALWAYS_CURVES, "dividend_yield", "volatility", "loadings", "fixings", *CORRELATIONS)
HAZARDS = ("hazard", "own_hazard")


def reads_files(constructor: Constructor) -> Constructor:
    """Let a process take a file or a pandas object for any of its ``ARGUMENTS``. It remembers the plain numbers."""
    signature = inspect.signature(constructor)

    @functools.wraps(constructor)
    def with_files(process: specs.Recorded, /, *args: Any, **kwargs: Any) -> None:
        def read(given: Any, name: str) -> Any:
            if type(given) in (list, tuple) and any(is_file(item) or isinstance(item, dict) for item in given):
                return [read(item, name) for item in given]
            if name == "fixings" and "projection" not in signature.parameters:  # a model of assets reads its own
                return given
            of_series = [*about_names(given, f"process.{name}")]
            numbers, accounts = as_plain_fixings(given) if name == "fixings" else _as_numbers(given, name)
            for account in (*of_series, *accounts):
                specs.keep_account(process, account)
            if numbers is not given:
                specs.substitute(process, given, numbers)
            return numbers

        names = list(signature.parameters)[1:]
        args = tuple(read(x, names[i]) if names[i : i + 1] and names[i] in ARGUMENTS else x for i, x in enumerate(args))
        constructor(process, *args, **{name: read(x, name) if name in ARGUMENTS else x for name, x in kwargs.items()})

    return cast(Constructor, with_files)


def for_date(process: Process, today: datetime.date | None) -> Process:
    """Return the process with today's row in place of each table that has a row for each date."""

    def chosen(given: Any, name: str) -> Any:
        if isinstance(given, list):
            items = [chosen(item, name) for item in given]
            return given if all(new is old for new, old in zip(items, given, strict=True)) else items
        if name == "projection" and is_by_index(given):
            curves = {index: chosen(item, f"{name}.{index}") for index, item in given.items()}
            return given if all(curves[index] is given[index] for index in given) else curves
        if not isinstance(given, arrays.DatedRows):
            return given
        return _todays(given, today, f"process.{name}")

    arguments = specs.arguments(process)
    changes = {name: new for name, given in arguments.items() if (new := chosen(given, name)) is not given}
    return specs.varied(process, **changes) if changes else process


def _todays(rows: arrays.DatedRows, today: datetime.date | None, field: str) -> dict[str, Any]:
    if today is None and len(rows.by_date) > 1:
        raise InputError(field, f"{rows.path} has several dates; set exercise.valuation_date.")
    return row_of(rows, today.isoformat()[:10], field) if today else dict(rows)


def read_hazard(given: Any, field: str, today: datetime.date | None) -> tuple[Any, list[Account]]:
    """Return a rate of default as a config would hold it, with the account of its file if it has one."""
    if not names_file(given):
        return given, []
    curve, account = read_once(read_quotes, Source.of(given, field))
    return (_todays(curve, today, field) if isinstance(curve, arrays.DatedRows) else curve), [account]


def _as_numbers(given: Any, name: str, index: str | None = None) -> tuple[Any, list[Account]]:
    """Return an argument, or its curve of one ``index``, as a config would hold it, with the account of each file."""
    if name == "projection" and not index and is_by_index(given):
        read = {key: _as_numbers(item, name, str(key)) for key, item in given.items()}
        curves = {key: numbers for key, (numbers, _) in read.items()}
        is_unchanged = all(curves[key] is given[key] for key in given)
        return given if is_unchanged else curves, [account for _, accounts in read.values() for account in accounts]
    if not names_file(given):
        return _plain(given, name), []
    field = f"process.{name}.{index}" if index else f"process.{name}"
    if name in CORRELATIONS:
        matrix, account = read_once(read_correlation, Source.of(given, field, ("file", "sheet", "unit", "ignore")))
        return matrix, [account]
    conventions = CONVENTIONS if name in RATE_CURVES else ()
    source = Source.of(given, field, (*KEYS, *conventions))
    settings = {key: given[key] for key in conventions if isinstance(given, dict) and key in given}
    index = settings.get("index", index)
    if index and find_index(without_unit(arrays.column_name(source.column or ""))) not in (None, find_index(index)):
        raise InputError(f"{field}.column", f"it is {source.column}, but the curve is that of {index}; correct one.")
    numbers, account = read_once(read_quotes, source._replace(rate_index=index))
    return _plain(_for_each_day(numbers, lambda curve: _by_tenor(curve) | settings), name), [account]


def _for_each_day(curves: dict[str, Any], change: Callable[[dict[str, Any]], dict[str, Any]]) -> dict[str, Any]:
    if isinstance(curves, arrays.DatedRows):
        return arrays.DatedRows({day: change(curve) for day, curve in curves.by_date.items()}, curves.path)
    return change(curves)


def _by_tenor(curve: dict[str, Any]) -> dict[str, Any]:
    """Par quotes are listed under ``tenors``, where any other curve has ``times``."""
    is_par = curve.keys() & set(PAR_QUOTES)
    return {"tenors" if is_par and key == "times" else key: item for key, item in curve.items()}


def _plain(given: Any, name: str) -> Any:
    """Return an argument as a config would hold it. One that needs no change is returned as it is."""
    field = f"process.{name}"
    if name not in CORRELATIONS:
        given = _from_pandas(given, name)
    if isinstance(given, dict) and given.keys() & set(PAR_QUOTES) and "tenors" in given:
        (level, *_) = given.keys() & set(PAR_QUOTES)
        ordered = labelled_tables.along(given[level], given["tenors"], f"{field}.{level}")
        return given if ordered is given[level] else given | {level: ordered}
    if isinstance(given, dict) and ("times" in given or "expiries" in given) and "offsets" not in given:
        given = labelled_tables.in_order(given, field)
    if name != "forward" or not (isinstance(given, dict) and "times" in given):
        return given
    return _for_each_day(given, lambda curve: with_month_ends(curve, field))


def _from_pandas(given: Any, name: str) -> Any:
    """Return a Series as a curve along its index, and a DataFrame of tenors as a grid. Others are left as they are."""
    field, level, table = f"process.{name}", None, given
    settings = {key: given[key] for key in CONVENTIONS if isinstance(given, dict) and key in given}
    if isinstance(given, dict) and len(keys := given.keys() - settings.keys()) == 1 and keys <= set(LEVELS):
        level = keys.pop()
        table = given[level]
    rows, columns = arrays.row_labels(table), arrays.column_labels(table)
    if rows is None or isinstance(table, arrays.NamedMatrix):
        return given
    times = [str(label) if hasattr(label, "freqstr") and not values.is_date(label) else label for label in rows]
    if columns is not None:
        is_grid = level == "normal" or (name == "volatility" and all(map(parse_tenor, columns)))
        return {"expiries": times, "tenors": columns, "normal": table.to_numpy().tolist()} if is_grid else given
    heading = arrays.column_name(str(table.name))
    if not level and name in ALWAYS_CURVES and MEANINGS.get(heading) not in PAR_QUOTES:
        refuse_par_quotes([heading], field)
    level = level or (MEANINGS[heading] if MEANINGS.get(heading) in LEVELS else "values" if name == "forward" else None)
    if (level or name in ALWAYS_CURVES) and not arrays.are_names(rows):
        raise InputError(field, "a Series is a curve along its index, but this one's is 0, 1, 2; set its times there.")
    if not level and name in ALWAYS_CURVES:
        raise InputError(
            field,
            "the Series does not say what its numbers are. Name it zero_rate or discount_factor, or write it as "
            "{'zero_rates': series}.",
        )
    return _by_tenor({"times": specs.plain(times), level: arrays.as_python(table)}) | settings if level else given
