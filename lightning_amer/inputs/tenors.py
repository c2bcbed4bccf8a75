"""Tenors, such as 3M or 10Y: lengths of time in calendar months and days."""

from __future__ import annotations

import calendar
import datetime
import re
from typing import Any, NamedTuple

_UNITS = {  # each as months and days
    **dict.fromkeys(("d", "day", "days"), (0, 1)),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks"), (0, 7)),
    **dict.fromkeys(("m", "mo", "mos", "mth", "mths", "month", "months"), (1, 0)),
    **dict.fromkeys(("y", "yr", "yrs", "year", "years"), (12, 0)),
}
_PART = r"(\d{1,5}(?:\.\d+)?)[ _-]?([a-z]+) ?"
DAYS_IN_MONTH = 30  # for a part of one, as in 1.5 months


class Tenor(NamedTuple):
    """A length of time."""

    months: int
    days: int = 0

    @property
    def years(self) -> float:
        """Its length where there is no calendar: a month is a twelfth of a year, and a day is 1/365."""
        return self.months / 12 + self.days / 365

    def __str__(self) -> str:
        months = f"{self.months}M" if self.months % 12 else f"{self.months // 12}Y"
        return (months if self.months else "") + (f"{self.days}D" if self.days else "")

    def after(self, day: datetime.date, times: int = 1) -> datetime.date:
        """Return the date so many ``times`` later. A day that the month lacks becomes the month's last."""
        year, month = divmod(12 * day.year + day.month - 1 + times * self.months, 12)
        last = calendar.monthrange(year, month + 1)[1]
        return day.replace(year=year, month=month + 1, day=min(day.day, last)) + datetime.timedelta(times * self.days)


def parse_tenor(value: Any) -> Tenor | None:
    """Read ``3M``, ``10Y``, ``1 Mo``, ``1Y6M`` or ``ON``, which is overnight. Return None for anything else."""
    if not isinstance(value, str):
        return None
    text = value.strip().lower()
    if text in ("on", "o/n"):
        return Tenor(0, 1)
    parts = re.findall(_PART, text) if re.fullmatch(f"(?:{_PART}){{1,3}}", text) else []
    if not parts or any(unit not in _UNITS for _, unit in parts):
        return None
    months, days = (sum(float(count) * _UNITS[unit][k] for count, unit in parts) for k in (0, 1))
    return Tenor(int(months + 1e-9), round(days + (months - int(months + 1e-9)) * DAYS_IN_MONTH))
