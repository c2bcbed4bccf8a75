"""What is priced as a term sheet has it, but looks like a slip."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.term_sheet.dates import SheetDates
from lightning_amer.contracts.term_sheet.events import Event
from lightning_amer.contracts.term_sheet.past import SheetState
from lightning_amer.inputs import specs, values
from lightning_amer.inputs.errors import InputError, closest
from lightning_amer.inputs.times import is_after

MANY_STEPS = 300  # of the networks; a run's time grows with them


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


def sheet_slips(events: Sequence[Event], dates: SheetDates, standing: SheetState, exercise: Exercise) -> Iterator[str]:
    """Yield a warning for each slip in the dates."""
    yield from dates.near_misses()
    today, maturity = exercise.valuation_date, specs.arguments(exercise)["maturity"]
    if maturity is not None and is_after(values.ageing_years(maturity, "exercise.maturity", today), dates.times[-1]):
        yield "exercise.maturity is not used, since the contract ends at its last event, which comes before it."
    dated = [event for event in events if event.has_calendar_dates]
    counted = [event for event in events if not values.is_list(event.given["dates"])]
    if dated and counted and dates.times[0] < 0:
        yield f"{counted[0].field}.dates is a count, so it is spread over the time that is left; list its dates."
    if timed := [event for event in dated if event.uses("time")]:
        yield f"{timed[0].field} reads time, which counts from the valuation date. For a period, use accrual()."
    for each in dates.at(0.0).runs:
        if each.event.pays and not (values.is_date(each.date) or is_after(each.paid, 0.0)):
            yield f"{each.event.field} pays today. That counts as paid, and is not in the price."
    if standing.has_stopped and not exercise.decision:
        yield "The contract has stopped, and is worth only what it has yet to pay."
    steps = [date for date in dates.within(0.0, exercise.maturity) if date.paid or date.stops]
    if len(steps) > MANY_STEPS:
        yield (
            f"The sheet may pay or stop on {len(steps):,} dates, each of which takes a step of the networks. It runs "
            "faster if a daily event only sets variables, and a less frequent one pays and stops."
        )
