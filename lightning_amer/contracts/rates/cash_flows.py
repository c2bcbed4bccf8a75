"""Contracts on rates whose payments are sums of amounts on known dates, and so are linear in the prices of bonds."""

from __future__ import annotations

import bisect
import collections
import dataclasses
import datetime
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract, Terms
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.hints import Hints
from lightning_amer.contracts.path_payoff import RatesPayoff
from lightning_amer.contracts.timetable import Amount, Right, Timetable
from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import count_until, is_after, next_or_last, place_of
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.observables import LaggedGrowth, Prices, Underlying
from lightning_amer.market.schedules import Roll, When, as_written, years_to
from lightning_amer.processes.model import Model, basis_of
from lightning_amer.runtime.constants import Constant

C = TypeVar("C", bound=Contract)

LONG_NOTICE = 0.25  # years: a notice that has passed for something further off than this is more likely a slip


class CashFlow(NamedTuple):
    """One coupon, or a principal."""

    counted: float  # when the contract pays out its value: once it is known, so that no memory is needed
    period: int  # ending the contract before this period cancels it
    amounts: tuple[Amount, ...]
    floating: Amount | None = None  # for a floating coupon: what the first of the amounts has the same value as

    @property
    def payments(self) -> tuple[Amount, ...]:
        """The amounts as they are really paid."""
        return (self.floating, *self.amounts[1:]) if self.floating else self.amounts


class Termination(NamedTuple):
    """What a call, a put or a cancellation does."""

    notice: float
    first_cancelled: int  # of the periods
    amounts: tuple[Amount, ...]  # what the holder gets for it


NEVER = Termination(math.inf, limits.DATES + 1, ())


class Notice(NamedTuple):
    """A date on which to decide, and the date on which that decision takes effect."""

    given: When
    effective: When


