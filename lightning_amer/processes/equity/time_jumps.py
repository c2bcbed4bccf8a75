"""Finding the times at which a user's function jumps, so that no step averages across one by a single reading."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

from torch import Tensor

SPACING = 1 / 1_000  # years between two readings: an event that lasts half a day is seen
JUMP = 1e-3  # relative: a smaller one is left to the measured time-stepping bias
BISECTIONS = 16


def jump_times(function: Callable[[float], Tensor], start: float, end: float) -> list[float]:
    """Return the times inside a period at which any entry of ``function(time)`` jumps, in order."""
    pieces = math.ceil((end - start) / SPACING)
    inset = 1e-6 * (end - start)  # a jump at either end needs no split, and the function may not be defined there
    times = [start + inset + (end - start - 2 * inset) * k / pieces for k in range(pieces + 1)]
    readings = [(time, function(time)) for time in times]
    found = (_jump_between(function, *pair) for pair in itertools.pairwise(readings))
    return [time for time in found if time is not None]


def _jump_between(
    function: Callable[[float], Tensor], left: tuple[float, Tensor], right: tuple[float, Tensor]
) -> float | None:
    """Bisect towards the larger change. A smooth change shrinks with the interval, and a jump does not."""
    for _ in range(BISECTIONS):
        if _change(left[1], right[1]) < JUMP:
            return None
        time = (left[0] + right[0]) / 2
        middle = time, function(time)
        left, right = (left, middle) if _change(left[1], middle[1]) > _change(middle[1], right[1]) else (middle, right)
    return (left[0] + right[0]) / 2


def _change(before: Tensor, after: Tensor) -> float:
    return ((after - before).abs() / (after.abs() + before.abs())).nan_to_num(0, 0, 0).max().item()
