"""The timetable: the one statement of what a contract does on each date, and of when its money changes hands.

On a date, a contract may fix its memory, pay, end by itself, and let a party decide, in that order. The grid, the
price, what is owed on an exposure date and the cash since the last run all follow from it. Times are years from today.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from lightning_amer.contracts.default_risk import Default
from lightning_amer.contracts.modes_and_actions import Switching
from lightning_amer.inputs.times import is_after, place_of


class Amount(NamedTuple):
    """Money that the holder is ``paid`` at a time. With a floating period, it first grows at that period's rate.

    Attributes:
        fixed_at: When that rate is set, if that is before its period.
        stand_ins: Amounts with the mean of one unit of it, for a date that comes soon after its period has begun. The
            market's state does not remember those few days.
        is_compounded: Whether the rate is set day by day, and not at its period's start.
        period: The index of that period in its leg.
        currency: That in which it is paid, if it is not the contract's own.
    """

    size: float
    paid: float
    grows_over: tuple[float, float] | None = None
    fixed_at: float | None = None
    stand_ins: tuple[Amount, ...] = ()
    is_compounded: bool = False
    period: int | None = None
    currency: str | None = None

    def written(self, date: Any) -> dict[str, Any]:
        """Return a known amount as a config would list it, given its ``date``."""
        return {"date": date, "amount": self.size} | ({"currency": self.currency} if self.currency else {})

    def as_seen_at(self, time: float) -> list[Amount]:
        """Return amounts with its value, which follow from the market's state at ``time``."""
        if self.stand_ins and self.grows_over and is_after(time, self.grows_over[0]):
            return [each._replace(size=each.size * self.size) for each in self.stand_ins]
        return [self]


class Payment(NamedTuple):
    """What a date fixes, to be ``paid`` then or later. Its ``size`` is given if it depends on no price."""

    paid: float
    size: float | None = None
    currency: str | None = None  # if it is not the contract's own


class Right(NamedTuple):
    """What a party may do on a date, in place of letting the contract go on.

    Attributes:
        paid: When its amount is paid.
        delivers: Lists what is then really paid, if that amount is only the value of later ones, as a swap's is.
        in_cash: What is paid where the contract's ``takes_cash`` says that the holder does not convert.
    """

    paid: float
    delivers: Callable[[], Sequence[Amount]] | None = None
    in_cash: Amount | None = None


class EventDate(NamedTuple):
    """All that happens at one time. In a game the holder's right comes first, and the issuer's second."""

    time: float
    fixes: bool = False
    payments: tuple[Payment, ...] = ()
    may_end: bool = False
    rights: tuple[Right, ...] = ()

    @property
    def only_fixes(self) -> bool:
        """Whether nothing is paid, ended or decided, so that it needs no step of the networks."""
        return not (self.payments or self.may_end or self.rights)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Timetable:
    """A contract's dates from today on, and what its past has left.

    What is fixed or paid today counts as done, and today's memory has seen it. Only a decision can be open today.

    Attributes:
        dates: In order.
        fixed: What has been fixed by today, and is still to be paid.
        repayment: What is paid for the contract's end, if that has come by today and is still in the price.
        listed: The payments as they are really made if nobody decides, where all can be listed today. Each date's
            payment is then only the value of those that become known on it.
        is_redeemed: Whether nobody decides on its last payment, so that maturity is no exercise date.
        ends_by_memory: Whether its memory alone says if it has ended and what it owes. It is then asked at any time.
        switching: Its modes and actions, where there is more to decide than to hold or to exercise.
        spread: Its payments are discounted at this much a year over the curve.
        default: That of its issuer.
        names: Its own words for "exercise", "end" and the like.
    """

    dates: Sequence[EventDate]
    fixed: Sequence[Amount] = ()
    repayment: Amount | None = None
    listed: Sequence[Amount] | None = None
    is_redeemed: bool = False
    ends_by_memory: bool = False
    switching: Switching | None = None
    spread: float = 0.0
    default: Default = Default()  # noqa: RUF009  (it cannot be changed)
    names: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def is_game(self) -> bool:
        """Whether both parties decide. The holder's amount may then be minus infinity, and the issuer's infinity."""
        return any(len(date.rights) > 1 for date in self.dates)

    @functools.cached_property
    def times(self) -> list[float]:
        """Those of its dates."""
        return [date.time for date in self.dates]

    @functools.cached_property
    def fixings(self) -> list[float]:
        """The times at which it updates its memory."""
        return [date.time for date in self.dates if date.fixes]

    def at(self, time: float) -> EventDate:
        """Return what happens at any time, which may be nothing."""
        place = place_of(self.times, time)
        date = EventDate(time) if place is None else self.dates[place]
        if not is_after(time, 0.0):
            return EventDate(time, rights=date.rights)
        return date._replace(payments=(Payment(time),), may_end=True) if self.ends_by_memory else date


def chronological(dates: Iterable[EventDate]) -> list[EventDate]:
    """Return the ``dates`` in order, with the events of those that are one time put together."""
    kept: list[EventDate] = []
    for date in sorted(dates, key=lambda each: each.time):
        if kept and not is_after(date.time, kept[-1].time):
            other = kept.pop()
            time = date.time if date.rights else other.time
            date = EventDate(
                time,
                fixes=date.fixes or other.fixes,
                payments=date.payments or other.payments,
                may_end=date.may_end or other.may_end,
                rights=date.rights or other.rights,
            )
        kept.append(date)
    return kept
