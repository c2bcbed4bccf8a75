"""A term sheet's dates that have come, run on the one path that came about.

A price that is not known spoils only what depends on it. So a floater needs its last fixing, and none of the earlier.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import torch

from lightning_amer.contracts.exercise import RecordedDecision
from lightning_amer.contracts.known_prices import KnownPrices
from lightning_amer.contracts.term_sheet.constants import finite
from lightning_amer.contracts.term_sheet.dates import SheetDate, SheetDates
from lightning_amer.contracts.term_sheet.evaluation import Run, Value
from lightning_amer.contracts.term_sheet.events import Occasion
from lightning_amer.contracts.term_sheet.readings import Readings
from lightning_amer.contracts.term_sheet.tree import ON_RATES, ON_SPOTS, Expression, Statement, statements_in
from lightning_amer.contracts.timetable import Amount, Payment
from lightning_amer.inputs import limits, values
from lightning_amer.inputs.errors import InputError, MissingFixing
from lightning_amer.inputs.times import is_after
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.currencies import currency_code
from lightning_amer.market.indices import index_named
from lightning_amer.market.schedules import as_written
from lightning_amer.processes.interfaces import SeveralCurrencies

KEYS = ("date", "state", "unpaid", "stopped")


class SheetState(NamedTuple):
    """A sheet as it stands after all events up to a ``time``."""

    time: float
    state: dict[str, float]
    payments: list[Amount]  # that have been fixed
    has_stopped: bool = False
    lists_payments: bool = True  # false if a user has said nothing of them

    @classmethod
    def read(cls, given: Any, first: Mapping[str, float], today: datetime.date | None) -> SheetState:
        """Read the argument ``known``. Without one, the sheet stands before its first date."""
        if given is None:
            return cls(-math.inf, dict(first), [])
        defaults = {"state": {}, "unpaid": [], "stopped": False}
        filled = defaults | given if isinstance(given, dict) else given
        date, state, unpaid, stopped = values.mapping(filled, "payoff.known", KEYS)
        if is_after(time := values.ageing_years(date, "payoff.known.date", today), 0.0):
            raise InputError("payoff.known.date", f"{date} is after the valuation date; correct it.")
        numbers = values.mapping(state, "payoff.known.state", list(first))
        state = {name: finite(each, f"payoff.known.state.{name}") for name, each in zip(first, numbers, strict=True)}
        field, payments = "payoff.known.unpaid", []
        for item in [] if unpaid == [] else values.listed(unpaid, field, limits.DATES):
            filled = {"currency": None} | item if isinstance(item, dict) else item
            day, amount, code = values.mapping(filled, field, ("date", "amount", "currency"))
            size, paid = finite(amount, f"{field}.amount"), values.ageing_years(day, f"{field}.date", today)
            payments.append(Amount(size, paid, currency=code and currency_code(code, f"{field}.currency")))
        return cls(time, state, payments, values.flag(stopped, "payoff.known.stopped"), "unpaid" in given)

    def written(self, today: datetime.date | None) -> dict[str, Any]:
        """Return it as the argument ``known``."""
        unpaid = [each.written(as_written(each.paid, today)) for each in self.payments if each.paid > 0]
        return {
            "date": as_written(self.time, today),
            "state": self.state,
            "unpaid": unpaid,
            "stopped": self.has_stopped,
        }


def run_until_today(
    known: SheetState, dates: SheetDates, readings: Readings, decision: RecordedDecision | None
) -> SheetState:
    """Return where a sheet stands after today's events, or after a recorded ``decision`` or its own end."""
    _require_currencies(known, dates, readings)
    if known.has_stopped:
        return known
    if not known.lists_payments and is_after(dates.last_payment(known.time), 0.0):
        raise InputError("payoff.known.unpaid", "a payment was fixed by then, and is still due. List it, or write [].")
    run = PastRun(known.state, readings, KnownPrices(readings.model, readings.today))
    for date in dates.within(known.time, decision.time if decision else 0.0):
        run.on(date)
        if not run.is_alive:
            run.require_known(paid_after=0.0, with_state=False)
            return SheetState(date.time, run.numbers, [*known.payments, *run.amounts], True)
    last = dates.at(decision.time) if decision else dates.all[-1]
    has_ended = bool(decision) or is_after(0.0, last.time)
    run.require_known(paid_after=0.0, with_state=not has_ended)
    payments = [*known.payments, *run.amounts]
    used = rights_used(dates, decision) if decision else last.rights
    if has_ended and used and is_after(used[0].paid, 0.0):
        holder = max((float(run.amount_of(each, -math.inf)) for each in last.holder), default=-math.inf)
        issuer = min((float(run.amount_of(each, math.inf)) for each in last.issuer), default=math.inf)
        size = max(holder, min(issuer, 0.0))  # a last right needs no record
        if decision:
            size = holder if used is last.holder else max(holder, issuer)
        if not math.isfinite(size):
            raise InputError(used[0].event.field, f"its condition fails {used[0].when}, so it cannot have been used.")
        payments.append(Amount(size, used[0].paid))
    return SheetState(0.0, run.numbers, payments, has_ended)


