"""How many fresh draws each path takes at each step of the resampled gap.

The gap is what hindsight gains over the policy. The draws' noise adds to it only where it can change which date looks
best, so most steps need few draws or none, and the close calls can afford many. The number depends on the past alone,
which keeps each increment's mean at zero: the upper bound holds whatever is chosen here.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.kernel.interfaces import TimeSlice
from lightning_amer.kernel.resampling import Resampled
from lightning_amer.kernel.stages import Stage
from lightning_amer.networks.encoder import FeatureEncoder
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import martingale_of
from lightning_amer.problem.problem import Problem

BLOCK = 16_384  # draws that go through the networks at once
MOST_DRAWS = 2_048
BARRIER_BOOST = 8  # where no pilot chooses the draws: only the few paths near a barrier need them, so those get more
MOST_NOISE = 0.2  # of the width: what a pilot lets the draws add to the gap
TIER = 4  # each tier has so many times the draws of the one below
FEWEST = 4  # below that, the learned martingale serves alone
SURE = 7.0  # how many deviations of the noise must fit into the margin; its tails are heavy
SURE_WITH_JUMPS = 28.0  # where nearly all of the noise comes in one rare step: a jump, or a hit inside a step
CLOSE, WITHIN_REACH = 2.4, 3.3  # standard deviations of a step from a barrier
NOISE_IN_GAP = 1.5  # a pilot's first guess: the draws add so many times the non-nested gap, over their number
NOISE_NEAR_BARRIER = 3  # times that, where the paths far from a barrier take fewer

DualStage = Callable[[TimeSlice], Stage]
"""Gives a stage that pays the dual more than the problem's own does."""


class Draws(NamedTuple):
    """The effort of resampling."""

    most: int  # for a step on which the decision is closest; an even number
    noise: float = math.inf  # the deviation that dM leaves in a path's value; if unknown, every step takes the most
    measures_noise: bool = False  # whether to find what the draws' own noise adds to the gap, as a pilot does

    def tiers(self) -> list[int]:
        """Return the numbers of draws that a step may take, from the most down."""
        counts = [2 * round(self.most / TIER**tier / 2) for tier in range(1, 8)]
        return [self.most, *(count for count in counts if count >= FEWEST)]

    def likely_per_step(self, problem: Problem) -> float:
        """Return about the mean number of draws a step, before a sample has shown it."""
        return 1.5 * math.sqrt(self.most) if problem.is_plain_stopping else self.most


def noise_of_one_draw(encoder: FeatureEncoder, nonnested_gap: float) -> float:
    """Guess what the draws add to the gap, times their number. The pilot then measures it."""
    return NOISE_IN_GAP * (NOISE_NEAR_BARRIER if follows_barrier(encoder) else 1) * nonnested_gap


def first_draws(encoder: FeatureEncoder, usual: int, share: float | None) -> int:
    """Return the most draws of a step, given the ``share`` of the width that one draw would add, if they may vary."""
    if share is None:
        return usual * (BARRIER_BOOST if follows_barrier(encoder) else 1)
    most = usual
    while share / most > MOST_NOISE and 2 * most <= MOST_DRAWS:
        most *= 2
    if encoder.problem.modes.several:  # then every step takes the most, so fewer save much
        while 2 * share / most < MOST_NOISE and most >= 2 * FEWEST and not most % 4:
            most //= 2
    return most


def follows_barrier(encoder: FeatureEncoder) -> bool:
    """Tell whether any step's draws depend on the distance to a barrier."""
    return any(_goes_by_barrier(encoder, step) for step in range(encoder.problem.steps))


def _goes_by_barrier(encoder: FeatureEncoder, step: int) -> bool:
    """Tell whether a step's noise is nearly all from the jump at a barrier, which dM follows roughly or not at all."""
    return encoder.layout.sees_barrier and (not encoder.layout.barrier_term or bool(encoder.problem.grid.hidden[step]))


