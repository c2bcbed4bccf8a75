"""The exposure of a netting set on one Brownian factor, on a grid. It shares no code with the product.

Every amount is divided by the numeraire. Each option is valued backwards, which gives its best policy. The factor's
density is then carried forwards, separately for each set of options that have been exercised.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from oracles.rates import GaussianRates

Array = np.ndarray
Amount = Callable[[float, Array], Array]
"""Gives an amount over the numeraire, from the time and the factor."""

POINTS, REACH = 2**16, 9.0


@dataclasses.dataclass
class Deal:
    """An option that pays ``on_exercise`` on one of its ``dates``, and after that is worth what it has ``delivered``.

    With no dates it is no option, and is worth that from the start.
    """

    quantity: float
    dates: Collection[float]
    on_exercise: Amount
    delivered: Amount | None = None


def vanilla(sign: int, strike: float, spot: float, rate: float, volatility: float, dividend_yield: float) -> Amount:
    """Return a call's payoff, or with a ``sign`` of -1 a put's. The factor's variance is the time."""

    def paid(time: float, factor: Array) -> Array:
        spots = spot * np.exp((rate - dividend_yield - volatility**2 / 2) * time + volatility * factor)
        return math.exp(-rate * time) * np.maximum(sign * (spots - strike), 0)

    return paid


def yearly_swap(model: GaussianRates, strike: float, start: int, end: int, sign: int) -> Amount:
    """Return what is left of a payer swap on a notional of 1, at whole years. The variance is the model's."""

    def worth(time: float, factor: Array) -> Array:
        def bond(maturity: float) -> Array:
            loading = -math.expm1(-model.reversions[0] * maturity) / model.reversions[0]
            return model.discount(maturity) * np.exp(-loading * (factor + loading * model.covariance(time)[0, 0] / 2))

        if (first := max(start, round(time))) >= end:
            return 0 * factor
        return sign * (bond(first) - bond(end) - strike * sum(map(bond, range(first + 1, end + 1))))

    return worth


def exposures(deals: Sequence[Deal], times: Sequence[float], variances: Sequence[float]) -> tuple[Array, Array]:
    """Return the discounted positive and negative exposure just after each of ``times``, which has every date."""
    factor = np.linspace(-REACH, REACH, POINTS, endpoint=False) * math.sqrt(variances[-1])
    waves, steps = 2 * np.pi * np.fft.rfftfreq(2 * POINTS, factor[1] - factor[0]), np.diff([0, *variances])

    def smoothed(values: Array, variance: float) -> Array:
        spread = np.fft.irfft(np.fft.rfft(np.pad(values, POINTS // 2, "edge")) * np.exp(-variance * waves**2 / 2))
        return spread[POINTS // 2 : -POINTS // 2]

    held, stops = np.zeros((2, len(deals), len(times), POINTS))
    for d, deal in enumerate(deals):
        for k in reversed(range(len(times))):
            paid = deal.on_exercise(times[k], factor) if times[k] in deal.dates else -np.inf
            stops[d, k] = (paid > held[d, k]) & (paid > 0)
            if k:
                held[d, k - 1] = smoothed(np.maximum(held[d, k], paid), steps[k])

    density = {tuple(not deal.dates for deal in deals): 1.0 * (np.arange(POINTS) == POINTS // 2)}
    found = np.zeros((2, len(times)))
    for k, time in enumerate(times):
        arrived, density = {used: smoothed(mass, steps[k]) for used, mass in density.items()}, {}
        for (before, mass), used in itertools.product(
            arrived.items(), itertools.product((False, True), repeat=len(deals))
        ):
            shares = [
                float(now) if was else stop if now else 1 - stop
                for was, now, stop in zip(before, used, stops[:, k], strict=True)
            ]
            density[used] = density.get(used, 0) + mass * math.prod(shares)
        for used, mass in density.items():
            value = sum(
                deal.quantity * ((deal.delivered(time, factor) if deal.delivered else 0 * factor) if is_used else own)
                for deal, is_used, own in zip(deals, used, held[:, k], strict=True)
            )
            found[:, k] += mass @ np.maximum(value, 0), mass @ np.maximum(-value, 0)
    return found[0], found[1]


def nodes(edges: Sequence[float], count: int = 4) -> tuple[Array, Array]:
    """Return times and weights for an integral over the periods between some ``edges``.

    They are Gauss's, in the root of the time since the period began, as which an exposure may grow.
    """
    roots, weights = np.polynomial.legendre.leggauss(count)
    starts, lengths = np.array(edges[:-1])[:, None], np.diff(edges)[:, None]
    return (starts + lengths * (roots + 1) ** 2 / 4).ravel(), (lengths * weights * (roots + 1) / 2).ravel()


def adjustments(deals: Sequence[Deal], dates: Sequence[float], density: Callable[[Array], Array]) -> Array:
    """Return the integrals of both exposures times a ``density``, for deals on a share with these ``dates``."""
    times, weights = nodes([0, *dates])
    every = sorted([*times.tolist(), *dates])
    return np.array(exposures(deals, every, every))[:, np.isin(every, times)] @ (weights * density(times))