def _require_currencies(known: SheetState, dates: SheetDates, readings: Readings) -> None:
    """An unpaid amount is in the sheet's own currency by default, which is unlikely if only others fall due then."""
    if not isinstance(model := readings.model, SeveralCurrencies) or not known.payments:
        return
    dues = [due for date in dates.all for due in (*date.dues, *(Payment(each.paid) for each in date.rights))]
    for amount in (each for each in known.payments if not each.currency):
        codes = {due.currency or model.currency for due in dues if abs(due.paid - amount.paid) < SAME_TIME}
        if codes and model.currency not in codes:
            raise InputError(
                "payoff.known.unpaid",
                f"{amount.size:g} would be in {model.currency}, but the events pay {min(codes)} on that date; add the "
                "key currency to it.",
            )


def run_to_the_end(standing: SheetState, dates: SheetDates, readings: Readings) -> SheetState:
    """Return a sheet that reads no prices as one that has stopped today, and owes all that it would have paid."""
    run = PastRun(standing.state, readings, KnownPrices(readings.model, readings.today))
    for date in [] if standing.has_stopped else dates.within(0.0, math.inf):
        run.on(date)
        if not run.is_alive:
            break
    return SheetState(0.0, run.numbers, [*standing.payments, *run.amounts], True)


def rights_used(dates: SheetDates, decision: RecordedDecision) -> tuple[Occasion, ...]:
    """Return the rights of the party whose decision is recorded, on that day."""
    date = dates.at(decision.time)
    if not date.rights:
        others = [each.rights[0] for each in dates.all if each.rights]
        nearest = min(others, key=lambda each: abs(each.time - decision.time), default=None)
        remedy = f"the nearest is {nearest.when}" if nearest else "remove this key"
        raise InputError(decision.field, f"no event gives a right on {decision.day}; {remedy}.")
    return date.issuer if date.issuer and (decision.is_call or not date.holder) else date.holder


class PastRun(Run):
    """Runs events on known ``prices``.

    Attributes:
        unknown: Why a variable has no value, by its name.
        unknown_payments: Likewise for a payment, by the time at which it is due.
    """

    def __init__(self, state: Mapping[str, float], readings: Readings, prices: KnownPrices) -> None:
        super().__init__(dict(state), self._look_up, torch.zeros(1, dtype=torch.float64))
        self._readings, self._prices = readings, prices
        self.unknown: dict[str, MissingFixing] = {}
        self.unknown_payments: dict[float, MissingFixing] = {}

    @property
    def numbers(self) -> dict[str, float]:
        """The state."""
        return {name: float(value) for name, value in self.state.items()}

    @property
    def amounts(self) -> list[Amount]:
        """All that it has fixed for payment."""
        return [Amount(float(size), due.paid, currency=due.currency) for due, size in self.payments.items()]

    def on(self, date: SheetDate) -> None:
        """Run a date's events."""
        for occasion in date.runs:
            self.do(occasion)

    def require_known(self, paid_after: float, with_state: bool = True) -> None:
        """Raise why a variable of the state is not known, or a payment that is due after a time, if one is not."""
        reasons = [error for name, error in self.unknown.items() if with_state and name in self.state]
        reasons += [error for paid, error in self.unknown_payments.items() if is_after(paid, paid_after)]
        if reasons:
            raise reasons[0]

    def _statement(self, statement: Statement, mask: Value) -> None:
        try:
            super()._statement(statement, mask)
            self.unknown.pop(statement.name, None)
        except MissingFixing as error:
            for each in statements_in([statement]):
                if each.kind == "stop":
                    raise
                if each.kind == "assign":
                    self.unknown[each.name] = error
                elif each.kind == "pay":
                    self.unknown_payments[self._occasion.paid] = error

    def _variable(self, name: str) -> Value:
        if name in self.unknown:
            raise self.unknown[name]
        return super()._variable(name)

    def _look_up(self, expression: Expression, occasion: Occasion) -> float:
        readings, prices, time = self._readings, self._prices, occasion.time
        if expression.kind in ON_SPOTS:
            return readings.of_spots(expression, prices.spots(time, readings.powers(expression))).item()
        if expression.kind not in ON_RATES:
            return readings.constant(expression, occasion)
        index = index_named(expression.parts[0].value, expression.line.field) if expression.kind == "rate" else None
        if index and (fixing := prices.fixing(index, time)) is not None:
            return fixing
        if not (run := prices.run_at(time)):
            if index:
                raise MissingFixing(
                    "process.fixings", f"the fixing of {index.name} {occasion.when} is missing; add it."
                )
            raise MissingFixing("payoff.known", f"{expression.kind} was read {occasion.when}, and has no fixings.")
        model, origin = run
        today = prices.day(origin) if prices.today else None
        return Readings(readings.terms, model, today).on_the_forwards(expression, occasion, max(time - origin, 0.0))
