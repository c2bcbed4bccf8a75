"""The base class of contracts in which both the holder and the issuer decide."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import ClassVar

from torch import Tensor

from lightning_amer.contracts.contract import Terms
from lightning_amer.contracts.exercise import Exercise, require_plain_dates
from lightning_amer.contracts.path_payoff import PathPayoff
from lightning_amer.contracts.timetable import Right, Timetable
from lightning_amer.market.observables import Prices
from lightning_amer.processes.model import Model


class GamePayoff(PathPayoff):
    """A contract that the holder may exercise and the issuer may call. Implement ``forward`` and :meth:`call_price`.

    Both decide on the exercise dates, and the holder has the last word: once called, the holder may still exercise.
    Before maturity, ``forward`` may be minus infinity where the holder may not exercise. At maturity it is paid.
    """

    def call_price(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        """Return what the issuer must pay ``(paths,)`` to end the contract at ``time``; infinity where it may not."""
        raise NotImplementedError(f"{type(self).__name__} must define call_price(spot, memory, time).")

    def moneyness(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return a finite amount ``(paths,)`` that moves as the value does. By default it is what exercise pays."""
        return self.forward(spot, memory, time).nan_to_num(nan=float("nan"), neginf=0.0)

    # The rest makes a general contract of these members.

    method_names: ClassVar[Mapping[str, str]] = {**PathPayoff.method_names, "on_call": "call_price"}

    def declare_terms(self, model: Model, exercise: Exercise) -> Terms:
        require_plain_dates(exercise, f"{type(self).__name__} is ended once, by either side")
        return super().declare_terms(model, exercise)

    def declare_timetable(self, terms: Terms, exercise: Exercise) -> Timetable:
        timetable = super().declare_timetable(terms, exercise)
        return dataclasses.replace(timetable, names={**timetable.names, "call": "call"})

    def _rights_on(self, time: float) -> tuple[Right, ...]:
        return Right(time), Right(time)

    def on_call(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self.call_price(prices[0], memory, time)
