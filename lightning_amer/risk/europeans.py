"""The co-terminal Europeans: what an option on rates would be worth if it had only one of its exercise dates."""

from __future__ import annotations

import torch
from torch import Tensor

from lightning_amer.bounds.certified import Certified
from lightning_amer.kernel.sampling import UNSEEN, tally
from lightning_amer.kernel.streams import Purpose
from lightning_amer.problem.presimulation import unseen_reward
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.sobol_paths import sobol_paths

REPLICATES = 16  # independent sets of Sobol points, whose spread gives the standard error
STATE_NUMBERS, LEAST_PATHS, MOST_PATHS = 1e7, 256, 4_096  # of each replicate


def europeans(certified: Certified) -> dict[str, list[float]] | None:
    """Return the ``europeans`` entry of a result, for a holder's option on rates that pays only on exercise."""
    problem, settings = certified.problem, certified.settings
    if problem.assets or not problem.steps or problem.side < 0 or problem.terms.payments:
        return None
    paths = max(STATE_NUMBERS / problem.steps / (len(problem.columns) + 8), LEAST_PATHS)
    paths = min(paths, MOST_PATHS, max((settings.paths or settings.max_paths or 1e9) / REPLICATES, 4))
    paths = 2 ** (int(paths).bit_length() - 1)  # Sobol points are most even in such numbers
    dates = len(problem.grid.dates)

    def replicate(_: int, generator: torch.Generator) -> Tensor:
        paid = _payments(problem, paths, generator)
        return torch.cat([paid.mean(1), (paid != 0).double().mean(1)])[:, None]

    sums = tally(replicate, 2 * dates, REPLICATES, 1, certified.streams, (Purpose.OUTCOMES, 2))
    (value, paying), error = sums.mean.chunk(2), sums.stderr()[:dates]
    if (is_unseen := paying * paths * REPLICATES < UNSEEN).any():  # the replicates then all agree on next to nothing
        error = error + is_unseen * UNSEEN * unseen_reward(problem) / (paths * REPLICATES)
    error = error.hypot(certified.certificate.bias_share * value).hypot(1e-6 * value + certified.bounds.rounding)
    return {"times": list(problem.grid.dates), "value": value.tolist(), "stderr": error.tolist()}


def _payments(problem: Problem, paths: int, generator: torch.Generator) -> Tensor:
    """Return what exercise pays on each date where that is positive, in money of today, ``(dates, paths)``."""
    start, factors = problem.start(paths, generator.device), problem.simulator.factors
    brownian = sobol_paths(problem.times, paths, factors, generator)

    def noise(step: int) -> Tensor:
        return torch.cat([brownian[step], problem.draw(step, paths, generator)[:, factors:]], 1)

    discount, paid = torch.ones_like(start[:, 0], dtype=torch.float64), []
    for step, state in enumerate(problem.dynamics.states(start, noise)):
        stage = problem.stage(state, step)
        paid += [discount * reward.relu() for reward in stage.rewards[:1]]
        discount = stage.discounted(discount)
    return torch.stack(paid)
