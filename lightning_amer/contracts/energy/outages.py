"""Periods in which a facility is shut, or can move less than usual."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

from lightning_amer.contracts.energy.volumes import read_volume
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import limits, values
from lightning_amer.inputs.declarations import Argument, Unit
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.schedules import bare_day, day_at

FIELD = "payoff.outages"
OUTAGES = Argument(
    keys={
        **dict.fromkeys(("date", "start", "end"), Argument(Unit.TIME)),
        **dict.fromkeys(("injection", "withdrawal"), Argument(Unit.VOLUME)),
    }
)


class Outage(NamedTuple):
    """A period, with its ends as they were written, and the ``most`` of each rate that it limits."""

    start: Any
    end: Any
    most: dict[str, float]

    def covers(self, time: float, today: datetime.date | None) -> bool:
        """Tell whether a time lies in it."""
        return lies_within(time, self.start, self.end, today)


def lies_within(time: float, start: Any, end: Any, today: datetime.date | None) -> bool:
    """Tell whether a time lies in a period. Both ends are included, and a bare date lasts its whole day."""

    def years_after(given: Any) -> float:
        if today and values.is_date(given) and len(str(given)) <= len("YYYY-MM-DD"):
            return (day_at(time, today) - bare_day(values.as_date(given, FIELD))).days
        return time - values.ageing_years(given, FIELD, today)

    return years_after(start) >= -SAME_TIME and years_after(end) <= SAME_TIME


def read_outages(given: Any, rates: Sequence[str] = ()) -> list[Outage]:
    """Read a list of ``{date}`` and ``{start, end}``. One that names none of the ``rates`` stops them all."""
    if values.is_list(given) and not len(given):
        return []
    outages = []
    for item in [given] if isinstance(given, dict) else values.listed(given, FIELD, limits.DATES):
        ends = ("date",) if isinstance(item, dict) and "date" in item else ("start", "end")
        found = values.mapping(dict.fromkeys(rates) | item if isinstance(item, dict) else item, FIELD, (*ends, *rates))
        named = {name: most for name, most in zip(rates, found[len(ends) :], strict=True) if most is not None}
        most = {name: read_volume(each, f"{FIELD}.{name}") for name, each in named.items()}
        outages.append(Outage(found[0], found[len(ends) - 1], most or dict.fromkeys(rates, 0.0)))
    return outages


def about_outages(outages: Sequence[Outage], exercise: Exercise) -> list[str]:
    """Refuse a period that ends before it starts, and warn of one to come that has no exercise date in it."""
    warnings, today = [], exercise.valuation_date
    for outage in outages:
        start, end = (values.ageing_years(each, FIELD, today) for each in outage[:2])
        if not outage.covers(start, today):
            raise InputError(FIELD, f"the period from {outage.start} ends before it starts; correct it.")
        if min(start, end) > 0 and not any(outage.covers(time, today) for time in exercise.times):
            warnings.append(f"{FIELD}: that from {outage.start} has no exercise date in it, and so changes nothing.")
    return warnings
