"""The base class of a payoff of the spots at exercise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from torch import Tensor

from lightning_amer.contracts import interfaces
from lightning_amer.contracts.contract import Contract, Terms, require_supplied
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.hints import Hints
from lightning_amer.inputs import specs
from lightning_amer.inputs.declarations import ASSETS, Argument, Unit, declares
from lightning_amer.market.observables import Observable, Prices, Spots
from lightning_amer.processes.model import Model


@declares(weights=Argument(Unit.NUMBER, ASSETS), initial=Argument(Unit.PRICE, ASSETS))
class Payoff(Contract):
    """What exercise pays, as a function of the spots. A subclass implements :meth:`forward`.

    ``ranking`` and :meth:`moneyness` are hints. They can make the bounds tighter, and cannot make them wrong.
    """

    ranking: Literal["highest", "lowest"] | None = None
    """Set this if the payoff treats the assets alike and depends mostly on the highest or the lowest."""

    ranked_against: Tensor | None = None
    """Set this to levels ``(assets,)`` if it is the performance, spot over level, that is ranked."""

    convex: bool = False
    """Set this if the payment is a convex function of the spots. The American value can then be certified.

    It is a claim and not a hint: it is spot-checked, but the certificate is only as true as it is.
    """

    nonnegative: bool = False
    """Set this if no payment can ever be negative. The interval then never reaches below zero.

    It is a claim and not a hint. A subclass with another formula must declare it again.
    """

    _may_lapse = False  # whether a single right may go unused, where otherwise maturity pays whatever the sign

    def bind_to(self, process: Model, exercise: Exercise) -> list[str] | None:
        """Work out whatever depends on the rest of the contract, and return any warnings about it.

        It is called on a copy, before any other method. ``process.spot``, ``process.discount(time)``,
        ``exercise.maturity`` and ``exercise.schedule(dates, field)`` are there to be used.
        """
        return None

    def forward(self, spot: Tensor) -> Tensor:
        """Return the payment ``(...)`` for spots ``(..., assets)``."""
        raise NotImplementedError(f"{type(self).__name__} must define forward(spot).")

    def moneyness(self, spot: Tensor) -> Tensor:
        """Return the payment ``(...)`` before it is floored at zero, which tells how far away it is."""
        return self.forward(spot)

    def __call__(self, *args: Any) -> Tensor:
        return self.forward(*args)

    # The rest makes a general contract of these members.

    method_names: ClassVar[Mapping[str, str]] = {"on_exercise": "forward", "moneyness_of": "moneyness"}
    _observed_kind: ClassVar[type[Observable]] = Spots

    def declare_terms(self, model: Model, exercise: Exercise) -> Terms:
        require_supplied(self._observed_kind, model, self)
        if isinstance(self, interfaces.AssetCount):
            self.require_assets(model.assets)
        warnings = list(self.bind_to(model, exercise) or [])
        return Terms(may_lapse=self._may_lapse is True, nonnegative=is_never_negative(self), warnings=warnings)

    def declare_hints(self) -> Hints:
        return Hints(
            convex=self.convex is True and specs.still_describes(self, "convex", ("forward", "moneyness")),
            is_proved=specs.is_ours(type(self)),
            depends_on_time=False,
            ranking=self.ranking,
            ranked_against=self.ranked_against.cpu() if isinstance(self.ranked_against, Tensor) else None,
            asset_index=self if isinstance(self, interfaces.Index) else None,
            has_moneyness=type(self).moneyness is not Payoff.moneyness,
        )

    def _check_terms(self, terms: Terms, exercise: Exercise) -> None:
        """A payoff's terms follow from its members, so there is nothing to check."""

    def on_exercise(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self.forward(prices[0])

    def moneyness_of(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self.moneyness(prices[0])


def is_never_negative(payoff: Payoff) -> bool:
    """Tell whether a payoff declares itself ``nonnegative``, and no subclass has since replaced a formula."""
    formulas = ("forward", "moneyness", "cash_flow", "update", "remember")
    is_current = specs.is_ours(type(payoff)) or specs.still_describes(payoff, "nonnegative", formulas)
    return payoff.nonnegative is True and is_current
