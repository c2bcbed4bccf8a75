"""Carrying each position on from the last run: what it has paid since, and what state that has left it in."""

from __future__ import annotations

import contextlib
import datetime
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from lightning_amer.configuration import building
from lightning_amer.contracts.bound_contract import BoundContract
from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import RECORDS, Exercise, RecordedDecision
from lightning_amer.contracts.known_prices import KnownPrices
from lightning_amer.contracts.life import Life
from lightning_amer.contracts.replay import replayed
from lightning_amer.inputs import specs, values
from lightning_amer.inputs.errors import ContractEnded, DecisionRefused, InputError, MissingFixing, reading_stored_input
from lightning_amer.inputs.times import is_after
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.schedules import bare_day
from lightning_amer.portfolio.book.holdings import Carried, Holding
from lightning_amer.portfolio.book.takes import taken
from lightning_amer.portfolio.book.trades import Row
from lightning_amer.portfolio.similar_contracts import lasting_terms
from lightning_amer.portfolio.trade import identity
from lightning_amer.portfolio.work import error_text
from lightning_amer.problem.labels import aligned
from lightning_amer.problem.resolution import resolved, todays_market
from lightning_amer.processes.bound_model import BoundModel
from lightning_amer.processes.interfaces import SeveralCurrencies
from lightning_amer.processes.model import Model, names_of_assets
from lightning_amer.results.result import Result


class Passage(NamedTuple):
    """A position from the last run to this one."""

    row: Row  # as it is to be priced
    carried: Carried
    cash: float | str = 0.0  # paid by one contract, or why that is not known
    warnings: Sequence[str] = ()
    exchange_gain: float = 0.0  # the part of that cash which comes from the move of the exchange rates


def nothing_carried(row: Row, name: str | None, netting_set: str) -> Carried:
    """Return what a row hands on if nothing is carried into it. ``name`` is its own, if it has one."""
    terms = {section: specs.plain(row.settings[section]) for section in ("payoff", "exercise")}
    known_as = identity(name or (lasting_terms(terms), row.market, netting_set))
    decided_on = next(filter(None, map(terms["exercise"].get, RECORDS)), None)
    return Carried(known_as, identity(terms["payoff"]), decided_on=decided_on, ended=row.ended)


def passage(before: Holding | None, row: Row, own: Carried, allowed: Collection[str]) -> Passage:
    """Return a row with what the last run knew of it, given what it would hand on by itself."""
    if before is None:
        return Passage(row, own)
    is_same = before.carried.payoff == own.payoff
    if not before.carried.payoff and before.result:  # from a release that kept no such name
        is_same = specs.completed(before.result.contract["payoff"]) == row.terms["payoff"]
    if before.carried.ended:
        stays = is_same and before.carried.has_stopped
        return (
            _ended(row, own, before.carried.ended, has_stopped=True) if stays else _as_before(before, row, own, is_same)
        )
    try:
        if not (result := before.last_result):
            raise InputError("start_from", "the trade had no price at the last run.")
        then, today = _day_of(result.contract), _day_of(row.terms)
        if then and today and then > today:
            return Passage(row, own, f"the run that it starts from, of {then}, is a later one")
        return _Passing(before._replace(result=result), row, own, is_same, allowed).passage()
    except DecisionRefused:
        raise
    except Exception as error:  # a user's class may raise anything
        found = _as_before(before, row, own, is_same)
        warnings = ["What has happened to the trade since its last price is not known; check its state."]
        return found._replace(cash=error_text(error), warnings=warnings if found.carried.arguments else [])


def _day_of(terms: dict[str, Any]) -> datetime.date | None:
    """Return the valuation date of a contract as a result stores it, if it has one."""
    given = terms["exercise"].get("valuation_date")
    return bare_day(values.as_date(given, "exercise.valuation_date")) if given else None


