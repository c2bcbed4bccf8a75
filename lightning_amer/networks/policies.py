"""The networks as the kernel's policy, which decides by Phi, and as its martingale, which is built from Psi."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from lightning_amer.kernel.decisions import (
    Choices,
    best_action,
    best_action_in,
    best_choices,
    best_value,
    value_at_maturity,
)
from lightning_amer.kernel.interfaces import Control, Martingale, Policy, Step, TimeSlice
from lightning_amer.kernel.stages import Stage, in_mode
from lightning_amer.networks import own_mode
from lightning_amer.networks.choices import DriverChoices
from lightning_amer.networks.encoder import Encoded
from lightning_amer.networks.pair import Samples, sum_over_rights
from lightning_amer.networks.solution import Solution
from lightning_amer.runtime.devices import chunk_factor

GATHERED_ROWS = 8_192  # with fewer in a call of the networks, much of the time goes on Python


class Seen:
    """Some states at the start of a ``step``, as the networks see them. Phi is worked out once, if it is asked for."""

    def __init__(self, solution: Solution, encoded: Encoded, step: int) -> None:
        self.solution, self.encoded, self.step = solution, encoded, step
        self._continuation: Tensor | None = None
        self.increment: Tensor | None = None  # (modes, paths): dM, if that has been worked out ahead
        self.under_driver: tuple[Stage, Tensor, Tensor] | None = None

    @property
    def continuation(self) -> Tensor:
        """Phi, ``(modes, paths)``."""
        if self._continuation is None:
            self._continuation = self.solution.continuation(self.encoded, self.step)
        return self._continuation

    @continuation.setter
    def continuation(self, values: Tensor) -> None:
        self._continuation = values

    @property
    def sort_key(self) -> Tensor:
        """The input ``(paths,)`` by which to sort paths. Phi, or a second input besides, does no better."""
        return self.encoded.features[self.solution.encoder.sorting_input]

    def select(self, paths: Tensor) -> Seen:
        """Return those of the paths with the indices ``(some,)``."""
        return Seen(self.solution, self.encoded.select(paths), self.step)


class LearnedPolicy(Policy):
    """Takes the action for which the reward plus Phi is best."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.problem, self.device = solution, solution.problem, solution.device
        problem = solution.problem
        may_lose = problem.rewards.least_value < 0 and any(problem.grid.exercisable[:-1])
        self.assumes_no_loss = solution.layout.skip_zero_payoff and may_lose

    def stage(self, state: Tensor, step: int) -> Stage:
        return self.solution.stage(state, step)

    def features(self, state: Tensor, step: int, every_mode: bool = True) -> Seen:
        solution = self.solution
        return Seen(solution, solution.encoder.encode(state, step, every_mode or not solution.has_many_modes), step)

    def values(self, seen: Seen) -> Tensor:
        """Return what it takes each mode to be worth after the decision, ``(modes, paths)``."""
        return seen.continuation

    def values_in(self, seen: Seen, modes: Tensor) -> Tensor:
        """Return the same in just the ``modes (some, paths)``. One past the last mode is worth nothing."""
        solution = self.solution
        if solution.has_many_modes:
            return own_mode.continuation(solution.pair(seen.step), solution.encoder, seen.encoded, seen.step, modes)
        return pad(seen.continuation, (0, 0, 0, 1)).gather(0, modes)

    def act(self, now: TimeSlice, mode: Tensor | None) -> Tensor:
        if mode is None:
            return best_action(now.stage, self.values(now.features))[0]
        return best_action_in(now.stage, mode, functools.partial(self.values_in, now.features))

    def in_every_mode(self, now: TimeSlice) -> tuple[Stage, Choices]:
        return now.stage, best_choices(now.stage, self.values(now.features)) if now.stage.turns else ()


