"""Which rows of a file of quotes are for the curve or the asset that is wanted."""

from __future__ import annotations

import re

from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table
from lightning_amer.inputs.units import CURRENCY_HEADING, words_of
from lightning_amer.market.headings import UNDERLYING_HEADING
from lightning_amer.market.indices import find_index

_NO_SWAP = re.compile(r"\b(fras?|fut|futures?|(?<!bond )basis(?! points?))\b")


def keep_rows_of(table: Table, index: str) -> None:
    """If a column names the index of each row, leave out the rows of the other indices."""
    for name in (name for name in ("index", "curve") if name in table.names):
        named = [find_index(cell) for cell in table.column(name)]
        if not all(named):
            continue
        rows = [row for row, each in enumerate(named) if each == find_index(index)]
        if not rows:
            raise InputError(table.path, f"the column {table.heading(name)} has no row for {index}; is that the index?")
        table.use(name, f"the index of each row, of which those of {index} are read")
        table.rows, table.lines = [table.rows[row] for row in rows], [table.lines[row] for row in rows]


def refuse_other_instruments(table: Table) -> None:
    """Refuse a table of par quotes in which a remark calls a row a future, an FRA or a basis swap."""
    for place in table.unused():
        for line, row in zip(table.lines, table.rows, strict=True):
            if _NO_SWAP.search(" ".join(words_of(row[place]))):
                raise InputError(
                    f"{table.path}, line {line}",
                    f"{row[place][:40]!r} is no deposit or swap, and a curve takes only those; remove the row.",
                )


def require_one_underlying(table: Table) -> None:
    """Refuse the quotes of several assets, even if no two share a point. A code for each quote is no such sign."""
    for place, name in enumerate(table.names):
        is_currency = CURRENCY_HEADING.fullmatch(name)
        cells = [*filter(None, table.column(name))] if is_currency or UNDERLYING_HEADING.fullmatch(name) else []
        found = list({cell.lower(): cell for cell in cells}.values())
        if found[1:] and (is_currency or len(found) < len(cells)):
            problem = f"shows quotes for both {found[0]} and {found[1]}; give each a file of its own"
            if is_currency:  # to leave the column out would mend nothing
                raise InputError(table.path, f"the column {table.header[place]} {problem}.")
            raise table.refusal(place, problem)
