"""The terms that a swap and a swaption share, and the legs that follow from them."""

from __future__ import annotations

import bisect
import datetime
import itertools
from collections.abc import Callable, Sequence
from typing import Any

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.rates.cash_flows import CashFlow, LinearPayoff, Notice, level_strikes, missed_notice
from lightning_amer.contracts.rates.even_periods import WEEK, met_by_exercise, whole_periods
from lightning_amer.contracts.rates.floating_rate import Interest, read_floating_rate
from lightning_amer.contracts.settlement import Amount
from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.tenors import parse_tenor
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME, Items, Time
from lightning_amer.market.observables import Underlying
from lightning_amer.market.schedules import (
    DayCount,
    Period,
    Roll,
    period_entry,
    short_stub_warning,
    tenor_of,
    years_to,
)
from lightning_amer.processes.model import Model

MOST_NOTICE = 800  # business days


@declares(
    strike=Argument(Unit.RATE),
    start=Argument(Unit.TIME),
    end=Argument(Unit.TIME),
    frequency=Argument(Unit.PER_YEAR),
    float_frequency=Argument(Unit.PER_YEAR),
    notional=Argument(Unit.MONEY),
    fee=Argument(Unit.MONEY),
    spread=Argument(Unit.RATE),
    calendar=Argument(Unit.CALENDAR),
    notice_days=Argument(Unit.COUNT),
    payment_lag=Argument(Unit.COUNT),
    fixing_lag=Argument(Unit.COUNT),
    lookback_days=Argument(Unit.COUNT),
    lockout_days=Argument(Unit.COUNT),
)
class SwapTerms(LinearPayoff):
    """The base of :class:`Swaption` and :class:`Swap`, whose arguments it reads."""

    def __init__(
        self,
        strike: float | str | Items,
        start: Time,
        end: Time,
        frequency: int,
        side: str,
        notional: float | Items = 1.0,
        calendar: str | Items | dict | None = None,
        convention: str | None = None,
        stub: str | None = None,
        day_count: str = "ACT/365F",
        float_frequency: int | None = None,
        spread: float | str = 0.0,
        notice_days: int = 0,
        payment_lag: int = 0,
        fee: float | Items = 0.0,
        settlement: str = "physical",
        floating_rate: str = "term",
        end_of_month: bool = False,
        index: str | None = None,
        fixing_lag: int | None = None,
        lookback_days: int = 0,
        lockout_days: int = 0,
        observation_shift: bool = False,
    ) -> None:
        self._floating_rate = read_floating_rate(
            floating_rate, index, fixing_lag, lookback_days, lockout_days, observation_shift
        )
        self._is_compounded, named = self._floating_rate.is_compounded, self._floating_rate.index
        calendar = named.calendar if named and calendar is None else calendar
        self.strike = _one_or_each(strike, "payoff.strike", values.as_rate)
        self.frequency = values.count(frequency, "payoff.frequency", high=52)
        self.side = values.choice(side, "payoff.side", ("payer", "receiver"))
        self._sign = 1 if self.side == "payer" else -1  # of the floating coupons
        notionals = _one_or_each(notional, "payoff.notional", _amount if values.is_list(notional) else values.positive)
        self._notionals = notionals if isinstance(notionals, list) else None
        self.notional = values.positive(max(self._notionals or [notionals]), "payoff.notional")
        self._start, self._end = start, end
        self._roll = Roll("payoff", calendar, convention, stub, end_of_month)
        self._day_count = DayCount(day_count, "payoff.day_count")
        self._has_default_day_count = day_count == "ACT/365F"
        usual = 12 // named.months if named and named.months else self.frequency
        self._float_frequency = values.count(
            usual if float_frequency is None else float_frequency, "payoff.float_frequency", high=52
        )
        if named and named.months and self._float_frequency != usual:
            raise InputError("payoff.float_frequency", f"{named.name} is paid {usual} time(s) a year; remove this key.")
        if self._float_frequency % self.frequency:
            raise InputError(
                "payoff.float_frequency",
                f"each fixed period must be a whole number of floating ones; use a multiple of {self.frequency}.",
            )
        self._margin = values.as_spread(spread, "payoff.spread")
        self._notice_days = values.count(notice_days, "payoff.notice_days", 0, MOST_NOTICE)
        self._payment_lag = values.count(payment_lag, "payoff.payment_lag", 0, limits.LAG)
        self._reach = max(self._notice_days, self._payment_lag)
        self._fee = _one_or_each(fee, "payoff.fee", lambda given, field: values.number(given, field, -1e15, 1e15))
        self._is_delivered = values.choice(settlement, "payoff.settlement", ("physical", "cash")) == "physical"
        about_dates = calendar, stub, float_frequency, end_of_month or None, self._reach or None
        self._is_plain = self._day_count.name == "ACT/365F" and all(each is None for each in about_dates)
        if not any(values.is_date(time) or parse_tenor(time) for time in (start, end)):
            self._lay_out(None)

    # The periods

    def _lay_out(self, today: datetime.date | None, exercise: Exercise | None = None) -> None:
        """Find the periods of both legs. With the ``exercise`` dates, a plain swap's periods meet them."""
        self._today = today
        if self._is_plain and (times := whole_periods(self._start, self._end, self.frequency, today)):
            pairs = itertools.pairwise(met_by_exercise(times, exercise) if exercise else times)
            self._fixed = self._floating = [Period(*pair, pair) for pair in pairs]
        else:
            first, last = self._roll.ends(self._start, self._end, today)
            last_paid = self._roll.advanced(self._roll.adjusted(last), self._payment_lag)
            if max(years_to(day, today, "payoff.end") for day in (last, last_paid)) < 0:
                raise InputError("payoff.end", f"{self._end} is before the valuation date, so the swap has ended.")
            is_dated = isinstance(first, datetime.date)
            self._fixed, self._floating = (
                self._roll.periods(first, last, tenor_of(count, f"payoff.{name}", is_dated))
                for name, count in (("frequency", self.frequency), ("float_frequency", self._float_frequency))
            )
        self._starts = [years_to(period.start, today) for period in self._fixed]
        self._strikes, self._sizes, self._fees = (
            self._by_period(given, name)
            for name, given in (
                ("strike", self.strike),
                ("notional", self._notionals or self.notional),
                ("fee", self._fee),
            )
        )
        self._notices = [
            Notice(self._roll.notice(period.start, self._notice_days), period.start) for period in self._fixed
        ]

    def _by_period(self, given: Any, name: str) -> list[float]:
        if isinstance(given, list) and len(given) != len(self._fixed):
            raise InputError(
                f"payoff.{name}",
                f"has {len(given)} items for {len(self._fixed)} fixed periods; give one value, or one for each period "
                "from payoff.start on, including any that have passed.",
            )
        return given if isinstance(given, list) else [given] * len(self._fixed)

    def _time(self, when: Any) -> float:
        return years_to(when, self._today)

    def _paid(self, period: Period) -> Any:
        return self._roll.advanced(period.end, self._payment_lag)

    def _fixed_period_of(self, floating: Period) -> int:
        return bisect.bisect(self._starts, self._time(floating.start) + SAME_TIME) - 1

    def _period_decided_at(self, time: float) -> int:
        """Return the first fixed period that a decision at ``time`` bears on; one past the last if there is none."""
        place = bisect.bisect(self._notices, time - SAME_TIME, key=lambda notice: self._time(notice.given))
        if self._notices[place:] and self._time(self._notices[place].given) < time + SAME_TIME:
            return place
        return bisect.bisect(self._starts, time - SAME_TIME)

    # The cash flows

    def _coupons(self, model: Model, first: int = 0) -> list[CashFlow]:
        """Return the unpaid fixed coupons, and the floating ones that have yet to start, from period ``first`` on."""
        flows = []
        for k, period in enumerate(self._fixed):
            if k >= first and (paid := self._time(self._paid(period))) > 0:
                flows.append(CashFlow(self._counted(period), k, (Amount(self._fixed_coupon(k), paid),)))
        for period in self._floating:
            if self._time(period.start) >= 0 and self._fixed_period_of(period) >= first:
                flows.append(
                    self._floating_coupon(period, self._floating_rate.interest(period, model, self._today, None), model)
                )
        return flows

    def _fixed_coupon(self, k: int) -> float:
        return -self._sign * self._sizes[k] * self._strikes[k] * self._day_count.accrual(self._fixed[k])

    def _floating_coupon(self, period: Period, interest: Interest, model: Model) -> CashFlow:
        """It is counted at its period's start, when its value follows from the market's state for the last time."""
        k, start, paid = self._fixed_period_of(period), self._time(period.start), self._time(self._paid(period))
        size = self._sign * self._sizes[k]
        rest = Amount(size * (self._margin * self._floating_rate.day_count.accrual(period) + interest.known), paid)
        if interest.window is None:
            return CashFlow(start, k, (rest,))
        (first, last), stand_ins = interest.window, tuple[Amount, ...]()
        if first < start:  # as under a lookback
            late = interest.from_time(start, model)
            stand_ins = (
                Amount(late.multiple / interest.multiple, paid, late.window),
                Amount((late.known - interest.known) / interest.multiple, paid),
            )
        floating = Amount(size * interest.multiple, paid, interest.window, interest.fixed_at, stand_ins)
        is_a_bond = paid == last and first == start  # a unit that grows until it is paid is worth one at the start
        return CashFlow(start, k, (Amount(floating.size, start) if is_a_bond else floating, rest), floating)

    def _counted(self, period: Period) -> float:
        """Return when a known coupon is counted: at its period's end, or if that has passed, when it is paid."""
        return end if (end := self._time(period.end)) > 0 else self._time(self._paid(period))

    def _declare_underlying(self, decisions: Sequence[float], model: Model, fee_sign: int = 1) -> None:
        """The ``fee_sign`` is 1 if a fee makes the swap that is left worth less to the holder than going without it."""
        entered = [(time, k) for time in decisions if (k := self._period_decided_at(time)) < len(self._fixed)]
        fixed, floating = (
            [*(self._time(each.start) for each in leg), self._time(leg[-1].end)]
            for leg in (self._fixed, self._floating)
        )
        swap = Underlying(
            [time for time, _ in entered],
            [self._starts[k] for _, k in entered],
            fixed,
            [self._day_count.accrual(period) for period in self._fixed],
            floating,
            self._floating_rate.index,
        )
        rates = list(self._strikes)
        for period in self._floating if self._margin else ():
            k = self._fixed_period_of(period)
            paid, fixed_paid = (model.discount(max(self._time(each.end), 0)) for each in (period, self._fixed[k]))
            rates[k] -= (
                self._margin
                * self._floating_rate.day_count.accrual(period)
                * paid
                / fixed_paid
                / (swap.accruals[k] or 1)
            )
        fees = [self._sign * fee_sign * self._fees[k] for _, k in entered]
        self._underlying = swap._replace(strikes=level_strikes(swap, rates, self._sizes, fees, model))

    def listed_periods(self) -> dict[str, list[dict[str, Any]]]:
        fixed = [
            period_entry(period, self._paid(period), self._day_count, self._today, notional=size, rate=strike)
            for period, size, strike in zip(self._fixed, self._sizes, self._strikes, strict=True)
        ]
        floating = [
            period_entry(
                period,
                self._paid(period),
                self._floating_rate.day_count,
                self._today,
                notional=self._sizes[self._fixed_period_of(period)],
            )
            for period in self._floating
        ]
        return {"fixed": fixed, "floating": floating}

    def _about_the_legs(self, model: Model, decisions: Sequence[float]) -> list[str]:
        """Return warnings about the floating rate, and about terms that are likely meant otherwise."""
        warnings, index = self._floating_rate.warnings(model), self._floating_rate.index
        if values.is_date(self._start) and parse_tenor(self._end) and self._starts[0] > WEEK:
            warnings.append(
                f"payoff.end is {self._end}, which runs from today and not from payoff.start. If it is the swap's "
                "length, give the date."
            )
        if index and self._has_default_day_count and index.fixed_day_count != self._day_count.name:
            warnings.append(
                f"payoff.day_count is ACT/365F, its default, but the fixed leg against {index.name} is usually "
                f"{index.fixed_day_count}. Set it. If it is right, writing ACT/365 Fixed removes this warning."
            )
        if (
            index
            and decisions
            and self._notice_days < self._floating_rate.fixing_lag
            and self._is_on_own_dates(decisions)
        ):
            warnings.append(
                f"payoff.notice_days is {self._notice_days}, so exercise comes after {index.name} has been fixed for "
                "the first period. That rate is taken to move until exercise. Most notices are for 2 days or more."
            )
        return warnings

    def _is_on_own_dates(self, decisions: Sequence[float]) -> bool:
        return bool({self._time(notice.given) for notice in self._notices} & set(decisions))

    def _warnings(self, decisions: Sequence[float]) -> list[str]:
        """Return warnings about terms and exercise dates that look like slips."""
        warnings = [*missed_notice(self._notices, self._today), *short_stub_warning(self._fixed)]
        if useless := sum(time > self._starts[-1] + SAME_TIME for time in decisions):
            warnings.append(
                f"{useless} exercise date(s) come after the swap's last period has started, at {self._starts[-1]:.6g} "
                "years, and so enter nothing. exercise.maturity is the last exercise date, not the swap's end."
            )
        notices = {self._time(notice.given) for notice in self._notices}
        for start in self._starts:
            near = decisions[bisect.bisect(decisions, start - WEEK) : bisect.bisect(decisions, start + WEEK)]
            if near and near[0] > start + SAME_TIME and near[0] not in notices:
                return [
                    *warnings,
                    f"Exercise at {near[0]:.6g} years comes {(near[0] - start) * DAYS_IN_YEAR:.2g} day(s) after a "
                    "period starts, and so does not enter it. If it should, list that date on or before that start.",
                ]
        return warnings


def _amount(given: Any, field: str) -> float:
    return values.number(given, field, 0, 1e15)


def _one_or_each(given: Any, field: str, read: Callable[[Any, str], float]) -> Any:
    """Read one value, or a list with one for each fixed period."""
    if not values.is_list(given):
        return read(given, field)
    labels = arrays.row_labels(given) or []
    if all(map(values.is_date, labels)) and labels != sorted(labels):
        raise InputError(field, "its dates are not in order; sort it, so that its items follow the periods.")
    return [read(item, field) for item in values.listed(given, field, limits.DATES)]
