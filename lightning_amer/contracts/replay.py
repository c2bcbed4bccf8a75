"""Running any contract's timetable over the days between two runs."""

from __future__ import annotations

import math
from typing import Any

import torch
from torch import Tensor

from lightning_amer.contracts.bound_contract import BoundContract
from lightning_amer.contracts.exercise import RecordedDecision
from lightning_amer.contracts.known_prices import KnownPrices
from lightning_amer.contracts.life import Life
from lightning_amer.contracts.timetable import Amount, EventDate, Payment, Right
from lightning_amer.inputs.errors import DecisionRefused, MissingFixing
from lightning_amer.inputs.times import count_until, is_after
from lightning_amer.runtime.constants import CPU


def replayed(bound: BoundContract, prices: KnownPrices, decision: RecordedDecision | None) -> Life:
    """Return what has become of a contract by the later of two runs, given any ``decision`` that was made meanwhile.

    A decision that is due on the later day is still open, unless it is recorded. One at maturity needs no record.
    """
    life = Life(prices, payments=list(bound.timetable.fixed))
    try:
        _Replay(bound, life).run(decision)
    except MissingFixing as error:
        life.missing = error.problem
    return life


class _Replay:
    """Fills in a ``life``, on one path."""

    def __init__(self, bound: BoundContract, life: Life) -> None:
        self.bound, self.contract, self.timetable, self.life = bound, bound.on(CPU), bound.timetable, life
        self.memory = torch.zeros(1, 0)

    def run(self, decision: RecordedDecision | None) -> None:
        life, timetable = self.life, self.timetable
        until = decision.time if decision else life.prices.elapsed
        if timetable.repayment:
            life.last_payment = timetable.repayment
            life.stop(0.0)
            return
        if timetable.listed is not None:
            life.payments += timetable.listed
        elif not self.contract.replay_events(life, until):
            self._replay_events(until)
        if life.ended_at is not None:
            return
        life.reached = life.prices.elapsed
        if decision:
            self._use(self.contract.right_used(decision), until, decision.is_call and "call" in timetable.names)
        elif timetable.listed is None and is_after(until, self.bound.exercise.maturity):
            self._expire(timetable.dates[-1])

    def _ask(self, method: str, time: float, *memory: Any) -> Tensor:
        observables = self.bound.observables_for(method, time)
        seen = tuple(self.life.prices.observed(each, time) for each in observables)
        try:
            return self.bound.ask(method, seen, *(x.double() if isinstance(x, Tensor) else x for x in memory))
        except RuntimeError:  # a user's tensors may be in single precision
            seen = tuple(each.float() for each in seen)
            return self.bound.ask(method, seen, *(x.float() if isinstance(x, Tensor) else x for x in memory))

    def _answer(self, method: str, time: float) -> Tensor:
        return self._ask(method, time, self.memory, time)

    def _remember(self, memory: Tensor) -> None:
        self.memory = memory
        self.life.memory = dict(zip(self.bound.terms.memory_names, memory[0].tolist(), strict=True))

    def _replay_events(self, until: float) -> None:
        life, timetable = self.life, self.timetable
        if self.bound.terms.memory_names:
            self._remember(self._ask("lasting_memory", 0.0))
        if timetable.ends_by_memory and self._settle(EventDate(0.0, payments=(Payment(0.0),), may_end=True)):
            return
        for time in timetable.times[count_until(timetable.times, 0.0) : count_until(timetable.times, until)]:
            date = timetable.at(time)
            if date.fixes and life.memory:
                self._remember(self._answer("on_observation", time))
            if (date.fixes or not timetable.ends_by_memory) and self._settle(date):
                return
            life.reached = time

    def _settle(self, date: EventDate) -> bool:
        """Take in a date's payments, and tell whether it ends the contract."""
        sizes = [payment.size for payment in date.payments]
        if None in sizes:
            sizes = self._answer("payments_on", date.time)[:, 0].tolist()
        self.life.payments += [Amount(size or 0.0, each.paid) for size, each in zip(sizes, date.payments, strict=True)]
        if date.may_end and self._answer("ends_on", date.time).item():
            self.life.stop(date.time)
        return self.life.has_stopped

    def _expire(self, date: EventDate) -> None:
        """At maturity the best decision is known. With several modes, the book works out what it paid."""
        if self.bound.acts_many_times:
            self.life.ended_at = date.time
            return
        right, paid = date.rights[0], self._exercise_value(date.time)
        if (right.delivers and paid <= 0) or (paid < 0 and not self.bound.entitlement.least):
            self.life.ended_at = date.time
        else:
            self._use(right, date.time, is_call=False)

    def _exercise_value(self, time: float) -> float:
        names = self.bound.terms.memory_names
        if names:
            self.memory = torch.tensor([[self.life.memory.get(name, 0.0) for name in names]], dtype=torch.float64)
        return self._answer("on_exercise", time).item()

    def _use(self, right: Right, time: float, is_call: bool) -> None:
        life = self.life
        if right.delivers:
            life.payments, life.exercised_at = list(right.delivers()), time
            return
        life.ended_at, paid = time, self._exercise_value(time)
        if is_call:  # the holder has the last word
            paid = max(paid, self._answer("on_call", time).item())
        if not math.isfinite(paid):
            raise DecisionRefused("exercise", f"the terms did not allow that decision on {life.prices.day(time)}.")
        is_redeemed = right.in_cash and time == self.bound.exercise.maturity and self._answer("takes_cash", time).item()
        life.last_payment = right.in_cash if is_redeemed else Amount(paid, right.paid)
