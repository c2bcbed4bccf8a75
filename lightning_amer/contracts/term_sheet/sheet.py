"""The contract that a term sheet describes."""

from __future__ import annotations

import contextlib
import datetime
import math
from typing import Any, Self

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract, Terms
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.hints import Hints
from lightning_amer.contracts.life import Life
from lightning_amer.contracts.term_sheet import inference
from lightning_amer.contracts.term_sheet.constants import Term, finite, named
from lightning_amer.contracts.term_sheet.dates import SheetDates
from lightning_amer.contracts.term_sheet.events import Event
from lightning_amer.contracts.term_sheet.on_paths import SheetOnPaths
from lightning_amer.contracts.term_sheet.past import PastRun, SheetState, rights_used, run_to_the_end, run_until_today
from lightning_amer.contracts.term_sheet.readings import Readings, refused_at
from lightning_amer.contracts.term_sheet.slips import frozen_rates, sheet_slips, unstated_quanto, unused_names
from lightning_amer.contracts.term_sheet.tree import ON_RATES, ON_SPOTS
from lightning_amer.contracts.timetable import Amount, EventDate, Right, Timetable, chronological
from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import ContractEnded, InputError, MissingFixing
from lightning_amer.inputs.times import is_after
from lightning_amer.inputs.values import Items
from lightning_amer.market.observables import Observable, Prices, Selection
from lightning_amer.processes.bound_model import BoundModel
from lightning_amer.processes.model import Model, seen_by

_TEXT = Argument(Unit.STATEMENTS)


