"""Hedging errors on fresh paths. All are in money of time 0, and a loss to the seller is negative."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract
from lightning_amer.inputs.streams import Purpose, Streams, normals
from lightning_amer.networks.solution import Solution
from lightning_amer.valuation import duality
from lightning_amer.valuation.hedge import position
from lightning_amer.valuation.recursions import holder_values, seller_value

QUANTILES = (0.001, 0.01, 0.05, 0.5, 0.95, 0.99, 0.999)


class Backtest(NamedTuple):
    """The paper's two errors for the tradable hedge and for the whole martingale. Tensors are ``(paths,)``."""

    rebalances: int
    total: Tensor  # at the policy's stop
    worst: Tensor  # at the exercise date that is worst for the seller
    reward: Tensor
    martingale_total: Tensor
    martingale_worst: Tensor

    def statistics(self) -> dict[str, Any]:
        """Return the ``hedge`` entry of a result."""
        return {
            "rebalances": self.rebalances,
            "paths": len(self.total),
            "total_error": _describe(self.total),
            "worst_error": _describe(self.worst),
            "unhedged_std": self.reward.std().item(),
            "martingale_total_error": _describe(self.martingale_total),
            "martingale_worst_error": _describe(self.martingale_worst),
        }


def _describe(errors: Tensor) -> dict[str, Any]:
    deviation, mean = (x.item() for x in torch.std_mean(errors))
    quantiles = dict(zip(map(str, QUANTILES), errors.quantile(errors.new_tensor(QUANTILES)).tolist(), strict=True))
    return {"mean": mean, "stderr": deviation / math.sqrt(len(errors)), "std": deviation, "quantiles": quantiles}


def backtest(solution: Solution, price: float, rebalances: int | None, paths: int, streams: Streams) -> Backtest:
    """Sell the option at ``price`` and hedge it, on ``paths`` paths."""
    contract, generator = solution.contract, streams.generator(Purpose.HEDGE)
    trades = trading_times(contract, rebalances)
    chunk = contract.chunk(16_384)
    traded = [_trade(solution, price, trades, min(chunk, paths - done), generator) for done in range(0, paths, chunk)]
    whole = duality.whole_paths(solution, min(chunk, paths // 4), generator)
    total, worst, reward = torch.cat(traded, 1).cpu()
    untradable = (price - holder_values(whole)[0]).cpu(), (price - seller_value(whole)).cpu()
    return Backtest(sum(map(len, trades)), total, worst, reward, *untradable)


def trading_times(contract: Contract, rebalances: int | None) -> list[list[float]]:
    """Return the times of the trades within each step, as evenly spread as the grid allows."""
    steps = list(itertools.pairwise(contract.times))
    if rebalances is None:
        return [[start] for start, _ in steps]
    due = [math.ceil(rebalances * time / contract.maturity - 1e-6) for time in contract.times]
    counts = [after - before for before, after in itertools.pairwise(due)]
    return [[a + (b - a) * k / count for k in range(count)] for (a, b), count in zip(steps, counts, strict=True)]


def _trade(
    solution: Solution, price: float, trades: list[list[float]], paths: int, generator: torch.Generator
) -> Tensor:
    """Run a self-financing account. Return its total error, its worst error and the reward, ``(3, paths)``."""
    contract, process, assets = solution.contract, solution.contract.process, solution.contract.assets
    state = contract.start(paths, solution.device)
    shares = torch.zeros_like(state[:, :assets])
    cash = torch.full((paths,), price, dtype=torch.float64, device=solution.device)  # in money of time 0
    total, reward, worst = torch.zeros_like(cash), torch.zeros_like(cash), torch.full_like(cash, math.inf)
    alive = torch.ones_like(cash, dtype=torch.bool)
    for step in range(contract.steps + 1):
        if contract.exercisable[step]:
            owed = contract.reward(state, step)
            error = cash + contract.discounts[step] * (shares * state[:, :assets]).sum(1) - owed
            stop = alive
            if step < contract.steps:
                stop = alive & (
                    solution.offer(state, step) > solution.continuation(solution.frame.view(state, step), step)
                )
            total, reward, worst = error.where(stop, total), owed.where(stop, reward), worst.minimum(error)
            alive = alive & ~stop
        if step == contract.steps:
            break
        for start, end in itertools.pairwise([*(trades[step] or [contract.times[step]]), contract.times[step + 1]]):
            if trades[step]:
                wanted = position(solution, state, start)[1]
                cash -= process.discount(start) * ((wanted - shares) * state[:, :assets]).sum(1)
                shares = wanted
            state = contract.move(state, start, end, normals(generator, paths, process.noise_size(start, end)))
            interest = process.discount(start) / process.discount(end)
            shares = shares * (interest / process.log_growth(start, end, state).exp())  # the yield buys more shares
        before, state = state[:, :assets], contract.arrive(state, step + 1)
        cash += contract.discounts[step + 1] * (shares * (before - state[:, :assets])).sum(1)  # cash dividends
    return torch.stack([total, worst, reward])
