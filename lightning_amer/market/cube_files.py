"""A cube of swaption quotes from a file: a row for each quote, or a column for each offset from the money."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable
from typing import Any

from lightning_amer.inputs import limits, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table
from lightning_amer.inputs.units import as_decimal, unit_in, without_unit
from lightning_amer.market.headings import OFFSETS, TIMES, time_order
from lightning_amer.market.quote_columns import QuoteColumns

LEAST_BASIS_POINTS, MOST_DECIMAL = 10, 0.1  # a widest bare offset between these may be in percent or in basis points
WORDS = "normal volatilities"
_OFFSET = re.compile(r"atm|(?:atm(?=[+-]))?([+-]?\d*[.,]?\d+)(bps?|%)?")


def is_cube(table: Table) -> bool:
    """Tell whether a table of volatilities has swaps' tenors, and offsets too."""
    if "tenor" not in table.names:
        return False
    return bool(_offset_column(table)) or any("-" in text for text in _offset_headings(table).values())


def cube_of(columns: QuoteColumns, day: str | None) -> tuple[list[Hashable], Callable[[list[int]], dict[str, Any]]]:
    """Return the point that each row is for, and what makes a cube of some rows. Any ``day`` is that of the quotes."""
    table = columns.table
    expiry, *others = [name for name in TIMES if name in table.names and name != day] or [""]
    if not expiry or others:
        raise InputError(table.path, "a cube needs one column expiry, beside its column tenor.")
    by_offset = _from_list(columns, expiry) if _offset_column(table) else _from_columns(columns, expiry)
    places = list(zip(columns.times(expiry, "expiries"), columns.times("tenor", "tenors"), strict=True))
    if len({values.is_date(time) for time, _ in places}) > 1:
        raise InputError(table.path, "give every expiry as a date, or every one as a tenor.")

    def cube(rows: list[int]) -> dict[str, Any]:
        quotes = {(*places[row], offset): quote for row in rows for offset, quote in by_offset[row].items()}
        expiries, tenors, offsets = (sorted(set(axis), key=time_order) for axis in zip(*quotes, strict=True))
        if len(expiries) * len(tenors) * len(offsets) > limits.QUOTED**2:
            raise InputError(table.path, "its rows do not share their expiries, tenors and offsets, as a cube's do.")
        normal = [[[quotes.get((time, tenor, offset)) for offset in offsets] for tenor in tenors] for time in expiries]
        return {"expiries": expiries, "tenors": tenors, "offsets": offsets, "normal": normal}

    return [(*place, *quotes) for place, quotes in zip(places, by_offset, strict=True)], cube


def _from_list(columns: QuoteColumns, expiry: str) -> list[dict[float, Any]]:
    table, name = columns.table, _offset_column(columns.table)
    if "normal" not in table.names:
        raise InputError(table.path, "beside its offsets it needs a column of normal volatilities; head that normal.")
    columns.settle_mark([expiry, "tenor", name, "normal"])
    cells = table.use(name, "strikes less the at-the-money rate")
    offsets = _offsets(cells, unit_in(table.heading(name)), table.place(None, table.heading(name)))
    quotes = columns.quotes("normal", WORDS, may_be_empty=True)
    return [{offset: quote} for offset, quote in zip(offsets, quotes, strict=True)]


def _from_columns(columns: QuoteColumns, expiry: str) -> list[dict[float, Any]]:
    table, headings = columns.table, _offset_headings(columns.table)
    offsets = _offsets(list(headings.values()), None, table.path)
    if len(set(offsets)) < len(offsets):
        raise InputError(table.path, "two of its columns are for one offset; keep one.")
    for place in table.unused():
        is_index = not (place or table.header[place])  # as pandas writes one
        if table.names[place] not in (*TIMES, "tenor", *headings) and table.has_numbers(place) and not is_index:
            raise table.refusal(place, "has numbers, but its heading is no offset; write it as -50bp, ATM or +50bp")
    columns.settle_mark([expiry, "tenor", *headings])
    quotes = [columns.quotes(name, WORDS, may_be_empty=True, heading_has_unit=False) for name in headings]
    return [dict(zip(offsets, row, strict=True)) for row in zip(*quotes, strict=True)]


def _offset_column(table: Table) -> str:
    return next((name for name in table.names if without_unit(name) in OFFSETS), "")


def _offset_headings(table: Table) -> dict[str, str]:
    """Return the text of each heading that is an offset, by the column's name."""
    texts = {table.names[place]: _bare(table.header[place]) for place in table.unused()}
    return {name: text for name, text in texts.items() if _OFFSET.fullmatch(text)}


def _bare(text: str) -> str:
    return re.sub(r"\s", "", text.lower()).replace("\N{MINUS SIGN}", "-")


def _offsets(texts: list[str], unit: str | None, place: str) -> list[float]:
    """Read offsets such as ATM, -50bp or ATM+1%. Bare numbers are in any ``unit``, or in the only one that fits."""
    parts = []
    for text in texts:
        if not (match := _OFFSET.fullmatch(_bare(text))):
            raise InputError(place, f"expected an offset such as -50bp, ATM or +50bp, but got {text[:40]!r}.")
        parts.append((float((match[1] or "0").replace(",", ".")), match[2]))
    widest = max((abs(number) for number, own in parts if not own), default=0)
    if not unit and MOST_DECIMAL < widest < LEAST_BASIS_POINTS:
        raise InputError(place, f"an offset of {widest:g} has no unit; write it as {widest:g}% or {widest:g}bp.")
    unit = unit or ("bp" if widest >= LEAST_BASIS_POINTS else "decimal")
    return [float(as_decimal(number, {None: unit, "%": "percent"}.get(own, "bp"))) + 0.0 for number, own in parts]
