"""Business days, from QuantLib's holiday tables. QuantLib is imported only once a calendar or a schedule is used."""

from __future__ import annotations

import collections
import datetime
import functools
import re
from typing import Any

import lazy_loader

from lightning_amer.inputs import limits, values
from lightning_amer.inputs.errors import InputError, closest
from lightning_amer.runtime.constants import OnHost

ql = lazy_loader.load("QuantLib")

CONVENTIONS = ("modified_following", "following", "preceding", "modified_preceding", "unadjusted")
SHORT_NAMES = {
    "NYSE": "UnitedStates.NYSE",
    "SOFR": "UnitedStates.SOFR",
    "FederalReserve": "UnitedStates.FederalReserve",
    "GovernmentBond": "UnitedStates.GovernmentBond",
    "Xetra": "Germany.Xetra",
    "Eurex": "Germany.Eurex",
}
KEYS = ("name", "holidays", "working_days", "first", "last")
FIRST_YEAR, LAST_YEAR = 1903, 2197  # QuantLib's range, less some room for rolling and for notice
SATURDAY = 5
TABLE_YEARS = range(2015, 2060)  # later, QuantLib has only the holidays that follow from a rule
LEAST_LISTED, LEAST_YEARS = 2, 6  # holidays a year, and such years: fewer are one-off closures, and no table


def to_quantlib(day: datetime.date, field: str = "payoff") -> Any:
    """Return a day as QuantLib's date."""
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise InputError(field, f"{day} is outside the years {FIRST_YEAR} to {LAST_YEAR}, which calendars cover.")
    return ql.Date(day.day, day.month, day.year)


def from_quantlib(day: Any) -> datetime.date:
    """Undo :func:`to_quantlib`."""
    return datetime.date(day.year(), day.month(), day.dayOfMonth())


class Calendar(OnHost):
    """A set of business days. With nothing ``given``, every day is one.

    ``given`` is a name, a list of names whose holidays are joined, or a mapping of ``KEYS``. In a mapping, ``holidays``
    and ``working_days`` amend the named calendar, or else the weekends. With ``first`` and ``last`` they stand in for
    it between those dates, which is how :meth:`pinned` keeps a stored trade from changing with a holiday table.
    """

    def __init__(self, given: Any, field: str) -> None:
        self._field, self._given = field, given
        mapping = given if isinstance(given, dict) else {"name": given}
        self._name, holidays, working_days, *span = values.mapping(dict.fromkeys(KEYS) | mapping, field, KEYS)
        self._holidays, self._working_days = (
            _days(days, f"{field}.{key}") for key, days in zip(KEYS[1:], (holidays, working_days), strict=False)
        )
        self._span = [values.as_date(day, field) for day in span] if any(span) else None
        self.is_given = given is not None
        if self._name is not None and not self._span:
            _named(self._name, field)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "rules"}  # which cannot be copied

    @functools.cached_property
    def rules(self) -> Any:
        """QuantLib's calendar."""
        if not self.is_given:
            return ql.NullCalendar()
        if self._name is not None and not self._span:
            # A joint calendar takes amendments of its own. Those of a named one would reach the whole process.
            rules = ql.JointCalendar([ql.NullCalendar(), *_named(self._name, self._field)])
        else:
            rules = ql.BespokeCalendar("")
            rules.addWeekend(ql.Saturday)
            rules.addWeekend(ql.Sunday)
        for day in self._holidays:
            rules.addHoliday(to_quantlib(day, self._field))
        for day in self._working_days:
            rules.removeHoliday(to_quantlib(day, self._field))
        return rules

    def pinned(self, first: datetime.date, last: datetime.date) -> Any:
        """Return the calendar as plain data that names each of its holidays from ``first`` to ``last``."""
        if self._name is None or (self._span and self._span[0] <= first and last <= self._span[1]):
            return self._given
        source = Calendar(self._name, self._field) if self._span else self
        open_days = set(source.business_days(first, last))
        days = [first + datetime.timedelta(k) for k in range((last - first).days + 1)]
        holidays = [day.isoformat() for day in days if day.weekday() < SATURDAY and day not in open_days]
        working_days = [day.isoformat() for day in days if day.weekday() >= SATURDAY and day in open_days]
        return dict(zip(KEYS, (self._name, holidays, working_days, first.isoformat(), last.isoformat()), strict=True))

    def about_missing_holidays(self, first: int, last: int) -> list[str]:
        """Return a warning for each of QuantLib's tables that ends too soon for the years ``first`` to ``last``.

        A year for which holidays were added is taken to be complete.
        """
        if self._name is None:
            return []
        warnings = []
        for name in _names(self._name, self._field):
            end = _last_listed_year(_key(name))
            if end is None or last <= end:
                continue
            known = Calendar(self._name, self._field)
            amended = {day.year for day in self._holidays if known.adjusted(day) == day}
            if missing := [year for year in range(max(first, end + 1), last + 1) if year not in amended]:
                warnings.append(
                    f"{self._field}: QuantLib lists the holidays of {name} only up to {end}, so in {missing[0]} and "
                    "later, those that move from year to year count as business days. Add them for each year of the "
                    f"contract, as {{name: {name}, holidays: [...]}}."
                )
        return warnings

    def adjusted(self, day: datetime.date, convention: str = "following") -> datetime.date:
        """Return the business day to which ``day`` rolls."""
        return from_quantlib(self.rules.adjust(to_quantlib(day, self._field), quantlib_convention(convention)))

    def advanced(self, day: datetime.date, business_days: int) -> datetime.date:
        """Return the date so many business days later, or earlier if they are negative. Zero rolls ``day`` forwards."""
        return from_quantlib(self.rules.advance(to_quantlib(day, self._field), business_days, ql.Days))

    def business_days(self, first: datetime.date, last: datetime.date) -> list[datetime.date]:
        """Return the business days from ``first`` to ``last``, both included."""
        days = (first + datetime.timedelta(k) for k in range((last - first).days + 1))
        return [day for day in days if self.rules.isBusinessDay(to_quantlib(day, self._field))]


