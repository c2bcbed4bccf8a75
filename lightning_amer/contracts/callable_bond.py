"""A bond with a fixed coupon, which its issuer may call or its holder may put."""

from __future__ import annotations

import bisect
import dataclasses
import datetime
import math
from typing import Any

from lightning_amer.contracts.bond_calls import CallSchedule, clean_price, read_rights
from lightning_amer.contracts.cash_flows import (
    CashFlow,
    Notice,
    TerminablePayoff,
    Termination,
    listed_dates,
    missed_notice,
    on_dates,
    own_dates,
)
from lightning_amer.contracts.contract import Terms
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.settlement import Amount
from lightning_amer.contracts.swap_terms import MOST_NOTICE
from lightning_amer.inputs import values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME, Items, Time
from lightning_amer.market.observables import Underlying
from lightning_amer.market.schedules import (
    DayCount,
    Roll,
    When,
    as_written,
    bare_day,
    period_entry,
    short_stub_warning,
    tenor_of,
    years_to,
)
from lightning_amer.processes.model import Model

_RIGHT = Argument(keys={key: Argument(Unit.TIME) for key in ("date", "start", "end")})


@declares(
    "a bond with a coupon of {coupon} and a notional of {notional}",
    coupon=Argument(Unit.RATE),
    start=Argument(Unit.TIME),
    end=Argument(Unit.TIME),
    frequency=Argument(Unit.PER_YEAR),
    calendar=Argument(Unit.CALENDAR),
    notional=Argument(Unit.MONEY),
    calls=_RIGHT,
    puts=_RIGHT,
    spread=Argument(Unit.RATE),
)
class CallableBond(TerminablePayoff):
    """A bond with a fixed coupon, and with calls, puts or neither. It supplies its own exercise dates.

    A call or a put pays its clean price and the accrued interest. A coupon that is due on that date is paid first.
    The result's ``price`` is dirty.

    Args:
        coupon: The yearly rate.
        start: When interest starts to accrue, before any adjustment. It may have passed.
        end: When the principal is repaid, before any adjustment.
        frequency: The coupons in a year.
        day_count: How a coupon accrues.
        calendar: A name such as ``TARGET``, or a list of names. Without one, no date is adjusted.
        convention: How a date rolls to a business day; ``modified_following`` by default. With ``unadjusted``,
            interest accrues between the unadjusted dates and is paid on the next business day.
        notional: The principal.
        calls: The issuer's rights, each ``{date, price}`` or a window ``{start, end, price}``. A price is per 100 of
            the notional. A window may have a ``tenor``, which spaces its dates.
        puts: The holder's rights, likewise.
        notice_days: The business days from the decision to the call or put.
        spread: The bond's payments are discounted at this much over the curve, continuously compounded.
        market_price: A clean price per 100. The result then has the option-adjusted spread at which it is the price.
        stub: ``short_first`` (the default), ``long_first``, ``short_last`` or ``long_last``.
        end_of_month: Whether dates roll from one month's end to the next.
    """

    nonnegative = True
    notional: float

    def __init__(
        self,
        coupon: float | str,
        start: Time,
        end: Time,
        frequency: int,
        day_count: str = "ACT/365F",
        calendar: str | Items | dict | None = None,
        convention: str | None = None,
        notional: float = 100.0,
        calls: Items = (),
        puts: Items = (),
        notice_days: int = 0,
        spread: float | str = 0.0,
        market_price: float | None = None,
        stub: str | None = None,
        end_of_month: bool = False,
    ) -> None:
        self._coupon = values.number(values.as_rate(coupon, "payoff.coupon"), "payoff.coupon", 0)
        self._start, self._end = start, end
        self._frequency = values.count(frequency, "payoff.frequency", high=52)
        self._day_count = DayCount(day_count, "payoff.day_count")
        self._roll = Roll("payoff", calendar, convention, stub, end_of_month)
        self.notional = values.positive(notional, "payoff.notional")
        by_issuer, by_holder = read_rights(calls, "payoff.calls"), read_rights(puts, "payoff.puts")
        if by_issuer and by_holder:
            raise InputError("payoff.puts", "a bond with both calls and puts cannot be priced yet; keep one kind.")
        self._rights, self._event = by_issuer or by_holder, "put" if by_holder else "call"
        self._reach = values.count(notice_days, "payoff.notice_days", 0, MOST_NOTICE)
        self._spread = values.as_spread(spread, "payoff.spread")
        self._quote = None if market_price is None else clean_price(market_price, "payoff.market_price")

    def _lay_out(self, today: datetime.date | None) -> None:
        first, last = self._roll.ends(self._start, self._end, today)
        tenor = tenor_of(self._frequency, "payoff.frequency", isinstance(first, datetime.date))
        self._today, self._periods = today, self._roll.periods(first, last, tenor)
        self._ends = [self._time(period.end) for period in self._periods]
        if self._paid(self._periods[-1].end) <= 0:
            raise InputError("payoff.end", f"{self._end} is not after the valuation date, so the bond has been repaid.")
        self._calls = CallSchedule(self._rights, f"{self._event}s", self._roll, self._periods, today)
        self._notices = [Notice(self._roll.notice(date, self._reach), date) for date in self._calls.prices]

    def _time(self, when: When) -> float:
        return years_to(when, self._today)

    def _paid(self, when: When) -> float:
        return self._time(self._roll.advanced(when, 0))

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        if exercise.by == "issuer" and self._event == "put":
            raise InputError("exercise.by", "it is the holder who puts a bond; remove this key.")
        bound = self.copy_to_bind()
        bound._lay_out(exercise.valuation_date)
        dates = listed_dates(exercise, bound._ends[-1]) if exercise.has_dates else own_dates(bound._notices, exercise)
        return on_dates(
            exercise, dates, as_written(bound._periods[-1].end), "holder" if self._event == "put" else "issuer"
        )

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        self._lay_out(exercise.valuation_date)
        flows = [
            CashFlow(end if end > 0 else paid, k, (Amount(self._interest(k), paid),))
            for k, (period, end) in enumerate(zip(self._periods, self._ends, strict=True))
            if (paid := self._paid(period.end)) > 0
        ]
        principal = CashFlow(math.inf, len(self._periods) - 1, (Amount(self.notional, flows[-1].amounts[0].paid),))
        by_notice = {round(self._time(notice.given) / SAME_TIME): notice.effective for notice in self._notices}
        decisions = exercise.times[:-1]
        dates = [by_notice.get(round(time / SAME_TIME)) or self._date_for_notice_at(time) for time in decisions]
        self._declare_underlying(decisions, dates)
        self._schedule([*flows, principal], [*map(self._termination, decisions, dates)])
        return self._warnings()

    def declare_terms(self, model: Model, exercise: Exercise) -> Terms:
        terms, now = super().declare_terms(model, exercise), bisect.bisect(self._ends, 0)
        unpaid = sum(self._interest(k) for k in range(now) if self._paid(self._periods[k].end) > 0)
        today = bare_day(self._today) if self._today and isinstance(self._periods[0].start, datetime.date) else 0.0
        accrued = unpaid + self._accrued(now, today)
        quote = None if self._quote is None else self._quote * self.notional / 100 + accrued
        return dataclasses.replace(terms, accrued=accrued, market_price=quote)

    def _interest(self, period: int, until: When | None = None) -> float:
        return self.notional * self._coupon * self._day_count.accrual(self._periods[period], until)

    def _accrued(self, period: int, date: When) -> float:
        has_begun = period < len(self._periods) and self._time(self._periods[period].start) < self._time(date)
        return self._interest(period, date) if has_begun else 0.0

    def _date_for_notice_at(self, time: float) -> When:
        """Return the date of the call or put that a listed exercise date gives notice of."""
        given: When = time
        if self._today and isinstance(self._periods[0].start, datetime.date):
            given = bare_day(self._today) + datetime.timedelta(round(time * DAYS_IN_YEAR))
        date = self._roll.advanced(given, self._reach) if self._reach else given
        if (
            self._calls.price_on(date) is None
            or self._time(date) >= self._ends[-1]
            or abs(self._time(given) - time) > SAME_TIME
        ):
            raise InputError(
                "exercise.dates",
                f"payoff.{self._event}s has no price for a notice on {as_written(given)}; remove exercise.dates, and "
                "the bond supplies its own.",
            )
        return date

    def _termination(self, notice: float, date: When) -> Termination:
        running = bisect.bisect(self._ends, self._time(date) + SAME_TIME)
        amount = (self._calls.price_on(date) or 0) * self.notional / 100 + self._accrued(running, date)
        return Termination(notice, running, (Amount(amount, self._paid(date)),))

    def _declare_underlying(self, decisions: tuple[float, ...], dates: list[When]) -> None:
        """A model is fitted to the first call of each coupon period, since a window has too many to tell apart."""
        first_in = {
            bisect.bisect(self._ends, self._time(date) + SAME_TIME): (time, self._time(date))
            for time, date in reversed([*zip(decisions, dates, strict=True)])
        }
        calls, times = sorted(first_in.values()), [self._time(self._periods[0].start), *self._ends]
        accruals = [*map(self._day_count.accrual, self._periods)]
        self._underlying = Underlying(
            [time for time, _ in calls], [start for _, start in calls], times, accruals, times
        )

    def listed_periods(self) -> dict[str, list[dict[str, Any]]]:
        terms = {"notional": self.notional, "rate": self._coupon}
        entries = [
            period_entry(each, self._roll.advanced(each.end, 0), self._day_count, self._today, **terms)
            for each in self._periods
        ]
        return {"fixed": entries}

    def _warnings(self) -> list[str]:
        warnings = [
            *self._calls.warnings,
            *missed_notice(self._notices, self._today),
            *short_stub_warning(self._periods),
        ]
        if self._day_count.name == "ACT/ACT":
            warnings.append(
                "payoff.day_count is ACT/ACT, which is read as ISDA's. Most bonds use ICMA's, whose regular coupons "
                "are equal. Write ACT/ACT ICMA or ACT/ACT ISDA."
            )
        return warnings
