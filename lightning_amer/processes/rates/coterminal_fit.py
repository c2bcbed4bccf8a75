"""Fitting the volatility of one Gaussian factor to the co-terminal swaptions of a trade.

A European swaption depends on the volatility only through the factor's variance at its expiry. So each quote gives one
such variance, whatever the others are, and the volatility between two expiries is what takes the one to the next.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.observables import Request, Underlying
from lightning_amer.market.quotes import Repriced
from lightning_amer.market.swaption_grid import FIELD, Place, SwaptionGrid
from lightning_amer.processes.model import Model

LEAST_SHARE = 0.01  # of the quote: the volatility that stands in where the quotes call for a negative variance
MOST_STEPS = 50  # of Newton's method, which usually needs five


class CoterminalFit(NamedTuple):
    """A volatility that is constant up to each expiry, and how it gives the quotes back."""

    expiries: list[float]
    volatilities: list[float]
    repriced: list[Repriced]
    used: set[Place]  # the quotes on which it depends
    warnings: list[str]


class _Payer:
    """An at-the-money payer swaption, as bonds whose logs fall by their ``durations`` times the factor at expiry."""

    def __init__(self, swap: Underlying, expiry: float, start: float, model: Model, speed: float) -> None:
        accruals, paid = np.array(swap.annuity(start)).T
        sizes, dates = np.array(swap.floating_leg(start, model.basis)).T
        fixed, floating = accruals * [*map(model.discount, paid)], sizes * [*map(model.discount, dates)]
        self.strike = floating.sum() / fixed.sum()
        self.per_volatility = fixed.sum() * math.sqrt(expiry / (2 * math.pi))  # Bachelier's price at the money
        self.worth, waits = np.concatenate([floating, -self.strike * fixed]), np.concatenate([dates, paid]) - expiry
        self.durations = -np.expm1(-speed * waits) / speed if speed else waits

    def price(self, deviation: float) -> tuple[float, float]:
        """Return the price for this standard deviation of the factor, by Jamshidian's formula, and its slope."""
        loadings = self.durations * deviation

        def swap_value(normal: float) -> tuple[float, float]:
            bonds = self.worth * np.exp(-loadings * (normal + loadings / 2))
            return bonds.sum(), -bonds @ loadings

        ends = _root(swap_value, 0.0) + loadings
        price = self.worth @ [math.erfc(end / math.sqrt(2)) / 2 for end in ends]
        return price, -(self.worth * self.durations) @ np.exp(-ends * ends / 2) / math.sqrt(2 * math.pi)

    def deviation_for(self, volatility: float) -> float:
        """Return the factor's standard deviation at which the swaption has this normal volatility."""
        target = volatility * self.per_volatility

        def miss(deviation: float) -> tuple[float, float]:
            price, slope = self.price(deviation)
            return price - target, slope

        return _root(miss, target * math.sqrt(2 * math.pi) / -(self.worth @ self.durations))


def fit_to_coterminals(grid: SwaptionGrid, request: Request, model: Model, speed: float) -> CoterminalFit:
    """Return the volatility, under this ``speed`` of mean reversion, that gives back each co-terminal's quote."""
    fit, swap, variance = CoterminalFit([], [], [], set(), []), _swap_to_fit(request), 0.0
    for expiry, start in zip(swap.expiries, swap.starts, strict=True):
        if expiry <= 0:
            continue
        length = swap.fixed[-1] - start
        weights = grid.weights(expiry, length)
        quote = sum(grid.quotes[place] * weight for place, weight in weights.items())
        payer, period = _Payer(swap, expiry, start, model, speed), expiry - max(fit.expiries, default=0)
        carried = variance * math.exp(-2 * speed * period)
        per_variance = -math.expm1(-2 * speed * period) / (2 * speed) if speed else period
        squared = max((payer.deviation_for(quote) ** 2 - carried) / per_variance, (LEAST_SHARE * quote) ** 2)
        variance = carried + squared * per_variance
        fitted = payer.price(math.sqrt(variance))[0] / payer.per_volatility
        fit.expiries.append(expiry)
        fit.volatilities.append(math.sqrt(squared))
        fit.repriced.append(Repriced(expiry, float(payer.strike), quote, float(fitted), length))
        fit.used.update(weights)
    return fit._replace(warnings=_warnings(fit.repriced, grid))


def _warnings(repriced: list[Repriced], grid: SwaptionGrid) -> list[str]:
    warnings = []
    if outside := [quote for quote in repriced if not grid.covers(quote.time, quote.tenor or 0)]:
        warnings.append(
            f"{FIELD} has no quotes near {len(outside)} of the trade's co-terminal swaptions, such as "
            f"{outside[0].time:.3g} into {outside[0].tenor:.3g} years, so the nearest were used."
        )
    if missed := [quote for quote in repriced if abs(quote.fitted - quote.quoted) > 1e-9]:
        worst = max(missed, key=lambda quote: quote.error)
        warnings.append(
            f"{FIELD} falls too fast with the expiry for this mean reversion, so {len(missed)} co-terminal swaption(s) "
            f"could not be matched. The one that expires in {worst.time:.3g} years is priced at "
            f"{1e4 * worst.fitted:.1f} basis points, and not {1e4 * worst.quoted:.1f}. Check the quotes, and "
            "process.mean_reversion."
        )
    return warnings


def _swap_to_fit(request: Request) -> Underlying:
    """Return a contract's own swap. One without any gets a yearly one to its horizon, from each exercise date."""
    if request.underlying and any(request.underlying.expiries):
        return request.underlying
    dates = [request.horizon - k for k in reversed(range(math.ceil(request.horizon) + 1))]
    expiries = [time for time in request.exercise_times if 0 < time < request.horizon - SAME_TIME]
    expiries = expiries or [time for time in dates[:-1] if time > SAME_TIME] or [request.horizon / 2]
    return Underlying(expiries, expiries, dates, [1.0] * (len(dates) - 1), dates)


def _root(function: Callable[[float], tuple[float, float]], guess: float) -> float:
    """Solve by Newton's method, for a ``function`` that gives its value and its slope."""
    with np.errstate(all="ignore"):
        for _ in range(MOST_STEPS):
            guess -= (step := np.divide(*function(guess)))
            if abs(step) < 1e-8:  # the next step then brings it to the last digit, as tiny bumps need
                return float(guess - np.divide(*function(guess)))
    raise InputError(FIELD, "no volatility gives these quotes back; check that they are normal ones, such as 90bp.")
