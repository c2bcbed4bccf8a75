"""A better martingale from any value function, by drawing each step afresh a few times.

The increment is the value at the step's end, less an unbiased estimate of its mean given the step's start. So its mean
is zero however poor the value function is, and however few the draws. The estimate averages over the fresh draws, with
another martingale as its control variate.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import torch
from torch import Tensor

from lightning_amer.kernel.interfaces import Martingale, Step, StoppingProblem, TimeSlice
from lightning_amer.kernel.streams import shifted_sobol


class Estimator(Protocol):
    """A value function, with a martingale that follows it."""

    def value(self, state: Tensor, step: int) -> Tensor:
        """Return the value ``(modes, paths)`` on arrival at ``state (paths, columns)``."""

    def increment_on(self, now: TimeSlice, paths: Tensor) -> Tensor:
        """Return dM ``(modes, some)`` on the paths with the indices ``(some,)``."""

    def mean_increments(self, features: Any, draws: Step, groups: Sequence[Tensor | slice]) -> list[Tensor]:
        """Return the mean ``(modes, paths)`` of dM over each of some ``groups`` of the ``draws`` of one step."""


class Allocation(Protocol):
    """Shares out the draws. Their number may depend on the past alone, which keeps each increment's mean at zero."""

    def blocks(self, now: TimeSlice) -> Iterator[tuple[Tensor, int]]:
        """Yield the indices ``(some,)`` of paths, with their number of draws. Any other path gets no increment."""

    def move_on(self, now: TimeSlice, increment: Tensor) -> None:
        """Pass to the next grid time, given the step's ``increment (modes, paths)``."""


class Resampled(Martingale):
    """The martingale for one chunk of paths, which all go on to maturity.

    Attributes:
        draws: How many each path has had so far, ``(paths,)``.
        cost: Of simulating them all.
        halvings: If asked for, how far each step's increment would move with only half of its draws.
    """

    def __init__(
        self,
        problem: StoppingProblem,
        estimator: Estimator,
        allocation: Allocation,
        generator: torch.Generator,
        paths: int,
        measures_noise: bool = False,
    ) -> None:
        self.problem, self.estimator, self.allocation, self.generator = problem, estimator, allocation, generator
        self.draws, self.cost = torch.zeros(paths, dtype=torch.float32, device=generator.device), 0.0
        self.halvings: list[Tensor] | None = [] if measures_noise else None

    def increment(self, now: TimeSlice) -> Tensor:
        increment = now.state.new_zeros(self.problem.modes.count, len(now.state))
        if self.halvings is not None:
            self.halvings.append(torch.zeros_like(increment))
        for block, count in self.allocation.blocks(now):
            increment[:, block] = (
                self._resampled(now, block, count) if count else self.estimator.increment_on(now, block)
            )
        self.allocation.move_on(now, increment)
        return increment

    def _resampled(self, now: TimeSlice, block: Tensor, count: int) -> Tensor:
        """Return the increment ``(modes, some)`` on a ``block (some,)`` of paths, from so many draws each."""
        assert now.taken
        noise = shifted_sobol(count, len(block), now.taken.noise.shape[1], self.generator).flatten(0, 1)
        others = self.problem.step(now.state[block].repeat(count, 1), now.step, noise, self.generator)
        self.draws[block] += count
        self.cost += self.problem.cost(others)
        values = self.estimator.value(torch.cat([now.taken.following[block], others.following]), now.step + 1)
        values = values.unflatten(1, (-1, len(block)))  # (modes, 1 + draws, some)
        values = values if now.stage.discount is None else now.stage.discount[block] * values
        own, drawn, features = values[:, 0], values[:, 1:], now.features.select(block)
        if self.halvings is None:
            return own - drawn.mean(1) + self.estimator.mean_increments(features, others, [slice(None)])[0]
        # The second half of the draws mirrors the first, so a half of them takes a part of each.
        half = torch.arange(count, device=block.device).view(2, -1)[:, : (count // 2 + 1) // 2].flatten()
        of_all, of_half = self.estimator.mean_increments(features, others, [slice(None), half])
        correction = of_all - drawn.mean(1)
        self.halvings[-1][:, block] = of_half - drawn[:, half].mean(1) - correction
        return own + correction