class PerturbedPolicy(LearnedPolicy):
    """Wants a margin over Phi before it exercises, or settles for less if the margin is negative.

    The margin is ``above`` where the networks' first input, usually a log spot, is above today's, and else ``below``.
    """

    def __init__(self, solution: Solution, above: Tensor | float, below: Tensor | float) -> None:
        super().__init__(solution)
        self.above, self.below = above, below
        self.today = solution.encoder.encode(solution.problem.start(1, self.device), 0).features[0]

    def margin(self, seen: Seen) -> Tensor:
        """Return the margin ``(paths,)`` for each right."""
        return (seen.encoded.features[0] > self.today).to(self.today) * (self.above - self.below) + self.below

    def values(self, seen: Seen) -> Tensor:
        layout = self.solution.layout
        return seen.continuation + sum_over_rights(layout, self.margin(seen).expand(layout.modes, -1))

    def values_in(self, seen: Seen, modes: Tensor) -> Tensor:
        layout = self.solution.layout
        rights = (modes // layout.waits + 1) * (modes < layout.modes)
        return super().values_in(seen, modes) + rights * self.margin(seen)


class PoliciesSideBySide(LearnedPolicy):
    """Our own policy on the first so many ``paths`` of a walk, and each ``perturbed`` one on as many more."""

    def __init__(self, perturbed: Sequence[PerturbedPolicy], paths: int) -> None:
        super().__init__(perturbed[0].solution)
        margins = torch.tensor([(0, 0), *((each.above, each.below) for each in perturbed)], dtype=torch.float32)
        self._margins, self._paths, self._any = margins.T.to(self.device), paths, perturbed[0]

    def act(self, now: TimeSlice, mode: Tensor | None) -> Tensor:
        policy = copy.copy(self._any)
        policy.above, policy.below = self._margins.index_select(1, now.arrived // self._paths)
        return policy.act(now, mode)


class LearnedMartingale(Martingale):
    """The paper's martingale. With Phi's value, it is also what resampling starts from."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.encoder = solution, solution.encoder

    def ahead(self, slices: Iterator[TimeSlice]) -> Iterator[TimeSlice]:
        """Gather steps that have few paths, and call the networks once for all of them, if one pair serves them all."""
        solution, waiting = self.solution, list[TimeSlice]()
        is_possible = len(solution.pairs) == 1 and not solution.has_many_modes
        most = GATHERED_ROWS * chunk_factor(solution.device) if is_possible else 0
        for now in slices:
            waiting.append(now)
            if not now.taken or sum(len(each.go) for each in waiting) + len(now.go) > most:
                self._work_out([each for each in waiting if each.taken])
                yield from waiting
                waiting = []

    def _work_out(self, slices: Sequence[TimeSlice]) -> None:
        """Leave dM with the features of some grid times, and Phi too where no decision has needed it yet."""
        if len(slices) < 2:
            return
        pair, sizes = self.solution.pair(0), [len(now.go) for now in slices]
        rows = Samples.joined(map(self._rows, slices))
        for now, increment in zip(slices, pair.increment(rows, rows.shocks).split(sizes, 1), strict=True):
            now.features.increment = increment
        if all(now.action is None for now in slices) and any(now.stage.turns for now in slices):
            for now, continuation in zip(slices, pair.continuation(rows).split(sizes, 1), strict=True):
                now.features.continuation = continuation

    def _rows(self, now: TimeSlice) -> Samples:
        assert now.taken
        encoded = now.features.encoded
        shocks = self.encoder.shocks(encoded, now.step, now.taken.noise, self.encoder.hits(now.taken))
        return Samples.of(encoded, shocks, now.taken.state[:, :0], 0.0)

    def increment(self, now: TimeSlice) -> Tensor:
        assert now.taken
        if now.features.increment is not None:
            return now.features.increment
        return self.solution.increment(now.features.encoded, now.step, now.taken.noise, self.encoder.hits(now.taken))

    def increment_in_mode(self, now: TimeSlice) -> Tensor:
        if not self.solution.has_many_modes:
            return in_mode(LearnedMartingale.increment(self, now), now.mode)
        mode = now.mode
        assert now.taken and mode is not None
        pair, hits = self.solution.pair(now.step), self.encoder.hits(now.taken)
        return own_mode.increment(pair, self.encoder, now.features.encoded, now.step, now.taken.noise, hits, mode)

    def value(self, state: Tensor, step: int) -> Tensor:
        """Return the value ``(modes, paths)`` that Phi implies on arrival at ``state (paths, columns)``."""
        problem = self.solution.problem
        stage = problem.stage(state, step)
        if step == problem.steps:
            return value_at_maturity(stage, problem.modes.count)
        return best_value(stage, self.solution.continuation(self.encoder.encode(state, step), step))

    def increment_on(self, now: TimeSlice, paths: Tensor) -> Tensor:
        """Return dM ``(modes, some)`` on the paths with the indices ``(some,)``."""
        assert now.taken
        encoded, hits = now.features.encoded.select(paths), self.encoder.hits(now.taken)[paths]
        return self.solution.increment(encoded, now.step, now.taken.noise[paths], hits)

    def mean_increments(self, features: Seen, draws: Step, groups: Sequence[Tensor | slice]) -> list[Tensor]:
        """Return the mean ``(modes, paths)`` of dM over each group, averaging the draws before the modes come in."""
        encoded, step, paths = features.encoded, draws.number, len(features.encoded.scale)
        noise, hits = (
            each.unflatten(0, (len(each) // paths, paths)) for each in (draws.noise, self.encoder.hits(draws))
        )
        shocks = (self.encoder.shocks(encoded, step, noise[group], hits[group], averaged=True) for group in groups)
        return [self.solution.pair(step).increment(encoded, each)[:, 0] for each in shocks]


# Under a driver, the choice among its linear drivers steers the path going forwards, and is a mode going backwards.


def _under_driver(now: TimeSlice) -> tuple[Stage, Tensor, Tensor]:
    """Return the stage with an action for each choice, and Phi and dM by choice."""
    seen: Seen = now.features
    if seen.under_driver is None:
        assert now.taken
        solution, pair = seen.solution, seen.solution.pair(now.step)
        fitted = pair.continuation(seen.encoded), LearnedMartingale(solution).increment(now)
        choices = DriverChoices(solution.encoder, seen.encoded, now.step)
        stage = choices.driver.with_choices(now.stage, now.step, now.taken.noise)
        seen.under_driver = stage, *choices.as_modes(pair, stage, *fitted)
    return seen.under_driver


class DrivenPolicy(LearnedPolicy):
    """Also chooses a linear driver for each step."""

    def control(self, features: Seen) -> Control:
        solution, step = self.solution, features.step
        return DriverChoices(solution.encoder, features.encoded, step).best(solution.pair(step))

    def in_every_mode(self, now: TimeSlice) -> tuple[Stage, Choices]:
        stage, continuations, _ = _under_driver(now)
        return stage, best_choices(stage, continuations)


class DrivenMartingale(LearnedMartingale):
    """Has an increment for each choice."""

    def ahead(self, slices: Iterator[TimeSlice]) -> Iterator[TimeSlice]:
        return slices

    def increment(self, now: TimeSlice) -> Tensor:
        return _under_driver(now)[2]
