"""How far the simulated process is from the stated one: time stepping and rounding."""

from __future__ import annotations

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract
from lightning_amer.inputs.streams import Purpose, Streams
from lightning_amer.networks.solution import Solution
from lightning_amer.processes.stepped import REFINEMENT
from lightning_amer.valuation.policy import play


def stepping_shift(solution: Solution, finer: Contract, paths: int, generator: torch.Generator) -> Tensor:
    """Return, per path ``(paths,)``, an estimate of the exact process's value less the simulated one's.

    The policy is played on the ordinary inner grid and on a finer one, with the same Brownian motions, and the
    difference is extrapolated as for a scheme of order one. That overstates the bias of a better scheme.
    """
    start = generator.get_state()

    def outcome(market: Contract) -> Tensor:
        generator.set_state(start)

        def draw(step: int, alive: Tensor) -> Tensor:
            return finer.draw(step, paths, generator)[alive, : market.noise_size(step)]

        return play(solution, paths, draw, market).controlled

    return (outcome(finer) - outcome(solution.contract)) * REFINEMENT / (REFINEMENT - 1)


def rounding_error(contract: Contract, streams: Streams) -> float:
    """Return a bound on what single precision does to the mean reward, from the same paths in double precision.

    It matters only where there is next to no sampling error, as at zero volatility.
    """
    generator, paths = streams.generator(Purpose.BIAS), contract.chunk(128)
    single, double = (contract.start(paths, streams.device, dtype) for dtype in (torch.float32, contract.finest_dtype))
    errors = []
    for step in range(contract.steps):
        noise = contract.draw(step, paths, generator)
        single, double = contract.advance(single, step, noise), contract.advance(double, step, noise.to(double))
        exact = contract.reward(double, step + 1)
        # The median passes over the odd path that rounding tips across a barrier.
        difference = (contract.reward(single, step + 1) - exact).median().abs()
        errors.append(2 * difference + 4 * torch.finfo(torch.float32).eps * exact.abs().mean())
    return torch.stack(errors).max().item()
