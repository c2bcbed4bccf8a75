"""The Greeks, in the summary and in the report."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from lightning_amer.results.number_texts import (
    estimate_text,
)
from lightning_amer.results.part import Content, Part, ReportTable, applies, is_exact
from lightning_amer.results.reading import AN_ESTIMATE, Reading, SummaryRow, withheld
from lightning_amer.results.terms import MONEY
from lightning_amer.risk.curve import BY_MONTH
from lightning_amer.risk.greeks import greeks

SHOWN_ASSETS = 5  # what fits on a line or two; the report and result.json have them all
BY_ASSET = ("delta_sticky_strike", "correlation", "dividend")  # Greeks whose labels are assets or pairs, and not dates
MOST_POINTS = 64  # lines for one curve; beyond that, neighbouring points are added up
NEGLIGIBLE = 1e-5
_READINGS = {"delta": Reading("per unit of the spot"), "gamma": Reading("per unit of the spot, squared")}
_HEADINGS = {  # of a Greek's table, and of its first column
    "vega_by_quote": ("Vega by quote", "quote"),
    "delta_sticky_strike": ("Delta with the quotes held still", "asset"),
    "rate_vega": ("Vega of the rates", "quote"),
    "par_dv01": ("Par risk", "quote"),
    BY_MONTH: ("Forward delta by month", "month"),
    "correlation": ("Correlation risk", "pair"),
    "dividend": ("Dividend risk", "asset"),
    "hazard_by_point": ("Hazard risk", "point"),
}


def _rows(entry: dict[str, Any], result: Content) -> Iterator[SummaryRow]:
    for key, greek in entry.items():
        move = result["labels"]["moves"].get(key, {"size": 1, "words": ""})
        if greek["value"] is None:
            yield from [withheld(greek_name(key), greek["reason"])] if applies(key, result) else []
        elif _is_repetition(result, key) or (key == "vega" and is_exact(result) and _is_nothing(greek)):
            continue
        elif point_labels(result, key) and key not in (*BY_ASSET, *_READINGS):
            yield SummaryRow(greek_name(key), f"{move['words']}:", None)
            yield from (SummaryRow("", line, None) for line in _point_lines(curve_risks(result, key)))
        else:
            yield _on_one_line(result, key, move["size"])._replace(unit=move["words"])


def _is_nothing(greek: dict[str, Any]) -> bool:
    return not isinstance(greek["value"], list) and abs(greek["value"]) <= 3 * greek["stderr"]


def _on_one_line(result: Content, key: str, size: float) -> SummaryRow:
    greek, name, reading = result["greeks"][key], greek_name(key), _READINGS.get(key, AN_ESTIMATE)
    if not isinstance(greek["value"], list):
        return SummaryRow(name, estimate_text(greek["value"] * size, greek["stderr"] * size), reading)
    entries = zip(greek["value"], greek["stderr"], strict=True)
    each = [estimate_text(value * size, error * size) for value, error in entries]
    assets = greek["labels"] if key == "correlation" or result.get("currency") else result["asset_names"]
    if key in BY_ASSET and len(each) == 1 and key != "correlation":
        assets = None
    each = [f"{asset} {text}" for asset, text in zip(assets, each, strict=True)] if assets else each
    if result.get("currency"):  # the whole market has entries, most of which a contract does not feel
        is_felt = map(any, zip(greek["value"], greek["stderr"], strict=True))
        each = [text for text, felt in zip(each, is_felt, strict=True) if felt] or ["0"]
    rest = f", and {len(each) - SHOWN_ASSETS} more" if each[SHOWN_ASSETS:] else ""
    return SummaryRow(name, ", ".join(each[:SHOWN_ASSETS]) + rest, None if each[1:] else reading)


def _point_lines(points: list[tuple[str, float, float]]) -> list[str]:
    """Return a line for each point, or for each run of neighbours. Their errors may agree in sign, so those add too."""
    size, lines = math.ceil(len(points) / MOST_POINTS) or 1, []
    for start in range(0, len(points), size):
        labels, values, errors = zip(*points[start : start + size], strict=True)
        where = f"from {labels[0]} to {labels[-1]}" if labels[1:] else f"at {labels[0]}"
        lines.append(f"{estimate_text(sum(values), sum(errors))} {where}")
    return lines or ["0"]


def _tables(entry: dict[str, Any], result: Content) -> Iterator[ReportTable]:
    yield from _by_asset(entry, result)
    for key, greek in entry.items():
        if key in _READINGS or not (points := curve_risks(result, key)) or _is_repetition(result, key):
            continue
        if key in BY_ASSET and len(greek["value"]) == 1:
            continue  # it has a line of the summary
        title, what = _HEADINGS.get(key, ("Curve risk", "point"))
        rows = [[point, estimate_text(value, error)] for point, value, error in points]
        words = result["labels"]["moves"][key]["words"]
        note = f"Estimates of the change of value {words}, when that {what} alone moves."
        yield ReportTable(title, [[what, f"{greek_name(key)}, {MONEY}"], *rows], note)


def _by_asset(entry: dict[str, Any], result: Content) -> Iterator[ReportTable]:
    shown = {key: entry[key] for key in ("delta", "gamma") if key in entry and entry[key]["value"]}
    texts = {key: [*map(estimate_text, greek["value"], greek["stderr"])] for key, greek in shown.items()}
    if (assets := max(map(len, texts.values()), default=0)) < 2:
        return
    names = result["asset_names"] or [f"asset {k + 1}" for k in range(assets)]
    note = "Estimates. Delta is per unit of that asset's spot, and gamma per unit squared."
    if move := result["labels"]["moves"].get("delta"):
        note += f" Both are taken {move['words']}."
    yield ReportTable("Greeks by asset", [["", *texts], *map(list, zip(names, *texts.values(), strict=True))], note)


def greek_name(key: str) -> str:
    """Return a Greek's name as it is printed."""
    return {"delta_sticky_strike": "sticky delta", BY_MONTH: "delta by month"}.get(key, key.replace("_", " "))


