"""A term sheet's dates, run on simulated paths.

The engine updates a contract's memory first, and asks what it pays afterwards. A sheet may pay from a variable and then
reset it. So on such a date, what is paid and whether it stops are kept in working columns, after those of the state.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.term_sheet import inference
from lightning_amer.contracts.term_sheet.dates import SheetDate, SheetDates
from lightning_amer.contracts.term_sheet.evaluation import Run, Value, extreme
from lightning_amer.contracts.term_sheet.events import Event, Occasion
from lightning_amer.contracts.term_sheet.readings import Readings
from lightning_amer.contracts.term_sheet.tree import ON_RATES, ON_SPOTS, Expression
from lightning_amer.inputs.times import is_after
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.indices import find_index
from lightning_amer.market.observables import Bonds, ForwardRates, Observable, Prices, Spots
from lightning_amer.processes.model import parts_of
from lightning_amer.runtime.constants import OnHost

STOPS_NOW, STOPPED_BEFORE = 1, -1  # in the last working column


class View(NamedTuple):
    """What some events see at one time."""

    observables: tuple[Observable, ...]
    places: dict[Observable, int]


class SheetOnPaths(OnHost):
    """Its methods take the ``prices`` of a :meth:`view`, the ``memory (paths, memory)`` and the ``time``.

    Attributes:
        barrier: The one that is watched on all the dates which only update the state, if there is such a one.
    """

    def __init__(self, events: Sequence[Event], dates: SheetDates, readings: Readings, variables: list[str]) -> None:
        self._events, self._dates, self._readings, self._variables = events, dates, readings, variables
        self._views: dict[tuple[bool, float], View] = {}
        self._ahead = ahead = dates.within(0.0, math.inf)
        self._require_readable()
        self._keeps_stops = bool(variables) and any(date.stops for date in ahead)
        kept_payments = max((len(date.dues) for date in ahead if self.updates_on(date)), default=0)
        working = [f"payment {k + 1}" for k in range(kept_payments)] + (["has stopped"] if self._keeps_stops else [])
        self.memory_names = (*variables, *working)
        quiet = [date for date in ahead if not (date.paid or date.stops or date.rights)]
        watching = list({each.event for date in quiet for each in date.runs})
        self.barrier = None
        if len(watching) == 1 and watching[0].fixes and readings.model.assets and readings.model.positive_spots:
            self.barrier = inference.WatchedBarrier.of(watching[0], readings)

    def _require_readable(self) -> None:
        """Look up everything once, so that a fault is named at once, and not on the first path that meets it."""
        readings, model = self._readings, self._readings.model
        for event in self._events:
            for each in event.uses(*ON_SPOTS):
                if not (model.assets if each.names_its_asset else readings.underlying):
                    remedy = "add process.shares" if parts_of(model) else "use BlackScholes or CrossAsset"
                    raise each.line.refusal(f"this {type(model).__name__} has no assets; {remedy}.")
                readings.of_spots(each, model.spot[None])
        for date in self._dates.all:
            for occasion in (*date.runs, *date.rights):
                for each in occasion.event.constants:
                    readings.constant(each, occasion)
                for each in occasion.event.rates if not is_after(0.0, date.time) else ():
                    readings.ratio(each, occasion, max(date.time, 0.0))

    def updates_on(self, date: SheetDate) -> bool:
        """Tell whether a date changes the memory."""
        return date.fixes or (self._keeps_stops and date.stops)

    # What it sees

    def observables(self, owed: Sequence[float]) -> tuple[Observable, ...]:
        """Return what the model must get ready for, given the times at which anything is ``owed`` already."""
        if not self._readings.has_random_rates:
            return (Spots(),)
        steps = [date for date in self._ahead if date.paid or date.rights] + self._dates.all[-1:]
        times = {*owed, *(time for date in steps for time in (date.time, *date.paid, *(x.paid for x in date.rights)))}
        views = [
            self.view(of_rights, max(date.time, 0.0))
            for date in self._dates.within(-2 * SAME_TIME, math.inf)
            for of_rights in (False, True)
        ]
        read = [each for view in views for each in view.observables if isinstance(each, Bonds)]
        horizon = max([0.0, *times, *(time for each in read for time in each.dates)])
        names = {
            part.value
            for event in self._events
            for each in event.uses("rate", "swap_rate")
            for part in each.parts
            if part.kind == "text" and find_index(part.value)
        }
        indices = (ForwardRates((0.0, horizon), name) for name in sorted(names))
        abroad = (
            Bonds((horizon,), currency=code) for code in sorted({each.currency for each in read if each.currency})
        )
        spots = [Spots()] if self._readings.model.assets else []
        return Bonds(tuple(sorted(time for time in {*times, horizon} if time >= 0))), *indices, *abroad, *spots

    def view(self, of_rights: bool, time: float) -> View:
        """Return what the events at a time read, or else what the next rights would read then."""
        if (of_rights, time) not in self._views:
            readings = self._readings
            found: list[Observable] = [Spots()] if readings.model.assets else []
            occasions = self._dates.next_rights(time).rights if of_rights else self._dates.at(time).runs
            if readings.has_random_rates:
                found += [readings.ratio(each, at, time).bonds for at in occasions for each in at.event.rates]
            observables = tuple(dict.fromkeys(found)) or (Bonds((time,)) if readings.has_random_rates else Spots(),)
            self._views[of_rights, time] = View(observables, {each: k for k, each in enumerate(observables)})
        return self._views[of_rights, time]

    def _run(self, prices: Prices, memory: Tensor, time: float, of_rights: bool, is_checked: bool = True) -> Run:
        readings = self._readings

        def read(expression: Expression, occasion: Occasion) -> Value:
            if expression.kind in ON_SPOTS:
                return readings.of_spots(expression, prices[0])
            if expression.kind not in ON_RATES:
                return readings.constant(expression, occasion)
            if not readings.has_random_rates:
                return readings.on_the_forwards(expression, occasion, time)
            ratio = readings.ratio(expression, occasion, time)
            return ratio.of(prices[self.view(of_rights, time).places[ratio.bonds]])

        # Training takes some paths on after they have stopped, where a formula need not make sense.
        checked = memory[:, -1] == 0 if is_checked and self._keeps_stops else is_checked
        return Run(dict(zip(self._variables, memory.unbind(1), strict=False)), read, prices[0][:, 0], checked)

    # What it does

    def memory_of(self, state: Mapping[str, float], like: Tensor) -> Tensor:
        """Return the memory ``(paths, memory)`` with one ``state`` on all the paths of ``like (paths, ...)``."""
        memory = like.new_zeros(len(like), len(self.memory_names))
        for column, name in enumerate(self._variables):
            memory[:, column] = state[name]
        return memory

    def _done(self, prices: Prices, memory: Tensor, time: float) -> Run:
        run = self._run(prices, memory, time, of_rights=False)
        for occasion in self._dates.at(time).runs:
            run.do(occasion)
        return run

    def updated(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return the memory ``(paths, memory)`` after a date's events."""
        date, run, updated = self._dates.at(time), self._done(prices, memory, time), memory.clone()
        for column, value in enumerate([*run.state.values(), *(run.payments.get(due, 0.0) for due in date.dues)]):
            updated[:, column] = value
        if date.stops:
            goes_on = _column(run.is_alive, prices[0]) != 0
            updated[:, -1] = torch.where(goes_on, STOPPED_BEFORE * memory[:, -1].abs(), STOPS_NOW)
        return updated

    def payments(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return each of a date's payments ``(payments, paths)``, given the memory after its events."""
        date = self._dates.at(time)
        if self.updates_on(date):
            return memory[:, len(self._variables) :].T[: len(date.dues)]
        run = self._done(prices, memory, time)
        return torch.stack([_column(run.payments.get(due, 0.0), prices[0]) for due in date.dues])

    def stops(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Tell ``(paths,)`` whether a date's events stop the contract, given the memory after them."""
        if self._keeps_stops:
            return memory[:, -1] == STOPS_NOW
        return _column(self._done(prices, memory, time).is_alive, prices[0]) == 0

    def amount(self, party: str, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return what a party's best right pays ``(paths,)`` on the next date that has any, at these prices.

        Where the party has none, it is infinite, and bad for that party.
        """
        date, closed = self._dates.next_rights(time), -math.inf if party == "holder" else math.inf
        run = self._run(prices, memory, time, of_rights=True, is_checked=not is_after(date.time, time))
        best: Value = closed
        for number, occasion in enumerate(date.holder if party == "holder" else date.issuer):
            amount = run.amount_of(occasion, closed)
            best = extreme("max" if party == "holder" else "min", best, amount) if number else amount
        return _column(best, prices[0])

    def moneyness(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return the amount ``(paths,)`` of the next right, before any floor or condition; zero if there is none."""
        value: Value = 0.0
        for occasion in self._dates.next_rights(time).rights[:1]:
            assert occasion.event.amount
            run = self._run(prices, memory, time, of_rights=True, is_checked=False)
            value = run.value_of(inference.without_floor(occasion.event.amount), occasion)
        return _column(value, prices[0])

    def barrier_levels(self, memory: Tensor) -> tuple[Tensor, Tensor]:
        """Return the barrier's levels ``(paths, assets)``, which no longer matter where it has been hit."""
        assert self.barrier
        name, value, low, high = self.barrier
        is_hit = memory[:, self._variables.index(name), None] == value
        return low.like(memory).where(~is_hit, -math.inf), high.like(memory).where(~is_hit, math.inf)


def _column(value: Value, like: Tensor) -> Tensor:
    return value if isinstance(value, Tensor) else torch.full_like(like[:, 0], value)
