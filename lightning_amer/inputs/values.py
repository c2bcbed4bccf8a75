"""Numbers, counts and times, as people write them."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from lightning_amer.inputs import arrays, limits, written
from lightning_amer.inputs.errors import InputError, refuse_slip, suggestion
from lightning_amer.inputs.tenors import parse_tenor

Time = float | str
"""Years from the valuation date, a tenor from it such as ``3M``, or an ISO date."""

Items = Sequence
"""A list in a constructor's signature. It names no item type, since the command line's parser would take time
quadratic in the length to check one; the constructors check every item themselves."""

SAME_TIME = 1e-7
"""Times closer than this many years (three seconds) are one time."""

DAYS_IN_YEAR = 365  # Actual/365 Fixed
SERIAL_OF_2000 = 36_526  # the number under which spreadsheets keep the first day of that year
SAVED_AS_SERIAL = "a spreadsheet may have saved a date as its number"
_DECIMAL = r"[+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?"
_NUMBER = re.compile(rf"({_DECIMAL})\s*(?:(%|bps?)|/\s*({_DECIMAL}))?")
BARE_LIMITS = {
    "rate": 1,
    "projection": 1,
    "dividend_yield": 1,
    "volatility": 3,
    "jump_volatility": 3,
    "loadings": 3,
    "variance": 4,
    "long_run_variance": 4,
}
"""From these sizes on, a bare number is more likely a percentage that lost its sign, and must be written with one."""

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d(:?\d\d)?)?)?")


def parse_number(text: str) -> int | float | None:
    """Read ``12``, ``1e6``, ``1_000``, ``5%``, ``80bp`` or ``1/12``; return None for anything else."""
    match = _NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if not match:
        return None
    top, percent, bottom = match.groups()
    if bottom:
        return float(top) / float(bottom) if float(bottom) else None
    value = Decimal(top) / (100 if percent == "%" else 10_000) if percent else Decimal(top)
    is_count = not percent and value == value.to_integral_value() and abs(value) < 2**63
    return int(value) if is_count and ("." not in top or "e" in top.lower()) else float(value)


def as_number(value: Any) -> float | None:
    """Return the number that a value is or spells, and None for anything else."""
    found = parse_number(value) if isinstance(value, str) else arrays.as_python(value)
    return found if isinstance(found, int | float) else None


def number(value: Any, field: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Return ``value`` as a finite float in ``[low, high]``."""
    parsed = parse_number(value) if isinstance(value, str) else arrays.as_python(value)
    if isinstance(parsed, bool) or not hasattr(parsed, "__float__") or is_list(parsed):
        raise InputError(field, f"expected a number, but got {_brief(value)}{written.advice(value)}.")
    result = float(parsed) if abs(parsed) < 1e300 else math.nan  # type: ignore[arg-type]
    if not math.isfinite(result):
        raise InputError(field, f"expected a finite number, but got {_brief(value)}.")
    if not low <= result <= high:
        bound = f"at least {low:,.12g}" if result < low else f"at most {high:,.12g}"
        raise InputError(field, f"expected {bound}, but got {result:,.12g}.")
    return result


def positive(value: Any, field: str, high: float = 1e15) -> float:
    """Return ``value`` as a float above zero."""
    result = number(value, field, high=high)
    if result <= 0:
        raise InputError(field, f"expected a number above 0, but got {result:g}.")
    return result


def as_price(value: Any, field: str) -> float:
    """Return a price that may have either sign."""
    return number(value, field, -1e15, 1e15)


def fraction(value: Any, field: str, low: float, high: float) -> float:
    """Return a yearly rate or volatility. One of ``high`` or more in size must be written as a percentage."""
    result = number(value, field)
    if isinstance(value, str) and "%" in value:
        return number(result, field, low and -limits.PERCENTAGE, limits.PERCENTAGE)
    if result >= high or (low < 0 and result <= low):
        other = f" For {result:.0%}, write it with its sign." if abs(result) <= limits.PERCENTAGE else ""
        raise InputError(
            field,
            f"{result:g} means {result:.0%} a year. "
            f"If you meant {result:g}%, write {result / 100:g} or {result:g}%.{other}",
        )
    return number(result, field, low)


