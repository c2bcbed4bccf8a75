"""QuantLib on the put and the 5-asset max-call, as a process of its own so that a benchmark can time it whole."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable
from typing import Any

import QuantLib as ql

TODAY = ql.Date(1, 1, 2027)


def black_scholes(spot: float, rate: float, dividend_yield: float, volatility: float) -> Any:
    days = ql.Actual365Fixed()
    dividends, interest = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, days)) for x in (dividend_yield, rate))
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, days))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), dividends, interest, surface)


def price(contract: str, engine: str, paths: int = 500_000) -> tuple[float, float]:
    """Return the value and its standard error. A tenth as many ``paths`` fit the regression."""
    ql.Settings.instance().evaluationDate = TODAY
    sampling = {"requiredSamples": paths, "nCalibrationSamples": paths // 10, "seed": 1, "antitheticVariate": True}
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


def heston_call(
    strike: float,
    days: int,
    spot: float,
    rate: float,
    variance: float,
    long_run_variance: float,
    mean_reversion: float,
    vol_of_vol: float,
    correlation: float,
) -> float:
    """Return a European call under Heston's model, by its formula."""
    ql.Settings.instance().evaluationDate = TODAY
    flat = black_scholes(spot, rate, 0, 0.2)
    arguments = variance, mean_reversion, long_run_variance, vol_of_vol, correlation
    process = ql.HestonProcess(flat.riskFreeRate(), flat.dividendYield(), flat.stateVariable(), *arguments)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + days))
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-10, 100_000))
    return option.NPV()


def dupire(
    implied: Callable[[float, float], float], forward: Callable[[float], float], time: float, spot: float
) -> float:
    """Return the local volatility of a smooth surface, by Dupire's formula in total variance and log strike."""
    y, dy, dt = math.log(spot / forward(time)), 1e-3, time / 1e3

    def variance(t: float, log_strike: float) -> float:
        return implied(t, forward(t) * math.exp(log_strike)) ** 2 * t

    down, w, up = (variance(time, y + move) for move in (-dy, 0, dy))
    slope, bend = (up - down) / (2 * dy), (up - 2 * w + down) / dy**2
    density = (1 - y * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 1 / 4) + bend / 2
    return math.sqrt((variance(time + dt, y) - variance(time - dt, y)) / (2 * dt) / density)


def local_volatility_put(
    implied: Callable[[float, float], float],
    spot: float,
    rate: float,
    dividend_yield: float,
    strike: float,
    dates: list[float],
) -> float:
    """Return a Bermudan put by finite differences, on a surface ``implied(time, strike)``. Dates are whole days."""
    ql.Settings.instance().evaluationDate = TODAY
    times, spots = (
        [dates[-1] * (k / 200) ** 2 for k in range(1, 201)],
        [spot * math.exp(k / 100) for k in range(-200, 151)],
    )

    def forward(time: float) -> float:
        return spot * math.exp((rate - dividend_yield) * time)

    table = ql.Matrix([[min(dupire(implied, forward, time, level), 3) for time in times] for level in spots])
    local = ql.LocalVolTermStructureHandle(ql.FixedLocalVolSurface(TODAY, times, spots, table, ql.Actual365Fixed()))
    flat = black_scholes(spot, rate, dividend_yield, 0.35)  # whose volatility only sizes the grid
    parts = flat.stateVariable(), flat.dividendYield(), flat.riskFreeRate(), flat.blackVolatility()
    exercise = ql.BermudanExercise([TODAY + round(365 * date) for date in dates])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
    process = ql.GeneralizedBlackScholesProcess(*parts, local)
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 1_460, 800, 0, ql.FdmSchemeDesc.Douglas(), True))
    return option.NPV()


if __name__ == "__main__":
    print(json.dumps(price(sys.argv[1], sys.argv[2], *map(int, sys.argv[3:4]))))
