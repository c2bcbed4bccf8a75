"""Schedules of periods, and their accruals. Dates follow QuantLib's rules, and times in years roll evenly."""

from __future__ import annotations

import datetime
import itertools
import math
import re
from collections.abc import Collection
from typing import Any, NamedTuple

from lightning_amer.inputs import limits, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.tenors import Tenor, parse_tenor
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME
from lightning_amer.market.calendars import CONVENTIONS, Calendar, from_quantlib, ql, quantlib_convention, to_quantlib

When = datetime.date | float
"""A day, or for a contract that is written in years, a time."""

STUBS = ("short_first", "long_first", "short_last", "long_last")
DAY_COUNTS = ("ACT/365F", "ACT/360", "30/360", "30/360 US", "30E/360", "ACT/ACT", "ACT/ACT ISDA", "ACT/ACT ICMA")
SCHEDULE_KEYS = ("start", "end", "tenor", "calendar", "convention", "stub", "end_of_month", "include_start")
ROUNDED = 2e-4  # how far a time may be off for being written as 0.3333
SHORTEST_MONTH = 28  # days
_THIRTIES = {"30/360": "BondBasis", "30/360 US": "USA", "30E/360": "European"}  # as QuantLib names them
_SPELLINGS = {"30U/360": "30/360 US", "ACT/365FIXED": "ACT/365F", "ACT/365": "ACT/365F", "ACT/ACTISMA": "ACT/ACT ICMA"}


class Period(NamedTuple):
    """One period. ``reference`` has the dates of the regular periods that it lies in, which ACT/ACT ICMA needs."""

    start: When
    end: When
    reference: tuple[When, ...]


