"""Random bonds, convertibles, stores and swing contracts with the less usual terms, and their values on a grid.

Each is a function of one number, so that it also serves for solving.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql
from oracles import further_terms, lattice
from oracles.booked import TODAY, Coupon, Market, Redemption
from oracles.swing import BREACH

import lightning_amer as la
from lightning_amer.processes.model import Model

Parts = tuple[Model, la.Contract, la.Exercise]


class Case(NamedTuple):
    """A contract and its true value, for any number at its ``key``. The case itself has the ``answer`` there."""

    key: str
    answer: float
    contract_at: Callable[[float], Parts]
    value_at: Callable[[float], float]

    @property
    def contract(self) -> Parts:
        return self.contract_at(self.answer)

    @property
    def value(self) -> float:
        return self.value_at(self.answer)


def _rates(rng: np.random.Generator) -> tuple[Market, la.HullWhite]:
    rate, reversion, volatility = rng.uniform(0.01, 0.05), rng.uniform(0.01, 0.1), rng.uniform(0.006, 0.013)
    return Market([1], [rate], [reversion], [volatility]), la.HullWhite(rate, reversion, volatility)


def _notionals(rng: np.random.Generator, periods: int) -> list[float]:
    falls = rng.choice([0, 0.5 / periods], periods) * (np.arange(periods) > 0)
    return (float(rng.choice([100, 1_000])) * (1 - falls.cumsum())).tolist()


def sinking_bond(rng: np.random.Generator) -> Case:
    """It steps up, accrues 30/360 US from month's ends, and has a notice in calendar days."""
    (market, process), frequency, calendar = _rates(rng), int(rng.choice([1, 2])), ql.UnitedStates(ql.UnitedStates.NYSE)
    start, periods = ql.Date.endOfMonth(TODAY - int(rng.integers(40, 500))), int(rng.integers(6, 11))
    end = ql.Date.endOfMonth(start + ql.Period(periods * 12 // frequency, ql.Months))
    rule = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, True
    schedule = ql.Schedule(start, end, ql.Period(12 // frequency, ql.Months), calendar, *rule)
    notionals, notice = _notionals(rng, periods), int(rng.choice([15, 30]))
    coupons = (market.zero_rates[0] + rng.uniform(0, 0.003) * np.arange(periods)).tolist()
    bond = ql.AmortizingFixedRateBond(0, notionals, schedule, coupons, ql.Thirty360(ql.Thirty360.USA), ql.Following)
    leg = [Coupon.of(flow) for flow in bond.cashflows() if ql.as_coupon(flow)]
    flows = [
        (each.end, each.paid, each.notional * (1 + each.rate * each.accrual) - left)
        for each, left in zip(leg, [*notionals[1:], 0], strict=True)
    ]
    price = rng.uniform(100, 102)
    calls = [
        Redemption(each.end - notice, each.end, each.paid, price * left / 100)
        for each, left in zip(leg, notionals[1:], strict=False)
        if each.end - notice > TODAY
    ]

    def contract(spread: float) -> Parts:
        payoff = la.CallableBond(
            coupons, start.ISO(), end.ISO(), frequency, "30/360 US", "NYSE", "unadjusted", notionals,
            calls=[{"date": call.date.ISO(), "price": price} for call in calls], notice_days=notice,
            notice_basis="calendar", spread=spread, end_of_month=True,
        )  # fmt: skip
        return process, payoff, la.Exercise(valuation_date=TODAY.ISO())

    def value(spread: float) -> float:
        return further_terms.sinking_bond(market, flows, calls, spread)

    return Case("payoff.spread", rng.uniform(0, 0.01), contract, value)


def floating_bond(rng: np.random.Generator) -> Case:
    """It has a cap and a floor, on Euribor or on compounded ESTR, and most can be called."""
    (market, process), calendar, is_term = _rates(rng), ql.TARGET(), rng.random() < 0.5
    start, periods = calendar.adjust(TODAY + int(rng.integers(7, 20))), int(rng.integers(4, 9))
    end = start + ql.Period(6 * periods, ql.Months)
    rule = ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, False
    schedule, notionals = ql.Schedule(start, end, ql.Period("6M"), calendar, *rule), _notionals(rng, periods)
    leg = [*map(Coupon.of, ql.IborLeg(notionals, schedule, ql.Euribor6M(), spreads=[0.0]))]
    floor, cap = market.zero_rates[0] + rng.uniform(-0.005, 0.004), market.zero_rates[0] + rng.uniform(0.012, 0.02)
    notice, first_call, spread = int(rng.choice([2, 10])), int(rng.integers(1, periods)), rng.uniform(0, 0.008)
    notices = {k: calendar.advance(leg[k].end, -notice, ql.Days) for k in range(first_call, periods - 1)}
    fixings = [calendar.advance(each.start, -2, ql.Days) for each in leg] if is_term else None

    def contract(margin: float) -> Parts:
        calls = [{"start": leg[first_call].end.ISO(), "end": end.ISO(), "price": 100}]
        payoff = la.FloatingBond(
            "EURIBOR6M" if is_term else "ESTR", start.ISO(), end.ISO(), 2, margin, cap, floor, notional=notionals,
            calls=calls, notice_days=notice, spread=spread,
        )  # fmt: skip
        return process, payoff, la.Exercise(valuation_date=TODAY.ISO())

    def value(margin: float) -> float:
        coupons = [each._replace(rate=margin) for each in leg]
        return further_terms.Floater(coupons, fixings, floor, cap, notices, spread).value(market)

    return Case("payoff.margin", rng.uniform(0.002, 0.008), contract, value)


def convertible(rng: np.random.Generator) -> Case:
    """It has a soft call, a hazard curve, a ratio by date and a window for conversion, and may have a notice."""
    periods, step, spot, window = int(rng.integers(6, 13)), 0.25, 10 ** rng.uniform(0.5, 2), int(rng.integers(1, 5))
    notionals, days, half = _notionals(rng, periods), int(rng.choice([0, 30])), periods // 2
    ratio, hazards = notionals[0] * rng.uniform(0.8, 1.15) / spot, rng.uniform(0, 0.06, 2)
    opens = int(rng.integers(0, 3))
    grid = further_terms.DatedConvertible(
        spot, rng.uniform(0.01, 0.06), rng.uniform(0.2, 0.45), rng.uniform(0, 0.03), step,
        coupons=np.linspace(rng.uniform(0.01, 0.05), rng.uniform(0.01, 0.05), periods).tolist(), notionals=notionals,
        ratios=[ratio] * half + [0.95 * ratio] * (periods - half),
        hazards=np.repeat(hazards, [half, periods - half]).tolist(), recovery=rng.uniform(0, 0.5),
        first_call=int(rng.integers(2, periods - 2)), trigger=float(rng.choice([1.1, 1.2, 1.3])),
        days=(int(rng.integers(1, window + 1)), window), convertible=range(opens, periods - int(rng.integers(0, 2))),
        notice=days / 365,
    )  # fmt: skip
    end, ends = periods * step, [half * step, periods * step]

    def contract(volatility: float) -> Parts:
        payoff = la.Convertible(
            grid.coupons, 0, end, 4, {"times": ends, "values": [ratio, 0.95 * ratio]}, notional=notionals,
            calls=[{"start": (grid.first_call + 1) * step + grid.notice, "end": end, "price": 100}],
            trigger=f"{grid.trigger:.0%}", trigger_days=list(grid.days), notice_days=days,
            hazard={"times": ends, "values": hazards.tolist()}, recovery=grid.recovery,
            conversion={"start": (opens + 1) * step, "end": grid.convertible.stop * step},
        )  # fmt: skip
        return la.BlackScholes(spot, grid.rate, volatility, grid.dividend_yield), payoff, la.Exercise(end, periods)

    def value(volatility: float) -> float:
        return dataclasses.replace(grid, volatility=volatility).value()

    return Case("process.volatility", grid.volatility, contract, value)


def _power(rng: np.random.Generator, dates: int) -> tuple[further_terms.ShiftedSpot, Callable[[float], Model]]:
    """Half of these markets can be negative, and have a negative forward price."""
    shift, times = float(rng.choice([0, 60])), lattice.even_dates(rng.uniform(0.3, 1), dates)
    prices = rng.uniform(20, 40, 2) - [0.6 * shift, 0]
    curve = {"times": [times[dates // 2 - 1], times[-1]], "values": prices.tolist()}
    forwards = np.repeat(prices, [dates // 2, dates - dates // 2]).tolist()
    spot = further_terms.ShiftedSpot(times, forwards, 0.03, rng.uniform(2, 10), rng.uniform(0.4, 0.9), shift)
    return spot, lambda volatility: la.MeanReverting(curve, spot.rate, spot.reversion, volatility, shift=shift)


def store(rng: np.random.Generator) -> Case:
    """It burns fuel, its ratchets slope and change by date, and it has two outages."""
    dates, capacity = int(rng.integers(8, 15)), int(rng.choice([12, 60]))
    (spot, market), levels = _power(rng, dates), np.arange(capacity + 1)
    slopes = (capacity * rng.uniform(0.1, 0.4, (3, 2))).tolist()
    fuel, shut, slowed = rng.uniform(0, 0.04, 2), int(rng.integers(0, dates - 4)), dates - 3
    sloping: list[Any] = [{"inventories": [0, capacity], "rates": each, "between": "linear"} for each in slopes]
    outages = [{"start": spot.dates[shut], "end": spot.dates[shut + 1]}, {"date": spot.dates[slowed], "withdrawal": 1}]
    payoff = la.Storage(
        capacity, {"times": [spot.dates[3], spot.dates[-1]], "values": sloping[:2]}, sloping[2], final=0, unit=1,
        injection_fuel=fuel[0], withdrawal_fuel=fuel[1], outages=outages,
    )  # fmt: skip

    def moves(date: int, spots: np.ndarray) -> np.ndarray:
        up, down = (np.interp(levels, [0, capacity], each)[:, None] for each in (slopes[date > 3], slopes[2]))
        volume = levels[None] - levels[:, None]
        is_open = (volume <= up) & (-volume <= (1 if date == slowed else down))
        is_open &= (volume == 0) | (date not in (shut, shut + 1))
        bought = np.where(volume > 0, volume * (1 + fuel[0]), volume * (1 - fuel[1]))
        return np.where(is_open, -spots[:, None, None] * bought, BREACH)

    def value(volatility: float) -> float:
        moved = dataclasses.replace(spot, volatility=volatility)
        return moved.best(0, lambda spots: 0 * spots[:, None] + BREACH * (levels > 0), moves)

    exercise = la.Exercise(spot.dates[-1], dates)
    return Case("process.volatility", spot.volatility, lambda each: (market(each), payoff, exercise), value)


def swing(rng: np.random.Generator) -> Case:
    """It has two strikes, a daily least and an outage."""
    dates, shut = int(rng.integers(10, 17)), int(rng.integers(0, 8))
    (spot, market), levels, first = _power(rng, dates), np.arange(3 * dates), rng.uniform(10, 30)
    total = [int(1.5 * dates), 2 * dates]

    def contract(strike: float) -> Parts:
        strikes = {"times": [spot.dates[4], spot.dates[-1]], "values": [first, strike]}
        payoff = la.Swing(strikes, [1, 3], total, outages=[{"date": spot.dates[shut]}])
        return market(spot.volatility), payoff, la.Exercise(spot.dates[-1], dates)

    def value(strike: float) -> float:
        def moves(date: int, spots: np.ndarray) -> np.ndarray:
            volume = levels[None] - levels[:, None]
            is_open = volume == 0 if date == shut else (volume >= 1) & (volume <= 3)
            return np.where(is_open, volume * (spots[:, None, None] - (first if date <= 4 else strike)), BREACH)

        return spot.best(
            0, lambda spots: 0 * spots[:, None] + BREACH * ((levels < total[0]) | (levels > total[1])), moves
        )

    return Case("payoff.strike.values[1]", rng.uniform(22, 35), contract, value)


def put(rng: np.random.Generator) -> Case:
    """A Bermudan put, for its implied volatility."""
    strike, rate, dates = rng.uniform(90, 110), rng.uniform(0, 0.08), lattice.even_dates(rng.uniform(0.3, 2), 12)
    return Case(
        "process.volatility",
        rng.uniform(0.15, 0.6),
        lambda each: (la.BlackScholes(100, rate, each), la.Put(strike), la.Exercise(dates[-1], len(dates))),
        lambda each: lattice.Lattice(lattice.put(strike), 100, rate, each, dates).value,
    )


KINDS = {kind.__name__: kind for kind in (sinking_bond, floating_bond, convertible, store, swing)}
SOLVED_KINDS = KINDS | {"put": put}


def random_case(kind: str, seed: int) -> Case:
    return SOLVED_KINDS[kind](np.random.default_rng(seed))
