"""The yield of a bond's payments up to one date, compounded as often as its coupons are paid."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

NEWTON_STEPS = 50


def yield_of(price: float, times: Sequence[float], amounts: Sequence[float], frequency: int) -> float:
    """Return the rate at which ``amounts``, at ``times`` by the bond's day count, are worth a dirty ``price``.

    The log of their value is convex in the continuously compounded rate, so Newton's method cannot fail on it.
    """
    paid = np.array(amounts) > 0
    years, logs, rate = np.array(times)[paid], np.log(np.array(amounts)[paid] / price), 0.0
    for _ in range(NEWTON_STEPS):
        exponents = logs - rate * years
        weights = np.exp(exponents - exponents.max())
        step = (exponents.max() + math.log(weights.sum())) * weights.sum() / (weights @ years)
        rate += step
        if abs(step) < 1e-14:
            break
    return frequency * math.expm1(min(rate / frequency, 50))
