"""Prints QuantLib's value of a benchmark contract at a given effort, and the seconds that it took after start-up."""

from __future__ import annotations

import json
import sys
import time

import numpy as np
import QuantLib as ql

from oracles.quantlib_engines import TODAY, price

CURVE_TIMES, ZERO_RATES = [1, 5, 10, 30], [0.03, 0.034, 0.037, 0.039]


def swaption(factors: int, points: int) -> float:
    """Return the Bermudan of configs/hull_white.yaml or configs/g2.yaml, on a grid of so many points each way."""
    ql.Settings.instance().evaluationDate = TODAY
    days, calendar = ql.Actual365Fixed(), ql.NullCalendar()
    years = [TODAY + 365 * year for year in range(12)]
    logs = np.interp(range(12), [0, *CURVE_TIMES], [0, *np.multiply(CURVE_TIMES, ZERO_RATES)])
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(years, np.exp(-logs).tolist(), days))
    index = ql.IborIndex(
        "yearly", ql.Period(365, ql.Days), 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, days, curve
    )
    schedule = ql.Schedule(years[1:11])
    swap = ql.VanillaSwap(ql.Swap.Payer, 1e4, schedule, 0.04, days, schedule, index, 0.0, days)
    option = ql.Swaption(swap, ql.BermudanExercise(years[1:10]))
    if factors == 1:
        option.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.03, 0.01), points, points))
    else:
        option.setPricingEngine(
            ql.FdG2SwaptionEngine(ql.G2(curve, 0.5, 0.012, 0.04, 0.011, -0.7), points, points, points)
        )
    return option.NPV()


if __name__ == "__main__":
    name, effort, started = sys.argv[1], int(sys.argv[2]), time.perf_counter()
    factors = {"hull_white_swaption": 1, "g2_swaption": 2}.get(name)
    value = swaption(factors, effort) if factors else price("max_call", "longstaff_schwartz", effort)[0]
    print(json.dumps([value, time.perf_counter() - started]))
