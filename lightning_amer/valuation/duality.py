"""The duality gap on whole paths, with the learned martingale or with one-step resampling."""

from __future__ import annotations

import functools
import math

import torch
from torch import Tensor

from lightning_amer.networks.frame import View
from lightning_amer.networks.solution import Solution
from lightning_amer.valuation.recursions import Paths, holder_values, seller_value


def whole_paths(solution: Solution, paths: int, generator: torch.Generator, draws: int = 0) -> Paths:
    """Simulate to maturity. With ``draws``, the increments are the resampled ones, and serve the gap alone.

    Increments before a path's first offer cancel in the gap, so they are not resampled, and are left at zero.
    """
    contract = solution.contract
    state = contract.start(paths, solution.device)
    offers, continuations, increments = [], [], []
    offered = torch.zeros(paths, dtype=torch.bool, device=solution.device)
    for step in range(contract.steps):
        view, noise = solution.frame.view(state, step), contract.draw(step, paths, generator)
        following = contract.advance(state, step, noise)
        offers.append(solution.offer(state, step))
        continuations.append(solution.continuation(view, step))
        if draws:
            offered |= offers[-1] > -math.inf
            rows, increment = offered.nonzero()[:, 0], state.new_zeros(paths)
            for block in rows.split(max(contract.chunk(12_288) // draws, 8)) if len(rows) else ():
                inner = shifted_sobol(draws, len(block), contract.noise_size(step), generator)
                increment[block] = resampled_increment(
                    solution, state[block], view.select(block), step, following[block], inner
                )
            increments.append(increment)
        else:
            increments.append(solution.increment(view, step, noise))
        state = following
    offers.append(solution.offer(state, contract.steps))
    return Paths(*(torch.stack(rows).double() for rows in (offers, continuations, increments)))


def resampled_increment(
    solution: Solution, state: Tensor, view: View, step: int, following: Tensor, noise: Tensor
) -> Tensor:
    """Return the next value less an unbiased estimate of its conditional mean, ``(paths,)``.

    The estimate averages over the fresh normals ``noise (draws, paths, noise)``, with dM as its control variate.
    """
    draws, paths, _ = noise.shape
    others = solution.contract.advance(state.repeat(draws, 1), step, noise.flatten(0, 1))
    values = solution.value(torch.cat([following, others]), step + 1).view(draws + 1, paths)
    return values[0] - (values[1:] - solution.increment(view, step, noise)).mean(0)


def gap(solution: Solution, paths: Paths) -> Tensor:
    """Return X less Y at time 0, ``(paths,)``, which is never negative.

    Skipping zero payoffs assumes that waiting for maturity is worth at least zero. The survey saw no negative
    payoff but cannot rule one out, so any negative part at maturity is added, which keeps the bound valid.
    """
    difference = seller_value(paths) - holder_values(paths)[0]
    return difference + (-paths.offers[-1]).relu() if solution.layout.skip_zero_payoff else difference


def shifted_sobol(draws: int, paths: int, size: int, generator: torch.Generator) -> Tensor:
    """Return standard normals ``(draws, paths, size)``: for each path, antithetic Sobol points under its own shift."""
    shift = torch.rand(paths, size, generator=generator, device=generator.device)
    uniform = (_sobol_points(draws // 2, size).to(shift)[:, None] + shift).frac_()
    half = uniform.mul_(2).sub_(1).clamp_(-1 + 1e-7, 1 - 1e-7).erfinv_().mul_(math.sqrt(2))
    return torch.cat([half, -half])


@functools.lru_cache(maxsize=16)
def _sobol_points(count: int, size: int) -> Tensor:
    return torch.quasirandom.SobolEngine(size, scramble=True, seed=0).draw(count)