class Roll:
    """How dates roll: the calendar, the convention for a day that is no business day, and where the stub goes."""

    def __init__(self, field: str, calendar: Any, convention: Any, stub: Any, end_of_month: Any) -> None:
        self.field, self.calendar = field, Calendar(calendar, f"{field}.calendar")
        self.convention = _choice(
            CONVENTIONS[0] if convention is None else convention, f"{field}.convention", CONVENTIONS
        )
        self.stub = _choice(STUBS[0] if stub is None else stub, f"{field}.stub", STUBS)
        self.end_of_month = values.flag(end_of_month, f"{field}.end_of_month")
        self.names_convention = convention is not None
        is_idle = calendar is None and self.names_convention and self.convention != "unadjusted"
        self.warnings = [f"{field}.convention adjusts nothing without {field}.calendar; name one."] * is_idle

    def ends(self, start: Any, end: Any, today: datetime.date | None) -> tuple[When, When]:
        """Read the two ends of a schedule, as days if they can be, and else as years."""
        first, last = (self.when(given, name, today) for name, given in (("start", start), ("end", end)))
        if type(first) is not type(last):
            first, last = years_to(first, today, f"{self.field}.start"), years_to(last, today, f"{self.field}.end")
        if isinstance(first, float) and (self.calendar.is_given or self.end_of_month):
            raise InputError(
                f"{self.field}.calendar" if self.calendar.is_given else f"{self.field}.end_of_month",
                "it needs start and end as dates, or as tenors from exercise.valuation_date; write them so.",
            )
        if years_between(first, last) <= 0:
            raise InputError(f"{self.field}.end", f"{end} is not after {self.field}.start, {start}; correct one.")
        return first, last

    def when(self, given: Any, name: str, today: datetime.date | None) -> When:
        """Read a date, a tenor from ``today``, or years."""
        field = f"{self.field}.{name}"
        if values.is_date(given):
            return bare_day(values.as_date(given, field))
        time, tenor = values.years(given, field, today, past=True), parse_tenor(given)
        if today and (tenor or not time):
            return (tenor or Tenor(0)).after(bare_day(today))
        return time

    def periods(self, start: When, end: When, tenor: Tenor) -> list[Period]:
        """Return the periods between two :meth:`ends`."""
        if years_between(start, end) > limits.DATES * tenor.years:
            raise InputError(f"{self.field}.end", f"the periods would pass the limit of {limits.DATES:,}; use fewer.")
        is_backward = self.stub.endswith("first")
        dates, has_stub = self._rolled(start, end, tenor, is_backward)
        periods = [Period(*pair, pair) for pair in itertools.pairwise(dates)]
        if not has_stub:
            return periods
        if is_backward:
            reference = self._reference(end, dates[:0:-1], tenor, -1)[::-1]
            return [Period(dates[0], reference[-1], reference), *periods[dates.index(reference[-1]) :]]
        reference = self._reference(start, dates[:-1], tenor, 1)
        return [*periods[: dates.index(reference[0])], Period(reference[0], dates[-1], reference)]

    def _reference(self, origin: When, rolled: list[When], tenor: Tenor, direction: int) -> tuple[When, ...]:
        """Return the regular dates around a stub, from its inner end out, given those ``rolled`` from ``origin``.

        They lie whole periods from that end, as in QuantLib. Near a month's end they must roll on from the origin
        instead, or six months before 28 February would be 28 August in a schedule that has the 31st.
        """
        inner = rolled[-2:] if self.stub.startswith("long") else rolled[-1:]
        if isinstance(origin, datetime.date) and origin.day >= SHORTEST_MONTH:
            return (*inner, self._moved(origin, tenor, direction * len(rolled)))
        return inner[0], self._moved(inner[0], tenor, direction)

    def _rolled(self, start: When, end: When, tenor: Tenor, is_backward: bool) -> tuple[list[When], bool]:
        """Return the start and the end of each period, and whether the period at the far end of the roll is short."""
        if isinstance(start, datetime.date) and isinstance(end, datetime.date):
            step = ql.Period(tenor.months, ql.Months) if tenor.months else ql.Period(tenor.days, ql.Days)
            rule, convention = (
                ql.DateGeneration.Backward if is_backward else ql.DateGeneration.Forward,
                quantlib_convention(self.convention),
            )
            first, last = (to_quantlib(day, self.field) for day in (start, end))
            if years_between(self.adjusted(start), self.adjusted(end)) <= 0:
                raise InputError(f"{self.field}.end", f"it rolls to the same day as {self.field}.start; correct one.")
            made = ql.Schedule(first, last, step, self.calendar.rules, convention, convention, rule, self.end_of_month)
            return [*map(from_quantlib, made)], not made.isRegular(1 if is_backward else len(made) - 1)
        assert isinstance(start, float) and isinstance(end, float)
        length = (end - start) / tenor.years
        count = max(math.ceil(length - ROUNDED / tenor.years), 1)
        inner = [end - k * tenor.years if is_backward else start + k * tenor.years for k in range(1, count)]
        return [start, *sorted(inner), end], (count - length) * tenor.years > ROUNDED

    def _moved(self, when: When, tenor: Tenor, times: int) -> When:
        if not isinstance(when, datetime.date):
            return when + times * tenor.years
        step = ql.Period(times * tenor.months, ql.Months) if tenor.months else ql.Period(times * tenor.days, ql.Days)
        convention = quantlib_convention(self.convention)
        return from_quantlib(self.calendar.rules.advance(to_quantlib(when), step, convention, self.end_of_month))

    def adjusted(self, when: When) -> When:
        """Return a date after it has rolled by the convention."""
        return self.calendar.adjusted(when, self.convention) if isinstance(when, datetime.date) else when

    def advanced(self, when: When, business_days: int) -> When:
        """Return the date so many business days later, or earlier. Zero rolls ``when`` forwards."""
        if isinstance(when, datetime.date):
            return (
                self.calendar.advanced(when, business_days)
                if self.calendar.is_given
                else when + datetime.timedelta(business_days)
            )
        return when + business_days / DAYS_IN_YEAR

    def notice(self, when: When, business_days: int) -> When:
        """Return the date so many business days before ``when``."""
        return self.advanced(when, -business_days) if business_days else when


