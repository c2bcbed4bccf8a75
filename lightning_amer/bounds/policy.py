"""Following the learned policy forwards. Paths on which the contract is over drop out, and cost nothing more.

That is why paths are not antithetic: dM leaves a pair only about a tenth of the variance to cancel, and a pair could
not drop out until both had stopped.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.bounds.decision import exercises
from lightning_amer.networks.frame import View
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.problem import Node, Problem

Draw = Callable[[int, Tensor], Tensor]
"""Gives the normals ``(alive, noise)`` of a step, for the paths with the indices ``(alive,)``."""


class Leg(NamedTuple):
    """One grid time on the paths that reach it, and the step that follows on those that go on."""

    step: int
    arrived: Tensor  # (arrived,): indices among all paths
    state: Tensor  # (arrived, columns)
    node: Node  # of the arrived
    take: Tensor  # (taking,): indices among the arrived of those that exercise
    go: Tensor  # (going,): indices among the arrived of those that go on
    mode: Tensor | None = None  # (going,): after the decision; None with a single right
    view: View | None = None  # of those that go on; None if none does
    noise: Tensor | None = None  # (going, noise)


def common(problem: Problem, paths: int, generator: torch.Generator) -> Callable[[], Draw]:
    """Return a maker of sources that all give a path the same normals, whichever others are still alive."""
    start = generator.get_state()

    def source() -> Draw:
        generator.set_state(start)
        return lambda step, alive: problem.draw(step, paths, generator)[alive]

    return source


def in_mode(values: Tensor, mode: Tensor | None) -> Tensor:
    """Return each path's entry ``(paths,)`` of ``values (modes, paths)``, given its ``mode (paths,)``."""
    return values[0] if mode is None else values.gather(0, mode[None])[0]


def follow(solution: Solution, paths: int, draw: Draw | torch.Generator, world: Problem | None = None) -> Iterator[Leg]:
    """Yield each leg of ``paths`` paths, on given normals or on fresh ones from a generator.

    They move as ``world`` says, if that is given; the policy stays the same.
    """
    world, modes = world or solution.problem, solution.problem.modes
    state, arrived = world.start(paths, solution.device), torch.arange(paths, device=solution.device)
    mode = torch.full_like(arrived, modes.today) if modes.several else None
    for step in range(world.steps):
        node, view = _node_in(world, solution, state, step), solution.frame.view(state, step)
        continuation = None if node.offer is None else solution.continuation(view, step)
        take, go, mode = _decide(node, continuation, mode, arrived, modes.count)
        if not len(go):
            yield Leg(step, arrived, state, node, take, go)
            return
        going, moving = arrived, state
        if len(go) < len(arrived):
            going, moving, view = arrived[go], state.index_select(0, go), view.select(go)
        if isinstance(draw, torch.Generator):
            noise, spare = world.draw(step, len(going), draw, lean=True), draw
        else:
            noise, spare = draw(step, going), None
        yield Leg(step, arrived, state, node, take, go, mode, view, noise)
        state, arrived = world.advance(moving, step, noise, spare), going
    node = _node_in(world, solution, state, world.steps)
    take, go, _ = _decide(node, state.new_zeros(modes.count, len(state)), mode, arrived, modes.count)
    yield Leg(world.steps, arrived, state, node, take, go[:0])


def _node_in(world: Problem, solution: Solution, state: Tensor, step: int) -> Node:
    """Return the node that the policy sees. The ends are the world's: on another curve, a state means other rates."""
    node = solution.node(state, step)
    return node if node.ends is None or world is solution.problem else node._replace(ends=world.ends(state, step))


def _decide(
    node: Node, continuation: Tensor | None, mode: Tensor | None, arrived: Tensor, spent: int
) -> tuple[Tensor, Tensor, Tensor | None]:
    """Return the indices of the paths that exercise and of those that go on, and the next modes of the latter."""
    over, takes = node.ends, None
    if continuation is not None and node.transition is not None:
        takes = in_mode(exercises(node, continuation), mode)
        exhausted = takes = takes if node.ends is None else takes & ~node.ends
        held, taken = (choice.leads_to for choice in node.transition)
        if mode is not None and taken is not None:
            mode = taken[mode].where(takes, mode if held is None else held[mode])
            exhausted = mode == spent
        over = exhausted if over is None else over | exhausted
    if over is None:
        return arrived[:0], torch.arange(len(arrived), device=arrived.device), mode
    if takes is None or takes is over:  # the host waits for the device once, here or below
        go = (~over).nonzero()[:, 0]
        taking = 0 if takes is None else len(arrived) - len(go)
    else:
        taking, going = torch.stack([takes.sum(), (~over).sum()]).tolist()
        go = (~over).nonzero_static(size=going)[:, 0]
    take = arrived[:0] if takes is None else takes.nonzero_static(size=taking)[:, 0]
    return take, go, None if mode is None else mode[go]


class Account:
    """Sums amounts on each path in money of today, following the path's own discounts. ``total`` is ``(paths,)``."""

    def __init__(self, paths: int, device: torch.device) -> None:
        self.total = torch.zeros(paths, dtype=torch.float64, device=device)
        self._discount: Tensor | None = None  # (paths,): the product of the steps' so far

    def add(self, paths: Tensor, amounts: Tensor) -> None:
        """Add amounts ``(some,)`` of the present grid time to the paths with the indices ``(some,)``."""
        self.total.index_add_(0, paths, amounts.double() if self._discount is None else self._discount[paths] * amounts)

    def collect(self, leg: Leg, world: Problem, state: Tensor) -> Node:
        """Add what ``world`` pays at ``state (arrived, columns)``, given the leg's decisions. Return its node."""
        node = world.node_without_decision(state, leg.step)
        if node.flow is not None:
            self.add(leg.arrived, node.flow)
        if len(leg.take):
            self.add(leg.arrived[leg.take], world.offer(state.index_select(0, leg.take), leg.step))
        self.move_on(leg, node)
        return node

    def move_on(self, leg: Leg, node: Node) -> None:
        """Pass to the next grid time."""
        if node.discount is not None:
            self._discount = torch.ones_like(self.total) if self._discount is None else self._discount
            self._discount[leg.arrived] *= node.discount


class Outcome(NamedTuple):
    """What the policy made of each path. All are ``(paths,)``."""

    reward: Tensor  # all that it was paid
    martingale: Tensor  # the sum of dM while it lived
    steps: Tensor  # how many steps it lived

    @property
    def controlled(self) -> Tensor:
        """Y today: the reward less the martingale, whose mean is the lower bound."""
        return self.reward - self.martingale


def play(solution: Solution, paths: int, draw: Draw | torch.Generator, world: Problem | None = None) -> Outcome:
    """Follow the policy to the end, summing the rewards and the martingale on the way."""
    reward, martingale = Account(paths, solution.device), Account(paths, solution.device)
    steps = torch.zeros_like(reward.total)
    for leg in follow(solution, paths, draw, world):
        if leg.view is not None and leg.noise is not None:
            going = leg.arrived[leg.go]
            martingale.add(going, in_mode(solution.increment(leg.view, leg.step, leg.noise), leg.mode))
            steps.index_fill_(0, going, leg.step + 1)
        martingale.move_on(leg, reward.collect(leg, world or solution.problem, leg.state))
    return Outcome(reward.total, martingale.total, steps)
