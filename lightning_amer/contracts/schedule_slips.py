"""Schedules and calendars that likely give other dates than were meant."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from typing import Any

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.switching import SwitchingContract
from lightning_amer.inputs import values
from lightning_amer.inputs.declarations import Unit, given_arguments
from lightning_amer.inputs.tenors import Tenor, parse_tenor
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME
from lightning_amer.market.calendars import Calendar
from lightning_amer.market.schedules import bare_day, hours_in, schedule_dates


def schedule_slips(payoff: Contract, exercise: Exercise, horizon: float) -> list[str]:
    """Return the warnings for a contract as it was written, whose last date is ``horizon`` years away."""
    today = exercise.valuation_date
    warnings: list[str] = []
    if schedule := exercise.written_schedule:
        is_delivery = isinstance(payoff, SwitchingContract) or exercise.rights > 1
        warnings += _about_exercise(schedule, exercise, is_delivery)
        warnings += _about_holidays(schedule.get("calendar"), "exercise.dates.calendar", today, horizon)
    for given in given_arguments(payoff, "payoff"):
        if given.unit is Unit.CALENDAR:
            warnings += _about_holidays(given.value, given.field, today, horizon)
        elif given.unit is Unit.SCHEDULE and isinstance(given.value, dict) and "tenor" in given.value:
            warnings += _about_observations(given.value, given.field, today)
            warnings += _about_holidays(given.value.get("calendar"), f"{given.field}.calendar", today, horizon)
    return warnings


def _about_exercise(schedule: dict[str, Any], exercise: Exercise, is_delivery: bool) -> Iterator[str]:
    """Periods from today on seldom start with a decision. Days do, and so do deliveries that begin later."""
    field, today = "exercise.dates", exercise.valuation_date
    start = _start(schedule, field, today)
    is_later = start > SAME_TIME
    if is_later:
        is_likely_meant = is_delivery or _is_daily(schedule)
    else:
        is_likely_meant = start > -SAME_TIME and is_delivery and _is_daily(schedule) and not exercise.at_start
    if is_likely_meant:
        yield from _about_start(schedule, field, today)
    if is_later and is_delivery and exercise.at_start:
        yield (
            f"exercise.at_start adds a delivery on the valuation date, though {field} starts later, on "
            f"{schedule['start']}. For one on that start, remove it and set {field}.include_start to true."
        )


def _about_observations(schedule: dict[str, Any], field: str, today: datetime.date | None) -> Iterator[str]:
    if _is_daily(schedule) and _start(schedule, field, today) > SAME_TIME:
        yield from _about_start(schedule, field, today)


def _about_start(schedule: dict[str, Any], field: str, today: datetime.date | None) -> Iterator[str]:
    if schedule.get("include_start") is not None:
        return
    first = schedule_dates(schedule, field, today)[0]
    start = schedule_dates(schedule | {"include_start": True}, field, today)[0]
    if start != first:
        yield (
            f"{field} leaves out its start, {start}, so its first date is {first}. Set {field}.include_start to true "
            "to count the start too, or to false to remove this warning."
        )


def _start(schedule: dict[str, Any], field: str, today: datetime.date | None) -> float:
    return values.years(schedule["start"], f"{field}.start", today, past=True)


def _is_daily(schedule: dict[str, Any]) -> bool:
    return parse_tenor(schedule["tenor"]) == Tenor(0, 1) or bool(hours_in(schedule["tenor"]))


def _about_holidays(calendar: Any, field: str, today: datetime.date | None, horizon: float) -> list[str]:
    if calendar is None or today is None:
        return []
    last = bare_day(today) + datetime.timedelta(round(horizon * DAYS_IN_YEAR))
    return Calendar(calendar, field).about_missing_holidays(today.year, last.year)
