"""Shares, exchange rates and Hull-White rates together: a grid in two factors, formulas, and a plain simulation.

The short rate is ``x + alpha(t)`` under the risk-neutral measure, as in Brigo and Mercurio (Interest Rate Models, 3.3),
on a flat curve and with constant volatilities. The library steps under forward measures instead.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray
normal_cdf = np.vectorize(lambda x: math.erfc(-x / math.sqrt(2)) / 2)


class Rates(NamedTuple):
    """One currency."""

    rate: float
    speed: float
    volatility: float

    def duration(self, length: float | Array) -> Array:
        return -np.expm1(-self.speed * length) / self.speed

    def variance_of_integral(self, length: float) -> float:
        b = self.duration(length)
        return self.volatility**2 / self.speed**2 * (length - b - self.speed * b**2 / 2)

    def integral_of_alpha(self, start: float, end: float) -> float:
        return self.rate * (end - start) + (self.variance_of_integral(end) - self.variance_of_integral(start)) / 2

    def bond(self, x: Array | float, time: float, maturity: float) -> Array:
        length = maturity - time
        log_level = self.variance_of_integral(length) / 2 - self.integral_of_alpha(time, maturity)
        return np.exp(log_level - self.duration(length) * x)

    def variance_of_x(self, length: float) -> float:
        return self.volatility**2 * -math.expm1(-2 * self.speed * length) / (2 * self.speed)

    def arguments(self) -> dict[str, float]:
        return {"rate": self.rate, "mean_reversion": self.speed, "volatility": self.volatility}


class Share(NamedTuple):
    """A share, and its correlation with the rate of its own currency."""

    spot: float
    volatility: float
    dividend_yield: float
    correlation: float


def black(forward: Array | float, strike: float, variance: float, sign: int = 1) -> Array:
    """Return the undiscounted value of a call, or with a ``sign`` of -1 of a put."""
    upper = (np.log(forward / strike) + variance / 2) / math.sqrt(variance)
    return sign * (forward * normal_cdf(sign * upper) - strike * normal_cdf(sign * (upper - math.sqrt(variance))))


def variance_of_forward(length: float, volatility: float, rates: Sequence[tuple[int, Rates]], among: Array) -> float:
    """Return that of a log forward price, given its ``rates``, each with a sign, and the correlations ``among`` all."""
    left = (np.arange(4_000) + 0.5) * length / 4_000
    loadings = np.stack(
        [0 * left + volatility, *(sign * each.volatility * each.duration(left) for sign, each in rates)]
    )
    return float(np.einsum("it,ij,jt->", loadings, among, loadings)) * length / 4_000


Decide = Callable[[float, Array, Array, Array], Array]
"""Gives the value on a date, from the time, the spots, the rate's ``x`` and the value of what comes later."""


