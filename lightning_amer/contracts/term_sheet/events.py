"""A term sheet's events: what each does, and on which dates."""

from __future__ import annotations

import datetime
from collections.abc import Collection
from typing import Any, NamedTuple

from lightning_amer.contracts.term_sheet.parsing import TextReader
from lightning_amer.contracts.term_sheet.tree import ON_RATES, ON_SPOTS, Expression, statements_in
from lightning_amer.contracts.timetable import Payment
from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.tenors import parse_tenor
from lightning_amer.inputs.times import is_after
from lightning_amer.inputs.values import DAYS_IN_YEAR
from lightning_amer.inputs.written import is_percentage, text_of
from lightning_amer.market.calendars import Calendar
from lightning_amer.market.currencies import currency_code
from lightning_amer.market.schedules import DayCount, Period, Roll, When, bare_day, schedule_dates, years_to

ACTIONS = ("do", "holder_may", "issuer_may")
KEYS = ("dates", *ACTIONS, "if", "start", "paid_on", "payment_lag", "calendar", "currency")
MOST_LAG = 60  # business days


class Event:
    """One item of ``events``.

    Attributes:
        party: Who may end the contract; None if the event has ``statements`` instead.
        amount: What the holder is then paid.
        condition: Where that right is open, if it is not everywhere.
        currency: That in which it pays, if it names one.
        formulas: Every whole expression that it has.
        expressions: Those, with all their parts.
        rates, constants: Those of them that read the curve, and those that have one value on each date.
    """

    def __init__(self, given: Any, field: str, terms: Collection[str], state: Collection[str]) -> None:
        if not isinstance(given, dict):
            raise InputError(field, "expected an event, such as {dates: [1], do: pay(100)}.")
        values.mapping(dict.fromkeys(KEYS[1:]) | given, field, KEYS)
        self.field, self.given = field, {key: item for key, item in given.items() if item is not None}
        self.given |= {key: [day] for key in ("dates", "paid_on") if values.is_date(day := self.given.get(key))}
        actions = [key for key in ACTIONS if key in self.given]
        if len(actions) != 1:
            raise InputError(field, f"expected just one of {', '.join(ACTIONS)}; give each an event of its own.")

        def reader(key: str) -> TextReader:
            return TextReader(_text(self.given[key], f"{field}.{key}"), f"{field}.{key}", terms, state)

        self.party = None if actions == ["do"] else actions[0].removesuffix("_may")
        self.statements = () if self.party else reader("do").statements()
        self.amount = reader(actions[0]).expression() if self.party else None
        if "if" in self.given and not self.party:
            raise InputError(f"{field}.if", "it restricts a right. Under do, write an if statement instead.")
        self.condition = reader("if").expression() if "if" in self.given else None

        inner = list(statements_in(self.statements))
        self.formulas = [*filter(None, [self.amount, self.condition, *(each.value for each in inner)])]
        self.expressions = [part for top in self.formulas for part in top.walk()]
        self.pays, self.stops = (any(each.kind == kind for each in inner) for kind in ("pay", "stop"))
        self.assigned = {each.name for each in inner if each.kind == "assign"}
        self.rates = self.uses(*ON_RATES)
        by_asset = [part for each in self.uses(*ON_SPOTS) for part in each.parts]
        self.constants = [each for each in self.uses("term", "accrual") if not any(each is part for part in by_asset)]
        self.fixes = bool(self.assigned & {*state})
        self.currency = currency_code(given["currency"], f"{field}.currency") if "currency" in self.given else None
        self._require_sensible_keys()

    def _require_sensible_keys(self) -> None:
        field, given = self.field, self.given
        if "dates" not in given:
            raise InputError(f"{field}.dates", "give a list, a schedule, or a count that runs to exercise.maturity.")
        later = [key for key in ("paid_on", "payment_lag", "calendar") if key in given]
        if later and not (self.party or self.pays):
            raise InputError(f"{field}.{later[0]}", "the event pays nothing; remove this key.")
        if "paid_on" in later and later[1:]:
            raise InputError(f"{field}.paid_on", f"{later[1]} stands in for it; keep one way.")
        if self.currency and self.party:
            raise InputError(
                f"{field}.currency", "a right pays in the sheet's own currency; convert its amount with fx() instead."
            )
        if self.currency and not self.pays:
            raise InputError(f"{field}.currency", "the event pays nothing; remove this key.")
        if "start" in given and not self.uses("accrual"):
            raise InputError(f"{field}.start", "it is for accrual(). For a schedule, write dates: {start, end, tenor}.")

    def uses(self, *kinds: str) -> list[Expression]:
        """Return its expressions of some kinds."""
        return [each for each in self.expressions if each.kind in kinds]

    @property
    def has_calendar_dates(self) -> bool:
        """Whether its dates stay where they are as the valuation date moves on."""
        dates = self.given["dates"]
        if isinstance(dates, dict):
            return values.is_date(dates.get("start")) and values.is_date(dates.get("end"))
        return values.is_list(dates) and all(map(values.is_date, arrays.as_python(dates)))

    def pinned(self, today: datetime.date | None) -> dict[str, Any]:
        """Return the event with lists of dates in place of any schedule and calendar."""
        field, given = self.field, dict(self.given)
        if isinstance(schedule := given["dates"], dict):
            given["dates"] = schedule_dates(schedule, f"{field}.dates", today)
            if "payment_lag" in given and schedule.get("calendar"):
                given.setdefault("calendar", schedule["calendar"])
            if self.uses("accrual") and not schedule.get("include_start"):
                given.setdefault("start", schedule_dates(schedule | {"include_start": True}, field, today)[0])
        if isinstance(given.get("paid_on"), dict):
            given["paid_on"] = schedule_dates(given["paid_on"], f"{field}.paid_on", today)
        if "calendar" in given:
            calendar, lag = Calendar(given.pop("calendar"), f"{field}.calendar"), self._lag
            if not (values.is_list(given["dates"]) and all(map(values.is_date, arrays.as_python(given["dates"])))):
                raise InputError(f"{field}.calendar", "it moves payments to business days, and needs ISO dates.")
            days = (bare_day(values.as_date(day, f"{field}.dates")) for day in arrays.as_python(given["dates"]))
            given["paid_on"] = [calendar.advanced(day, lag).isoformat() for day in days]
            given.pop("payment_lag", None)
        return given

    @property
    def _lag(self) -> int:
        return values.count(self.given.get("payment_lag", 0), f"{self.field}.payment_lag", 0, MOST_LAG)

    def occasions(self, today: datetime.date | None, maturity: Any) -> list[Occasion]:
        """Return the event on each of its dates, including those that have passed."""
        given = self.pinned(today)
        dates = self._dates(given["dates"], today, maturity)
        times = values.schedule(dates, f"{self.field}.dates", today, ageing=True)
        paid = [time + self._lag / DAYS_IN_YEAR for time in times]
        if "paid_on" in given:
            paid = self._payment_times(given["paid_on"], times, today)
        first = given.get("start", None if values.is_list(given["dates"]) else 0.0)
        if accruals := self.uses("accrual"):
            if first is None:
                raise accruals[0].line.refusal("the first period needs a beginning; give the event a start.")
            if values.years(first, f"{self.field}.start", today, past=True) >= times[0]:
                raise InputError(f"{self.field}.start", f"{first} is not before the event's first date; correct it.")
        rows = zip(times, paid, [first, *dates], dates, strict=False)
        return [Occasion(self, number, len(times), *row, today) for number, row in enumerate(rows)]

    def _dates(self, given: Any, today: datetime.date | None, maturity: Any) -> list[Any]:
        field = f"{self.field}.dates"
        if values.is_list(given):
            return values.listed(given, field, limits.DATES)
        if parse_tenor(given) or not float(values.number(given, field)).is_integer():
            raise InputError(field, f"expected a count, a list or a schedule; for one date write [{given}].")
        count = values.count(given, field, high=limits.DATES)
        if maturity is None:
            raise InputError(
                field, f"a count of dates runs to exercise.maturity; set it. For one time write [{given}]."
            )
        if (last := values.ageing_years(maturity, "exercise.maturity", today)) <= 0:
            raise InputError(field, "a count of dates needs some time before exercise.maturity; list the dates.")
        return [last * (k + 1) / count for k in range(count)]

    def _payment_times(self, given: Any, times: list[float], today: datetime.date | None) -> list[float]:
        field = f"{self.field}.paid_on"
        days = values.listed(given, field, limits.DATES)
        if len(days) != len(times):
            raise InputError(field, f"it has {len(days)} items for the event's {len(times)} dates; give one for each.")
        paid = [values.ageing_years(day, field, today) for day in days]
        for day, time, fixed in zip(days, paid, times, strict=True):
            if is_after(fixed, time):
                raise InputError(field, f"{day} comes before the date that fixes it; correct it.")
        return paid


