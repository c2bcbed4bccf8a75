"""The coupons of a floating bond: an index's rate plus a margin, between a floor and a cap."""

from __future__ import annotations

import datetime
import functools
import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.rates.black import black_call
from lightning_amer.contracts.rates.floating_rate import FloatingRate, Interest
from lightning_amer.contracts.rates.leg import Leg
from lightning_amer.market.schedules import When
from lightning_amer.processes.interfaces import RandomRates
from lightning_amer.processes.model import Model, in_currency


class Collar(NamedTuple):
    """One period's rate is the index's plus the ``margin``, and at least the ``floor`` and at most the ``cap``."""

    margin: float
    floor: float
    cap: float


class FloatingCoupons:
    """The rates of a ``leg``'s periods. A period with no ``terms`` has a ``fixed`` rate."""

    def __init__(
        self,
        leg: Leg,
        rate: FloatingRate,
        terms: list[Collar | None],
        fixed: float,
        model: Model,
        today: datetime.date | None,
    ) -> None:
        self._leg, self._rate, self._terms, self._fixed, self._model = leg, rate, terms, fixed, model
        self._today, self._variances = today, dict[int, float]()

    @functools.cached_property
    def _interests(self) -> dict[int, Interest]:
        leg, floating = self._leg, (k for k in self._leg.unpaid if self._terms[k])
        return {k: self._rate.interest(leg.periods[k], self._model, self._today, None) for k in floating}

    def window(self, period: int) -> tuple[float, float] | None:
        """Return the times of the two bonds from which a period's rate follows, unless it is known."""
        return self._interests[period].window if period in self._interests else None

    def set_at(self, period: int) -> float:
        """Return when a period's rate is fixed, or begins to be compounded. It is at most 0 if that has come."""
        if not (window := self.window(period)):
            return 0.0 if self._terms[period] else self._leg.starts[period]
        fixed_at = self._interests[period].fixed_at
        return window[0] if fixed_at is None else fixed_at

    def expected(self, period: int, growth: Tensor) -> Tensor:
        """Return a period's mean rate ``(paths,)`` when it is set, given the ``growth (paths,)`` over its window.

        A term rate is then known. A compounded one goes on moving, so its cap and its floor have Black's formula.
        """
        if not (terms := self._terms[period]):
            return torch.full_like(growth, self._fixed)
        interest, accrual = self._interests[period], self._rate.day_count.accrual(self._leg.periods[period])
        known, moving = terms.margin + interest.known / accrual, interest.multiple / accrual * growth.double()
        if not (deviation := math.sqrt(self._variance(period))):
            return (known + moving).clamp(terms.floor, terms.cap).to(growth)
        rate = known + moving
        if terms.floor > known:
            rate = terms.floor + black_call(moving, terms.floor - known, deviation)
        if terms.cap < math.inf:
            rate = rate - black_call(moving, terms.cap - known, deviation)
        return rate.to(growth)

    def forecast(self, period: int) -> float:
        """Return the same for a period whose rate has been set by today."""
        window = self.window(period)
        growth = self._model.discount(window[0]) / self._model.discount(window[1]) if window else 1.0
        return self.expected(period, torch.tensor([growth], dtype=torch.float64)).item()

    def so_far(self, period: int, until: When | None, market: Model | None = None, today: Any = None) -> float:
        """Return a period's rate by the fixings of a ``market``, and beyond them by its forwards.

        A compounded rate is taken only ``until`` some day, if one is given.
        """
        if not (terms := self._terms[period]):
            return self._fixed
        days, market = self._leg.periods[period], market or self._model
        days = days._replace(end=until) if until and self._rate.is_compounded else days
        interest = self._rate.interest(days, market, today or self._today, None).as_forecast(market)
        return min(max(interest / self._rate.day_count.accrual(days) + terms.margin, terms.floor), terms.cap)

    def _variance(self, period: int) -> float:
        """It is asked of the model late, since a volatility from quotes is fitted after the contract is bound."""
        terms, window, model = self._terms[period], self.window(period), in_currency(self._model, None)
        is_linear = not terms or (math.isinf(terms.cap) and math.isinf(terms.floor))
        if is_linear or not (window and self._rate.is_compounded and isinstance(model, RandomRates)):
            return 0.0
        if period not in self._variances:
            self._variances[period] = model.variance_of_interest(*window)
        return self._variances[period]