class DayCount:
    """One of ``DAY_COUNTS``. Plain ACT/ACT is ISDA's, and 30/360 is the bond basis."""

    def __init__(self, given: Any, field: str) -> None:
        key = re.sub(r"[\s()_]", "", str(given).upper()).replace("ACTUAL", "ACT")
        known = {name.replace(" ", ""): name for name in DAY_COUNTS} | _SPELLINGS
        if key not in known:
            raise InputError(field, f"{str(given)[:40]!r} is unknown; expected one of {', '.join(DAY_COUNTS)}.")
        self.name = known[key]

    def accrual(self, period: Period, until: When | None = None) -> float:
        """Return the years of interest from a period's start to its end, or ``until`` a day within it."""
        start, end = period.start, period.end if until is None else until
        if self.name in ("ACT/365F", "ACT/360") or not isinstance(start, datetime.date):
            return years_between(start, end) * (DAYS_IN_YEAR / 360 if self.name == "ACT/360" else 1)
        if self.name.startswith("30"):
            counter = ql.Thirty360(getattr(ql.Thirty360, _THIRTIES[self.name]))
        else:
            counter = ql.ActualActual(ql.ActualActual.ISMA if self.name.endswith("ICMA") else ql.ActualActual.ISDA)
        first, last, *regular = (
            to_quantlib(day) for day in (start, end, *period.reference) if isinstance(day, datetime.date)
        )
        if not self.name.endswith("ICMA"):
            return counter.yearFraction(first, last)
        edges = [first, *(day for day in regular[1:-1] if day < last), last]
        parts = zip(itertools.pairwise(edges), itertools.pairwise(regular), strict=False)
        return sum(counter.yearFraction(*part, *whole) for part, whole in parts)


def schedule_dates(given: dict[str, Any], field: str, today: datetime.date | None) -> list[Any]:
    """Return the adjusted end of each period of a schedule, as ISO dates or as years. 1D gives each business day.

    With ``include_start``, the start of the first period comes before them.
    """
    optional = dict.fromkeys(SCHEDULE_KEYS[3:]) | {"end_of_month": False}
    start, end, written, *rules, include_start = values.mapping(optional | given, field, SCHEDULE_KEYS)
    has_start = include_start is not None and values.flag(include_start, f"{field}.include_start")
    if hours := hours_in(written):
        if any(rules):
            raise InputError(field, "hours follow no calendar and no rule for rolling; remove those keys.")
        return _hourly(start, end, hours, field, today)[not has_start :]
    tenor, roll = parse_tenor(written), Roll(field, *rules)
    if roll.warnings:
        raise InputError(f"{field}.convention", f"it adjusts nothing without {field}.calendar; name one.")
    if not tenor or not any(tenor) or all(tenor):
        raise InputError(f"{field}.tenor", f"expected a tenor such as 1H, 1D, 2W or 3M, but got {str(written)[:40]!r}.")
    first, last = roll.ends(start, end, today)
    if tenor != Tenor(0, 1) or not (isinstance(first, datetime.date) and isinstance(last, datetime.date)):
        periods = roll.periods(first, last, tenor)
        ends = [as_written(period.end) for period in periods]
        return [as_written(periods[0].start), *ends] if has_start else ends
    earliest = first if has_start else first + datetime.timedelta(1)
    days = roll.calendar.business_days(earliest, roll.calendar.adjusted(last, roll.convention))
    return [*map(as_written, values.listed(days, field, limits.DATES))]


def hours_in(tenor: Any) -> int:
    """Return the hours of a tenor such as ``1H``, and 0 for anything else."""
    match = re.fullmatch(r"(\d{1,3}) ?(h|hrs?|hours?)", str(tenor).strip().lower())
    return int(match[1]) if match else 0


