"""Exact values of contracts in which both sides decide. They share no code with the product."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from oracles.lattice import Array, Lattice
from oracles.rates import Bonds, GaussianRates


def game_put(
    spot: float, strike: float, penalty: float, rate: float, volatility: float, dates: Sequence[float], today: bool
) -> float:
    """Return the value of a put that its writer may cancel for the payoff plus a ``penalty``, perhaps ``today`` too."""
    grid = Lattice(lambda spots: np.maximum(strike - spots, 0), spot, rate, volatility, dates)
    value = grid.paid
    for step in reversed(range(len(dates))):
        value = grid.discounted_mean(value, step)
        if step or today:
            value = np.clip(value, grid.paid, grid.paid + penalty)
    return float(value[grid.points // 2])


@dataclasses.dataclass(frozen=True)
class ConvertibleGrid:
    """A bond of 100 on a lognormal share, decided on even dates. Calls and puts are clean prices, by a date's number.

    The first date has the number 1. A coupon is due on every ``per_coupon``-th, and on the last.
    """

    spot: float
    rate: float
    volatility: float
    dividend_yield: float
    maturity: float
    dates: int
    per_coupon: int
    coupon: float  # the yearly rate
    ratio: float
    calls: Mapping[int, float]
    puts: Mapping[int, float]
    trigger: float | None = None
    hazard: float = 0.0
    recovery: float = 0.0

    def solved(self) -> dict[str, float]:
        """Return the value, delta and gamma, the bond floor, and the chance of each way to end."""
        dt, risky = self.maturity / self.dates, self.rate + self.hazard
        times = [dt * (k + 1) for k in range(self.dates)]
        grid = Lattice(np.zeros_like, self.spot, risky, self.volatility, times, self.dividend_yield)
        shares, spacing, defaults = self.ratio * grid.spots, grid.logs[1] - grid.logs[0], -math.expm1(-self.hazard * dt)
        recovered = 100 * self.recovery * self.hazard * -math.expm1(-risky * dt) / risky
        # The share of each cell that lies above the trigger.
        is_open = np.clip(np.log(grid.spots / self.trigger) / spacing + 0.5, 0, 1) if self.trigger else 1.0
        coupon, floor, value = 100 * self.coupon * dt * self.per_coupon, 100.0, np.maximum(shares, 100)
        chances = {"exercise": 1.0 * (shares > 100)} | dict.fromkeys(("call", "put", "default"), 0 * shares)
        for number in reversed(range(self.dates)):
            due = coupon * ((self.dates - number - 1) % self.per_coupon == 0)
            value = grid.discounted_mean(value + due, number) + recovered
            floor = math.exp(-risky * dt) * (floor + due) + recovered
            for name, chance in chances.items():
                chances[name] = math.exp(self.rate * dt) * grid.discounted_mean(chance, number)
            chances["default"] += defaults
            if number:
                accrued = 100 * self.coupon * dt * ((number - self.dates) % self.per_coupon)
                call, put = self.calls.get(number, math.inf) + accrued, self.puts.get(number, -math.inf) + accrued
                (called, after_call), (uncalled, after) = (
                    _decided(value, chances, shares, put, each) for each in (call, math.inf)
                )
                value = is_open * called + (1 - is_open) * uncalled
                chances = {name: is_open * after_call[name] + (1 - is_open) * after[name] for name in chances}
        middle = grid.points // 2
        down, level, up = value[middle - 4 : middle + 5 : 4]
        slope, bend = (up - down) / (8 * spacing), (up - 2 * level + down) / (4 * spacing) ** 2
        found = {"value": level, "delta": slope / self.spot, "gamma": (bend - slope) / self.spot**2, "floor": floor}
        return found | {name: chance[middle] for name, chance in chances.items()}

    def risks(self) -> dict[str, float]:
        """Return all that :meth:`solved` does, with vega and rho."""

        def slope(name: str, bump: float) -> float:
            moved = (dataclasses.replace(self, **{name: getattr(self, name) + x}) for x in (bump, -bump))
            return (next(moved).solved()["value"] - next(moved).solved()["value"]) / (2 * bump)

        return self.solved() | {"vega": slope("volatility", 2e-3), "rho": slope("rate", 5e-4)}


def _decided(
    held: Array, chances: dict[str, Array], shares: Array, put: float, call: float
) -> tuple[Array, dict[str, Array]]:
    """Return the value and the chances before a date's decisions, given those of holding on."""
    own = np.maximum(shares, put)
    is_ended = own > np.minimum(held, call)
    ends = {"exercise": is_ended & (shares >= put), "put": is_ended & (shares < put), "call": ~is_ended & (call < held)}
    goes_on = ~is_ended & ~ends["call"]
    return np.maximum(own, np.minimum(held, call)), {
        name: ends.get(name, 0) + goes_on * x for name, x in chances.items()
    }


def bond_with_calls_and_puts(
    rates: GaussianRates, coupon: float, years: int, calls: Mapping[int, float], puts: Mapping[int, float]
) -> float:
    """Return the value of a bond of 100 with a yearly ``coupon``, in money. Calls and puts are prices, by year."""

    def rule(index: int, bonds: Bonds, held: np.ndarray) -> np.ndarray:
        year, cash = index + 1, bonds(index + 1)
        if year == years:
            return (100 + coupon) * cash
        called = np.minimum(held, calls.get(year, math.inf) * cash)
        return coupon * cash + np.maximum(called, puts.get(year, -math.inf) * cash)

    return rates.value(range(1, years + 1), rule)
