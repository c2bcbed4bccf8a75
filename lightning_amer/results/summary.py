"""A result in a few lines, with no more digits than it supports."""

from __future__ import annotations

import datetime
import math
from typing import Any, NamedTuple

from lightning_amer.results.number_texts import (
    decimals,
    deviation_text,
    estimate_decimals,
    estimate_text,
    interval_text,
    limit_text,
    percentage,
    when_text,
)
from lightning_amer.risk.curve import BY_MONTH

SHOWN_ASSETS, SHOWN_RIGHTS = 5, 5  # what fits on a line or two; the report and result.json have them all
BY_ASSET = ("delta_sticky_strike", "correlation", "dividend")  # Greeks whose labels are assets or pairs, and not dates
MOST_POINTS = 64  # lines for one curve; beyond that, neighbouring points are added up


class Row(NamedTuple):
    """One line. ``key`` says what kind of figure it is, so that the report can add its unit and its standing."""

    key: str
    name: str  # empty if the line goes on from the one above
    text: str
    unit: str = ""  # where a reader could not guess it
    is_withheld: bool = False


def summary(result: dict[str, Any]) -> str:
    """Return the text for the content of a ``result.json``."""
    warnings = [Row("warning", "warning", text) for text in result["warnings"]]
    return "\n".join(f"{row.name:<15} {row.text} {row.unit}".rstrip() for row in [*summary_rows(result), *warnings])


def valuation_date(result: dict[str, Any]) -> datetime.date | None:
    """Return the date from which a result's times are measured, if its contract has one."""
    today = result["contract"]["exercise"].get("valuation_date")
    return datetime.datetime.fromisoformat(today) if today else None


def summary_rows(result: dict[str, Any]) -> list[Row]:
    """Return the summary's lines, without the warnings."""
    rows = _certificate(result)
    if result["american"] or "american" in result["withheld"]:
        price, interval, *others = rows
        listed = f"{price.text} in {interval.text}, on the listed dates alone, as are the figures below"
        rows = [*_american(result, interval.name), Row("listed_dates", "Bermudan", listed), *others]
    if decision := result["decision_today"]:
        rows += _decision(decision, result["labels"]["events"]["exercise"])
    if nomination := result["nomination"]:
        rows.append(Row("nomination", "today", nomination["action"]))
        rows.append(Row("most_lost", "", f"which gives up at most {limit_text(nomination['most_lost'])}"))
    if result["outcomes"]:
        rows += _outcomes(result)
    if europeans := result["europeans"]:
        value, stderr, time = max(zip(europeans["value"], europeans["stderr"], europeans["times"], strict=True))
        text = f"{estimate_text(value, stderr)}, expiring {when_text(time, valuation_date(result))}"
        rows.append(Row("europeans", "best European", text))
    rows += _rights(result)
    for name in result["greeks"] or {}:
        rows += _greek(result, name)
    rows += [_withheld(key, reason) for key, reason in result["withheld"].items() if key != "american"]
    if hedge := result["hedge"]:
        hedged, unhedged = deviation_text(hedge["total_error"], "std"), deviation_text(hedge, "unhedged_std")
        text = f"S.D. {hedged} over {hedge['rebalances']} rebalances; unhedged {unhedged}"
        rows.append(Row("hedge", "hedge error", text))
    return rows


def _certificate(result: dict[str, Any]) -> list[Row]:
    (low, high), lower, upper = result["confidence_interval"], result["lower_bound"], result["upper_bound"]
    # With one number of places for all three, the price lies between its bounds as they are printed too.
    places = max(decimals(high - low) + 1, estimate_decimals(**lower), estimate_decimals(**upper))
    rows = [
        Row("price", "price", f"{result['price']:.{places}f}"),
        Row("interval", f"{100 * result['confidence']:g}% interval", interval_text(low, high)),
        Row("bound", "lower bound", estimate_text(**lower, places=places)),
        Row("bound", "upper bound", estimate_text(**upper, places=places)),
        Row("nonnested_gap", "non-nested gap", estimate_text(**result["nonnested_gap"])),
    ]
    if bias := result["time_stepping_bias"]:
        rows.append(Row("bias", "stepping bias", f"{estimate_text(**bias)}, included in the interval"))
    if tolerance := result["tolerance"]:
        verdict = "met" if tolerance["met"] else f"NOT MET: {tolerance['reason']}"
        rows.append(Row("tolerance", "tolerance", f"{tolerance['requested']:g} {verdict}"))
    if fit := result["repricing"]:
        scale, unit = (100, "basis points of volatility") if "tenor" in fit["quotes"][0] else (1, "volatility points")
        most = math.ceil(1000 * scale * fit["largest_error"]) / 1000
        rows.append(Row("repricing", "quotes", f"{len(fit['quotes'])} repriced within {most:.3f} {unit}"))
    if result["accrued"] is not None:
        rows.append(Row("accrued", "accrued", f"{result['accrued']:.{places}f}"))
        rows.append(Row("clean_price", "clean price", f"{result['clean_price']:.{places}f}"))
    for key in (key for key in ("bond_floor", "parity") if result[key] is not None):
        rows.append(Row(key, key.replace("_", " "), f"{result[key]:.{places}f}"))
    if volumes := result["volumes"]:
        verdict = "the terms were ROUNDED to it" if volumes["rounded"] else "nothing was rounded"
        rows.append(Row("volumes", "unit", f"{volumes['unit']:,.10g}; {verdict}"))
    if oas := result["oas"]:
        rows.append(Row("oas", "OAS", interval_text(1e4 * oas["low"], 1e4 * oas["high"]), "basis points"))
    return rows