@declares(
    "the one that its term sheet describes",
    events=Argument(keys=dict.fromkeys(("do", "holder_may", "issuer_may", "if"), _TEXT)),
    terms=Argument(Unit.NAMED),
    state=Argument(Unit.NAMED),
    known=Argument(Unit.NAMED),
)
class TermSheet(Contract):
    """A contract that is written as dated events, with no Python. See docs/guides/term_sheets.md.

    On one date, events run in the order written, and decisions come last. The holder has the last word. The contract
    ends at its last event.

    Args:
        events: Each has ``dates``, and one of ``do``, ``holder_may`` and ``issuer_may``.
        terms: Named constants. One may be a list, with an item for each date of an event or for each asset.
        state: Each variable that lasts from one event to the next, with its first value.
        known: Where the sheet stood after some past date, as ``{date, state, unpaid, stopped}``. The events up to
            then need no fixings.
        currency: That in which it pays, under ``CrossAsset``, unless an event names another. By default it is domestic.
        underlying: The shares that ``worst``, ``best``, ``mean`` and ``spot()`` read there; by default all.
    """

    def __init__(
        self,
        events: Items,
        terms: dict | None = None,
        state: dict | None = None,
        known: dict | None = None,
        currency: str | None = None,
        underlying: str | list[str] | None = None,
    ) -> None:
        self._name_market(currency, underlying)
        terms, state = named(terms, "payoff.terms", limits.TERMS), named(state, "payoff.state", limits.VARIABLES)
        if twice := [name for name in state if name in terms]:
            raise InputError(f"payoff.state.{twice[0]}", "it is one of the terms too; keep one.")
        self._terms = {name: Term(given, f"payoff.terms.{name}") for name, given in terms.items()}
        self._first_state = {name: finite(given, f"payoff.state.{name}") for name, given in state.items()}
        listed = enumerate(values.listed(events, "payoff.events", limits.EVENTS))
        self._events = [Event(given, f"payoff.events[{k}]", terms, state) for k, given in listed]
        if not any(event.pays or event.party for event in self._events):
            raise InputError("payoff.events", "nothing is ever paid; add pay(amount), holder_may or issuer_may.")
        self._known, self._unused = known, unused_names(self._events, terms, state)

    def declare_selection(self, model: Model) -> Selection:
        selection, read = super().declare_selection(model), [x for each in self._events for x in each.uses(*ON_SPOTS)]
        named = {each.parts[0].value: each.line for each in read if each.names_its_asset}
        for name, line in named.items():
            with refused_at(line):
                seen_by(model, Selection(underlying=(), others=(name,)))
        if all(each.names_its_asset for each in read):
            if selection.underlying:
                raise InputError("payoff.underlying", "no event reads worst, best, mean or spot(); remove this key.")
            selection = selection._replace(underlying=())
        unpaid = self._known.get("unpaid") if isinstance(self._known, dict) else None
        owed = [each.get("currency") for each in unpaid if isinstance(each, dict)] if isinstance(unpaid, list) else []
        paid_in = {str(code).upper() for code in (*owed, *(event.currency for event in self._events)) if code}
        return selection._replace(others=tuple(named), paid_in=tuple(sorted(paid_in)))

    # Its dates

    def with_dates_pinned(self, today: datetime.date | None) -> Self:
        pinned = [event.pinned(today) for event in self._events]
        is_same = all(
            specs.plain(new) == specs.plain(event.given) for new, event in zip(pinned, self._events, strict=True)
        )
        return self if is_same else specs.varied(self, events=pinned)

    def _dates_for(self, exercise: Exercise) -> SheetDates:
        return SheetDates(self._events, exercise.valuation_date, specs.arguments(exercise)["maturity"])

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        given, defaults = specs.arguments(exercise), specs.defaults(Exercise)
        for key in ("dates", "at_start", "opens", "american", "rights", "min_rights", "refraction"):
            if specs.plain(given[key]) != defaults[key]:
                raise InputError(f"exercise.{key}", "a term sheet's events say who decides and when; remove this key.")
        dates, today = self._dates_for(exercise), exercise.valuation_date
        last = dates.all[-1]
        if given["maturity"] is not None and is_after(
            last.time, values.ageing_years(given["maturity"], "exercise.maturity", today)
        ):
            first = (*last.runs, *last.rights)[0]
            raise InputError("exercise.maturity", f"{first.event.field} comes after it, {first.when}; correct one.")
        if is_after(0.0, max(last.time, dates.last_payment(last.time), *(each.paid for each in last.rights))):
            raise ContractEnded("payoff.events", f"the last was {(*last.runs, *last.rights)[0].when}, before today.")
        parties = {event.party for event in self._events} - {None}
        if exercise.by == "issuer" and "issuer" not in parties:
            raise InputError("exercise.by", "no event has issuer_may; remove this key.")
        times = [0.0]
        if last.time > 0 and not (
            exercise.decision or SheetState.read(self._known, self._first_state, today).has_stopped
        ):
            times = [*(max(date.time, 0.0) for date in dates.with_rights if date is not last), last.time]
        return exercise.at_times(times, self._turns[0])

    @property
    def _turns(self) -> tuple[str, ...]:
        """Who decides on a date, in order.

        Only a two-party contract lets a right be closed on some paths, so a right with an ``if`` is priced as one.
        """
        rights = [event for event in self._events if event.party]
        parties = {event.party for event in rights}
        if len(parties) > 1 or any(event.condition for event in rights):
            return "holder", "issuer"
        return ("issuer",) if "issuer" in parties else ("holder",)

    def declare_terms(self, model: Model, exercise: Exercise) -> Terms:
        self._dates, self._maturity = self._dates_for(exercise), exercise.maturity
        self._readings = Readings(self._terms, model, exercise.valuation_date)
        self._paths = SheetOnPaths(self._events, self._dates, self._readings, list(self._first_state))
        self._standing = self._as_it_stands(self._dates, self._readings, exercise)
        ahead = self._dates.within(0.0, self._maturity)
        pays_or_stops = [date for date in ahead if date.paid or date.stops]
        slips = sheet_slips(self._events, self._dates, self._readings, self._standing, exercise)
        quantos = () if super().declare_selection(model).currency else unstated_quanto(self._events, self._readings)
        return Terms(
            observables=self._paths.observables([each.paid for each in self._standing.payments]),
            memory_names=self._paths.memory_names,
            observations=[date.time for date in ahead if self._paths.updates_on(date)],
            payments=[date.time for date in pays_or_stops],
            has_flows=any(date.paid for date in ahead),
            has_ends=any(date.stops for date in ahead),
            nonnegative=self._is_an_option,
            warnings=[*self._unused, *slips, *quantos],
        )

    @property
    def _is_an_option(self) -> bool:
        return not (self._known or any(event.pays or event.party == "issuer" for event in self._events))

    def _check_terms(self, terms: Terms, exercise: Exercise) -> None:
        """A sheet's terms follow from its events, so there is nothing to check."""

    def declare_timetable(self, terms: Terms, exercise: Exercise) -> Timetable:
        dates = [EventDate(time, rights=self._rights_on(time)) for time in exercise.times]
        for date in self._dates.within(0.0, self._maturity):
            dates.append(EventDate(date.time, self._paths.updates_on(date), tuple(date.dues), date.stops))
        has_ended, parties = self._standing.has_stopped, {event.party for event in self._events}
        second_turn = set(self._turns[1:])
        return Timetable(
            dates=chronological(dates),
            fixed=[each for each in self._standing.payments if is_after(each.paid, 0.0)],
            repayment=Amount(0.0, 0.0) if has_ended else None,
            is_redeemed=has_ended or not self._dates.at(self._maturity).rights,
            names={"end": "stop"} | ({"call": "call"} if second_turn & parties else {}),
        )

    def _rights_on(self, time: float) -> tuple[Right, ...]:
        date = self._dates.at(time)
        sides = (date.rights, date.issuer)[: len(self._turns)]
        return tuple(Right(side[0].paid if side else time) for side in sides)

    def declare_hints(self) -> Hints:
        ranking, levels = inference.ranking(self._events, self._readings)
        is_known_today = not any(event.party or event.uses(*ON_SPOTS, *ON_RATES) for event in self._events)
        return Hints(
            has_barrier=self._paths.barrier is not None,
            is_continuous=not inference.may_jump(self._events),
            ranking=ranking,
            ranked_against=levels,
            has_moneyness=True,
            moneyness_suggests_value=self._is_an_option,
            fixings_share_steps=True,
            checks_itself=True,
            with_payments_fixed=self._with_payments_fixed if is_known_today else None,
            working_columns=len(self._paths.memory_names) - len(self._first_state),
        )

    def _with_payments_fixed(self) -> Self:
        """Run all its events today. They read no price, and leave nothing to decide."""
        known = run_to_the_end(self._standing, self._dates, self._readings)
        return specs.varied(self, known=known.written(self._readings.today))

    def about_the_model(self) -> list[str]:
        return [*frozen_rates(self._dates, self._readings)]

    def listed_events(self) -> list[dict[str, Any]]:
        return self._dates.listed()

    # What it does on each path

    def observables_for(self, method: str, time: float) -> tuple[Observable, ...]:
        return self._paths.view(method in ("on_exercise", "on_call", "moneyness_of"), time).observables

    def first_memory(self, prices: Prices) -> Tensor:
        return self._paths.memory_of(self._standing.state, prices[0])

    def on_observation(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._paths.updated(prices, memory, time)

    def payments_on(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._paths.payments(prices, memory, time)

    def ends_on(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._paths.stops(prices, memory, time)

    def on_exercise(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        if is_after(self._maturity, time) and self._turns[1:] and self._dates.at(time).rights:
            return self._paths.amount("holder", prices, memory, time)
        if is_after(self._maturity, time):
            party = "holder" if self._dates.next_rights(time).holder else "issuer"
            amount = self._paths.amount(party, prices, memory, time).nan_to_num(math.nan, 0, 0)
            return amount.relu() if self._is_an_option else amount
        holder, issuer = (self._paths.amount(party, prices, memory, time) for party in ("holder", "issuer"))
        return torch.maximum(holder, issuer.clamp(max=0))  # a last right may go unused

    def on_call(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._paths.amount("issuer", prices, memory, time)

    def moneyness_of(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._paths.moneyness(prices, memory, time)

    def barrier_levels(self, memory: Tensor) -> tuple[Tensor, Tensor]:
        return self._paths.barrier_levels(memory)

    # Its life

    def _as_it_stands(self, dates: SheetDates, readings: Readings, exercise: Exercise) -> SheetState:
        known = SheetState.read(self._known, self._first_state, exercise.valuation_date)
        try:
            return run_until_today(known, dates, readings, exercise.decision)
        except MissingFixing as error:
            raise MissingFixing(
                error.field, f"{error.problem} Or say where the sheet stood since, as payoff.known: {{date, state}}."
            ) from None

    def with_levels_pinned(self, model: Model, today: datetime.date | None) -> Self:
        """What today's events have read stays as it is."""
        listed = [event for event in self._events if values.is_list(event.pinned(today)["dates"])]
        dates = SheetDates(listed, today, None)
        known = SheetState.read(self._known, self._first_state, today)
        if not any(each.event.uses(*ON_SPOTS, *ON_RATES) for each in dates.at(0.0).runs) or not is_after(
            0.0, known.time
        ):
            return self
        readings = Readings(self._terms, BoundModel(model, today).model, today)
        return specs.varied(self, known=run_until_today(known, dates, readings, None).written(today))

    def after_decision(self, exercise: Exercise) -> tuple[Contract, Exercise]:
        assert exercise.decision
        dates = self._dates_for(exercise)
        used = rights_used(dates, exercise.decision)
        if not is_after(max(used[0].paid, dates.last_payment(exercise.decision.time)), 0.0):
            raise exercise.decision.ended()
        return self, exercise

    def replay_events(self, life: Life, until: float) -> bool:
        run, life.memory = PastRun(self._standing.state, self._readings, life.prices), self._standing.state
        fixed = list(life.payments)
        for date in self._dates.within(0.0, until):
            run.on(date)
            run.require_known(paid_after=0.0)
            life.memory, life.payments, life.reached = run.numbers, [*fixed, *run.amounts], date.time
            if not run.is_alive:
                life.stop(date.time)
                break
        last = self._dates.all[-1]
        if life.ended_at is None and not last.rights and is_after(until, last.time):
            life.ended_at = last.time
        return True

    @property
    def has_paid_on_todays_spots(self) -> bool:
        return any(each.event.uses(*ON_SPOTS) for each in self._dates.at(0.0).runs) and bool(self._dates.at(0.0).paid)

    def carried_on(self, earlier: Self, life: Life, exercise: Exercise) -> dict[str, Any]:
        if not all(event.has_calendar_dates for event in self._events):
            return {}
        assert life.prices.later
        with contextlib.suppress(MissingFixing):  # dated fixings come first
            readings = Readings(self._terms, life.prices.later, exercise.valuation_date)
            self._as_it_stands(self._dates_for(exercise), readings, exercise)
            return {}
        known = {"date": str(life.prices.day(life.reached)), "state": life.memory or earlier._standing.state}
        return {"known": known | {"unpaid": life.dated(life.amounts), "stopped": life.ended_at is not None}}