def _as_before(before: Holding, row: Row, own: Carried, is_same: bool) -> Passage:
    """Return the row with what was carried into the last run."""
    arguments = dict(before.carried.arguments) if is_same else {}
    if own.decided_on:
        arguments.pop("exercise", None)
    if not arguments:
        return Passage(row, own)
    row = row.with_arguments(arguments)
    decided_on = own.decided_on or arguments.get("exercise", {}).get("exercised_on")
    return Passage(row, own._replace(arguments=arguments, decided_on=decided_on, ended=row.ended))


def _ended(row: Row, own: Carried, why: str, has_stopped: bool) -> Passage:
    return Passage(row._replace(ended=why), own._replace(ended=why, has_stopped=has_stopped))


def cash_of_one_gone(before: Holding, today: str | None, allowed: Collection[str]) -> float | str:
    """Return what a position that is no longer in the book has paid, if it ran to its end. Otherwise it was sold."""
    if before.carried.ended:
        return 0.0
    if not before.result:
        return "it had no price at the last run"
    try:
        model, earlier = _stored(before.result, allowed)
        elapsed = _years_since(earlier, today)
        if not elapsed or is_after(_last_payment(earlier), elapsed):
            return 0.0
        prices = KnownPrices(model, earlier.exercise.valuation_date, elapsed=elapsed + 2 * SAME_TIME)
        life = replayed(earlier, prices, None)
        if life.exercised_at is not None:  # the swap that it delivered is booked at that value
            return before.result.price
        return _cash(earlier, life, taken(earlier, None, life, before.result))
    except Exception as error:  # a user's class may raise anything
        return error_text(error)


def _last_payment(bound: BoundContract) -> float:
    timetable = bound.timetable
    paid = [each.paid for each in (*timetable.fixed, *(timetable.listed or ()))]
    if timetable.repayment:
        return max([*paid, timetable.repayment.paid])
    paid += [payment.paid for date in timetable.dates for payment in date.payments]
    return max([*paid, *(right.paid for date in timetable.dates for right in date.rights)])


def _bound(process: Model, payoff: Contract, exercise: Exercise) -> tuple[Model, BoundContract]:
    process, payoff, exercise, _ = resolved(process, payoff, exercise)
    model = BoundModel(process, exercise.valuation_date).model
    return model, BoundContract(payoff, model, exercise)


def _contract_of(row: Row) -> BoundContract:
    return _bound(**building.contract(row.settings))[1]


def _stored(result: Result, allowed: Collection[str]) -> tuple[Model, BoundContract]:
    specs.require_allowed(specs.class_paths(result.contract), allowed)
    with reading_stored_input():
        parts = {name: specs.build(part, name) for name, part in result.contract.items()}
        return _bound(parts["process"], parts["payoff"], Exercise(**parts["exercise"]))


def _years_since(earlier: BoundContract, today: Any) -> float:
    """Without dates, no time has passed."""
    then = earlier.exercise.valuation_date
    return values.years(today, "exercise.valuation_date", then) if then and today else 0.0


def _cash(earlier: BoundContract, life: Life, of_takes: float, at_old_rates: bool = False) -> float | str:
    terms = earlier.terms
    may_pay = terms.has_flows or is_after(life.prices.elapsed, earlier.exercise.maturity) or life.ended_at is not None
    if life.missing and may_pay:
        return f"it depends on prices between the two runs: {life.missing}"
    prices, paid = life.prices, filter(life.is_paid, life.amounts)
    amounts = (
        earlier.on().size_paid(each, prices) * prices.exchange_rate(each.currency, at_old_rates) for each in paid
    )
    return of_takes * prices.exchange_rate(None, at_old_rates) + sum(amounts)


def _has_dates(settings: Any) -> bool:
    """Tell whether some terms have a calendar date. Without one, they are a new contract on each day."""
    if isinstance(settings, dict):
        return any(_has_dates(item) for key, item in settings.items() if key != "valuation_date")
    return any(map(_has_dates, settings)) if isinstance(settings, list) else values.is_date(settings)


