"""The value along paths of the amounts that a contract can list: a swap's coupons, or what exercise has delivered."""

from __future__ import annotations

import bisect
import collections
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.observables import LaggedGrowth
from lightning_amer.portfolio.shared_paths import MarketPaths
from lightning_amer.problem.problem import Problem
from lightning_amer.runtime.constants import Constant


class _Payment(NamedTuple):
    """One unit that is ``paid`` at a time, after growing at the floating rate of any ``period``."""

    paid: float
    period: tuple[float, float] | None


class _Weights(NamedTuple):
    """What values the payments at one time. The last axis has a column for no exercise, and then one for each date."""

    of_prices: Constant  # (prices, cases): for the payments whose value is among the contract's observables
    running: list[tuple[_Payment, Constant]]  # each (cases,): for those whose floating period has begun


class Owed:
    """Values a problem's :class:`Settlement` in money of the time, with no exercise and after each possible one."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.settlement = problem, problem.settlement()
        after = self.settlement.after_exercise
        cases = [self.settlement.owed, *(map(after, problem.grid.dates) if after else ())]
        sizes: dict[_Payment, list[float]] = collections.defaultdict(lambda: [0.0] * len(cases))
        for case, amounts in enumerate(cases):
            for each in amounts:
                sizes[_Payment(each.paid, each.grows_over)][case] += each.size
        # Beside the first case, each holds only what that exercise changes.
        self._sizes = {
            key: torch.tensor([first, *(x - first for x in rest)], dtype=torch.float64)
            for key, (first, *rest) in sizes.items()
        }
        self.cases, self.last_payment = len(cases), max((each.paid for each in sizes), default=0.0)
        keys = [
            key
            for each in problem.terms.observables
            for key in (each.periods if isinstance(each, LaggedGrowth) else each.maturities)
        ]
        self._columns = {key: column for column, key in enumerate(keys)}
        self._weights: dict[float, _Weights] = {}

    def running_periods(self, times: Sequence[float]) -> Iterator[tuple[float, float]]:
        """Yield each floating period that has begun and is not yet paid at one of the increasing ``times``."""
        for paid, period in self._sizes:
            if period and bisect.bisect(times, period[0] - SAME_TIME) < bisect.bisect(times, paid - SAME_TIME):
                yield period

    def value(self, market: MarketPaths, time: float) -> Tensor:
        """Return the value of all that is paid after ``time``, ``(cases, paths)``.

        The first case is that of no exercise. Each further one is what an exercise on one date adds to it.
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
            by_case.addr_(sizes.like(prices), self._running(market, prices, payment, time))
        return by_case

    def _prices(self, market: MarketPaths, time: float) -> Tensor:
        first, *others = self.problem.simulator.observed(market.at(time).state, time)
        return torch.cat([first, *others], 1) if others else first

    def _running(self, market: MarketPaths, prices: Tensor, payment: _Payment, time: float) -> Tensor:
        """Return the value ``(paths,)`` of a floating payment whose rate is known, or is known so far."""
        assert payment.period
        (start, end), paid, discount = (
            payment.period,
            prices[:, self._columns[payment.paid]],
            self.problem.simulator.discount,
        )
        if not self.settlement.is_compounded:
            return paid / self._prices(market, start)[:, self._columns[end]]
        until = min(time, end)
        grown = market.at(start).discount / market.at(until).discount * (discount(start) / discount(until))
        return paid * grown.to(paid) / (prices[:, self._columns[end]] if time < end else 1)

    def _weights_at(self, time: float) -> _Weights:
        if time not in self._weights:
            of_prices, running = torch.zeros(len(self._columns), self.cases, dtype=torch.float64), []
            for payment, sizes in self._sizes.items():
                paid, period = payment
                sizes = sizes * math.exp(-self.problem.terms.spread * (paid - time))
                if paid < time + SAME_TIME:
                    continue
                if period and period[0] < time + SAME_TIME:
                    running.append((payment, Constant(sizes)))
                else:  # with no lag, what a unit grows to over a period is worth the bond of the period's start
                    of_prices[
                        self._columns[paid if not period else (*period, paid) if paid > period[1] else period[0]]
                    ] += sizes
            self._weights[time] = _Weights(Constant(of_prices), running)
        return self._weights[time]
