"""The published fixings of each index, by day, from a config, from pandas or from a file."""

from __future__ import annotations

import datetime
from typing import Any

from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.account import Account
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table
from lightning_amer.inputs.table_files import TableShape, read_table
from lightning_amer.inputs.units import without_unit
from lightning_amer.market.indices import RateIndex, by_index, find_index, index_named, is_by_index
from lightning_amer.market.quote_columns import QuoteColumns
from lightning_amer.market.quotes import is_missing
from lightning_amer.market.schedules import bare_day
from lightning_amer.market.sources import Source, names_file, read_once

FIELD = "process.fixings"
KEYS = ("file", "column", "unit", "sheet", "ignore")
DAYS = (
    "time",
    "fixing_date",
    "effective_date",
    "reference_date",
    "observation_date",
    "day",
)  # a heading Date is read as time
RATES = ("rate", "fixing", "fixings", "value")

Fixings = dict[RateIndex, dict[datetime.date, float]]


def read_fixings(given: Any) -> Fixings:
    """Read ``{index: {date: rate}}``."""
    if given is None or given == {}:
        return {}
    if not is_by_index(given):
        raise InputError(
            FIELD, "expected the fixings of each index, as in {EURIBOR6M: {2027-01-04: 2.61%}}, or a file."
        )
    return {index: _by_day(days, f"{FIELD}.{index.name}") for index, days in by_index(given, FIELD).items()}


def _by_day(given: Any, field: str) -> dict[datetime.date, float]:
    if not isinstance(given, dict) or len(given) > limits.DATES:
        raise InputError(
            field, f"expected up to {limits.DATES:,} rates by date, as in {{2027-01-04: 2.61%}}, or a file."
        )
    found = {
        bare_day(values.as_date(day, field)): values.as_rate(rate, f"{field}.{day}") for day, rate in given.items()
    }
    if len(found) < len(given):
        raise InputError(field, "it has one day twice; keep one fixing for each.")
    return found


def as_plain_fixings(given: Any) -> tuple[Any, list[Account]]:
    """Return the argument with the numbers in place of any file or pandas object, and the account of each file."""
    if names_file(given):
        found, account = read_once(_from_file, Source.of(given, FIELD, KEYS))
        return found, [account]
    if (columns := arrays.column_labels(given)) is not None:
        given = {name: given[name] for name in columns}
    if not is_by_index(given):
        return given, []
    plain, accounts = {}, []
    for name, item in given.items():
        index = index_named(name, FIELD)
        if names_file(item):
            source = Source.of(item, f"{FIELD}.{index.name}", KEYS)
            found, account = read_once(_from_file, source._replace(rate_index=index.name))
            item = found[index.name]
            accounts.append(account)
        elif (days := arrays.row_labels(item)) is not None:
            pairs = zip(days, arrays.as_python(item), strict=True)
            item = {values.as_date(day, FIELD).isoformat(): rate for day, rate in pairs if not is_missing(rate)}
        plain[name] = item
    return given if all(plain[name] is given[name] for name in given) and not columns else plain, accounts


def _from_file(source: Source) -> tuple[dict[str, dict[str, Any]], Account]:
    def lacking(names: list[str]) -> list[str]:
        return [] if set(DAYS) & set(names) and names[1:] else ["date"]

    return read_table(source.table, TableShape(lacking), lambda table: _from_table(table, source))


def _from_table(table: Table, source: Source) -> dict[str, dict[str, Any]]:
    """Read a column for each index; or one column of rates, for the index in each row or for that of the ``source``."""
    columns = QuoteColumns(table, source.unit, is_forward=False)
    day, *others = (name for name in DAYS if name in table.names)
    if others:
        problem = f"and the column {table.heading(others[0])} could each hold the day of the fixing; keep one"
        raise table.refusal(table.names.index(day), problem)
    days, named = columns.days(day), _rate_columns(table, source)
    table.rows = [["" if cell == "." else cell for cell in row] for row in table.rows]  # as FRED marks a holiday
    columns.settle_mark(list(named))
    found: dict[str, dict[str, Any]] = {}
    points = []
    for name, own in named.items():
        cells = table.use("index", "the index of each fixing") if own is None else [own] * len(days)
        for row, rate in enumerate(columns.quotes(name, "fixings", may_be_empty=True)):
            if rate is not None:
                index = index_named(cells[row], table.place(row, "index")).name
                found.setdefault(index, {})[days[row]] = rate
                points.append((row, (index, days[row])))
    table.identify(points)
    table.require_signs(columns.in_percent)
    if not found or (source.rate_index and source.rate_index not in found):
        raise InputError(table.path, f"it has no fixing of {source.rate_index or 'any index'}; is it the right file?")
    return {index: dict(sorted(rates.items())) for index, rates in found.items()}


def _rate_columns(table: Table, source: Source) -> dict[str, str | None]:
    """Return the columns to read, each with its index, or with None if a column ``index`` has that."""
    of_indices = {name: index.name for name in table.names if (index := find_index(without_unit(name)))}
    chosen = RATES if source.column is None else [without_unit(arrays.column_name(source.column))]
    plain = [name for name in table.names if without_unit(name) in chosen]
    table.has_chosen_column = source.column is not None
    if of_indices and source.column is None:
        table.has_chosen_column = source.rate_index is not None
        return {name: index for name, index in of_indices.items() if source.rate_index in (None, index)}
    if len(plain) != 1:
        example = table.source.advice(column="HEADING")
        wanted = f"one column {source.column}" if source.column else "a column for each index, or one headed rate"
        raise InputError(table.path, f"expected {wanted}; rename one, or choose it, as in {example}.")
    if "index" in table.names:
        return {plain[0]: None}
    if not (index_name := of_indices.get(plain[0], source.rate_index)):
        raise InputError(
            table.path, f"it does not say which index it is for; name that, as in fixings: {{ESTR: {table.path}}}."
        )
    return {plain[0]: index_name}
