"""A bond's calls or puts: single dates, and windows."""

from __future__ import annotations

import datetime
import math
from typing import Any, NamedTuple

from lightning_amer.contracts.rates.swap_terms import MOST_NOTICE
from lightning_amer.inputs import limits, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.tenors import Tenor, parse_tenor
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME
from lightning_amer.market.schedules import ROUNDED, Period, Roll, When, as_written, bare_day, years_between, years_to

LEAST_PRICE, MOST_PRICE = 5, 500  # per 100 of the notional; beyond these a price was more likely written in money
WINDOW_TENORS = {"1D": Tenor(0, 1), "1W": Tenor(0, 7), "1M": Tenor(1), "3M": Tenor(3)}
MOST_WINDOW_DATES = 400  # the time of a run grows with them


class Provision(NamedTuple):
    """One entry of ``calls`` or ``puts``, as it was written. A single date has no ``end``."""

    price: float
    start: Any
    end: Any = None
    tenor: Tenor | None = None


class NoticePeriod(NamedTuple):
    """So many ``days`` from a decision to the call or the put. They are business days, unless it ``counts_all``."""

    roll: Roll
    days: int = 0
    counts_all: bool = False

    @classmethod
    def read(cls, roll: Roll, days: Any, basis: Any) -> NoticePeriod:
        """Read the arguments ``notice_days`` and ``notice_basis``."""
        counts_all = values.choice(basis, "payoff.notice_basis", ("business", "calendar")) == "calendar"
        return cls(roll, values.count(days, "payoff.notice_days", 0, MOST_NOTICE), counts_all)

    def given_for(self, date: When) -> When:
        """Return the last day on which to decide for a date. In calendar days, that may be any day of the week."""
        return _days_later(date, -self.days) if self.counts_all else self.roll.notice(date, self.days)

    def effective(self, day: When) -> When:
        """Return the soonest date for which a decision on a ``day`` is in time."""
        if not self.days:
            return day
        return (
            self.roll.advanced(_days_later(day, self.days), 0)
            if self.counts_all
            else self.roll.advanced(day, self.days)
        )

    def __str__(self) -> str:
        return f"{self.days} {'calendar' if self.counts_all else 'business'} day(s)"


def _days_later(when: When, days: int) -> When:
    return when + datetime.timedelta(days) if isinstance(when, datetime.date) else when + days / DAYS_IN_YEAR


def clean_price(given: Any, field: str) -> float:
    """Read a bond's price, which is per 100 of its notional."""
    price = values.number(given, field)
    if not LEAST_PRICE <= price <= MOST_PRICE:
        raise InputError(field, f"{price:g} is no price per 100 of the notional; for par, write 100.")
    return price


def read_rights(given: Any, field: str) -> list[Provision]:
    """Read a list of ``{date, price}`` and ``{start, end, price}``. A window may also have a ``tenor``."""
    if values.is_list(given) and not len(given):
        return []
    rights = []
    for item in [given] if isinstance(given, dict) else values.listed(given, field, limits.DATES):
        if isinstance(item, dict) and {"start", "end"} & item.keys():
            start, end, price, written = values.mapping(
                {"tenor": None} | item, field, ("start", "end", "price", "tenor")
            )
            tenor = parse_tenor(written)
            if written is not None and (not tenor or not any(tenor) or all(tenor)):
                raise InputError(f"{field}.tenor", f"expected a tenor such as 1D, 1W or 3M, but got {written!r}.")
            rights.append(Provision(clean_price(price, f"{field}.price"), start, end, tenor))
        else:
            date, price = values.mapping(item, field, ("date", "price"))
            rights.append(Provision(clean_price(price, f"{field}.price"), date))
    return rights


