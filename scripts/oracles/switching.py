"""Exact values of storage, take-or-pay and a plant on one factor, by dynamic programming on a grid.

It shares no code with the product. Each contract lists its moves from one level to another, and a position that breaks
its terms is simply worth ``BREACH``.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from oracles.swing import BREACH, Array, OneFactor


class Move(NamedTuple):
    """A step of so many levels, which pays ``fixed + per_spot * spot`` and is open from the levels ``sources``."""

    step: int
    sources: Array
    fixed: float
    per_spot: float


class Terms(NamedTuple):
    """A contract on evenly spaced ``levels``."""

    levels: Array
    start: float
    moves: list[Move]
    final: Callable[[Array], Array]  # (points, levels), from the last spots (points, 1)
    allowed: Callable[[int], Array | bool] = lambda date: True  # the levels that may follow a date's decision


@dataclasses.dataclass(frozen=True)
class SwitchingGrid(OneFactor):
    """Values a contract that makes one move on each date."""

    terms: Terms
    dates: Sequence[float]
    forwards: Array
    rate: float
    reversion: float
    volatility: float
    points: int = 801

    @property
    def start(self) -> int:
        return int(abs(self.terms.levels - self.terms.start).argmin())

    def decided(self, date: int, spots: Array, after: Array | None) -> tuple[Array, Array]:
        """Return the value and the best step ``(points, levels)``, given the values ``after`` the date's decision."""
        discount = math.exp(-self.rate * self.dates[date])
        after = discount * self.terms.final(spots[:, None]) if after is None else after
        after = np.where(self.terms.allowed(date), after, BREACH)
        best, steps = np.full_like(after, BREACH), np.zeros(after.shape, dtype=np.int16)
        for step, sources, fixed, per_spot in self.terms.moves:
            value = after[:, sources + step] + discount * (fixed + per_spot * spots)[:, None]
            steps[:, sources] = np.where(value > best[:, sources], step, steps[:, sources])
            best[:, sources] = np.maximum(best[:, sources], value)
        return best, steps

    @functools.cached_property
    def solved(self) -> tuple[float, list[Array]]:
        after, policy = None, list[Array]()
        for date in reversed(range(len(self.dates))):
            value, steps = self.decided(date, self.spots(date), after)
            after, policy = self.chances(date) @ value, [steps, *policy]
        assert after is not None
        return float(after[self.points // 2, self.start]), policy

    @property
    def value(self) -> float:
        return self.solved[0]

    def intrinsic_value(self) -> float:
        """Return the value if every spot were its forward price."""
        value = None
        for date in reversed(range(len(self.dates))):
            value = self.decided(date, self.forwards[date : date + 1], value)[0]
        assert value is not None
        return float(value[0, self.start])

    def expected_levels(self) -> list[float]:
        """Return the mean level after each date's decision."""
        mass, found = np.zeros((self.points, len(self.terms.levels))), []
        mass[self.points // 2, self.start] = 1
        rows, columns = np.indices(mass.shape)
        for date, steps in enumerate(self.solved[1]):
            arrived, mass = self.chances(date).T @ mass, np.zeros_like(mass)
            np.add.at(mass, (rows, columns + steps), arrived)
            found.append(float(mass.sum(0) @ self.terms.levels))
        return found


def storage(
    capacity: float,
    injection: Callable[[float], float],
    withdrawal: Callable[[float], float],
    inventory: float,
    final: float | None,
    costs: tuple[float, float],
    unit: float,
) -> Terms:
    """Return a store whose two rates are functions of the inventory, and which moves whole multiples of ``unit``."""
    levels, moves = unit * np.arange(round(capacity / unit) + 1), []
    for step in range(1 - len(levels), len(levels)):
        volume, rate = step * unit, injection if step > 0 else withdrawal
        sources = [
            k for k, x in enumerate(levels) if abs(volume) <= rate(x) * (1 + 1e-9) and 0 <= k + step < len(levels)
        ]
        if sources:
            moves.append(Move(step, np.array(sources), -abs(volume) * costs[step < 0], -volume))
    if final is None:
        return Terms(levels, inventory, moves, lambda spots: spots * levels)
    return Terms(levels, inventory, moves, lambda spots: 0 * spots + np.where(np.isclose(levels, final), 0, BREACH))


def take_or_pay(
    strike: float, daily: Sequence[float], total: Sequence[float], penalty: float | None, sign: int, unit: float
) -> Terms:
    """Return a swing contract whose level is the volume so far. ``sign`` is 1 to buy, and -1 to sell."""
    levels = unit * np.arange(round(total[1] / unit) + 1)
    moves = [
        Move(step, np.arange(len(levels) - step), -sign * step * unit * strike, sign * step * unit)
        for step in range(round(daily[0] / unit), round(daily[1] / unit) + 1)
    ]
    short = np.maximum(total[0] - levels, 0)
    owed = np.where(short > 1e-9 * unit, BREACH, 0) if penalty is None else -penalty * short
    return Terms(levels, 0, moves, lambda spots: 0 * spots + owed)


def plant(running_cost: float, start_cost: float, stop_cost: float) -> Terms:
    """Return a plant that is off at first. It sells one unit on each date after whose decision it is on."""
    off, on = np.array([0]), np.array([1])
    moves = [
        Move(0, off, 0, 0),
        Move(1, off, -running_cost - start_cost, 1),
        Move(0, on, -running_cost, 1),
        Move(-1, on, -stop_cost, 0),
    ]
    return Terms(np.array([0.0, 1.0]), 0, moves, lambda spots: spots * np.zeros(2))
