"""An estimate of the value under continuous exercise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

from lightning_amer.bounds.certificate import Certificate
from lightning_amer.problem.problem import Problem


class Twins(Protocol):
    """Fits the same contract on other exercise dates. A method supplies it, since only a method can train."""

    def coarse_price(self, dates: Sequence[float]) -> list[float]:
        """Return the price on ``dates``, and its interval's width."""


def estimate(problem: Problem, fine: Certificate, twins: Twins) -> dict[str, float]:
    """Extrapolate from ``fine`` and from a price on every second date, taking the shortfall as linear in the spacing.

    ``uncertainty`` carries the two intervals' half-widths
    through. It leaves out the extrapolation's own error.
    """
    exercise = problem.exercise
    later = [time for time in exercise.times if time > exercise.opens + 1e-7]
    kept = later[::-2][::-1]
    opening = [exercise.opens] if len(later) < len(exercise.times) else []
    coarse_price, coarse_width = twins.coarse_price(opening + kept)

    def spacing(times: list[float]) -> float:
        return sum((b - a) ** 2 for a, b in zip([exercise.opens, *times[:-1]], times, strict=True))

    weight = spacing(later) / (spacing(kept) - spacing(later))
    lower_bound = fine.confidence_interval[0]
    if exercise.opens == 0:  # an American holder may exercise today
        lower_bound = max(lower_bound, problem.offer(problem.start(1, dtype=problem.finest_dtype), 0).item())
    return {
        "estimate": max(fine.price + weight * max(fine.price - coarse_price, 0), lower_bound),
        "uncertainty": math.hypot((1 + weight) * fine.width, weight * coarse_width) / 2,
        "lower_bound": lower_bound,
        "coarse_price": coarse_price,
    }
