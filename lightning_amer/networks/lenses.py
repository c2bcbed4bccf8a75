"""Ways of looking at many assets.

A lens gives the networks their inputs, and gives the martingale its shocks: linear combinations of the step's
normals, with weights that depend on the state alone. They are therefore normal with a known covariance whatever
the lens does, and a poor lens costs tightness, never validity.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
import torch
from torch import Tensor

from lightning_amer.inputs.constants import Constant
from lightning_amer.problem.problem import Problem

FLOOR = 1e-4  # of today's spot: a cash dividend can leave a price at zero


class Lens:
    """The paper's view: the state as it is, and the process's own normals."""

    def __init__(self, problem: Problem, shocks: int, ridge_shocks: int) -> None:
        self.problem, self.market = problem, problem.market
        self.floor = FLOOR * min(self.market.spot.tolist(), default=0)
        self.size, self.ridge_size = shocks, ridge_shocks

    @property
    def log_prices(self) -> int:
        """How many of the leading inputs are the logs of prices."""
        return 0

    def describe(self, spot: Tensor, step: int) -> tuple[Tensor, Tensor]:
        """Return inputs ``(inputs, paths)``, and the basis ``(paths, ...)`` that the other methods take."""
        return spot.T, spot[:, :0]

    def shocks(self, basis: Tensor, noise: Tensor) -> Tensor:
        """Return the shocks ``(..., paths, shocks)`` for normals ``(..., paths, factors)``."""
        return noise

    def covariance(self, basis: Tensor) -> Tensor:
        """Return the ridge shocks' covariance ``(size, size, paths)``; size 0 stands for the identity."""
        return torch.empty(0, 0, len(basis), dtype=torch.float32, device=basis.device)

    def exposure(self, basis: Tensor, slope: Tensor) -> Tensor:
        """Turn coefficients ``(paths, shocks)`` of the shocks into coefficients ``(paths, factors)`` of the normals."""
        return slope

    def _logs(self, spot: Tensor) -> Tensor:
        """Return log prices, ``(assets, paths)``."""
        return spot.T.contiguous().clamp(min=self.floor).log_()


class LogLens(Lens):
    """Log prices, and the process's own normals."""

    @property
    def log_prices(self) -> int:
        return self.problem.assets

    def describe(self, spot: Tensor, step: int) -> tuple[Tensor, Tensor]:
        return self._logs(spot), spot[:, :0]


class HighestLens(Lens):
    """The leading assets in order of rank, each with its own normal and, where assets differ, its parameters."""

    sign = 1

    def __init__(self, problem: Problem, shocks: int, ridge_shocks: int) -> None:
        super().__init__(problem, shocks, ridge_shocks)
        traits = self.market.volatilities_and_drifts(0, problem.maturity)
        self.volatility = Constant(traits[0])
        self.traits = Constant(traits[traits.amax(1) - traits.amin(1) > 1e-9])  # those in which the assets differ
        self.correlation = self.market.correlation.matrix
        levels = problem.contract.ranked_against
        self.rebase = None if levels is None else Constant(self.market.spot.min() / levels)

    @property
    def log_prices(self) -> int:
        return self.size

    def describe(self, spot: Tensor, step: int) -> tuple[Tensor, Tensor]:
        score = spot = spot if self.rebase is None else spot * self.rebase.like(spot)
        if self.size < spot.shape[1] and len(self.traits.value):  # a wilder asset matters from further behind
            reach = self.sign * math.sqrt(self.problem.maturity - self.problem.times[step])
            score = spot * (reach * self.volatility.like(spot)).exp()
        order = leaders(score, self.size, largest=self.sign > 0)
        inputs = [self._logs(spot.gather(1, order)), self.traits.like(spot)[:, order.T].flatten(0, 1)]
        if self.correlation is not None:  # those of the three leaders tell which assets they are
            top = order.T[:3]
            inputs.append(self.correlation.like(spot)[top, top.roll(1, 0)].round(decimals=4))  # or rounding is an input
        return torch.cat(inputs), order

    def shocks(self, basis: Tensor, noise: Tensor) -> Tensor:
        return self.market.correlation.correlate(noise).gather(-1, basis.expand(*noise.shape[:-1], -1))

    def covariance(self, basis: Tensor) -> Tensor:
        if self.correlation is None:
            return super().covariance(basis)
        top = basis.T[: self.ridge_size].contiguous()
        return self.correlation.on(basis.device).take(top[:, None] * self.problem.assets + top)

    def exposure(self, basis: Tensor, slope: Tensor) -> Tensor:
        return self.market.correlation.on_factors(
            slope.new_zeros(len(slope), self.problem.assets).scatter_(1, basis, slope)
        )


