"""Random contracts with several actions or two players, with their values on a grid, for coverage.py and the tests."""

from __future__ import annotations

import bisect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import own_payoffs
from oracles import games, switching
from oracles.lattice import even_dates
from oracles.rates import GaussianRates
from oracles.swing import forwards_on

import lightning_amer as la
from lightning_amer.processes.model import Model


class Case(NamedTuple):
    """A contract, with what gives its true ``value``, and any other true figures by the result's names for them."""

    contract: tuple[Model, la.Payoff, la.Exercise]
    truths: Callable[[], dict[str, Any]]
    grid: switching.SwitchingGrid | None = None


def on_a_curve(
    payoff: la.Payoff, terms: switching.Terms, curve: dict[str, list[float]], dates: int, *model: float
) -> Case:
    """Return a contract on even dates up to the curve's end, given the rate, the mean reversion and the volatility."""
    times = even_dates(curve["times"][-1], dates)
    forwards, periods = forwards_on(times, curve["times"], curve["values"])
    grid = switching.SwitchingGrid(terms, times, forwards, *model)  # type: ignore[arg-type]
    contract = la.MeanReverting(curve, model[0], model[1], model[2]), payoff, la.Exercise(times[-1], dates)
    return Case(contract, lambda: {"value": grid.value, **grid.risks(periods)}, grid)


def _commodity(rng: np.random.Generator, payoff: la.Payoff, terms: switching.Terms, level: float, dates: int) -> Case:
    curve = {"times": even_dates(rng.uniform(0.25, 2), 4), "values": (level * rng.uniform(0.8, 1.25, 4)).tolist()}
    return on_a_curve(
        payoff, terms, curve, dates, rng.uniform(-0.01, 0.08), rng.uniform(0.5, 12), rng.uniform(0.3, 1.2)
    )


def _sizes(rng: np.random.Generator) -> tuple[float, float, int]:
    """Return a price, a unit of volume, and a number of dates."""
    return 10 ** rng.uniform(0, 2.5), float(rng.choice([0.5, 1, 200, 2_500])), int(rng.integers(12, 25))


def storage(rng: np.random.Generator) -> Case:
    """Half have ratchets. The grid of the others moves half units, so it would show any loss from whole ones."""
    (level, unit, dates), capacity, has_ratchets = _sizes(rng), int(rng.integers(4, 13)), rng.random() < 0.5
    inventory, final = unit * rng.integers(capacity + 1, size=2)
    final, costs = (None if rng.random() < 0.3 else final), level * rng.uniform(0, 0.03, 2)
    knots = [0.0, unit * int(rng.integers(1, capacity))][: 1 + has_ratchets]
    rates = [(unit * rng.integers(1, 4, len(knots))).tolist() for _ in range(2)]
    up, down = (lambda x, each=each: each[bisect.bisect(knots, x) - 1] for each in rates)
    terms = switching.storage(unit * capacity, up, down, inventory, final, tuple(costs), unit / (2 - has_ratchets))
    injection, withdrawal = ({"inventories": knots, "rates": each} if has_ratchets else each[0] for each in rates)
    payoff = la.Storage(
        unit * capacity,
        injection,
        withdrawal,
        inventory,
        final,
        costs[0],
        costs[1],
        unit=unit if has_ratchets else None,
    )
    return _commodity(rng, payoff, terms, level, dates)


def take_or_pay(rng: np.random.Generator) -> Case:
    """The grid moves half units."""
    (level, unit, dates), low, sign = _sizes(rng), int(rng.integers(3)), int(rng.choice([1, -1]))
    high, strike = low + int(rng.integers(1, 3)), level * (1 - sign * rng.uniform(0, 0.15))
    total = (unit * np.sort(rng.integers(low * dates + 1, high * dates + 3, 2)).clip(max=[high * dates, 999])).tolist()
    daily, penalty = [unit * low, unit * high], None if rng.random() < 0.3 else level * rng.uniform(0.02, 0.3)
    payoff = la.Swing(strike, daily, total, penalty, "buy" if sign > 0 else "sell")
    return _commodity(rng, payoff, switching.take_or_pay(strike, daily, total, penalty, sign, unit / 2), level, dates)


def plant(rng: np.random.Generator) -> Case:
    level, _, dates = _sizes(rng)
    costs = level * rng.uniform(0.8, 1.1), level * rng.uniform(0, 0.4), level * rng.uniform(0, 0.2)
    return _commodity(rng, own_payoffs.Plant(*costs), switching.plant(*costs), level, dates)


