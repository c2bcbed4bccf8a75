"""The moves of a model's curves behind its rho, its dv01s and its par dv01s."""

from __future__ import annotations

import datetime
import functools
from collections.abc import Callable, Sequence
from typing import Any

from lightning_amer.inputs import specs
from lightning_amer.inputs.declarations import Unit
from lightning_amer.market.curves import Curve
from lightning_amer.market.par_curve import ParCurve
from lightning_amer.market.rate_market import RateMarket
from lightning_amer.processes.model import Model, rate_market
from lightning_amer.processes.risks import BASIS_POINT, Ladder, MarketMove


class CurveRisks:
    """Moves the curves of a ``model``. The contract's value depends only on the ``felt`` ones, up to the ``horizon``.

    A dv01 holds every other zero rate still. A par dv01 holds every other quote still, and builds the curves again.
    """

    def __init__(self, model: Model, today: datetime.date | None, felt: Sequence[Curve], horizon: float) -> None:
        self._model, self._today, self._market = model, today, rate_market(model)
        self._felt, self._horizon = felt, horizon

    def ladders(self) -> list[Ladder]:
        """Return the dv01s, and the par dv01s if any curve has par quotes."""
        market, by_point, by_quote = self._market, [], []
        for number, curve in enumerate(market.curves):
            name, leverages = market.name_of(curve), self._leverages(curve, self._horizon)
            labels = [f"{name} {label}" if market.projections or curve.index else label for label in curve.labels]
            by_point += self._moves(number, labels, leverages, is_as_quoted=False)
            if isinstance(curve, ParCurve):
                labels = [f"{name} {label}" for label in curve.quote_labels]
                by_quote += self._moves(number, labels, self._leverages(curve, self._reach(curve)), is_as_quoted=True)
        quotation = BASIS_POINT._replace(size=1)
        of_quotes = [Ladder("par_dv01", lambda _: by_quote, quotation, is_curve=True)] if by_quote else []
        return [Ladder("dv01", lambda _: by_point, quotation, is_curve=True), *of_quotes]

    def all_moved(self, shift: float) -> Model | None:
        """Return the model with every quote of every curve moved."""
        return self._changed(lambda _, curve: curve.moved(shift))

    def _leverages(self, curve: Curve, horizon: float) -> list[float]:
        return curve.leverages(horizon) if curve in self._felt else [0.0] * len(curve.labels)

    def _reach(self, curve: Curve) -> float:
        """Return how far a curve's quotes matter. The discount curve's do up to the swap that ends a projection's."""
        built_on_it = (each for each in self._felt if isinstance(each, ParCurve) and each.discounted_by is curve)
        return max([self._horizon, *(each.quoted_until(self._horizon) for each in built_on_it)])

    def _moves(self, number: int, labels: list[str], leverages: list[float], is_as_quoted: bool) -> list[MarketMove]:
        def moved(point: int, shift: float) -> Model | None:
            def change(other: int, curve: Curve) -> Any:
                move = curve.moved if is_as_quoted else curve.with_zero_rate_moved
                return move(shift if other == number else 0.0, point)

            return self._changed(change)

        return [
            MarketMove(
                "rate", Unit.RATE, functools.partial(moved, point), label=label, leverage=leverage, per=BASIS_POINT.size
            )
            for point, (label, leverage) in enumerate(zip(labels, leverages, strict=True))
        ]

    def _changed(self, change: Callable[[int, Curve], Any]) -> Model | None:
        market = self._as_given
        if len(market.curves) != len(self._market.curves):  # a subclass may have a curve from elsewhere
            return None
        return specs.varied(self._model, **market.rewritten(lambda curve: change(market.curves.index(curve), curve)))

    @functools.cached_property
    def _as_given(self) -> RateMarket:
        """The curves in the model's arguments, which a subclass may have made something else of."""
        return RateMarket.of(specs.arguments(self._model), self._today)
