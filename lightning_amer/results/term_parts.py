"""The parts of a result that follow from the terms and the market, with no policy."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from lightning_amer.bounds.certified import Certified
from lightning_amer.results.greek_part import curve_risks
from lightning_amer.results.number_texts import (
    decimals,
    estimate_text,
    time_text,
)
from lightning_amer.results.part import Content, Part, ReportTable, valuation_date
from lightning_amer.results.reading import EXACT, Reading, SummaryRow
from lightning_amer.risk import rights


def _fit_rows(fit: dict[str, Any], _: Content) -> Iterator[SummaryRow]:
    for has_tenor, scale, unit in ((True, 100, "basis points of volatility"), (False, 1, "volatility points")):
        if misses := [abs(each["fitted"] - each["quoted"]) for each in fit["quotes"] if ("tenor" in each) == has_tenor]:
            most = math.ceil(1000 * scale * (max(misses) / 0.01)) / 1000
            yield SummaryRow("quotes", f"{len(misses)} repriced within {most:.3f} {unit}", Reading("", "measured"))


def _fit_tables(fit: dict[str, Any], result: Content) -> Iterator[ReportTable]:
    for field in dict.fromkeys(each["field"] for each in fit["quotes"] if "tenor" in each):
        yield _swaption_fit([each for each in fit["quotes"] if each["field"] == field], result)


def _swaption_fit(quotes: list[dict[str, Any]], result: Content) -> ReportTable:
    rows = [["expiry", "tenor", "strike", "quoted", "given back"]]
    for quote in quotes:
        terms = time_text(quote["time"], valuation_date(result)), f"{quote['tenor']:.2f} y", f"{quote['strike']:.3%}"
        rows.append([*terms, *(f"{1e4 * quote[key]:.2f}" for key in ("quoted", "fitted"))])
    note = "The options to which the model was fitted, with normal volatilities in basis points."
    of_currency = f" of {quotes[0]['field'].split('.')[2]}" if result.get("currency") else ""
    return ReportTable(f"Fit to the quotes{of_currency}", rows, note)


def _curve_rows(fit: dict[str, Any], _: Content) -> Iterator[SummaryRow]:
    most = max(math.ceil(1000 * fit["largest_error"]), 1) / 1000
    yield SummaryRow(
        "par quotes", f"{len(fit['quotes'])} repriced within {most:.3f} basis points", Reading("", "measured")
    )


def _curve_tables(fit: dict[str, Any], result: Content) -> Iterator[ReportTable]:
    risks = {label: figures for label, *figures in curve_risks(result, "par_dv01")}
    rows = [["quote", "start", "maturity", "quoted", "given back", "discount factor", *["hedge"] * bool(risks)]]
    for quote in fit["quotes"]:
        label, rates = f"{quote['curve']} {quote['tenor']}", (f"{quote[key]:.5%}" for key in ("quoted", "fitted"))
        rows.append([label, *(_period_cell("end", quote[key]) for key in ("start", "maturity")), *rates])
        rows[-1].append(f"{quote['discount_factor']:.8f}")
        if risks:
            value, error = (1e4 * each / quote["annuity"] for each in risks.get(label, (0, 0)))
            side = "receive" if value > 0 else "pay"
            rows[-1].append(f"{side} on {estimate_text(abs(value), error)}" if value else "")
    note = "Each discount factor is that of the quote's own curve, at its maturity."
    if risks:
        note += " A hedge is the notional on which to pay or receive the quoted rate, so that its par dv01 cancels."
    yield ReportTable("Par quotes", rows, note)


def _period_tables(legs: dict[str, list[dict[str, Any]]], _: Content) -> Iterator[ReportTable]:
    for leg, periods in legs.items():
        rows = [[_period_cell(key, value) for key, value in period.items()] for period in periods]
        yield ReportTable(f"{leg} periods", [[*periods[0]], *rows])


def _period_cell(key: str, value: Any) -> str:
    if key in ("start", "end", "paid"):
        return value if isinstance(value, str) else f"{value:.4f} y"
    if key in ("rate", "barrier"):
        return f"{100 * value:.6g}%"
    return f"{value:.6f}" if key == "accrual" else f"{value:,.10g}"


def _intrinsic_value(certified: Certified) -> float | str | None:
    return rights.intrinsic_value(certified.problem) if rights.has_intrinsic_value(certified.problem) else None


def _intrinsic_rows(value: float, result: Content) -> Iterator[SummaryRow]:
    low, high = result["confidence_interval"]
    yield SummaryRow("intrinsic value", f"{value:.{decimals(high - low)}f}", EXACT)


REPRICING = Part("repricing", lambda certified: certified.problem.repricing(), _fit_rows, _fit_tables, place=6)
CURVES = Part("curves", lambda certified: certified.problem.curves(), _curve_rows, _curve_tables, place=6)
PERIODS = Part("periods", lambda certified: certified.problem.periods(), tables=_period_tables)
INTRINSIC_VALUE = Part("intrinsic_value", _intrinsic_value, _intrinsic_rows, asked_by="outcomes")