def as_rate(value: Any, field: str) -> float:
    """Return a continuously compounded rate or yield."""
    return fraction(value, field, -BARE_LIMITS["rate"], BARE_LIMITS["rate"])


def as_spread(given: Any, field: str) -> float:
    """Read a spread, which is a yearly rate."""
    if abs(spread := number(given, field)) >= 1:
        raise InputError(field, f"{spread:g} means {spread:.0%} a year; for basis points, write {spread:g}bp.")
    return spread


def as_volatility(value: Any, field: str) -> float:
    """Return a yearly volatility."""
    return fraction(value, field, 0, BARE_LIMITS["volatility"])


def count(value: Any, field: str, low: int = 1, high: float = limits.PATHS) -> int:
    """Return ``value`` as a whole number in ``[low, high]``."""
    result = number(value, field, low, high)
    if not result.is_integer():
        raise InputError(field, f"expected a whole number, but got {result:g}.")
    return int(result)


def flag(value: Any, field: str) -> bool:
    """Return a switch, refusing text such as ``"false"`` that Python would take for true."""
    if value not in (True, False):
        raise InputError(field, f"expected true or false, but got {_brief(value)}.")
    return bool(value)


def optional_flag(value: Any, field: str) -> bool | None:
    """Return a switch, or None if nothing was said."""
    return None if value is None else flag(value, field)


def choice(value: Any, field: str, choices: Sequence[str]) -> str:
    """Return the one of ``choices`` that ``value`` is, in whichever case it is written."""
    for each in choices:
        if each.lower() == str(value).lower():
            return each
    raise InputError(field, f"{_brief(value)} is unknown; {suggestion(str(value), choices)}")


