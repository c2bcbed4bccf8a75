"""The exact value of a given rule, and of the best one, on one lognormal asset. It shares no code with the product."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from oracles.lattice import Array, Lattice

Standing = tuple[float, ...]
"""What the rule is told beside the spot, such as the rights left."""

Moves = Callable[[Standing, int], dict[str, tuple[Standing | None, Array]]]
"""Gives each open action on a date, with the standing that follows (None for the end) and what it pays at each spot."""

SAMPLES = 8  # of the rule in each cell of the grid, since its value jumps where it changes its mind


@dataclasses.dataclass
class Decisions:
    """A contract with one decision on each of the lattice's dates. ``sign`` is -1 if the issuer takes them."""

    lattice: Lattice
    moves: Moves
    start: Standing = ()
    sign: int = 1

    def value(self, rule: Callable[[Array, float], Any] | None = None) -> float:
        """Return the value under a ``rule`` that names its actions, or else under the best one."""
        grid, last = self.lattice, len(self.lattice.dates) - 1
        offsets = np.exp((grid.logs[1] - grid.logs[0]) * ((np.arange(SAMPLES) + 0.5) / SAMPLES - 0.5))

        @functools.cache
        def before(standing: Standing | None, date: int) -> Array:
            """Return the value just after the date before."""
            if standing is None or date > last:
                return np.zeros_like(grid.spots)
            worths = {name: paid + before(to, date + 1) for name, (to, paid) in self.moves(standing, date).items()}
            if rule is None or (date == last and not standing):
                return grid.discounted_mean(self.sign * np.max(self.sign * np.array([*worths.values()]), 0), date)
            spots = np.outer(grid.spots, offsets).reshape(-1, 1)
            names = rule(np.hstack([spots, np.tile(standing, (len(spots), 1))]), grid.dates[date]).reshape(-1, SAMPLES)
            chosen = [(names == name).mean(1) * worth for name, worth in worths.items()]
            return grid.discounted_mean(np.sum(chosen, 0), date)

        return float(before(self.start, 0)[grid.points // 2])


def one_right(lattice: Lattice, sign: int = 1) -> Decisions:
    """Return a right that has to be used by the last date."""

    def moves(standing: Standing, date: int) -> dict[str, tuple[Standing | None, Array]]:
        used = {"exercise" if sign > 0 else "call": (None, lattice.paid)}
        return {**used} if date == len(lattice.dates) - 1 else {"hold": ((), 0 * lattice.paid), **used}

    return Decisions(lattice, moves, (), sign)


def rights(lattice: Lattice, count: int, refraction: float = 0.0) -> Decisions:
    """Return several rights. The standing is those left, and under a ``refraction`` the years still to wait."""

    def moves(standing: Standing, date: int) -> dict[str, tuple[Standing | None, Array]]:
        left, wait = (*standing, 0.0)[:2]
        passing = lattice.dates[min(date + 1, len(lattice.dates) - 1)] - lattice.dates[date]

        def then(left: float, wait: float) -> Standing | None:
            return (left, max(round(wait - passing, 9), 0.0))[: len(standing)] if left else None

        holding = {"hold": (then(left, wait), 0 * lattice.paid)}
        return holding if wait else holding | {"exercise": (then(left - 1, refraction), lattice.paid)}

    return Decisions(lattice, moves, (count, 0.0) if refraction else (count,))


def store(lattice: Lattice, capacity: int, inventory: int, cost: float) -> Decisions:
    """Return a store that moves one unit on a date, at a ``cost`` each way. What is left is worth the last spot."""

    def moves(standing: Standing, date: int) -> dict[str, tuple[Standing | None, Array]]:
        steps = {"hold": 0, "inject 1": 1, "withdraw 1": -1}
        is_last = date == len(lattice.dates) - 1
        return {
            name: ((standing[0] + step,), (standing[0] if is_last else -step) * lattice.spots - cost * abs(step))
            for name, step in steps.items()
            if 0 <= standing[0] + step <= capacity
        }

    return Decisions(lattice, moves, (inventory,))
