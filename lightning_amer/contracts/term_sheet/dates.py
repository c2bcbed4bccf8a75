"""A term sheet's events, gathered by date."""

from __future__ import annotations

import datetime
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from lightning_amer.contracts.term_sheet.events import Event, Occasion
from lightning_amer.contracts.timetable import Payment
from lightning_amer.inputs import limits
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import count_before, count_until, is_after, merged, place_of
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.runtime.constants import OnHost


class SheetDate(NamedTuple):
    """The events of one time: those that run, in the order written, and then each party's rights."""

    time: float
    runs: tuple[Occasion, ...]
    holder: tuple[Occasion, ...]
    issuer: tuple[Occasion, ...]

    @property
    def rights(self) -> tuple[Occasion, ...]:
        """Those of both parties."""
        return *self.holder, *self.issuer

    @property
    def paid(self) -> list[float]:
        """When its payments are due."""
        return sorted({each.paid for each in self.runs if each.event.pays})

    @property
    def dues(self) -> list[Payment]:
        """Its payments: one for each of those times, and for each currency."""
        dues = {each.due for each in self.runs if each.event.pays}
        return sorted(dues, key=lambda due: (due.paid, due.currency or ""))

    @property
    def stops(self) -> bool:
        """Whether it may stop."""
        return any(each.event.stops for each in self.runs)

    @property
    def fixes(self) -> bool:
        """Whether it may change the state."""
        return any(each.event.fixes for each in self.runs)


class SheetDates(OnHost):
    """All of a sheet's dates, in order, including those that have passed. A count of them runs to ``maturity``."""

    def __init__(self, events: Sequence[Event], today: datetime.date | None, maturity: Any) -> None:
        occasions = [each for event in events for each in event.occasions(today, maturity)]
        if len(occasions) > limits.STEPS:
            raise InputError("payoff.events", f"their dates pass the limit of {limits.STEPS:,} in all; use fewer.")
        self.times = merged((each.time for each in occasions), -math.inf)[1:]
        gathered: list[list[Occasion]] = [[] for _ in self.times]
        for each in occasions:
            gathered[count_until(self.times, each.time) - 1].append(each)
        self.all = [*map(_date, self.times, gathered)]
        self.with_rights = [date for date in self.all if date.rights and not is_after(0.0, date.time)]
        self._times_with_rights = [date.time for date in self.with_rights]

    def at(self, time: float) -> SheetDate:
        """Return the events at any time, of which there may be none."""
        place = place_of(self.times, time)
        return SheetDate(time, (), (), ()) if place is None else self.all[place]

    def within(self, start: float, end: float) -> list[SheetDate]:
        """Return the dates after ``start``, up to and including ``end``."""
        return self.all[count_until(self.times, start) : count_until(self.times, end)]

    def next_rights(self, time: float) -> SheetDate:
        """Return the first date from ``time`` on that has a right, or else an empty one."""
        later = self.with_rights[count_before(self._times_with_rights, time) :]
        return later[0] if later else SheetDate(time, (), (), ())

    def last_payment(self, until: float) -> float:
        """Return when all that may be fixed by a time has been paid."""
        return max((paid for date in self.within(-math.inf, until) for paid in date.paid), default=-math.inf)

    def listed(self) -> list[dict[str, Any]]:
        """Return each date to come that may pay, stop or be decided on, as a result's ``timetable`` lists it."""
        rows, fixings = [], 0
        for date in self.within(-2 * SAME_TIME, math.inf):
            runs = date.runs if date.time > 0 else ()  # today's have been done
            does = {"pays": runs and date.paid, "may stop": runs and date.stops}
            does |= {"holder may end it": date.holder, "issuer may end it": date.issuer}
            fixings += bool(runs) and date.fixes
            if any(does.values()):
                paid = sorted({*(date.paid if runs else ()), *(each.paid for each in date.rights)})
                events = [words for words, happens in does.items() if happens]
                rows.append({"time": max(date.time, 0.0), "fixings": fixings, "events": events, "paid": paid})
                fixings = 0
        return rows


def _date(time: float, occasions: list[Occasion]) -> SheetDate:
    runs, holder, issuer = (
        tuple(each for each in occasions if each.event.party == party) for party in (None, "holder", "issuer")
    )
    for first, *others in filter(None, (holder, issuer)):
        if other := next((each for each in others if abs(each.paid - first.paid) > SAME_TIME), None):
            problem = f"{first.event.field} gives the same party a right {first.when}, which is paid on another date"
            raise InputError(other.event.field, f"{problem}; have both paid on one, and use discount().")
    return SheetDate(time, runs, holder, issuer)
