"""The value and the share holdings, at any time and state."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from lightning_amer.networks import martingale
from lightning_amer.networks.solution import Solution
from lightning_amer.processes.process import SAME_TIME


def anchor(solution: Solution, state: Tensor, step: int, time: float) -> Tensor:
    """Return the state ``(paths, state)`` at the start of ``step`` that drifts to where ``state`` at ``time`` does."""
    contract = solution.contract
    start, end = contract.times[step : step + 2]
    if time - start < SAME_TIME:
        return state
    from_now, from_start = (
        contract.move(state, t, end, state.new_zeros(len(state), contract.process.noise_size(t, end)))
        for t in (time, start)
    )
    ratio = (from_now / from_start)[:, : contract.assets].nan_to_num(1.0)
    return torch.cat([state[:, : contract.assets] * ratio, state[:, contract.assets :]], 1)


def position(solution: Solution, state: Tensor, time: float) -> tuple[Tensor, Tensor]:
    """Return the continuation value ``(paths,)`` in money of ``time``, and its hedge in shares ``(paths, assets)``.

    Phi plus dM describes the value at the step's end as a function of the noise. Within a step less noise is left,
    so the same networks, averaged over that smaller noise, serve any time before maturity.
    """
    contract, process = solution.contract, solution.contract.process
    step = contract.step_at(time)
    start, end = contract.times[step : step + 2]
    origin = anchor(solution, state, step, time)
    view, lens = solution.frame.view(origin, step), solution.frame.lens
    left = min((end - time) / (end - start), 1.0)
    mean, slope = martingale.outlook(solution.pair(step).terms(view.features), lens.covariance(view.basis), left)
    exposure = lens.exposure(view.basis, (slope * view.scale).T)
    at_end = process._holdings(origin[:, : contract.market_size], start, end, exposure)
    # A share bought now, with its yield reinvested, is worth this much in money of time 0 per unit of its end price.
    worth = process.discount(time) * (-process.log_growth(time, end, state)).exp()
    value = (solution.continuation(view, step) + mean * view.scale) / process.discount(time)
    return value.clamp(min=0 if solution.layout.nonnegative else -math.inf), at_end / worth
