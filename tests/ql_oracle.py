"""QuantLib as an oracle. Times are whole days of a 365-day year."""

import math

import QuantLib as ql

TODAY, DAYS = ql.Date(1, 1, 2027), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def forward_curve(days, rates):
    return ql.YieldTermStructureHandle(ql.ForwardCurve([TODAY + d for d in [0, *days]], [rates[0], *rates], DAYS))


def flat_volatility(volatility):
    return ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, DAYS))


def volatility_curve(days, forward_volatilities):
    variance, implied = 0.0, []
    for start, end, level in zip([0, *days], days, forward_volatilities, strict=False):
        variance += level**2 * (end - start)
        implied.append((variance / end) ** 0.5)
    return ql.BlackVolTermStructureHandle(ql.BlackVarianceCurve(TODAY, [TODAY + d for d in days], implied, DAYS))


def quote(spot):
    return ql.QuoteHandle(ql.SimpleQuote(spot))


def option(strike, days, kind=ql.Option.Put):
    dates = [TODAY + day for day in days]
    exercise = ql.BermudanExercise(dates) if len(dates) > 1 else ql.EuropeanExercise(dates[0])
    return ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), exercise)


def valued(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def heston_model(spot, rate, variance, long_run_variance, mean_reversion, vol_of_vol, correlation):
    arguments = variance, mean_reversion, long_run_variance, vol_of_vol, correlation
    return ql.HestonModel(ql.HestonProcess(flat(rate), flat(0), quote(spot), *arguments))


def local_volatility_put(spot, rate, strike, days, times, spots, table):
    matrix = ql.Matrix([list(column) for column in zip(*table, strict=True)])
    surface = ql.LocalVolTermStructureHandle(ql.FixedLocalVolSurface(TODAY, times, spots, matrix, DAYS))
    process = ql.GeneralizedBlackScholesProcess(quote(spot), flat(0), flat(rate), flat_volatility(0.35), surface)
    return valued(
        option(strike, days), ql.FdBlackScholesVanillaEngine(process, 730, 800, 0, ql.FdmSchemeDesc.Douglas(), True)
    )


def zero_curve(years, zero_rates):
    """Return a curve with flat forwards through zero rates at whole years."""
    factors = [math.exp(-rate * year) for year, rate in zip(years, zero_rates, strict=True)]
    return ql.DiscountCurve([TODAY + 365 * year for year in [0, *years]], [1, *factors], DAYS)


def swaption_on_dates(curve, strike, periods, dates, side=ql.Swap.Payer):
    """Return a swaption on a notional of 1 whose floating leg is worth par, and its curve's handle."""
    handle, schedule = ql.YieldTermStructureHandle(curve), ql.Schedule(periods)
    index = ql.IborIndex(
        "par", ql.Period("1Y"), 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, DAYS, handle
    )
    swap = ql.VanillaSwap(side, 1, schedule, strike, DAYS, schedule, index, 0, DAYS)
    return ql.Swaption(swap, ql.BermudanExercise(dates) if len(dates) > 1 else ql.EuropeanExercise(dates[0])), handle
