"""The value along paths of the amounts that a contract can list: a swap's coupons, or what exercise has delivered."""

from __future__ import annotations

import collections
import math
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.timetable import Amount
from lightning_amer.inputs.times import count_until, is_after
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.observables import Bonds, LaggedGrowth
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
    is_compounded: bool

    @classmethod
    def of(cls, amount: Amount) -> _Payment:
        start = amount.grows_over[0] if amount.grows_over else 0.0
        fixed_at = start if amount.fixed_at is None else amount.fixed_at
        return cls(amount.paid, amount.grows_over, fixed_at, amount.is_compounded)


class _Weights(NamedTuple):
    """What values the payments from one payment or fixing until the next. Any spread is counted from today.

    The last axis has a column for no exercise, and then one for each date.
    """

    of_prices: Constant  # (prices, cases): for the payments whose value is among the contract's observables
    running: list[tuple[_Payment, Constant]]  # each (cases,): for those whose floating period has begun


class Owed:
    """Values the amounts that a timetable lists, in money of the time, with no exercise and after each possible one.

    Attributes:
        cases: The row of :meth:`value` for each right that delivers amounts, by its step and its place there.
        in_other_currencies: What was fixed by today and names a currency, which :meth:`value` leaves out.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, timetable, dates = problem, problem.timetable, problem.grid.events_at
        delivered = {
            (step, place): right.delivers()
            for step, date in enumerate(dates)
            for place, right in enumerate(date.rights)
            if right.delivers
        }
        self.cases = {right: case for case, right in enumerate(delivered, start=1)}
        sizes: dict[_Payment, list[float]] = collections.defaultdict(lambda: [0.0] * (1 + len(delivered)))
        self.in_other_currencies = [each for each in timetable.fixed if each.currency]
        in_its_own = (each for each in timetable.fixed if not each.currency)
        for each in filter(None, [*in_its_own, timetable.repayment, *(timetable.listed or ())]):
            sizes[_Payment.of(each)][0] += each.size
        # Each further case holds only what that exercise changes. It is asked about from its date on, so it leaves
        # out what is paid by then, such as a call's price or a fee, for which the contract sees no bond.
        for (step, place), amounts in delivered.items():
            for sign, some in ((1, amounts), (-1, timetable.listed or ())):
                for each in (each for each in some if is_after(each.paid, dates[step].time)):
                    sizes[_Payment.of(each)][self.cases[step, place]] += sign * each.size
        self._sizes = {key: torch.tensor(each, dtype=torch.float64) for key, each in sizes.items()}
        self.payment_times = sorted({each.paid for each in sizes})
        self.last_payment = max(self.payment_times, default=0.0)
        self.compounded_periods = sorted({each.period for each in sizes if each.period and each.is_compounded})
        self.fixing_times = sorted({each.fixed_at for each in sizes if each.period})
        own = [
            each for each in problem.terms.observables if isinstance(each, Bonds | LaggedGrowth) and not each.currency
        ]
        keys = [key for each in own for key in (each.periods if isinstance(each, LaggedGrowth) else each.maturities)]
        missing = sorted({each.paid for each in sizes if each.paid > 0 and not each.period}.difference(keys))
        self._observables = [*own, *([Bonds(tuple(missing))] if missing else [])]
        keys += missing
        self._columns = {key: column for column, key in enumerate(keys)}
        self._changes = sorted({*self.payment_times, *self.fixing_times})
        self._weights: dict[int, _Weights] = {}  # by the number of those changes that have come

    def value(self, market: MarketPaths, time: float, fixed: Fixings) -> Tensor:
        """Return the value of all that is paid after ``time``, ``(cases, paths)``.

        The first case is that of no exercise. Each further one is what the use of one right adds to it.
        ``fixed`` keeps the rates that these paths have fixed, from one call to the next.
        """
        simulator, nothing = self.problem.simulator, torch.zeros(1 + len(self.cases), dtype=torch.float64)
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
        return by_case.mul_(math.exp(self.problem.timetable.spread * time))

    def _prices(self, market: MarketPaths, time: float) -> Tensor:
        first, *others = self.problem.simulator.observed(market.at(time).state, time, self._observables)
        return torch.cat([first, *others], 1) if others else first

    def _running(self, market: MarketPaths, prices: Tensor, payment: _Payment, time: float, fixed: Fixings) -> Tensor:
        """Return the value ``(paths,)`` of a floating payment whose rate is known, or is known so far."""
        assert payment.period
        (start, end), paid, discount = (
            payment.period,
            prices[:, self._columns[payment.paid]],
            self.problem.simulator.discount,
        )
        if not payment.is_compounded:
            if payment.period not in fixed:
                bonds = self._prices(market, payment.fixed_at)
                at_start = bonds[:, self._columns[start]] if start > payment.fixed_at else 1
                fixed[payment.period] = at_start / bonds[:, self._columns[end]]
            return paid * fixed[payment.period]
        first, last = market.at(start), market.at(until := min(time, end))
        grown = first.discount / last.discount * (discount(start) / discount(until))
        grown = grown * (last.unforeseen - first.unforeseen)[:, 0].double().exp()
        return paid * grown.to(paid) / (prices[:, self._columns[end]] if time < end else 1)

    def _weights_at(self, time: float) -> _Weights:
        passed = count_until(self._changes, time)
        if passed not in self._weights:
            of_prices, running = torch.zeros(len(self._columns), 1 + len(self.cases), dtype=torch.float64), []
            for payment, sizes in self._sizes.items():
                paid, period, fixed_at, _ = payment
                sizes = sizes * math.exp(-self.problem.timetable.spread * paid)
                if paid < time + SAME_TIME:
                    continue
                if period and fixed_at < time + SAME_TIME:
                    running.append((payment, Constant(sizes)))
                else:  # with no lag, what a unit grows to over a period is worth the bond of the period's start
                    key = paid if not period else (*period, paid) if (*period, paid) in self._columns else period[0]
                    of_prices[self._columns[key]] += sizes
            self._weights[passed] = _Weights(Constant(of_prices), running)
        return self._weights[passed]
