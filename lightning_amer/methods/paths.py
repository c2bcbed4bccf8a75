"""Simulated paths as rows of the regression."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from lightning.pytorch.utilities import move_data_to_device
from torch import Tensor

from lightning_amer.kernel.decisions import best_choices, value_at_maturity
from lightning_amer.kernel.recursion import MAXIMISER, NOBODY, Paths, first_value, roll_back
from lightning_amer.kernel.stages import Stage
from lightning_amer.networks.choices import DriverChoices
from lightning_amer.networks.encoder import FeatureEncoder
from lightning_amer.networks.pair import Pair, Samples
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.problem import Problem
from lightning_amer.runtime.devices import chunk_factor

BLOCK = 8_192  # rows that go through the networks at once, and stay in a CPU's cache
BOOTSTRAP_RATE = 5.0  # a higher one makes the targets less noisy, and carries more of Phi's own error into them
SPARED = 4  # one path in so many is trained on after its end


def bootstrap_weights(problem: Problem) -> list[float]:
    """Return each step's weight of Phi in bootstrapped targets, which then look about a fifth of the maturity ahead."""
    lengths = torch.tensor(problem.times, dtype=torch.float32).diff()
    return (-torch.expm1(-BOOTSTRAP_RATE * lengths / problem.maturity)).tolist()


class Rolling(NamedTuple):
    """Some training paths as the networks see them. Tensors are ``(modes, paths)``."""

    paths: Paths
    continuations: Sequence[Tensor]  # Phi, at each step
    last_dual: Tensor  # X at the end of the last

    def policy_values(self, weights: Sequence[float] | None = None) -> list[Tensor]:
        """Return Y at the start of every step, and then at the end of the last.

        Each step's weight moves the carried value that share of the way to Phi, which trades a little bias for much
        less noise.
        """
        lean = None if weights is None else lambda step, after: after.lerp(self.continuations[step], weights[step])
        return [self.paths.last, *(each.on_arrival for each in roll_back(self.paths, NOBODY, lean))][::-1]

    def dual_value(self) -> Tensor:
        """Return X at the start of the first step."""
        return first_value(self.paths._replace(last=self.last_dual), MAXIMISER)


@dataclasses.dataclass
class PathSegment:
    """Some consecutive steps of a set of paths."""

    problem: Problem
    rows: Samples  # step by step, (steps * paths) of them; their targets are not set
    stages: list[Stage]  # at the start of each step
    last_policy: Tensor  # (modes, paths): Y at the end of the segment
    last_dual: Tensor  # (modes, paths): X there
    driven: Sequence[tuple[Stage, DriverChoices]] = ()  # under a driver, each step's stage with the choices, and those

    @classmethod
    def whole(cls, solution: Solution, state: Tensor, generator: torch.Generator) -> PathSegment:
        """Simulate from ``state (paths, columns)`` at time 0 to maturity."""
        problem, rows, stages, driven = solution.problem, [], [], []
        for step in problem.dynamics.walk(
            state, problem.dynamics.fresh_noise(len(state), generator, lean=True), generator
        ):
            rows.append(step_rows(solution, step.state, step.number, step.noise, solution.encoder.hits(step)))
            stages.append(solution.stage(step.state, step.number))
            driven += _driven(solution, stages[-1], step.state, step.number, step.noise)
            state = step.following
        last = value_at_maturity(solution.stage(state, problem.steps), problem.modes.count)
        return cls(problem, Samples.joined(rows), stages, last, last, driven)

    def to(self, device: torch.device, non_blocking: bool = False) -> PathSegment:
        """Return the segment on ``device``. Lightning calls this for a step that is fitted away from its method."""
        parts = self.rows, self.stages, self.last_policy, self.last_dual, self.driven
        return PathSegment(self.problem, *move_data_to_device(parts, device))

    def seen_by(self, pair: Pair) -> Rolling:
        """Return the paths with the choices and the increments of ``pair``, ready for the recursion."""
        return self.decided(*self.fitted_by(pair), pair)

    @torch.no_grad()
    def decided(self, continuations: Sequence[Tensor], increments: Sequence[Tensor], pair: Pair) -> Rolling:
        """Do the same, given what :meth:`fitted_by` gave. Under a driver there is a mode for each choice."""
        stages = self.stages
        if self.driven:
            stages, steps = (
                [stage for stage, _ in self.driven],
                zip(self.driven, continuations, increments, strict=True),
            )
            continuations, increments = zip(
                *(choices.as_modes(pair, stage, phi, dm) for (stage, choices), phi, dm in steps), strict=True
            )
        choices = list(map(best_choices, stages, continuations))
        return Rolling(Paths(stages, choices, increments, self.last_policy), continuations, self.last_dual)

    @torch.no_grad()
    def fitted_by(self, pair: Pair) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        """Return the two terms of the regression at each step, Phi and dM, both ``(modes, paths)``."""
        modes, paths = self.last_policy.shape
        continuations, increments = (
            torch.cat(blocks, -1).view(modes, -1, paths).unbind(1)
            for blocks in zip(*map(pair, self.rows.split(BLOCK * chunk_factor(self.last_policy.device))), strict=True)
        )
        return continuations, increments

    def values_if_held(self) -> list[Tensor]:
        """Return what :meth:`Rolling.policy_values` would with no martingale and no early exercise."""
        values = [self.last_policy]
        for stage in reversed(self.stages):
            values.append(stage.settled(stage.discounted(values[-1])))
        return values[::-1]

    def with_targets(self, values: Sequence[Tensor]) -> Samples:
        """Return the rows with their targets, given Y ``(modes, paths)`` up to and including the segment's end."""
        following = zip(self.stages, values[-len(self.stages) :], strict=True)
        return self.rows._replace(
            target=torch.cat([stage.discounted(value) for stage, value in following], 1).squeeze(0)
        )

    def running(self) -> Tensor | None:
        """Tell ``(steps * paths,)`` which rows are worth training on; None if the contract cannot end by itself.

        Paths that have ended drop out. Where it is the spots that end them, a few go on as if they had not, since
        a path may well be at such spots between two payment dates, and need a hedge.
        """
        if all(stage.ends is None for stage in self.stages):
            return None
        paths = torch.arange(self.last_policy.shape[1], device=self.last_policy.device)
        spared = (paths % SPARED == 0) & (not self.problem.timetable.ends_by_memory)
        running, rows = paths >= 0, []
        for stage in self.stages:
            running = running if stage.ends is None else running & ~stage.ends
            rows.append(running | spared)
        return torch.cat(rows)

    def mean_bounds(self, policy: Tensor, dual: Tensor) -> tuple[Tensor, Tensor]:
        """Return the lower and the upper bound that Y and X ``(modes, paths)`` give, with all rights left."""
        first, second = (self.problem.side * value[self.problem.modes.today].mean() for value in (policy, dual))
        return (first, second) if self.problem.side > 0 else (second, first)


