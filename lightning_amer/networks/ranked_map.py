"""The feature map for a payoff of the highest or the lowest assets."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from lightning_amer.networks.feature_maps import FeatureMap
from lightning_amer.networks.settings import Layout
from lightning_amer.problem.asset_moves import AssetMoves
from lightning_amer.problem.problem import Problem
from lightning_amer.runtime.constants import Constant

REMAINING_INPUTS, REMAINING_TERMS = 2, 4  # two sets of weights, each with a linear and a square term
FEW_TO_SORT = 8  # with fewer assets, sorting each path by itself is mostly overhead
REMAINING_DECAY = 1.2  # of an asset's weight, for each standard deviation up to maturity that it lies further back


class HighestMap(FeatureMap):
    """The leading assets in order of rank, each with its own normal and, where assets differ, its parameters.

    The other assets are the remaining assets. The networks see only its weight, and the martingale sums over it.
    """

    sign = 1

    def __init__(self, problem: Problem, layout: Layout) -> None:
        super().__init__(problem, layout)
        self.moves = moves = AssetMoves(problem)
        self.correlation, self.spare = moves.correlation, moves.spare
        traits = torch.cat([moves.overall, problem.closed_forms.asset_parameters()])
        self.volatility, self.mean_volatility = Constant(traits[0]), max(traits[0].mean().item(), 1e-3)
        self.traits = Constant(traits[traits.amax(1) - traits.amin(1) > 1e-9])  # those in which the assets differ
        found = self.shape.ranked_against
        levels = torch.tensor(found, dtype=torch.float64) if found else problem.hints.ranked_against
        self.rebase = None if levels is None else Constant(problem.simulator.spot.min() / levels)

    @property
    def log_prices(self) -> int:
        return self.size

    def describe(self, state: Tensor, step: int) -> tuple[Tensor, Tensor]:
        spot = self._rebased(state)
        score = self._score(spot, step)
        order = top_assets(score, self.size, largest=self.sign > 0)
        inputs = [self._logs(spot.gather(1, order))]
        if self.layout.sees_remaining:
            inputs.append(
                torch.stack([each.sum(1) for each in self._remaining_weights(score, order, step)]).add_(0.1).log_()
            )
        inputs.append(self.traits.like(spot)[:, order.T].flatten(0, 1))
        if matrix := self.correlation.matrix:  # those of the three top assets tell which assets they are
            top = order.T[:3]
            inputs.append(matrix.like(spot)[top, top.roll(1, 0)].round(decimals=4))  # or rounding is an input
        return torch.cat(inputs), order

    def _rebased(self, state: Tensor) -> Tensor:
        spot = self.problem.columns.spots(state)
        return spot if self.rebase is None else spot * self.rebase.like(spot)

    def _score(self, spot: Tensor, step: int) -> Tensor:
        """Return what is ranked, ``(paths, assets)``. If some are left out, a wild one matters from further behind."""
        if self.size == spot.shape[1] or not len(self.traits.value):
            return spot
        reach = self.sign * math.sqrt(self.problem.maturity - self.problem.times[step])
        return spot * (reach * self.volatility.like(spot)).exp()

    def shocks(self, basis: Tensor, noise: Tensor) -> Tensor:
        return _of_top_assets(self.correlation.correlate(noise), basis)

    def of_assets(self, values: Tensor, state: Tensor, basis: Tensor, step: int) -> Tensor:
        by_asset = values.unflatten(-1, (-1, self.problem.assets))
        return _of_top_assets(by_asset, basis[:, None, : self.layout.ridge_shocks]).flatten(-2)

    def covariance(self, basis: Tensor) -> Tensor:
        if self.correlation.matrix is None:
            return super().covariance(basis)
        top = basis.T[: self.layout.ridge_shocks].contiguous()
        return self.correlation.matrix.on(basis.device).take(top[:, None] * self.problem.assets + top)

    def exposure(self, basis: Tensor, slope: Tensor) -> Tensor:
        return self.correlation.on_factors(self._on_assets(basis, slope))

    def _on_assets(self, order: Tensor, slope: Tensor) -> Tensor:
        return slope.new_zeros(len(slope), self.problem.assets).scatter_(1, order, slope)

    # The remaining assets

    def _remaining_weights(self, score: Tensor, order: Tensor, step: int) -> tuple[Tensor, Tensor]:
        """Return two sets of weights ``(paths, assets)``, which are 0 for the top assets and fall off behind them."""
        left = max(self.problem.maturity - self.problem.times[step], 1e-9)
        logs = score.clamp(min=self.floor).log_()
        behind = logs.sub_(logs.gather(1, order[:, -1:]))
        behind *= self.sign * REMAINING_DECAY / (self.mean_volatility * math.sqrt(left) * math.log(2))
        weights = behind.clamp_(-15, 0).exp2_().scatter_(1, order, 0)
        return weights, weights * weights

    def _unit_weights(self, state: Tensor, order: Tensor, step: int) -> list[tuple[Tensor, Tensor]]:
        """Return each set of weights with the factor ``(paths,)`` that gives it a length of about 1."""
        wide, narrow = self._remaining_weights(self._score(self._rebased(state), step), order, step)
        squares = narrow.sum(1), (narrow * narrow).sum(1)
        return [(each, square.add_(0.1).rsqrt_()) for each, square in zip((wide, narrow), squares, strict=True)]

    def remaining_terms(self, state: Tensor, order: Tensor, step: int, noise: Tensor) -> Tensor:
        """Return weighted sums ``(..., paths, 4)`` of the remaining assets' normals, and of their centred squares."""
        normals, weightings = self.correlation.correlate(noise), self._unit_weights(state, order, step)
        parts = normals, (normals * normals).sub_(1).div_(2)
        return torch.stack([(weights * part).sum(-1) * unit for part in parts for weights, unit in weightings], -1)

    def remaining_outlook(
        self, state: Tensor, order: Tensor, step: int, coefficients: Tensor, left: float
    ) -> tuple[Tensor, Tensor]:
        """Return the mean ``(paths,)`` and the slope ``(paths, factors)`` of terms with ``coefficients (4, paths)``."""
        weights = torch.stack([each * unit[:, None] for each, unit in self._unit_weights(state, order, step)])
        linear, square = (coefficients.view(2, 2, -1, 1) * weights).sum(1)
        return square.sum(1) * (left - 1) / 2, self.correlation.on_factors(linear)

    # What the gates see

    def starts(self, state: Tensor, order: Tensor, step: int) -> Tensor:
        """Return each top asset's last place if its own normal is zero, and what a unit adds, ``(2, size, paths)``."""
        length, drift = self.problem.times[step + 1] - self.problem.times[step], self.moves.typical(step, state)[1]
        unit = self.sign / (self.mean_volatility * math.sqrt(length))
        places = self._logs((self._rebased(state) * (drift * length).exp()).gather(1, order)).mul_(unit)
        paces = self.moves.volatilities(state, step) * self.correlation.own_shares.like(state)
        paces = (paces * (self.sign / self.mean_volatility)).expand(len(state), -1).gather(1, order)
        return torch.stack([places - places[:1], paces.T])

    def ends(self, starts: Tensor, order: Tensor, noise: Tensor) -> Tensor:
        """Return each top asset's place ``(size, ..., paths)`` at the step's end, going by its own normal alone."""
        own = _of_top_assets(self.correlation.own_normals(noise), order).movedim(-1, 0).contiguous()
        centre, pace = starts.view(2, len(own), *[1] * (own.ndim - 2), -1)
        return own.mul_(pace).add_(centre)

    def own_exposure(self, order: Tensor, slope: Tensor) -> Tensor:
        """Turn coefficients ``(paths, size)`` of the top assets' own normals into ones ``(paths, factors)``."""
        return self.correlation.own_on_factors(self._on_assets(order, slope))