class Occasion(NamedTuple):
    """An event on one of its dates. Times are in years from ``today``."""

    event: Event
    number: int  # among the event's dates
    out_of: int
    time: float
    paid: float  # when what it fixes is paid
    previous: Any  # the date before, as it was written
    date: Any  # likewise
    today: datetime.date | None

    @property
    def due(self) -> Payment:
        """When what it fixes is paid, and in which currency."""
        return Payment(self.paid, currency=self.event.currency)

    @property
    def when(self) -> str:
        """Its date, for a sentence."""
        return f"on {self.date}" if values.is_date(self.date) else f"at {self.time:.4g} years"

    def accrual(self, day_count: DayCount) -> float:
        """Return the years of interest since the event's date before this one."""
        start, end = (self._as_date_or_years(each) for each in (self.previous, self.date))
        if type(start) is not type(end):
            start, end = (years_to(each, self.today) for each in (start, end))
        return day_count.accrual(Period(start, end, (start, end)))

    def _as_date_or_years(self, written: Any) -> When:
        return Roll(self.event.field, None, None, None, False).when(written, "dates", self.today)


def _text(given: Any, field: str) -> str:
    if is_percentage(given) and values.as_number(given) is not None:
        raise InputError(
            field, f"{text_of(given)} would be read as {values.as_number(given):g}; give the amount itself."
        )
    if isinstance(given, list) and all(isinstance(line, str) for line in given):
        return "\n".join(given)
    if isinstance(given, dict):
        raise InputError(
            field, "YAML has read it as a mapping. Write it on lines of its own after `do: |`, or in quotes."
        )
    if not isinstance(given, str | int | float):
        raise InputError(field, f"expected text or a number, but got {str(given)[:60]}.")
    return given if isinstance(given, str) else repr(float(given))
