"""Who may exercise, and when."""

from __future__ import annotations

import copy
import datetime
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from lightning_amer.contracts.entitlement import Entitlement
from lightning_amer.inputs import arrays, limits, specs, values
from lightning_amer.inputs.attributes import Adjustable
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import ContractEnded, InputError, is_reading_stored_input
from lightning_amer.inputs.tenors import parse_tenor
from lightning_amer.inputs.values import SAME_TIME, Items, Time
from lightning_amer.market.schedules import bare_day, schedule_dates

LONGEST_SETTLEMENT = 0.3  # years from maturity to the last payment


RECORDS = ("exercised_on", "called_on")
"""The keys of ``exercise`` that record a decision."""


class RecordedDecision(NamedTuple):
    """An exercise or a call that has been made."""

    field: str  # that recorded it
    day: datetime.date
    time: float  # in years from today, and so at most 0

    @property
    def is_call(self) -> bool:
        """Whether it was recorded as the issuer's."""
        return self.field.endswith("called_on")

    def ended(self) -> ContractEnded:
        """Return the error that says that it has left nothing."""
        verb = "called" if self.is_call else "exercised"
        return ContractEnded(self.field, f"the contract was {verb} on {self.day}, and nothing more is paid.")


class Remaining(NamedTuple):
    """What is left of a schedule."""

    times: list[float]  # in years, from today on; there may be none
    passed: int  # how many dates came before today


