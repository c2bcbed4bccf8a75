"""What is priced as a term sheet has it, but looks like a slip."""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Collection, Iterator, Sequence

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.term_sheet.dates import SheetDates
from lightning_amer.contracts.term_sheet.events import Event, Occasion
from lightning_amer.contracts.term_sheet.inference import fixed_value
from lightning_amer.contracts.term_sheet.past import SheetState
from lightning_amer.contracts.term_sheet.readings import Readings
from lightning_amer.contracts.term_sheet.tree import COMPARISONS, ON_SPOTS
from lightning_amer.inputs import specs, values
from lightning_amer.inputs.errors import InputError, closest
from lightning_amer.inputs.times import count_before, is_after
from lightning_amer.inputs.values import DAYS_IN_YEAR
from lightning_amer.processes.interfaces import RandomRates, SeveralCurrencies

MANY_STEPS = 300  # of the networks; a run's time grows with them
NEARLY = 4.5 / DAYS_IN_YEAR  # dates this close were probably meant to be one
FAR, VAST_RATE = 20, 0.5  # a level so many times from its spot, and a rate that nobody means
FROZEN = 0.02  # of the time until a rate is read, for which it may have stood still


def unused_names(events: Sequence[Event], terms: Collection[str], state: Collection[str]) -> list[str]:
    """Return a warning for each term and each variable that nothing reads."""
    read = {each.value for event in events for each in event.uses("term", "variable")}
    warnings = []
    for name in (name for name in terms if name not in read):
        if other := next((each for each in terms if each in read and each.lower() == name.lower()), None):
            raise InputError(
                f"payoff.terms.{name}", f"the events read {other}, and not this; write names in lower case."
            )
        warnings.append(f"payoff.terms.{name} is not used by any event.")
    warnings += [f"payoff.state.{name} is not read by any event." for name in state if name not in read]
    for event in events:
        own = {each.value for each in event.uses("variable")}
        for name in sorted(event.assigned - own - {*state}):
            meant = closest(name, state)
            remedy = f"Did you mean {meant}?" if meant else "For a later event to see it, list it in payoff.state."
            warnings.append(f"{event.field} sets {name}, and never reads it. {remedy}")
    return warnings


def sheet_slips(
    events: Sequence[Event], dates: SheetDates, readings: Readings, standing: SheetState, exercise: Exercise
) -> Iterator[str]:
    """Yield a warning for each slip in the dates and the formulas."""
    yield from _about_time(events, dates, exercise)
    for check in (_near_misses, _lost_in_notice, _right_on_top):
        yield from itertools.islice(check(dates), 1)
    yield from itertools.islice(_terms_just_missed(dates, readings), 1)
    yield from itertools.islice(_levels_far_off(events, readings), 1)
    for event in events:
        if any({"rate", "accrual"} <= {each.kind for each in formula.walk()} for formula in event.formulas):
            yield (
                f"{event.field} has rate(), whose period starts on the event's date, beside accrual(), whose period "
                "ends then. So the rate is fixed in arrears. To fix it in advance, keep it in a variable."
            )
    if standing.has_stopped and not exercise.decision:
        yield "No event is left to run, so the contract is worth only what it has yet to pay."
    steps = [date for date in dates.within(0.0, exercise.maturity) if date.paid or date.stops]
    if len(steps) > MANY_STEPS:
        yield (
            f"The sheet may pay or stop on {len(steps):,} dates, each of which takes a step of the networks. It runs "
            "faster if a daily event only sets variables, and a less frequent one pays and stops."
        )


def _about_time(events: Sequence[Event], dates: SheetDates, exercise: Exercise) -> Iterator[str]:
    today, maturity = exercise.valuation_date, specs.arguments(exercise)["maturity"]
    if maturity is not None and is_after(values.ageing_years(maturity, "exercise.maturity", today), dates.times[-1]):
        yield "exercise.maturity is not used, since the contract ends at its last event, which comes before it."
    dated = [event for event in events if event.has_calendar_dates]
    for event in (event for event in events if dated and event not in dated):
        if values.is_list(event.given["dates"]) or isinstance(event.given["dates"], dict):
            yield (
                f"{event.field}.dates count from the valuation date, so they move with it and the other events do "
                "not. For a trade that is priced again on later days, write ISO dates."
            )
        elif dates.times[0] < 0:
            yield f"{event.field}.dates is a count, so it is spread over the time that is left; list its dates."
    if timed := [event for event in dated if event.uses("time")]:
        yield f"{timed[0].field} reads time, which counts from the valuation date. For a period, use accrual()."
    for each in dates.at(0.0).runs:
        if each.event.pays and not (values.is_date(each.date) or is_after(each.paid, 0.0)):
            yield f"{each.event.field} pays today. That counts as paid, and is not in the price."


def _set_apart(dates: SheetDates) -> list[Occasion]:
    """Return in order the occasions of those events whose dates are never nearly one, as a daily event's are."""
    occasions = [each for date in dates.all for each in (*date.runs, *date.rights)]
    last, dense = dict[Event, float](), set[Event]()
    for each in occasions:
        if each.time - last.get(each.event, -math.inf) < NEARLY:
            dense.add(each.event)
        last[each.event] = each.time
    return [each for each in occasions if each.event not in dense and each.time > 0]


