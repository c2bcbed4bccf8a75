"""The certificate for continuous exercise: the Bermudan one, with a larger exercise value in the dual."""

from __future__ import annotations

import functools

import torch
from torch import Tensor

from lightning_amer.bounds.certified import Certified
from lightning_amer.bounds.draws import resampled
from lightning_amer.bounds.planner import Planner
from lightning_amer.kernel.certify import unseen
from lightning_amer.kernel.interfaces import TimeSlice
from lightning_amer.kernel.recursion import MAXIMISER, NOBODY, first_value, for_the_dual
from lightning_amer.kernel.sampling import tally
from lightning_amer.kernel.stages import Action, Stage, Turn
from lightning_amer.kernel.streams import Purpose
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import follow, policy_of, whole_paths
from lightning_amer.problem.continuous import JensenBound

ROWS = 2e6  # for the American gap, unless the Bermudan one took more paths


class _DualStages:
    """Gives the stages of one chunk of paths, with Jensen's bound for exercise at every grid time."""

    def __init__(self, solution: Solution, bound: JensenBound) -> None:
        self.solution, self.bound = solution, bound
        self.stages: list[Stage] = []
        self.before_dividend: Tensor | None = None

    def at(self, now: TimeSlice) -> Stage:
        """Return the dual's stage. Ask for each grid time in turn."""
        if now.step == len(self.stages):
            reward = self.bound(now.state if self.before_dividend is None else self.before_dividend, now.step)
            actions = Action("hold"), Action("exercise", may_end=True, reward=reward)
            stage = Stage(turns=() if reward is None else (Turn("holder", actions),))
            self.stages.append(self.solution.without_zero_payoffs(stage, now.step))
            self.before_dividend = now.taken.crossed if now.taken else None
        return self.stages[now.step]


def american_ceiling(planner: Planner, certified: Certified) -> float:
    """Return the upper end of the American interval, given the ``certified`` Bermudan one and its ``planner``.

    It is the policy's value plus the gap of a dual that is paid Jensen's bound on exercise. That gap is sampled whole,
    with the draws that its own close decisions call for. The martingale is the same, so nothing is trained.
    """
    solution, problem, settings = planner.solution, planner.problem, planner.settings
    policy, bound = policy_of(solution), JensenBound(problem)

    def sample(count: int, generator: torch.Generator) -> Tensor:
        stages = _DualStages(solution, bound)
        martingale = resampled(solution, planner.draws, count, generator, stages.at) if planner.draws else None
        whole = whole_paths(policy, count, generator, martingale, stages.at)
        *earlier, last = whole.kept
        dual = whole._replace(stages=earlier, last=functools.reduce(torch.maximum, last.rewards, whole.last))
        return first_value(for_the_dual(dual, policy), MAXIMISER) - first_value(whole, NOBODY)

    bermudan_paths = certified.certificate.paths["resampled_gap" if planner.draws else "nonnested_gap"]
    paths = settings.gap_paths or max(min(max(int(ROWS / planner.pilot.gap.cost), 256), 8_192), bermudan_paths)
    gaps = tally(sample, 1, paths, solution.whole_chunk(8_192), planner.streams, (Purpose.AMERICAN, 0))
    american = certified.bounds._replace(gap=gaps.estimate(unseen(planner.samples.nonnested)))
    return max(american.high, certified.certificate.confidence_interval[1])


def likely_excess(planner: Planner) -> float:
    """Return about how much :func:`american_ceiling` will add, from Jensen's bound where the policy stops."""
    solution, problem = planner.solution, planner.problem
    exercise_value = JensenBound(problem)

    def sample(count: int, generator: torch.Generator) -> Tensor:
        excess = torch.zeros(count, dtype=torch.float64, device=solution.device)
        for now in follow(policy_of(solution), count, generator):
            state = now.state[now.take]
            if len(state) and (larger := exercise_value(state, now.step, after_dividend=True)) is not None:
                excess[now.arrived[now.take]] = (larger - problem.rewards.exercise_value(state, now.step)).double()
        return excess[None]

    return (
        tally(sample, 1, 2_048, problem.workload.chunk(2_048), planner.streams, (Purpose.AMERICAN, 1)).estimate().value
    )
