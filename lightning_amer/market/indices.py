"""Interest rate indices by name, with the conventions of their fixings and of the swaps that are quoted on them."""

from __future__ import annotations

import datetime
import functools
import re
from typing import Any, NamedTuple

from lightning_amer.inputs.errors import InputError, closest
from lightning_amer.inputs.tenors import Tenor
from lightning_amer.market.calendars import Calendar


class RateIndex(NamedTuple):
    """A published rate."""

    name: str
    currency: str
    calendar: str  # of the days on which it is fixed
    days_in_year: int  # it accrues Actual/360 or Actual/365
    spot_days: int  # from a trade to the start of its swap; and for a term rate, from a fixing to its period
    months: int = 0  # that a term rate runs for; none for an overnight rate
    usual_fixed_leg: str | None = None  # the day count, if it is not the index's own

    @property
    def is_overnight(self) -> bool:
        """Whether a coupon compounds its daily fixings."""
        return not self.months

    @property
    def day_count(self) -> str:
        """That of the index itself."""
        return "ACT/360" if self.days_in_year == 360 else "ACT/365F"

    @property
    def fixed_day_count(self) -> str:
        """That of a quoted swap's fixed leg."""
        return self.usual_fixed_leg or self.day_count

    @property
    def business_days(self) -> Calendar:
        """The calendar of its fixings."""
        return _calendar(self.calendar)

    def accrual(self, start: datetime.date, end: datetime.date) -> float:
        """Return the years of interest between two days."""
        return (end - start).days / self.days_in_year

    def end_after(self, start: datetime.date, tenor: Tenor) -> datetime.date:
        """Return the unadjusted end of a period. From a month's last business day, months run to a month's end."""
        if tenor.days or self.business_days.advanced(start, 1).month == start.month:
            return tenor.after(start)
        return Tenor(tenor.months + 1).after(start.replace(day=1)) - datetime.timedelta(1)

    def period_fixed_on(self, day: datetime.date) -> tuple[datetime.date, datetime.date]:
        """Return the start and the end of the deposit whose rate is fixed on a day, or on the business day before."""
        calendar = self.business_days
        day = calendar.adjusted(day, "preceding")
        if self.is_overnight:
            return day, calendar.advanced(day, 1)
        start = self.spot_date(day)
        return start, calendar.adjusted(self.end_after(start, Tenor(self.months)), "modified_following")

    def spot_date(self, today: datetime.date, days: int | None = None) -> datetime.date:
        """Return the day on which a swap that is traded ``today`` starts, which is usually ``spot_days`` later."""
        calendar = self.business_days
        return calendar.advanced(calendar.adjusted(today), self.spot_days if days is None else days)


INDICES = {
    index.name: index
    for index in (
        RateIndex("ESTR", "EUR", "TARGET", 360, spot_days=2),
        *(RateIndex(f"EURIBOR{months}M", "EUR", "TARGET", 360, 2, months, "30/360") for months in (1, 3, 6, 12)),
        RateIndex("SOFR", "USD", "SOFR", 360, spot_days=2),
        RateIndex("FEDFUNDS", "USD", "FederalReserve", 360, spot_days=2),
        RateIndex("SONIA", "GBP", "UnitedKingdom.Exchange", 365, spot_days=0),
        RateIndex("TONA", "JPY", "Japan", 365, spot_days=2),
        RateIndex("SARON", "CHF", "Switzerland", 360, spot_days=2),
        RateIndex("CORRA", "CAD", "Canada", 365, spot_days=1),
    )
}
_SPELLINGS = {
    "\N{EURO SIGN}STR": "ESTR",
    "ESTER": "ESTR",
    "EURIBOR1Y": "EURIBOR12M",
    "EFFR": "FEDFUNDS",
    "TONAR": "TONA",
}


def find_index(name: Any) -> RateIndex | None:
    """Return the index that a name stands for, whatever its case and its spaces, or None if there is none."""
    key = re.sub(r"[\s_-]", "", str(name).upper())
    key = re.sub(r"^(\d+[MY])(EURIBOR)$", r"\2\1", key)
    return INDICES.get(_SPELLINGS.get(key, key))


def index_named(name: Any, field: str) -> RateIndex:
    """Return the index that the argument ``field`` names."""
    if index := find_index(name):
        return index
    close = closest(str(name).upper(), INDICES)
    hint = f"; did you mean {close}?" if close else "."
    raise InputError(field, f"{str(name)[:40]!r} is no index that we know{hint} They are {', '.join(INDICES)}.")


def is_by_index(given: Any) -> bool:
    """Tell whether an argument is a mapping from the names of indices, and not a single curve or a single file."""
    if not isinstance(given, dict) or not given:
        return False
    keys = [str(key) for key in given]
    return any(map(find_index, keys)) or all(key[:1].isupper() for key in keys)


def by_index(given: Any, field: str) -> dict[RateIndex, Any]:
    """Read such a mapping."""
    found: dict[RateIndex, Any] = {}
    for name, item in given.items():
        index = index_named(name, field)
        if index in found:
            raise InputError(field, f"it names {index.name} twice; keep one.")
        found[index] = item
    return found


@functools.cache
def _calendar(name: str) -> Calendar:
    return Calendar(name, "index")
