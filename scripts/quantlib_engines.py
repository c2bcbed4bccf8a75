"""QuantLib on the put and the 5-asset max-call, as a process of its own so that benchmark.py can time it whole."""

from __future__ import annotations

import json
import sys
from typing import Any

import QuantLib as ql

TODAY = ql.Date(1, 1, 2027)


def black_scholes(spot: float, rate: float, dividend_yield: float, volatility: float) -> Any:
    days = ql.Actual365Fixed()
    dividends, interest = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, days)) for x in (dividend_yield, rate))
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, days))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), dividends, interest, surface)


def price(contract: str, engine: str) -> tuple[float, float]:
    """Return the value and its standard error."""
    ql.Settings.instance().evaluationDate = TODAY
    sampling = {"requiredSamples": 500_000, "nCalibrationSamples": 50_000, "seed": 1, "antitheticVariate": True}
    if contract == "max_call":
        identity = [[float(i == j) for j in range(5)] for i in range(5)]
        assets = ql.StochasticProcessArray([black_scholes(100, 0.05, 0.1, 0.2)] * 5, ql.Matrix(identity))
        payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100))
        option = ql.BasketOption(payoff, ql.AmericanExercise(TODAY, TODAY + 3 * 365))
        # These engines exercise at every point of their grid, so 9 steps make the 9 dates.
        option.setPricingEngine(ql.MCAmericanBasketEngine(assets, "pseudorandom", timeSteps=9, **sampling))
        return option.NPV(), option.errorEstimate()
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 40)
    if engine == "longstaff_schwartz":
        option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + 365))
        process = black_scholes(36, 0.06, 0, 0.2)
        option.setPricingEngine(ql.MCAmericanEngine(process, "pseudorandom", timeSteps=50, polynomOrder=3, **sampling))
        return option.NPV(), option.errorEstimate()
    # Time runs ten times slower, so that each of the 50 dates falls on a whole day.
    option = ql.VanillaOption(payoff, ql.BermudanExercise([TODAY + 73 * (i + 1) for i in range(50)]))
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(black_scholes(36, 0.006, 0, 0.2 / 10**0.5), 1000, 1000))
    return option.NPV(), 0.0


if __name__ == "__main__":
    print(json.dumps(price(*sys.argv[1:3])))
