"""The errors of the hedge, in the summary and in the report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from lightning_amer.results.number_texts import (
    deviation_text,
    estimate_text,
    range_text,
)
from lightning_amer.results.part import Content, Part, ReportTable
from lightning_amer.results.reading import Reading, SummaryRow
from lightning_amer.results.terms import MONEY
from lightning_amer.risk.backtest import Backtest, hedging_errors

_ERRORS = {
    "total_error": "total, trading shares",
    "worst_error": "worst, trading shares",
    "martingale_total_error": "total, with untradable terms",
    "martingale_worst_error": "worst, with untradable terms",
}


def _rows(hedge: dict[str, Any], _: Content) -> Iterator[SummaryRow]:
    hedged, unhedged = deviation_text(hedge["total_error"], "std"), deviation_text(hedge, "unhedged_std")
    text = f"S.D. {hedged} over {hedge['rebalances']} rebalances; unhedged {unhedged}"
    yield SummaryRow("hedge error", text, Reading(MONEY, "simulated", "hedging error"))


def _tables(hedge: dict[str, Any], _: Content) -> Iterator[ReportTable]:
    errors = [hedge[key] for key in _ERRORS]
    rows = [
        ["", *_ERRORS.values()],
        ["mean", *(estimate_text(error["mean"], error["stderr"]) for error in errors)],
        ["S.D.", *(deviation_text(error, "std") for error in errors)],
    ]
    for level in errors[0]["quantile_intervals"]:
        ranges = (range_text(*error["quantile_intervals"][level]) for error in errors)
        rows.append([f"{100 * float(level):g}% quantile", *ranges])
    note = (
        f"The seller's profit in {MONEY} of today, over {hedge['paths']:,} simulated paths with "
        f"{hedge['rebalances']:,} rebalances. Each quantile is given as a 95% interval, which is open at one end where "
        "the paths are too few to reach that far into the tail."
    )
    yield ReportTable("Hedging errors", rows, note)


HEDGE = Part("hedge", hedging_errors, _rows, _tables, asked_by="hedge", place=7, stored=Backtest.statistics)
