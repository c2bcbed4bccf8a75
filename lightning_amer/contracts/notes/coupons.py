"""A note's coupons: when each is observed and paid, what it is, and what it needs."""

from __future__ import annotations

import datetime
import math
from typing import Any, NamedTuple

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import count_until, next_or_last
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME
from lightning_amer.market.calendars import Calendar
from lightning_amer.market.schedules import as_written

HIGHEST_LEVEL = 3  # a fraction beyond this is a percentage that lost its sign, or a price
MOST_LAG = 60  # business days
ROLLED = 7 / DAYS_IN_YEAR  # how far holidays may take a period from a whole number of months
DATES = "payoff.coupon_dates"


class CouponTerms(NamedTuple):
    """The arguments of a note that bear on its coupons. A list has an item for each coupon date."""

    dates: Any
    start: Any
    amount: float | list[float] | None
    yearly_amount: float | list[float] | None
    barrier: float | list[float]
    autocall: float | list[float]  # infinity stands for none
    paid_on: Any
    payment_lag: int
    calendar: Calendar


class Coupons:
    """Lists with an item for each coupon date, including those that have passed, whose times are negative.

    Attributes:
        times: When each is observed.
        starts: When its period starts.
        paid: When all that is fixed on that date is paid.
        amounts: What it pays, in money.
        barriers: The least performance at which it is due.
        autocalls: The least performance at which the note ends; infinity at maturity, and where there is none.
        settled: How many of the dates are today or earlier.
        are_listed: Whether the dates were listed, and not counted.
    """

    def __init__(self, terms: CouponTerms, exercise: Exercise) -> None:
        self._terms, self._today = terms, exercise.valuation_date
        left, passed = exercise.remaining(terms.dates, DATES)
        written = list(arrays.as_python(terms.dates)) if values.is_list(terms.dates) else []
        self.times = [*(values.ageing_years(day, DATES, self._today) for day in written[:passed]), *left]
        self.are_listed = bool(written)
        self.settled = count_until(self.times, 0.0)
        if self.settled > passed and not (written and values.is_date(written[passed])):
            raise InputError(
                DATES,
                "the first is today, whose coupon counts as settled; list those to come, "
                "and count it in payoff.missed_coupons if it is owed.",
            )
        self.starts = [self._first_start(), *self.times[:-1]]
        self.paid = self._payment_times()
        self.barriers = self._each(terms.barrier, "coupon_barrier")
        self.autocalls = self._autocalls(exercise.maturity)
        if terms.yearly_amount is None:
            self.amounts = self._each(terms.amount, "coupon")
        else:
            yearly = self._each(terms.yearly_amount, "coupon_rate")
            self.amounts = [amount * self.accrual(k) for k, amount in enumerate(yearly)]

    def accrual(self, index: int) -> float:
        """Return a period's length in years. One of whole months counts them as twelfths, as a term sheet does."""
        length = self.times[index] - self.starts[index]
        months = round(12 * length)
        return months / 12 if self._today and months and abs(length - months / 12) < ROLLED else length

    def due(self, index: int, count: int) -> float:
        """Return what the last ``count`` coupons up to one come to. Any from before the list are like its first."""
        return sum(self.amounts[max(index - back, 0)] for back in range(count))

    def accrued(self) -> float:
        """Return the part of the next coupon that has accrued by today."""
        if (k := self.settled) == len(self.times) or self.starts[k] >= 0:
            return 0.0
        return self.amounts[k] * -self.starts[k] / (self.times[k] - self.starts[k])

    def payment_time(self, time: float) -> float:
        """Return when a repayment that is fixed at ``time`` is made. Between listed dates, the next one's lag holds."""
        k = next_or_last(self.times, time)
        if self._terms.paid_on is not None or abs(self.times[k] - time) < SAME_TIME:
            return time + self.paid[k] - self.times[k]
        return self._after_lag(time)

    def day(self, time: float) -> Any:
        """Return a time as an ISO date, if it is one."""
        return as_written(float(time), self._today)

    def _first_start(self) -> float:
        if self._terms.start is not None:
            if (start := values.years(self._terms.start, "payoff.start", self._today, past=True)) >= self.times[0]:
                raise InputError("payoff.start", f"{self._terms.start} is not before the first of {DATES}; correct it.")
            return start
        if self.times[1:]:
            return 2 * self.times[0] - self.times[1] if values.is_list(self._terms.dates) else 0.0
        if self._terms.yearly_amount is not None and values.is_list(self._terms.dates):
            raise InputError("payoff.start", "a coupon_rate needs the length of the period; give the day it starts.")
        return min(self.times[0], 0.0)

    def _payment_times(self) -> list[float]:
        if self._terms.paid_on is None:
            return [*map(self._after_lag, self.times)]
        written = values.listed(self._terms.paid_on, "payoff.paid_on", limits.DATES)
        paid = self._each([values.ageing_years(day, "payoff.paid_on", self._today) for day in written], "paid_on")
        for day, time, observed in zip(written, paid, self.times, strict=True):
            if time < observed - SAME_TIME:
                raise InputError(
                    "payoff.paid_on", f"{day} is before its coupon date, {self.day(observed)}; correct it."
                )
        return paid

    def _after_lag(self, time: float) -> float:
        lag, calendar = self._terms.payment_lag, self._terms.calendar
        if not calendar.is_given:
            return time + lag / DAYS_IN_YEAR
        if not (self._today and values.is_list(self._terms.dates)):
            raise InputError("payoff.calendar", f"it needs exercise.valuation_date, and {DATES} as dates; give them.")
        day = datetime.date.fromordinal(self._today.toordinal() + math.floor(time * DAYS_IN_YEAR + 0.01))
        return max(values.years(calendar.advanced(day, lag), "payoff.payment_lag", self._today, past=True), time)

    def _each(self, given: Any, name: str) -> list[float]:
        if not isinstance(given, list):
            return [given] * len(self.times)
        if len(given) != len(self.times):
            raise InputError(
                f"payoff.{name}",
                f"has {len(given)} items for {len(self.times)} coupon dates; give one for each, including any that "
                "have passed.",
            )
        return given

    def _autocalls(self, maturity: float) -> list[float]:
        dates, levels = len(self.times), self._terms.autocall
        early = self.settled + sum(time < maturity - SAME_TIME for time in self.times[self.settled :])
        levels = levels if isinstance(levels, list) else [levels] * dates
        if len(levels) not in (dates, early, dates - (not maturity)):
            raise InputError(
                "payoff.autocall",
                f"has {len(levels)} levels for {dates} coupon dates; give one level, or one a date with null for none.",
            )
        early -= not maturity and self.paid[-1] > -SAME_TIME  # that date is the note's maturity
        return [*levels, math.inf][:early] + [math.inf] * (dates - early)

    def listed(self) -> list[dict[str, Any]]:
        """Return the coupons as a result's ``periods`` lists them."""
        rows = zip(self.starts, self.times, self.paid, self.amounts, self.barriers, strict=True)
        return [
            {
                "start": self.day(start),
                "end": self.day(time),
                "paid": self.day(paid),
                "amount": amount,
                "barrier": barrier,
            }
            for start, time, paid, amount, barrier in rows
        ]


def level(given: Any, field: str) -> float:
    """Read a fraction of the initial prices."""
    fraction = values.number(given, field, 0)
    if fraction > HIGHEST_LEVEL:
        raise InputError(
            field,
            f"levels are fractions of the initial prices, so {fraction:g} means {fraction:.0%}. "
            f"If you meant {fraction:g}%, write {fraction / 100:g} or {fraction:g}%.",
        )
    return fraction
