"""The cells and the tables that the reports on a book share."""

from __future__ import annotations

import re
from collections.abc import Sequence

from lightning_amer.results import markup
from lightning_amer.results.number_texts import estimate_text, interval_decimals, range_text

MOST_ROWS = 200  # of one table; its CSV file has them all


def cells_of(value: float | None, low: float | None, high: float | None) -> list[str]:
    """Return a value and its interval as text, with no more digits than the interval supports."""
    if value is None or low is None or high is None:
        return ["withheld", ""]
    if high - low <= 1e-9 * abs(value):
        return [f"{value:z,.2f}" if abs(value) >= 100 or not value else f"{value:.5g}", "exact"]
    return [f"{value:z,.{interval_decimals(high - low)}f}", grouped(range_text(low, high))]


def estimate_cell(value: float, stderr: float) -> str:
    """Return an estimate and its error as text."""
    return grouped(estimate_text(value, stderr)) if value or stderr else "0"


def grouped(text: str) -> str:
    """Return a text of numbers with commas between their thousands."""
    return re.sub(r"(?<![.\d])\d{4,}", lambda digits: f"{int(digits[0]):,}", text)


def table_section(
    title: str, header: list[str], body: Sequence[Sequence[str | None]], note: str, figure: str = ""
) -> str:
    """Return a section, without any column that is empty throughout, or nothing if it has no rows."""
    if not body:
        return ""
    kept = [k for k in range(len(header)) if not k or any(row[k] for row in body)]
    note += f" The first {MOST_ROWS} of {len(body):,} rows are shown." * (len(body) > MOST_ROWS)
    table = markup.table([row[k] or "" for k in kept] for row in (header, *body[:MOST_ROWS]))
    return markup.titled(title, table + figure, note)
