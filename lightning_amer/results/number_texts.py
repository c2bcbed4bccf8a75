"""Numbers as text, with no more digits than their errors support, and times as the contract gives them."""

from __future__ import annotations

import datetime
import math
from typing import Any

from lightning_amer.inputs.values import DAYS_IN_YEAR


def decimals(error: float) -> int:
    """Return the place of the first digit of ``error``: the last one worth showing."""
    return min(max(-math.floor(math.log10(error)), 0), 12) if error > 0 else 6


def interval_decimals(width: float) -> int:
    """Return the places that show two digits of an interval's ``width``, or none if it has those before the point."""
    return decimals(width) + 1 if width < 10 else 0


def estimate_decimals(value: float, stderr: float) -> int:
    """Return the last place of an estimate that is worth showing."""
    return decimals(max(stderr, 1e-6 * abs(value)))


def estimate_text(value: float, stderr: float, places: int | None = None) -> str:
    """Return a number and its error."""
    places = estimate_decimals(value, stderr) if places is None else places
    return f"{value:z.{places}f} +- {stderr:.{places}f}"


def limit_text(limit: float) -> str:
    """Return an upper limit to two digits, rounded up."""
    places = decimals(limit) + 1
    return f"{math.ceil(limit * 10**places) / 10**places:.{places}f}"


def percentage(value: float, stderr: float) -> str:
    """Return a chance and its error."""
    if not stderr:
        return f"{value:.0%}"
    places = decimals(100 * stderr)
    return f"{100 * value:.{places}f}% +- {100 * stderr:.{places}f}"


def deviation_text(entry: dict[str, Any], key: str) -> str:
    """Return one of the backtest's standard deviations, with its error if the release that stored it gave one."""
    stderr = entry.get(f"{key}_stderr")
    return f"{entry[key]:.2g}" if stderr is None else estimate_text(entry[key], stderr)


def range_text(low: float | None, high: float | None) -> str:
    """Return an interval that may be open at either end, rounded outwards."""
    ends = [end for end in (low, high) if end is not None]
    if not ends:
        return "too few paths"
    size = ends[1] - ends[0] if ends[1:] else abs(ends[0]) / 10
    places = decimals(max(size, 1e-6 * abs(ends[0]))) + 1
    least, most = (
        None if end is None else f"{outwards(end * 10**places) / 10**places:.{places}f}"
        for end, outwards in ((low, math.floor), (high, math.ceil))
    )
    if least and most:
        return f"{least} to {most}"
    return f"at least {least}" if least else f"at most {most}"


def interval_text(low: float, high: float) -> str:
    """Return an interval with its ends rounded outwards."""
    places = interval_decimals(high - low)
    unit = 10.0**-places
    ends = (low, high) if low == high else (math.floor(low / unit) * unit, math.ceil(high / unit) * unit)
    width = f"{high - low:.2g}"
    return f"[{ends[0]:.{places}f}, {ends[1]:.{places}f}]  width {width if high - low < 99 else f'{float(width):.0f}'}"


def moment(time: float, today: datetime.date) -> datetime.datetime:
    """Return the moment that lies ``time`` years after ``today``."""
    start = datetime.datetime.fromisoformat(today.isoformat())
    return start + datetime.timedelta(seconds=round(time * DAYS_IN_YEAR * 86_400))


def time_text(time: float, today: datetime.date | None) -> str:
    """Return a time as an ISO date if there is a valuation date, and else in years."""
    return moment(time, today).date().isoformat() if today else f"{time:.4g} y"


def when_text(time: float, today: datetime.date | None) -> str:
    """Return a time as the end of a sentence: "on 2027-01-04", or "in 0.5 years"."""
    if not time:
        return "today"
    if not today:
        return f"in {time:.4g} year{'s' * (time != 1)}"
    is_whole_days = abs(time * DAYS_IN_YEAR - round(time * DAYS_IN_YEAR)) < 1e-4
    has_hours = isinstance(today, datetime.datetime) and not is_whole_days
    return f"on {time_text(time, today)}" + (f" at {moment(time, today):%H:%M}" if has_hours else "")