def quantlib_convention(convention: str) -> int:
    """Return QuantLib's constant for one of ``CONVENTIONS``."""
    return getattr(ql, convention.title().replace("_", ""))


def _days(given: Any, field: str) -> list[datetime.date]:
    if given is None or (values.is_list(given) and not len(given)):
        return []
    return [values.as_date(day, field) for day in values.listed(given, field, 2 * limits.DATES)]


@functools.cache
def _markets() -> dict[str, tuple[Any, ...]]:
    """Return the class and the argument of each calendar, under names such as Japan and Canada.TSX."""
    found: dict[str, tuple[Any, ...]] = {}
    for name in dir(ql):
        cls = getattr(ql, name)
        if isinstance(cls, type) and issubclass(cls, ql.Calendar) and not name.endswith("Calendar"):
            markets = {market: number for market, number in vars(cls).items() if isinstance(number, int)}
            found[name] = (cls, markets["Settlement"]) if "Settlement" in markets else (cls,)
            found |= {f"{name}.{market}": (cls, number) for market, number in markets.items()}
    return found | {short: found[name] for short, name in SHORT_NAMES.items()}


@functools.cache
def _last_listed_year(key: str) -> int | None:
    """Return the last year of a calendar's table of holidays, or None if it needs none, or is not known.

    A holiday is from a table if no year long after has one on the same date and weekday, as a rule would give.
    """
    market = next((market for name, market in _markets().items() if _key(name) == key), None)
    if market is None:
        return None
    rules = market[0](*market[1:])
    holidays = [*map(from_quantlib, rules.holidayList(ql.Date(1, 1, TABLE_YEARS[0]), ql.Date(31, 12, LAST_YEAR)))]
    by_rule = {(day.month, day.day, day.weekday()) for day in holidays if day.year not in TABLE_YEARS}
    listed = collections.Counter(day.year for day in holidays if (day.month, day.day, day.weekday()) not in by_rule)
    years = [year for year, count in listed.items() if count >= LEAST_LISTED]
    return max(years) if len(years) >= LEAST_YEARS else None


def _key(name: Any) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


def _names(given: Any, field: str) -> list[Any]:
    return list(values.listed(given, field, 16)) if values.is_list(given) else [given]


def _named(names: Any, field: str) -> list[Any]:
    markets, calendars = {_key(name): market for name, market in _markets().items()}, []
    for name in _names(names, field):
        if _key(name) not in markets:
            close = closest(str(name), _markets())
            raise InputError(
                field,
                f"{str(name)[:40]!r} is unknown{f'; did you mean {close}?' if close else '.'} The choices are TARGET, "
                f"{', '.join(SHORT_NAMES)}, WeekendsOnly, and QuantLib's countries, such as UnitedKingdom, "
                "UnitedStates, Japan or Canada.TSX.",
            )
        cls, *market = markets[_key(name)]
        calendars.append(cls(*market))
    return calendars
