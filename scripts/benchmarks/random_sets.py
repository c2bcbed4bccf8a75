"""Seeded netting sets, long and short, with their exposures from a grid."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from oracles import netting as exact
from oracles.rates import GaussianRates

import lightning_amer as la

RECOVERY = 0.4


class Case(NamedTuple):
    """The arguments of ``exposure``, and the true values under the best policies."""

    process: Any
    trades: list[la.Trade]
    times: list[float]
    hazard: float
    epe: np.ndarray
    ene: np.ndarray
    cva: float | None  # the integral. Under rates the grid cannot give it, since it knows no fixing between the dates

    @property
    def cva_on_dates(self) -> float:
        return (1 - RECOVERY) * -np.diff(np.exp(-self.hazard * np.array([0, *self.times]))) @ self.epe


def random_case(seed: int) -> Case:
    """Return two or three options on a share for an even seed, and swaptions and swaps for an odd one."""
    rng = np.random.default_rng([seed, 31])
    quantities = [rng.uniform(1, 2), -rng.uniform(0.3, 1.2), rng.uniform(-1, 1)][: rng.integers(2, 4)]
    process, trades, deals, times, variances = (_on_rates if seed % 2 else _on_a_share)(rng, quantities)
    hazard = rng.uniform(0.005, 0.06)
    cva = None if seed % 2 else exact.adjustments(deals, times, lambda time: hazard * np.exp(-hazard * time))[0]
    return Case(process, trades, times, hazard, *exact.exposures(deals, times, variances), cva and (1 - RECOVERY) * cva)


def _on_a_share(rng: np.random.Generator, quantities: list[float]) -> tuple[Any, ...]:
    spot, rate, volatility, paid = (
        10 ** rng.uniform(0, 3),
        rng.uniform(0, 0.08),
        rng.uniform(0.15, 0.45),
        rng.uniform(0, 0.08),
    )
    times, trades, deals = np.cumsum(rng.uniform(0.1, 0.3, rng.integers(6, 11))).tolist(), [], []
    for quantity in quantities:
        sign, strike = int(rng.choice([-1, 1])), spot * rng.uniform(0.85, 1.15)
        dates = times[rng.integers(4, len(times)) :: -rng.choice([1, 1, 2, 99])][::-1]
        trades.append(la.Trade((la.Call if sign > 0 else la.Put)(strike), la.Exercise(dates[-1], dates), quantity))
        deals.append(exact.Deal(quantity, dates, exact.vanilla(sign, strike, spot, rate, volatility, paid)))
    return la.BlackScholes(spot, rate, volatility, paid), trades, deals, times, times


def _on_rates(rng: np.random.Generator, quantities: list[float]) -> tuple[Any, ...]:
    zero_rates, speed, volatility = (
        (rng.uniform(0, 0.04) + np.cumsum(rng.uniform(0, 0.005, 3))).tolist(),
        rng.uniform(0.01, 0.2),
        rng.uniform(0.005, 0.014),
    )
    model, trades, deals = GaussianRates([1, 5, 12], zero_rates, [speed], [volatility]), [], []
    for number, quantity in enumerate(quantities):
        sign, strike = int(rng.choice([-1, 1])), zero_rates[2] + rng.uniform(-0.006, 0.01)
        start, end, kind = (
            int(rng.integers(1, 4)),
            int(rng.integers(6, 11)),
            rng.choice(["physical", "cash", "swap"][: 2 + bool(number)]),
        )
        terms, swap = (
            (strike, start, end, 1, "payer" if sign > 0 else "receiver"),
            exact.yearly_swap(model, strike, start, end, sign),
        )
        payoff = la.Swap(*terms) if kind == "swap" else la.Swaption(*terms, settlement=str(kind))
        trades.append(la.Trade(payoff, la.Exercise(), 1e4 * quantity))
        deals.append(
            exact.Deal(
                1e4 * quantity, range(start, end) if kind != "swap" else (), swap, swap if kind != "cash" else None
            )
        )
    times = [float(year) for year in range(1, 10)]
    process = la.HullWhite({"times": [1, 5, 12], "zero_rates": zero_rates}, speed, volatility)
    return process, trades, deals, times, [model.covariance(time)[0, 0] for time in times]
