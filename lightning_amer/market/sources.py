"""A file of market data, and whatever it does not say about itself."""

from __future__ import annotations

import functools
import hashlib
import os
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeVar

from lightning_amer.inputs import files, limits, values, workbooks
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import TableSource, as_yaml, headings_of
from lightning_amer.inputs.units import UNIT_WORDS, UNITS
from lightning_amer.market.headings import LEVELS, QUOTES

T = TypeVar("T")

SUFFIXES = (".csv", ".tsv", ".txt", *workbooks.SUFFIXES)
KEYS = ("file", "column", "quotes", "unit", "sheet", "row", "ignore")
REMEMBERED = 64  # files


def is_file(given: Any) -> bool:
    """Tell whether an argument is the path of a file."""
    return isinstance(given, os.PathLike) or (isinstance(given, str) and given.lower().endswith(SUFFIXES))


def names_file(given: Any) -> bool:
    """Tell whether an argument is a path, or a mapping that has one."""
    return is_file(given) or (isinstance(given, dict) and "file" in given)


class Source(NamedTuple):
    """A table, and how to read its numbers."""

    table: TableSource
    column: str | None = None  # the heading of the numbers
    quotes: str | None = None  # what they are: one of ``LEVELS``
    unit: str | None = None
    row: str | None = None  # the date to take from a table that has several; by default the valuation date
    rate_index: str | None = None  # whose quotes to take, if the table has a column that names each row's

    @classmethod
    def of(cls, given: Any, field: str, keys: Collection[str] = KEYS) -> Source:
        """Read a path, or a mapping with some of these ``keys``."""
        mapping = dict.fromkeys(keys) | (given if isinstance(given, dict) else {"file": given})
        values.mapping(mapping, field, list(keys))
        file, column, quotes, unit, sheet, row, ignore = map(mapping.get, KEYS)
        if not isinstance(file, str | os.PathLike):
            raise InputError(f"{field}.file", f"expected a path, but got {str(file)[:60]}.")
        quotes = quotes and values.choice(QUOTES.get(str(quotes), quotes), f"{field}.quotes", LEVELS)
        unit = unit and values.choice(UNIT_WORDS.get(str(unit), unit), f"{field}.unit", list(UNITS))
        column, sheet = (None if name is None else str(name) for name in (column, sheet))
        written = tuple((key, as_yaml(str(item))) for key, item in mapping.items() if item and key != "ignore")
        ignored = headings_of(ignore, f"{field}.ignore")
        if ignored:
            written += (("ignore", as_yaml(list(ignored))),)
        table = TableSource(os.fspath(file), field, sheet, ignored, given=written)
        return cls(table, column, quotes, unit, row and values.as_date(row, f"{field}.row").isoformat())


def read_once(read: Callable[[Source], T], source: Source) -> T:
    """Return ``read(source)``, which is not called again for the same content. Every row of a book asks for it."""
    path = source.table.path
    if not os.path.isfile(path):  # a pipe can be read only once
        return read(source)
    with files.opened_bytes(path, source.table.field, limits.CSV_BYTES) as file:
        digest = hashlib.file_digest(file, "sha256").digest()  # type: ignore[call-overload]
    return _remembered(read, source, digest)


@functools.lru_cache(REMEMBERED)
def _remembered(read: Callable[[Source], Any], source: Source, digest: bytes) -> Any:
    return read(source)
