"""The general contract. :class:`~lightning_amer.Payoff` and its subclasses are the easy ways in."""

from __future__ import annotations

import copy
import dataclasses
import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from lightning_amer.contracts.exercise import Exercise, RecordedDecision
from lightning_amer.contracts.hints import BondQuote, Hints
from lightning_amer.contracts.known_prices import KnownPrices
from lightning_amer.contracts.life import Life
from lightning_amer.contracts.timetable import Amount, EventDate, Payment, Right, Timetable, chronological
from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.attributes import Adjustable, as_working_copy
from lightning_amer.inputs.declarations import Argument, Unit, declared
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.observables import Observable, Prices, Selection, Spots
from lightning_amer.market.schedules import schedule_dates
from lightning_amer.processes.interfaces import SeveralCurrencies
from lightning_amer.processes.model import Model

NEEDS = {
    "on_observation": ("memory_names", "observations"),
    "on_payment_date": ("payments", "has_flows"),
    "ends_on": ("payments", "has_ends"),
}
"""The fields of its terms without which a contract's method is not called."""

FORMULAS = ("forward", "moneyness", "cash_flow", "ends", "update", "remember", "call_price")
"""The methods by which a payoff says what it pays."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Terms:
    """What a contract declares about itself. Times are in years from today.

    Attributes:
        observables: What it must see: by default the spots, or else some :class:`Bonds` and :class:`ForwardRates`.
        memory_names: One for each column that it carries along the path.
        observations: The increasing times at which ``on_observation`` updates that memory.
        payments: The increasing times at which it may pay a flow or end by itself.
        has_flows: Whether ``on_payment_date`` pays anything.
        has_ends: Whether ``ends_on`` can end it.
        may_lapse: Whether the holder may let the right go unused. Otherwise maturity pays, whatever the sign.
        nonnegative: A claim that no payment is ever below zero. The interval then stops at zero.
        principal: What it should repay, if it is a note. A smaller repayment is reported as a loss.
        notional: What its price is quoted in basis points of.
        warnings: What looks wrong with its arguments. The result repeats them.
    """

    observables: tuple[Observable, ...] = (Spots(),)
    memory_names: tuple[str, ...] = ()
    observations: Sequence[float] = ()
    payments: Sequence[float] = ()
    has_flows: bool = False
    has_ends: bool = False
    may_lapse: bool = False
    nonnegative: bool = False
    principal: float | None = None
    notional: float | None = None
    warnings: Sequence[str] = ()


class Contract(Adjustable):
    """Declares its terms, and then says what happens on each date, given the prices that it asked to see.

    The methods for a date take those ``prices``, the ``memory (paths, memory)`` and the ``time``. On one date they are
    asked in the order in which they stand here. Only :meth:`declare_terms` and :meth:`on_exercise` are needed.

    Under ``CrossAsset``, an attribute ``currency`` says what it pays in, and ``underlying`` names the shares or
    exchange rates that are its spots. By default they are the domestic currency and all the shares.
    """

    method_names: ClassVar[Mapping[str, str]] = {}
    """What errors call each method, where a subclass's author knows it by another name."""

    _named_currency: str | None = None
    _named_underlying: tuple[str, ...] | None = None

    def with_dates_pinned(self, today: datetime.date | None) -> Self:
        """Return this contract with arguments that rest on no holiday table, so that it can be stored."""
        known, changes = declared(type(self)), dict[str, Any]()
        for name, given in specs.arguments(self).items():
            if isinstance(given, Contract) and (pinned := given.with_dates_pinned(today)) is not given:
                changes[name] = pinned
            elif isinstance(given, dict) and "tenor" in given and known.get(name, Argument()).unit is Unit.SCHEDULE:
                changes[name] = schedule_dates(given, f"payoff.{name}", today)
        return specs.varied(self, **changes) if changes else self

    def with_levels_pinned(self, model: Model, today: datetime.date | None) -> Self:
        """Return this contract with any level that it takes from today's market written out, so that it stays."""
        return self

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        """Return the exercise terms, with whatever dates this contract supplies itself."""
        if not exercise.has_dates:
            missing = "dates" if specs.arguments(exercise)["maturity"] is not None else "maturity"
            name = type(self).__name__
            raise InputError(f"exercise.{missing}", f"{name} has no dates of its own, and needs this key; add it.")
        exercise.require_unexpired()
        return exercise

    def copy_to_bind(self) -> Self:
        """Return the object on which :meth:`declare_terms` is called, so that the user's own is left alone."""
        return as_working_copy(copy.copy(self))

    def declare_terms(self, model: Model, exercise: Exercise) -> Terms:
        """Work out whatever depends on the model or on the exercise dates, and return the terms."""
        raise InputError("payoff", f"{type(self).__name__} must define declare_terms(model, exercise).")

    def first_memory(self, prices: Prices) -> Tensor:
        """Return today's memory, ``(paths, memory)``."""
        return prices[0][:, :0]

    def on_observation(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return the new memory, ``(paths, memory)``."""
        return memory

    def on_payment_date(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return what the holder is paid ``(paths,)``, whatever is then decided.

        An amount that is fixed now and paid later counts as that amount times the bond of its payment date.
        """
        return torch.zeros_like(prices[0][:, 0])

    def ends_on(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Tell ``(paths,)`` whether the contract ends by itself on a payment date."""
        return torch.zeros_like(prices[0][:, 0], dtype=torch.bool)

    def on_exercise(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return what exercise pays the holder, ``(paths,)``."""
        raise NotImplementedError(f"{type(self).__name__} must define on_exercise(prices, memory, time).")

    # The rest serves the built-in products, and may change.

    def _name_market(self, currency: Any, underlying: Any = None) -> None:
        """Take a constructor's arguments ``currency`` and ``underlying``."""
        self._named_currency, self._named_underlying = _read_currency(currency), _read_underlying(underlying)

    def declare_selection(self, model: Model) -> Selection:
        """Return what it names of the market. A user's own class names it by two attributes, if there is a choice."""
        currency, underlying = self._named_currency, self._named_underlying
        if isinstance(model, SeveralCurrencies) and not specs.is_ours(type(self)):
            currency = currency or _read_currency(getattr(self, "currency", None))
            underlying = underlying or _read_underlying(getattr(self, "underlying", None))
        return Selection(currency, underlying)

    def declare_timetable(self, terms: Terms, exercise: Exercise) -> Timetable:
        """Return what happens on each date, and when it is paid. By default, all is paid as soon as it is fixed."""
        dates = [EventDate(time, rights=self._rights_on(time)) for time in exercise.times]
        dates += [EventDate(time, fixes=True) for time in terms.observations]
        for time in terms.payments:
            payments = (self._payment_on(time),) if terms.has_flows else ()
            dates.append(EventDate(time, payments=payments, may_end=terms.has_ends))
        return Timetable(dates=chronological(dates))

    def _payment_on(self, time: float) -> Payment:
        return Payment(time)

    def _rights_on(self, time: float) -> tuple[Right, ...]:
        return (Right(time),)

    def declare_hints(self) -> Hints:
        """Return how it depends on the prices. It is asked after :meth:`declare_terms`."""
        return Hints()

    def declare_quote(self) -> BondQuote:
        """Return the figures that stand beside its price, if it is a bond."""
        return BondQuote()

    def observables_for(self, method: str, time: float) -> tuple[Observable, ...] | None:
        """Return what one of its methods must see at a time, if that is not what its terms ask for."""
        return None

    def payments_on(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return the amount of each of the timetable's payments at ``time``, ``(payments, paths)``."""
        return self.on_payment_date(prices, memory, time)[None]

    def on_call(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return what the issuer of a game must pay to end it, ``(paths,)``; infinity where it may not."""
        raise NotImplementedError

    def takes_cash(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Tell ``(paths,)`` whether a holder who exercises would take cash, and not convert."""
        raise NotImplementedError

    def on_actions(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return what each action of its ``switching`` pays, ``(actions, paths)``."""
        raise NotImplementedError

    def on_expiry(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return what is paid for ending in each mode of its ``switching``, ``(modes, paths)``."""
        raise NotImplementedError

    def moneyness_of(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return that payment ``(paths,)`` before it is floored at zero."""
        return self.on_exercise(prices, memory, time)

    def barrier_levels(self, memory: Tensor) -> tuple[Tensor | float, Tensor | float]:
        """Return the levels strictly between which a spot changes no memory. Both broadcast to ``(paths, assets)``."""
        return math.inf, -math.inf  # no spot is safe

    def value_if_held(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return the value ``(paths,)`` of all that is paid after ``time`` if nobody exercises, if it knows that."""
        raise NotImplementedError

    def swap_rate_of(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return the par rate ``(paths,)`` of what is left of its swap, if its hints have an ``underlying``."""
        raise NotImplementedError

    def after_decision(self, exercise: Exercise) -> tuple[Contract, Exercise]:
        """Return what is left after the ``decision`` of the exercise terms, or raise :class:`ContractEnded`."""
        assert exercise.decision
        exercise.require_decision_on()
        raise exercise.decision.ended()

    def right_used(self, decision: RecordedDecision) -> Right:
        """Return the right that a decision has used."""
        return self._rights_on(decision.time)[-1 if decision.is_call else 0]

    def lasting_memory(self, prices: Prices) -> Tensor:
        """Return today's memory ``(paths, memory)``, as far as it will still hold tomorrow."""
        return self.first_memory(prices)

    def replay_events(self, life: Life, until: float) -> bool:
        """Fill in its ``life`` up to a time and return true, if it has a way of its own to do so."""
        return False

    def size_paid(self, amount: Amount, prices: KnownPrices) -> float:
        """Return what one of its amounts has come to, now that it is paid."""
        return amount.size

    def carried_on(self, earlier: Self, life: Life, exercise: Exercise) -> dict[str, Any]:
        """Return the arguments that state today what the ``life`` of its ``earlier`` binding has left."""
        return {}

    @property
    def has_paid_on_todays_spots(self) -> bool:
        """Whether an amount that counts as paid today has depended on today's spots."""
        return False

    def about_the_model(self) -> list[str]:
        """Return warnings about a model that has been made ready to supply its observables."""
        return []

    def listed_events(self) -> list[dict[str, Any]] | None:
        """Return its dates to come, if the result is to have a ``timetable``."""
        return None

    def listed_periods(self) -> dict[str, list[dict[str, Any]]] | None:
        """Return the periods of each leg, as the result's ``periods``."""
        return None

    def listed_yields(self, dirty_price: float) -> list[dict[str, Any]]:
        """Return a bond's ``yield`` to each ``date`` on which it may be repaid, and whether that ``is_listed``."""
        return []

    def _keeps_formulas_of(self, owner: type) -> bool:
        """Tell whether no subclass has replaced a method that says what the class ``owner`` pays."""
        classes = type(self).__mro__
        replaced = (vars(self), *map(vars, classes[: classes.index(owner)]))
        return not any(name in FORMULAS for members in replaced for name in members)

    def _check_terms(self, terms: Terms, exercise: Exercise) -> None:
        """Refuse terms under which one of a subclass's methods would never be called, or be called after maturity."""
        name = type(self).__name__
        if not isinstance(terms, Terms):
            raise InputError("payoff", f"{name}.declare_terms should return a Terms, but gave {type(terms).__name__}.")
        given = vars(terms) | {field: [*getattr(terms, field)] for field in ("observations", "payments")}
        for method, needs in NEEDS.items():
            is_defined = getattr(type(self), method) is not getattr(Contract, method)
            if is_defined and (missing := [field for field in needs if not given[field]]):
                raise InputError("payoff", f"{name}.{method} would never be called; give its Terms {missing[0]}.")
        for field in ("observations", "payments"):
            times = given[field]
            if times != sorted(times) or not all(0 <= time < exercise.maturity + SAME_TIME for time in times):
                raise InputError(
                    "payoff", f"the {field} of {name} should rise, from today to the maturity of {exercise.maturity:g}."
                )

    def _usual_size(self, name: str, spot: Tensor) -> float | None:
        """Return what the argument ``name``, if it is a price, is measured against, given the ``spot (assets,)``."""
        return spot.median().item() if len(spot) else None


def _read_currency(given: Any) -> str | None:
    if not (given is None or (isinstance(given, str) and given.strip())):
        raise InputError("payoff.currency", f"expected a code such as USD, but got {str(given)[:40]!r}.")
    return given and given.strip().upper()


def _read_underlying(given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = values.listed(given, "payoff.underlying", limits.ASSETS) if values.is_list(given) else [given]
    if not all(isinstance(name, str | int) and not isinstance(name, bool) for name in names):
        raise InputError("payoff.underlying", "expected the name of a share or an exchange rate, or a list of names.")
    return tuple(str(name).strip() for name in names)


def require_supplied(kind: type[Observable], model: Model, contract: Contract) -> None:
    """Refuse a contract that asks for a ``kind`` of observable that the model does not have."""
    if not issubclass(kind, model.supplied_observables):
        raise InputError(
            "payoff",
            f"{type(contract).__name__} pays on {kind.subject}, but {type(model).__name__} models "
            f"{model.supplied_observables.subject}; {kind.remedy}.",
        )
