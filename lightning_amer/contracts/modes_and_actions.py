"""The modes that a contract can be in, and where each of its actions leads on each date."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lightning_amer.inputs import limits
from lightning_amer.inputs.errors import InputError

CLOSED = -1
"""In a table ``(actions, modes)`` of next modes, this marks an action that is not open."""


class Levels(NamedTuple):
    """What the modes stand for, where they are evenly spaced volumes such as those of an inventory."""

    name: str  # of a saved model's column
    first: float  # the volume of mode 0, before any decision
    spacing: float  # from one mode to the next
    per_date: float = 0.0  # what every decision adds, whichever the mode
    is_open_ended: bool = False  # whether mode 0 stands for every volume beyond its own as well


class Volumes(NamedTuple):
    """What a contract that moves a commodity says of its actions, in the user's units."""

    of_actions: Sequence[float]
    levels: Levels
    unit: float
    are_rounded: bool
    is_stock: bool  # whether the level is held in store, so that it says more than the volume of each date


class DeadEnd(NamedTuple):
    """A date after which no mode that can be reached is allowed."""

    date: int
    reached: np.ndarray  # (modes,): whether each can be reached then


@dataclasses.dataclass(frozen=True, kw_only=True)
class Switching:
    """A contract's decisions, if they are more than holding and exercising.

    Attributes:
        modes: The name of each mode.
        actions: The name of each action. In a tie, the earlier one is taken.
        today: The mode before any decision.
        leads_to: For each exercise date, the next mode ``(actions, modes)``, or ``CLOSED``.
        is_possible: Whether the terms can still be kept ``(dates + 1, modes)``, before each date and after the last.
        volumes: What the modes and the actions measure, if anything.
    """

    modes: Sequence[str]
    actions: Sequence[str]
    today: int
    leads_to: Sequence[np.ndarray]
    is_possible: np.ndarray
    volumes: Volumes | None = None


def fits_the_limits(modes: int, actions: int, dates: int, most_actions: int = limits.ACTIONS) -> bool:
    """Tell whether a run can hold so many."""
    sizes = modes, actions, modes * dates, modes * actions * dates
    most = limits.MODES, most_actions, limits.MODE_DATES, limits.ACTION_MODE_DATES
    return all(size <= limit for size, limit in zip(sizes, most, strict=True))


def require_few_enough(
    modes: int, actions: int, dates: int, field: str, remedy: str, most_actions: int = limits.ACTIONS
) -> None:
    """Refuse more modes or actions than a run can hold."""
    if not fits_the_limits(modes, actions, dates, most_actions):
        raise InputError(
            field,
            f"the contract has {modes:,} modes and {actions:,} actions on {dates:,} dates. The limits are "
            f"{limits.MODES:,} modes, {most_actions:,} actions, {limits.MODE_DATES:,} for modes times dates, and "
            f"{limits.ACTION_MODE_DATES:,} for all three multiplied; {remedy}.",
        )


def first_dead_end(moves: Sequence[np.ndarray], allowed: np.ndarray, today: int) -> DeadEnd | None:
    """Follow every way from ``today``'s mode, and return where they all end, if they do.

    ``moves`` has a table of next modes for each date, and ``allowed (dates, modes)`` the modes that may follow it.
    """
    reached = np.arange(allowed.shape[1]) == today
    for date, (table, is_allowed) in enumerate(zip(moves, allowed, strict=True)):
        following, reached = table[:, reached], np.zeros_like(reached)
        reached[following[following != CLOSED]] = True
        if not (reached & is_allowed).any():
            return DeadEnd(date, reached)
        reached &= is_allowed
    return None


def without_dead_ends(moves: Sequence[np.ndarray], allowed: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Close every action after which the terms could not be kept. Return ``leads_to`` and ``is_possible``.

    No path is ever in a mode from which they cannot be kept, but the networks value it all the same. So it gets one
    open action: that which comes nearest to a possible mode. Its value then lies close to its neighbours'.
    """
    modes, tables = np.arange(allowed.shape[1]), list[np.ndarray]()
    is_possible = np.ones((len(moves) + 1, len(modes)), dtype=bool)
    is_possible[-1] = allowed[-1]
    for date, table in reversed(list(enumerate(moves))):
        targets = modes[allowed[date] & is_possible[date + 1]]
        above = np.searchsorted(targets, modes).clip(max=len(targets) - 1)
        distance = np.minimum(abs(targets[above] - modes), abs(targets[(above - 1).clip(0)] - modes))
        misses = np.where(table == CLOSED, len(modes), distance[table])
        kept, stranded = np.where(misses == 0, table, CLOSED), modes[misses.min(0) > 0]
        nearest = misses[:, stranded].argmin(0)
        kept[nearest, stranded] = np.where(table[nearest, stranded] == CLOSED, stranded, table[nearest, stranded])
        is_possible[date, stranded] = False
        tables.append(tables[-1] if tables and np.array_equal(kept, tables[-1]) else kept)
    return tables[::-1], is_possible
