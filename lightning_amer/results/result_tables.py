"""The report's tables of results: all that has an entry for each asset, date, number of rights or point of a curve."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from lightning_amer.results import markup
from lightning_amer.results.number_texts import deviation_text, estimate_text, percentage, range_text, time_text
from lightning_amer.results.summary import (
    BY_ASSET,
    curve_risks,
    event_names,
    greek_name,
    repeats_curve,
    repeats_vega,
    valuation_date,
    values_by_rights,
)
from lightning_amer.results.terms import MONEY
from lightning_amer.risk.curve import BY_MONTH

MOST_ROWS = 64  # with more dates, the figure must do
NEVER = "\N{EN DASH}"
_HEADINGS = {  # of a Greek's table, and of its first column
    "vega_by_quote": ("Vega by quote", "quote"),
    "delta_sticky_strike": ("Delta with the quotes held still", "asset"),
    BY_MONTH: ("Forward delta by month", "month"),
    "correlation": ("Correlation risk", "pair"),
    "dividend": ("Dividend risk", "asset"),
}
_ERRORS = {
    "total_error": "total, trading shares",
    "worst_error": "worst, trading shares",
    "martingale_total_error": "total, with untradable terms",
    "martingale_worst_error": "worst, with untradable terms",
}


def risk_tables(result: dict[str, Any]) -> str:
    """Return the tables of the Greeks that are lists, for the content of a ``result.json``."""
    return _by_asset(result) + "".join(_by_point(result, key) for key in result["greeks"] or {})


def other_tables(result: dict[str, Any]) -> str:
    """Return the tables by date, by rights, and of the hedging errors."""
    return "".join(table(result) for table in (_outcomes, _by_rights, _takes, _inventory, _europeans, _fit, _hedge))


def period_tables(result: dict[str, Any]) -> str:
    """Return the periods of each leg, with their dates and accruals."""

    def cell(key: str, value: Any) -> str:
        if key in ("start", "end", "paid"):
            return value if isinstance(value, str) else f"{value:.4f} y"
        return ({"accrual": f"{value:.6f}"} | dict.fromkeys(("rate", "barrier"), f"{100 * value:.6g}%")).get(
            key, f"{value:,.10g}"
        )

    tables = (
        markup.table(
            [[*periods[0]], *([*map(cell, each, each.values())] for each in periods)], caption=f"{leg} periods"
        )
        for leg, periods in (result["periods"] or {}).items()
    )
    return markup.group("Periods", "".join(tables)) if result["periods"] else ""


def _fit(result: dict[str, Any]) -> str:
    if not (fit := result["repricing"]) or "tenor" not in fit["quotes"][0]:
        return ""
    rows = [["expiry", "tenor", "strike", "quoted", "given back"]]
    for quote in fit["quotes"]:
        terms = time_text(quote["time"], valuation_date(result)), f"{quote['tenor']:.2f} y", f"{quote['strike']:.3%}"
        rows.append([*terms, *(f"{1e4 * quote[key]:.2f}" for key in ("quoted", "fitted"))])
    note = "The at-the-money co-terminals to which the model was fitted, with normal volatilities in basis points."
    return markup.section("Fit to the quotes", rows, note)


def _by_asset(result: dict[str, Any]) -> str:
    greeks = {key: greek for key in ("delta", "gamma") if (greek := (result["greeks"] or {}).get(key))}
    texts = {key: [*map(estimate_text, each["value"], each["stderr"])] for key, each in greeks.items() if each["value"]}
    assets = max(map(len, texts.values()), default=0)
    if assets < 2:
        return ""
    names = result["asset_names"] or [f"asset {k + 1}" for k in range(assets)]
    note = "Estimates. Delta is per unit of that asset's spot, and gamma per unit squared."
    if move := result["labels"]["moves"].get("delta"):
        note += f" Both are taken {move['words']}."
    return markup.section("Greeks by asset", [["", *texts], *zip(names, *texts.values(), strict=True)], note)


def _by_point(result: dict[str, Any], key: str) -> str:
    if not (points := curve_risks(result, key)) or repeats_vega(key, result["greeks"][key]["value"]):
        return ""
    if repeats_curve(result, key):
        return ""
    if key in BY_ASSET and len(result["greeks"][key]["value"]) == 1:
        return ""  # it has a line of the summary
    name, (title, what) = greek_name(key), _HEADINGS.get(key, ("Curve risk", "point"))
    rows = [[what, f"{name}, {MONEY}"], *([point, estimate_text(value, error)] for point, value, error in points)]
    note = f"Estimates of the change of value {result['labels']['moves'][key]['words']}, when that {what} alone moves."
    return markup.section(title, rows, note)


def _outcomes(result: dict[str, Any]) -> str:
    if not (outcomes := result["outcomes"]) or len(outcomes["times"]) > MOST_ROWS:
        return ""
    names, (heading, *dates) = event_names(result), _first_column(result, outcomes["times"])
    rows = [[heading, *names.values()]]
    for i, date in enumerate(dates):
        rows.append([date, *(_chance(outcomes[key]["value"][i], outcomes[key]["stderr"][i]) for key in names)])
    rows[-1][0] += " (maturity)"
    rows.append(["in all", *(percentage(**outcomes[key]["total"]) for key in names)])
    note = (
        "Estimates of the chance, under the pricing measure, that the event comes on that date or since the row above. "
        "A dash marks a date on which it cannot come."
    )
    return markup.section("Chances by date", rows, note)


def _chance(value: float, stderr: float) -> str:
    return percentage(value, stderr) if value or stderr else NEVER


def _by_rights(result: dict[str, Any]) -> str:
    if not (values := values_by_rights(result)):
        return ""
    shown = values[:: -math.ceil(len(values) / MOST_ROWS)][::-1]
    rows = [["rights", f"interval, {MONEY}"], *([str(count), text] for count, text in shown)]
    note = "Each interval is certified. It is for today's value with so many rights left, the others having been taken."
    return markup.section("Value by rights", rows, note)


def _takes(result: dict[str, Any]) -> str:
    if not (take := result["expected_take"]) or len(take["times"]) > MOST_ROWS:
        return ""
    if result["volumes"]:
        note = "Estimates of the mean volume on that date, under the pricing measure."
        return markup.section("Expected take by date", _by_date(result, take, "volume", estimate_text), note)
    note = "Estimates of the chance, under the pricing measure, of a take on that date."
    return markup.section("Expected take by date", _by_date(result, take, "chance", percentage), note)


def _inventory(result: dict[str, Any]) -> str:
    if not (stock := result["expected_inventory"]):
        return ""
    stride = math.ceil(len(stock["times"]) / MOST_ROWS)
    shown = {key: each[::-stride][::-1] for key, each in stock.items()}
    note = "Estimates of the mean inventory after that date's decision, under the pricing measure."
    return markup.section("Expected inventory", _by_date(result, shown, "volume", estimate_text), note)


def _europeans(result: dict[str, Any]) -> str:
    if not (europeans := result["europeans"]) or len(europeans["times"]) > MOST_ROWS:
        return ""
    note = "Estimates of today's value of the contract if it could be exercised on that date alone."
    return markup.section("Co-terminal Europeans", _by_date(result, europeans, f"value, {MONEY}", estimate_text), note)


def _by_date(
    result: dict[str, Any], entry: dict[str, list[float]], name: str, text: Callable[[float, float], str]
) -> list[list[str]]:
    """Return the rows of an ``entry`` that has times, values and errors."""
    texts = [name, *map(text, entry["value"], entry["stderr"])]
    return [list(row) for row in zip(_first_column(result, entry["times"]), texts, strict=True)]


def _first_column(result: dict[str, Any], times: list[float]) -> list[str]:
    today = valuation_date(result)
    return ["date" if today else "time", *(time_text(time, today) for time in times)]


def _hedge(result: dict[str, Any]) -> str:
    if not (hedge := result["hedge"]):
        return ""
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
    return markup.section("Hedging errors", rows, note)