def _hourly(start: Any, end: Any, hours: int, field: str, today: datetime.date | None) -> list[str]:
    """Return the moments from ``start`` to ``end``, both included. With time zones, they are as a stopwatch has it."""
    first, last = (values.as_date(given, f"{field}.{key}") for key, given in (("start", start), ("end", end)))
    if not (isinstance(first, datetime.datetime) and isinstance(last, datetime.datetime)):
        raise InputError(field, "hours need a start and an end with a time of day, such as '2027-03-01 06:00'.")
    if (first.tzinfo is None) != (last.tzinfo is None):
        raise InputError(field, "only one of its ends has a time zone; give both one.")
    if first.tzinfo and today and not isinstance(today, datetime.datetime):
        raise values.needs_a_time_zone(field, first)
    step = datetime.timedelta(hours=hours)
    count, rest = divmod(last - first, step)
    if rest or not 0 < count <= limits.DATES:
        raise InputError(f"{field}.end", f"expected 1 to {limits.DATES:,} whole steps of {hours}H after the start.")
    return [(first + k * step).isoformat() for k in range(count + 1)]


def short_stub_warning(periods: list[Period]) -> list[str]:
    """Return a warning about a stub of a few days, which usually means that an adjusted date was given."""
    stubs = [each for each in periods if each.reference != each[:2] and years_between(*each[:2]) < 7 / DAYS_IN_YEAR]
    return [
        f"The period from {as_written(stub.start)} to {as_written(stub.end)} is a stub of under a week. Give "
        "payoff.start and payoff.end as they are before any adjustment, or set payoff.stub or payoff.end_of_month."
        for stub in stubs
    ]


def tenor_of(frequency: int, field: str, is_dated: bool) -> Tenor:
    """Return the length of a period, given how many there are in a year."""
    if 12 % frequency == 0:
        return Tenor(12 // frequency)
    if 52 % frequency == 0 and is_dated:
        return Tenor(0, 364 // frequency)
    raise InputError(field, f"{frequency} periods a year are no whole months or weeks; use 1, 2, 3, 4, 6 or 12.")


def bare_day(date: datetime.date) -> datetime.date:
    """Return a date without any time of day."""
    return date.date() if isinstance(date, datetime.datetime) else date


def years_between(start: When, end: When) -> float:
    """Return the time from one day to another, Actual/365 Fixed."""
    length = end - start  # type: ignore[operator]
    return length.days / DAYS_IN_YEAR if isinstance(length, datetime.timedelta) else length


def years_to(when: When, today: datetime.date | None, field: str = "payoff.start") -> float:
    """Return the time of a date on the model's clock. It is negative if the date has passed."""
    time = values.years(when, field, today, past=True)
    return 0.0 if abs(time) < SAME_TIME else time


def as_written(when: When, today: datetime.date | None = None) -> Any:
    """Return a date as a config would hold it. A time that is a whole number of days from ``today`` becomes a date."""
    if today and isinstance(when, float) and abs(when - round(when * DAYS_IN_YEAR) / DAYS_IN_YEAR) < SAME_TIME / 10:
        when = bare_day(today) + datetime.timedelta(round(when * DAYS_IN_YEAR))
    return when.isoformat() if isinstance(when, datetime.date) else when


def _choice(given: Any, field: str, choices: Collection[str]) -> str:
    """Read a name in any case, and with spaces or capitals in place of its underscores."""
    known = {choice.replace("_", ""): choice for choice in choices}
    if (
        key := re.sub(r"[\s_-]", "", str(given).lower()).replace("front", "first").replace("back", "last")
    ) not in known:
        raise InputError(field, f"{str(given)[:40]!r} is unknown; expected one of {', '.join(choices)}.")
    return known[key]


def day_at(time: float, today: datetime.date) -> datetime.date:
    """Return the day on which a time falls."""
    return bare_day(today + datetime.timedelta(days=(time + SAME_TIME) * DAYS_IN_YEAR))
