"""Likely slips in how a contract or its market is written: a wrong unit, or a date that reads as something else.

Each check goes by the unit that a class declares for an argument. What nobody could have meant is refused. The rest is
priced as it is written, with a warning.
"""

from __future__ import annotations

import datetime
import itertools
from collections.abc import Iterator
from typing import Any

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.percent_signs import amounts_as_shares, meaningless_percentages
from lightning_amer.inputs import arrays, specs, values
from lightning_amer.inputs.declarations import Given, Unit, given_arguments
from lightning_amer.inputs.errors import refuse_slip
from lightning_amer.inputs.written import is_percentage, may_be_a_month, text_of
from lightning_amer.market.delivery import first_delivery
from lightning_amer.market.schedules import day_at
from lightning_amer.processes.interfaces import RandomRates, SeveralCurrencies
from lightning_amer.processes.model import Model, names_of_assets, parts_of

USUAL = {Unit.RATE: (-0.03, 0.15), Unit.YIELD: (-0.15, 0.15)}  # beyond these, a bare number may be meant as percent
LONGEST_ON_RATES = 60  # years; a whole number beyond it more likely counts days
LONGEST_ON_ASSETS = 13  # the same, except for these:
ROUND_YEARS = (15, 20, 25)
WEEK = 7
FAR = 10  # a strike so many times from its spot


def slips(process: Model, payoff: Contract, exercise: Exercise, known: list[str]) -> list[str]:
    """Return the warnings, less those about a rate of which one of the ``known`` warnings speaks already."""
    parts = {"process": process, "payoff": payoff, "exercise": exercise}
    arguments = [given for field, part in parts.items() for given in given_arguments(part, field)]
    for part in parts_of(process).values():
        arguments += [given for given in given_arguments(part.model, part.field) if given.name in part.keys]
    is_on_rates = not process.assets or isinstance(process, RandomRates)
    axes = [axis for given in arguments for axis in given.axes()]
    warnings = [text for part in parts.values() for account in specs.accounts(part) for text in account.warnings]
    warnings += meaningless_percentages(given for given in (*arguments, *axes) if not isinstance(given.owner, Contract))
    warnings += amounts_as_shares([*arguments, *axes], process)
    for given in arguments:
        if given.unit in (Unit.RATE, Unit.YIELD, Unit.VOLATILITY):
            warnings += _mixed_percentages(given)
        if given.unit in USUAL and not any(warning.startswith(given.field) for warning in known):
            warnings += _rate_without_its_sign(given)
        if given.unit in (Unit.TIME, Unit.SCHEDULE):
            warnings += _month_as_a_fraction(given.field, given.numbers())
        for table in given.tables():
            times = list(arrays.as_python(table["times"])) if values.is_list(table.get("times")) else []
            warnings += _month_as_a_fraction(f"{given.field}.times", times)
            warnings += _days_as_years(f"{given.field}.times", times, given.unit is Unit.RATE or is_on_rates)
            if "values" in table and times and all(map(values.is_date, times)):
                days = [values.as_date(time, f"{given.field}.times") for time in times]
                warnings += _misdated_periods(given, days, exercise)
                if given.unit is Unit.PRICE:
                    warnings += _uncovered_deliveries(given.field, days, _first_fixing(arguments, exercise), exercise)
    if isinstance(process, SeveralCurrencies) and process.underlying == 1:
        warnings += _strike_far_off(arguments, process)
    warnings += _days_as_years("exercise.maturity", [specs.arguments(exercise)["maturity"]], is_on_rates)
    return list(dict.fromkeys(warnings))


def _strike_far_off(arguments: list[Given], process: Model) -> Iterator[str]:
    """Among many prices, a contract may be on the wrong one, or a pair may be quoted the wrong way round."""
    name, spot = (names_of_assets(process) or [""])[0], process.spot[0].item()
    for given in (each for each in arguments if each.name == "strike" and each.unit is Unit.PRICE):
        if (strike := values.as_number(given.value)) and not 1 / FAR < strike / spot < FAR:
            yield f"{given.field} is {strike:g}, but its underlying is {name}, at {spot:g}. Check that this is meant."


def lost_percent_sign(written: list[Any]) -> list[int]:
    """Return the places of the bare numbers that fit the percentages beside them only if they are percentages too."""
    sizes = [abs(values.as_number(value) or 0) for value in written]
    largest = max((size for size, value in zip(sizes, written, strict=True) if is_percentage(value)), default=0)
    return [place for place, size in enumerate(sizes) if 20 * largest < size < 500 * largest]


