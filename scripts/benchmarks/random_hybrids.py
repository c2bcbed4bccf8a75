"""Random contracts on a share and a rate, in a market of two currencies, with their values on a grid."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from oracles import cross_asset as exact

import lightning_amer as la

KINDS = ("put", "call", "foreign put", "callable note", "rate-linked game")
CODES = ("EUR", "USD")


class Case(NamedTuple):
    """A contract, and its true value in euros."""

    contract: tuple[la.CrossAsset, la.Contract, la.Exercise]
    value: float
    kind: str


def random_case(seed: int, points: int = 2_048) -> Case:
    """Return a contract of each kind in turn. The other currency and the other share must change nothing."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    rates = [exact.Rates(rng.uniform(-0.005, 0.06), rng.uniform(0.01, 0.3), rng.uniform(0.004, 0.02)) for _ in CODES]
    share = exact.Share(10 ** rng.uniform(0, 3), rng.uniform(0.12, 0.4), rng.uniform(0, 0.06), rng.uniform(-0.6, 0.6))
    is_foreign, dollars = kind == "foreign put" or rng.random() < 0.3, rng.uniform(0.8, 1.4)
    code, own = CODES[is_foreign], rates[is_foreign]
    terms = {"spot": share.spot, "volatility": share.volatility, "dividend_yield": share.dividend_yield}
    market = la.CrossAsset(
        {each: rate.arguments() for each, rate in zip(CODES, rates, strict=True)},
        {"EURUSD": {"spot": dollars, "volatility": 0.1}},
        {"B": {"spot": 50, "volatility": 0.3}, "A": terms | {"currency": code}},
        [[code, "A", share.correlation], ["A", "EURUSD", 0.3], ["EUR", "USD", 0.3], ["USD", "EURUSD", -0.2]],
    )
    maturity, count = float(rng.choice([2, 5, 10])), int(rng.choice([4, 6, 10]))
    dates, strike = [maturity * (k + 1) / count for k in range(count)], share.spot * rng.uniform(0.85, 1.15)
    coupon, level = 100 * (max(own.rate, 0) + rng.uniform(0.02, 0.06)) * maturity / count, own.rate + 0.01

    def decide(time: float, spots: exact.Array, x: exact.Array, later: exact.Array) -> exact.Array:
        if kind in KINDS[:3]:
            return np.maximum(spots - strike if kind == "call" else strike - spots, later)
        held = np.minimum(spots / strike, 1) * 100 if time == maturity else np.minimum(later, 100)
        if kind == "callable note":
            return coupon * np.clip(4 * spots / strike - 3, 0, 1) + held
        rate = 1 / own.bond(x, time, time + 1) - 1
        held = held if time == maturity else np.maximum(held, 70 * np.minimum(spots / strike, 1.3))
        return coupon * np.clip(1 + 30 * (level - rate), 0, 2) + held

    value = exact.on_a_grid(own, share, dates, decide, points) / (dollars if is_foreign else 1)
    if kind in KINDS[:3]:
        option = (la.Call if kind == "call" else la.Put)(strike, currency=code, underlying="A")
        return Case((market, option, la.Exercise(maturity, count)), value, kind)
    share_of = 'min(max(4 * spot("A") / K - 3, 0), 1)'
    events: list[dict[str, Any]] = [
        {"dates": dates, "do": f"pay(C * {share_of})"},
        {"dates": dates[:-1], "issuer_may": 100},
        {"dates": dates[-1:], "do": 'pay(100 * min(spot("A") / K, 1))'},
    ]
    constants = {"K": strike, "C": coupon}
    if kind == "rate-linked game":
        events[0]["do"], constants["L"] = "pay(C * min(max(1 + 30 * (L - swap_rate(1)), 0), 2))", level
        events.append({"dates": dates[:-1], "holder_may": '70 * min(spot("A") / K, 1.3)'})
    return Case((market, la.TermSheet(events, constants, currency=code), la.Exercise()), value, kind)