class CallSchedule:
    """The dates on which a bond can be ended, before its last, with the price of each.

    A window is open on every business day. If that would make too many dates, it is sampled more thinly. It
    always has the soonest date for which notice can still be given, which without any notice is today.

    Attributes:
        prices: The clean price on each date from today on.
        single_dates: Those that were written as such, including any that have passed.
        named_dates: The single dates and the ends of the windows, from today on.
        warnings: One that says so, if a window was sampled.
    """

    def __init__(
        self,
        rights: list[Provision],
        name: str,
        notice: NoticePeriod,
        coupons: list[Period],
        today: datetime.date | None,
    ) -> None:
        self._roll, self._coupons, self._today, self._field = notice.roll, coupons, today, f"payoff.{name}"
        now = bare_day(today) if today and isinstance(coupons[-1].end, datetime.date) else 0.0
        self._notice = notice
        self._soonest = notice.effective(now if notice.counts_all and notice.days else self._roll.advanced(now, 0))
        self._singles: dict[When, float] = {}
        self._windows: list[tuple[When, When, Provision]] = []
        for right in rights:
            start = self._date(right.start)
            if right.end is not None:
                self._windows.append((start, self._date(right.end), right))
            elif self._singles.setdefault(start, right.price) != right.price:
                raise InputError(self._field, f"{right.start} is listed with two prices; keep one.")
        self._windows.sort(key=lambda window: self._time(window[0]))
        self._require_windows_apart()
        open_years = sum(
            max(self._time(end), 0) - max(self._time(start), 0)
            for start, end, right in self._windows
            if not right.tenor
        )
        fitting = (name for name, tenor in WINDOW_TENORS.items() if open_years <= MOST_WINDOW_DATES * tenor.years)
        written = next(fitting, "3M")
        dates = {date for window in self._windows for date in self._dates_in(*window, WINDOW_TENORS[written])}
        ahead = [date for date in {*dates, *self._singles} if 0 <= self._time(date) < self._time(coupons[-1].end)]
        self.prices = {date: self.price_on(date) for date in sorted(ahead, key=self._time)}
        self.single_dates = list(self._singles)
        self._named = [*self._singles, *(date for window in self._windows for date in window[:2])]
        self.named_dates = [date for date in self.prices if date in self._named]
        self.warnings = [
            f"{self._field}: its windows are priced on the coupon dates and every {written}, and not on every day, "
            f"to keep the run short. The interval is for those {len(dates):,} dates. To choose, give a window a tenor."
        ] * (written != "1D")

    def price_on(self, date: When) -> float | None:
        """Return the price of a date, or None if the bond cannot be ended then. The later of two windows counts."""
        return self._singles.get(date, self._in_window(self._time(date)))

    def date_for_notice(self, day: When) -> When:
        """Return the date for which notice is given on a ``day``. One that the terms name may be no business day."""
        named = (date for date in self._named if abs(years_between(self._notice.given_for(date), day)) < SAME_TIME)
        soonest = self._notice.effective(day)
        return soonest if soonest in self._named else next(named, soonest)

    def announced(self, day: When, field: str) -> tuple[When, float]:
        """Return the date and the price for a decision that a ``field`` records for a ``day``."""
        date = self.date_for_notice(day)
        if (price := self.price_on(date)) is None:
            notice = f", which is {self._notice} before that date" if self._notice.days else ""
            raise InputError(field, f"{self._field} has no price for {date}; give the day of the decision{notice}.")
        return date, price

    def price_at(self, time: float) -> float | None:
        """Return the same for a time in years."""
        singles = (price for date, price in self._singles.items() if abs(self._time(date) - time) < SAME_TIME)
        return next(singles, self._in_window(time))

    def is_in_window(self, time: float) -> bool:
        """Tell whether a time lies in a window."""
        return self._in_window(time) is not None

    def _in_window(self, time: float) -> float | None:
        prices = [
            right.price
            for start, end, right in self._windows
            if self._time(start) - SAME_TIME <= time <= self._time(end) + SAME_TIME
        ]
        return prices[-1] if prices else None

    def _time(self, when: When) -> float:
        return years_to(when, self._today, self._field)

    def _date(self, given: Any) -> When:
        when, last = self._roll.when(given, self._field.partition(".")[2], self._today), self._coupons[-1].end
        if isinstance(last, datetime.date) and not isinstance(when, datetime.date):
            raise InputError(self._field, f"{given} is in years, but the bond's dates are not; write it as a date.")
        when = self._roll.adjusted(when) if isinstance(last, datetime.date) else self._time(when)
        if not self._time(self._coupons[0].start) - SAME_TIME <= self._time(when) <= self._time(last) + SAME_TIME:
            raise InputError(self._field, f"{given} is outside the bond's life, which ends on {as_written(last)}.")
        on_coupon = (each.end for each in self._coupons if abs(years_between(each.end, when)) < ROUNDED)
        return next(on_coupon, when)

    def _require_windows_apart(self) -> None:
        latest = -math.inf
        for start, end, right in self._windows:
            if self._time(end) < self._time(start):
                raise InputError(self._field, f"the window from {right.start} ends before it starts; correct it.")
            if self._time(start) < latest - SAME_TIME:
                raise InputError(self._field, f"the window from {right.start} overlaps the one before; part them.")
            latest = self._time(end)

    def _dates_in(self, start: When, end: When, right: Provision, tenor: Tenor) -> list[When]:
        """Return what is left of a window: its first and last dates, its coupon dates, and one in every ``tenor``."""
        tenor, dates = right.tenor or tenor, [start, end, *(period.end for period in self._coupons)]
        for k in range(min(int(years_between(start, end) / tenor.years) + 2, 4 * limits.DATES)):
            step = tenor.after(start, k) if isinstance(start, datetime.date) else start + k * tenor.years
            on_coupon = (date for date in dates[: 2 + len(self._coupons)] if abs(years_between(date, step)) < ROUNDED)
            dates.append(self._roll.advanced(step, 0) if isinstance(step, datetime.date) else next(on_coupon, step))
        first = max(start, self._soonest, key=self._time)
        return [date for date in (first, *dates) if self._time(first) <= self._time(date) <= self._time(end)]