@declares(
    maturity=Argument(Unit.TIME),
    dates=Argument(Unit.SCHEDULE),
    opens=Argument(Unit.TIME),
    refraction=Argument(Unit.YEARS),
    rights=Argument(Unit.COUNT),
    min_rights=Argument(Unit.COUNT),
    exercised_on=Argument(Unit.TIME),
    called_on=Argument(Unit.TIME),
)
class Exercise(Adjustable):
    """The exercise dates. Maturity is always one of them.

    A contract that knows its own dates, such as a swaption or a callable bond, needs only the ``valuation_date``.

    Args:
        maturity: In years, as a tenor, or as an ISO date, which may have a time of day. By default it is the last of
            the listed ``dates``. 0, or today, gives the payoff.
        dates: A count of even dates after time 0, a list of times or ISO dates, or a schedule
            ``{start, end, tenor, calendar, convention, stub, end_of_month, include_start}``.
        at_start: Whether the holder may exercise today as well.
        opens: The first exercise date, for a window that opens late. A count of dates then runs evenly
            from it to maturity, both included.
        valuation_date: Today, as an ISO date. Other dates are measured from it, Actual/365 Fixed, and those
            before it drop out.
        american: Whether to bound and estimate the value under continuous exercise as well.
        by: Who decides: the ``holder``, or the ``issuer``, who calls so as to pay least.
        rights: The most exercises, one a date.
        min_rights: The fewest.
        refraction: The least time between two exercises, in years.
        exercised_on: The day on which the holder exercised, or gave notice of that, if it has happened.
        called_on: Likewise for the issuer's call.
    """

    def __init__(
        self,
        maturity: Time | None = None,
        dates: int | Items | dict | None = None,
        at_start: bool = False,
        opens: Time | None = None,
        valuation_date: str | None = None,
        american: bool = False,
        by: str = "holder",
        rights: int = 1,
        min_rights: int = 0,
        refraction: float = 0.0,
        exercised_on: str | None = None,
        called_on: str | None = None,
    ) -> None:
        self.by = values.choice(by, "exercise.by", ("holder", "issuer"))
        if isinstance(rights, int) and rights == 0 and not isinstance(rights, bool):
            raise InputError("exercise.rights", "expected at least 1. Once the last is used, give exercised_on.")
        self.rights = values.count(rights, "exercise.rights")
        self.min_rights = values.count(min_rights, "exercise.min_rights", 0)
        self.refraction = values.number(refraction, "exercise.refraction", 0, limits.YEARS)
        self.entitlement = Entitlement(self.by == "issuer", self.rights, self.min_rights, self.refraction)
        self.valuation_date = (
            None if valuation_date is None else values.as_date(valuation_date, "exercise.valuation_date")
        )
        self.written_schedule = dict(dates) if isinstance(dates, dict) else None  # which is stored as its dates
        self.has_dates, self.has_expired = dates is not None, False
        self.decision = self._recorded({"exercise.exercised_on": exercised_on, "exercise.called_on": called_on})
        if dates is not None:
            self._take_dates(maturity, dates, at_start, opens, american)

    def _recorded(self, given: dict[str, Any]) -> RecordedDecision | None:
        fields = [field for field, day in given.items() if day is not None]
        if not fields:
            return None
        field, day = fields[0], values.as_date(given[fields[0]], fields[0])
        if fields[1:]:
            raise InputError(field, f"a contract ends only once; keep this key or {fields[1]}.")
        if self.rights > 1:
            raise InputError(field, "it is for the last right. Until then, lower exercise.rights after each exercise.")
        if self.valuation_date is None:
            raise InputError(field, "it needs exercise.valuation_date; set that.")
        if (time := values.years(bare_day(day), field, self.valuation_date, past=True)) > 0:
            raise InputError(
                field, f"{day} is after the valuation date; give the day of the decision, once it is made."
            )
        return RecordedDecision(field, bare_day(day), time)

    def require_decision_on(self, own_days: Sequence[Any] = ()) -> None:
        """Refuse a recorded decision on a day that is not among the listed dates, or else a contract's ``own_days``."""
        given = specs.arguments(self)
        assert self.decision
        written = [*arrays.as_python(given["dates"]), given["maturity"]] if values.is_list(given["dates"]) else own_days
        days = [bare_day(values.as_date(day, "exercise.dates")) for day in written if values.is_date(day)]
        if days and self.decision.day not in days and not given["american"]:
            recorded = self.decision.day
            nearest = min(days, key=lambda day: abs(day - recorded))
            raise InputError(
                self.decision.field,
                f"{recorded} is no exercise date, and the nearest is {nearest}; give the day of the decision.",
            )

    def without_dates(self) -> Exercise:
        """Return the terms of a contract on which nobody has anything left to decide."""
        return Exercise(valuation_date=specs.arguments(self)["valuation_date"])

    def _take_dates(self, maturity: Any, dates: Any, at_start: bool, opens: Time | None, american: bool) -> None:
        if isinstance(dates, dict):
            written, dates = dates, schedule_dates(dates, "exercise.dates", self.valuation_date)
            specs.substitute(self, written, dates)
        if maturity is None and not values.is_list(dates):
            raise InputError("exercise.maturity", "a count of dates runs up to maturity; add this key with a value.")
        maturity = values.listed(dates, "exercise.dates", limits.DATES)[-1] if maturity is None else maturity
        self.maturity = values.ageing_years(maturity, "exercise.maturity", self.valuation_date)
        if self.maturity < 0:  # the contract will say whether a payment is still to come
            self.has_expired, self._last_date = True, maturity
            is_long_over = self.maturity < -LONGEST_SETTLEMENT and specs.arguments(self)["maturity"] is not None
            if is_long_over and not (self.decision or is_reading_stored_input()):
                self.require_unexpired()
            return
        if 0 < self.maturity < 100 * SAME_TIME:
            raise InputError("exercise.maturity", f"{maturity} leaves only minutes; for the payoff now, write 0.")
        self.american = values.flag(american, "exercise.american")
        if self.american and self.entitlement.issuer:
            raise InputError("exercise.american", "an issuer's call is priced on its dates alone; list them.")
        if self.american and self.rights > 1:
            raise InputError("exercise.american", "several exercise.rights are used one a date; list the dates.")
        first = None if opens is None else values.ageing_years(opens, "exercise.opens", self.valuation_date)
        if first is not None and first > self.maturity:
            raise InputError("exercise.opens", f"{opens} is after maturity, {maturity}; open the window earlier.")

        times, self.passed = self.remaining(dates, "exercise.dates", first)
        times, self.opens = times or [self.maturity], max(first or 0.0, 0.0)
        if times[0] < self.opens - SAME_TIME:
            raise InputError("exercise.dates", f"the first is before exercise.opens, {opens}; remove it.")
        if values.flag(at_start, "exercise.at_start") and self.opens:
            raise InputError("exercise.at_start", "the window opens later; drop at_start or opens.")
        self.at_start = bool(at_start) or times[0] < SAME_TIME
        inner = [time for time in times if SAME_TIME <= time < self.maturity - SAME_TIME]
        self.times = (*([0.0] if self.at_start and self.maturity else []), *inner, self.maturity)
        self.entitlement.require_possible(self.times)
        gaps = [b - a for a, b in itertools.pairwise([self.opens, *self.times]) if b - a > SAME_TIME]
        if self.american and self.maturity and (len(gaps) < 4 or max(gaps) > 3 * sum(gaps) / len(gaps)):
            raise InputError(
                "exercise.american",
                "extrapolation needs at least 4 roughly even dates, and 50 is a good number; "
                "for a window that opens late, set exercise.opens.",
            )

    def at_times(self, times: Sequence[float], by: str) -> Exercise:
        """Return these terms on a contract's own ``times``. Its arguments leave them out, as the contract adds them."""
        made = specs.varied(self, by=by)
        made._is_working_copy, made.has_dates = True, True
        made._take_dates(times[-1], list(times), False, None, False)
        made._is_working_copy = False
        return made

    def open_today(self) -> Exercise:
        """Return these terms with today among the dates. Its arguments stay, as the contract adds today each time."""
        if self.times[0] == 0:
            return self
        opened = copy.copy(self)
        vars(opened).update(at_start=True, times=(0.0, *self.times))
        return opened

    def require_unexpired(self) -> None:
        """Refuse a maturity that has passed."""
        if self.has_expired:
            raise ContractEnded(
                "exercise.maturity",
                f"{self._last_date} is before the valuation date, {self.valuation_date}, so the contract has expired.",
            )

    def schedule(self, dates: Any, field: str, first: float | None = None) -> list[float]:
        """Return the times, in years, of a list of dates, of a schedule, or of a count of even dates up to maturity.

        A date that has passed is refused, since a list that goes with these would no longer line up.
        """
        return self._times(dates, field, first, ageing=False)

    def remaining(self, dates: Any, field: str, first: float | None = None) -> Remaining:
        """Return the times that :meth:`schedule` would, less those that have passed, and how many those are."""
        times = self._times(dates, field, first, ageing=True)
        left = [max(time, 0.0) for time in times if time > -SAME_TIME]
        return Remaining(left, len(times) - len(left))

    def _times(self, dates: Any, field: str, first: float | None, ageing: bool) -> list[float]:
        dates = schedule_dates(dates, field, self.valuation_date) if isinstance(dates, dict) else dates
        if values.is_list(dates):
            times = values.schedule(dates, field, self.valuation_date, ageing)
            if times[-1] > self.maturity + SAME_TIME * max(self.maturity, 1):  # single precision rounds by about that
                raise InputError(field, f"{list(dates)[-1]} is past maturity; remove it, or move exercise.maturity.")
            return [min(time, self.maturity) for time in times]
        if values.is_date(dates) or parse_tenor(dates):
            raise InputError(field, f"expected a count or a list; for one date write [{dates}].")
        count = values.count(dates, field, high=limits.DATES)
        if first is None or count == 1:
            return [self.maturity * (i + 1) / count for i in range(count)]
        return [first + (self.maturity - first) * i / (count - 1) for i in range(count)]


def require_plain_dates(exercise: Exercise, reason: str) -> None:
    """Refuse every key that says who exercises or how often, for a contract that settles those itself."""
    given, defaults = specs.arguments(exercise), specs.defaults(Exercise)
    read = given | {key: getattr(exercise, key) for key in ("by", "rights", "min_rights", "refraction")}
    for key in ("by", "rights", "min_rights", "refraction", "american"):
        if read[key] != defaults[key]:
            raise InputError(f"exercise.{key}", f"{reason}; remove this key.")