def _near_misses(dates: SheetDates) -> Iterator[str]:
    """One event may have been rolled to a business day and the other not, and their order changes what is paid."""
    acting = [each for each in _set_apart(dates) if each.event.pays or each.event.stops or each.event.party]
    for place, first in enumerate(acting):
        for second in itertools.islice(acting, place + 1, None):
            if second.time - first.time >= NEARLY:
                break
            pair = first.event, second.event
            may_end = any(event.stops or event.party for event in pair)
            if may_end and any(event.pays for event in pair) and is_after(second.time, first.paid):
                yield (
                    f"{first.event.field} {first.when} comes just before {second.event.field} {second.when}, and one "
                    "may end the contract. If they are one date, write it alike in both."
                )


def _lost_in_notice(dates: SheetDates) -> Iterator[str]:
    for right in (each for date in dates.with_rights for each in date.rights):
        for run in (each for date in dates.within(right.time, right.paid) for each in date.runs if each.event.pays):
            yield (
                f"{right.event.field} ends the contract with its notice {right.when}, so {run.event.field} does not "
                f"then pay {run.when}. If that is owed, add it to the right's amount."
            )


def _right_on_top(dates: SheetDates) -> Iterator[str]:
    last = dates.all[-1]
    is_reached = not any(each.kind == "stop" for run in last.runs for each in run.event.statements)
    for run in (each for each in last.runs if each.event.pays and last.holder and is_reached):
        yield (
            f"On the last date, the holder gets the amount of {last.holder[0].event.field} on top of what "
            f"{run.event.field} pays. If that is the principal, leave the date out of the right, or add stop()."
        )


def _terms_just_missed(dates: SheetDates, readings: Readings) -> Iterator[str]:
    for occasion in _set_apart(dates):
        for name in (each.value for each in occasion.event.uses("term")):
            changes = readings.terms[name].changes(occasion.today)
            if (passed := count_before(changes, occasion.time)) and occasion.time - changes[passed - 1] < NEARLY:
                yield (
                    f"payoff.terms.{name} changes just before {occasion.event.field} reads it {occasion.when}. "
                    "If that date is meant to have the earlier value, make it the term's time."
                )


def _levels_far_off(events: Sequence[Event], readings: Readings) -> Iterator[str]:
    """A level that is in percent where a price or a rate is meant, or the reverse, makes a test pointless."""
    for each in (each for event in events for each in event.uses(*COMPARISONS, "-", "min", "max")):
        for read, other in itertools.permutations(each.parts[:2]):
            if not (level := fixed_value(other, readings)):
                continue
            if read.kind in ("rate", "swap_rate") and abs(level) >= VAST_RATE:
                yield f"{each.line.field} sets a rate against {level:g}, which is {level:.0%}. Write 3% as 0.03."
            if read.kind in ON_SPOTS and each.kind in (*COMPARISONS, "-"):
                now = readings.of_spots(read, readings.model.spot[None]).item()
                if readings.model.positive_spots and not 1 / FAR < level / now < FAR:
                    yield (
                        f"{each.line.field} sets {read.kind}, which is {now:g} today, against {level:g}. Check that "
                        "both are prices, or that both are shares of an initial level."
                    )


def unstated_quanto(events: Sequence[Event], readings: Readings) -> Iterator[str]:
    """Yield a warning if a sheet that names no currency reads a price in one that it neither pays in nor converts."""
    if not isinstance(model := readings.model, SeveralCurrencies):
        return
    named = (each for event in events for each in event.uses(*ON_SPOTS) if each.names_its_asset)
    read = {each.parts[0].value: readings.currencies_of(each) for each in named}
    explained = {model.currency, *(event.currency for event in events), *(base for base, _ in read.values())}
    for name, code in [(name, code) for name, (_, code) in read.items() if code not in explained][:1]:
        yield (
            f"{name} is quoted in {code}, and the sheet names no currency, so it pays in {model.currency} with no "
            f"conversion. Set payoff.currency to {model.currency} if that is meant, or else to {code}."
        )


def frozen_rates(dates: SheetDates, readings: Readings) -> Iterator[str]:
    """Yield a warning if a short rate is read well after the model has stopped moving it."""
    model = readings.model
    if not isinstance(model, RandomRates):
        return
    for occasion in (each for date in dates.within(0.0, math.inf) for each in (*date.runs, *date.rights)):
        time = occasion.time
        for reading in occasion.event.rates:
            last = readings.ratio(reading, occasion, time).bonds.dates[-1]
            spanned = (time + (last - time) * (k + 0.5) / 8 for k in range(8))
            still = statistics.fmean(max(time - model.last_moved(each), 0.0) for each in spanned)
            if still > max(FROZEN * time, NEARLY):
                yield (
                    f"{occasion.event.field} reads a rate {occasion.when}, much of which {type(model).__name__} has "
                    "stopped moving by then. So any option on it is priced too low; raise process.frequency."
                )
                return
