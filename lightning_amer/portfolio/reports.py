"""The reports on a whole book and on its exposure. Each is one HTML file with nothing to fetch and nothing to run."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any

from lightning_amer.inputs.account import Account
from lightning_amer.portfolio.exposure import why_not_certified
from lightning_amer.portfolio.frames import Rows
from lightning_amer.portfolio.holdings import WHOLE_BOOK
from lightning_amer.portfolio.profile import SIDES
from lightning_amer.results import drawing, markup
from lightning_amer.results.file_tables import files_read
from lightning_amer.results.number_texts import decimals, estimate_text, range_text, time_text

MOST_ROWS = 200  # of one table; its CSV file has them all
WITHHELD = "why withheld"
COVERS = (
    "The intervals are under the pricing measure, with default independent of the market, and with each trade "
    "exercised by our policy until the date. They allow for decisions that were too close to call. EPE and ENE are "
    "discounted to today. PFE is an estimate, in money of its own date. The peaks, the CVA and the DVA are for the "
    "whole life of a set, and not for its dates alone."
)


def cells_of(value: float | None, low: float | None, high: float | None) -> list[str]:
    """Return a value and its interval as text, with no more digits than the interval supports."""
    if value is None or low is None or high is None:
        return ["withheld", ""]
    if high - low <= 1e-9 * abs(value):
        return [f"{value:z,.2f}" if abs(value) >= 100 or not value else f"{value:.5g}", "exact"]
    return [f"{value:z,.{decimals(high - low) + 1}f}", _grouped(range_text(low, high))]


def _estimate(value: float, stderr: float) -> str:
    return _grouped(estimate_text(value, stderr)) if value or stderr else "0"


def _grouped(text: str) -> str:
    """Return a text of numbers with commas between their thousands."""
    return re.sub(r"(?<![.\d])\d{4,}", lambda digits: f"{int(digits[0]):,}", text)


def _table(title: str, header: list[str], body: Sequence[Sequence[str | None]], note: str, figure: str = "") -> str:
    """Return a section, without any column that is empty throughout, or nothing if it has no rows."""
    if not body:
        return ""
    kept = [k for k in range(len(header)) if not k or any(row[k] for row in body)]
    note += f" The first {MOST_ROWS} of {len(body):,} rows are shown." * (len(body) > MOST_ROWS)
    table = markup.table([row[k] or "" for k in kept] for row in (header, *body[:MOST_ROWS]))
    return markup.titled(title, table + figure, note)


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
    return markup.figure(title, drawing.pixels(axes), "")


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


def _totals(rows: Rows, note: str) -> str:
    body = [[row["netting_set"] or WHOLE_BOOK, f"{row['trades']:,}", *_cells(row), row["withheld"]] for row in rows]
    return _table("Value", ["", "trades", "value", "interval", WITHHELD], body, note)


def _decisions(rows: Rows) -> str:
    def figures(row: Mapping[str, Any]) -> list[str]:
        low, high = row["continuation_low"], row["continuation_high"]
        if low is None:  # a nomination
            return [row["action"], "", ""]
        holding = _grouped(range_text(low, high)) if high > low else f"{low:,.6g}"
        paid = "" if row["exercise_value"] is None else f"{row['exercise_value']:,.6g}"
        return [row["action"].replace("_", " "), paid, holding]

    body = [
        [row["trade"], row["decided_by"], *(figures(row) if row["action"] else [""] * 3), row["withheld"]]
        for row in rows
    ]
    header = ["trade", "decided by", "action", "exercise pays", "holding is worth", WITHHELD]
    return _table("Decisions due today", header, body, "Amounts are for one contract.")


def _cash(rows: Rows) -> str:
    body = [[row["trade"] or WHOLE_BOOK, cells_of(*[row["cash"]] * 3)[0], row["withheld"]] for row in rows]
    note = "These are coupons and redemptions. What an exercise pays is not counted."
    return _table("Cash since the last run", ["trade", "received", WITHHELD], body, note)


def _explained(rows: Rows) -> str:
    title, body = "The change since the last run", [[row["part"], *_cells(row), row["note"]] for row in rows]
    note = "Each part of the market is moved by itself. What is left over comes from moving them together."
    return _table(title, ["", "value", "interval", "note"], body, note, _bars(title, rows[1:-1], "part", "value"))


def _scenarios(rows: Rows, note: str) -> str:
    body = [[row["scenario"], *_cells(row, "change"), row["withheld"]] for row in rows]
    figure = _bars("Scenarios", rows, "scenario", "change")
    return _table("Scenarios", ["scenario", "change", "interval", WITHHELD], body, note, figure)


def _risks(rows: Rows) -> str:
    def value(row: Mapping[str, Any]) -> str:
        return "withheld" if row["withheld"] else _estimate(row["value"], row["stderr"])

    body = [
        [row["greek"], row["market"], row["factor"], value(row), row["unit"], row["withheld"], row.get("note")]
        for row in rows
    ]
    note = "These are estimates. The trades' errors are added in full."
    return _table("Risk", ["Greek", "market", "factor", "value", "unit", WITHHELD, "note"], body, note)


def _trades(rows: Rows) -> str:
    body = [
        [row["trade"], row["market"], row["netting_set"], f"{row['quantity']:,.10g}", *_cells(row), row["note"]]
        for row in rows
    ]
    header = ["trade", "market", "netting set", "quantity", "value", "interval", "note"]
    return _table("Trades", header, body, "A value is the quantity times the price.")


def exposure_page(
    sets: Mapping[str, dict[str, Any]], warnings: Sequence[str], today: datetime.date | None, files: Sequence[Account]
) -> str:
    """Return the report on some netting sets, given each one's profile as plain data."""
    summary, sections = [], []
    for name, found in sets.items():
        pfe, dates = found["pfe"], [time_text(time, today) for time in found["times"]]
        adjustments = [cells_of(**found[key])[1] if found[key] else "" for key in SIDES.values()]
        epe, top = found["peaks"]["epe"], found["peaks"]["pfe"]
        peaks = cells_of(epe["value"], epe["low"], epe["high"])[1], _estimate(top["value"], top["stderr"])
        summary.append(
            [
                name,
                f"{len(found['by_trade']):,}",
                *peaks,
                *adjustments,
                "certified, but for PFE" if found["certified"] else why_not_certified(found),
            ]
        )
        body = [
            [
                date,
                *(cell for side in SIDES for cell in cells_of(*(each[k] for each in found[side].values()))),
                _estimate(pfe["value"][k], pfe["stderr"][k]),
            ]
            for k, date in enumerate(dates)
        ]
        header = ["date", "EPE", "interval", "ENE", "interval", f"PFE at {100 * found['quantile']:g}%"]
        sections += [
            markup.titled(f"Netting set {name}", _profile(name, found, today), ""),
            _table("By date", header, body, ""),
        ]
    first = _table(
        "Netting sets", ["netting set", "trades", "peak EPE", "peak PFE", "CVA", "DVA", "standing"], summary, COVERS
    )
    return markup.document(
        "Exposure", today.isoformat() if today else None, warnings, "\n".join([first, *sections, files_read(files)])
    )


