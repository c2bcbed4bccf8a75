"""How far the simulated process is from the stated one: time stepping and rounding."""

from __future__ import annotations

import torch
from torch import Tensor

from lightning_amer.bounds.policy import common, play
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.streams import Purpose, Streams


def stepping_shift(solution: Solution, finer: Problem, paths: int, generator: torch.Generator) -> Tensor:
    """Return, per path ``(paths,)``, an estimate of the exact process's value less the simulated one's.

    The policy is played on the ordinary inner grid and on a finer one, with the same Brownian motions, and the
    difference is extrapolated as for a scheme of order one. That overstates the bias of a better scheme.
    """
    draws = common(finer, paths, generator)

    def outcome(world: Problem, sign: int = 1) -> Tensor:
        draw = draws()

        def noise(step: int, alive: Tensor) -> Tensor:
            normals = draw(step, alive)[:, : world.noise_size(step)]
            normals[:, solution.problem.noise_size(step) :] *= sign
            return normals

        return play(solution, paths, noise, world).controlled

    fine = (outcome(finer) + outcome(finer, -1)) / 2 if finer.market.mirrors_fine_noise else outcome(finer)
    refinement = finer.market.refinement
    return (fine - outcome(solution.problem)) * refinement / (refinement - 1)


def rounding_error(problem: Problem, streams: Streams) -> float:
    """Return a bound on what single precision does to the mean reward, from the same paths in double precision.

    It matters only where there is next to no sampling error, as at zero volatility.
    """
    generator, paths = streams.generator(Purpose.BIAS), problem.chunk(128)
    single, double = (problem.start(paths, streams.device, dtype) for dtype in (torch.float32, problem.finest_dtype))
    errors = []
    for step in range(problem.steps):
        noise = problem.draw(step, paths, generator)
        single, double = problem.advance(single, step, noise), problem.advance(double, step, noise.to(double))
        exact = problem.offer(double, step + 1)
        # The median passes over the odd path that rounding tips across a barrier.
        difference = (problem.offer(single, step + 1) - exact).median().abs()
        errors.append(2 * difference + 4 * torch.finfo(torch.float32).eps * exact.abs().mean())
    return problem.modes.most_takes * torch.stack(errors).max().item()
