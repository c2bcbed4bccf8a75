"""Following the learned policy forwards. Stopped paths drop out, so they cost nothing more."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract
from lightning_amer.networks.frame import View
from lightning_amer.networks.solution import Solution

Draw = Callable[[int, Tensor], Tensor]
"""Gives the normals ``(alive, noise)`` of a step, for the paths with the indices ``(alive,)``."""


class Leg(NamedTuple):
    """One grid time on the paths that reach it, and the step that follows on those that go on."""

    step: int
    arrived: Tensor  # (arrived,): indices among all paths
    offer: Tensor  # (arrived,)
    stop: Tensor  # (stopping,): indices among the arrived
    go: Tensor  # (going,): indices among the arrived
    view: View | None  # of those that go on; None if none does
    noise: Tensor | None  # (going, noise)


def fresh(contract: Contract, generator: torch.Generator) -> Draw:
    """Return a source of independent normals."""
    return lambda step, alive: contract.draw(step, len(alive), generator)


def follow(solution: Solution, paths: int, draw: Draw, market: Contract | None = None) -> Iterator[Leg]:
    """Yield each leg of ``paths`` paths, simulated under ``market`` if that is not the solution's own contract."""
    contract = market or solution.contract
    state = contract.start(paths, solution.device)
    arrived = torch.arange(paths, device=solution.device)
    for step in range(contract.steps):
        offer, view = solution.offer(state, step), solution.frame.view(state, step)
        stops = torch.zeros_like(offer, dtype=torch.bool)
        if contract.exercisable[step]:
            # NaN stops the path too, and so reaches the result instead of being stepped over.
            stops = (offer > solution.continuation(view, step)) | offer.isnan()
        stop, go = stops.nonzero()[:, 0], (~stops).nonzero()[:, 0]
        if not len(go):
            yield Leg(step, arrived, offer, stop, go, None, None)
            return
        if len(stop):
            state, view = state.index_select(0, go), view.select(go)
        going = arrived[go]
        noise = draw(step, going)
        yield Leg(step, arrived, offer, stop, go, view, noise)
        state, arrived = contract.advance(state, step, noise), going
    everyone = torch.arange(len(arrived), device=solution.device)
    yield Leg(contract.steps, arrived, solution.offer(state, contract.steps), everyone, everyone[:0], None, None)


class Outcome(NamedTuple):
    """How each path ended. All are ``(paths,)``."""

    reward: Tensor
    martingale: Tensor
    step: Tensor

    @property
    def controlled(self) -> Tensor:
        """Y at time 0: the reward less the martingale, whose mean is the lower bound."""
        return self.reward - self.martingale


def play(solution: Solution, paths: int, draw: Draw, market: Contract | None = None) -> Outcome:
    """Follow the policy to its stop, summing the martingale on the way."""
    reward, martingale, stopped = torch.zeros(3, paths, dtype=torch.float64, device=solution.device)
    for leg in follow(solution, paths, draw, market):
        ended = leg.arrived[leg.stop]
        reward[ended], stopped[ended] = leg.offer[leg.stop].double(), leg.step
        if leg.view is not None and leg.noise is not None:
            martingale.index_add_(0, leg.arrived[leg.go], solution.increment(leg.view, leg.step, leg.noise).double())
    return Outcome(reward, martingale, stopped)
