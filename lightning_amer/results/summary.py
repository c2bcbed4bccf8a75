"""A result in a few lines, with no more digits than it supports."""

from __future__ import annotations

import math

from lightning_amer.results.greek_part import BY_ASSET as BY_ASSET
from lightning_amer.results.greek_part import point_labels as point_labels
from lightning_amer.results.greek_part import repeats_vega as repeats_vega
from lightning_amer.results.number_texts import decimals, estimate_text, interval_text
from lightning_amer.results.part import Content, is_exact, price_places
from lightning_amer.results.parts import PARTS
from lightning_amer.results.reading import AN_INTERVAL, EXACT, Reading, SummaryRow, withheld


def summary(result: Content) -> str:
    """Return the text for the content of a ``result.json``."""
    warnings = [SummaryRow("warning", text) for text in result["warnings"]]
    return "\n".join(f"{row.name:<15} {row.text} {row.unit}".rstrip() for row in [*summary_rows(result), *warnings])


def summary_rows(result: Content) -> list[SummaryRow]:
    """Return the summary's lines, without the warnings."""
    rows = _certificate(result)
    if result["american"] or "american" in result["withheld"]:
        price, interval, *others = rows
        listed = f"{price.text} in {interval.text}, on the listed dates alone, as are the figures below"
        rows = [*_american(result, interval.name), SummaryRow("Bermudan", listed, AN_INTERVAL), *others]
    return rows + [row for part in PARTS for row in part.summary_rows(result)]


def _certificate(result: Content) -> list[SummaryRow]:
    places, interval = price_places(result), interval_text(*result["confidence_interval"])
    rows = [
        SummaryRow("price", f"{result['price']:.{places}f}", Reading(standing="the middle of the bounds")),
        SummaryRow(f"{100 * result['confidence']:g}% interval", interval, AN_INTERVAL),
        SummaryRow("lower bound", estimate_text(**result["lower_bound"], places=places)),
        SummaryRow("upper bound", estimate_text(**result["upper_bound"], places=places)),
        SummaryRow("non-nested gap", estimate_text(**result["nonnested_gap"])),
    ]
    if is_exact(result) and not result["american"] and "american" not in result["withheld"]:
        rows = [SummaryRow("price", f"{result['price']:z.{places}f}", EXACT)]
        rows.append(SummaryRow("", "exact: it needs no simulation", None))
    if currency := result.get("currency"):
        rows.insert(2, SummaryRow("currency", _currency_text(result, **currency), Reading("", "as given")))
    if bias := result["time_stepping_bias"]:
        text = f"{estimate_text(**bias)}, included in the interval"
        rows.append(SummaryRow("stepping bias", text, Reading(name="time-stepping bias")))
    if tolerance := result["tolerance"]:
        verdict = "met" if tolerance["met"] else f"NOT MET: {tolerance['reason']}"
        text = f"{tolerance['requested']:g} {verdict}"
        rows.append(SummaryRow("tolerance", text, Reading(standing="", name="width asked for")))
    return rows


def _currency_text(result: Content, domestic: str, contract: str, exchange_rate: float) -> str:
    if contract == domestic:
        return domestic
    own = interval_text(*(end / exchange_rate for end in result["confidence_interval"]))
    return f"{domestic}, at {exchange_rate:.6g} for one {contract}; in {contract} the interval is {own}"


def _american(result: Content, interval_name: str) -> list[SummaryRow]:
    """Return the estimate and then the certified part. An early result has no ``interval`` and no ``reason``."""
    if not (american := result["american"]):
        return [withheld("price", f"under American exercise, {result['withheld']['american']}")]
    if american["estimate"] is None:
        price = withheld("price", f"under American exercise, {american['reason']}")
    else:
        estimate = estimate_text(american["estimate"], american["uncertainty"])
        price = SummaryRow("price", f"{estimate} under American exercise is an estimate, not a certificate")
    if interval := american.get("interval"):
        return [price, SummaryRow(interval_name, interval_text(*interval), AN_INTERVAL)]
    places = decimals(american["uncertainty"] or 1e-4 * abs(american["lower_bound"]))
    certified = f"at least {math.floor(american['lower_bound'] * 10**places) / 10**places:.{places}f}"
    certified += f"; no upper bound: {american['reason']}" if american.get("reason") else ""
    return [price, SummaryRow(interval_name, certified, AN_INTERVAL)]