def on_a_grid(rates: Rates, share: Share, dates: Sequence[float], decide: Decide, points: int = 2_048) -> float:
    """Return today's value, by exact Gaussian steps: a Fourier transform along the log spot, and a sum along ``x``."""
    a, eta, sigma, last = rates.speed, rates.volatility, share.volatility, dates[-1]
    reach = 8 * math.sqrt(sigma**2 * last + rates.variance_of_integral(last)) + 0.1 * last
    logs = (np.arange(points) - points // 2) * 2 * reach / points
    x = np.linspace(-7, 7, 2 * (points // 12) + 1)[:, None] * math.sqrt(rates.variance_of_x(last))
    waves, value = 2 * np.pi * np.fft.rfftfreq(points, logs[1] - logs[0]), 0 * x + 0 * logs
    for start, end in reversed([*itertools.pairwise([0.0, *dates])]):
        value, length = decide(end, share.spot * np.exp(logs) + 0 * x, x + 0 * logs, value), end - start
        b, of_x, of_integral = rates.duration(length), rates.variance_of_x(length), rates.variance_of_integral(length)
        x_with_integral, cross = eta**2 * b**2 / 2, share.correlation * sigma * eta
        x_with_log, integral_with_log = x_with_integral + cross * b, of_integral + cross * (length - b) / a
        of_log = sigma**2 * length + of_integral + 2 * cross * (length - b) / a
        # Weighting by the discount factor moves each mean by minus its covariance with the integral of the rate.
        mean_x = x * math.exp(-a * length) - x_with_integral
        mean_log = rates.integral_of_alpha(start, end) + b * x - (share.dividend_yield + sigma**2 / 2) * length
        slope, weights = x_with_log / of_x, np.exp(-((x.T - mean_x) ** 2) / (2 * of_x))
        summed = weights / weights.sum(1, keepdims=True) @ (np.fft.rfft(value) * np.exp(1j * waves * slope * x))
        shift, spread = mean_log - integral_with_log - slope * mean_x, of_log - slope * x_with_log
        value = rates.bond(x, start, end) * np.fft.irfft(summed * np.exp(1j * waves * shift - waves**2 * spread / 2))
    return float(value[len(x) // 2, points // 2])


class Market(NamedTuple):
    """Currencies, of which the first is domestic, with each other one's spot and volatility in domestic money.

    ``shares`` has each one's currency, spot, volatility and yield. The motions, in the order of the ``correlation``,
    are the rates, the exchange rates and the shares.
    """

    rates: Mapping[str, Rates]
    fx: Mapping[str, tuple[float, float]]
    shares: Mapping[str, tuple[str, float, float, float]]
    correlation: Array

    @property
    def names(self) -> list[str]:
        return [*self.rates, *(code + next(iter(self.rates)) for code in self.fx), *self.shares]

    def among(self, *names: str) -> Array:
        places = [*map(self.names.index, names)]
        return self.correlation[np.ix_(places, places)]

    def arguments(self) -> dict[str, Any]:
        """Return those of ``CrossAsset``."""
        names, domestic = self.names, next(iter(self.rates))
        keys = "currency", "spot", "volatility", "dividend_yield"
        pairs = itertools.combinations(range(len(names)), 2)
        return {
            "rates": {code: each.arguments() for code, each in self.rates.items()},
            "fx": {code + domestic: {"spot": spot, "volatility": size} for code, (spot, size) in self.fx.items()},
            "shares": {name: dict(zip(keys, each, strict=True)) for name, each in self.shares.items()},
            "correlation": [[names[i], names[j], float(self.correlation[i, j])] for i, j in pairs],
        }


class Paths(NamedTuple):
    """The market at one time. Each array is ``(paths,)``."""

    time: float
    discount: Array  # that of the domestic bank account
    x: dict[str, Array]
    fx: dict[str, Array]  # by currency, with 1 for the domestic one
    shares: dict[str, Array]


def simulated(market: Market, step: float, steps: int, paths: int, seed: int) -> Iterator[Paths]:
    """Yield the market after each of some short steps, under the domestic risk-neutral measure."""
    rng, root, domestic = np.random.default_rng(seed), np.linalg.cholesky(market.correlation), next(iter(market.rates))
    x, discount = dict.fromkeys(market.rates, np.zeros(paths)), np.ones(paths)
    fx = {domestic: np.ones(paths)} | {code: np.full(paths, spot) for code, (spot, _) in market.fx.items()}
    shares = {name: np.full(paths, each[1]) for name, each in market.shares.items()}

    def quanto(name: str, code: str) -> float:
        return market.among(name, code + domestic)[0, 1] * market.fx[code][1] if code in market.fx else 0.0

    yield Paths(0.0, discount, dict(x), dict(fx), dict(shares))
    for k in range(steps):
        half = root @ rng.standard_normal((len(root), paths // 2)) * math.sqrt(step)
        moves, interest = dict(zip(market.names, np.hstack([half, -half]), strict=True)), {}
        for code, each in market.rates.items():
            decay, push = math.exp(-each.speed * step), moves[code] - quanto(code, code) * step
            later = x[code] * decay + each.volatility * math.sqrt(decay) * push
            interest[code] = each.integral_of_alpha(k * step, (k + 1) * step) + (x[code] + later) * step / 2
            x[code] = later
        for code, (_, size) in market.fx.items():
            drift = interest[domestic] - interest[code] - size**2 * step / 2
            fx[code] = fx[code] * np.exp(drift + size * moves[code + domestic])
        for name, (code, _, size, paid) in market.shares.items():
            drift = interest[code] - (paid + size * quanto(name, code) + size**2 / 2) * step
            shares[name] = shares[name] * np.exp(drift + size * moves[name])
        discount = discount * np.exp(-interest[domestic])
        yield Paths((k + 1) * step, discount, dict(x), dict(fx), dict(shares))


def exposure_of_forward(market: Market, code: str, strike: float, maturity: float, time: float) -> float:
    """Return the discounted positive exposure, at a ``time``, of buying one unit of a currency at ``maturity``."""
    (domestic, home), abroad, (spot, size) = next(iter(market.rates.items())), market.rates[code], market.fx[code]
    rates, among = [(1, home), (-1, abroad)], market.among(code + domestic, domestic, code)
    whole, left = (variance_of_forward(length, size, rates, among) for length in (maturity, maturity - time))
    forward = spot * math.exp((home.rate - abroad.rate) * maturity)
    return math.exp(-home.rate * maturity) * float(black(forward, strike, whole - left))


def cva_of_forward(market: Market, code: str, strike: float, maturity: float, hazard: float, recovery: float) -> float:
    """Return its CVA, by Gauss-Legendre quadrature in the root of the time."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    roots = (nodes + 1) / 2 * math.sqrt(maturity)
    losses = [exposure_of_forward(market, code, strike, maturity, u**2) * math.exp(-hazard * u**2) * u for u in roots]
    return (1 - recovery) * hazard * math.sqrt(maturity) * float(weights @ losses)
