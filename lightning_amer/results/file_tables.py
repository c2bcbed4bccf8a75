"""What was read from each file, as a section of a report."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from lightning_amer.inputs.account import Account
from lightning_amer.results import markup

MOST_HEADINGS = 12  # in one cell
NOTE = "Each column of each file, with what it was read as. A unit that is marked is the one written in each cell."


def files_read(accounts: Sequence[Account]) -> str:
    """Return a table for each file, or nothing if none was read."""
    return markup.titled("Files read", "".join(map(_table, accounts)), NOTE) if accounts else ""


def _table(account: Account) -> str:
    """Neighbouring columns that were read alike share a row."""
    rows = [["column", "read as", "unit"]]
    for (meaning, unit), columns in itertools.groupby(account.columns, lambda column: (column.meaning, column.unit)):
        headings = [column.heading for column in columns]
        rest = f", and {len(headings) - MOST_HEADINGS:,} more" if headings[MOST_HEADINGS:] else ""
        rows.append([", ".join(headings[:MOST_HEADINGS]) + rest, meaning or "left out", unit])
    sheet = f", sheet {account.sheet}" if account.sheet else ""
    return markup.table(rows, caption=f"{account.field}: {account.path}{sheet}, {account.rows:,} row(s)")
