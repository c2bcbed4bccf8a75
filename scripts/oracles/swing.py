"""Exact values of swing contracts on one factor, by dynamic programming on a grid that shares no product code."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Array = np.ndarray
BREACH = -1e12  # the value of a position from which the least take cannot be reached


class OneFactor:
    """The spot is ``forward exp(x - Var x / 2)``, for an Ornstein-Uhlenbeck ``x``. With no reversion it is a share."""

    dates: Sequence[float]  # after today
    forwards: Array  # on each date
    rate: float
    reversion: float
    volatility: float
    points: int

    @property
    def value(self) -> float:
        raise NotImplementedError

    def variance(self, length: float) -> float:
        decayed = -math.expm1(-2 * self.reversion * length) / (2 * self.reversion) if self.reversion else length
        return self.volatility**2 * decayed

    @functools.cached_property
    def factor(self) -> Array:
        deviation = math.sqrt(self.variance(self.dates[-1]))
        return np.linspace(-1, 1, self.points) * deviation * (6.5 + deviation)

    def spots(self, date: int) -> Array:
        return self.forwards[date] * np.exp(self.factor - self.variance(self.dates[date]) / 2)

    @functools.cached_property
    def chances(self) -> Callable[[int], Array]:
        """Gives the chances ``(from, to)`` of the step that leads to a date."""

        @functools.lru_cache(maxsize=4)
        def over(length: float) -> Array:
            distances = self.factor - math.exp(-self.reversion * length) * self.factor[:, None]
            weights = np.exp(-np.minimum(distances**2 / (2 * self.variance(length)), 300))
            return np.where(weights > 1e-30, weights, 0) / weights.sum(1, keepdims=True)

        return lambda date: over(round(self.dates[date] - (self.dates[date - 1] if date else 0), 12))

    def risks(self, periods: Sequence[int]) -> dict[str, Any]:
        """Return vega, rho and the forward deltas, given the curve's point to which each date belongs."""

        def slope(name: str, move: Any, size: float) -> float:
            moved = ({name: getattr(self, name) + sign * size * move} for sign in (1, -1))
            up, down = (dataclasses.replace(self, **each).value for each in moved)  # type: ignore[type-var]
            return (up - down) / (2 * size)

        bump = 3e-3 * min(self.forwards)
        return {
            "vega": slope("volatility", 1, 0.005 * self.volatility),
            "rho": slope("rate", 1, 1e-3),
            "forward_delta": [slope("forwards", np.equal(periods, k), bump) for k in range(max(periods) + 1)],
        }


@dataclasses.dataclass(frozen=True)
class SwingGrid(OneFactor):
    """A position is the number of takes so far. A take jumps over the dates that the refraction closes."""

    payoff: Callable[[Array], Array]
    dates: Sequence[float]
    forwards: Array
    rate: float
    reversion: float
    volatility: float
    rights: int
    least: int = 0
    refraction: float = 0.0
    points: int = 1_201

    def paid(self, date: int) -> Array:
        return math.exp(-self.rate * self.dates[date]) * self.payoff(self.spots(date))

    def reopens(self, date: int) -> int:
        later = range(date + 1, len(self.dates))
        return next((k for k in later if self.dates[k] - self.dates[date] > self.refraction - 1e-9), len(self.dates))

    @functools.cached_property
    def solved(self) -> tuple[Array, list[Array], list[Array]]:
        """Return the value today by takes so far, and each date's values of holding and taking ``(points, takes)``."""
        most, count = min(self.rights, len(self.dates)), len(self.dates)
        at_end = np.where(np.arange(most + 1) < self.least, BREACH, 0.0) * np.ones((self.points, 1))
        expected = {count: at_end}  # by the date from which takes are allowed again
        holds, takes = list[Array](), list[Array]()
        for date in reversed(range(count)):
            hold, take = expected[date + 1], np.full_like(at_end, 2 * BREACH)
            take[:, :-1] = self.paid(date)[:, None] + expected[self.reopens(date)][:, 1:]
            holds, takes = [hold.astype(np.float32), *holds], [take.astype(np.float32), *takes]
            expected[date] = np.maximum(hold, take)
            needed = [k for k in expected if k <= (self.reopens(date - 1) if date else 0)]
            expected = {k: self.chances(date) @ expected[k] for k in needed}
        return expected[0][self.points // 2], holds, takes

    @property
    def value(self) -> float:
        return float(self.solved[0][0])

    @property
    def by_rights(self) -> list[float]:
        """The value with 1, 2, ... rights left, the others counting as taken."""
        return self.solved[0][-2::-1].tolist()

    def expected_take(self) -> list[float]:
        """Return the chance of a take on each date."""
        _, holds, takes = self.solved
        mass = {0: np.zeros_like(holds[0], dtype=float)}
        mass[0][self.points // 2, 0], found = 1, []
        for date in range(len(self.dates)):
            mass = {k: self.chances(date).T @ part for k, part in mass.items()}
            lead = (takes[date] - holds[date]).astype(float)
            share = np.clip(0.5 + lead / (np.abs(np.gradient(lead, axis=0)) + 1e-30), 0, 1)  # of a cell on the boundary
            free = mass.pop(date)
            taken = free * np.where((np.abs(lead) < -BREACH / 2) & (lead != 0), share, lead > 0)
            taken *= (self.paid(date) != 0)[:, None] | (self.least > 0)
            found.append(float(taken.sum()))
            mass[date + 1] = mass.get(date + 1, 0) + free - taken
            mass[self.reopens(date)] = mass.get(self.reopens(date), 0) + np.roll(taken, 1, axis=1)
        return found


def forwards_on(dates: Sequence[float], times: Sequence[float], values: Sequence[float]) -> tuple[Array, list[int]]:
    """Return the forward price on each date, of a curve whose values hold up to its times, and the points' indices."""
    periods = np.minimum(np.searchsorted(times, np.array(dates) - 1e-9), len(values) - 1)
    return np.array(values, dtype=float)[periods], periods.tolist()