class LowestMap(HighestMap):
    """The same, from the bottom."""

    sign = -1


def _of_top_assets(values: Tensor, order: Tensor) -> Tensor:
    """Return the entries ``(..., paths, size)`` of ``values (..., paths, assets)`` in ``order (paths, size)``."""
    return values.gather(-1, order.expand(*values.shape[:-1], -1))


def top_assets(score: Tensor, count: int, largest: bool) -> Tensor:
    """Return the indices ``(paths, count)`` of the leading scores ``(paths, assets)``, which are not negative."""
    assets = score.shape[1]
    if score.device.type != "cpu" or score.dtype is not torch.float32:
        return score.topk(count, largest=largest).indices
    # NumPy sorts integers many times faster than torch selects floats. Such floats sort as their bits do,
    # so the index can ride in the last few bits, at the price of a different order among near ties.
    mask = (1 << (assets - 1).bit_length()) - 1
    keys = score.contiguous().numpy().view(np.int32) & ~mask
    keys |= np.arange(assets, dtype=np.int32)
    if assets < FEW_TO_SORT:
        keys = _bubble_sorted(keys.T.copy()).T
    else:
        keys.sort()
    return torch.from_numpy((keys[:, ::-1] if largest else keys)[:, :count] & mask).long().contiguous()


def _bubble_sorted(keys: np.ndarray) -> np.ndarray:
    """Sort ``keys (assets, paths)`` along the first axis. Each comparison serves all the paths at once."""
    for first in (turn % 2 for turn in range(len(keys))):
        left, right = keys[first:-1:2], keys[first + 1 :: 2]
        left[...], right[...] = np.minimum(left, right), np.maximum(left, right)
    return keys