class LinearPayoff(RatesPayoff):
    """Values lists of amounts. Its methods' ``bonds`` are followed by a column for each period with a payment lag."""

    _roll: Roll
    _start: Any
    _end: Any
    _reach = 0  # business days: how far a notice or a payment may lie from the schedule
    _spread = 0.0
    _is_compounded = False
    _underlying: Underlying | None = None

    def with_dates_pinned(self, today: datetime.date | None) -> Self:
        return with_calendar_pinned(self, self._roll, (self._start, self._end), self._reach, today)

    def declare_terms(self, model: Model, exercise: Exercise) -> Terms:
        terms = super().declare_terms(model, exercise)
        self._basis, observables = basis_of(model, self._underlying and self._underlying.rate_index), terms.observables
        if self._lagged:
            periods = tuple(self._lagged)
            dates = tuple(sorted({time for period in periods for time in period}))
            observables += (LaggedGrowth(dates, periods, self._is_compounded),)
        return dataclasses.replace(terms, warnings=[*self._roll.warnings, *terms.warnings], observables=observables)

    def declare_hints(self) -> Hints:
        is_continuous = True if self._pays_its_amounts else None
        return super().declare_hints()._replace(underlying=self._underlying, is_continuous=is_continuous)

    def on_payment_date(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self.cash_flow(_joined(prices), memory, time)

    def on_exercise(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self.forward(_joined(prices), memory, time)

    def moneyness_of(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self.moneyness(_joined(prices), memory, time)

    def swap_rate_of(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        swap = self._underlying
        assert swap
        start = swap.starts[next_or_last(swap.expiries, time)]

        def worth(name: str, leg: list[tuple[float, float]]) -> Tensor:
            return self._worth(prices[0], name, time, lambda: [Amount(*each) for each in leg], spread=0.0)

        return worth("floating", swap.floating_leg(start, self._basis)) / worth("annuity", swap.annuity(start))

    @property
    def _pays_its_amounts(self) -> bool:
        """Whether the contract's amounts still describe it, which they may not for a user's subclass."""
        return self._keeps_formulas_of(next(filter(specs.is_ours, type(self).__mro__)))

    def _ask_for(self, amounts: Iterable[Amount]) -> None:
        """Ask for the bonds that these amounts need. Any other amount counts as cash when it is valued."""
        amounts, swap = [part for each in amounts for part in (each, *each.stand_ins)], self._underlying
        dates = {each.paid for each in amounts} | ({*swap.fixed, *swap.floating} if swap else set())
        dates |= {time for each in amounts for time in each.grows_over or () if time > 0}
        self.maturities = sorted(date for date in dates if date >= 0) or [0.0]
        self._lagged = sorted({(*each.grows_over, each.paid) for each in amounts if each.grows_over})
        self._columns = {key: column for column, key in enumerate([*self.maturities, *self._lagged])}
        self._weights: dict[Any, tuple[Constant, float]] = {}

    def _worth(
        self,
        prices: Tensor,
        key: Any,
        time: float,
        amounts: Callable[[], Iterable[Amount]],
        spread: float | None = None,
    ) -> Tensor:
        """Return the value ``(paths,)`` at ``time`` of some amounts, which are listed only once for a ``key``."""
        if (key, time) not in self._weights:
            weights, cash = [0.0] * len(self._columns), 0.0
            for each in (part for amount in amounts() for part in amount.as_seen_at(time)):
                size = each.size * math.exp(-(self._spread if spread is None else spread) * (each.paid - time))
                column = self._columns.get((*each.grows_over, each.paid) if each.grows_over else each.paid)
                if column is None:
                    cash += size
                else:
                    weights[column] += size
            self._weights[key, time] = Constant(weights), cash
        constant, cash = self._weights[key, time]
        return (prices @ constant.like(prices)[: prices.shape[1]]).add_(cash)


class TerminablePayoff(LinearPayoff):
    """Pays its cash flows until someone ends it. If nobody can, it is valued today, with no simulation."""

    _event: str  # its word for being ended

    def _schedule(
        self, flows: list[CashFlow], terminations: list[Termination], calls: Sequence[Termination] = ()
    ) -> None:
        """Take the flows, and the ways to end them. Where both sides have some, the issuer's are the ``calls``."""
        self._flows, self._terminations, self._issuers_calls = flows, terminations, calls
        terminations = [*terminations, *calls]
        self._flows_at = collections.defaultdict(list)
        for flow in flows:
            self._flows_at[flow.counted].append(flow)
        counted = sorted(time for time in self._flows_at if time < math.inf)
        self.payment_dates = self._payments = counted if terminations and counted else [0.0]
        later = (each for end in terminations for each in end.amounts if each.paid > end.notice + SAME_TIME)
        self._ask_for([*(each for flow in flows for each in flow.amounts), *later])

    def declare_timetable(self, terms: Terms, exercise: Exercise) -> Timetable:
        return dataclasses.replace(
            super().declare_timetable(terms, exercise),
            listed=self._paid_after(NEVER) if self._pays_its_amounts else None,
            is_redeemed=True,
            spread=self._spread,
            names={"exercise": self._event} | ({"call": "call"} if self._issuers_calls else {}),
        )

    def _rights_on(self, time: float) -> tuple[Right, ...]:
        sides = [self._terminations, self._issuers_calls] if self._issuers_calls else [self._terminations]
        return tuple(self._right(time, _next_termination(side, time)) for side in sides)

    def _right(self, time: float, end: Termination) -> Right:
        return Right(time, functools.partial(self._paid_after, end) if self._pays_its_amounts else None)

    def _paid_after(self, end: Termination) -> list[Amount]:
        kept = (flow for flow in self._flows if flow.period < end.first_cancelled)
        return [*end.amounts, *(each for flow in kept for each in flow.payments)]

    def declare_hints(self) -> Hints:
        return super().declare_hints()._replace(knows_value_if_held=self._pays_its_amounts)

    def on_exercise(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        if _is_due(self._issuers_calls, time) and not _is_due(self._terminations, time):
            return torch.full_like(prices[0][:, 0], -math.inf)
        return super().on_exercise(prices, memory, time)

    def on_call(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        if not _is_due(self._issuers_calls, time):
            return torch.full_like(prices[0][:, 0], math.inf)
        return self._worth(_joined(prices), "call", time, lambda: self._left_after(self._issuers_calls, time))

    def cash_flow(self, bonds: Tensor, memory: Tensor, time: float) -> Tensor:
        """Return the value ``(paths,)`` of the coupons that become known at ``time``."""
        return self._worth(bonds, "flow", time, lambda: [each for flow in self._at(time) for each in flow.amounts])

    def forward(self, bonds: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return what the holder is left with ``(paths,)`` if it is ended at ``time``, or else on the next date."""
        return self._worth(bonds, "end", time, lambda: self._left_after(self._terminations, time))

    def value_if_held(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        def amounts() -> list[Amount]:
            return [each for flow in self._flows if is_after(flow.counted, time) for each in flow.amounts]

        return self._worth(_joined(prices), "held", time, amounts)

    def _at(self, time: float) -> list[CashFlow]:
        place = place_of(self._payments, time)
        return self._flows_at.get(self._payments[place], []) if time and place is not None else []

    def _left_after(self, terminations: Sequence[Termination], time: float) -> list[Amount]:
        end = _next_termination(terminations, time)
        kept = [flow for flow in self._flows if is_after(flow.counted, time) and flow.period < end.first_cancelled]
        # A date's flow comes before its decision, so a coupon that is counted now and then cancelled is given back.
        returned = [each for flow in self._at(time) if flow.period >= end.first_cancelled for each in flow.amounts]
        amounts = [each for flow in kept for each in flow.amounts]
        return [*end.amounts, *amounts, *(each._replace(size=-each.size) for each in returned)]


def _next_termination(terminations: Sequence[Termination], time: float) -> Termination:
    place = bisect.bisect(terminations, time - SAME_TIME, key=lambda end: end.notice)
    return terminations[place] if place < len(terminations) else NEVER


def _is_due(terminations: Sequence[Termination], time: float) -> bool:
    return _next_termination(terminations, time).notice < time + SAME_TIME


def with_calendar_pinned(contract: C, roll: Roll, ends: tuple[Any, Any], reach: int, today: datetime.date | None) -> C:
    """Return a contract with its holidays written out, between its two ``ends`` and ``reach`` business days beyond."""
    if "calendar" not in specs.arguments(contract):  # a subclass may have it from elsewhere
        return contract
    given = specs.arguments(contract)["calendar"]
    first, last = roll.ends(*ends, today) if roll.calendar.is_given else (0.0, 0.0)
    if not (isinstance(first, datetime.date) and isinstance(last, datetime.date)):
        return contract
    margin = datetime.timedelta(2 * reach + 31)
    pinned = roll.calendar.pinned(first - margin, last + margin)
    return contract if pinned == given else specs.varied(contract, calendar=pinned)


def level_strikes(
    swap: Underlying, rates: Sequence[float], sizes: Sequence[float], fees: Sequence[float], model: Model
) -> list[float]:
    """Return, for each expiry of a ``swap``, the one fixed rate that is worth as much today as its terms.

    Those are the ``rates`` and the ``sizes`` of its fixed periods, and the ``fees`` that the payer of the fixed rate
    is charged at each expiry.
    """
    annuities = np.multiply(sizes, swap.accruals) * [model.discount(max(time, 0)) for time in swap.fixed[1:]]
    coupons, annuities = (np.cumsum(each[::-1])[::-1] for each in (annuities * rates, annuities))
    strikes = []
    for start, fee in zip(swap.starts, fees, strict=True):
        first = min(max(count_until(swap.fixed, start), 1), len(rates)) - 1
        worth = coupons[first] + fee * model.discount(start)
        strikes.append(float(worth / annuities[first]) if annuities[first] else rates[first])
    return strikes


def _joined(prices: Prices) -> Tensor:
    return torch.cat(prices, 1) if prices[1:] else prices[0]


def own_dates(notices: Sequence[Notice], exercise: Exercise) -> list[Any]:
    """Return, as a config would list them, the dates of those ``notices`` that lie in the window for exercise."""
    today, given = exercise.valuation_date, specs.arguments(exercise)
    first, last = (
        default if given[key] is None else values.ageing_years(given[key], f"exercise.{key}", today)
        for key, default in (("opens", 0.0), ("maturity", math.inf))
    )
    for notice in notices:
        if years_to(notice.given, today) < 0 and years_to(notice.effective, today) > LONG_NOTICE:
            raise InputError(
                "payoff.notice_days",
                f"the notice for {as_written(notice.effective)} would have been due on {as_written(notice.given)}, "
                "before today. Shorten it; or if that is right, list the exercise.dates that are left.",
            )
    days = sorted({notice.given for notice in notices})
    return [
        as_written(day, today) for day in days if max(first, 0) - SAME_TIME <= years_to(day, today) <= last + SAME_TIME
    ]


def missed_notice(notices: Sequence[Notice], today: datetime.date | None) -> list[str]:
    """Return a warning if a decision that has yet to take effect was due before today."""
    missed = [each for each in notices if years_to(each.given, today) < 0 <= years_to(each.effective, today)]
    return [
        f"payoff.notice_days: the notice for {as_written(each.effective, today)} was due on "
        f"{as_written(each.given, today)}, before today. The contract is priced as if none was given."
        for each in missed[-1:]
    ]


def on_dates(exercise: Exercise, dates: list[Any], maturity: Any, by: str) -> Exercise:
    """Return the exercise terms of a contract that can be ended on ``dates``. With none, it is valued today."""
    if exercise.rights > 1:
        raise InputError("exercise.rights", "this contract can be ended only once; remove this key.")
    if specs.arguments(exercise)["american"]:
        raise InputError("exercise.american", "this contract is priced on its dates alone; remove this key.")
    changes = {"dates": dates, "maturity": maturity, "by": by} if dates else {"dates": 1, "maturity": 0, "by": "holder"}
    return specs.varied(exercise, **changes, opens=None, at_start=False)


def listed_dates(exercise: Exercise, before: float) -> list[Any]:
    """Return the listed exercise dates that come ``before`` a time, written as they were if they can be."""
    if exercise.has_expired:
        return []
    given = specs.arguments(exercise)
    written = list(specs.plain(given["dates"])) if values.is_list(given["dates"]) else []
    by_time = {
        round(values.ageing_years(date, "exercise.dates", exercise.valuation_date) / SAME_TIME): date
        for date in (*written, *([] if given["maturity"] is None else [specs.plain(given["maturity"])]))
    }
    times = [time for time in exercise.times if exercise.maturity and time < before - SAME_TIME]
    return [by_time.get(round(time / SAME_TIME), time) for time in times]