class DrawAllocation:
    """Follows, on each path, how far the best date so far is ahead of going on, and sets the draws by it."""

    def __init__(self, solution: Solution, draws: Draws, paths: int, dual_stage: DualStage | None = None) -> None:
        self.solution, self.encoder, self.draws, self.counts = solution, solution.encoder, draws, draws.tiers()
        self.dual_stage = dual_stage
        # The best date's exercise value, less the martingale's gains since then, in money of the present step.
        self.best = self.encoder.centre.new_full((paths,), -math.inf)
        self.is_running = self.best < 0

    def blocks(self, now: TimeSlice) -> Iterator[tuple[Tensor, int]]:
        """Yield the indices ``(some,)`` of paths that are resampled together, and their draws, which may be none."""
        stage = self.dual_stage(now) if self.dual_stage else now.stage
        tiers, counts = self.tiers(stage, now.features.continuation, now.state, now.step), self.counts
        sizes = torch.stack([(tiers == tier).sum() for tier in range(len(counts) + 2)]).tolist()  # the host's one wait
        for count, rows in zip([*counts, 0], tiers.argsort(stable=True).split(sizes), strict=False):
            if len(rows):
                size = max(self.solution.chunk(BLOCK, lean=True) // count, 8 * 32 // count, 1) if count else len(rows)
                yield from ((block, count) for block in rows.split(size))

    def tiers(self, stage: Stage, continuation: Tensor, state: Tensor, step: int) -> Tensor:
        """Return each path's place ``(paths,)`` in ``counts``. One past the last means no draws, and two, no need.

        Before a path's first open reward, and after its end, the increments cancel in the gap.
        """
        none = len(self.counts)
        if (flow := stage.flow) is not None:
            self.best = self.best - flow
        if stage.ends is not None:
            self.is_running = self.is_running & ~stage.ends
        if len(rewards := stage.rewards) > 1:  # then some action is always open
            self.best = self.best.clamp(min=0)
        elif rewards:
            self.best = torch.maximum(self.best, rewards[0])
        tiers = torch.zeros_like(self.best)
        problem = self.encoder.problem
        if problem.is_plain_stopping:  # any other problem nearly always has some close decision
            may_jump = problem.closed_forms.may_jump or _goes_by_barrier(self.encoder, step)
            sure = SURE_WITH_JUMPS if may_jump else SURE
            wanted = (sure * self.draws.noise / (self.best - continuation[0])).square_().nan_to_num_(math.inf)
            tiers = (self.draws.most / wanted).log_().div_(math.log(TIER)).floor_().clamp_(min=0)
            if not may_jump:  # dM can badly misjudge a rare, large shock, so no draws at all need twice the margin
                tiers.masked_fill_(tiers == none, none - 1)
        tiers = self._heeding_barrier(tiers, state, step).clamp_(max=none)
        return tiers.long().masked_fill_(~self.is_running | (self.best == -math.inf), none + 1)

    def move_on(self, now: TimeSlice, increment: Tensor) -> None:
        """Pass to the next grid time, given the step's ``increment (modes, paths)``."""
        best = self.best + increment[0]
        self.best = best if now.stage.discount is None else best / now.stage.discount

    def _heeding_barrier(self, tiers: Tensor, state: Tensor, step: int) -> Tensor:
        """Return the ``tiers (paths,)`` that the margin gave, moved by each path's distance from a barrier.

        No margin is safe from a knock-out, or from a hit that dM misjudges: either can be the whole value.
        """
        encoder, problem = self.encoder, self.encoder.problem
        if not encoder.layout.sees_barrier:
            return tiers
        distance = encoder.barrier_distance(state) / math.sqrt(problem.times[step + 1] - problem.times[step])
        if not _goes_by_barrier(encoder, step):
            return tiers.masked_fill(distance <= WITHIN_REACH, 0) if problem.grid.is_observed(step + 1) else tiers
        if problem.timetable.ends_by_memory:
            tiers = tiers.masked_fill(distance <= WITHIN_REACH, 0)
        return tiers + (distance > CLOSE) + (distance > WITHIN_REACH)


def resampled(
    solution: Solution, draws: Draws, paths: int, generator: torch.Generator, dual_stage: DualStage | None = None
) -> Resampled:
    """Return the martingale for the duality gap on one chunk of ``paths``."""
    allocation = DrawAllocation(solution, draws, paths, dual_stage)
    return Resampled(solution.problem, martingale_of(solution), allocation, generator, paths, draws.measures_noise)
