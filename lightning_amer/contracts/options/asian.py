"""Asian options, built on :class:`PathPayoff` alone."""

from __future__ import annotations

from typing import Any, Self

import torch
from torch import Tensor

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.known_prices import fixed_spots, overruled
from lightning_amer.contracts.life import Life
from lightning_amer.contracts.path_payoff import PathPayoff, dated_observations, payoff_observations
from lightning_amer.inputs import values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME, Items
from lightning_amer.processes.model import Model


@declares(strike=Argument(Unit.PRICE), past_average=Argument(Unit.PRICE), past_fixings=Argument(Unit.COUNT))
class _Asian(PathPayoff):
    memory_names = ("average", "fixings")
    remembers_past = True
    nonnegative = True
    _fixes_today = False

    def __init__(
        self,
        strike: float,
        observations: int | Items | dict | None = None,
        past_fixings: int = 0,
        past_average: float | None = None,
        currency: str | None = None,
        underlying: str | list[str] | None = None,
    ) -> None:
        """Describe the average. On several assets, a fixing is the mean of their spots.

        Args:
            strike: The strike.
            observations: The fixings: a count of even dates to come, or a list. By default, the exercise dates.
            past_fixings: How many fixings have been taken, today's included.
            past_average: Their average.
            currency: That in which it pays, under ``CrossAsset``; by default the domestic one.
            underlying: The shares or exchange rates of that market that it is on; by default all the shares.
        """
        self._name_market(currency, underlying)
        self.strike = values.number(strike, "payoff.strike", 0, 1e30)
        self.observations = observations
        self.past_fixings = values.count(past_fixings, "payoff.past_fixings", 0, 1e6)
        if (past_average is None) != (self.past_fixings == 0):
            raise InputError("payoff.past_average", "it goes with payoff.past_fixings; give both or neither.")
        self.past_average = None if past_average is None else values.positive(past_average, "payoff.past_average")

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        times, passed = payoff_observations(self, exercise)
        taken = passed + sum(time < SAME_TIME for time in times)
        self._fixes_today, dated = taken > passed, dated_observations(self, exercise)
        self._has_dates = dated is not None
        spots = fixed_spots(process, exercise.valuation_date, (dated or [])[:taken])
        if spots is not None and self.past_fixings <= taken:  # a larger count has fixings that are no longer listed
            warnings = overruled("payoff.past_average", self.past_average, spots.mean().item())
            self.past_fixings, self.past_average = taken, spots.mean().item()
            return warnings
        if passed and self.past_fixings < taken:
            raise InputError(
                "payoff.past_fixings",
                f"{taken:,} fixing(s) have been taken up to today, but it counts {self.past_fixings:,}; "
                "count them all, and give their mean as payoff.past_average. Or give each in process.fixings.",
            )
        if self.past_fixings < taken and self.observations is not None:
            return ["The fixing that is listed for today is left out; count it in payoff.past_fixings."]
        return []

    def carried_on(self, earlier: Self, life: Life, exercise: Exercise) -> dict[str, Any]:
        if life.missing or not (earlier._has_dates and life.memory["fixings"]):
            return {}
        return {"past_fixings": round(life.memory["fixings"]), "past_average": life.memory["average"]}

    def remember(self, spot: Tensor) -> Tensor:
        average = spot.mean(1) if self.past_average is None else torch.full_like(spot[:, 0], self.past_average)
        return torch.stack([average, torch.full_like(average, self.past_fixings)], 1)

    def update(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        fixings = memory[:, 1] + 1
        return torch.stack([memory[:, 0].lerp(spot.mean(1), 1 / fixings), fixings], 1)

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        paid = self.moneyness(spot, memory, time).relu()
        # Before the first fixing there is no average to pay on. The memory holds today's spot only as a placeholder.
        return paid if self._fixes_today and time < SAME_TIME else paid * (memory[:, 1] > 0)


@declares("a call on the average of the fixings, struck at {strike}")
class AsianCall(_Asian):
    """A call on the arithmetic average of the fixings so far."""

    def moneyness(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        return memory[:, 0] - self.strike


@declares("a put on the average of the fixings, struck at {strike}")
class AsianPut(_Asian):
    """A put on the arithmetic average of the fixings so far."""

    def moneyness(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        return self.strike - memory[:, 0]