def on_a_share(grid: games.ConvertibleGrid) -> Case:
    """Return the convertible that a grid values."""
    dt = grid.maturity / grid.dates
    calls, puts = ([{"date": k * dt, "price": x} for k, x in each.items()] for each in (grid.calls, grid.puts))
    bond = la.Convertible(
        grid.coupon, 0, grid.maturity, round(1 / dt / grid.per_coupon), grid.ratio, calls=calls, puts=puts,
        trigger=grid.trigger, hazard=grid.hazard, recovery=grid.recovery,
    )  # fmt: skip
    market = la.BlackScholes(grid.spot, grid.rate, grid.volatility, grid.dividend_yield)
    return Case((market, bond, la.Exercise(grid.maturity, grid.dates)), grid.risks)


def convertible(rng: np.random.Generator) -> Case:
    years, frequency, per_coupon = (int(rng.integers(*ends)) for ends in ((2, 6), (1, 3), (2, 4)))
    dates, spot = years * frequency * per_coupon, 10 ** rng.uniform(0, 2.5)
    ratio, hazard = rng.uniform(70, 120) / spot, rng.uniform(0.005, 0.06) * (rng.random() < 0.7)
    calls = dict.fromkeys(range(int(rng.integers(1, dates - 1)), dates), rng.uniform(100, 120))
    puts = {int(rng.integers(1, dates)): rng.uniform(95, 108)} if rng.random() < 0.6 else {}
    trigger = rng.uniform(110, 140) / ratio if rng.random() < 0.4 else None
    rate, volatility, dividend_yield = rng.uniform(0.005, 0.07), rng.uniform(0.15, 0.5), rng.uniform(0, 0.05)
    coupon, recovery = rng.uniform(0, 0.07), rng.uniform(0, 0.5) * bool(hazard)
    grid = games.ConvertibleGrid(
        spot, rate, volatility, dividend_yield, years, dates, per_coupon, coupon, ratio, calls, puts, trigger, hazard,
        recovery,
    )  # fmt: skip
    return on_a_share(grid)


def game_put(rng: np.random.Generator) -> Case:
    strike, dates, today = 10 ** rng.uniform(0, 2.5), int(rng.integers(4, 25)), bool(rng.integers(2))
    spot, rate, volatility = strike * rng.uniform(0.8, 1.25), rng.uniform(0, 0.08), rng.uniform(0.15, 0.5)
    maturity = rng.uniform(0.25, 2)
    penalty = strike * volatility * maturity**0.5 * rng.uniform(0.05, 0.3)
    exercise = la.Exercise(maturity, dates, at_start=today)
    return Case(
        (la.BlackScholes(spot, rate, volatility), own_payoffs.GamePut(strike, penalty), exercise),
        lambda: {"value": games.game_put(spot, strike, penalty, rate, volatility, even_dates(maturity, dates), today)},
    )


def bond(rng: np.random.Generator) -> Case:
    """A bond with calls and puts, some of them on the same dates."""
    years, rate, reversion = int(rng.integers(4, 13)), rng.uniform(0, 0.06), rng.uniform(0.01, 0.2)
    coupon, volatility = rate + rng.uniform(0, 0.01), rng.uniform(0.005, 0.015)
    calls = dict.fromkeys(range(int(rng.integers(1, years - 1)), years), rng.uniform(100, 103))
    puts = dict.fromkeys(rng.choice(range(1, years), 2, replace=False).tolist(), rng.uniform(96, 100))
    rights = {
        name: [{"date": year, "price": price} for year, price in each.items()]
        for name, each in (("calls", calls), ("puts", puts))
    }
    payoff, grid = la.CallableBond(coupon, 0, years, 1, **rights), GaussianRates([1], [rate], [reversion], [volatility])  # type: ignore[arg-type]
    return Case(
        (la.HullWhite(rate, reversion, volatility), payoff, la.Exercise()),
        lambda: grid.risks(lambda rates: games.bond_with_calls_and_puts(rates, 100 * coupon, years, calls, puts)),
    )


KINDS = {kind.__name__: kind for kind in (storage, take_or_pay, plant, convertible, game_put, bond)}


def random_case(kind: str, seed: int) -> Case:
    return KINDS[kind](np.random.default_rng(seed))
