"""Random markets of par quotes, with QuantLib's curves and the grid's par risk of a Bermudan, for coverage.py."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql
from oracles import par_curves
from oracles.booked import TODAY, Coupon, Market, SwapLegs, years

import lightning_amer as la

INDICES = (("ESTR", "EURIBOR6M"), ("SOFR",), ("ESTR", "EURIBOR3M"), ("SONIA",), ("ESTR", "EURIBOR6M"))
SHAPES = {"rising": (0.02, 0.015), "negative": (-0.007, 0.006), "inverted": (0.052, -0.018)}  # the level, and the rise
TENORS = ["3M", "1Y", "18M", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y", "12Y", "15Y", "20Y", "30Y"]
NOTIONAL = 10_000

Quotes = dict[str, dict[str, float]]
"""By index and then by tenor. The first index discounts, and the trade is on the last."""


class Case(NamedTuple):
    contract: tuple[la.HullWhite, la.Payoff, la.Exercise]
    kind: str
    quotes: Quotes
    legs: SwapLegs
    reversion: float
    volatility: float

    def value(self, quotes: Quotes | None = None) -> float:
        discount, *others = curves(quotes or self.quotes).values()
        days = sorted({day for curve in (discount, *others) for day in curve.dates()[1:]})
        zeros, projected = (
            [-math.log(curve.discount(day)) / years(day) for day in days]
            for curve in (discount, *(others or [discount]))
        )
        market = Market([*map(years, days)], zeros, [self.reversion], [self.volatility], projection=projected)
        return self.legs.swaption(market)

    def par_dv01(self) -> dict[str, float]:
        def moved(name: str, tenor: str, shift: float) -> float:
            return self.value(self.quotes | {name: self.quotes[name] | {tenor: self.quotes[name][tenor] + shift}})

        points = [(name, tenor) for name, by_tenor in self.quotes.items() for tenor in by_tenor]
        return {f"{name} {tenor}": moved(name, tenor, 5e-5) - moved(name, tenor, -5e-5) for name, tenor in points}

    def quoted_swaps(self) -> list[la.Swap]:
        """Return each quote's swap as a user would book it. A deposit is no swap."""
        swaps = []
        for name, by_tenor in self.quotes.items():
            index = par_curves.index_of(name)
            start = index.fixingCalendar().advance(TODAY, par_curves.spot_days(name), ql.Days)
            for tenor, rate in by_tenor.items():
                if ql.Period(tenor) > index.tenor():
                    dates = start.ISO(), (start + ql.Period(tenor)).ISO()
                    swaps.append(la.Swap(rate, *dates, 1, "payer", NOTIONAL, day_count=_day_count(name), index=name))
        return swaps


def curves(quotes: Quotes) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, by_tenor in quotes.items():
        found[name] = par_curves.bootstrapped(TODAY, name, by_tenor, next(iter(found.values()), None))
    return found


def _day_count(name: str) -> str:
    return "ACT/365F" if name == "SONIA" else "ACT/360" if name in par_curves.OVERNIGHT else "30/360"


def random_case(seed: int) -> Case:
    rng, names, kind = np.random.default_rng(seed), INDICES[seed % len(INDICES)], list(SHAPES)[seed % len(SHAPES)]
    (level, rise), quotes = SHAPES[kind] * rng.uniform(0.7, 1.3, 2), {}
    for number, name in enumerate(names):
        tenors = [tenor for tenor in TENORS if rng.random() < 0.6 or tenor in ("2Y", "10Y")]
        lengths = np.array([ql.Period(tenor).length() / (12 if "M" in tenor else 1) for tenor in tenors])
        rates = level - rise * np.expm1(-lengths / 5) + 0.002 * number + rng.uniform(-2e-4, 2e-4, len(tenors))
        quotes[name] = dict(zip(tenors, rates.tolist(), strict=True))
    rate, *others = (
        {"index": name, "tenors": list(each), "par_rates": list(each.values())} for name, each in quotes.items()
    )
    reversion, volatility, name = rng.uniform(0.01, 0.08), rng.uniform(0.005, 0.012), names[-1]
    process = la.HullWhite(rate, reversion, volatility, projection={name: others[0]} if others else None)

    index, start = par_curves.index_of(name), TODAY + int(rng.integers(200, 1200))
    end, calendar = start + ql.Period(int(rng.integers(3, 9)), ql.Years), index.fixingCalendar()
    strike, side = quotes[name]["10Y"] + rng.uniform(-0.006, 0.006), str(rng.choice(["payer", "receiver"]))

    def schedule(tenor: ql.Period) -> ql.Schedule:
        rolls = ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, False
        return ql.Schedule(start, end, tenor, calendar, *rolls)

    yearly = schedule(ql.Period("1Y"))
    day_count = index.dayCounter() if name in par_curves.OVERNIGHT else par_curves.BOND_BASIS
    fixed = [*map(Coupon.of, ql.FixedRateLeg(yearly, day_count, [NOTIONAL], [strike]))]
    floating_dates = yearly if name in par_curves.OVERNIGHT else schedule(index.tenor())
    floating = [*map(Coupon.of, ql.FixedRateLeg(floating_dates, index.dayCounter(), [NOTIONAL], [0.0]))]
    notices = [calendar.advance(each.start, -2, ql.Days) for each in fixed]
    terms: dict[str, Any] = {"day_count": _day_count(name), "notice_days": 2, "index": name}
    payoff = la.Swaption(strike, start.ISO(), end.ISO(), 1, side, NOTIONAL, **terms)
    contract = process, payoff, la.Exercise(valuation_date=TODAY.ISO())
    legs = SwapLegs(fixed, floating, notices, 1 if side == "payer" else -1)
    return Case(contract, kind, quotes, legs, reversion, volatility)
