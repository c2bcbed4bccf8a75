"""Asian and knock-out options, built on :class:`PathPayoff` alone."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from lightning_amer.contracts.interfaces import AssetCount
from lightning_amer.contracts.payoff import PathPayoff, Payoff
from lightning_amer.inputs import values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import Items


class _Asian(PathPayoff):
    memory_names = ("average", "fixings")

    def __init__(
        self,
        strike: float,
        observations: int | Items | None = None,
        past_fixings: int = 0,
        past_average: float | None = None,
    ) -> None:
        """Describe the average. On several assets, a fixing is the mean of their spots.

        Args:
            strike: The strike.
            observations: The fixings to come: a count of even dates, or a list. By default, the exercise dates.
            past_fixings: How many fixings have been taken, today's included.
            past_average: Their average.
        """
        self.strike = values.number(strike, "payoff.strike", 0, 1e30)
        self.observations = observations
        self.past_fixings = values.count(past_fixings, "payoff.past_fixings", 0, 1e6)
        if (past_average is None) != (self.past_fixings == 0):
            raise InputError("payoff.past_average", "it goes with payoff.past_fixings; give both or neither.")
        self.past_average = None if past_average is None else values.positive(past_average, "payoff.past_average")

    def remember(self, spot: Tensor) -> Tensor:
        average = spot.mean(1) if self.past_average is None else torch.full_like(spot[:, 0], self.past_average)
        return torch.stack([average, torch.full_like(average, self.past_fixings)], 1)

    def update(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        fixings = memory[:, 1] + 1
        return torch.stack([memory[:, 0].lerp(spot.mean(1), 1 / fixings), fixings], 1)

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        return self.moneyness(spot, memory, time).relu()


class AsianCall(_Asian):
    """A call on the arithmetic average of the fixings so far."""

    def moneyness(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        return memory[:, 0] - self.strike


class AsianPut(_Asian):
    """A put on the arithmetic average of the fixings so far."""

    def moneyness(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        return self.strike - memory[:, 0]


class KnockOut(PathPayoff, AssetCount):
    """Pays as another payoff does, until any spot is seen at or beyond a barrier. There is no rebate.

    Args:
        payoff: What is paid while the option lives.
        lower: The down barrier.
        upper: The up barrier.
        observations: When the barriers are watched, besides today: a count of even dates, or a list.
            By default, the exercise dates.
    """

    memory_names = ("alive",)

    def __init__(
        self,
        payoff: Payoff,
        lower: float | None = None,
        upper: float | None = None,
        observations: int | Items | None = None,
    ) -> None:
        if not isinstance(payoff, Payoff) or isinstance(payoff, PathPayoff):
            raise InputError("payoff.payoff", "expected a payoff of the spots alone, such as Put.")
        if lower is None and upper is None:
            raise InputError("payoff", "KnockOut needs a barrier; give lower, upper or both.")
        self.payoff, self.ranking, self.observations = payoff, payoff.ranking, observations
        self.lower = -math.inf if lower is None else values.number(lower, "payoff.lower", 0)
        self.upper = math.inf if upper is None else values.positive(upper, "payoff.upper", 1e30)
        if self.lower >= self.upper:
            raise InputError("payoff.lower", f"{self.lower:g} is not below payoff.upper, {self.upper:g}; swap them.")

    def remember(self, spot: Tensor) -> Tensor:
        return ((spot > self.lower) & (spot < self.upper)).all(1, keepdim=True).to(spot)

    def update(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        return memory * self.remember(spot)

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        return self.payoff(spot) * memory[:, 0]

    def moneyness(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        return self.payoff.moneyness(spot) * memory[:, 0]

    def require_assets(self, assets: int) -> None:
        if isinstance(self.payoff, AssetCount):
            self.payoff.require_assets(assets)