def _decision(decision: dict[str, Any], event: str) -> list[Row]:
    low, high = decision["continuation"]
    verdict = {"exercise": event, "too_close": "too close to tell"}.get(decision["action"], decision["action"])
    amounts = (event, decision["exercise_value"]), ("call", decision.get("call_value"))
    paid = (f"{name} pays {amount:.{decimals(high - low) + 1}f}" for name, amount in amounts if amount is not None)
    return [
        Row("decision", "today", "; ".join([verdict, *paid])),
        Row("continuation", "if held", interval_text(low, high)),
    ]


def _withheld(key: str, reason: str) -> Row:
    return Row(key, greek_name(key), f"not available: {reason}", is_withheld=True)


def _american(result: dict[str, Any], interval_name: str) -> list[Row]:
    """Return the estimate and then the certified part. An early result has no ``interval`` and no ``reason``."""
    if not (american := result["american"]):
        return [_withheld("price", f"under American exercise, {result['withheld']['american']}")]
    if american["estimate"] is None:
        price = _withheld("price", f"under American exercise, {american['reason']}")
    else:
        estimate = estimate_text(american["estimate"], american["uncertainty"])
        price = Row(
            "american_estimate", "price", f"{estimate} under American exercise is an estimate, not a certificate"
        )
    if interval := american.get("interval"):
        return [price, Row("american", interval_name, interval_text(*interval))]
    places = decimals(american["uncertainty"] or 1e-4 * abs(american["lower_bound"]))
    certified = f"at least {math.floor(american['lower_bound'] * 10**places) / 10**places:.{places}f}"
    certified += f"; no upper bound: {american['reason']}" if american.get("reason") else ""
    return [price, Row("american", interval_name, certified)]


def event_names(result: dict[str, Any]) -> dict[str, str]:
    """Return the contract's own name for each event that its ``outcomes`` report.

    A contract with a principal often has no date on which to be called or to end early, so those are left out if they
    never happen.
    """
    outcomes = result["outcomes"]
    optional = ("exercise", "end") if outcomes["loss"] else ()
    return {
        key: name
        for key, name in result["labels"]["events"].items()
        if outcomes[key] and (key not in optional or outcomes[key]["total"]["value"])
    }


def _outcomes(result: dict[str, Any]) -> list[Row]:
    outcomes = result["outcomes"]
    chances = [f"{name} {percentage(**outcomes[key]['total'])}" for key, name in event_names(result).items()]
    rows = [
        *(Row("chances", "" if k else "chance of", chance) for k, chance in enumerate(chances)),
        Row("expected_life", "expected life", estimate_text(**outcomes["expected_life"]), "years"),
    ]
    if outcomes["call_value"]:
        rows.append(Row("call_value", "issuer's call", estimate_text(**outcomes["call_value"])))
    return rows


def _rights(result: dict[str, Any]) -> list[Row]:
    """Return the intrinsic value, the expected take, and the values of a few numbers of rights."""
    rows, (low, high) = [], result["confidence_interval"]
    if (intrinsic := result["intrinsic_value"]) is not None:
        rows.append(Row("intrinsic_value", "intrinsic value", f"{intrinsic:.{decimals(high - low)}f}"))
    if take := result["expected_take"]:
        key = "expected_volume" if result["volumes"] else "expected_take"
        rows.append(Row(key, "expected take", f"{estimate_text(**take['total'])} in all"))
    if stock := result["expected_inventory"]:
        by_date, today = list(zip(stock["value"], stock["stderr"], stock["times"], strict=True)), valuation_date(result)
        for name, word, (value, stderr, time) in (
            ("mean inventory", "highest", max(by_date)),
            ("", "lowest", min(by_date)),
        ):
            rows.append(
                Row("expected_volume", name, f"{word} {estimate_text(value, stderr)}, {when_text(time, today)}")
            )
    fewer = values_by_rights(result)[:-1]
    stride = math.ceil(len(fewer) / SHOWN_RIGHTS) or 1
    shown = fewer[stride - 1 :: stride]
    return rows + [Row("interval", f"with {count} right{'s' * (count != 1)}", text) for count, text in shown]


