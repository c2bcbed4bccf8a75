"""The sections ``trades`` and ``scenarios`` of a book's config, which say how to read those two files."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from lightning_amer.inputs import values
from lightning_amer.inputs.account import Account, accounted
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table, TableSource, headings_of
from lightning_amer.inputs.table_files import TableShape, read_table

T = TypeVar("T")
Cells = list[list[str]]
"""A header, and then the rows."""

TRADES, SCENARIOS = "trades", "scenarios"
KEYS = ("sheet", "columns", "ignore")


def read_with_settings(
    given: str | Cells, settings: dict[str, Any], section: str, layout: TableShape, read: Callable[[Table], T]
) -> tuple[T, Account]:
    """Return what ``read`` makes of a file, or of a DataFrame's cells, and the account of it."""
    if isinstance(given, str):
        return read_table(_source(given, settings, section), layout, read)
    header, *rows = given
    source = _source(section, settings, section)
    return accounted(Table(source, header, source.names(header), rows, [*range(1, len(rows) + 1)]), read)


def _source(path: str, settings: dict[str, Any], section: str) -> TableSource:
    """Return a file with what one of the two sections says of it."""
    sheet, columns, ignore = values.mapping(dict.fromkeys(KEYS) | settings[section], section, KEYS)
    columns = columns or {}
    if not isinstance(columns, dict) or not all(isinstance(name, str) and name for name in columns.values()):
        raise InputError(f"{section}.columns", "give each heading the name that it stands for, as in {Qty: quantity}.")
    return TableSource(
        path,
        section,
        None if sheet is None else str(sheet),
        headings_of(ignore, f"{section}.ignore"),
        tuple(columns.items()),
        setting=f"{section}: {{%s}}",
    )
