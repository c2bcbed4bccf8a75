"""The periods of a swap that names no calendar, day count or stub: a whole number of them, from its start."""

from __future__ import annotations

import bisect
import datetime
from typing import Any

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.tenors import Tenor, parse_tenor
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME
from lightning_amer.market.schedules import ROUNDED

WEEK = 7 / DAYS_IN_YEAR  # how far holidays may move a date
UNEVEN = 4 / DAYS_IN_YEAR  # how far the calendar's months stray from even ones


def whole_periods(first: Any, last: Any, frequency: int, today: datetime.date | None) -> list[float] | None:
    """Return the start of each period and then the end of the last, in years from ``today``.

    If the periods do not come out whole, a swap between two dates has a stub, and this gives None. One in years is
    refused, since a slip is then likelier than a stub.
    """
    start, end = values.years(first, "payoff.start", today, past=True), values.years(last, "payoff.end", today)
    if end <= start:
        raise InputError("payoff.end", f"{last} is not after payoff.start, {first}; correct one.")
    length = (end - start) * frequency
    count = max(round(length), 1)
    if count > limits.DATES:
        raise InputError("payoff.start", f"the swap would pass the limit of {limits.DATES:,} periods; start later.")
    even, misfit = [start + (end - start) * k / count for k in range(count)], abs(length - count) / frequency
    if today and (parse_tenor(first) or parse_tenor(last)):
        return None
    if values.is_date(first) and 12 % frequency == 0:
        day, tenor = values.as_date(first, "payoff.start"), Tenor(12 // frequency)
        *rolled, final = (values.years(tenor.after(day, k), "payoff.end", today, past=True) for k in range(count + 1))
        # Dates that are whole 365-day years apart, but not whole months, mean even periods.
        if abs(final - end) < SAME_TIME or (abs(final - end) <= WEEK and misfit > SAME_TIME):
            return [*rolled, end]
    if misfit <= min(WEEK + (end - start) / 4 / DAYS_IN_YEAR, 0.1 / frequency):
        return [*even, end]
    if values.is_date(first) and values.is_date(last):
        return None
    raise InputError(
        "payoff.end",
        f"from {first} to {last} is {length:.4g} periods at {frequency} a year; make it a whole number, or set "
        "payoff.stub.",
    )


def met_by_exercise(dates: list[float], exercise: Exercise) -> list[float]:
    """Return the periods' dates, with a start moved to an exercise date that misses it only by rounding.

    A count of exercise dates is even where the calendar is not, so those may miss by a few days.
    """
    is_counted = exercise.valuation_date is not None and not values.is_list(specs.arguments(exercise)["dates"])
    slack = min(UNEVEN if is_counted else ROUNDED, (dates[1] - dates[0]) / 4)
    starts = []
    for start in dates[:-1]:
        place = bisect.bisect(exercise.times, start - UNEVEN * is_counted - SAME_TIME)
        nearest = exercise.times[min(place, len(exercise.times) - 1)]
        starts.append(nearest if 0 < nearest - start <= slack else start)
    return [*starts, dates[-1]]