def _mixed_percentages(given: Given) -> Iterator[str]:
    """Look along each curve and surface. From one asset or factor to the next, sizes may well differ so much."""
    for table in given.tables():
        numbers = given._replace(value=table).numbers()
        for place in lost_percent_sign(numbers)[:1]:
            bare, example = values.as_number(numbers[place]) or 0, next(filter(is_percentage, numbers))
            yield refuse_slip(
                given.field,
                f"{bare:g} means {bare:.0%}, but stands among percentages such as {text_of(example)}; "
                "write every one with its sign.",
            )


def _rate_without_its_sign(given: Given) -> Iterator[str]:
    assert given.unit
    low, high = USUAL[given.unit]
    bare = [values.as_number(value) or 0 for value in given.numbers() if not is_percentage(value)]
    if odd := [number for number in bare if number < low or number > high]:
        number = max(odd, key=abs)
        yield (
            f"{given.field} has {number:g}, which is read as {100 * number:g}% a year. If you meant {number:g}%, write "
            f"it so. If not, writing {100 * number:g}% removes this warning."
        )


def _month_as_a_fraction(field: str, times: list[Any]) -> Iterator[str]:
    for time in itertools.islice(filter(may_be_a_month, times), 1):
        yield (
            f"{field} has {text_of(time)}, which is read as {values.as_number(time):.4g} years. If it is a month, "
            "write the day as YYYY-MM-DD."
        )


def _days_as_years(field: str, times: list[Any], is_on_rates: bool) -> Iterator[str]:
    numbers = [number for number in map(values.as_number, times) if number is not None and float(number).is_integer()]
    if not numbers or len(numbers) < len(times):
        return
    last = numbers[-1]
    is_long = last > LONGEST_ON_RATES if is_on_rates else last > LONGEST_ON_ASSETS and last not in ROUND_YEARS
    if is_long or (numbers[0] >= WEEK and numbers[0] % 5 and len(numbers) > 1):
        yield f"{field} has {last:g}, which is read as {last:g} years. For days, write {last:g}/365, or give dates."


def _misdated_periods(given: Given, days: list[datetime.date], exercise: Exercise) -> Iterator[str]:
    """Check the dates of ``{times, values}``, in which each value holds up to its date."""
    field, is_forward_curve = f"{given.field}.times", given.unit is Unit.PRICE
    last = values.ageing_years(days[-1], field, exercise.valuation_date)
    if last < 0:
        problem = f"every date has passed, the last on {days[-1]}, so only that old value would be used; give today's."
        yield refuse_slip(field, problem) if is_forward_curve else f"{field}: {problem}"
    elif is_forward_curve and len(days) > 1 and all(day.day == 1 for day in days):
        yield (
            f"Every date of {field} is the first of a month, but a price holds up to its date. So the price dated "
            f"{days[-1]} is used for the period before it. If it is for the period that starts then, give the last day."
        )
    elif is_forward_curve and _is_after(exercise.maturity, days[-1], exercise):
        yield f"{given.field} ends on {days[-1]}, before the contract does, so its last price is used from then on."


def _day_at(time: float, exercise: Exercise) -> datetime.date:
    assert exercise.valuation_date  # since a curve with dates needs one
    return day_at(time, exercise.valuation_date)


def _is_after(time: float, date: datetime.date, exercise: Exercise) -> bool:
    if values.is_bare_day(date):
        return _day_at(time, exercise).toordinal() > date.toordinal()
    return time > values.ageing_years(date, "times", exercise.valuation_date) + values.SAME_TIME


def _first_fixing(arguments: list[Given], exercise: Exercise) -> float:
    """Return the first time from today on at which the contract looks at the spot."""
    times = list(exercise.times[:1])
    for given in arguments:
        if given.unit is Unit.SCHEDULE and isinstance(given.owner, Contract) and values.is_list(given.value):
            times += [values.ageing_years(time, given.field, exercise.valuation_date) for time in given.value]
        elif given.unit is Unit.SCHEDULE and isinstance(given.owner, Contract):
            times += [exercise.maturity / (values.as_number(given.value) or 1)]
    return min((time for time in times if time >= 0), default=exercise.maturity)


def _uncovered_deliveries(field: str, days: list[datetime.date], first: float, exercise: Exercise) -> Iterator[str]:
    start = first_delivery([datetime.date.fromordinal(day.toordinal()) for day in days])
    if start and (needed := _day_at(first, exercise)) < start and all(map(values.is_bare_day, days)):
        yield (
            f"{field} starts on {start}, but the contract needs a price on {needed}, so the price dated {days[0]} is "
            "used for all the days before it. Add the prices of those days."
        )
