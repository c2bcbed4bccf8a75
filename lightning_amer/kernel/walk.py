"""The one loop forwards, and the value of a policy, which is a lower bound.

Paths on which the contract is over drop out, and cost nothing more. That is why paths are not antithetic: dM leaves a
pair only about a tenth of the variance to cancel, and a pair could not drop out until both had stopped.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.kernel.interfaces import Martingale, Policy, Step, StoppingProblem, TimeSlice
from lightning_amer.kernel.sorted_paths import Arrays

Draw = Callable[[int, Tensor], Tensor]
"""Gives the normals ``(going, noise)`` of a step, for the paths with the indices ``(going,)``."""

Source = Draw | torch.Generator | Arrays
"""Where paths get their normals: given ones, fresh and independent ones, or Sobol points in sorted order."""

Mover = Callable[[Tensor, int, Tensor, TimeSlice], Step]
"""Takes a step, given the states ``(going, columns)``, the step's number, the paths' indices and all else so far."""


def on_noise(problem: StoppingProblem, noise: Source) -> Mover:
    """Return what moves paths as the ``problem`` says, on normals from a source."""

    def move(state: Tensor, step: int, going: Tensor, now: TimeSlice) -> Step:
        spare = noise.generator if isinstance(noise, Arrays) else noise
        if isinstance(spare, torch.Generator):
            generator, normals = spare, problem.draw(step, len(going), spare, lean=True)
        else:
            generator, normals = None, spare(step, going)
        if isinstance(noise, Arrays):
            normals = noise.spread(normals, going, now.features.sort_key)
        return problem.step(state, step, now.control.drifted(normals) if now.control else normals, generator)

    return move


def walk(
    problem: StoppingProblem, policy: Policy, move: Mover, paths: int, to_maturity: bool = False
) -> Iterator[TimeSlice]:
    """Yield each grid time of so many ``paths``, on which the policy decides. Each step is taken when it is asked for.

    With ``to_maturity``, nothing is decided and no path drops out, as the recursion backwards needs.
    """
    state, arrived = problem.start(paths, policy.device), torch.arange(paths, device=policy.device)
    mode = None if to_maturity else problem.modes.first(paths, policy.device)
    for step in range(problem.steps + 1):
        stage, is_last = policy.stage(state, step), step == problem.steps
        if stage.ends is not None and problem is not policy.problem:  # in another market, a state may end otherwise
            stage = stage._replace(ends=problem.stage_without_decision(state, step).ends)
        features = None if is_last else policy.features(state, step, every_mode=to_maturity)
        now = TimeSlice(step, arrived, state, stage, arrived[:0], torch.arange(len(arrived), device=state.device))
        if not to_maturity:
            now = _decided(now._replace(features=features, reached=mode), policy)
        if features is None or not len(now.go):
            yield now._replace(go=now.go[:0])
            return
        if len(now.go) < len(arrived):
            arrived, state, features = now.going, state.index_select(0, now.go), features.select(now.go)
        now = now._replace(features=features, control=None if to_maturity else policy.control(features))
        taken = move(state, step, arrived, now)
        yield now._replace(taken=taken)
        state, mode = taken.following, now.mode


def _decided(now: TimeSlice, policy: Policy) -> TimeSlice:
    """Fill in who does what, who is paid for it, and who goes on."""
    stage, mode, modes = now.stage, now.reached, policy.problem.modes.count
    if not stage.turns:
        return now if stage.ends is None else now._replace(go=(~stage.ends).nonzero()[:, 0])
    action = policy.act_at_maturity(now, mode) if now.features is None else policy.act(now, mode)
    is_paid, (is_over, reached) = stage.is_paid(action), stage.outcome(action, mode, modes)
    taking, going = torch.stack([is_paid.sum(), (~is_over).sum()]).tolist()  # a GPU makes the host wait only here
    take, go = is_paid.nonzero_static(size=taking)[:, 0], (~is_over).nonzero_static(size=going)[:, 0]
    return now._replace(take=take, go=go, action=action, reached=reached)


class PathSums:
    """Sums amounts on each path in money of today, following the path's own discounts. ``total`` is ``(paths,)``."""

    def __init__(self, paths: int, device: torch.device) -> None:
        self.total = torch.zeros(paths, dtype=torch.float64, device=device)
        self._discount: Tensor | None = None  # (paths,): the product of the steps' so far

    def add(self, paths: Tensor, amounts: Tensor) -> None:
        """Add amounts ``(some,)`` of the present grid time to the paths with the indices ``(some,)``."""
        self.total.index_add_(0, paths, amounts.double() if self._discount is None else self._discount[paths] * amounts)

    def collect(self, now: TimeSlice, problem: StoppingProblem, state: Tensor) -> Tensor | None:
        """Add what ``problem`` pays at ``state (arrived, columns)`` for what is done ``now``, and move on.

        Return the next step's discount factors ``(arrived,)``, if it has any.
        """
        stage = problem.stage_without_decision(state, now.step)
        if (flow := stage.flow) is not None:
            self.add(now.arrived, flow)
        if len(now.take):
            self.add(now.arrived[now.take], reward_of(now, problem, state.index_select(0, now.take)))
        if now.control:
            self.add(now.going, now.control.income)
        self.move_on(now, stage.discount)
        return stage.discount

    def move_on(self, now: TimeSlice, discount: Tensor | None) -> None:
        """Pass to the next grid time, given the step's ``discount (arrived,)``."""
        if discount is not None:
            self._discount_further(now.arrived, discount)
        if now.control:
            self._discount_further(now.going, now.control.discount)

    def _discount_further(self, paths: Tensor, factors: Tensor) -> None:
        self._discount = torch.ones_like(self.total) if self._discount is None else self._discount
        self._discount[paths] *= factors


def reward_of(now: TimeSlice, problem: StoppingProblem, taking: Tensor) -> Tensor:
    """Return what ``problem`` pays ``(taking,)`` for the actions taken ``now``, in the states ``(taking, columns)``."""
    assert now.action is not None
    reached = None if now.reached is None else now.reached[now.take]
    return problem.decision(taking, now.step).reward(now.action[now.take], reached)


class Outcome(NamedTuple):
    """What a policy made of each path. The tensors are ``(paths,)``."""

    reward: Tensor  # all that it was paid
    martingale: Tensor  # the sum of dM while it lived
    steps: Tensor  # how many steps it lived
    cost: float  # of simulating all the paths

    @property
    def controlled(self) -> Tensor:
        """Y today: the reward less the martingale, whose mean is the policy's value."""
        return self.reward - self.martingale


def play(problem: StoppingProblem, policy: Policy, martingale: Martingale, noise: Source, paths: int) -> Outcome:
    """Follow the policy to the end, summing the rewards and the martingale on the way."""
    rewards, increments = PathSums(paths, policy.device), PathSums(paths, policy.device)
    steps, cost = torch.zeros_like(rewards.total), 0.0
    for now in martingale.ahead(walk(problem, policy, on_noise(problem, noise), paths)):
        if now.taken:
            going, increment = now.going, martingale.increment_in_mode(now)
            increments.add(going, now.control.centred(increment) if now.control else increment)
            steps.index_fill_(0, going, now.step + 1)
            cost += problem.cost(now.taken)
        increments.move_on(now, rewards.collect(now, problem, now.state))
    return Outcome(rewards.total, increments.total, steps, cost)
