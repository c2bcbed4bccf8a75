"""The joint normal law, over any period, of the factors of rates and of the logs of forward prices.

Each of those moves by an integral against the Brownian motions. With ``s`` the time that is left until the period's
end, motion ``i`` has the weight ``sigma_i`` times one of three kernels:

    1                        in the log of a share or an exchange rate
    exp(-a_i s)              in a factor of rates
    (1 - exp(-a_i s)) / a_i  in the integral of the short rate

A move is therefore a vector of ``3 * motions`` coefficients, and one matrix gives the covariance of any two.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.curves import Curve
from lightning_amer.processes.cross_asset.parts import Parts
from lightning_amer.processes.reverting_factors import decayed_lengths
from lightning_amer.runtime.constants import OnHost

PLAIN, DECAYED, INTEGRATED = range(3)  # the kernels
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)  # exact but for rounding, over the time that a factor reverts in
LEAST_VOLATILITY = 1e-13  # in place of zero, so that a motion that moves nothing still has its correlations


class JointLaw(OnHost):
    """The motions of some ``currencies``, and of the prices that have these ``volatilities``, by name.

    Attributes:
        correlation: That of the motions, ``(motions, motions)``. Those of the rates come first.
    """

    def __init__(self, parts: Parts, currencies: Sequence[str], volatilities: Mapping[str, Curve]) -> None:
        self._parts, factors = parts, [parts.rates[code]._factors for code in currencies]
        self.names = [*(name for code in currencies for name in parts.factors[code]), *volatilities]
        self.correlation = parts.correlations.among(self.names)
        self._curves = [*(curve for each in factors for curve in each.volatilities), *volatilities.values()]
        self._speeds = np.concatenate([*(each.speeds.numpy() for each in factors), np.zeros(len(volatilities))])
        self._of_kernels = np.tile(self.correlation, (3, 3))

    def _unit(self, kernel: int, name: str) -> np.ndarray:
        return np.eye(1, 3 * len(self.names), kernel * len(self.names) + self.names.index(name))[0]

    def factors(self, currency: str) -> list[np.ndarray]:
        """Return the move of each factor of a currency."""
        return [self._unit(DECAYED, name) for name in self._parts.factors[currency]]

    def interest(self, currency: str) -> np.ndarray:
        """Return the move of the integral of a currency's short rate."""
        return np.sum([self._unit(INTEGRATED, name) for name in self._parts.factors[currency]], 0)

    def log_forward(self, price: str) -> np.ndarray:
        """Return the move of the log of a price's forward for the period's end."""
        if pair := self._parts.tree.pairs.get(price):
            return self.log_forward_rate(*pair)
        return self._unit(PLAIN, price) + self.interest(self._parts.quoted_in[price])

    def log_forward_rate(self, base: str, quote: str) -> np.ndarray:
        """Return the same for any exchange rate.

        It is also the log of the density of the forward measure of ``base`` in that of ``quote``, but for a constant.
        """
        spot = sum(power * self._unit(PLAIN, pair) for pair, power in self._parts.tree.powers(base, quote).items())
        return spot + self.interest(quote) - self.interest(base)

    def covariance(self, start: float, end: float, skipped: float = 0.0) -> np.ndarray:
        """Return the matrix ``(3 * motions, 3 * motions)``. So many years of the first instant may be ``skipped``."""
        knots = {knot for curve in self._curves for knot in curve.knots if start < knot < end}
        fastest, total = np.abs(self._speeds).max(), np.zeros_like(self._of_kernels)
        for first, last in itertools.pairwise([start, *sorted(knots), end]):
            pieces = math.ceil(fastest * (last - first)) or 1
            length = (last - first) / pieces
            times = first + length * (np.arange(pieces)[:, None] + (NODES + 1) / 2).ravel()
            weights = self._weights(end - times, (first + last) / 2)
            total += weights.T * np.tile(WEIGHTS * length / 2, pieces) @ weights
        if skipped and start == 0:
            weights = self._weights(np.array([end]), 2 * SAME_TIME)
            total -= skipped * weights.T @ weights
        return total * self._of_kernels

    def _weights(self, left: np.ndarray, time: float) -> np.ndarray:
        """Return the weights ``(nodes, 3 * motions)`` with so much time ``left``, at the volatilities of ``time``."""
        volatilities = np.array([curve.at(time) or LEAST_VOLATILITY for curve in self._curves])
        integrated = decayed_lengths(self._speeds, left[:, None])
        kernels = np.ones_like(integrated), np.exp(-self._speeds * left[:, None]), integrated
        return np.concatenate([volatilities * kernel for kernel in kernels], 1)
