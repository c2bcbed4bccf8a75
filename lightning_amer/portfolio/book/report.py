"""The report on a whole book: one HTML file with nothing to fetch and nothing to run."""

from __future__ import annotations

import collections
from collections.abc import Mapping, Sequence
from typing import Any

from lightning_amer.inputs.account import Account
from lightning_amer.portfolio.book.holdings import WHOLE_BOOK
from lightning_amer.portfolio.frames import Rows
from lightning_amer.portfolio.reports import cells_of, estimate_cell, grouped, table_section
from lightning_amer.results import drawing, markup
from lightning_amer.results.file_tables import files_read
from lightning_amer.results.greek_part import is_negligible
from lightning_amer.results.number_texts import range_text

WITHHELD = "why withheld"


def _bars(title: str, rows: Rows, label: str, key: str) -> str:
    """Return a figure with a bar for each row that has a value."""
    rows = [row for row in rows if row[key] is not None]
    if not 1 < len(rows) <= 40:
        return ""
    axes, sizes = drawing.new_axes(title, "change in value", ""), [row[key] for row in rows]
    errors = [[max(row[key] - row["low"], 0) for row in rows], [max(row["high"] - row[key], 0) for row in rows]]
    axes.barh(range(len(rows)), sizes, xerr=errors, color=[drawing.BLUE if x >= 0 else drawing.ORANGE for x in sizes])
    axes.set_yticks(range(len(rows)), [drawing.as_text(row[label][:22]) for row in rows], fontsize=8)
    axes.invert_yaxis()
    axes.figure.subplots_adjust(left=0.26)
    return markup.figure(title, drawing.finished(axes), "")


def _cells(row: Mapping[str, Any], key: str = "value") -> list[str]:
    return cells_of(row[key], row["low"], row["high"])


def book_page(
    tables: Mapping[str, Rows], warnings: Sequence[str], today: str | None, confidence: float, files: Sequence[Account]
) -> str:
    """Return the report on a book, given its tables by the names of their files, and ``trades`` for its rows."""
    certified = f"Each interval holds the true value with a confidence of {100 * confidence:g}%."
    explained, scenarios = (
        [row for row in tables.get(name, []) if row["trade"] is None] for name in ("explained", "scenarios")
    )
    sections = [
        _totals(tables["totals"], certified),
        _decisions(tables["decisions"]),
        _cash(tables.get("cash", [])),
        _explained(explained),
        _scenarios(scenarios, certified),
        _risks(tables["risk"]),
        _trades(tables["trades"]),
        files_read(files),
    ]
    return markup.document("The book", today, warnings, "\n".join(sections))


def book_in_brief(tables: Mapping[str, Rows]) -> str:
    """Return the sections on its value, on today's decisions and on its trades."""
    return _totals(tables["totals"], "") + _decisions(tables["decisions"]) + _trades(tables["trades"])


def _totals(rows: Rows, note: str) -> str:
    body = [[row["netting_set"] or WHOLE_BOOK, f"{row['trades']:,}", *_cells(row), row["withheld"]] for row in rows]
    return table_section("Value", ["", "trades", "value", "interval", WITHHELD], body, note)


def _decisions(rows: Rows) -> str:
    def figures(row: Mapping[str, Any]) -> list[str]:
        low, high = row["continuation_low"], row["continuation_high"]
        if low is None:  # a nomination
            return [row["action"], "", ""]
        holding = grouped(range_text(low, high)) if high > low else f"{low:,.6g}"
        paid = "" if row["exercise_value"] is None else f"{row['exercise_value']:,.6g}"
        return [row["action"].replace("_", " "), paid, holding]

    body = [
        [row["trade"], row["decided_by"], *(figures(row) if row["action"] else [""] * 3), row["withheld"]]
        for row in rows
    ]
    header = ["trade", "decided by", "action", "exercise pays", "holding is worth", WITHHELD]
    return table_section("Decisions due today", header, body, "Amounts are for one contract.")


def _cash(rows: Rows) -> str:
    body = [[row["trade"] or WHOLE_BOOK, cells_of(*[row["cash"]] * 3)[0], row["withheld"]] for row in rows]
    note = "These are coupons and redemptions. What an exercise pays is not counted."
    return table_section("Cash since the last run", ["trade", "received", WITHHELD], body, note)


def _explained(rows: Rows) -> str:
    title, body = "The change since the last run", [[row["part"], *_cells(row), row["note"]] for row in rows]
    note = "Each part of the market is moved by itself. What is left over comes from moving them together."
    return table_section(
        title, ["", "value", "interval", "note"], body, note, _bars(title, rows[1:-1], "part", "value")
    )


def _scenarios(rows: Rows, note: str) -> str:
    body = [[row["scenario"], *_cells(row, "change"), row["withheld"]] for row in rows]
    figure = _bars("Scenarios", rows, "scenario", "change")
    return table_section("Scenarios", ["scenario", "change", "interval", WITHHELD], body, note, figure)


def _risks(rows: Rows) -> str:
    def value(row: Mapping[str, Any]) -> str:
        return "withheld" if row["withheld"] else estimate_cell(row["value"], row["stderr"])

    largest: dict[tuple[str, str], float] = collections.defaultdict(float)
    for row in rows:
        largest[row["greek"], row["market"]] = max(largest[row["greek"], row["market"]], abs(row["value"] or 0))
    body = [
        [row["greek"], row["market"], row["factor"], value(row), row["unit"], row["withheld"], row.get("note")]
        for row in rows
        if row["withheld"] or not is_negligible(row["value"], row["stderr"], largest[row["greek"], row["market"]])
    ]
    note = "These are estimates. The trades' errors are added in full. Rows that are zero are left out."
    return table_section("Risk", ["Greek", "market", "factor", "value", "unit", WITHHELD, "note"], body, note)


def _trades(rows: Rows) -> str:
    body = [
        [row["trade"], row["market"], row["netting_set"], f"{row['quantity']:,.10g}", *_cells(row), row["note"]]
        for row in rows
    ]
    header = ["trade", "market", "netting set", "quantity", "value", "interval", "note"]
    return table_section("Trades", header, body, "A value is the quantity times the price.")
