"""Ways of looking at many assets.

A feature map gives the networks their inputs, and gives the martingale its shocks: linear combinations of the step's
normals, with weights that depend on the state alone. They are therefore normal with a known covariance whatever
the feature map does, and a poor feature map costs tightness, never validity.
"""

from __future__ import annotations

import torch
from torch import Tensor

from lightning_amer.networks.settings import Layout
from lightning_amer.problem.asset_moves import AssetMoves
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.shape import Shape
from lightning_amer.runtime.constants import Constant

FLOOR = 1e-4  # of today's spot: a cash dividend can leave a price at zero


class FeatureMap:
    """The paper's own features: the state as it is, and the process's own normals."""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self.problem, self.layout = problem, layout
        self.floor = FLOOR * min(problem.simulator.spot.tolist(), default=0)
        self.size, self.shape = layout.shocks, Shape(**layout.shape or {})
        self.spare = Constant(torch.zeros(problem.simulator.factors, 0))
        """The directions ``(factors, spare)`` of any normals that move no spot, if the shocks leave them out."""

    @property
    def log_prices(self) -> int:
        """How many of the leading inputs are the logs of prices."""
        return 0

    def describe(self, state: Tensor, step: int) -> tuple[Tensor, Tensor]:
        """Return the spots' inputs ``(inputs, paths)``, and the basis ``(paths, ...)`` that the other methods take."""
        return self._spots(state, step).T, state[:, :0]

    def shocks(self, basis: Tensor, noise: Tensor) -> Tensor:
        """Return the shocks ``(..., paths, shocks)`` for normals ``(..., paths, factors)``."""
        return noise

    def of_assets(self, values: Tensor, state: Tensor, basis: Tensor, step: int) -> Tensor:
        """Return what the networks see ``(..., paths, some)`` of ``values (..., paths, blocks * assets)``.

        They are a model's features or martingale terms, where each asset has a factor of its own.
        """
        return values

    def covariance(self, basis: Tensor) -> Tensor:
        """Return the ridge shocks' covariance ``(size, size, paths)``; size 0 stands for the identity."""
        return torch.empty(0, 0, len(basis), dtype=torch.float32, device=basis.device)

    def exposure(self, basis: Tensor, slope: Tensor) -> Tensor:
        """Turn coefficients ``(paths, shocks)`` of the shocks into coefficients ``(paths, factors)`` of the normals."""
        return slope

    def _spots(self, state: Tensor, step: int) -> Tensor:
        """Return the spots ``(paths, assets)``. One that jumps when its curve steps is divided by that curve."""
        spots, level = (
            self.problem.columns.spots(state),
            self.problem.closed_forms.seasonality(self.problem.times[step]),
        )
        return spots if level is None else spots / level

    def _logs(self, spot: Tensor) -> Tensor:
        """Return log prices, ``(assets, paths)``."""
        return spot.T.contiguous().clamp(min=self.floor).log_()


class LogMap(FeatureMap):
    """Log prices, and the process's own normals."""

    @property
    def log_prices(self) -> int:
        return self.problem.assets

    def describe(self, state: Tensor, step: int) -> tuple[Tensor, Tensor]:
        return self._logs(self._spots(state, step)), state[:, :0]


class IndexMap(FeatureMap):
    """An index of the assets: its volatility, drift and skew, and the normals that move it and its volatility."""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        super().__init__(problem, layout)
        self.moves, self.index = AssetMoves(problem), problem.hints.asset_index or self.shape
        self.spare = self.moves.spare

    @property
    def log_prices(self) -> int:
        return int(self.size == 1)

    def describe(self, state: Tensor, step: int) -> tuple[Tensor, Tensor]:
        spot, correlation = self.problem.columns.spots(state), self.moves.correlation
        weights, volatility = self.index.index_exposures(spot), self.moves.volatilities(state, step)
        if self.size > 1:
            weights = weights.expand_as(spot)
        loading = correlation.on_factors(weights * volatility)
        deviation = loading.norm(dim=1, keepdim=True)
        along = loading / deviation.clamp(min=1e-30)
        if self.size == 1:  # the weights are constant, so the index alone is the state
            return (weights @ self._logs(spot)), along.expand(len(spot), -1)[:, None]
        beta = volatility * correlation.correlate(along)
        bend = correlation.on_factors(weights * volatility * beta)
        skew = (bend * along).sum(1, keepdim=True)
        across = bend - skew * along
        across = across / torch.maximum(across.norm(dim=1, keepdim=True), 1e-3 * skew.abs() + 1e-30)
        typical, drift = self.moves.typical(step, spot)
        inputs = [deviation, (weights @ (drift + typical**2 / 2))[:, None], skew, weights.abs().sum(1, keepdim=True)]
        if self.index is self.shape:  # a payoff of our own shows the level in its moneyness, and another may not
            inputs.append(self.shape.level(spot)[:, None])
        return torch.cat(inputs, 1).T, torch.stack([along, across], 1)

    def shocks(self, basis: Tensor, noise: Tensor) -> Tensor:
        return (basis * noise.unsqueeze(-2)).sum(-1)

    def of_assets(self, values: Tensor, state: Tensor, basis: Tensor, step: int) -> Tensor:
        weights = self.index.index_exposures(self.problem.columns.spots(state)) * self.moves.volatilities(state, step)
        weights = torch.nn.functional.normalize(weights, dim=1)
        return (values.unflatten(-1, (-1, self.problem.assets)) * weights[:, None]).sum(-1)

    def covariance(self, basis: Tensor) -> Tensor:
        if self.size == 1:  # it is zero if the assets' moves cancel, so the identity will not do
            return basis[:1].square().sum().expand(1, 1, len(basis)).contiguous()
        return (basis[:, None] * basis[:, :, None]).sum(-1).permute(1, 2, 0).contiguous()

    def exposure(self, basis: Tensor, slope: Tensor) -> Tensor:
        return (basis * slope[..., None]).sum(1)
