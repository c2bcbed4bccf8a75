"""The parts of a result that a bond is quoted by."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from lightning_amer.bounds.certified import Certified
from lightning_amer.results.number_texts import interval_text, range_text
from lightning_amer.results.part import Content, Part, ReportTable, price_places
from lightning_amer.results.reading import CERTIFIED, EXACT, Reading, SummaryRow
from lightning_amer.results.terms import MONEY

ENDS = ("value", "low", "high")


def _amount(key: str, compute: Callable[[Certified], float | None], reading: Reading = EXACT) -> Part:
    """Return the part that is one amount, with as many places as the price."""

    def rows(amount: float, result: Content) -> Iterator[SummaryRow]:
        yield SummaryRow(key.replace("_", " "), f"{amount:.{price_places(result)}f}", reading)

    return Part(key, compute, rows)


def _clean_price(certified: Certified) -> float | None:
    quote = certified.problem.quote
    return None if quote.accrued is None else quote.clean(certified.certificate.price)


def _settlement(certified: Certified) -> dict[str, Any] | None:
    quote, certificate = certified.problem.quote, certified.certificate
    if not quote.settlement:
        return None
    dirty = map(quote.dirty, (certificate.price, *certificate.confidence_interval))
    return {"date": quote.settlement.date, "dirty_price": dict(zip(ENDS, dirty, strict=True))}


def _settlement_rows(entry: dict[str, Any], _: Content) -> Iterator[SummaryRow]:
    text = f"{range_text(entry['dirty_price']['low'], entry['dirty_price']['high'])} {_when(entry['date'])}"
    yield SummaryRow("a buyer pays", text, Reading(MONEY, CERTIFIED))


def _when(date: Any) -> str:
    return f"on {date}" if isinstance(date, str) else f"in {date:.4g} years"


def _yields(certified: Certified) -> dict[str, Any] | None:
    """Return those at the market price. Without one, they are at our own, whose interval gives each yield one."""
    problem, certificate, quote = certified.problem, certified.certificate, certified.problem.quote
    if quote.market_price is None:
        prices = [*map(quote.dirty, (certificate.price, *reversed(certificate.confidence_interval)))]
    else:
        prices = [quote.market_price + (quote.accrued or 0.0)] * len(ENDS)
    by_price = {price: problem.yields(price) for price in set(prices)}
    if not all(by_price.values()):
        return None
    dates = [
        {"date": row[0]["date"], "price": row[0]["price"]}
        | dict(zip(ENDS, (each["yield"] for each in row), strict=True))
        for row in zip(*(by_price[price] for price in prices), strict=True)
    ]
    worst = min(dates, key=lambda each: each["value"]) | {end: min(each[end] for each in dates) for end in ENDS}
    calls = [date for date, row in zip(dates[:-1], by_price[prices[0]], strict=False) if row["is_listed"]]
    return {"at_market_price": quote.market_price is not None, "calls": calls, "maturity": dates[-1], "worst": worst}


def _yield_text(entry: dict[str, Any]) -> str:
    low, high = 100 * entry["low"], 100 * entry["high"]
    return f"{100 * entry['value']:.4f}%" if high - low < 5e-5 else f"{range_text(low, high)}%"


def _yield_rows(yields: dict[str, Any], _: Content) -> Iterator[SummaryRow]:
    price, reading = "the market price" if yields["at_market_price"] else "this price", Reading("", CERTIFIED)
    yield SummaryRow("yield", f"{_yield_text(yields['maturity'])} to maturity, at {price}", reading)
    if yields["calls"]:
        worst = yields["worst"]
        yield SummaryRow("yield to worst", f"{_yield_text(worst)}, if it is repaid {_when(worst['date'])}", reading)


def _yield_tables(yields: dict[str, Any], _: Content) -> Iterator[ReportTable]:
    if yields["calls"]:
        ends = [*yields["calls"], yields["maturity"]]
        rows = [[_when(each["date"]), f"{each['price']:g}", _yield_text(each)] for each in ends]
        note = "Each is compounded as often as the coupon is paid. A window is listed by its two ends."
        yield ReportTable("Yield to each call", [["repaid", "price per 100", "yield"], *rows], note)


def _oas_rows(oas: dict[str, float], _: Content) -> Iterator[SummaryRow]:
    text = interval_text(1e4 * oas["low"], 1e4 * oas["high"])
    yield SummaryRow("OAS", text, Reading("", CERTIFIED, "option-adjusted spread"), "basis points")


def _at_oas_rows(entry: dict[str, Any], _: Content) -> Iterator[SummaryRow]:
    for name, unit in (("duration", "years"), ("convexity", "years squared")):
        text = f"{range_text(entry[name]['low'], entry[name]['high'])} {unit}, at the OAS"
        yield SummaryRow(name, text, Reading("", CERTIFIED, f"effective {name}"))


ACCRUED = _amount("accrued", lambda certified: certified.problem.quote.accrued, EXACT._replace(name="accrued interest"))
CLEAN_PRICE = _amount("clean_price", _clean_price, Reading(MONEY, "the dirty price less that"))
SETTLEMENT = Part("settlement", _settlement, _settlement_rows)
BOND_FLOOR = _amount("bond_floor", lambda certified: certified.problem.quote.bond_floor)
PARITY = _amount("parity", lambda certified: certified.problem.quote.parity)
YIELDS = Part("yields", _yields, _yield_rows, _yield_tables)
OAS = Part("oas", rows=_oas_rows)  # this and the next take further runs, so the method adds them
AT_OAS = Part("at_oas", rows=_at_oas_rows)
