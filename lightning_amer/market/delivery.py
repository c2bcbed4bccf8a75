"""The delivery periods of a forward curve: months such as 2027-04 or Apr-27, quarters and years."""

from __future__ import annotations

import calendar
import datetime
import itertools
import re
from collections.abc import Sequence
from typing import Any

from lightning_amer.inputs import arrays, values, written
from lightning_amer.inputs.errors import InputError

_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTHS = {name[:length]: number for number, name in enumerate(_NAMES, start=1) for length in (3, 4, None)}
_MONTHS["jly"] = 7  # as exchanges write it
_YEAR, _LONG_YEAR, _GAP = r"(?P<year>2\d{3}|\d\d)", r"(?P<year>2\d{3})", r"[ _'/-]{0,2}"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_LONG_YEAR}[-/](?P<month>0?[1-9]|1[0-2])",
        rf"(?P<month>0?[1-9]|1[0-2])[-/]{_LONG_YEAR}",
        rf"(?P<name>{'|'.join(_MONTHS)}){_GAP}{_YEAR}",
        rf"q(?P<quarter>[1-4]){_GAP}{_YEAR}",
        rf"(?P<quarter>[1-4])q{_GAP}{_YEAR}",
        rf"{_LONG_YEAR}{_GAP}q(?P<quarter>[1-4])",
        rf"cal{_GAP}{_YEAR}",
    )
]
_DAY = datetime.timedelta(days=1)


def month_ends(period: Any) -> list[datetime.date]:
    """Return the last day of each month of a delivery period, and nothing for anything else."""
    text = (written.text_of(period) or str(period)).lower()
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if not match:
        return []
    parts = match.groupdict()
    year = 2000 + int(parts["year"]) % 1000
    months: Sequence[int] = range(1, 13)
    if "month" in parts:
        months = [int(parts["month"])]
    elif "name" in parts:
        months = [_MONTHS[parts["name"]]]
    elif "quarter" in parts:
        last = 3 * int(parts["quarter"])
        months = [last - 2, last - 1, last]
    return [datetime.date(year, month, calendar.monthrange(year, month)[1]) for month in months]


def with_month_ends(curve: dict[str, Any], field: str) -> dict[str, Any]:
    """Return a forward curve with a point on the last day of each month of its periods."""
    times = list(arrays.as_python(curve["times"])) if values.is_list(curve["times"]) else []
    ends = [month_ends(time) for time in times]
    if not any(ends):
        return curve
    for (earlier, first), (later, second) in itertools.pairwise(zip(times, ends, strict=True)):
        if not (first and second):
            continue
        if set(first) & set(second):
            raise InputError(f"{field}.times", f"{earlier} and {later} overlap; give each month one price.")
        if not _follows(first[-1], second[0]) and first[-1] < second[0]:
            raise InputError(f"{field}.times", f"the months between {earlier} and {later} have no price; add them.")
    points = [[end.isoformat() for end in some] or [time] for time, some in zip(times, ends, strict=True)]
    dated = curve | {"times": list(itertools.chain(*points))}
    prices = curve.get("values", ())
    if len(dated["times"]) > len(times) and values.is_list(prices) and len(prices) == len(times):
        dated["values"] = [price for price, some in zip(arrays.as_python(prices), points, strict=True) for _ in some]
    return dated


def first_delivery(ends: Sequence[datetime.date]) -> datetime.date | None:
    """Return the first day that a curve prices, if its dates tell. Its first period is no longer than the others."""
    periods = list(itertools.pairwise(ends))
    if all((end + _DAY).day == 1 for end in ends) and all(_follows(*period) for period in periods):
        return ends[0].replace(day=1)
    if not periods:
        return None
    return ends[0] + _DAY - max(end - start for start, end in periods)


def _follows(month_end: datetime.date, next_end: datetime.date) -> bool:
    return (month_end + _DAY).month == next_end.month and (next_end - month_end).days <= 31
