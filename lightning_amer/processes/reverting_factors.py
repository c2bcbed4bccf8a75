"""Correlated Ornstein-Uhlenbeck factors, whose law over any period is normal and known."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lightning_amer.inputs import arrays, limits, values
from lightning_amer.market.correlation import Correlation
from lightning_amer.market.curves import Curve, agreed_count, list_sizes
from lightning_amer.runtime.constants import OnHost

SLOWEST = 1e-100  # stands for a speed of zero, from which it differs in no digit of any result


def decayed_length(speed: Tensor, length: Tensor | float) -> Tensor:
    """Return the integral of ``exp(-speed * s)`` from 0 to ``length``, for any speed, zero too."""
    return torch.from_numpy(decayed_lengths(speed.numpy(), length.numpy() if isinstance(length, Tensor) else length))


def decayed_lengths(speed: np.ndarray, length: np.ndarray | float) -> np.ndarray:
    """Exposure asks about thousands of times, and on so few numbers NumPy is several times faster than PyTorch."""
    speed = np.where(speed == 0, SLOWEST, speed)
    return np.expm1(-speed * length) / -speed


class RevertingFactors(OnHost):
    """The factors ``dx = -mean_reversion x dt + volatility(t) dW``. All tensors are double, and on the CPU.

    Each argument is one value for all factors, or a list with one for each. ``read`` makes a volatility's curve,
    and ``slowest`` is the least mean reversion that is allowed.

    Attributes:
        count: The number of factors.
        names: The names of their columns in a state.
        speeds: The mean reversions, ``(factors,)``.
        volatilities: A curve for each factor.
        correlation: That of their moves, ``(factors, factors)``.
        skipped: How much of the first instant's variance is left out, in years.
    """

    def __init__(
        self,
        mean_reversion: Any,
        volatility: Any,
        correlation: Any,
        read: Callable[[Any, str], Curve],
        slowest: float = -1,
    ) -> None:
        given = {"mean_reversion": mean_reversion, "volatility": volatility, "correlation": correlation}
        self.count = agreed_count(list_sizes(given), "factor", limits.FACTORS)
        self.names = ("factor",) if self.count == 1 else tuple(f"factor_{k + 1}" for k in range(self.count))
        speeds = [
            values.number(item, field, slowest, 1000) for item, field in self._each(mean_reversion, "mean_reversion")
        ]
        self.speeds = torch.tensor(speeds, dtype=torch.float64)
        self.skipped = 0.0
        self.volatilities = [read(item, field) for item, field in self._each(volatility, "volatility")]
        matrix = Correlation(correlation, self.count, "factors").matrix
        self.correlation = torch.eye(self.count, dtype=torch.float64) if matrix is None else matrix.value

    def _each(self, given: Any, name: str) -> list[tuple[Any, str]]:
        """Return each factor's value of an argument, with the field that an error should name."""
        if not values.is_list(given):
            return [(given, f"process.{name}")] * self.count
        return [(item, f"process.{name}[{k}]") for k, item in enumerate(arrays.as_python(given))]

    @property
    def least_volatility(self) -> float:
        """The smallest of any factor's, at any time."""
        return min(min(curve.values) for curve in self.volatilities)

    def covariance(self, start: float, end: float) -> Tensor:
        """Return the covariance ``(factors, factors)`` at ``end``, given the factors at ``start``."""
        knots = {knot for curve in self.volatilities for knot in curve.knots if start < knot < end}
        edges = np.array([start, *sorted(knots), end])[:, None, None]
        pair_speeds = np.add.outer(self.speeds.numpy(), self.speeds.numpy())
        rates = np.stack([self._covariance_rate(time) for time in edges[1:].ravel().tolist()])
        added = rates * decayed_lengths(pair_speeds, edges[1:] - edges[:-1])  # over each piece between two knots
        total = (added * np.exp(-pair_speeds * (end - edges[1:]))).sum(0)
        if self.skipped and start == 0 < end:
            total -= self.skipped * self._covariance_rate(2 * values.SAME_TIME) * np.exp(-pair_speeds * end)
        return torch.from_numpy(total)

    def share_earned(self, length: float) -> np.ndarray:
        """Return the mean of what daily fixings add up to over a period, for a unit of each factor's surprise in it.

        A surprise comes evenly over the period, so about half of it is earned, and none in the first day.
        """
        speeds = self.speeds.numpy()
        of_continuous_fixings = decayed_lengths(speeds, length) / (1 + np.exp(-speeds * length))
        return of_continuous_fixings * max(1 - 1 / (values.DAYS_IN_YEAR * length), 0.0)

    def covariance_rate(self, time: float) -> Tensor:
        """Return the covariance ``(factors, factors)`` of the factors' moves, for a year at the pace of ``time``."""
        return torch.from_numpy(self._covariance_rate(time))

    def _covariance_rate(self, time: float) -> np.ndarray:
        levels = [curve.at(time) for curve in self.volatilities]
        return np.outer(levels, levels) * self.correlation.numpy()
