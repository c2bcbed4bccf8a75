"""The report on the exposure of a book: one HTML file with nothing to fetch and nothing to run."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from lightning_amer.inputs.account import Account
from lightning_amer.portfolio.exposure.own_fits import MODELS
from lightning_amer.portfolio.exposure.profile import SIDES
from lightning_amer.portfolio.reports import cells_of, estimate_cell, table_section
from lightning_amer.results import drawing, markup
from lightning_amer.results.file_tables import files_read
from lightning_amer.results.number_texts import time_text

COVERS = (
    "The intervals are under the pricing measure, with default independent of the market, and with each trade "
    "exercised by our policy until the date. They allow for decisions that were too close to call. EPE and ENE are "
    "discounted to today. PFE is an estimate, in money of its own date. The peaks, the CVA and the DVA are for the "
    "whole life of a set, and not for its dates alone."
)


def exposure_page(
    sets: Mapping[str, dict[str, Any]], warnings: Sequence[str], today: datetime.date | None, files: Sequence[Account]
) -> str:
    """Return the report on some netting sets, given each one's profile as plain data."""
    summary, sections = [], []
    for name, found in sets.items():
        pfe, dates = found["pfe"], [time_text(time, today) for time in found["times"]]
        adjustments = [cells_of(**found[key])[1] if found[key] else "" for key in SIDES.values()]
        epe, top = found["peaks"]["epe"], found["peaks"]["pfe"]
        peaks = cells_of(epe["value"], epe["low"], epe["high"])[1], estimate_cell(top["value"], top["stderr"])
        summary.append(
            [
                name,
                f"{len(found['by_trade']):,}",
                found["currency"],
                *peaks,
                *adjustments,
                "certified, but for PFE" if found["certified"] else why_not_certified(found),
            ]
        )
        body = [
            [
                date,
                *(cell for side in SIDES for cell in cells_of(*(each[k] for each in found[side].values()))),
                estimate_cell(pfe["value"][k], pfe["stderr"][k]),
            ]
            for k, date in enumerate(dates)
        ]
        header = ["date", "EPE", "interval", "ENE", "interval", f"PFE at {100 * found['quantile']:g}%"]
        sections += [
            markup.titled(
                f"Netting set {name}",
                markup.figure(f"The exposure of {name}", profile(f"Netting set {name}", found, today), ""),
                "",
            ),
            _changes(found),
            *_own_fits(found["own_fits"]),
            table_section("By date", header, body, ""),
        ]
    first = table_section(
        "Netting sets",
        ["netting set", "trades", "currency", "peak EPE", "peak PFE", "CVA", "DVA", "standing"],
        summary,
        COVERS,
    )
    return markup.document(
        "Exposure", today.isoformat() if today else None, warnings, "\n".join([first, *sections, files_read(files)])
    )


def _changes(found: dict[str, Any]) -> str:
    body = [
        [row["figure"], change_in_words(row), *cells_of(row["change"], row["low"], row["high"]), row["withheld"]]
        for row in changes_in(found)
    ]
    return table_section("Changes of the adjustments", ["figure", "when", "change", "interval", "withheld"], body, "")


def _own_fits(by_trade: Mapping[str, Mapping[str, Any]]) -> list[str]:
    body = [[trade, *(cell for key in MODELS for cell in cells_of(**found[key]))] for trade, found in by_trade.items()]
    header = ["trade", "under the set's model", "interval", "under its own fit", "interval"]
    note = (
        "A set has one model, which is fitted to the market alone. A trade that is priced alone has a fit of its own."
    )
    return [table_section("The options' values today", header, body, note)] if body else []


def profile(title: str, found: dict[str, Any], today: datetime.date | None) -> Figure:
    """Draw a set's exposure by date."""
    unit = f"exposure ({found['currency']})" if found["currency"] else "exposure"
    axes, times = drawing.new_axes(drawing.as_text(title), drawing.TIME, unit, inches=10), found["times"]
    for side, sign, colour in (("epe", 1, drawing.BLUE), ("ene", -1, drawing.ORANGE)):
        value, low, high = ([sign * x for x in found[side][end]] for end in ("value", "low", "high"))
        axes.plot(times, value, ".-", color=colour, markersize=3, label="EPE" if sign > 0 else "minus ENE")
        axes.fill_between(times, low, high, color=colour, alpha=0.3, linewidth=0)
    axes.plot(times, found["pfe"]["value"], "--", color=drawing.GREY, label="PFE")
    axes.plot(*(found["peaks"]["pfe"][key] for key in ("time", "value")), "^", color=drawing.GREY, label="peak PFE")
    if unsecured := found["uncollateralised"]:
        axes.plot(times, unsecured["epe"]["value"], ":", color=drawing.BLUE, label="EPE with no collateral")
    axes.axhline(0, color=drawing.GREY, linewidth=0.5)
    axes.legend(fontsize=9, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    if today and times[-1] > times[0]:
        drawing.show_dates(axes, today)
    figure = drawing.finished(axes)
    figure.set_layout_engine("constrained")  # which makes room for the legend
    return figure


def changes_in(content: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the rows of :meth:`Exposure.changes`, given the content of a result."""

    def row(adjustment: str, cause: str, name: str, found: Mapping[str, Any]) -> dict[str, Any]:
        ends = {"change": found.get("value"), "low": found.get("low"), "high": found.get("high")}
        return {"figure": adjustment.upper(), "cause": cause, "name": name, **ends, "withheld": found.get("withheld")}

    for adjustment in (each for each in SIDES.values() if content[each]):
        points = content[f"{adjustment}_by_hazard"]
        for k, label in enumerate(points["labels"]):
            yield row(adjustment, "hazard", label, {end: points[end][k] for end in ("value", "low", "high")})
        if added := content["incremental"]:
            yield row(adjustment, "new trades", ", ".join(added["trades"]), added[adjustment])
        for name, found in (content["scenarios"] or {}).items():
            yield row(adjustment, "scenario", name, found.get(adjustment) or found)


def change_in_words(row: Mapping[str, Any]) -> str:
    """Return what one of those rows is the change for."""
    words = {"hazard": "for a basis point of the hazard at {}", "new trades": "from adding {}", "scenario": "in {}"}
    return words[row["cause"]].format(row["name"])


def why_not_certified(content: Mapping[str, Any]) -> str:
    """Return the standing of a set's figures, given the content of a result that is not certified."""
    return "estimates, under collateral" if content["collateral"] else "for the listed exercise dates alone"