def _is_repetition(result: Content, key: str) -> bool:
    """Tell whether a Greek says no more than another, as the delta by month does if the curve's points are months."""
    if key != BY_MONTH:
        return repeats_vega(key, result["greeks"][key]["value"])
    by_month, by_point = ([value for _, value, _ in curve_risks(result, name)] for name in (key, "forward_delta"))
    return len(by_month) == len(by_point) and all(map(math.isclose, by_month, by_point))


def repeats_vega(key: str, value: list[float] | float) -> bool:
    """Tell whether a Greek is a vega by quote with a single entry, which says no more than vega does."""
    return key == "vega_by_quote" and isinstance(value, list) and len(value) == 1


def point_labels(result: Content, key: str) -> list[str] | None:
    """Return the labels of a Greek that has an entry for each point of a curve, or for each quote."""
    return result["greeks"][key].get("labels") or result["labels"].get("points", {}).get(key)


def curve_risks(result: Content, key: str) -> list[tuple[str, float, float]]:
    """Return the label, the value and the error of each point at which a Greek is not zero, as it is quoted."""
    greek = (result["greeks"] or {}).get(key)
    if not (greek and greek["value"] and (labels := point_labels(result, key))):
        return []
    size, points = result["labels"]["moves"][key]["size"], zip(labels, greek["value"], greek["stderr"], strict=True)
    found = [(label, size * value, size * error) for label, value, error in points]
    largest = max(abs(value) for _, value, _ in found)
    return [(label, value, error) for label, value, error in found if not is_negligible(value, error, largest)]


def is_negligible(value: float, error: float, largest: float) -> bool:
    """Tell whether an entry of a Greek is zero but for rounding, beside the size of the ``largest``."""
    return abs(value) + error <= NEGLIGIBLE * largest


GREEKS = Part("greeks", greeks, _rows, _tables, asked_by="greeks")
