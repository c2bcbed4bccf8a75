"""The deposits, swaps and bonds whose par rates a curve is built from, as times and accruals."""

from __future__ import annotations

import datetime
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lightning_amer.inputs.tenors import Tenor
from lightning_amer.market.indices import RateIndex
from lightning_amer.market.schedules import DayCount, Period, Roll, When, bare_day, tenor_of, years_between, years_to

OVERNIGHT = Tenor(0, 1)

LogGrowth = Callable[[Sequence[float]], np.ndarray]
"""Gives the integral of a curve's forward rate from today to each of some times."""


class Conventions(NamedTuple):
    """Those of the quoted swaps on an index; or with none, those of a government's bonds."""

    rate_index: RateIndex | None
    frequency: int  # of the fixed payments
    day_count: str
    payment_lag: int = 0
    spot_days: int = 0
    end_of_month: bool = False


class Instrument(NamedTuple):
    """A fixed leg against a floating one. A deposit has one period on each, and a bond at par is worth as much."""

    start: When
    maturity: When
    accruals: tuple[float, ...]  # of the fixed periods
    fixed_paid: tuple[float, ...]
    floating: tuple[float, ...]  # the start of each floating period, and then the end of the last
    floating_paid: tuple[float, ...]

    @property
    def last_time(self) -> float:
        """The last time of a curve on which it depends."""
        return self.fixed_paid[-1]

    def par_rate(self, projection: LogGrowth, discount: LogGrowth) -> float:
        """Return the fixed rate at which it is worth nothing."""
        interest = np.expm1(np.diff(projection(self.floating)))
        return float(interest @ np.exp(-discount(self.floating_paid))) / self.annuity(discount)

    def annuity(self, discount: LogGrowth) -> float:
        """Return today's value of a fixed rate of 1."""
        return float(np.array(self.accruals) @ np.exp(-discount(self.fixed_paid)))


@functools.lru_cache(4_096)  # each move of the market builds the curve again, on the same dates
def instrument(tenor: Tenor, conventions: Conventions, today: datetime.date | None, field: str) -> Instrument:
    """Return what is quoted ``today`` for a ``tenor``. Only a bond can do without that date."""
    index = conventions.rate_index
    if index is None:
        return _bond(tenor, conventions.frequency, today, field)
    assert today
    start = index.spot_date(bare_day(today), conventions.spot_days)
    if tenor == OVERNIGHT:
        start = index.spot_date(bare_day(today), 0)
        return _deposit(index, start, index.business_days.advanced(start, 1), today)
    if tenor.years <= index.months / 12:
        convention = "modified_following" if tenor.months else "following"
        return _deposit(index, start, index.business_days.adjusted(index.end_after(start, tenor), convention), today)
    end = index.end_after(start, tenor) if conventions.end_of_month else tenor.after(start)
    return _swap(index, start, end, conventions, today, field)


def _deposit(index: RateIndex, start: datetime.date, end: datetime.date, today: datetime.date) -> Instrument:
    first, last = years_to(start, today), years_to(end, today)
    return Instrument(start, end, (index.accrual(start, end),), (last,), (first, last), (last,))


def _swap(
    index: RateIndex,
    start: datetime.date,
    end: datetime.date,
    conventions: Conventions,
    today: datetime.date,
    field: str,
) -> Instrument:
    """Its dates are those that a :class:`Swap` with the same terms has."""
    roll = Roll(field, index.calendar, None, None, conventions.end_of_month)
    fixed = roll.periods(start, end, tenor_of(conventions.frequency, f"{field}.frequency", is_dated=True))
    floating = fixed if index.is_overnight else roll.periods(start, end, Tenor(index.months))

    def paid(periods: list[Period]) -> tuple[float, ...]:
        return tuple(years_to(roll.advanced(period.end, conventions.payment_lag), today) for period in periods)

    accruals = tuple(map(DayCount(conventions.day_count, field).accrual, fixed))
    edges = tuple(years_to(day, today) for day in (floating[0].start, *(period.end for period in floating)))
    return Instrument(fixed[0].start, fixed[-1].end, accruals, paid(fixed), edges, paid(floating))


def _bond(tenor: Tenor, frequency: int, today: datetime.date | None, field: str) -> Instrument:
    """It is issued today, and its coupon dates roll back from its maturity. A bill pays simple interest, Actual/365."""
    step = tenor_of(frequency, f"{field}.frequency", is_dated=False)
    start: When = bare_day(today) if today else 0.0
    end: When = tenor.after(bare_day(today)) if today else tenor.years
    if tenor.years <= step.years:
        last = years_between(start, end)
        return Instrument(start, end, (last,), (last,), (0.0, last), (last,))
    periods = Roll(field, None, None, None, False).periods(start, end, step)
    accruals = tuple(map(DayCount("ACT/ACT ICMA", field).accrual, periods))
    edges = (0.0, *(years_to(period.end, today) for period in periods))
    return Instrument(start, end, accruals, edges[1:], edges, edges[1:])
