"""Simulated paths as rows of the regression."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract
from lightning_amer.networks.pair import Pair, Samples
from lightning_amer.networks.solution import Solution
from lightning_amer.valuation.recursions import Paths, holder_values, seller_value

BLOCK = 8_192  # rows that go through the networks at once, and stay in cache
BOOTSTRAP_RATE = 5.0


def trust(contract: Contract) -> Tensor:
    """Return the weight ``(steps,)`` of Phi in bootstrapped targets: they look about a fifth of the maturity ahead."""
    return -torch.expm1(-BOOTSTRAP_RATE * torch.tensor(contract.times).diff() / contract.maturity)


@dataclasses.dataclass
class Stretch:
    """Some consecutive steps of a set of paths."""

    rows: Samples  # step by step, (steps * paths) of them; their targets are not set
    offers: Tensor  # (steps + 1, paths); the last row is Y at the end of the stretch
    sellers: Tensor  # (paths,): X at the end of the stretch

    @classmethod
    def whole(cls, solution: Solution, state: Tensor, generator: torch.Generator) -> Stretch:
        """Simulate from ``state (paths, state)`` at time 0 to maturity."""
        contract, rows, offers = solution.contract, [], []
        for step in range(contract.steps):
            noise = contract.draw(step, len(state), generator)
            rows.append(step_rows(solution, state, step, noise))
            offers.append(solution.offer(state, step))
            state = contract.advance(state, step, noise)
        offers.append(solution.offer(state, contract.steps))
        return cls(Samples.joined(rows), torch.stack(offers), offers[-1])

    @torch.no_grad()
    def seen_by(self, pair: Pair) -> Paths:
        """Return the paths with the continuation values and increments of ``pair``."""
        outputs = zip(*map(pair, self.rows.split(BLOCK)), strict=True)
        return Paths(self.offers, *(torch.cat(blocks).view(-1, self.offers.shape[1]) for blocks in outputs))

    def seller_value(self, paths: Paths) -> Tensor:
        """Return X at the start of the stretch, ``(paths,)``."""
        return seller_value(paths._replace(offers=torch.cat([self.offers[:-1], self.sellers[None]])))

    def with_targets(self, holders: Tensor) -> Samples:
        """Return the rows, each with Y at the end of its step, from ``holders (steps + 1, paths)``."""
        return self.rows._replace(target=holders[1:].flatten())


def step_rows(solution: Solution, state: Tensor, step: int, noise: Tensor) -> Samples:
    """Return the rows for ``state (paths, state)`` and ``noise (paths, noise)``, with targets still to be set."""
    view = solution.frame.view(state, step)
    return Samples.of(view, solution.frame.shocks(view, step, noise), view.scale)


class BackwardPaths:
    """A fixed set of paths, walked from maturity back to time 0 in memory that grows as the root of the steps.

    It keeps the state at every ``stride``-th step, and simulates one stride again from its seeds when it gets there.
    """

    def __init__(
        self, solution: Solution, start: Tensor, stream: Callable[[int], torch.Generator], bootstrap: bool
    ) -> None:
        self.contract, self.stream, self.paths = solution.contract, stream, len(start)
        self.trust = trust(self.contract).to(start.device) if bootstrap else None
        self.stride = math.isqrt(self.contract.steps - 1) + 1
        self.states, state = {}, start
        for step in range(self.contract.steps):
            if step % self.stride == 0:
                self.states[step] = state
            state = self.contract.advance(state, step, self._noise(step))
        self.step = self.contract.steps - 1
        final = solution.offer(state, self.contract.steps)
        self.stretch = self._stretch(solution, final, final)

    def at(self, solution: Solution, step: int) -> Stretch:
        """Return the one-step stretch from ``step``, with Y and X rolled back to it by the later steps' networks."""
        while self.step > step:
            paths = self.stretch.seen_by(solution.pair(self.step))
            holders = holder_values(paths, None if self.trust is None else self.trust[self.step :])[0]
            sellers = self.stretch.seller_value(paths)
            self.step -= 1
            self.stretch = self._stretch(solution, holders, sellers)
        return self.stretch

    def _noise(self, step: int) -> Tensor:
        return self.contract.draw(step, self.paths, self.stream(step))

    def _stretch(self, solution: Solution, holders: Tensor, sellers: Tensor) -> Stretch:
        for step in range(max(self.states), self.step):
            self.states[step + 1] = self.contract.advance(self.states[step], step, self._noise(step))
        state, noise, size = self.states.pop(self.step), self._noise(self.step), self.contract.chunk(4 * BLOCK)
        blocks = zip(state.split(size), noise.split(size), strict=True)
        rows = Samples.joined(step_rows(solution, part, self.step, normals) for part, normals in blocks)
        return Stretch(rows, torch.stack([solution.offer(state, self.step), holders]), sellers)
