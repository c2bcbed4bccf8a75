"""A bond whose coupon follows an index, perhaps between a floor and a cap, and which may be called or put."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import math
from typing import Any, Self

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract, Terms, require_supplied
from lightning_amer.contracts.exercise import Exercise, RecordedDecision
from lightning_amer.contracts.hints import Hints
from lightning_amer.contracts.known_prices import KnownPrices
from lightning_amer.contracts.life import Life
from lightning_amer.contracts.rates.bond_calls import CallSchedule
from lightning_amer.contracts.rates.bond_rights import BondRights
from lightning_amer.contracts.rates.bond_terms import BOND_ARGUMENTS
from lightning_amer.contracts.rates.cash_flows import on_dates, with_calendar_pinned
from lightning_amer.contracts.rates.floating_coupons import Collar, FloatingCoupons
from lightning_amer.contracts.rates.floating_rate import read_floating_rate
from lightning_amer.contracts.rates.leg import by_period, one_or_each
from lightning_amer.contracts.timetable import Amount, Payment, Right, Timetable
from lightning_amer.inputs import values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import is_after, next_or_last, place_of
from lightning_amer.inputs.values import Items, Time
from lightning_amer.market.observables import Bonds, Observable, Prices, Selection
from lightning_amer.market.schedules import Roll, When, as_written
from lightning_amer.processes.model import Model, parts_of


@declares(
    "a bond that pays {index} plus {margin}, on a notional of {notional}",
    **BOND_ARGUMENTS,
    **dict.fromkeys(("margin", "cap", "floor"), Argument(Unit.RATE)),
    **dict.fromkeys(("fixing_lag", "lookback_days", "lockout_days"), Argument(Unit.COUNT)),
    floats_from=Argument(Unit.TIME),
)
class FloatingBond(BondRights, Contract):
    """A floating-rate note. It can be called or put on its coupon dates, and supplies its own exercise dates.

    Its other arguments are those of :class:`CallableBond`. Past fixings come from the model's ``fixings``.

    Args:
        index: Such as ``EURIBOR3M`` or ``SOFR``. It supplies the default calendar and day count.
        margin: What is added to the index's rate; or a list, with one for each period.
        cap: The most that a period's whole rate can be, or such a list.
        floor: The least, likewise. Without one, a coupon can be negative.
        coupon: A fixed rate, which is paid until ``floats_from``.
        floats_from: The coupon date from which the rate floats.
        fixing_lag: As for :class:`Swap`, as are the next three.
    """

    def __init__(
        self,
        index: str,
        start: Time,
        end: Time,
        frequency: int,
        margin: float | str | Items = 0.0,
        cap: float | str | Items | None = None,
        floor: float | str | Items | None = None,
        day_count: str | None = None,
        calendar: str | Items | dict | None = None,
        convention: str | None = None,
        notional: float | Items = 100.0,
        calls: Items = (),
        puts: Items = (),
        notice_days: int = 0,
        notice_basis: str = "business",
        spread: float | str = 0.0,
        market_price: float | None = None,
        settlement_days: int = 0,
        ex_coupon_days: int = 0,
        stub: str | None = None,
        end_of_month: bool = False,
        coupon: float | str | None = None,
        floats_from: Time | None = None,
        fixing_lag: int | None = None,
        lookback_days: int = 0,
        lockout_days: int = 0,
        observation_shift: bool = False,
        currency: str | None = None,
    ) -> None:
        self._name_market(currency)
        self._rate = read_floating_rate("term", index or "", fixing_lag, lookback_days, lockout_days, observation_shift)
        assert self._rate.index
        self._index = named = self._rate.index
        roll = Roll("payoff", named.calendar if calendar is None else calendar, convention, stub, end_of_month)
        if (coupon is None) != (floats_from is None) or values.is_list(coupon):
            raise InputError(
                "payoff.coupon",
                "it is one fixed rate, which is paid until payoff.floats_from; give both or neither. What is added to "
                "the index is payoff.margin.",
            )
        self._read_coupons(coupon or 0, start, end, frequency, day_count or named.day_count, roll, notional)
        if named.months and named.months * self._frequency != 12:
            raise InputError("payoff.frequency", f"{named.name} is paid {12 // named.months} time(s) a year; set that.")
        self._floats_from = floats_from
        self._collar = {
            name: default if given is None else one_or_each(given, f"payoff.{name}", values.as_spread)
            for name, given, default in (("margin", margin, 0.0), ("floor", floor, -math.inf), ("cap", cap, math.inf))
        }
        self._read_rights(calls, puts, notice_days, notice_basis)
        self._read_quotation(spread, market_price, settlement_days, ex_coupon_days)

    def with_dates_pinned(self, today: datetime.date | None) -> Self:
        reach = max(self._notice.days, self._settlement_days)
        return with_calendar_pinned(self, self._roll, (self._start, self._end), reach, today)

    def declare_selection(self, model: Model) -> Selection:
        named = super().declare_selection(model).currency
        if named not in (None, self._index.currency):
            raise InputError("payoff.currency", f"{self._index.name} is a rate of {self._index.currency}; correct one.")
        return Selection(self._index.currency if parts_of(model) else named, ())

    # The dates

    def _rates(self, periods: int) -> list[float]:
        return []

    def _schedule_of(self, event: str) -> CallSchedule:
        """A window is open on the coupon dates in it."""
        schedule, ends = super()._schedule_of(event), [period.end for period in self._leg.periods[:-1]]
        for date in (date for date in schedule.single_dates if date not in ends and self._time(date) > 0):
            raise InputError(f"payoff.{event}s", f"{date} is no coupon date before the last; give one that is.")
        ahead = (date for date in ends if self._time(date) >= 0)
        schedule.prices = {date: price for date in ahead if (price := schedule.price_on(date))}
        schedule.warnings = []
        return schedule

    def _last_period(self, exercise: Exercise) -> tuple[int, float]:
        """Return the period at whose end the bond is repaid, and at what price per 100, if nobody decides anew."""
        if not exercise.decision:
            return len(self._leg) - 1, 100.0
        return self._ended_by(exercise.decision)

    def _ended_by(self, decision: RecordedDecision) -> tuple[int, float]:
        date, price = self._announced(decision)
        if (period := place_of(self._leg.ends, self._time(date))) is None:
            raise InputError(
                decision.field, f"a notice on that day is for {date}, which is no coupon date; correct it."
            )
        return period, price

    def after_decision(self, exercise: Exercise) -> tuple[Contract, Exercise]:
        bound = self.copy_to_bind()
        bound._lay_out(exercise.valuation_date)
        assert exercise.decision
        if bound._last_period(exercise)[0] not in bound._leg.unpaid:
            raise exercise.decision.ended()
        return self, exercise

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        bound = self.copy_to_bind()
        dates, by = bound._exercise_dates(exercise)
        end = bound._leg.periods[bound._last_period(exercise)[0]].end
        if bound._time(end) <= 0:  # its last payment has rolled past today
            return on_dates(exercise, [], 0, "holder")
        return on_dates(exercise, dates or [as_written(end)], as_written(end), by if dates else "holder")

    # What it declares

    def declare_terms(self, model: Model, exercise: Exercise) -> Terms:
        """The memory has the rate that was set last. Setting the next one pays the coupon of the one before."""
        require_supplied(Bonds, model, self)
        self._lay_out(exercise.valuation_date)
        leg, (last, price) = self._leg, self._last_period(exercise)
        self._coupons = FloatingCoupons(leg, self._rate, self._coupon_terms(), self._coupon, model, self._today)
        self._periods = range(leg.unpaid.start, last + 1)
        self._to_set = [k for k in self._periods if is_after(self._coupons.set_at(k), 0.0)]
        self._set_at = [*map(self._coupons.set_at, self._to_set)]
        self._already_set = [k for k in self._periods if k not in self._to_set]
        self._settle(lambda time: model.discount(time) * math.exp(-self._spread * time), leg.periods[last].end)

        self._dates, decisions = exercise.times, exercise.times[:-1]
        self._ends = [*(leg.running(self._time(date)) - 1 for date in self._dates_decided_at(decisions)), last]
        self._prices = {
            event: [*(self._price_on(event, leg.periods[k].end) for k in self._ends[:-1]), price]
            for event in self._schedules
        }
        for time, k in zip(decisions, self._ends, strict=False):
            if k in self._to_set and is_after(self._coupons.set_at(k), time):
                raise InputError("payoff.notice_days", "a notice must come after its period's rate is set; shorten it.")
        windows = [time for k in self._to_set for time in self._coupons.window(k) or ()]
        self._bonds = Bonds(tuple(sorted({*windows, *(leg.paid[k] for k in self._periods)})))
        paying = [time for k, time in zip(self._to_set, self._set_at, strict=True) if k - 1 in self._periods]
        about_rights = [] if exercise.decision else self._about_rights()
        return Terms(
            observables=(self._bonds,),
            memory_names=("rate", "rate_before"),
            observations=self._set_at,
            payments=paying,
            has_flows=bool(paying),
            notional=self.notional,
            warnings=[*self._rate.warnings(model), *about_rights, *self._about_coupons()],
        )

    def _check_terms(self, terms: Terms, exercise: Exercise) -> None:
        """Near its end it has no rate left to set, so that some of its methods are not called."""

    def _coupon_terms(self) -> list[Collar | None]:
        leg, first = self._leg, 0
        if self._floats_from is not None:
            day = self._roll.adjusted(self._roll.when(self._floats_from, "floats_from", self._today))
            if (place := place_of(leg.starts, self._time(day))) is None:
                raise InputError("payoff.floats_from", f"{self._floats_from} is no coupon date; give one that is.")
            first = place
        terms = [*map(Collar, *(by_period(given, name, len(leg)) for name, given in self._collar.items()))]
        if any(each.floor > each.cap for each in terms):
            raise InputError("payoff.floor", "it is above payoff.cap; correct one. Both are for the whole rate.")
        return [each if k >= first else None for k, each in enumerate(terms)]

    def declare_timetable(self, terms: Terms, exercise: Exercise) -> Timetable:
        self._parties = len(self._schedules) if len(self._dates) > 1 else 1
        counted = self._already_set[:-1]
        return dataclasses.replace(
            super().declare_timetable(terms, exercise),
            fixed=[Amount(self._due(k), self._leg.paid[k]) for k in counted],
            is_redeemed=True,
            spread=self._spread,
            names={"exercise": self._event} | ({"call": "call"} if self._parties > 1 else {}),
        )

    def _payment_on(self, time: float) -> Payment:
        return Payment(self._leg.paid[self._set_on(time) - 1])

    def _rights_on(self, time: float) -> tuple[Right, ...]:
        right = Right(self._leg.paid[self._ends[self._date_at(time)]])
        return (right,) * self._parties

    def declare_hints(self) -> Hints:
        return Hints(is_continuous=True, moneyness_suggests_value=False, checks_itself=True, working_columns=1)

    def observables_for(self, method: str, time: float) -> tuple[Observable, ...]:
        window = self._coupons.window(self._set_on(time)) if method == "on_observation" else None
        return (Bonds(window or self._bonds.dates[-1:]),)

    def listed_periods(self) -> dict[str, list[dict[str, Any]]]:
        return {"floating": self._leg.listed()}

    # What it pays

    def _set_on(self, time: float) -> int:
        return self._to_set[next_or_last(self._set_at, time)]

    def _date_at(self, time: float) -> int:
        return next_or_last(self._dates, time)

    def _interest(self, period: int, until: When | None = None) -> float:
        leg = self._leg
        accrual = leg.day_count.accrual(leg.periods[period], until)
        return leg.notionals[period] * self._coupons.so_far(period, until) * accrual

    def _paid_at_end_of(self, period: int, rate: Tensor) -> Tensor:
        return rate * (self._leg.notionals[period] * self._leg.accruals[period]) + self._instalment(period)

    def first_memory(self, prices: Prices) -> Tensor:
        rate = self._coupons.forecast(self._already_set[-1]) if self._already_set else 0.0
        return torch.full_like(prices[0][:, :1], rate).repeat(1, 2)

    def on_observation(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        rate = self._coupons.expected(self._set_on(time), prices[0][:, 0] / prices[0][:, -1])
        return torch.stack([rate, memory[:, 0]], 1)

    def on_payment_date(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._paid_at_end_of(self._set_on(time) - 1, memory[:, 1])

    def on_exercise(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._on_ending(self._event, -math.inf, memory, time)

    def on_call(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._on_ending("call", math.inf, memory, time)

    def moneyness_of(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return the last bond's price, times the notional, ``(paths,)``. What a call pays says little of the value."""
        return self.notional * prices[0][:, -1]

    def _on_ending(self, event: str, if_closed: float, memory: Tensor, time: float) -> Tensor:
        """Return what a call or a put pays ``(paths,)``, with its date's coupon if that has not been counted yet."""
        date = self._date_at(time)
        period, price = self._ends[date], self._prices[event][date]
        if price is None:
            return torch.full_like(memory[:, 0], if_closed)
        principal = price * (self._leg.notionals[period] - self._instalment(period)) / 100
        if period + 1 in self._periods and not is_after(self._coupons.set_at(period + 1), self._dates[date]):
            return torch.full_like(memory[:, 0], principal)
        return principal + self._paid_at_end_of(period, memory[:, 0])

    # Its life, from the published fixings

    def replay_events(self, life: Life, until: float) -> bool:
        last = self._ends[-1]
        life.payments = self._payments_until(last, self._prices[self._event][-1] or 100.0)
        if not is_after(self._leg.ends[last], until):
            life.ended_at = self._leg.ends[last]
        return True

    def right_used(self, decision: RecordedDecision) -> Right:
        return Right(decision.time, functools.partial(self._payments_until, *self._ended_by(decision)))

    def _payments_until(self, last: int, price: float) -> list[Amount]:
        """Return a unit of each coupon, which :meth:`size_paid` sizes, and the repayments."""
        leg, periods = self._leg, range(self._periods.start, last + 1)
        principal = Amount(price * (leg.notionals[last] - self._instalment(last)) / 100, leg.paid[last])
        instalments = (Amount(self._instalment(k), leg.paid[k]) for k in periods)
        return [*(Amount(1.0, leg.paid[k], period=k) for k in periods), *instalments, principal]

    def size_paid(self, amount: Amount, prices: KnownPrices) -> float:
        if (k := amount.period) is None:
            return amount.size
        rate = self._coupons.so_far(k, None, prices.later, prices.day(prices.elapsed))
        return self._leg.notionals[k] * rate * self._leg.accruals[k]
