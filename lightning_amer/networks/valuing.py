"""The kernel's walk and recursion, for a solution's own policy and martingale."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from lightning_amer.kernel import recursion, walk
from lightning_amer.kernel.decisions import after_maturity, best_action
from lightning_amer.kernel.interfaces import Martingale, TimeSlice
from lightning_amer.kernel.recursion import Paths
from lightning_amer.kernel.walk import Outcome, Source
from lightning_amer.networks.policies import DrivenMartingale, DrivenPolicy, LearnedMartingale, LearnedPolicy
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.problem import Problem


def policy_of(solution: Solution) -> LearnedPolicy:
    """Return the policy that Phi gives."""
    return DrivenPolicy(solution) if solution.problem.driver else LearnedPolicy(solution)


def martingale_of(solution: Solution) -> LearnedMartingale:
    """Return the martingale that Psi gives."""
    return DrivenMartingale(solution) if solution.problem.driver else LearnedMartingale(solution)


def follow(policy: LearnedPolicy, paths: int, noise: Source) -> Iterator[TimeSlice]:
    """Yield each grid time of so many ``paths`` under a policy, on given normals or on fresh ones."""
    return walk.walk(policy.problem, policy, walk.on_noise(policy.problem, noise), paths)


def play(policy: LearnedPolicy, paths: int, noise: Source, market: Problem | None = None) -> Outcome:
    """Return what a policy makes of each path, in its own market or in another."""
    return walk.play(market or policy.problem, policy, martingale_of(policy.solution), noise, paths)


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
