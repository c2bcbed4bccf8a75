"""What a convertible is worth once it has been called, while its holder may still choose the shares."""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.rates.black import black_call
from lightning_amer.inputs import specs
from lightning_amer.inputs.errors import InputError
from lightning_amer.processes.interfaces import Loadings
from lightning_amer.processes.model import Model, moves_in_proportion


class Called(NamedTuple):
    """The value of a called bond, in money of the day of notice. With no notice, it is all ``cash``."""

    cash: float  # for the call price, with its accrued interest; infinity where the issuer may not call
    sure: float = 0.0  # for what is paid whatever the holder chooses: coupons, and any recovery
    shares: float = 0.0  # for converting on the last day, for each unit of the spot
    deviation: float = 0.0  # of the log spot until then

    def value(self, spot: Tensor) -> Tensor:
        """Return it ``(paths,)`` at a ``spot (paths,)``. The better of cash and shares is the cash plus a call."""
        if not self.shares:
            return torch.full_like(spot, self.cash + self.sure)
        return self.sure + self.cash + black_call(self.shares * spot, self.cash, max(self.deviation, 1e-9))


def growth_and_deviation(process: Model, start: float, end: float) -> tuple[float, float]:
    """Return what the share's forward grows by over a notice, and the deviation of its log."""
    if not (isinstance(process, Loadings) and moves_in_proportion(process)) or specs.arguments(process).get(
        "dividends"
    ):
        raise InputError(
            "payoff.notice_days",
            "the holder's choice during a notice is priced under BlackScholes with no cash dividends. Use that, or "
            "remove this key to price a call that takes effect at once.",
        )
    volatility, drift = process.volatilities_and_drifts(start, end)[:, 0].tolist()
    return math.exp((drift + volatility**2 / 2) * (end - start)), volatility * math.sqrt(end - start)
