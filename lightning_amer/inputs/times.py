"""Finding a time in an increasing list. Two times that differ only by rounding are one."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Sequence

from lightning_amer.inputs.values import SAME_TIME


def count_before(times: Sequence[float], time: float) -> int:
    """Return how many of the ``times`` come before ``time``. That is the index of the first one from then on."""
    return bisect.bisect(times, time - SAME_TIME)


def next_or_last(times: Sequence[float], time: float) -> int:
    """Return the index of the first of the ``times`` from ``time`` on, or of the last if all come before it."""
    return min(count_before(times, time), len(times) - 1)


def count_until(times: Sequence[float], time: float) -> int:
    """Return how many of the ``times`` come before ``time`` or at it."""
    return bisect.bisect(times, time + SAME_TIME)


def place_of(times: Sequence[float], time: float) -> int | None:
    """Return the index of ``time`` among the ``times``, if it is there."""
    place = count_before(times, time)
    return place if place < len(times) and times[place] < time + SAME_TIME else None


def between(times: Sequence[float], start: float, end: float) -> list[float]:
    """Return those of the ``times`` that lie strictly inside a period."""
    return list(times[count_until(times, start) : count_before(times, end)])


def merged(times: Iterable[float], first: float = 0.0) -> list[float]:
    """Return the ``first`` time and the ``times`` after it, in order, with those that are one time listed once."""
    kept = [first]
    for time in sorted(times):
        if time - kept[-1] >= SAME_TIME:
            kept.append(time)
    return kept


def is_after(time: float, other: float) -> bool:
    """Tell whether ``time`` comes after the ``other``, by more than rounding."""
    return time > other + SAME_TIME