def is_list(value: Any) -> bool:
    """Tell whether ``value`` is a list, a tuple, or an array with at least one axis."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def listed(value: Any, field: str, most: int) -> list[Any]:
    """Return a list of between one and ``most`` items."""
    if not is_list(value):
        raise InputError(field, f"expected a list, but got {_brief(value)}{written.advice(value)}.")
    if not 0 < len(value) <= most:
        raise InputError(field, f"expected between 1 and {most:,} items, but got {len(value):,}.")
    return list(arrays.as_python(value))


def is_date(value: Any) -> bool:
    """Tell whether ``value`` is a date or is written like an ISO one, with or without a time of day."""
    value = arrays.as_python(value)
    return isinstance(value, datetime.date) or (isinstance(value, str) and bool(_ISO_DATE.fullmatch(value)))


def is_bare_day(date: Any) -> bool:
    """Tell whether a date has no time of day. Midnight counts as none."""
    day = as_date(date, "date")
    return not isinstance(day, datetime.datetime) or day.time() == datetime.time()


def date_text(date: datetime.date) -> str:
    """Return a date in ISO form. A ``datetime`` at midnight is a bare day, as NumPy and pandas have no other."""
    return date.isoformat().removesuffix("T00:00:00")


def as_date(value: Any, field: str) -> datetime.date:
    """Return the day of a date or of its ISO text, as a ``datetime`` if it has a time of day."""
    try:
        given = arrays.as_python(value)
        text = date_text(given) if isinstance(given, datetime.date) else given
        return datetime.date.fromisoformat(text) if len(text) <= 10 else datetime.datetime.fromisoformat(text)
    except (TypeError, ValueError):
        why = f"; {SAVED_AS_SERIAL}" if is_serial(value) else ""
        raise InputError(field, f"expected a date as YYYY-MM-DD, but got {_brief(value)}{why}.") from None


def is_serial(value: Any) -> bool:
    """Tell whether a value is the number under which spreadsheets keep a date of this century."""
    return SERIAL_OF_2000 <= (as_number(value) or 0) < 2 * SERIAL_OF_2000


def years(value: Any, field: str, today: datetime.date | None, past: bool = False) -> float:
    """Return a time in years from ``today``, the valuation date. It may be negative only if ``past`` says so."""
    earliest = -math.inf if past else 0
    if tenor := parse_tenor(value):
        number(tenor.years, field, high=limits.YEARS)
        return (tenor.after(today) - today).days / DAYS_IN_YEAR if today else tenor.years
    if not is_date(value):
        if isinstance(value, str) and parse_number(value) is None:
            raise InputError(
                field, f"expected years, a tenor such as 3M, or a date as YYYY-MM-DD, but got {_brief(value)}."
            )
        if written.is_surely_a_month(value):
            refuse_slip(
                field,
                f"{written.text_of(value)} looks like a date, but would be read as a fraction of a year; "
                "write the day as YYYY-MM-DD.",
            )
        if (time := number(value, field, earliest)) > limits.YEARS:
            remedy = SAVED_AS_SERIAL if time > SERIAL_OF_2000 else f"for days, write {time:g}/365"
            raise InputError(
                field,
                f"expected at most {limits.YEARS:g}, but got {time:,.12g}. Times are years, or dates as YYYY-MM-DD; "
                f"{remedy}.",
            )
        return time
    day = as_date(value, field)
    if today is None:
        raise InputError(field, f"the date {day} needs exercise.valuation_date; set it, or give a time in years.")
    days = _days_between(today, day, field)
    if days < earliest:
        raise InputError(field, f"{day} is before the valuation date, {today}; remove it.")
    return number(days / DAYS_IN_YEAR, field, earliest, limits.YEARS)


def _days_between(today: datetime.date, date: datetime.date, field: str) -> float:
    """A bare date is a whole number of days from today, and a bare today begins at midnight."""
    if not isinstance(date, datetime.datetime):
        return date.toordinal() - today.toordinal()
    if not isinstance(today, datetime.datetime):
        today = datetime.datetime.combine(today, datetime.time(), date.tzinfo)
    if (date.tzinfo is None) != (today.tzinfo is None):
        raise InputError(field, f"of {date} and the valuation date, {today}, only one has a time zone; give both one.")
    if date.time() == today.time() == datetime.time():  # midnights name days, whatever summer time does between them
        return date.toordinal() - today.toordinal()
    return (date - today) / datetime.timedelta(days=1)


def increasing(values: Sequence[float], given: Sequence[Any], field: str) -> None:
    """Refuse ``values`` that do not strictly increase, quoting them as they were ``given``."""
    for i in range(1, len(values)):
        if values[i] <= values[i - 1]:
            later, earlier = (written.text_of(item) or item for item in (given[i], given[i - 1]))
            raise InputError(field, f"{later} comes after {earlier}; list them once each, in order.")


def ageing_years(value: Any, field: str, today: datetime.date | None) -> float:
    """Return a time in years that is negative if it is a date that has passed. A number of years cannot pass."""
    return years(value, field, today, past=is_date(value))


def schedule(values: Any, field: str, today: datetime.date | None, ageing: bool = False) -> list[float]:
    """Return a list of strictly increasing times, in years. With ``ageing``, dates that have passed are negative."""
    given = listed(values, field, limits.DATES)
    times = [(ageing_years if ageing else years)(value, field, today) for value in given]
    if sorted(set(times)) != times and not isinstance(today, datetime.datetime):
        dates = [as_date(value, field) for value in given if is_date(value)]
        zoned = [date for date in dates if isinstance(date, datetime.datetime) and date.tzinfo]
        if len({date.utcoffset() for date in zoned}) > 1:
            raise needs_a_time_zone(field, zoned[0])
    increasing(times, given, field)
    return times


def needs_a_time_zone(field: str, example: datetime.datetime) -> InputError:
    """Return the error for hours with time zones, when the valuation date does not say which hour it is."""
    midnight = example.replace(hour=0, minute=0, second=0).isoformat(" ", "minutes")
    return InputError(
        field, f"these hours have a time zone, so exercise.valuation_date needs a time and one too, as in '{midnight}'."
    )


def mapping(value: Any, field: str, keys: Sequence[str]) -> list[Any]:
    """Return the values of a mapping that has exactly ``keys``."""
    if not isinstance(value, dict):
        advice = "" if is_list(value) else written.advice(value)
        raise InputError(field, f"expected {{{', '.join(keys)}}}, but got {_brief(value)}{advice}.")
    for key in value:
        if key not in keys:
            raise InputError(f"{field}.{key}", f"unknown key; {suggestion(str(key), keys)}")
    for key in keys:
        if key not in value:
            raise InputError(f"{field}.{key}", "this key is missing; add it.")
    return [value[key] for key in keys]


def _brief(value: Any) -> str:
    if getattr(value, "ndim", 0) > 0:
        return f"a {type(value).__name__} of {len(value):,} item(s)"
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
