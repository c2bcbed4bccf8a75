"""A bond's option-adjusted spread, which is one case of solving, and its duration and convexity at that spread."""

from __future__ import annotations

import dataclasses
from typing import Any

from lightning_amer.kernel.interval import Interval, total
from lightning_amer.methods.solving.search import Root, Search, Unsolved
from lightning_amer.methods.solving.trials import Trials, Varying
from lightning_amer.results.result import Result
from lightning_amer.risk.withholding import or_reason

WIDEST = 0.9  # a year, either way: no spread beyond this is tried
SHIFT = 0.0025  # of the curve, each way, as effective duration is usually quoted


def with_spread(result: Result, method: Varying, z: float) -> Result:
    """Return the result of a trained ``method`` with its ``oas`` and ``at_oas``, or with why they are withheld."""
    problem = method.problem
    found = or_reason(lambda: _spread(method, max(method.tolerance or 0, result.width) if problem.steps else None))
    if isinstance(found, str):
        return dataclasses.replace(result, withheld=result.withheld | {"oas": found})
    trials, root = found
    result = dataclasses.replace(result, oas=root.interval())
    risks = or_reason(lambda: _duration_and_convexity(method, trials, root.value, z))
    if isinstance(risks, str):
        return dataclasses.replace(result, withheld=result.withheld | {"at_oas": risks})
    return dataclasses.replace(result, at_oas=risks)


def _spread(method: Varying, tolerance: float | None) -> tuple[Trials, Root] | str:
    """A bond pays nothing negative, so its value falls as the spread rises.

    But if it is called before a trade would settle, its price as of that later day rises, and that is no answer.
    """
    trials, price = Trials(method, "payoff.spread", clean=True, has_networks=True), method.problem.quote.market_price
    assert price is not None
    try:
        root = Search(trials, price, (-WIDEST, WIDEST)).root(trials.key.given or 0.0, None, tolerance)
        if root.high.price > root.low.price:
            root = Search(trials, price, (root.high.at, WIDEST)).root((root.high.at + WIDEST) / 2, None, tolerance)
        if root.high.price > root.low.price:
            return "the bond would be called or put before a trade settles; give payoff.notice_days"
        return trials, root
    except Unsolved as error:
        return f"no single spread within {WIDEST:.0%} a year gives the market price: {error.problem.rstrip('.')}"


def _duration_and_convexity(method: Varying, trials: Trials, spread: float, z: float) -> dict[str, Any] | str:
    """Price the bond at that ``spread``, under today's curve and with it moved each way as it is for rho."""
    rho = method.problem.risks.factors.get("rho")
    markets = [rho and rho.moved(shift) for shift in (-SHIFT, SHIFT)]
    if not all(markets):
        return "the model has no curve of rates that can be moved"
    down, up = (trials.price_after({"process": market}, spread) for market in markets)
    level = trials.price_after({}, spread)

    def per_unit_of_price(change: Interval, size: float) -> dict[str, float]:
        quotients = [
            end / price / size for end in (change.low(z), change.high(z)) for price in (level.low(z), level.high(z))
        ]
        return {"value": change.value / level.value / size, "low": min(quotients), "high": max(quotients)}

    return {
        "shift": SHIFT,
        "duration": per_unit_of_price(total([down, up.times(-1)]), 2 * SHIFT),
        "convexity": per_unit_of_price(total([down, up, level.times(-2)]), SHIFT**2),
    }
