"""What a built-in contract tells the library beyond its terms and its timetable."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from torch import Tensor

from lightning_amer.contracts.interfaces import Index
from lightning_amer.market.observables import Underlying
from lightning_amer.processes.risks import Risks


class Hints(NamedTuple):
    """How a contract depends on the prices.

    A bound rests on the first three, which are claims. The rest can only make the bounds tighter or wider.
    """

    has_barrier: bool = False  # ``barrier_levels`` tells which observations of the spots change nothing
    convex: bool = False  # exercise pays a convex function of the spots
    is_proved: bool = False  # its claims need no spot check

    is_continuous: bool | None = None  # whether no payment jumps as the prices move; with None, jumps are searched for
    depends_on_time: bool = True  # false if exercise pays a function of the prices alone
    underlying: Underlying | None = None  # the swap that it is an option on
    ranking: Literal["highest", "lowest"] | None = None
    ranked_against: Tensor | None = None  # (assets,)
    asset_index: Index | None = None
    knows_value_if_held: bool = False  # which then serves the Greeks as a control variate
    has_moneyness: bool = False  # ``moneyness_of`` goes on below zero, where the payment is floored
    moneyness_suggests_value: bool = True  # if not, least squares must make the networks' first guess
    fixings_share_steps: bool = False  # several fixings may lie inside one step of the networks, with no barrier
    with_payments_fixed: Callable[[], Any] | None = None  # the same contract, if nothing can change what it will pay
    checks_itself: bool = False  # so its methods need no trial, in which they would meet states that cannot come about
    working_columns: int = 0  # so many of the memory's last columns are its own notes, and are shown to nobody
    risks: Risks | None = None  # the Greeks of its own terms, such as a hazard rate. Each move is a ``TermsShift``


class TermsShift(functools.partial):
    """Gives a contract like this one, and not a model, with one of its terms moved by a shift."""


class Settlement(NamedTuple):
    """The day on which a trade in a bond would settle."""

    date: Any  # as a config would hold it
    discount: float  # from then to today, at the bond's spread
    kept: float  # today's value of the payments that would stay with the seller


class BondQuote(NamedTuple):
    """The figures that stand beside the price of a bond."""

    accrued: float | None = None  # the interest that its clean price leaves out
    market_price: float | None = None  # clean. The result then has the spread at which it is worth this
    bond_floor: float | None = None  # what it would be worth with no rights on either side
    parity: float | None = None  # what converting it would give today
    settlement: Settlement | None = None  # if a buyer would not pay today for all that a holder has
    may_convert: bool = True  # today, as far as the bond's terms go

    def dirty(self, price: float) -> float:
        """Return what a buyer would pay at settlement, given what the bond is worth to its holder today."""
        return (price - self.settlement.kept) / self.settlement.discount if self.settlement else price

    def clean(self, price: float) -> float:
        """Return that less the accrued interest."""
        return self.dirty(price) - (self.accrued or 0.0)

    def times(self, exchange_rate: float) -> BondQuote:
        """Return these amounts in another currency."""
        amounts = self.accrued, self.market_price, self.bond_floor, self.parity
        settlement = self.settlement and self.settlement._replace(kept=self.settlement.kept * exchange_rate)
        accrued, market_price, bond_floor, parity = (each and each * exchange_rate for each in amounts)
        return BondQuote(accrued, market_price, bond_floor, parity, settlement, self.may_convert)
