"""Payoffs as a user would write them: one method, and no hints."""

from torch import Tensor

import lightning_amer as la


class Basket(la.Payoff):
    def __init__(self, strike: float) -> None:
        self.strike = strike

    def forward(self, spot: Tensor) -> Tensor:
        return (self.strike - spot.mean(-1)).relu()


class Geometric(Basket):
    def forward(self, spot: Tensor) -> Tensor:
        return (self.strike - spot.log().mean(-1).exp()).relu()
