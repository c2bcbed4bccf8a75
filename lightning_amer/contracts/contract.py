"""The general contract. :class:`~lightning_amer.Payoff` and its subclasses are the easy ways in."""

from __future__ import annotations

import copy
import dataclasses
import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import torch
from torch import Tensor

from lightning_amer.contracts.default_risk import Default
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.interfaces import Index
from lightning_amer.contracts.modes_and_actions import Switching
from lightning_amer.contracts.settlement import Settlement
from lightning_amer.inputs import specs
from lightning_amer.inputs.attributes import Adjustable, as_working_copy
from lightning_amer.inputs.declarations import Argument, Unit, declared
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.observables import Observable, Prices, Spots, Underlying
from lightning_amer.market.schedules import schedule_dates
from lightning_amer.processes.model import Model

NEEDS = {
    "on_observation": ("memory_names", "observations"),
    "on_payment_date": ("payments", "has_flows"),
    "ends_on": ("payments", "has_ends"),
}
"""The fields of its terms without which a contract's method is not called."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Terms:
    """All that a contract declares about itself. Times are in years from today.

    The fields below are public. The others serve the built-in products, and may change.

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

    # What it must see, and when
    observables: tuple[Observable, ...] = (Spots(),)
    memory_names: tuple[str, ...] = ()  # one for each column that it carries along the path
    observations: Sequence[float] = ()  # when the memory is updated
    payments: Sequence[float] = ()  # when it may pay a flow or end by itself
    underlying: Underlying | None = None  # the swap that it is an option on
    depends_on_time: bool = True  # false if exercise pays a function of the prices alone

    # What it does
    has_flows: bool = False
    has_ends: bool = False
    ends_by_memory: bool = False  # its flows and ends follow from its memory alone, and so need no payment dates
    has_barrier: bool = False  # ``barrier_levels`` tells which observations of the spots change nothing
    repaid_today: float | None = None  # what is paid, if today's fixing ends the contract
    owed_today: float = 0.0  # today's value of what is fixed and not yet paid
    may_lapse: bool = False  # a single right may go unused, where otherwise maturity pays whatever the sign
    is_redeemed: bool = False  # nobody decides on its last payment, so maturity is no exercise date
    spread: float = 0.0  # its payments are discounted at this much a year over the curve
    default: Default = Default()  # noqa: RUF009  (it cannot be changed)

    # Its decisions, where they are more than to hold or to exercise
    switching: Switching | None = None  # ``on_actions`` and ``on_expiry`` then say what is paid
    is_game: bool = False  # the issuer may call, for ``on_call``; ``on_exercise`` may then be minus infinity
    may_take_cash: bool = False  # ``takes_cash`` tells a put, or the redemption at maturity, from a conversion

    # Claims, on which a bound rests
    nonnegative: bool = False  # no payment is ever below zero
    convex: bool = False  # exercise pays a convex function of the spots
    is_continuous: bool = False  # no payment jumps as the prices move; without the claim, jumps are searched for
    is_built_in: bool = False  # its claims were proved, and need no spot check

    # How it is quoted
    principal: float | None = None  # what it should repay. To be repaid less is a loss
    notional: float | None = None  # its price is quoted in basis points of this
    accrued: float | None = None  # the interest that its clean price leaves out
    market_price: float | None = None  # dirty. The result then has the ``spread`` at which it is worth this
    bond_floor: float | None = None  # what it would be worth with no rights on either side
    parity: float | None = None  # what converting it would give today

    # Hints, which can make the bounds tighter and cannot make them wrong
    ranking: Literal["highest", "lowest"] | None = None
    ranked_against: Tensor | None = None  # (assets,)
    index: Index | None = None
    knows_value_if_held: bool = False  # which then serves the Greeks as a control variate
    has_moneyness: bool = False  # ``moneyness_of`` goes on below zero, where the payment is floored

    # Its words. The sentence that describes it goes in its class's ``declares``
    events: Mapping[str, str] = dataclasses.field(default_factory=dict)  # its names for "exercise", "end" and the like
    warnings: Sequence[str] = ()


class Contract(Adjustable):
    """Declares its terms, and then says what happens on each date, given the prices that it asked to see.

    The methods for a date take those ``prices``, the ``memory (paths, memory)`` and the ``time``. On one date they are
    asked in the order in which they stand here. Only :meth:`declare_terms` and :meth:`on_exercise` are needed.
    """

    method_names: ClassVar[Mapping[str, str]] = {}
    """What errors call each method, where a subclass's author knows it by another name."""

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
        """Return the par rate ``(paths,)`` of what is left of its swap, if its terms have an ``underlying``."""
        raise NotImplementedError

    def declare_settlement(self) -> Settlement:
        """Return when its amounts are really paid, and what exercise delivers. Only exposure and cash depend on it."""
        return Settlement()

    def listed_periods(self) -> dict[str, list[dict[str, Any]]] | None:
        """Return the periods of each leg, as the result's ``periods``."""
        return None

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


def require_supplied(kind: type[Observable], model: Model, contract: Contract) -> None:
    """Refuse a contract that asks for a ``kind`` of observable that the model does not have."""
    if not issubclass(kind, model.supplied_observables):
        raise InputError(
            "payoff",
            f"{type(contract).__name__} pays on {kind.subject}, but {type(model).__name__} models "
            f"{model.supplied_observables.subject}; {kind.remedy}.",
        )