def _profile(name: str, found: dict[str, Any], today: datetime.date | None) -> str:
    axes, times = drawing.new_axes(drawing.as_text(name), drawing.TIME, "exposure"), found["times"]
    for side, sign, colour in (("epe", 1, drawing.BLUE), ("ene", -1, drawing.ORANGE)):
        value, low, high = ([sign * x for x in found[side][end]] for end in ("value", "low", "high"))
        axes.plot(times, value, ".-", color=colour, markersize=3, label="EPE" if sign > 0 else "minus ENE")
        axes.fill_between(times, low, high, color=colour, alpha=0.3, linewidth=0)
    axes.plot(times, found["pfe"]["value"], "--", color=drawing.GREY, label="PFE")
    axes.plot(*(found["peaks"]["pfe"][key] for key in ("time", "value")), "^", color=drawing.GREY, label="peak PFE")
    if unsecured := found["uncollateralised"]:
        axes.plot(times, unsecured["epe"]["value"], ":", color=drawing.BLUE, label="EPE with no collateral")
    axes.axhline(0, color=drawing.GREY, linewidth=0.5)
    axes.legend(fontsize=8)
    if today and times[-1] > times[0]:
        drawing.show_dates(axes, today)
    return markup.figure(f"The exposure of {name}", drawing.pixels(axes), "")
