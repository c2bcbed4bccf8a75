"""The value along paths of the amounts that a contract can list: a swap's coupons, or what exercise has delivered."""

from __future__ import annotations

import bisect
import collections
import math
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.settlement import Amount, Settlement
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.observables import LaggedGrowth
from lightning_amer.portfolio.exposure.shared_paths import MarketPaths
from lightning_amer.problem.problem import Problem
from lightning_amer.runtime.constants import Constant

Fixings = dict[tuple[float, float], Tensor]
"""For each floating period that has begun, what one unit ``(paths,)`` grows to over it."""


class _Payment(NamedTuple):
    """One unit that is ``paid`` at a time, after growing at the floating rate of any ``period``."""

    paid: float
    period: tuple[float, float] | None
    fixed_at: float  # when that rate is set, or begins to be compounded

    @classmethod
    def of(cls, amount: Amount) -> _Payment:
        start = amount.grows_over[0] if amount.grows_over else 0.0
        return cls(amount.paid, amount.grows_over, start if amount.fixed_at is None else amount.fixed_at)


class _Weights(NamedTuple):
    """What values the payments from one payment or fixing until the next. Any spread is counted from today.

    The last axis has a column for no exercise, and then one for each date.
    """

    of_prices: Constant  # (prices, cases): for the payments whose value is among the contract's observables
    running: list[tuple[_Payment, Constant]]  # each (cases,): for those whose floating period has begun


class Owed:
    """Values a problem's :class:`Settlement` in money of the time, with no exercise and after each possible one."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.settlement = problem, problem.settlement()
        if self.settlement.lists_flows and not self.settlement.after_exercise:  # so the list may not all be paid
            self.settlement = Settlement()
        endings = list(filter(None, (self.settlement.after_exercise, self.settlement.after_call)))
        cases = [(date, after) for after in endings for date in problem.grid.dates]
        self.cases = 1 + len(cases)
        sizes: dict[_Payment, list[float]] = collections.defaultdict(lambda: [0.0] * self.cases)
        for each in self.settlement.owed:
            sizes[_Payment.of(each)][0] += each.size
        # Each further case holds only what that exercise changes. It is asked about from its date on, so it leaves
        # out what is paid by then, such as a call's price or a fee, for which the contract sees no bond.
        for case, (date, after) in enumerate(cases, start=1):
            for sign, amounts in ((1, after(date)), (-1, self.settlement.owed)):
                for each in amounts:
                    if each.paid > date + SAME_TIME:
                        sizes[_Payment.of(each)][case] += sign * each.size
        self._sizes = {key: torch.tensor(each, dtype=torch.float64) for key, each in sizes.items()}
        self.payment_times = sorted({each.paid for each in sizes})
        self.last_payment = max(self.payment_times, default=0.0)
        self.floating_periods = sorted({each.period for each in sizes if each.period})
        self.fixing_times = sorted({each.fixed_at for each in sizes if each.period})
        keys = [
            key
            for each in problem.terms.observables
            for key in (each.periods if isinstance(each, LaggedGrowth) else each.maturities)
        ]
        self._columns = {key: column for column, key in enumerate(keys)}
        self._changes = sorted({*self.payment_times, *self.fixing_times})
        self._weights: dict[int, _Weights] = {}  # by the number of those changes that have come

    def value(self, market: MarketPaths, time: float, fixed: Fixings) -> Tensor:
        """Return the value of all that is paid after ``time``, ``(cases, paths)``.

        The first case is that of no exercise. Each further one is what an exercise on one date adds to it, and any
        for a game's calls come last. ``fixed``
        keeps the rates that these paths have fixed, from one call to the next.
        """
        simulator, nothing = self.problem.simulator, torch.zeros(self.cases, dtype=torch.float64)
        if time > self.last_payment - SAME_TIME or not simulator.has_random_rates:
            later = (
                sizes * simulator.discount(key.paid)
                for key, sizes in self._sizes.items()
                if key.paid > time + SAME_TIME
            )
            worth = sum(later, nothing) / simulator.discount(time)
            return worth.to(market.device, torch.float32)[:, None].expand(-1, market.count)
        prices, weights = self._prices(market, time), self._weights_at(time)
        by_case = weights.of_prices.like(prices).T @ prices.T
        for payment, sizes in weights.running:
            by_case.addr_(sizes.like(prices), self._running(market, prices, payment, time, fixed))
        return by_case.mul_(math.exp(self.problem.terms.spread * time))

    def _prices(self, market: MarketPaths, time: float) -> Tensor:
        first, *others = self.problem.simulator.observed(market.at(time).state, time)
        return torch.cat([first, *others], 1) if others else first

    def _running(self, market: MarketPaths, prices: Tensor, payment: _Payment, time: float, fixed: Fixings) -> Tensor:
        """Return the value ``(paths,)`` of a floating payment whose rate is known, or is known so far."""
        assert payment.period
        (start, end), paid, discount = (
            payment.period,
            prices[:, self._columns[payment.paid]],
            self.problem.simulator.discount,
        )
        if not self.settlement.is_compounded:
            if payment.period not in fixed:
                bonds = self._prices(market, payment.fixed_at)
                at_start = bonds[:, self._columns[start]] if start > payment.fixed_at else 1
                fixed[payment.period] = at_start / bonds[:, self._columns[end]]
            return paid * fixed[payment.period]
        until = min(time, end)
        grown = market.at(start).discount / market.at(until).discount * (discount(start) / discount(until))
        return paid * grown.to(paid) / (prices[:, self._columns[end]] if time < end else 1)

    def _weights_at(self, time: float) -> _Weights:
        passed = bisect.bisect(self._changes, time + SAME_TIME)
        if passed not in self._weights:
            of_prices, running = torch.zeros(len(self._columns), self.cases, dtype=torch.float64), []
            for payment, sizes in self._sizes.items():
                paid, period, fixed_at = payment
                sizes = sizes * math.exp(-self.problem.terms.spread * paid)
                if paid < time + SAME_TIME:
                    continue
                if period and fixed_at < time + SAME_TIME:
                    running.append((payment, Constant(sizes)))
                else:  # with no lag, what a unit grows to over a period is worth the bond of the period's start
                    key = paid if not period else (*period, paid) if (*period, paid) in self._columns else period[0]
                    of_prices[self._columns[key]] += sizes
            self._weights[passed] = _Weights(Constant(of_prices), running)
        return self._weights[passed]
