"""A contract with its terms declared for one model and one set of exercise dates, on any device."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
from typing import Any

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract, Terms, require_supplied
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.hints import BondQuote
from lightning_amer.contracts.percent_signs import meaningless_percentages
from lightning_amer.inputs.declarations import given_arguments
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.observables import Observable, Prices, Request, Spots
from lightning_amer.processes.model import Model
from lightning_amer.runtime.constants import CPU
from lightning_amer.runtime.devices import Portable


class BoundContract(Portable[Contract]):
    """Calls a contract's methods wherever the paths are.

    Attributes:
        terms, timetable, hints, quote: What the contract declares.
        entitlement: The terms of exercise, with a single right made compulsory unless the contract lets it lapse.
        horizon: The last time that matters, for exercise or for a bond.
        warnings: What looks wrong with the terms.
    """

    def __init__(self, contract: Contract, model: Model, exercise: Exercise) -> None:
        # This comes first, since terms that are laid out on a volume of 1% would fail for some other reason.
        about_signs = [*meaningless_percentages(given_arguments(contract, "payoff"))]
        self._bind(contract, model, exercise)
        self.warnings = [*about_signs, *self.terms.warnings, *self._about_today(model), *self._about_rights()]

    def _bind(self, contract: Contract, model: Model, exercise: Exercise) -> None:
        self._unbound, self.exercise, self.name = contract, exercise, type(contract).__name__
        contract = contract.copy_to_bind()
        self.terms = terms = contract.declare_terms(model, exercise)
        contract._check_terms(terms, exercise)
        self.timetable = contract.declare_timetable(terms, exercise)
        self.hints, self.quote = contract.declare_hints(), contract.declare_quote()
        super().__init__(contract)
        for observable in terms.observables:
            require_supplied(type(observable), model, contract)
        if self.hints.has_barrier:
            self._check_barrier_levels(model)
        self.horizon = max([exercise.maturity, *(time for each in terms.observables for time in each.maturities)])
        self.entitlement = exercise.entitlement
        if exercise.rights == 1 and not terms.may_lapse:
            self.entitlement = dataclasses.replace(self.entitlement, least=1)
        elif terms.principal is not None:
            raise InputError("exercise.rights", f"{self.name} is a note, and is repaid only once.")

    @property
    def is_never_negative(self) -> bool:
        """Whether the terms alone show that the holder's value is at least zero."""
        may_walk_away = not (self.entitlement.issuer or self.entitlement.least or self.terms.has_flows)
        return may_walk_away or self.terms.nonnegative

    @property
    def acts_many_times(self) -> bool:
        """Whether the contract goes on after a decision to act."""
        return bool(self.timetable.switching) or self.entitlement.rights > 1

    @property
    def request(self) -> Request:
        """What the model must get ready to supply."""
        return Request(self.terms.observables, self.horizon, self.exercise.times, self.hints.underlying)

    def converted(self, exchange_rate: float) -> tuple[Terms, BondQuote]:
        """Return its terms and its quote, with their amounts in another currency."""
        if exchange_rate == 1:
            return self.terms, self.quote
        principal, notional = (each and each * exchange_rate for each in (self.terms.principal, self.terms.notional))
        return dataclasses.replace(self.terms, principal=principal, notional=notional), self.quote.times(exchange_rate)

    def under(self, model: Model, moved: Contract | None = None) -> BoundContract:
        """Return this contract, or the same with a term ``moved``, under another model of the same kind."""
        bound = copy.copy(self)
        bound._bind(moved or self._unbound, model, self.exercise)
        return bound

    def method_name(self, method: str) -> str:
        """Return the name by which the contract's author knows one of its methods."""
        return f"{self.name}.{self._unbound.method_names.get(method, method)}"

    def observables_for(self, method: str, time: float) -> tuple[Observable, ...]:
        """Return what one of the contract's methods must see at a time."""
        own = self.on(CPU).observables_for(method, time)
        return self.terms.observables if own is None else own

    def ask(self, method: str, prices: Prices, *others: Any) -> Tensor:
        """Call one of the methods that take the ``prices``, and then perhaps the memory and the time."""
        others = tuple(self.argument(other) if isinstance(other, Tensor) else other for other in others)
        answer = self.call(method, prices[0].device, tuple(map(self.argument, prices)), *others)
        return answer if method in ("ends_on", "takes_cash") else answer.to(prices[0].dtype)

    def barrier_levels(self, memory: Tensor) -> tuple[Tensor, Tensor]:
        """Return the barrier's lower and upper levels on each path, both ``(paths, assets)`` or ``(paths, 1)``."""
        levels = self.call("barrier_levels", memory.device, self.argument(memory))
        low, high = (
            level.to(memory) + torch.zeros_like(memory[:, :1])
            if isinstance(level, Tensor)
            else torch.full_like(memory[:, :1], level)
            for level in levels
        )
        return low, high

    def _todays_spots(self, model: Model, paths: int) -> Prices:
        return (model.spot.to(torch.get_default_dtype()).repeat(paths, 1),)

    def _check_barrier_levels(self, model: Model) -> None:
        """The grid depends on the barrier, so this cannot wait for the other checks."""
        try:
            spots = self._todays_spots(model, model.assets + 3)
            for level in self.barrier_levels(self.on(CPU).first_memory(spots)):
                level.expand_as(spots[0])
        except Exception as error:
            raise InputError(
                "payoff",
                f"{self.method_name('barrier_levels')} should take the memory and return two levels that broadcast to "
                f"(paths, assets): {type(error).__name__}: {error}",
            ) from error

    def _about_today(self, model: Model) -> list[str]:
        """Warn of a user's contract that lists today as a payment date and would end on it, as today is never one."""
        terms, contract = self.terms, self.on(CPU)
        lists_today = bool(terms.payments) and terms.payments[0] < SAME_TIME < self.exercise.maturity
        is_unsettled = terms.has_ends and self.timetable.repayment is None
        if lists_today and is_unsettled and terms.observables == (Spots(),):
            spots = self._todays_spots(model, 1)
            with contextlib.suppress(Exception):  # it need not be defined today
                if contract.ends_on(spots, contract.first_memory(spots), 0.0).all():
                    return [
                        f"{self.method_name('ends_on')} is true today, which is listed among its dates. Nothing is "
                        "paid or ended today, so the contract is priced as one that goes on."
                    ]
        return []

    def _about_rights(self) -> list[str]:
        exercise = self.exercise
        warnings = self.entitlement.warnings(exercise.times)
        if exercise.min_rights and self.terms.nonnegative and not self.terms.has_flows:
            warnings.append(
                f"exercise.min_rights costs the holder nothing, since {self.name} never pays less than "
                "zero. For an obligation to take at a loss, use a payoff that can be negative, such as Forward."
            )
        if exercise.passed and exercise.rights > 1:
            warnings.append(
                f"{exercise.passed:,} exercise date(s) have passed. exercise.rights and exercise.min_rights are read "
                "as what is left today, with no wait from an earlier take."
            )
        return warnings