def _driven(
    solution: Solution, stage: Stage, state: Tensor, step: int, noise: Tensor
) -> list[tuple[Stage, DriverChoices]]:
    """Return one step's item of :attr:`PathSegment.driven`, or no item if there is no driver."""
    driver, encoder = solution.problem.driver, solution.encoder
    if not driver:
        return []
    return [(driver.with_choices(stage, step, noise), DriverChoices(encoder, encoder.encode(state, step), step))]


def row_size(encoder: FeatureEncoder) -> int:
    """Return about how many floats a row of the regression holds."""
    layout = encoder.layout
    of_ranking = (layout.ridge_shocks**2 + 3 * layout.shocks) * bool(encoder.ranked)
    return (
        layout.inputs
        + layout.shocks
        + layout.controls
        + of_ranking
        + len(encoder.problem.columns) * encoder.keeps_state
        + 6
        + (5 if layout.baseline_shocks else 3) * layout.modes
    )


def step_rows(solution: Solution, state: Tensor, step: int, noise: Tensor, hits: Tensor | None = None) -> Samples:
    """Return the rows for ``state (paths, columns)`` and ``noise (paths, noise)``, with targets still to be set.

    Without ``hits (paths, terms)``, the step is taken here to find them, and so the noise must not be lean.
    """
    encoder = solution.encoder
    if hits is None and encoder.hit_terms:
        hits = encoder.hits(solution.problem.dynamics.step(state, step, noise))
    encoded = encoder.encode(state, step)
    kept = state if encoder.keeps_state else state[:, :0]
    return Samples.of(encoded, encoder.shocks(encoded, step, noise, hits), kept, solution.problem.times[step])


class BackwardPaths:
    """A fixed set of paths, walked from maturity back to time 0 in memory that grows as the root of the steps.

    It keeps the state at every ``stride``-th step, and simulates one stride again from its seeds when it gets there.
    """

    def __init__(
        self, solution: Solution, start: Tensor, stream: Callable[[int], torch.Generator], bootstrap: bool
    ) -> None:
        self.problem, self.stream, self.paths = solution.problem, stream, len(start)
        self.bootstrap_weights = bootstrap_weights(self.problem) if bootstrap else None
        self.stride = math.isqrt(self.problem.steps - 1) + 1
        self.states, state = {}, start
        for step in self.problem.dynamics.walk(start, self._noise):
            if step.number % self.stride == 0:
                self.states[step.number] = step.state
            state = step.following
        self.step = self.problem.steps - 1
        last = value_at_maturity(solution.stage(state, self.problem.steps), self.problem.modes.count)
        self.segment = self._segment(solution, last, last)

    def at(self, solution: Solution, step: int) -> PathSegment:
        """Return the one-step segment from ``step``, with Y and X rolled back to it by the later steps' networks."""
        while self.step > step:
            paths = self.segment.seen_by(solution.pair(self.step))
            policy = paths.policy_values(self.bootstrap_weights and self.bootstrap_weights[self.step :])[0]
            self.step -= 1
            self.segment = self._segment(solution, policy, paths.dual_value())
        return self.segment

    def _noise(self, step: int) -> Tensor:
        return self.problem.draw(step, self.paths, self.stream(step))

    def _segment(self, solution: Solution, policy: Tensor, dual: Tensor) -> PathSegment:
        for step in range(max(self.states), self.step):
            self.states[step + 1] = self.problem.advance(self.states[step], step, self._noise(step))
        state, noise, size = self.states.pop(self.step), self._noise(self.step), solution.chunk(4 * BLOCK)
        blocks = zip(state.split(size), noise.split(size), strict=True)
        rows = Samples.joined(step_rows(solution, part, self.step, normals) for part, normals in blocks)
        stage = solution.stage(state, self.step)
        return PathSegment(self.problem, rows, [stage], policy, dual, _driven(solution, stage, state, self.step, noise))
