"""Curves from par quotes, by QuantLib's bootstrap with flat forward rates. It shares no code with the product."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import QuantLib as ql

OVERNIGHT = {"ESTR": ql.Estr, "SOFR": ql.Sofr, "SONIA": ql.Sonia}
TERM = {"EURIBOR3M": ql.Euribor3M, "EURIBOR6M": ql.Euribor6M}
BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)


def index_of(name: str, curve: Any = None) -> Any:
    return (OVERNIGHT | TERM)[name](ql.YieldTermStructureHandle(curve) if curve else ql.YieldTermStructureHandle())


def spot_days(name: str) -> int:
    return 0 if name == "SONIA" else 2


def bootstrapped(today: ql.Date, name: str, quotes: Mapping[str, float], discount: Any = None) -> Any:
    """Return the curve of an index, given its quotes by tenor, and for a term rate the ``discount`` curve."""
    ql.Settings.instance().evaluationDate = today
    index, helpers = index_of(name), []
    for tenor, rate in quotes.items():
        period, quote = ql.Period(tenor), ql.QuoteHandle(ql.SimpleQuote(rate))
        if name in OVERNIGHT:
            helpers.append(ql.OISRateHelper(spot_days(name), period, quote, index, endOfMonth=False))
        elif period <= index.tenor():
            deposit = period, 2, ql.TARGET(), ql.ModifiedFollowing, True, ql.Actual360()
            helpers.append(ql.DepositRateHelper(quote, *deposit))
        else:
            terms = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, BOND_BASIS, index, ql.QuoteHandle(), ql.Period("0D")
            helpers.append(ql.SwapRateHelper(quote, period, *terms, ql.YieldTermStructureHandle(discount)))
    curve = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed(), ql.IterativeBootstrap(1e-15))
    curve.enableExtrapolation()
    return curve