class _Passing:
    """Replays the last run's contract up to today, and hands on what that shows."""

    def __init__(self, before: Holding, row: Row, own: Carried, is_same: bool, allowed: Collection[str]) -> None:
        assert before.result
        self.before, self.result, self.row, self.own, self.is_same = before, before.result, row, own, is_same
        self.parts = building.contract(row.settings)
        self.exercise: Exercise = self.parts["exercise"]
        self.ages = _has_dates([row.settings["payoff"], row.settings["exercise"]])
        model, self.earlier = _stored(before.result, allowed)
        today = self.exercise.valuation_date
        process = aligned(todays_market(self.parts["process"], self.parts["payoff"], today), self.parts["payoff"])[0]
        later = BoundModel(process, today).model
        if (later.assets, names_of_assets(later)) != (model.assets, names_of_assets(model)):
            raise InputError("process", "its assets are not those of the last run.")
        if len({each.domestic_currency for each in (model, later) if isinstance(each, SeveralCurrencies)}) > 1:
            raise InputError("process.rates", "its first currency is not that of the last run.")
        self.prices = KnownPrices(model, self.earlier.exercise.valuation_date, later, _years_since(self.earlier, today))
        self.warnings: list[str] = []

    def passage(self) -> Passage:
        decision, is_late = self._new_decision()
        life = replayed(self.earlier, self.prices, decision)
        found = self._carried(life) if self.ages else Passage(self.row, self.own)
        cash = unmoved = self._cash(life, found)
        if isinstance(self.prices.model, SeveralCurrencies):
            unmoved = self._cash(life, found, at_old_rates=True)
        if is_late:
            cash = f"its decision of {self.own.decided_on} was recorded after the runs that followed it"
        if self._has_ended_unseen(life, found):
            cash = "by process.fixings it had ended at the last run, which priced it as alive; run that day again"
        has_stopped = life.has_stopped and life.is_over and not self.exercise.decision
        if self.ages and self.is_same and has_stopped and not self._repayment_today(life, found):
            assert life.ended_at is not None
            day = self.prices.day(life.ended_at)
            why = f"The trade has ended, and is worth nothing (its own terms had ended it by {day})."
            found = _ended(self.row, self.own, why, has_stopped=True)
        self._warn(life, decision)
        gain = 0.0 if isinstance(cash, str) or isinstance(unmoved, str) else cash - unmoved
        return found._replace(cash=cash, warnings=self.warnings, exchange_gain=gain)

    def _has_ended_unseen(self, life: Life, found: Passage) -> bool:
        """Tell whether a revised close has ended a trade that the last run's spots did not."""
        if not self._is_close_revised or life.ended_at is not None or not self.earlier.terms.has_ends:
            return False
        with contextlib.suppress(InputError):
            return bool(found.row.ended or _contract_of(found.row).timetable.repayment)
        return False

    @property
    def _is_close_revised(self) -> bool:
        """Whether today's fixings have other prices for the last run's day than that run had."""
        prices = self.prices
        if not (prices.elapsed and prices.model.assets):
            return False
        return not prices.spots(0.0)[0].float().equal(prices.model.spot.float())

    def _new_decision(self) -> tuple[RecordedDecision | None, bool]:
        """Return a decision that the last run did not have, on that run's clock, and whether it came before then."""
        decision = self.exercise.decision
        if decision is None or self.before.carried.decided_on:
            return None, False
        time = values.years(decision.day, decision.field, self.earlier.exercise.valuation_date, past=True)
        return (None, True) if time < 0 else (decision._replace(time=time), False)

    def _carried(self, life: Life) -> Passage:
        if not self.prices.elapsed:
            return _as_before(self.before, self.row, self.own, self.is_same)
        arguments: dict[str, dict[str, Any]] = {}
        exercise, payoff = self.exercise, self.parts["payoff"]
        if not exercise.decision:
            recorded = self.before.carried.arguments.get("exercise") if self.is_same else None
            if life.exercised_at is not None:
                recorded = {"exercised_on": str(self.prices.day(life.exercised_at))}
            if recorded:
                arguments["exercise"], exercise = recorded, specs.varied(exercise, **recorded)
        with contextlib.suppress(ContractEnded, MissingFixing):
            if self.is_same and (facts := payoff.carried_on(self.earlier.on(), life, exercise)):
                arguments["payoff"] = facts
        if not self.is_same and (lost := self._state_left_behind(life)):
            self.warnings.append(
                f"The row's payoff has changed since the last run, so no state is carried on from it. That run "
                f"would have given it {lost}; state that in the row if it still holds."
            )
        handed = self.before._replace(carried=self.before.carried._replace(arguments=arguments))
        return _as_before(handed, self.row, self.own, is_same=True)

    def _state_left_behind(self, life: Life) -> dict[str, Any]:
        """Return what an edited row would have been handed, where the edit has not brought it up to date."""
        payoff, earlier = self.parts["payoff"], self.earlier.on()
        facts = dict(self.before.carried.arguments.get("payoff", {}))
        if type(payoff) is type(earlier):
            with contextlib.suppress(InputError, IndexError):  # its periods may no longer be the same
                facts = payoff.carried_on(earlier, life, self.exercise)
        own, last = (terms["payoff"]["init_args"] for terms in (self.row.terms, self.result.contract))
        stale = (name for name in facts if not own.get(name) or own[name] == last.get(name))
        return {name: facts[name] for name in stale if (facts[name] or None) != (own.get(name) or None)}

    def _repayment_today(self, life: Life, found: Passage, at_old_rates: bool = False) -> float:
        """Return what an end that came today pays at once. Today's price still has it, so it is tomorrow's cash."""
        if not life.has_stopped or found.row.ended or not self.prices.is_now(life.ended_at or 0.0):
            return 0.0
        repayment = _contract_of(found.row).timetable.repayment
        size = repayment.size if repayment and not is_after(repayment.paid, 0.0) else 0.0
        return size * self.prices.exchange_rate(None, at_old_rates)

    def _cash(self, life: Life, found: Passage, at_old_rates: bool = False) -> float | str:
        today = None if found.row.ended else lambda: _contract_of(found.row)
        try:
            cash = _cash(self.earlier, life, taken(self.earlier, today, life, self.result), at_old_rates)
        except MissingFixing as error:
            return error.problem
        return cash if isinstance(cash, str) else cash - self._repayment_today(life, found, at_old_rates)

    def _warn(self, life: Life, decision: RecordedDecision | None) -> None:
        then, best = self.prices.day(0.0), (self.result.decision_today or {}).get("action")
        if life.exercised_at is not None and not decision:
            self.warnings.append(
                f"The option was in the money on its last date, {self.prices.day(life.exercised_at)}, and is taken to "
                "have been exercised. If it was not, remove the row."
            )
        goes_on = self.ages and self.prices.elapsed and life.ended_at is None and life.exercised_at is None
        if best in ("exercise", "call") and goes_on and not self.exercise.decision:
            self.warnings.append(
                f"On {then} it was best to end the trade, and no decision is recorded. If one was made, give that day "
                "under exercised_on or called_on."
            )
        if self._is_close_revised and self.earlier.on().has_paid_on_todays_spots:
            self.warnings.append(
                f"process.fixings has other prices for {then} than the last run had, and that run's cash depended on "
                "them. To correct it, run that day again at its close."
            )
        if self.prices.weekends:
            self.warnings.append(f"The market of {then} has stood in for that of {self.prices.weekends[-1]}.")
        if life.missing and self.ages and life.memory:
            self.warnings.append(f"Its state could not be carried on to today: {life.missing}")
