"""An estimate of the value under continuous exercise."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import specs
from lightning_amer.valuation.result import Result


def estimate(contract: Contract, fine: Result, price_on: Callable[[Exercise], Sequence[float]]) -> dict[str, float]:
    """Extrapolate from ``fine`` and from a price on every second date, taking the shortfall as linear in the spacing.

    ``price_on`` gives a price and its interval's width. ``uncertainty`` carries the two intervals' half-widths
    through. It leaves out the extrapolation's own error.
    """
    exercise = contract.exercise
    later = [time for time in exercise.times if time > exercise.opens + 1e-7]
    kept = later[::-2][::-1]
    opening = [exercise.opens] if len(later) < len(exercise.times) else []
    coarse_price, coarse_width = price_on(specs.varied(exercise, dates=opening + kept, american=False))

    def spacing(times: list[float]) -> float:
        return sum((b - a) ** 2 for a, b in zip([exercise.opens, *times[:-1]], times, strict=True))

    weight = spacing(later) / (spacing(kept) - spacing(later))
    lower_bound = fine.confidence_interval[0]
    if exercise.opens == 0:  # an American holder may exercise today
        lower_bound = max(lower_bound, contract.reward(contract.start(1, dtype=contract.finest_dtype), 0).item())
    return {
        "estimate": max(fine.price + weight * max(fine.price - coarse_price, 0), lower_bound),
        "uncertainty": math.hypot((1 + weight) * fine.width, weight * coarse_width) / 2,
        "lower_bound": lower_bound,
        "coarse_price": coarse_price,
    }