class LowestLens(HighestLens):
    """The same, from the bottom."""

    sign = -1


class IndexLens(Lens):
    """An index of the assets: its volatility, drift and skew, and the normals that move it and its volatility."""

    def __init__(self, problem: Problem, shocks: int, ridge_shocks: int) -> None:
        super().__init__(problem, shocks, ridge_shocks)
        self.traits = [
            Constant(self.market.volatilities_and_drifts(*period)) for period in itertools.pairwise(problem.times)
        ]

    @property
    def log_prices(self) -> int:
        return int(self.size == 1)

    def describe(self, spot: Tensor, step: int) -> tuple[Tensor, Tensor]:
        assert self.problem.index is not None
        weights = self.problem.index.index_exposures(spot)
        volatility, drift = self.traits[min(step, self.problem.steps - 1)].like(spot)
        loading = self.market.correlation.on_factors(weights * volatility)
        deviation = loading.norm(dim=1, keepdim=True)
        along = loading / deviation.clamp(min=1e-30)
        if self.size == 1:  # the weights are constant, so the index alone is the state
            return (weights @ self._logs(spot)), along.expand(len(spot), -1)[:, None]
        beta = volatility * self.market.correlation.correlate(along)
        bend = self.market.correlation.on_factors(weights * volatility * beta)
        skew = (bend * along).sum(1, keepdim=True)
        across = bend - skew * along
        across = across / torch.maximum(across.norm(dim=1, keepdim=True), 1e-3 * skew.abs() + 1e-30)
        growth = (weights @ (drift + volatility**2 / 2))[:, None]
        inputs = torch.cat([deviation, growth, skew, weights.abs().sum(1, keepdim=True)], 1)
        return inputs.T, torch.stack([along, across], 1)

    def shocks(self, basis: Tensor, noise: Tensor) -> Tensor:
        return (basis * noise.unsqueeze(-2)).sum(-1)

    def covariance(self, basis: Tensor) -> Tensor:
        if self.size == 1:  # it is zero if the assets' moves cancel, so the identity will not do
            return basis[:1].square().sum().expand(1, 1, len(basis)).contiguous()
        return (basis[:, None] * basis[:, :, None]).sum(-1).permute(1, 2, 0).contiguous()

    def exposure(self, basis: Tensor, slope: Tensor) -> Tensor:
        return (basis * slope[..., None]).sum(1)


LENSES = {"bare": Lens, "log": LogLens, "highest": HighestLens, "lowest": LowestLens, "index": IndexLens}


def leaders(score: Tensor, count: int, largest: bool) -> Tensor:
    """Return the indices ``(paths, count)`` of the leading scores ``(paths, assets)``, which are not negative."""
    assets = score.shape[1]
    if score.device.type != "cpu" or assets < 8:
        return score.topk(count, largest=largest).indices
    # NumPy sorts integers many times faster than torch selects floats. Such floats sort as their bits do,
    # so the index can ride in the last few bits, at the price of a different order among near ties.
    mask = (1 << (assets - 1).bit_length()) - 1
    keys = score.contiguous().numpy().view(np.int32) & ~mask
    keys |= np.arange(assets, dtype=np.int32)
    keys.sort()
    return torch.from_numpy((keys[:, ::-1] if largest else keys)[:, :count] & mask).long()
