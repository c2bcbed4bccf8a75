"""The kernel's walk and recursion, for a solution's own policy and martingale."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from lightning_amer.kernel import recursion, walk
from lightning_amer.kernel.decisions import after_maturity, best_action, value_at_maturity
from lightning_amer.kernel.interfaces import Martingale, TimeSlice
from lightning_amer.kernel.recursion import Paths
from lightning_amer.kernel.walk import Draw, Outcome, Source
from lightning_amer.networks.policies import (
    DrivenMartingale,
    DrivenPolicy,
    LearnedMartingale,
    LearnedPolicy,
    PerturbedPolicy,
    PoliciesSideBySide,
)
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.problem import Problem

KEPT_NORMALS = 2**24  # of a chunk's common normals; any more are drawn again each time


def policy_of(solution: Solution) -> LearnedPolicy:
    """Return the policy that Phi gives."""
    return DrivenPolicy(solution) if solution.problem.driver else LearnedPolicy(solution)


def martingale_of(solution: Solution) -> LearnedMartingale:
    """Return the martingale that Psi gives."""
    return DrivenMartingale(solution) if solution.problem.driver else LearnedMartingale(solution)


def common(problem: Problem, paths: int, generator: torch.Generator) -> Callable[[], Draw]:
    """Return a maker of sources that all give a path the same normals, whichever others are still alive."""
    if paths * sum(map(problem.dynamics.noise_size, range(problem.steps))) <= KEPT_NORMALS:
        kept = [problem.draw(step, paths, generator) for step in range(problem.steps)]
        return lambda: lambda step, going: kept[step].index_select(0, going)
    start = generator.get_state()

    def source() -> Draw:
        generator.set_state(start)
        return lambda step, going: problem.draw(step, paths, generator).index_select(0, going)

    return source


def follow(policy: LearnedPolicy, paths: int, noise: Source) -> Iterator[TimeSlice]:
    """Yield each grid time of so many ``paths`` under a policy, on given normals or on fresh ones."""
    return walk.walk(policy.problem, policy, walk.on_noise(policy.problem, noise), paths)


def play(policy: LearnedPolicy, paths: int, noise: Source, market: Problem | None = None) -> Outcome:
    """Return what a policy makes of each path, in its own market or in another."""
    return walk.play(market or policy.problem, policy, martingale_of(policy.solution), noise, paths)


def side_by_side(
    perturbed: Sequence[PerturbedPolicy], paths: int, generator: torch.Generator
) -> tuple[LearnedPolicy, int, Draw]:
    """Return a policy, a number of paths and their normals, for one walk that serves our policy and some others.

    Each policy gets a block of so many ``paths``, and all the blocks have the same normals.
    """
    problem = perturbed[0].problem

    def draw(step: int, going: Tensor) -> Tensor:
        return problem.draw(step, paths, generator).index_select(0, going % paths)

    return PoliciesSideBySide(perturbed, paths), (1 + len(perturbed)) * paths, draw


def play_together(policies: Sequence[LearnedPolicy], paths: int, noise: Draw, market: Problem) -> Tensor:
    """Return Y today ``(policies, paths)`` for policies with the same networks, in their own market or in another.

    The paths are simulated once, and go through the networks once. Each policy then costs only a recursion.
    """
    first = policies[0]
    if len(policies) == 1:  # whose paths may then drop out when they stop
        return play(first, paths, noise, market).controlled[None]

    def keep(now: TimeSlice) -> tuple[Any, ...]:
        choices = [policy.in_every_mode(now)[1] for policy in policies] if now.taken else []
        return market.stage(now.state, now.step), *choices

    whole = recursion.whole_paths(
        market, first, martingale_of(first.solution), walk.on_noise(market, noise), paths, keep
    )
    (stages, *choices), (last,) = zip(*whole.kept[:-1], strict=True), whole.kept[-1]
    whole = whole._replace(stages=stages, last=value_at_maturity(last, market.modes.count).double())
    values = [recursion.first_value(whole._replace(choices=each), recursion.NOBODY) for each in choices]
    return torch.stack(values)[:, market.modes.today]


def whole_paths(
    policy: LearnedPolicy,
    paths: int,
    generator: torch.Generator,
    martingale: Martingale | None = None,
    keep: Callable[[TimeSlice], Any] | None = None,
) -> Paths:
    """Simulate to maturity on fresh normals, by default with the learned martingale."""
    problem, martingale = policy.problem, martingale or martingale_of(policy.solution)
    return recursion.whole_paths(problem, policy, martingale, walk.on_noise(problem, generator), paths, keep)


def nonnested_bounds(solution: Solution, paths: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """Return L and X today, both ``(paths,)``, by the networks alone."""
    policy = policy_of(solution)
    return recursion.bounds(whole_paths(policy, paths, generator), policy)


def learned_value(solution: Solution, state: Tensor, step: int) -> Tensor:
    """Return the value ``(modes, paths)`` that Phi implies on arrival at ``state (paths, columns)``."""
    return LearnedMartingale(solution).value(state, step)


def learned_actions(solution: Solution, state: Tensor, step: int) -> Tensor:
    """Return the index ``(modes, paths)`` of the policy's action on an exercise date."""
    stage = solution.stage(state, step)
    if step == solution.problem.steps:
        return best_action(stage, after_maturity(stage, solution.problem.modes.count)).long()
    return best_action(stage, solution.continuation(solution.encoder.encode(state, step), step)).long()