def values_by_rights(result: dict[str, Any]) -> list[tuple[int, str]]:
    """Return each number of rights, with its interval as a text."""
    if not (values := result.get("by_rights")):
        return []
    return [
        (count, interval_text(*ends))
        for count, *ends in zip(values["rights"], values["low"], values["high"], strict=True)
    ]


def _greek(result: dict[str, Any], key: str) -> list[Row]:
    greek, name = result["greeks"][key], greek_name(key)
    if greek["value"] is None:
        return [_withheld(key, greek["reason"])]
    if repeats_vega(key, greek["value"]) or repeats_curve(result, key):
        return []
    move = result["labels"]["moves"].get(key, {"size": 1, "words": ""})
    if point_labels(result, key) and key not in BY_ASSET:
        lines = _point_lines(curve_risks(result, key))
        return [Row("curve", name, f"{move['words']}:"), *(Row("curve", "", line) for line in lines)]
    if not isinstance(greek["value"], list):
        return [
            Row(key, name, estimate_text(greek["value"] * move["size"], greek["stderr"] * move["size"]), move["words"])
        ]
    entries = zip(greek["value"], greek["stderr"], strict=True)
    each = [estimate_text(value * move["size"], error * move["size"]) for value, error in entries]
    assets = greek["labels"] if key == "correlation" else result["asset_names"]
    if key in BY_ASSET and len(each) == 1 and key != "correlation":
        assets = None
    each = [f"{asset} {text}" for asset, text in zip(assets, each, strict=True)] if assets else each
    rest = f", and {len(each) - SHOWN_ASSETS} more" if each[SHOWN_ASSETS:] else ""
    return [Row("by_asset" if each[1:] else key, name, ", ".join(each[:SHOWN_ASSETS]) + rest, move["words"])]


def greek_name(key: str) -> str:
    """Return a Greek's name as it is printed."""
    return {"delta_sticky_strike": "sticky delta", BY_MONTH: "delta by month"}.get(key, key.replace("_", " "))


def repeats_curve(result: dict[str, Any], key: str) -> bool:
    """Tell whether a Greek is the forward delta by month of a curve whose own points are those months."""
    if key != BY_MONTH:
        return False
    by_month, by_point = ([value for _, value, _ in curve_risks(result, name)] for name in (key, "forward_delta"))
    return len(by_month) == len(by_point) and all(map(math.isclose, by_month, by_point))


def repeats_vega(key: str, value: list[float] | float) -> bool:
    """Tell whether a Greek is a vega by quote with a single entry, which says no more than vega does."""
    return key == "vega_by_quote" and isinstance(value, list) and len(value) == 1


def point_labels(result: dict[str, Any], key: str) -> list[str] | None:
    """Return the labels of a Greek that has an entry for each point of a curve, or for each quote."""
    return result["greeks"][key].get("labels") or result["labels"].get("points", {}).get(key)


def curve_risks(result: dict[str, Any], key: str) -> list[tuple[str, float, float]]:
    """Return the label, the value and the error of each point at which a Greek is not zero, as it is quoted."""
    greek = (result["greeks"] or {}).get(key)
    if not (greek and greek["value"] and (labels := point_labels(result, key))):
        return []
    size, points = result["labels"]["moves"][key]["size"], zip(labels, greek["value"], greek["stderr"], strict=True)
    return [(label, size * value, size * error) for label, value, error in points if value or error]


def _point_lines(points: list[tuple[str, float, float]]) -> list[str]:
    """Return a line for each point, or for each run of neighbours. Their errors may agree in sign, so those add too."""
    size, lines = math.ceil(len(points) / MOST_POINTS) or 1, []
    for start in range(0, len(points), size):
        labels, values, errors = zip(*points[start : start + size], strict=True)
        where = f"from {labels[0]} to {labels[-1]}" if labels[1:] else f"at {labels[0]}"
        lines.append(f"{estimate_text(sum(values), sum(errors))} {where}")
    return lines or ["0"]
